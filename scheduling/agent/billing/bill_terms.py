"""The monthly bill as a plan's cost: tiers, net metering and the minimum charge.

It follows `Meter.price_month`. A month is what the meter has read, then the window, and then a
blend of coarse plans for the days that are left.
"""

from typing import NamedTuple

import numpy as np

from ....components.meter import Meter
from ....components.tariff import EnergyTiers, tier_starts_kwh
from ...problem import PEAK, Floats, Records
from .demand_terms import Demand
from .linear import Choices, Linear, Program, weights_of

CARRIED_WORTH = 0.5  # of a kWh that net metering carries past the window's month, over its price


class Rest(NamedTuple):
    """Plans for the steps from `first` on, as [plan, step]."""

    first: int
    grid_kw: Floats
    cost_per_hour: Floats  # but for the bill
    spends: bool  # whether the site has such costs; without, the least bill is the only aim


class Priced(NamedTuple):
    import_price: Floats
    export_price: Floats
    peaks: Records
    extras: Records
    links: Records
    terms: Records
    offset: float  # the bill, less what the problem makes of it
    approximated: tuple[str, ...]


def price_bill(
    meter: Meter,
    demand: Demand,
    grid_kw: Floats,
    most_kw: float,
    rest: Rest | None,
    choices: Choices,
) -> Priced:
    """The bills of the months that a window touches. `grid_kw` is the power expected in it."""
    tariff, first = meter.tariff, meter.steps_read
    program = Program(most_kw, tariff.step_hours, choices)
    year = _Year(meter, program)
    total, approximated = Linear(), dict.fromkeys(_approximated(meter))
    for index in range(tariff.month[first], tariff.month[first + len(grid_kw) - 1] + 1):
        month = _Month(meter, program, index, grid_kw, rest)
        total += year.bill(month, demand)
        approximated |= dict.fromkeys(month.approximated)
    peaks = demand.peaks.copy()
    for (kind, index), weight in total.columns.items():
        if kind == PEAK:
            peaks["price"][index] = weight
    paid = (total.flows + np.zeros((2, len(grid_kw)))) / tariff.step_hours
    return Priced(
        paid[0], -paid[1], peaks, *program.records(total), total.constant, (*approximated,)
    )


def _approximated(meter: Meter) -> list[str]:
    tariff, found = meter.tariff, []
    if any(charge.less_excess_of for charge in tariff.demand_charges):
        found.append("the excess demand that several periods share")
    if any(charge.unused_standing is not None for charge in tariff.demand_charges):
        found.append("the lower charge for a month with no use")
    if tariff.minimum_charge is not None and tariff.export_credit != "same-month":
        found.append("the minimum charge beside credit for export")
    if tariff.yearly_minimum is not None:
        found.append("the yearly minimum")
    return found


