"""Starting simulators, here or in another process, so that one that fails is named.

mosaik's own starters log a remote error and let the run end as if all were well, and they wait for
ever on a process that died between two requests.
"""

import asyncio
import subprocess
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from mosaik.exceptions import ConnectionClosedError
from mosaik.proxies import BaseProxy, LocalProxy, RemoteProxy
from mosaik.starters import Starter
from mosaik_api_v3.connection import Channel, RemoteException

from ...errors import ChronogridError, InputError, RunError
from ...operating_system import apart_from_console, join_command
from .in_step import InStep, Ports

_START_SECONDS = 120.0  # a new Python has much to import
_STOP_SECONDS = 5.0
_POLL_SECONDS = 0.02


class Pace:
    """When a simulator last stepped, and its longest step before that, in seconds."""

    def __init__(self) -> None:
        self.last = self.longest = 0

    def note(self, second: int) -> None:
        self.last, self.longest = second, max(self.longest, second - self.last)


class _Direct(Starter):
    """A starter that is only ever handed to the world, never read from a `sim_config`."""

    api_version = None

    def __init__(self, title: str) -> None:
        self.title = title
        self.pace = Pace()
        self.ports = Ports()
        self.step_seconds: int | None = None  # the study's, for a simulator with steps of its own

    def in_step(self, proxy: BaseProxy) -> BaseProxy:
        seconds = self.step_seconds
        return proxy if seconds is None else InStep(self.title, proxy, seconds, self.ports)

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        return None


class InProcess(_Direct):
    """`code` is a simulator's class or an instance. If `watched`, its errors get its name."""

    def __init__(self, title: str, code: Any, watched: bool) -> None:
        super().__init__(title)
        self._code, self._watched = code, watched

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> BaseProxy:
        try:
            simulator = self._code() if isinstance(self._code, type) else self._code
        except Exception as error:
            raise _failure(self.title, "while starting", error) from error
        proxy = LocalProxy(simulator, mosaik_remote)
        return self.in_step(_Watched(self, proxy)) if self._watched else proxy


class ByConnection(_Direct):
    def __init__(self, title: str, address: str) -> None:
        super().__init__(title)
        self._address = address

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> BaseProxy:
        host, _, port = self._address.partition(":")
        try:
            opening = asyncio.open_connection(host, int(port))
            streams = await asyncio.wait_for(opening, _START_SECONDS)
        except (OSError, OverflowError) as error:
            raise RunError(
                f'simulator "{self.title}" does not answer at {self._address} ({error}). '
                "Start it first."
            ) from None
        return _remote(self, streams, mosaik_remote, None)


class ByCommand(_Direct):
    """`words` are the command's, in which `%(addr)s` and `%(python)s` are filled in."""

    def __init__(self, title: str, words: list[str], folder: Path | None) -> None:
        super().__init__(title)
        self._words, self._folder = words, folder

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> BaseProxy:
        arrived: asyncio.Queue[Any] = asyncio.Queue()
        server = await asyncio.start_server(lambda *ends: arrived.put_nowait(ends), "127.0.0.1", 0)
        process = None
        try:
            process = self._spawn("{}:{}".format(*server.sockets[0].getsockname()))
            for _ in range(int(_START_SECONDS / _POLL_SECONDS)):
                if not arrived.empty():
                    return _remote(self, arrived.get_nowait(), mosaik_remote, process)
                if process.poll() is not None:
                    break
                await asyncio.sleep(_POLL_SECONDS)
            what = _ending(process) or f"took over {_START_SECONDS:g} s"
            raise RunError(
                f'simulator "{self.title}" {what} before it connected. '
                f"Check its command: {join_command(self._words)}"
            )
        except BaseException:
            if process is not None:
                await _end(process, 0.0)
            raise
        finally:
            server.close()

    def _spawn(self, address: str) -> "subprocess.Popen[bytes]":
        words = [
            word.replace("%(addr)s", address).replace("%(python)s", sys.executable)
            for word in self._words
        ]
        try:
            # Its prints stay out of our standard output, and Ctrl-C reaches only us.
            return subprocess.Popen(
                words, cwd=self._folder, stdin=subprocess.DEVNULL, stdout=2, **apart_from_console()
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f'simulator "{self.title}": cannot run {words[0]} ({error}). Check its command.'
            ) from None


