"""From `[bidding]` to the events and the daily windows of one study."""

import math
from datetime import datetime, timedelta

import numpy as np

from ....components.bidding import Bidding, ListedEvent, Programme
from ....components.chance import stream
from ....components.tariff import Floats, Ints
from ....components.time_axis import TimeAxis
from ...schema.bidding import BiddingSection, EventSection, OfferSection, UtilitySection
from ...schema.calendar import minute_of_day
from ..context import Context
from .calendar import Dates, month_of_year, step_dates, weekday

_ROUNDING = 6  # decimals of a step below which a time counts as on the step's edge


def build_bidding(section: BiddingSection, context: Context) -> Bidding:
    """The bidding contract over the study's steps."""
    events = tuple(_listed_event(event, context) for event in section.event)
    programme = None
    if section.offer is not None and section.utility is not None:
        programme = _programme(section.offer, section.utility, events, context)
    return Bidding(
        min_reduction_kw=section.min_reduction_kw,
        events=events,
        programme=programme,
        strategy=section.strategy,
        virtual_price_spread=section.virtual_price_spread,
        raise_baseline=section.raise_baseline,
    )


def _listed_event(event: EventSection, context: Context) -> ListedEvent:
    time, start = context.time, event.start
    if start.tzinfo is not None:
        if time.zone is None:
            context.fail(
                "bidding.event",
                f"start {start.isoformat()} has an offset from UTC, and the study has none. "
                "Remove it, or give time.timezone.",
            )
        start = start.astimezone(time.zone)
    label = f"{start:%Y-%m-%dT%H:%M}"
    first, end = _steps_touched(time, start, event.hours)
    if first < 0 or end > time.steps:
        context.fail(
            "bidding.event",
            f"the {event.hours:g} hours from {label} do not lie within the study, which runs for "
            f"{time.hours:g} hours from {time.start:%Y-%m-%dT%H:%M}. Move or remove the event.",
        )
    return ListedEvent(label, first, end, event.hours, event.price, event.baseline_kw)


def _steps_touched(time: TimeAxis, start: datetime, hours: float) -> tuple[int, int]:
    begin = time.hours_until(start) / time.step_hours
    first = math.floor(round(begin, _ROUNDING))
    return first, max(math.ceil(round(begin + hours / time.step_hours, _ROUNDING)), first + 1)


def _programme(
    offer: OfferSection, utility: UtilitySection, events: tuple[ListedEvent, ...], context: Context
) -> Programme:
    time, dates = context.time, step_dates(context.time)
    if time.step_hours > offer.hours:
        context.fail(
            "bidding.offer",
            f"a window of {offer.hours} hours is shorter than a step. Lower time.step_minutes.",
        )
    days = np.unique(dates)
    midnights: list[datetime] = days.astype("datetime64[s]").tolist()
    opens = timedelta(minutes=minute_of_day(offer.start))
    answers = timedelta(days=-1, minutes=minute_of_day(utility.notice))
    first, end = np.array([_steps_touched(time, day + opens, offer.hours) for day in midnights]).T
    notice_hours = np.array([time.hours_until(day + answers) for day in midnights])
    notice = np.ceil((notice_hours / time.step_hours).round(_ROUNDING)).astype(np.int64)
    within = (first >= 0) & (end <= time.steps)
    days, first, end, notice = days[within], first[within], end[within], notice[within]

    listed_days = [day for event in events for day in np.unique(dates[event.first : event.end])]
    free = ~np.isin(days, np.array(listed_days, days.dtype))
    working = (weekday(days) < 5) & ~np.isin(days, dates[context.tariff.holiday])
    accepted = None if utility.days is None else np.isin(days, np.array(utility.days, days.dtype))
    offered = free & (working if accepted is None else working | accepted)
    if offer.months is not None:
        offered &= np.isin(month_of_year(days) + 1, offer.months)
    marginal_cost = None
    if utility.marginal_cost is not None:
        place = "bidding.utility.marginal_cost"
        marginal_cost = context.series(utility.marginal_cost, place, unit="price")
    elif utility.mean_cost is not None:
        marginal_cost = _drawn_cost(utility, dates, context.seed)
    return Programme(
        price=offer.price,
        hours=float(offer.hours),
        max_hours_per_month=utility.max_hours_per_month,
        baseline_days=utility.baseline_days,
        initial_baseline_kw=utility.initial_baseline_kw,
        start=tuple(
            f"{day + opens:%Y-%m-%dT%H:%M}" for day in days.astype("datetime64[s]").tolist()
        ),
        first=first,
        end=end,
        notice=np.minimum(notice, first).clip(min=0),
        offered=offered,
        eligible=free & working,
        marginal_cost=marginal_cost,
        accepted=accepted,
    )


def _drawn_cost(utility: UtilitySection, dates: Dates, seed: int) -> Floats:
    """A log-normal cost for each day, around the month's mean and correlated from day to day."""
    day: Ints = (dates - dates[0]).astype(np.int64)
    noise = stream(seed, "bidding", "marginal cost").standard_normal(day[-1] + 1)
    kept, spread = utility.cost_autocorrelation, utility.cost_spread
    for index in range(1, len(noise)):
        noise[index] = kept * noise[index - 1] + math.sqrt(1 - kept**2) * noise[index]
    mean_cost = np.broadcast_to(np.asarray(utility.mean_cost), 12)[month_of_year(dates)]
    return mean_cost * np.exp(spread * noise[day] - spread**2 / 2)
