"""`[[wind]]`, `[[pv]]` and `[weather]` to plants, with what each could give in every step."""

from typing import Literal

import numpy as np

from ...components.plant import Plant
from ...components.pv_array import LossChain, PvArray
from ...components.weather import Floats, Weather, air_density_kg_m3, standard_pressure_pa
from ...components.wind_farm import WindFarm, shear_factor
from ..inputs import Entry, digest
from ..schema.plants import PvSection, WindSection
from ..schema.root import ScenarioFile
from ..schema.series_file import SeriesFile
from ..schema.site import WeatherSection
from .context import Context
from .equipment import build_investment, build_reliability
from .sense import check_sun_times
from .turbines import named_turbine
from .weather import USUAL_WIND_HEIGHT_M, SiteWeather

_AS_GIVEN = {
    *("name", "count", "price", "curtailment_price", "curtailable", "avoided_co2_kg_per_kwh"),
    *("inverter", "bus", "power_factor"),
}
_PV_AS_GIVEN = {
    *("tilt_deg", "azimuth_deg", "albedo", "temperature_coefficient_per_c"),
    *("min_irradiance_w_m2", "full_irradiance_w_m2"),
}
_FIRST_RELEASE_LOSSES = 0.14
_MOST_PER_KW = 1.5  # cold modules under bright cloud edges pass their rating, but not by this much


def build_plants(file: ScenarioFile, context: Context) -> tuple[tuple[Plant, ...], Weather | None]:
    farms = [one for one in file.wind if one.count and one.rated_kw != 0]
    arrays = [one for one in file.pv if one.count and one.rating_kw != 0]
    needs = [
        need
        for need, sections in (("wind", farms), ("sun", arrays))
        if any(one.modelled for one in sections)
    ]
    hub_height_m = max((one.hub_height_m for one in farms if one.hub_height_m), default=None)
    site = SiteWeather(file.weather or WeatherSection(), needs, context, hub_height_m)
    plants = [_plant(one, "wind", site, context) for one in farms]
    plants += [_plant(one, "pv", site, context) for one in arrays]
    series, context.site = site.means(), (site.latitude, site.longitude)
    if "sun_seconds" in site:
        middle_hours = site.in_parts("sun_seconds")[: site.parts].mean() / 3600
        context.start_utc_hours = (middle_hours - context.time.step_hours / 2) % 24
    return tuple(plants), Weather(series=series) if series else None


def _plant(
    section: WindSection | PvSection,
    kind: Literal["wind", "pv"],
    site: SiteWeather,
    context: Context,
) -> Plant:
    place = f'{kind} "{section.name}"'
    model: WindFarm | PvArray | None
    if not section.modelled:
        model = None
        each_kw = _given_kw(section, place, context)
        from_file = isinstance(section.available_kw or section.available_per_kw, SeriesFile)
        if kind == "pv" and from_file and context.time.step_hours <= 3:
            check_sun_times(each_kw, context.time.step_hours, None, place, context)
        size_kw = section.rated_kw or float(each_kw.max())
        available_kw = each_kw * section.count
        rated_kw = max(size_kw * section.count, float(available_kw.max()))
    elif isinstance(section, WindSection):
        model = _wind_farm(section, site, place)
        available_kw = _step_means(model.power_kw(site.in_parts("wind_speed_m_s")), site)
        size_kw, rated_kw = model.turbine_kw, model.turbine_kw * section.count
    else:
        model = _pv_array(section, site, place)
        available_kw = _pv_output_kw(model, site)
        size_kw, rated_kw = model.rated_kw / section.count, model.max_kw
    available_kw.flags.writeable = False
    return Plant(
        kind=kind,
        available_kw=available_kw,
        rated_kw=rated_kw,
        model=model,
        reliability=build_reliability(section, context.time),
        investment=build_investment(section, size_kw, section.count),
        **section.model_dump(include=_AS_GIVEN),
    )


def _given_kw(section: WindSection | PvSection, place: str, context: Context) -> Floats:
    """What one turbine or array could give, where a series says so."""
    if section.available_per_kw is not None:
        place += ": available_per_kw"
        per_kw = context.series(section.available_per_kw, place, low=0.0, output=True)
        if per_kw.max() > _MOST_PER_KW:
            context.warn(
                place,
                f"is up to {per_kw.max():g} kW per kW of rating, and is used as it is. If it is in "
                "W per kW or per cent, set its scale to 0.001 or 0.01; if in kW, use available_kw.",
            )
        return per_kw * (section.rated_kw or 0.0)
    place += ": available_kw"
    each_kw = context.series(section.available_kw, place, "kW", low=0.0, output=True)
    if section.rated_kw and each_kw.max() > section.rated_kw:
        context.warn(
            place,
            f"is up to {each_kw.max():g}, above rated_kw ({section.rated_kw:g}), "
            "and is used as it is.",
        )
    return each_kw


