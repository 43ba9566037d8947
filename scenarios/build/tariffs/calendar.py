"""A tariff's seasons, holidays and periods, checked and laid over a study's wall clock."""

from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from ....components.tariff import Flags, Floats, Ints
from ....components.time_axis import TimeAxis
from ...schema.calendar import (
    DAY_MINUTES,
    DAY_NAMES,
    HOLIDAY,
    NEW_YEAR,
    Timed,
    day_kinds,
    day_of_year,
    minute_span,
)
from ...schema.tariff import Seasonal, TariffSection
from .sources import Fail

Dates = NDArray[np.datetime64]
_YEAR_DAYS = 366
_DAYS_BEFORE_MONTH = np.array([day_of_year(f"{month}-1") for month in range(1, 13)])


def month_of_year(dates: Dates) -> Ints:
    """0 for January to 11 for December."""
    return dates.astype("datetime64[M]").astype(np.int64) % 12


def weekday(dates: Dates) -> Ints:
    """0 for Monday to 6 for Sunday."""
    return (dates.astype("datetime64[D]").astype(np.int64) + 3) % 7


def step_dates(time: TimeAxis) -> Dates:
    """The date on which each step begins. It never goes back, though a clock may at midnight."""
    return np.maximum.accumulate(time.wall_clock.astype("datetime64[D]"))


def step_minute(time: TimeAxis) -> Ints:
    """The minute of the day at which each step begins."""
    return time.wall_clock.astype("datetime64[m]").astype(np.int64) % DAY_MINUTES


