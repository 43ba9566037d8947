"""Penghu's hourly re-plans: `fast` in the closed loop and cold, against `exact` and PyPSA."""

import copy
import importlib.util
import time
from importlib.metadata import version
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import chronogrid
from chronogrid.cli.output import print_table
from chronogrid.scheduling.agent import deciders
from chronogrid.scheduling.problem import Plan, Problem

from .cases import timed

HOURS_A_DAY = 24


class Window(NamedTuple):
    step: int
    problem: Problem
    objective: float
    seconds: float


def closed_loop(steps: int, count: int) -> tuple[list[Window], list[float]]:
    """`count` windows spread over a run by `fast`, and the seconds of all its plans."""
    chosen = set(np.linspace(7, steps - 2 * HOURS_A_DAY, count).astype(int).tolist())
    windows, all_seconds = [], []

    def timed_plan(scenario: Any, planner: Any, problem: Problem) -> tuple[Plan, float]:
        started = time.process_time()
        plan = planner(problem)
        all_seconds.append(time.process_time() - started)
        if (step := int(problem.rules[0]["first_step"])) in chosen:
            windows.append(Window(step, copy.deepcopy(problem), plan.objective, all_seconds[-1]))
        return plan, all_seconds[-1]

    chronogrid.simulate(chronogrid.load_scenario("penghu", {"time.steps": 4}))
    with mock.patch.object(deciders, "timed_plan", timed_plan):
        chronogrid.simulate(chronogrid.load_scenario("penghu", {"time.steps": steps}))
    return windows, all_seconds


def _against_exact(windows: list[Window], loop_seconds: list[float]) -> list[float]:
    """In the loop `fast` starts from its last plan. Cold, it has only what `exact` has."""
    timed("exact", windows[0].problem, warm_start=False)
    exact = [timed("exact", window.problem, warm_start=False) for window in windows]
    optima, exact_seconds = [plan.objective for plan, _ in exact], [spent for _, spent in exact]
    sides = {"fast, warm": [(window.objective, window.seconds) for window in windows]}
    for label, prove in (("fast, cold", False), ("fast, cold, with its proof", True)):
        plans = [timed("fast", window.problem, prove) for window in windows]
        sides[label] = [(plan.objective, spent) for plan, spent in plans]
    sides["exact, cold"] = list(zip(optima, exact_seconds, strict=True))
    rows = []
    for label, outcomes in sides.items():
        objectives, seconds = np.transpose(outcomes)
        gaps, ratio = 100 * (objectives / optima - 1), sum(exact_seconds) / seconds.sum()
        times_ms = 1e3 * np.array([seconds.mean(), np.median(seconds), seconds.max()])
        figures = (*times_ms, ratio, gaps.mean(), gaps.max())
        rows.append([label, *(f"{figure:.3f}" for figure in figures)])
    header = ["", "mean ms", "median", "worst", "exact / this", "above exact, %", "at worst"]
    print_table(header, rows, f"The same {len(windows)} windows")
    print(f"fast, warm, over all {len(loop_seconds)} windows: {1e3 * np.mean(loop_seconds):.3f} ms")
    return optima


def _against_pypsa(
    windows: list[Window], optima: list[float], loop_seconds: list[float], limit_seconds: float
) -> None:
    from . import pypsa_window

    print(f"\nPyPSA {version('pypsa')} with HiGHS, stopped after {limit_seconds} s at most")
    print(f"{'step':>6}{'fast ms':>10}{'PyPSA s':>10}{'in HiGHS':>10}{'% above exact':>15}")
    seconds = []
    for window, optimum in zip(windows, optima, strict=True):
        started = time.process_time()
        objective, solving = pypsa_window.solve(window.problem, limit_seconds)
        seconds.append(time.process_time() - started)
        if objective < optimum - 1e-3 * abs(optimum):
            raise RuntimeError(f"step {window.step}: PyPSA's model lacks a cost or a rule")
        print(
            f"{window.step:6}{1e3 * window.seconds:10.3f}{seconds[-1]:10.2f}{solving:10.2f}"
            f"{100 * (objective / optimum - 1):15.4f}",
            flush=True,
        )
    same = sum(seconds) / sum(window.seconds for window in windows)
    overall = np.mean(seconds) / np.mean(loop_seconds)
    print(f"Cold PyPSA / warm fast: {same:.0f} on the same windows, {overall:.0f} over all")


def run(quick: bool) -> None:
    steps, count, every, limit_seconds = (336, 12, 6, 10) if quick else (8760, 120, 15, 20)
    windows, loop_seconds = closed_loop(steps, count)
    optima = _against_exact(windows, loop_seconds)
    if importlib.util.find_spec("pypsa") is None:
        print('\nPyPSA is left out. To compare with it: pip install -e ".[benchmark]"')
    else:
        _against_pypsa(windows[::every], optima[::every], loop_seconds, limit_seconds)
