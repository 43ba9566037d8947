"""A Penghu window in PyPSA, as its users would write it.

Each unit is a committable generator. Reserves and the wind's fluctuation, for which PyPSA has no
components, are added to its model in `extra_functionality`. So are tangents to the fuel curve, as
HiGHS takes no quadratic cost beside whole numbers. This holds Penghu's features only.
"""

import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from chronogrid.scheduling.problem import Problem

KW_PER_MW = 1000
TANGENTS = 8


def _network(problem: Problem) -> Any:
    rules, steps, (battery,) = problem.rules[0], problem.steps, problem.batteries
    network = pypsa.Network()
    network.set_snapshots(range(len(steps)))
    network.add("Bus", "island")
    network.add("Load", "load", bus="island", p_set=steps["load_kw"] / KW_PER_MW)
    wind_mw = np.minimum(problem.available_kw[:, 0], steps["wind_limit_kw"]) / KW_PER_MW
    network.add("Generator", "wind", bus="island", p_nom=100, p_max_pu=wind_mw / 100)
    penalty = rules["unserved_price"] * KW_PER_MW
    network.add("Generator", "shed", bus="island", p_nom=100, marginal_cost=penalty)
    network.add("Generator", "dump", bus="island", p_nom=100, marginal_cost=penalty, sign=-1)
    units = problem.units
    network.add(
        "Generator",
        [f"diesel {number}" for number in range(len(units))],
        bus="island",
        committable=True,
        p_nom=units["max_kw"] / KW_PER_MW,
        p_min_pu=units["min_kw"] / units["max_kw"],
        marginal_cost=units["cost_per_kwh"] * KW_PER_MW,
        stand_by_cost=units["cost_per_hour"],
        start_up_cost=units["start_cost"],
        min_up_time=units["min_up_steps"],
        min_down_time=units["min_down_steps"],
        up_time_before=units["initial_steps"].clip(0, 100),
        down_time_before=(-units["initial_steps"]).clip(0, 100),
    )
    usable_kwh = battery["max_kwh"] - battery["min_kwh"]
    network.add(
        "StorageUnit",
        "battery",
        bus="island",
        p_nom=battery["discharge_kw"] / KW_PER_MW,
        max_hours=usable_kwh / battery["discharge_kw"],
        efficiency_store=battery["charge_efficiency"],
        efficiency_dispatch=battery["discharge_efficiency"],
        state_of_charge_initial=(battery["initial_kwh"] - battery["min_kwh"]) / KW_PER_MW,
    )
    return network


def _add_rules(network: Any, problem: Problem) -> None:
    model, rules = network.model, problem.rules[0]
    unit, battery = problem.units[0], problem.batteries[0]
    snapshots, diesels = network.snapshots, network.generators.query("committable").index
    power = model["Generator-p"].sel(name=diesels)
    wind = model["Generator-p"].sel(name="wind", drop=True)
    on, start = model["Generator-status"], model["Generator-start_up"]
    charge, discharge, stored = (
        model[f"StorageUnit-{name}"].sel(name="battery", drop=True)
        for name in ("p_store", "p_dispatch", "state_of_charge")
    )
    min_mw, max_mw, start_mw, reserve_mw = (
        unit[name] / KW_PER_MW for name in ("min_kw", "max_kw", "start_ramp_kw", "max_reserve_kw")
    )
    rating_mw = battery["discharge_kw"] / KW_PER_MW
    usable_mwh = (battery["max_kwh"] - battery["min_kwh"]) / KW_PER_MW

    def add(name: str, *more: Any, upper: float = np.inf) -> Any:
        return model.add_variables(0, upper, coords=[snapshots, *more], name=name)

    up, down = (add(f"unit_{side}", diesels, upper=reserve_mw) for side in ("up", "down"))
    battery_up, battery_down = add("battery_up"), add("battery_down")
    short_up, short_down = add("short_up"), add("short_down")
    rise = (max_mw * on - power).sum("name") + battery_up
    fall = (power - min_mw * on).sum("name") + battery_down
    before_mw = pd.Series(0.0, snapshots)
    before_mw.iloc[0] = rules["wind_before_kw"] / KW_PER_MW
    change = wind - wind.shift(snapshot=1).to_linexpr().fillna(0)
    need_mw = pd.Series(problem.steps["reserve_up_kw"] / KW_PER_MW, snapshots)
    for constraint in (
        # Penghu's ramps span a unit's whole range, so only the one at a start binds.
        power + up <= max_mw * on - (max_mw - start_mw) * start,
        power - down >= min_mw * on,
        up <= reserve_mw * on,
        down <= reserve_mw * on,
        battery_up + discharge <= rating_mw,
        battery_up <= battery["discharge_efficiency"] * stored,
        battery_down + charge <= rating_mw,
        battery["charge_efficiency"] * battery_down + stored <= usable_mwh,
        up.sum("name") + battery_up + short_up - rules["up_renewable_fraction"] * wind >= need_mw,
        down.sum("name") + battery_down + short_down >= rules["down_renewable_fraction"] * wind,
        change - fall <= before_mw,
        change + rise >= before_mw,
    ):
        model.add_constraints(constraint)
    bent = add("bent", diesels)
    for at_mw in np.linspace(min_mw, max_mw, TANGENTS):
        model.add_constraints(bent >= 2 * at_mw * power - at_mw**2 * on)
    fuel = unit["cost_per_kw2h"] * KW_PER_MW * bent.sum()
    shortfall = rules["shortfall_price"] * (short_up.sum() + short_down.sum())
    last = stored.isel(snapshot=[-1]).sum()
    worth, priced = battery["final_price"] * last, 0.0
    for piece in np.flatnonzero(battery["lack_price"]):
        lack, price = model.add_variables(0, name=f"lack_{piece}"), battery["lack_price"][piece]
        model.add_constraints(
            lack + last >= (battery["lack_kwh"][piece] - battery["min_kwh"]) / KW_PER_MW
        )
        worth, priced = worth - (price - priced) * lack, price
    model.objective = model.objective.expression + KW_PER_MW * (fuel + shortfall - worth)


def solve(problem: Problem, seconds: float) -> tuple[float, float]:
    """The objective, and the seconds of it all that were HiGHS's. The gap is HiGHS's default."""
    for library in ("pypsa", "linopy"):
        logging.getLogger(library).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = _network(problem)
        network.optimize(
            solver_name="highs",
            solver_options={"time_limit": seconds, "output_flag": False},
            extra_functionality=lambda network, _: _add_rules(network, problem),
            progress=False,
        )
    battery = problem.batteries[0]
    objective = network.objective - battery["final_price"] * battery["min_kwh"]
    return float(objective), network.model.solver_model.getRunTime()