class _Month:
    """Sums over one month's power at the meter."""

    def __init__(
        self, meter: Meter, program: Program, index: int, grid_kw: Floats, rest: Rest | None
    ) -> None:
        self.index, self.window_steps, self.approximated = index, len(grid_kw), list[str]()
        self._meter, self._program, self._grid_kw = meter, program, grid_kw
        first, hours = meter.steps_read, meter.tariff.step_hours
        begin, finish = max(meter.month_edges[index], first), meter.month_edges[index + 1]
        end = min(finish, first + len(grid_kw))
        self.read = meter.month if begin == first else meter.cleared()
        self.steps, self._seen = slice(begin, finish), end - begin
        self._inside = slice(begin - first, end - first)
        program.span = begin - first, end - first
        self._later_kw, self.other_cost = np.zeros((1, finish - end)), Linear()
        self._blend: list[Linear] = []
        self.heeds_minimum = True
        if rest is not None and end < finish:
            later = slice(end - rest.first, finish - rest.first)
            self._later_kw = rest.grid_kw[:, later]
            size_kwh = float(np.abs(self._later_kw).sum(axis=1).max()) * hours or 1.0
            self._blend = [program.column(size_kwh, 0.0) * (1 / size_kwh) for _ in rest.grid_kw[1:]]
            if len(self._blend) > 1:
                program.require(sum(self._blend, Linear()) * size_kwh, size_kwh)
            costs = rest.cost_per_hour[:, later].sum(axis=1) * hours
            self.other_cost = self._blended(costs - costs[0])
            self.heeds_minimum = rest.spends

    def _blended(self, amounts: Floats) -> Linear:
        parts = zip(self._blend, (amounts[1:] - amounts[0]).tolist(), strict=True)
        return sum((share * more for share, more in parts), Linear()) + float(amounts[0])

    def total(
        self, read: float, imported: Floats | float, exported: Floats | float = 0.0
    ) -> Linear:
        """What has been read, and each further kWh in or out at these weights."""
        seen, hours = self._seen, self._meter.tariff.step_hours
        weights = weights_of(self.steps.stop - self.steps.start, slice(None), imported, exported)
        weights *= hours
        flows = weights_of(len(self._grid_kw), self._inside, *weights[:, :seen])
        value = flows[0] @ np.maximum(self._grid_kw, 0) - flows[1] @ np.minimum(self._grid_kw, 0)
        later = np.maximum(self._later_kw, 0) @ weights[0, seen:]
        later -= np.minimum(self._later_kw, 0) @ weights[1, seen:]
        return Linear(read, read + float(value), flows) + self._blended(later)

    def tier_extras(self, whole: Linear, parts: list[Linear | None], demand: Demand) -> Linear:
        """What the tiers add, where `whole` decides the tier and each table bills its part."""
        tariff, cost = self._meter.tariff, Linear()
        tables = [(one, part) for one, part in zip(tariff.energy_tiers, parts, strict=True) if part]
        if not tables:
            return cost
        peak = self._peak(demand)
        kinks = [self._kinks(tiers, peak) for tiers, _ in tables]
        rest = whole - sum((part for _, part in tables), Linear())
        plain = [[(start.value, price) for start, price in one] for one in kinks]
        if all(one == plain[0] for one in plain) and _is_nothing(rest):
            return self._tiered(whole, kinks[0], 0)
        self.approximated.append("tiers that differ from period to period")
        for place, (_, part) in enumerate(tables):
            # To first order, around the share that this table is expected to have.
            share = part.value / whole.value if whole.value > 0 else 1 / len(tables)
            added = self._tiered(whole, kinks[place], place)
            mean_price = sum(p * max(whole.value - s, 0) for s, p in plain[place]) / (
                whole.value or 1
            )
            cost += added * share + (part - whole * share) * mean_price
        return cost

    def _tiered(self, whole: Linear, kinks: list[tuple[Linear, float]], place: int) -> Linear:
        cost = Linear()
        for tier, (start, price) in enumerate(kinks):
            # Where a higher peak would lower the bill, the plan must not count on one.
            above = whole - (start if price < 0 else start.value)
            cost += self._program.kink(above, price, ("tier", place, tier, self.index))
        return cost

    def _kinks(self, tiers: EnergyTiers, peak: Linear) -> list[tuple[Linear, float]]:
        """Where each tier starts, and by how much the price changes there."""
        days = self._meter.tariff.days[self.index]
        starts, higher = (tier_starts_kwh(tiers, days, peak.value + kw) for kw in (0.0, 1e-3))
        if tiers.above_kwh_per_kw.any() or tiers.within_kwh_per_kw is not None:
            self.approximated.append("tiers that move with the month's peak")
        slopes, changes = (higher - starts) / 1e-3, np.diff(tiers.extra_price, prepend=0.0)
        return [
            ((peak - peak.value) * slope + start, change)
            for start, slope, change in zip(
                starts.tolist(), slopes.tolist(), changes.tolist(), strict=True
            )
        ]

    def _peak(self, demand: Demand) -> Linear:
        """The peak that the tiers move with: a column, if a demand charge has one for it."""
        tariff = self._meter.tariff
        peak_kw = max(
            self.read.peak_kw, self._grid_kw[self._inside].max(), self._later_kw.max(initial=0)
        )
        if tariff.tier_demand is not None:
            peak_kw = max(peak_kw, self._meter.billed_kw(tariff.tier_demand, self.index))
        for column, (index, _) in enumerate(demand.owners):
            charge = tariff.demand_charges[index]
            periods = charge.period[self.steps]
            if (
                demand.owners[column][1] == periods[0] == periods[-1]
                and charge.counts[self.steps].all()
            ):
                floor_kw = float(demand.peaks["floor_kw"][column])
                return Linear(floor_kw, max(floor_kw, peak_kw), 0.0, {(PEAK, column): 1.0})
        return Linear(peak_kw, peak_kw)

    def demand_cost(self, demand: Demand) -> Linear:
        cost, meter = Linear(), self._meter
        first, last = meter.month_edges[self.index], self.steps.stop - 1
        for index, charge in enumerate(meter.tariff.demand_charges):
            periods = range(charge.period[first], charge.period[last] + 1)
            cost += sum(charge.cost(one, meter.billed_kw(index, one)) for one in periods)
            cost += sum(demand.offsets.get((index, one), 0.0) for one in periods)
            for column, owner in enumerate(demand.owners):
                if owner[0] == index and owner[1] in periods:
                    rise = Linear(0.0, 0.0, 0.0, {(PEAK, column): 1.0})
                    cost += rise * float(demand.peaks["price"][column])
        return cost


