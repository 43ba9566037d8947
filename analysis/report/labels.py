"""Keys in a reader's words. A scenario key's unit is the schema's; a figure's is in its name.

So a new key or figure needs no line here, unless its name does not read as English.
"""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ...scenarios.messages import models_in
from ...scenarios.schema.root import ScenarioFile
from .parts import Tile, amount_tile, money_tile
from .words import capitalised, counted, listed, money, rounded, share, written

_ENDINGS = {
    **{"kw": "kW", "kwh": "kWh", "kvar": "kvar", "pu": "pu", "percent": "%", "kg": "kg", "l": "L"},
    **{"hours": "h", "hour": "h", "h": "h", "minutes": "min", "seconds": "s", "years": "years"},
}
_SPELLINGS = {
    **{"pv": "PV", "co2": "CO₂", "lole": "LOLE", "eue": "EUE", "p50": "P50", "p90": "P90"},
    **{"ghi": "GHI", "dni": "DNI", "dhi": "DHI", "poa": "plane-of-array", "rocof": "RoCoF"},
    **{"min": "minimum", "max": "maximum", "rmse": "RMS error", "mae": "mean absolute error"},
    **{"sgen": "static generator", "gen": "generator", "attr": "attribute", "cvar": "CVaR"},
}
# Before a unit, these and participles need its noun: "rated_kw" is the rated power.
_QUALIFIERS = re.compile(r"|.*(ed|ing|min|max|initial|final|available|mean|charge|backup|up|down)")
_NOUNS = {"kW": "power", "kWh": "energy", "h": "time"}
_MONEY = re.compile(r"cost|price|charge$|^\w+_charge|upkeep|penalty|objective|saving$|regret")
_SHARE = re.compile(r"share|utilisation|_return$|^health$")
_OWN_WORDS = {
    "payback_years": ("simple payback, undiscounted", "years"),
    "internal_rate_of_return": ("rate of return", "share"),
    "cost": ("operating cost", "money"),
    "cost_per_year": ("operating cost", "money a year"),
    "yearly_cost": ("operation and upkeep", "money a year"),
    "cost_p90": ("operating cost at P90", "money"),
    "meets_bounds": ("meets the bounds", ""),
    "saving": ("operating saving", "money"),
    "saving_share": ("operating saving", "share"),
    "objective": ("cost with penalty", "money"),
    "lole_hours": ("loss of load expectation", "h a year"),
    "eue_kwh": ("expected unserved energy", "kWh a year"),
    "interval": ("its 95 % interval", "money"),
    "above_best_interval": ("its paired 95 % interval", "money"),
    "above_best": ("above the best", "money"),
    "present_penalty": ("present value of the penalty", "money"),
    "persistence_rmse_kw": ("persistence's RMS error", "kW"),
    "persistence_mae_kw": ("persistence's mean absolute error", "kW"),
    "hydro_kwh": ("given from inflow", "kWh"),
    "lead_hours": ("lead time", "h"),
    "network_hours_outside_limits": ("time outside the network's limits", "h"),
    "network_hours_under_voltage": ("time with a voltage too low", "h"),
    "network_hours_over_voltage": ("time with a voltage too high", "h"),
    "network_hours_overloaded": ("time with an overload", "h"),
    "network_diverged_steps": ("steps in which the power flow diverged", ""),
    "network_cut_off_steps": ("steps with a bus cut off", ""),
    "network_unformed_steps": ("steps with no source to hold the voltage", ""),
    "network_taps_unsettled_steps": ("steps in which the taps did not settle", ""),
    "network_control_hours": ("time in which network control acted", "h"),
    "network_curtailed_kwh": ("energy curtailed for the network", "kWh"),
    "network_redispatched_kwh": ("energy redispatched for the network", "kWh"),
    "network_planning_diverged_flows": ("power flows that diverged while planning", ""),
    "network_shed_kwh": ("load shed for the network", "kWh"),
}
_SIZES = ("rated_kw", "capacity_kwh", "max_kw", "area_m2")
_PIECES = {"wind": "wind turbine", "pv": "PV array", "generator": "generating unit"}


