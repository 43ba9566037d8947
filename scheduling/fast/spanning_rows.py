"""What belongs to no one step: final energy, demand peaks, bids and the month's bill."""

import numpy as np

from ..compiled import inner
from ..problem import (
    EXPORT,
    EXTRA,
    IMPORT,
    PEAK,
    PIECES,
    PLANT,
    STORAGE,
    UNIT,
    UNSERVED,
    Problem,
    Records,
)
from .equipment_rows import breach_price
from .fleet_rows import put_output
from .program import Program, add_column, add_row, put
from .records import Record
from .site import Site

LINK_COLUMNS = 3  # its row's logical, and the excess below and above


@inner
def count_slots(problem: Problem, taken: Records) -> int:
    """The most demand readings and bids that fall on one step."""
    for t in range(len(taken)):
        taken[t] = 0
    for r in range(len(problem.readings)):
        taken[problem.readings[r].end - 1] += 1
    for k in range(len(problem.bids)):
        for t in range(problem.bids[k].first, problem.bids[k].end):
            taken[t] += 1
    most = 0
    for t in range(len(taken)):
        most = max(most, taken[t])
        taken[t] = 0
    return most


@inner
def _take_slot(lp: Program, site: Site, t: int, upper: float) -> int:
    layout = site.layout[0]
    row = min(t * layout.row_stride + layout.first_slot + site.slots_taken[t], len(lp.rows) - 1)
    site.slots_taken[t] += 1
    lp.columns[lp.rows[row].logical].upper = upper
    return row


@inner
def add_spanning(lp: Program, problem: Problem, site: Site) -> None:
    """Write them all, after the steps."""
    layout = site.layout[0]
    for b in range(len(problem.batteries)):
        battery = problem.batteries[b]
        row = add_row(lp, battery.final_min_kwh, battery.final_max_kwh)
        put(lp, row, (layout.steps - 1) * layout.stride + site.stores[b].stored, 1.0)
        for sign in (1.0, -1.0):
            put(lp, row, add_column(lp, 0.0, np.inf, 10 * breach_price(problem, site)), sign)
    layout.peaks = lp.state[0].columns
    for k in range(len(problem.peaks)):
        add_column(lp, 0.0, np.inf, problem.peaks[k].price)
    for r in range(len(problem.readings)):
        reading = problem.readings[r]
        free_kw = problem.peaks[reading.peak].floor_kw - reading.offset_kw
        row = _take_slot(lp, site, reading.end - 1, min(free_kw, lp.state[0].far))
        put(lp, row, layout.peaks + reading.peak, -1.0)
        for t in range(reading.first, reading.end):
            put(lp, row, t * layout.stride + layout.imported, reading.weight)
    layout.bids = lp.state[0].columns
    for k in range(len(problem.bids)):
        bid = problem.bids[k]
        reduction = add_column(lp, 0.0, 0.0, -bid.price_per_kw)
        waived = add_column(lp, 0.0, np.inf, 0.0)
        for t in range(bid.first, bid.end):
            row = _take_slot(lp, site, t, bid.baseline_kw)
            put(lp, row, t * layout.stride + layout.imported, 1.0)
            put(lp, row, reduction, 1.0)
            put(lp, row, waived, -1.0)
    layout.extras = lp.state[0].columns
    _add_links(lp, problem, site)
    layout.terminal = lp.state[0].columns
    _add_terminal_values(lp, problem, site)


@inner
def _add_wide(lp: Program, lower: float, upper: float, cost: float) -> int:
    """A column whose bounds may lie beyond any one step's power, as a month's energy does."""
    j = add_column(lp, 0.0, 0.0, cost)
    lp.columns[j].lower, lp.columns[j].upper = lower, upper
    return j


@inner
def _add_wide_row(lp: Program, lower: float, upper: float) -> int:
    row = add_row(lp, 0.0, 0.0)
    logical = lp.columns[lp.rows[row].logical]
    logical.lower, logical.upper = lower, upper
    return row


