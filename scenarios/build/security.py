"""The rules of reserve and security, checked against what the fleet could ever do."""

import math

import numpy as np

from ...components.operating_rules import Limits, Reserve, ReserveNeed
from ..caps import MAX_HORIZON_STEPS
from ..schema.agent import AgentSection
from ..schema.root import ScenarioFile
from ..schema.system import LimitsSection
from .context import Context

_HOURS_PAST_AN_ORDER = 12  # over which a start is seen to pay


def build_reserve(file: ScenarioFile, context: Context) -> Reserve:
    section, needs = file.reserve, []
    for name, side in (("up", section.up), ("down", section.down)):
        keys = dict(side or {})
        if side:
            keys["kw"] = context.number_or_series(side.kw, f"reserve.{name}.kw", "kW", low=0.0)
        needs.append(ReserveNeed(**keys))
    reserve = Reserve(
        needs[0],
        needs[1],
        section.shortfall_price or 0.0,
        section.largest_unit,
        section.max_rocof_hz_per_s or math.inf,
        section.frequency_hz,
    )
    is_alone = sum(one.count for one in file.generator) == 1 and not (
        file.battery or file.reservoir
    )
    _check_trips(reserve, is_alone, context)
    return reserve


def build_limits(section: LimitsSection, context: Context) -> Limits:
    place = "limits.min_running_units"
    least = context.number_or_series(section.min_running_units, place, low=0.0)
    context.check_whole(np.atleast_1d(least), place, "Give a whole number of units.")
    hours = context.time.step_hours
    formers = sum(
        one.by_step is not None  # a stream may give what a small pond cannot hold
        or one.most_above_kw(one.max_kwh, one.min_kwh, hours) >= one.discharge_kw * (1 - 1e-9)
        for one in context.balancing
        if one.grid_forming
    )
    if (most := np.max(least)) > len(context.units) + formers:
        when = f" at {context.when(int(np.argmax(least)))}" if np.ndim(least) else ""
        context.fail(
            place,
            f"is {most:g}{when}, but there are only {len(context.units)} units and {formers} "
            "grid-forming batteries that can hold a step's full power. Lower it, or add some.",
        )
    return Limits(section.wind_share, section.wind_fluctuation, least)


def build_agent(section: AgentSection, context: Context) -> AgentSection:
    """With a horizon that sees the steps for which orders fall due, and what follows from them."""
    hours = max((unit.notice_hours for unit in context.units), default=0.0)
    if not hours:
        if section.commit_at and context.units:
            context.warn("agent.commit_at", "has no effect, as no generator has notice_hours.")
        return section
    hours += _HOURS_PAST_AN_ORDER
    if section.commit_at:
        hours = max(hours, 48 - section.commit_minute / 60 + _HOURS_PAST_AN_ORDER / 2)
    hours += (section.replan_every_steps - 1) * context.time.step_hours
    if min(hours, context.time.hours) / context.time.step_hours > MAX_HORIZON_STEPS:
        context.fail("generator", "has notice_hours beyond the longest horizon. Lower them.")
    if hours > section.horizon_hours:
        context.note(f"The agent plans {hours:g} h ahead, to see the starts that it must order.")
    return section.model_copy(update={"horizon_hours": max(hours, section.horizon_hours)})


def _check_trips(reserve: Reserve, is_alone: bool, context: Context) -> None:
    """These two rules have a price, so a design or a year that falls short can still be studied."""
    units, batteries = context.units, context.balancing
    if not units:
        return
    if reserve.limits_rocof and not any(
        [one.inertia_s for one in units] + [one.inertia_s for one in batteries]
    ):
        context.fail(
            "reserve.max_rocof_hz_per_s",
            "is set, but nothing has inertia, so no unit could ever meet it. "
            "Give inertia_s to the generators.",
        )
    rules = []
    if reserve.largest_unit:
        rest_kw = sum(one.discharge_kw for one in batteries)
        rest_kw += context.grid.max_reserve_kw if context.grid else 0.0
        own_kw = [min(one.max_reserve_kw, one.max_kw - one.min_kw) for one in units]
        rules.append(("largest_unit", "reserve", rest_kw, own_kw))
    if reserve.limits_rocof:
        rest_kw = sum(reserve.inertia_kw(one.inertia_s, one.discharge_kw) for one in batteries)
        own_kw = [reserve.inertia_kw(one.inertia_s, one.max_kw) for one in units]
        rules.append(("max_rocof_hz_per_s", "inertia", rest_kw, own_kw))
    for name, what, rest_kw, own_kw in rules:
        covered_kw = rest_kw + sum(own_kw) - np.array(own_kw)
        least_kw = np.array([unit.min_kw for unit in units])
        if is_alone and covered_kw[0] <= 0:
            context.fail(
                f"reserve.{name}",
                f'can never be met: nothing beside "{units[0].name}" has {what} to cover its loss. '
                "Add a unit or a battery, or remove the rule.",
            )
        if ((covered_kw < least_kw) | (covered_kw <= 0)).all():
            context.warn(
                f"reserve.{name}",
                f"no unit can run without a shortfall. The {what} of all the rest covers "
                f'{covered_kw[0]:.6g} kW of "{units[0].name}", whose min_kw is {least_kw[0]:g}.',
            )
