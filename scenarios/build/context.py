"""What a section needs in order to resolve its keys: the steps, series, files and messages."""

import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ...components.generator import Unit
from ...components.grid import Grid
from ...components.inverter import Inverter
from ...components.operating_rules import Limits
from ...components.plant import Plant
from ...components.storage import Storage
from ...components.time_axis import TimeAxis
from ...components.weather import Floats
from ...errors import ChronogridWarning, InputError
from ..caps import LARGEST_NUMBER, MAX_SCENARIO_BYTES
from ..inputs import BUILTIN_FOLDER, Entry, Inputs
from ..messages import placed
from ..paths import locate
from ..readers.text import decode, read_bytes
from ..schema.series_file import INLINE, SeriesFile
from .sense import check_price

_QUANTITIES: dict[str, Any] = {
    "kW": "power",
    "m/s": "speed",
    "W/m2": "irradiance",
    "C": "temperature",
    "Pa": "pressure",
    "price": "price",
    "": "number",
}


class Context:
    """The equipment's attributes are there for the sections that are built after it."""

    load_kw: Floats
    plants: tuple[Plant, ...]
    units: tuple[Unit, ...]
    storages: tuple[Storage, ...]
    inverters: tuple[Inverter, ...]
    grid: Grid | None
    limits: Limits
    tariff: Any
    load_factor = 1.0  # by which the load has grown in this year of the project
    absent_plants: Sequence[str] = ()  # those that are not in service in it
    currency = ""
    site: tuple[float | None, float | None] = (None, None)  # latitude and longitude
    start_utc_hours: float | None = None  # the first step's time of day, by a weather file's clock
    unserved_price = math.inf

    @property
    def balancing(self) -> tuple[Storage, ...]:
        return tuple(one for one in self.storages if one.balances)

    def __init__(self, time: TimeAxis, seed: int, inputs: Inputs) -> None:
        self.time = time
        self.seed = seed
        self.inputs = inputs

    @property
    def from_first_release(self) -> bool:
        """Whether it was stored before yields had today's models, so that it keeps the old ones."""
        stored = self.inputs.folder is None
        entry = self.inputs.remember(["models"], 0, lambda: Entry(facts={"first_release": stored}))
        return bool(entry.facts["first_release"])

    def fail(self, place: str, message: str) -> NoReturn:
        raise InputError(placed(self.inputs.source, place, message))

    def note(self, text: str) -> None:
        """Record something that was filled in or assumed."""
        self.inputs.remarks.append(text)

    def warn(self, place: str, message: str) -> None:
        """Record it and warn, unless the scenario was checked before it came here."""
        self.note(placed(None, place, message))
        if self.inputs.folder is not None:
            warnings.warn(placed(self.inputs.source, place, message), ChronogridWarning, 2)

    def remember(self, request: Any, make: Callable[[], Entry]) -> Entry:
        """What `make` gives on these steps. `request` says all else that it depends on."""
        time = self.time
        clock = [time.start.isoformat(), time.start.fold, time.step_minutes, time.timezone]
        return self.inputs.remember([request, clock], time.steps, make)

    def series(
        self,
        spec: Any,
        place: str,
        unit: str = "",
        low: float | None = None,
        high: float | None = None,
        *,
        output: bool = False,
    ) -> Floats:
        """A read-only array with a value per step, from a number, a list, a file or a draw.

        A plant's `output` is not looked for in a meter's import.
        """
        steps, facts = self.time.steps, {}
        if isinstance(spec, SeriesFile):
            entry = self.read(spec, place, unit, output=output)
            values, facts = entry.arrays["series"], dict(entry.facts)
        elif isinstance(spec, np.ndarray):
            values = spec
        elif isinstance(spec, list | tuple):
            if len(spec) < steps:
                self.fail(
                    place,
                    f"has {len(spec)} values, fewer than time.steps ({steps}). "
                    "Give a value for each step, or lower time.steps.",
                )
            if len(spec) > steps:
                self.warn(place, f"has {len(spec)} values, of which the first {steps} are used.")
            values = np.array(spec[:steps], dtype=float)
        else:
            values = np.full(steps, float(spec))
        self.check_range(values, place, low, high)
        if unit == "price" and not getattr(spec, "unit", None):
            # Typed numbers, and those with a stated unit, are more likely to be meant.
            bare = isinstance(spec, SeriesFile) and not facts.get("unit")
            currency = facts.get("currency") or self.currency
            check_price(values, currency, None if bare else self.unserved_price, place, self)
        values.flags.writeable = False
        return values

    def number_or_series(
        self, spec: Any, place: str, unit: str = "", low: float = -LARGEST_NUMBER
    ) -> float | Floats:
        """Like `series`, but one number stays one number."""
        if isinstance(spec, float) and spec >= low:
            return spec
        return self.series(spec, place, unit, low)

    def check_whole(self, values: Floats, place: str, cure: str) -> None:
        if (split := np.flatnonzero(values % 1)).size:
            self.fail(place, f"is {values[split[0]]:g} at {self.when(split[0])}. {cure}")

    def check_range(
        self, values: Floats, place: str, low: float | None, high: float | None = None
    ) -> None:
        low = -LARGEST_NUMBER if low is None else low
        high = LARGEST_NUMBER if high is None else high
        outside = ~((values >= low) & (values <= high))
        if outside.any():
            first = int(outside.argmax())
            step, value = first // (values.size // len(values)), values.flat[first]
            bound = f"below {low:g}" if value < low else f"above {high:g}"
            cause = "not a number" if math.isnan(value) else bound
            self.fail(
                place,
                f"is {value:g} at {self.when(step)}, {cause}. Check the value, its sign and unit.",
            )

    def when(self, step: int) -> str:
        """A step, as messages name it."""
        return f"{self.time.wall_clock[step].item():%Y-%m-%d %H:%M} (step {step + 1})"

    def binary(self, file: str, place: str) -> bytes:
        """A file's content, which travels with the scenario from here on."""

        def read() -> Entry:
            path = self.path(file, place)
            with self.reading(place):
                return Entry(content=read_bytes(path, MAX_SCENARIO_BYTES))

        return self.inputs.remember(["file", file], 0, read).content or b""

    def text(self, file: str, place: str) -> str:
        content = self.binary(file, place)
        with self.reading(place):
            return decode(content, file).text

    def kept(self, key: str, make: Callable[[], str]) -> str:
        """Text that is made once, and travels with the scenario from there on."""
        entry = self.inputs.remember(["kept", key], 0, lambda: Entry(content=make().encode()))
        return (entry.content or b"").decode()

    def path(self, file: str, place: str) -> Path:
        """Where the file that the scenario names is."""
        if self.inputs.folder is None:
            self.fail(
                place,
                f'needs more of "{file}" than the stored scenario holds. '
                "Start from the scenario's own TOML file.",
            )
        path = locate(file, self.inputs.folder)
        if self.inputs.folder == BUILTIN_FOLDER and not os.path.exists(path):
            path = locate(file, Path.cwd())  # a setting on a built-in names the user's own file
        self.inputs.files[file] = path
        return path

    @contextmanager
    def reading(self, place: str) -> Iterator[None]:
        """Put the scenario and the key in front of a reader's message."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.inputs.source}: {place}: {error}") from None

    def located(self, file: str, place: str) -> tuple[str, Path]:
        """A data file's name and folder. Data from pandas stands in place of its name."""
        if file.startswith(INLINE):
            return file, Path()
        path = self.path(file, place)
        return path.name, path.parent

    def read(
        self, spec: SeriesFile, place: str, unit: str, in_parts: bool = False, output: bool = False
    ) -> Entry:
        """A file's `series`. With `in_parts` it is [step, part], keeping the readings apart."""

        def read() -> Entry:
            from ..readers.series import read_series
            from ..readers.units import currency_in

            name, folder = self.located(spec.file, place)
            source = spec.model_copy(update={"file": name})
            with self.reading(place):
                found = read_series(
                    source, self.time, _QUANTITIES[unit], folder, in_parts=in_parts, output=output
                )
            arrays = {"series": np.array(found.values, dtype=float)}
            if found.shift_seconds is not None and found.shift_seconds.any():
                arrays["shift_seconds"] = found.shift_seconds
            if in_parts:
                arrays = {name: one.reshape(self.time.steps, -1) for name, one in arrays.items()}
            facts = {"unit": found.unit, "currency": currency_in(found.unit or "")}
            return Entry(arrays, {**facts, "step_hours": found.step_hours}, notes=found.notes)

        return self.remember(["series", spec.model_dump(exclude_unset=True), unit], read)
