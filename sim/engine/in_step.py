"""Another's simulator, whatever its own steps, as one that takes the study's.

mosaik hands on the value that stands when a step begins, which makes or loses energy at any other
ratio of steps than one. So the simulator is stepped through each of the study's steps here.
"""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from mosaik.proxies import BaseProxy

from ...errors import RunError

Port = tuple[str, str]  # an entity's id, and an attribute


class Over(NamedTuple):
    """An output over one of the study's steps."""

    mean: Any
    last: Any


@dataclass
class Ports:
    """What the wiring finds to be linked."""

    outputs: dict[str, list[str]] = field(default_factory=dict)  # attributes by entity
    powers: set[Port] = field(default_factory=set)  # inputs whose energy must be kept


@dataclass
class _Account:
    """Of one power that the simulator is sent: the energy that it has not been given yet."""

    owed: float = 0.0
    sent: float = 0.0
    low: float = math.inf
    high: float = -math.inf


class InStep(BaseProxy):
    """Each output goes to the world as an `Over`. An event-based simulator is left as it is."""

    def __init__(self, title: str, proxy: BaseProxy, seconds: int, ports: Ports) -> None:
        self._title, self._proxy, self._seconds, self._ports = title, proxy, seconds, ports
        self._due = self._stepped = 0.0  # the seconds of its next step and of its last
        self._held: dict[Port, Any] = {}
        self._accounts: dict[tuple[str, str, str], _Account] = {}
        self._data: dict[str, dict[str, Over]] = {}

    @property
    def meta(self) -> Any:
        return self._proxy.meta

    async def init(self, sid: str, **params: Any) -> list[int]:
        return await self._proxy.init(sid, **params)

    async def stop(self) -> None:
        await self._proxy.stop()

    async def send(self, request: Any) -> Any:
        if request[0] not in ("step", "get_data") or self.meta.get("type") == "event-based":
            return await self._proxy.send(request)
        if request[0] == "get_data":
            return dict(self._data)
        now, inputs, *rest = request[1]
        inputs, end = _without_none(inputs), now + self._seconds
        if self.meta.get("type") == "hybrid" and self._triggered(inputs):
            self._due = now
        pieces: dict[Port, list[tuple[float, Any]]] = {}
        while now < end:
            if self._due <= now:
                await self._step(now, self._repaid(inputs, now), rest)
            seconds = min(self._due, end) - now
            for port, value in self._held.items():
                pieces.setdefault(port, []).append((seconds, value))
            for (eid, attr, source), account in self._accounts.items():
                power = inputs.get(eid, {}).get(attr, {}).get(source, account.sent)
                if math.isfinite(power):
                    account.owed += (power - account.sent) * seconds
                    account.low, account.high = min(account.low, power), max(account.high, power)
            now += int(seconds)
        self._data = {}
        for (eid, attr), held in pieces.items():
            self._data.setdefault(eid, {})[attr] = Over(_mean(held), held[-1][1])
        return end

    def _triggered(self, inputs: Any) -> bool:
        """As mosaik has it: a hybrid model's triggers are named, or all but its non-triggers."""
        attrs = {attr for given in inputs.values() for attr in given}
        return any(
            attrs - set(model["non-trigger"])
            if "non-trigger" in model
            else attrs & set(model.get("trigger", ()))
            for model in self.meta["models"].values()
        )

    async def _step(self, now: int, inputs: Any, rest: list[Any]) -> None:
        if self.meta.get("type") == "hybrid":
            rest = [min(one, now - now % self._seconds + self._seconds - 1) for one in rest]
        due = await self._proxy.send(("step", (now, inputs, *rest), {}))
        if due is not None and not (isinstance(due, int) and due > now):
            raise RunError(
                f'simulator "{self._title}" gave {due!r} as its next step, at second {now}. '
                "It must be a later whole number."
            )
        self._stepped, self._due = now, math.inf if due is None else due
        if wanted := self._ports.outputs:
            data = await self._proxy.send(("get_data", (wanted,), {}))
            for eid, attrs in wanted.items():
                given = data.get(eid, {})
                self._held |= {(eid, attr): given[attr] for attr in attrs if attr in given}

    def _repaid(self, inputs: Any, now: int) -> Any:
        """A power that changed within the simulator's last step is made up for in this one.

        What it is sent stays between the lowest and the highest that the signal has been.
        """
        sent = {
            eid: {attr: dict(one) for attr, one in attrs.items()} for eid, attrs in inputs.items()
        }
        for eid, attr in self._ports.powers:
            for source, power in sent.get(eid, {}).get(attr, {}).items():
                if isinstance(power, float | int) and math.isfinite(power):
                    account = self._accounts.setdefault((eid, attr, source), _Account())
                    wish = power + account.owed / max(now - self._stepped, 1)
                    account.low, account.high = min(account.low, power), max(account.high, power)
                    account.sent = sent[eid][attr][source] = min(
                        max(wish, account.low), account.high
                    )
        return sent


def _without_none(inputs: Any) -> Any:
    """A signal that has no value, as a set-point that a policy left out, is no input."""
    kept: dict[str, dict[str, Any]] = {}
    for eid, attrs in inputs.items():
        for attr, sources in attrs.items():
            if given := {source: one for source, one in sources.items() if one is not None}:
                kept.setdefault(eid, {})[attr] = given
    return kept


def _mean(held: list[tuple[float, Any]]) -> Any:
    """Of values with the seconds for which each stood; or else one that is no number."""
    seconds, values = zip(*held, strict=True)
    odd = [one for one in values if not isinstance(one, Real | list | np.ndarray)]
    if odd or len(values) == 1:
        return [*values, *odd][-1]
    try:
        return np.average(np.array(values, float), axis=0, weights=seconds).tolist()
    except (TypeError, ValueError):
        return values[-1]
