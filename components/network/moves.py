"""The least change to a step that keeps a network's limits, as a linear program.

Its prices are no money. They set the order of resort: reactive power, the grid, batteries, units,
curtailment, switching a unit, and shedding. Within one of these, it takes what helps most per kW.
"""

from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np

from .layout import ENDS, Floats, Flow
from .limits import PU_PER_PERCENT
from .step import Coupling, Order, Settled

_REACTIVE, _GRID, _BATTERY, _UNIT, _CURTAIL, _SWITCH, _SHED = 0.002, 0.1, 1, 2, 4, 30, 1000
_BREACH = 1e6  # per pu of voltage, with power in units of the load
MARGIN_PU = 5e-5  # kept from each limit, for what the linear model misses
_FREE_TRIES = 2
_WATCHED_PU = 0.02  # a limit gets a row from this close on
# A rating bounds a current's length. Tangents at these angles from its present direction do too.
_TURNS = np.exp(
    1j * np.radians([0, 2, -2, 5, -5, 10, -10, 18, -18, 30, -30, 50, -50, 90, -90, 180])
)


class Cut(NamedTuple):
    """A limit that bound: weights · the connections' power + load_weight · load ≤ most_kw.

    The load is less the net's own power.
    """

    name: str
    weights: list[float]
    load_weight: float
    most_kw: float


class Moves(NamedTuple):
    power_kw: Floats  # [connection]
    extra_kvar: Floats
    shed_kw: Floats  # [bus]
    cuts: list[Cut]


