"""The experiments of the time-of-use paper: `pso-iw`, `cnpso` and `inpso`."""

from collections.abc import Iterator
from typing import Any

from ...scenarios.load import load_scenario
from ...scenarios.scenario import Scenario
from .bench import (
    Bench,
    Paper,
    best_mean_worst,
    costs_and_times,
    curve,
    mean_cost,
    mean_seconds,
    percent_above,
    percent_saved,
    side_by_side,
)
from .sheets import Cell, Curves, Table

# The paper's Table 3: best, mean and worst cost, and seconds.
_TRIALS = {
    "pso-iw": (27195.75, 27752.34, 28260.45, 50.27),
    "cnpso": (26157.67, 26258.62, 26347.46, 60.51),
    "inpso": (26055.37, 26095.72, 26173.07, 67.29),
}
# Its Table 4: best and mean cost.
_SWARM_SIZES = {
    20: (26859.73, 27485.47),
    50: (26180.00, 26418.62),
    100: (26122.68, 26239.47),
    200: (26079.36, 26148.59),
    400: (26063.17, 26130.43),
    600: (26059.84, 26115.49),
    800: (26056.80, 26102.28),
    1000: (26055.37, 26095.72),
}


def _rates(peak: float, medium: float, light: float, *keys: str) -> dict[str, Any]:
    prices = {"peak": peak, "medium": medium, "light": light}
    return {f"tariff.period.{name}.{key}": prices[name] for name in prices for key in keys}


_HIGH_RATES = _rates(10.45, 7.00, 2.82, "import_price")
_CASES: dict[str, tuple[dict[str, Any], float | None]] = {
    "2.1 grid and diesels": ({"wind": [], "pv": [], "battery": [], "inverter": []}, 9718.17),
    "2.2 with wind and PV": ({"battery": []}, 8964.93),
    "1, 2.3 with the battery too": ({}, 8677.84),
    "3 higher rates": (_HIGH_RATES, 26055.37),
    "4 export (stand-in prices)": (_rates(14.5, 9.5, 2.82, "import_price", "export_price"), None),
}


def _cases(bench: Bench, site: Scenario, size: dict[str, int]) -> Iterator[Table]:
    rows: list[list[Cell]] = []
    for name, (settings, paper) in _CASES.items():
        case = site.with_settings(settings)
        runs = bench.solve(case, "inpso", **size), *bench.references(case)
        rows.append([name, paper, *costs_and_times(runs)])
    yield Table("cases", "Cost of each case, NT$ (Table 2)", ["case", *side_by_side("inpso")], rows)

    bare, renewable, whole = ([float(cost or 0) for cost in row[1:5]] for row in rows[:3])
    yield Table(
        "savings",
        "Savings (Table 2)",
        ["saving", *side_by_side("inpso")[:4]],
        [
            ["by wind and PV, %", *map(percent_saved, bare, renewable)],
            ["by wind, PV and battery, %", *map(percent_saved, bare, whole)],
            ["by the battery alone, NT$", *(a - b for a, b in zip(renewable, whole, strict=True))],
        ],
    )


def _experiments(bench: Bench) -> Iterator[Table | Curves]:
    site = load_scenario("tou")
    size: dict[str, int] = bench.either({}, {"swarm_size": 50, "iterations": 150})
    yield from _cases(bench, site, size)

    case = site.with_settings(_HIGH_RATES)
    fast, exact = bench.references(case)
    trials = {method: bench.repeat(case, method, **size) for method in _TRIALS}
    rows: list[list[Cell]] = []
    for method, runs in trials.items():
        gap = percent_above(exact.cost, mean_cost(runs))
        rows.append([method, *_TRIALS[method], *best_mean_worst(runs), gap, mean_seconds(runs)])
    for name, run in (("fast", fast), ("optimum", exact)):
        gap = percent_above(exact.cost, run.cost)
        rows.append([name, *[None] * 4, *best_mean_worst([run]), gap, run.seconds])
    yield Table(
        "trials",
        f"Case 3 over {bench.trials} trials, NT$ (Table 3)",
        [
            *("method", "paper best", "paper mean", "paper worst", "paper, s"),
            *("best", "mean", "worst", "mean gap, %", "s"),
        ],
        rows,
    )
    yield Curves(
        "convergence",
        "Best cost in case 3, median of the trials",
        "iteration",
        {method: curve(runs, exact.cost) for method, runs in trials.items()},
    )

    rows = []
    for swarm_size in bench.either(list(_SWARM_SIZES), [20, 50]):
        if swarm_size == size.get("swarm_size", 1000):
            runs = trials["inpso"]
        else:
            runs = bench.repeat(case, "inpso", None, **size | {"swarm_size": swarm_size})
        best, mean, _ = best_mean_worst(runs)
        gap = percent_above(exact.cost, mean)
        rows.append([swarm_size, *_SWARM_SIZES[swarm_size], best, mean, gap, mean_seconds(runs)])
    yield Table(
        "swarm sizes",
        "Case 3 by inpso, for each size of swarm, NT$ (Table 4)",
        ["particles", "paper best", "paper mean", "best", "mean", "mean gap, %", "s"],
        rows,
    )


PAPER = Paper(
    'Chen, Lin and Fu, "Effects of battery energy storage system on the operating schedule of a '
    'renewable energy based TOU rate industrial user under competitive environment" (2015)',
    ["tou"],
    _experiments,
    [
        "Costs cannot be compared, as the load and the weather are stand-ins, and so are the "
        "prices of case 4. Orderings and the battery's saving can.",
        "The battery saves less than the paper's 287.09 NT$, because our inverter loses energy "
        "both ways. With no loss the optimum saves 300.42.",
        "In full trials inpso beats cnpso, as in the paper, but pso-iw is not the worst of the "
        "three. The paper does not say how velocities start or how particles are kept within "
        "limits, and the ranking depends on both.",
    ],
)
