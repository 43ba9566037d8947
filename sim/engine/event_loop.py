"""An event loop for a world, which Ctrl-C and SIGTERM stop between two simulators' steps."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from .interrupts import stopping_by

try:
    from uvloop import new_event_loop
except ImportError:  # it does not exist on Windows
    from asyncio import new_event_loop  # type: ignore[assignment]


def run_to_end(work: Coroutine[Any, Any, None]) -> None:
    """Run `work`, also where a loop is running already."""
    runner = asyncio.Runner(loop_factory=new_event_loop)
    loop = runner.get_loop()
    task = loop.create_task(work)

    def cancel() -> None:
        with suppress(RuntimeError):  # the loop has just closed
            loop.call_soon_threadsafe(task.cancel)

    def run() -> None:
        with runner:
            loop.run_until_complete(task)

    with stopping_by(cancel) as interrupt:
        if _loop_is_running():
            _in_thread(run, interrupt)
        else:
            run()


def _loop_is_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _in_thread(run: Callable[[], None], interrupt: Callable[[], None]) -> None:
    with ThreadPoolExecutor(1, "chronogrid") as pool:
        outcome = pool.submit(run)
        while not outcome.done():
            try:
                wait([outcome], timeout=0.2)
            except KeyboardInterrupt:  # raised in this thread by something other than a signal
                interrupt()
        outcome.result()
