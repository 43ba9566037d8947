"""`simulate`: the co-simulation of a scenario, step by step."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ...analysis.result import Result
from ...analysis.storage.writer import ResultWriter
from ...errors import ChronogridError, InputError
from ...scenarios.scenario import Scenario
from ...scheduling.agent.policy import Policy, check_method, method_name, resolve
from ..recorder import Progress, RecorderSim, finish
from .direct import run_direct
from .roster import Member, refuse, roster
from .source import scenario_and_method

ENGINES = ("mosaik", "direct")


def simulate(
    scenario: Scenario | Result | str | os.PathLike[str],
    *,
    method: str | Policy | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    allow_code: bool = False,
    simulators: Sequence[Mapping[str, Any]] = (),
    progress: Progress | None = None,
    engine: str = "mosaik",
) -> Result:
    """Run a scenario in closed loop: plan on forecasts, then meet the truth, step by step.

    Parameters
    ----------
    scenario : Scenario, Result, str or path
        A scenario, its TOML file or a built-in's name; or a result or its file, to run again.
    method : str or callable, optional
        A name from `chronogrid list`, a policy as "file.py:Name", or a policy's function or class.
        Default: the result's, or the scenario's `agent.method`.
    output : str or path, optional
        The HDF5 file to write. Default: the result stays in memory.
    resume : bool, default False
        Whether to continue an interrupted run into the same `output`.
    allow_code : bool, default False
        Whether to run the Python code and the commands that the scenario names.
    simulators : list of dict, optional
        Further simulators, with the keys of `[[simulator]]`. `python` may also be a class or an
        instance.
    progress : callable, optional
        Called with the steps done and the steps in all.
    engine : {"mosaik", "direct"}, default "mosaik"
        What steps the simulators. Both give the same result; "direct" is quicker, and only "mosaik"
        can couple outside simulators.

    Returns
    -------
    Result
        The audited run.

    Raises
    ------
    RunError
        If the run fails. The steps done are in `<output>.partial`, and in the error's `result`.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> summary = chronogrid.simulate(day).summary
    >>> summary["plans"], summary["violations"]
    (24, [])
    """
    options = {"progress": progress}
    scenario, method = scenario_and_method(scenario, method, output, allow_code)
    return _simulate(scenario, method, allow_code, engine, options, simulators, output, resume)


def lean_run(
    scenario: Scenario, method: str | Policy | None, allow_code: bool, engine: str | None
) -> Result:
    """As `simulate`, but it records no more than the summary takes."""
    engine = choose_engine(scenario, engine)
    return _simulate(scenario, method, allow_code, engine, {"lean": True})


def _simulate(
    scenario: Scenario,
    method: str | Policy | None,
    allow_code: bool,
    engine: str,
    recording: dict[str, Any],
    simulators: Sequence[Mapping[str, Any]] = (),
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Result:
    for section in scenario.simulators:
        if section.code and not allow_code:
            message = "If you trust it, pass --allow-code (allow_code=True)."
            refuse(scenario, section, f"would run or connect to {section.code}. {message}")
    check_method(scenario, method)
    scenario, members = _members(scenario, simulators)
    run = run_direct if choose_engine(scenario, engine) == "direct" else _run_mosaik
    for member in members:
        if member.name == "agent":
            member.options |= _agent_options(scenario, member, method, allow_code)
            if member.section is None:  # a trained learner brings its own simulator
                own = getattr(member.options["method"].policy, "agent_simulator", None)
                member.code = own or member.code
                if not (own or scenario.simulators):
                    member.options["watched"] = False
        if resume and member.section is not None and member.foreign:
            message = "keeps no checkpoints, so the run cannot be resumed. Leave out --resume."
            refuse(scenario, member.section, message)

    name = method_name(scenario, method)
    with ResultWriter(scenario, output, kind="run", method=name, resume=resume) as writer:
        checkpoint = writer.state
        if writer.rows < scenario.steps:
            recorder = RecorderSim()
            try:
                last = Member(recorder.name, recorder, options={"writer": writer, **recording})
                run(scenario, members, last, checkpoint)
            except BaseException as error:
                with suppress(ChronogridError):  # the disk may be full
                    recorder.commit()
                if writer.rows:
                    error.result = writer.incomplete()  # type: ignore[attr-defined]
                raise
            checkpoint = recorder.checkpoint
        return finish(writer, checkpoint)


def choose_engine(scenario: Scenario, engine: str | None) -> str:
    """The engine asked for, if it can run the scenario. Without one, the quickest that can."""
    if engine is None:
        return "mosaik" if scenario.simulators else "direct"
    if engine not in ENGINES:
        raise InputError(f'engine is "{engine}". Choose from {", ".join(ENGINES)}.')
    if engine == "direct" and scenario.simulators:
        message = "needs mosaik: the direct engine steps only chronogrid's own. Use --engine mosaik"
        refuse(scenario, scenario.simulators[0], f'{message} (engine="mosaik").')
    return engine


def _run_mosaik(
    scenario: Scenario, members: list[Member], recorder: Member, checkpoint: dict[str, Any] | None
) -> None:
    from .event_loop import run_to_end
    from .world import run_world

    run_to_end(run_world(scenario, members, recorder, checkpoint))


def _members(
    scenario: Scenario, simulators: Sequence[Mapping[str, Any]]
) -> tuple[Scenario, list[Member]]:
    """The caller's simulators join the scenario's, so that the result says what ran."""
    if not simulators:
        return scenario, roster(scenario)
    tables, objects = list(scenario.document.get("simulator", ())), {}
    arguments: dict[str, dict[str, Any]] = {}
    for given in simulators:
        if not isinstance(given, Mapping):
            raise InputError(f"simulators holds {given!r}. Give a list of dictionaries.")
        table = dict(given)
        code = table.get("python")
        if isinstance(code, str) and code.rpartition(":")[0].endswith(".py"):
            table["python"] = os.path.abspath(code)  # the caller's path, not the scenario's
        elif code is not None and not isinstance(code, str):
            objects[str(table.get("name"))] = code
            kind = code if isinstance(code, type) else type(code)
            table["python"] = f"{kind.__module__}:{kind.__qualname__}"
            if table.get("process") and (kind is not code or kind.__module__ == "__main__"):
                raise InputError(
                    f'simulator "{table.get("name")}": another process cannot import it. '
                    'Put its class in a file, and give python as "file.py:Class".'
                )
        for key in ("params", "entity"):
            if isinstance(table.get(key), Mapping):
                arguments.setdefault(str(table.get("name")), {})[key] = dict(table[key])
                table[key] = {name: _storable(value) for name, value in table[key].items()}
        tables.append(table)
    scenario = scenario.with_settings({"simulator": tables})
    members = roster(scenario, objects)
    for member in members:
        if member.section is not None and member.section.name in arguments:
            member.section = member.section.model_copy(update=arguments[member.section.name])
    return scenario, members


def _storable(argument: Any) -> Any:
    """What the result keeps of an argument, which may be any object."""
    try:
        return json.loads(json.dumps(argument, allow_nan=False))
    except (TypeError, ValueError):
        return f"<{type(argument).__name__}>"


def _agent_options(
    scenario: Scenario, member: Member, method: str | Policy | None, allow_code: bool
) -> dict[str, Any]:
    section = member.section
    if section is None:
        return {"method": resolve(scenario, method, allow_code)}
    if member.foreign:
        return {}
    if callable(method) and (section.process or section.command or section.connect):
        raise InputError(
            f'simulator "{section.name}": a policy object cannot go to another process. '
            "Give the method as file.py:Name."
        )
    if isinstance(method, str) and method.rpartition(":")[0].endswith(".py"):
        method = os.path.abspath(method)
    # An agent of the user's own need not take these.
    options = {"method": method, "allow_code": allow_code and not section.code}
    return {name: value for name, value in options.items() if value}
