"""The power flow's equations at a network's nodes, in per unit, and two ways to solve them.

Where no generator holds a voltage, `Y V = conj(S / V)` is solved by substitution with the factors
of Y. Otherwise Newton's method keeps each Jacobian for as long as it serves. Both always start
from the same voltages, so that no answer depends on what was solved before.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from .layout import Floats, Phasors

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

_TOLERANCE_PU = 1e-10
_MOST_ROUNDS = 60
_UNCHECKED_ROUNDS = 3  # hardly any flow settles in so few
_DENSE_NODES = 60  # up to here, a product with the inverse is quicker than a sparse solve
_MOST_JACOBIANS = 10
_SHRINKING = 0.25  # a Jacobian serves while each step is at most this share of the last


class Nodes(NamedTuple):
    """All arrays but `start_pu` cover the free nodes, which are those without a source."""

    start_pu: Phasors  # a solved flow, with the sources' voltages
    free: Indices
    held_pu: Floats  # the voltage that generators hold; nan where there is none
    reactive_range_pu: Floats | None  # [2, node], of these generators, if it is enforced
    current_share: Phasors | None  # of the load that follows the voltage: active + 1j * reactive
    impedance_share: Phasors | None  # that follows its square

    def following(self, power_pu: Phasors, voltage_pu: Floats, slope: bool = False) -> Phasors:
        """What the voltage adds to this power; or its `slope` over the voltage's logarithm."""
        assert self.current_share is not None and self.impedance_share is not None
        square = voltage_pu**2
        linear, squared = (voltage_pu, 2 * square) if slope else (voltage_pu - 1, square - 1)
        share = self.current_share * linear + self.impedance_share * squared
        return np.asarray(power_pu.real * share.real + 1j * power_pu.imag * share.imag, complex)


class Pattern:
    """Where the entries of Y among the free nodes, and those of the Jacobian, are stored."""

    def __init__(self, admittance: sparse.csr_array, free: Indices) -> None:
        self.size = size = len(free)
        place = np.full(admittance.shape[0], -1)
        place[free] = np.arange(size)
        entries = admittance.tocoo()
        rows, columns = place[entries.row], place[entries.col]
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        self.slots = kept[np.lexsort((rows[kept], columns[kept]))]
        self.rows, self.columns = rows, columns = rows[self.slots], columns[self.slots]
        self.diagonal = np.flatnonzero(rows == columns)
        self._of_admittance = _compressed(rows, columns, size)
        rows = np.concatenate([rows, rows, rows + size, rows + size])
        columns = np.concatenate([columns, columns + size] * 2)
        self._places = rows, columns
        self._order = np.lexsort((rows, columns))
        self._of_jacobian = _compressed(rows[self._order], columns[self._order], 2 * size)

    def admittance(self, values: Phasors) -> sparse.csc_array:
        return sparse.csc_array((values, *self._of_admittance), shape=(self.size,) * 2)

    def jacobian(self, blocks: list[Floats]) -> sparse.csc_array:
        values = np.concatenate(blocks)[self._order]
        return sparse.csc_array((values, *self._of_jacobian), shape=(2 * self.size,) * 2)

    def solve_transposed(self, blocks: list[Floats], sides: Floats) -> Floats:
        if self.size > _DENSE_NODES / 2:
            return np.asarray(splu(self.jacobian(blocks), relax=1).solve(sides, "T"))
        transposed = np.zeros((2 * self.size,) * 2)
        transposed[self._places[::-1]] = np.concatenate(blocks)
        return np.asarray(np.linalg.solve(transposed, sides), float)


def _compressed(rows: Indices, columns: Indices, size: int) -> tuple[Any, Any]:
    return rows.astype(np.int32), np.searchsorted(columns, np.arange(size + 1)).astype(np.int32)


