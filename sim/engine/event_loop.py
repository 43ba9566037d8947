"""An event loop for a world, which Ctrl-C and SIGTERM stop between two simulators' steps."""

import asyncio
import signal
import sys
import threading
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_PATIENCE_SECONDS = 3.0


def run_to_end(work: Coroutine[Any, Any, None]) -> None:
    """Run `work`, also where a loop is running already.

    Either signal raises `KeyboardInterrupt`, with the signal's number as its argument.
    """
    runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
    loop = runner.get_loop()
    task = loop.create_task(work)
    received: list[int] = []
    # A step that goes on and on (compiling, a user's endless loop) is broken off.
    insist = threading.Timer(_PATIENCE_SECONDS, lambda: _signal_main_thread(received[0]))

    def interrupt(number: int = signal.SIGINT, *_: object) -> None:
        if received:
            raise KeyboardInterrupt(received[0])
        received.append(number)
        insist.start()
        with suppress(RuntimeError):  # the loop has just closed
            loop.call_soon_threadsafe(task.cancel)

    def run() -> None:
        with runner:
            loop.run_until_complete(task)

    try:
        with _on_signals(interrupt), ExitStack() as at_the_end:
            at_the_end.callback(insist.cancel)
            if _loop_is_running():
                _in_thread(run, interrupt)
            else:
                run()
    except (Exception, asyncio.CancelledError):
        if not received:
            raise
    if received:
        raise KeyboardInterrupt(received[0])


def _signal_main_thread(number: int) -> None:
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:  # only a signal to the thread itself ends its sleep
        signal.pthread_kill(threading.main_thread().ident or 0, number)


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


@contextmanager
def _on_signals(handler: Callable[..., None]) -> Iterator[None]:
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                before[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
