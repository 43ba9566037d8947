"""A charger's export, or a spreadsheet, to the sessions that fall within a study."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...components.time_axis import TimeAxis
from ...errors import InputError
from ..schema.series_file import DataFile, SessionsFile
from .cells import quoted, shape_of
from .clock import zone_of
from .columns import columns_of
from .dates import DAY, HOUR, moment_shape
from .files import read_grids
from .grid import Grid
from .headings import folded, matching
from .layout import TOTAL, Block
from .meters import listed, rows_of_meter
from .numerals import is_number
from .records import moments_in, study_clock
from .series import told
from .table import AS_A_GAP, Column
from .units import unit_in, unit_named

_ARRIVE = "arriv(e[sd]?|al)|connect(ion|ed)?|plug(ged)?in|ankunft"
_DEPART = "depart(s|ed|ure)?|disconnect(ion|ed)?|plug(ged)?out|unplug(ged)?|leave|abfahrt"
_BEGIN, _END = "start(ed)?|beginn?|from|von|initial", "end(ed|e)?|stop(ped)?|to|until|bis|final"
_WHEN = (
    "(utc|local|charg(e|ing)|session|transaction|lade|date|time|of)*"
    "({})(date|time|stamp|at|datum|zeit|utc|local)*"
)
_STATE = "((soc|stateofcharge|energy|kwh)(at|on)?({0})|({0})(soc|stateofcharge|energy|kwh))(kwh)?"
# Headings without case, signs and brackets, best first. A car may stay long after it is full.
_HEADINGS = {
    "arrive": [_WHEN.format(_ARRIVE), _WHEN.format(_BEGIN)],
    "depart": [_WHEN.format(_DEPART), _WHEN.format(_END)],
    "day": ["date|day|datum"],
    "arrival": [_STATE.format(f"{_ARRIVE}|{_BEGIN}")],
    "departure": [_STATE.format(f"{_DEPART}|{_END}|target")],
    "energy": [
        "((kwh|energy)delivered|delivered(energy)?)([km]?wh)?",
        "(total|charged?|session|lade)?(energy|energie|k?wh|consumption|usage|verbrauch)"
        "(menge|total|charged|consumed|used|added)?(in)?([km]?wh)?",
        "(kwh|energy)(requested|needed)(kwh)?|(requested|needed)(energy)?(kwh)?",
    ],
    "meter": ["(vehicle|car)(id|name)?", "(station|charger|chargepoint|evse|cp)(id|name)?"],
    "zone": ["timezone"],
}
_AMOUNTS = ("arrival", "departure", "energy")
_LONGEST_STAY = 14 * DAY  # how near to the study a session with an unreadable time may matter


class Session(NamedTuple):
    """A stay at a charger. Hours count from the study's start; energy is what the car holds."""

    arrive_hours: float
    depart_hours: float
    arrival_kwh: float
    departure_kwh: float
    place: str  # as a message begins
    meter: str = ""  # the car or station that its row names


def read_sessions(
    source: SessionsFile,
    axis: TimeAxis,
    folder: Path = Path(),
    *,
    capacity_kwh: float,
    charge_efficiency: float = 1.0,
    one_charger: bool = True,
) -> tuple[list[Session], tuple[str, ...]]:
    """The sessions that overlap the study, checked and in order of arrival, and notes.

    Without `one_charger`, sessions may overlap if their `meter` differs.
    """
    keys = source.model_dump(exclude_unset=True, include=set(DataFile.model_fields))
    grids, options = read_grids(DataFile(**keys), folder)
    file, blocks = grids[0].file, [found for grid in grids for found in _blocks(grid, source)]
    if not blocks:
        raise InputError(
            f'{file}: there are no sessions under headings such as "arrive" and "depart". '
            "Set arrive_column and depart_column to the headings that it has."
        )
    notes: list[str] = []
    doubts: list[str] = []
    sessions: list[Session] = []
    count = 0
    for block, roles in blocks:
        if own := block if source.meter is None else rows_of_meter(block, source.meter):
            count += len(own.rows)
            times = _times(own, roles, options, axis, notes, doubts)
            energy = _energy(own, roles, source, options, capacity_kwh, charge_efficiency, notes)
            sessions += _within(own, roles, axis, times, energy)
    if not count:
        names = dict.fromkeys(name for one in blocks for name in _texts(*one, "meter"))
        cure = f"Set meter to one of {listed(list(names))}" if any(names) else "Remove meter"
        raise InputError(f"{file}: no row is of meter {quoted(source.meter)}. {cure}.")
    if len(sessions) < count:
        (notes if sessions else doubts).append(
            f"{len(sessions):,} of its {count:,} sessions fall within the study"
        )
    sessions.sort()
    check_sessions(sessions, capacity_kwh, one_charger)
    return sessions, told(file, notes, doubts)


