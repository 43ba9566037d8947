"""A URDB rate, put into the keys of `[tariff]`."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from .urdb_fields import MalformedRate, Tier, UrdbRate, read_rate

Keys = dict[str, Any]

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_LAST_DAYS = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_KW_PER_HP = 0.7457
_ENERGY_THRESHOLDS = {  # the key and factor for a tier's `max`, by its unit
    "kwh": ("above_kwh", 1.0),
    "kwh daily": ("above_kwh_per_day", 1.0),
    "kwh/kw": ("above_kwh_per_kw", 1.0),
    "kwh/kva": ("above_kwh_per_kw", 1.0),
    "kwh/hp": ("above_kwh_per_kw", 1 / _KW_PER_HP),
    "kwh/kw daily": ("above_kwh_per_kw", 365 / 12),
}
_KW_PER_DEMAND_UNIT = {"kw": 1.0, "kva": 1.0, "hp": _KW_PER_HP}
# Fields that describe a rate or say who may have it, and so leave one meter's bill alone.
_DESCRIPTIVE = (
    *("_id", "label", "uri", "name", "utility", "eiaid", "country", "type", "sector", "revision"),
    *("approved", "is_default", "startdate", "enddate", "effectivedate", "latest_update", "super"),
    *("servicetype", "description", "source", "peakkw", "voltage", "phasewiring", "demandunits"),
    *("demandmin", "demandmax", "demandhist", "energymin", "energymax", "energyhist", "servicem"),
    *("fixedchargeeaaddl", "coincidentrateunit", "coincidentratesched", "coincidentsched"),
)


def urdb_keys(text: str, label: str | None, exports: bool) -> tuple[Keys, list[str]]:
    """The rate's keys, and a sentence on each field that bears on the bill and is not modelled."""
    translator = _Translator(read_rate(text, label), exports)
    return translator.keys(), list(dict.fromkeys(translator.caveats))


