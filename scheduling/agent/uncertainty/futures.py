"""The spread of futures: a Markov chain of the net load, learnt from the last weeks' measurements.

A state is a band of quantiles of the net load at that time of day, on that kind of day. States
follow one another by a Gaussian copula, with the correlation that the measured ranks have.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ....components.packing import packed, unpack
from ....components.time_axis import TimeAxis
from ...compiled import entry
from ...problem import Floats, Records
from .programme import NODE

_DAYS = 56
_MEMORY_DAYS = 14.0  # over which a day's weight falls to 1/e
_LEVEL_DAYS = 7.0  # the same, for the level of the load
_EDGES = np.array([0, 0.05, 0.2, 0.4, 0.6, 0.75, 0.86, 0.93, 0.97, 0.99, 1])  # of the states' bands
STATES, MEDIAN = len(_EDGES) - 1, int(np.searchsorted(_EDGES, 0.5)) - 1
_MOST_SPIKE = 4.0  # times the usual highest load: more is taken for a bad reading
_NEIGHBOURS = 0.2  # the weight of the samples an hour before and after
_LAG_HOURS, _FIRST_CORRELATION = 3, 0.5  # so far apart, until it has been measured
_WORSE = 0.5  # of its rise above the usual load: how far the highest to come may pass those seen
_SHARES = (np.arange(400) + 0.5) / 400
_SCORES = np.array([NormalDist().inv_cdf(share) for share in _SHARES])
_DAY_MINUTES = 24 * 60


class Futures(NamedTuple):
    nodes: Any  # [kind of day, slot of the day, state], of NODE
    chance: Floats  # [state, state a slot later]


class Past:
    """The measured load and renewable power, by day and by slot of the wall clock."""

    def __init__(self, time: TimeAxis, slot_steps: int) -> None:
        minutes = time.wall_clock.astype("datetime64[m]").astype(np.int64)
        slot_minutes = slot_steps * time.step_minutes
        self._day, self._cell = minutes // _DAY_MINUTES, minutes % _DAY_MINUTES // slot_minutes
        self._hour_slots = max(round(60 / slot_minutes), 1)
        self._slot_hours = slot_minutes / 60
        slots = -(-_DAY_MINUTES // slot_minutes)
        self._sums = np.zeros((_DAYS, slots, 3), np.float32)  # steps, load and renewable power
        self.last_kw = 0.0  # the net load

    def record(self, step: int, load_kw: float, renewable_kw: float) -> None:
        day, self.last_kw = self._day[step], load_kw - renewable_kw
        if step and day != self._day[step - 1]:
            self._sums[day % _DAYS] = 0.0
        self._sums[day % _DAYS, self._cell[step]] += 1.0, load_kw, renewable_kw

    def nodes_at(self, futures: Futures, steps: Any) -> Any:
        """[step, state]"""
        return futures.nodes[_weekend(self._day[steps]).astype(int), self._cell[steps]]

    def futures(self, step: int, guess_kw: tuple[float, float], doubt_kw: float) -> Futures:
        """From all before `step`. Before any measurement the load and the plants are at `guess_kw`.

        The few days of a run's start are widened by `doubt_kw`, a standard deviation.
        """
        days = self._day[max(step - 1, 0)] - np.arange(_DAYS)[::-1]
        days = days[days >= self._day[0]]
        sums = self._sums[days % _DAYS].astype(float)
        if not step:
            sums[-1, self._cell[0]] = 1.0, *guess_kw
        seen = sums[..., 0] > 0
        load_kw, renewable_kw = np.moveaxis(sums[..., 1:] / np.maximum(sums[..., :1], 1), -1, 0)
        if (usual_kw := np.quantile(load_kw[seen], 0.98)) > 0:
            load_kw = np.minimum(load_kw, _MOST_SPIKE * usual_kw)
        weight = seen * np.exp((days - days[-1]) / _MEMORY_DAYS)[:, None]
        kinds = np.array([~_weekend(days), _weekend(days)])[:, :, None]
        usual_kw = np.array([_mean_day(load_kw, weight * (kind + 1e-9)) for kind in kinds])
        expected_kw = usual_kw[_weekend(days).astype(int)]
        # A day of the other kind tells the less, the more the two kinds differ.
        within = np.average((load_kw - expected_kw) ** 2, weights=weight)
        between = np.mean((usual_kw[0] - usual_kw[1]) ** 2)
        alike = np.exp(-between / within) if len(days) > 7 and within else 1.0
        load_kw = load_kw * _to_present_level(load_kw, expected_kw * seen)
        net_kw, nodes = load_kw - renewable_kw, np.zeros((2, seen.shape[1], STATES), NODE)
        mean_kw, scores = _mean_day(net_kw, weight), np.zeros_like(net_kw)
        for kind, of_kind in enumerate(kinds):
            pooled = self._with_neighbours(weight * np.maximum(of_kind, max(alike, 1e-3)))
            pooled[:, len(days) :] *= _NEIGHBOURS
            samples_kw = mean_kw[:, None] + self._with_neighbours(net_kw - mean_kw)
            means, shares = _bands(samples_kw, self._with_neighbours(renewable_kw), pooled)
            nodes["net_kw"][kind], nodes["renewable_kw"][kind] = means
            scores += of_kind * np.interp(shares[:, : len(days)].T, _SHARES, _SCORES)
        unseen = ~seen.any(axis=0)
        if unseen.any():  # as the times of day that have been seen
            for name in ("net_kw", "renewable_kw"):
                nodes[name][:, unseen] = nodes[name][:, ~unseen].mean(axis=1, keepdims=True)
        days_seen = seen.sum() / seen.shape[1]
        nodes["net_kw"][..., -1] += _unseen_kw(nodes["net_kw"] + nodes["renewable_kw"], days_seen)
        middles = np.interp((_EDGES[1:] + _EDGES[:-1]) / 2, _SHARES, _SCORES)
        nodes["net_kw"] += middles * doubt_kw / (1 + days_seen) ** 2
        nodes["renewable_kw"] = np.maximum(nodes["renewable_kw"], -nodes["net_kw"])
        return Futures(nodes, _transitions(self._correlation(scores[seen])))

    def _with_neighbours(self, values: Floats) -> Floats:
        """[slot, sample]: each day's value at that time, and those an hour before and after."""
        shifts = (0, self._hour_slots, -self._hour_slots)
        return np.concatenate([np.roll(values, shift, axis=1) for shift in shifts]).T

    def _correlation(self, scores: Floats) -> float:
        """From slot to slot; taken over a few hours, as quicker changes soon pass."""
        lag = max(round(_LAG_HOURS / self._slot_hours), 1)
        prior = 24 / self._slot_hours
        together = scores[lag:] @ scores[:-lag] + prior * _FIRST_CORRELATION
        return float(
            np.clip(together / (scores[lag:] @ scores[lag:] + prior), 0, 0.99) ** (1 / lag)
        )

    def state(self) -> str:
        return packed(self._sums)

    def restore(self, state: str) -> None:
        unpack(state, self._sums)


