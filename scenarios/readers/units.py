"""Units as files spell them, and their factors to kW, m/s, W/m², °C and money per kWh."""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Literal

Quantity = Literal["power", "speed", "irradiance", "temperature", "pressure", "price", "number"]

OWN_UNIT = {
    "power": "kW",
    "speed": "m/s",
    "irradiance": "W/m²",
    "temperature": "°C",
    "pressure": "Pa",
    "price": "money per kWh",
}


@dataclass(frozen=True)
class Unit:
    quantity: str
    factor: float = 1.0
    offset: float = 0.0
    per_interval: bool = False  # an amount, which the interval's hours turn into a rate


_SPELLINGS = {
    Unit("power", 1e-3): "w watt watts вт",
    Unit("power"): "kw kilowatt kilowatts kwh/h kwe kwel kwac 瓩 千瓦 квт",
    Unit("power", 1e3): "mw megawatt megawatts mwh/h mwe maw 千瓩 兆瓦 мвт",
    Unit("power", 1e4): "萬瓩 万kw 萬kw 万千瓦",
    Unit("power", 1e6): "gw gigawatt gigawatts",
    Unit("power", 1e-3, per_interval=True): "wh watthour watthours",
    Unit("power", per_interval=True): "kwh kwhr kilowatthour kilowatthours 度 千瓦时 квтч",
    Unit("power", 1e3, per_interval=True): "mwh megawatthour megawatthours 千度 мвтч",
    Unit("power", 1e4, per_interval=True): "萬度 万kwh",
    Unit("power", 1e6, per_interval=True): "gwh",
    Unit("speed"): "m/s ms1 mps m/sec",
    Unit("speed", 1 / 3.6): "km/h kmh kph km/hr",
    Unit("speed", 0.44704): "mph mp/h",
    Unit("speed", 1852 / 3600): "kn kt kts knot knots",
    Unit("irradiance"): "w/m2 wm2",
    Unit("irradiance", 1e3): "kw/m2",
    Unit("irradiance", per_interval=True): "wh/m2",
    Unit("irradiance", 1e3, per_interval=True): "kwh/m2 kwhr/m2",
    Unit("irradiance", 1e6 / 3600, per_interval=True): "mj/m2",
    Unit("irradiance", 1e4 / 3600, per_interval=True): "j/cm2",
    Unit("irradiance", 1 / 3600, per_interval=True): "j/m2 jm2",
    Unit("irradiance", 1e6 / 3600): "mj/hr mj/m2/hr",
    Unit("irradiance", 1e3 / 24): "kwh/m2/day kwhr/m2/day",
    Unit("irradiance", 1e6 / 86400): "mj/m2/day",
    Unit("temperature"): "°c c degc celsius degreecelsius degreescelsius",
    Unit("temperature", 5 / 9, -160 / 9): "°f f degf fahrenheit",
    Unit("temperature", 1.0, -273.15): "k kelvin",
    Unit("pressure"): "pa",
    Unit("pressure", 100.0): "hpa mbar",
    Unit("pressure", 1e3): "kpa",
    Unit("pressure", 101_325.0): "atm",
    Unit("other"): "% var varh kvar kvarh mvar mvarh vah kva kvah mva mvah mm therms",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_PRICE = re.compile(r"([^\d/]{0,8}?)(?:/|per)(kwh|mwh|度)")
_CENTS = {"c", "ct", "cent", "cents", "¢", "p", "pence", "öre", "øre", "rp", "c€", "€ct"}
_BRACKETS = re.compile(r"[(\[（]([^()\[\]（）]*)[)\]）]")
# Letters that are units only beside such a word: "Hall W" and "Phase C" name places.
_NEEDS_CONTEXT = {
    "w": r"power|load|leistung|puissance|demand|_w| in w|^w$|(max|min|mean|avg|[imx]port|pv) w$",
    "度": "^$",
}
_NEEDS_CONTEXT |= dict.fromkeys("cfk", "temp") | dict.fromkeys(("kn", "kt"), "wind|speed")
_NEEDS_CONTEXT |= dict.fromkeys(("pa", "mm", "maw", "ms1", "atm", "var"), "^$")


def unit_named(text: str) -> Unit | None:
    """The unit that the whole of `text` spells, if any."""
    word = _word(text)
    if price := _PRICE.fullmatch(word):
        cents = 0.01 if price[1] in _CENTS else 1.0
        return Unit("price", cents / 1000 if price[2] == "mwh" else cents)
    return _UNITS.get(re.sub(r"(?<=wh)/(\d+min|interval)$", "", word))


def factor_between(text: str, other: str) -> float | None:
    """What turns a number in one unit into the other, if a factor does."""
    new, old = unit_named(text), unit_named(other)
    if text.casefold() == other.casefold():
        return 1.0
    if new and old and new.quantity != "other" and new == replace(old, factor=new.factor):
        return new.factor / old.factor
    return None


def currency_in(text: str) -> str:
    """ "EUR" of "EUR/MWh". Cents give none, as they are converted."""
    price = _PRICE.fullmatch(_word(text))
    return price[1].upper() if price and price[1] not in _CENTS else ""


def _word(text: str) -> str:
    return re.sub(r"[\s^*·⋅()\[\]-]", "", unicodedata.normalize("NFKC", text).casefold())


def unit_in(heading: str) -> str | None:
    """The part of a heading that gives its unit: "MW" in "Actual Total Load [MW] - FI"."""
    heading = heading.replace("（", "(").replace("）", ")")[:300]
    bracketed = [
        str(one.strip()) for one in reversed(_BRACKETS.findall(heading)) if unit_named(one)
    ]
    # A letter is a unit only if nothing else is: in "Energy Wh (C)" it is a phase.
    if words := [one for one in bracketed if one.casefold() not in tuple("cfk")]:
        return words[0]
    spelt = re.sub(r"(?i)(?<![a-z])(k?m|k?w)_(?:per_)?(s|h|m2)$", r"\1/\2", heading)
    spelt = re.sub(r"(?i)[ _]per[ _]| / (?=[km]wh)(?<=[€$£] / )", "/", spelt)
    spelt = re.sub(r"(?i)(?<![^\W_])(k)[ _](wh?)(?![^\W_])", r"\1\2", spelt)
    spelt = re.sub(r"(?i)watt[ _]hour", "watt-hour", spelt)
    spelt = re.sub(r"(?<=[a-z]{3})(?=(kW|KW|Kw|MW|Mw)h?$)", " ", spelt)
    for word in reversed(re.findall(r"[^\s_,;:.()\[\]]+", spelt)):
        # "Power/kW" ends in a unit, but "W/kWp" and "EUR/kW" are units of their own.
        for part in (word, re.sub(r"^[^\W\d]{4,}[/-]|^[PE]/", "", word)):
            context = _NEEDS_CONTEXT.get(part.casefold(), "")
            if unit_named(part) and re.search(context, heading.casefold()):
                return str(part)
    return next(iter(bracketed), None)


def without_unit(heading: str) -> str:
    unit = unit_in(heading)
    bare = _BRACKETS.sub(" ", heading)
    return bare.replace(unit, " ") if unit else bare
