"""Mistakes that span sections: one named check for each."""

import math

import numpy as np

from ...components.physics import drained_kwh, gained_kwh
from ...components.storage import HOURS_PER_YEAR, Storage
from ...components.weather import Floats
from ..caps import MAX_HORIZON_STEPS, MAX_TABLE_VALUES, MAX_UNITS
from ..messages import suggestion
from ..schema.root import EQUIPMENT, STORAGES, ScenarioFile
from .context import Context

_RESERVED_NAMES = ("load", "grid", "network")  # they begin the dispatch table's own columns
_SLACK = 1e-9


def check_file(file: ScenarioFile, context: Context) -> None:
    """The checks that come before any series is read or allocated."""
    _check_size(file, context)
    _check_names(file, context)
    _check_inverters_exist(file, context)
    _check_grid_exists(file, context)
    _check_horizon(file, context)


def check_rules(context: Context) -> None:
    """Refuse hard rules that no schedule can meet."""
    _check_initial_output(context)
    _check_wind_that_must_be_taken(context)
    _check_pv_that_must_be_taken(context)
    for battery in context.balancing:
        _check_final_energy(battery, context)
        if battery.initial_kwh < battery.min_kwh:
            context.warn(
                f'{battery.kind} "{battery.name}": initial_kwh',
                f"is {battery.initial_kwh:g}, below min_kwh ({battery.min_kwh:g}). "
                "It gives nothing until it has recovered.",
            )


def check_vehicle_names(file: ScenarioFile, context: Context) -> None:
    """Those that a file of sessions gives are known only once it has been read."""
    names = [one.name for kind in EQUIPMENT if kind != "vehicle" for one in getattr(file, kind)]
    taken = {*names, *(unit.name for unit in context.units)}
    for vehicle in (one for one in context.storages if one.kind == "vehicle"):
        if vehicle.name in taken:
            context.fail(
                f'vehicle "{vehicle.name}"', "has the name of other equipment. Rename one of them."
            )
        taken.add(vehicle.name)


def _check_size(file: ScenarioFile, context: Context) -> None:
    time = context.time
    units = sum(generator.count for generator in file.generator)
    if units > MAX_UNITS:
        context.fail(
            "generator", f"has {units} units, above the limit of {MAX_UNITS}. Lower count."
        )
    pieces = units + sum(len(getattr(file, kind)) for kind in ("wind", "pv", *STORAGES))
    if pieces * time.steps > MAX_TABLE_VALUES:
        context.fail(
            "time.steps",
            f"is {time.steps:,}, which with {pieces} pieces of equipment is above the limit of "
            f"{MAX_TABLE_VALUES:,} values. Shorten the study or lengthen its steps.",
        )
    if file.agent.horizon_hours / time.step_hours > MAX_HORIZON_STEPS:
        context.fail(
            "agent.horizon_hours",
            f"is {file.agent.horizon_hours:g}, above the limit of {MAX_HORIZON_STEPS:,} steps. "
            "Shorten it, or use `schedule` for one plan of the whole study.",
        )


def _check_names(file: ScenarioFile, context: Context) -> None:
    owners: dict[str, str] = {}
    for kind in EQUIPMENT:
        for number, section in enumerate(getattr(file, kind), start=1):
            place = f'{kind} "{section.name}"'
            units = section.unit_names() if kind == "generator" else []
            for name in dict.fromkeys([section.name, *units]):
                if name in _RESERVED_NAMES:
                    context.fail(f"{place}: name", "is reserved for the results. Choose another.")
                if name in owners:
                    context.fail(
                        place,
                        f'the name "{name}" is used twice, here and by {owners[name]}. '
                        "Give each its own name.",
                    )
                owners[name] = f"{kind} {number}" if name == section.name else f"a unit of {place}"


def _check_inverters_exist(file: ScenarioFile, context: Context) -> None:
    names = [inverter.name for inverter in file.inverter]
    for kind in EQUIPMENT:
        for section in getattr(file, kind):
            if getattr(section, "inverter", None) not in (None, *names):
                context.fail(
                    f'{kind} "{section.name}": inverter',
                    f'is "{section.inverter}", and no [[inverter]] has that name. '
                    + suggestion(section.inverter, names),
                )


