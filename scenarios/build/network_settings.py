"""A net's `user_pf_options` and controllers: each is honoured, or named in a warning."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...components.network.layout import BRANCH_ENDS, TapChanger, TapController, TapRule
from ..readers.network import Tables
from ..readers.network_extras import CONTINUOUS, TAP_CONTROLLERS, plain_controllers, plain_options
from ..schema.network import NetworkSection
from .network_tables import connected, in_service, labels, numbers

Warn = Callable[[str], None]

_HONOURED = {
    *("algorithm", "max_iteration", "tolerance_mva", "init", "init_vm_pu", "init_va_degree"),
    *("calculate_voltage_angles", "trafo_model", "trafo_loading", "trafo3w_losses"),
    *("switch_rx_ratio", "neglect_open_switch_branches", "consider_line_temperature"),
    *("voltage_depend_loads", "enforce_p_lims", "enforce_q_lims", "distributed_slack"),
    *("check_connectivity", "tdpf", "tdpf_delay_s", "tdpf_update_r_theta"),
}
# These choose how pandapower works, and not what it finds.
_HARMLESS = {
    *("numba", "lightsim2grid", "use_umfpack", "permc_spec", "recycle", "v_debug"),
    *("init_results", "only_v_results", "copy_constraints_to_ppc"),
}
_AS_USUAL = {"ac": True, "mode": "pf", "delta": 0, "delta_q": 0, "run_control": False}


def flow_options(section: NetworkSection, tables: Tables, warn: Warn) -> dict[str, Any]:
    """The arguments for `runpp`."""
    given = plain_options(tables.get("user_pf_options"))
    # No step may start from the results of another, or a resumed run would differ.
    options = {
        name: value
        for name, value in given.items()
        if name in _HONOURED and value not in (None, "results", "auto") and type(value) is not list
    }
    if section.reactive_limits is not None:
        options["enforce_q_lims"] = section.reactive_limits
    if given.pop("run_control", False) and not section.controllers:
        warn("its user_pf_options ask for run_control. Set network.controllers = true.")
    if ignored := [
        f"{name} = {value}"
        for name, value in given.items()
        if name not in _HONOURED | _HARMLESS and (name, value) not in _AS_USUAL.items()
    ]:
        warn(
            f"its user_pf_options {', '.join(ignored)} are ignored: every step is a balanced AC "
            "power flow. Remove them from the net."
        )
    return options


class Controllers:
    """The tap controllers that act, by level, and the transformers that they move."""

    def __init__(self, section: NetworkSection, tables: Tables, warn: Warn) -> None:
        self._tables, self._warn = tables, warn
        self.changers: list[TapChanger] = []
        self.levels: tuple[tuple[TapController, ...], ...] = ()
        rows = plain_controllers(tables.get("controller"))
        rows = [row for row in rows if isinstance(row, dict) and row.get("in_service", True)]
        taps = [row for row in rows if row.get("kind") in TAP_CONTROLLERS]
        if others := [row for row in rows if row not in taps]:
            instead = any(row.get("kind") == "ConstControl" for row in others)
            warn(
                f"its {_listed(others)} are left out: only {' and '.join(TAP_CONTROLLERS)} can act."
                + " Give time series as network.profiles." * instead
            )
        if not section.controllers:
            if taps:
                warn(f"its {_listed(taps)} do not act. Set network.controllers = true.")
            return
        placed = []
        for row in taps:
            try:
                controller, order = self._controller(row), float(row.get("order") or 0)
                levels = np.atleast_1d(row.get("level") or 0).astype(float)
                placed += [(level, order, controller) for level in levels]
            except (TypeError, ValueError, KeyError) as error:
                cause = f"it lacks {error}" if isinstance(error, KeyError) else error
                raise ValueError(
                    f"has a {row['kind']} (controller {row.get('index')}) that cannot act: "
                    f"{cause}. Mend it, or take it out of service."
                ) from None
        placed.sort(key=lambda entry: entry[:2])
        self.levels = tuple(
            tuple(controller for own, _, controller in placed if own == level)
            for level in sorted({entry[0] for entry in placed})
        )

    def _controller(self, row: dict[str, Any]) -> TapController:
        table, side, continuous = row["element"], row["side"], row["kind"] == CONTINUOUS
        if table not in ("trafo", "trafo3w") or f"{side}_bus" not in BRANCH_ENDS[table]:
            raise ValueError(f"there is no side {side} of a {table}")
        elements = np.atleast_1d(row["element_index"]).tolist()
        keys = ("vm_set_pu",) * 2 if continuous else ("vm_lower_pu", "vm_upper_pu")
        band_pu = np.array([np.broadcast_to(row[key], len(elements)) for key in keys], float)
        if not (band_pu > 0).all():
            raise ValueError(f"it has no {' or '.join(dict.fromkeys(keys))}")
        rows, buses = connected(self._tables, table, BRANCH_ENDS[table]), self._buses()
        rules = []
        for element, (low_pu, high_pu) in zip(elements, band_pu.T.tolist(), strict=True):
            if self._tables.get(table) is None or element not in self._tables[table].index:
                raise ValueError(f"the net has no {table} {element}")
            if element in rows.index:
                one = rows.loc[[element]]
                bus = buses.index.get_loc(one[f"{side}_bus"].item())
                rise_pu = self._rise_pu(one, side, continuous)
                rules.append(
                    TapRule(self._changer(table, rows, one), bus, low_pu, high_pu, rise_pu)
                )
        bounded = not continuous or bool(row.get("check_tap_bounds", True))
        return TapController(tuple(rules), continuous, float(row["tol"]), bounded)

    def _buses(self) -> pd.DataFrame:
        return in_service(self._tables, "bus")

    def _changer(self, table: str, rows: pd.DataFrame, one: pd.DataFrame) -> int:
        element = int(one.index[0])
        for index, changer in enumerate(self.changers):
            if (changer.table, changer.element) == (table, element):
                return index
        start, neutral, low, high = (
            numbers(one, f"tap_{what}").item() for what in ("pos", "neutral", "min", "max")
        )
        start = neutral if math.isnan(start) else start
        if not (math.isfinite(start) and -math.inf < low <= high < math.inf):
            raise ValueError(f"{table} {element} needs a tap_pos, a tap_min and a tap_max")
        typed = isinstance(one.iloc[0].get("tap_changer_type", ""), str)
        if not (typed or numbers(one, "tap_dependency_table", 0.0).item()):
            self._warn(
                f"{table} {element} has no tap_changer_type, so its tap moves but changes no "
                'voltage, as in runpp. Set that column to "Ratio".'
            )
        name = labels(rows, table)[rows.index.get_loc(element)]
        if any(changer.name == name for changer in self.changers):
            name = f"{name} ({table})"
        self.changers.append(TapChanger(name, table, element, start, low, high))
        return len(self.changers) - 1

    def _rise_pu(self, one: pd.DataFrame, side: str, continuous: bool) -> float:
        """The guess by which pandapower's controllers choose their way, and how far they go."""
        tap_side, step_percent = one["tap_side"].item(), numbers(one, "tap_step_percent").item()
        if tap_side not in ("hv", "mv", "lv") or (continuous and not abs(step_percent) > 0):
            raise ValueError(f"transformer {one.index[0]} needs a tap_side and a tap_step_percent")
        turned = math.cos(math.radians(numbers(one, "tap_step_degree", 0.0).item())) < 0
        way = (-1) ** ((tap_side == "hv") + (side == "hv") + (step_percent < 0) + turned)
        if not continuous:
            return way
        high, low = (
            one[f"vn_{end}_kv"].item() / self._buses().at[one[f"{end}_bus"].item(), "vn_kv"]
            for end in ("hv", "mv" if side == "mv" else "lv")
        )
        return float(way * abs(step_percent) / 100 * low / high)


def _listed(controllers: list[dict[str, Any]]) -> str:
    kinds = Counter(str(one.get("kind")) for one in controllers)
    return f"controllers ({', '.join(f'{count} {kind}' for kind, count in kinds.items())})"
