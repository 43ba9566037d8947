"""`[[flexible_load]]` laid over the study's wall clock."""

import numpy as np

from ...components.flexible_load import FlexibleLoad
from ...components.storage_steps import Session, session_steps
from ..schema.calendar import DAY_MINUTES
from ..schema.flexible_load import FlexibleLoadSection
from .context import Context


def build_flexible_load(section: FlexibleLoadSection, context: Context) -> FlexibleLoad:
    time, (opens, length) = context.time, section.minutes
    # Minutes since a span opened on day 0, so that span d is from d days to `length` later.
    begin = time.wall_clock.astype("datetime64[m]").astype(np.int64) - opens
    end = begin + time.step_minutes
    day = np.where(begin % DAY_MINUTES < length, begin // DAY_MINUTES, begin // DAY_MINUTES + 1)
    if (both := end > (day + 1) * DAY_MINUTES).any():
        context.fail(
            f'flexible_load "{section.name}": hours',
            f"is {section.hours}, and the step at {context.when(int(both.argmax()))} lies in two "
            "days' spans. Use shorter steps, or hours that begin with a step.",
        )
    inside = np.minimum(end, day * DAY_MINUTES + length) - np.maximum(begin, day * DAY_MINUTES)
    most_kw = section.max_kw * inside.clip(min=0) / time.step_minutes
    steps = np.flatnonzero(inside > 0)
    days = np.maximum.accumulate(day[steps])  # a clock may go back
    spans = []
    for group in np.split(steps, np.flatnonzero(np.diff(days)) + 1) if steps.size else ():
        first, last = int(group[0]), int(group[-1])
        cut_minutes = max(begin[0] - day[0] * DAY_MINUTES, 0) if first == 0 else 0
        if last == time.steps - 1:
            cut_minutes += max(day[-1] * DAY_MINUTES + length - end[-1], 0)
        due_kwh = section.energy_kwh * (1 - cut_minutes / length)
        spans.append(Session(first, last + 1, float(due_kwh)))
    # The clocks may skip a whole span. Its energy is due all the same.
    for step in np.flatnonzero((np.diff(day) > 0) & ~np.isin(day[:-1], days)).tolist():
        spans.append(Session(step, step + 1, section.energy_kwh))
    spans.sort()
    for first, end_step, due_kwh, _ in spans:
        if due_kwh > (room_kwh := most_kw[first:end_step].sum() * time.step_hours) * (1 + 1e-9):
            context.warn(
                f'flexible_load "{section.name}"',
                f"has room for {room_kwh:.6g} of its {due_kwh:.6g} kWh in the span from "
                f"{context.when(first)}, as the clocks go forward. The rest counts as unserved.",
            )
    return FlexibleLoad(
        name=section.name,
        capacity_kwh=section.energy_kwh,
        max_kwh=section.energy_kwh,
        initial_kwh=0.0,
        charge_kw=section.max_kw,
        discharge_kw=0.0,
        sessions=tuple(spans),
        by_step=session_steps(spans, most_kw),
    )
