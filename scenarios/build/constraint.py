"""Users' own constraints, with each term checked against the equipment."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...components.constraint import CO2, FUEL, Constraint, Flows, Period
from ...components.generator import Unit
from ...components.time_axis import TimeAxis
from ..caps import LARGEST_NUMBER
from ..messages import suggestion
from ..schema.constraint import ConstraintSection
from ..schema.root import STORAGES, ScenarioFile
from .context import Context

_ROUNDING = 1e-9


def build_constraints(
    file: ScenarioFile, parts: Mapping[str, Any], context: Context
) -> tuple[Constraint, ...]:
    """`parts` are the other fields of the `Scenario`."""
    names = [section.name for section in file.constraint]
    for name in names:
        if names.count(name) > 1:
            context.fail(f'constraint "{name}": name', "is used twice. Give each its own name.")
    return tuple(_build(section, file, parts, context) for section in file.constraint)


def _columns(parts: Mapping[str, Any]) -> list[str]:
    powered = (*parts["plants"], *parts["units"], *parts["storages"])
    return [
        *(f"{one.name}.power_kw" for one in powered),
        *(f"{unit.name}.on" for unit in parts["units"]),
        *(
            f"{one.name}.stored_kwh"
            for one in parts["storages"]
            if one.state_signal == "stored_kwh"
        ),
        *(["grid.power_kw"] if parts["grid"] else []),
        *("load.power_kw", CO2, FUEL),
    ]


def _build(
    section: ConstraintSection, file: ScenarioFile, parts: Mapping[str, Any], context: Context
) -> Constraint:
    columns = _columns(parts)
    place = f'constraint "{section.name}"'
    terms = _by_unit(section.terms, parts["units"])
    for column in terms:
        if column not in columns and not _is_left_out(column, file, columns):
            context.fail(
                f"{place}: terms",
                f'names "{column}", which is no column that it can use. '
                + suggestion(column, columns),
            )
    if FUEL in section.terms and not any(unit.fuel_l(unit.max_kw) for unit in context.units):
        context.warn(f"{place}: terms", f"names {FUEL}, but no unit has a fuel curve.")
    least, most = (
        default if value is None else context.number_or_series(value, f"{place}: {name}")
        for name, value, default in (
            ("at_least", section.at_least, -math.inf),
            ("at_most", section.at_most, math.inf),
        )
    )
    if (crossed := np.flatnonzero(np.greater(least, most))).size:
        when = f" at {context.when(crossed[0])}" if np.ndim(least) or np.ndim(most) else ""
        context.fail(f"{place}: at_least", f"is above at_most{when}. Lower it or raise at_most.")
    terms = {name: one for name, one in terms.items() if one and name in columns}
    constraint = Constraint(
        name=section.name,
        terms=terms,
        **_by_equipment(terms, parts),
        at_most=most,
        at_least=least,
        over=section.over,
        price=section.price,
        edges=_edges(section.over, context.time),
    )
    _check_reach(constraint, context)
    return constraint


def _by_unit(terms: Mapping[str, float], units: Sequence[Unit]) -> dict[str, float]:
    """A generator's name stands for the sum of its units."""
    spread: dict[str, float] = {}
    for column, factor in terms.items():
        name, _, quantity = column.rpartition(".")
        own = [f"{unit.name}.{quantity}" for unit in units if unit.generator == name]
        for one in own if own and quantity in ("power_kw", "on") else [column]:
            spread[one] = spread.get(one, 0.0) + factor
    return spread


def _ranges(context: Context) -> dict[str, tuple[Any, Any]]:
    """The least and most of each column, as a number or by step."""
    ranges: dict[str, tuple[Any, Any]] = {"load.power_kw": (context.load_kw, context.load_kw)}
    ranges |= dict.fromkeys((CO2, FUEL), (0.0, math.inf))
    ranges |= {f"{plant.name}.power_kw": (0.0, plant.available_kw) for plant in context.plants}
    for unit in context.units:
        ranges |= {f"{unit.name}.power_kw": (0.0, unit.max_kw), f"{unit.name}.on": (0.0, 1.0)}
    for one in context.storages:
        low_kw, high_kw = sorted((-one.sign * one.charge_kw, one.sign * one.discharge_kw))
        ranges[f"{one.name}.power_kw"] = low_kw, high_kw
        ranges[f"{one.name}.stored_kwh"] = 0.0, one.max_kwh
    if grid := context.grid:
        ranges["grid.power_kw"] = -grid.export_limit_kw, grid.import_limit_kw
    return ranges


