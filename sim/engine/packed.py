"""A mosaik world of chronogrid's own simulators alone, with as few messages as will do.

mosaik's time goes on each step that a simulator takes, and on each connection. So a simulator sends
all its signals in one message, one that nothing feeds back to takes many steps at once, and the
recorder, which only listens, stays outside the world.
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

    Its `message` is the first of those steps, and the outputs of each.
    """

    def __init__(
        self, stage: Stage, stages: Sequence[Stage], steps: range, block: int, listener: Listener
    ) -> None:
        slots = {each.simulator.name: each.slot for each in stages}
        self._feeds = [
            (_port(source, delayed), slots[source] + delayed * len(slots), delayed)
            for source, delayed in stage.sources
        ]
        attrs = ["message", "pace", *(port for port, *_ in self._feeds)]
        model = {"public": True, "params": [], "attrs": attrs}
        super().__init__({"type": "time-based", "models": {"Stage": model}})
        self._stage, self._steps, self._block, self._listener = stage, steps, block, listener
        self._board = first_board(stages)
        self._seconds = stage.simulator.scenario.time.step_minutes * 60
        self.message = [steps.start - 1, [stage.simulator.outputs]]

    def create(self, num: int, model: str, **params: Any) -> Any:
        return [{"eid": "stage", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        stage, board, done = self._stage, self._board, time // self._seconds
        simulator, steps, taken = stage.simulator, self._steps[done : done + self._block], []
        for step in steps:
            for port, slot, delayed in self._feeds:
                ((first, sent),) = inputs["stage"][port].values()
                board[slot] = sent[step - delayed - first]
            simulator.outputs = simulator.advance(step, stage.inputs(board))
            taken.append(simulator.outputs)
            self._listener.hear(stage, step)
        self.message = [steps.start, taken]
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
        for source, delayed in sorted(stage.sources):
            connect(source, name, _port(source, delayed), delayed)
        if not stage.sources:  # or it would run to the end, and its messages fill the memory
            connect("bus", name, "pace", True)


def _port(source: str, delayed: bool) -> str:
    return f"{source} before" if delayed else source