class Quantity(NamedTuple):
    """A key for people: `quantity("curtailed_kwh").heading` is "Curtailed energy (kWh)"."""

    words: str  # as they stand inside a sentence
    unit: str
    factor: float = 1  # from the stored value to that unit: a share is shown in %
    is_money: bool = False

    @property
    def label(self) -> str:
        return capitalised(self.words)

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def cell(self, value: Any) -> Any:
        """For a table or a figure under that heading."""
        if isinstance(value, bool):
            return "yes" if value else "no"
        if not isinstance(value, int | float):
            return plain_text(value, 40) if isinstance(value, list | dict) else value
        if self.words.endswith(("seed", "bus")):  # they count nothing
            return str(value)
        return round(value, 2) if self.is_money and abs(value) < 0.005 else value * self.factor

    def text(self, value: Any) -> str:
        """For a sentence: "1,390 kW", "42.3 %", "12.5 million EUR"."""
        if not isinstance(cell := self.cell(value), int | float):
            return "none" if cell is None else str(cell)
        if self.is_money:
            return money(value, self.unit)
        if self.unit == "%":
            return share(cell / 100)
        return f"{rounded(cell) if abs(cell) >= 100 else f'{cell:.5g}'} {self.unit}".strip()

    def exact(self, value: float) -> str:
        """For a hover, which must tell neighbours apart: "12,512,344 EUR"."""
        return f"{written(self.cell(value))} {self.unit}".strip()

    def tile(self, value: float | None) -> Tile:
        if self.is_money:
            return money_tile(self.label, self.cell(value), self.unit)
        if self.unit in ("kW", "kWh") and value is not None:
            return amount_tile(self.label, round(value, 3), self.unit)
        return Tile(self.label, written(self.cell(value)), self.unit)


class _Place(NamedTuple):
    """Where a dotted key leads in the schema."""

    owner: str  # the tables on the way, in words: "battery “main”"
    name: str
    field: FieldInfo


def quantity(key: str, currency: str = "") -> Quantity:
    """For a scenario's dotted key, or for a figure of a summary, a row or a table."""
    if place := _place(key):
        own = _declared(place.name, place.field, currency)
        return own._replace(words=f"{place.owner} {own.words}".strip())
    *groups, name = key.split(".")
    if groups[:1] == ["equipment"] and len(groups) > 1:
        own = quantity(name, currency)
        return own._replace(words=f"{own.words} of “{'.'.join(groups[1:])}”")
    if groups:  # "energy_kwh.grid_import"
        own = quantity(groups[0].removesuffix("_by_kind"), currency)
        return own._replace(words=f"{spelled(name)} {own.words}")
    return _in_unit(*(_OWN_WORDS.get(key) or _undeclared(key)), currency)


def design(
    settings: Mapping[str, Any], currency: str = "", sizes: Mapping[str, float] | None = None
) -> str:
    """Settings as "1,390 kW of wind, no PV and tariff import price 1.5 EUR per kWh"."""
    return listed(design_parts(settings, currency, sizes))


def design_parts(
    settings: Mapping[str, Any], currency: str = "", sizes: Mapping[str, float] | None = None
) -> list[str]:
    """`sizes` are a row's totals, which tell where a rating is only that of one of several."""
    parts = {key: _setting(key, value, currency) for key, value in settings.items()}
    for size, total in (sizes or {}).items():
        kind, whole = size.rpartition("_")[0], quantity(size)
        own = {k: v for k, v in settings.items() if k.startswith(f"{kind}.") and is_size(k) and v}
        rated = [key for key in own if quantity(key).unit == whole.unit]
        if own and not math.isclose(sum(own[key] for key in rated), total):
            parts |= {k: f"{_owner(k)} rated at {whole.text(own[k])}" for k in rated}
            parts[[*own][-1]] += f" ({whole.text(total)} of {whole.words} in all)"
    for key in filter(is_size, settings):  # "400 kW of PV in year 7"
        if (when := f"{key.rpartition('.')[0]}.built_in_year") in parts:
            timing = parts.pop(when).rpartition(" built")[2]
            parts[key] += timing if settings[key] else ""
    return list(parts.values())


