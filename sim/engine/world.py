"""The mosaik world of a run: its members are started, wired, stepped and stopped."""

import asyncio
import os
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mosaik.async_scenario import AsyncWorld
from mosaik.exceptions import ScenarioError, SimulationError

from ...errors import ChronogridWarning, InputError, RunError
from ...operating_system import split_command
from ...scenarios.build.context import locate
from ...scenarios.parcel import pack_scenario
from ...scenarios.scenario import Scenario
from ..agent import AgentSim
from ..coupled_agent import CoupledAgentSim
from ..forecast import ScoreSim
from .packed import add_packed
from .roster import Member, refuse, simulator_class
from .stages import start_stages
from .starters import ByCommand, ByConnection, InProcess, Pace
from .wiring import Wiring

_SERVE = ["%(python)s", "-m", "chronogrid.sim.serve"]
_INIT_SECONDS = 3600  # it may have to compile
_NOT_OURS = "is not built on chronogrid's Simulator. Give its model, and its input or output."


async def run_world(
    scenario: Scenario,
    members: list[Member],
    recorder: Member,
    checkpoint: dict[str, Any] | None = None,
) -> None:
    """Run the steps from the checkpoint to the end. The world's clock counts seconds."""
    world = AsyncWorld(
        mosaik_config={"start_timeout": _INIT_SECONDS},
        cache=False,
        skip_greetings=True,
        configure_logging=False,
    )
    before = asyncio.all_tasks()
    first, coupled = checkpoint["step"] if checkpoint else 0, bool(scenario.simulators)
    paces: dict[str, Pace] = {}
    try:
        if coupled:
            paces = await _add_by_signal(world, scenario, members, recorder, checkpoint)
        else:
            stages = start_stages(scenario, members, recorder, checkpoint)
            await add_packed(world, stages, range(first, scenario.steps))
        until = (scenario.steps - first) * scenario.time.step_minutes * 60
        await world.run(until, print_progress=False, lazy_stepping=coupled)
    except BaseException as error:
        # mosaik leaves the other simulators stepping when one fails.
        for task in asyncio.all_tasks() - before:
            if task.get_name().startswith("Runner"):
                task.cancel()
        with suppress(Exception):
            await world.shutdown()
        if isinstance(error, ScenarioError):
            raise InputError(_miswired(scenario, error)) from None
        if isinstance(error, SimulationError):
            raise RunError(str(error)) from error
        raise
    await world.shutdown()
    for member in members:
        if member.name in paces:
            _warn_of_an_early_end(scenario, member, paces[member.name])


async def _add_by_signal(
    world: AsyncWorld,
    scenario: Scenario,
    members: list[Member],
    recorder: Member,
    checkpoint: dict[str, Any] | None,
) -> dict[str, Pace]:
    """Start the members, with a connection for each signal, so that outsiders can take any."""
    wiring = Wiring(world, scenario)
    agents = [one for one in members if one.code is AgentSim and one.section is None]
    paces = {}
    for member in [one for one in members if one not in agents]:
        paces[member.name] = await _start(world, wiring, scenario, member, checkpoint)
    for member in agents:  # last, as it is told what the others offer and ask
        member = replace(member, code=CoupledAgentSim, options=member.options | wiring.for_agent())
        await _start(world, wiring, scenario, member, checkpoint)
    if _forecast_is_anothers(scenario):
        await _start(world, wiring, scenario, Member(ScoreSim.name, ScoreSim), checkpoint)
    recorder.options |= {"reporters": list(wiring.reporters), "columns": wiring.columns}
    await _start(world, wiring, scenario, recorder, checkpoint)
    wiring.connect()
    return paces


def _forecast_is_anothers(scenario: Scenario) -> bool:
    return any(
        (section.replaces == "forecast" and section.code)
        or any(link.signal == "forecast.forecast" for link in section.output)
        for section in scenario.simulators
    )


