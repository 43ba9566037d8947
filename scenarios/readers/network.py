"""pandapower networks in, from JSON, Excel, a name or an object; plain tables out.

pandapower's own readers import whatever modules a file names. So files are decoded here, where
only tables and numbers come to life. Of a controller or a curve, its class's name and its
settings are kept.
"""

import copy
import difflib
import functools
import inspect
import io
import json
import re
import warnings
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from ..caps import MAX_SCENARIO_BYTES
from .network_extras import (
    CURVES,
    TAP_CONTROLLERS,
    controller_settings,
    live_curves,
    packed_shapes,
    plain_controllers,
    plain_options,
)

Tables = dict[str, Any]

_NOT_A_NET = "is no pandapower network. Save it with pandapower's to_json or to_excel."
# pandapower decodes these columns of a workbook as objects.
_OBJECT_COLUMNS = ["object", "recycle", "q_max_characteristic", "q_min_characteristic"]
_OBJECT_TABLES = ("controller", "characteristic", "q_capability_characteristic")
_SIMBENCH_CODE = re.compile(r"\d+-\w+-[\w.]+-[\w.]*-\d-(no_)?sw")
_SCALARS = ("version", "format_version", "name", "f_hz", "sn_mva")
_PLAIN_TYPES = ("bool", "int", "uint", "float", "Int", "Float", "boolean")


def _frame(entry: dict[str, Any]) -> pd.DataFrame | None:
    content = json.loads(entry["_object"], object_hook=_decode)
    if content.get("data") == []:
        return None
    if entry.get("orient") == "split":
        frame = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    else:
        frame = pd.DataFrame(content, dtype=object)
    if not entry.get("is_multiindex") and all(str(label).isdigit() for label in frame.index):
        frame.index = frame.index.astype("int64")
    for column, kind in entry.get("dtype", {}).items():
        if column in frame and str(kind).startswith(_PLAIN_TYPES):
            whole = kind.startswith(("int", "uint")) and frame[column].isna().any()
            frame[column] = frame[column].astype("float64" if whole else kind)
    return frame


def _decode(entry: dict[str, Any]) -> Any:
    if "_module" not in entry or "_class" not in entry:
        return entry
    content = entry.get("_object")
    if entry["_class"] == "pandapowerNet":
        return json.loads(content, object_hook=_decode) if isinstance(content, str) else content
    if entry["_class"] == "DataFrame":
        return _frame(entry)
    module, kind = str(entry["_module"]), str(entry["_class"])
    if isinstance(content, bool | int | float | list):  # numpy's, a tuple or an index
        return content
    if module == "numpy" and kind.startswith("bool"):
        return content == "true"
    if module.partition(".")[0] in ("numpy", "pandas", "builtins"):
        return None
    if kind in (*TAP_CONTROLLERS, *CURVES) and isinstance(content, str):
        content = json.loads(content, object_hook=_decode)
    return controller_settings(module, kind, content if isinstance(content, dict) else {})


@functools.lru_cache(maxsize=4)
def read_tables(text: str | bytes) -> Tables:
    """The tables and numbers in pandapower's JSON. An empty table is None.

    They are shared between callers, who must not change them.
    """
    try:
        tables = json.loads(text, object_hook=_decode)
    except json.JSONDecodeError as error:
        raise ValueError(f"breaks off in line {error.lineno}, so it {_NOT_A_NET}") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError):
        raise ValueError(_NOT_A_NET) from None
    if not isinstance(tables, dict) or not isinstance(tables.get("bus"), pd.DataFrame):
        raise ValueError(_NOT_A_NET)
    return tables


def with_curves_applied(tables: Tables) -> Tables:
    """With the reactive limits that generators' capability curves give at their `p_mw`."""
    curves, tables = tables.get("q_capability_curve_table"), dict(tables)
    for name in ("gen", "sgen"):
        table = tables.get(name)
        if curves is None or table is None or "reactive_capability_curve" not in table:
            continue
        tables[name] = table = table.copy()
        for index in table.index[table["reactive_capability_curve"].isin([True])]:
            own = (
                curves["id_q_capability_curve"] == table.at[index, "id_q_capability_characteristic"]
            )
            curve = curves[own.fillna(False)].sort_values("p_mw")
            for side in ("min", "max") if len(curve) else ():
                points = curve[["p_mw", f"q_{side}_mvar"]].to_numpy(float).T
                table.loc[index, f"{side}_q_mvar"] = np.interp(table.at[index, "p_mw"], *points)
    return tables


@functools.cache
def _empty_net() -> Any:
    import pandapower

    return pandapower.create_empty_network(add_stdtypes=False)