class _Translator:
    def __init__(self, rate: UrdbRate, exports: bool) -> None:
        self._rate, self._exports = rate, exports
        self.caveats: list[str] = []

    def keys(self) -> Keys:
        rate = self._rate
        keys: Keys = {
            "season": [
                {"name": name, "start": f"{month}-1", "end": f"{month}-{_LAST_DAYS[month - 1]}"}
                for month, name in enumerate(_MONTHS, start=1)
            ],
            "period": list(self._energy_periods()),
            "demand": [*self._flat_demand(), *self._timed_demands()],
            **self._fixed_and_minimum(),
        }
        if keys["demand"]:
            keys["meter_minutes"] = rate.demandwindow or 15
        if rate.fueladjustmentsmonthly:
            keys["adjustment_price"] = _by_month([p or 0.0 for p in rate.fueladjustmentsmonthly])
        self._name_the_rest()
        return keys

    def _name_the_rest(self) -> None:
        for name, value in (self._rate.model_extra or {}).items():
            if name == "usenetmetering" and not self._exports:
                continue
            if value and not name.startswith(_DESCRIPTIVE) and not name.endswith("comments"):
                self.caveats.append(f"{name} is not modelled, so the bill leaves it out.")
        if self._exports and self._rate.dgrules not in ("", "Net Billing Instantaneous"):
            self.caveats.append(
                f'dgrules "{self._rate.dgrules}" is not modelled: nothing is netted, and each '
                "step's export is paid at its sell rate plus tariff.export_price."
            )

    def _times(self, kind: str) -> dict[int, list[Keys]]:
        """When each period of the energy or demand structure holds."""
        periods, times = getattr(self._rate, f"{kind}ratestructure"), {}  # type: Any, dict[int, Any]
        for part, days in ("weekday", ["weekdays"]), ("weekend", ["weekends", "holidays"]):
            field = f"{kind}{part}schedule"
            schedule = getattr(self._rate, field)
            if schedule is None and len(periods) > 1:
                raise MalformedRate(
                    field, f"is missing, and there are {len(periods)} periods. Add it."
                )
            if not periods:
                if schedule is not None and (kind == "energy" or any(map(any, schedule))):
                    raise MalformedRate(
                        f"{kind}ratestructure", f"is missing, but {field} uses it. Add it."
                    )
                continue
            for month, row in enumerate(schedule or [[0] * 24] * 12):
                for period, run in groupby(range(24), row.__getitem__):
                    first, *rest = run
                    _check_period(
                        f"{field}[{month}][{first}]", period, f"{kind}ratestructure", periods
                    )
                    hours = f"{first}-{first + len(rest) + 1}"
                    when = {"seasons": [_MONTHS[month]], "days": days, "hours": [hours]}
                    times.setdefault(period, []).append(when)
        return dict(sorted(times.items()))

    def _starts(self, tiers: list[Tier], field: str) -> Iterator[tuple[Tier | None, Tier]]:
        """Each tier that has any room, after the tier at whose `max` it begins."""
        below = None
        for index, tier in enumerate(tiers):
            place, last = f"{field}[{index}]", index == len(tiers) - 1
            if tier.rate is None and tier.adj is None:
                self.caveats.append(f"{place} has no rate, which is taken as 0.")
            if tier.max is None and not last:
                raise MalformedRate(f"{place}.max", "is missing, but a tier follows. Add it.")
            start = below.max if below and below.unit == tier.unit else 0.0
            if not last and tier.max < start:  # type: ignore[operator]
                raise MalformedRate(f"{place}.max", "is below that of the tier before. Correct it.")
            if last or tier.max != start:
                yield below, tier
                below = tier
                if (tier.max or 0.0) > 1e12:  # the database's way to write "no limit"
                    return

    def _energy_periods(self) -> Iterator[Keys]:
        for period, times in self._times("energy").items():
            field, tiers = f"energyratestructure[{period}]", self._rate.energyratestructure[period]
            tiers = [
                t.model_copy(update={"unit": (t.unit or tiers[0].unit or "kWh").strip().lower()})
                for t in tiers
            ]
            thresholds = {tier.unit: self._energy_unit(str(tier.unit), field) for tier in tiers}
            (_, first), *further = self._starts(tiers, field)
            if len({tier.unit for tier in tiers[:-1]}) > 1:
                self.caveats.append(
                    f"{field} mixes units. Each max is taken to limit the month's whole import."
                )
            if self._exports and any(tier.sell not in (None, first.sell) for tier in tiers):
                self.caveats.append(f"{field}: sell rates beyond the first tier are not modelled.")
            yield {
                "name": f"energy period {period}",
                "also": times,
                "import_price": first.price,
                "export_price": first.sell or 0.0,
                "tier": [
                    {key: below.max * factor, "import_price": tier.price}
                    for below, tier in further
                    if below and below.max
                    for key, factor in [thresholds[below.unit]]
                ],
            }

    def _energy_unit(self, unit: str, field: str) -> tuple[str, float]:
        if unit not in _ENERGY_THRESHOLDS:
            raise MalformedRate(field, f'has the unit "{unit}". Use kWh, kWh daily or kWh/kW.')
        if unit == "kwh/kva":
            self.caveats.append(f'{field}: "kWh/kVA" is read at a power factor of 1.')
        if unit == "kwh/kw daily":
            self.caveats.append(f'{field}: "kWh/kW daily" is read for a month of mean length.')
        return _ENERGY_THRESHOLDS[unit]

    def _demand_unit(self, field: str) -> tuple[float, str]:
        """The kW in one unit, and the billing period."""
        unit = getattr(self._rate, field)
        base, _, daily = unit.strip().lower().partition(" ")
        if base not in _KW_PER_DEMAND_UNIT or daily not in ("", "daily"):
            raise MalformedRate(field, f'is "{unit}". Use kW, kVA or hp, with or without "daily".')
        if base == "kva":
            self.caveats.append(f'{field} "{unit}" is read at a power factor of 1.')
        if daily:
            self.caveats.append(f'{field} "{unit}" is read as a charge on each day\'s own peak.')
        return _KW_PER_DEMAND_UNIT[base], "day" if daily else "month"

    def _blocks(self, tiers: list[Tier], field: str, kw: float) -> list[tuple[float, float]]:
        """The kW at which each tier of a demand charge begins, and its price."""
        if any(tier.price < 0 for tier in tiers):
            self.caveats.append(f"{field}: a negative rate is not modelled, and is taken as 0.")
        tiers = [tier.model_copy(update={"unit": None}) for tier in tiers]
        return [
            ((below.max or 0.0) * kw if below else 0.0, max(tier.price, 0.0) / kw)
            for below, tier in self._starts(tiers, field)
        ]

    def _timed_demands(self) -> Iterator[Keys]:
        for period, times in self._times("demand").items():
            field = f"demandratestructure[{period}]"
            kw, billing_period = self._demand_unit("demandrateunit")
            blocks = self._blocks(self._rate.demandratestructure[period], field, kw)
            if any(price for _, price in blocks):
                yield {
                    "name": f"demand period {period}",
                    "also": times,
                    "period": billing_period,
                    "price": blocks[0][1],
                    "tier": [{"above_kw": start, "price": price} for start, price in blocks[1:]],
                }

    def _flat_demand(self) -> Iterator[Keys]:
        periods, months = self._rate.flatdemandstructure, self._rate.flatdemandmonths
        if months is None and len(periods) > 1:
            raise MalformedRate(
                "flatdemandmonths", "is missing, and there are several periods. Add it."
            )
        if not periods and not any(months or ()):
            self._ratchet(possible=False)
            return
        kw, billing_period = self._demand_unit("flatdemandunit")
        blocks = []
        for month, period in enumerate(months or [0] * 12):
            _check_period(f"flatdemandmonths[{month}]", period, "flatdemandstructure", periods)
            blocks.append(self._blocks(periods[period], f"flatdemandstructure[{period}]", kw))
        # A month with fewer tiers than another repeats its last.
        first, *further = (
            [month[min(tier, len(month) - 1)] for month in blocks]
            for tier in range(max(map(len, blocks)))
        )
        yield {
            "name": "flat demand",
            "period": billing_period,
            "price": _by_month([price for _, price in first]),
            "tier": [
                dict(
                    zip(("above_kw", "price"), map(_by_month, zip(*tier, strict=True)), strict=True)
                )
                for tier in further
            ],
            **self._ratchet(possible=billing_period == "month"),
        }

    def _ratchet(self, possible: bool) -> Keys:
        rate = self._rate
        given = {
            "lookbackpercent": [rate.lookbackpercent] * 12,
            "demandratchetpercentage": rate.demandratchetpercentage or [],
        }
        fields = [field for field, shares in given.items() if any(shares)]
        for field in fields[possible:]:
            self.caveats.append(
                f"{field} is not modelled: a flat monthly charge takes one ratchet."
            )
        if not fields or not possible:
            return {}
        shares = given[fields[0]]
        set_in = [month for month, sets in enumerate(rate.lookbackmonths or (), start=1) if sets]
        return {
            # The database has both 0.8 and 80 for four fifths.
            "ratchet": _by_month([share / 100 if max(shares) > 1 else share for share in shares]),
            "ratchet_months": rate.lookbackrange or 11,
            "ratchet_set_in": set_in or None,
        }

    def _fixed_and_minimum(self) -> Keys:
        rate = self._rate
        keys = {"fixed_charge": rate.fixedmonthlycharge}
        if rate.fixedchargefirstmeter:
            per = self._per("fixedchargeunits")
            charge = rate.fixedchargefirstmeter / (12 if per == "year" else 1)
            keys = {"fixed_charge_per_day" if per == "day" else "fixed_charge": charge}
        if rate.mincharge and self._per("minchargeunits") == "year":
            self.caveats.append("mincharge by the year is not modelled, so the bill leaves it out.")
        elif rate.mincharge:
            per_day = self._per("minchargeunits") == "day"
            keys["minimum_charge_per_day" if per_day else "minimum_charge"] = rate.mincharge
        elif rate.minmonthlycharge:
            keys["minimum_charge"] = rate.minmonthlycharge
        return keys

    def _per(self, field: str) -> str:
        unit = getattr(self._rate, field)
        if (per := unit.rpartition("/")[2].strip().lower()) not in ("day", "month", "year"):
            raise MalformedRate(field, f'is "{unit}". Use $/day, $/month or $/year.')
        return per


def _by_month(values: Any) -> dict[str, float]:
    return dict(zip(_MONTHS, values, strict=True))


def _check_period(place: str, period: int, structure: str, periods: list[Any]) -> None:
    if period >= len(periods):
        raise MalformedRate(
            place,
            f"is period {period}, but {structure} has {len(periods)}, counted from 0. Correct it.",
        )
