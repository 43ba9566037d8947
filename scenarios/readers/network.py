"""pandapower networks in, from JSON, Excel, a name or an object; plain tables out.

pandapower's own readers import whatever modules a file names. So files are decoded here, where
only tables and numbers come to life. A plain power flow uses nothing else.
"""

import copy
import difflib
import functools
import inspect
import io
import json
import warnings
import zipfile
from typing import Any

import pandas as pd

from ..caps import MAX_SCENARIO_BYTES

Tables = dict[str, Any]

_NOT_A_NET = "is no pandapower network. Save it with pandapower's to_json or to_excel."
# pandapower decodes these columns of a workbook as objects.
_OBJECT_COLUMNS = ["object", "recycle", "q_max_characteristic", "q_min_characteristic"]
_OBJECT_TABLES = ("controller", "characteristic")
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
    if entry["_module"] == "numpy" and isinstance(content, bool | int | float):
        return content
    return None


@functools.lru_cache(maxsize=4)
def read_tables(text: str | bytes) -> Tables:
    """The tables and numbers in pandapower's JSON. An empty table or another object is None.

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
    net.setdefault("format_version", net.version)
    if net.format_version != pandapower.__format_version__:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pandapower.convert_format(net, donot_open_newer=False)
    return net


@functools.lru_cache(maxsize=4)
def shared_net(text: str) -> Any:
    """The net of a `net_text`. Copy it before changing it."""
    return make_net(read_tables(text))


def net_text(net: Any) -> str:
    """A net's tables as pandapower's JSON."""
    import pandapower

    net = make_net(net)
    for name, value in list(net.items()):
        if isinstance(value, pd.DataFrame) and value.empty:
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
    return dict(net)


def file_text(data: bytes) -> str:
    """The same, from the content of a JSON or Excel file."""
    is_workbook = data.startswith(b"PK")
    tables = None if is_workbook else read_tables(data)
    try:
        return net_text(tables or _read_workbook(data))
    except MemoryError:
        raise ValueError("is too large when unpacked. Save the network as JSON.") from None
    except Exception:  # pandas and pandapower raise all kinds for a damaged table
        raise ValueError(_NOT_A_NET) from None


@functools.lru_cache(maxsize=4)
def named_text(name: str) -> str:
    """The same, for one of pandapower's own networks."""
    import pandapower.networks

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
