"""A `Controller`'s step against that of the agent and its forecasts in a run."""

import time
from itertools import product
from typing import Any
from unittest.mock import patch

import chronogrid
from chronogrid import Controller
from chronogrid.sim.agent import AgentSim
from chronogrid.sim.forecast import ForecastSim


def timed(kind: Any, seconds: list[float]) -> Any:
    advance = kind.advance

    def advance_timed(*arguments: Any) -> Any:
        started = time.process_time()
        outputs = advance(*arguments)
        seconds.append(time.process_time() - started)
        return outputs

    return patch.object(kind, "advance", advance_timed)


def run(quick: bool) -> None:
    steps = 168 if quick else 1008
    print(f"{steps} steps by fast; CPU ms a step")
    print(f"{'':18}{'agent':>8}{'forecast':>10}{'Controller':>12}{'over the agent':>16}")
    for name, kind in product(("home", "village", "penghu"), ("learned", "perfect")):
        scenario = chronogrid.load_scenario(name, {"forecast.kind": kind, "time.steps": steps})
        chronogrid.simulate(scenario.with_settings({"time.steps": 48}), engine="direct")  # warms up
        agent: list[float] = []
        forecast: list[float] = []
        with timed(AgentSim, agent), timed(ForecastSim, forecast):
            dispatch = chronogrid.simulate(scenario, engine="direct").dispatch
        rows, controller = [{}, *dispatch.to_dict("records")], Controller(scenario)
        moments = dispatch.index.to_pydatetime()
        started = time.process_time()
        for moment, measured in zip(moments, rows, strict=False):
            controller.decide(moment, measured)
        spent = sum(agent), sum(forecast), time.process_time() - started
        in_run, forecasts, own = (1000 * seconds / steps for seconds in spent)
        print(f"{name:9}{kind:9}{in_run:8.3f}{forecasts:10.3f}{own:12.3f}{own / in_run:16.2f}")
