"""chronogrid's own simulators, started in this process, with their wires resolved.

Signals pass over a *board*: a list of every simulator's outputs in this step, then those of the
step before, and last a dictionary of their reports.
"""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

from ...scenarios.scenario import Scenario
from ..base import Signals, Simulator
from .roster import Member, source_of

Board = list[Signals]
REPORTS = -1  # their slot on the board


class Stage(NamedTuple):
    """A simulator in its place in the step."""

    simulator: Simulator
    slot: int  # of its outputs on the board
    wires: list[tuple[str, int, str]]  # each input's name, and the slot and signal that feed it
    sources: set[tuple[str, bool]]  # whom it reads, and whether a step late

    def inputs(self, board: Board) -> Signals:
        inputs = {}
        for name, slot, signal in self.wires:
            if (value := board[slot][signal]) is not None:
                inputs[name] = value
        return inputs


def start_stages(
    scenario: Scenario,
    members: Sequence[Member],
    recorder: Member,
    checkpoint: dict[str, Any] | None = None,
) -> list[Stage]:
    """The stages in an order in which each comes after those that it waits for."""
    simulators = {each.name: _start(scenario, each, checkpoint) for each in members}
    reporters = [name for name, simulator in simulators.items() if simulator.reports]
    recorder.options["reporters"] = reporters
    simulators[recorder.name] = _start(scenario, recorder, checkpoint)
    for simulator in simulators.values():
        simulator.resumable = simulators[recorder.name].resumable

    slots = {name: slot for slot, name in enumerate(simulators)}
    stages = {name: Stage(simulators[name], slot, [], set()) for name, slot in slots.items()}
    order: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(stages, ()))
    for name, stage in stages.items():
        for input_name, (asked, signal, delayed) in stage.simulator.own_wires().items():
            source = source_of(scenario, asked, signal, name)
            if signal == "report" and source in reporters:
                stage.wires.append((input_name, REPORTS, source))
            elif source in slots and signal in simulators[source].outputs:
                stage.wires.append((input_name, slots[source] + delayed * len(slots), signal))
            else:
                continue
            stage.sources.add((source, delayed))
            if not delayed:
                order.add(name, source)
    return [stages[name] for name in order.static_order()]


def first_board(stages: Sequence[Stage]) -> Board:
    """The board before the first step."""
    outputs = [stage.simulator.outputs for stage in sorted(stages, key=lambda stage: stage.slot)]
    return [*outputs, *outputs, {}]


def _start(scenario: Scenario, member: Member, checkpoint: dict[str, Any] | None) -> Simulator:
    simulator = member.code() if isinstance(member.code, type) else member.code
    simulator.start(scenario, member.part_of(checkpoint), **member.options)
    return simulator
