"""The audit: every rule and the objective, derived again from the scenario and the table alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...components.operating_rules import ReserveNeed
from ...scenarios.scenario import Scenario
from .billing import audit_bill
from .equipment import (
    audit_battery,
    audit_battery_rules,
    audit_flexible_load,
    audit_grid,
    audit_inverter,
    audit_plant,
    audit_unit,
)
from .security import audit_commitment, audit_constraint, trip_shortfalls_kw
from .sheet import Audit, Finding, Floats, Sheet
from .storages import audit_storages, audit_surplus


def audit(
    scenario: Scenario,
    dispatch: Any,
    tables: Mapping[str, Any] | None = None,
    *,
    closed_loop: bool = False,
    complete: bool = True,
) -> Audit:
    """Check any dispatch table against a scenario's rules, and work out what it costs.

    Parameters
    ----------
    scenario : Scenario
    dispatch : pandas.DataFrame or dict of arrays
        A row for each step, with the columns of a result's `dispatch`. [kW, kWh]
    tables : dict, optional
        The `bills` and `ledger` to check with it, as DataFrames or lists of rows.
    closed_loop : bool, default False
        Whether it is a run's, where a wrong forecast can excuse a broken rule.
    complete : bool, default True
        If false, the table may end early.

    Returns
    -------
    Audit
        `violations` and `counted`, the rules broken and those excused; and `objective`, `cost`,
        `penalty`, `cost_by_kind` and `penalty_by_kind`, in the scenario's currency.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> table = chronogrid.schedule(day).dispatch.copy()
    >>> table["load.dumped_kw"] += 5
    >>> [finding.rule for finding in chronogrid.audit(day, table).violations]
    ['balance']
    """
    sheet = Sheet(scenario, dispatch, closed_loop)
    if complete and sheet.steps < scenario.steps:
        message = f"table: only {sheet.steps} of the {scenario.steps} steps are there"
        sheet.audit.violations.append(Finding("steps", "table", message))
    # Losses and network control are as little known ahead as a wrong forecast's error.
    uncertain = sheet.foreign_series or scenario.network or not scenario.forecast.perfect
    sheet.surprised = closed_loop and bool(uncertain)
    # Whatever can fail comes before the batteries, whose final energy a failure excuses.
    for plant in scenario.plants:
        audit_plant(sheet, plant)
    for unit in scenario.units:
        audit_unit(sheet, unit)
    grid_kw = audit_grid(sheet, scenario.grid)
    for battery in scenario.batteries:
        audit_battery(sheet, battery)
    audit_storages(sheet)
    for inverter in scenario.inverters:
        audit_inverter(sheet, inverter)
    audit_battery_rules(sheet, grid_kw)
    for load in scenario.flexible_loads:
        audit_flexible_load(sheet, load)

    load_kw = _audit_balance(sheet)
    audit_surplus(sheet, grid_kw, load_kw)
    _audit_reserve(sheet, load_kw)
    _audit_wind(sheet, load_kw)
    audit_commitment(sheet)
    for constraint in scenario.constraints:
        audit_constraint(sheet, constraint)
    if scenario.grid is not None and sheet.steps:
        _audit_money(sheet, grid_kw, tables or {})
    return sheet.audit


def _audit_balance(sheet: Sheet) -> Floats:
    scenario = sheet.scenario
    load = sheet.column("load.power_kw")
    unserved, dumped = sheet.column("load.unserved_kw"), sheet.column("load.dumped_kw")
    loss = sheet.network_column("loss_kw")
    network_kw = loss + _audit_own_power(sheet)
    if not sheet.foreign_series:
        error = np.abs(load - scenario.load_kw[: sheet.steps])
        sheet.limit("power_kw", "load", "power_kw differs from the scenario's", error)
    sheet.limit("unserved_kw", "load", "unserved_kw below zero", -unserved)
    most_kw = np.maximum(load, 0.0) + np.maximum(network_kw, 0.0)
    sheet.limit("unserved_kw", "load", "unserved_kw above the load", unserved - most_kw)
    sheet.limit("dumped_kw", "load", "dumped_kw below zero", -dumped)
    imbalance = np.abs(sheet.supply_kw + unserved - dumped - network_kw - load)
    sheet.limit("balance", "bus", "supply and load out of balance", imbalance)

    totals = sheet.audit.totals
    unserved = unserved + sheet.missing_kw
    totals["load_kwh"] = sheet.energy(load + sheet.flexible_kw + sheet.missing_kw)
    totals["network_loss_kwh"] = sheet.energy(loss)
    totals["unserved_hours"] = sheet.hours(unserved > sheet.tolerance)
    for kind, power_kw in (("unserved", unserved), ("dumped", dumped)):
        totals[f"{kind}_kwh"] = sheet.energy(power_kw)
        sheet.audit.penalty_by_kind[kind] = scenario.unserved_price * sheet.energy(power_kw)
    return load


def _audit_own_power(sheet: Sheet) -> Floats:
    """What a network's own elements and its loads' voltages take from the balance."""
    network = sheet.scenario.network
    own, change = sheet.network_column("own_kw"), sheet.network_column("load_change_kw")
    if network is not None and "network.own_kw" in sheet.table:
        if network.own_is_fixed:
            error = np.abs(own - (0.0 if network.own_kw is None else network.own_kw[: sheet.steps]))
            sheet.limit("own_power", "network", "own_kw is not the net's", error * ~sheet.cut_off)
        sheet.audit.totals["network_own_supply_kwh"] = sheet.energy(np.maximum(own, 0.0))
        sheet.audit.totals["network_own_demand_kwh"] = sheet.energy(np.maximum(-own, 0.0))
    if change.any():
        sheet.audit.totals["network_load_change_kwh"] = sheet.energy(change)
    return change - own


def _audit_reserve(sheet: Sheet, load_kw: Floats) -> None:
    def shortfall_kw(need: ReserveNeed, held_kw: Floats) -> Floats:
        need_kw = sheet.by_step(need.kw) + need.load_fraction * load_kw
        return np.maximum(need_kw + need.renewable_fraction * sheet.renewable_kw - held_kw, 0.0)

    reserve = sheet.scenario.reserve
    short_kw = shortfall_kw(reserve.up, sheet.up_reserve_kw)
    for rule, excess_kw in trip_shortfalls_kw(sheet).items():
        sheet.audit.totals[f"{rule}_shortfall_hours"] = sheet.hours(excess_kw > sheet.tolerance)
        short_kw = np.maximum(short_kw, excess_kw)
    short_kw += shortfall_kw(reserve.down, sheet.down_reserve_kw)
    sheet.audit.totals["reserve_shortfall_kwh"] = sheet.energy(short_kw)
    sheet.audit.totals["reserve_shortfall_hours"] = sheet.hours(short_kw > sheet.tolerance)
    sheet.audit.penalty_by_kind["reserve"] = reserve.shortfall_price * sheet.energy(short_kw)


def _audit_wind(sheet: Sheet, load_kw: Floats) -> None:
    limits, wind = sheet.scenario.limits, sheet.wind_kw
    if limits.wind_share is not None:
        excess = wind - limits.wind_share * np.maximum(load_kw, 0.0)
        sheet.limit("wind_share", "wind", "use above wind_share", excess)
    if limits.wind_fluctuation:
        rise = np.diff(wind, prepend=wind[:1])
        excess = np.maximum(rise - sheet.can_fall_kw, -rise - sheet.can_rise_kw)
        what = "wind_fluctuation beyond what the rest can follow"
        sheet.limit("wind_fluctuation", "wind", what, excess, count=sheet.surprised)


def _audit_money(sheet: Sheet, grid_kw: Floats, tables: Mapping[str, Any]) -> None:
    tables = {
        name: rows.to_dict("records") if hasattr(rows, "to_dict") else rows
        for name, rows in tables.items()
    }
    costs, messages = audit_bill(sheet.scenario, grid_kw, tables)
    for kind, money in costs.items():
        sheet.pay(kind, money)
    sheet.audit.violations += [Finding("bill", "grid", message) for message in messages]
