"""The runs that a study has finished, kept on disk until it ends so that it can resume."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import platformdirs

from ..analysis.storage.files import PathLike, uninterrupted, write_errors
from ..errors import ChronogridWarning, InputError, RunError
from ..operating_system import locked
from .job import Outcome


class Journal:
    """A line of JSON for each run, under its job's fingerprint. With no file it keeps nothing."""

    def __init__(self, file: BinaryIO | None = None, optional: bool = False) -> None:
        self.file, self._optional = file, optional
        self.done: dict[str, Outcome] = {}
        self.keep = True
        if file is not None:
            file.seek(0)
            for line in file.read().splitlines():
                with suppress(ValueError, KeyError, TypeError):  # cut short by a kill
                    entry = json.loads(line)
                    self.done[entry["job"]] = entry["summary"]
        self.held = set(self.done)  # the jobs in the file by now

    def add(self, fingerprint: str, outcome: Outcome) -> None:
        if self.file is None:
            return
        # The line break comes first, to close whatever a kill left unfinished.
        rest = b"\n" + json.dumps({"job": fingerprint, "summary": outcome}).encode()
        try:
            with uninterrupted(), write_errors(self.file.name):
                while rest:  # a full disk takes a part first, and only then fails
                    rest = rest[self.file.write(rest) :]
                os.fsync(self.file.fileno())
                self.held.add(fingerprint)
        except RunError as error:
            if not self._optional:
                raise
            self.file = None
            message = f"{error} The study goes on, but cannot be resumed from here."
            warnings.warn(message, ChronogridWarning, stacklevel=2)


@contextmanager
def open_journal(output: PathLike | None, study_fingerprint: str) -> Iterator[Journal]:
    """The journal beside `output`, or else in the user's cache. Clear `keep` to have it removed."""
    if output is None:
        path = platformdirs.user_cache_path("chronogrid") / "studies" / study_fingerprint[:32]
    else:
        path = Path(f"{os.path.realpath(output)}.runs")
    file: BinaryIO | None
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(f"{path}.lock"))
            file = stack.enter_context(path.open("a+b", buffering=0))
            journal = Journal(file, optional=output is None)
        except OSError as error:
            if output is not None:
                busy = (
                    "another study is writing to it" if isinstance(error, TimeoutError) else error
                )
                raise InputError(f"{output}: {busy}. Name another file.") from None
            file, journal = None, Journal()
        try:
            yield journal
        finally:
            if file is not None:
                file.close()
                with suppress(OSError):
                    if not journal.keep or not path.stat().st_size:
                        path.unlink()
