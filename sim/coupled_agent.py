"""The agent among other simulators: a policy reads their signals, and sends them set-points."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from ..errors import RunError
from ..scheduling.agent.observation import Observation
from ..scheduling.agent.policy import Choice, Policy, resolve, start_policy
from .agent import AgentSim
from .base import Signals, Wire


class CoupledAgentSim(AgentSim):
    """`offered` has the others' outputs by name. What is `asked` of it may have further names."""

    def prepare(  # type: ignore[override]
        self,
        offered: dict[str, Wire],
        asked: dict[str, list[str]],
        method: str | Policy | Choice | None = None,
        allow_code: bool = False,
    ) -> Signals:
        choice = resolve(self.scenario, method, allow_code)
        self._offered, self._linked = {}, None
        if choice.policy is not None:
            self._offered, self._linked = offered, _LinkedPolicy(choice)
            choice = Choice(choice.name, {}, self._linked)
        signals = super().prepare(choice)
        self._further = dict.fromkeys(asked.keys() - signals.keys() if self._linked else ())
        for signal in self._further:
            names = (signal, signal.removesuffix(".setpoint_kw"), *asked[signal])
            self._linked.signal_of |= dict.fromkeys(names, signal)  # type: ignore[union-attr]
        return signals | self._further

    def own_wires(self) -> dict[str, Wire]:
        return super().own_wires() | {f"signal:{name}": one for name, one in self._offered.items()}

    def advance(self, step: int, inputs: Signals) -> Signals:
        if (linked := self._linked) is None:
            return super().advance(step, inputs)
        linked.seen = _Seen(self._offered, inputs)
        signals = super().advance(step, inputs)
        for name, value in linked.sent.items():
            if not isinstance(value, Real) or math.isnan(value):
                raise RunError(f"step {step}: the policy set {name!r} to {value!r}. Give a number.")
        return signals | self._further | {name: float(one) for name, one in linked.sent.items()}


class _Seen(dict[str, Any]):
    """The signals of the step before. One that has no value yet reads as NaN."""

    def __init__(self, offered: Mapping[str, Wire], inputs: Signals) -> None:
        given = {name: inputs.get(f"signal:{name}") for name in offered}
        super().__init__({name: value for name, value in given.items() if value is not None})
        self._names = list(offered)

    def __missing__(self, name: str) -> float:
        if name not in self._names:
            raise KeyError(f"{name} is none of the signals: {', '.join(self._names)}")
        return math.nan


class _LinkedPolicy:
    """The user's policy, which is shown the signals, and whose further set-points are kept back."""

    def __init__(self, choice: Choice) -> None:
        self._policy, self._keywords = start_policy(choice)
        self.signal_of: dict[str, str] = {}
        self.seen: dict[str, Any] = {}
        self.sent: dict[str, Any] = {}
        for name in ("state", "restore"):
            setattr(self, name, getattr(self._policy, name, None))

    def __call__(self, observation: Observation) -> Any:
        answer = self._policy(replace(observation, signals=self.seen), **self._keywords)
        if not isinstance(answer, Mapping):
            return answer
        further = self.signal_of
        self.sent = {further[name]: one for name, one in answer.items() if name in further}
        return {name: one for name, one in answer.items() if name not in further}
