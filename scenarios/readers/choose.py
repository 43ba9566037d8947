"""Of the tables in a file, the one that is meant."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ...errors import InputError
from ..schema.series_file import DataFile
from .cells import quoted
from .headings import addends, matching
from .meters import flow_of, listed, same_meter, their_sum, wanted_names
from .table import Column, Table


def columns_named(table: Table, wanted: str | int) -> list[Column]:
    labels: list[list[str]] = [[] for _ in range(max(c.position for c in table.columns))]
    for column in table.columns:
        labels[column.position - 1] = [column.name, *column.other_names]
    found = matching(wanted, labels)
    columns = [column for column in table.columns if column.position - 1 in found]
    return columns or _taking_turns([columns_named(table, name) for name in addends(wanted)])


def _taking_turns(terms: list[list[Column]]) -> list[Column]:
    """One column for a sum of registers that are empty outside their own hours. That is no gap."""
    if not terms or any(len(found) != 1 or found[0].unit != terms[0][0].unit for found in terms):
        return []
    parts = [found[0] for found in terms]
    values = np.array([part.values for part in parts])
    read = ~np.isnan(values)
    if read.sum(axis=0).max() > 1 or not read.any(axis=1).all():
        return []
    faults = {row: why for part in parts for row, why in part.faults.items()}
    name = "+".join(part.name for part in parts)
    return [replace(parts[0], name=name, values=np.fmax.reduce(values), faults=faults)]


def joined(tables: list[Table]) -> list[Table]:
    """Tables with the same headings and no time in common are one, cut by page, day or sheet."""
    groups: dict[tuple[object, ...], list[list[Table]]] = {}
    ordered: list[list[Table]] = []
    spans = {id(t): (t.stamps.wall.min(), t.stamps.wall.max()) for t in tables if t.stamps}
    for table in tables:
        alike = groups.setdefault(tuple((c.name, c.unit) for c in table.columns), [])
        low, high = spans.get(id(table), (None, None))
        for group in alike if table.stamps else []:
            others = (spans.get(id(other)) for other in group)
            if all(span and (span[1] < low or high < span[0]) for span in others):
                group.append(table)
                break
        else:
            alike.append([table])
            ordered.append(alike[-1])
    return [_concatenated(group) for group in ordered]


def _concatenated(tables: list[Table]) -> Table:
    first = tables[0]
    if len(tables) == 1 or first.stamps is None:
        return first

    def times(name: str) -> np.ndarray | None:
        arrays = [getattr(table.stamps, name) for table in tables]
        return None if any(array is None for array in arrays) else np.concatenate(arrays)

    firsts = np.cumsum([0] + [len(table.lines) for table in tables])
    columns = [
        replace(
            parts[0],
            values=np.concatenate([part.values for part in parts]),
            faults={
                int(row + before): text
                for part, before in zip(parts, firsts, strict=False)
                for row, text in part.faults.items()
            },
            markers=tuple(sorted({marker for part in parts for marker in part.markers})),
        )
        for parts in zip(*(table.columns for table in tables), strict=True)
    ]
    wall = times("wall")
    assert wall is not None
    return replace(
        first,
        lines=np.concatenate([table.lines for table in tables]),
        later_sheets=tuple(zip(firsts[1:].tolist(), (t.sheet for t in tables[1:]), strict=False)),
        columns=columns,
        stamps=replace(first.stamps, wall=wall, ends=times("ends"), offsets=times("offsets")),
        meters=next((table.meters for table in tables if table.meters), None),
        lost=tuple(
            (int(row + before), why)
            for table, before in zip(tables, firsts, strict=False)
            for row, why in table.lost
        ),
        notes=(*first.notes, f"{len(tables)} tables with the same headings are joined"),
    )


def choose_table(
    tables: list[Table], options: DataFile, column: str | int | None, output: bool = False
) -> Table:
    """For a plant's `output`, a meter's import is no default."""
    if (position := options.table) is not None:
        if position > len(tables):
            raise InputError(
                f"{tables[0].file}: table is {position}, but the file has {len(tables)}: "
                f"{_listed(tables, tables)}."
            )
        return tables[position - 1]
    own = _of_meter(tables, options)
    fitting = [t for t in own if column is None or columns_named(t, column)] or own
    if column is None and not output:
        fitting = _without_export(fitting)
    if column is None and own[0].meter:
        _refuse_rival_channels(fitting, output)
    longest = max(len(table.lines) for table in fitting)
    large = [table for table in fitting if 2 * len(table.lines) > longest]
    large = [table for table in large if table.stamps] or large
    chosen, why = (large[0], "the longest") if len(large) == 1 else _consumption(large)
    if chosen is None:
        sheets = len({table.place for table in large}) == len(large)
        raise InputError(
            f"{large[0].file}: the file has several tables: {_listed(large, tables)}. "
            f"Set {'sheet, or ' if sheets else ''}table to the one that you mean."
        )
    if sum(len(table.lines) > 12 for table in fitting) < 2:
        if column is None and len(fitting) < len(own):
            note = f"{quoted(chosen.columns[0].name)} is read, the import; column picks another"
            return replace(chosen, notes=(*chosen.notes, note))
        return chosen
    number = next(i for i, table in enumerate(tables, 1) if table is chosen)
    note = f"table {number} of {len(tables)} is read, {why}; the key table picks another"
    return replace(chosen, notes=(*chosen.notes, note))


def _without_export(tables: list[Table]) -> list[Table]:
    """Where a table has a meter's import, its other channels are no rivals."""
    flows = [set(map(flow_of, table.columns)) for table in tables]
    if not any("import" in flow for flow in flows):
        return tables
    return [
        table
        for table, flow in zip(tables, flows, strict=True)
        if "import" in flow or (table.meter is None and "export" not in flow)
    ]


