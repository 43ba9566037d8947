"""`fast` against HOMER's two rules under wrong forecasts, over years with three seeds."""

from pathlib import Path

import chronogrid
from chronogrid.cli.output import print_table
from chronogrid.errors import InputError
from chronogrid.scenarios.scenario import Scenario
from chronogrid.studies.compare import compare

ERRORS = {"forecast.load_error": 0.05, "forecast.wind_error": 0.20, "forecast.pv_error": 0.15}
SEEDS = 3
RULES = ("load-following", "cycle-charging")
SYSTEMS = ("penghu", Path(__file__).with_name("ouessant.toml"))


def report(scenario: Scenario, workers: int | None = None) -> None:
    study = compare(scenario, ["fast", *RULES], SEEDS, workers=workers, resume=False)
    if study.failures:
        raise RuntimeError(study.failures[0]["error"])
    methods, rows = study.methods, []
    for name, own in methods.items():
        more = own["differences"].get("fast")
        rows.append(
            [name, own["mean"], own["regret"]]
            + ([more["mean"], *more["interval"]] if more else [None] * 3)
            + [own["unserved_kwh"], len(own["violations"])]
        )
    header = ["method", "objective", "regret", "above fast", "95 % from", "to"]
    title = f"{scenario.name}: {scenario.steps} steps, {SEEDS} seeds"
    print_table([*header, "unserved, kWh", "violations"], rows, title)
    better = min(RULES, key=lambda name: methods[name]["mean"])
    covered = 1 - methods["fast"]["regret"] / methods[better]["regret"]
    print(f"fast covers {covered:.1%} of the way from {better} to perfect foresight\n", flush=True)


def run(quick: bool) -> None:
    for system in SYSTEMS:
        try:
            scenario = chronogrid.load_scenario(
                system, ERRORS | ({"time.steps": 336} if quick else {})
            )
        except InputError as error:
            print(f"Left out: {error}")
        else:
            report(scenario)
