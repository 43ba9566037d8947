"""A text file or a worksheet as rows of text cells."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from ...errors import InputError
from .cells import Cells, Content, shape_of, spread
from .dates import moment_shape
from .numerals import is_number
from .table import place_of

MAX_CELLS = 100_000_000
MAX_COLUMNS = 20_000

_BETWEEN = "\x1f"  # a separator that no text has
_SPACES = (r" {2,}", r" +")
_NEXT_OBJECT = re.compile(r"[\s,]*(?=\{)")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．", "0123456789.")


class Grid:
    """Lines of text, cut at every `between`. Cells beyond the end of a row are empty."""

    def __init__(self, file: str, sheet: str | None, text: str, between: str = _BETWEEN) -> None:
        self.file, self.sheet, self._between = file, sheet, between
        self.separator = between  # as the file has it
        self._content = Content(text.encode(errors="replace") + b"\n")
        codes = self._content.codes
        is_end = (codes == ord(between)) | (codes == ord("\n"))
        check_size(self.place, int(np.count_nonzero(is_end)), 1)
        self._ends = np.flatnonzero(is_end)
        self._starts = np.append(0, self._ends[:-1] + 1)
        self._first_cell = np.append(0, np.flatnonzero(codes[self._ends] == ord("\n")) + 1)
        self._counts = np.diff(self._first_cell)
        self.height, self.width = len(self._counts), int(self._counts.max())
        check_size(self.place, self.height, self.width)
        self.lines = np.arange(1, self.height + 1)  # where in the file each row is
        self._columns: dict[int, Cells] = {}

    @classmethod
    def of_rows(cls, file: str, sheet: str | None, rows: Iterable[Sequence[str]]) -> "Grid":
        lines = (_BETWEEN.join(row).replace("\n", " ") for row in rows)
        return cls(file, sheet, "\n".join(lines))

    @property
    def place(self) -> str:
        return place_of(self.file, self.sheet)

    def at(self, row: int) -> str:
        return place_of(self.file, self.sheet, self.lines[row])

    def text(self, row: int, column: int) -> str:
        cell = self._first_cell[row] + column
        if column >= self._counts[row]:
            return ""
        return self._content.text(self._starts[cell], self._ends[cell]).strip()

    def row(self, row: int) -> list[str]:
        """The row's cells, stripped, as many as the widest row has."""
        first, after = self._first_cell[row : row + 2]
        line = self._content.text(self._starts[first], self._ends[after - 1])
        cells = [text.strip() for text in line.split(self._between)]
        return cells + [""] * (self.width - len(cells))

    def filled(self, row: int) -> list[str]:
        return list(filter(None, self.row(row)))

    def not_bare(self, rows: np.ndarray) -> np.ndarray:
        """Those of `rows` that hold more than separators."""
        first, after = self._first_cell[rows], self._first_cell[rows + 1]
        return rows[self._ends[after - 1] - self._starts[first] >= after - first]

    def column(self, index: int) -> Cells:
        if index not in self._columns:
            cells = self._first_cell[:-1] + np.minimum(index, self._counts - 1)
            ends = self._ends[cells]
            starts = np.where(index < self._counts, self._starts[cells], ends)
            self._columns[index] = Cells.at(self._content, starts, ends)
        return self._columns[index]


def check_size(place: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{place}: this is above the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns. "
            "Keep only what the study needs."
        )


def plain_digits(text: str) -> str:
    return (
        text.translate(_FULL_WIDTH) if not text.isascii() and re.search("[０-９]", text) else text
    )


def unwrapped(text: str) -> tuple[str, str | None]:
    """The text without a code fence or Excel's "sep=" line, and the separator that this names."""
    wrapper = re.match(r'```\w*(?=\n)|"?sep=([,;|\t])"?[,;\t]*(?=\n)', text, re.IGNORECASE)
    if not wrapper:
        return plain_digits(text), None
    return plain_digits(text[wrapper.end() :].rstrip().removesuffix("```")), wrapper[1]


def text_grid(file: str, text: str, separator: str | None = None) -> Grid:
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text[:200], re.IGNORECASE):
        raise InputError(f"{file}: this is a web page or XML, not a table. Export it as CSV.")
    if separator in ('"', "\n", "\r", "\0") or not (separator or "").isascii():
        raise InputError(f'{file}: separator cannot be {separator!r}. Give one such as ";".')
    separator = separator or _separator_of(text)
    if separator in (*_SPACES, " "):
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text)
        text, separator = re.sub(" +" if separator == " " else separator, "\t", text), "\t"
    if '"' in text and not _quotes_only_wrap(text, separator):
        with suppress(csv.Error):
            return _quoted_grid(file, text, separator)
    return Grid(file, None, text.replace('"', ""), separator)


