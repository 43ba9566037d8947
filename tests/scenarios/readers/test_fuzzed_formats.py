"""Damaged copies of every format give a result or an InputError, and limits come before memory."""

import io
import random
import re
import zipfile
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from chronogrid.components.time_axis import TimeAxis
from chronogrid.errors import InputError
from chronogrid.scenarios.readers import archive, frames, green_button
from chronogrid.scenarios.readers.inspection import inspect_file
from chronogrid.scenarios.readers.series import file_axis, read_series
from chronogrid.scenarios.readers.weather import read_weather
from chronogrid.scenarios.schema.series_file import SeriesFile

pytestmark = [
    pytest.mark.filterwarnings("ignore::chronogrid.errors.ChronogridWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

SHAPES = Path(__file__).parent / "shapes"
NAMES = sorted(path.name for path in SHAPES.iterdir() if path.name != "expected.csv")
WORDS = [b"", b"0", b"-1", b"1e308", b"nan", b"inf", b"9" * 25, b"200", b"300", b"400", b"N", b'"']
WORDS += [b",", b"\n", b"<", b"\xff", b"0.0001", b"1440", b"2024-02-30", b"Speed", "²٣".encode()]


def damaged(content, chance):
    pieces = re.split(rb"([,\n<>])", content)
    for _ in range(chance.randint(1, 3)):
        # Headings decide the most, so half of the damage is done to them.
        at = chance.randrange(min(len(pieces), chance.choice([80, len(pieces)])))
        other = chance.randrange(len(pieces))
        pieces[at : at + 1] = chance.choice(
            [[chance.choice(WORDS)]] * 4
            + [[chance.randbytes(len(pieces[at]))], pieces[other:][:120]]
        )
        if chance.random() < 0.15:
            pieces = pieces[: other + 1]
        pieces = pieces or [b""]
    return b"".join(pieces)


def read_every_way(file, chance):
    keys = chance.choice([{}, {}, {"gaps": "interpolate"}, {"meter": 1002}, {"column": 2}])
    source, axis = SeriesFile(file=file, **keys), TimeAxis(datetime(2024, 5, 1), 60, 3)
    with suppress(InputError):
        assert inspect_file(source)["steps"] > 0
    with suppress(InputError):
        axis = TimeAxis(file_axis(source).start, chance.choice([5, 60, 360]), 3)
    with suppress(InputError):
        assert np.isfinite(read_series(source, axis, "power").values).all()
    with suppress(InputError):
        needs = [chance.choice(["wind", "sun"])]
        assert read_weather(source, axis, needs, in_parts=True).shift_seconds.size % 3 == 0


@pytest.mark.parametrize("copies", [15, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", NAMES)
def test_damage_never_gives_a_traceback(name, copies, save):
    content = (SHAPES / name).read_bytes()
    for seed in range(copies):
        chance = random.Random(f"{name} {seed}")
        read_every_way(save(damaged(content, chance)), chance)


@pytest.mark.parametrize(
    ("name", "module", "limit", "library"),
    [
        ("green_button.xml", green_button, "MAX_ELEMENTS", "xml"),
        ("load.parquet", frames, "MAX_VALUES", "pyarrow"),
        ("load.parquet", frames, "MAX_UNPACKED_BYTES", "pyarrow"),
        ("era5_point.nc", frames, "MAX_VALUES", "xarray"),
        ("nem12_two_channels.csv", archive, "MAX_FILE_BYTES", "zipfile"),
    ],
)
def test_each_format_has_its_limit(name, module, limit, library, tmp_path, monkeypatch):
    pytest.importorskip(library)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.write(SHAPES / name, name)
    (tmp_path / "data.zip").write_bytes(content.getvalue())
    monkeypatch.setattr(module, limit, 60)
    with pytest.raises(InputError, match="the limit of"):
        inspect_file(SeriesFile(file="data.zip"), tmp_path)