def check_sessions(
    sessions: Iterable[Session], capacity_kwh: float, one_charger: bool = True
) -> None:
    """Refuse sessions that end before they begin, do not fit the car, or overlap."""
    ordered = sorted(sessions, key=lambda one: ("" if one_charger else one.meter, one))
    for one in ordered:
        if one.depart_hours < one.arrive_hours:
            raise InputError(f"{one.place}: this session ends before it begins. Correct its times.")
        low_kwh, high_kwh = sorted((one.arrival_kwh, one.departure_kwh))
        if low_kwh < -1e-9 or high_kwh > capacity_kwh + 1e-9:
            raise InputError(
                f"{one.place}: this session needs room for {high_kwh - min(low_kwh, 0):.6g} kWh, "
                f"above capacity_kwh ({capacity_kwh:g}). Correct it, or raise the capacity."
            )
    for first, then in pairwise(ordered):
        apart = first.meter != then.meter
        if then.arrive_hours < first.depart_hours - 1e-9 and (one_charger or not apart):
            names = list(dict.fromkeys(one.meter for one in ordered))
            cure = f"Set meter to one of {listed(names)}" if apart else "Correct one of them"
            raise InputError(
                f"{then.place}: this session begins before that of "
                f"{first.place.rpartition(', ')[2]} has ended. {cure}."
            )


def _blocks(grid: Grid, source: SessionsFile) -> Iterator[tuple[Block, dict[str, list[int]]]]:
    """The rows under the first headings that name an arrival and a departure, if there are any.

    A row with a time or an energy is a session, however broken, so that none is lost in silence.
    """
    found = {top: _roles(grid.row(top), source) for top in range(min(grid.height, 100))}
    tops = [top for top, roles in found.items() if roles["arrive"] and roles["depart"]]
    if not tops:
        return
    top = max(tops, key=lambda top: sum(map(bool, found[top].values())))
    roles = found[top]
    telling = [at for role in ("depart", "arrive", *_AMOUNTS) for at in roles[role]]

    def is_session(row: int) -> bool:
        cells, first = grid.row(row), "".join(grid.filled(row)[:1])
        beside = first.startswith("#") or (TOTAL.match(first) and not _is_time(cells[telling[0]]))
        return not beside and any(_is_time(cells[at]) for at in telling)

    # Columns that are given by their positions need no headings.
    first = top + (not is_session(top))
    if rows := list(filter(is_session, grid.not_bare(np.arange(first, grid.height)).tolist())):
        yield Block(grid, np.array(rows), list(range(top, rows[0])), grid.row(top)), roles


def _is_time(text: str) -> bool:
    return is_number(text) or bool(moment_shape(shape_of(text)))


def _roles(names: list[str], source: SessionsFile) -> dict[str, list[int]]:
    """The columns that may have each role, by their headings."""
    # Only a unit tells "Arrival (kWh)" from "Arrival (UTC)".
    spelt = [
        folded(re.sub(r"\(.*\)|\[.*\]", lambda inside: inside[0] * bool(unit_in(inside[0])), name))
        for name in names
    ]
    tiers = {
        role: [[at for at, text in enumerate(spelt) if re.fullmatch(p, text)] for p in patterns]
        for role, patterns in _HEADINGS.items()
    }
    # Beside a start and an end, a "connected time" with no disconnection is a duration.
    if not tiers["depart"][0] and tiers["arrive"][1]:
        tiers["arrive"][0] = []
    roles = {}
    for role, fitting in tiers.items():
        if (wanted := getattr(source, f"{role}_column", None)) is None:
            roles[role] = next(filter(None, fitting), [])
        else:
            roles[role] = matching(wanted, [[name] for name in names])[:1]
    return roles


def _texts(block: Block, roles: dict[str, list[int]], role: str) -> list[str]:
    return [block.grid.text(row, roles[role][0]) if roles[role] else "" for row in block.rows]


_Pair = tuple[np.ndarray, np.ndarray, dict[int, str]]  # on arrival, on departure, and rows' faults


def _times(
    block: Block,
    roles: dict[str, list[int]],
    options: DataFile,
    axis: TimeAxis,
    notes: list[str],
    doubts: list[str],
) -> _Pair:
    """In seconds from the study's start."""

    def columns(role: str, day: list[int]) -> list[int]:
        first = {block.kinds[at]: at for at in reversed(roles[role])}
        if "clock" not in first:
            return [first.get("date", roles[role][0])]
        return [*([first["date"]] if "date" in first else day[:1]), first["clock"]]

    arrival = columns("arrive", roles["day"])
    departure = columns("depart", arrival)
    arrive, depart = moments_in(block, [arrival, departure], options)
    if arrival[0] == departure[0] and not (arrive.faults or depart.faults):
        overnight = depart.stamps.wall < arrive.stamps.wall
        depart = replace(
            depart, stamps=replace(depart.stamps, wall=depart.stamps.wall + DAY * overnight)
        )
        notes += ["a time of departure before that of arrival is the next day's"] * bool(
            overnight.any()
        )
    local = next((text for text in _texts(block, roles, "zone") if "/" in text), None)
    zone, origin = study_clock(axis, arrive.stamps, block.grid.place, doubts, local)
    own = zone_of(local, block.grid.place) if local else zone
    starts, ends = (one.seconds(own, origin) for one in (arrive, depart))
    # In the hour that the clocks repeat, a car may leave at an earlier time than it came.
    ends = np.where(ends < starts, depart.seconds(own, origin, True), ends)
    return starts, ends, depart.faults | arrive.faults


