"""`schedule`: one plan for the whole study, knowing the future."""

import os
import warnings
from typing import Any

import numpy as np

from ...analysis.audit.billing import bill_tables
from ...analysis.result import Result
from ...analysis.storage.writer import ResultWriter
from ...errors import ChronogridWarning
from ...scenarios.outages import true_outages
from ...scenarios.scenario import Scenario
from ...scheduling.agent.planning import WholePlan, plan_whole
from ...scheduling.agent.policy import Policy, resolve
from ...scheduling.agent.window import whole_problem
from ...scheduling.problem import Floats, Plan, Problem
from ...scheduling.registry import METHODS
from .source import scenario_and_method

LARGE_GAP = 0.02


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
        has that share of the objective as `proven_gap`. Above 2 %, `fast` warns.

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

    left_out = ["the network"] if scenario.network is not None else []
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
        result = _finish(writer, scenario, whole)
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
    with ResultWriter(scenario, None, kind="schedule", method=method) as writer:
        whole = WholePlan(whole_problem(scenario), plan, [solve_seconds], None, ())
        return _finish(writer, scenario, whole)


def _finish(writer: ResultWriter, scenario: Scenario, whole: WholePlan) -> Result:
    problem, plan, seconds = whole[:3]
    writer.append(_columns(scenario, problem, plan))
    figures: dict[str, Any] = {}
    if whole.proven_gap is not None:
        figures["proven_gap"] = whole.proven_gap
    if whole.approximated:
        figures["notes"] = [
            f"No gap is proven: the plan approximates {'; '.join(whole.approximated)}."
        ]
    tables = bill_tables(scenario, plan.grid_kw) if scenario.grid else {}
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
            columns[f"{battery.name}.stored_kwh"] = plan.stored_kwh[:, index]
        if battery.ages:
            health = [1.0]
            for step_kw in power_kw.tolist():
                health.append(battery.health_after(health[-1], step_kw, scenario.step_hours))
            columns[f"{battery.name}.max_kwh"] = battery.max_kwh * np.array(health[1:])
    for index, inverter in enumerate(scenario.inverters):
        columns[f"{inverter.name}.loss_kw"] = plan.inverter_loss_kw[:, index]
    columns["grid.power_kw"] = plan.grid_kw
    if scenario.grid and not scenario.grid.reliability.perfect:
        columns["grid.usable"] = true_outages(scenario).grid_usable
    return {name: np.array(values, float) for name, values in columns.items()}
