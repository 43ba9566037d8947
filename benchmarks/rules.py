"""A year of load following against Microgrids.py."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import chronogrid
from chronogrid.cli.output import print_table
from chronogrid.scenarios.scenario import Scenario

OUESSANT = Path(__file__).parents[2] / "shared" / "released" / "ouessant.toml"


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


def run(quick: bool) -> None:
    try:
        if OUESSANT.is_file():
            _against_microgrids(10 if quick else 100)
        else:
            print(f"There is no {OUESSANT}, so Microgrids.py is left out.")
    except ModuleNotFoundError as error:
        print(f'{error}. For that comparison: pip install ".[benchmark]"')
