"""The linear relaxation of a long period: a bound on its cost, and the value of stored energy.

The simplex method would take the square of the length where a store lasts for months. So the
period is cut into pieces, and the rows across the cuts, the *seams*, get prices instead
(Dantzig and Wolfe, Decomposition principle for linear programs, 1960). Any prices prove a bound.
"""

import numpy as np

from ..problem import Flags, Floats, Problem, Records
from .records import Record
from .relaxed.cuts import add_cuts
from .relaxed.matrix import Matrix
from .relaxed.relaxation import Relaxation, relax_window
from .relaxed.solver import Solver, Vertex
from .window import Window

PIECE_STEPS = 96
MOST_ROUNDS = 30
CLOSE = 2e-3  # of the bound: what better prices could still gain
# Prices move within a box about the best so far (Marsten, Hogan and Blankenship, The boxstep
# method for large-scale optimization, 1975). It starts at this share of a typical price.
BOX = 0.5


class WholeRelaxation:
    """`bound` is proven: no plan costs less."""

    def __init__(self, problem: Problem) -> None:
        window = Window(problem)
        window.load(problem, searching=False)
        relaxation, self._knapsacks = relax_window(window)
        layout, steps = window.layout, len(problem.steps)
        self._matrix, self._constant = relaxation.matrix, relaxation.constant
        self._like, self._price = window.lp.state[0].copy(), float(layout["price"])
        places = relaxation.written[: steps * layout["stride"]].cumsum().reshape(steps, -1) - 1
        self._stored = places[:, window.site.stores["stored"]]
        self._steps = _steps_of_columns(relaxation, steps, layout["stride"], len(problem.bids))
        logicals = window.lp.rows["logical"][: len(relaxation.written_rows)]
        self._first_link = relaxation.written_rows[: logicals.searchsorted(layout["links"])].sum()
        self._first_excess = relaxation.written[: layout["links"]].sum()
        self._piece_of = _pieces_of_steps(problem)[self._steps]

        width, size = len(self._steps), len(self._steps) + len(self._matrix.row_bounds)
        self._vertex = Vertex(np.arange(size) >= width, np.zeros(size, bool), np.ones(size))
        self._values = _with_idle_stores(window, relaxation, places)
        if not self._cut():
            self._split()
        first, last = _spans(self._matrix, self._piece_of)
        self._seams = np.flatnonzero(first < last)
        self._across = self._matrix.part(first < last, np.ones(width, bool))
        self.bound, self._written = -np.inf, int(relaxation.written.sum())
        self._coordinate(float(layout["far_kw"]), 0.01 * steps * float(layout["step_cost"]))

    def stored_kwh(self, step: int) -> Floats:
        """By store, after this step."""
        return np.array(self._optimum[self._stored[step]])

    def energy_value(self, step: int) -> Floats:
        """By store: what a kWh more after this step would save in the later ones."""
        return np.array(self._energy_values[self._stored[step]])

    def use_of_link(self, index: int) -> tuple[Floats, float]:
        """What its terms come to in each step, and what raising its bounds would cost."""
        matrix, row = self._matrix, self._first_link + index
        entries = np.flatnonzero(matrix.rows == row)
        columns = matrix.columns[entries]
        is_term = (columns < self._first_excess) | (columns >= self._written)
        uses = matrix.values[entries] * self._optimum[columns] * is_term
        by_step = np.bincount(self._steps[columns], uses, len(self._stored))
        return np.asarray(by_step, float), float(self._row_prices[row])

    def tighten(self) -> None:
        """Raise the bound by a round of cuts, at the same prices."""
        self._values = self._optimum.copy()
        if self._cut():
            self.bound = max(self.bound, self._solve_pieces(self._best_prices))

    def _coordinate(self, size_kw: float, least_cost: float) -> None:
        """Seek the seams' prices. A bound near zero is refined only as one of `least_cost` is."""
        master = _Master(self._across, self._piece_of, self._like, size_kw)
        prices = self._best_prices = np.zeros(len(self._seams))
        box = BOX * self._price / master.scales
        # Energy may be worth any multiple of the box, so the prices of its seams must come to rest.
        of_energy = self._across.sums((self._across.columns < self._written).astype(float)) > 0
        for _ in range(MOST_ROUNDS):
            if (bound := self._solve_pieces(prices)) > self.bound:
                self.bound, self._best_prices = bound, prices
                self._row_prices = self._prices.copy()
            master.add(self._values)
            prices, hoped, pressed = master.solve(self._best_prices, box)
            box[pressed] *= 2
            to_gain = hoped + self._constant - self.bound
            if not pressed[of_energy].any() and to_gain <= CLOSE * max(abs(self.bound), least_cost):
                break
        matrix, self._optimum = self._matrix, master.mixture()
        later = _spans(matrix, self._steps)[1][matrix.rows] > self._steps[matrix.columns]
        saved = matrix.values * self._row_prices[matrix.rows] * later
        self._energy_values = np.bincount(matrix.columns, saved, len(matrix.cost))

    def _cut(self) -> bool:
        matrix = self._knapsacks and add_cuts(self._matrix, self._knapsacks, self._values)
        if matrix is None:
            return False
        self._vertex = self._vertex.with_rows(len(matrix.row_bounds) - len(self._matrix.row_bounds))
        self._matrix = matrix
        self._split()
        return True

    def _split(self) -> None:
        """Give each piece its own matrix, with its rows and columns in the whole."""
        matrix, count = self._matrix, self._piece_of.max() + 1
        first, last = _spans(matrix, self._piece_of)
        of_rows = np.where(first == last, last, -1)

        def grouped(pieces: Records) -> list[Records]:
            order = pieces.argsort(kind="stable")
            return np.split(order, pieces[order].searchsorted(np.arange(count)))[1:]

        self._pieces, places = [], np.empty(len(matrix.cost) + len(of_rows), np.int64)
        for rows, columns, entries in zip(
            *map(grouped, (of_rows, self._piece_of, of_rows[matrix.rows])), strict=True
        ):
            places[columns], places[rows - len(of_rows)] = range(len(columns)), range(len(rows))
            piece = Matrix(
                np.full(len(columns), np.nan),  # the cost at which it was last solved
                matrix.bounds[columns],
                matrix.row_bounds[rows],
                places[matrix.rows[entries] - len(of_rows)],
                places[matrix.columns[entries]],
                matrix.values[entries],
            )
            self._pieces.append((piece, rows, columns))
        self._bounds, self._prices = np.zeros(count), np.zeros(len(of_rows))

    def _solve_pieces(self, prices: Floats) -> float:
        """Gives the bound that these prices of the seams prove."""
        across, width = self._across, len(self._steps)
        cost = across.cost - np.bincount(across.columns, across.values * prices[across.rows], width)
        for index, (piece, rows, columns) in enumerate(self._pieces):
            if np.array_equal(piece.cost, cost[columns]):
                continue
            piece.cost[:], both = cost[columns], np.append(columns, width + rows)
            solver = Solver(piece, self._like)
            solver.go_to(Vertex(*(field[both] for field in self._vertex)))
            _solve(solver)
            for field, part in zip(self._vertex, solver.vertex, strict=True):
                field[both] = part
            self._values[columns], self._prices[rows] = solver.values, solver.prices
            self._bounds[index] = solver.bound()
        self._prices[self._seams] = prices
        paid = prices[prices != 0] @ _binding(across, prices)[prices != 0]
        return float(self._bounds.sum() + paid + self._constant)


