"""Bounds on the figures of a candidate's row."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import NamedTuple

from ..analysis.cash_flow import WORTH
from ..analysis.over_years import leaves_of
from ..analysis.storage.writer import ResultWriter
from ..analysis.study import Row
from ..errors import InputError
from ..scenarios.messages import suggestion
from ..scenarios.scenario import Scenario
from ..scenarios.settings import split_assignment

_ROUNDING = 1e-9
_AGAINST_BASE = ("saving", "saving_share", "payback_years", "internal_rate_of_return")
# What a figure without a value counts as. Any other is 0, like the output of absent equipment.
_WITHOUT = {"payback_years": 1e3, "levelised_cost_per_kwh": 1e15, "internal_rate_of_return": -1.0}
_BILL, _NETWORK = ("cost_by_kind.grid_", "cost_by_kind.bidding"), ("network_",)
ADEQUACY = ("lole_hours", "eue_kwh")
_SURVIVAL = re.compile(r"survival_([1-9]\d{0,3})h")
_LONGEST_OUTAGE_HOURS = 8784
KNOWN_LATE = _BILL + _NETWORK  # a summary has these figures only once it covers some steps


class Bound(NamedTuple):
    figure: str  # with dots for what is nested, as "energy_kwh.grid_import"
    limit: float
    sign: int  # 1 for at most, -1 for at least

    def excess(self, value: float | None) -> float:
        """Above 0 if it is broken. Far from the limit it grows slowly, so that it can be fitted."""
        value = _WITHOUT.get(self.figure, 0.0) if value is None else value
        beyond = self.sign * (value - self.limit) / (abs(self.limit) or 1.0)
        return 0.0 if abs(beyond) <= _ROUNDING else math.asinh(beyond)

    def __str__(self) -> str:
        return f"{self.figure} at {'most' if self.sign > 0 else 'least'} {self.limit:g}"


def parse_bounds(option: str, texts: Iterable[str] | None) -> dict[str, float]:
    """Each figure's limit, from `FIGURE=X` texts."""
    limits = {}
    for text in texts or ():
        try:
            figure, value = split_assignment(text)
            limit = float(value)
        except ValueError:
            raise InputError(
                f'{option} "{text}" is no bound. Write FIGURE=X, as in renewable_share=0.8.'
            ) from None
        if figure in limits:
            raise InputError(f"{option} has {figure} twice. Give it once.")
        limits[figure] = limit
    return limits


def read_bounds(
    scenario: Scenario, at_most: Mapping[str, float], at_least: Mapping[str, float]
) -> list[Bound]:
    """The checked bounds. `scenario` has all the equipment that a candidate may have."""
    with ResultWriter(scenario, None, kind="run", method="") as writer:
        known = [*figures_of(writer.incomplete().summary), *WORTH, *_AGAINST_BASE]
    known += ["cost_per_year", "survival_24h", *ADEQUACY]
    later = (_BILL if scenario.grid else ()) + (_NETWORK if scenario.network else ())
    bounds: list[Bound] = []
    for name, limits, sign in (("at_most", at_most, 1), ("at_least", at_least, -1)):
        for figure, limit in limits.items():
            if str(figure).startswith("survival"):
                _check_outage(scenario, name, str(figure))
            elif not str(figure).startswith(later):
                check_known(str(figure), known)
            if isinstance(limit, bool) or not isinstance(limit, Real) or not math.isfinite(limit):
                raise InputError(f"{name}: {figure} is {limit!r}. Give a finite number.")
            is_share = bool(re.search("share|utilisation|^survival", figure)) and "." not in figure
            if is_share and float(limit) > 1 and figure != "saving_share":
                raise InputError(f"{name}: {figure} is {limit:g}. Give a share, from 0 to 1.")
            bounds.append(Bound(figure, float(limit), sign))
    for figure in at_most.keys() & at_least.keys():
        if at_least[figure] > at_most[figure]:
            raise InputError(
                f"{figure} cannot be at least {at_least[figure]:g} and at most "
                f"{at_most[figure]:g}. Change one of them."
            )
    return bounds


def _check_outage(scenario: Scenario, name: str, figure: str) -> None:
    if not (found := _SURVIVAL.fullmatch(figure)) or int(found[1]) > _LONGEST_OUTAGE_HOURS:
        raise InputError(
            f'{name}: "{figure}" needs the length of the outage, from 1 to {_LONGEST_OUTAGE_HOURS} '
            "hours. Write it as survival_24h."
        )
    if scenario.grid is None:
        raise InputError(
            f"{name}: {figure} is the chance of getting through a grid outage, and "
            f"{scenario.source} has no [grid]. For an island, bound lole_hours or eue_kwh."
        )


def outage_hours(bounds: Iterable[Bound]) -> tuple[int, ...]:
    found = (_SURVIVAL.fullmatch(bound.figure) for bound in bounds)
    return tuple(sorted({int(one[1]) for one in found if one}))


def worst_of_years(bounds: Iterable[Bound], runs: Iterable[Row]) -> dict[str, float | None]:
    """The value that comes nearest to breaking its bounds, of each figure that a year has."""
    years, limits = [figures_of(run) for run in runs], list(bounds)

    def worst(figure: str) -> float | None:
        own = [bound for bound in limits if bound.figure == figure]
        values = (year.get(figure) for year in years)
        return max(values, key=lambda value: max(bound.excess(value) for bound in own))

    return {
        bound.figure: worst(bound.figure)
        for bound in limits
        if any(bound.figure in year for year in years)
    }


def check_known(figure: str, known: Iterable[str]) -> None:
    if figure not in (known := list(known)):
        raise InputError(f'the summary has no figure "{figure}". {suggestion(figure, known)}')


def needs_base(bounds: Iterable[Bound]) -> bool:
    return any(bound.figure in _AGAINST_BASE for bound in bounds)


def figures_of(row: Row) -> dict[str, float | None]:
    """The numbers in a row, by their dotted names."""
    return {
        ".".join(path): value
        for path, value in leaves_of(row)
        if value is None or type(value) in (int, float)
    }
