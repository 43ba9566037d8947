"""`[forecast]`: what the agent expects of the load, the wind and the sun."""

from typing import Literal

from .base import Section, key
from .series import ForecastSeries

_ERROR = "Standard deviation of the relative error of {} 24 hours ahead."
_PRICE = "Your own forecast of `tariff.{}`, for the times that are not yet published."


class ForecastSection(Section):
    """With no key set, forecasts are perfect."""

    kind: Literal["noisy", "perfect", "persistence", "learned"] = key(
        "noisy",
        "",
        "`noisy`: the truth with the errors below. `persistence`: the last day or value measured. "
        "`learned`: from all measurements so far, the calendar and the sun's path. "
        "`perfect`: the truth, whatever else is set here.",
    )
    load_error: float = key(0.0, "", _ERROR.format("the load"), ge=0, le=1)
    wind_error: float = key(0.0, "", _ERROR.format("a wind farm's power"), ge=0, le=1)
    pv_error: float = key(0.0, "", _ERROR.format("a PV plant's power"), ge=0, le=1)
    correlation_hours: float = key(
        6.0, "h", "Errors for times this far apart have a correlation of 1/e.", gt=0
    )
    load_kw: ForecastSeries | None = key(
        None, "kW", "Your own forecast of the load, in place of `kind`."
    )
    available_kw: dict[str, ForecastSeries] = key(
        {}, "kW", "Your own forecasts of plants' available power, by plant name."
    )
    import_price: ForecastSeries | None = key(None, "per kWh", _PRICE.format("import_price"))
    export_price: ForecastSeries | None = key(None, "per kWh", _PRICE.format("export_price"))
