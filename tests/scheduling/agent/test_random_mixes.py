"""Short runs that mix every feature at random: none may crash or break a rule."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import chronogrid

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"
WEEKS = runpy.run_path(str(BENCHMARKS / "random_weeks.py"))
DAYS = runpy.run_path(str(BENCHMARKS / "random_cases.py"))
METHODS = ["fast"] * 7 + ["load-following", "cycle-charging", "npb"]
pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")


def mixed(seed):
    rng = np.random.default_rng([3, seed])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    case = (
        WEEKS["random_week"](seed, 48, pick(60, 60, 30, 10))
        if seed % 3
        else DAYS["random_case"](seed // 3)
    )
    case = WEEKS["with_site_rules"](case, seed)
    method, every = pick(*METHODS), pick(1, 1, 3, 6)
    case["agent"] = {
        "method": method,
        "horizon_hours": pick(6, 12, 24),
        "replan_every_steps": every,
    }
    case["forecast"] = pick({}, {}, {"kind": "persistence"}, {"load_error": 0.1, "pv_error": 0.3})
    failing = {"mean_hours_to_failure": 20, "mean_hours_to_repair": 3}
    if "grid" in case:
        case["grid"] = case["grid"] | pick({}, {}, failing)
    for unit in case.get("generator", ()):
        unit |= pick({}, {}, {}, failing)
    for battery in case.get("battery", ()):
        if method != "fast" or failing.keys() <= case.get("grid", {}).keys():
            battery.pop("final_kwh", None)  # a rule may rightly miss it
        if "final_kwh" not in battery and rng.random() < 0.2:
            battery["initial_kwh"] = 0.5 * battery["min_kwh"]
    return chronogrid.load_scenario(case)


@pytest.mark.parametrize(
    "seed", [*range(30), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(30, 400))]
)
def test_a_random_mix(seed):
    scenario = mixed(seed)
    run = chronogrid.simulate(scenario, engine="direct")
    ran, planned = run.summary, chronogrid.schedule(scenario).summary
    assert ran["violations"] == planned["violations"] == []
    # The bound is for plans that hold the floors against self-discharge.
    leaked = any(
        one.self_discharge_per_hour and run.columns[f"{one.name}.stored_kwh"].min() < one.floor_kwh
        for one in scenario.batteries
    )
    if "proven_gap" in planned and not (ran["counted"] or leaked):
        bound = planned["objective"] - (planned["proven_gap"] + 1e-4) * abs(planned["objective"])
        assert ran["objective"] >= bound
