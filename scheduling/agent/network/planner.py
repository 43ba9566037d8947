"""Sequential linear programming: plan on the tangents, run the AC power flow, renew, and repeat.

In a run each step keeps its tangents from window to window, so most windows take one round.
"""

import numpy as np

from ....components.network.layout import Taps
from ....scenarios.scenario import Scenario
from ...problem import Floats, Plan, Planner, Problem
from ..window.state import State
from .controls import Controls, Point
from .outcome import Outcome
from .rows import Reading, Rows, Terms
from .tangents import NEAR_IF_UNSURE_PU, NEAR_PU, TOLERANCE_PU, Step, Survey

_MOST_ROUNDS = 10
_LOSS_TOLERANCE = 2e-4
# The flow is not convex, so a step may swing between two points. After these rounds, each one that
# finds it wrong makes its moves dearer, as a shrinking trust region would.
_FREE_ROUNDS, _FIRST_DAMPING, _DAMPING_GROWTH = 2, 0.3, 3.0
# Later steps keep a wider margin, so that what is stored for them outlasts their last correction.
_LATER_MARGIN = 3
# An error grows as a random walk. What it does before these last hours, later plans can make up.
_DOUBTED_HOURS = 6
_FEARED = 0.5  # of its price: load is never shed now for load that may be shed later
PREFERRED = 1 - 1e-6  # shedding at chosen buses, over shedding at all alike
# Times `unserved_price`, for each kW at the bus that bears most on a broken limit.
BREACH, _FEARED_BREACH = 500.0, 5.0
_UNSETTLED = 0.2  # of a window: its end, where the plan changes with each step, is not checked
_STILL = 1e-4  # of `scale_kw`, for each step ahead: a smaller move needs no new power flow


