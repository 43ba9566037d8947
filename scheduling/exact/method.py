"""The method `exact`: the whole problem as a mixed-integer program, solved by HiGHS.

The program starts as a relaxation. Tangents stand in for quadratic costs, and a battery or an
inverter may run both ways in a step. Each round solves it for a bound and a commitment, settles
that commitment into a true schedule, and keeps what settling had to add, until the two meet.
"""

import time
from functools import partial

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ...errors import RunError
from ..problem import Floats, Plan, Planner, Problem
from ..registry import make_planner
from .fleet import alike
from .model import Model
from .program import Columns, Solution

_MOST_ROUNDS = 40
_ROUGH_GAP = 0.02
_LEAST_GAP = 1e-6  # HiGHS's tolerances allow no finer proof
_ROUNDING = 1e-9


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")

    time_limit_seconds: float = Field(
        60.0, gt=0, description="Time for one plan, after which the best so far is taken."
    )
    gap: float = Field(
        5e-5, ge=0, lt=1, description="Stop once the plan is proven within this share of the best."
    )
    warm_start: bool = Field(
        True, description="Start from the plan of `fast`, and so never return a worse one."
    )


def planner(options: Options, seed: int) -> Planner:
    return partial(solve, options=options, fast=_first_planner(options, prove=False))


def prover(options: Options, seed: int) -> Planner:
    """Where time runs out, the bound of `fast` may be the better one."""
    return partial(solve, options=options, fast=_first_planner(options, prove=True))


def _first_planner(options: Options, prove: bool) -> Planner | None:
    return make_planner("fast", prove=prove) if options.warm_start else None


def solve(problem: Problem, options: Options, fast: Planner | None = None) -> Plan:
    fast = fast or _first_planner(options, prove=False)
    gap, deadline = max(options.gap, _LEAST_GAP), time.monotonic() + options.time_limit_seconds
    first = fast(problem) if fast else None
    if first is None or not first.feasible:
        return _solve(problem, gap, deadline, None)
    plan = _solve(problem, gap, deadline, first)
    if not plan.feasible:
        return first
    bound = max(plan.lower_bound, first.lower_bound)
    # Where the two tie, the first is taken: in a run it keeps to the plan before it.
    if first.objective <= plan.objective + _ROUNDING * abs(plan.objective):
        plan = first
    return plan._replace(lower_bound=min(bound, plan.objective))


def _solve(problem: Problem, gap: float, deadline: float, first: Plan | None) -> Plan:
    model = Model(problem)
    best = _keep_rules(model, gap, deadline, first)
    if best is None:
        model = Model(problem, elastic=True)
        start = _break_least(model, deadline)
        best = _search(model, gap, deadline, start=start)
    if best is None:
        raise RunError('HiGHS found no schedule, even with the rules eased. Use the method "fast".')
    return model.plan(*best)


def _part(deadline: float, share: float) -> float:
    """An earlier deadline, after this share of the time that is left."""
    now = time.monotonic()
    return now + share * (deadline - now)


def _proven(solution: Solution, gap: float) -> bool:
    return solution.objective - solution.lower_bound <= gap * abs(solution.objective)


def _follow(model: Model, plan: Plan | None, gap: float, deadline: float) -> Solution | None:
    """The program's solution with the choices of `plan`, if it has any to make."""
    if plan is None or not model.program.whole.any():
        return None
    values = np.zeros(len(model.program.cost))
    for kind in model.kinds:
        kind.count(plan.unit_on, values)
        kind.first_tangents(gap)
    model.security.follow(plan.stored_kwh, values)
    values[model.imported] = plan.grid_kw.clip(min=0)
    for pair in model.eithers:
        if (trades := np.isin(model.imported, pair.first)).any():
            values[pair.choice] = plan.grid_kw[trades] > 0
    settled = _settle(model, Solution(values, plan.objective, plan.objective), gap, deadline)
    return settled and settled._replace(lower_bound=-np.inf)


def _keep_rules(model: Model, gap: float, deadline: float, first: Plan | None) -> Solution | None:
    best = _follow(model, first, gap, deadline)
    if len(model.kinds) == len(alike(model.problem, rough=True)):
        return _search(model, gap, deadline, best=best)
    # Telling identical units apart is slow. Counting them gives a bound, and often the answer.
    rough = Model(model.problem, rough=True)
    start = _follow(rough, first, gap, deadline)
    counted = _search(rough, 0.8 * gap, _part(deadline, 0.6), best=start)
    if counted is None:
        return best
    best = best and best._replace(lower_bound=counted.lower_bound)
    if best and (_proven(best, gap) or time.monotonic() > deadline):
        return best
    tallies = (model.tallies, counted.values[rough.tallies])
    guided = _search(model, gap, _part(deadline, 0.3), bound=counted.lower_bound, fixed=tallies)
    if guided and (best is None or guided.objective < best.objective):
        best = guided
    if best and _proven(best, gap):
        return best
    return _search(model, gap, deadline, bound=counted.lower_bound, best=best)


