"""pydantic's findings, as lines that name the place, the cause and the cure."""

import difflib
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

_MOST_LINES = 10
_BOUNDS = {
    "greater_than": ("above", "gt"),
    "greater_than_equal": ("at least", "ge"),
    "less_than": ("below", "lt"),
    "less_than_equal": ("at most", "le"),
}
_KINDS = {
    "int": "a whole number",
    "float": "a number, with no quotes, unit or thousands mark",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text in quotes",
    "list": "a list, in square brackets",
    "tuple": "a list, in square brackets",
    "model": "a table of keys",
    "dict": "a table of keys",
}


def explain(
    error: ValidationError, model: type[BaseModel], document: Mapping[str, Any], source: str
) -> str:
    """Unknown keys come first: a misspelt one is also the reason that another is missing."""
    findings = sorted(
        error.errors(include_url=False), key=lambda one: one["type"] != "extra_forbidden"
    )
    lines: dict[str, str] = {}
    for finding in findings[: 20 * _MOST_LINES]:
        place, models = _follow(finding["loc"], finding["type"] == "missing", model, document)
        lines.setdefault(place, placed(source, place, _cause(finding, models)))
    shown = list(lines.values())[:_MOST_LINES]
    return "\n".join(shown + ["… and more."] * (len(lines) > _MOST_LINES))


def suggestion(word: str, choices: Iterable[str]) -> str:
    """ "Did you mean …?" for the nearest of `choices`, or else the list of them."""
    choices = list(dict.fromkeys(choices))
    near = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.7)
    near = near or [one for one in choices if one.startswith(word.lower() + "_")][:1]
    if near:
        return f'Did you mean "{near[0]}"?'
    return f"Choose from: {', '.join(choices)}." if choices else "There are none."


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The tables that a key of this type may hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from models_in(part)


def _follow(
    path: tuple[int | str, ...], missing: bool, model: type[BaseModel], value: Any
) -> tuple[str, list[type[BaseModel]]]:
    """The place as the user would name it, and the tables that its last key may belong to."""
    place, joint, inner = "", "", [model]
    outer = inner
    for index, part in enumerate(path):
        if isinstance(part, int) and isinstance(value, list):
            value = value[part] if part < len(value) else None
            if isinstance(value, dict):
                name = value.get("name")
                place += f' "{name}"' if isinstance(name, str) else f" {part + 1}"
                joint = ": "
            else:
                place += f" (value {part + 1})"
        elif isinstance(value, dict) and (part in value or (missing and index == len(path) - 1)):
            value = value.get(part)
            place, joint, outer = f"{place}{joint}{part}", ".", inner
            fields = [one.model_fields[str(part)] for one in outer if part in one.model_fields]
            inner = [one for field in fields for one in models_in(field.annotation)]
        # Anything else is the label of a union's member, which the file does not show.
    return place, outer


def _cause(finding: Mapping[str, Any], models: list[type[BaseModel]]) -> str:
    kind, facts, last = finding["type"], finding.get("ctx", {}), (finding["loc"] or ("",))[-1]
    fields = {name: field for one in models for name, field in one.model_fields.items()}
    if kind == "extra_forbidden":
        if last in fields:
            return "is not a key of this kind of table. Remove it."
        if last in ("name", "seed") and len(finding["loc"]) > 1:
            return "is not a known key here. Move it to the top of the file, above the first table."
        return f"is not a known key. {suggestion(str(last), fields)}"
    if kind == "missing":
        meaning = fields[last].description if last in fields else None
        return "is missing. Add it." + (f" ({meaning.rstrip('.')}.)" if meaning else "")
    if kind in ("value_error", "assertion_error"):
        return str(facts["error"])
    value = _shown(finding["input"])
    if kind in _BOUNDS:
        words, bound = _BOUNDS[kind]
        return f"is {value}, out of range. It must be {words} {facts[bound]:,.12g}."
    if kind in ("too_long", "too_short"):
        bound = (
            f"most {facts['max_length']}" if kind == "too_long" else f"least {facts['min_length']}"
        )
        return f"has {len(finding['input'])} items. Give at {bound}."
    if kind == "series":
        return f"is {value}, which is no series. Give {finding['msg']}."
    if kind == "list_type" and isinstance(finding["input"], dict):
        return f"is one table, where a list of them is needed. Write [[{last}]], not [{last}]."
    if kind == "model_type" and isinstance(finding["input"], list) and isinstance(last, str):
        return f"is a list, where one table is needed. Write [{last}], not [[{last}]]."
    if kind.split("_")[0] in _KINDS and kind.endswith(("type", "parsing", "number", "from_float")):
        return f"is {value}. It must be {_KINDS[kind.split('_')[0]]}."
    return f"is {value}. {finding['msg'].replace('Input should', 'It must')}."


def _shown(value: Any) -> str:
    text = (
        value
        if value in ("nan", "inf", "-inf")
        else json.dumps(value, ensure_ascii=False, default=str)
    )
    return text if len(text) <= 60 else text[:57] + "…"


def placed(source: str | None, place: str, message: str) -> str:
    """One line of file, place and message. A message such as "is 5, …" runs on from its place."""
    runs_on = message.startswith(("is ", "has ", "holds ", "names ", "needs ", "must "))
    line = f"{place}{' ' if runs_on else ': '}{message}" if place else message
    return f"{source}: {line}" if source else line