@inner
def _put_term(lp: Program, problem: Problem, site: Site, row: int, term: Record) -> float:
    """Gives the most that it can add to the row, or take from it."""
    layout, origin = site.layout[0], term.index * site.layout[0].stride
    if term.kind == UNIT:
        for cluster in site.clusters[: layout.clusters]:
            if cluster.unit == term.item:  # the other members have the same terms
                put_output(lp, problem, cluster, row, origin, (term.weight, term.on_weight))
        return abs(term.weight) * problem.units[term.item].max_kw + abs(term.on_weight)
    if term.kind == STORAGE:
        store = site.stores[term.item]
        put(lp, row, origin + store.discharge, term.weight)
        put(lp, row, origin + store.charge, -term.weight)
        return abs(term.weight) * max(store.charge_kw, store.discharge_kw)
    if term.kind in (EXTRA, PEAK):
        j = (layout.extras if term.kind == EXTRA else layout.peaks) + term.index
    elif term.kind in (IMPORT, EXPORT):
        j = origin + layout.imported + (term.kind == EXPORT)
    elif term.kind == UNSERVED:
        j = origin + layout.unserved
    else:
        j = origin + (
            layout.plants + term.item if term.kind == PLANT else site.stores[term.item].stored
        )
    put(lp, row, j, term.weight)
    return abs(term.weight) * max(-lp.columns[j].lower, lp.columns[j].upper)


@inner
def _add_links(lp: Program, problem: Problem, site: Site) -> None:
    layout, state = site.layout[0], lp.state[0]
    for extra in problem.extras:
        j = _add_wide(lp, extra.lower, extra.upper, extra.cost)
        put(lp, extra.first * layout.row_stride, j, -extra.load_kw)  # a step's first row balances
    layout.links, first_row = state.columns, state.rows
    for link in problem.links:
        row, priced = _add_wide_row(lp, 0.0, 0.0), link.price < np.inf
        for sign in (1.0, -1.0):
            put(lp, row, _add_wide(lp, 0.0, 0.0, link.price if priced else 0.0), sign * priced)
    if state.columns >= len(lp.columns):
        return
    for term in problem.terms:
        reach = _put_term(lp, problem, site, first_row + term.link, term)
        lp.columns[layout.links + LINK_COLUMNS * term.link].upper += reach
    for k in range(len(problem.links)):
        link, columns = problem.links[k], lp.columns[layout.links + LINK_COLUMNS * k :]
        reach = max(columns[0].upper, link.lower, -link.upper)  # stands for "no bound"
        columns[0].lower, columns[0].upper = max(link.lower, -reach), min(link.upper, reach)
        if link.price < np.inf:
            columns[1].upper = 2 * reach * (link.lower > -np.inf)
            columns[2].upper = 2 * reach * (link.upper < np.inf)


@inner
def _add_terminal_values(lp: Program, problem: Problem, site: Site) -> None:
    """What the steps after the window make of the energy left, and of the peaks reached."""
    layout = site.layout[0]
    for b in range(len(problem.batteries)):
        battery, store = problem.batteries[b], site.stores[b]
        store.lack = -1
        if battery.lack_price[0] > 0.0:
            row = add_row(lp, battery.lack_kwh[0], np.inf)
            store.lack = lp.rows[row].logical
            put(lp, row, (layout.steps - 1) * layout.stride + store.stored, 1.0)
            for k in range(PIECES):
                width_kwh = battery.lack_kwh[k] - (battery.lack_kwh[k + 1] if k + 1 < PIECES else 0)
                put(lp, row, add_column(lp, 0.0, width_kwh, battery.lack_price[k]), 1.0)
    for p in range(len(problem.peaks)):
        peak = problem.peaks[p]
        if peak.rebate_price[0] > 0.0:
            row = add_row(lp, 0.0, np.inf)
            put(lp, row, layout.peaks + p, 1.0)
            for k in range(PIECES):
                put(lp, row, add_column(lp, 0.0, peak.rebate_kw[k], -peak.rebate_price[k]), -1.0)
