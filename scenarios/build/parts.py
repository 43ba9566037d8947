"""A scenario's keys to its components."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from ...components.investment import Economics
from ...errors import InputError
from ..inputs import Inputs
from ..messages import explain
from ..schema.network import NetworkSection
from ..schema.root import ScenarioFile
from ..schema.tariff import TariffSection
from .checks import check_file, check_rules, check_vehicle_names
from .constraint import build_constraints
from .context import Context
from .equipment import build_battery, build_grid, build_inverter
from .flexible_load import build_flexible_load
from .forecast import build_forecast
from .generator import build_units
from .plants import build_plants
from .prices import with_publication
from .reservoir import build_reservoir
from .security import build_agent, build_limits, build_reserve
from .synthetic import drawn
from .tank import build_tank
from .tariffs.programme import build_bidding
from .tariffs.rate import build_tariff
from .vehicle import build_vehicles
from .years import enter_year

if TYPE_CHECKING:
    from .network import NetworkBuilder


def build_parts(document: Mapping[str, Any], inputs: Inputs) -> dict[str, Any]:
    """The fields of a `Scenario`."""
    try:
        file = ScenarioFile.model_validate(document)
    except ValidationError as error:
        raise InputError(explain(error, ScenarioFile, document, inputs.source)) from None
    time = file.time.axis()
    context = Context(time, file.seed, inputs)
    context.currency, context.unserved_price = file.currency, file.load.unserved_price
    check_file(file, context)

    network = _network_builder(file.network, context) if file.network else None
    if file.load.power_kw is not None:
        load = drawn(file.load.power_kw, context)
    elif network is not None:
        load = network.load_kw()
    else:
        context.fail("load.power_kw", "is missing. Add it. (The load.)")
    context.load_kw = context.series(load, "load.power_kw", "kW", low=0.0)
    context.plants, weather = build_plants(file, context)
    context.units = tuple(unit for one in file.generator for unit in build_units(one, context))
    context.storages = (
        *(build_battery(one) for one in file.battery if one.present),
        *(build_reservoir(one, context) for one in file.reservoir if one.present),
        *(build_flexible_load(one, context) for one in file.flexible_load if one.energy_kwh),
        *(car for one in file.vehicle for car in build_vehicles(one, context)),
        *(build_tank(one, context) for one in file.tank),
    )
    context.grid = build_grid(file.grid, context) if file.grid else None
    context.tariff = build_tariff(file.tariff or TariffSection(), context) if file.grid else None
    context.inverters = tuple(build_inverter(one) for one in file.inverter)
    context.limits = build_limits(file.limits, context)
    enter_year(file, context)
    forecast = with_publication(build_forecast(file.forecast, context), file, context)
    parts = dict(  # noqa: C408 (keywords read like the fields that they fill)
        name=file.name or "scenario",
        description=file.description,
        assumptions=tuple(file.assumptions),
        currency=file.currency,
        seed=file.seed,
        time=time,
        load_kw=context.load_kw,
        unserved_price=file.load.unserved_price,
        critical_share=file.load.critical_share,
        weather=weather,
        plants=context.plants,
        units=context.units,
        inverters=context.inverters,
        storages=tuple(
            replace(one, announced=forecast.perfect) if one.kind == "vehicle" else one
            for one in context.storages
        ),
        grid=context.grid,
        reserve=build_reserve(file, context),
        limits=context.limits,
        economics=Economics(**dict(file.economics)),
        tariff=context.tariff,
        bidding=build_bidding(file.bidding, context) if file.bidding else None,
        agent=build_agent(file.agent, context),
        forecast=forecast,
        network=network.build() if network else None,
        simulators=tuple(file.simulator),
        document=document,
        inputs=inputs,
    )
    parts["constraints"] = build_constraints(file, parts, context)
    check_rules(context)
    check_vehicle_names(file, context)
    inputs.known.clear()
    return parts


def _network_builder(section: NetworkSection, context: Context) -> "NetworkBuilder":
    from .network import NetworkBuilder  # it loads pandas and networkx

    return NetworkBuilder(section, context)
