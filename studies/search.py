"""The least of a costly function of a few sizes, under bounds, found a few points at a time.

Cubic radial basis functions (SciPy's) are fitted to the cost and to each bound near the best point.
Each round tries the points that they favour within a trust region, at several distances from all
points so far, as in Regis and Shoemaker's CORS. The same scores always give the same points.

A range that reaches far beyond the usual sizes is searched only up to those, and widened where that
pays. So the answer does not depend on how generous the range is.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from ..components.weather import Floats

Point = tuple[float, ...]

_APART = (0.15, 0.15, 0.4, 0.4)  # for each point of a round: its least distance, over the radius
_FIRST_RADIUS, _LEAST_RADIUS = 0.25, 1e-3
_NEIGHBOUR_ROUNDS = 3
_CLOUD = 300  # random places at which the fits are read, at each scale
_MOST_FIRST_TRIES = 256
_NEAR = 8  # points in a fit, for each dimension and one more
_SHRINK = 0.62  # of the radius, after a round that finds nothing better
_EDGE, _WIDER = 0.9, 8  # the place beyond which a range is widened, and by how much
_LITTLE, _YEARS_TRIED = 0.15, 5  # a place, and at how many times of building it is tried
_CALM = 2  # rounds in a row whose costs lie within the tolerance; they end a descent


class Range(NamedTuple):
    low: float
    high: float
    whole: bool = False
    lumpy: bool = False  # the first bit of it brings a fixed cost
    usual: float = math.inf  # the search keeps below this, until more proves better
    built: int | None = None  # the place among the ranges of the year in which it is built
    unordered: bool = False  # its numbers are only names, as those of buses are

    @property
    def usual_high(self) -> float:
        return min(self.high, self.usual)

    @property
    def least(self) -> float:
        """Above 0, where equipment vanishes with all its costs, so that no fit spans that jump."""
        return self.low if self.low or self.whole else self._resolution

    @property
    def _resolution(self) -> float:
        return 10.0 ** math.floor(math.log10((self.high - self.low) / 5000))

    def rounded(self, values: Floats) -> Floats:
        """Counts, or values of a few digits."""
        if self.whole:
            return values.round()
        digits = -round(math.log10(self._resolution))
        inside = (values > self.least) & (values < self.high - self._resolution / 2)
        return np.where(inside, values.round(digits), values).clip(self.least, self.high)

    # Places run from 0 to 1, and are closer together at the low end: ranges are often far too wide.
    def place(self, values: Floats) -> Floats:
        return ((values - self.low) / (self.high - self.low)) ** (1 / self._warp)

    def value(self, places: Floats) -> Floats:
        values = self.low + (self.high - self.low) * places.clip(0, 1) ** self._warp
        return self.rounded(np.where(values > self.high - self._resolution / 2, self.high, values))

    @property
    def _warp(self) -> float:
        return 1.0 if self.whole or self.low < 0 or self.low > self.high / 10 else 2.0


class Score(NamedTuple):
    cost: float
    excess: tuple[float, ...] = ()  # for each bound, as a share of its size; above 0 breaks it
    penalty: float = 0.0  # the part of `cost` that is none over a region, and steep outside it

    @property
    def rank(self) -> tuple[float, float]:
        return sum(max(one, 0.0) for one in self.excess), self.cost


Evaluate = Callable[[list[Point]], Sequence[Score | None]]
"""Scores points, with None for one that cannot be run."""


class Search:
    """`scores` has all points tried. `settled` is false if the `most` points did not suffice."""

    def __init__(
        self, ranges: Sequence[Range], evaluate: Evaluate, most: int, tolerance: float
    ) -> None:
        self.given, self.most, self.tolerance = ranges, most, tolerance
        self.ranges = [one._replace(high=one.usual_high) for one in ranges]
        self.scores: dict[Point, Score | None] = {}
        self.settled = True
        self._evaluate = evaluate
        self._chance = np.random.default_rng(0)

    @property
    def best(self) -> Point | None:
        return self._best_of(self.scores)

    def run(self, start: Point | None = None) -> Point | None:
        """Search the whole of the ranges, or else outwards from `start`."""
        if start is None:
            self._spread()
        else:
            self._widen(start)
            self._surround(start)
        self._descend({}, _FIRST_RADIUS if start is None else _FIRST_RADIUS / 2)
        best = None
        while best != (best := self.best) and best is not None:
            self._try_absences(best)
            if self.best == best:
                self._try_every_name(best)
            if self.best == best:
                self._try_other_years(best)
            if self.best == best:
                self._try_jumps(best)
            if self.best == best:
                self._try_beyond(best)
            if self.best == best:
                self._bisect(best)
        return best

    def _try_every_name(self, best: Point) -> None:
        """A bus says nothing of the one with the next index."""
        for axis, one in enumerate(self.ranges):
            if one.unordered:
                names = range(int(one.low), int(one.high) + 1)
                self._try([(*best[:axis], float(x), *best[axis + 1 :]) for x in names], spare=0)
                if self.best != best:
                    return

    def _try_other_years(self, best: Point) -> None:
        """Without a thing its year tells nothing, yet a little of it may pay in another year."""
        for axis, size in enumerate(self.ranges):
            if size.built is not None and best[axis] == 0:
                little = max(float(size.value(np.array(_LITTLE))), float(size.whole))
                years = self.ranges[size.built].value(np.linspace(0, 1, _YEARS_TRIED)).tolist()
                changes = ({axis: little, size.built: year} for year in years)
                self._try(
                    [tuple(one.get(n, x) for n, x in enumerate(best)) for one in changes], spare=0
                )
                if self.best != best:
                    self._descend(self._absent(self.best or best), _FIRST_RADIUS)
                    return

    def _bisect(self, best: Point) -> None:
        """Towards the nearest cheaper point that breaks a bound. No fit follows a figure's jump."""
        inside = self.scores[best]
        assert inside
        cheaper = [p for p, one in self.scores.items() if one and one.cost < inside.cost]
        if inside.rank[0] or not cheaper:
            return
        far = cheaper[int(cdist(self._places([best]), self._places(cheaper)).argmin())]
        while (outside := self.scores.get(far)) and (inside := self.scores[best]):
            (middle,) = self._points(self._places([best, far]).mean(0, keepdims=True))
            if (
                inside.cost - outside.cost <= self.tolerance * abs(inside.cost)
                or middle in self.scores
            ):
                return
            self._try([middle], spare=0)
            best, far = (middle, far) if self.best == middle else (best, middle)

    def _widen(self, point: Point) -> bool:
        """Make room above this point, where it is near the end of a range that can grow."""
        before = list(self.ranges)
        for axis, (value, given) in enumerate(zip(point, self.given, strict=True)):
            while (
                given.high > (own := self.ranges[axis]).high and own.place(np.array(value)) > _EDGE
            ):
                high = min(own.low + _WIDER * (own.high - own.low), given.high)
                self.ranges[axis] = own._replace(high=high)
        return self.ranges != before

    def _try_beyond(self, best: Point) -> None:
        """Far more may pay where a little does not, or be the first to meet a bound."""
        axes = [n for n, one in enumerate(self.ranges) if one.high < self.given[n].high]
        if not axes:
            return
        own, ends = (np.array([one.high for one in some]) for some in (self.ranges, self.given))
        points = [
            tuple(float(far[n]) if n in group else x for n, x in enumerate(best))
            for far in (np.minimum(own * _WIDER, ends), np.minimum(own * _WIDER**2, ends), ends)
            for group in [*([n] for n in axes), axes]
        ]
        self._try(points, spare=0)
        if self._widen(self.best or best):
            self._descend({}, _FIRST_RADIUS)

    def _spread(self) -> None:
        wanted = 4 * min(len(self.ranges) + 1, 2 + len(self.ranges) // 2)
        places = qmc.Sobol(len(self.ranges), rng=0).random(_MOST_FIRST_TRIES)
        places[0], places[1] = 0.5, 1.0
        waiting = list(dict.fromkeys(self._points(places)))
        while waiting and (missing := wanted - sum(map(bool, self.scores.values()))) > 0:
            self._try(waiting[:missing])
            del waiting[:missing]
        if self.best is None and self._widen(tuple(one.high for one in self.ranges)):
            self._spread()

    def _surround(self, start: Point) -> None:
        steps = np.eye(len(start)) * _FIRST_RADIUS / 2
        self._try(self._points(self._places([start]) + np.vstack([0 * steps[:1], steps, -steps])))
        if self.best is None:
            self._spread()

    def _try_absences(self, best: Point) -> None:
        """Without each size, and without all that have dwindled, which may belong together."""
        axes = [n for n, one in enumerate(self.ranges) if one.low < one.least and best[n]]
        dwindled = [n for n in axes if self.ranges[n].place(np.array(best[n])) < 0.05]
        groups = [[n] for n in axes] + [dwindled]
        points = [tuple(0.0 if n in group else x for n, x in enumerate(best)) for group in groups]
        self._try(points, spare=0)
        found = self.best or best
        if any(found[n] != best[n] for n in axes if n not in dwindled):
            self._descend(self._absent(found), _FIRST_RADIUS / 4)

    def _try_jumps(self, best: Point) -> None:
        """One more or less of something, or none, may pay only once the other sizes follow."""
        idle = [one.built for one, value in zip(self.ranges, best, strict=True) if value == 0]
        for axis, (low, high, whole, lumpy, *_) in enumerate(self.ranges):
            values = (best[axis] - 1, best[axis] + 1) if whole else (0.0,) * lumpy
            for value in () if axis in idle else values:
                if low <= value <= high and value != best[axis]:
                    self._try([(*best[:axis], value, *best[axis + 1 :])])
                    fixed = self._absent(best) | {axis: value}
                    self._descend(fixed, _FIRST_RADIUS / 2, _NEIGHBOUR_ROUNDS)
                    if self.best != best:
                        self._descend(fixed, _FIRST_RADIUS / 4)
                        return

    def _absent(self, point: Point) -> dict[int, float]:
        return {n: value for n, value in enumerate(point) if value == 0 < self.ranges[n].least}

    def _descend(self, fixed: dict[int, float], radius: float, rounds: float = math.inf) -> None:
        def leader() -> Point | None:
            return self._best_of(
                point
                for point in self.scores
                if all(point[n] == value for n, value in fixed.items())
                and self._absent(point).keys() <= fixed.keys()
            )

        calm, centre = 0, leader()
        while centre and rounds > 0 and radius > _LEAST_RADIUS and calm < _CALM and self.settled:
            if self._widen(centre):
                calm, radius = 0, _FIRST_RADIUS
            points = self._propose(centre, fixed, radius)
            self._try(points)
            before, centre, rounds = centre, leader() or centre, rounds - 1
            moved = float(np.abs(np.diff(self._places([before, centre]), axis=0)).max())
            old, new = self.scores[before], self.scores[centre]
            assert old and new
            slight = self.tolerance * abs(old.cost)
            if new.rank[0] < 0.99 * old.rank[0] or new.cost < old.cost - slight / 4:
                radius = min(max(2 * moved, radius * 0.7), 2 * radius, 2 * _FIRST_RADIUS)
            else:
                radius *= _SHRINK
            costs = [score.cost for point in points if (score := self.scores.get(point))]
            level = bool(costs) and np.median(np.abs(np.subtract(costs, old.cost))) <= slight
            calm = calm + 1 if level and not new.rank[0] and old.cost - new.cost <= slight else 0

    def _propose(self, centre: Point, fixed: dict[int, float], radius: float) -> list[Point]:
        free = [n for n in range(len(centre)) if n not in fixed]
        if not free:
            return []
        middle, known = self._places([centre])[0], self._places(list(self.scores))
        predict = self._fit(centre, radius)
        invalid = np.array([score is None for score in self.scores.values()])

        def scattered(around: Floats, reach: float) -> Floats:
            places = around + reach * self._chance.uniform(-1, 1, (_CLOUD, len(around)))
            values = self._values(places.clip(middle - radius, middle + radius))
            values[:, list(fixed)] = list(fixed.values())
            return values

        def ranked(values: Floats, apart: float) -> Floats:
            """Best first, without those too near to a known point, or nearest to an invalid one."""
            places = self._places(values)
            distances = cdist(places, known)
            open_ = distances.min(1) > apart
            open_ &= ~np.append(invalid, np.zeros(len(known), bool))[distances.argmin(1)]
            cost, *excess = predict(places[open_]).T
            broken = np.sum(np.clip(excess, 0, None), axis=0) + np.zeros(len(cost))
            return values[open_][np.lexsort((cost, broken))]

        points = []
        for apart in _APART[: 2 * len(free)]:
            cloud = np.vstack([scattered(middle, radius * reach) for reach in (1.2, 0.6, 0.2)])
            for reach in (0.25, 0.08, 0.02):
                if len(cloud := ranked(cloud, apart * radius)[:1]):
                    cloud = np.vstack([cloud, scattered(self._places(cloud)[0], reach * radius)])
            if len(cloud := ranked(cloud, apart * radius)[:1]):
                points.append(tuple(cloud[0].tolist()))
                known = np.vstack([known, self._places(cloud)])
        return points

    def _fit(self, centre: Point, radius: float) -> Callable[[Floats], Floats]:
        """A function from places to [place, the cost and each excess]."""
        absent = self._absent(centre).keys()
        scored = {
            point: score
            for point, score in self.scores.items()
            if score
            and self._absent(point).keys() == absent
            and all(value <= one.high for value, one in zip(point, self.ranges, strict=True))
        }
        middle = self._places([centre])
        places = (self._places(list(scored)) - middle) / radius
        nearest = np.argsort((places**2).sum(1), kind="stable")[: _NEAR * (len(centre) + 1)]
        figures = np.array([(one.cost, one.penalty, *one.excess) for one in scored.values()])
        places, (cost, penalty, *excesses) = places[nearest], figures[nearest].T
        fits = [_interpolated(places, cost - penalty)]
        fits += [_floored(places, values) for values in (penalty, *excesses)]

        def predict(at: Floats) -> Floats:
            money, penalty, *excesses = (fit((at - middle) / radius) for fit in fits)
            return np.transpose([money + penalty.clip(min=0), *excesses])

        return predict

    def _try(self, points: Iterable[Point], spare: int | None = None) -> None:
        """Of the `most` points, some are spared for `_try_absences`."""
        if spare is None:
            spare = min(sum(one.low < one.least for one in self.ranges), self.most // 10)
        fresh = [point for point in dict.fromkeys(points) if point not in self.scores]
        room = max(self.most - spare - sum(map(bool, self.scores.values())), 0)
        self.settled &= len(fresh) <= room
        if fresh := fresh[:room]:
            self.scores |= zip(fresh, self._evaluate(fresh), strict=True)

    def _best_of(self, points: Iterable[Point]) -> Point | None:
        ranked = [(score.rank, point) for point in points if (score := self.scores[point])]
        return min(ranked)[1] if ranked else None

    def _places(self, points: Sequence[Point] | Floats) -> Floats:
        values = np.reshape(points, (-1, len(self.ranges))).T
        return np.transpose([one.place(x) for one, x in zip(self.ranges, values, strict=True)])

    def _values(self, places: Floats) -> Floats:
        return np.transpose([one.value(x) for one, x in zip(self.ranges, places.T, strict=True)])

    def _points(self, places: Floats) -> list[Point]:
        return [tuple(row) for row in self._values(places).tolist()]


def _interpolated(places: Floats, values: Floats) -> Callable[[Floats], Floats]:
    """With a quadratic trend if the points settle one, else a linear one, else none."""
    varied = np.ptp(places, axis=0) > 0
    count = int(varied.sum())
    if not count:
        return lambda at: np.full(len(at), values[0])
    for degree in (2, 1, 0):
        if degree and len(values) < math.comb(count + degree, degree) + degree - 1:
            continue
        try:
            kernel = "cubic" if degree else "linear"
            fit = RBFInterpolator(
                places[:, varied], values, kernel=kernel, degree=degree, smoothing=1e-9
            )
        except np.linalg.LinAlgError:
            continue
        break
    return lambda at: fit(at[:, varied]) if len(at) else np.empty(0)


def _floored(places: Floats, values: Floats) -> Callable[[Floats], Floats]:
    """For a figure such as unserved energy, which stays at a floor of 0 or less over a region.

    Points there tell only that it is not above 0, so they count only where the fit denies that.
    """
    used = values > values.min()
    if (~used).sum() < 2 or used.sum() <= places.shape[1] or values.min() > 0:
        return _interpolated(places, values)
    while True:
        fit = _interpolated(places[used], values[used])
        denied = np.where(used, 0.0, fit(places))
        if denied.max() <= 0:
            return fit
        used[denied.argmax()] = True
