"""A year of load following against Microgrids.py, and the rules against release 0.2."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import chronogrid
from chronogrid.cli.output import print_table
from chronogrid.scenarios.scenario import Scenario

from . import first_release

OUESSANT = Path(__file__).parents[2] / "shared" / "released" / "ouessant.toml"
RULES = ("load-following", "cycle-charging")
# Each release runs this, on [scenario, settings, rule, how]. It prints the best of three.
_TIMER = """
import json, sys, time, chronogrid
for source, settings, rule, how in json.load(sys.stdin):
    scenario, seconds = chronogrid.load_scenario(source, settings), []
    options = {"engine": "direct"} if how == "simulate" else {}
    for _ in range(3):
        started = time.process_time()
        result = getattr(chronogrid, how)(scenario, method=rule, **options)
        seconds.append(time.process_time() - started)
    print(json.dumps([min(seconds), result.summary["objective"]]))
"""


def _theirs(scenario: Scenario) -> Any:
    """The same plant, as that tool's wind and solar example gives it."""
    import microgrids as mg

    wind, pv = (plant.available_kw / plant.rated_kw for plant in scenario.plants)
    return mg.Microgrid(
        mg.Project(lifetime=25, discount_rate=0.05),
        scenario.load_kw,
        mg.DispatchableGenerator(1800, 0.0, 0.24, 1.0, 400, 0.02, 15_000),
        mg.Battery(5000, 350, 10, 15, 3000),
        {
            "pv": mg.Photovoltaic(3000, pv, 1200, 20, 25, derating_factor=1.0),
            "wind": mg.WindPower(900, wind, 3500, 100, 25),
        },
    )


def _seconds(call: Callable[[], object]) -> float:
    started = time.process_time()
    call()
    return time.process_time() - started


def _against_microgrids(repeats: int) -> None:
    import microgrids as mg

    scenario = chronogrid.load_scenario(OUESSANT)
    ours, theirs = partial(chronogrid.schedule, scenario), partial(mg.simulate, _theirs(scenario))
    summary, (operation, _) = ours().summary, theirs()
    pairs = [(_seconds(ours), _seconds(theirs)) for _ in range(repeats)]
    our_s, their_s = map(statistics.median, zip(*pairs, strict=True))
    print_table(
        ["tool", "ms", "fuel, l", "unserved, kWh"],
        [
            ["schedule, with audit", 1e3 * our_s, summary["fuel_l"], summary["unserved_kwh"]],
            ["Microgrids.py", 1e3 * their_s, operation.gen_fuel, operation.shed_energy],
        ],
        f"Ouessant's year: the median of {repeats}, taken in turn",
    )
    print(f"Ours over theirs: {our_s / their_s:.2f} times the time\n")


def _idle_fleet(count: int, steps: int) -> dict[str, Any]:
    """Made up: unlike units beside a grid that is always the cheaper."""
    units = [
        {"name": f"g{k}", "max_kw": 60 + 7 * k, "min_kw": 20 + 2 * k, "start_cost": 5}
        | {"cost_per_hour": 6 + k / 2, "cost_per_kwh": 0.35 - k / 500}
        for k in range(count)
    ]
    return {
        "time": {"start": "2025-03-03T00:00:00", "steps": steps},
        "load": {"power_kw": [500 + 10 * (step % 24) for step in range(steps)]},
        "generator": units,
        "battery": [{"capacity_kwh": 270, "power_kw": 40}],
        "grid": {},
        "tariff": {"import_price": 0.12},
    }


def _timed(jobs: list[list[Any]], release: Path) -> list[list[float]]:
    with tempfile.TemporaryDirectory() as elsewhere:
        printed = subprocess.check_output(
            [sys.executable, "-c", _TIMER],
            input=json.dumps(jobs).encode(),
            cwd=elsewhere,
            env=os.environ | {"PYTHONPATH": str(release)},
        )
    return [json.loads(line) for line in printed.splitlines()]


def _against_last_release(steps: int) -> None:
    period = {"time.steps": steps}
    fade = {"battery.battery.fade_per_year": 0.02, "battery.battery.fade_per_cycle": 5e-5}
    cases: dict[str, list[Any]] = {
        "village": ["village", period],
        "village, fading": ["village", period | fade],
        "penghu": ["penghu", period],
        **{f"{count} idle units": [_idle_fleet(count, steps // 50), {}] for count in (14, 20)},
    }
    if OUESSANT.is_file():
        cases |= {"ouessant": [str(OUESSANT), {}], "ouessant, fading": [str(OUESSANT), fade]}
    keys = [(name, rule, "schedule") for name in cases for rule in RULES]
    keys += [(name, RULES[0], "simulate") for name in ("village", "penghu")]
    jobs = [[*cases[name], rule, how] for name, rule, how in keys]
    before = _timed(jobs, first_release.folder("cefd0aa", "CHRONOGRID_SECOND_RELEASE"))
    after = _timed(jobs, Path(chronogrid.__file__).parents[1])
    print_table(
        ["scenario", "rule", "by", "0.2, ms", "now, ms", "times as quick", "objective over 0.2's"],
        [
            [*key, 1e3 * old[0], 1e3 * new[0], old[0] / new[0], f"{new[1] / old[1]:.5f}"]
            for key, old, new in zip(keys, before, after, strict=True)
        ],
        f"{steps} steps, with the audit; the idle fleets {steps // 50}, and Ouessant its year",
    )


def run(quick: bool) -> None:
    try:
        if OUESSANT.is_file():
            _against_microgrids(10 if quick else 100)
        else:
            print(f"There is no {OUESSANT}, so Microgrids.py is left out.")
    except ModuleNotFoundError as error:
        print(f'{error}. For that comparison: pip install ".[benchmark]"')
    _against_last_release(1000 if quick else 8760)
