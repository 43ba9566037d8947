"""The meter at the grid connection: readings, peaks so far, and monthly bills."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from typing import Any, TypedDict

import numpy as np

from ..errors import InputError
from .tariff import Floats, Tariff, group_edges, tier_starts_kwh, tiered_cost

Peaks = Sequence[Sequence[float]]  # [charge][period] the highest reading that counts [kW]
_NO_USE_KW = 1e-6


class Bill(TypedDict):
    """One month's bill. `total` is energy + demand + fixed + minimum − export."""

    month: str
    import_kwh: float
    export_kwh: float
    peak_kw: float
    energy: float
    demand: float
    fixed: float
    minimum: float  # what lifts the bill to the minimum charge
    export: float  # the credit on this bill, with the true-up
    total: float
    carried_kwh: float  # the surplus that net metering rolls into the next month


@dataclass
class Registers:
    """What the meter has counted in one month."""

    import_kwh: float = 0.0
    export_kwh: float = 0.0
    peak_kw: float = 0.0
    energy: float = 0.0  # at the first tier's prices
    export: float = 0.0
    tiered_kwh: list[float] = field(default_factory=list)  # for each of `Tariff.energy_tiers`
    net_kwh: list[float] = field(default_factory=list)  # import less export, for each pool
    # For tiers in order: `import_kwh` and `tiered_kwh` as they stood at each change of period.
    marks_kwh: list[list[float]] = field(default_factory=list)


@dataclass
class Carried:
    """What a month takes over from the earlier ones of its year."""

    pool_kwh: list[float] = field(default_factory=list)  # surplus, for each pool of this month
    surplus_kwh: float = 0.0  # by which export has outrun import, all pools together
    credit: float = 0.0  # for export, not yet set against a bill
    billed: float = 0.0  # towards the yearly minimum


