"""One step's linear model of the network, and how it is tested and renewed by the AC power flow.

A tangent is a row over the buses' feed. The losses have one, at the latest point. A limit keeps the
tangents of earlier points too, as in Kelley's cutting planes, but drops any that lies above the
true excess: a rising voltage is concave in the feed, so there only the latest holds.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ....components.network.layout import Feed, Floats, Flow, Network, Phasors
from ....components.network.limits import excess_pu, limit_at
from ....components.network.power_flow import Circuit
from ...problem import Records
from .controls import Controls, Point
from .curvature import Curvature, curvature_of

TOLERANCE_PU = 2e-5  # of a limit's excess
# A limit gets a tangent from this close on; from further where the load is unsure.
NEAR_PU, NEAR_IF_UNSURE_PU = 0.005, 0.015
_MOST_NEW = 5  # tangents of each kind of limit, at one point
_MOST_CUTS = 24
_TRUSTED_SWITCHES = 2  # of a step's taps or grid-forming bus; then it keeps the limits of each
_NO_EFFECT_PU = 1e-7  # of all the scenario's power


class Tangents(NamedTuple):
    """The rows: the losses, the curvature's squares, and last the cuts, which are of limits.

    A row's value is `offsets + weights · powers`, in kW. For a cut that is its excess over `sizes`.
    """

    gradients: Phasors  # [row, bus]
    weights: Floats  # [row, control]
    offsets: Floats
    sizes: Floats  # pu per kW at the bus that bears on a cut most; 0 in the other rows
    flat_kw: Floats  # 0 but for the squares
    names: Records  # each different, and kept for as long as its row is
    limits: Records  # [cut]
    stages: Records  # [cut]: under which taps and grid-forming bus it was made
    curvature: Curvature
    taken_kw: float  # by the network, at the point

    @property
    def cuts(self) -> slice:
        return slice(len(self.offsets) - len(self.limits), None)


class Survey:
    """What all steps share. `tolerance` is that on a step's losses, as a share of `scale_kw`."""

    def __init__(self, controls: Controls, tolerance: float) -> None:
        self.controls, self.network = controls, controls.network
        self.tolerance_kw = tolerance * controls.scale_kw
        self.tolerance_cost = self.tolerance_kw * controls.price * controls.scenario.step_hours / 4
        self.curvature = functools.cache(
            functools.partial(curvature_of, controls, self.tolerance_kw)
        )
        self.near_pu = NEAR_PU
        self.diverged = 0  # power flows
        self._neighbours = _neighbours(self.network)
        levels = self.network.tap_controllers
        stepping = (one for level in levels for one in level if not one.continuous)
        self.stepping = sorted({rule.changer for one in stepping for rule in one.rules})
        count, none, zero = len(controls.ranges), np.zeros(0, int), np.zeros(1)
        self.blank = Tangents(  # of a step in which nothing forms a grid
            gradients=np.zeros((1, len(self.network.bus_names)), complex),
            weights=np.zeros((1, count)),
            offsets=zero,
            sizes=zero,
            flat_kw=zero,
            names=np.zeros(1, int),
            limits=none,
            stages=none,
            curvature=self.curvature(None),
            taken_kw=0.0,
        )

    def near(self, excess: Floats, within_pu: float) -> list[int]:
        """The limits worth a tangent: of voltages, only those that are worse than all around."""
        near, buses = excess > -within_pu, len(self.network.bus_names)
        if not near.any():
            return []
        ones, others = self._neighbours
        ranked = excess + 1e-13 * np.arange(len(excess))  # buses behind a switch are equal
        near[ones[ranked[ones] < ranked[others]]] = False
        found = near.nonzero()[0]
        kinds: list[list[int]] = [[], [], []]
        for limit in found[np.argsort(-excess[found])].tolist():
            kinds[min(limit // buses, 2)].append(limit)
        return [limit for kind in kinds for limit in kind[:_MOST_NEW]]


def _neighbours(network: Network) -> Records:
    """[2, pair]: the voltage limits of buses that a line or a switch joins, both ways round."""
    lines = [one.buses for one in network.branches if one.closed and one.table == "line"]
    pairs = np.array([*lines, *network.ties], int).reshape(-1, 2)
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    return np.vstack([pairs, pairs + len(network.bus_names)]).T


class Step:
    """`visit` the point of a plan, find its `error`, and `renew` the tangents there if need be."""

    tangents: Tangents
    point: Point
    flow: Flow | None  # None without a circuit

    def __init__(self, survey: Survey, step: int, point: Point, before_kwh: Floats) -> None:
        self._survey, self.given = survey, survey.controls.placement.given_at(step)
        self.before_kwh = before_kwh  # in the batteries, as last planned
        self.sheds = False  # whether the plan may shed load at single buses
        self.damping = 0.0  # a price on moves, as a multiple of what they add to the losses
        self.wastes = False  # whether power has been worth less than nothing, so that losses pay
        self.error = self.missed_kw = 0.0  # the latter: of the losses, by the last plan
        self._stuck: list[int] = []  # limits that nothing bears on
        self._stages: dict[object, int] = {}
        self._stage = self._switches = self._named = 0
        self._circuit: Circuit | None = None  # of the tangents
        self._facing: Circuit | None = None  # and of `_directions`
        self.tangents = survey.blank
        self.visit(point)
        self.renew()

    def visit(self, point: Point) -> None:
        self.point, self.flow, given = point, None, self.given
        if (circuit := point.circuit) is None:
            return
        if circuit is not self._facing or self._survey.controls.inverters:
            self._directions = self._survey.controls.directions(given, circuit, point.powers)
            self._facing = circuit
        fed_kva = self._directions @ point.powers
        if point.shed_kw is not None:
            fed_kva += point.shed_kw * given.shed_kva_per_kw
        if given.own_kva is not None:
            fed_kva += given.own_kva
        self.flow = circuit.solve(Feed(fed_kva, given.gen_kw), point.taps)
        self._survey.diverged += self.flow.diverged

    @property
    def cut_off_kw(self) -> float:
        """The load that no source reaches."""
        if (circuit := self.point.circuit) is None or circuit.whole:
            return 0.0
        share = self.given.load_kva_per_kw.real[~circuit.live].sum()
        return float(max(share, 0.0) * self.point.powers[self._survey.controls.load])

    def own_kw(self, flow: Flow) -> float:
        """What the net's own elements give."""
        own_kva, circuit = self.given.own_kva, self.point.circuit
        assert circuit is not None
        return flow.own_kw + (0.0 if own_kva is None else float(own_kva.real @ circuit.live))

    def _taken_kw(self, flow: Flow) -> float:
        """What the network adds to a problem's load, which is already less its own power."""
        lacking_kw = self.given.own_kw - self.own_kw(flow)
        return flow.loss_kw + flow.load_change_kw + lacking_kw - self.cut_off_kw

    def _excess(self, flow: Flow) -> Floats:
        excess = excess_pu(self._survey.network, flow.voltage_pu, flow.loading_percent)
        if self._stuck:
            excess[self._stuck] = -1.0
        return excess

    def _stage_of(self, flow: Flow) -> int:
        key = self.point.circuit, *(flow.taps[changer] for changer in self._survey.stepping)
        return self._stages.setdefault(key, len(self._stages))

    def _foreseen_pu(self, tangents: Tangents) -> Floats:
        """[cut]: the excess at the point, by each."""
        cuts, point = tangents.cuts, self.point
        values_kw = tangents.offsets[cuts] + tangents.weights[cuts] @ point.powers
        if point.shed_kw is not None:
            shed_kva = point.shed_kw * self.given.shed_kva_per_kw
            values_kw += (tangents.gradients[cuts] @ shed_kva).real
        return np.asarray(values_kw * tangents.sizes[cuts])

    def judge(self, taken_kw: float, margin_pu: float, prices: Floats) -> None:
        """Set `error`, in tolerances, for a plan with this loss, margin and prices of the rows.

        A cut that is too strict is wrong only as far as that costs more than the losses' tolerance.
        """
        survey, flow, tangents = self._survey, self.flow, self.tangents
        if flow is None or flow.diverged or self.point.circuit is not self._circuit:
            self.error = 0.0 if flow is None and self._circuit is None else math.inf
            self.missed_kw = 0.0
            return
        excess, self.missed_kw = self._excess(flow), self._taken_kw(flow) - taken_kw
        error, broken = abs(self.missed_kw) / survey.tolerance_kw, False
        if len(tangents.limits) or excess.max() > -margin_pu:
            modelled, foreseen = np.full(len(excess), -margin_pu), self._foreseen_pu(tangents)
            np.maximum.at(modelled, tangents.limits, foreseen)
            above_pu = (foreseen - excess[tangents.limits] - TOLERANCE_PU / 2).clip(min=0.0)
            if self._switches > _TRUSTED_SWITCHES:
                above_pu *= tangents.stages == self._stage_of(flow)
            wasted = prices[tangents.cuts] @ (above_pu / tangents.sizes[tangents.cuts])
            error = max(
                error, (excess - modelled).max() / TOLERANCE_PU, wasted / survey.tolerance_cost
            )
            broken = excess.max() > 0 and bool(((excess > 0) & (modelled <= 0)).any())
        self.error = max(error, 2.0 * broken)

    def renew(self) -> None:
        """Lay tangents at the point. If it diverged, only add cuts from a part of its feed."""
        survey, circuit, old, self.error = self._survey, self.point.circuit, self.tangents, 0.0
        if circuit is None or self.flow is None:
            self.tangents, self._circuit = survey.blank, None
            return
        flow = circuit.solvable_part(self.flow)
        if flow is None or circuit.matrices is None:
            return
        stage, excess = self._stage_of(flow), self._excess(flow)
        self._switches += stage != self._stage
        self._stage = stage
        kept, wanted = self._sift(flow, excess)
        gradients = circuit.gradients(flow, [limit_at(survey.network, one) for one in wanted])
        sizes = np.abs(gradients[1:]).max(axis=1)
        if not (moving := sizes * survey.controls.scale_kw > _NO_EFFECT_PU).all():
            self._stuck += np.compress(~moving, wanted).tolist()
            wanted, sizes = np.compress(moving, wanted).tolist(), sizes[moving]
            gradients = gradients[np.append(True, moving)]
        curvature, taken_kw = survey.curvature(circuit), self._taken_kw(flow)
        smooth, zeros = 1 + len(curvature.flat_kw), np.zeros(len(curvature.flat_kw))
        gradients = np.concatenate(
            [gradients[:1], curvature.gradients, gradients[1:] / sizes[:, None]]
        )
        apart_kva = flow.feed.total_kva - self.flow.feed.total_kva
        apart_kva += self._directions @ self.point.powers
        if self.point.shed_kw is not None:
            apart_kva += self.point.shed_kw * self.given.shed_kva_per_kw
        offsets = np.concatenate([[taken_kw], zeros, excess[wanted] / sizes])
        offsets -= (gradients @ apart_kva).real
        if flow is not self.flow and circuit is self._circuit:  # the last good losses stay
            gradients[:smooth], offsets[:smooth] = old.gradients[:smooth], old.offsets[:smooth]
            taken_kw = old.taken_kw
        rows = old.cuts.start + kept
        gradients = np.concatenate([gradients, old.gradients[rows]])
        names = range(self._named - len(wanted), self._named)
        self._named, self._circuit = names.start, circuit
        self.tangents = Tangents(
            gradients=gradients,
            weights=(gradients @ self._directions).real,
            offsets=np.concatenate([offsets, old.offsets[rows]]),
            sizes=np.concatenate([[0.0], zeros, sizes, old.sizes[rows]]),
            flat_kw=np.concatenate([[0.0], curvature.flat_kw, np.zeros(len(gradients) - smooth)]),
            names=np.array([*range(smooth), *names, *old.names[rows].tolist()]),
            limits=np.array(wanted + old.limits[kept].tolist(), int),
            stages=np.array([stage] * len(wanted) + old.stages[kept].tolist(), int),
            curvature=curvature,
            taken_kw=taken_kw,
        )

    def _sift(self, flow: Flow, excess: Floats) -> tuple[Records, list[int]]:
        """The cuts that stay, and the limits that need another."""
        survey, old = self._survey, self.tangents
        if flow is not self.flow:
            return np.arange(len(old.limits))[:_MOST_CUTS], survey.near(excess, 0.5)
        if not len(old.limits):
            return old.limits, survey.near(excess, survey.near_pu)
        foreseen = self._foreseen_pu(old._replace(weights=(old.gradients @ self._directions).real))
        above, here = foreseen - excess[old.limits], old.stages == self._stage
        fits = above < TOLERANCE_PU / 2
        stays = np.where(here, fits, self._switches > _TRUSTED_SWITCHES)
        exact = here & fits & (above > -TOLERANCE_PU / 4)
        exact &= (foreseen > 0) | (excess[old.limits] <= 0)
        wanted = dict.fromkeys(
            survey.near(excess, survey.near_pu) + old.limits[here & ~fits].tolist()
        )
        for limit in old.limits[exact].tolist():
            wanted.pop(limit, None)
        kept = stays.nonzero()[0]
        if len(kept) > _MOST_CUTS:
            kept = kept[np.argsort(-foreseen[kept])[:_MOST_CUTS]]
        return kept, list(wanted)
