"""A finished or interrupted run, from memory or from its file."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..components.time_axis import zone_named
from ..errors import ChronogridWarning, InputError
from ..scenarios.scenario import Scenario
from .storage.files import PathLike, check_output, input_paths, partial_path, replacing
from .storage.hdf5_read import read_record
from .storage.hdf5_write import write_complete, write_incomplete
from .storage.record import Array, Record
from .summary import summarise

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """A run or a schedule, from `simulate`, `schedule` or `open_result`. It holds no file open.

    Attributes
    ----------
    summary : dict
        The audited figures; each key carries its unit.
    dispatch : pandas.DataFrame
        A row for each step; `columns` has the same as arrays. [kW, kWh]
    tables : dict of pandas.DataFrame
        What is not by step: `bills`, `ledger` and `events`.
    scenario : Scenario
    method : str
    path : pathlib.Path or None
    complete : bool
        False if the run stopped early.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> result = chronogrid.schedule(day)
    >>> len(result.dispatch["load.power_kw"]), result.complete
    (24, True)
    >>> result.to_csv("day.csv")
    """

    def __init__(
        self, record: Record, path: Path | None = None, scenario: Scenario | None = None
    ) -> None:
        self.path = path
        self._record = record
        self._scenario = scenario

    @property
    def complete(self) -> bool:
        """False if the run stopped early. Everything else then covers the steps done."""
        return self._record.summary is not None

    @property
    def method(self) -> str:
        return self._record.method

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The figures that `--json` prints."""
        return self._record.summary or summarise(self.scenario, self._record, {})

    @property
    def scenario(self) -> Scenario:
        """The scenario that was run, with its series and seed."""
        if self._scenario is None:
            try:
                self._scenario = Scenario.from_data(self._record.scenario, self._record.series)
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                raise InputError(
                    f"{self.path}: the scenario in it cannot be used. It is damaged, or has keys "
                    f"of a later chronogrid: {error}"
                ) from error
        return self._scenario

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The dispatch table as plain arrays."""
        # Flags are stored in a byte, which would overflow in a user's arithmetic.
        return {
            name: values.astype("int64") if values.dtype.kind == "i" else values
            for name, values in self._record.columns.items()
        }

    @cached_property
    def dispatch(self) -> "pd.DataFrame":
        """A row per step, indexed by the time at which the step starts."""
        import pandas as pd

        return pd.DataFrame(self.columns, index=self._times)

    @cached_property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        """What has no row per step, such as bills, the bidding ledger and events."""
        import pandas as pd

        return {name: pd.DataFrame(rows) for name, rows in self._record.tables.items()}

    @property
    def matrix_names(self) -> tuple[str, ...]:
        return tuple(self._record.matrices)

    def matrix(self, name: str) -> "pd.DataFrame":
        """One quantity at many places, such as `network.voltage_pu`, with a row per step."""
        import pandas as pd

        if name not in self._record.matrices:
            known = ", ".join(self.matrix_names) or "none"
            raise InputError(f"The result has no matrix {name!r}. It has: {known}.")
        values, labels = self._record.matrices[name]
        return pd.DataFrame(values[: self._record.rows], self._times, list(labels))

    def save(self, path: PathLike) -> None:
        """Write the result as HDF5."""
        record = self._record
        with replacing(self._checked(path)) as temporary:
            if self.complete:
                write_complete(temporary, record)
            else:
                write_incomplete(temporary, record, record.rows, 0)

    def to_csv(self, path: PathLike) -> None:
        """Write the dispatch table at full precision."""
        from .storage.export import write_csv

        write_csv(self._checked(path), self.dispatch)

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook with the summary, the dispatch table and the other tables."""
        from .storage.export import summary_table, write_excel

        sheets = {"summary": summary_table(self.summary), "dispatch": self.dispatch}
        write_excel(self._checked(path), sheets | self.tables)

    def _checked(self, output: PathLike) -> str:
        path = os.path.expanduser(output)
        inputs = input_paths(self._scenario) if self._scenario else ()
        check_output(path, [*inputs, *([self.path] if self.path else [])])
        return path

    @cached_property
    def _times(self) -> "pd.DatetimeIndex":
        import pandas as pd

        record = self._record
        times = pd.date_range(
            record.start, periods=record.rows, freq=f"{record.step_minutes}min", name="time"
        )
        if record.timezone:
            return times.tz_localize("UTC").tz_convert(zone_named(record.timezone))
        return times

    def __repr__(self) -> str:
        record = self._record
        done = record.rows if self.complete else f"incomplete, {record.rows} of {record.steps}"
        return f"<Result of {record.kind} by {record.method}: {done} steps>"


def open_result(path: PathLike) -> Result:
    """Read a result file of this or an earlier release. It runs no code.

    Parameters
    ----------
    path : str or path
        The HDF5 file. Where a run into it never finished, the steps that it kept are read.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the file is missing, damaged, or of a later format.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> _ = chronogrid.schedule(day, output="day.h5")
    >>> chronogrid.open_result("day.h5").summary["steps"]
    24
    """
    found = Path(os.path.expanduser(path))
    partial = partial_path(found)
    if os.path.exists(partial):
        if not os.path.exists(found):
            found = partial
        else:
            warnings.warn(
                f"{found} is the last complete result. An unfinished run is in {partial}.",
                ChronogridWarning,
                stacklevel=2,
            )
    return Result(read_record(found), found)
