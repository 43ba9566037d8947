"""`schedule`: one plan for the whole study, knowing the future."""

import os
import warnings
from typing import Any

import numpy as np

from ...analysis.audit.billing import bill_tables
from ...analysis.result import Result
from ...analysis.storage.writer import ResultWriter
from ...components.ageing import ceilings_kwh
from ...components.generator import running_cost
from ...errors import ChronogridWarning, InputError
from ...scenarios.outages import true_outages
from ...scenarios.scenario import Scenario
from ...scheduling.agent.planning import WholePlan, plan_whole
from ...scheduling.agent.policy import Policy, resolve
from ...scheduling.agent.window import whole_problem
from ...scheduling.problem import Floats, Plan, Problem
from ...scheduling.registry import METHODS
from .source import scenario_and_method

LARGE_GAP = 0.02
NO_GAP = 5e-5  # what the tolerances leave of the proof of an optimum
MOST_RULED_MAKES, MOST_LINKED_STEPS = 12, 200
LEAST_BILL = 0.01  # of the load's worth: a gap is a share of at least so much
NETWORK_GAP = (
    "The gap is proven for the network's losses and limits as linearised around this plan. "
    "The AC power flow is not convex, so a very different plan could be cheaper."
)


def schedule(
    scenario: Scenario | Result | str | os.PathLike[str],
    *,
    method: str | Policy | None = None,
    output: str | os.PathLike[str] | None = None,
    allow_code: bool = False,
) -> Result:
    """Plan the whole study at once, knowing its weather, failures and outages.

    Parameters
    ----------
    scenario : Scenario, Result, str or path
        A scenario, its TOML file or a built-in's name; or a result or its file, to plan again.
    method : str or callable, optional
        A name from `chronogrid list`, a policy as "file.py:Name", or a policy's function or class.
        Default: the result's, or the scenario's `agent.method`. A policy has perfect forecasts.
    output : str or path, optional
        The HDF5 file to write. Default: the result stays in memory.
    allow_code : bool, default False
        Whether to run the Python code and the commands that the scenario names.

    Returns
    -------
    Result
        The audited plan. Where the method proves how far from the best it can be, the summary
        has that share of the objective as `proven_gap`. Above 2 %, `fast` warns. Its plan is never
        dearer than that of a dispatch rule.

    Raises
    ------
    InputError
        If the hard rules cannot all be met. It names the rule.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> summary = chronogrid.schedule(day).summary
    >>> summary["kind"], summary["violations"]
    ('schedule', [])
    """
    scenario, method = scenario_and_method(scenario, method, output, allow_code)
    choice = resolve(scenario, method, allow_code)
    if choice.policy is not None or METHODS[choice.name].metered:
        from .run import choose_engine, simulate

        knowing = scenario.with_settings({"forecast.kind": "perfect"})
        engine = choose_engine(knowing, None)
        return simulate(knowing, method=method, output=output, allow_code=allow_code, engine=engine)

    network = scenario.network
    left_out = []
    if network is not None and not (network.control and METHODS[choice.name].optimises):
        left_out = ['the network (it takes network.control = true, and "fast" or "exact")']
    left_out += [f'the simulator "{each.name}"' for each in scenario.simulators if each.code]
    if left_out:
        warnings.warn(
            f"{scenario.source}: schedule plans without {' and '.join(left_out)}. "
            "Use run for the whole co-simulation.",
            ChronogridWarning,
            stacklevel=2,
        )
    with ResultWriter(scenario, output, kind="schedule", method=choice.name) as writer:
        whole = plan_whole(scenario, choice.name, choice.options, prove=True)
        notes: list[str] = []
        if whole.plan.network is not None:
            whole, notes = _with_true_losses(scenario, whole)
        elif choice.name == "fast":
            whole, notes = _no_dearer_than_a_rule(scenario, whole)
        result = _finish(writer, scenario, whole, notes)
    if choice.name == "fast" and (gap := result.summary.get("proven_gap", 0.0)) > LARGE_GAP:
        warnings.warn(
            f"{scenario.source}: fast can prove only that its plan is within {100 * gap:.1f} % of "
            'the best, though it may be much nearer. Use the method "exact" for a closer proof, '
            "or a better plan.",
            ChronogridWarning,
            stacklevel=2,
        )
    return result


def result_of(scenario: Scenario, plan: Plan, method: str, solve_seconds: float = 0.0) -> Result:
    """The audited result, in memory, of a plan for `whole_problem(scenario)`."""
    whole = WholePlan(whole_problem(scenario), plan, [solve_seconds], None, ())
    return _in_memory(scenario, whole, method)


def _in_memory(scenario: Scenario, whole: WholePlan, method: str) -> Result:
    with ResultWriter(scenario, None, kind="schedule", method=method) as writer:
        return _finish(writer, scenario, whole, [])


def _with_true_losses(scenario: Scenario, whole: WholePlan) -> tuple[WholePlan, list[str]]:
    """The plan on a network at its audited cost, and a note on what its bound then means."""
    with warnings.catch_warnings(action="ignore", category=ChronogridWarning):  # they come later
        summary = _in_memory(scenario, whole, "fast").summary
    whole = whole._replace(plan=whole.plan._replace(objective=summary["objective"] - whole.offset))
    if summary["network_hours_outside_limits"] or summary["network_diverged_steps"]:
        reasons = (*whole.approximated, "a network whose limits it cannot keep")
        return whole._replace(lower_bound=None, approximated=reasons), []
    return whole, [] if whole.lower_bound is None else [NETWORK_GAP]