def _check_grid_exists(file: ScenarioFile, context: Context) -> None:
    if file.grid is None and (orphans := file.given("tariff", "bidding")):
        context.fail(
            orphans[0], "needs a [grid], as an island has no utility. Add one, or remove it."
        )


def _check_horizon(file: ScenarioFile, context: Context) -> None:
    steps, every = file.agent.horizon_steps(context.time), file.agent.replan_every_steps
    if steps < min(every, context.time.steps):
        context.fail(
            "agent.replan_every_steps",
            f"is {every}, but a plan covers only {steps} steps. "
            "Lower it or raise agent.horizon_hours.",
        )


def _check_initial_output(context: Context) -> None:
    for unit in context.units:
        rise_kw = unit.ramp_up_kw_per_hour * context.time.step_hours
        if unit.initial_kw is not None and unit.initial_kw + rise_kw < unit.min_kw * (1 - _SLACK):
            context.fail(
                f'generator "{unit.generator}": initial_kw',
                f"is {unit.initial_kw:g}, from which ramp_up_kw_per_hour cannot reach min_kw "
                f"({unit.min_kw:g}) in a step. Raise it, or make initial_hours negative.",
            )


def _check_wind_that_must_be_taken(context: Context) -> None:
    farms = [plant for plant in context.plants if plant.kind == "wind"]
    fixed = [farm for farm in farms if not farm.curtailable]
    if not fixed:
        return
    least_kw = np.sum([farm.available_kw for farm in fixed], axis=0)
    most_kw = np.sum([farm.available_kw for farm in farms], axis=0)
    place, share = f'wind "{fixed[0].name}": curtailable', context.limits.wind_share
    if share is not None and (step := _first_above(least_kw, share * context.load_kw)) is not None:
        context.fail(
            place,
            f"is false, yet at {context.when(step)} the {least_kw[step]:g} kW that must be taken "
            f"is above limits.wind_share of the load ({share * context.load_kw[step]:g} kW). "
            "Let it be curtailed, or raise the share.",
        )
    if not context.limits.wind_fluctuation:
        return
    for change_kw, way, ramp in (
        (least_kw[1:] - most_kw[:-1], "rises", "ramp_down_kw_per_hour"),
        (least_kw[:-1] - most_kw[1:], "falls", "ramp_up_kw_per_hour"),
    ):
        room_kw = _most_room_kw(context, ramp)
        if (step := _first_above(change_kw, room_kw)) is not None:
            context.fail(
                place,
                f"is false, yet at {context.when(step + 1)} the wind {way} by {change_kw[step]:g} "
                f"kW, and limits.wind_fluctuation allows {room_kw:g} kW at most. "
                "Let it be curtailed, or drop that limit.",
            )


def _most_room_kw(context: Context, ramp: str) -> float:
    """An upper bound on how far all but the wind can move in one step."""
    hours, grid = context.time.step_hours, context.grid
    room_kw = sum(min(getattr(one, ramp) * hours, one.max_kw - one.min_kw) for one in context.units)
    rising = ramp == "ramp_up_kw_per_hour"
    room_kw += sum(one.discharge_kw if rising else one.charge_kw for one in context.balancing)
    if grid:
        room_kw += min(
            grid.max_reserve_kw, float(np.max(grid.import_limit_kw + grid.export_limit_kw))
        )
    return room_kw


def _check_pv_that_must_be_taken(context: Context) -> None:
    for inverter in context.inverters:
        fixed = [
            one for one in context.plants if one.inverter == inverter.name and not one.curtailable
        ]
        if not fixed:
            continue
        least_kw = np.sum([plant.available_kw for plant in fixed], axis=0)
        charge_kw = sum(one.charge_kw for one in context.balancing if one.inverter == inverter.name)
        if (
            step := _first_above(least_kw, inverter.dc_kw(inverter.max_kw) + charge_kw)
        ) is not None:
            context.fail(
                f'pv "{fixed[0].name}": curtailable',
                f"is false, yet at {context.when(step)} its {least_kw[step]:g} kW is more than "
                f'inverter "{inverter.name}" can pass. Let it be curtailed, or raise max_kw.',
            )


