"""Notices load that was shed although the grid could have served it, because that was cheaper."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..components.tariff import Floats, Tariff
from ..scenarios.scenario import Scenario
from .audit.sheet import TOLERANCE


def dodged_charge(scenario: Scenario, columns: Mapping[str, Any]) -> str | None:
    """A warning that names the `unserved_price` at which no plan would shed for the bill's sake."""
    if scenario.grid is None or scenario.tariff is None or "grid.power_kw" not in columns:
        return None
    tolerance_kw, hours = TOLERANCE * (scenario.load_kw.max() or 1.0), scenario.step_hours
    spare = scenario.grid.import_limit_kw - columns["grid.power_kw"] > tolerance_kw
    spare &= columns.get("grid.usable", 1) > 0
    for name in ("network.shed_kw", "network.cut_off_buses"):
        spare &= columns.get(name, 0) == 0
    shed = spare & (columns["load.unserved_kw"] > tolerance_kw)
    shed_kwh = columns["load.unserved_kw"][shed].sum() * hours
    for one in scenario.demands:
        assert one.by_step is not None
        power_kw, stored_kwh, first = one.sign * columns[f"{one.name}.power_kw"], one.initial_kwh, 0
        could = spare & (
            -power_kw < one.by_step["charge_kw"].clip(max=one.charge_kw) - tolerance_kw
        )
        for step, step_kw in enumerate(power_kw.tolist()):
            stored_kwh, missing_kwh = one.after_step(step, stored_kwh, step_kw, hours)
            if missing_kwh > tolerance_kw and could[first : step + 1].any():
                shed[first : step + 1] |= could[first : step + 1]
                shed_kwh += missing_kwh
            if stored_kwh >= min(one.by_step["max_kwh"][step], one.max_kwh) - tolerance_kw:
                first = step + 1  # no earlier step could have given it more
    if not shed.any():
        return None
    price = float(_dearest_kwh(scenario, scenario.tariff)[shed].max())
    if price < scenario.unserved_price:
        return None
    enough = float(f"{1.06 * price:.2g}")  # rounded, and still above
    return (
        f"{shed_kwh:,.6g} kWh was shed while the grid could have served it, first at "
        f"{scenario.times[int(shed.argmax())]:%Y-%m-%d %H:%M}: importing it could cost more than "
        f"load.unserved_price ({scenario.unserved_price:g}), up to {price:.6g} per kWh with the "
        f"tariff's charges. To have it served, set load.unserved_price to {enough:.12g}."
    )


def _dearest_kwh(scenario: Scenario, tariff: Tariff) -> Floats:
    """[step]: the most that one more kWh of import can add to the bills."""
    price = np.maximum(tariff.import_price, tariff.export_price)
    per_kw = np.zeros(len(price))
    for tiers in tariff.energy_tiers:
        price = price + max(tiers.extra_price.max(), 0.0) * tiers.share
        falls = -np.diff(tiers.extra_price, prepend=0.0).clip(max=0)
        per_kw += falls @ tiers.above_kwh_per_kw * tiers.share
    for charge in tariff.demand_charges:
        top = charge.price.max(axis=1)
        felt = top.copy()
        for period in np.flatnonzero(charge.ratchet).tolist():
            felt[charge.remembered_by(period)] += charge.ratchet[period] * top[period]
        per_kw += felt[charge.period] * charge.counts
    price = price + per_kw / (np.bincount(tariff.interval)[tariff.interval] * tariff.step_hours)
    if (bidding := scenario.bidding) is not None:
        notices = [event.notice() for event in bidding.events]
        if (programme := bidding.programme) is not None:
            days = np.flatnonzero(programme.offered).tolist()
            notices += [programme.notice_for(day, 0.0) for day in days]
        for notice in notices:
            price[notice["first"] : notice["end"]] += (
                notice["price"] * notice["hours"] / tariff.step_hours
            )
    return price
