"""Which simulators a scenario gets: chronogrid's own, and those that it names."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from ...errors import InputError
from ...scenarios.scenario import Scenario
from ...scenarios.schema.root import STORAGES
from ...scenarios.schema.simulators import SimulatorSection
from ...scenarios.user_code import load_code
from ..base import Simulator

_STORAGES = {kind: f"storage:{kind.title()}Sim" for kind in STORAGES}
_STORAGES |= {"battery": "battery:BatterySim", "flexible_load": "flexible_load:FlexibleLoadSim"}
_CLASSES = {
    "weather": "weather:WeatherSim",
    "load": "load:LoadSim",
    "wind": "plants:WindSim",
    "pv": "plants:PvSim",
    "grid": "grid:GridSim",
    "forecast": "forecast:ForecastSim",
    "agent": "agent:AgentSim",
    "bus": "bus:BusSim",
    "network": "network:NetworkSim",
    **_STORAGES,
    "fleet": "fleet:FleetSim",
    "tariff": "tariff:TariffSim",
    "utility": "utility:UtilitySim",
}


@dataclass
class Member:
    """A simulator to start. `name` is what the others' wires call it."""

    name: str
    code: Any = None  # a class or an instance, where `section` does not say how to start it
    section: SimulatorSection | None = None
    options: dict[str, Any] = field(default_factory=dict)
    replaced_items: set[str] = field(default_factory=set)  # equipment that another stands in for

    @property
    def foreign(self) -> bool:
        """True if it is not built on our base class, so that only its links wire it."""
        return self.section is not None and self.section.model is not None

    def part_of(self, checkpoint: dict[str, Any] | None) -> dict[str, Any] | None:
        """What a run's checkpoint holds for this member."""
        if checkpoint is None:
            return None
        return checkpoint["simulators"].get(self.name) or {"step": checkpoint["step"]}


def own_class(name: str) -> type[Simulator]:
    module, _, class_name = _CLASSES[name].partition(":")
    return getattr(import_module(f"..{module}", __package__), class_name)


def simulator_class(spec: str, folder: Path) -> Any:
    """The class that `spec` names: one of ours, `module:Class` or `file.py:Class`."""
    if spec in _CLASSES:
        return own_class(spec)
    where = spec.rpartition(":")[0]
    if not where:
        raise InputError(f'"{spec}" is neither module:Class nor one of {", ".join(_CLASSES)}.')
    if where.lower().endswith(".py"):
        if not (folder / where).is_file():
            raise InputError(f"there is no file {folder / where}. Check the path.")
        return load_code(spec, folder)
    try:
        return pkgutil.resolve_name(spec)
    except Exception as error:
        raise InputError(
            f"{type(error).__name__}: {error}. Install the package, or check the spelling."
        ) from None


def own_names(scenario: Scenario) -> list[str]:
    """Those of our simulators that the scenario has something for, but the recorder."""
    kinds = {plant.kind for plant in scenario.plants}
    needed = {
        "weather": any(plant.model for plant in scenario.plants),
        "wind": "wind" in kinds,
        "pv": "pv" in kinds,
        "grid": scenario.grid is not None and not scenario.grid.reliability.perfect,
        "network": scenario.network is not None,
        **dict.fromkeys(_STORAGES, False),
        **{storage.kind: True for storage in scenario.storages},
        "fleet": bool(scenario.units),
        "tariff": scenario.grid is not None,
        "utility": scenario.bidding is not None,
    }
    return [name for name in _CLASSES if needed.get(name, True)]


def source_of(scenario: Scenario, simulator: str, signal: str, reader: str) -> str:
    """The simulator that answers a wire. A network has the last word on what the bus settled."""
    behind_network = scenario.network is not None and reader != "network" and signal != "report"
    return "network" if simulator == "bus" and behind_network else simulator


def roster(scenario: Scenario, objects: Mapping[str, Any] | None = None) -> list[Member]:
    """The members of a scenario's world. `objects` has the classes given through the API."""
    names = own_names(scenario)
    members = {name: Member(name, own_class(name)) for name in names}
    taken = {*_CLASSES, "recorder", "column"}
    replaced: list[str] = []
    for section in scenario.simulators:
        if section.name in taken and section.name != section.replaces:
            refuse(scenario, section, "has the name of another simulator. Rename it.")
        taken.add(section.name)
        member = Member(section.name, (objects or {}).get(section.name), section)
        if section.replaces is not None:
            _check_replacement(scenario, section, names, replaced)
            replaced.append(section.replaces)
            name, _, item = section.replaces.partition(".")
            items = set(own_class(name).items(scenario))
            if item:
                members[name].replaced_items.add(item)
            if not item or members[name].replaced_items == items:
                del members[name]
            if not member.foreign:
                member.name = name
                member.code = member.code if section.code else own_class(name)
        members[member.name] = member
    return list(members.values())


def refuse(scenario: Scenario, section: SimulatorSection, message: str) -> NoReturn:
    raise InputError(f'{scenario.source}: simulator "{section.name}" {message}')


def _check_replacement(
    scenario: Scenario, section: SimulatorSection, names: list[str], replaced: list[str]
) -> None:
    target = str(section.replaces)
    name, _, item = target.partition(".")
    choices = [
        *names,
        *(f"{one}.{each}" for one in names for each in own_class(one).items(scenario)),
    ]
    if target not in choices:
        refuse(
            scenario,
            section,
            f'replaces "{target}", which this scenario lacks. Choose from {", ".join(choices)}.',
        )
    if target in replaced or name in replaced or (not item and f"{name}." in _stems(replaced)):
        refuse(scenario, section, f'replaces "{target}", as another does. Remove one of them.')
    if section.model is None:
        if item:
            refuse(scenario, section, f'has no model, so it can only replace all of "{name}".')
        return
    ours = own_class(name)
    if not ours.essential and name not in ("weather", "agent"):
        refuse(
            scenario,
            section,
            f'cannot replace "{name}" through links. Subclass {ours.__name__} and leave model out.',
        )
    stems = [f"{name}.{each}" for each in ours.items(scenario) if item in ("", each)] or [name]
    given = {link.signal for other in scenario.simulators for link in other.output if not link.add}
    needed = [f"{stem}.{attr}" for stem in stems for attr in ours.essential]
    if lacking := [signal for signal in needed if signal not in given]:
        refuse(
            scenario,
            section,
            f'replaces "{target}" but does not give {", ".join(lacking)}. Add an output for each.',
        )


def _stems(targets: list[str]) -> set[str]:
    return {target[: target.find(".") + 1] for target in targets}
