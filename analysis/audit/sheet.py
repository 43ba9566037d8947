"""The auditor's working sheet: the table under audit, and all that has been found in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...components.generator import Unit
from ...components.reliability import Reliability
from ...errors import InputError
from ...scenarios.scenario import Scenario

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

TOLERANCE = 1e-5  # of the peak load
HOURS_TOLERANCE = 1e-9


class Finding(NamedTuple):
    """One rule that one piece of equipment broke, in however many steps."""

    rule: str  # the scenario key, where the rule has one
    name: str
    message: str
    steps: int = 0
    first_step: int | None = None
    worst: float = 0.0

    def __str__(self) -> str:
        return self.message


class UnitSteps(NamedTuple):
    unit: Unit
    on: Flags
    usable: Flags
    power_kw: Floats
    reserve_kw: Floats  # up


@dataclass
class Audit:
    """What the audit derived from a scenario and a dispatch table."""

    violations: list[Finding] = field(default_factory=list)
    counted: list[Finding] = field(default_factory=list)  # broken by what no plan could foresee
    cost_by_kind: dict[str, float] = field(default_factory=dict)
    penalty_by_kind: dict[str, float] = field(default_factory=dict)
    totals: dict[str, float] = field(default_factory=dict)
    equipment: dict[str, dict[str, Any]] = field(default_factory=dict)
    short_sessions: list[dict[str, Any]] = field(default_factory=list)
    constraints: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def cost(self) -> float:
        return float(sum(self.cost_by_kind.values()))

    @property
    def penalty(self) -> float:
        return float(sum(self.penalty_by_kind.values()))

    @property
    def objective(self) -> float:
        return self.cost + self.penalty


class Sheet:
    """Each piece of equipment enters its share of the sums that the system's rules then check."""

    def __init__(self, scenario: Scenario, table: Mapping[str, Any], closed_loop: bool) -> None:
        self.scenario = scenario
        self.table = table
        self.closed_loop = closed_loop
        self.dt = scenario.step_hours
        self.steps = max((len(table[name]) for name in table), default=0)
        if self.steps > scenario.steps:
            raise InputError(
                f"The table has {self.steps} rows, and the scenario only {scenario.steps} steps."
            )
        self.tolerance = TOLERANCE * (float(np.abs(scenario.load_kw).max()) or 1.0)
        self.audit = Audit()
        self.surprised = False  # whether anything happened that a plan could not have known
        # Another simulator may stand in for the load or the weather, and then the table knows best.
        self.foreign_series = closed_loop and any(each.code for each in scenario.simulators)
        self.cut_off = self.network_column("cut_off_buses") > 0

        self.units: list[UnitSteps] = []
        self.forming = self.zeros()  # batteries that count as a running unit
        self.fuel_l_per_h = self.zeros()
        self.co2_kg_per_h = self.zeros()
        self.supply_kw = self.zeros()
        self.made_kw = self.zeros()  # by wind, PV and units
        self.own_charge_kw = self.zeros()  # of the batteries that may not charge from the grid
        self.exportable_kw = self.zeros()  # of those that may discharge to it
        self.flexible_kw = self.zeros()
        self.missing_kw = self.zeros()  # what flexible loads lack, in their spans' last steps
        self.grid_usable = np.ones(self.steps, bool)
        self.wind_kw = self.zeros()
        self.renewable_kw = self.zeros()
        self.up_reserve_kw = self.zeros()
        self.down_reserve_kw = self.zeros()
        self.can_rise_kw = self.zeros()
        self.can_fall_kw = self.zeros()
        self.held_behind_kw = {one.name: np.zeros((2, self.steps)) for one in scenario.inverters}
        self.behind_kw = {inverter.name: self.zeros() for inverter in scenario.inverters}

    def zeros(self) -> Floats:
        return np.zeros(self.steps)

    def by_step(self, value: float | Floats) -> float | Floats:
        """A scenario's number, or as much of its series as the table covers."""
        return value[: self.steps] if isinstance(value, np.ndarray) else value

    def column(self, name: str, default: ArrayLike | None = None) -> Floats:
        """A column's values. One that is missing, or holds no number, is a finding and reads 0."""
        # CSV files have an apostrophe before a name that looks like a formula.
        key = next((key for key in (name, f"'{name}") if key in self.table), None)
        if key is None:
            if default is None and self.steps:
                self.audit.violations.append(Finding("column", name, f"{name}: column missing"))
            return self.zeros() + (0.0 if default is None else np.asarray(default))
        try:
            values = np.asarray(self.table[key], dtype=float).reshape(self.steps)
        except (TypeError, ValueError):
            raise InputError(f"The column {name} must have a number for each step.") from None
        self.forbid("column", name, "no number", ~np.isfinite(values))
        return np.where(np.isfinite(values), values, 0.0)

    def network_column(self, name: str) -> Floats:
        """Zero in a schedule, which has no power flow, and in a step whose flow diverged."""
        if self.scenario.network is None or f"network.{name}" not in self.table:
            return self.zeros()
        return np.nan_to_num(np.asarray(self.table[f"network.{name}"], dtype=float))

    def flag(self, name: str, default: int | None = None) -> Flags:
        values = self.column(name, default)
        self.forbid("column", name, "neither 0 nor 1", (values != 0) & (values != 1))
        return values > 0.5

    def usable(self, name: str, reliability: Reliability, may_fail: bool = False) -> Flags:
        """The steps in service. The table's word is taken only for failures that are drawn."""
        usable = self.flag(f"{name}.usable", 1)
        certainly_out, possibly_out = self.out_of_service(reliability)
        if not (may_fail or self.foreign_series):
            self.forbid("usable", name, "out of service without cause", ~usable & ~possibly_out)
        usable &= ~certainly_out
        self.surprised |= not usable.all()
        return usable

    def out_of_service(self, reliability: Reliability) -> tuple[Flags, Flags]:
        """The steps that lie within a stated span, and those that a span or a failure may touch."""
        within = np.zeros(self.steps, bool)
        touched = np.full(self.steps, np.isfinite(reliability.mean_hours_to_failure))
        spans = (*reliability.maintenance, *reliability.outages)
        edges = np.clip(np.array(spans).reshape(-1, 2) / self.dt, 0, self.steps).round(9)
        for start, end in edges:
            within[int(np.ceil(start)) : int(end)] = True
            touched[int(start) : int(np.ceil(end))] = True
        return within, touched

    def limit(
        self, rule: str, name: str, what: str, excess: Floats, unit: str = "kW", count: bool = False
    ) -> None:
        """Note the steps in which `excess` is above the tolerance."""
        self.forbid(rule, name, what, excess > self.tolerance, excess, unit, count)

    def forbid(
        self,
        rule: str,
        name: str,
        what: str,
        broken: Flags,
        excess: Floats | None = None,
        unit: str = "",
        count: bool = False,
    ) -> None:
        """Note the steps that are `broken`: as a violation, or with `count` as a mere count."""
        steps = np.flatnonzero(broken)
        if not steps.size:
            return
        first = int(steps[0])
        worst = 0.0 if excess is None else float(excess[steps].max())
        when = str(self.scenario.time.wall_clock[first])[:16].replace("T", " ")
        message = (
            f"{name}: {what}"
            + (f" by {'up to ' * (steps.size > 1)}{worst:.6g} {unit}" if unit else "")
            + (f" in {steps.size} steps, first" if steps.size > 1 else "")
            + f" at {when} (step {first})"
        )
        findings = self.audit.counted if count else self.audit.violations
        findings.append(Finding(rule, name, message, steps.size, first, worst))

    def energy(self, power_kw: Floats) -> float:
        return float(power_kw.sum() * self.dt)

    def hours(self, steps: Flags) -> float:
        return float(steps.sum() * self.dt)

    def pay(self, kind: str, money: float) -> None:
        costs = self.audit.cost_by_kind
        costs[kind] = costs.get(kind, 0.0) + float(money)
