"""A load file and a rate, with no scenario around them."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ....components.grid import Grid
from ....components.tariff import Floats, Tariff
from ....components.time_axis import TimeAxis
from ....errors import InputError
from ...inputs import Inputs
from ...messages import explain
from ...readers.series import file_axis, read_series
from ...schema.base import Moment, Section
from ...schema.series_file import SeriesFile
from ...schema.tariff import TariffSection
from ...settings import apply_settings
from ..context import Context
from .rate import lay_out_rate
from .sources import builtin_rates, complete_rate

_SOURCE = "bill"


class _Request(Section):
    start: Moment | None = None
    load: SeriesFile
    tariff: TariffSection


def tariff_and_load(
    load: Mapping[str, Any], rate: str, start: str | None, settings: Mapping[str, Any]
) -> tuple[Tariff, Floats, tuple[str, ...]]:
    """The rate over the load file's own steps, the load, and what was assumed in reading it.

    `settings` are dotted keys under `load` and `tariff`, with or without that word in front.
    """
    request = _request(load, rate, start, settings)
    first = request.start and request.start.replace(tzinfo=None)
    time = _time_axis(request.load, first)
    source = request.load.model_copy(update={"start": request.load.start or first})
    try:
        reading = read_series(source, time, "power")
    except InputError as error:
        raise InputError(str(error).replace("time.start", "--start")) from None
    grid_kw = np.asarray(reading.values, float)

    context = Context(time, 0, Inputs(_SOURCE, Path.cwd()))
    context.grid = Grid(export_limit_kw=float(-grid_kw.min(initial=0.0)))
    section, fail = complete_rate(request.tariff, context)
    # Steps that straddle the meter's intervals are split, which changes neither energy nor power.
    meter_minutes = section.meter_minutes or time.step_minutes
    if meter_minutes > time.step_minutes:
        minutes = math.gcd(
            meter_minutes, time.step_minutes, time.start.hour * 60 + time.start.minute
        )
        parts = time.step_minutes // minutes
        context.time = replace(time, step_minutes=minutes, steps=time.steps * parts)
        grid_kw = grid_kw.repeat(parts)
    return lay_out_rate(section, fail, context), grid_kw, (*reading.notes, *_part_months(time))


def _part_months(time: TimeAxis) -> list[str]:
    """A note if the readings begin or end within a month, as 8760 hours of a leap year do."""
    end = time.wall_clock[-1].item() + timedelta(minutes=time.step_minutes)
    if all(f"{moment:%d %H:%M}" == "01 00:00" for moment in (time.start, end)):
        return []
    return [
        f"the readings run from {time.start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}. "
        "Part of a month pays its monthly charges in full."
    ]


def _request(
    load: Mapping[str, Any], rate: str, start: str | None, settings: Mapping[str, Any]
) -> _Request:
    is_name = rate.lower() in builtin_rates() or not any(mark in rate for mark in "./\\")
    tariff = {"rate" if is_name and not os.path.isfile(rate) else "file": rate}
    dotted = {_full_key(key): value for key, value in settings.items()}
    document = apply_settings({"start": start, "load": load, "tariff": tariff}, dotted, _SOURCE)
    try:
        return _Request.model_validate(document)
    except ValidationError as error:
        raise InputError(explain(error, _Request, document, _SOURCE)) from None


def _full_key(key: str) -> str:
    if key.startswith(("load.", "tariff.")):
        return key
    return f"load.{key}" if key in SeriesFile.model_fields else f"tariff.{key}"


def _time_axis(load: SeriesFile, start: datetime | None) -> TimeAxis:
    try:
        axis = file_axis(load, start)
    except InputError as error:
        if start is None and "no dates" in str(error):
            raise InputError(f"{error} Use --start, as in --start 2025-01-01.") from None
        raise
    return TimeAxis(axis.start, int(axis.step_minutes), axis.steps, axis.timezone)
