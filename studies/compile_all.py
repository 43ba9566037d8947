"""Compiles every kernel, by a few steps of each kind of work."""

import warnings
from functools import partial
from typing import Any

from ..components.compiling.kernels import has_cache
from ..components.compiling.sharing import Task, compile_together
from ..errors import ChronogridWarning, RunError
from ..scenarios.load import load_scenario
from ..scheduling.fast.loading import PROVER
from ..scheduling.registry import METHODS, make_planner
from ..sim.engine.run import simulate
from ..sim.engine.schedule import schedule
from .adequacy.samples import sampled

_UNIT = {"max_kw": 50, "min_kw": 10, "cost_per_kwh": 0.3}
# It has one of everything for which the agent has kernels.
_SITE: dict[str, Any] = {
    "time": {"start": "2025-03-03T00:00:00", "steps": 72},
    "load": {"power_kw": [60 + 3 * (hour % 24) for hour in range(72)], "unserved_price": 10},
    "generator": [_UNIT | {"min_up_hours": 12, "min_down_hours": 2, "initial_hours": 12}],
    "battery": [{"capacity_kwh": 100, "power_kw": 30, "final_kwh": 50}],
    "grid": {},
    "tariff": {"import_price": 0.2, "demand_price": 10},
    "agent": {"horizon_hours": 6},
}
_TANK = {"max_kw": 5, "capacity_kwh": 20, "draw_kw": 1}


def _run(settings: dict[str, Any], method: str = "fast") -> None:
    simulate(load_scenario(_SITE | settings), method=method, engine="direct")


TASKS: list[Task] = [
    *PROVER,
    partial(_run, {"tank": [_TANK]}),
    partial(_run, {"forecast": {"kind": "learned"}}),
    lambda: simulate(load_scenario("home", {"time.steps": 48}), engine="direct"),
    lambda: sampled(load_scenario(_SITE), range(1)),
    partial(_run, {}, "peak-shaving"),
    lambda: schedule(load_scenario(_SITE), method="load-following"),
    *(partial(make_planner, name) for name, method in METHODS.items() if not method.hedges),
]


def compile_all() -> None:
    if not has_cache():
        raise RunError("no folder can be written to keep compiled code in. Set NUMBA_CACHE_DIR.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChronogridWarning)
        compile_together(f"{__name__}:TASKS")