class Meter:
    """Takes the grid's power step by step, and closes a bill at each month's end."""

    def __init__(self, tariff: Tariff) -> None:
        self.tariff = tariff
        self.month_edges = group_edges(tariff.month)
        self.steps_read = 0
        self.month = self.cleared()
        self.carried = self._nothing_carried()
        self.peak_kw = [
            [charge.initial_peak_kw] + [0.0] * (len(charge.standing) - 1)
            for charge in tariff.demand_charges
        ]
        self.open_sum_kw = 0.0  # import summed over the steps of the interval under way
        self._open_steps = 0
        self._ends_interval = np.append(np.diff(tariff.interval) > 0, True)
        self._turns = np.zeros(len(tariff.month), bool)  # steps that begin another tiered period
        for tiers in tariff.energy_tiers if tariff.tiers_in_order else ():
            self._turns[1:] |= np.diff(tiers.share) != 0

    def record(self, grid_kw: float) -> Bill | None:
        """Read the next step's mean power (import is positive); return the bill that it closes."""
        tariff, step, month = self.tariff, self.steps_read, self.month
        self.steps_read += 1
        energy_kwh = grid_kw * tariff.step_hours
        if self._turns[step]:
            month.marks_kwh.append([month.import_kwh, *month.tiered_kwh])
        if tariff.net_metering is not None:
            for pool, share in enumerate(tariff.net_metering.share[step].tolist()):
                month.net_kwh[pool] += energy_kwh * share
        if grid_kw > 0:
            self.open_sum_kw += grid_kw
            month.import_kwh += energy_kwh
            month.energy += energy_kwh * tariff.import_price.item(step)
            for index, tiers in enumerate(tariff.energy_tiers):
                month.tiered_kwh[index] += energy_kwh * tiers.share.item(step)
        else:
            month.export_kwh -= energy_kwh
            month.export -= energy_kwh * tariff.export_price.item(step)
        self._open_steps += 1
        if self._ends_interval[step]:
            self._close_interval(step)
        index = tariff.month.item(step)
        if self.steps_read < self.month_edges[index + 1]:
            return None
        bill, self.carried = self.price_month(index, month, self.carried)
        self.month = self.cleared()
        return bill

    def price_month(
        self, index: int, month: Registers, carried: Carried, peak_kw: Peaks | None = None
    ) -> tuple[Bill, Carried]:
        """A month's bill, were these its registers, and what it would hand on. Nothing changes.

        `peak_kw` stands in for the meter's own peaks.
        """
        tariff, onward = self.tariff, self._nothing_carried()
        tier_kw = month.peak_kw
        if tariff.tier_demand is not None:
            tier_kw = self.billed_kw(tariff.tier_demand, index, peak_kw)
        export, payout = month.export, 0.0
        if tariff.net_metering is None:
            energy = month.energy + self._tier_extras(index, month, tier_kw)
        else:
            netted, onward.pool_kwh = self._netted(index, month, carried)
            energy, export = netted.energy + self._tier_extras(index, netted, tier_kw), 0.0
            onward.surplus_kwh = max(carried.surplus_kwh + month.export_kwh - month.import_kwh, 0.0)
            payout = tariff.net_metering.true_up_price * onward.surplus_kwh
        if tariff.export_credit == "carried":
            export = min(carried.credit, energy)
            onward.credit = carried.credit - export + month.export
            payout += onward.credit

        demand = self._demand(index, month, peak_kw)
        fixed = float(tariff.fixed_charge[index])
        due, minimum = energy + demand + fixed - export, 0.0
        if tariff.minimum_charge is not None:
            counted = max(due, 0.0) if tariff.export_credit == "paid-out" else due
            minimum = max(float(tariff.minimum_charge[index]) - counted, 0.0)
        onward.billed = carried.billed + max(due + minimum, 0.0)
        if tariff.closes_year[index]:
            if tariff.yearly_minimum is not None:
                minimum += max(float(tariff.yearly_minimum[index]) - onward.billed, 0.0)
            export, onward = export + payout, self._nothing_carried()
        bill = Bill(
            month=tariff.month_names[index],
            import_kwh=month.import_kwh,
            export_kwh=month.export_kwh,
            peak_kw=month.peak_kw,
            energy=energy,
            demand=demand,
            fixed=fixed,
            minimum=minimum,
            export=export,
            total=energy + demand + fixed - export + minimum,
            carried_kwh=float(sum(onward.pool_kwh)),
        )
        return bill, onward

    def billed_kw(self, charge_index: int, period: int, peak_kw: Peaks | None = None) -> float:
        """The demand that a period will be billed on at the least, given the readings so far."""
        charge = self.tariff.demand_charges[charge_index]
        peaks_kw = (self.peak_kw if peak_kw is None else peak_kw)[charge_index]
        if not charge.ratchet[period]:
            return peaks_kw[period]
        remembered_kw = [peaks_kw[other] for other in charge.remembered_by(period)]
        highest_kw = max([charge.earlier_peak_kw[period], *remembered_kw])
        return max(peaks_kw[period], float(charge.ratchet[period] * highest_kw))

    def state(self) -> dict[str, Any]:
        """All that the meter remembers, as plain JSON."""
        return {
            "steps_read": self.steps_read,
            "month": asdict(self.month),
            "carried": asdict(self.carried),
            "peak_kw": [list(peaks_kw) for peaks_kw in self.peak_kw],
            "open_interval": [self.open_sum_kw, self._open_steps],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from an earlier `state`."""
        pools = len(state["month"].get("net_kwh", ()))
        if (len(state["peak_kw"]), pools) != (len(self.peak_kw), len(self.month.net_kwh)):
            raise InputError(
                "cannot resume, because the run began under an earlier version's reading of its "
                "tariff. Leave out --resume to start again."
            )
        self.steps_read = state["steps_read"]
        self.month = Registers(**deepcopy(state["month"]))
        self.carried = Carried(**deepcopy(state.get("carried", {})))
        self.peak_kw = [list(peaks_kw) for peaks_kw in state["peak_kw"]]
        self.open_sum_kw, self._open_steps = state["open_interval"]

    def cleared(self) -> Registers:
        """The registers at the start of a month."""
        tiered_kwh = [0.0] * len(self.tariff.energy_tiers)
        return Registers(tiered_kwh=tiered_kwh, net_kwh=self._nothing_carried().pool_kwh)

    def _nothing_carried(self) -> Carried:
        net = self.tariff.net_metering
        return Carried(pool_kwh=[] if net is None else [0.0] * net.price.shape[1])

    def _close_interval(self, step: int) -> None:
        demand_kw = self.open_sum_kw / self._open_steps
        self.open_sum_kw, self._open_steps = 0.0, 0
        self.month.peak_kw = max(self.month.peak_kw, demand_kw)
        for charge, peaks_kw in zip(self.tariff.demand_charges, self.peak_kw, strict=True):
            period = charge.period.item(step)
            if demand_kw > peaks_kw[period] and charge.counts[step]:
                peaks_kw[period] = demand_kw

    def _netted(
        self, index: int, month: Registers, carried: Carried
    ) -> tuple[Registers, list[float]]:
        """The import that net metering leaves to pay for, and the next month's pools' surplus."""
        net = self.tariff.net_metering
        assert net is not None
        balance_kwh = np.subtract(month.net_kwh, carried.pool_kwh)
        owed_kwh, rolls = balance_kwh.clip(min=0), net.rolls_to[index] >= 0
        onward_kwh = np.zeros(len(owed_kwh))
        np.add.at(onward_kwh, net.rolls_to[index, rolls], (owed_kwh - balance_kwh)[rolls])
        netted = Registers(
            import_kwh=float(owed_kwh.sum()),
            energy=float(owed_kwh @ net.price[index]),
            tiered_kwh=(owed_kwh @ net.tiered[index]).tolist(),
        )
        return netted, onward_kwh.tolist()

    def _tier_extras(self, index: int, month: Registers, peak_kw: float) -> float:
        """Between two marks, each period pays the tiers on its share of the import."""
        extra = 0.0
        marks = [*month.marks_kwh, [month.import_kwh, *month.tiered_kwh]]
        for place, tiers in enumerate(self.tariff.energy_tiers, start=1):
            starts = tier_starts_kwh(tiers, self.tariff.days[index], peak_kw)
            before = [0.0] * len(marks[0])
            for mark in marks:
                if mark[place] > before[place] and mark[0] > before[0]:
                    added = tiered_cost(mark[0], starts, tiers.extra_price)
                    added -= tiered_cost(before[0], starts, tiers.extra_price)
                    extra += added * (mark[place] - before[place]) / (mark[0] - before[0])
                before = mark
        return extra

    def _demand(self, index: int, month: Registers, peak_kw: Peaks | None) -> float:
        first, end = self.month_edges[index : index + 2]
        amount = 0.0
        for place, charge in enumerate(self.tariff.demand_charges):
            for period in range(charge.period[first], charge.period[end - 1] + 1):
                paid_kw = [
                    self.billed_kw(other, period, peak_kw) - charge.contract_kw
                    for other in charge.less_excess_of
                ]
                billed_kw = self.billed_kw(place, period, peak_kw) - max([0.0, *paid_kw])
                amount += charge.cost(period, billed_kw)
                if charge.unused_standing is not None and month.peak_kw < _NO_USE_KW:
                    amount += float(charge.unused_standing[period] - charge.standing[period])
        return amount


def monthly_bills(tariff: Tariff, grid_kw: Floats) -> list[Bill]:
    """The bills for a whole study's power at the meter."""
    return [bill for bill in map(Meter(tariff).record, grid_kw.tolist()) if bill]
