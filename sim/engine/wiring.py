"""The connections of a world: each input to the sources of the signal that it asks for."""

import difflib
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

from mosaik.async_scenario import AsyncWorld
from mosaik.exceptions import ScenarioError

from ...errors import RunError
from ...scenarios.scenario import Scenario
from ...scenarios.schema.simulators import InputLink, Link, OutputLink, SimulatorSection
from ..base import Wire
from .in_step import Over, Ports
from .roster import Member, own_class, own_names, refuse, source_of

Transform = Callable[[Any], Any]


class Source(NamedTuple):
    entity: Any
    attr: str
    initial: Any = None  # its value before the first step
    transform: Transform | None = None


class Wiring:
    """Collects the started members' outputs by signal, then connects their inputs."""

    def __init__(self, world: AsyncWorld, scenario: Scenario) -> None:
        self._world, self._scenario = world, scenario
        self._sources: dict[str, list[Source]] = {}
        self._ours: list[tuple[Member, dict[str, Any], dict[str, Any]]] = []
        self._foreign: list[tuple[SimulatorSection, Any]] = []
        self._ports: dict[str, Ports] = {}
        self.reporters: list[str] = []
        self.columns: list[str] = []

    def add_own(self, member: Member, entities: dict[str, Any], description: Any) -> None:
        """A simulator on our base class, from what its `describe` returned."""
        self._ours.append((member, entities, description))
        for signal, (eid, attr, initial) in description["outputs"].items():
            if eid not in member.replaced_items:
                self._sources[f"{member.name}.{signal}"] = [Source(entities[eid], attr, initial)]
        if description["reports"]:
            self.reporters.append(member.name)
            first = next(iter(entities.values()))
            self._sources[f"{member.name}.report"] = [Source(first, "report")]

    def add_foreign(self, section: SimulatorSection, entity: Any, ports: Ports) -> None:
        self._foreign.append((section, entity))
        self._ports[section.name] = ports
        self.columns += [link.column for link in section.output if link.column]

    def for_agent(self) -> dict[str, Any]:
        """What other simulators offer to a policy, and what they ask of the agent."""
        offered: dict[str, Wire] = {}
        asked: dict[str, list[str]] = {}  # with further names that a policy may use
        for member, _, description in self._ours:
            if member.section is not None and member.section.code:
                for signal in description["outputs"]:
                    offered[f"{member.name}.{signal}"] = Wire(member.name, signal, delayed=True)
                asked |= {one[3]: [] for one in description["inputs"] if one[2] == "agent"}
        for section, _ in self._foreign:
            for out in section.output:
                wire = Wire("output", _own_name(section, out), delayed=True)
                offered |= dict.fromkeys(filter(None, (wire.signal, out.column)), wire)
            for link in section.input:
                if link.signal.startswith("agent."):
                    asked.setdefault(link.signal[6:], []).append(_own_name(section, link))
        return {"offered": offered, "asked": asked}

    def connect(self) -> None:
        self._take_foreign_outputs()
        for member, entities, description in self._ours:
            for eid, attr, simulator, signal, delayed in description["inputs"]:
                name = self._settled(f"{simulator}.{signal}", member.name)
                for source in self._sources.get(name, ()):
                    self._join(source, entities[eid], attr, delayed)
        for section, entity in self._foreign:
            for link in section.input:
                self._feed(section, self._holder(section, entity, link), link)

    def _take_foreign_outputs(self) -> None:
        links = [(*both, link) for both in self._foreign for link in both[0].output]
        given: set[str] = set()
        for section, parent, link in sorted(links, key=lambda each: each[2].add):
            entity = self._holder(section, parent, link)
            if link.attr not in entity.model_mock.output_attrs:
                self._no_attr(section, link.attr, entity.model_mock.output_attrs)
            name = link.signal or f"column.{link.column}"
            source = Source(entity, link.attr, None, _inward(section, link))
            self._sources[f"output.{_own_name(section, link)}"] = [source]
            attrs = self._ports[section.name].outputs.setdefault(entity.eid, [])
            attrs += [link.attr] * (link.attr not in attrs)
            if link.add:
                self._sources[name] = [*self._find(section, name), source]
                continue
            if name in given:
                refuse(self._scenario, section, f'gives "{link.signal or link.column}" once more.')
            given.add(name)
            initial = self._initial(section, name) if link.signal else None
            self._sources[name] = [source._replace(initial=initial)]

    def _initial(self, section: SimulatorSection, name: str) -> Any:
        """The value that our own simulator would give the signal before the first step."""
        simulator, _, signal = name.partition(".")
        if name in self._sources or simulator not in own_names(self._scenario):
            return self._find(section, name)[0].initial
        ours = own_class(simulator)()
        ours.init(simulator, scenario=self._scenario)
        if signal not in ours.outputs:
            self._no_signal(section, name, [f"{simulator}.{each}" for each in ours.outputs])
        return ours.outputs[signal]

    def _holder(self, section: SimulatorSection, parent: Any, link: Link) -> Any:
        """The entity that has the link's attribute."""
        if link.child is None:
            return parent
        children = {child.eid: child for child in parent.children}
        if link.child not in children:
            near = ", ".join(difflib.get_close_matches(link.child, children, 5, 0.0)) or "none"
            refuse(self._scenario, section, f'has no child "{link.child}". Nearest: {near}.')
        return children[link.child]

    def _feed(self, section: SimulatorSection, entity: Any, link: InputLink) -> None:
        if link.attr not in entity.model_mock.input_attrs:
            self._no_attr(section, link.attr, entity.model_mock.input_attrs)
        outward = _outward(link)
        if link.carries_power(link.signal):
            self._ports[section.name].powers.add((entity.eid, link.attr))
        for source in self._find(section, self._settled(link.signal, section.name)):
            converted = source._replace(
                initial=outward(source.initial), transform=_then(source.transform, outward)
            )
            try:
                self._join(converted, entity, link.attr, link.delayed)
            except ScenarioError as error:
                refuse(self._scenario, section, f'cannot take "{link.signal}": {error}')

    def _settled(self, name: str, reader: str) -> str:
        simulator, dot, signal = name.partition(".")
        return source_of(self._scenario, simulator, signal, reader) + dot + signal

    def _join(self, source: Source, entity: Any, attr: str, delayed: bool) -> None:
        options: dict[str, Any] = {"transform": source.transform} if source.transform else {}
        if delayed:
            options |= {"time_shifted": 1, "initial_data": source.initial}
        self._world.connect_one(source.entity, entity, source.attr, attr, **options)

    def _find(self, section: SimulatorSection, name: str) -> list[Source]:
        if name not in self._sources:
            self._no_signal(section, name, [one for one in self._sources if one[:7] != "output."])
        return self._sources[name]

    def _no_signal(self, section: SimulatorSection, name: str, known: list[str]) -> None:
        near = difflib.get_close_matches(name, known, 5, 0.0)
        message = f'names the signal "{name}", which is not there. Nearest: {", ".join(near)}.'
        refuse(self._scenario, section, message)

    def _no_attr(self, section: SimulatorSection, attr: str, known: Any) -> None:
        listed = ", ".join(sorted(known)) if isinstance(known, frozenset | set) else str(known)
        refuse(self._scenario, section, f'has no attribute "{attr}" to link. It has: {listed}.')