def _refuse_rival_channels(tables: list[Table], output: bool) -> None:
    """Which of a meter's channels is meant must not depend on which is the longest."""
    columns = [column for table in tables for column in table.columns]
    imports = [] if output else [one for one in columns if flow_of(one) == "import"]
    names = list(dict.fromkeys(one.name for one in imports or columns))
    if any(set(names) - {one.name for one in table.columns} for table in tables):
        raise InputError(
            f"{tables[0].file}: the meter has several channels. "
            f"Set column to one of {listed(names)}{their_sum(imports)}."
        )


def _of_meter(tables: list[Table], options: DataFile) -> list[Table]:
    names = list(dict.fromkeys(table.meter for table in tables if table.meter is not None))
    if not names or (options.meter is None and len(names) == 1):
        return tables
    wanted = () if options.meter is None else wanted_names(options.meter)
    if own := [t for t in tables if len(wanted) == 1 and same_meter(t.meter, wanted[0])]:
        return own
    cause = f"there is no meter {quoted(options.meter)}" if wanted else "there are several meters"
    raise InputError(f"{tables[0].file}: {cause}. Set meter to one of {listed(names)}.")


def _consumption(tables: list[Table]) -> tuple[Table | None, str]:
    """Of a meter's import, export and net readings, the import."""
    forms = {(len(t.lines), *(column.name for column in t.columns)) for t in tables}
    if len(forms) > 1 or len(tables) > 10:
        return None, ""
    values = [np.nan_to_num(table.columns[0].values) for table in tables]
    if all(np.array_equal(values[0], other) for other in values):
        return tables[0], "as all are the same"
    used = [i for i, each in enumerate(values) if each.min() >= 0 and each.any()]
    sums = [values[a] + values[b] for a, b in combinations(range(len(tables)), 2)]
    exports = any(each.min() < 0 and each.max() <= 0 for each in values)
    if len(used) > 1 and exports:
        used = [i for i in used if not any(np.allclose(values[i], total) for total in sums)]
    if used and all(np.array_equal(values[used[0]], values[i]) for i in used):
        return tables[used[0]], "the one whose readings are consumption"
    return None, ""


def _listed(shown: list[Table], tables: list[Table]) -> str:
    numbers = {id(table): number for number, table in enumerate(tables, 1)}
    return "; ".join(
        f"{numbers[id(table)]} ({quoted(table.columns[0].name)}, {len(table.lines):,} rows from "
        f"{table.at(0).removeprefix(table.file + ', ')})"
        for table in shown[:8]
    )
