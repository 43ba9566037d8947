"""What a pandapower net holds beside its tables, as plain data: controllers, options, profiles."""

import base64
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..caps import MAX_SCENARIO_BYTES

DISCRETE, CONTINUOUS = TAP_CONTROLLERS = "DiscreteTapControl", "ContinuousTapControl"
# Each setting of a tap controller, with its names in older files.
_SETTINGS = {
    "element": ("trafotable", "trafotype"),
    "element_index": ("tid", "transformer_index"),
    "vm_lower_pu": ("u_lower",),
    "vm_upper_pu": ("u_upper",),
    "vm_set_pu": ("u_set",),
    "side": (),
    "tol": (),
    "check_tap_bounds": (),
}
CURVES = ("Characteristic", "SplineCharacteristic")
_ORDERING = ("in_service", "order", "level")
_SHAPE_TABLES = {"load": "load", "storage": "storage", "renewables": "gen", "powerplants": "gen"}
SHAPE_MINUTES = 15


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray | pd.Index | pd.Series) and np.ndim(value):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float) else None


def controller_settings(module: str, kind: str, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Its class's name and, for one of pandapower's tap controllers, its settings.

    A characteristic's settings are its points and how they are joined.
    """
    settings: dict[str, Any] = {
        "kind": kind if module.startswith("pandapower.") else f"{module}.{kind}"
    }
    if settings["kind"] in TAP_CONTROLLERS:
        for name, older in _SETTINGS.items():
            if found := [key for key in (name, *older) if key in attributes]:
                settings[name] = _plain(attributes[found[0]])
    elif settings["kind"] in CURVES:
        names = ("x_vals", "y_vals", "interpolator_kind")
        options = plain_options(attributes.get("kwargs"))
        settings |= {name: _plain(attributes.get(name)) for name in names} | {"kwargs": options}
    return settings


def live_curves(table: Any) -> pd.DataFrame:
    """A `characteristic` table of pandapower's own curves, made from their points alone."""
    from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic

    curves = {}
    for one in (one for one in plain_controllers(table) if one["kind"] in CURVES):
        points = None, np.array(one["x_vals"], float), np.array(one["y_vals"], float)
        curves[one["index"]] = (
            SplineCharacteristic(*points, one["interpolator_kind"] or "interp1d", **one["kwargs"])
            if one["kind"] == "SplineCharacteristic"
            else Characteristic(*points)
        )
    return pd.Series(curves, dtype=object).to_frame("object")


def plain_controllers(table: Any) -> list[dict[str, Any]]:
    """The rows of a table of objects, which are alive or `controller_settings`."""
    if not isinstance(table, pd.DataFrame):
        return table if isinstance(table, list) else []
    controllers = []
    for index, row in table.iterrows():
        one = row.get("object", row.get("controller"))
        if not isinstance(one, dict):
            kind = type(one)
            one = controller_settings(kind.__module__, kind.__name__, getattr(one, "__dict__", {}))
        ordering = {name: _plain(row[name]) for name in _ORDERING if name in row}
        controllers.append({**one, "index": _plain(index), **ordering})
    return controllers


def plain_options(options: Any) -> dict[str, Any]:
    pairs = options.items() if isinstance(options, Mapping) else ()
    return {str(name): _plain(value) for name, value in pairs}


def packed_shapes(profiles: Any) -> dict[str, Any]:
    """A SimBench net's relative profiles. As a table in JSON they would take seconds to read."""
    if not isinstance(profiles, Mapping) or "packed" in profiles:
        return dict(profiles) if isinstance(profiles, Mapping) else {}
    names, columns, times = [], [], []
    for name, kind in _SHAPE_TABLES.items():
        table = profiles.get(name)
        if isinstance(table, pd.DataFrame) and "time" in table and len(table):
            times.append([str(time) for time in table["time"].iloc[:2]])
            for column in table.columns.drop("time"):
                names.append(f"{kind}:{column}")
                columns.append(pd.to_numeric(table[column], errors="coerce").to_numpy(float))
    if len({len(column) for column in columns}) != 1:
        return {}
    packed = base64.b64encode(zlib.compress(np.array(columns, "<f8").tobytes(), 1)).decode()
    return {"names": names, "times": times[0], "packed": packed}


def unpacked_shapes(profiles: Any) -> pd.DataFrame | None:
    """A column such as "load:H0-A_pload" for each, and the first row's time as `attrs["start"]`."""
    shapes = packed_shapes(profiles)
    if not shapes:
        return None
    try:
        data = zlib.decompressobj().decompress(
            base64.b64decode(shapes["packed"]), 10 * MAX_SCENARIO_BYTES
        )
        values = np.frombuffer(data, "<f8").reshape(len(shapes["names"]), -1).T
        first, second = (pd.to_datetime(time, dayfirst="." in time) for time in shapes["times"])
    except (zlib.error, ValueError, TypeError, KeyError):
        raise ValueError("has profiles that cannot be read. Load it again with simbench.") from None
    if second - first != pd.Timedelta(minutes=SHAPE_MINUTES):
        raise ValueError(
            f"has profiles whose step is not SimBench's {SHAPE_MINUTES} minutes. "
            "Give them as network.profiles."
        )
    table = pd.DataFrame(values, columns=shapes["names"], copy=False)
    table.attrs["start"] = first.to_pydatetime()
    return table
