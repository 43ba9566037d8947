"""A window as the papers see it: one battery, one inverter, and three groups of plants."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..problem import Flags, Floats, Plan, Problem, Records, make_batteries, make_inverters
from .storage import mark_corridor

# The least that a group must give, the most that it can, and its mean price between the two.
_GROUP = np.dtype([("firm_kw", float), ("available_kw", float), ("price", float)])
_GROUPS = ("wind", "pv", "inverter_pv")

_FLOW = np.dtype(
    [
        (name, float)
        for name in (
            *(f"{group}_kw" for group in _GROUPS),
            "units_kw",
            "battery_kw",
            "stored_kwh",
            "max_kwh",  # after ageing
            "inverter_loss_kw",
            "grid_kw",
            "unserved_kw",
            "dumped_kw",
            "held_up_kw",
            "held_down_kw",
            "battery_up_kw",  # the battery's part of those, before its inverter limits it
            "battery_down_kw",
            "cost",  # with the prices of unserved energy and missing reserve
            "breach_kw",  # by how much hard rules are broken
        )
    ]
)

GENERATORS = "generators"
GRID = "a grid connection"
INVERTER = "an inverter"
WIND_FLUCTUATION = "the wind_fluctuation rule"


class Site(NamedTuple):
    """What the kernels read. A site without a battery has one that holds nothing."""

    rules: Records
    steps: Records
    batteries: Records
    units: Records
    unit_usable: Flags
    peaks: Records
    readings: Records
    bids: Records


class Schedule(NamedTuple):
    """What the kernels write."""

    flows: Records  # [step]
    unit_on: Flags  # [step, unit]
    unit_kw: Floats
    highest_kw: Floats  # [peak]


def refuse(method: str, problem: Problem, *lacking: str) -> None:
    """Raise if the problem has a feature that the method is `lacking`, or that every paper is."""
    steps = problem.steps
    present = {
        GENERATORS: len(problem.units) > 0,
        GRID: steps["import_limit_kw"].any() or steps["export_limit_kw"].any(),
        INVERTER: len(problem.inverters) > 0,
        WIND_FLUCTUATION: problem.rules["wind_fluctuation"][0] and problem.plants["is_wind"].any(),
    }
    found = [feature for feature in lacking if present[feature]]
    balances = problem.batteries["balances"]
    if balances.sum() > 1:
        found.append("more than one battery")
    if len(problem.inverters) > 1:
        found.append("more than one inverter")
    found += [
        feature
        for feature, used in (
            ("a flexible load, a vehicle or a tank", not balances.all()),
            (
                "backup_kwh or a start below min_kwh, or an inflow",
                len(problem.storage_steps) and balances.all(),
            ),
            ("a [[constraint]]", np.isfinite(problem.links["price"]).any()),
            ("must_run or commit_at", problem.duties["must_run"].any()),
            ("notice_hours", not problem.duties["may_start"].all()),
            ("a fuel_price that varies", np.diff(problem.duties["fuel_price"], axis=0).any()),
            ("min_running_units", steps["min_running"].any()),
            ("largest_unit", problem.rules["largest_unit"][0]),
            ("max_rocof_hz_per_s", problem.rules["limits_rocof"][0]),
            ("min_charge_kw", problem.batteries["min_charge_kw"].any()),
            ("min_discharge_kw", problem.batteries["min_discharge_kw"].any()),
            ("export_surplus_only", problem.rules["export_surplus_only"][0]),
            ("charge_from_grid = false", not problem.batteries["charge_from_grid"].all()),
            ("discharge_to_grid = false", not problem.batteries["discharge_to_grid"].all()),
        )
        if used
    ]
    if found:
        raise InputError(
            f'method "{method}" cannot express {" or ".join(found)}. '
            'Take that out of the scenario, or use the method "fast" or "exact".'
        )


def make_site(problem: Problem, penalty_factor: float = 0.0) -> Site:
    """Fold the plants into groups, and work out what the battery may do in each step."""
    inverter = (problem.inverters if len(problem.inverters) else make_inverters(1))[0]
    batteries = problem.batteries if len(problem.batteries) else make_batteries(1)
    battery, given = batteries[0], problem.rules[0]

    rules = _widen(
        problem.rules,
        inverter_max_kw=inverter["max_kw"],
        inverter_efficiency=inverter["efficiency"],
        # Breaking a hard rule must never be a cheaper way to serve the load.
        breach_price=max(penalty_factor, 10 * given["unserved_price"] * given["step_hours"]),
    )
    groups = {name: _group(problem, members) for name, members in _members(problem).items()}
    wind, behind = groups["wind"], groups["inverter_pv"]
    wind["available_kw"] = np.maximum(
        wind["firm_kw"], np.minimum(wind["available_kw"], problem.steps["wind_limit_kw"])
    )
    least_kw, most_kw = -battery["charge_kw"], battery["discharge_kw"]
    if battery["inverter"] >= 0:
        most_kw = np.clip(
            inverter["max_kw"] / inverter["efficiency"] - behind["firm_kw"], least_kw, most_kw
        )
        least_kw = np.maximum(
            least_kw, -inverter["max_kw"] * inverter["efficiency"] - behind["available_kw"]
        )
    plants = problem.plants
    firm_price = np.where(plants["curtailable"], plants["curtailment_price"], plants["price"])
    steps = _widen(
        problem.steps,
        **groups,
        firm_cost_per_hour=(problem.available_kw * firm_price).sum(axis=1),
        battery_least_kw=least_kw,
        battery_most_kw=most_kw,
        # The limits of stored energy, and the part of them from which the end can be reached.
        floor_kwh=0.0,
        ceiling_kwh=0.0,
        least_kwh=0.0,
        most_kwh=0.0,
    )
    mark_corridor(rules, batteries, steps)
    return Site(
        rules,
        steps,
        batteries,
        problem.units,
        problem.unit_usable,
        problem.peaks,
        problem.readings,
        problem.bids,
    )


def make_flows(*shape: int) -> Records:
    return np.zeros(shape, _FLOW)


def make_schedule(site: Site) -> Schedule:
    shape = site.unit_usable.shape
    return Schedule(
        make_flows(len(site.steps)),
        np.zeros(shape, bool),
        np.zeros(shape),
        np.zeros(len(site.peaks)),
    )


def make_plan(problem: Problem, site: Site, schedule: Schedule, objective: float) -> Plan:
    """Hand each group's power back to its plants, curtailing all of them by the same share."""
    flows = schedule.flows
    plant_kw = problem.available_kw.copy()
    for name, members in _members(problem).items():
        free = members & problem.plants["curtailable"]
        free_kw = plant_kw[:, free].sum(axis=1)
        used_kw = flows[f"{name}_kw"] - site.steps[name]["firm_kw"]
        share = np.divide(used_kw, free_kw, out=np.zeros(len(flows)), where=free_kw > 0)
        plant_kw[:, free] *= np.clip(share, 0, 1)[:, None]

    def column(name: str, owners: Records) -> Floats:
        return np.repeat(flows[name][:, None], len(owners), axis=1)

    above_share_kw = flows["wind_kw"] - problem.steps["wind_limit_kw"]
    worst_kw = max(flows["breach_kw"].max(), above_share_kw.max())
    return Plan(
        schedule.unit_on.copy(),
        schedule.unit_kw.copy(),
        plant_kw,
        column("battery_kw", problem.batteries),
        column("stored_kwh", problem.batteries),
        column("inverter_loss_kw", problem.inverters),
        flows["grid_kw"].copy(),
        flows["unserved_kw"].copy(),
        flows["dumped_kw"].copy(),
        float(objective),
        feasible=bool(worst_kw <= 1e-9 + 5e-6 * problem.steps["load_kw"].max()),
    )


def _members(problem: Problem) -> dict[str, Flags]:
    wind, behind = problem.plants["is_wind"], problem.plants["inverter"] >= 0
    return dict(zip(_GROUPS, (wind, ~wind & ~behind, ~wind & behind), strict=True))


def _group(problem: Problem, members: Flags) -> Records:
    plants = problem.plants
    free = members & plants["curtailable"]
    free_kw = problem.available_kw[:, free]
    worth = (free_kw * (plants["price"] - plants["curtailment_price"])[free]).sum(axis=1)
    group = np.zeros(len(problem.steps), _GROUP)
    group["firm_kw"] = problem.available_kw[:, members & ~free].sum(axis=1)
    group["available_kw"] = problem.available_kw[:, members].sum(axis=1)
    group["price"] = worth / np.maximum(free_kw.sum(axis=1), np.finfo(float).tiny)
    return group


def _widen(records: Records, **more: Records | float) -> Records:
    columns = {name: records[name] for name in records.dtype.names or ()} | more
    dtype = [(name, np.asarray(values).dtype) for name, values in columns.items()]
    wider = np.zeros(len(records), np.dtype(dtype, align=True))
    for name, values in columns.items():
        wider[name] = values
    return wider
