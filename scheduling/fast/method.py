"""The method `fast`."""

from pydantic import BaseModel, ConfigDict

from ..problem import Floats, Plan, Planner, Problem
from .loading import load_kernels
from .long import SHORT_STEPS, Stretch, plan_in_stretches, rationed, stretches_of
from .proof import lower_bound, lower_bound_of_whole
from .spanning_rows import LINK_COLUMNS
from .strategy import plan_afresh, plan_again
from .whole import WholeRelaxation
from .window import Basis, Window, has_keys, shape_of

SHORTEST_OVERLAP_STEPS = 3


class Options(BaseModel):
    """`fast` has nothing to set: its effort follows from the problem."""

    model_config = ConfigDict(extra="forbid")


class _Fast:
    """Plans window after window, each from the one before where the two mostly overlap."""

    def __init__(self, proves: bool = False) -> None:
        self._proves = proves
        self._window: Window | None = None
        self._last: Plan | None = None
        self._last_step = 0
        self._last_inputs: list[bytes] = []

    def __call__(self, problem: Problem) -> Plan:
        steps, first_step = len(problem.steps), problem.rules["first_step"].item()
        last, shift, window = self._last, first_step - self._last_step, self._window
        self._last, self._last_step = None, first_step
        news = self._has_news(problem, shift)
        # A window whose links have keys may come again, with other links.
        least = 0 if steps <= SHORT_STEPS and has_keys(problem) else 1
        overlaps = steps > SHORTEST_OVERLAP_STEPS and least <= shift <= max(steps // 4, 1)
        if last is not None and window is not None and overlaps:
            basis = window.basis_for(problem)
            window = self._window_for(problem)
            plan_again(window, problem, last, basis, first_step, shift, news)
            if not window.out_of_room:
                self._last = window.read(steps)
                return self._last
        if len(stretches := stretches_of(problem)) == 1:
            self._last = self._afresh(problem, steps, self._proves)
        elif _is_linear(problem) and not rationed(problem).any():
            self._last = self._joined(problem, stretches)
        else:
            whole = WholeRelaxation(problem)
            self._last = plan = plan_in_stretches(problem, stretches, whole, self._of_stretch)
            if self._proves:
                return plan._replace(lower_bound=lower_bound_of_whole(whole, plan))
        return self._last

    def _joined(self, problem: Problem, stretches: list[Stretch]) -> Plan:
        """The optimum of a long linear program. Its stretches bring it within a few pivots."""
        bases: list[Basis] = []

        def solve(stretch: Problem, kept: int) -> tuple[Plan, Floats]:
            solved = self._of_stretch(stretch, kept)
            columns, _, stride = self._window_for(stretch).basis
            bases.append(Basis(columns[: kept * stride].copy(), kept, stride))
            return solved

        pieced = plan_in_stretches(problem, stretches, None, solve)
        window = self._window_for(problem)
        window.load(problem)
        window.join(bases)
        window.finish(nodes=0, finer=1)
        if window.out_of_room or _rank(plan := window.read(len(problem.steps))) > _rank(pieced):
            plan = pieced
        if not self._proves or window.out_of_room:
            return plan
        return plan._replace(lower_bound=lower_bound(window, plan, None))

    def _of_stretch(self, stretch: Problem, kept: int) -> tuple[Plan, Floats]:
        plan, window = self._afresh(stretch, kept), self._window_for(stretch)
        sums = window.lp.columns["value"][window.layout["links"] :: LINK_COLUMNS]
        return plan, sums[: len(stretch.links)]

    def _has_news(self, problem: Problem, shift: int) -> bool:
        """Whether anything has changed about the steps that the last window held too."""
        steps, before = len(problem.steps), self._last_inputs
        self._last_inputs = inputs = [
            problem.steps.tobytes(),
            problem.available_kw.tobytes(),
            problem.unit_usable.tobytes(),
        ]
        for now, old in zip(inputs, before, strict=False):
            if not now.startswith(old[shift * (len(now) // steps) :]):
                return True
        return not before

    def _afresh(self, problem: Problem, priced_steps: int, proves: bool = False) -> Plan:
        window = self._window_for(problem)
        relaxed = plan_afresh(window, problem, proves)
        while window.out_of_room:
            window.grow()
            relaxed = plan_afresh(window, problem, proves)
        plan = window.read(priced_steps)
        return plan._replace(lower_bound=lower_bound(window, plan, relaxed)) if proves else plan

    def _window_for(self, problem: Problem) -> Window:
        window = self._window
        if window is None or (problem is not window.given and window.shape != shape_of(problem)):
            self._window = window = Window(problem)
        return window


def _rank(plan: Plan) -> tuple[bool, float]:
    return not plan.feasible, plan.objective


def _is_linear(problem: Problem) -> bool:
    """Whether it has no choice of units, bids or directions, nor a price that rewards both ways."""
    steps, stores = problem.steps, problem.batteries
    least_kw = stores["min_charge_kw"] + stores["min_discharge_kw"]
    if least_kw.any() or problem.rules[0]["export_surplus_only"]:
        return False
    resale = (steps["export_price"] > steps["import_price"]) & (steps["export_limit_kw"] > 0)
    tempting = resale | (steps["import_price"] < 0)
    return not (len(problem.units) or len(problem.bids) or tempting.any())


def planner(options: Options, seed: int) -> Planner:
    load_kernels(False)
    return _Fast()


def prover(options: Options, seed: int) -> Planner:
    load_kernels(True)
    return _Fast(proves=True)