def _warn_of_an_early_end(scenario: Scenario, member: Member, pace: Pace) -> None:
    """mosaik holds a simulator's last value, as it does when mosaik-csv's file is too short."""
    left = (scenario.steps - 1) * scenario.time.step_minutes * 60 - pace.last
    section = member.section
    if section and any(link.signal for link in section.output) and left >= pace.longest > 0:
        warnings.warn(
            f'{scenario.source}: simulator "{section.name}" took its last step {left / 3600:g} h '
            "before the study's, and its values were held from there. Check that its data lasts.",
            ChronogridWarning,
            stacklevel=1,
        )


async def _start(
    world: AsyncWorld,
    wiring: Wiring,
    scenario: Scenario,
    member: Member,
    checkpoint: dict[str, Any] | None,
) -> Pace:
    section = member.section
    starter = _starter(scenario, member)
    params = {**(_with_paths(scenario, section.params) if section else {}), **member.options}
    if section is not None and section.model is not None:
        starter.step_seconds = scenario.time.step_minutes * 60
        factory = await world.start(starter, member.name, **params)
        if section.model not in factory.models:
            known = ", ".join(factory.models)
            refuse(scenario, section, f'has no model "{section.model}". It has: {known}.')
        arguments = _with_paths(scenario, section.entity)
        try:
            entity = await factory.models[section.model](**arguments)
        except TypeError as error:
            refuse(scenario, section, f"cannot create its entity: {error}")
        wiring.add_foreign(section, entity, starter.ports)
        return starter.pace

    params["scenario"] = scenario if isinstance(starter, InProcess) else pack_scenario(scenario)
    if checkpoint is not None:
        params["checkpoint"] = member.part_of(checkpoint)
    factory = await world.start(starter, member.name, **params)
    if section is not None and "describe" not in factory.meta.get("extra_methods", ()):
        refuse(scenario, section, _NOT_OURS)
    description = await factory.call.describe()
    model = factory.models[description["model"]]
    entities = {eid: await model(name=eid) for eid in description["entities"]}
    wiring.add_own(member, entities, description)
    return starter.pace


def _starter(scenario: Scenario, member: Member) -> InProcess | ByCommand | ByConnection:
    section, folder = member.section, scenario.inputs.folder
    if section is None:
        return InProcess(member.name, member.code, watched=False)
    if section.connect:
        return ByConnection(section.name, section.connect)
    if section.command:
        try:
            words = split_command(section.command) or [""]
        except ValueError as error:
            refuse(scenario, section, f"has a command that cannot be split into words: {error}.")
        return ByCommand(section.name, _located(words, folder or Path.cwd()), folder)
    if section.process:
        return ByCommand(section.name, [*_SERVE, section.python or member.name, "%(addr)s"], folder)
    code = member.code
    if code is None:
        try:
            code = simulator_class(str(section.python), folder or Path.cwd())
        except InputError as error:
            refuse(scenario, section, f"cannot be loaded: {error}")
    if not member.foreign and not hasattr(code, "describe"):
        refuse(scenario, section, _NOT_OURS)
    return InProcess(section.name, code, watched=True)


def _located(words: list[str], folder: Path) -> list[str]:
    """The words, with whole paths for the program's file and for files spelt as on Windows.

    Windows would look for the program in our working folder, not in the child's.
    """

    def located(word: str, is_program: bool) -> str:
        if "\\" not in word and not (is_program and "/" in word):
            return word
        path = locate(word, folder)
        return str(path.absolute()) if os.path.isfile(path) else word

    return [located(word, place == 0) for place, word in enumerate(words)]


def _with_paths(scenario: Scenario, arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments, with each `{ file = ... }` as the path of that file."""
    folder = scenario.inputs.folder or Path.cwd()
    return {
        name: str(locate(str(value["file"]), folder).absolute())
        if isinstance(value, dict) and value.keys() == {"file"}
        else value
        for name, value in arguments.items()
    }


def _miswired(scenario: Scenario, error: Exception) -> str:
    cure = " Set delayed = true on an input in the cycle." if "cycle" in str(error) else ""
    return f"{scenario.source}: the simulators cannot be wired. {error}{cure}"
