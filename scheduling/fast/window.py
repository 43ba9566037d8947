"""One window's working memory, and the steps of which a plan is made."""

import operator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..compiled import pin
from ..problem import Floats, Linked, Plan, Problem, Records
from . import choices
from .beam import propose
from .directions import BOTH, FIRST, SECOND
from .edits import Search, empty_search, rank_edits, try_edits
from .formulation import write
from .labels import Beam, empty_beam
from .lagrangian import relax
from .program import empty_program
from .reading import assess, empty_arrays, read_plan
from .site import empty_site, survey
from .spanning_rows import LINK_COLUMNS
from .surrogate import Surrogate, cap_imports, empty_surrogate, fill_surrogate, learn_prices

PRECISION = 1e-5  # of a step's cost: how closely the search follows quadratic costs
PRICE_ROUNDS = 30


class Width(NamedTuple):
    """How much the beam keeps and tries: see `labels.SETTING`."""

    buckets: int
    depth: int
    spread: int = 0


class Basis(NamedTuple):
    columns: Records
    steps: int
    stride: int


class Standing(NamedTuple):
    cost: float  # the measure by which plans for this window are compared
    step_cost: float  # a typical one
    sheds_beside_idle_units: bool
    constrained: bool  # whether the commitment depends on rows that the surrogate follows badly
    binds: bool  # whether this plan is held by any of them


def has_keys(problem: Problem) -> bool:
    return len(problem.links) > 0 and bool(problem.links["key"].any())


def shape_of(problem: Problem) -> tuple[int, ...]:
    steps, units, batteries = len(problem.steps), len(problem.units), len(problem.batteries)
    return steps, units, batteries, len(problem.inverters), len(problem.bids), problem.curves.size


def _places(old_keys: Records, keys: Records) -> Records:
    """Where each key is among the old ones, or -1. Records without one keep their place."""
    old_keys, keys = (np.where(one, one, ~np.arange(len(one))) for one in (old_keys, keys))
    if not len(old_keys):
        return np.full(len(keys), -1)
    order = old_keys.argsort(kind="stable")
    places = order.take(old_keys[order].searchsorted(keys), mode="clip")
    return np.where(old_keys[places] == keys, places, -1)


