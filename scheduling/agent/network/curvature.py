"""How the losses rise away from a point, beyond their tangent.

They are nearly a quadratic form of the controls, and the same one at every point. A pivoted
Cholesky factorisation makes that a sum of a few squares, and each square is cut into straight
pieces. So a linear program finds the plan of least loss in two or three rounds, where tangents of
the whole would take dozens.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....components.network.layout import Floats, Phasors
from ....components.network.power_flow import Circuit
from ...problem import Records
from .controls import Controls

_NUDGE = 1e-3  # of `Controls.scale_kw`
_SQUARE_TOLERANCE = 0.1  # of that on the losses
_MOST_SQUARES = 24
_MOST_PIECES = 4  # on each side of 0
_NEGLIGIBLE = 0.02  # a weight, where the largest is about 1


class Curvature(NamedTuple):
    """Square k is that of u = Re(gradients[k] · change of feed).

    Within `flat_kw` of 0 it counts as 0. Beyond that u takes up pieces, which each lose `slope`.
    """

    gradients: Phasors  # [square, bus]
    flat_kw: Floats
    square: Records  # [piece]
    sign: Floats
    width_kw: Floats
    slope: Floats


def curvature_of(controls: Controls, tolerance_kw: float, circuit: Circuit | None) -> Curvature:
    """From the slopes of the losses around the circuit's first flow, which no plan has a say in."""
    tolerance_kw *= _SQUARE_TOLERANCE
    gradients: list[Phasors] = []
    flats_kw, pieces = [], []
    if circuit is not None and circuit.matrices is not None and not circuit.first.diverged:
        given, ranges = controls.placement.given_at(0), controls.ranges
        directions = controls.directions(given, circuit, np.zeros(len(ranges)))
        bends = _bends(circuit, directions * (ranges > 0), _NUDGE * controls.scale_kw)
        for _ in range(min(_MOST_SQUARES, len(ranges))):
            hessian = (bends @ directions).real
            pivot = int((hessian.diagonal() * ranges**2).argmax())
            bend = hessian[pivot, pivot]
            if bend / 2 * ranges[pivot] ** 2 <= tolerance_kw:
                break
            gradient = bends[pivot] / bend
            bends = bends - np.outer(hessian[:, pivot], gradient)
            parts = (part * (np.abs(part) > _NEGLIGIBLE) for part in (gradient.real, gradient.imag))
            gradient = next(parts) + 1j * next(parts)
            flat_kw = math.sqrt(2 * tolerance_kw / bend)
            reach_kw = np.abs((gradient @ directions).real) @ ranges
            for at_kw, width_kw in _pieces(flat_kw, reach_kw, 4 * controls.scale_kw):
                pieces += [(len(gradients), sign, width_kw, bend * at_kw) for sign in (1, -1)]
            gradients.append(gradient)
            flats_kw.append(flat_kw)
    square, sign, width_kw, slope = np.reshape(pieces, (-1, 4)).T
    by_bus = np.reshape(gradients, (-1, len(controls.network.bus_names))).astype(complex)
    return Curvature(by_bus, np.array(flats_kw), square.astype(int), sign, width_kw, slope)


def _bends(circuit: Circuit, directions: Phasors, nudge_kw: float) -> Phasors:
    """[control, bus]: what a kW or kvar of each adds to the losses' gradient."""
    first, matrices = circuit.first, circuit.matrices
    assert matrices is not None
    bends, slopes = np.zeros(directions.T.shape, complex), matrices.gradients(first, [])[0]
    for bend, direction in zip(bends, directions.T, strict=True):
        feed = first.feed._replace(power_kva=first.feed.power_kva + nudge_kw * direction)
        if direction.any() and not (flow := circuit.solve_at(feed, first.taps)).diverged:
            bend[:] = (matrices.gradients(flow, [])[0] - slopes) / nudge_kw
    return bends


def _pieces(flat_kw: float, reach_kw: float, far_kw: float) -> list[tuple[float, float]]:
    """The middle and the width of ever longer chords. The last one goes on for `far_kw`."""
    ratio = max(3.0, (reach_kw / flat_kw) ** (1 / _MOST_PIECES))
    edges_kw = [flat_kw, 3 * flat_kw]
    while edges_kw[-1] < reach_kw and len(edges_kw) <= _MOST_PIECES:
        edges_kw.append(ratio * edges_kw[-1])
    middles_kw = [(near + far) / 2 for near, far in pairwise(edges_kw)]
    return list(zip(middles_kw, [*np.diff(edges_kw[:-1]), far_kw + reach_kw], strict=True))
