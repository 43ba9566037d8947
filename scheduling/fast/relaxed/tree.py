"""Branch and bound on a relaxation: dives, each from the most promising node that is left."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from ...problem import Floats, Records
from .relaxation import Relaxation
from .solver import Solver, Vertex
from .steepest import INFEASIBLE, OPTIMAL

WHOLE = 1e-5  # a choice this near to a whole number is one
ROUND_UP = 0.3  # too few units cost far more than too many, so a dive leans upwards
SURPRISE = 3.0
NODE_PIVOTS = 3  # a node's own overhead


class Pseudocosts:
    """What a branch down or up has cost on average, for each unit of change; by cluster or bid."""

    def __init__(self, guesses: Floats) -> None:
        self.means = np.column_stack([guesses, guesses])
        self._counts = np.ones(self.means.shape)

    def learn(self, owner: int, side: int, cost: float) -> None:
        self._counts[owner, side] += 1
        self.means[owner, side] += (cost - self.means[owner, side]) / self._counts[owner, side]


class _Node(NamedTuple):
    promise: float  # an estimate of its objective
    order: int
    least: float  # its parent's objective
    proven: float
    bounds: Floats  # of the choices, then of the pairs' columns
    changed: slice
    branch: tuple[int, int, float] | None  # owner, side and change
    vertex: Vertex | None = None


class Tree:
    """Objectives include the relaxation's constant."""

    def __init__(
        self,
        relaxation: Relaxation,
        solver: Solver,
        pseudocosts: Pseudocosts,
        *,
        proves: bool = False,
    ) -> None:
        self._proves = proves
        self.relaxation, self.solver, self._pseudocosts = relaxation, solver, pseudocosts
        self._columns = np.append(relaxation.choices, relaxation.pairs)
        self._order = itertools.count()
        bounds = relaxation.matrix.bounds[self._columns]
        self._open = [_Node(-np.inf, 0, -np.inf, -np.inf, bounds, slice(0), None)]
        self._closed = np.inf  # the least that is proven of any node that needs no more search
        self._nodes, self.cutoff, self.margin = 0, np.inf, 0.0
        self.greedy = False  # whether to round up the choice nearest to that, not the weightiest

    @property
    def finished(self) -> bool:
        return not self._open

    @property
    def effort(self) -> int:
        return self.solver.pivots + NODE_PIVOTS * self._nodes

    @property
    def bound(self) -> float:
        """Proven: nothing in the tree costs less."""
        return min([self._closed, *(node.proven for node in self._open)])

    @property
    def choices(self) -> Floats:
        return self.solver.values[self.relaxation.choices] / self.relaxation.each_kw

    def solve_root(self) -> bool:
        """False if it has no optimum, or the solver could not reach it."""
        root = self._solve(self._open.pop())
        if root:
            self._open.append(root._replace(vertex=self.solver.vertex))
        return root is not None

    def dive(self, most_effort: float = np.inf) -> Records | None:
        """Go down from one node. Gives whole choices that beat `cutoff` by `margin`, if found."""
        node: _Node | None = heapq.heappop(self._open)
        assert node is not None
        if node.least >= self.cutoff - self.margin:
            self._closed = min(self._closed, node.proven)
            return None
        node = self._solve(node)
        while node:
            if self.effort > most_effort:
                heapq.heappush(self._open, node._replace(vertex=self.solver.vertex))
                break
            children = self._branch(node)
            if children is None:
                self._closed, self.cutoff = min(self._closed, node.proven), node.least
                return np.rint(self.choices).astype(np.int64)
            # Going down can push a fraction on from step to step, so a first dive gives that up.
            hurried = self.greedy and self.effort > most_effort / 2
            node = self._descend(node, *children, hurried)
        return None

    def split_lowest(self) -> None:
        """Branch on the most promising node and solve both children, which raises the bound."""
        node = self._solve(heapq.heappop(self._open))
        children = self._branch(node) if node else None
        if node and not children:
            self._closed = min(self._closed, node.proven)
        for child in children or ():
            if solved := self._solve(child):
                heapq.heappush(self._open, solved._replace(vertex=self.solver.vertex))

    def _solve(self, node: _Node) -> _Node | None:
        """The node with its own objective, or None if that closes it."""
        solver, constant, changed = self.solver, self.relaxation.constant, node.changed
        if node.vertex is not None:
            solver.go_to(node.vertex)
            changed = slice(None)
        cutoff = self.cutoff - self.margin - constant
        outcome, objective = solver.solve(self._columns[changed], node.bounds[changed], cutoff)
        self._nodes += 1
        if outcome == INFEASIBLE:
            return None
        objective += constant
        if node.branch:
            owner, side, change = node.branch
            self._pseudocosts.learn(owner, side, max(objective - node.least, 0) / max(change, 0.1))
        proven = max(node.proven, solver.bound() + constant) if self._proves else -np.inf
        if outcome != OPTIMAL:
            self._closed = min(self._closed, proven)
            return None
        return _Node(objective, next(self._order), objective, proven, node.bounds, slice(0), None)

    def _descend(self, parent: _Node, first: _Node, second: _Node, hurried: bool) -> _Node | None:
        """The child to go on with. The second is solved too if the first disappoints."""
        vertex = self.solver.vertex
        one = self._solve(first)
        if one and (hurried or one.least - parent.least <= SURPRISE * self.margin):
            heapq.heappush(self._open, second._replace(vertex=vertex))
            return one
        if one:
            one = one._replace(vertex=self.solver.vertex)
        other = self._solve(second)
        if one and other and one.least < other.least:
            heapq.heappush(self._open, other._replace(vertex=self.solver.vertex))
            other = None
        if one and other:
            heapq.heappush(self._open, one)
        return other or (one and self._solve(one))

    def _branch(self, node: _Node) -> tuple[_Node, _Node] | None:
        """Two children, the likelier first; or None if the solution needs no branching."""
        relaxation, choices = self.relaxation, self.choices
        down, up = node.bounds.copy(), node.bounds.copy()
        split = (np.abs(choices - np.rint(choices)) > WHOLE).nonzero()[0]
        if split.size:
            parts, costs = choices[split] % 1, self._pseudocosts.means[relaxation.owners[split]]
            scores = parts if self.greedy else costs[:, 0] * costs[:, 1] * parts * (1 - parts)
            best = scores.argmax()
            k, part = split[best], float(parts[best])
            down[k, 1] = math.floor(choices[k]) * relaxation.each_kw[k]
            up[k, 0] = min(math.ceil(choices[k]) * relaxation.each_kw[k], up[k, 1])
            changed, owner = slice(k, k + 1), relaxation.owners[k]
            branches = [(owner, 0, part), (owner, 1, 1 - part)]
            rises = costs[best, 0] * part, costs[best, 1] * (1 - part)
            upwards = self.greedy or part > ROUND_UP
        else:
            both_kw = relaxation.overlaps_kw(self.solver.values)
            if not both_kw.any():
                return None
            pair = both_kw.argmax()
            k = len(choices) + 2 * pair
            down[k, 1] = up[k + 1, 1] = 0.0
            changed, rises = slice(k, k + 2), (0.0, 0.0)
            branches = [None, None]  # type: ignore[list-item]
            upwards = self.solver.values[relaxation.pairs[pair]].argmax() == 0
        lower, upper = (
            _Node(node.least + rise / 2, next(self._order), *node[2:4], bounds, changed, branch)
            for rise, bounds, branch in zip(rises, (down, up), branches, strict=True)
        )
        return (upper, lower) if upwards else (lower, upper)
