"""Compiling on several cores, and saying how far it is.

Processes meet in the cache. One that lacks a kernel takes its lock and compiles it, and the others
do their next task meanwhile, or else wait.
"""

import functools
import gc
import os
import pkgutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from numba.core import event

from ...operating_system import apart_from_console

Task = Callable[[], object]

_MOST_HELPERS = 3
_MOST_WAIT_SECONDS = 120  # the lock's holder may have been suspended
_REPORTS = 5  # lines of progress
_PACKAGE = __name__.partition(".")[0]


class _Busy(BaseException):
    """Another process is compiling what a task needs."""


class _Thread(threading.local):
    team: "_Team | None" = None
    may_skip = False  # whether there are other tasks to go on with


_here = _Thread()


def compile_together(tasks: str) -> None:
    """Do the tasks listed at "module:NAME". Helpers join in as soon as one has to compile.

    The tasks that share most code should be neighbours, and the longest should be at both ends.
    """
    listed: Sequence[Task] = pkgutil.resolve_name(tasks)
    if _here.team is not None:  # a task of another list
        return _work(listed, range(len(listed)), lambda _: None)
    _here.team = team = _Team(tasks, len(listed))
    try:
        _work(listed, range(len(listed)), team.count)
    finally:
        _here.team = None
        team.dismiss()


def _work(tasks: Sequence[Task], order: Sequence[int], done: Callable[[int], object]) -> None:
    could_skip, left = _here.may_skip, list(order)
    try:
        for _here.may_skip in (True, could_skip):
            for index in left[:]:
                with suppress(_Busy):
                    tasks[index]()
                    left.remove(index)
                    done(index)
    finally:
        _here.may_skip = could_skip
    if left:
        raise _Busy


def _help(tasks: str, rank: int, ranks: int) -> None:
    """A helper's work: the list backwards, from its own place. It prints each task done."""
    listed = pkgutil.resolve_name(tasks)
    last = len(listed) - 1 - rank * len(listed) // (ranks + 1)
    order = [(last - k) % len(listed) for k in range(len(listed))]
    _here.team = _Team(tasks, 0)
    _work(listed, order, functools.partial(print, flush=True))


class _Team:
    """This process's helpers, and what they and it have done."""

    def __init__(self, tasks: str, size: int) -> None:
        self._tasks, self._size = tasks, size
        self._began: float | None = None
        self._done: set[int] = set()
        self._counting = threading.Lock()
        self._helpers: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []

    def start(self, helped: bool) -> None:
        if self._began is not None:
            return
        self._began = time.monotonic()
        ranks = min(_cores() - 1, _MOST_HELPERS, self._size - 1)
        if not helped or getattr(sys, "frozen", False) or not sys.executable:
            return
        for rank in range(ranks):
            code = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _help; "
            code += f"_help({self._tasks!r}, {rank}, {ranks})"
            with suppress(OSError):  # this process does whatever is left
                helper = subprocess.Popen(
                    [sys.executable, "-c", code, *map(str, sys.path)],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    **apart_from_console(),
                )
                listener = threading.Thread(target=self._listen, args=[helper.stdout], daemon=True)
                listener.start()
                self._helpers.append((helper, listener))

    def _listen(self, lines: Any) -> None:
        with lines:
            for line in lines:
                if line.strip().isdigit():
                    self.count(int(line))

    def count(self, index: int) -> None:
        with self._counting:
            before = _REPORTS * len(self._done) // self._size
            self._done.add(index)
            if self._began is not None and _REPORTS * len(self._done) // self._size > before:
                seconds = time.monotonic() - self._began
                _say(f"  {len(self._done)} of {self._size} parts, {seconds:.0f} s")

    def dismiss(self) -> None:
        for helper, listener in self._helpers:
            helper.kill()
            helper.wait()
            listener.join()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def take_turns(compiled: Any, cache: Any) -> None:
    """Have `compiled` wait for a process that is compiling it, and load it from there."""
    compile_now = compiled.compile

    def compile_in_turn(signature: Any) -> Any:
        if signature in compiled.overloads or cache.holds(signature, compiled.targetctx):
            return compile_now(signature)
        _announce()
        if cache.folder is None:
            warn_of_no_cache()
        if _here.team is not None:
            _here.team.start(helped=cache.folder is not None)
        with _turn(cache), _without_collecting():
            return compile_now(signature)

    compiled.compile = compile_in_turn


@contextmanager
def _turn(cache: Any) -> Iterator[None]:
    import filelock

    may_skip = _here.may_skip
    with ExitStack() as held:
        try:
            if cache.folder is not None:
                lock = filelock.FileLock(os.path.join(cache.folder, f"{cache.name}.lock"))
                held.enter_context(lock.acquire(0 if may_skip else _MOST_WAIT_SECONDS))
        except filelock.Timeout:
            if may_skip:
                raise _Busy from None
        except (OSError, NotImplementedError):  # a file system without locks
            pass
        _here.may_skip = False  # a kernel half compiled is not given up
        try:
            yield
        finally:
            _here.may_skip = may_skip


@contextmanager
def _without_collecting() -> Iterator[None]:
    """numba makes millions of objects, which the collector would look through again and again."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            gc.enable()


@functools.cache
def _announce() -> None:
    _say("Compiling what this needs. Later runs reuse it; `chronogrid compile` does all at once.")


@functools.cache
def warn_of_no_cache() -> None:
    _say(
        "Warning: no folder for compiled code can be written, so each run compiles again. "
        "Set NUMBA_CACHE_DIR to one that can."
    )


def _say(text: str) -> None:
    with suppress(OSError, ValueError):
        print(text, file=sys.stderr, flush=True)


class _Notice(event.Listener):
    """Explains a wait that `take_turns` has not. numba raises the event when its cache misses."""

    def on_start(self, event: Any) -> None:
        if str(event.data["dispatcher"].py_func.__module__).startswith(_PACKAGE):
            _announce()

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())