def _wind_farm(section: WindSection, site: SiteWeather, place: str) -> WindFarm:
    context = site.context
    if "wind_speed_m_s" not in site:
        context.fail(
            place, "has no wind. Give weather.file or weather.wind_speed_m_s, or its available_kw."
        )
    hub_height_m = section.hub_height_m or site.wind_height_m
    curve, usual_cut_out_m_s = section.power_curve, section.cut_out_m_s
    if section.turbine:
        turbine = named_turbine(section.turbine, f"{place}: turbine", context)
        if hub_height_m <= turbine["rotor_m"] / 2:
            context.fail(
                place,
                f"has a rotor of {turbine['rotor_m']:g} m on a hub at {hub_height_m:g} m. "
                "Give hub_height_m, above half of the rotor.",
            )
        curve = turbine["power_curve"]
        # A listed curve ends where the turbine stops, unless it was cut short at rated power.
        if (last_m_s := max(speed for speed, power in turbine["power_curve"] if power)) >= 20:
            curve, usual_cut_out_m_s = [point for point in curve if point[0] <= last_m_s], last_m_s
    speeds, powers = zip(*curve, strict=True) if curve else ((), ())
    cut_in_m_s = speeds[0] if speeds and not section.given("cut_in_m_s") else section.cut_in_m_s
    cut_out_m_s = section.cut_out_m_s
    if speeds and not section.given("cut_out_m_s"):
        cut_out_m_s = max(usual_cut_out_m_s, speeds[-1])
    return WindFarm(
        needs=site.means(["wind_speed_m_s"]),
        turbines=section.count,
        turbine_kw=section.rated_kw or max(powers),
        curve_m_s=speeds,
        curve_kw=powers,
        cut_in_m_s=cut_in_m_s,
        cut_out_m_s=cut_out_m_s,
        speed_factor=shear_factor(site.wind_height_m, hub_height_m, section.shear_exponent),
        density_kg_m3=_density_kg_m3(site, hub_height_m) if section.density_correction else None,
        parts=site.parts,
        **section.model_dump(include={"rated_m_s", "curve_exponent", "losses"}),
    )


def _density_kg_m3(site: SiteWeather, hub_height_m: float) -> Floats | None:
    if "pressure_pa" in site:
        pressure_pa, barometer_m = site.in_parts("pressure_pa"), site.pressure_height_m
    elif site.elevation_m is not None:
        count = site.context.time.steps * site.parts
        pressure_pa, barometer_m = np.full(count, standard_pressure_pa(site.elevation_m)), 0.0
    else:
        return None
    air_c = site.in_parts("temperature_c") if "temperature_c" in site else None
    return air_density_kg_m3(
        pressure_pa, hub_height_m - barometer_m, air_c, hub_height_m - site.temperature_height_m
    )


def _pv_array(section: PvSection, site: SiteWeather, place: str) -> PvArray:
    context, sun, losses = site.context, None, _pv_losses(section, site)
    by_chain = isinstance(losses, LossChain)
    if "poa_w_m2" in site:
        names = ["poa_w_m2"]
        if ignored := section.given("tilt_deg", "azimuth_deg"):
            context.warn(
                f"{place}: {ignored[0]}", "has no effect: the irradiance is on a plane already."
            )
    elif "ghi_w_m2" not in site:
        context.fail(
            place, "has no sun. Give weather.file or weather.ghi_w_m2, or its available_kw."
        )
    elif section.tilt_deg:
        sun, names = site.sun, ["ghi_w_m2", "dni_w_m2", "dhi_w_m2"]
        if not site.follows_sun:
            context.warn(
                f"{place}: tilt_deg",
                "needs the sun's angle, which irradiance in steps of over 3 hours does not give, "
                "so the yield may be far off. Give hourly irradiance in a file.",
            )
    else:
        names = ["ghi_w_m2"]
        if by_chain and site.latitude is not None and site.follows_sun:
            sun = site.sun
    if section.temperature_coefficient_per_c:
        if "temperature_c" not in site:
            context.fail(
                place,
                "needs the air's temperature. "
                "Give weather.temperature_c, or set temperature_coefficient_per_c = 0.",
            )
        names += ["temperature_c", "wind_speed_m_s"]
    rating_kw = section.rating_kw or 0.0
    keys = section.model_dump(include=_PV_AS_GIVEN, exclude_none=True)
    if by_chain and "albedo" in site and not section.given("albedo"):
        keys["albedo"] = site.in_parts("albedo")
    return PvArray(
        needs=site.means(names),
        rated_kw=rating_kw * section.count,
        max_kw=(section.max_kw or rating_kw) * section.count,
        losses=losses,
        sun=sun,
        parts=site.parts,
        **{"azimuth_deg": 180.0 if (site.latitude or 0) >= 0 else 0.0, **keys},
    )


def _pv_losses(section: PvSection, site: SiteWeather) -> float | LossChain:
    if section.losses is not None:
        return section.losses
    if site.context.from_first_release and not section.given(
        "system_losses", "inverter_efficiency"
    ):
        return _FIRST_RELEASE_LOSSES
    height_m = max(site.wind_height_m, USUAL_WIND_HEIGHT_M)
    return LossChain(
        section.system_losses,
        None if section.inverter else section.inverter_efficiency,
        shear_factor(height_m, USUAL_WIND_HEIGHT_M, 1 / 7),
    )


def _pv_output_kw(model: PvArray, site: SiteWeather) -> Floats:
    """Remembered, so that a stored scenario needs no pvlib and repeats under any version of it."""
    names = list(dict.fromkeys([*model.needs, *(("dni_w_m2", "dhi_w_m2") if model.sun else ())]))
    weather = {name: site.in_parts(name) for name in names}
    numbers = {
        name: digest(value) if isinstance(value, np.ndarray) else value
        for name, value in vars(model).items()
        if isinstance(value, float | LossChain | np.ndarray)
    }
    request = ["pv", numbers, names, digest(*weather.values(), *(model.sun or ()))]

    def output() -> Entry:
        return Entry({"pv": _step_means(model.power_kw(weather), site)})

    return site.context.remember(request, output).arrays["pv"]


def _step_means(power_kw: Floats, site: SiteWeather) -> Floats:
    by_step_kw = power_kw.reshape(-1, site.parts)
    return np.minimum(by_step_kw.mean(axis=1), by_step_kw.max(axis=1))  # a mean may round upwards
