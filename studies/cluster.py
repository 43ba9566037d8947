"""Packed jobs through Dask distributed, a few at a time."""

import logging
import sys
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from itertools import islice
from typing import Any

import dask
import numpy as np
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed
from distributed.system import MEMORY_LIMIT

from ..components.weather import Floats
from ..errors import ChronogridWarning, InputError, RunError
from ..scenarios.inputs import digest
from .job import Outcome, Parcel, failure, perform

_CONNECT_SECONDS = 10
_WORKER_BYTES = 600e6  # what a year's run may take; it bounds the default number of workers
_SMALL_BYTES = 8192  # a shorter series is quicker to send again than to share
_SHARED_BYTES = 64e6
_LOCAL_SETTINGS: dict[str, object] = {
    # A run that kills its worker gets one more try, alone: see `outcomes`.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.worker-ttl": None,  # a solver may keep a worker silent for long
    "distributed.scheduler.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's own clocks share the cores with the runs.
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.nanny.pre-spawn-environ.NUMBA_NUM_THREADS": 1,
}


@contextmanager
def connect(scheduler: str | None, workers: int | None, jobs: int) -> Iterator[Client]:
    """A client of the scheduler at this address, or of a new cluster on loopback."""
    with ExitStack() as stack:
        if scheduler is None:
            fitting = max(min(dask.system.CPU_COUNT, int(MEMORY_LIMIT / _WORKER_BYTES)), 1)
            stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
            stack.enter_context(_main_module_hidden())
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Port .* is already in use")
                cluster = LocalCluster(
                    n_workers=min(workers or fitting, jobs),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            client = Client(stack.enter_context(cluster), set_as_default=False)
        else:
            # Dask logs tracebacks for a lost scheduler, which `_attempts` reports in a line.
            log = logging.getLogger("distributed.client")
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
            client = _join(scheduler)
        yield stack.enter_context(client)


def _join(address: str) -> Client:
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f'scheduler "{address}" cannot be reached ({error}). '
            "Give the address that `dask scheduler` prints, as tcp://HOST:8786."
        ) from None
    if not client.nthreads():
        message = f"{address} has no workers yet, so the runs wait. Start `dask worker {address}`."
        warnings.warn(message, ChronogridWarning, stacklevel=2)
    return client


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, which may have no `__main__` guard.

    multiprocessing does not import a main module whose spec has this name.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def outcomes(
    client: Client, numbers: Sequence[int], packed: Callable[[int], Parcel]
) -> Iterator[tuple[int, Outcome]]:
    """Each job's outcome as it comes. Jobs are packed only when a worker is about to be free."""
    killed = []
    for number, outcome in _attempts(client, numbers, packed):
        if outcome is None:
            killed.append(number)
        else:
            yield number, outcome
    # A job that brings its worker down takes along those that were waiting there.
    for number in killed:
        ((_, outcome),) = _attempts(client, [number], packed)
        yield number, outcome or failure("its worker died, also on a second try. Out of memory?")


class _SharedSeries:
    """Sends each series once. As a task, not by `scatter`, so that it outlives any worker."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._sent: dict[str, tuple[Future, int]] = {}  # with its bytes; the last used comes last

    def send(self, values: Floats, where: dict[str, Any]) -> "Future | Floats":
        if values.nbytes < _SMALL_BYTES:
            return values
        name = digest(values)
        sent = self._sent.pop(name, None)
        if sent is None:
            key = f"series-{uuid.uuid4().hex}"
            sent = self._client.submit(np.asarray, values, key=key, **where), values.nbytes
            while sum(size for _, size in self._sent.values()) > _SHARED_BYTES:
                del self._sent[next(iter(self._sent))]
        self._sent[name] = sent
        return sent[0]


def _attempts(
    client: Client, numbers: Sequence[int], packed: Callable[[int], Parcel]
) -> Iterator[tuple[int, Outcome | None]]:
    waiting = iter(numbers)
    running: dict[object, tuple[int, str | None]] = {}  # each job, and the worker meant for it
    finished = as_completed(loop=client.loop)
    shared = _SharedSeries(client)

    def top_up() -> None:
        threads = client.nthreads()
        room = 2 * max(sum(threads.values()), 1) - len(running)
        for number in islice(waiting, max(room, 0)):
            # Left to itself, Dask would send every job to the one worker that has the series.
            jobs = Counter(worker for _, worker in running.values())
            loads = {worker: jobs[worker] / count for worker, count in threads.items()}
            worker = min(loads, key=loads.__getitem__, default=None)
            where: Any = {"workers": [worker], "allow_other_workers": True} if worker else {}
            job, series = packed(number)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                sent = [shared.send(values, where) for values in series]
                future = client.submit(perform, job, sent, key=f"run-{uuid.uuid4().hex}", **where)
            running[future.key] = number, worker
            finished.add(future)

    try:
        top_up()
        for future in finished:
            if future.cancelled():
                raise ConnectionError("it closed, or cancelled a run")
            error, (number, _) = future.exception(), running.pop(future.key)
            if isinstance(error, KilledWorker):
                shared = _SharedSeries(client)  # some may have gone down with it
                yield number, None
            elif error:
                cause = f"the worker could not do it ({error!r}). Is chronogrid installed there?"
                yield number, failure(cause)
            else:
                yield number, future.result()
            future.release()
            top_up()
    except OSError as error:
        raise RunError(f"the Dask scheduler was lost: {error}.") from None
