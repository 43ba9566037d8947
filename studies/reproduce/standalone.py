"""The experiments of the stand-alone paper: `abc` against `ga` and `pso`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...scenarios.load import load_scenario
from ...scenarios.scenario import Scenario
from .bench import (
    Bench,
    Paper,
    Run,
    best_mean_worst,
    costs_and_times,
    curve,
    mean_cost,
    mean_seconds,
    percent_above,
    side_by_side,
)
from .sheets import Cell, Curves, Table

_CAPACITY_KWH = 300
_LENGTH_KEYS = {"abc": "cycles", "pso": "iterations", "ga": "generations"}
# The paper's Table 4, by the battery's initial charge in %: best, mean and worst of abc, pso, ga.
_COSTS = {
    None: [
        (1127.385, 1127.392, 1127.402),
        (1235.013, 1274.616, 1325.512),
        (1135.342, 1139.053, 1143.635),
    ],
    10: [
        (1062.313, 1062.313, 1062.314),
        (1062.69, 1062.979, 1062.998),
        (1062.823, 1063.085, 1063.365),
    ],
    15: [
        (1052.576, 1052.576, 1052.577),
        (1052.685, 1052.968, 1052.993),
        (1052.746, 1052.871, 1053.048),
    ],
    20: [
        (1047.885, 1047.896, 1047.906),
        (1047.905, 1048.184, 1048.947),
        (1048.126, 1048.255, 1048.378),
    ],
}
_LOSS_OF_LOAD = {None: 0.0814, 10: 0.0125, 15: 0.0036, 20: 0.0}
_NAMES = {None: "I no battery", 10: "II 10 % full", 15: "III 15 % full", 20: "IV 20 % full"}


def _charged(site: Scenario, percent: int | None) -> Scenario:
    if percent is None:
        return site.with_settings({"battery": []})
    return site.with_settings({"battery.battery.initial_kwh": _CAPACITY_KWH * percent / 100})


def _length(bench: Bench, method: str) -> dict[str, Any]:
    return bench.either({}, {_LENGTH_KEYS[method]: 400})


def _mean_weather(site: Scenario) -> Scenario:
    """A stand-in from the middle of the paper's ranges: 6.75 m/s, and 550 W/m² from 8 to 19 h."""
    sun = np.sin(np.pi * np.clip((np.arange(24) - 6.5) / 12, 0, 1))
    return _charged(site, 40).with_settings(
        {"weather.wind_speed_m_s": 6.75, "weather.poa_w_m2": sun * 550 / sun[7:19].mean()}
    )


def _cases(bench: Bench, site: Scenario) -> Iterator[Table | Curves]:
    trial_rows: list[list[Cell]] = []
    best: dict[int | None, list[Run]] = {}
    curves = []
    for percent, name in _NAMES.items():
        case = _charged(site, percent)
        fast, exact = bench.references(case)
        trials = {m: bench.repeat(case, m, None, **_length(bench, m)) for m in _LENGTH_KEYS}
        for (method, runs), paper in zip(trials.items(), _COSTS[percent], strict=True):
            gap = percent_above(exact.cost, mean_cost(runs))
            trial_rows.append(
                [name, method, *paper, *best_mean_worst(runs), gap, mean_seconds(runs)]
            )
        best[percent] = [min(trials["abc"], key=lambda run: run.cost), fast, exact]
        if percent in (None, 10):
            lines = {method: curve(runs, exact.cost) for method, runs in trials.items()}
            title = f"Best cost in case {name}, median of the trials"
            curves.append(Curves(f"convergence {name.split()[0]}", title, "iteration", lines))

    yield Table(
        "cases",
        "Best cost of each case, €ct (Table 4)",
        ["case", *side_by_side("abc")],
        [[_NAMES[key], _COSTS[key][0][0], *costs_and_times(runs)] for key, runs in best.items()],
    )
    summaries = {key: [run.result.summary for run in runs] for key, runs in best.items()}
    rows: list[list[Cell]] = [
        [
            f"{_NAMES[key]}: loss-of-load probability",
            _LOSS_OF_LOAD[key],
            *(summary["unserved_share_of_load"] for summary in three),
        ]
        for key, three in summaries.items()
    ]
    fades = [1e6 * (1 - summary["equipment"]["battery"]["health"]) for summary in summaries[10]]
    rows.append([f"{_NAMES[10]}: health lost, parts per million", None, *fades])
    rows.append(["CO₂ avoided, t", 0.22, *(one["co2_avoided_kg"] / 1e3 for one in summaries[10])])
    yield Table(
        "reliability",
        "Unserved energy over load energy, ageing and CO₂, at the best cost (Table 4)",
        ["figure", *side_by_side("abc")[:4]],
        rows,
    )
    yield Table(
        "trials",
        f"The three methods over {bench.trials} trials, €ct (Table 4)",
        [
            *("case", "method", "paper best", "paper mean", "paper worst"),
            *("best", "mean", "worst", "mean gap, %", "s"),
        ],
        trial_rows,
    )
    yield from curves


def _experiments(bench: Bench) -> Iterator[Table | Curves]:
    site = load_scenario("standalone")
    yield from _cases(bench, site)

    def row(case: Scenario) -> list[Cell]:
        ours = bench.solve(case, "abc", **_length(bench, "abc"))
        return costs_and_times([ours, *bench.references(case)])

    yield Table(
        "initial energy",
        "Cost against the battery's initial energy, €ct (Figure 10)",
        ["initial, %", *side_by_side("abc")],
        [
            [key, _COSTS[key][0][0] if key in _COSTS else None, *row(_charged(site, key))]
            for key in bench.either([10, 15, 20, 25, 30, 40, 50, 70, 90], [10, 20, 40])
        ],
        "The paper prints no figures beyond 20 %. It finds that the cost hardly falls from there.",
    )
    yield Table(
        "mean weather",
        "Mean weather, the battery 40 % full, €ct (Figure 11)",
        ["weather", *side_by_side("abc")],
        [["stand-in", 983.23, *row(_mean_weather(site))]],
        "The stand-in is the middle of the paper's ranges: 6.75 m/s, and 550 W/m² from 8 to 19 h.",
    )


PAPER = Paper(
    'Paliwal, Singh and Singh, "Short-term optimal energy management in stand-alone microgrid with '
    'battery energy storage" (2018)',
    ["standalone"],
    _experiments,
    [
        "Costs differ because the wind and the sun are stand-ins. Both cost more than the "
        "generators and must be taken, so a brighter day is a dearer one.",
        "The paper gives no parameters for abc, ga or pso, nor the number of trials. Ours are "
        "textbook ones, with 200,000 evaluations each, so the distances between the three differ.",
    ],
)
