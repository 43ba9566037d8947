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
# What a term refers to.
EXTRA, IMPORT, EXPORT, PEAK, UNIT, PLANT, STORAGE, STORED, UNSERVED = range(9)
_NONE = (0.0,) * PIECES

# Each table gives a record's fields and their defaults; the default's type is the field's.
_RULES = {
    "step_hours": 1.0,
    "first_step": 0,  # where the window begins in the study
    "unserved_price": np.nan,  # also the price of dumping
    "shortfall_price": 0.0,
    "up_renewable_fraction": 0.0,
    "down_renewable_fraction": 0.0,
    # Export is at most what plants and units give beyond the load, and what storages that do not
    # balance take; or nothing.
    "export_surplus_only": False,
    "wind_fluctuation": False,
    "wind_before_kw": np.nan,  # wind used in the step before; nan frees the first step
    # A running unit gives at most the up reserve, or the `inertia_kw`, of all the rest. The step's
    # up shortfall is the largest excess over these two and over the ordinary need.
    "largest_unit": False,
    "limits_rocof": False,
    "inertia_kw": 0.0,  # of all but the units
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
    "min_running": 0,  # units, and grid-forming batteries that could give their full power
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
    "inertia_kw": 0.0,  # the sudden loss that its inertia holds to the limit on RoCoF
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
    "min_charge_kw": 0.0,  # at least so much, or nothing
    "min_discharge_kw": 0.0,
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
    "grid_forming": False,
    "backup_kwh": 0.0,  # refilled at once while a step's floor asks for it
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
# What holds for one unit in one step. A unit that is not usable need not run, and may stop.
_DUTY = {"must_run": False, "may_start": True, "may_stop": True, "fuel_price": 0.0}
# From `from_kw` up to the next piece's, a unit's running cost is these three terms, plus this fuel
# at the step's price. Together the pieces are convex. Those not needed begin at inf.
_CURVE = {
    "from_kw": np.inf,
    **dict.fromkeys(("cost_per_hour", "cost_per_kwh", "cost_per_kw2h"), 0.0),
    **dict.fromkeys(("fuel_l_per_hour", "fuel_l_per_kwh", "fuel_l_per_kw2h"), 0.0),
}
# Any further linear rule, such as a month's bill, a user's constraint or a limit of the network.
# A link keeps the sum of its terms within its bounds, or pays `price` on the excess. An extra is a
# column of the links' own, with finite bounds, and each 1 of it adds `load_kw` to the load of its
# first step. Each belongs to the steps first <= t < end. A `key` other than 0 finds the same link
# or extra in the next problem.
_EXTRA = {"lower": 0.0, "upper": 0.0, "cost": 0.0, "first": 0, "end": 0, "load_kw": 0.0, "key": 0}
_LINK = {"lower": -np.inf, "upper": np.inf, "first": 0, "end": 0, "price": np.inf, "key": 0}
# `weight` times the extra `index`, or that peak's rise above its floor; or, in the step `index`,
# the import, the export, the load unserved, or an `item`'s power or stored energy. A link has each
# at most once.
_TERM = {
    "link": 0,
    "kind": EXTRA,
    "index": 0,
    "weight": 1.0,
    "item": 0,
    "on_weight": 0.0,  # of a unit: added while it runs
}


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
make_duties = _maker(_DUTY)
make_curves = _maker(_CURVE)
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
    duties: Records = make_duties().reshape(0, 0)  # [step, unit]
    # [unit, piece], with `duties`. The units' own running costs then only approximate these.
    curves: Records = make_curves().reshape(0, 0)


class Linked(NamedTuple):
    """What a plan makes of a problem's extras and links."""

    extras: Floats
    prices: Floats  # [link]: what raising its bounds by 1 costs, with the plan's choices kept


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
    linked: Linked | None = None  # from `fast` and `exact`, where the problem has links
    network: Any = None  # an `agent.network.outcome.Outcome`, where a network was planned with


BY_STEP = Plan._fields[: Plan._fields.index("objective")]
"""The arrays of a plan."""


Planner = Callable[[Problem], Plan]
"""A method, set up for one run. It may remember its last plan, to start the next one from it."""


def with_links(problem: Problem, extras: Records, links: Records, terms: Records) -> Problem:
    """With further links. Terms count these links and extras from 0, and earlier ones from -1."""
    if not (len(problem.links) or len(problem.extras)):
        return problem._replace(extras=extras, links=links, terms=terms)
    terms = terms.copy()
    terms["link"] += len(problem.links)
    terms["index"] += len(problem.extras) * (terms["kind"] == EXTRA)
    pairs = (problem.extras, extras), (problem.links, links), (problem.terms, terms)
    extras, links, terms = (np.concatenate(pair, dtype=pair[0].dtype) for pair in pairs)
    return problem._replace(extras=extras, links=links, terms=terms)


def unit_range_kw(unit: np.void) -> tuple[float, float]:
    """The outputs that a unit may have if it runs in a window's first step."""
    part = named(unit)
    return physics.unit_range_kw(part, part.initial_steps > 0, part.initial_kw)


def named(record: np.void) -> Any:
    """A copy of a record with its fields as attributes, as a kernel sees them."""
    return SimpleNamespace(**dict(zip(record.dtype.names or (), record.item(), strict=True)))
