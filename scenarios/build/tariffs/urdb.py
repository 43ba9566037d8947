"""A URDB rate, put into the keys of `[tariff]`."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

from .urdb_export import Customer, Keys, export_keys
from .urdb_fields import MalformedRate, Tier, UrdbRate, read_rate

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_LAST_DAYS = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_KW_PER_HP = 0.7457
_NO_LIMIT = 1e12  # a `max` beyond this is the database's way to write "none"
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
    *("fixedchargeeaaddl", "usenetmetering"),
)


def urdb_keys(text: str, label: str | None, customer: Customer) -> tuple[Keys, list[str]]:
    """The rate's keys, and a sentence on each field that bears on the bill and is not modelled."""
    rate = read_rate(text, label, ("coincident",) if customer.first_edition else ())
    translator = _Translator(rate, customer)
    return translator.keys(), list(dict.fromkeys(translator.caveats))


class _Translator:
    def __init__(self, rate: UrdbRate, customer: Customer) -> None:
        self._rate, self._customer = rate, customer
        self._current = not customer.first_edition
        self.caveats: list[str] = []

    def keys(self) -> Keys:
        rate = self._rate
        keys: Keys = {
            "season": [
                {"name": name, "start": f"{month}-1", "end": f"{month}-{_LAST_DAYS[month - 1]}"}
                for month, name in enumerate(_MONTHS, start=1)
            ],
            "period": list(self._energy_periods()),
            **self._fixed_and_minimum(),
        }
        if self._current:
            rule, caveats = export_keys(rate, self._customer)
            keys |= rule
            self.caveats += caveats
        if self._customer.exports and (keys | dict(self._customer.own_keys)).get("net_metering"):
            for period in keys["period"]:
                del period["export_price"]  # sell rates are for customers who are not net metered
        by_kw = any("above_kwh_per_kw" in t for period in keys["period"] for t in period["tier"])
        keys |= self._demands(sizes_tiers=by_kw and self._current)
        if keys["demand"]:
            keys["meter_minutes"] = rate.demandwindow or 15
        if rate.fueladjustmentsmonthly:
            keys["adjustment_price"] = _by_month([p or 0.0 for p in rate.fueladjustmentsmonthly])
        self._name_the_rest()
        return keys

    def _name_the_rest(self) -> None:
        for name, value in (self._rate.model_extra or {}).items():
            if value and not name.startswith(_DESCRIPTIVE) and not name.endswith("comments"):
                self.caveats.append(f"{name} is not modelled, so the bill leaves it out.")

    def _times(self, kind: str) -> dict[int, list[Keys]]:
        """When each period of the energy, demand or coincident structure holds."""
        periods, times = getattr(self._rate, f"{kind}ratestructure"), {}  # type: Any, dict[int, Any]
        for part, days in ("weekday", ["weekdays"]), ("weekend", ["weekends", "holidays"]):
            field = f"{kind}{'rate' if kind == 'coincident' else part}schedule"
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
                if (tier.max or 0.0) > _NO_LIMIT:
                    return

    def _energy_periods(self) -> Iterator[Keys]:
        for period, times in self._times("energy").items():
            field, tiers = f"energyratestructure[{period}]", self._rate.energyratestructure[period]
            tiers = [
                t.model_copy(update={"unit": (t.unit or tiers[0].unit or "kWh").strip().lower()})
                for t in tiers
            ]
            thresholds = {tier.unit: self._energy_unit(str(tier.unit), field) for tier in tiers}
            blocks = _nested_blocks(tiers) if self._current else None
            if blocks is None and len({tier.unit for tier in tiers[:-1]}) > 1:
                self.caveats.append(
                    f"{field} mixes units. Each max is taken to limit the month's whole import."
                )
            starts: list[tuple[Keys, Tier]] = []
            start: Keys = {}
            for head, steps in blocks or [(None, tiers)]:
                if head is not None and head.price and steps != [head]:
                    self.caveats.append(f"{field}: the rate of a block with steps is left out.")
                end = _threshold(head, thresholds)
                within = {"within_kwh_per_kw": end["above_kwh_per_kw"]} if end else {}
                for below, tier in self._starts(steps, field):
                    if below is None or below.max:
                        own = _threshold(below, thresholds)
                        starts.append((own | within if below else start, tier))
                if not (start := end):
                    break
            (_, first), *further = starts
            yield {
                "name": f"energy period {period}",
                "also": times,
                "import_price": first.price,
                "export_price": first.sell or 0.0,
                "tier": [start | {"import_price": tier.price} for start, tier in further],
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

    def _demands(self, sizes_tiers: bool) -> Keys:
        """The demand charges, with the rate's one ratchet on those that it is meant for."""
        flat, timed = list(self._flat_demand()), list(self._timed_demands("demand"))
        keys: Keys = {}
        bearers = [charge for charge in flat if charge["period"] == "month"]
        is_free = not any(
            tier.price > 0 for tiers in self._rate.flatdemandstructure for tier in tiers
        )
        if self._current and is_free:
            bearers = [charge for charge in timed if charge["period"] == "month"]
        ratchet = self._ratchet(possible=bool(bearers) or sizes_tiers)
        for charge in bearers:
            charge |= ratchet
            if ratchet and "also" in charge and self._rate.lookbackpercent:
                _read_at_all_hours(charge)
                self.caveats.append(
                    "lookbackpercent has no flat demand charge to act on. As in SAM, the "
                    "time-of-use charges are billed on the ratcheted peak of all hours."
                )
        if ratchet and sizes_tiers:
            if not any(charge is bearer for charge in flat for bearer in bearers):
                flat.insert(0, {"name": "billing demand", "price": 0, **ratchet})
            keys["tier_demand"] = flat[0]["name"]
        coincident = list(self._timed_demands("coincident"))
        if coincident:
            self.caveats.append(
                "coincidentratestructure is billed on the highest demand within its schedule, "
                "since the hour of the utility's own peak is not known."
            )
        return keys | {"demand": [*flat, *timed, *coincident]}

    def _timed_demands(self, kind: str) -> Iterator[Keys]:
        for period, times in self._times(kind).items():
            field = f"{kind}ratestructure[{period}]"
            kw, billing_period = self._demand_unit(f"{kind}rateunit")
            blocks = self._blocks(getattr(self._rate, f"{kind}ratestructure")[period], field, kw)
            if any(price for _, price in blocks):
                yield {
                    "name": f"{kind} period {period}",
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
                f"{field} is not modelled: a monthly demand charge takes one ratchet."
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
            keys |= {"minimum_charge_per_year": rate.mincharge} if self._current else {}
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


def _nested_blocks(tiers: list[Tier]) -> list[tuple[Tier | None, list[Tier]]] | None:
    """Each block in kWh/kW with its steps in kWh, or with itself alone; None if none has steps.

    The database lists a block and then its steps, which run up to the block's end.
    """
    heads = [place for place, tier in enumerate(tiers) if "/" in str(tier.unit)]
    blocks = [
        (tiers[first], tiers[first + 1 : end] or [tiers[first]])
        for first, end in pairwise([*heads, len(tiers)])
    ]
    stepped = [place for place in heads if place + 1 < len(tiers) and place + 1 not in heads]
    # A plain last tier is often marked kWh whatever the others are: that is no step.
    if stepped == heads[-1:] and (
        not heads or tiers[heads[-1]].price or heads[-1] + 2 == len(tiers)
    ):
        return None
    if not stepped or heads[0] or any(not tiers[place].max for place in heads[:-1]):
        return None
    return list(blocks)


def _threshold(tier: Tier | None, thresholds: dict[Any, tuple[str, float]]) -> Keys:
    """Where a tier ends, as the keys of the next; empty if it never does."""
    if tier is None or not tier.max or tier.max > _NO_LIMIT:
        return {}
    key, factor = thresholds[tier.unit]
    return {key: tier.max * factor}


def _read_at_all_hours(charge: Keys) -> None:
    """Make a time-of-use charge one on the month's whole peak, in the months that have it."""
    months = {when["seasons"][0] for when in charge.pop("also")}
    for priced in charge, *charge["tier"]:
        priced["price"] = {month: priced["price"] * (month in months) for month in _MONTHS}


def _by_month(values: Any) -> dict[str, float]:
    return dict(zip(_MONTHS, values, strict=True))


def _check_period(place: str, period: int, structure: str, periods: list[Any]) -> None:
    if period >= len(periods):
        raise MalformedRate(
            place,
            f"is period {period}, but {structure} has {len(periods)}, counted from 0. Correct it.",
        )
