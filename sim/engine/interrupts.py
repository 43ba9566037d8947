"""Ctrl-C and SIGTERM, put off until a run is between two steps."""

import signal
import threading
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...operating_system import stop_signals

_PATIENCE_SECONDS = 3.0


@contextmanager
def stopping_by(stop: Callable[[], object]) -> Iterator[Callable[[], None]]:
    """Either signal calls `stop`, which should bring the block to an end.

    `KeyboardInterrupt` is then raised, with the signal's number as its argument. The function that
    is yielded acts as Ctrl-C.
    """
    received: list[int] = []
    # A step that goes on and on (compiling, a user's endless loop) is broken off.
    insist = threading.Timer(_PATIENCE_SECONDS, lambda: _signal_main_thread(received[0]))

    def interrupt(number: int = signal.SIGINT, *_: object) -> None:
        if received:
            raise KeyboardInterrupt(received[0])
        received.append(number)
        insist.start()
        stop()

    try:
        with _on_signals(interrupt):
            try:
                yield interrupt
            finally:
                insist.cancel()
    except (Exception, CancelledError):
        if not received:
            raise
    if received:
        raise KeyboardInterrupt(received[0])


def _signal_main_thread(number: int) -> None:
    if hasattr(signal, "pthread_kill"):  # only a signal to the thread itself ends its sleep
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:  # on Windows, only Ctrl-C does
        signal.raise_signal(signal.SIGINT)


@contextmanager
def _on_signals(handler: Callable[..., None]) -> Iterator[None]:
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in stop_signals():
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                before[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
