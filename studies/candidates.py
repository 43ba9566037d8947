"""A search's candidates: each run on every seed, and made into one row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..analysis.cash_flow import Ledger, cost_with_penalty
from ..analysis.over_seeds import draw_of, mean_and_interval, mean_of_runs
from ..analysis.study import Row
from ..errors import InputError
from ..scenarios.scenario import Scenario
from .bounds import KNOWN_LATE, Bound, check_known, figures_of, worst_of_years
from .draws import Draws
from .job import Job, Outcome, failure
from .ranges import settings_at
from .runner import Session, refuse_if_all_failed
from .search import Point, Range, Score
from .worth import System, returns, saving

_FAILURES_BORNE = 4  # candidates that may fail before any has run
_OF_A_DRAW = (
    *("net_present_cost", "present_penalty", "cost_per_year", "unserved_kwh"),
    *("hours", "equipment", "notes"),
)


@dataclass
class Candidates:
    """Those that are run in one way: in closed loop, or with foresight."""

    session: Session
    draws: Draws
    ranges: Mapping[str, Range]
    bounds: Sequence[Bound]
    make_job: Callable[[Scenario], Job]
    base: Mapping[str, Any] | None  # its settings
    lifetime: bool = False  # whether a job is a project's whole life
    rows: dict[str, Row] = field(default_factory=dict)  # by label, in the order tried
    refused: dict[str, Outcome] = field(default_factory=dict)  # those that no plan can be made for
    warnings: dict[str, list[str]] = field(default_factory=dict)  # by label
    by_draw: dict[str, list[Row]] = field(default_factory=dict)  # by label
    _base_ledgers: Sequence[Ledger] = ()

    @property
    def scenarios(self) -> list[Scenario]:
        return self.draws.scenarios

    def run_by(self, make_job: Callable[[Scenario], Job]) -> "Candidates":
        """The same search's candidates in another way, with none run yet."""
        return replace(self, make_job=make_job, rows={}, refused={}, by_draw={})

    def evaluate(self, points: list[Point]) -> list[Score | None]:
        rows = self.run([settings_at(self.ranges, point) for point in points])
        return [self.score(row) if row and "error" not in row else None for row in rows]

    def score(self, row: Row) -> Score:
        excess = (bound.excess(row["bounded"][bound.figure]) for bound in self.bounds)
        return Score(cost_with_penalty(row), tuple(excess), round(row["present_penalty"], 2))

    @property
    def base_row(self) -> Row | None:
        return None if self.base is None else self.rows.get(label_of(self.base))

    def run(self, wanted: Sequence[Mapping[str, Any]]) -> list[Row | None]:
        """The row for each of these settings, or None if they are refused. The base goes first."""
        named = {label_of(one): one for one in [*filter(None, [self.base]), *wanted]}
        jobs: list[Job] = []
        labels = []
        for label, settings in named.items():
            if label not in self.rows and label not in self.refused:
                try:
                    jobs += [self.make_job(one.with_settings(settings)) for one in self.scenarios]
                    labels.append(label)
                except InputError as error:
                    self.refused[label] = failure(error)
        outcomes = self.session.run_all(jobs)
        for index, label in enumerate(labels):
            own = slice(index * len(self.scenarios), (index + 1) * len(self.scenarios))
            self._add(label, named[label], outcomes[own], [job.scenario for job in jobs[own]])
        if len(labels) >= _FAILURES_BORNE:
            self.check_some_ran()
        return [self.rows.get(label_of(settings)) for settings in wanted]

    def check_some_ran(self) -> None:
        tried = {label: {"bad_input": False, **row} for label, row in self.rows.items()}
        tried |= dict(reversed(self.refused.items()))
        refuse_if_all_failed(list(tried), list(tried.values()))

    def _add(
        self,
        label: str,
        settings: Mapping[str, Any],
        runs: list[Outcome],
        scenarios: list[Scenario],
    ) -> None:
        systems = [System.of(one, self.lifetime) for one in scenarios]
        row: Row = {"label": label, "variant": None, "settings": dict(settings)}
        if failed := next((run for run in runs if "error" in run), None):
            if failed["bad_input"]:
                self.refused[label] = failed
            else:
                self.rows[label] = row | {"error": failed["error"], "sizes": systems[0].sizes}
                self.session.failed = True
            return
        worths, ledgers = zip(*map(System.worth, systems, runs), strict=True)
        said = self.warnings.setdefault(label, [])
        said += [text for worth in worths for text in worth.pop("warnings", ())]
        self.by_draw[label] = [{key: worth[key] for key in _OF_A_DRAW} for worth in worths]
        row |= mean_of_runs(worths)
        row |= {"seed": worths[0]["seed"], "sizes": systems[0].sizes, "interval": None}
        if len(runs) > 1:
            costs = [worth["net_present_cost"] for worth in worths]
            row |= {
                "interval": mean_and_interval(costs, self.draws.alike)["interval"],
                "net_present_cost_by_seed": costs,
                "present_penalty_by_seed": [worth["present_penalty"] for worth in worths],
                "violations": [
                    f"{draw_of(draw)}: {text}"
                    for draw, worth in zip(self.draws.each, worths, strict=True)
                    for text in worth["violations"]
                ],
                "notes": list(dict.fromkeys(note for one in worths for note in one["notes"])),
            }
        self.rows[label] = row
        if row is self.base_row:
            self._base_ledgers = ledgers
        base = self.base_row or {"error": "there is no base"}
        row |= saving(row, base) | returns(row, base, ledgers, self._base_ledgers)
        figures = figures_of(row)
        for bound in self.bounds:
            if bound.figure.startswith(KNOWN_LATE):
                check_known(bound.figure, figures)
        if self.lifetime:
            figures |= mean_of_runs([worst_of_years(self.bounds, run["years"]) for run in runs])
        row["bounded"] = {bound.figure: figures.get(bound.figure) for bound in self.bounds}
        row["meets_bounds"] = not self.score(row).rank[0]


def label_of(settings: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key}={value:.12g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in settings.items()
    )
