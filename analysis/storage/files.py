"""Writing files without harming others: inputs are refused, and a file is replaced in one step."""

import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError, RunError
from ...operating_system import is_held_open, on_windows, replace_file, stop_signals

if TYPE_CHECKING:
    from ...scenarios.scenario import Scenario

PathLike = str | os.PathLike[str]


def partial_path(path: PathLike) -> Path:
    """Where the steps of a run into `path` are kept until it is complete."""
    return Path(f"{os.fspath(path)}.partial")


def input_paths(scenario: "Scenario") -> list[Path]:
    """The files that a scenario was read from."""
    inputs = scenario.inputs
    own = [inputs.folder / Path(inputs.source).name] if inputs.folder else []
    return [path for path in (*own, *inputs.files.values()) if os.path.exists(path)]


def same_file(one: PathLike, other: PathLike) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is an input."""
    target = Path(os.path.realpath(path))
    if any(same_file(path, source) for source in inputs):
        raise InputError(f"{path}: this is an input, and would be overwritten. Name another file.")
    if os.path.isdir(target):
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    if is_device(path):
        return
    if not os.path.isdir(target.parent):
        raise InputError(f"{path}: there is no folder {target.parent}. Create it first.")
    if not os.access(target.parent, os.W_OK) or (
        os.path.exists(target) and not os.access(target, os.W_OK)
    ):
        raise InputError(f"{path}: no permission to write there. Name another file.")
    if is_held_open(target):
        raise InputError(f"{path}: it is open in another program. Close it, or name another file.")


def is_device(path: PathLike) -> bool:
    """True for a pipe, a terminal or the like, which must be written to and never replaced."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


@contextmanager
def replacing(path: PathLike, temporary: Path | None = None) -> Iterator[Path]:
    """A path to write to. It takes the place of `path` only if the block ends without error."""
    check_output(path)
    if is_device(path):
        yield Path(path)
        return
    target = Path(os.path.realpath(path))
    temporary = temporary or target.with_name(f".{os.getpid()}.{target.name}")
    try:
        with write_errors(path):
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            replace_file(temporary, target)
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


@contextmanager
def write_errors(path: PathLike) -> Iterator[None]:
    """Turn a full disk and its kin into an error that names the user's file."""
    try:
        yield
    except OSError as error:
        held = on_windows() and isinstance(error, PermissionError)
        cure = " If it is open in another program, close it." if held else ""
        raise RunError(f"{path}: cannot write: {error.strerror or error}.{cure}") from error


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back until the block is over."""
    if threading.current_thread() is not threading.main_thread():  # no signal is handled there
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: held.append(number))
        for number in stop_signals()
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