def _first_above(values: Floats, limit: Floats | float) -> int | None:
    above = np.flatnonzero(values > limit * (1 + _SLACK) + _SLACK)
    return int(above[0]) if above.size else None


def _check_final_energy(battery: Storage, context: Context) -> None:
    if battery.final_kwh is None:
        return
    hours, steps, place = (
        context.time.step_hours,
        context.time.steps,
        f'{battery.kind} "{battery.name}": final_kwh',
    )
    charge_kw, discharge_kw = _most_powers_kw(battery, context)
    kept = battery.kept(hours)
    worth = kept ** np.arange(steps - 1, -1, -1.0)  # at the end, of a kWh stored in each step
    idle_kwh = battery.initial_kwh * kept**steps
    inflow_kwh = 0.0 if battery.by_step is None else battery.by_step["inflow_kwh"]
    gain_kwh = np.minimum(gained_kwh(battery, charge_kw, hours) + inflow_kwh, battery.max_kwh)
    health = max(
        1 - battery.fade_per_year * context.time.hours / HOURS_PER_YEAR, battery.min_health
    )
    # The store may also have been full at some step, and have gained from there on only.
    gained_after_kwh = np.append(np.cumsum((gain_kwh * worth)[:0:-1])[::-1], 0.0)
    most_kwh = min(
        idle_kwh + float(gain_kwh @ worth),
        float((battery.max_kwh * worth + gained_after_kwh).min()),
        battery.max_kwh * health,
    )
    loss_kwh = min(drained_kwh(battery, discharge_kw, hours), battery.max_kwh)
    least_kwh = idle_kwh - loss_kwh * float(worth.sum())
    slack_kwh = _SLACK * battery.capacity_kwh
    if battery.final_kwh > most_kwh + slack_kwh:
        context.fail(
            place,
            f"is {battery.final_kwh:g}, but {most_kwh:.6g} kWh is the most that can be reached in "
            f"{context.time.hours:g} h. Lower final_kwh, or raise initial_kwh, charge_kw or the "
            "supply.",
        )
    spills = battery.by_step is not None
    if battery.final_kwh < least_kwh - slack_kwh and not spills:
        context.fail(
            place,
            f"is {battery.final_kwh:g}, but {least_kwh:.6g} kWh is the least that can be reached "
            f"in {context.time.hours:g} h. Raise final_kwh or discharge_kw, or lower initial_kwh.",
        )


def _most_powers_kw(battery: Storage, context: Context) -> tuple[Floats, float]:
    """Upper bounds on its charging in each step, with all load shed, and on its discharging."""
    inverter = next((one for one in context.inverters if one.name == battery.inverter), None)
    beside_kw, across_kw = np.zeros(context.time.steps), np.zeros(context.time.steps)
    across_kw += sum(unit.max_kw for unit in context.units)
    across_kw += context.grid.import_limit_kw if context.grid and battery.charge_from_grid else 0.0
    others = [one for one in context.storages if one is not battery]
    sources: list[tuple[str | None, Floats | float]] = [
        *((plant.inverter, plant.available_kw) for plant in context.plants),
        *((one.inverter, one.discharge_kw) for one in others),
    ]
    for behind, power_kw in sources:
        side_kw = beside_kw if inverter and behind == inverter.name else across_kw
        side_kw += power_kw
    outlet_kw = math.inf
    if inverter:
        across_kw = np.minimum(across_kw, inverter.max_kw) * inverter.efficiency
        outlet_kw = inverter.dc_kw(inverter.max_kw)
        outlet_kw += sum(one.charge_kw for one in others if one.inverter == inverter.name)
    return np.minimum(battery.charge_kw, beside_kw + across_kw), min(
        battery.discharge_kw, outlet_kw
    )