def make_net(tables: Tables) -> Any:
    """A pandapower net of these tables, brought up to the installed format."""
    import pandapower

    net = copy.deepcopy(_empty_net())
    del net["format_version"]
    for name, value in tables.items():
        if isinstance(value, pd.DataFrame):
            if len(value) and not name.startswith(("_", "res_")) and name not in _OBJECT_TABLES:
                net[name] = value.copy()
        elif name in _SCALARS and value is not None:
            net[name] = value
    if curves := plain_controllers(tables.get("characteristic")):
        net["characteristic"] = live_curves(curves)
    net.setdefault("format_version", net.version)
    if net.format_version != pandapower.__format_version__:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pandapower.convert_format(net, donot_open_newer=False)
    return net


@functools.lru_cache(maxsize=4)
def shared_net(text: str) -> Any:
    """The net of a `net_text`. Copy it before changing it."""
    return make_net(with_curves_applied(read_tables(text)))


def net_text(tables: Any, profiles: bool = True) -> str:
    """A net's tables as pandapower's JSON, with its options, controllers and profiles as data."""
    import pandapower

    net = make_net(tables)
    net["user_pf_options"] = plain_options(tables.get("user_pf_options"))
    for name in ("controller", "characteristic"):
        net[name] = plain_controllers(tables.get(name))
    if profiles and (shapes := packed_shapes(tables.get("profiles"))):
        net["profiles"] = shapes
    for name, value in list(net.items()):
        if isinstance(value, pd.DataFrame | list) and not len(value):
            del net[name]
    return str(pandapower.to_json(net))


def _read_workbook(data: bytes) -> Tables:
    from pandapower.io_utils import from_dict_of_dfs

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(item.file_size for item in archive.infolist()) > 10 * MAX_SCENARIO_BYTES:
            raise MemoryError
    sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, index_col=0, engine="openpyxl")
    places = {name: sheets[name].get("geo") for name in ("bus", "line") if name in sheets}
    if "bus" not in places:
        raise ValueError(_NOT_A_NET)
    net = from_dict_of_dfs(
        {
            name: sheet.drop(columns=[*_OBJECT_COLUMNS, "geo"], errors="ignore")
            for name, sheet in sheets.items()
        }
    )
    for name, geo in places.items():
        net[name]["geo"] = geo
    if "object" in (controllers := sheets.get("controller", pd.DataFrame())):
        objects = [json.loads(cell, object_hook=_decode) for cell in sheets["controller"]["object"]]
        levels = [
            json.loads(cell) if isinstance(cell, str) else cell for cell in controllers["level"]
        ]
        net["controller"] = sheets["controller"].assign(object=objects, level=levels)
    if "object" in (curves := sheets.get("characteristic", pd.DataFrame())):
        objects = [json.loads(cell, object_hook=_decode) for cell in curves["object"]]
        net["characteristic"] = curves.assign(object=objects)
    if "user_pf_options" in sheets:  # pandapower would turn them all into one type
        net["user_pf_options"] = sheets["user_pf_options"].to_dict("records")[0]
    return dict(net)


def file_text(data: bytes, profiles: bool = False) -> str:
    """The same, from the content of a JSON or Excel file."""
    is_workbook = data.startswith(b"PK")
    tables = None if is_workbook else read_tables(data)
    try:
        return net_text(tables or _read_workbook(data), profiles)
    except MemoryError:
        raise ValueError("is too large when unpacked. Save the network as JSON.") from None
    except Exception:  # pandas and pandapower raise all kinds for a damaged table
        raise ValueError(_NOT_A_NET) from None


@functools.lru_cache(maxsize=4)
def named_text(name: str, profiles: bool = False) -> str:
    """The same, for one of pandapower's own networks or of SimBench's."""
    import pandapower.networks

    if _SIMBENCH_CODE.fullmatch(name):
        return _simbench_text(name, profiles)
    makers = {
        known: maker
        for known, maker in vars(pandapower.networks).items()
        if inspect.isfunction(maker)
        and maker.__module__.startswith("pandapower.networks")
        and not known.startswith(("_", "get_"))
        and all(
            argument.default is not argument.empty or argument.kind is argument.VAR_KEYWORD
            for argument in inspect.signature(maker).parameters.values()
        )
    }
    maker = makers.get(name) or makers.get(f"create_{name}")
    if maker is None:
        close = difflib.get_close_matches(name, makers, n=3, cutoff=0.3) or ["case33bw"]
        raise ValueError(f"is none of pandapower's networks. Did you mean {', '.join(close)}?")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return net_text(maker())


def _simbench_text(code: str, profiles: bool) -> str:
    try:
        import simbench
    except ImportError:
        raise ValueError(
            'is a SimBench code. Install that library: pip install "chronogrid[simbench]".'
        ) from None
    if code not in (codes := simbench.collect_all_simbench_codes()):
        close = difflib.get_close_matches(code, codes, n=3, cutoff=0)
        raise ValueError(f"is none of SimBench's networks. Did you mean {', '.join(close)}?")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return net_text(simbench.get_simbench_net(code), profiles)