class NetworkPlanner:
    """Plans with `fast` or `exact`. The plan's `network` is an `Outcome`."""

    def __init__(self, scenario: Scenario, loss_tolerance: float = _LOSS_TOLERANCE) -> None:
        self.controls = Controls(scenario)
        self.survey = Survey(self.controls, loss_tolerance)
        self._scenario = scenario
        self._doubted_steps = max(_DOUBTED_HOURS / scenario.step_hours, 1.0)
        self.forget()

    def forget(self) -> None:
        self.steps: list[Step] = []
        self._first_step = 0

    def plan(
        self,
        problem: Problem,
        solve: Planner,
        state: State,
        carried: int,
        spread_kw: Floats | None = None,
        guess: Floats | None = None,
    ) -> Plan:
        """A window of a run, of which so many steps are `carried` out.

        `spread_kw` is that of the load's error a step ahead, or nan where the forecast is sure.
        `guess` has the controls to start a new step from.
        """
        count, survey = len(problem.steps), self.survey
        later = np.arange(count) >= carried
        spread_kw = np.where(later, np.nan if spread_kw is None else spread_kw, np.nan)
        unsure = ~np.isnan(spread_kw)
        spread_kw *= np.sqrt(np.minimum(np.arange(count) + 1, self._doubted_steps))
        survey.near_pu = NEAR_IF_UNSURE_PU if unsure.any() else NEAR_PU
        terms = Terms(
            load_kw=self.load_kw(problem) - state.loss_kw,
            margin_pu=TOLERANCE_PU * np.where(later, _LATER_MARGIN, 1),
            spare_kw=survey.tolerance_kw * (1.0 + later),
            spread_kw=np.where(unsure, spread_kw, 0.0),
            shed_price=self._scenario.unserved_price * np.where(unsure, _FEARED, PREFERRED),
            breach_price=self._scenario.unserved_price * np.where(unsure, _FEARED_BREACH, BREACH),
        )
        taps = self.begin(problem, terms, tuple(state.taps), guess)
        return self.converge(problem, solve, terms, (taps, carried), _MOST_ROUNDS)

    def load_kw(self, problem: Problem) -> Floats:
        """A problem's load, before the net's own power is taken off."""
        load_kw, own_kw = problem.steps["load_kw"], self.controls.network.own_kw
        first = problem.rules["first_step"].item()
        return load_kw if own_kw is None else load_kw + own_kw[first : first + len(load_kw)]

    def begin(
        self, problem: Problem, terms: Terms, measured: Taps = (), guess: Floats | None = None
    ) -> Taps:
        """Have tangents for each step. Gives the taps before the first: `measured`, if they are."""
        controls, first = self.controls, problem.rules["first_step"].item()
        shift = first - self._first_step
        taps = controls.network.first_taps
        if 0 < shift <= len(self.steps) and (flow := self.steps[shift - 1].flow) is not None:
            taps = flow.taps
        elif not shift and self.steps:
            taps = self.steps[0].point.taps
        taps = measured or taps
        self.steps = steps = self.steps[shift : shift + len(problem.steps)] if shift >= 0 else []
        for step in steps:
            step.damping /= _DAMPING_GROWTH
        self._first_step, on_grid = first, controls.on_grid(problem)
        initial_kwh = problem.batteries["initial_kwh"][: len(self._scenario.balancing)].copy()
        for t in range(len(steps), len(problem.steps)):
            powers = np.zeros(len(controls.ranges)) if guess is None else guess.copy()
            powers[controls.plants] = problem.available_kw[t]
            if t:
                powers[controls.reactive] = steps[-1].point.powers[controls.reactive]
            powers[controls.load] = terms.load_kw[t]
            before_kwh = steps[-1].before_kwh if t else initial_kwh
            circuit = controls.placement.circuit() if on_grid[t] else None
            if circuit is None:
                given = controls.placement.given_at(first + t)
                circuit = controls.island(given, powers, problem.unit_usable[t], before_kwh)
            before = steps[-1].flow.taps if t and steps[-1].flow else taps
            point = Point(powers, None, circuit, before)
            steps.append(Step(self.survey, first + t, point, before_kwh))
        steps[0].before_kwh = initial_kwh
        return taps

    def converge(
        self, problem: Problem, solve: Planner, terms: Terms, start: tuple[Taps, int], rounds: int
    ) -> Plan:
        """The plan of the first round that the power flow bears out, or else of the last."""
        for done in range(rounds):
            rows = Rows(self.controls, problem, self.steps, terms)
            plan = solve(rows.problem())
            if not self.review(problem, rows, plan, start, done):
                break
        return self.finished(problem, rows, plan)

    def finished(self, problem: Problem, rows: Rows, plan: Plan) -> Plan:
        """With all that is not served, and the outcome. It must have been reviewed."""
        unserved_kw = plan.unserved_kw + [step.cut_off_kw for step in self.steps]
        for t, shed_kw in self.reading.shed_kw.items():
            unserved_kw[t] += shed_kw.sum()
        points = [step.point for step in self.steps]
        outcome = Outcome(self.controls, problem, rows, self.reading, points, plan)
        return plan._replace(unserved_kw=unserved_kw, network=outcome)

    def review(
        self, problem: Problem, rows: Rows, plan: Plan, start: tuple[Taps, int], done: int = 0
    ) -> bool:
        """Check a plan, and renew the tangents that it shows wrong. True if it is worth another.

        A later step has more windows in which to come right, so more is let pass there.
        """
        self.reading = reading = rows.read(plan)
        controls, steps, (taps, carried) = self.controls, self.steps, start
        on_grid, edges = controls.on_grid(problem).tolist(), rows.edges.tolist()
        moves = np.abs(reading.powers - [step.point.powers for step in steps]).max(axis=1)
        moves = (moves / (_STILL * controls.scale_kw)).tolist()
        wanted = self._widen(rows, reading)
        grid = controls.placement.circuit() if any(on_grid) else None
        for t, step in enumerate(steps):
            lead, shed_kw, last = max(t + 1 - carried, 0), reading.shed_kw.get(t), step.point
            step.before_kwh = before_kwh = reading.before_kwh[t]
            if len(steps) - t <= _UNSETTLED * lead:
                continue
            if on_grid[t]:
                circuit = grid
            else:
                circuit = controls.island(
                    step.given, reading.powers[t], plan.unit_on[t], before_kwh
                )
            moved = moves[t] > lead or circuit is not last.circuit or shed_kw is not last.shed_kw
            if moved := moved or (not lead and taps != last.taps):
                step.visit(Point(reading.powers[t], shed_kw, circuit, taps))
            if moved or not (lead or done):
                prices = reading.prices[edges[t] : edges[t + 1]]
                step.judge(reading.taken_kw.item(t), rows.terms.margin_pu.item(t), prices)
            if step.error > 1 + lead / 8:
                wanted = wanted or step.error > 1 + lead**2
                if done >= _FREE_ROUNDS and step.error < np.inf:
                    step.damping = max(_DAMPING_GROWTH * step.damping, _FIRST_DAMPING)
                step.renew()
            taps = taps if step.flow is None else step.flow.taps
        return wanted

    def _widen(self, rows: Rows, reading: Reading) -> bool:
        """Let steps shed at single buses where that pays, and stop those that waste power."""
        hours, changed = self._scenario.step_hours, False
        power_prices = reading.prices[rows.edges[:-1]]
        for t in (power_prices < -10 * rows.least_price).nonzero()[0].tolist():
            if not self.steps[t].wastes:
                self.steps[t].wastes = changed = True
        shed_prices = rows.terms.shed_price * hours
        highest = np.add.reduceat(np.abs(reading.prices), rows.edges[:-1])
        for t in (2 * highest > shed_prices).nonzero()[0].tolist():
            step, cuts = self.steps[t], rows.tangents[t].cuts
            if not step.sheds and len(rows.tangents[t].limits):
                gains = -reading.of_step(rows, t)[cuts] @ rows.shed_weights(t, step)[cuts]
                gain = gains[step.given.load_kva_per_kw.real > 0].max(initial=0.0)
                if gain > 1e-3 * shed_prices[t] and gain + power_prices[t] > shed_prices[t]:
                    step.sheds = changed = True
        return changed
