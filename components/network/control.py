"""Control within a step: plan moves, settle them, and repeat until the network's limits hold."""

from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from ..bus.dispatch import Setpoints
from .layout import Floats, Flow
from .limits import excess_pu
from .moves import MARGIN_PU, Cut, Mover, Moves
from .step import Coupling, Order, Settled

_MOST_ROUNDS = 12
_SETTLED = 2e-3  # moves that change by less than this share of the load are final


class Controlled(NamedTuple):
    step: Settled
    extra_kvar: Floats  # [connection]
    shed_kw: Floats  # [bus]
    cuts: list[Cut]


class Control:
    def __init__(self, coupling: Coupling) -> None:
        self.coupling = coupling
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")

    def act(self, order: Order, asked: Settled) -> Controlled:
        """The step `asked`, changed as little as keeps the limits, or else comes nearest to it."""
        asked_kvar = (
            np.zeros(len(self.coupling.buses)) if order.extra_kvar is None else order.extra_kvar
        )
        shed_kw = np.zeros(len(asked.served_kw)) if order.shed_kw is None else order.shed_kw
        nothing = Controlled(asked, asked_kvar, shed_kw, [])
        if asked.holds or asked.circuit is None or asked.circuit.matrices is None:
            return nothing
        mover = Mover(self.coupling, asked, asked_kvar, self._highs)
        best = self._pursue(mover, order, order, nothing)
        if best.shed_kw.any() or not best.step.holds:
            switched = self._switch_units(mover, order, asked)
            if switched is not None:
                start = Controlled(self.coupling.settle(switched), 0 * asked_kvar, shed_kw, [])
                other = self._pursue(mover, switched, switched, start)
                best = min(best, other, key=self._badness)
        return best

    def _badness(self, outcome: Controlled) -> tuple[float, float]:
        network, flow = self.coupling.network, outcome.step.flow
        excess = np.inf if flow.diverged else 0.0
        if not flow.diverged and not outcome.step.holds:
            excess = np.ceil(
                excess_pu(network, flow.voltage_pu, flow.loading_percent).clip(min=0).sum()
                / MARGIN_PU
            )
        return excess, outcome.step.dispatch.unserved_kw + outcome.step.dispatch.dumped_kw

    def _pursue(self, mover: Mover, first: Order, order: Order, best: Controlled) -> Controlled:
        now, last = best.step, None
        for tries in range(_MOST_ROUNDS):
            base = _solvable(now)
            moves = mover.plan(order, now, base, tries=tries) if base else None
            if base is None or moves is None:
                break
            order = self._order(first, mover, now, moves)
            failed_starts = now.dispatch.failed_starts
            now = self.coupling.settle(order)
            now.dispatch.failed_starts = sorted({*failed_starts, *now.dispatch.failed_starts})
            outcome = Controlled(now, moves.extra_kvar, moves.shed_kw, moves.cuts)
            # Later rounds know the network better, so among those that hold the last is best.
            if now.holds or self._badness(outcome) < self._badness(best):
                best = outcome
            active_kw = np.append(moves.power_kw - mover.asked_kw, moves.shed_kw)
            change_kw = np.abs(active_kw - (0 if last is None else last)).max(initial=0)
            if now.holds and change_kw <= _SETTLED * mover.scale_kw:
                break
            if last is not None and now.flow.feed.same_as(base.feed):
                break
            last = active_kw
        return best

    def _order(self, first: Order, mover: Mover, now: Settled, moves: Moves) -> Order:
        """Set-points for the moves, and limits that keep the bus from undoing them."""
        coupling, room = self.coupling, replace(first.room, loss_kw=now.room.loss_kw)
        wishes: dict[str, Any] = {}
        for kind, part in (
            ("plant", coupling.plants),
            ("unit", coupling.units),
            ("battery", coupling.batteries),
        ):
            low_kw, high_kw = getattr(room, f"{kind}_min_kw"), getattr(room, f"{kind}_max_kw")
            power_kw = np.clip(moves.power_kw[part], low_kw, high_kw)
            change_kw = moves.power_kw[part] - mover.asked_kw[part]
            setattr(room, f"{kind}_min_kw", np.where(change_kw > 0, power_kw, low_kw).tolist())
            setattr(room, f"{kind}_max_kw", np.where(change_kw < 0, power_kw, high_kw).tolist())
            wishes[f"{kind}_kw"] = power_kw.tolist()
        supplied_kw = (moves.power_kw - now.power_kw).sum() + moves.shed_kw.sum()
        supplied_kw -= now.room.unserved_min_kw - mover.asked.room.unserved_min_kw
        setpoints = Setpoints(
            unit_on=now.dispatch.unit_on,
            grid_kw=now.dispatch.grid_kw - float(supplied_kw),
            batteries_first=first.setpoints.batteries_first,
            **wishes,
        )
        # The moves count on the taps where they now are, so the controllers go on from there.
        taps = now.flow.taps
        return Order(room, setpoints, first.on_grid, moves.extra_kvar, moves.shed_kw, taps)

    def _switch_units(self, mover: Mover, order: Order, asked: Settled) -> Order | None:
        """The order with units started that would help, and stopped that are in the way."""
        base = _solvable(asked)
        moves = mover.plan(order, asked, base, switching=True) if base else None
        if moves is None:
            return None
        power_kw, tolerance_kw = moves.power_kw[self.coupling.units], self.coupling.bus.tolerance_kw
        was_on = np.array(asked.dispatch.unit_on, bool)
        least_kw = np.array(asked.room.unit_min_kw) - tolerance_kw
        on = np.where(was_on, power_kw >= least_kw, power_kw > tolerance_kw)
        if (on == was_on).all():
            return None
        room = replace(
            order.room,
            unit_may_run=np.where(was_on & ~on, 0, order.room.unit_may_run).tolist(),
            unit_may_rest=np.where(on & ~was_on, 0, order.room.unit_may_rest).tolist(),
        )
        setpoints = replace(order.setpoints, unit_on=on.astype(int).tolist())
        return order._replace(room=room, setpoints=setpoints, extra_kvar=None)


def _solvable(step: Settled) -> Flow | None:
    return step.circuit.solvable_part(step.flow) if step.circuit else None