def _energy(
    block: Block,
    roles: dict[str, list[int]],
    source: SessionsFile,
    options: DataFile,
    capacity_kwh: float,
    charge_efficiency: float,
    notes: list[str],
) -> _Pair:
    """In kWh. A meter counts what the charger took, of which the car keeps a share."""
    wanted = {role: roles[role][0] for role in _AMOUNTS if roles[role]}
    if "energy" not in wanted and (source.energy_column is not None or len(wanted) < 2):
        raise InputError(
            f"{block.grid.place}: no column gives the energy of each session. Set energy_column to "
            f'one of {listed([one for one in block.headings if one])}, or give "arrival_kwh" and '
            '"departure_kwh".'
        )
    view = block.as_numbers(wanted.values())
    others = set(range(len(block.kinds))) - set(wanted.values())
    columns = {one.position - 1: one for one in columns_of(view, options, others)}
    kwh = {role: np.full(len(block.rows), np.nan) for role in _AMOUNTS}
    faults: dict[int, str] = {}

    def percent(at: int) -> str | None:
        return "%" if block.cells(at).where(lambda shape: "%" in shape).any() else None

    for role, at in wanted.items():
        unit = source.unit if role == "energy" else None
        kwh[role] = columns[at].values * _to_kwh(
            block, columns[at], unit or percent(at), capacity_kwh, notes
        )
        # A session has no gaps to fill, so the cure for a series is none here.
        faults |= {
            row: why.replace(AS_A_GAP, ", or remove the row")
            for row, why in columns[at].faults.items()
        }
    arrival, departure, kept = kwh["arrival"], kwh["departure"], kwh["energy"] * charge_efficiency
    if (np.isnan(arrival) & np.isnan(departure)).any():
        notes.append("each car is taken to leave full, and to arrive short of what it was given")
    departure = np.where(
        np.isnan(departure), np.nan_to_num(arrival + kept, nan=capacity_kwh), departure
    )
    arrival = np.where(np.isnan(arrival), departure - kept, arrival)
    unknown = np.isnan(arrival + np.fmax(kept, kwh["departure"]))
    for row in np.flatnonzero(unknown | (np.array(list(kwh.values())) < 0).any(axis=0)).tolist():
        why = "this session's energy is missing or negative. Correct it, or remove the row"
        faults.setdefault(row, f"{block.grid.at(block.rows[row])}: {why}.")
    return arrival, departure, faults


def _to_kwh(
    block: Block, column: Column, stated: str | None, capacity_kwh: float, notes: list[str]
) -> float:
    text = (
        stated
        or column.unit
        or next(iter(re.findall("kwh|soc|stateofcharge", folded(column.name))), None)
    )
    if text in ("%", "soc", "stateofcharge"):
        return capacity_kwh / (100 if text == "%" or (column.values > 1).any() else 1)
    if text is None:
        notes.append(f"{quoted(column.name)} has no known unit, and is taken as kWh")
    unit = unit_named(text or "kWh")
    if unit is None or (unit.quantity, unit.per_interval) != ("power", True):
        raise InputError(
            f"{block.grid.place}: {quoted(column.name)} is in {text}, which is no unit of energy. "
            'Set energy_column to another, or unit to one such as "kWh".'
        )
    return unit.factor


def _within(
    block: Block, roles: dict[str, list[int]], axis: TimeAxis, times: _Pair, energy: _Pair
) -> Iterator[Session]:
    (starts, ends, time_faults), (arrival, departure, faults) = times, energy
    early = np.where(np.isnan(starts), ends - _LONGEST_STAY, np.fmin(starts, ends))
    late = np.where(np.isnan(ends), starts + _LONGEST_STAY, np.fmax(starts, ends))
    meters = _texts(block, roles, "meter")
    for row in np.flatnonzero(~((early >= axis.hours * HOUR) | (late <= 0))).tolist():
        if why := time_faults.get(row) or faults.get(row):
            raise InputError(why)
        hours = float(starts[row]) / HOUR, float(ends[row]) / HOUR
        kwh = float(arrival[row]), float(departure[row])
        yield Session(*hours, *kwh, block.grid.at(block.rows[row]), meters[row])
