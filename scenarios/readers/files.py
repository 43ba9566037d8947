"""A data file to its table, by content and never by name."""

import hashlib
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..schema.series_file import INLINE, DataFile
from .archive import unpacked
from .cells import quoted
from .choose import choose_table, joined
from .columns import table_of
from .frames import Point, is_netcdf, is_parquet, netcdf_text, parquet_text
from .green_button import green_button_tables, is_green_button
from .grid import Grid, json_grid, text_grid, unwrapped
from .layout import Block, find_blocks
from .meters import listed, rows_of_meter
from .nem12 import is_nem12, nem12_separator, nem12_tables
from .publishers import as_published
from .table import Table
from .text import decode, read_bytes
from .weather_formats import as_weather, pvlib_table
from .wind_formats import wind_table
from .workbook import is_workbook, sheet_grids

_PARSING_KEYS = {"missing_values", "date_order", "time_column", "decimal", "separator"}
_PARSING_KEYS |= {"encoding", "sheet", "meter", "step_minutes"}
# A study reads the same file for each of its columns, and a sweep for each of its runs.
_recent: dict[tuple[object, ...], list[Table]] = {}


def read_table(
    options: DataFile,
    folder: Path,
    column: str | int | None = None,
    point: Point | None = None,
    output: bool = False,
) -> Table:
    """The table that `options` name, or else the one that has `column`, or else the main one.

    `point` picks from a grid. For a plant's `output`, a meter's import is no default.
    """
    return choose_table(read_tables(options, folder, point), options, column, output)


def read_tables(options: DataFile, folder: Path, point: Point | None = None) -> list[Table]:
    file, content = _content(options, folder)
    settings = options.model_dump_json(include=_PARSING_KEYS), options.align == "rows", point
    key = (file, hashlib.sha1(content, usedforsecurity=False).digest(), settings)
    if (tables := _recent.get(key)) is None:
        if options.file.startswith(INLINE):
            tables = [_from_start(one) for one in _of_frame(file, content.decode(), options)]
        else:
            tables = _tables(file, content, options, point)
    _recent[key] = tables
    for old in list(_recent)[:-3]:
        _recent.pop(old, None)
    return tables


def read_grids(options: DataFile, folder: Path) -> tuple[list[Grid], DataFile]:
    """The cells of a file whose rows are records, and the options that its format settles."""
    file, content = _content(options, folder)
    content = unpacked(file, content)[0]
    if is_workbook(content):
        return sheet_grids(file, content, options.sheet), options
    exact = options.model_copy(update={"decimal": options.decimal or "."})
    if is_parquet(content):
        return [text_grid(file, parquet_text(file, content), ",")], exact
    text, separator = unwrapped(decode(content, file, options.encoding).text)
    if re.match(r"\s*(\[\s*)?\{", text):
        return [json_grid(file, text)], exact
    grid = text_grid(file, text, options.separator or separator)
    return [grid], exact if options.file.startswith(INLINE) else options


def _content(options: DataFile, folder: Path) -> tuple[str, bytes]:
    if options.file.startswith(INLINE):
        return "the pandas data", options.file[len(INLINE) :].encode()
    return str(folder / options.file), read_bytes(folder / options.file)


def _from_start(table: Table) -> Table:
    return replace(table, stamps=table.stamps and replace(table.stamps, label_start=True))


def _tables(file: str, content: bytes, options: DataFile, point: Point | None) -> list[Table]:
    contents = unpacked(file, content)
    content = contents[0]
    if is_netcdf(content):
        return _of_frame(file, netcdf_text(file, contents, point), options, "netCDF")
    if is_parquet(content):
        return _of_frame(file, parquet_text(file, content), options, "Parquet")
    if is_workbook(content):
        return _of_grids(file, sheet_grids(file, content, options.sheet), options)
    decoded = decode(content, file, options.encoding)
    if not decoded.text.strip():
        raise InputError(f"{file}: the file is empty. Export it again.")
    text, separator = unwrapped(decoded.text)
    if is_green_button(text):
        return green_button_tables(file, text)
    if table := pvlib_table(file, text, options):
        return [table]
    grid = text_grid(file, text, options.separator or separator or nem12_separator(text))
    notes = (f"the text is taken to be {decoded.encoding}",) if decoded.guessed else ()
    return [replace(one, notes=(*notes, *one.notes)) for one in _of_grids(file, [grid], options)]


def _of_frame(file: str, text: str, options: DataFile, kind: str = "table") -> list[Table]:
    """Its rows are counted as those of a CSV file would be, the headings being the first."""
    options = options.model_copy(update={"decimal": options.decimal or "."})
    tables = _of_grids(file, [text_grid(file, text, ",")], options)
    return [replace(table, kind=kind) if table.kind == "table" else table for table in tables]


def _of_grids(file: str, grids: list[Grid], options: DataFile) -> list[Table]:
    if is_nem12(grids[0]):
        return nem12_tables(grids[0])
    if table := wind_table(grids[0], options):
        return [table]
    blocks = [block for grid in grids for block in find_blocks(grid)]
    if options.meter is not None and blocks:
        blocks = of_meter(file, blocks, options)
    tables = joined(_tables_in(blocks, options))
    if not tables:
        raise InputError(
            f"{file}: there are no rows of data with a column of numbers. Check that the "
            "export is complete, or set separator."
        )
    return tables


def of_meter(file: str, blocks: list[Block], options: DataFile) -> list[Block]:
    assert options.meter is not None
    if picked := [rows for block in blocks if (rows := rows_of_meter(block, options.meter))]:
        return picked
    meters = next((table.meters for table in _tables_in(blocks, options) if table.meters), None)
    raise InputError(
        f"{file}: no row is of meter {quoted(options.meter)}. "
        + (
            f"Set meter to one of {listed(meters.names)}."
            if meters
            else "Remove meter; if each meter has a column of its own, set column."
        )
    )


def _tables_in(blocks: list[Block], options: DataFile) -> list[Table]:
    longest = max((len(block.rows) for block in blocks), default=0)
    in_one_piece = {tuple(block.headings) for block in blocks if len(block.rows) == longest}
    tables = []
    for block in blocks:
        try:
            table = table_of(block, options)
        except InputError:
            # A summary or a note beside the data may hold anything.
            if 2 * len(block.rows) > longest or tuple(block.headings) in in_one_piece:
                raise
            continue
        if table.lost:
            block = replace(
                block, rows=block.rows[np.isin(block.grid.lines[block.rows], table.lines)]
            )
        if table.columns:
            tables.append(as_weather(as_published(table, block, options), block, options))
    return tables
