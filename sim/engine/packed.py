"""A mosaik world of chronogrid's own simulators alone, with as few messages as will do.

mosaik's time goes on each step that a simulator takes, and on each connection. So a simulator sends
all its signals in one message and passes on those that it heard, one that nothing feeds back to
takes many steps at once, and the recorder, which only listens, stays outside the world.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

import mosaik_api_v3
from mosaik.async_scenario import AsyncWorld

from ..base import Signals
from .direct import advance
from .stages import REPORTS, Stage, first_board
from .starters import InProcess

Source = tuple[str, bool]  # a simulator, and whether it is read a step late

_BLOCK_STEPS = 48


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


class Packed(mosaik_api_v3.Simulator):
    """A stage as a mosaik simulator, whose own step covers `block` steps of the scenario.

    Its `message` has a first step and the outputs from there on, of itself and of each source.
    """

    def __init__(
        self, stage: Stage, stages: Sequence[Stage], steps: range, block: int, listener: Listener
    ) -> None:
        slots = {each.simulator.name: each.slot for each in stages}
        needed = {one for one in stage.sources if _route(one, stage.sources, stages)[0] == one}
        routes = {source: _route(source, needed, stages) for source in sorted(stage.sources)}
        self.connections = [source for source, (via, _) in routes.items() if via == source]
        self._feeds = [
            (_port(*via), _port(*part), _port(name, late), slots[name] + late * len(slots), late)
            for (name, late), (via, part) in routes.items()
        ]
        attrs = ["message", "pace", *(_port(*source) for source in self.connections)]
        model = {"public": True, "params": [], "attrs": attrs}
        super().__init__({"type": "time-based", "models": {"Stage": model}})
        self._stage, self._steps, self._block, self._listener = stage, steps, block, listener
        self._board = first_board(stages)
        self._seconds = stage.simulator.scenario.time.step_minutes * 60
        self.message = {
            each.simulator.name: (steps.start - 1, [each.simulator.outputs]) for each in stages
        }

    def create(self, num: int, model: str, **params: Any) -> Any:
        return [{"eid": "stage", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        stage, board, done = self._stage, self._board, time // self._seconds
        simulator, steps = stage.simulator, self._steps[done : done + self._block]
        taken: list[Signals] = []
        self.message = message = {simulator.name: (steps.start, taken)}
        for step in steps:
            for port, part, source, slot, delayed in self._feeds:
                (heard,) = inputs["stage"][port].values()
                first, sent = message[source] = heard[part]
                board[slot] = sent[step - delayed - first]
            simulator.outputs = simulator.advance(step, stage.inputs(board))
            taken.append(simulator.outputs)
            self._listener.hear(stage, step)
        return time + self._block * self._seconds

    def get_data(self, outputs: Any) -> Any:
        return {"stage": {"message": self.message}}


async def add_packed(world: AsyncWorld, stages: Sequence[Stage], steps: range) -> None:
    """Start and connect the stages, for a run without lazy stepping."""
    by_name = {stage.simulator.name: stage for stage in stages}
    listener = Listener(by_name.pop("recorder"), stages, steps)
    ahead: set[str] = set()
    packed, entities = {}, {}
    for name, stage in by_name.items():
        if all(source in ahead and not delayed for source, delayed in stage.sources):
            ahead.add(name)
        packed[name] = Packed(stage, stages, steps, _BLOCK_STEPS if name in ahead else 1, listener)
        factory = await world.start(InProcess(name, packed[name], watched=False), name)
        entities[name] = await factory.models["Stage"]()

    def connect(source: str, reader: str, port: str, delayed: bool) -> None:
        late: Any = {"time_shifted": 1, "initial_data": packed[source].message} if delayed else {}
        world.connect_one(entities[source], entities[reader], "message", port, **late)

    for name, stage in by_name.items():
        for source, delayed in packed[name].connections:
            connect(source, name, _port(source, delayed), delayed)
        if not stage.sources:  # or it would run to the end, and its messages fill the memory
            connect("bus", name, "pace", True)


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
