"""What a URDB rate does with export: its `dgrules`, as NREL's System Advisor Model bills them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from .urdb_fields import UrdbRate

Keys = dict[str, Any]

_NET_BILLING: Keys = {"tiers_in_order": True, "export_credit": "paid-out"}
_EXPORT_RULES: dict[str, Keys] = {  # as SAM bills each of `dgrules`
    "net metering": {"net_metering": True},
    "net billing instantaneous": _NET_BILLING,
    "net billing hourly": _NET_BILLING | {"export_credit": "carried"},
    "buy all sell all": _NET_BILLING,
}
_ROLL_OVER_HOURS = (0, 5, 11, 17)  # at which SAM matches one month's periods with the next one's


class Customer(NamedTuple):
    """What bears on how a rate is read, besides its text."""

    exports: bool
    step_minutes: int
    own_keys: Mapping[str, Any]  # given beside the file
    first_edition: bool  # a scenario that version 0.1 stored keeps the bills that it had


def export_keys(rate: UrdbRate, customer: Customer) -> tuple[Keys, list[str]]:
    """The keys of `[tariff]` for the rate's rule, and what was assumed or left out."""
    rule, caveats = " ".join(rate.dgrules.lower().split()), []
    stated = (rate.model_extra or {}).get("usenetmetering")
    if not rule and (stated or (stated is None and "export_price" not in customer.own_keys)):
        rule = "net metering"
        if not stated and "net_metering" not in customer.own_keys:
            caveats.append(
                "dgrules is missing, which is read as net metering, as in SAM. "
                "If export is paid for instead, set net_metering = false."
            )
    keys = dict(_EXPORT_RULES.get(rule, {}))
    if rule == "buy all sell all" or (rule and not keys):
        caveats.append(
            f'dgrules "{rate.dgrules}" is not modelled: the site has one meter, and each '
            "step's export is paid at its sell rate plus tariff.export_price."
        )
    if rule == "net billing hourly" and customer.step_minutes < 60:
        caveats.append(f'dgrules "{rate.dgrules}" nets each step, not each hour, as in SAM.')
    if rule == "net metering":
        keys["roll_over_at"] = [f"{hour:02}:00" for hour in _ROLL_OVER_HOURS]
        if not {"net_metering", "roll_over_at"} & set(customer.own_keys):
            caveats += _lapsing(rate)
    else:
        for period, (first, *further) in enumerate(rate.energyratestructure):
            if any((tier.sell or 0.0) != (first.sell or 0.0) for tier in further):
                caveats.append(
                    f"energyratestructure[{period}]: tiers of sell rates are not modelled. "
                    "All export earns the first tier's."
                )
    return keys, caveats if customer.exports else []


def _lapsing(rate: UrdbRate) -> Iterator[str]:
    lapsing: set[int] = set()
    for weekday, weekend in zip(
        rate.energyweekdayschedule or (), rate.energyweekendschedule or (), strict=False
    ):
        lapsing |= {*weekday, *weekend} - {weekday[hour] for hour in _ROLL_OVER_HOURS}
    if lapsing:
        yield (
            f"a surplus in energy period {', '.join(map(str, sorted(lapsing)))} may lapse at "
            "the month's end, as in SAM. To roll it all on, set roll_over_at = []."
        )