class Window:
    """Serves problems of one shape, one after another, and remembers the last one's basis."""

    basis: Basis

    def __init__(self, problem: Problem) -> None:
        self.shape = shape_of(problem)
        self.problem = problem
        self.site = pin(empty_site(problem))
        self.layout = self.site.layout[0]
        self.proposal = self.site.proposal
        columns = len(problem.steps) * (24 + 8 * len(problem.units)) + 64
        self._make_room(columns, 6 * columns + 4096)
        self.clusters = 0
        self.resells = 0  # steps in which export pays more than import costs
        self.given: Problem | None = None  # the last, as it was passed
        self._balancing = self._stride = 0
        self.searched = False  # whether there are choices for the beam to make
        self.pause = self.unchecked = 0  # re-plans that skip the relaxation: in all, and still
        self._beam: Beam | None = None

    @cached_property
    def surrogate(self) -> Surrogate:
        return pin(empty_surrogate(self.problem))

    def load(self, problem: Problem, searching: bool = True, apart: bool = False) -> None:
        """Write the program. Unless `searching`, call `summarise` before the beam is used.

        With `apart`, each unit is a cluster of its own.
        """
        # A run writes each window into the same arrays.
        if problem is not self.given:
            if self.given is None or not all(map(operator.is_, problem, self.given)):
                self.problem = pin(problem)
            self.given = problem
        problem = self.problem
        self.clusters, self._balancing, self.resells = survey(problem, self.site, PRECISION, apart)
        while not (written := write(self.lp, problem, self.site))[0]:
            self.grow()
        columns, self._stride = written
        if (columns, self._stride) != (len(self.basis.columns), self.basis.stride):
            self.basis = Basis(self.lp.saved[:columns], len(problem.steps), self._stride)
        # A few steps in which the grid could go either way are settled by branching alone.
        self.searched = self.clusters > 0 or (self._balancing > 0 and self.resells > 16)
        if self.searched and searching:
            self.summarise()

    def summarise(self) -> None:
        fill_surrogate(self.problem, self.site, self.surrogate)

    def grow(self) -> None:
        state = self._state
        entries = max(3 * state["entries"], 2 * self.lp.entries.shape[1] * state["out_of_room"])
        self._make_room(int(1.2 * state["columns"]) + 256, entries + 4096)

    def _make_room(self, columns: int, entries: int) -> None:
        self.lp = pin(empty_program(columns, entries))
        # Every re-plan reads these, and a view takes longer to make than to read.
        self._state, self._values = self.lp.state[0], self.lp.columns["value"]
        self.basis = Basis(self.lp.saved[:0], 0, 0)

    @property
    def out_of_room(self) -> bool:
        """Whether the last plan was cut short for want of memory."""
        return bool(self._state["out_of_room"])

    @property
    def capped(self) -> bool:
        return len(self.problem.readings) + len(self.problem.bids) > 0

    @property
    def repriced(self) -> bool:
        """Whether the surrogate must learn prices or loads from the program to be any good."""
        batteries = self.problem.batteries
        as_loads = len(batteries) > self.layout["balancing"]
        return bool(
            len(self.problem.terms) or self.trips or as_loads or batteries["lack_price"].any()
        )

    @property
    def trips(self) -> bool:
        """Whether the loss of a unit must be covered, so that units often pay only in twos."""
        return bool(self.layout["trips"])

    @property
    def standing(self) -> Standing:
        return Standing._make(assess(self.lp, self.site))

    @property
    def poorly_pooled(self) -> bool:
        """Whether the surrogate's one battery stands for stores of several kinds."""
        by_step = self.problem.storage_steps
        return min(by_step.shape) > 1 and bool(by_step["inflow_kwh"].any())

    @property
    def ramped(self) -> bool:
        return bool(self.site.clusters["ramped"][: self.clusters].any())

    def basis_for(self, problem: Problem) -> Basis:
        """The basis, with the extras and links where the next `problem` has those of their keys."""
        basis, old = self.basis, self.problem
        if not (has_keys(problem) and has_keys(old)):
            return basis
        extras, links, end = (int(self.layout[name]) for name in ("extras", "links", "terminal"))
        positions = basis.columns["position"]
        basic, idle = positions.argmax(), positions.argmin()  # new ones copy these
        of_extras = _places(old.extras["key"], problem.extras["key"])
        of_links = _places(old.links["key"], problem.links["key"])[:, None]
        moved = links + LINK_COLUMNS * of_links + np.arange(LINK_COLUMNS)
        sources = (
            np.arange(extras),
            np.where(of_extras < 0, idle, extras + of_extras),
            np.where(of_links < 0, (basic, idle, idle), moved).ravel(),
            np.arange(end, len(positions)),
        )
        return basis._replace(columns=basis.columns.take(np.concatenate(sources)))

    @property
    def levels_kw(self) -> Floats:
        """The program's peaks above their floors, then each bid's reduction, negated."""
        values, peaks, bids = self._values, self.layout["peaks"], self.layout["bids"]
        return np.concatenate([values[peaks:bids], -values[bids::2][: len(self.problem.bids)]])

    @property
    def highest_import_kw(self) -> float:
        imports_kw = self._values[self.layout["imported"] :: self.layout["stride"]]
        return float(imports_kw[: len(self.problem.steps)].max())

    @property
    def unserved_kw(self) -> Floats:
        layout = self.layout
        return self._values[layout["unserved"] :: layout["stride"]][: len(self.problem.steps)]

    @property
    def on_standby(self) -> bool:
        """Whether no unit runs beside a grid, and the program has no other choices to make."""
        problem, layout = self.problem, self.layout
        return bool(
            problem.steps[0]["import_limit_kw"]
            and self.clusters
            and not (self.resells or layout["tight"] or len(problem.bids))
            and not self.site.clusters["before"][: self.clusters].any()
            and not (problem.switch_costs < 0).any()
        )

    @property
    def idle_is_best(self) -> bool:
        return self.on_standby and choices.idle_is_best(self.lp, self.problem, self.site)

    @property
    def cost(self) -> float:
        return self.standing.cost

    def propose(self, width: Width, slack: float, first: int = 0) -> None:
        """Put the beam's best commitment from step `first` on in `proposal`."""
        buckets, depth, spread = width
        if not self._balancing:
            buckets, depth = 1, depth * max(buckets // 2, 1)
        beam, several = self._beam, self.clusters > 1
        if (
            beam is None
            or beam.labels.shape[1] < buckets * depth
            or len(beam.choices) != self.clusters
        ):
            beam = self._beam = pin(
                empty_beam(self.problem, self.clusters, max(buckets * depth, 24))
            )
        beam.setting[0] = (buckets, depth, spread, several or self.trips, slack, 0, 0.0, 0, 0.0)
        parts = self.problem, self.site, self.surrogate
        relax(*parts, beam.to_go, beam.prices, PRICE_ROUNDS * several)
        propose(self.lp, *parts, beam, first)

    def begin(self, basis: Basis | None = None, shift: int = 0) -> None:
        """Solve the program for `site.counts`."""
        if basis is None or basis.stride != self._stride:
            basis = Basis(self.lp.saved[:0], 0, 0)
        choices.begin(self.lp, self.problem, self.site, basis.columns, basis.steps, shift)
        self.improve_bids()

    def improve_bids(self) -> None:
        if self.problem.bids.size:
            choices.improve_bids(self.lp, self.problem, self.site)

    def adopt(self, counts: Records, loss: float = 0.0) -> bool:
        """Take these counts wherever they pay; or whole, if they lose under `loss` steps' cost."""
        allowance = loss * self.layout["step_cost"]
        return bool(choices.adopt(self.lp, self.problem, self.site, counts, allowance))

    @property
    def refused(self) -> bool:
        """Whether the plan differs from the beam's last proposal."""
        return bool((self.proposal != self.site.counts)[:, : self.clusters].any())

    def keep_directions(self, grid_kw: Floats) -> None:
        """Have the grid go the ways that it went in an earlier plan, if that costs less."""
        sides, grid_kw = self.site.sides, grid_kw[: len(self.site.sides)]
        sides[:] = BOTH
        sides[: len(grid_kw)] = np.select([grid_kw > 0, grid_kw < 0], [FIRST, SECOND], BOTH)
        self.adopt(self.site.counts.copy())

    def switches_within(self, steps: int) -> bool:
        counts = self.site.counts[:steps, : self.clusters]
        return bool((counts != self.site.clusters["before"][: self.clusters]).any())

    def raises_peak_within(self, steps: int) -> bool:
        readings, peaks = self.problem.readings, self.problem.peaks
        if not len(readings):
            return False
        soon = readings[readings["first"] < steps]
        imports_kw = self._values[self.layout["imported"] :: self.layout["stride"]]
        read_kw = (
            soon["offset_kw"]
            + soon["weight"] * (soon["end"] - soon["first"]) * imports_kw[soon["first"]]
        )
        return bool(
            (read_kw > peaks["floor_kw"][soon["peak"]] + 1e-6 * self.layout["far_kw"]).any()
        )

    def join(self, stretches: list[Basis]) -> None:
        """Solve the program from the bases of stretches that follow one another."""
        stride, first = int(self.layout["stride"]), 0
        columns = self.lp.columns[: self._state["columns"]].copy()
        for basis in stretches:
            if basis.stride == stride:
                columns[first * stride :][: basis.steps * stride] = basis.columns
            first += basis.steps
        columns["position"][self.layout["peaks"] : self.layout["bids"]] = 0
        self.begin(Basis(columns, first, stride))

    def guide(self, shadow: bool = False, levels_kw: Floats | None = None) -> None:
        """Hand the program's prices and levels to the surrogate. Other levels go with every bid."""
        learn_prices(self.lp, self.problem, self.site, self.surrogate, shadow)
        if self.capped:
            self.site.trial_won[:] = self.site.won if levels_kw is None else True
            levels_kw = self.levels_kw if levels_kw is None else levels_kw
            cap_imports(self.problem, self.site, self.surrogate, levels_kw)

    def edit(self, moves: int, loss: float, passes: int = 12) -> bool:
        """Local search. A pass tries `moves` edits, estimated to lose under `loss` steps' cost."""
        for done in range(passes):
            search = self._rank(moves, loss)
            if not try_edits(self.lp, self.problem, self.site, search, 0, moves, 0.0):
                return done > 0
        return True

    def shake(self, turn: int, edits: int, loss: float) -> None:
        """Leave a local optimum by a few edits that each lose under `loss` steps' cost."""
        search, allowance = self._rank(100, loss), loss * self.layout["step_cost"]
        try_edits(self.lp, self.problem, self.site, search, turn * 7 % 60, edits, allowance)

    def _rank(self, moves: int, loss: float) -> Search:
        search = pin(empty_search(len(self.problem.steps), self.clusters, moves))
        self.guide(shadow=True)
        threshold = loss * self.layout["step_cost"]
        rank_edits(self.lp, self.problem, self.site, self.surrogate, search, threshold)
        return search

    def finish(self, nodes: int, finer: int) -> None:
        choices.finish(self.lp, self.site, nodes, finer)

    def read(self, priced_steps: int) -> Plan:
        arrays = empty_arrays(self.problem)
        objective, feasible = read_plan(self.lp, self.problem, self.site, arrays, priced_steps)
        linked = None
        if len(self.problem.links):
            extras, links, end = (self.layout[name] for name in ("extras", "links", "terminal"))
            prices = self.lp.columns["reduced"][links:end:LINK_COLUMNS]
            linked = Linked(self._values[extras:links].copy(), prices.copy())
        fields: list[Any] = [*arrays, objective, -np.inf, feasible, linked]
        return Plan(*fields)
