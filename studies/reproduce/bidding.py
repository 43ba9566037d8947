"""The experiments of the demand-bidding paper: `dsm`, virtual prices and the baseline."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np

from ...scenarios.load import load_scenario
from ...scenarios.scenario import Scenario
from ...sim.engine.run import simulate
from .bench import (
    Bench,
    Paper,
    Run,
    costs_and_times,
    insist_on_audit,
    level_curve,
    level_rows,
    percent_above,
    percent_saved,
    side_by_side,
)
from .sheets import Cell, Curves, Table

# The paper's Table 1 (iterations, cost) and Table 2 (first cost, last cost).
_LEVELS = [
    *((None, 12975.646), (0, 12975.646), (23, 12611.493), (24, 12556.483)),
    *((24, 12545.985), (12, 12544.726), (7, 12544.588)),
]
_STARTS = [
    *((31211025, 12544.537), (27560846, 12544.554), (22997452, 12544.547)),
    *((27190036, 12544.555), (25530881, 12544.548), (25004720, 12544.545)),
    *((24011364, 12544.560), (24318074, 12544.539), (20842510, 12544.548), (27207412, 12544.546)),
]
_NO_BATTERY = 12975.646
_WINDOW = slice(13 * 4, 17 * 4)
_ORDINARY = {"bidding": None}
_STRATEGIES = {
    "no strategy": ("ignore", False),
    "virtual prices": ("virtual-prices", False),
    "virtual prices, baseline raised": ("virtual-prices", True),
    "the payment itself, baseline raised": ("optimal", True),
}


def _offering(days: list[date], strategy: str, raised: bool, **utility: Any) -> dict[str, Any]:
    return {
        "bidding": {
            "offer": {"price": 10, "start": "13:00", "hours": 4},
            "utility": {"days": days, **utility},
            "strategy": strategy,
            "raise_baseline": raised,
        }
    }


def _highest_kw(run: Run) -> float:
    return float(run.outcome.plan.grid_kw[_WINDOW].max())


def _search(bench: Bench, day: Scenario) -> Iterator[Table | Curves]:
    fast, exact = bench.references(day)
    from_idle = bench.solve(day, "dsm", start="idle")
    yield Table(
        "levels",
        "An ordinary day's cost by convergence level, from an idle battery, NT$ (Table 1)",
        ["level", "paper iterations", "paper cost", "iterations", "cost"],
        [
            *level_rows(from_idle, _LEVELS),
            ["fast", None, None, None, fast.cost],
            ["optimum", None, None, None, exact.cost],
        ],
    )
    runs = bench.repeat(day, "dsm")
    rows: list[list[Cell]] = []
    for number, run in enumerate(runs):
        paper = _STARTS[number] if number < len(_STARTS) else (None, None)
        first, gap = round(run.outcome.history[0]), percent_above(exact.cost, run.cost)
        rows.append([number + 1, *paper, first, run.cost, gap, run.seconds])
    yield Table(
        "starts",
        "The same day from random starts, NT$ (Table 2)",
        ["run", "paper start", "paper end", "start", "end", "gap, %", "s"],
        rows,
        "A start's cost is mostly the penalty on the battery's power. The paper takes 0.02 s.",
    )
    lines = {"idle start": from_idle, "random start": runs[0]}
    yield Curves(
        "convergence",
        "Cost of an ordinary day at the end of each level",
        "iteration",
        {name: level_curve(run, exact.cost) for name, run in lines.items()},
    )


def _days(bench: Bench, site: Scenario) -> Iterator[Table]:
    def all_three(settings: dict[str, Any]) -> list[Run]:
        case = site.with_settings(settings)
        return [bench.solve(case, "dsm"), *bench.references(case)]

    ordinary, raised = all_three(_ORDINARY), all_three(_offering([], "optimal", True))
    event = site.document["bidding"]["event"][0]
    won = {"bidding.event": [event | {"baseline_kw": _highest_kw(raised[0])}]}
    cases = {
        "1 no battery": (_NO_BATTERY, all_three(_ORDINARY | {"battery": []})),
        "2 ordinary day": (12544.546, ordinary),
        "3 reduction day, virtual prices": (
            10445.745,
            all_three(won | {"bidding.strategy": "virtual-prices"}),
        ),
        "3 reduction day, the payment itself": (None, all_three(won)),
        "4 ordinary day, baseline raised": (12544.546, raised),
    }
    yield Table(
        "days",
        "Cost of each kind of day, NT$ (Table 3)",
        ["case", *side_by_side("dsm")],
        [[name, paper, *costs_and_times(runs)] for name, (paper, runs) in cases.items()],
        "The reduction day has the baseline that dsm reaches in case 4. Under virtual prices, "
        "the optimum is that of those prices, billed at the true ones.",
    )
    (_, base), *others = cases.values()
    rows: list[list[Cell]] = [
        [
            name,
            paper and percent_saved(_NO_BATTERY, paper),
            *(percent_saved(a.cost, b.cost) for a, b in zip(base, runs, strict=True)),
        ]
        for name, (paper, runs) in zip(list(cases)[1:], others, strict=True)
    ]
    yield Table("savings", "Saving against case 1, %", ["case", *side_by_side("dsm")[:4]], rows)
    yield Table(
        "baselines",
        "Highest import from 13:00 to 17:00 on an ordinary day, kW (section 4.4)",
        ["case", *side_by_side("dsm")[:4]],
        [
            ["2 ordinary day", 228.0, *map(_highest_kw, ordinary)],
            ["4 baseline raised", 257.7, *map(_highest_kw, raised)],
        ],
        "In case 2 many plans cost the same, so it depends on the method where the battery rests.",
    )


def _strategies(bench: Bench, site: Scenario) -> Table:
    """The same day over and over in the co-simulation, where the utility meters the baseline."""
    days, baseline_days = bench.either((8, 5), (2, 1))  # from Monday to Monday, or to Tuesday
    weather = site.document["weather"]
    long = site.with_settings(
        {
            "time.steps": days * site.steps,
            "load.power_kw": np.tile(site.load_kw, days),
            "weather": {name: np.tile(values, days) for name, values in weather.items()},
            "agent.replan_every_steps": site.steps // 4,
        }
    )
    event_day = site.time.start.date() + timedelta(days=days - 1)
    rows: list[list[Cell]] = []
    for method in bench.either(("dsm", "fast"), ("dsm",)):
        costs = []
        for name, (strategy, raised) in _STRATEGIES.items():
            settings = _offering([event_day], strategy, raised, baseline_days=baseline_days)
            result = simulate(long.with_settings(settings), method=method)
            insist_on_audit(f"{name} by {method}", result.summary)
            costs.append(result.summary["cost"])
            event = result.tables["ledger"].iloc[-1]
            settled = [float(event[key]) for key in ("baseline_kw", "reduction_kw", "payment")]
            seconds = result.summary["solve_seconds"]
            rows.append([name, method, *settled, costs[-1], costs[0] - costs[-1], seconds])
    return Table(
        "strategies",
        f"{days} days in the co-simulation, with a bid won on the last, NT$",
        [
            *("strategy", "method", "baseline, kW", "reduction, kW", "payment"),
            *("cost", "saving", "planning, s"),
        ],
        rows,
        "The paper has no such run. A reduction under 50 kW earns nothing.",
    )


def _experiments(bench: Bench) -> Iterator[Table | Curves]:
    site = load_scenario("bidding")
    yield from _search(bench, site.with_settings(_ORDINARY))
    yield from _days(bench, site)
    yield _strategies(bench, site)


PAPER = Paper(
    '"Effects of a battery energy storage system on the operating schedule of a renewable '
    "energy-based time-of-use rate industrial user under the demand bidding mechanism of "
    'Taipower", Sustainability 13(6), 3576 (2021)',
    ["bidding"],
    _experiments,
    [
        "Costs cannot be compared, as the load and the weather are stand-ins.",
        "The battery's daily saving hardly depends on those, and the paper's 431.10 NT$ cannot be "
        "reached: with its battery and prices the optimum is 344.15 even with a lossless inverter.",
        "A 30 kW battery reaches the least reduction of 50 kW only from a raised baseline, so "
        "case 3 uses that of case 4. The paper does not say which it used.",
        "Raising the baseline is free in the paper, whose battery only rests at the highest loads. "
        "Its own equation 16 makes charging there pay, and ours does: that costs a little each "
        "day, and raises the baseline further.",
        "An event of four hours has 16 quarter-hours here. The paper's equation 2 spans 17.",
    ],
)