class _Master:
    """Mixes each piece's solutions so that the seams hold, at least cost."""

    def __init__(self, seams: Matrix, piece_of: Records, like: Record, size_kw: float) -> None:
        """A piece's weights add up to `size_kw`, so that they have the tolerance of a power."""
        self._seams, self._piece_of, self._like, self._size_kw = seams, piece_of, like, size_kw
        self._count, height = piece_of.max() + 1, len(seams.row_bounds)
        keys = piece_of[seams.columns] * height + seams.rows
        pairs, self._pair = np.unique(keys, return_inverse=True)
        self._pieces, self._rows = np.divmod(pairs, max(height, 1))
        # First come the columns by which a seam is missed, at the prices on the box's walls.
        slacks, sizes = np.arange(2 * height), np.abs(seams.values)
        reach = seams.sums(sizes * np.abs(seams.bounds).max(axis=1)[seams.columns])
        self.scales = seams.sums(sizes) / seams.sums(
            np.ones(len(sizes))
        )  # a user's may be in any unit
        self._matrix = Matrix(
            np.zeros(len(slacks)),
            np.outer(like["far"] + reach.repeat(2), [0.0, 1.0]),
            np.vstack([seams.row_bounds, np.full((self._count, 2), size_kw)]),
            slacks // 2,
            slacks,
            np.where(slacks % 2, -1.0, 1.0),
        )
        self._solutions: list[Floats] = []
        self._solver: Solver | None = None

    def add(self, values: Floats) -> None:
        seams, count, first = self._seams, self._count, len(self._matrix.cost)
        self._solutions.append(values.astype(np.float32))
        shares = np.bincount(self._pair, seams.values * values[seams.columns]) / self._size_kw
        used = np.abs(shares) > 1e-9
        self._matrix = self._matrix.extended(
            np.bincount(self._piece_of, seams.cost * values) / self._size_kw,
            np.tile([0.0, 2 * self._size_kw], (count, 1)),
            np.empty((0, 2)),
            np.append(self._rows[used], len(seams.row_bounds) + np.arange(count)),
            first + np.append(self._pieces[used], np.arange(count)),
            np.append(shares[used], np.ones(count)),
        )

    def solve(self, centre: Floats, box: Floats) -> tuple[Floats, float, Flags]:
        """The seams' next prices, the most that any in the box can prove, and which press on it."""
        matrix, height = self._matrix, len(centre)
        matrix.cost[: 2 * height] = np.column_stack([box + centre, box - centre]).ravel()
        solver = Solver(matrix, self._like)
        if self._solver:
            at = np.full(self._count, len(self._solver.values))
            added = zip(self._solver.vertex, (False, False, 1.0), strict=True)
            solver.go_to(Vertex(*(np.insert(field, at, new) for field, new in added)))
        self._solver, hoped, prices = solver, _solve(solver), solver.prices[:height]
        prices[np.isinf(_binding(self._seams, prices))] = 0.0
        missed_kw = solver.values[: 2 * height].reshape(-1, 2).sum(axis=1) / self.scales
        return prices, hoped, missed_kw > 1e-3 * self._size_kw

    def mixture(self) -> Floats:
        assert self._solver is not None
        weights = self._solver.values[2 * len(self._seams.row_bounds) :] / self._size_kw
        rounds = zip(weights.reshape(-1, self._count), self._solutions, strict=True)
        return np.asarray(sum(weight[self._piece_of] * values for weight, values in rounds))


