"""Plain tables whose headings show who wrote them, and so their units and clock."""

import re
from dataclasses import replace

import numpy as np

from ..schema.series_file import DataFile
from .dates import DAY, HOUR
from .headings import folded
from .layout import Block
from .nem12 import MARKET_TIME
from .table import Column, Site, Table
from .units import unit_named, without_unit
from .weather_formats import checked_site

# Taiwan's Central Weather Administration: unit, usual name, and the least that is no error code.
_CWA = {
    "globlrad": ("MJ/m2", "ghi", 0.0),
    "ws": ("m/s", "wind speed", 0.0),
    "tx": ("°C", "temperature", -50.0),
    "temperature": ("°C", "temperature", -50.0),
    "stnpres": ("hPa", "pressure", 0.0),
}
_CWA_NO_READING = {"/", "x", "&", "v", "t"}


def as_published(table: Table, block: Block, options: DataFile) -> Table:
    names = {_latin(label) for at in range(len(block.kinds)) for label in block.labels(at)}
    if {"settlementdate", "rrp"} <= names and table.stamps:
        return _aemo(table)
    if "globlrad" in names or {"stnpres", "ws"} <= names:
        return _cwa(table, block)
    if table.stamps and ({"u10", "v10"} <= names or {"u100", "v100"} <= names or "ssrd" in names):
        return _era5(table, options)
    if any(name.startswith("energyconsumptiontimeperiod") for name in names):
        # Southern California Edison's newer Green Button export names no unit.
        columns = [
            replace(one, unit=one.unit or "kWh")
            if folded(one.name) in ("delivered", "received")
            else one
            for one in table.columns
        ]
        return replace(table, columns=columns)
    return table


def _latin(label: str) -> str:
    """ "globlrad" of "全天空日射量(MJ/㎡)GloblRad"."""
    return re.sub("[^a-z0-9]", "", folded(without_unit(label)))


def _aemo(table: Table) -> Table:
    """The Australian market's prices are per MWh, and its times end their intervals."""
    assert table.stamps
    units = {"rrp": "AUD/MWh", "totaldemand": "MW"}
    return replace(
        table,
        kind="AEMO",
        columns=[replace(one, unit=units.get(_latin(one.name), one.unit)) for one in table.columns],
        stamps=replace(table.stamps, timezone=MARKET_TIME, label_end=True),
    )


def _cwa(table: Table, block: Block) -> Table:
    columns = []
    for column in table.columns:
        names = (_latin(name) for name in (column.name, *column.other_names))
        if known := next((name for name in names if name in _CWA), None):
            unit, name, least = _CWA[known]
            codes = column.values < least
            column = replace(
                column,
                values=np.where(codes, np.nan, column.values),
                unit=column.unit or unit,
                other_names=(*column.other_names, known, name),
                markers=(*column.markers, *np.unique(column.values[codes])[:5].tolist()),
                faults={
                    row: why
                    for row, why in column.faults.items()
                    if block.cells(column.position - 1).text(row).strip().casefold()
                    not in _CWA_NO_READING
                },
            )
        columns.append(column)
    stamps = table.stamps
    if stamps is None:
        return replace(table, kind="CWA", columns=columns)
    # Hours numbered 1 to 24 in a column of their own have been turned into starts already.
    read = {column.position - 1 for column in table.columns}
    numbered = any(
        kind == "number" and at not in read and max(map(len, block.sample[:, at])) <= 4
        for at, kind in enumerate(block.kinds)
    )
    ends = stamps.label_end or (bool((stamps.wall % DAY).any()) and not numbered)
    stamps = replace(stamps, timezone=stamps.timezone or "UTC+08:00", label_end=ends)
    return replace(table, kind="CWA", columns=columns, stamps=stamps, site=Site())


def _era5(table: Table, options: DataFile) -> Table:
    """Winds come as two components, and the sun as the energy of the hour before."""
    assert table.stamps
    by_name = {_latin(column.name): column for column in table.columns}
    units = {"t2m": "K", "sp": "Pa"}
    columns = [replace(one, unit=one.unit or units.get(_latin(one.name))) for one in table.columns]
    if "ssrd" in by_name:
        sun = by_name["ssrd"]
        at = [one.position for one in columns].index(sun.position)
        columns[at] = _era5_sun(table, sun, options)
    for height in (10, 100):
        if (u := by_name.get(f"u{height}")) and (v := by_name.get(f"v{height}")):
            columns.append(
                Column(
                    f"wind speed at {height}m",
                    columns[-1].position + 1,
                    np.hypot(u.values, v.values),
                    "m/s",
                    (f"hypot(u{height},v{height})",),
                    u.faults | v.faults,
                )
            )
    site = Site()
    if {"latitude", "longitude"} <= by_name.keys():
        latitude, longitude = (float(by_name[name].values[0]) for name in ("latitude", "longitude"))
        site = checked_site(Site(latitude, longitude - 360 * (longitude > 180)))
        columns = [one for one in columns if _latin(one.name) not in ("latitude", "longitude")]
    stamps = replace(table.stamps, timezone=table.stamps.timezone or "UTC", label_start=True)
    return replace(table, kind="ERA5", columns=columns, stamps=stamps, site=site)


def _era5_sun(table: Table, sun: Column, options: DataFile) -> Column:
    """Sums end at their stamp. ERA5-Land adds them up through each UTC day."""
    assert table.stamps
    wall, values, text = table.stamps.wall, sun.values, sun.unit or "J/m2"
    unit = unit_named(text)
    step = int(np.median(np.abs(np.diff(wall)))) if len(wall) > 1 else HOUR
    # The reanalysis sums one hour, however few of them are downloaded, and its ensemble three.
    # Sums that are shorter than the step leave hours out, which no key makes up for.
    settled = step in (HOUR, round((options.step_minutes or 0) * 60))
    if unit and unit.per_interval:
        rises, follows = np.diff(values, prepend=np.nan), np.diff(wall, prepend=wall[0]) == step
        first, most = wall % DAY == step, np.fmax.reduce(values)
        within = rises[follows & ~first]
        if first.any() and len(within) * step >= 20 * HOUR and not (within < -1e-3 * most).any():
            values, settled = np.where(first, values, np.where(follows, rises, np.nan)), True
    why = (
        f'{table.place}: "ssrd" comes every {step / HOUR:g} h, and the file does not say how long '
        "each value lasts. Download every hour. Only if each covers the whole time since the "
        f"one before, as the ensemble's do, set step_minutes = {step / 60:g}."
    )
    return replace(
        sun,
        name="ssrd",
        values=np.maximum(values, 0.0),
        unit=text,
        other_names=("ghi",),
        faults=sun.faults if settled else dict.fromkeys(range(len(values)), why),
        label_end=True,
    )
