"""A constraint's terms as those of a problem's links."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....components.constraint import Constraint
from ....components.generator import Unit
from ....scenarios.scenario import Scenario
from ...problem import (
    EXPORT,
    EXTRA,
    IMPORT,
    PLANT,
    STORAGE,
    STORED,
    UNIT,
    Floats,
    Problem,
    Records,
    make_extras,
    make_links,
    make_terms,
    with_links,
)

_CHORDS = 6  # that stand in for a quadratic fuel curve, and never lie under it


class _Burner(NamedTuple):
    """Units alike whose fuel is curved. It gets an extra column, above each of these lines."""

    members: list[int]
    factor: float
    lines: list[tuple[float, float]]  # l/h at 0 kW, and l/kWh
    most_l: float


class Rows:
    """The links are scaled to kW, whatever the constraint is in, so that tolerances fit."""

    def __init__(self, scenario: Scenario, constraint: Constraint) -> None:
        self.constraint, self._hours, factors = constraint, scenario.step_hours, constraint.factors
        self.approximate = False  # whether chords stand in for a curve
        per_kw, per_unit = np.array(factors.unit_kw, float), np.array(factors.unit_on, float)
        burners: dict[object, _Burner] = {}
        for index, (unit, factor) in enumerate(
            zip(scenario.units, constraint.fuel_factors, strict=True)
        ):
            # Only a bound that fuel pushes against keeps the extra column down on its curve.
            lines = _fuel_lines(unit, not constraint.pushes_down(-factor)) if factor else []
            if len(lines) > 1:
                burner = _Burner([], factor, lines, unit.fuel_l(unit.max_kw))
                burners.setdefault((factor, *lines), burner).members.append(index)
            elif lines:
                per_unit[index] += factor * lines[0][0]
                per_kw[index] += factor * lines[0][1]
            if lines and lines != [line[1:] for line in unit.fuel_pieces]:
                self.approximate |= bool(unit.fuel_pieces or unit.fuel_l_per_kw2h)
        self._burners = list(burners.values())
        terms = [make_terms(len(per_kw), kind=UNIT, weight=per_kw, on_weight=per_unit)]
        for kind, weights in (
            (PLANT, factors.plant_kw),
            (STORAGE, factors.storage_kw),
            (STORED, factors.stored_kwh),
            (EXPORT, [-factors.grid_kw]),
        ):
            terms.append(make_terms(len(weights), kind=kind, weight=weights))
        for some in terms:
            some["item"] = np.arange(len(some))
        self._terms = np.concatenate(terms, dtype=terms[0].dtype)
        self._terms = self._terms[(self._terms["weight"] != 0) | (self._terms["on_weight"] != 0)]
        self._import_factor = np.broadcast_to(
            constraint.import_factor + factors.grid_kw, scenario.steps
        )
        sizes = [*self._terms["weight"], *(per_unit / [unit.max_kw for unit in scenario.units])]
        sizes += [np.abs(self._import_factor).max(), *(one.factor for one in self._burners)]
        self.scale = float(np.abs(sizes).max()) or 1.0

    def by_step(self, problem: Problem, at: Records, load_kw: Floats) -> Problem:
        """With a link for each of the study's steps `at`."""
        constraint, steps = self.constraint, np.arange(len(at))
        least, most = (
            bound[at] if isinstance(bound, np.ndarray) else bound
            for bound in (constraint.at_least, constraint.at_most)
        )
        links = make_links(len(at), lower=least, upper=most, first=steps, end=steps + 1)
        links["price"] = constraint.price * self._hours
        return self._into(problem, at, load_kw, links, 1.0)

    def summed(self, problem: Problem, at: Records, load_kw: Floats, links: Records) -> Problem:
        """With these links, which cover the steps in order. They are in the constraint's units."""
        return self._into(problem, at, load_kw, links, self._hours)

    def _into(
        self, problem: Problem, at: Records, load_kw: Floats, links: Records, weight: float
    ) -> Problem:
        count, links = len(at), links.copy()
        steps, link = np.arange(count), np.arange(len(links)).repeat(links["end"] - links["first"])
        known = load_kw * self.constraint.factors.load_kw + self.constraint.departing[at]
        given = np.bincount(link, known * weight)
        for bound in ("lower", "upper"):
            links[bound] = (links[bound] - given) / self.scale
        links["price"] *= self.scale
        present = self._terms["item"] < len(problem.batteries)
        present |= (self._terms["kind"] != STORAGE) & (self._terms["kind"] != STORED)
        terms = self._terms[present].repeat(count)
        terms["index"] = np.tile(steps, present.sum())
        imports = make_terms(count, kind=IMPORT, index=steps, weight=self._import_factor[at])
        terms = np.concatenate([terms, imports[imports["weight"] != 0]], dtype=terms.dtype)
        terms["link"] = link[terms["index"]]
        parts = [terms]
        for burner in self._burners:
            burnt = len(problem.extras) + steps
            parts.append(make_terms(count, link=link, index=burnt, weight=burner.factor))
            problem = _with_fuel(problem, burner)
        terms = np.concatenate(parts, dtype=terms.dtype)
        terms["weight"] *= weight / self.scale
        terms["on_weight"] *= weight / self.scale
        terms["index"] -= len(problem.extras) * (terms["kind"] == EXTRA)
        return with_links(problem, make_extras(), links, terms)


def _fuel_lines(unit: Unit, convex: bool) -> list[tuple[float, float]]:
    """Lines whose highest is the unit's fuel curve, or just above it. One, unless `convex`."""
    if convex and unit.fuel_pieces:
        return [line[1:] for line in unit.fuel_pieces]
    if unit.min_kw == unit.max_kw:
        return [(unit.fuel_l(unit.max_kw), 0.0)]
    chords = _CHORDS if convex and unit.fuel_l_per_kw2h else 1
    lines = []
    for low_kw, high_kw in pairwise(np.linspace(unit.min_kw, unit.max_kw, chords + 1).tolist()):
        slope = (unit.fuel_l(high_kw) - unit.fuel_l(low_kw)) / (high_kw - low_kw)
        lines.append((unit.fuel_l(low_kw) - slope * low_kw, slope))
    return lines


def _with_fuel(problem: Problem, burner: _Burner) -> Problem:
    """With an extra for each step that is at least what the units burn."""
    count, lines = len(problem.steps), np.array(burner.lines)
    steps, members = np.tile(np.arange(count), len(lines)), len(burner.members)
    most_l = 2 * members * burner.most_l
    extras = make_extras(count, upper=most_l, first=steps[:count], end=steps[:count] + 1)
    links = make_links(len(steps), lower=0.0, first=steps, end=steps + 1)
    terms = make_terms(len(steps), link=np.arange(len(steps)), index=steps)[None].repeat(
        1 + members, 0
    )
    terms["kind"][1:], terms["item"][1:] = UNIT, np.array(burner.members)[:, None]
    terms["on_weight"][1:], terms["weight"][1:] = -lines.T.repeat(count, axis=1)
    return with_links(problem, extras, links, terms.ravel())
