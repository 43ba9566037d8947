"""The direct engine: chronogrid's own simulators, stepped along their wires in a plain loop."""

from collections.abc import Sequence
from typing import Any

from ...scenarios.scenario import Scenario
from .interrupts import stopping_by
from .roster import Member
from .stages import REPORTS, Board, Stage, first_board, start_stages


def run_direct(
    scenario: Scenario,
    members: Sequence[Member],
    recorder: Member,
    checkpoint: dict[str, Any] | None = None,
) -> None:
    """Run the steps from the checkpoint to the end."""
    stopped: list[bool] = []
    with stopping_by(lambda: stopped.append(True)):
        stages = start_stages(scenario, members, recorder, checkpoint)
        board = first_board(stages)
        for step in range(checkpoint["step"] if checkpoint else 0, scenario.steps):
            if stopped:
                break
            advance(stages, board, step)
            end_step(board)


def advance(stages: Sequence[Stage], board: Board, step: int) -> None:
    """Take `step` with these stages: all of them, or the next few."""
    reports = board[REPORTS]
    for stage in stages:
        simulator, slot, wires, _ = stage
        inputs = stage.inputs(board) if wires else {}
        board[slot] = simulator.outputs = simulator.advance(step, inputs)
        if simulator.reports:
            reports[simulator.name] = simulator.report(step)


def end_step(board: Board) -> None:
    """This step's outputs become those of the step before."""
    count = len(board) // 2
    board[count:REPORTS] = board[:count]
