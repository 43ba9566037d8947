"""What a system saves on its base, in a sentence and in tiles."""

import math
from collections.abc import Sequence

import numpy as np

from ...components.investment import YEAR_HOURS
from ..cash_flow import gain_by_year, total_by_year
from ..over_years import Row
from .labels import quantity
from .parts import Tile, money_tile
from .words import counted, duration, money, rounded, share


def running_saving(row: Row, base: Row | None, base_name: str, currency: str) -> str:
    """For a run without costs of ownership."""
    cost = f"Over {duration(row['hours'])} it costs {money(row['cost'], currency)} to operate"
    if base is None:
        return f"{cost}, with capital left out."
    saving = _against(row["cost"], base["cost"], base_name, currency)
    return f"{cost}, with capital left out, and {saving}.{_penalty(row, base, 'penalty', currency)}"


def project_saving(row: Row, base: Row | None, base_name: str, currency: str) -> str:
    cost = row["net_present_cost"]
    if base is None:
        text = f"{_terms(row)} the net present cost is {money(cost, currency)}."
    else:
        text = f"{_terms(row)} it {_against(cost, base['net_present_cost'], base_name, currency)}."
        text += _penalty(row, base, "present_penalty", currency)
    if (hours := row.get("hours", YEAR_HOURS)) < YEAR_HOURS:
        text += f" These figures are scaled up from only {duration(hours)}."
    return text


def _terms(row: Row) -> str:
    if "cash_flow" not in row:
        return "Over the project"
    years = counted(len(total_by_year(row["cash_flow"])) - 1, "year")
    rate = row.get("discount_rate")
    # Release 0.2 stored no rate. Operation is paid at the year's end, and so tells it.
    if rate is None and (paid := row["discounted_cash_flow"].get("operation", [0, 0])[1]):
        rate = round(row["cash_flow"]["operation"][1] / paid - 1, 9)
    return f"Over {years}" if rate is None else f"Over {years} at {share(rate)}"


def _against(cost: float, base_cost: float, base_name: str, currency: str) -> str:
    saved = base_cost - cost
    if math.isclose(cost, base_cost, abs_tol=0.005):
        return f"costs the same as {base_name}"
    amount = money(abs(saved), currency)
    if base_cost > 0:
        amount += f" ({share(abs(saved) / base_cost)})"
    return (
        f"saves {amount} on {base_name}" if saved > 0 else f"costs {amount} more than {base_name}"
    )


def _penalty(row: Row, base: Row, key: str, currency: str) -> str:
    """The choice counts it, so a system that costs more can be the best."""
    own, other = (round(one.get(key, 0.0), 2) for one in (row, base))
    if own == other:
        return ""
    return (
        f" Its penalty for shortfalls, such as unserved load, is {money(own, currency)}, "
        f"against {money(other, currency)}."
    )


def worth_tiles(row: Row, base: Row | None, currency: str, keys: Sequence[str]) -> list[Tile]:
    """Those of the project that the row has, and then those of `keys`."""

    def tile(key: str) -> Tile:
        note = f"over {duration(row['hours'])}; capital is left out" if key == "cost" else ""
        return quantity(key, currency).tile(row.get(key))._replace(note=note)

    tiles = [tile("net_present_cost")]
    measure = "net_present_cost" if "net_present_cost" in row else "cost"
    if base and measure in base and base["label"] != row["label"]:
        saving = money_tile("Saving on the base", base[measure] - row[measure], currency)
        tiles.append(saving._replace(note=f"in {quantity(measure).words}"))
    tiles += [tile("capital_cost"), tile("levelised_cost_per_kwh")]
    if base and (years := row.get("payback_years")) is not None:
        tiles.append(
            Tile("Simple payback", rounded(years), "years", "undiscounted, from the purchase")
        )
        tiles += _discounted_payback(row, base)
    tiles += map(tile, ["internal_rate_of_return", *keys])
    return [one for one in tiles if one.value != "–"]


def _discounted_payback(row: Row, base: Row) -> list[Tile]:
    gain = gain_by_year(row, base, "discounted_cash_flow")
    if gain is None or gain.min() >= 0:
        return []
    if gain[-1] < 0:
        return [Tile("Discounted payback", "none", "", "within the project")]
    year = np.flatnonzero(gain < 0)[-1] + 1
    return [Tile("Discounted payback", f"in year {year}", "", "and ahead from then on")]