class Calendar:
    """Times are tables over [season, kind of day, minute of the day]."""

    def __init__(self, rate: TariffSection, time: TimeAxis, fail: Fail) -> None:
        self._rate, self._time, self._fail = rate, time, fail
        self.seasons = list(dict.fromkeys(season.name for season in rate.season))
        self._season_of_day = self._lay_out_seasons()
        self._shape = (len(self.seasons) or 1, len(DAY_NAMES), DAY_MINUTES)
        dates = step_dates(time)
        days = np.arange(dates[0], dates[-1] + 2)
        self._day = (dates - dates[0]).astype(np.int64)
        self._day_season = self.season_on(days)
        self._day_kind = np.where(np.isin(days, self._holidays(days)), HOLIDAY, weekday(days))
        self.holiday: Flags = self._day_kind[self._day] == HOLIDAY
        self.period_tables = self._lay_out_periods()

    def season_on(self, dates: Dates) -> Ints:
        """The place in `seasons` of each date's season."""
        day_of_month = (dates - dates.astype("datetime64[M]")).astype(np.int64)
        return self._season_of_day[_DAYS_BEFORE_MONTH[month_of_year(dates)] + day_of_month]

    def by_season(self, value: Seasonal, place: str) -> Floats:
        """One number for each season."""
        if not isinstance(value, dict):
            return np.full(self._shape[0], float(value))
        self._check_seasons(list(value), place)
        if not value or len(value) < len(self.seasons):
            missing = next((f' "{name}"' for name in self.seasons if name not in value), "")
            self._fail(place, f"has no value for the season{missing}. Give one for each.")
        return np.array([float(value[name]) for name in self.seasons])

    def table(self, timed: Timed, place: str) -> Flags:
        """When `timed` holds."""
        table = np.zeros(self._shape, bool)
        for when in timed.times:
            self._check_seasons(when.seasons or [], place)
            seasons = [self.seasons.index(name) for name in when.seasons or []]
            kinds = [kind for name in when.days or ["all"] for kind in day_kinds(name)]
            minutes = np.zeros(DAY_MINUTES, bool)
            for first, end in map(minute_span, when.hours or ["0-24"]):
                minutes |= _span(first, end, DAY_MINUTES)
            table[np.ix_(seasons or range(len(table)), kinds)] |= minutes
        return table

    def share(self, table: Flags) -> Floats:
        """How much of each step lies within the table's times."""
        minutes_by = np.pad(table.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
        first = step_minute(self._time)
        end = first + self._time.step_minutes

        def minutes(day: Ints, minute: Ints) -> Ints:
            return minutes_by[self._day_season[day], self._day_kind[day], minute]

        within = minutes(self._day, end.clip(max=DAY_MINUTES)) - minutes(self._day, first)
        within += minutes(self._day + 1, (end - DAY_MINUTES).clip(min=0))
        return within / self._time.step_minutes

    def _check_seasons(self, names: list[str], place: str) -> None:
        for name in names:
            if name not in self.seasons:
                known = ", ".join(f'"{season}"' for season in self.seasons)
                cure = f"Use one of {known}." if known else "Add it as [[tariff.season]]."
                self._fail(place, f'names the season "{name}", which does not exist. {cure}')

    def _lay_out_seasons(self) -> Ints:
        season_of_day = np.full(_YEAR_DAYS, -1 if self.seasons else 0)
        for season in self._rate.season:
            days = _span(day_of_year(season.start), day_of_year(season.end) + 1, _YEAR_DAYS)
            if (twice := days & (season_of_day >= 0)).any():
                other = self.seasons[season_of_day[twice][0]]
                self._fail(
                    f'season "{season.name}"',
                    f'overlaps "{other}" {_date_span(twice)}. Give each day to one season.',
                )
            season_of_day[days] = self.seasons.index(season.name)
        leap_day = day_of_year("02-29")
        if season_of_day[leap_day] < 0:
            season_of_day[leap_day] = season_of_day[leap_day - 1]
        if (gap := season_of_day < 0).any():
            self._fail("season", f"there is none {_date_span(gap)}. Extend one, or add another.")
        return season_of_day

    def _holidays(self, days: Dates) -> Dates:
        dates = list(self._rate.extra_holidays)
        years = range(days[0].item().year, days[-1].item().year + 1)
        if (self._rate.holidays or "").strip().lower() == "taipower":
            dates.extend(_taipower_off_peak_days(years))
        elif self._rate.holidays is not None:
            import holidays

            country, _, region = self._rate.holidays.strip().upper().partition("-")
            regions = holidays.list_supported_countries().get(country)
            if regions is None or (region and region not in regions):
                self._fail(
                    "holidays",
                    f'"{self._rate.holidays}" is not known. Give an ISO 3166 code, '
                    'as "TW" or "US-CA", or list the dates in extra_holidays.',
                )
            dates.extend(holidays.country_holidays(country, subdiv=region or None, years=years))
        return np.array(dates, "datetime64[D]")

    def _lay_out_periods(self) -> list[Flags]:
        periods = self._rate.period
        owner = np.full(self._shape, -1)
        for index, period in enumerate(periods):
            if period.is_timed:
                table = self.table(period, f'period "{period.name}"')
                if (twice := table & (owner >= 0)).any():
                    other = owner[twice][0]
                    when = self._spoken(twice & (owner == other))
                    self._fail(
                        f'period "{period.name}"',
                        f'overlaps "{periods[other].name}" {when}. Give each minute to one period.',
                    )
                owner[table] = index
        rest = [index for index, period in enumerate(periods) if not period.is_timed]
        if len(rest) > 1:
            self._fail(
                f'period "{periods[rest[1]].name}"',
                f'overlaps "{periods[rest[0]].name}": both take all the time left over. '
                "Give one of them seasons, days or hours.",
            )
        gap = owner < 0
        if self._rate.holidays is None and not self._rate.extra_holidays:
            gap[:, HOLIDAY] = False
        if rest:
            owner[gap] = rest[0]
        elif periods and gap.any():
            season, kind, minute = np.argwhere(gap)[0]
            before = owner[season, kind, minute - 1] if minute else -1
            after = f', after "{periods[before].name}"' if before >= 0 else ""
            self._fail(
                "period",
                f"there is none {self._spoken(gap)}{after}. Extend one, "
                "or add one without seasons, days and hours for all the time left over.",
            )
        return [owner == index for index in range(len(periods))]

    def _spoken(self, table: Flags) -> str:
        """The first stretch of a table, in words."""
        season, kind, _ = np.argwhere(table)[0]
        first, end = (f"{minute // 60:02}:{minute % 60:02}" for minute in _run(table[season, kind]))
        in_season = f' in "{self.seasons[season]}"' if self.seasons else ""
        day = DAY_NAMES[kind] if kind == HOLIDAY else DAY_NAMES[kind].title()
        return f"from {first} to {end} on {day}s{in_season}"


def _taipower_off_peak_days(years: range) -> list[date]:
    """Taipower's list for 2026, as a rule for every year. It has no substitute days."""
    import holidays

    fixed = (1, 1), (2, 28), (4, 4), (5, 1), (9, 28), (10, 10), (10, 25), (12, 25)
    days = []
    for year in years:
        public = holidays.country_holidays("TW", years=year, observed=False, language="en_US")
        days += [date(year, month, day) for month, day in fixed]
        for name in "Tomb-Sweeping Day", "Dragon Boat Festival", "Mid-Autumn Festival":
            days += public.get_named(name, lookup="exact")
        for new_year in sorted(public.get_named("Chinese New Year", lookup="exact"))[:1]:
            days += [new_year + timedelta(offset) for offset in range(-2, 5)]
    return days


def _span(first: int, end: int, length: int) -> Flags:
    """Places first <= i < end, going round the end of the day or year if need be."""
    places = np.arange(length)
    return (places >= first) & (places < end) if first < end else (places >= first) | (places < end)


def _run(flags: Flags) -> tuple[int, int]:
    first = int(flags.argmax())
    return first, first + int(np.append(flags[first:], False).argmin())


def _date_span(days: Flags) -> str:
    first, end = _run(days)
    return f"from {NEW_YEAR + timedelta(first):%m-%d} to {NEW_YEAR + timedelta(end - 1):%m-%d}"