class Solver:
    """For one admittance matrix. Powers are those fed into the free nodes."""

    def __init__(self, admittance: sparse.csr_array, nodes: Nodes, pattern: Pattern) -> None:
        self._admittance, self._nodes, self._pattern = admittance, nodes, pattern
        self._values = admittance.data[pattern.slots]
        self._held = np.isfinite(nodes.held_pu)
        self._holds = bool(self._held.any())

    def solve(self, power_pu: Phasors, gen_pu: Floats) -> Phasors | None:
        """The voltage of every node, or None if it does not settle."""
        with np.errstate(all="ignore"):
            try:
                return self._with_limits(power_pu, gen_pu) if self._holds else self._plain(power_pu)
            except (RuntimeError, np.linalg.LinAlgError):  # a singular matrix
                return None

    @cached_property
    def _times_inverse(self) -> Callable[[Phasors], Phasors]:
        admittance = self._pattern.admittance(self._values)
        if self._pattern.size <= _DENSE_NODES:
            return np.linalg.inv(admittance.toarray()).dot
        # A network is nearly a tree, whose factors have no dense blocks worth padding.
        return splu(admittance, permc_spec="MMD_AT_PLUS_A", relax=1).solve

    @cached_property
    def _idle_pu(self) -> Phasors:
        sources = self._nodes.start_pu.copy()
        sources[self._nodes.free] = 0
        return self._times_inverse(-(self._admittance @ sources)[self._nodes.free])

    def _plain(self, power_pu: Phasors) -> Phasors | None:
        nodes, solve, fed_pu = self._nodes, self._times_inverse, power_pu
        voltages = idle = self._idle_pu
        moved = 0.0
        follows, least = nodes.current_share is not None, _TOLERANCE_PU**2 * len(idle)
        for done in range(_MOST_ROUNDS):
            if follows:
                fed_pu = power_pu + nodes.following(power_pu, np.abs(voltages))
            before, voltages = voltages, idle + solve((fed_pu / voltages).conj())
            if done >= _UNCHECKED_ROUNDS:
                change = voltages - before
                last, moved = moved, float(np.vdot(change, change).real)
                # The error that is left is the sum of all later changes, which shrink as these did.
                if moved < least or (moved < _SHRINKING**2 * last and 2 * moved**2 < least * last):
                    phasors = nodes.start_pu.copy()
                    phasors[nodes.free] = voltages
                    return phasors
        return None

    def _with_limits(self, power_pu: Phasors, gen_pu: Floats) -> Phasors | None:
        """As in `runpp`, generators beyond a reactive limit stay at it for the rest of the step."""
        nodes, held, gen = self._nodes, self._held, gen_pu.astype(complex)
        phasors = self._newton(nodes.start_pu, power_pu, gen, held, self._first_jacobian)
        while phasors is not None and nodes.reactive_range_pu is not None:
            reactive_pu = (self._power_pu(phasors) - power_pu).imag
            within_pu = np.clip(reactive_pu, *nodes.reactive_range_pu)
            if not (beyond := held & (within_pu != reactive_pu)).any():
                break
            gen, held = gen + 1j * within_pu * beyond, held & ~beyond
            phasors = self._newton(
                phasors, power_pu, gen, held, self._jacobian(phasors, held, power_pu)
            )
        return phasors

    def _power_pu(self, phasors: Phasors) -> Phasors:
        return (phasors * (self._admittance @ phasors).conj())[self._nodes.free]

    @cached_property
    def _first_jacobian(self) -> Any:
        return self._jacobian(self._nodes.start_pu, self._held)

    def _newton(
        self, start_pu: Phasors, power_pu: Phasors, gen_pu: Phasors, held: Flags, jacobian: Any
    ) -> Phasors | None:
        nodes, size, phasors = self._nodes, self._pattern.size, start_pu.copy()
        last, jacobians, fed_pu = np.inf, 0, power_pu + gen_pu
        for _ in range(_MOST_ROUNDS):
            lack_pu = fed_pu - self._power_pu(phasors)
            if nodes.current_share is not None:
                lack_pu += nodes.following(power_pu, np.abs(phasors[nodes.free]))
            lack = np.concatenate([lack_pu.real, lack_pu.imag * ~held])
            step = jacobian.solve(lack)
            if not step @ step <= _SHRINKING**2 * last:
                if (jacobians := jacobians + 1) > _MOST_JACOBIANS or not np.isfinite(step).all():
                    break
                jacobian = self._jacobian(phasors, held, power_pu)
                step = jacobian.solve(lack)
            phasors[nodes.free] *= np.exp(step[size:] + 1j * step[:size])
            if (last := step @ step) < _TOLERANCE_PU**2 * size:
                return phasors
        return None

    def _jacobian(self, phasors: Phasors, held: Flags, power_pu: Phasors | None = None) -> Any:
        return splu(self._pattern.jacobian(self._slopes(phasors, held, power_pu)))

    def _slopes(self, phasors: Phasors, held: Flags, power_pu: Phasors | None) -> list[Floats]:
        """Those of the powers, over each angle and the logarithm of each voltage."""
        nodes, pattern = self._nodes, self._pattern
        voltages, own_pu = phasors[nodes.free], self._power_pu(phasors)
        by_size = voltages[pattern.rows] * (self._values * voltages[pattern.columns]).conj()
        by_angle = -1j * by_size
        by_angle[pattern.diagonal] += 1j * own_pu
        by_size[pattern.diagonal] += own_pu
        if power_pu is not None and nodes.current_share is not None:
            by_size[pattern.diagonal] -= nodes.following(power_pu, np.abs(voltages), slope=True)
        # A held node's row of reactive power only says that its voltage stays.
        loose = ~held[pattern.rows]
        blocks = [by_angle.real, by_size.real, by_angle.imag * loose, by_size.imag * loose]
        blocks[3][pattern.diagonal] += held
        return blocks

    def _holding(self, phasors: Phasors) -> Flags:
        """The nodes whose generators are not at a reactive limit."""
        voltage_pu = np.abs(phasors[self._nodes.free])
        return np.asarray(np.abs(voltage_pu - self._nodes.held_pu) < 100 * _TOLERANCE_PU)

    def gradients(self, phasors: Phasors, power_pu: Phasors, weights: Phasors) -> Phasors:
        """[row, free node]: G with Re(G dS) = Re(weights dV), for a change dS of the powers fed.

        One solve with the transposed Jacobian gives a row's slope at every node.
        """
        nodes, size, held = self._nodes, self._pattern.size, self._holding(phasors)
        by_size = (weights * phasors)[:, nodes.free].T
        slopes = self._pattern.solve_transposed(
            self._slopes(phasors, held, power_pu), np.concatenate([-by_size.imag, by_size.real])
        ).T
        active, reactive = slopes[:, :size], slopes[:, size:] * ~held
        if nodes.current_share is not None:
            more = nodes.following(np.full(size, 1 + 1j), np.abs(phasors[nodes.free]))
            active, reactive = active * (1 + more.real), reactive * (1 + more.imag)
        return np.asarray(active - 1j * reactive)

    def response(self, phasors: Phasors, power_pu: Phasors, moves_pu: Phasors) -> Phasors:
        """The change of every node's voltage for each column of `moves_pu`, to first order."""
        nodes, size = self._nodes, self._pattern.size
        voltages = phasors[nodes.free, None]
        change = np.zeros((len(phasors), moves_pu.shape[1]), complex)
        if self._holds:
            held = self._holding(phasors)
            moves = np.vstack([moves_pu.real, moves_pu.imag * ~held[:, None]])
            step = self._jacobian(phasors, held, power_pu).solve(moves)
            change[nodes.free] = voltages * (step[size:] + 1j * step[:size])
            return change
        currents = power_pu[:, None] / voltages
        for _ in range(4):
            shift = (moves_pu - currents * change[nodes.free]) / voltages
            change[nodes.free] = self._times_inverse(shift.conj())
        return change