def _is_nothing(amount: Linear) -> bool:
    weights = [*amount.columns.values(), float(np.abs(amount.flows).max())]
    return max(map(abs, weights)) < 1e-9 and abs(amount.value) < 1e-6


class _Year:
    """Bills month after month, with what each takes over from the last."""

    def __init__(self, meter: Meter, program: Program) -> None:
        self._meter, self._program, carried = meter, program, meter.carried
        self._brought = [Linear(kwh, kwh) for kwh in carried.pool_kwh]
        self._surplus = Linear(carried.surplus_kwh, carried.surplus_kwh)

    def bill(self, month: _Month, demand: Demand) -> Linear:
        tariff, index, steps, read = self._meter.tariff, month.index, month.steps, month.read
        beside = month.other_cost  # what the minimum charge does not see
        if tariff.net_metering is None:
            due = month.total(
                read.energy - read.export, tariff.import_price[steps], -tariff.export_price[steps]
            )
            parts = [
                month.total(kwh, tiers.share[steps]) if kwh or tiers.share[steps].any() else None
                for tiers, kwh in zip(tariff.energy_tiers, read.tiered_kwh, strict=True)
            ]
            if parts:
                due += month.tier_extras(month.total(read.import_kwh, 1.0), parts, demand)
        else:
            due, carried = self._netted(month, demand)
            beside += carried
        due += month.demand_cost(demand) + float(tariff.fixed_charge[index])
        if tariff.minimum_charge is not None and month.heeds_minimum:
            # What a higher peak saves on later days is lost too, where the minimum is paid.
            rebates = {
                (PEAK, column): float(demand.peaks["rebate_price"][column].max())
                for kind, column in due.columns
                if kind == PEAK
            }
            least = Linear(0.0, 0.0, 0.0, rebates) + float(tariff.minimum_charge[index])
            due += self._program.above_zero(least - due)
        return due + beside

    def _netted(self, month: _Month, demand: Demand) -> tuple[Linear, Linear]:
        """The energy that net metering leaves to pay for, and the cost of what it carries on."""
        tariff, program, index = self._meter.tariff, self._program, month.index
        net = tariff.net_metering
        assert net is not None
        prices, closes = net.price[index].tolist(), bool(tariff.closes_year[index])
        extras = [tiers.extra_price for tiers in tariff.energy_tiers]
        dearest = max(net.price.max(), net.true_up_price) + max([0.0, *map(np.max, extras)])
        pools = [
            p
            for p in range(len(prices))
            if net.share[month.steps, p].any()
            or month.read.net_kwh[p]
            or self._brought[p].columns
            or self._brought[p].constant
        ]
        onward, owed, carried, net_kwh = [Linear() for _ in prices], {}, Linear(), Linear()
        single = net.price.shape[1] == 1
        last = month.steps.stop >= self._meter.steps_read + month.window_steps
        for pool in pools:
            share = net.share[month.steps, pool]
            used = month.total(month.read.net_kwh[pool], share, -share)
            balance, target = used - self._brought[pool], int(net.rolls_to[index, pool])
            left = program.above_zero(balance * -1.0)
            owed[pool], net_kwh = balance + left, net_kwh + used
            # Paying now in order to carry kWh on could gain, but the meter does not allow it.
            most = net.true_up_price * single if closes else dearest * (target >= 0)
            lowest = prices[pool] + min([0.0, *map(np.min, extras)])
            if most > (0.0 if tariff.minimum_charge is not None else lowest):
                if program.choices.pick(("surplus", pool, index), 2, int(balance.value < 0)):
                    carried += program.above_zero(owed[pool]) * most
                else:
                    continue
            if closes:
                carried -= left * (net.true_up_price * single)
            elif target >= 0 and last:
                carried -= left * max(CARRIED_WORTH * lowest, min(net.true_up_price, lowest))
            elif target >= 0:
                onward[target] += left
        if net.true_up_price and not single:
            key = ("true-up", index)
            self._surplus = program.at_most_above_zero(self._surplus - net_kwh, key)
            if closes:
                carried, self._surplus = carried - self._surplus * net.true_up_price, Linear()
        self._brought = onward
        due = sum((owed[pool] * prices[pool] for pool in pools), Linear())
        parts: list[Linear | None] = [
            sum((owed[p] for p in pools if paying[p]), Linear()) if paying[pools].any() else None
            for paying in net.tiered[index].T
        ]
        return due + month.tier_extras(sum(owed.values(), Linear()), parts, demand), carried
