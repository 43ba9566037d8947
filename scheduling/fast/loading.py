"""Compiles or loads the core's kernels beforehand, so that no plan's time includes that."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ...components.compiling.kernels import COMPILES
from ...components.compiling.sharing import compile_together
from .. import problem as records
from ..compiled import pin
from . import (
    beam,
    choices,
    edits,
    formulation,
    labels,
    lagrangian,
    program,
    reading,
    site,
    surrogate,
)
from .relaxed import gomory, steepest

_PROBLEM = records.Problem(
    rules=records.make_rules(1),
    steps=records.make_steps(1),
    plants=records.make_plants(),
    available_kw=np.empty((1, 0)),
    units=records.make_units(),
    unit_usable=np.empty((1, 0), bool),
    batteries=records.make_batteries(),
    inverters=records.make_inverters(),
    peaks=records.make_peaks(),
    readings=records.make_readings(),
    bids=records.make_bids(),
)
_INTEGERS, _FLOATS = np.empty(0, np.int64), np.empty(0)
# An argument of the right type, by the parameter's name. Other parameters are plain numbers.
_SAMPLES: dict[str, Callable[[], Any]] = {
    "problem": lambda: pin(_PROBLEM),
    "lp": lambda: pin(program.empty_program(1, 1)),
    "site": lambda: pin(site.empty_site(_PROBLEM)),
    "surrogate": lambda: pin(surrogate.empty_surrogate(_PROBLEM)),
    "beam": lambda: pin(labels.empty_beam(_PROBLEM, 1, 1)),
    "search": lambda: pin(edits.empty_search(1, 1, 1)),
    "edges": lambda: pin(steepest.Edges(_FLOATS, _FLOATS, _INTEGERS)),
    "cuts": lambda: pin(gomory.Cuts(_FLOATS, _INTEGERS, _INTEGERS[None], _FLOATS[None])),
    "arrays": lambda: reading.empty_arrays(_PROBLEM),
    "old": lambda: np.empty(0, program.COLUMN),
    "to_go": lambda: np.empty((1, 1), lagrangian.COST_TO_GO),
    "prices": lambda: np.empty((1, 1), lagrangian.PRICE),
    "unit_on": lambda: _PROBLEM.unit_usable,
    "counts": lambda: _INTEGERS[None],
    "bounds": lambda: _FLOATS[None],
    **dict.fromkeys(("changed", "choices"), lambda: _INTEGERS),
    **dict.fromkeys(("levels_kw", "each_kw"), lambda: _FLOATS),
}


def _task(*entries: Any) -> Callable[[], None]:
    def load() -> None:
        for entry in entries:
            parameters = inspect.signature(entry.py_func).parameters.values()
            samples = [_SAMPLES.get(one.name, one.annotation)() for one in parameters]
            entry.compile(tuple(map(numba.typeof, samples)))

    return load


# Two processes work from the two ends, and meet among the short tasks.
_PROGRAM = [
    _task(formulation.write),
    _task(choices.begin),
    _task(choices.adopt, choices.improve_bids, choices.finish, edits.try_edits),
]
_PROOF = [_task(steepest.index_entries, steepest.optimise, steepest.dual_bound, gomory.find_cuts)]
_SEARCH = [
    _task(choices.follow, choices.idle_is_best),
    _task(reading.assess, reading.read_plan),
    _task(site.survey),
    _task(surrogate.fill_surrogate, surrogate.learn_prices, surrogate.cap_imports),
    _task(edits.rank_edits),
    _task(lagrangian.relax),
    _task(beam.propose),
]
PLANNER, PROVER = [*_PROGRAM, *_SEARCH], [*_PROGRAM, *_PROOF, *_SEARCH]


@functools.cache
def load_kernels(proves: bool) -> None:
    if COMPILES:
        compile_together(f"{__name__}:{'PROVER' if proves else 'PLANNER'}")