def _unseen_kw(loads_kw: Floats, days_seen: float) -> Floats:
    """[kind, slot]: by how much the highest load may pass those seen, from [kind, slot, state].

    A rise that some times of day have had may come at any.
    """
    usual_kw = loads_kw[..., MEDIAN]
    seen_kw = loads_kw[..., -1] - usual_kw
    rise_kw = np.maximum(seen_kw, np.abs(usual_kw) / (1 + days_seen))
    return np.maximum(_WORSE * rise_kw, np.quantile(rise_kw, 0.9, axis=1, keepdims=True) - seen_kw)


def _weekend(day: Any) -> Any:
    return (day + 3) % 7 > 4  # 1970 began on a Thursday


def _mean_day(values: Floats, weight: Floats) -> Floats:
    """[slot]; the mean of all where a slot has not been seen."""
    totals = weight.sum(axis=0)
    overall = np.full(len(totals), np.average(values, weights=weight))
    return np.divide((values * weight).sum(axis=0), totals, out=overall, where=totals > 0)


def _to_present_level(load_kw: Floats, expected_kw: Floats) -> Floats:
    """[day, 1]: what brings a day's load to the level of the last days."""
    days = np.arange(len(load_kw))
    near = np.exp(-np.abs(days[:, None] - days) / _LEVEL_DAYS)
    measured, usual = near @ load_kw.sum(axis=1), near @ expected_kw.sum(axis=1)
    if min(measured.min(), usual.min()) <= 0:
        return np.ones((len(days), 1))
    # As far as a day's departure from the usual tells of the next day's.
    departure = load_kw.sum(axis=1) - expected_kw.sum(axis=1)
    lasting = max(departure[1:] @ departure[:-1], 0.0) / (departure @ departure or 1.0)
    return (measured[-1] / usual[-1] * usual / measured)[:, None] ** lasting


def _bands(net_kw: Floats, renewable_kw: Floats, weight: Floats) -> tuple[list[Floats], Floats]:
    """[slot, state]: the means of both in each band of the net load. And each sample's quantile."""
    # Rounded, so that the order of equal samples does not depend on the site's size.
    order = np.argsort((net_kw / (np.abs(net_kw).max() or 1.0)).round(4), axis=1, kind="stable")
    means, quantiles = np.zeros((2, len(order), STATES)), np.empty(order.shape)
    _fill_bands(
        np.array([net_kw, renewable_kw, weight], order="C"), order, _EDGES, means, quantiles
    )
    return list(means), quantiles


@entry
def _fill_bands(
    samples: Floats, order: Records, edges: Floats, means: Floats, quantiles: Floats
) -> None:
    """`samples` is [net load or renewable power or weight, slot, sample]."""
    for slot in range(len(order)):
        total = below = 0.0
        for k in range(order.shape[1]):
            total += samples[2, slot, order[slot, k]]
        for k in range(order.shape[1]):
            sample = order[slot, k]
            above = below + samples[2, slot, sample] / max(total, 1e-300)
            for j in range(len(edges) - 1):
                within = min(above, edges[j + 1]) - max(below, edges[j])
                if within > 0:
                    for kind in range(2):
                        part_kw = samples[kind, slot, sample] * within
                        means[kind, slot, j] += part_kw / (edges[j + 1] - edges[j])
            quantiles[slot, sample], below = (below + above) / 2, above


def _transitions(correlation: float) -> Floats:
    cuts = np.interp(_EDGES[1:-1], _SHARES, _SCORES)
    scores = (cuts - correlation * _SCORES[:, None]) / np.sqrt(1 - correlation**2)
    below = np.interp(scores, _SCORES, _SHARES, left=0.0, right=1.0)
    chance = np.diff(below, axis=1, prepend=0.0, append=1.0)
    firsts = np.rint(_EDGES * len(_SHARES)).astype(int)
    return np.add.reduceat(chance, firsts[:-1]) / np.diff(firsts)[:, None]
