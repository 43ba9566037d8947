"""A mosaik world of chronogrid's own simulators alone, with as few messages as will do.

mosaik's time goes on each step that a simulator takes, times the number of simulators, and on each
connection. So a simulator sends all its signals in one message and passes on those that it heard,
those that nothing feeds back to take many steps at once and as one, and the recorder, which only
listens, stays outside the world.
"""

from collections import deque
from collections.abc import Collection, Sequence
from typing import Any

import mosaik_api_v3
from mosaik.async_scenario import AsyncWorld

from ..base import Signals
from .direct import advance
from .stages import REPORTS, Stage, first_board
from .starters import InProcess

Source = tuple[str, bool]  # a simulator, and whether it is read a step late

_BLOCK_STEPS = 48
_AHEAD = "ahead"


class Listener:
    """Hands a step to the recorder once every simulator that it reads has taken it."""

    def __init__(self, recorder: Stage, stages: Sequence[Stage], steps: range) -> None:
        self._recorder, self._board, self._steps = recorder, first_board(stages), iter(steps)
        self._waiting: dict[str, deque[tuple[int, Signals, Any]]] = {
            source: deque() for source, _ in recorder.sources
        }

    def hear(self, stage: Stage, step: int) -> None:
        simulator, waiting, board = stage.simulator, self._waiting, self._board
        if simulator.name not in waiting:
            return
        waiting[simulator.name].append((stage.slot, simulator.outputs, simulator.report(step)))
        if all(waiting.values()):
            for source, heard in waiting.items():
                slot, board[slot], board[REPORTS][source] = heard.popleft()
            advance((self._recorder,), board, next(self._steps))


class _Sender(mosaik_api_v3.Simulator):
    """Its `message` has, by simulator, a first step and the outputs from there on."""

    def __init__(
        self, ports: Sequence[str], stages: Sequence[Stage], steps: range, listener: Listener
    ) -> None:
        model = {"public": True, "params": [], "attrs": ["message", *ports]}
        super().__init__({"type": "time-based", "models": {"Stage": model}})
        self._steps, self._listener, self._board = steps, listener, first_board(stages)
        self._seconds = stages[0].simulator.scenario.time.step_minutes * 60
        self.message = {
            each.simulator.name: (steps.start - 1, [each.simulator.outputs]) for each in stages
        }

    def create(self, num: int, model: str, **params: Any) -> Any:
        return [{"eid": "stage", "type": model}]

    def get_data(self, outputs: Any) -> Any:
        return {"stage": {"message": self.message}}


class Ahead(_Sender):
    """The stages that nothing feeds back to, such as the weather and the load."""

    def __init__(
        self, own: Sequence[Stage], stages: Sequence[Stage], steps: range, listener: Listener
    ) -> None:
        super().__init__(["pace"], stages, steps, listener)
        self._own = own

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        board, steps = self._board, self._steps[time // self._seconds :][:_BLOCK_STEPS]
        self.message = message = {
            stage.simulator.name: (steps.start - 1, [stage.simulator.outputs])
            for stage in self._own
        }
        for step in steps:
            for stage in self._own:
                simulator = stage.simulator
                board[stage.slot] = simulator.outputs = simulator.advance(step, stage.inputs(board))
                message[simulator.name][1].append(simulator.outputs)
                self._listener.hear(stage, step)
        return time + _BLOCK_STEPS * self._seconds


class Packed(_Sender):
    """A stage of the closed loop. It passes on what it heard from the others in that loop."""

    def __init__(
        self,
        stage: Stage,
        stages: Sequence[Stage],
        ahead: Collection[str],
        steps: range,
        listener: Listener,
    ) -> None:
        slots = {each.simulator.name: each.slot for each in stages}
        looped = {source for source in stage.sources if source[0] not in ahead}
        needed = {one for one in looped if _route(one, looped, stages)[0] == one}
        routes = {
            source: _route(source, needed, stages)
            if source in looped
            else ((_AHEAD, False), (source[0], False))
            for source in sorted(stage.sources)
        }
        self.connections = sorted({via for via, _ in routes.values()})
        self._feeds = [
            (_port(*via), _port(*part), _port(name, late), slots[name] + late * len(slots), late)
            for (name, late), (via, part) in routes.items()
        ]
        super().__init__([_port(*via) for via in self.connections], stages, steps, listener)
        self._stage = stage

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        stage, board, step = self._stage, self._board, self._steps[time // self._seconds]
        self.message = message = {}
        for port, part, source, slot, delayed in self._feeds:
            (heard,) = inputs["stage"][port].values()
            first, sent = message[source] = heard[part]
            board[slot] = sent[step - delayed - first]
        simulator = stage.simulator
        simulator.outputs = simulator.advance(step, stage.inputs(board))
        message[simulator.name] = step, [simulator.outputs]
        self._listener.hear(stage, step)
        return time + self._seconds


async def add_packed(world: AsyncWorld, stages: Sequence[Stage], steps: range) -> None:
    """Start and connect the stages, for a run without lazy stepping."""
    by_name = {stage.simulator.name: stage for stage in stages}
    listener = Listener(by_name.pop("recorder"), stages, steps)
    ahead: dict[str, Stage] = {}
    looped: dict[str, Packed] = {}
    for name, stage in by_name.items():
        if all(source in ahead and not delayed for source, delayed in stage.sources):
            ahead[name] = stage
    for name, stage in by_name.items():
        if name not in ahead:
            looped[name] = Packed(stage, stages, ahead, steps, listener)
    senders = {_AHEAD: Ahead(list(ahead.values()), stages, steps, listener), **looped}
    entities = {}
    for name, sender in senders.items():
        factory = await world.start(InProcess(name, sender, watched=False), name)
        entities[name] = await factory.models["Stage"]()

    def connect(source: str, reader: str, port: str, delayed: bool) -> None:
        late: Any = {"time_shifted": 1, "initial_data": senders[source].message} if delayed else {}
        world.connect_one(entities[source], entities[reader], "message", port, **late)

    for name, packed in looped.items():
        for source, delayed in packed.connections:
            connect(source, name, _port(source, delayed), delayed)
    connect("bus", _AHEAD, "pace", True)  # or it would run to the end, and fill the memory


def _route(source: Source, heard: set[Source], stages: Sequence[Stage]) -> tuple[Source, Source]:
    """Whose message brings `source`, if those `heard` can, and which part of it that is."""
    name, delayed = source
    for between in stages:
        for late in (False, True)[: 1 + delayed]:
            via, part = (between.simulator.name, late), (name, delayed and not late)
            if via in heard and part in between.sources:
                return via, part
    return source, (name, False)


def _port(source: str, delayed: bool) -> str:
    return f"{source} before" if delayed else source
