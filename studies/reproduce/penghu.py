"""The experiments of the Penghu paper: `idp-hdsm` on ten units, and the island's years."""

import warnings
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

from ...errors import ChronogridWarning
from ...scenarios.load import load_scenario
from ..sweep import sweep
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

# The paper's Table 1, by MW of wind: full programme, L = 1, L = 2.
_EXAMPLE_1 = {
    0: (79203.24, 79203.24, 79203.24),
    200: (69700.95, 69700.95, 69700.95),
    400: (66263.87, 66263.87, 66253.90),
}
_PROGRAMMES: dict[str, dict[str, Any]] = {
    "full": {"programme": "full"},
    "L = 1": {"paths_per_state": 1},
    "L = 2": {"paths_per_state": 2},
}
_WITH_BATTERY = 61665.46
_LEVELS = [
    *((None, 63929.13), (4, 62100.88), (15, 61920.77)),
    *((14, 61880.73), (22, 61876.48), (14, 61875.49)),
]
_ROUNDS = [61875.49, 61770.19, 61675.45, 61665.46, 61665.46]

# Its Tables 7 to 9, by turbines and kWh of battery: wind used in %, and cost in millions of NT$.
_YEARS: dict[tuple[int, int], tuple[float | None, float]] = {
    (0, 0): (None, 98.523),
    (8, 0): (94.09, 89.799),
    (16, 0): (79.59, 84.259),
    (28, 0): (63.01, 79.063),
    (36, 0): (55.10, 76.713),
    (48, 0): (46.07, 74.326),
    (8, 1050): (95.65, 89.572),
    (16, 1050): (82.87, 83.651),
    (28, 1050): (65.17, 78.340),
    (36, 1050): (56.91, 75.929),
    (48, 1050): (47.56, 73.437),
    (48, 3150): (50.42, 72.154),
    (48, 6300): (53.25, 70.871),
}


def _wind_used(run: Run) -> float | None:
    share = run.result.summary["wind_utilisation"]
    return None if share is None else 100 * share


def _unproven(runs: list[Run]) -> str:
    plans = [run.outcome.plan for run in runs]
    gap = max(max(1 - plan.lower_bound / plan.objective, 0.0) for plan in plans)
    return f"Each optimum is proven within {100 * gap:.2g} %."


def _ten_units(bench: Bench) -> Iterator[Table | Curves]:
    system = load_scenario("ten-unit")
    proof: dict[str, Any] = bench.either({}, {"gap": 0.01})
    programmes = bench.either(list(_PROGRAMMES), ["L = 1", "L = 2"])
    rows: list[list[Cell]] = []
    solved = {}
    for wind_mw in bench.either([0, 200, 400], [0, 400]):
        case = system.with_settings({"battery": [], "wind.wind.available_kw": 1000 * wind_mw})
        references = bench.solve(case, "fast"), bench.solve(case, "exact", **proof)
        for name, paper in zip(_PROGRAMMES, _EXAMPLE_1[wind_mw], strict=True):
            if name in programmes:
                runs = [bench.solve(case, "idp-hdsm", **_PROGRAMMES[name]), *references]
                rows.append([wind_mw, name, paper, *costs_and_times(runs)])
        solved[wind_mw] = runs
    yield Table(
        "example 1",
        "Ten units without a battery, $ (Table 1)",
        ["wind, MW", "programme", *side_by_side("idp-hdsm")],
        rows,
        "The truncated programmes keep Cn = 20 commitments. "
        + _unproven([runs[-1] for runs in solved.values()]),
    )

    ours, exact = bench.solve(system, "idp-hdsm"), bench.solve(system, "exact", **proof)
    cases = {
        "2.1 no wind": (_EXAMPLE_1[0][2], None, solved[0]),
        "2.2 wind": (_EXAMPLE_1[400][2], 72.6, solved[400]),
        "2.3 wind and battery": (_WITH_BATTERY, 91.5, [ours, bench.solve(system, "fast"), exact]),
    }
    rows = [
        [f"{name}: cost, $", cost, *costs_and_times(runs)]
        for name, (cost, _, runs) in cases.items()
    ]
    for name, (cost, wind_used, runs) in list(cases.items())[1:]:
        savings = [percent_saved(a.cost, b.cost) for a, b in zip(solved[0], runs, strict=True)]
        saving, no_times = percent_saved(_EXAMPLE_1[0][2], cost), [None] * 3
        rows.append([f"{name}: saving, %", saving, *savings, *no_times])
        rows.append([f"{name}: wind used, %", wind_used, *map(_wind_used, runs), *no_times])
    yield Table(
        "example 2",
        "Ten units, 400 MW of wind and a 300 MWh battery (Table 2)",
        ["case", *side_by_side("idp-hdsm")],
        rows,
        f"The paper takes 24 s for case 2.3. {_unproven([exact])}",
    )
    yield Table(
        "levels",
        "Case 2.3: the first round's direct search, $ (Table 5)",
        ["level", "paper iterations", "paper cost", "iterations", "cost"],
        level_rows(ours, _LEVELS),
    )
    history = ours.outcome.history
    yield Table(
        "rounds",
        "Case 2.3: cost after each round of commitment and direct search, $ (Table 6)",
        ["round", "paper", "idp-hdsm"],
        [[number, *costs] for number, costs in enumerate(zip_longest(_ROUNDS, history), start=1)],
    )
    yield Curves(
        "direct search",
        "Case 2.3: cost at the end of each level of the first round",
        "iteration",
        {"idp-hdsm": level_curve(ours, exact.cost)},
    )
    yield Curves(
        "alternation",
        "Case 2.3: cost after each round",
        "round",
        {
            name: [(n, percent_above(exact.cost, cost)) for n, cost in enumerate(costs, start=1)]
            for name, costs in (("paper", _ROUNDS), ("idp-hdsm", history))
        },
    )


