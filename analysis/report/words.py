"""Numbers, amounts, lists and times, as a sentence or a table gives them."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime

_SPANS = ((8784, "year"), (8760, "year"), (168, "week"), (24, "day"))


def written(value: object) -> str:
    """A figure for people to read; text stays as it is."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "–"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    size = abs(value)
    if size >= 1000 or abs(value - round(value)) < 1e-6:
        text = f"{round(value):,}"
    else:
        text = f"{value:.2f}" if size >= 1 else f"{value:.3g}"
    return text.replace("-", "−", value < 0)


def rounded(value: float) -> str:
    """Fewer digits, for a sentence: "42.3", "5", "1,377"."""
    if 1 <= abs(value) < 100:
        return f"{value:.3g}".replace("-", "−")
    return written(round(value) if abs(value) >= 100 else value)


def beside(value: float, limits: Iterable[float], decimals: int = 4) -> str:
    """With as many more decimals as it takes not to read as a limit that it only nears."""
    near = [limit for limit in limits if abs(value - limit) > 1e-6]
    while decimals < 6 and round(value, decimals) in near:
        decimals += 1
    return f"{value:.{decimals}f}"


def money(amount: float, currency: str) -> str:
    """As "12.5 million EUR" or "1,390 EUR"."""
    if abs(amount) < 1e6:
        return f"{written(round(amount, 2) if abs(amount) >= 1 else amount)} {currency}".strip()
    divisor, word = (1e9, "billion") if abs(amount) >= 1e9 else (1e6, "million")
    return f"{rounded(amount / divisor)} {word} {currency}".strip()


def share(part: float) -> str:
    """As "42.3 %". What falls short of the whole is never rounded up to it."""
    for digits in (3, 4, 5, 6):
        text = f"{100 * part:.{digits}g}"
        if text != "100" or part == 1:
            break
    return f"{text if 'e' not in text else written(100 * part)} %".replace("-", "−")


def interval(ends: Sequence[float] | None) -> str:
    return f"{written(ends[0])} to {written(ends[1])}" if ends else ""


def counted(count: float, thing: str) -> str:
    return f"{rounded(count)} {thing}{'' if rounded(count) == '1' else 's'}"


def listed(items: Iterable[str], last: str = "and") -> str:
    """As "wind, PV and battery"."""
    *others, final = list(items) or [""]
    return f"{', '.join(others)} {last} {final}" if others else final


def duration(hours: float) -> str:
    """In the longest unit that fits it exactly: "1 year", "35 days", "30 hours"."""
    for length, name in _SPANS:
        if hours > 24 and hours % length == 0:
            return counted(hours / length, name)
    return counted(hours, "hour") if hours >= 1 or not hours else counted(60 * hours, "minute")


def moment(time: datetime) -> str:
    return f"{time:%H:%M} on {time:%a} {time.day} {time:%b %Y}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