def json_grid(file: str, text: str) -> Grid:
    """A row for each object of the longest list of them, or for each line of JSON Lines."""
    decoder, rows, lines = json.JSONDecoder(), [], [1]
    try:
        top, end = decoder.raw_decode(text, at := len(text) - len(text.lstrip()))
        if isinstance(top, dict) and not text[end:].strip():
            lists = [key for key, one in top.items() if isinstance(one, list)]
            key = json.dumps(max(lists, key=lambda key: len(top[key]), default=""))
            listed = re.search(re.escape(key) + r"\s*:\s*(?=\[)", text)
            at = listed.end() if listed else at
        counted, at = 0, at + (text[at] == "[")
        while found := _NEXT_OBJECT.match(text, at):
            lines.append(lines[-1] + text.count("\n", counted, counted := found.end()))
            row, at = decoder.raw_decode(text, found.end())
            rows.append(
                {key: one for key, one in row.items() if isinstance(one, str | int | float)}
            )
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{place_of(file, None, getattr(error, 'lineno', None))}: this is not complete, valid "
            "JSON. Download it again, or close its brackets after the last whole record."
        ) from None
    names = list(dict.fromkeys(key for row in rows for key in row))
    check_size(file, len(rows), len(names))
    grid = Grid.of_rows(
        file, None, [names, *([str(row.get(n, "")) for n in names] for row in rows)]
    )
    grid.lines = np.array(lines)
    return grid


def _quotes_only_wrap(text: str, separator: str) -> bool:
    """Whether no separator or line end stands between a quote and the next."""
    codes = np.frombuffer(text.encode(errors="replace"), np.uint8)
    marks = codes[(codes == ord('"')) | (codes == ord(separator)) | (codes == ord("\n"))]
    quotes = np.flatnonzero(marks == ord('"'))
    return len(quotes) % 2 == 0 and bool((quotes[1::2] - quotes[::2] == 1).all())


def _quoted_grid(file: str, text: str, separator: str) -> Grid:
    check_size(file, text.count("\n") + text.count(separator), 1)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    lines = [1]

    def rows() -> Iterable[list[str]]:
        for row in reader:
            if reader.line_num > lines[-1] + 10:
                raise csv.Error("a stray quote has swallowed the lines after it")
            lines.append(reader.line_num + 1)
            yield row

    grid = Grid.of_rows(file, None, rows())
    grid.lines, grid.separator = np.array(lines), separator
    return grid


def _separator_of(text: str) -> str:
    """The first of the usual separators that splits most lines into numbers and dates."""
    if len(text) > 300_000:
        text = "\n".join(text[at : at + 30_000] for at in range(0, len(text), len(text) // 5))
    lines = text.split("\n")
    sample = [lines[i][:2000].strip(" ") for i in spread(len(lines), 150)]
    scores = {
        separator: sum(_holds_data(line, separator) for line in sample)
        for separator in ("\t", ";", "|", _BETWEEN, ",", *_SPACES)
    }
    if scores[","] and _commas_divide(lines):
        del scores[_BETWEEN]
    marked = max(score for separator, score in scores.items() if separator not in _SPACES)
    best = marked if 2 * marked >= max(scores.values()) else max(scores.values())
    return next(separator for separator, score in scores.items() if score >= 0.7 * best)


def _holds_data(line: str, separator: str) -> bool:
    if separator == _BETWEEN:
        return is_number(line.strip('"'))
    cells = re.split(separator, line) if separator in _SPACES else line.split(separator)
    typed = [
        is_number(text) or bool(moment_shape(shape_of(text)))
        for text in (cell.strip(' "') for cell in cells[:12])
    ]
    return len(cells) > 1 and (sum(typed) > 1 if separator in _SPACES else any(typed))


def _commas_divide(lines: list[str]) -> bool:
    """Whether lines like "1,250" are two columns: under two headings, counting up, or dated."""
    filled = [line.strip() for line in lines[:200] if line.strip()]
    first = next((i for i, line in enumerate(filled) if is_number(line.strip('"'))), None)
    if first is None or not all("," in line and '"' not in line for line in filled[first:][:20]):
        return False
    if first:
        return "," in re.sub(r'"[^"]*"|\([^)]*\)', "", filled[first - 1])
    leading = [line.partition(",")[0] for line in filled[:20]]
    dated = all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", one) for one in leading)
    return dated or any(leading == [str(i + base) for i in range(len(leading))] for base in (0, 1))
