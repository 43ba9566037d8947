"""A system's cash flow, in the report of a sweep or a search."""

from ..cash_flow import KINDS, gain_by_year, total_by_year
from ..study import Row
from .labels import spelled
from .parts import Chart, Listing, Section, without_empty_columns
from .style import ACCENT, as_text, colours_of, money_title, new_figure
from .words import capitalised

_OPERATION_COLOUR = "#C9B99B"  # which no equipment has


def cash_flow_section(row: Row, base: Row | None, currency: str) -> list[Section]:
    """One section, or none if the row has no costs of ownership."""
    if "cash_flow" not in row:
        return []
    flows, unit = row["cash_flow"], f" ({currency})" if currency else ""
    total = total_by_year(flows).tolist()
    years = list(range(len(total)))
    figure = new_figure("Year", money_title("Cash flow", currency), barmode="relative")
    kinds = {name: _kind_of(name, row) for name in flows}
    colours = colours_of(kinds) | {"operation": _OPERATION_COLOUR}
    labels = {name: capitalised(spelled(name)) if name == kinds[name] else name for name in flows}
    for name, flow in flows.items():
        figure.add_bar(x=years, y=flow, name=as_text(labels[name]), marker={"color": colours[name]})
    figure.update_layout(hovermode="x unified")
    caption = "What is paid is negative. Not discounted; year 0 is the project's start."
    charts = [Chart("cash_flow", "Cash flow", caption, figure)]
    charts += _against_base(row, base, currency) if base else []

    present = [
        [labels[name], *map(costs.get, KINDS), sum(costs.values()), _life_years(name, row)]
        for name, costs in row["present_cost_by_equipment"].items()
    ]
    headings = ["", *map(str.capitalize, KINDS), "In all", "Life (years)"]
    by_year = [[year, *(flow[year] for flow in flows.values()), total[year]] for year in years]
    listings = [
        without_empty_columns(Listing(f"Present cost{unit}", headings, present)),
        Listing(
            f"Cash flow by year{unit}", ["Year", *labels.values(), "In all"], by_year, folded=True
        ),
    ]
    return [Section("Cash flow", charts, listings)]


def _kind_of(name: str, row: Row) -> str:
    """A generator's units are one in a cash flow, and "name_1" and so on among the equipment."""
    equipment = row.get("equipment", {})
    known = equipment.get(name) or equipment.get(f"{name}_1") or {"kind": name}
    return row.get("equipment_kinds", {}).get(name) or known["kind"]


def _life_years(name: str, row: Row) -> float | None:
    """Of a generator's units, that of the first to wear out."""
    lives = row["life_years"]
    own = [name] if name in lives else [one for one in lives if one.rpartition("_")[0] == name]
    return min(filter(None, map(lives.get, own)), default=None)


def _against_base(row: Row, base: Row, currency: str) -> list[Chart]:
    figure = new_figure("Year", money_title("Gain so far", currency), hovermode="x unified")
    for key, name, dash in (
        ("cash_flow", "Undiscounted", "dot"),
        ("discounted_cash_flow", "Discounted", "solid"),
    ):
        if (gain := gain_by_year(row, base, key)) is None:
            return []
        figure.add_scatter(y=gain, name=name, mode="lines", line={"color": ACCENT, "dash": dash})
    caption = "Its cash flow less the base's, summed from the start. It has paid back at zero."
    return [Chart("against_base", "Against the base", caption, figure)]
