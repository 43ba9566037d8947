"""Dotted settings, such as `battery.main.charge_kw=1050`, and the plain form of a scenario."""

import math
import os
import re
import sys
import tomllib
from collections.abc import Iterable, Mapping
from datetime import date, time
from typing import Any, get_args, get_origin

from ..errors import InputError
from .messages import suggestion
from .paths import with_plain_paths
from .schema.root import EQUIPMENT, ScenarioFile
from .schema.series import FILE_KEYS
from .schema.series_file import INLINE, SeriesFile

_MAX_DEPTH = 20
_SERIES_UNITS = ("_kw", "_m_s", "_c", "_w_m2", "_pa")
# They take a value for each month or hour, or go to other people's code, and so take no series.
_LIST_KEYS = re.compile(
    r"^simulator|^agent|(monthly_\w+|values|previous_peaks_kw|demand_price|demand\..*price)$"
)
_UNDECODED = re.compile("[\ud800-\udfff]")
_PART = re.compile(r'"([^"]*)"|([^.]*)')
_ASSIGNMENT = re.compile(r'((?:"[^"]*"|[^="])+)=(.*)', re.DOTALL)


def parse_assignments(assignments: Iterable[str] | None) -> dict[str, Any]:
    """Settings from `KEY=VALUE` texts."""
    return {key: parse_value(value) for key, value in map(split_assignment, assignments or ())}


def split_assignment(text: str) -> tuple[str, str]:
    if not (match := _ASSIGNMENT.fullmatch(text)):
        raise InputError(f'"{text}" is no setting. Write KEY=VALUE, as in time.steps=48.')
    key = match[1].strip()
    name = key.rpartition(".")[2] + "="
    return key, with_plain_paths(name + match[2].strip()).removeprefix(name)


