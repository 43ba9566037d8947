"""The fields of a rate in OpenEI's Utility Rate Database (URDB), checked as they are read."""

import json
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ...caps import LARGEST_NUMBER
from ...schema.tariff import MAX_ENTRIES

# The bulk download, and versions of the API before the seventh, have other names for some fields.
_SYNONYMS = {
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandstrux": "flatdemandstructure",
    "flatdemandunits": "flatdemandunit",
    "coincidentratestrux": "coincidentratestructure",
    "coincidentsched": "coincidentrateschedule",
    "coincidentschedule": "coincidentrateschedule",
    "coincidentratesched": "coincidentrateschedule",
    "coincidentrateunits": "coincidentrateunit",
    "ratename": "name",
}


class MalformedRate(Exception):
    """The field that is wrong, and the cause and cure."""


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Input should be a number")
    return value


def _tier_list(period: Any) -> Any:
    """The bulk download wraps each period's tiers: `{"energyRateTiers": [...]}`."""
    if isinstance(period, dict) and len(period) == 1:
        ((name, tiers),) = period.items()
        return tiers if name.lower().endswith("tiers") else period
    return period


Number = Annotated[float, BeforeValidator(_no_flag), Field(gt=-LARGEST_NUMBER, lt=LARGEST_NUMBER)]
Amount = Annotated[Number, Field(ge=0)]
Index = Annotated[int, BeforeValidator(_no_flag), Field(ge=0)]
Percentage = Annotated[Amount, Field(le=100)]
Twelve = Field(min_length=12, max_length=12)
Schedule = Annotated[list[Annotated[list[Index], Field(min_length=24, max_length=24)]], Twelve]


class Tier(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    rate: Number | None = None
    adj: Number | None = None
    sell: Number | None = None
    max: Annotated[float, BeforeValidator(_no_flag), Field(ge=0)] | None = None
    unit: str | None = None

    @property
    def price(self) -> float:
        return (self.rate or 0.0) + (self.adj or 0.0)


Tiers = Annotated[
    list[Tier], BeforeValidator(_tier_list), Field(min_length=1, max_length=MAX_ENTRIES)
]


class UrdbRate(BaseModel):
    """The fields that are modelled. All others stay in `model_extra`."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    energyratestructure: list[Tiers] = []
    energyweekdayschedule: Schedule | None = None
    energyweekendschedule: Schedule | None = None
    fueladjustmentsmonthly: Annotated[list[Number | None], Twelve] | None = None
    demandratestructure: list[Tiers] = []
    demandweekdayschedule: Schedule | None = None
    demandweekendschedule: Schedule | None = None
    demandrateunit: str = "kW"
    flatdemandstructure: list[Tiers] = []
    flatdemandmonths: Annotated[list[Index], Twelve] | None = None
    flatdemandunit: str = "kW"
    coincidentratestructure: list[Tiers] = []
    coincidentrateschedule: Schedule | None = None
    coincidentrateunit: str = "kW"
    demandwindow: Annotated[Index, Field(le=1440)] = 0
    demandratchetpercentage: Annotated[list[Percentage], Twelve] | None = None
    lookbackpercent: Percentage = 0.0
    lookbackrange: Annotated[Index, Field(le=120)] = 0
    lookbackmonths: Annotated[list[bool], Twelve] | None = None
    fixedchargefirstmeter: Number | None = None
    fixedchargeunits: str = "$/month"
    fixedmonthlycharge: Number = 0.0
    mincharge: Amount = 0.0
    minchargeunits: str = "$/month"
    minmonthlycharge: Amount = 0.0
    dgrules: str = ""


def read_rate(text: str, label: str | None, skipped: tuple[str, ...] = ()) -> UrdbRate:
    """The one rate in a download, or the one with `label`, less fields that begin as `skipped`."""
    try:
        content = json.loads(text, object_pairs_hook=_no_field_twice)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise MalformedRate(place, f"is not JSON ({error.msg}). Download it again.") from None
    except (RecursionError, ValueError):
        raise MalformedRate("its content", "is no rate. Download it again.") from None
    fields = {k: v for k, v in _chosen(content, label).items() if not k.startswith(skipped)}
    try:
        rate = UrdbRate.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        name, *within = first["loc"]
        place = str(name) + "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in within)
        if first["type"] == "extra_forbidden":
            raise MalformedRate(place, "is no field of a tier. Correct or remove it.") from None
        found = "" if isinstance(first["input"], list | dict) else f", not {first['input']!r:.40}"
        cause = first["msg"].removeprefix("Value error, ").replace(" after validation", "")
        raise MalformedRate(place, f"{cause[0].lower()}{cause[1:]}{found}. Correct it.") from None
    if not (rate.energyratestructure or rate.demandratestructure or rate.flatdemandstructure) and (
        rate.fixedchargefirstmeter is None and not rate.fixedmonthlycharge
    ):
        raise MalformedRate(
            "energyratestructure",
            "is missing, as is every other charge. Download the rate with detail=full.",
        )
    return rate


def _no_field_twice(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for spelling, value in pairs:
        name = spelling.strip().lower()
        name = _SYNONYMS.get(name, name)
        if name == "rate" and value in (None, ""):
            value = "nothing"  # a price that was lost must not pass for one that was left out
        if name in fields and fields[name] != value:
            raise MalformedRate(name, "is given twice, with different values. Remove one.")
        fields[name] = value
    return {name: value for name, value in fields.items() if value not in (None, "", [])}


def _chosen(content: Any, label: str | None) -> dict[str, Any]:
    if isinstance(content, dict) and "error" in content:
        raise MalformedRate("error", "shows that the download failed. Download the rate again.")
    if isinstance(content, dict):
        content = content.get("items", [content] if content else [])
    rates = content if isinstance(content, list) else [content]
    if not rates or not all(isinstance(rate, dict) for rate in rates):
        raise MalformedRate("items", "holds no rate. Download one from the URDB.")
    matches = [rate for rate in rates if label in (None, _label(rate), rate.get("name"))]
    if len(matches) == 1:
        return matches[0]
    choices = "; ".join(f"{_label(rate)} ({rate.get('name', 'no name')})" for rate in rates[:10])
    cause = f"holds {len(matches)} rates" + ("" if label is None else f' labelled "{label}"')
    raise MalformedRate("items", f"{cause}. Set the tariff's label to one of: {choices}.")


def _label(rate: dict[str, Any]) -> Any:
    identity = rate.get("_id")
    return rate.get("label", identity.get("$oid") if isinstance(identity, dict) else identity)