def _own_name(section: SimulatorSection, link: Link) -> str:
    return ".".join(filter(None, (section.name, link.child, link.attr)))


def _inward(section: SimulatorSection, link: OutputLink) -> Transform:
    """From the simulator's unit to ours. A signal has to be a number that a run can go on with."""
    factor, offset = link.conversion(link.signal or link.column or "")
    may_be_endless = str(link.signal).endswith(("min_kw", "max_kw", "setpoint_kw", "ceiling_kw"))

    def usable(number: float) -> bool:
        return math.isfinite(number) or (may_be_endless and math.isinf(number))

    way = link.aggregate or (
        "mean" if link.carries_power(link.signal or link.column or "") else "last"
    )

    def convert(value: Any) -> Any:
        if isinstance(value, Over):
            value = getattr(value, way)
        if link.signal and isinstance(value, dict):
            return value
        if link.signal and isinstance(value, list):
            return [convert(each) for each in value]
        if link.column and value is None:
            return None
        number = value.item() if getattr(value, "shape", None) == () else value
        if not isinstance(number, Real) or (link.signal and not usable(float(number))):
            raise RunError(
                f'simulator "{section.name}" gave {value!r} for "{link.attr}": no number.'
            )
        return (float(number) * factor + offset) * link.scale

    return convert


def _outward(link: InputLink) -> Transform:
    factor, offset = link.conversion(link.signal)

    def convert(value: Any) -> Any:
        if isinstance(value, list):
            return [convert(each) for each in value]
        if isinstance(value, Real) and (factor, offset, link.scale) != (1, 0, 1):
            return (float(value) * link.scale - offset) / factor
        return value

    return convert


def _then(first: Transform | None, second: Transform) -> Transform:
    return second if first is None else lambda value: second(first(value))