class _Line:
    """The reading end of a connection, which remembers that the other side has gone."""

    def __init__(self, reader: asyncio.StreamReader) -> None:
        self._reader = reader
        self.closed = False

    async def readexactly(self, count: int) -> bytes:
        try:
            return await self._reader.readexactly(count)
        except (OSError, EOFError):
            self.closed = True
            raise asyncio.IncompleteReadError(b"", count) from None


def _remote(starter: _Direct, streams: Any, mosaik_remote: Any, process: Any) -> BaseProxy:
    line: Any = _Line(streams[0])
    proxy = RemoteProxy(Channel(line, streams[1], name=starter.title), mosaik_remote)
    return starter.in_step(_Watched(starter, proxy, line, process))


class _Watched(BaseProxy):
    """Passes each request on, and turns whatever goes wrong into an error with the name."""

    def __init__(
        self,
        starter: _Direct,
        proxy: BaseProxy,
        line: _Line | None = None,
        process: "subprocess.Popen[bytes] | None" = None,
    ) -> None:
        self._title, self._pace = starter.title, starter.pace
        self._proxy, self._line, self._process = proxy, line, process
        self._when = "while starting"

    @property
    def meta(self) -> Any:
        return self._proxy.meta

    async def init(self, sid: str, **params: Any) -> list[int]:
        try:
            return await self._guard(self._proxy.init(sid, **params))
        except BaseException:
            if self._line is not None:  # the world does not know it yet, and would not stop it
                await self.stop()
            raise

    async def send(self, request: Any) -> Any:
        if request[0] == "step":
            self._pace.note(request[1][0])
            self._when = f"at second {request[1][0]} of the run"
        if self._line is not None and self._line.closed:
            raise await self._death()
        return await self._guard(self._proxy.send(request))

    async def stop(self) -> None:
        if self._line is None:
            await self._guard(self._proxy.stop())
            return
        try:
            with suppress(Exception):
                await asyncio.wait_for(self._proxy.stop(), _STOP_SECONDS)
        finally:
            if self._process is not None:
                await _end(self._process, _STOP_SECONDS)

    async def _guard(self, call: Any) -> Any:
        try:
            return await call
        except ChronogridError:
            raise
        except RemoteException as error:
            if error.remote_type in ("InputError", "RunError"):
                kind = InputError if error.remote_type == "InputError" else RunError
                raise kind(error.remote_msg) from None
            trace = "".join(error.further_args) or f"{error.remote_type}: {error.remote_msg}"
            raise RunError(f'simulator "{self._title}" failed {self._when}:\n{trace}') from None
        except (Exception, SystemExit) as error:
            if self._line is not None and isinstance(error, ConnectionClosedError | OSError):
                raise await self._death() from None
            raise _failure(self._title, self._when, error) from error

    async def _death(self) -> RunError:
        if self._process is not None:
            await _wait(self._process, 1.0)
        how = _ending(self._process) or "closed its connection"
        return RunError(f'simulator "{self._title}" died {self._when}: it {how}.')


def _failure(title: str, when: str, error: BaseException) -> RunError:
    """The error with the simulator's own part of the traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [
        frame
        for frame in frames
        if frame.filename != __file__ and Path(frame.filename).parent.name != "mosaik"
    ]
    trace = "".join(traceback.format_list(theirs) + traceback.format_exception_only(error))
    return RunError(f'simulator "{title}" failed {when}:\n{trace.rstrip()}')


def _ending(process: "subprocess.Popen[bytes] | None") -> str | None:
    status = None if process is None else process.poll()
    if status is None:
        return None
    return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"


async def _wait(process: "subprocess.Popen[bytes]", seconds: float) -> None:
    for _ in range(int(seconds / _POLL_SECONDS)):
        if process.poll() is not None:
            return
        await asyncio.sleep(_POLL_SECONDS)


async def _end(process: "subprocess.Popen[bytes]", grace_seconds: float) -> None:
    try:
        await _wait(process, grace_seconds)
    finally:
        process.kill()
        process.wait()
