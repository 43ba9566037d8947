"""The rows that belong to no one step: peaks, the month's bill and the energy left."""

from typing import Any

import numpy as np

from ..problem import EXTRA, PIECES, UNIT, Problem
from .fleet import Kind
from .program import ABSENT, Columns, Program, Term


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
    program: Program,
    problem: Problem,
    columns: dict[tuple[int, int], list[Term]],
    kinds: list[Kind],
) -> tuple[Columns, slice]:
    """Gives the extras' columns and the links' rows.

    `columns` has, by a term's kind and item, what it refers to; all but extras and units.
    """
    extras, links, terms = problem.extras, problem.links, problem.terms
    own = program.power(extras["upper"], low=extras["lower"], cost=extras["cost"], size=len(extras))
    sums = [(key, "weight", parts) for key, parts in (columns | {(EXTRA, 0): [(1, own)]}).items()]
    for kind in kinds:  # its units have the same terms, so the first speaks for all
        first = UNIT, kind.members[0]
        sums.append((first, "weight", [(1, share.output) for share in kind.shares]))
        sums.append((first, "on_weight", [(1, kind.on)]))
    priced = np.flatnonzero(np.isfinite(links["price"]))
    entries = [
        (
            priced,
            program.power(cost=links["price"][priced], size=len(priced)),
            np.full(len(priced), sign),
        )
        for sign in (1.0, -1.0)
    ]
    for (what, item), field, parts in sums:
        these = terms[(terms["kind"] == what) & (terms["item"] == item)]
        entries += [(these["link"], at[these["index"]], sign * these[field]) for sign, at in parts]
    rows, at, weights = map(np.concatenate, zip(*entries, strict=True))
    return own, program.require_sparse(rows, at, weights, links["lower"], links["upper"])
