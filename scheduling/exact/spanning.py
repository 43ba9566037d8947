"""The rows that belong to no one step: peaks, the month's bill and the energy left."""

from typing import Any

import numpy as np

from ..problem import PIECES, Problem
from .program import ABSENT, Columns, Program


def add_peaks(program: Program, problem: Problem, imported: Columns) -> Columns:
    """Gives each peak's rise above its floor."""
    peaks, readings = problem.peaks, problem.readings
    excess = program.power(cost=peaks["price"], size=len(peaks))
    if not len(readings):
        return excess
    lengths = readings["end"] - readings["first"]
    steps = readings["first"][:, None] + np.arange(lengths.max())
    metered = np.where(steps < readings["end"][:, None], imported[steps % program.steps], ABSENT)
    program.require(
        [(1, excess[readings["peak"]]), (-readings["weight"], metered)],
        low=readings["offset_kw"] - peaks["floor_kw"][readings["peak"]],
    )
    for index in np.flatnonzero(peaks["rebate_price"][:, 0]):
        peak = peaks[index]
        rebates = program.power(peak["rebate_kw"], cost=-peak["rebate_price"], size=PIECES)
        program.require([(1, excess[index : index + 1]), (-1, rebates[None, :])], low=0)
    return excess


def add_lack(program: Program, battery: Any, last: Columns) -> None:
    if battery["lack_price"][0] > 0:
        widths_kwh = -np.diff(battery["lack_kwh"], append=0.0)
        lack = program.power(widths_kwh, cost=battery["lack_price"], size=PIECES)
        program.require([(1, last), (1, lack[None, :])], low=battery["lack_kwh"][0])


def add_links(
    program: Program, problem: Problem, imported: Columns, exported: Columns, peaks: Columns
) -> None:
    extras, links, terms = problem.extras, problem.links, problem.terms
    own = program.power(extras["upper"], low=extras["lower"], cost=extras["cost"], size=len(extras))
    kinds = (own, imported, exported, peaks)  # in the order of a term's `kind`
    starts = np.cumsum([0, *map(len, kinds)])
    columns = np.concatenate(kinds)[starts[terms["kind"]] + terms["index"]]
    program.require_sparse(terms["link"], columns, terms["weight"], links["lower"], links["upper"])
