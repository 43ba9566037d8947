"""Where the tables are in a grid, among titles, headings, blank rows and footers."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...errors import InputError
from .cells import Cells, shape_of, spread
from .dates import has_date, moment_shape
from .grid import Grid
from .numerals import is_no_reading, is_number, number_shape
from .units import unit_named

TOTAL = re.compile(
    r"\W*((grand |sub-?|daily )?totals?|sum|summe|gesamt\w*|somme|totale|totaal|average|mean|avg"
    r"|mittel\w*|min(imum)?|max(imum)?|合計|合计|總計|总计|小計|平均|итого)\b",
    re.IGNORECASE,
)
_NOT_A_NAME = re.compile(r"[-=_*+:#`~ ]*|[(\[].*[)\]]|[ymdhs/.: -]{5,}|utc", re.IGNORECASE)


@dataclass(frozen=True)
class Block:
    """The rows of one table, and the rows of text above them."""

    grid: Grid
    rows: np.ndarray
    above: list[int]
    names: list[str] | None = None  # the headings, where a format has its own way with them
    hidden: frozenset[int] = frozenset()  # columns that count as empty
    counted: frozenset[int] = frozenset()  # columns of numbers, whatever most of their cells hold
    _cells: dict[int, Cells] = field(default_factory=dict, init=False)

    def as_numbers(self, columns: Collection[int]) -> "Block":
        """With these columns taken as numbers, and without their per cent signs."""
        view = replace(self, counted=frozenset(columns))
        for at in columns:
            texts = self.cells(at).texts(np.arange(len(self.rows)))
            view._cells[at] = Cells.of(text.strip().removesuffix("%") for text in texts)
        return view

    def only(self, columns: Collection[int]) -> "Block":
        hidden = frozenset(range(self.grid.width)) - set(columns)
        names = ["" if at in hidden else name for at, name in enumerate(self.headings)]
        return replace(self, names=names, hidden=hidden)

    def cells(self, column: int) -> Cells:
        if column not in self._cells:
            self._cells[column] = self.grid.column(column).take(self.rows)
        return self._cells[column]

    @cached_property
    def sample(self) -> np.ndarray:
        return _sample(self.grid, self.rows)

    @cached_property
    def kinds(self) -> list[str]:
        """For each column: "date", "clock", "number", "text" or "empty"."""
        known = dict.fromkeys(self.hidden, "empty") | dict.fromkeys(self.counted, "number")
        return [known.get(at) or self._kind(at) for at in range(self.grid.width)]

    def _kind(self, column: int) -> str:
        kinds = [kind for kind in map(_kind_of, self.sample[:, column]) if kind != "empty"]
        if not kinds and len(self.rows) > len(self.sample):
            kinds = [_kind_of(shape) for shape, _ in self.cells(column).groups]
        if set(kinds) <= {"empty"}:
            return "empty"
        usual = max(("date", "clock", "number", "text"), key=kinds.count)
        return "number" if 4 * kinds.count("number") > len(kinds) else usual

    @cached_property
    def heading_rows(self) -> list[int]:
        """The row of names first, then the rows of units or groups beside it."""
        values = [i for i, kind in enumerate(self.kinds) if kind in ("number", "empty")]
        used = sum(kind != "empty" for kind in self.kinds)
        near = [
            row
            for row in reversed(self.above[-4:])
            if any(self.grid.text(row, i) for i in values) and (used > 1 or row >= self.rows[0] - 2)
        ]
        names = [row for row in near if not self._only_units(row)]
        units = [row for row in near if any(map(unit_named, self.grid.filled(row)))]
        return list(dict.fromkeys(self._naming(names) + units[:1] + near)) if names or units else []

    def _naming(self, rows: list[int]) -> list[int]:
        """The lowest row, unless one above it tells the columns of numbers apart far better."""
        numbers = [at for at, kind in enumerate(self.kinds) if kind == "number"]

        def apart(row: int) -> int:
            texts = {self.grid.text(row, at) for at in numbers}
            words = (text for text in texts if row == rows[0] or _kind_of(text) == "text")
            return sum(not (unit_named(text) or _NOT_A_NAME.fullmatch(text)) for text in words)

        best = max(rows, key=apart, default=None)
        return (
            [best] if best is not None and apart(best) >= max(0.8 * len(numbers), 2) else rows[:1]
        )

    def _only_units(self, row: int) -> bool:
        texts = self.grid.filled(row)
        units = [
            unit_named(text) or _NOT_A_NAME.fullmatch(text) or text.casefold() in ("unit", "units")
            for text in texts
        ]
        return all(units) or texts.count("-") > len(texts) / 3

    @cached_property
    def headings(self) -> list[str]:
        if self.names:
            return self.names
        if not self.heading_rows:
            return [""] * len(self.kinds)
        names = self.grid.row(self.heading_rows[0])
        for at, text in enumerate(self.grid.row(max(self.heading_rows))):
            names[at] = names[at] or text * (self.kinds[at] in ("date", "clock"))
        names[0] = names[0].lstrip("# ") or names[0]
        return names

    def labels(self, column: int) -> list[str]:
        """All that is written above a column, its name first."""
        others = [self.grid.text(row, column) for row in self.heading_rows[1:]]
        return [text for text in (self.headings[column], *others) if text]

    @cached_property
    def preamble(self) -> list[str]:
        rows = [row for row in self.above[-100:] if row not in self.heading_rows[:1]]
        return [" ".join(self.grid.filled(row))[:500] for row in rows]


def _sample(grid: Grid, rows: np.ndarray) -> np.ndarray:
    return np.array([grid.row(row) for row in rows[spread(len(rows))]], dtype=object)


def _kind_of(text: str) -> str:
    shape = shape_of(text)
    if number_shape(shape):
        return "number"
    if moment_shape(shape):
        return "date" if has_date(shape) else "clock"
    return "empty" if is_no_reading(text) else "text"


def find_blocks(grid: Grid) -> list[Block]:
    """Runs of data rows. A row of headings between two of them starts a new table."""
    key, timed = _key_column(grid)
    if key is None:
        return []
    is_data = grid.column(key).where(moment_shape if timed else number_shape)
    written = grid.not_bare(np.flatnonzero(~is_data))
    text_rows = [int(row) for row in written if grid.filled(row)]
    if timed:
        text_rows = _claim_broken_dates(grid, key, is_data, text_rows)
    else:
        text_rows = _claim_odd_rows(grid, key, is_data, text_rows)
    data = np.flatnonzero(is_data)
    runs: dict[int, list[int]] = {0: []}
    for row, before in zip(text_rows, np.searchsorted(data, text_rows).tolist(), strict=True):
        runs.setdefault(before, []).append(row)
    cuts = [
        before
        for before, rows in runs.items()
        if before == 0 or (before < len(data) and any(_is_heading(grid, row) for row in rows))
    ]
    blocks = [
        Block(grid, data[start:end], runs[start])
        for start, end in zip(cuts, [*cuts[1:], len(data)], strict=True)
        if end > start
    ]
    if len(blocks) > 5000:
        raise InputError(f"{grid.place}: over 5000 tables. Save the one that you need by itself.")
    return [block if timed else _with_blank_rows(block) for block in blocks]


def _key_column(grid: Grid) -> tuple[int | None, bool]:
    """The column that best tells data rows from others, and whether it holds times."""
    sample = _sample(grid, np.arange(grid.height))[:, :60]
    kinds = np.frompyfunc(_kind_of, 1, 1)(sample)
    times = ((kinds == "date") | (kinds == "clock")).sum(axis=0)
    numbers = (kinds == "number").sum(axis=0)
    if times.max() and 2 * times.max() >= numbers.max():
        return int(np.argmax(times >= 0.9 * times.max())), True
    return (int(np.argmax(numbers >= 0.9 * numbers.max())) if numbers.max() else None), False


def _is_heading(grid: Grid, row: int) -> bool:
    texts = grid.filled(row)
    return len(texts) > 1 and not TOTAL.match(texts[0]) and not is_number(texts[-1])


def _claim_broken_dates(grid: Grid, key: int, is_data: np.ndarray, rows: list[int]) -> list[int]:
    """A row that has readings but no time counts as data, as skipping it would lose them."""
    data = np.flatnonzero(is_data)
    values = [i for i, text in enumerate(grid.row(data[len(data) // 2])) if is_number(text)]
    for row in rows:
        text = grid.text(row, key)
        digits = sum(letter.isdigit() for letter in text)
        before, after = is_data[max(row - 1, 0)], is_data[min(row + 1, len(is_data) - 1)]
        if (
            ((before and after) or ((before or after) and digits >= max(6, len(text) / 2)))
            and any(is_number(grid.text(row, i)) for i in values)
            and not any(TOTAL.match(cell) for cell in grid.filled(row))
            and not text.startswith("#")
        ):
            is_data[row] = True
    return [row for row in rows if not is_data[row]]


def _claim_odd_rows(grid: Grid, key: int, is_data: np.ndarray, rows: list[int]) -> list[int]:
    """Without times a skipped row shifts all later ones, so doubtful rows count as data."""
    first, last = np.flatnonzero(is_data)[[0, -1]]
    left = []
    for row in rows:
        texts = grid.filled(row)
        numbers = any(map(is_number, texts))
        gap = all(is_no_reading(text) and not re.match("# |---", text) for text in texts)
        if row < first:
            is_data[row] = (gap and texts[0] != "-") or (numbers and is_no_reading(texts[0]))
            is_data[row] |= numbers and not grid.text(row, key) and is_number(texts[0])
        elif row < last:
            comment = texts[0].startswith("#") and not gap
            alone = len(texts) == 1 and not grid.text(row, key) and not numbers
            heading = len(texts) > 1 and not numbers and not gap
            is_data[row] = not (comment or heading or alone or TOTAL.match(texts[0]))
        else:
            is_data[row] = (gap or numbers) and is_no_reading(grid.text(row, key))
        if not is_data[row]:
            left.append(row)
    for row in np.flatnonzero(is_data)[-5:]:
        is_data[row] = row == first or not TOTAL.match(grid.filled(row)[0])
    return left


def _with_blank_rows(block: Block) -> Block:
    """In a lone column an empty line is a gap or nothing: whichever leaves whole days."""
    rows, grid = block.rows, block.grid
    if sum(kind != "empty" for kind in block.kinds) > 1 or len(rows) < 2:
        return block
    skipped = np.setdiff1d(np.arange(rows[0], rows[-1]), rows)
    blank = np.array([row for row in skipped if not grid.filled(row)], int)
    # What stands above a column that is one short of whole days may be its spoilt first value.
    above = " ".join(grid.filled(rows[0] - 1)) if rows[0] else "a heading"
    if (len(rows) + len(blank)) % 24 == 23 and re.search(r"^$|^-?inf|\d\d|\d[.,]\d", above):
        rows = np.append(rows[0] - 1, rows)
        block = Block(grid, rows, [row for row in block.above if row < rows[0]])
    if not len(blank) or len(rows) % 24 == 0 or (np.diff(rows) == 2).all():
        return block
    if (len(rows) + len(blank)) % 24 == 0:
        return Block(grid, np.union1d(rows, blank), block.above)
    raise InputError(
        f"{grid.at(blank[0])}: this is empty, and without times that may or may not be a missing "
        'reading. Remove it, or write nan there and set gaps = "interpolate".'
    )
