"""Search by the relaxation: branch and bound near its optimum, and near the best plan so far.

Each search frees a few choices and fixes the rest, which leaves a much smaller program (large
neighbourhood search). Effort is counted in pivots, never in seconds, so that a plan repeats.
"""

from collections.abc import Callable

import numpy as np

from ...problem import Floats, Records
from ..window import Window
from .cuts import add_cuts
from .matrix import Matrix
from .relaxation import relax_window
from .solver import Solver
from .tree import WHOLE, Pseudocosts, Tree

CUT_ROUNDS = 3
GOMORY_ROUNDS = 8
LEAST_PROGRESS = 0.05  # of the gap, for another such round
# Shares of the objective.
MARGIN = 5e-5  # by which a plan must beat the last
CLOSE = 5e-4  # a gap to the bound that is not worth searching
NEAR = 2e-3  # one that is not worth another kind of search
WIDE = 0.01  # one that may hide a much better plan
GAP_PER_ROOT = 1e-3  # each such gap earns the search the effort that the root took
# Efforts.
MOST_ROOTS = 3
MOST_TURNS = 12
FIRST_DIVE_ROOTS = 10
LEAST_ROOT_EFFORT = 800  # pivots
NEIGHBOURHOOD_SHARE = 0.3  # of the root's effort
WIDE_EFFORT = 1000  # the least for a neighbourhood while the gap is wide
WIDE_WORK = 3e7  # effort times rows, up to which a wide gap is searched
NEIGHBOURHOOD_EFFORT = 50  # of setting one up
STRETCHES = 7  # of a quarter of the window, each overlapping half of the next