class Mover:
    """Plans moves away from the step `asked`, from the flow of the latest attempt at it."""

    def __init__(
        self, coupling: Coupling, asked: Settled, asked_kvar: Floats, highs: highspy.Highs
    ) -> None:
        self.coupling, self.asked, self.highs = coupling, asked, highs
        self.asked_kw, self.asked_kvar = asked.power_kw, asked_kvar
        self.scale_kw = max(asked.room.load_kw, np.abs(self.asked_kw).max(initial=0), 1e-9)
        self.loaded = np.flatnonzero(asked.served_kw > 0)
        self._watched: list[set[int]] = [set(), set(), set()]
        self._names: list[str] = []
        self._sheds = False
        # The variables, in blocks: more power, less power, more and less reactive power, shedding,
        # and one each for serving load that lacked supply, more import and less import.
        count = len(self.asked_kw)
        edges = np.cumsum([0, count, count, count, count, len(self.loaded)]).tolist()
        self.up, self.down, self.give, self.take, self.shed = map(slice, edges, edges[1:])
        self.relief, self.buy, self.sell = range(edges[-1], edges[-1] + 3)
        assert asked.circuit is not None
        shares = coupling.given.load_kva_per_kw * asked.circuit.live
        load_kva = shares / (shares.real.sum() or 1.0)
        shedding = np.zeros((len(shares), len(self.loaded)), complex)
        shed_kva = coupling.given.shed_kva_per_kw[self.loaded]
        shedding[self.loaded, np.arange(len(self.loaded))] = shed_kva
        feeding, reactive = coupling.feeding, 1j * coupling.placing
        blocks = [feeding, -feeding, reactive, -reactive, shedding, -load_kva[:, None]]
        self.moves_kva = np.hstack([*blocks, np.zeros((len(shares), 2))])

    def plan(
        self, order: Order, now: Settled, base: Flow, *, switching: bool = False, tries: int = 0
    ) -> Moves | None:
        """`base` is the flow of `now`, or one near it. With `switching`, units may run in part.

        After some `tries` shed load stays shed and the margin grows, or attempts could see-saw.
        """
        present = self._present(order, now)
        low, high, cost = self._ranges(now, switching)
        if tries >= _FREE_TRIES:
            low[self.shed] = np.minimum(present[self.shed], high[self.shed])
        limits, excess = self._limits(now, base)
        most = limits @ present - excess - MARGIN_PU * 2 ** max(tries - _FREE_TRIES, 0)
        sums = self._sums(now, present)
        scale_kw, count = self.scale_kw, len(limits)
        answer = None
        if not (self._sheds or low[self.shed].any()):
            # Most steps need no shedding, and a large network's program is far smaller without.
            unshed = high.copy()
            unshed[self.shed] = 0
            answer = self._solve(cost, (low, unshed), limits, most, sums)
        if answer is None or max(answer.col_value[len(cost) :], default=0) > 1e-9:
            self._sheds = True
            answer = self._solve(cost, (low, high), limits, most, sums)
        if answer is None:
            return None
        moved = np.clip(np.array(answer.col_value[: len(cost)]) * scale_kw, low, high)
        moved[moved < 1e-9 * scale_kw] = 0
        shed_kw = np.zeros(len(now.served_kw))
        shed_kw[self.loaded] = moved[self.shed]
        # A limit teaches something if it held, and took more than reactive power.
        worth = np.abs(answer.row_dual[:count] * limits[:, self.up].T).max(axis=0, initial=0)
        held = np.array(answer.col_value[len(cost) :]) < MARGIN_PU
        rows = np.flatnonzero(held & (worth * scale_kw > _GRID))
        return Moves(
            self.asked_kw + moved[self.up] - moved[self.down],
            self.asked_kvar + moved[self.give] - moved[self.take],
            shed_kw,
            [self._cut(self._names[row], limits[row], most[row], moved) for row in rows],
        )

    def _cut(self, name: str, row: Floats, most: float, moved: Floats) -> Cut:
        reactive = slice(self.give.start, self.take.stop)
        most += float(row[self.up] @ self.asked_kw - row[reactive] @ moved[reactive])
        most += row[self.relief] * (self.asked.served_kw.sum() - self.asked.own_kw)
        size = np.abs(row[self.up]).max()
        weights = (row[self.up] / size).tolist()
        return Cut(name, weights, float(row[self.relief] / size), float(most / size))

    def _present(self, order: Order, now: Settled) -> Floats:
        """The variables' values in the latest attempt."""
        values = np.zeros(self.moves_kva.shape[1])
        change_kw = now.power_kw - self.asked_kw
        values[self.up], values[self.down] = change_kw, -change_kw
        change_kvar = (0.0 if order.extra_kvar is None else order.extra_kvar) - self.asked_kvar
        values[self.give], values[self.take] = change_kvar, -change_kvar
        if order.shed_kw is not None:
            values[self.shed] = order.shed_kw[self.loaded]
        bought_kw = now.dispatch.grid_kw - self.asked.dispatch.grid_kw
        values[self.buy], values[self.sell] = bought_kw, -bought_kw
        values = values.clip(min=0)
        values[self.relief] = _lacking_kw(self.asked) - _lacking_kw(now)
        return values

    def _ranges(self, now: Settled, switching: bool) -> tuple[Floats, Floats, Floats]:
        coupling, asked, room = self.coupling, self.asked, self.asked.room
        plants, units, batteries = coupling.plants, coupling.units, coupling.batteries
        on = np.array(now.dispatch.unit_on, bool)
        may_start = switching & np.array(room.unit_may_run, bool) & ~on
        may_stop = switching & np.array(room.unit_may_rest, bool) & on
        low_kw = np.array(room.plant_min_kw + room.unit_min_kw + room.battery_min_kw, float)
        high_kw = np.array(room.plant_max_kw + room.unit_max_kw + room.battery_max_kw, float)
        low_kw[units] *= on & ~may_stop
        high_kw[units] *= on | may_start
        low_kw[plants] = np.minimum(low_kw[plants], self.asked_kw[plants])

        low, high, cost = np.zeros((3, self.moves_kva.shape[1]))
        low[self.up], high[self.up] = low_kw - self.asked_kw, high_kw - self.asked_kw
        low[self.down], high[self.down] = -high[self.up], -low[self.up]
        up, down = cost[self.up], cost[self.down]
        up[batteries] = down[batteries] = _BATTERY
        up[plants], down[plants] = _GRID, _CURTAIL * (1.1 - _ranks(coupling.bus.plants_by_price))
        up[units] = np.where(may_start, _SWITCH, _UNIT) * (1 + _ranks(coupling.bus.units_by_price))
        down[units] = _GRID * (1.1 - _ranks(coupling.bus.units_by_price))

        least_kvar, most_kvar = coupling.reactive_range_kvar(
            replace(now, room=room), on | may_start
        )
        low[self.give], high[self.give] = least_kvar - self.asked_kvar, most_kvar - self.asked_kvar
        low[self.take], high[self.take] = -high[self.give], -low[self.give]
        cost[self.give] = cost[self.take] = _REACTIVE
        spread = (room.load_kw - room.unserved_min_kw) / (asked.served_kw.sum() or 1.0)
        high[self.shed], cost[self.shed] = asked.served_kw[self.loaded] * spread, _SHED
        high[self.relief], cost[self.relief] = _lacking_kw(asked), -_GRID
        high[self.buy] = room.grid_max_kw - asked.dispatch.grid_kw
        high[self.sell] = asked.dispatch.grid_kw - room.grid_min_kw
        cost[self.buy] = cost[self.sell] = _GRID
        return low.clip(min=0), high.clip(min=0), cost

    def _limits(self, now: Settled, base: Flow) -> tuple[Floats, Floats]:
        """A row for each limit in sight: how each variable bears on it, and its excess now."""
        network = self.coupling.network
        assert now.circuit is not None and now.circuit.matrices is not None
        apart_kva = now.flow.feed.total_kva - base.feed.total_kva
        rise, current, change = now.circuit.matrices.linearise(
            base, np.column_stack([self.moves_kva, apart_kva])
        )
        voltage_pu, current = base.voltage_pu + rise[:, -1], current + change[:, -1]
        rating = network.max_loading_percent
        over, under = voltage_pu - network.max_voltage_pu, network.min_voltage_pu - voltage_pu
        overload = (np.abs(current) - rating) * PU_PER_PERCENT
        for watched, excess in zip(self._watched, (over, under), strict=False):
            watched.update(np.flatnonzero(excess > -_WATCHED_PU).tolist())
        worst_ends = overload.reshape(-1, ENDS).argmax(axis=1) + np.arange(0, len(overload), ENDS)
        self._watched[2].update(worst_ends[overload[worst_ends] > -_WATCHED_PU].tolist())
        high, low, ends = (sorted(watched) for watched in self._watched)

        turns = (np.exp(-1j * np.angle(current[ends]))[:, None] * _TURNS)[..., None]
        along = (turns * change[ends, None, :-1]).real.reshape(-1, change.shape[1] - 1)
        beyond = (turns[..., 0] * current[ends, None]).real.ravel() - rating
        self._names = [f"high voltage at {network.bus_names[bus]}" for bus in high]
        self._names += [f"low voltage at {network.bus_names[bus]}" for bus in low]
        for end in ends:
            way = "in" if (current[end].conj() * change[end, self.relief]).real > 0 else "out"
            self._names += [f"loading of {network.branches[end // ENDS].name}, {way}ward"] * len(
                _TURNS
            )
        rows = np.vstack([rise[high, :-1], -rise[low, :-1], along * PU_PER_PERCENT])
        # Beside generators, less load can lower a voltage by way of more loss. That is no cure.
        rows[: len(high), self.shed] = rows[: len(high), self.shed].clip(min=0)
        return rows, np.concatenate([over[high], under[low], beyond * PU_PER_PERCENT])

    def _sums(self, now: Settled, present: Floats) -> tuple[Floats, Floats, Floats]:
        """The balance, the wind's share and the inverters' ratings, and the range of each."""
        coupling, asked = self.coupling, self.asked
        wind = np.zeros(len(self.asked_kw), bool)
        wind[coupling.plants] = coupling.bus.is_wind
        groups = [(np.ones_like(wind), 0.0, 0.0), (wind, -np.inf, asked.room.wind_max_kw)]
        for index, inverter in enumerate(coupling.bus.inverters):
            ratings_kw = inverter.dc_kw(-inverter.max_kw), inverter.dc_kw(inverter.max_kw)
            groups.append((coupling.behind == index, *ratings_kw))
        members, low, high = (np.array(part, float) for part in zip(*groups, strict=True))
        rows = np.zeros((len(groups), len(present)))
        rows[:, self.up], rows[:, self.down] = members, -members
        low, high = (
            (low - members @ self.asked_kw).clip(max=0),
            (high - members @ self.asked_kw).clip(min=0),
        )
        rows[0, self.shed] = rows[0, self.buy] = 1
        rows[0, self.relief] = rows[0, self.sell] = -1
        # The balance holds as in the latest attempt, with its losses, less any dumping.
        high[0] = rows[0] @ present
        low[0] = high[0] - now.dispatch.dumped_kw
        return rows, low, high

    def _solve(
        self,
        cost: Floats,
        ranges: tuple[Floats, Floats],
        limits: Floats,
        most: Floats,
        sums: tuple[Floats, Floats, Floats],
    ) -> highspy.HighsSolution | None:
        """The variables in units of `scale_kw`, and after them each limit's breach."""
        highs, scale_kw = self.highs, self.scale_kw
        unlimited = np.full(len(limits), np.inf)
        highs.clearModel()
        highs.addVars(len(cost), ranges[0] / scale_kw, ranges[1] / scale_kw)
        highs.addVars(len(limits), np.zeros(len(limits)), unlimited)
        cost = np.append(cost, np.full(len(limits), _BREACH))
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        matrix = np.vstack([limits * scale_kw, sums[0]]) * (ranges[1] > 0)
        matrix = np.hstack([matrix, -np.eye(len(matrix), len(limits))])
        rows = np.append(-unlimited, sums[1] / scale_kw), np.append(most, sums[2] / scale_kw)
        row, column = np.nonzero(np.abs(matrix) > 1e-9)
        starts = np.searchsorted(row, np.arange(len(matrix)))
        highs.addRows(len(matrix), *rows, len(row), starts, column, matrix[row, column])
        highs.run()
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return highs.getSolution() if solved else None


def _lacking_kw(step: Settled) -> float:
    """Load that is shed for lack of supply, and not for the network's sake."""
    return max(step.dispatch.unserved_kw - step.room.unserved_min_kw, 0.0)


def _ranks(cheapest_first: list[int]) -> Floats:
    """From 0 for the cheapest to below 0.1 for the dearest."""
    return 0.1 * np.argsort(cheapest_first) / max(len(cheapest_first), 1)
