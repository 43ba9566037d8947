"""The sample years, divided into blocks that any worker does alike."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...analysis.audit.sheet import TOLERANCE
from ...components.weather import Floats
from ...scenarios.scenario import Scenario
from ...scenarios.schema.root import ScenarioFile
from ...scenarios.schema.synthetic import SyntheticLoad, SyntheticSun, SyntheticWind
from ..job import Job, Outcome
from .system import shortfalls, system_of, with_failures_of_a_run
from .tally import Estimate, Moments, Shortfalls, Tally, per_year

_BLOCK_YEARS, _MOST_BLOCKS = 2500, 100
_NONE_SEEN = -math.log(0.05)  # a mean count above this gives none in under 5 % of trials
_FAILING = ("generator", "wind", "pv")


class Block(NamedTuple):
    weather_year: str  # "" for the scenario's own weather
    years: range  # the sample years, each with failures of its own
    seed: int | None  # of its own draw of the synthetic series


def is_synthetic(scenario: Scenario) -> bool:
    """Whether another seed gives other load or weather."""
    file = ScenarioFile.model_validate(scenario.document)
    load = file.load.power_kw
    if isinstance(load, SyntheticLoad) and (load.daily_noise or load.hourly_noise):
        return True
    drawn = (isinstance(one, SyntheticWind | SyntheticSun) for _, one in file.weather or ())
    return any(drawn) and any(plant.model for plant in scenario.plants)


def blocks_of(cases: Mapping[str, Scenario], years: int, one_each: bool) -> list[Block]:
    """The years shared among the weather years. With `one_each`, every year has its own seed."""
    seed = next(iter(cases.values())).seed
    redrawn = one_each or any(map(is_synthetic, cases.values()))
    if one_each:
        count = years
    elif redrawn:  # a draw of the series takes as long as a thousand draws of the failures
        count = max(math.isqrt(10 * years), 4 * len(cases))
    else:
        count = min(years // _BLOCK_YEARS, _MOST_BLOCKS)
    blocks: list[Block] = []
    for label, own in zip(cases, _split(range(years), len(cases)), strict=True):
        for part in _split(own, math.ceil(count / len(cases))):
            blocks.append(Block(label, part, (seed + len(blocks)) % 2**63 if redrawn else None))
    return blocks


def _split(years: range, parts: int) -> list[range]:
    parts = min(max(parts, 1), len(years))
    return [years[len(years) * n // parts : len(years) * (n + 1) // parts] for n in range(parts)]


def estimate(blocks: Sequence[Block], moments: Iterable[Sequence[Any]]) -> Estimate:
    """From each block's moments. Years that share a draw of the series count as one sample."""
    strata: dict[str, list[Moments]] = {}
    for block, data in zip(blocks, moments, strict=True):
        own = Moments.from_data(data)
        sample = own if block.seed is None else Moments.of(own.mean[None])
        strata.setdefault(block.weather_year, []).append(sample)
    return Estimate.of([Moments.merged(own) for own in strata.values()])


def upper_bound(scenario: Scenario, blocks: Sequence[Block]) -> dict[str, float] | None:
    """Of the figures, where no event was seen. None where nothing is left to chance."""
    grid = [scenario.grid] if scenario.grid else []
    equipment: list[Any] = [*scenario.units, *scenario.plants, *grid]
    repairs = [one.reliability.mean_hours_to_repair for one in equipment]
    trials = len({block.weather_year for block in blocks})
    if blocks[0].seed is not None:
        trials = len(blocks)
    elif any(repairs):
        trials = sum(len(block.years) for block in blocks)
    elif trials == 1:
        return None
    events = _NONE_SEEN / trials * per_year(scenario.time)
    hours = min(max(*repairs, scenario.step_hours) if any(repairs) else 24, scenario.time.hours)
    year_hours = scenario.time.hours * per_year(scenario.time)
    lole_hours = min(events * hours, year_hours)
    return {
        "lole_hours": lole_hours,
        "eue_kwh": lole_hours * float(scenario.load_kw.max()),
        "events": min(events, year_hours / scenario.step_hours),
        "lole_days": min(events * (1 + hours / 24), year_hours / 24),
    }


@dataclass(frozen=True)
class OnBlock:
    """A job's task on a block of years."""

    block: Block

    def __call__(self, job: Job) -> Outcome:
        raise NotImplementedError

    def scenario(self, job: Job) -> Scenario:
        seed = self.block.seed
        return job.scenario if seed in (None, job.scenario.seed) else job.scenario.with_seed(seed)

    def compile(self, job: Job) -> None:
        next(shortfalls(system_of(job.scenario), range(1)))


@dataclass(frozen=True)
class Sampled(OnBlock):
    def __call__(self, job: Job) -> Outcome:
        return sampled(self.scenario(job), self.block.years)


def sampled(scenario: Scenario, years: range) -> Outcome:
    tally = Tally(scenario.time)
    rows = map(tally.rows, shortfalls(system_of(scenario), years))
    moments = Moments.merged(map(Moments.of, rows))
    return {"moments": moments.to_data(), "longest_hours": tally.longest_hours}


@dataclass(frozen=True)
class Costed(OnBlock):
    """The block's weather, run once by the job's method."""

    def __call__(self, job: Job) -> Outcome:
        return {**job.run(self.scenario(job)).summary, "method": job.method.name}

    def compile(self, job: Job) -> None:
        job.compile()


@dataclass(frozen=True)
class Operated(OnBlock):
    """One year run by the job's method, and again for reliability alone on the same draws."""

    def __call__(self, job: Job) -> Outcome:
        scenario = job.scenario.with_settings(_steady(job.scenario) | {"seed": self.block.seed})
        result, tally = job.run(scenario), Tally(scenario.time)
        short_kw = _unserved_kw(scenario, result.columns)
        steps = np.flatnonzero(short_kw > TOLERANCE * scenario.load_kw.max())
        run = tally.rows(Shortfalls(1, np.zeros_like(steps), steps, short_kw[steps]))
        longest_hours = tally.longest_hours
        alone = tally.rows(next(shortfalls(with_failures_of_a_run(scenario), range(1))))
        rows = {"moments": run, "reliability_alone": alone, "difference": run - alone}
        return {
            **result.summary,
            **{name: Moments.of(own).to_data() for name, own in rows.items()},
            "method": job.method.name,
            "longest_hours": longest_hours,
        }

    def compile(self, job: Job) -> None:
        job.compile()
        super().compile(job)


def _unserved_kw(scenario: Scenario, columns: Mapping[str, Floats]) -> Floats:
    """[step]: the load that was shed, and what the storages' own demands missed."""
    short_kw, hours = np.array(columns["load.unserved_kw"]), scenario.step_hours
    for store in scenario.storages:
        if store.by_step is not None:
            stored_kwh = store.initial_kwh
            for step, power_kw in enumerate(store.sign * columns[f"{store.name}.power_kw"]):
                stored_kwh, missing_kwh = store.after_step(step, stored_kwh, power_kw, hours)
                short_kw[step] += missing_kwh / hours
    return short_kw


def _steady(scenario: Scenario) -> dict[str, Any]:
    tables = [f"{kind}.*" for kind in _FAILING if scenario.document.get(kind)]
    return {f"{one}.starts_in_service": False for one in tables + ["grid"] * bool(scenario.grid)}
