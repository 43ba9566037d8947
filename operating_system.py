"""What differs between Windows and the rest: commands, signals, and files that are open."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

_NEW_PROCESS_GROUP = 0x200  # subprocess names it on Windows only
_RETRY_SECONDS = (0.01, 0.05, 0.2, 0.5, 1.0)


def on_windows() -> bool:
    return sys.platform == "win32"


def stop_signals() -> list[int]:
    """Ctrl-C, a request to terminate, and on Windows Ctrl-Break."""
    names = ("SIGINT", "SIGTERM", "SIGBREAK")
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


def split_command(command: str) -> list[str]:
    """A command's words. A backslash within a path is kept, and on Windows it never escapes.

    Raises `ValueError` if a quotation is left open.
    """
    if not on_windows():
        kept = re.sub(r"\\(\\)|\\(?=[\w.])", lambda found: found[0] if found[1] else "\0", command)
        return [word.replace("\0", "\\") for word in shlex.split(kept)]
    words = shlex.shlex(command, posix=True)
    words.whitespace_split, words.commenters, words.escape, words.quotes = True, "", "", '"'
    return list(words)


def join_command(words: Sequence[str]) -> str:
    """The words as the user's shell would take them."""
    return subprocess.list2cmdline(words) if on_windows() else shlex.join(words)


def apart_from_console() -> dict[str, Any]:
    """The arguments of `Popen` that keep Ctrl-C from reaching the child."""
    return {"creationflags": _NEW_PROCESS_GROUP} if on_windows() else {"start_new_session": True}


def replace_file(source: str | os.PathLike[str], target: str | os.PathLike[str]) -> None:
    """`os.replace`. Windows refuses it while a file is open, as in a virus scan, so wait."""
    for seconds in _RETRY_SECONDS if on_windows() else ():
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(seconds)
    os.replace(source, target)


def is_held_open(path: str | os.PathLike[str]) -> bool:
    """Whether another program keeps a file from being written, as Excel does on Windows."""
    if not (on_windows() and os.path.isfile(path)):
        return False
    try:
        with open(path, "r+b"):
            return False
    except PermissionError:
        return True


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Hold `path` as a lock, and remove it afterwards. Raises `TimeoutError` if another has it."""
    import filelock

    lock = filelock.FileLock(path, blocking=False)
    lock.acquire()
    try:
        yield
    finally:
        # Windows removes no open file. Elsewhere, once released, it may be the next holder's.
        if on_windows():
            lock.release()
        with suppress(OSError):
            os.unlink(path)
        lock.release()