def parse_value(text: str) -> Any:
    """A TOML value, else plain text. `none` is None, which removes a key."""
    words = {"none": None, "true": True, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text
    return value


def plain(value: Any, source: str, place: str = "", depth: int = 0) -> Any:
    """A copy in strict JSON: times, `inf` and `nan` become text, and None leaves a key out."""
    if depth > _MAX_DEPTH:
        raise InputError(f"{source}: {place} is nested too deeply. Check its brackets.")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if any(kind.__name__ == "pandapowerNet" for kind in type(value).__mro__):
        from .readers.network import net_text

        return net_text(value)
    if isinstance(value, Mapping):
        return {
            str(key): plain(item, source, f"{place}.{key}".lstrip("."), depth + 1)
            for key, item in value.items()
            if item is not None
        }
    if _is_timed(value) and not _LIST_KEYS.search(place):
        from .readers.frames import frame_text

        if value.ndim == 2 and "profiles." in place:  # there, a number is an element's index
            value = value.rename(columns=str)
        text = INLINE + frame_text(value)
        return text if place.rpartition(".")[2] == "file" else {"file": text}
    if hasattr(value, "tolist"):
        return plain(value.tolist(), source, place, depth + 1)
    if isinstance(value, list | tuple | range):
        if all(type(item) is float and math.isfinite(item) for item in value):
            return list(value)
        return [plain(item, source, place, depth + 1) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, int) and abs(value) >= 2**64:
        raise InputError(f"{source}: {place} is too large a number. Check its unit.")
    if isinstance(value, str) and _UNDECODED.search(value):
        raise InputError(f"{source}: {place} holds bytes that are no text. Write it in UTF-8.")
    if value is None or isinstance(value, str | int):
        return value
    raise InputError(
        f"{source}: {place} is a {type(value).__name__}. Give a number, text, a list or a table."
    )


def _is_timed(value: Any) -> bool:
    """Whether it is a pandas DataFrame, or a Series whose index holds times."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.Series | pandas.DataFrame):
        return False
    kind = value.index.inferred_type
    if kind == "string" and len(value):  # as from a CSV file whose dates were not parsed
        kind = "date" if re.match(r"\d{4}-\d\d-\d\d", value.index[0]) else kind
    return value.ndim == 2 or kind in ("datetime64", "datetime", "date", "period")


def apply_settings(
    document: Mapping[str, Any], settings: Mapping[str, Any], source: str
) -> dict[str, Any]:
    """A copy of `document` with each dotted key set, in order. The value None removes it.

    In a list of tables a key picks an item by name, by position from 1, or all of them by `*`.
    """
    changed = dict(document)
    for key, value in settings.items():
        try:
            changed = _with(changed, _split_key(str(key)), plain(value, source, str(key)), "")
        except LookupError as error:
            raise InputError(f"{source}: cannot set {key}: {error.args[0]}") from None
    return changed


def _split_key(key: str) -> list[str]:
    parts, position = [], 0
    while position <= len(key) and (match := _PART.match(key, position)):
        parts.append(match[2] if match[1] is None else match[1])
        position = match.end() + 1
    if "" in parts or len(parts) > _MAX_DEPTH:
        raise LookupError("it is no dotted key. Write it as battery.main.charge_kw.")
    return parts


def _with(old: Any, parts: list[str], value: Any, label: str) -> Any:
    """`old` with `value` at `parts`. Only the tables on the way are copied."""
    if not parts:
        return value
    if isinstance(old, list) and all(isinstance(item, dict) for item in old):
        return _with_item(old, parts, value, label)
    if not isinstance(old, dict):
        if value is None:
            raise LookupError(f"there is no {label}.{parts[0]} to remove.")
        old = {}  # a new table, or one in place of a number: power_kw.file=load.csv
    head, rest = parts[0], parts[1:]
    if head in FILE_KEYS and label.endswith(_SERIES_UNITS) and not FILE_KEYS & old.keys():
        # A file takes the place of a synthetic series.
        old = {key: item for key, item in old.items() if key in SeriesFile.model_fields}
    if value is None and not rest and head not in old and head not in EQUIPMENT:
        raise LookupError(f'"{head}" is not set, so it cannot be removed. {suggestion(head, old)}')
    inner = old.get(head, [] if rest and _is_list_of_tables(label, head) else None)
    table = {**old, head: _with(inner, rest, value, head)}
    return {key: item for key, item in table.items() if item is not None}


def _is_list_of_tables(label: str, head: str) -> bool:
    """By the schema, for a key that the file does not have yet."""

    def held(section: Any, name: str) -> Any:
        field = getattr(section, "model_fields", {}).get(name)
        return field and field.annotation

    outer = held(ScenarioFile, label) if label else ScenarioFile
    kinds = [held(section, head) for section in (outer, *get_args(outer))]
    return any(
        get_origin(one) is list and hasattr(get_args(one)[0], "model_fields")
        for kind in kinds
        for one in (kind, *get_args(kind))
    )


def _with_item(items: list[dict[str, Any]], parts: list[str], value: Any, label: str) -> list[Any]:
    # Nameless equipment is named for its kind.
    names = [item.get("name", label if label in EQUIPMENT else None) for item in items]
    # A name may itself hold dots, so the longest one that fits is taken.
    for length in range(len(parts), 0, -1):
        if (name := ".".join(parts[:length])) in names:
            chosen, rest = [names.index(name)], parts[length:]
            break
    else:
        name, rest = parts[0], parts[1:]
        positions = [str(number + 1) for number in range(len(items))]
        if name == "*" and items:
            chosen = list(range(len(items)))
        elif name in positions:
            chosen = [positions.index(name)]
        elif not rest and isinstance(value, dict):
            return [*items, {"name": name, **value}]
        else:
            known = [str(one or number) for one, number in zip(names, positions, strict=True)]
            raise LookupError(f'no {label} is named "{name}". {suggestion(name, known)}')
    changed = list(items)
    for index in chosen:
        named = {"name": names[index]} if "name" in items[index] else {}
        new = named | value if not rest and isinstance(value, dict) else value
        changed[index] = _with(items[index], rest, new, label)
    return [item for item in changed if item is not None]