def _solve(solver: Solver) -> float:
    return solver.solve(np.empty(0, np.int64), np.empty((0, 2)), np.inf)[1]


def _binding(matrix: Matrix, prices: Floats) -> Floats:
    """The bound of each row for which its price is paid."""
    return np.where(prices > 0, matrix.row_bounds[:, 0], matrix.row_bounds[:, 1])


def _spans(matrix: Matrix, of_columns: Records) -> tuple[Records, Records]:
    """By row: the least and the greatest of this number of its columns."""
    last, of_entries = np.zeros(len(matrix.row_bounds), np.int64), of_columns[matrix.columns]
    np.maximum.at(last, matrix.rows, of_entries)
    first = last.copy()
    np.minimum.at(first, matrix.rows, of_entries)
    return first, last


def uncut_steps(problem: Problem, *spanning: Records) -> Flags:
    """By step: whether a demand period, a bid or one of these records runs across its start."""
    uncut = np.zeros(len(problem.steps) + 1, bool)
    for peak in range(len(problem.peaks)):
        readings = problem.readings[problem.readings["peak"] == peak]
        if readings.size:
            uncut[readings["first"].min() + 1 : readings["end"].max()] = True
    for records in (problem.bids, *spanning):
        for first, end in zip(records["first"], records["end"], strict=True):
            uncut[first + 1 : end] = True
    return uncut


def _pieces_of_steps(problem: Problem) -> Records:
    cuts = np.flatnonzero(~uncut_steps(problem))
    firsts = cuts[cuts.searchsorted(np.arange(0, len(problem.steps), PIECE_STEPS))]
    return np.unique(firsts).searchsorted(np.arange(len(problem.steps)), "right") - 1


def _steps_of_columns(relaxation: Relaxation, steps: int, stride: int, bids: int) -> Records:
    """A column of no one step, such as a peak, goes with the first of its rows to end."""
    matrix, written = relaxation.matrix, np.flatnonzero(relaxation.written) // stride
    fleet = np.arange(len(matrix.cost) - len(written) - bids) % steps
    found = np.concatenate([np.minimum(written, steps), fleet, np.full(bids, steps)])
    while True:
        last, placed = np.full(len(matrix.row_bounds), -1), found[matrix.columns] < steps
        np.maximum.at(last, matrix.rows[placed], found[matrix.columns[placed]])
        if not (reached := ~placed & (last[matrix.rows] >= 0)).any():
            return np.asarray(np.minimum(found, steps - 1))
        np.minimum.at(found, matrix.columns[reached], last[matrix.rows[reached]])


def _with_idle_stores(window: Window, relaxation: Relaxation, places: Records) -> Floats:
    """A point at which parts of units give all that wind and PV leave.

    Its cuts charge a unit's whole no-load cost in every step. Cuts at the optimum would only chase
    the units' few hours from step to step, where a store lasts for weeks.
    """
    problem, (values, upper) = window.problem, relaxation.matrix.bounds.T.copy()
    plants = places[:, window.layout["plants"] :][:, : len(problem.plants)]
    values[plants] = upper[plants]
    need_kw = (problem.steps["load_kw"] - values[plants].sum(axis=1)).clip(0)
    for counts in relaxation.choices[: len(places) * window.clusters].reshape(len(places), -1).T:
        values[counts] = np.minimum(need_kw, upper[counts])
        need_kw -= values[counts]
    return np.array(values)
