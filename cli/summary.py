"""A result's summary, for people to read."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .output import number, print_table, say

if TYPE_CHECKING:
    from ..analysis.result import Result

_MOST_LINES = 12
_LABELS = {
    "running": "generators running",
    "starts": "generator starts",
    "stops": "generator stops",
    "pv": "PV",
    "reserve": "reserve shortfall",
}
# Each is shown where it is not zero: key, label, unit.
_FIGURES = (
    ("fuel_l", "fuel", "L"),
    ("co2_kg", "CO2", "kg"),
    ("co2_avoided_kg", "CO2 avoided", "kg"),
    ("starts", "starts", ""),
    ("running_hours", "units running", "h"),
    ("renewable_share", "renewable share", "%"),
    ("wind_utilisation", "wind utilisation", "%"),
    ("pv_utilisation", "PV utilisation", "%"),
    ("curtailed_kwh", "curtailed", "kWh"),
    ("battery_cycles", "battery cycles", ""),
    ("unserved_kwh", "unserved", "kWh"),
    ("unserved_share_of_load", "unserved, of the load", "%"),
    ("unserved_share_of_hours", "unserved, of the hours", "%"),
    ("dumped_kwh", "dumped", "kWh"),
    ("reserve_shortfall_kwh", "reserve shortfall", "kW·h"),
    ("clipped_setpoints", "set-points clipped", ""),
    ("proven_gap", "proven gap", "%"),
)
_ALWAYS_SHOWN = ("unserved_kwh", "proven_gap")
_NOISE = 1e-6


def print_summary(result: "Result", written: Sequence[Path]) -> None:
    from ..analysis.network_trouble import network_trouble

    summary = result.summary
    plans = summary["plans"]
    say(
        f"{summary['name']}: {summary['steps']:,} steps, {plans:,} plan{'s' * (plans != 1)} "
        f"by {summary['method']} ({number(summary['solve_seconds'])} s planning)"
    )
    money = [("objective", summary["objective"])]
    for total in ("cost", "penalty"):
        money += [(total, summary[total]), *_parts(summary[f"{total}_by_kind"], "  ")]
    currency = f" ({summary['currency']})" if summary["currency"] else ""
    print_table(None, money, f"\nMoney{currency}")
    print_table(None, _parts(summary["energy_kwh"]), "\nEnergy (kWh)")
    print_table(None, _figures(summary), "\nOperation")
    network = [
        (_label(key.removeprefix("network_")), value)
        for key, value in summary.items()
        if key.startswith("network_") and (value or key == "network_hours_outside_limits")
    ]
    if network:
        print_table(None, network, "\nNetwork")
    _print_bills(result)

    say()
    for text in summary["notes"]:
        say(f"Note: {text}")
    for rule, steps in summary["counted"].items():
        say(f"Counted, not a violation: {rule} in {steps:,} step{'s' * (steps > 1)}.")
    violations = summary["violations"]
    trouble = network_trouble(result)
    verdict = "the dispatch keeps its rules, but see below." if trouble else "no violation."
    say("Audit: RULES BROKEN" if violations else f"Audit: {verdict}")
    for message in violations[:_MOST_LINES]:
        say(f"  {message}")
    if len(violations) > _MOST_LINES:
        say(f"  and {len(violations) - _MOST_LINES} more, which --json lists")
    for text in trouble:
        say(text)
    if written:
        say(f"Wrote {', '.join(map(str, written))}")
    else:
        say("No file was written. Add -o FILE.h5 to keep the result.")


def _label(key: str) -> str:
    return _LABELS.get(key, key.replace("_kwh", " (kWh)").replace("_", " "))


def _parts(parts: Mapping[str, float], indent: str = "") -> list[tuple[str, float]]:
    return [(indent + _label(key), value) for key, value in parts.items() if abs(value) > _NOISE]


def _figures(summary: Mapping[str, Any]) -> list[tuple[str, float, str]]:
    return [
        (label, value * 100 if unit == "%" else value, unit)
        for key, label, unit in _FIGURES
        if (value := summary.get(key)) is not None and (abs(value) > _NOISE or key in _ALWAYS_SHOWN)
    ]


def _print_bills(result: "Result") -> None:
    if result.scenario.grid is None:
        return
    bills, ledger = result.tables.get("bills"), result.tables.get("ledger")
    if bills is not None and len(bills) > 1:
        keys = ["month", "peak_kw", "energy", "demand", "fixed", "minimum", "export", "total"]
        shown = bills[[key for key in keys if bills[key].any()]]
        print_table(list(shown), shown.to_numpy(object).tolist(), "\nBills")
    if ledger is not None and len(ledger):
        by_outcome = ledger.groupby("outcome")["payment"]
        rows = [(outcome, len(paid), float(paid.sum())) for outcome, paid in by_outcome]
        print_table(["outcome", "events", "payment"], rows, "\nBidding")