def _system(turbines: int, capacity_kwh: int) -> dict[str, Any]:
    """The built-in's battery, scaled: all three of the paper's hold three hours of their power."""
    if not capacity_kwh:
        return {"wind.wind.count": turbines, "battery": []}
    shares = {"capacity_kwh": 1, "min_kwh": 1 / 5, "initial_kwh": 2 / 3, "final_kwh": 2 / 3}
    shares |= {"charge_kw": 1 / 3, "discharge_kw": 1 / 3}
    battery = {f"battery.battery.{key}": round(capacity_kwh * s) for key, s in shares.items()}
    return {"wind.wind.count": turbines, **battery}


def _years(bench: Bench) -> Iterator[Table]:
    method = str(bench.year_method or "fast")
    settings: dict[str, Any] = {"seed": bench.seed, **bench.either({}, {"time.steps": 24})}
    if method == "idp-hdsm":
        settings["agent.replan_every_steps"] = 24
    island = load_scenario("penghu", settings)
    systems = [key for key in _YEARS if not bench.quick or key[0] in (0, 48)]
    with warnings.catch_warnings():
        # That a day says little about the equipment's worth is no matter: no table shows it.
        warnings.filterwarnings("ignore", "The yearly figures", ChronogridWarning)
        study = sweep(
            island,
            variants={f"{key[0]} turbines, {key[1]} kWh": _system(*key) for key in systems},
            method=method,
            workers=0 if bench.quick and bench.workers is None else bench.workers,
            progress=bench.progress,
        )
    for row in study.rows:
        insist_on_audit(f"penghu with {row['label']}", row)
    years = dict(zip(systems, study.rows, strict=True))

    def table(
        number: int, about: str, pairs: list[tuple[tuple[int, int], tuple[int, int]]]
    ) -> Table:
        rows: list[list[Cell]] = []
        for system, base in pairs:
            year, used = years[system], years[system]["wind_utilisation"]
            rows.append(
                [
                    *(*system, _YEARS[system][0], used and 100 * used),
                    percent_saved(_YEARS[base][1], _YEARS[system][1]),
                    percent_saved(years[base]["cost"], year["cost"]),
                    *(year["cost"] / 1e6, year["penalty"] / 1e6, year["solve_seconds"]),
                ]
            )
        return Table(
            f"table {number}",
            f"Penghu over {island.steps} hours by {method}: {about} (Table {number})",
            [
                *("turbines", "battery, kWh", "paper wind used, %", "wind used, %"),
                *("paper saving, %", "saving, %", "cost, M NT$", "penalty, M NT$", "planning, s"),
            ],
            rows,
        )

    yield table(7, "saving by wind", [(key, (0, 0)) for key in systems if not key[1]])
    small = [(key, (key[0], 0)) for key in systems if key[1] == 1050]
    yield table(8, "saving by the small battery, for each wind farm", small)
    yield table(9, "saving by each battery", [(key, (48, 0)) for key in systems if key[0] == 48])


def _experiments(bench: Bench) -> Iterator[Table | Curves]:
    yield from _ten_units(bench)
    yield from _years(bench)


PAPER = Paper(
    'Chen, "Effect of battery energy storage systems on the value of an intermittent wind energy '
    'source in isolated systems" (2016)',
    ["ten-unit", "penghu"],
    _experiments,
    [
        "The ten-unit costs can be compared. With 400 MW of wind the paper's are above the "
        "optimum, so a method may beat them.",
        "The paper does not give its search range, its dispatch routine or its penalties, so the "
        "paths through Tables 5 and 6 differ.",
        "Its text gives 92.5 % of wind used in case 2.3, and its table 91.5 %.",
        "The annual costs cannot be compared: the paper's come to under 0.55 NT$/kWh, and it gives "
        "no units' costs. Wind used and savings can, but they depend on the synthetic year and "
        "on the assumed fleet.",
        "The load's shape is scaled to the paper's peak before the noise, and clipped to its range "
        "after. No number was tuned, but this reading was chosen after about a dozen had been "
        "seen, and its lowest load before the noise, 28 MW, is not the printed one.",
        "The paper's savings by wind cannot be reached. A saving cannot pass wind's share of the "
        "load unless marginal cost is above average cost: 24.56 % would need a mean load under "
        "23 MW, and the same table's wind used at eight turbines needs about 30.",
    ],
)
