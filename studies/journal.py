"""The runs that a study has finished, kept on disk until it ends so that it can resume."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import platformdirs

from ..analysis.storage.files import PathLike, uninterrupted, write_errors
from ..errors import InputError
from ..operating_system import locked
from .job import Outcome


class Journal:
    """A line of JSON for each run, under its job's fingerprint. With no file it keeps nothing."""

    def __init__(self, file: BinaryIO | None = None) -> None:
        self.file = file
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
        if self.file is not None:
            line = json.dumps({"job": fingerprint, "summary": outcome})
            with uninterrupted(), write_errors(self.file.name):
                # The line break comes first, to close whatever a kill left unfinished.
                rest = b"\n" + line.encode()
                while rest:  # a full disk takes a part first, and only then fails
                    rest = rest[self.file.write(rest) :]
                os.fsync(self.file.fileno())
                self.held.add(fingerprint)


@contextmanager
def open_journal(output: PathLike | None, study_fingerprint: str) -> Iterator[Journal]:
    """The journal beside `output`, or else in the user's cache. Clear `keep` to have it removed."""
    if output is None:
        path = platformdirs.user_cache_path("chronogrid") / "studies" / study_fingerprint[:32]
    else:
        path = Path(f"{os.path.realpath(output)}.runs")
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(f"{path}.lock"))
            journal = Journal(stack.enter_context(path.open("a+b", buffering=0)))
        except OSError as error:
            if output is not None:
                busy = (
                    "another study is writing to it" if isinstance(error, TimeoutError) else error
                )
                raise InputError(f"{output}: {busy}. Name another file.") from None
            journal = Journal()
        try:
            yield journal
        finally:
            if journal.file is not None:
                journal.file.close()
                with suppress(OSError):
                    if not journal.keep or not path.stat().st_size:
                        path.unlink()
