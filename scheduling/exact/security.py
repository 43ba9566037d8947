"""The rules on the loss of a unit, and on the least number that run."""

import numpy as np

from ..problem import Floats, Problem, Records
from .fleet import Kind, total
from .program import Columns, Program, Term, earlier, times


class Security:
    def __init__(self, program: Program, problem: Problem, kinds: list[Kind]) -> None:
        self._program, self._problem, self._kinds = program, problem, kinds
        self._counts: list[tuple[list[Term], list[Columns]]] = []
        self._formers: list[tuple[int, Floats, Columns]] = []

    def cover_trips(self, reserve: list[Term], short: Columns) -> None:
        """`reserve` is all that is held upwards, and `short` the shortfall."""
        program, rules = self._program, self._problem.rules[0]
        inertia: list[Term] = [(kind.unit["inertia_kw"], kind.on) for kind in self._kinds]
        for kind in self._kinds if rules["largest_unit"] or rules["limits_rocof"] else ():
            own_kw = kind.unit["inertia_kw"]
            for share in kind.shares:
                # The total of n units alike may be n times what one may have: a column for each n.
                numbers = self._one_hot(share.running, len(kind.members))
                for applies, theirs, cover, constant_kw in (
                    (rules["largest_unit"], share.up_reserve, reserve, 0.0),
                    (
                        rules["limits_rocof"],
                        times(own_kw, share.running),
                        inertia,
                        rules["inertia_kw"],
                    ),
                ):
                    if applies:
                        each = self._per_unit(
                            [(1, share.output), *theirs], numbers, kind.unit["max_kw"] + own_kw
                        )
                        program.require([*each, (-1, short), *times(-1, cover)], high=constant_kw)

    def _one_hot(self, running: list[Term], size: int) -> list[Columns]:
        """By number of units from 1: whether just so many run. Empty for a single unit."""
        numbers = [self._program.count(1) for _ in range(size if size > 1 else 0)]
        if numbers:
            counted: list[Term] = [(-n, column) for n, column in enumerate(numbers, start=1)]
            self._program.require(running + counted, low=0, high=0)
            self._program.require([(1, column) for column in numbers], high=1)
            self._counts.append((running, numbers))
        return numbers

    def _per_unit(self, terms: list[Term], numbers: list[Columns], most_kw: float) -> list[Term]:
        if not numbers:
            return terms
        parts = [self._program.power(most_kw) for _ in numbers]
        for part, number in zip(parts, numbers, strict=True):
            self._program.require([(1, part), (-most_kw, number)], high=0)
        self._program.require(terms + [(-n, part) for n, part in enumerate(parts, 1)], high=0)
        return [(1, part) for part in parts]

    def keep_running(self, stored: list[Columns], by_step: Records, slack: list[Term]) -> None:
        program, problem = self._program, self._problem
        running: list[Term] = [(1, kind.on) for kind in self._kinds]
        for index in np.flatnonzero(problem.batteries["grid_forming"]).tolist():
            battery = problem.batteries[index]
            floor_kwh = by_step["min_kwh"][:, index]
            step_kwh = battery["discharge_kw"] * problem.rules[0]["step_hours"]
            needed_kwh = floor_kwh + step_kwh / battery["discharge_efficiency"]
            needed_kwh = (needed_kwh - by_step["inflow_kwh"][:, index]) / battery["kept_per_step"]
            forms = program.count(by_step["discharge_kw"][:, index] >= battery["discharge_kw"])
            first_kwh = np.where(np.arange(program.steps) == 0, battery["initial_kwh"], 0.0)
            before = (1, earlier(stored[index], [1]))
            program.require([(-needed_kwh, forms), before], low=-first_kwh)
            running.append((1, forms))
            self._formers.append((index, needed_kwh, forms))
        scale_kw = program.scale_kw
        least = problem.steps["min_running"] * scale_kw
        program.require(times(scale_kw, running) + slack, low=least)

    def follow(self, stored_kwh: Floats, values: Floats) -> None:
        """Put into `values`, which has a plan's counts of units, the choices that go with them."""
        for running, numbers in self._counts:
            for n, column in enumerate(numbers, start=1):
                values[column] = total(running, values) == n
        before_kwh = np.vstack([self._problem.batteries["initial_kwh"], stored_kwh[:-1]])
        for index, needed_kwh, forms in self._formers:
            values[forms] = before_kwh[:, index] >= needed_kwh * (1 - 1e-9)
        for _, _, forms in self._formers:
            values[forms] *= self._program.high[forms]
