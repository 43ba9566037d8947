"""A study's throughput on one worker and on two, and the client's memory against run length."""

import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import chronogrid
from chronogrid.cli.output import print_table
from chronogrid.studies.sweep import sweep


def _study(workers: int, runs: int, steps: int) -> tuple[float, float]:
    """Seconds for a sweep over seeds, with the cluster's start, and this client's peak MB."""
    scenario = chronogrid.load_scenario("penghu", {"time.steps": steps})
    warnings.filterwarnings("ignore", "The yearly figures")
    began = time.perf_counter()
    study = sweep(scenario, {"seed": range(runs)}, workers=workers, resume=False)
    seconds = time.perf_counter() - began
    if study.failures:
        raise RuntimeError(study.failures[0]["error"])
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _in_a_new_client(workers: int, runs: int, steps: int) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_study, workers, runs, steps).result()


def run(quick: bool) -> None:
    steps, seconds = (2000, 8) if quick else (8760, 120)
    _in_a_new_client(0, 1, 24)  # compiles, if that is still to do
    starting, whole = (_in_a_new_client(0, 1, length)[0] for length in (24, steps))
    runs = 2 * max(round(seconds / max(whole - starting, 0.5) / 2), 1)  # so long on one worker
    plans = ((1, steps), (2, steps), (2, steps // 10))
    one, two, short = found = [_in_a_new_client(workers, runs, length) for workers, length in plans]
    print_table(
        ["workers", "steps", "seconds", "client's peak, MB"],
        [[*plan, *figures] for plan, figures in zip(plans, found, strict=True)],
        f"{runs} runs of penghu",
    )
    print(f"Two workers over one: {one[0] / two[0]:.2f} times the throughput")
    print(f"Ten times the steps: {two[1] / short[1]:.3f} times the client's memory")
