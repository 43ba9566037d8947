"""pandas, Parquet and netCDF data as CSV text, to be understood just as CSV files are."""

import importlib
import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from .archive import MAX_UNPACKED_BYTES

MAX_VALUES = 20_000_000  # that are read from a Parquet or netCDF file
_LONGEST_TEXT = 100
_HDF5 = b"\x89HDF\r\n\x1a\n"
_FARTHEST_DEGREES = 0.5  # two of ERA5's cells

Point = tuple[float, float]  # latitude and longitude


def frame_text(data: "pd.DataFrame | pd.Series") -> str:
    """With the index in front, unless it only counts the rows."""
    # A Series keeps its name through arithmetic, so a unit in that name cannot be trusted.
    frame = data.to_frame("value") if isinstance(data, pd.Series) else data.copy(deep=False)
    frame.columns = [_heading(name) for name in frame.columns]
    if isinstance(frame.index, pd.PeriodIndex):
        frame.index = frame.index.to_timestamp()
    flags = frame.select_dtypes(bool).columns
    frame = frame.astype(dict.fromkeys(flags, int))
    if isinstance(frame.index, pd.DatetimeIndex):
        frame.index = frame.index.rename("time")
    counts = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index.dtype)
    return str(frame.to_csv(index=not counts, na_rep="nan", lineterminator="\n"))


def _heading(name: Any) -> str:
    if not isinstance(name, tuple):
        return f"column {name + 1}" if isinstance(name, int) else str(name)
    if len(name) == 2 and str(name[1]).replace(".", "", 1).isdigit():
        return f"{name[0]} at {name[1]} m"  # windpowerlib's quantity and height
    return " ".join(map(str, name))


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1")


def is_netcdf(content: bytes) -> bool:
    return content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", _HDF5))


def parquet_text(file: str, content: bytes) -> str:
    parquet = _library("pyarrow.parquet", file, "Parquet", "pyarrow")
    from pyarrow import types

    with _damage(file, "Parquet"):
        facts = parquet.read_metadata(io.BytesIO(content))
        groups = [facts.row_group(at) for at in range(facts.num_row_groups)]
        rows = max(facts.num_rows, sum(group.num_rows for group in groups))
        _check_size(file, rows * facts.num_columns, sum(one.total_byte_size for one in groups))
        fields = [one for one in facts.schema.to_arrow_schema() if not types.is_nested(one.type)]
        names = [one.name for one in fields]
        # As categories, a long text that every row repeats is held once.
        source = parquet.ParquetFile(io.BytesIO(content), read_dictionary=names)
        frame = source.read(names, use_threads=False).to_pandas(use_threads=False)
        if not isinstance(frame.index, pd.RangeIndex | pd.DatetimeIndex | pd.PeriodIndex):
            frame = frame.reset_index(drop=frame.index.names == [None] and frame.index.dtype == int)
        for name in frame.select_dtypes("category"):
            frame[name] = frame[name].map(lambda text: str(text)[:_LONGEST_TEXT], "ignore")
        return frame_text(frame)


def netcdf_text(file: str, contents: list[bytes], point: Point | None) -> str:
    """The series at the point of a grid that is nearest to `point`, from files that share it."""
    xarray = _library("xarray", file, "netCDF", "xarray h5netcdf")
    frames = []
    for content in contents:
        if content.startswith(_HDF5):
            _library("h5netcdf", file, "netCDF", "xarray h5netcdf")
        engine = "h5netcdf" if content.startswith(_HDF5) else "scipy"
        with _damage(file, "netCDF"):
            # Indexes are made only once the sizes are known to be within the limits.
            options = {"engine": engine, "decode_cf": False, "create_default_indexes": False}
            with xarray.open_dataset(io.BytesIO(content), **options) as raw:
                chunks = [one.encoding.get("chunksizes") or () for one in raw.variables.values()]
                largest_bytes = 8 * max(map(math.prod, chunks), default=0)
                _check_size(file, sum(raw.sizes.values()), largest_bytes)
                frames.append(_at_point(file, xarray.decode_cf(raw, decode_timedelta=False), point))
    with _damage(file, "netCDF"):
        names = dict.fromkeys(name for frame in frames for name in frame)
        return frame_text(pd.DataFrame({name: _joined(file, frames, name) for name in names}))