def _owner(key: str) -> str:
    place = _place(key)
    return place.owner if place else key


def is_size(key: str) -> bool:
    place = _place(key)
    return place is not None and place.name in (*_SIZES, "count")


def in_words(text: str, currency: str = "") -> str:
    """One of chronogrid's own messages, with the keys in it spelled out."""

    def respelled(found: re.Match[str]) -> str:
        key, link, value = found["key"], found["link"], found["value"]
        if key is None or not _is_key(key):
            return found[0]
        own = quantity(key, currency)
        if link == "=":
            return _setting(key, float(value), currency)
        return f"{own.words}{link}{own.text(float(value))}" if link else own.words

    name = r"""(?P<key>[a-z]\w*(?:\.(?:"[^"]*"|[\w*-]+))*)"""
    number = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\d:]|\.\d| (?:k?W|%))"
    value = rf"(?:(?P<link>=| is | at most | at least )(?P<value>{number}))?"
    kept = r""""[^"]*"|“[^”]*”|\S*[/\\]\S*"""  # names and paths
    text = re.sub(rf"{kept}|(?<![\w.-]){name}{value}", respelled, text)
    return re.sub(r"(?<=\d)\.\.(?=\d)", " to ", text).replace("`", "")


def _is_key(word: str) -> bool:
    """Not so a file's name, nor a user's name such as "solar_park"."""
    if "." in word:
        place = _place(word)
        return bool(
            (place and place.name) or re.match(r"(equipment|energy_kwh|\w+_by_kind)\.", word)
        )
    return "_" in word and (word in _key_names() or bool(quantity(word, "money").unit))


@cache
def _key_names() -> dict[str, FieldInfo]:
    names: dict[str, FieldInfo] = {}
    models: list[type[BaseModel]] = [ScenarioFile]
    for model in models:
        names |= model.model_fields
        inner = (one for f in model.model_fields.values() for one in models_in(f.annotation))
        models += [one for one in inner if one not in models]
    return names


def _setting(key: str, value: Any, currency: str) -> str:
    place, own = _place(key), quantity(key, currency)
    if place and value is None and not place.field.description:  # a whole table was removed
        return f"no {own.words}"
    if place and is_size(key) and type(value) in (int, float):
        if place.name != "count":
            return f"{own.text(value)} of {place.owner}" if value else f"no {place.owner}"
        kind = key.partition(".")[0]
        pieces = counted(value, _PIECES.get(kind, f"{spelled(kind)} unit"))
        return re.sub("^0 ", "no ", pieces) + place.owner.removeprefix(spelled(kind))
    if place and place.name == "built_in_year" and not value:
        return f"{place.owner} built at the start"
    return f"{own.words} {own.text(value)}"


def plain_text(value: Any, longest: int) -> str:
    """A list or a table of a scenario, without its brackets. A long one is cut short."""
    if isinstance(value, Mapping):
        text = ", ".join(f"{spelled(key)} {plain_text(one, longest)}" for key, one in value.items())
    elif isinstance(value, list) and len(value) > 24:
        text = f"a list of {len(value):,} values"
    elif isinstance(value, list):
        inner = any(isinstance(one, list | Mapping) for one in value)
        text = ("; " if inner else ", ").join(plain_text(one, longest) for one in value)
    else:
        text = ("yes" if value else "no") if isinstance(value, bool) else str(value)
    return text if len(text) <= longest else f"{text[:longest]}…"


@cache
def _place(key: str) -> _Place | None:
    parts = [one.strip('"') for one in re.findall(r'"[^"]*"|[^.]+', key)]
    return _follow(parts, [ScenarioFile], [])


