"""A step of the Gymnasium environment against one of pymgrid's, on a like system.

It needs `pip install python-microgrid`. PYMGRID_PYTHON may name another environment's Python.
"""

import os
import statistics
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np

from chronogrid.cli.output import print_table

STEPS, HORIZON = 1000, 24

# In a process of its own, without this folder on its path: it imports a package called `gym` too.
_THEIRS = f"""
import sys, time, warnings
import numpy as np
warnings.simplefilter("ignore")
np.product = np.prod  # pymgrid 1.4 uses this name, which numpy 2 dropped
from pymgrid import Microgrid, envs, modules

load_kw, pv_kw, price = np.array([input().split() for _ in range(3)], float)
ahead = dict(forecaster="oracle", forecast_horizon={HORIZON - 1})
for line in sys.stdin:
    kind, grid = line.split()
    parts = [
        modules.LoadModule(load_kw, **ahead),
        ("pv", modules.RenewableModule(pv_kw, **ahead)),
        modules.BatteryModule(20, 200, 50, 50, 0.95, init_soc=0.5),
        modules.GensetModule(20, 120, 0.4),
    ]
    if grid == "True":
        series = np.column_stack([price, 0.05 + 0 * price, 0 * price])
        parts.append(modules.GridModule(100, 50, series, **ahead))
    env = getattr(envs, kind).from_microgrid(Microgrid(parts))
    env.reset()
    actions = [env.action_space.sample() for _ in range({STEPS} - {HORIZON})]
    started = time.process_time()
    for action in actions:
        env.step(action)
    print((time.process_time() - started) / len(actions), flush=True)
"""


def _ours(load_kw: np.ndarray, pv_kw: np.ndarray, price: np.ndarray, grid: bool) -> float:
    """Seconds a step, through Gymnasium's usual wrappers."""
    import gymnasium

    import chronogrid.gym  # noqa: F401 (it registers the environment)

    battery = {"capacity_kwh": 200, "min_kwh": 20, "initial_kwh": 100, "power_kw": 50}
    site = {
        "time": {"start": "2024-01-01T00:00:00", "steps": STEPS},
        "load": {"power_kw": load_kw, "unserved_price": 10},
        "pv": [{"available_kw": pv_kw}],
        "battery": [battery | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}],
        "generator": [{"min_kw": 20, "max_kw": 120, "cost_per_kwh": 0.4}],
        "agent": {"horizon_hours": HORIZON},
    }
    if grid:
        site["grid"] = {"import_limit_kw": 100, "export_limit_kw": 50}
        site["tariff"] = {"import_price": price, "export_price": 0.05}
    env = gymnasium.make("chronogrid/Microgrid-v0", scenario=site)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(STEPS)]
    started = time.process_time()
    for action in actions:
        env.step(action)
    return (time.process_time() - started) / STEPS


def run(quick: bool) -> None:
    draws, hour = np.random.default_rng(0), np.arange(STEPS) % 24
    sun = np.sin((hour - 6) / 12 * np.pi).clip(min=0)
    series = draws.uniform(50, 100, STEPS), sun * draws.uniform(50, 150, STEPS), 0.1 + 0.2 * sun
    command = [os.environ.get("PYMGRID_PYTHON", sys.executable), "-I", "-c", _THEIRS]
    kinds, rows = ("ContinuousMicrogridEnv", "DiscreteMicrogridEnv"), []
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as other:

        def theirs(kind: str, grid: bool) -> float:
            with suppress(BrokenPipeError, ValueError):
                print(kind, grid, file=other.stdin, flush=True)
                return float(other.stdout.readline())
            raise SystemExit("pymgrid did not answer. Is python-microgrid installed?")

        for values in series:
            print(*values, file=other.stdin)
        for grid in (False, True):
            turns = [
                (_ours(*series, grid), *(theirs(kind, grid) for kind in kinds))
                for _ in range(1 if quick else 5)
            ]
            ours, *others = (1e6 * statistics.median(each) for each in zip(*turns, strict=True))
            rows.append(["on a grid" if grid else "island", ours, *others, ours / min(others)])
    print_table(
        ["system", "ours", "pymgrid, continuous", "pymgrid, discrete", "ours / the quicker"],
        rows,
        f"Load, PV, battery and diesel, {HORIZON} h ahead, random actions: microseconds a step",
    )
