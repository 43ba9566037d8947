"""What chronogrid's simulators share: the mosaik interface, reports and checkpoints.

A simulator sees its inputs and outputs as flat dictionaries of signals. A signal holds only what
JSON can carry (floats, lists, dictionaries), and a value that was sent is never changed afterwards,
so it makes no difference whether the receiver is in this process or in another.
"""

import copy
import os
from typing import Any, ClassVar, NamedTuple, SupportsIndex, TypeVar

import mosaik_api_v3

from ..errors import InputError
from ..scenarios.parcel import open_scenario
from ..scenarios.scenario import Scenario

Signals = dict[str, Any]
Part = TypeVar("Part")

# Fixed, so that a method which forgets its last plan here does so in every run, resumed or not.
CHECKPOINT_STEPS = 168


class Wire(NamedTuple):
    """Where an input comes from: a signal of this step or, if `delayed`, of the step before."""

    simulator: str
    signal: str
    delayed: bool = False


class Simulator(mosaik_api_v3.Simulator):
    """A time-based mosaik simulator that takes one step per step of a scenario.

    It has one entity, called `name`, whose attributes are its signals. If `items` names pieces of
    equipment, it has an entity for each, and the signal `main.power_kw` is the attribute
    `power_kw` of the entity `main`.
    """

    name: ClassVar[str]
    model: ClassVar[str]
    essential: ClassVar[tuple[str, ...]] = ()  # the outputs that a replacement must give
    has_processes: ClassVar[bool] = False  # SimPy's, which a copy must start again
    reports = True  # false if there is no state to keep and nothing to record

    scenario: Scenario
    resumable = True  # false if no checkpoint but the last is wanted

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {}, "extra_methods": ["describe"]})
        self.row: dict[str, float] = {}  # this step's values of further dispatch columns
        self.vectors: dict[str, list[float]] = {}  # this step's rows of the result's matrices
        self.totals: dict[str, Any] = {}  # figures for the summary; checkpoints keep them
        self._logged: list[tuple[str, dict[str, Any]]] = []
        self._report: dict[str, Any] = {}

    # What a simulator defines

    @classmethod
    def items(cls, scenario: Scenario) -> list[str]:
        """The names of the equipment that gets an entity each."""
        return []

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        """Each input and its source. An input whose source is not in the world never arrives."""
        return {}

    def prepare(self) -> Signals:
        """Set up from `self.scenario`; return every output, as it stands before step 0.

        Further keyword arguments of `World.start` arrive here.
        """
        raise NotImplementedError

    def advance(self, step: int, inputs: Signals) -> Signals:
        """Take a step and return every output. Inputs that have no value are left out."""
        raise NotImplementedError

    def state(self) -> Any:
        """What `restore` needs, beyond the outputs and `totals`, to go on after this step."""
        return None

    def restore(self, step: int, state: Any) -> None:
        """After `prepare`, get ready to take `step`. `outputs` and `totals` are already back."""

    def labels(self) -> dict[str, list[str]]:
        """The column labels of each matrix in `vectors`."""
        return {}

    def log(self, table: str, /, **fields: Any) -> None:
        """Add a row of numbers and text to one of the result's tables."""
        self._logged.append((table, fields))

    def require(self, part: Part | None, section: str) -> Part:
        """A part of the scenario without which this simulator cannot work."""
        if not part:
            raise InputError(
                f'{self.scenario.source}: there is no {section} for the simulator "{self.name}". '
                "Add one, or leave the simulator out."
            )
        return part

    def own_wires(self) -> dict[str, Wire]:
        """`wires`, for a simulator whose inputs also depend on its options."""
        return self.wires(self.scenario)

    # What both engines call

    def start(
        self, scenario: Scenario, checkpoint: dict[str, Any] | None = None, **options: Any
    ) -> None:
        """Get ready for the first step, or for the one after this simulator's `checkpoint`."""
        self.scenario = scenario
        self._last_step = scenario.steps - 1
        self._first_step = 0
        self.outputs = self.prepare(**options)
        if checkpoint is not None:
            self._first_step = checkpoint["step"]
            if self.reports:
                self.outputs = checkpoint["outputs"]
                self.totals.update(checkpoint["totals"])
            self.restore(self._first_step, checkpoint.get("state"))
        self._next_step = self._first_step

    def checkpoint_at(self, step: int) -> dict[str, Any]:
        """What `start` needs in order to go on with `step`, the one after that just taken."""
        kept = {"outputs": self.outputs, "totals": self.totals, "state": self.state()}
        return {"step": step, **copy.deepcopy(kept)}

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if not (self.has_processes and hasattr(self, "outputs")):
            return super().__reduce_ex__(protocol)
        checkpoint = self.checkpoint_at(self._next_step) if self._next_step else None
        kept = {name: getattr(self, name) for name in ("outputs", "resumable", "_first_step")}
        return _started, (type(self), self.scenario, checkpoint), kept

    def report(self, step: int) -> dict[str, Any]:
        """What the recorder is told of the step just taken, beyond the signals."""
        report: dict[str, Any] = {}
        if self.row:
            report["row"], self.row = self.row, {}
        if self.vectors:
            report["vectors"], self.vectors = self.vectors, {}
        if self._logged:
            report["logged"], self._logged = self._logged, []
        if step == self._first_step:
            report["labels"] = self.labels()
        if step == self._last_step or (self.resumable and (step + 1) % CHECKPOINT_STEPS == 0):
            report["checkpoint"] = self.checkpoint_at(step + 1)
        self._next_step = step + 1
        return report

    # mosaik's interface

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        scenario: Scenario | str | os.PathLike[str] | dict[str, Any] | None = None,
        checkpoint: dict[str, Any] | None = None,
        **options: Any,
    ) -> Any:
        if scenario is None:
            raise InputError(f'simulator "{sid}": give World.start a scenario=FILE or NAME.')
        scenario = open_scenario(scenario)
        self._ticks = _ticks_per_step(sid, scenario, time_resolution)
        self.start(scenario, checkpoint, **options)
        self._items = self.items(self.scenario)
        self._uncreated = list(self._items or [self.name])
        self._signal_of: dict[str, dict[str, str]] = {eid: {} for eid in self._uncreated}
        for signal in (*self.own_wires(), *self.outputs):
            eid, attr = self._port(signal)
            self._signal_of[eid][attr] = signal
        attrs = {attr for signals in self._signal_of.values() for attr in signals}
        self.meta["models"] = {
            self.model: {"public": True, "params": ["name"], "attrs": [*sorted(attrs), "report"]}
        }
        return self.meta

    def describe(self) -> dict[str, Any]:
        """What it takes to wire this simulator, wherever it runs. An extra method, to mosaik."""
        return {
            "model": self.model,
            "entities": list(self._signal_of),
            "reports": self.reports,
            "inputs": [[*self._port(name), *wire] for name, wire in self.own_wires().items()],
            "outputs": {name: [*self._port(name), value] for name, value in self.outputs.items()},
        }

    def _port(self, signal: str) -> tuple[str, str]:
        """The entity and the attribute that carry a signal."""
        if not self._items:
            return self.name, signal
        eid, _, attr = signal.rpartition(".")
        return eid, attr

    def create(self, num: int, model: str, name: str | None = None, **params: Any) -> Any:
        eids = self._uncreated[:num] if name is None else [name]
        if len(eids) != num or not set(eids) <= set(self._uncreated):
            wanted = f"{num} of {model}" if name is None else f'{model} "{name}"'
            left = ", ".join(f'"{eid}"' for eid in self._uncreated) or "none"
            raise InputError(f"cannot create {wanted}. Left in the scenario: {left}.")
        self._uncreated = [eid for eid in self._uncreated if eid not in eids]
        return [{"eid": eid, "type": model} for eid in eids]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        step = self._first_step + time // self._ticks
        if step > self._last_step:
            raise InputError(
                f'simulator "{self.name}": the scenario ends after {step} steps. '
                f"Run the world until {time} at most, or raise time.steps."
            )
        signals = {}
        for eid, attrs in inputs.items():
            signal_of = self._signal_of[eid]
            for attr, sources in attrs.items():
                if len(sources) == 1:
                    (value,) = sources.values()
                else:  # several sources add up, as is mosaik's custom
                    value = sum(part for part in sources.values() if part is not None)
                if value is not None:
                    signals[signal_of[attr]] = value
        self.outputs = self.advance(step, signals)
        if self.reports:
            self._report = self.report(step)
        return time + self._ticks

    def get_data(self, outputs: Any) -> Any:
        data = {}
        values = self.outputs
        for eid, attrs in outputs.items():
            signal_of = self._signal_of[eid]
            data[eid] = {
                attr: self._report if attr == "report" else values[signal_of[attr]]
                for attr in attrs
            }
        return data


def _started(kind: type[Simulator], scenario: Scenario, checkpoint: Any) -> Simulator:
    simulator = kind()
    simulator.start(scenario, checkpoint)
    return simulator


def _ticks_per_step(sid: str, scenario: Scenario, time_resolution: float) -> int:
    seconds = scenario.step_hours * 3600
    ticks = round(seconds / time_resolution)
    if ticks < 1 or abs(ticks * time_resolution - seconds) > 1e-6:
        raise InputError(
            f'simulator "{sid}": a step of {seconds:g} s is no multiple of the world\'s '
            f"time_resolution ({time_resolution:g} s). Change one of them."
        )
    return ticks