def _joined(file: str, frames: list[pd.DataFrame], name: str) -> pd.Series:
    """Files may split the variables between them, or the times, or both."""
    times = pd.concat([frame[name] for frame in frames if name in frame]).groupby(level=0)
    if (differ := ~np.isclose(times.max(), times.min(), rtol=1e-3, equal_nan=True)).any():
        raise InputError(
            f"{file}: {name} has different values for {times.max().index[differ][0]}. "
            "Keep the files of one site and one product."
        )
    return times.first()


def _at_point(file: str, data: Any, point: Point | None) -> pd.DataFrame:
    short = {"lat": "latitude", "lon": "longitude"}
    data = data.rename({name: short[name] for name in short if name in data.variables})
    axes = [name for name in data.coords if data[name].dtype.kind == "M" and data[name].ndim == 1]
    if not axes:
        raise InputError(
            f"{file}: this netCDF or HDF5 file has no axis of times. Export it as CSV."
        )
    clock = "valid_time" if "valid_time" in axes else axes[0]
    (time,) = data[clock].dims
    names = [name for name in ("latitude", "longitude") if name in data.variables]
    for name, wanted in zip(names, point or (None, None), strict=False):
        if data[name].ndim == 1 and data[name].dims != (time,):
            data = data.isel({data[name].dims[0]: _nearest(file, data[name].values, wanted, name)})
    series = {name: one for name, one in data.data_vars.items() if time in one.dims}
    _check_size(file, sum(math.prod(one.shape) for one in series.values()))
    columns = {name: float(data[name].values.flat[0]) for name in names}
    for name, one in series.items():
        if one.dtype.kind not in "fiu":
            continue
        if "expver" in one.dims:  # final and preliminary data, of which each hour has one
            one = one.astype(float).mean("expver")
        if others := [str(dim) for dim in one.dims if dim != time and one.sizes[dim] > 1]:
            raise InputError(
                f"{file}: {name} also varies by {others[0]}. Download one level and one member."
            )
        unit = str(one.attrs.get("units", ""))[:_LONGEST_TEXT]
        columns[f"{name} ({unit})" if unit else name] = one.values.ravel()
    return pd.DataFrame(columns, pd.DatetimeIndex(data[clock].values, tz="UTC"))


def _nearest(file: str, degrees: np.ndarray, wanted: float | None, name: str) -> int:
    extent = f"{name}s from {degrees.min():g} to {degrees.max():g}"
    if wanted is None:
        if len(degrees) == 1:
            return 0
        raise InputError(
            f"{file}: this is a grid, with {extent}. Give it as weather.file, and set latitude "
            "and longitude to pick a point."
        )
    apart = np.abs((degrees - wanted + 180) % 360 - 180)
    if apart.min() > max(_FARTHEST_DEGREES, np.abs(np.diff(degrees)).min(initial=360) % 360):
        raise InputError(
            f"{file}: it has {extent}, and the site's is {wanted:g}. "
            f"Check weather.{name}, or download the site's area."
        )
    return int(apart.argmin())


def _check_size(file: str, values: int, unpacked_bytes: int = 0) -> None:
    if values > MAX_VALUES or unpacked_bytes > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{file}: this is above the limit of {MAX_VALUES:,} values or "
            f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB unpacked. Keep only what the study needs."
        )


def _library(module: str, file: str, kind: str, packages: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{file}: {kind} files need the extra chronogrid[{kind.lower()}]. "
            f"Install it with: pip install {packages}"
        ) from None


@contextmanager
def _damage(file: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # the libraries raise all kinds on damaged files
        raise InputError(
            f"{file}: this {kind} file is damaged, or of a kind that cannot be read "
            f"({type(error).__name__}). Download it again, or export it as CSV."
        ) from None
