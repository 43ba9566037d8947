"""The waits that users meet, side by side with release 0.2.

`python -m benchmarks.speed [--quick] [ROW ...]` measures some rows alone. That release is unpacked
from git into the user's cache, unless CHRONOGRID_LAST_RELEASE names a folder that holds it as
`chronogrid`. Both sides run its scenarios.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import chronogrid
from chronogrid.cli.output import print_table

from . import last_release, size_closed_loop
from .random_seasons import flexible_site

HERE = Path(__file__).parent
FLEETS = HERE.parents[1] / "shared" / "cases" / "fleets"  # not in the repository
DIRECT, RULE = {"engine": "direct"}, {"method": "load-following"}
Line = list[Any]  # what; the figure of 0.2; the figure now; the objective now over that of 0.2


class Job(NamedTuple):
    call: str
    source: Any
    settings: dict[str, Any]
    options: dict[str, Any]
    repeats: int = 1


class Figures(NamedTuple):
    seconds: float
    objective: float
    plan_seconds: float


class Sides:
    """Release 0.2, and then this tree."""

    def __init__(self, quick: bool, scratch: Path) -> None:
        self.quick, self.scratch = quick, scratch
        self.steps = {"time.steps": 1000 if quick else 8760}
        self.folders = last_release.folder(), Path(chronogrid.__file__).parents[1]
        self.variables = [{"PYTHONPATH": _search_path(folder)} for folder in self.folders]

    def builtin(self, name: str) -> str:
        return str(self.folders[0] / "chronogrid" / "scenarios" / "builtin" / f"{name}.toml")

    def python(self, side: int, *words: Any, given: bytes = b"") -> bytes:
        command, variables = [sys.executable, "-P", *words], os.environ | self.variables[side]
        return subprocess.check_output(command, input=given, cwd=self.scratch, env=variables)

    def measure(self, *jobs: Job) -> list[list[Figures]]:
        """[job][side]. The first job only loads the compiled code, and is left out."""
        sides, given = [], pickle.dumps([tuple(job) for job in jobs])
        for side, folder in enumerate(self.folders):
            printed = self.python(side, HERE / "speed_side.py", given=given)
            ran, figures = json.loads(printed.splitlines()[-1])
            if not os.path.samefile(ran, folder / "chronogrid" / "__init__.py"):
                raise RuntimeError(f"{ran} was imported in place of that in {folder}")
            sides.append([Figures(*one) for one in figures[1:]])
        return [list(pair) for pair in zip(*sides, strict=True)]


def _search_path(folder: Path) -> str:
    return os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))


def _seconds(what: str, pair: list[Figures]) -> Line:
    return [f"{what}, s", pair[0].seconds, pair[1].seconds, pair[1].objective / pair[0].objective]


def _times(what: str, long: list[Figures], short: list[Figures]) -> Line:
    ratios = (one.seconds / other.seconds for one, other in zip(long, short, strict=True))
    return [f"  {what}, times as long", *ratios, None]


def _briefly(job: Job) -> Job:
    return job._replace(settings=job.settings | {"time.steps": 48}, repeats=1)


def first_run(sides: Sides) -> Iterator[Line]:
    seconds = []
    for side, variables in enumerate(sides.variables):
        variables["NUMBA_CACHE_DIR"] = str(sides.scratch / f"cache{side}")  # later rows keep it
        started = time.perf_counter()
        sides.python(side, "-m", "chronogrid", "run", sides.builtin("penghu"), "-o", f"{side}.h5")
        seconds.append(time.perf_counter() - started)
    yield ["`run penghu` with an empty cache, s of the wall clock", *seconds, None]


def _year(sides: Sides, kind: str, engine: str) -> Iterator[Line]:
    settings = sides.steps | {"forecast.kind": kind}
    job = Job("simulate", sides.builtin("penghu"), settings, {"engine": engine})
    (pair,) = sides.measure(_briefly(job), job)
    yield _seconds(f"Penghu, {kind} forecasts, {engine}", pair)
    yield ["  a re-plan, ms of the wall clock", *(1e3 * one.plan_seconds for one in pair), None]


def year(sides: Sides) -> Iterator[Line]:
    for kind in ("perfect", "learned"):
        yield from _year(sides, kind, "direct")


def mosaik(sides: Sides) -> Iterator[Line]:
    for kind in ("perfect", "learned"):
        yield from _year(sides, kind, "mosaik")


def size(sides: Sides) -> Iterator[Line]:
    site = size_closed_loop.ouessant(500 if sides.quick else 8760)
    job = Job("size", site, {"forecast.kind": "learned"}, {"vary": size_closed_loop.RANGES})
    (pair,) = sides.measure(_briefly(job)._replace(call="schedule", options={}), job)
    yield _seconds("closed-loop `size` on Ouessant, by the wall clock", pair)


def rules(sides: Sides) -> Iterator[Line]:
    fade = {"battery.battery.fade_per_year": 0.02, "battery.battery.fade_per_cycle": 5e-5}
    plain = Job("schedule", sides.builtin("village"), sides.steps, RULE, 5)
    fading = plain._replace(settings=sides.steps | fade, repeats=3)
    penghu = plain._replace(source=sides.builtin("penghu"), repeats=1)
    ran = penghu._replace(call="simulate", options=RULE | DIRECT)
    pairs = sides.measure(_briefly(fading), plain, fading, penghu, _briefly(ran), ran)
    yield _seconds("`schedule village` by load following", pairs[0])
    yield _seconds("the same with a battery that fades", pairs[1])
    yield _times("over the plain case", pairs[1], pairs[0])
    yield _seconds("`schedule penghu` by load following", pairs[2])
    yield _seconds("`run penghu` by load following, direct", pairs[4])


def idle_fleet(sides: Sides) -> Iterator[Line]:
    site = tomllib.loads((FLEETS / "idle_20_on_a_grid.toml").read_text("utf-8"))
    fewer = site | {"generator": site["generator"][:14]}
    jobs = [
        Job("simulate", units, {}, DIRECT | {"method": method}, 3)
        for method in ("fast", "load-following")
        for units in (fewer, site)
    ]
    pairs = sides.measure(jobs[1], *jobs)
    for method, (few, many) in zip(("fast", "a rule"), (pairs[:2], pairs[2:]), strict=True):
        yield _seconds(f"a week of 20 idle units by {method}", many)
        yield _times("over 14 units", many, few)


def large_fleet(sides: Sides) -> Iterator[Line]:
    site = tomllib.loads((FLEETS / "unlike_40_for_20_days.toml").read_text("utf-8"))
    days = pickle.loads(pickle.dumps(site))
    days["time"]["steps"] = 120
    del days["load"]["power_kw"][120:], days["pv"][0]["available_per_kw"][120:]
    warm = Job("schedule", sides.builtin("penghu"), {"time.steps": 24}, {})
    short, long = sides.measure(warm, Job("schedule", days, {}, {}), Job("schedule", site, {}, {}))
    yield _seconds("`schedule` of 40 unlike units, 5 days", short)
    yield _seconds("the same, 20 days", long)
    yield _times("over 5 days", long, short)


def flexible_loads(sides: Sides) -> Iterator[Line]:
    jobs = [Job("schedule", flexible_site(days), {}, {}, 3) for days in (2, 36, 360)]
    short, long = sides.measure(*jobs)
    yield _seconds("`schedule` of batteries and flexible loads, 36 days", short)
    yield _seconds("the same, 360 days", long)
    yield _times("over 36 days", long, short)


def tests(sides: Sides) -> Iterator[Line]:
    """It installs, and so needs the network."""
    seconds = []
    for side, commit in enumerate((last_release.COMMIT, "HEAD")):
        clone = sides.scratch / f"clone{side}" / "chronogrid"
        subprocess.check_call(["git", "clone", "--quiet", HERE.parent, clone])
        subprocess.check_call(["git", "checkout", "--quiet", commit], cwd=clone)
        others = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
        started = time.perf_counter()
        subprocess.check_call(["make", "--silent", "test"], cwd=clone, env=others)
        seconds.append(time.perf_counter() - started)
    yield ["`make test` from a fresh clone, s of the wall clock", *seconds, None]


_ALL = first_run, year, mosaik, size, rules, idle_fleet, large_fleet, flexible_loads, tests
ROWS: dict[str, Callable[[Sides], Iterator[Line]]] = {row.__name__: row for row in _ALL}
_NEEDS = {"size": size_closed_loop.DATA, "idle_fleet": FLEETS, "large_fleet": FLEETS}


def run(quick: bool, names: list[str] | None = None) -> None:
    """By default all rows but `tests`."""
    lines = []
    with tempfile.TemporaryDirectory() as scratch:
        sides = Sides(quick, Path(scratch))
        for name in names or list(ROWS)[:-1]:
            if not _NEEDS.get(name, HERE).exists():
                print(f"{name} is left out: there is no {_NEEDS[name]}.")
                continue
            for what, before, now, objective in ROWS[name](sides):
                figures = (f"{figure:.3g}" for figure in (before, now, before / now))
                lines.append([what, *figures, "" if objective is None else f"{objective:.6f}"])
                print(*lines[-1], sep="; ", file=sys.stderr)
    print_table(["", "0.2", "now", "0.2 / now", "objective over 0.2's"], lines, "Processor time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--quick", action="store_true", help="shorter periods, rougher figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - ROWS.keys():
        parser.error(f"no row {unknown.pop()!r}. Choose from {', '.join(ROWS)}.")
    run(arguments.quick, arguments.rows)
