"""`[[wind]]`, `[[pv]]` and `[weather]` to plants, with what each could give in every step."""

from typing import Literal

from ...components.plant import Plant
from ...components.pv_array import PvArray
from ...components.weather import Floats, Weather
from ...components.wind_farm import WindFarm, shear_factor
from ..inputs import Entry, digest
from ..schema.plants import ARRAY_KEYS, PvSection, WindSection
from ..schema.root import ScenarioFile
from ..schema.site import WeatherSection
from .context import Context
from .equipment import build_investment, build_reliability
from .weather import SiteWeather

_AS_GIVEN = {
    *("name", "count", "price", "curtailment_price", "curtailable", "avoided_co2_kg_per_kwh"),
    *("inverter", "bus", "power_factor"),
}
_MOST_PER_KW = 1.5  # cold modules under bright cloud edges pass their rating, but not by this much


def build_plants(file: ScenarioFile, context: Context) -> tuple[tuple[Plant, ...], Weather | None]:
    farms = [one for one in file.wind if one.count and one.rated_kw != 0]
    arrays = [one for one in file.pv if one.count and one.rating_kw != 0]
    needs = [
        need
        for need, sections in (("wind", farms), ("sun", arrays))
        if any(one.modelled for one in sections)
    ]
    site = SiteWeather(file.weather or WeatherSection(), needs, context)
    plants = [_plant(one, "wind", site, context) for one in farms]
    plants += [_plant(one, "pv", site, context) for one in arrays]
    return tuple(plants), Weather(series=site.series) if site.series else None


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
        size_kw = section.rated_kw or float(each_kw.max())
        available_kw = each_kw * section.count
        rated_kw = max(size_kw * section.count, float(available_kw.max()))
    elif isinstance(section, WindSection):
        model = _wind_farm(section, site, place)
        available_kw = model.power_kw(site.series["wind_speed_m_s"])
        size_kw, rated_kw = model.turbine_kw, model.turbine_kw * section.count
    else:
        model = _pv_array(section, site, place)
        available_kw = _pv_output_kw(model, context)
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
        per_kw = context.series(section.available_per_kw, place, low=0.0)
        if per_kw.max() > _MOST_PER_KW:
            context.warn(
                place,
                f"is up to {per_kw.max():g} kW per kW of rating, and is used as it is. If it is in "
                "W per kW or per cent, set its scale to 0.001 or 0.01; if in kW, use available_kw.",
            )
        return per_kw * (section.rated_kw or 0.0)
    place += ": available_kw"
    each_kw = context.series(section.available_kw, place, "kW", low=0.0)
    if section.rated_kw and each_kw.max() > section.rated_kw:
        context.warn(
            place,
            f"is up to {each_kw.max():g}, above rated_kw ({section.rated_kw:g}), "
            "and is used as it is.",
        )
    return each_kw


def _wind_farm(section: WindSection, site: SiteWeather, place: str) -> WindFarm:
    if "wind_speed_m_s" not in site.series:
        site.context.fail(
            place, "has no wind. Give weather.file or weather.wind_speed_m_s, or its available_kw."
        )
    speeds, powers = zip(*section.power_curve, strict=True) if section.power_curve else ((), ())
    cut_in_m_s = speeds[0] if speeds and not section.given("cut_in_m_s") else section.cut_in_m_s
    cut_out_m_s = section.cut_out_m_s
    if speeds and not section.given("cut_out_m_s"):
        cut_out_m_s = max(cut_out_m_s, speeds[-1])
    hub_height_m = section.hub_height_m or site.wind_height_m
    return WindFarm(
        needs={"wind_speed_m_s": site.series["wind_speed_m_s"]},
        turbines=section.count,
        turbine_kw=section.rated_kw or max(powers),
        curve_m_s=speeds,
        curve_kw=powers,
        cut_in_m_s=cut_in_m_s,
        cut_out_m_s=cut_out_m_s,
        speed_factor=shear_factor(site.wind_height_m, hub_height_m, section.shear_exponent),
        **section.model_dump(include={"rated_m_s", "curve_exponent", "losses"}),
    )


def _pv_array(section: PvSection, site: SiteWeather, place: str) -> PvArray:
    series, context, sun = site.series, site.context, None
    if "poa_w_m2" in series:
        names = ["poa_w_m2"]
        if ignored := section.given("tilt_deg", "azimuth_deg"):
            context.warn(
                f"{place}: {ignored[0]}", "has no effect: the irradiance is on a plane already."
            )
    elif "ghi_w_m2" not in series:
        context.fail(
            place, "has no sun. Give weather.file or weather.ghi_w_m2, or its available_kw."
        )
    elif section.tilt_deg:
        sun, names = site.sun, ["ghi_w_m2", "dni_w_m2", "dhi_w_m2"]
    else:
        names = ["ghi_w_m2"]
    if section.temperature_coefficient_per_c:
        if "temperature_c" not in series:
            context.fail(
                place,
                "needs the air's temperature. "
                "Give weather.temperature_c, or set temperature_coefficient_per_c = 0.",
            )
        names += [name for name in ("temperature_c", "wind_speed_m_s") if name in series]
    rating_kw = section.rating_kw or 0.0
    keys = section.model_dump(include=set(ARRAY_KEYS), exclude_none=True)
    return PvArray(
        needs={name: series[name] for name in names},
        rated_kw=rating_kw * section.count,
        max_kw=(section.max_kw or rating_kw) * section.count,
        sun=sun,
        tilt_deg=section.tilt_deg,
        **{"azimuth_deg": 180.0 if (site.latitude or 0) >= 0 else 0.0, **keys},
    )


def _pv_output_kw(model: PvArray, context: Context) -> Floats:
    """Remembered, so that a stored scenario needs no pvlib and repeats under any version of it."""
    numbers = {name: value for name, value in vars(model).items() if isinstance(value, float)}
    request = ["pv", numbers, list(model.needs), digest(*model.needs.values(), *(model.sun or ()))]
    return context.remember(request, lambda: Entry({"pv": model.power_kw(model.needs)})).arrays[
        "pv"
    ]
