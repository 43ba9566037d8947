"""`[[vehicle]]`, with its sessions laid over the study's steps."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from ...components.storage_steps import Session, session_steps
from ...components.vehicle import Vehicle
from ...components.weather import Floats
from ..caps import MAX_VEHICLES
from ..inputs import Entry
from ..schema.series_file import SessionsFile
from ..schema.vehicle import VehicleSection
from .context import Context
from .equipment import build_investment

if TYPE_CHECKING:
    from ..readers.sessions import Session as Stay

_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)


def build_vehicles(section: VehicleSection, context: Context) -> Iterator[Vehicle]:
    place = f'vehicle "{section.name}"'
    by_name: dict[str, list[Stay]] = {}
    for stay in _stays(section, place, context):
        name = f"{section.name}_{stay.meter}" if section.per_meter and stay.meter else section.name
        by_name.setdefault(name, []).append(stay)
    if len(by_name) > MAX_VEHICLES:
        context.fail(place, f"has {len(by_name):,} meters, above the limit of {MAX_VEHICLES:,}.")
    keys = section.model_dump(include=set(Vehicle.__dataclass_fields__) - {"name", "sessions"})
    for name, stays in sorted(by_name.items()) or [(section.name, [])]:
        sessions, share = _on_steps(stays, section.capacity_kwh, f'vehicle "{name}"', context)
        powers_kw = share * section.charge_kw, share * section.discharge_kw
        yield Vehicle(
            name=name,
            max_kwh=section.capacity_kwh,
            initial_kwh=0.0,
            investment=build_investment(section, section.charge_kw),
            sessions=tuple(sessions),
            by_step=session_steps(sessions, *powers_kw, section.min_kwh, section.capacity_kwh),
            **keys,
        )


def _stays(section: VehicleSection, place: str, context: Context) -> "list[Stay]":
    """Checked, and in order of arrival."""
    from ..readers import sessions as reader  # it loads pandas

    time, source = context.time, section.sessions
    if not isinstance(source, SessionsFile):
        stays = sorted(
            reader.Session(
                time.hours_until(one.arrive),
                time.hours_until(one.depart),
                one.arrival_kwh,
                one.departure_kwh,
                f"session {number}",
            )
            for number, one in enumerate(source, start=1)
        )
        with context.reading(place):
            reader.check_sessions(stays, section.capacity_kwh)
        if stays and not any(
            one.depart_hours > 0 and one.arrive_hours < time.hours for one in stays
        ):
            context.warn(f"{place}: sessions", "all lie outside the study. Check their dates.")
        return stays

    place += ": sessions"
    epoch_hours = time.hours_until(_EPOCH)  # kept times must hold in a part of the study too

    def read() -> Entry:
        name, folder = context.located(source.file, place)
        with context.reading(place):
            found, notes = reader.read_sessions(
                source.model_copy(update={"file": name}),
                time,
                folder,
                capacity_kwh=section.capacity_kwh,
                charge_efficiency=section.charge_efficiency,
                one_charger=not section.per_meter,
            )
        rows = [
            [one[0] - epoch_hours, one[1] - epoch_hours, *one[2:4], "", one.meter] for one in found
        ]
        # The array has a longer study read the file again.
        return Entry({"steps": np.zeros(time.steps)}, {"sessions": rows}, notes=notes)

    sizes = section.capacity_kwh, section.charge_efficiency, section.per_meter
    entry = context.remember(["sessions", source.model_dump(exclude_unset=True), *sizes], read)
    return [
        reader.Session(arrive + epoch_hours, depart + epoch_hours, *rest)
        for arrive, depart, *rest in entry.facts["sessions"]
    ]


def _on_steps(
    stays: "list[Stay]", capacity_kwh: float, place: str, context: Context
) -> tuple[list[Session], Floats]:
    """The sessions, and the share of each step in which it is plugged in.

    A step has one session. Of two that meet in it, it goes to the one with more of it; a session
    that is then left with no step is added to the other.
    """
    time, sessions, shared, cut = context.time, list[Session](), 0, 0
    share = np.zeros(time.steps)
    for arrive_hours, depart_hours, arrival_kwh, departure_kwh, *_ in stays:
        arrive, depart = (round(at / time.step_hours, 7) for at in (arrive_hours, depart_hours))
        if arrive >= time.steps or (depart <= 0 and arrive < 0):
            continue
        begin, finish = max(arrive, 0), min(depart, time.steps)
        if (begin, finish) != (arrive, depart):  # outside the study it is charged evenly
            cut += 1
            ends = np.interp([begin, finish], [arrive, depart], [arrival_kwh, departure_kwh])
            arrival_kwh, departure_kwh = ends.tolist()
        first = math.floor(begin)
        end = max(math.ceil(finish), first + 1)
        steps = np.arange(first, end)
        own = np.minimum(steps + 1, finish) - np.maximum(steps, begin)
        if sessions and (before := sessions[-1]).end > first:
            shared += 1
            if before.first < first and (own[0] > share[first] or end == first + 1):
                sessions[-1] = before._replace(end=first)
            elif end > first + 1:
                first, own = first + 1, own[1:]
            else:
                due_kwh = min(before.departure_kwh + departure_kwh - arrival_kwh, capacity_kwh)
                lower_kwh = due_kwh - (before.departure_kwh + departure_kwh - arrival_kwh)
                arrival_kwh = max(before.arrival_kwh + lower_kwh, 0.0)
                sessions[-1] = Session(before.first, end, max(due_kwh, 0.0), arrival_kwh)
                share[first] += own[0]
                continue
        share[first:end] = own
        sessions.append(Session(first, end, departure_kwh, arrival_kwh))
    if cut:
        context.note(f"{place}: the study cuts {cut} of its sessions, which get their share.")
    if shared:
        context.note(
            f"{place}: {shared} of its sessions begin in the step in which another ends, and only "
            "one of the two has that step. Shorter steps would lose less of their time."
        )
    return sessions, share
