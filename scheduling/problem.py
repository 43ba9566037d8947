"""The problem that every method solves, and the plan that it returns.

Both hold only C-contiguous arrays, time first, so that compiled code takes them as they are.
A limit that does not bind is `inf`. Durations are counted in steps.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..components import physics
from ..components.storage_steps import STEP_DEFAULTS

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]

LONG_AGO_STEPS = 1_000_000_000
PIECES = 8  # of a piecewise-linear cost in a record; those not needed have no width
EXTRA, IMPORT, EXPORT, PEAK = range(4)  # what a term of a link refers to
_NONE = (0.0,) * PIECES

# Each table gives a record's fields and their defaults; the default's type is the field's.
_RULES = {
    "step_hours": 1.0,
    "first_step": 0,  # where the window begins in the study
    "unserved_price": np.nan,  # also the price of dumping
    "shortfall_price": 0.0,
    "up_renewable_fraction": 0.0,
    "down_renewable_fraction": 0.0,
    "wind_fluctuation": False,
    "wind_before_kw": np.nan,  # wind used in the step before; nan frees the first step
}
_STEP = {
    "load_kw": 0.0,
    "import_limit_kw": 0.0,  # 0 on an island or in an outage
    "export_limit_kw": 0.0,
    "grid_reserve_kw": 0.0,  # most that the grid holds, each way
    "import_price": 0.0,
    "export_price": 0.0,
    "reserve_up_kw": 0.0,  # the part of the need that does not depend on wind and PV used
    "reserve_down_kw": 0.0,
    "wind_limit_kw": np.inf,
}
_PLANT = {
    "is_wind": False,
    "curtailable": True,
    "price": 0.0,
    "curtailment_price": 0.0,
    "inverter": -1,  # index into `inverters`; -1 is straight on the bus
}
_UNIT = {
    "min_kw": 0.0,
    "max_kw": 0.0,
    "cost_per_hour": 0.0,
    "cost_per_kwh": 0.0,
    "cost_per_kw2h": 0.0,
    "start_cost": 0.0,
    "stop_cost": 0.0,
    "cold_start_cost": 0.0,
    "cold_after_steps": 2 * LONG_AGO_STEPS,  # a start after more steps off than this is cold
    "min_up_steps": 1,
    "min_down_steps": 1,
    "ramp_up_kw": np.inf,  # per step
    "ramp_down_kw": np.inf,
    "start_ramp_kw": np.inf,
    "max_reserve_kw": np.inf,
    "initial_steps": -LONG_AGO_STEPS,  # on (+) or off (-) for so long before the window; never 0
    "initial_kw": np.nan,  # nan frees the first step from the ramps
    "lot": 0,  # units of one lot have the same `switch_costs`
}
_STORAGE = {
    "balances": True,  # whether it holds reserve; those that do come first
    "min_kwh": 0.0,  # never above `initial_kwh`, nor above a step's floor
    "max_kwh": 0.0,
    "initial_kwh": 0.0,
    "final_min_kwh": -np.inf,
    "final_max_kwh": np.inf,
    "final_price": 0.0,  # worth of a kWh left after the last step
    # Each kWh by which the last step ends under `lack_kwh[k]`, and not under the next, costs
    # `lack_price[k]` more. The energies fall and the prices rise.
    "lack_kwh": _NONE,
    "lack_price": _NONE,
    "charge_kw": 0.0,
    "discharge_kw": 0.0,
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "kept_per_step": 1.0,  # share of the stored energy that self-discharge leaves
    "charge_price": 0.0,
    "discharge_price": 0.0,
    # Ageing lowers `max_kwh`. The limit after a step includes that step's own fade.
    "fade_kwh_per_kwh": 0.0,  # per kWh that discharge takes out of store
    "fade_kwh_per_step": 0.0,
    "inverter": -1,
    # Batteries without the first together take at most what plants and units give. Export is at
    # most what plants, units and the batteries with the second give.
    "charge_from_grid": True,
    "discharge_to_grid": True,
}
# With S the sum of the powers behind an inverter, the bus gets S * efficiency if S > 0, and gives
# -S / efficiency otherwise. `max_kw` limits the bus side both ways, reserve included.
_INVERTER = {"max_kw": np.inf, "efficiency": 1.0}
# A peak costs price * (highest of its readings - floor_kw), where that is positive.
# The steps after the window gain from a higher peak, so its first `rebate_kw[k]` above the floor,
# one after another, cost `rebate_price[k]` less. The rebates fall.
_PEAK = {"price": 0.0, "floor_kw": 0.0, "rebate_kw": _NONE, "rebate_price": _NONE}
# A reading is offset_kw + weight * (sum of the import in steps first <= t < end).
_READING = {"peak": 0, "first": 0, "end": 0, "weight": 1.0, "offset_kw": 0.0}
# A bid's reduction is baseline_kw - max(floor_kw, highest import in steps first <= t < end).
_BID = {
    "first": 0,
    "end": 0,
    "price_per_kw": 0.0,  # price times the event's hours; paid only from `min_reduction_kw` up
    "baseline_kw": 0.0,
    "min_reduction_kw": 0.0,
    "floor_kw": 0.0,  # highest import in the event's steps before the window
}
# A bill that depends on a month's energy is further columns and rows of a linear program. A link
# keeps the sum of its terms within its bounds. Each belongs to the steps first <= t < end.
_EXTRA = {"lower": 0.0, "upper": 0.0, "cost": 0.0, "first": 0, "end": 0}  # finite bounds
_LINK = {"lower": -np.inf, "upper": np.inf, "first": 0, "end": 0}
# `weight` times an extra, a step's import or export, or a peak's rise above its floor; each once.
_TERM = {"link": 0, "kind": EXTRA, "index": 0, "weight": 1.0}


def _maker(defaults: dict[str, Any]) -> Callable[..., Records]:
    values = {name: np.asarray(value) for name, value in defaults.items()}
    dtype = np.dtype([(name, one.dtype, one.shape) for name, one in values.items()], align=True)
    blank = np.zeros(1, dtype)
    blank[0] = tuple(defaults.values())

    def make(count: int = 0, /, **fields: Any) -> Records:
        """`count` records, with the given fields (one value, or one each) and defaults."""
        records = blank.repeat(count)
        for name, value in fields.items():
            records[name] = value
        return records

    return make


make_rules = _maker(_RULES)
make_steps = _maker(_STEP)
make_plants = _maker(_PLANT)
make_units = _maker(_UNIT)
make_batteries = _maker(_STORAGE)
make_storage_steps = _maker(STEP_DEFAULTS)
make_inverters = _maker(_INVERTER)
make_peaks = _maker(_PEAK)
make_readings = _maker(_READING)
make_bids = _maker(_BID)
make_extras = _maker(_EXTRA)
make_links = _maker(_LINK)
make_terms = _maker(_TERM)


class Problem(NamedTuple):
    """One window of the scheduling problem. Methods read it and never write to it."""

    rules: Records  # one record
    steps: Records
    plants: Records
    available_kw: Floats  # [step, plant]
    units: Records  # one record per unit, also where units are identical
    unit_usable: Flags  # [step, unit]; false forces a unit off, whatever its minimum up time
    batteries: Records  # every `Storage`, of whatever kind
    inverters: Records
    peaks: Records
    readings: Records  # ordered by `first`
    bids: Records
    # The rest is empty where it does not apply.
    storage_steps: Records = make_storage_steps().reshape(0, 0)  # [step, storage]
    switch_costs: Floats = np.empty((0, 0, 2))  # [step, unit, start or stop]: after the window
    extras: Records = make_extras()
    links: Records = make_links()
    terms: Records = make_terms()


class Plan(NamedTuple):
    """A schedule for a window. Power into the bus is positive.

    `objective` is cost plus penalty over the window, less the worth of the energy left, with peaks
    charged above their floors only. Where the hard rules cannot all be met, a method breaks the
    wind rules or the final energy as little as it can, and `feasible` is false.
    """

    unit_on: Flags  # [step, unit]
    unit_kw: Floats
    plant_kw: Floats
    battery_kw: Floats  # [step, storage]
    stored_kwh: Floats  # at the end of each step
    inverter_loss_kw: Floats
    grid_kw: Floats  # [step]
    unserved_kw: Floats
    dumped_kw: Floats
    objective: float
    lower_bound: float = -np.inf  # proven, where the method proves one
    feasible: bool = True


BY_STEP = Plan._fields[: Plan._fields.index("objective")]
"""The arrays of a plan."""


Planner = Callable[[Problem], Plan]
"""A method, set up for one run. It may remember its last plan, to start the next one from it."""


def unit_range_kw(unit: np.void) -> tuple[float, float]:
    """The outputs that a unit may have if it runs in a window's first step."""
    part = named(unit)
    return physics.unit_range_kw(part, part.initial_steps > 0, part.initial_kw)


def named(record: np.void) -> Any:
    """A copy of a record with its fields as attributes, as a kernel sees them."""
    return SimpleNamespace(**dict(zip(record.dtype.names or (), record.item(), strict=True)))
