"""Text to numbers: decimal marks, thousands, and what stands for no reading."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from .cells import Cells, shape_of, spread
from .units import unit_named

_GROUPING = " \xa0\u202f\u2009'’"
_NUMBER = re.compile(
    rf"'?(?P<bracket>\()?[-+−–]?[$€£¥]?-?(?P<digits>(?:0[0.,{_GROUPING}]*0|0|[.,]0+)[.,]?)"
    r"(?P<exponent>[eE][-+]?0+)?(?(bracket)\)|(?P<minus>-)?)\s*(?P<unit>[^\s0]\S{0,9})?"
)
_WRITTEN_WITH = {
    mark: re.compile(
        rf"(?:0*|00?0?(?P<by>[{other}{_GROUPING}])000(?:(?P=by)000)*"
        rf"|00?(?:{other}00)+{other}000)(?:{mark}0*)?"
    )
    for mark, other in ((r"\.", ","), (",", r"\."))
}
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])")
_PLAIN = re.compile(r" *[-+]?(0+\.0*|\.0+)([eE][-+]?0+)? *")
_NO_READING = re.compile(
    r"[-–—?*.]*|n[/.]?[ae]\.?|nan|nat|nd|null|none|nil|missing|no data|\\n"
    r"|unavailable|unknown|#[^\W\d][\w/ ]{0,12}[!?]?|#+|k\.a\.",
    re.IGNORECASE,
)
_MARKERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9900, -9999, -9999.9, -99999, -999999)
_HIGH_MARKERS = (999, 999.9, 9999, 9999.9, 99999, 999999)


@lru_cache(maxsize=4096)
def number_shape(shape: str) -> re.Match[str] | None:
    """The parts of a shape that is a number under either decimal mark."""
    found = _NUMBER.fullmatch(shape.strip()) if len(shape) < 40 else None
    if not found or not _marks_that_fit(found["digits"]):
        return None
    unit = found["unit"]
    return found if unit is None or unit in "$€£¥" or (len(unit) > 1 and unit_named(unit)) else None


def is_number(text: str) -> bool:
    return number_shape(shape_of(text)) is not None


def is_no_reading(text: str) -> bool:
    return _NO_READING.fullmatch(text.strip()) is not None


def _marks_that_fit(digits: str) -> set[str]:
    return {mark[-1] for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(digits)}


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that these cells show, "" if they need none, None if either would do."""
    votes = {".": 0, ",": 0}
    open_cases, hundreds = [], 0
    for text in texts:
        found = number_shape(shape_of(text))
        if not found or found["exponent"]:
            continue
        marks = _marks_that_fit(found["digits"])
        if len(marks) == 1:
            votes[marks.pop()] += 1
        elif _EITHER_WAY.search(text) and not re.match(r"\D*0", text):
            open_cases.append(text.strip())
        elif mark := re.search("[.,]", found["digits"]):
            votes[mark[0]] += 1
        else:
            hundreds += len(found["digits"]) == 3
    # One stray cell must not turn a column of decimals into thousands.
    stray = sum(votes.values()) == 1 and len(open_cases) > 20
    if any(votes.values()) and not (
        stray and max(votes, key=votes.__getitem__) not in open_cases[0]
    ):
        return max(votes, key=votes.__getitem__)
    if not open_cases:
        return ""
    # Whatever writes 1,250 or many a 1,293 to three decimals would write 987 to three as well.
    if hundreds and (len(open_cases) > 3 or any(text.endswith("0") for text in open_cases)):
        return "," if "." in open_cases[0] else "."
    return None


def telling_cells(cells: Cells) -> list[str]:
    """A few cells of each shape, and every kind of cell that can settle the decimal mark."""
    chosen: list[str] = []
    for shape, rows in cells.groups:
        found = number_shape(shape)
        if found and found["digits"].strip("0") and len(_marks_that_fit(found["digits"])) == 2:
            chosen += cells.texts(rows[spread(len(rows), 1000)])
        elif found:
            chosen += cells.texts(rows[:20])
    return chosen


def to_numbers(cells: Cells, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """The values (NaN for none), and which rows hold text that is neither number nor gap."""
    values = np.full(len(cells), np.nan)
    unreadable = np.zeros(len(values), bool)
    for shape, rows in cells.groups:
        found = number_shape(shape)
        if found and found["exponent"] and _PLAIN.fullmatch(shape):
            own_mark = "."
        elif found and mark in _marks_that_fit(found["digits"]):
            own_mark = mark
        else:
            unreadable[rows] = not is_no_reading(shape)
            continue
        values[rows] = _values(cells, rows, shape, found, own_mark)
    unreadable |= np.isinf(values)
    values[unreadable] = np.nan
    return values, unreadable


def _values(
    cells: Cells, rows: np.ndarray, shape: str, found: re.Match[str], mark: str
) -> np.ndarray:
    digits = found["digits"]
    if digits.count("0") <= 15 and not found["exponent"]:
        # Both sides of the division are exact, so it rounds as `float` does.
        indent = len(shape) - len(shape.lstrip())
        start, end = found.span("digits")
        whole = cells.integers(rows, shape, (indent + start, indent + end))
        return _sign(found) * whole / 10.0 ** digits.partition(mark)[2].count("0")
    if mark == "." and _PLAIN.fullmatch(shape):
        with np.errstate(over="ignore"):
            return cells.ascii(rows, len(shape)).astype(float)
    return _sign(found) * np.array([float(_bare(text, found, mark)) for text in cells.texts(rows)])


def _sign(found: re.Match[str]) -> int:
    before = found.string[: found.start("digits")]
    return -1 if found["minus"] or re.search("[-−–(]", before) else 1


def _bare(text: str, found: re.Match[str], mark: str) -> str:
    text = text.strip()
    digits = re.sub(rf"[^0-9{mark}]", "", text[slice(*found.span("digits"))])
    return digits.replace(",", ".") + text[slice(*found.span("exponent"))]


def usual_markers(values: np.ndarray) -> list[float]:
    """Those of -999, 9999 and the like that lie far outside the column's other values."""
    suspect = np.isin(values, _MARKERS + _HIGH_MARKERS)
    if not suspect.any():
        return []
    others = values[~suspect & ~np.isnan(values)]
    low, high = (others.min(), others.max()) if len(others) else (-99.0, np.inf)
    return [
        float(marker)
        for marker in np.unique(values[suspect])
        if (
            marker < 2 * min(low, 0)
            if marker < 0
            else marker > (10 if marker < 1000 else 3) * high > 0
        )
    ]
