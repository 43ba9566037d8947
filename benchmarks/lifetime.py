"""Twenty closed-loop years of a growing, ageing village against one year: time and memory.

Each side is a process of its own, so that its peak of memory is its own.
"""

import json
import subprocess
import sys

from chronogrid.cli.output import print_table

SETTINGS = {
    "economics.load_growth": 0.015,
    "economics.fuel_escalation": 0.02,
    "pv.pv.fade_per_year": 0.005,
    "battery.battery.fade_per_year": 0.01,
    "battery.battery.fade_per_cycle": 4e-5,
}
TURNS = 3  # of the single year, whose median counts

_ONE_SIDE = """
import json, resource, sys, time, warnings, chronogrid
warnings.simplefilter("ignore")
call, settings = sys.argv[1], json.loads(sys.argv[2])
scenario = chronogrid.load_scenario("village", settings)
chronogrid.simulate(scenario.with_settings({"time.steps": 48}), engine="direct")
started = time.process_time()
if call == "simulate":
    chronogrid.simulate(scenario, engine="direct")
else:
    assert len(chronogrid.lifetime(scenario, resume=False).years) == 20
seconds = time.process_time() - started
print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]))
"""


def _one_side(call: str, steps: int) -> list[float]:
    """Processor seconds, with the compiled code loaded beforehand, and the peak of memory."""
    settings = json.dumps(SETTINGS | {"time.steps": steps})
    return json.loads(
        subprocess.check_output([sys.executable, "-P", "-c", _ONE_SIDE, call, settings])
    )


def run(quick: bool) -> None:
    if sys.platform == "win32":
        print("Left out: it reads the peak of memory by a call that Windows lacks.")
        return
    steps, per_mb = 500 if quick else 8760, 2**20 if sys.platform == "darwin" else 2**10
    one = sorted(_one_side("simulate", steps) for _ in range(TURNS))[TURNS // 2]
    life = _one_side("lifetime", steps)
    print_table(
        ["", "seconds", "times one year's", "peak, MB", "times one year's"],
        [
            [name, seconds, seconds / one[0], round(peak / per_mb), peak / one[1]]
            for name, (seconds, peak) in (("one year", one), ("twenty years", life))
        ],
        f"village by fast on the direct engine, {steps} steps a year",
    )