def _break_least(model: Model, deadline: float) -> Floats | None:
    """Find how little the rules can be broken, hold the program to that, and return the way."""
    program = model.program
    weights = np.zeros_like(program.cost)
    for weight, columns in model.breaches:
        weights[columns] = weight
    program.aim(weights * program.money / program.scale_kw, 0.0)
    least = program.solve(gap=1e-6, seconds=(deadline - time.monotonic()) / 2)
    if least is None:
        return None
    least = program.solve(fixed=model.decisions(least.values, claim=False)) or least
    for weight in {weight for weight, _ in model.breaches}:
        columns = np.flatnonzero(weights == weight).astype(np.int32)
        allowed_kw = least.values[columns].sum()
        program.require([(1, columns[None, :])], high=allowed_kw + 1e-6 * program.scale_kw)
    program.aim(program.cost, program.fixed_cost)
    return least.values


def _search(
    model: Model,
    gap: float,
    deadline: float,
    *,
    bound: float = -np.inf,
    best: Solution | None = None,
    start: Floats | None = None,
    fixed: tuple[Columns, Floats] | None = None,
) -> Solution | None:
    """The best schedule and bound. A search with columns `fixed` proves nothing."""
    program = model.program
    if model.curved:
        _first_tangents(model, gap, fixed)
    search_gap = gap * 0.6 if model.curved else gap  # the rest is for what the tangents miss
    for _ in range(_MOST_ROUNDS):
        found = program.solve(
            gap=search_gap,
            seconds=deadline - time.monotonic(),
            fixed=fixed,
            start=best.values if best else start,
            enough=bound + search_gap * abs(bound) if np.isfinite(bound) else bound,
        )
        if found is None:
            break
        if fixed is None:
            bound = max(bound, found.lower_bound)
            if time.monotonic() > deadline and not (best or _proven(found, _ROUGH_GAP)):
                rounded = _round_up(model)
                found = rounded if rounded and rounded.objective < found.objective else found
        size = program.size
        settled = _settle(model, found, gap, deadline)
        if settled and (best is None or settled.objective < best.objective):
            best = settled
        if best:
            best = best._replace(lower_bound=bound)
            if fixed or _proven(best, gap) or time.monotonic() > deadline or program.size == size:
                break
    return best


def _round_up(model: Model) -> Solution | None:
    """A fair commitment from the linear relaxation, for when the search had no time to find one."""
    program = model.program
    if not model.kinds:
        return None
    on = np.concatenate([kind.on for kind in model.kinds])
    least = program.low[on]
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        relaxed = program.solve(relaxed=True)
        if relaxed is None:
            break
        running = relaxed.values[on]
        part = running - np.floor(running + 1e-6)
        if part.max() < 1e-6:
            break
        firm = part >= (0.7 * part.max() if rounds_left > 5 else 1e-6)
        program.low[on[firm]] = np.ceil(running[firm])
    program.low[on] = least
    if relaxed is None:
        return None
    rounded = program.solve(gap=_ROUGH_GAP, seconds=2, fixed=(on, np.ceil(running - 1e-6)))
    return rounded and rounded._replace(lower_bound=-np.inf)


def _first_tangents(model: Model, gap: float, fixed: tuple[Columns, Floats] | None) -> None:
    """Tangents all along the curves, and more where the linear relaxation puts the outputs."""
    for kind in model.kinds:
        kind.first_tangents(gap)
    _dispatch(model, fixed, gap)


def _settle(model: Model, found: Solution, gap: float, deadline: float) -> Solution | None:
    """A schedule with the commitment of `found` that keeps every rule, at its true cost."""
    program = model.program
    decisions = model.decisions(found.values)
    settled = _dispatch(model, decisions, gap) or _dispatch(
        model, model.decisions(found.values, claim=False), gap
    )
    if settled is None or not model.overlaps(settled.values):
        return settled

    # Often running both ways only ties with curtailing, and the net direction does as well.
    choices = np.concatenate([pair.choice for pair in model.eithers])
    netted = settled.values.copy()
    for pair in model.eithers:
        netted[pair.choice] = netted[pair.first] > netted[pair.second]
    columns = np.union1d(decisions[0], choices)
    one_way = _dispatch(model, (columns, netted[columns]), gap)
    if one_way and one_way.objective - found.lower_bound <= gap * abs(one_way.objective):
        return one_way

    program.whole[choices] = True
    if not model.kinds:
        return one_way
    commitment = np.concatenate([(kind.on, kind.starts) for kind in model.kinds], axis=None)
    directed = program.solve(
        gap=gap / 2,
        seconds=(deadline - time.monotonic()) / 4,
        fixed=(commitment, netted[commitment]),
        start=one_way.values if one_way else None,
    )
    return (
        _dispatch(model, model.decisions(directed.values), gap) if directed else None
    ) or one_way


def _dispatch(
    model: Model, decisions: tuple[Columns, Floats] | None, gap: float
) -> Solution | None:
    """The cheapest way to carry out `decisions`, with tangents added until its cost is true."""
    program, missed = model.program, np.inf
    for _ in range(_MOST_ROUNDS):
        solution = program.solve(fixed=decisions, relaxed=True)
        if solution is None:
            return None
        allowed = gap / 20 * abs(solution.objective)
        each = allowed / max(program.steps * len(model.kinds), 1)
        before, missed = missed, sum(kind.tighten(solution.values, each) for kind in model.kinds)
        if missed <= 2 * allowed or missed == before:  # the latter: at HiGHS's own tolerance
            break
    return solution and solution._replace(objective=solution.objective + missed)