def _follow(
    parts: Sequence[str], models: Sequence[type[BaseModel]], owner: list[str]
) -> _Place | None:
    fields = {
        field.alias or name: field for one in models for name, field in one.model_fields.items()
    }
    if not parts or parts[0] not in fields:
        return None
    (name, *rest), field = parts, fields[parts[0]]
    inner, words = list(models_in(field.annotation)), _declared(name, field, "").words
    if not rest:
        return _Place(" ".join(owner), name, field)
    if get_origin(field.annotation) is dict:  # a method's options, or series by a plant's name
        return _Place(" ".join([*owner, words]), "_".join(rest), field)
    within = _follow(rest, inner, [*owner, words])
    if not _lists_tables(field.annotation) or (within and get_origin(field.annotation) is not list):
        return within
    for length in range(1, len(rest) + 1):  # an item's name may hold dots
        item = ".".join(rest[:length])
        told = item if item.isdigit() else f"“{item}”"
        named = words if item in (name, "*") else f"{words} {told}"
        if length == len(rest) == 1:
            return _Place(" ".join([*owner, named]), "", field)
        if found := _follow(rest[length:], inner, [*owner, named]):
            return found
    return None


def _lists_tables(annotation: Any) -> bool:
    if get_origin(annotation) in (list, tuple):
        return any(models_in(annotation))
    return any(map(_lists_tables, get_args(annotation)))


def _declared(name: str, field: FieldInfo, currency: str) -> Quantity:
    extra = field.json_schema_extra
    unit = str(extra.get("unit", "")) if isinstance(extra, dict) else ""
    # The name spells the unit again at its end, as "ramp_up_kw_per_hour" does "kW/h".
    symbols = re.findall(r"\w+", unit.lower().replace("/", " per ").replace("²", "2"))
    symbols += [ending for ending, symbol in _ENDINGS.items() if symbol.lower() in symbols]
    symbols += {"°": ["deg"], "%": ["percent"]}.get(unit, [])
    words = name.split("_")
    while unit != "share" and words and words[-1] in symbols:
        words.pop()
    words = [word for word in words if word != "l"]
    if unit.startswith("per "):
        unit = f"{'money' if _MONEY.search(name) else 'share'} {unit}"
    return _in_unit(field.title or _with_noun(words, unit) or name, unit, currency)


def _undeclared(key: str) -> tuple[str, str]:
    if found := re.fullmatch(r"survival_(\d+)h", key):
        return f"chance of surviving {found[1]} h", "share"
    stem, _, per = key.partition("_per_")
    words = stem.split("_")
    if words[-1] in _ENDINGS:
        unit = _ENDINGS[words.pop()]
    else:
        unit = "share" if _SHARE.search(stem) else "money" if _MONEY.search(stem) else ""
    label = _with_noun(words, unit) or spelled(stem)
    return label, f"{unit} per {_ENDINGS.get(per) or spelled(per)}".strip() if per else unit


def _with_noun(words: Sequence[str], unit: str) -> str:
    stem = "_".join(words)
    if not stem and unit == "h":
        return "duration"
    noun = _NOUNS.get(unit, "") if _QUALIFIERS.fullmatch(stem) else ""
    return f"{spelled(stem)} {noun}".strip()


def _in_unit(words: str, unit: str, currency: str) -> Quantity:
    unit = re.sub(r"\bl\b", "L", unit)
    kind, _, rest = unit.partition(" ")
    if kind == "money":
        return Quantity(words, f"{currency} {rest}".strip(), is_money=not rest)
    if kind == "share":
        return Quantity(words, f"% {rest}".strip(), 100)
    return Quantity(words, unit)


def spelled(name: str) -> str:
    """A name of ours, such as a kind of equipment, as it stands in a sentence."""
    return " ".join(_SPELLINGS.get(word, word) for word in name.split("_"))