class RelaxedSearch:
    """For a loaded window. *Choices* are the clusters' counts, step by step, and then the bids."""

    def __init__(self, window: Window, enough: float = np.inf) -> None:
        """No cuts are added once the bound is `enough`."""
        self._window, self._like = window, window.lp.state[0].copy()
        problem, step_cost = window.problem, float(window.layout["step_cost"])
        self._shape = len(problem.steps), window.clusters
        self._counted = len(problem.steps) * window.clusters
        units = problem.units[window.site.clusters["unit"][: window.clusters]]
        hours = problem.rules[0]["step_hours"]
        self._nimble = units["min_up_steps"] * hours <= 1
        guesses = 0.1 * units["start_cost"] + 0.5 * hours * np.abs(units["cost_per_hour"])
        worths = problem.bids["price_per_kw"] * problem.bids["baseline_kw"]
        self._pseudocosts = Pseudocosts(np.append(guesses, worths) + 1e-4 * step_cost)
        self._proven = -np.inf  # by earlier roots
        self._solve_root(enough)
        self._scale = max(abs(self._tree.bound), 0.1 * step_cost * len(problem.steps))
        self._found_cost, self._effort, self._was_cut = np.inf, 0, False

    def _solve_root(self, enough: float) -> None:
        self._relaxation, knapsacks = relax_window(self._window)
        self._solve(self._relaxation.matrix, None)
        effort, before = self._tree.effort, -np.inf
        for _ in range(CUT_ROUNDS):
            paid, before = self.bound - before > CLOSE * abs(self.bound), self.bound
            if not (paid and self.bound < enough and self._solved and knapsacks):
                break
            solver = self._tree.solver
            if (matrix := add_cuts(self._relaxation.matrix, knapsacks, solver.values)) is None:
                break
            self._solve(matrix, solver)
            effort += self._tree.effort
        self._root_effort = max(effort, LEAST_ROOT_EFFORT)

    def _solve(self, matrix: Matrix, former: Solver | None) -> None:
        """Make this the root. It has the rows that `former` solved, and more."""
        self._relaxation = self._relaxation._replace(matrix=matrix)
        solver = Solver(matrix, self._like)
        if former:
            self._proven = self.bound
            solver.go_to(former.vertex.with_rows(solver.height - former.height))
        self._tree = Tree(self._relaxation, solver, self._pseudocosts, proves=True)
        self._solved = self._tree.solve_root()
        self._root, self._vertex = self._tree.choices, solver.vertex

    @property
    def bound(self) -> float:
        """Proven: no plan costs less."""
        return max(self._tree.bound, self._proven)

    @property
    def gap(self) -> float:
        """Of the window's present plan."""
        return self._gap(self._window.cost + self._relaxation.constant)

    def _gap(self, cost: float) -> float:
        return (cost - self.bound) / self._scale

    def dive(self) -> Records | None:
        """Counts from nothing but the root, or None."""
        if not self._solved:
            return None
        found = self._search(*self._near(self._root, self._root, 2, nimble=True), np.inf)
        return None if found is None else self._propose(found)

    def improve(self, polish: Callable[[], object], patience: int = MOST_TURNS) -> None:
        """Search on from the window's plan, until so many searches in a row have not paid.

        While the gap is wide it goes on regardless. `polish` is a quicker search, for each new
        plan that is not near the bound.
        """
        window, misses, cost = self._window, 0, self._window.cost + self._relaxation.constant
        if self.gap > WIDE:
            self.cut(cost, WIDE / 2 * self._scale)
        for turn in range(MOST_TURNS * self._solved):
            # The relaxation's cost of the same choices is a little lower, once it is known.
            cost = min(cost, self._found_cost, window.cost + self._relaxation.constant)
            gap = self._gap(cost)
            earned = min(gap / GAP_PER_ROOT, MOST_ROOTS) * self._root_effort
            stubborn = gap > WIDE and self._effort * self._tree.solver.height < WIDE_WORK
            stubborn |= (
                window.standing.constrained and self._effort * self._tree.solver.height < WIDE_WORK
            )
            if gap < CLOSE or (not stubborn and (misses >= patience or self._effort > earned)):
                return
            now = np.append(window.site.counts[:, : window.clusters], window.site.won)
            found, misses = self._search(*self._neighbourhood(now, turn), cost), misses + 1
            if found is not None and (found != now).any() and window.adopt(self._propose(found)):
                misses = 0
                if self.gap > NEAR:
                    polish()

    def cut(self, cost: float, enough: float) -> None:
        """Raise the bound once by Gomory's cuts, while they pay and `cost` is not near `enough`."""
        if self._was_cut or not self._solved or cost - self.bound <= enough:
            return
        self._was_cut = True
        whole, each_kw = self._relaxation.choices, self._relaxation.each_kw
        if self._relaxation.overlaps_kw(self._tree.solver.values).any():
            directed, added = self._relaxation.with_directions()
            whole, each_kw = np.append(whole, added), np.append(each_kw, directed.bounds[added, 1])
            self._proven = self.bound
            self._solve(directed, None)
        for _ in range(GOMORY_ROUNDS):
            if not self._solved or (gap := cost - self.bound) <= enough:
                break
            solver = self._tree.solver
            if (matrix := solver.with_cuts(self._relaxation.matrix, whole, each_kw)) is None:
                break
            self._solve(matrix, solver)
            if cost - self.bound > (1 - LEAST_PROGRESS) * gap:
                break

    def branch(self, cost: float, enough: float) -> None:
        """The same by branching, for a while. No cuts may follow."""
        tree = self._tree
        tree.cutoff, tree.margin = cost, MARGIN * self._scale
        effort = tree.effort + self._root_effort
        while not tree.finished and tree.effort < effort and cost - self.bound > enough:
            tree.split_lowest()

    def _propose(self, choices: Records) -> Records:
        """Make these the window's bids to try. Gives the counts that go with them."""
        self._window.site.trial_won[:] = choices[self._counted :]
        counts = self._window.site.counts.copy()
        counts[:, : self._shape[1]] = choices[: self._counted].reshape(self._shape)
        return counts

    def _neighbourhood(self, best: Records, turn: int) -> tuple[Floats, Floats]:
        """By turns: wherever `best` and the root differ, or all units for a stretch."""
        if turn % 3 == 0:
            ends = np.minimum(self._root, best), np.maximum(self._root, best)
            return self._near(*ends, 1 + turn // 3 % 3, nimble=turn % 2 == 0)
        steps, clusters = self._shape
        low, high = self._near(best, best, 0, nimble=False)
        width = min(max(steps // 4, 6), steps)
        place = 3 * (turn - 1 - turn // 3) % STRETCHES  # far from the last, and each in its turn
        first = place * (steps - width) // (STRETCHES - 1)
        stretch = slice(first * clusters, (first + width) * clusters)
        low[stretch], high[stretch] = 0, np.inf
        return low, high

    def _near(self, low: Floats, high: Floats, steps: int, nimble: bool) -> tuple[Floats, Floats]:
        """Ranges that hold these, and let each switch move by so many steps. Bids are free.

        With `nimble`, so are the units that can run for just an hour.
        """
        low, high = np.floor(low + WHOLE), np.ceil(high - WHOLE)
        for choices, pick in ((low, np.minimum), (high, np.maximum)):
            counts = choices[: self._counted].reshape(self._shape)
            for _ in range(steps):
                counts[1:] = pick(counts[1:], counts[:-1])
                counts[:-1] = pick(counts[1:], counts[:-1])
        counts[:, self._nimble & nimble] = np.inf
        low[self._counted :], high[self._counted :] = 0, 1
        return low, high

    def _search(self, low: Floats, high: Floats, cutoff: float) -> Records | None:
        """The best choices found in these ranges, if any cost less than `cutoff`."""
        smaller, kept, free, choices = self._relaxation.within(low, high)
        solver = Solver(smaller.matrix, self._like)
        solver.go_to(self._vertex.part(kept))
        tree = Tree(smaller, solver, self._pseudocosts)
        tree.cutoff, tree.margin, tree.greedy = cutoff, MARGIN * self._scale, cutoff == np.inf
        effort = NEIGHBOURHOOD_SHARE * self._root_effort
        if cutoff < np.inf:
            effort = max(effort, min(self._gap(cutoff) / WIDE, 1) * WIDE_EFFORT)
        while not tree.finished and self._gap(tree.cutoff) > CLOSE:
            needed = tree.cutoff == np.inf
            if tree.effort > (FIRST_DIVE_ROOTS * self._root_effort if needed else effort):
                break
            found = tree.dive(FIRST_DIVE_ROOTS * self._root_effort if needed else 2 * effort)
            if found is not None:
                choices[free] = found
        self._effort += tree.effort + NEIGHBOURHOOD_EFFORT
        if tree.cutoff == cutoff:
            return None
        self._found_cost = tree.cutoff
        return choices
