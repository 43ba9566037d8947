"""A forecast's file with `issued_column`, as an archive that travels with the scenario."""

import zlib

import numpy as np

from ...components.forecast_archive import Archive
from ...components.weather import Floats
from ..inputs import Entry
from ..schema.series_file import ForecastFile
from .context import Context

_USUAL_HORIZON_HOURS = 24
_OTHER_UNIT = 30  # times the truth, or the truth over it: no forecast errs by so much


def build_archive(spec: ForecastFile, place: str, context: Context, price: bool = False) -> Archive:
    """In kW, or for a `price` in money per kWh."""

    def read() -> Entry:
        from ..readers.forecast_archive import read_archive

        name, folder = context.located(spec.file, place)
        with context.reading(place):
            source = spec.model_copy(update={"file": name})
            found = read_archive(source, context.time, "price" if price else "power", folder)
        table = np.column_stack([found.archive.firsts, found.archive.values])
        # A part of the scenario cuts the steps, and so knows where it lies in the archive.
        steps = {"archive_step": np.arange(context.time.steps, dtype=float)}
        content = zlib.compress(table.astype("<f8").tobytes(), 1)
        return Entry(steps, {"issues": len(table)}, content, found.notes)

    entry = context.remember(["archive", spec.model_dump(exclude_unset=True), price], read)
    table = np.frombuffer(zlib.decompress(entry.content or b""), "<f8")
    table = table.reshape(entry.facts["issues"], -1)
    values = table[:, 1:]
    if not price and (values < 0).any():
        context.warn(place, f"has forecasts down to {np.nanmin(values):g} kW, which count as 0.")
        values = np.maximum(values, 0.0)
    return Archive(values, table[:, 0].astype(int), int(entry.arrays["archive_step"][0]))


def warn_of_unit(forecasts: Floats, truth: Floats, place: str, context: Context) -> None:
    """The truth has passed the checks of sense, so it tells whether these are in its unit."""
    given, true = np.nanmean(np.abs(forecasts)), np.abs(truth).mean()
    if given and true and not 1 / _OTHER_UNIT < given / true < _OTHER_UNIT:
        context.warn(
            place,
            f"has a mean of {given:.3g}, and what it forecasts one of {true:.3g}. Check its unit.",
        )


def warn_of_foresight(archive: Archive, place: str, context: Context) -> None:
    """For an archive beyond which the default `kind`, the truth, takes over."""
    time, text = context.time, 'the run sees the truth. Set forecast.kind = "learned".'
    horizon = max(round(_USUAL_HORIZON_HOURS / time.step_hours), 1)
    # An issue reaches least far in the last step before the next one.
    lasts = np.append(archive.firsts - archive.offset, time.steps) - 1
    for step in lasts[(lasts >= 0) & (lasts < time.steps)].tolist():
        if np.isnan(archive.ahead(step, min(horizon, time.steps - step))).any():
            short = f"has no forecast of the whole day from {context.when(step)}"
            context.warn(place, f"{short}. Where it has none, {text}")
            return
    context.note(f"{place}: beyond its forecasts {text}")
