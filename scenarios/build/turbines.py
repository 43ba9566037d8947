"""Real turbines' power curves, by their names in windpowerlib's library."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

from ..inputs import Entry
from .context import Context


def named_turbine(name: str, place: str, context: Context) -> Mapping[str, Any]:
    """Its `power_curve` in [m/s, kW] and its `rotor_m`, which travel with the scenario."""

    def look_up() -> Entry:
        import windpowerlib

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # pandas', about the library's own code
            table = windpowerlib.get_turbine_types(print_out=False)
        names = table["turbine_type"][table["has_power_curve"]].tolist()
        found = [one for one in names if _plain(one) == _plain(name)]
        if not found:
            context.fail(
                place, f'is "{name}", which is not known. Choose from: {", ".join(names)}.'
            )
        turbine = windpowerlib.WindTurbine(hub_height=1000, turbine_type=found[0])
        points = turbine.power_curve[["wind_speed", "value"]].to_numpy(float) / [1, 1000]
        return Entry(
            facts={"power_curve": points.tolist(), "rotor_m": float(turbine.rotor_diameter)}
        )

    return context.inputs.remember(["turbine", name], 0, look_up).facts


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
