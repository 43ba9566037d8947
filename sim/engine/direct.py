"""The direct engine: chronogrid's own simulators, stepped along their wires in a plain loop."""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

from ...scenarios.scenario import Scenario
from ..base import Signals, Simulator
from .interrupts import stopping_by
from .roster import Member, source_of


class Stage(NamedTuple):
    """A simulator in its place in the step."""

    simulator: Simulator
    slot: int  # of its outputs on the board
    inputs: list[tuple[str, int, str]]  # each input's name, and the slot and signal that feed it


class Stepper:
    """The started simulators, in an order in which each comes after those that it waits for.

    The board has every simulator's outputs of this step, then those of the step before, and last
    their reports.
    """

    def __init__(
        self,
        scenario: Scenario,
        members: Sequence[Member],
        recorder: Member,
        checkpoint: dict[str, Any] | None = None,
    ) -> None:
        self.simulators = {each.name: _start(scenario, each, checkpoint) for each in members}
        self._reports: Signals = {
            name: None for name, simulator in self.simulators.items() if simulator.reports
        }
        recorder.options["reporters"] = list(self._reports)
        self.simulators[recorder.name] = _start(scenario, recorder, checkpoint)
        self._count = len(self.simulators)
        outputs = [simulator.outputs for simulator in self.simulators.values()]
        self._board = [*outputs, *outputs, self._reports]
        self.stages = self._wired(scenario)

    def _wired(self, scenario: Scenario) -> list[Stage]:
        slots = {name: slot for slot, name in enumerate(self.simulators)}
        stages: dict[str, Stage] = {}
        order: TopologicalSorter[str] = TopologicalSorter()
        for name, simulator in self.simulators.items():
            stages[name] = stage = Stage(simulator, slots[name], [])
            order.add(name)
            for input_name, (asked, signal, delayed) in simulator.own_wires().items():
                source = source_of(scenario, asked, signal, name)
                if signal == "report" and source in self._reports:
                    stage.inputs.append((input_name, -1, source))
                elif source in slots and signal in self.simulators[source].outputs:
                    stage.inputs.append((input_name, slots[source] + delayed * self._count, signal))
                else:
                    continue
                if not delayed:
                    order.add(name, source)
        return [stages[name] for name in order.static_order()]

    def begin_step(self) -> None:
        self._board[self._count : -1] = self._board[: self._count]

    def inputs(self, stage: Stage) -> Signals:
        board = self._board
        return {
            name: value
            for name, slot, signal in stage.inputs
            if (value := board[slot][signal]) is not None
        }

    def advance(self, step: int, stages: Sequence[Stage]) -> None:
        """Take `step` with these stages: all of them, or the next few."""
        board, reports = self._board, self._reports
        for stage in stages:
            simulator = stage.simulator
            inputs = self.inputs(stage) if stage.inputs else {}
            board[stage.slot] = simulator.outputs = simulator.advance(step, inputs)
            if simulator.reports:
                reports[simulator.name] = simulator.report(step)


def run_direct(
    scenario: Scenario,
    members: Sequence[Member],
    recorder: Member,
    checkpoint: dict[str, Any] | None = None,
) -> None:
    """Run the steps from the checkpoint to the end."""
    stopped: list[bool] = []
    with stopping_by(lambda: stopped.append(True)):
        stepper = Stepper(scenario, members, recorder, checkpoint)
        for step in range(checkpoint["step"] if checkpoint else 0, scenario.steps):
            if stopped:
                break
            stepper.begin_step()
            stepper.advance(step, stepper.stages)


def _start(scenario: Scenario, member: Member, checkpoint: dict[str, Any] | None) -> Simulator:
    simulator = member.code() if isinstance(member.code, type) else member.code
    simulator.start(scenario, member.part_of(checkpoint), **member.options)
    return simulator
