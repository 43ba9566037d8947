"""`[[simulator]]`: other mosaik simulators, beside chronogrid's or in the place of one."""

import re
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from .base import Name, Section, key

# Each unit's size and zero in ours, by the ending of our signals' names.
_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "_kw": {"W": (1e-3, 0), "kW": (1, 0), "MW": (1e3, 0), "GW": (1e6, 0)},
    "_kwh": {"J": (1 / 3.6e6, 0), "Wh": (1e-3, 0), "kWh": (1, 0), "MWh": (1e3, 0), "GWh": (1e6, 0)},
    "_m_s": {"m/s": (1, 0), "km/h": (1 / 3.6, 0), "kn": (1.852 / 3.6, 0), "mph": (0.44704, 0)},
    "_w_m2": {"W/m2": (1, 0), "kW/m2": (1e3, 0)},
    "_c": {"C": (1, 0), "K": (1, -273.15), "F": (5 / 9, -160 / 9)},
}
_UNIT_IN_NAME = re.compile(r".*\[(.+)\]")


class Link(Section):
    """What the links to and from a simulator share."""

    attr: str = key(..., "", "The simulator's own attribute, such as `P[MW]`.", min_length=1)
    child: str | None = key(None, "", "The id of the entity's child that has it, such as `Bus-3`.")
    unit: str | None = key(
        None, "", "The unit of `attr`. Default: what its name has in brackets, or else ours."
    )
    scale: float = key(1.0, "", "Multiplies the value on its way; -1 turns the sign round.")

    def carries_power(self, ours: str) -> bool:
        """Whether it is a flow of energy, and not a limit on one."""
        in_name = _UNIT_IN_NAME.fullmatch(self.attr)
        if ours.endswith(("min_kw", "max_kw", "peak_kw", "ceiling_kw", "floor_kw")):
            return False
        return ours.endswith(("_kw", "_w_m2")) or bool(in_name and in_name[1] in _UNITS["_kw"])

    def conversion(self, ours: str) -> tuple[float, float]:
        """Factor and offset that turn a value of `attr` into the unit of our quantity `ours`."""
        in_name = _UNIT_IN_NAME.fullmatch(self.attr)
        unit = self.unit or (in_name[1] if in_name else None)
        units = next((units for ending, units in _UNITS.items() if ours.endswith(ending)), None)
        if unit is None or (units is None and self.unit is None):
            return 1.0, 0.0
        if units is None:
            raise ValueError(f'"{ours}" has no unit to convert to. Use scale in place of unit.')
        if unit not in units:
            raise ValueError(
                f'"{unit}" does not convert to the unit of "{ours}". '
                f"Set unit to one of {', '.join(units)}, with scale if need be."
            )
        return units[unit]


class InputLink(Link):
    """One of our signals, sent to the simulator."""

    signal: str = key(
        ...,
        "",
        "Ours, with its simulator in front: `bus.main.power_kw`. "
        "`agent.NAME` may be any further set-point that a policy returns.",
    )
    delayed: bool = key(False, "", "Send the value of the step before, which breaks a cycle.")

    @model_validator(mode="after")
    def _converts(self) -> Self:
        self.conversion(self.signal)
        return self


class OutputLink(Link):
    """An attribute of the simulator, taken as one of our signals or recorded."""

    signal: str | None = key(None, "", "The signal whose place it takes: `load.power_kw`.")
    add: bool = key(False, "", "Add it to that signal, in place of replacing it.")
    column: Name | None = key(None, "", "A further column of the dispatch table, to record it in.")
    aggregate: Literal["mean", "last"] | None = key(
        None,
        "",
        "Which value stands for a step of the study, if the simulator's are finer. "
        "Default: the mean for a power, else the last.",
    )

    @model_validator(mode="after")
    def _goes_somewhere(self) -> Self:
        if (self.signal is None) == (self.column is None):
            raise ValueError("needs either signal or column. Give one of them.")
        if self.add and self.signal is None:
            raise ValueError("has add but no signal to add to. Give signal, or leave add out.")
        self.conversion(self.signal or self.column or "")
        return self


class SimulatorSection(Section):
    """Without `model` it must be built on chronogrid's base class, and wires itself."""

    name: Name = key(..., "", "What messages call it.")
    replaces: str | None = key(
        None, "", "One of our simulators (`load`), or one piece of its equipment (`battery.main`)."
    )
    python: str | None = key(None, "", "Its class: `module:Class` or `file.py:Class`.")
    command: str | None = key(
        None, "", "A command that starts it; `%(addr)s` is the world, `%(python)s` this Python."
    )
    connect: str | None = key(None, "", "`host:port`, where it is waiting already.")
    process: bool = key(False, "", "Run the class, or ours that it replaces, in another process.")
    params: dict[str, Any] = key(
        {}, "", 'Arguments of its `init`. `{ file = "x.csv" }` becomes that file\'s path.'
    )
    model: str | None = key(None, "", "The model of which one entity is created.")
    entity: dict[str, Any] = key({}, "", "Arguments for creating the entity.")
    input: list[InputLink] = Field([], max_length=1000)
    output: list[OutputLink] = Field([], max_length=1000)

    @property
    def code(self) -> str | None:
        """What it would run or reach, if anything but chronogrid itself."""
        return self.python or self.command or self.connect

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        ways = [way for way in ("python", "command", "connect") if getattr(self, way)]
        if len(ways) > 1:
            raise ValueError(f"has both {ways[0]} and {ways[1]}. Keep one of them.")
        if not ways and (self.model or not (self.replaces and self.process)):
            raise ValueError(
                "needs python, command or connect. To move one of chronogrid's simulators to "
                "another process, give only replaces and process = true."
            )
        if self.process and (self.command or self.connect):
            raise ValueError(f"has both process and {ways[0]}. Leave process out.")
        if self.python and not re.fullmatch(r".+:[\w.<>]+", self.python):
            raise ValueError('python must read "module:Class" or "file.py:Class". Add the class.')
        if self.connect and not re.fullmatch(r"[^:\s]+:\d{1,5}", self.connect):
            raise ValueError('connect must read "host:port". Give both.')
        if self.model is None and (self.input or self.output or self.entity):
            raise ValueError("has input, output or entity but no model. Name the model to create.")
        if self.model and not (self.input or self.output):
            raise ValueError("has a model that nothing is wired to. Add an input or an output.")
        return self
