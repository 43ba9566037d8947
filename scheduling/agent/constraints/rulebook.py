"""The rules in a run: for one window after another, with what has been ordered and used."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....components.constraint import Flows, Tally
from ....scenarios.outages import Outages
from ....scenarios.scenario import Scenario
from ...problem import (
    Floats,
    Plan,
    Problem,
    Records,
    make_extras,
    make_links,
    make_terms,
    with_links,
)
from ..window.state import State
from .orders import Orders
from .rationing import SEEN_DAYS, Curve, Sampler, use_by_step
from .rows import Rows
from .seen import observe_rules
from .study import Rules, uses_rules

__all__ = ["Rulebook", "approximations", "measured_signals", "uses_rules"]

Message = dict[str, Any]  # plain JSON
_RENEWALS = 8  # a sum's value is worked out again after this part of what is left of its period


def measured_signals(scenario: Scenario) -> list[str]:
    """Those of the bus that `Rulebook.measure` needs."""
    if all(one.over == "step" for one in scenario.constraints):
        return []
    return ["load_kw", *Flows.signals(scenario.plants, scenario.storages)]


def approximations(scenario: Scenario) -> list[str]:
    """What `with_rules` states only roughly."""
    return [
        f'{what} in the constraint "{constraint.name}"'
        for constraint in scenario.constraints
        for what, is_rough in (
            ("the curved fuel use", Rows(scenario, constraint).approximate),
            ("what a car leaves with", constraint.departing.any()),
        )
        if is_rough
    ]


class Rulebook:
    """`measure` each step, pass each window through `into`, and give its plan to `follow`."""

    def __init__(self, scenario: Scenario, planned: Outages, ahead: bool = True) -> None:
        """Only a method that plans `ahead` may cancel its orders, and values long sums."""
        self._scenario, self._planned, self._ahead = scenario, planned, ahead
        self._rules = Rules(scenario, planned.unit_usable)
        noticed = any(unit.notice_hours for unit in scenario.units)
        self.orders = Orders(scenario, firm=not ahead) if noticed else None
        self._sums = self._rules.sums
        self.tally = Tally(
            [one.constraint for one in self._sums], scenario.units, scenario.step_hours
        )
        self._rest: dict[str, float] = {}  # what each sum would use after the window, at no price
        self._curves: dict[str, tuple[int, Curve]] = {}  # each until a step
        self._sampler: Sampler | None = None
        self._seen_kw = np.zeros((scenario.steps * bool(self._sums), 1 + len(scenario.plants)))
        self._seen_until = 0

    def into(self, problem: Problem, power_kw: Floats, message: Message | None = None) -> Problem:
        """A window with this forecast, [step, load and plants]. Its records are written to.

        The bus's window of one step goes by a `message` from the agent's rulebook.
        """
        step, load_kw = problem.rules["first_step"].item(), power_kw[:, 0]
        at, end, duties = step + np.arange(len(load_kw)), step + len(load_kw), None
        if self.orders and message:
            duties = self.orders.duties_as_sent(problem, message["unit_on"])
        elif self.orders:
            duties = self.orders.duties(problem)
        problem = self._rules.by_step(problem, at, load_kw, duties)
        if self._sums:
            self._seen_kw[step:end], self._seen_until, self._rest = power_kw, end, {}
        for rows in self._sums:
            if message:
                problem = self._as_planned(rows, problem, at, load_kw, message["sums"])
            elif rows.constraint.period(step)[1] > end and self._ahead:
                problem = self._rationed(rows, problem, at, load_kw)
            else:
                problem = rows.summed(problem, at, load_kw, self._links(rows, step, end))
        return problem

    def follow(self, problem: Problem, plan: Plan) -> None:
        """Put the last window's plan in force."""
        if self.orders:
            self.orders.follow(problem, plan)

    def messages(self, problem: Problem, plan: Plan, steps: int) -> list[Message]:
        """What the bus must know of that plan, in each of so many steps."""
        step = problem.rules["first_step"].item()
        at = step + np.arange(len(problem.steps))
        on = plan.unit_on[:steps].astype(int).tolist()
        messages: list[Message] = [{"unit_on": unit_on, "sums": {}} for unit_on in on]
        for rows in self._sums:
            one, load_kw = rows.constraint, self._seen_kw[at, 0]
            uses = use_by_step(self._scenario, one, at, load_kw, plan, plan.battery_kw)
            for offset, message in enumerate(messages):
                first, end = one.period(step + offset)
                within = uses[max(first - step, 0) : end - step]
                used = self.tally.used[one.name] * (first <= step)
                total = used + within.sum() + self._rest.get(one.name, 0.0)
                left = one.at_most - used - uses[max(first - step, 0) : offset].sum()
                least = uses[offset] - max(total - one.at_least, 0.0)
                most = uses[offset] + max(one.at_most - total, 0.0)
                message["sums"][one.name] = [float(least), float(most), float(left)]
        return messages

    def shown_in(self, observation: Any) -> Any:
        """A policy's observation, with the rules."""
        rules = observe_rules(self._scenario, observation.step, self.tally.used)
        return replace(observation, rules=rules)

    def refuse(self, problem: Problem, unit_on: Sequence[int]) -> list[int]:
        """See `Orders.refuse`."""
        return self.orders.refuse(problem, unit_on) if self.orders else []

    def measure(self, step: int, state: State, inputs: Mapping[str, Any]) -> None:
        """Add a step that has passed to the sums, from the agent's inputs after it."""
        if self._sums:
            storages = self._scenario.storages
            flows = Flows.measured(
                self._scenario.plants,
                storages,
                inputs,
                unit_on=[held > 0 for held in state.unit_steps],
                unit_kw=np.nan_to_num(state.unit_kw).tolist(),
                stored_kwh=[inputs.get(f"{one.name}.stored_kwh", 0.0) for one in storages],
                grid_kw=inputs.get("metered_kw", 0.0),
            )
            self.tally.add(step, flows)

    def _as_planned(
        self, rows: Rows, problem: Problem, at: Records, load_kw: Floats, sums: Message
    ) -> Problem:
        """A step keeps to its planned part of a sum, but borrows from later before it sheds."""
        least, most, left = sums[rows.constraint.name]
        price = rows.constraint.price
        borrowing = min(price, self._scenario.unserved_price / rows.scale / 4)
        for bounds in (
            {"lower": least, "upper": most, "price": borrowing},
            {"upper": left, "price": price - borrowing},
        ):
            if (
                bounds["price"]
                and np.isfinite([bounds.get("lower", np.inf), bounds["upper"]]).any()
            ):
                problem = rows.summed(problem, at, load_kw, make_links(1, end=1, **bounds))
        return problem

    def _links(self, rows: Rows, step: int, end: int) -> Records:
        """One for each period in the window. One that the window cuts gets its share by time."""
        one = rows.constraint
        edges = np.array([step, *(edge for edge in one.edges if edge > step)])
        firsts = edges[edges < end]
        lasts = edges[1 : len(firsts) + 1]
        ends, used = np.minimum(lasts, end), self.tally.used[one.name] * (firsts == step)
        share = (ends - firsts) / (lasts - firsts)
        links = make_links(len(firsts), first=firsts - step, end=ends - step, price=one.price)
        links["lower"], links["upper"] = (one.at_least - used) * share, (one.at_most - used) * share
        return links

    def _rationed(self, rows: Rows, problem: Problem, at: Records, load_kw: Floats) -> Problem:
        """The window's use shares the bounds with the rest's, which can be changed at a cost."""
        constraint, step, end = rows.constraint, int(at[0]), int(at[-1]) + 1
        used, last = self.tally.used[constraint.name], constraint.period(step)[1]
        least, most = float(constraint.at_least) - used, float(constraint.at_most) - used
        until, curve = self._curves.get(constraint.name, (0, None))
        if curve is None or step >= until:
            if self._sampler is None:
                self._sampler = Sampler(self._scenario, self._planned, self._rules.by_step)
            day_steps = self._sampler.day_steps
            seen_kw = self._seen_kw[max(end - SEEN_DAYS * day_steps, 0) : end]
            each = least / (last - step), most / (last - step)
            curve = self._sampler.curve(rows, end, last, seen_kw, each)
            until = min(step + max(day_steps, (last - step) // _RENEWALS), last)
            self._curves[constraint.name] = until, curve
        uses, prices = curve.after(end), np.array(curve.prices)
        self._rest[constraint.name] = uses[0]
        signs = np.copysign(1.0, prices)
        widths = -np.diff(np.minimum.accumulate(signs[0] * uses)) / rows.scale
        link = make_links(
            1, lower=least - uses[0], upper=most - uses[0], end=len(at), price=constraint.price
        )
        problem = rows.summed(problem, at, load_kw, link)
        extras = make_extras(
            len(widths), upper=widths, cost=np.abs(prices) * rows.scale, end=len(at)
        )
        terms = make_terms(len(widths), link=-1, index=np.arange(len(widths)), weight=-signs)
        return with_links(problem, extras, make_links(), terms)

    def state(self) -> dict[str, Any]:
        recent = max(self._seen_until - round(SEEN_DAYS * 24 / self._scenario.step_hours) - 1, 0)
        return {
            "orders": self.orders and self.orders.state(),
            "used": dict(self.tally.used),
            "curves": {name: [until, *curve] for name, (until, curve) in self._curves.items()},
            "seen_until": self._seen_until,
            "seen_kw": self._seen_kw[recent : self._seen_until].tolist(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        if self.orders:
            self.orders.restore(state["orders"])
        self.tally.used, self._seen_until = dict(state["used"]), state["seen_until"]
        self._curves = {name: (one[0], Curve(*one[1:])) for name, one in state["curves"].items()}
        if seen_kw := state["seen_kw"]:
            self._seen_kw[self._seen_until - len(seen_kw) : self._seen_until] = seen_kw
