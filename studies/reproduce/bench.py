"""Runs methods on a paper's scenarios. Every figure comes from the audit of a plan."""

import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba.core import event

from ...analysis.result import Result
from ...errors import RunError
from ...scenarios.scenario import Scenario
from ...scheduling.agent.window import whole_problem
from ...scheduling.papers.search import Outcome, chance_for
from ...scheduling.registry import METHODS, check_options, make_planner
from ...sim.engine.schedule import result_of
from .sheets import Cell, Curves, Table

Choice = TypeVar("Choice")
_CURVE_POINTS = 200


class Run(NamedTuple):
    result: Result
    outcome: Outcome
    seconds: float

    @property
    def cost(self) -> float:
        """With the price of unserved energy, as the papers count it."""
        return float(self.result.summary["objective"])


@dataclass(frozen=True)
class Bench:
    """How much to run."""

    quick: bool = False
    trials: int = 10
    seed: int = 1
    year_method: str | None = None  # for Penghu; the default is "fast"
    workers: int | None = None
    progress: Callable[[int, int], None] | None = None

    def either(self, full: Choice, quick: Choice) -> Choice:
        return quick if self.quick else full

    def solve(self, scenario: Scenario, method: str, trial: int = 0, **options: Any) -> Run:
        """The plan that `schedule` would make with the seed `self.seed + trial`."""
        problem, seed = whole_problem(scenario), self.seed + trial
        if METHODS[method].module.startswith("papers."):
            module = import_module(f"...scheduling.{METHODS[method].module}", __package__)
            checked = check_options(method, options)
            with _stopwatch() as seconds:
                outcome = module.search(problem, checked, chance_for(seed, problem))
        else:
            if method == "exact":  # as a yardstick, it gets no help from `fast`
                options["warm_start"] = False
            planner = make_planner(method, options, seed)
            with _stopwatch() as seconds:
                outcome = Outcome(planner(problem), ())
        result = result_of(scenario, outcome.plan, method, seconds[0])
        insist_on_audit(f"{scenario.name} by {method}", result.summary)
        return Run(result, outcome, seconds[0])

    def repeat(
        self, scenario: Scenario, method: str, trials: int | None = None, **options: Any
    ) -> list[Run]:
        """A run for each seed."""
        runs, count = [], trials or self.trials
        for trial in range(count):
            runs.append(self.solve(scenario, method, trial, **options))
            if self.progress:
                self.progress(trial + 1, count)
        return runs

    def references(self, scenario: Scenario) -> tuple[Run, Run]:
        """The runs by `fast` and by `exact`."""
        return self.solve(scenario, "fast"), self.solve(scenario, "exact")


def insist_on_audit(what: str, summary: Mapping[str, Any]) -> None:
    """Stop at a run that failed or broke a rule, so that no table shows its figures."""
    if fault := summary.get("error") or next(iter(summary["violations"]), None):
        raise RunError(f"{what}: {fault}")


@contextmanager
def _stopwatch() -> Iterator[list[float]]:
    """Puts into its list the seconds taken, without those spent compiling or loading kernels."""
    seconds, loading = [0.0], event.TimingListener()
    with event.install_listener("numba:compiler_lock", loading):
        began = time.perf_counter()
        yield seconds
        seconds[0] = time.perf_counter() - began - (loading.duration if loading.done else 0.0)


def side_by_side(method: str) -> list[str]:
    """The headings for the paper's figure and `costs_and_times`."""
    return ["paper", method, "fast", "optimum", f"{method}, s", "fast, s", "optimum, s"]


def costs_and_times(runs: Sequence[Run]) -> list[Cell]:
    return [*(run.cost for run in runs), *(run.seconds for run in runs)]


def percent_saved(base: float, cost: float) -> float:
    return 100 * (base - cost) / abs(base)


def percent_above(base: float, cost: float) -> float:
    return -percent_saved(base, cost) + 0.0


def mean_cost(runs: Sequence[Run]) -> float:
    return statistics.fmean(run.cost for run in runs)


def mean_seconds(runs: Sequence[Run]) -> float:
    return statistics.fmean(run.seconds for run in runs)


def best_mean_worst(runs: Sequence[Run]) -> list[float]:
    return [min(run.cost for run in runs), mean_cost(runs), max(run.cost for run in runs)]


def curve(runs: Sequence[Run], optimum: float, x_scale: float = 1) -> list[tuple[float, float]]:
    """The runs' median gap after each iteration, thinned to a couple of hundred points."""
    length = max(len(run.outcome.history) for run in runs)
    marks = np.unique(np.linspace(0, length - 1, _CURVE_POINTS).astype(int))
    costs = np.median([np.take(run.outcome.history, marks, mode="clip") for run in runs], axis=0)
    return [
        (mark * x_scale, percent_above(optimum, cost))
        for mark, cost in zip(marks.tolist(), costs.tolist(), strict=True)
    ]


def level_curve(run: Run, optimum: float) -> list[tuple[float, float]]:
    """A direct search's gap at the end of each level, by its iterations so far."""
    levels = run.outcome.levels
    done = np.cumsum([level.iterations for level in levels]).tolist()
    return [(x, percent_above(optimum, level.cost)) for x, level in zip(done, levels, strict=True)]


def level_rows(run: Run, paper: Sequence[tuple[int | None, float]]) -> list[list[Cell]]:
    """For each convergence level: its step, then the paper's iterations and cost, then ours."""
    rows: list[list[Cell]] = []
    for number, level in enumerate(run.outcome.levels):
        theirs = paper[number] if number < len(paper) else (None, None)
        label = f"S{number} = {level.step_kwh:,.6g} kWh" if number else "start"
        rows.append([label, *theirs, level.iterations if number else None, level.cost])
    return rows


@dataclass(frozen=True)
class Paper:
    citation: str
    scenarios: Sequence[str]  # the built-ins that it runs, whose assumptions mark the stand-ins
    experiments: Callable[[Bench], Iterator[Table | Curves]]
    differences: Sequence[str]  # where our figures differ from the paper's, and why