def _no_dearer_than_a_rule(scenario: Scenario, whole: WholePlan) -> tuple[WholePlan, list[str]]:
    """The cheapest plan, and a note if it is a rule's.

    A search can miss by a little, and on some sites a rule is itself the optimum.
    """
    gap, notes = _proven_gap(scenario, whole), []
    forgoes_bids = scenario.bidding is not None and scenario.bidding.strategy != "optimal"
    enough = LARGE_GAP if _rules_are_slow(scenario) else NO_GAP
    if forgoes_bids or (gap is not None and gap <= enough):
        return whole, []
    least = _in_memory(scenario, whole, "fast").summary["objective"]
    for name, method in METHODS.items():
        if method.looks_ahead or method.metered:
            continue
        try:
            ruled = plan_whole(scenario, name, resolve(scenario, name).options)
        except InputError:  # it cannot keep this site's rules
            continue
        summary = _in_memory(scenario, ruled, name).summary
        if summary["objective"] < least - 1e-9 * abs(least) and not summary["violations"]:
            least, notes = summary["objective"], [f"The best plan found is that of {name}."]
            whole = whole._replace(plan=ruled.plan._replace(objective=least - whole.offset))
    return whole, notes


def _rules_are_slow(scenario: Scenario) -> bool:
    """Whether they would take far longer than the plan, as each step would need the optimiser."""
    makes = {(unit.max_kw, unit.cost_per_hour, unit.cost_per_kwh) for unit in scenario.units}
    linked = bool(scenario.constraints or scenario.reserve.covers_a_trip)
    return len(makes) > MOST_RULED_MAKES or (linked and scenario.steps > MOST_LINKED_STEPS)


def _proven_gap(scenario: Scenario, whole: WholePlan) -> float | None:
    """A share of the objective or, where that is next to nothing, of a small bill for this load."""
    if whole.lower_bound is None:
        return None
    objective = whole.plan.objective + whole.offset
    prices = [running_cost(unit, unit.max_kw) / (unit.max_kw or 1) for unit in scenario.units]
    if scenario.tariff is not None:
        prices.append(np.abs(scenario.tariff.import_price).mean())
    price = min(filter(None, np.abs(prices)), default=scenario.unserved_price)
    least = LEAST_BILL * price * np.abs(scenario.load_kw).sum() * scenario.step_hours
    return float(max(objective - whole.lower_bound, 0.0) / (max(abs(objective), least) or 1.0))


def _finish(writer: ResultWriter, scenario: Scenario, whole: WholePlan, notes: list[str]) -> Result:
    problem, plan, seconds = whole[:3]
    columns = _columns(scenario, problem, plan)
    figures: dict[str, Any] = {}
    tables = bill_tables(scenario, plan.grid_kw) if scenario.grid else {}
    if plan.network is None:
        writer.append(columns)
    else:
        from ..network_record import record_all  # it loads pandapower

        flows = record_all(scenario, *plan.network)
        writer.append(columns | flows.columns, matrices=flows.matrices, tables=flows.tables)
        figures |= flows.totals
    if (gap := _proven_gap(scenario, whole)) is not None:
        figures["proven_gap"] = gap
    if whole.approximated:
        reasons = "; ".join(whole.approximated)
        notes = [*notes, f"No gap is proven: the plan approximates {reasons}."]
    if notes:
        figures["notes"] = notes
    return writer.finish(
        plans=len(seconds), solve_seconds=sum(seconds), tables=tables, figures=figures
    )


def _columns(scenario: Scenario, problem: Problem, plan: Plan) -> dict[str, Floats]:
    """The dispatch table of a plan."""
    columns: dict[str, Any] = {
        "load.power_kw": scenario.load_kw,
        "load.unserved_kw": plan.unserved_kw,
        "load.dumped_kw": plan.dumped_kw,
    }
    if scenario.network is not None and scenario.network.own_kw is not None:
        columns["network.own_kw"] = scenario.network.own_kw
    for index, plant in enumerate(scenario.plants):
        columns[f"{plant.name}.power_kw"] = plan.plant_kw[:, index]
        columns[f"{plant.name}.available_kw"] = problem.available_kw[:, index]
    for index, unit in enumerate(scenario.units):
        columns[f"{unit.name}.power_kw"] = plan.unit_kw[:, index]
        columns[f"{unit.name}.on"] = plan.unit_on[:, index]
        if not unit.reliability.perfect:
            columns[f"{unit.name}.usable"] = problem.unit_usable[:, index]
    for index, battery in enumerate(scenario.storages):
        power_kw = plan.battery_kw[:, index]
        columns[f"{battery.name}.power_kw"] = 0.0 + battery.sign * power_kw
        if battery.state_signal == "stored_kwh":
            columns[f"{battery.name}.stored_kwh"] = battery.readings_kwh(
                power_kw, plan.stored_kwh[:, index], scenario.step_hours
            )
        if battery.ages:
            ceiling_kwh = ceilings_kwh(battery, power_kw, scenario.step_hours)
            columns[f"{battery.name}.max_kwh"] = ceiling_kwh
    for index, inverter in enumerate(scenario.inverters):
        columns[f"{inverter.name}.loss_kw"] = plan.inverter_loss_kw[:, index]
    columns["grid.power_kw"] = plan.grid_kw
    if scenario.grid and not scenario.grid.reliability.perfect:
        columns["grid.usable"] = true_outages(scenario).grid_usable
    return {name: np.array(values, float) for name, values in columns.items()}
