"""The experiments of the demand-charge paper: `rcga` and `msm` against `npb`, in 16 cases."""

import statistics
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ...scenarios.load import load_scenario
from ...scenarios.scenario import Scenario
from .bench import Bench, Paper, Run, curve, mean_cost, mean_seconds, percent_above, percent_saved
from .sheets import Cell, Curves, Table

# The paper's Tables 4 and 5, in its order: no storage, NPB, MSM, RCGA.
_COSTS = [
    *((83.69, 68.76, 67.31, 63.87), (82.28, 65.42, 65.99, 62.90)),
    *((104.64, 91.42, 91.59, 86.19), (111.40, 107.71, 100.04, 98.32)),
    *((185.43, 161.05, 155.49, 150.08), (176.93, 152.00, 146.52, 140.67)),
    *((225.68, 221.86, 202.14, 197.37), (233.26, 233.26, 212.02, 207.44)),
    *((94.37, 79.44, 76.37, 71.75), (92.47, 75.44, 75.00, 70.43)),
    *((115.32, 102.10, 102.51, 96.32), (121.42, 117.73, 110.77, 108.42)),
    *((201.45, 176.88, 170.30, 163.75), (192.56, 166.84, 160.89, 153.75)),
    *((241.70, 237.88, 217.18, 211.49), (248.89, 248.89, 226.66, 221.26)),
]
_DEMAND_PRICES = {"low": 20, "high": 30}
CASES = list(
    product(_DEMAND_PRICES, ("summer", "winter"), ("sunny", "cloudy"), ("weekday", "weekend"))
)

# Stand-ins, all derived from the built-in's sunny summer weekday.
_HOURS = np.arange(24) + 0.5
_WINTER_PRICES = [5] * 7 + [15] * 4 + [10] * 6 + [15] * 2 + [5] * 5
_WINTER_LOAD = 1.4
_WINTER_SUN_W_M2 = 780 * np.sin(np.pi * np.clip((_HOURS - 7.5) / 9, 0, 1)) ** 1.5
_CLOUDY_SUN = 0.45
_WEEKEND_LOAD = np.interp(_HOURS, [5, 7, 10, 16, 18], [1, 0.8, 1.2, 1.2, 1])


def _case(house: Scenario, rate: str, season: str, sky: str, day: str) -> Scenario:
    settings: dict[str, Any] = {"tariff.demand_price": _DEMAND_PRICES[rate]}
    load_kw = house.load_kw * (_WEEKEND_LOAD if day == "weekend" else 1)
    sun_w_m2 = np.array(house.document["weather"]["poa_w_m2"], float)
    if season == "winter":
        settings["tariff.import_price"] = _WINTER_PRICES
        load_kw, sun_w_m2 = load_kw * _WINTER_LOAD, _WINTER_SUN_W_M2
    settings["weather.poa_w_m2"] = sun_w_m2 * (_CLOUDY_SUN if sky == "cloudy" else 1)
    return house.with_settings(settings | {"load.power_kw": load_kw})


def _solve(bench: Bench, case: Scenario) -> dict[str, list[Run]]:
    fast, exact = bench.references(case)
    generations: dict[str, int] = bench.either({}, {"generations": 100})
    samples: dict[str, int] = bench.either({}, {"samples": 20_000})
    return {
        "none": [bench.solve(case.with_settings({"battery": []}), "exact")],
        "npb": [bench.solve(case, "npb")],
        "msm": bench.repeat(case, "msm", -(-bench.trials // 10), **samples),
        "rcga": bench.repeat(case, "rcga", None, **generations),
        "fast": [fast],
        "optimum": [exact],
    }


def _savings(costs: list[float], base: int) -> list[float]:
    return [percent_saved(costs[base], cost) for cost in costs[base + 1 :]]


def _experiments(bench: Bench) -> Iterator[Table | Curves]:
    house = load_scenario("demand-charge")
    numbers = bench.either(list(range(len(CASES))), [0, 15])
    solved = [_solve(bench, _case(house, *CASES[number])) for number in numbers]
    labels = [f"{number + 1:2} {' '.join(CASES[number])}" for number in numbers]
    papers = [list(_COSTS[number]) for number in numbers]
    ours = [[mean_cost(runs) for runs in case.values()] for case in solved]
    methods = list(solved[0])
    of_paper = [f"paper {method}" for method in methods[:4]]

    spreads = [statistics.pstdev(run.cost for run in case["rcga"]) for case in solved]
    yield Table(
        "costs",
        "Cost of a day, US cents (Tables 4 and 5)",
        ["case", *of_paper, *methods, "rcga s.d."],
        [
            [label, *paper, *costs, spread]
            for label, paper, costs, spread in zip(labels, papers, ours, spreads, strict=True)
        ],
        f"Means of {len(solved[0]['rcga'])} runs of rcga and {len(solved[0]['msm'])} of msm; the "
        "paper has 100 of each. Stand-ins beyond the first case: winter has 1.4 times the load, a "
        "nine-hour day, and peak prices in the morning and evening; clouds leave 45 % of the sun; "
        "weekends start later and use a fifth more by day.",
    )
    for base, name in enumerate(("no storage", "npb")):
        savings = [_savings(a, base) + _savings(b, base) for a, b in zip(papers, ours, strict=True)]
        rows: list[list[Cell]] = [[label, *row] for label, row in zip(labels, savings, strict=True)]
        yield Table(
            f"against {name}",
            f"Saving against {name}, %",
            ["case", *of_paper[base + 1 :], *methods[base + 1 :]],
            [*rows, ["mean", *np.mean(savings, axis=0).tolist()]],
        )
    yield Table(
        "methods",
        "The methods, over all cases",
        ["method", "mean gap, %", "paper, s", "s"],
        [
            [
                method,
                statistics.fmean(percent_above(costs[-1], costs[column]) for costs in ours),
                {"msm": 5.4, "rcga": 0.18}.get(method),
                mean_seconds([run for case in solved for run in case[method]]),
            ]
            for column, method in enumerate(methods)
            if column
        ],
    )
    first, optimum = solved[0], ours[0][-1]
    lines = {}
    for method in ("rcga", "msm"):
        iterations = len(first[method][0].outcome.history) - 1
        lines[method] = curve(first[method], optimum, 100 / iterations)
    yield Curves("convergence", "Best cost in case 1, median of the trials", "% of the run", lines)


PAPER = Paper(
    'Yoon and Kim, "Charge scheduling of an energy storage system under time-of-use pricing and a '
    'demand charge" (2014)',
    ["demand-charge"],
    _experiments,
    [
        "Costs cannot be compared, as the loads, the sun and the energy prices are stand-ins. "
        "The order of the methods can, and roughly their savings.",
        "The paper does not say how full the battery starts. Here it starts empty.",
    ],
)