def _check_reach(constraint: Constraint, context: Context) -> None:
    """It has a price, so one that the ratings rule out can still be studied."""
    ranges, reach = _ranges(context), np.zeros((2, context.time.steps))
    for column, factor in constraint.terms.items():
        for total, end in zip(reach, ranges[column][:: 1 if factor > 0 else -1], strict=True):
            total += factor * end
    if constraint.edges:
        reach = np.add.reduceat(reach, constraint.edges[:-1], axis=1) * context.time.step_hours
    for name, word, total, excess in (
        ("at_least", "most", reach[1], constraint.at_least - reach[1].clip(max=LARGEST_NUMBER)),
        ("at_most", "least", reach[0], reach[0].clip(min=-LARGEST_NUMBER) - constraint.at_most),
    ):
        if (beyond := np.flatnonzero(excess > _ROUNDING * (1 + np.abs(total)))).size:
            first = constraint.edges[beyond[0]] if constraint.edges else beyond[0]
            context.warn(
                f'constraint "{constraint.name}": {name}',
                f"cannot be met in the {constraint.over} from {context.when(first)}: the terms "
                f"come to {total[beyond[0]]:.6g} at {word}. The excess will be paid for.",
            )


def _by_equipment(terms: Mapping[str, float], parts: Mapping[str, Any]) -> dict[str, Any]:
    def factor(piece: Any, quantity: str = "power_kw") -> float:
        return terms.get(f"{piece.name}.{quantity}", 0.0)

    units, storages, co2 = parts["units"], parts["storages"], terms.get(CO2, 0.0)
    departing = np.zeros(parts["time"].steps)
    for car in storages:
        for session in car.sessions if factor(car, "stored_kwh") else ():
            departing[session.end - 1] += factor(car, "stored_kwh") * session.departure_kwh
    return {
        "departing": departing,
        "factors": Flows(
            [factor(unit, "on") for unit in units],
            [factor(unit) + co2 * unit.co2_kg_per_kwh for unit in units],
            [factor(plant) for plant in parts["plants"]],
            [factor(one) * one.sign for one in storages],
            [factor(one, "stored_kwh") for one in storages],
            terms.get("grid.power_kw", 0.0),
            terms.get("load.power_kw", 0.0),
        ),
        "fuel_factors": [terms.get(FUEL, 0.0) + co2 * unit.co2_kg_per_l for unit in units],
        "import_factor": co2 * parts["grid"].co2_kg_per_kwh if parts["grid"] else 0.0,
    }


def _is_left_out(column: str, file: ScenarioFile, columns: list[str]) -> bool:
    """Whether it belongs to equipment of size 0, or of another year. Such a term counts as 0."""
    name, _, quantity = column.rpartition(".")
    if f"{name}.power_kw" in columns:
        return False
    for generator in file.generator:
        if re.fullmatch(rf"{re.escape(generator.name)}(_\d+)?", name):
            absent = not any(f"{unit}.on" in columns for unit in generator.unit_names())
            return absent and quantity in ("power_kw", "on")
    kinds = {
        "power_kw": {"wind", "pv", *STORAGES},
        "stored_kwh": {*STORAGES} - {"flexible_load"},
    }.get(quantity, ())
    return any(one.name == name for kind in kinds for one in getattr(file, kind))


def _edges(over: Period, time: TimeAxis) -> tuple[int, ...]:
    if over == "step":
        return ()
    if over == "study":
        return 0, time.steps
    period = time.wall_clock.astype("datetime64[D]" if over == "day" else "datetime64[M]")
    period = np.maximum.accumulate(period)  # some clocks go back across midnight
    return 0, *(np.flatnonzero(period[1:] != period[:-1]) + 1).tolist(), time.steps
