"""What `simulate` and `schedule` are given: a scenario, or a result to run again."""

import dataclasses
import os

from ...analysis.result import Result, open_result
from ...analysis.storage.files import check_output
from ...errors import InputError
from ...scenarios.load import Source, is_result_name, load_scenario
from ...scenarios.scenario import Scenario
from ...scheduling.agent.policy import Policy, resolve
from ...scheduling.registry import METHODS, option_names


def scenario_and_method(
    source: Source | Result,
    method: str | Policy | None,
    output: str | os.PathLike[str] | None,
    allow_code: bool,
) -> tuple[Scenario, str | Policy | None]:
    """A result keeps its method, unless another is asked for."""
    if isinstance(source, str | os.PathLike) and is_result_name(source):
        source = open_result(source)
    if isinstance(source, Result):
        if output is not None and source.path is not None:
            check_output(output, [source.path])
        scenario, method = source.scenario, method or method_of(source, allow_code)
    else:
        scenario = load_scenario(source)
    if output is not None and isinstance(method, str) and method in METHODS:
        scenario = _naming(scenario, method)
    return scenario, method


def method_of(result: Result, allow_code: bool) -> str:
    """A file may come from anyone, so the code that it names is not run unasked."""
    if result.method not in METHODS and not allow_code:
        raise InputError(
            f"{result.path or result.scenario.source}: it was run with the Python policy "
            f"{result.method}. Name that, or another, with --method (method=)."
        )
    return result.method


def _naming(scenario: Scenario, method: str) -> Scenario:
    """The scenario with this method as its own, so that the one in the file repeats the run."""
    agent = scenario.agent
    if method == agent.method:
        return scenario
    options = {name: table for name, table in agent.options.items() if name in METHODS}
    options.pop(method, None)
    if agent.method in METHODS:
        taken = option_names(agent.method)
        own = {key: value for key, value in agent.options.items() if key in taken}
        options |= {agent.method: own | options.get(agent.method, {})} if own else {}
    keys = {"method": method, "options": options | resolve(scenario, method).options}
    document = {**scenario.document, "agent": {**scenario.document.get("agent", {}), **keys}}
    return dataclasses.replace(scenario, agent=agent.model_copy(update=keys), document=document)
