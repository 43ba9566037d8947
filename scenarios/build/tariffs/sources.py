"""Where a rate comes from: the scenario's own keys, over a built-in or a file."""

import posixpath
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from pydantic import ValidationError

from ....errors import InputError
from ...messages import explain, suggestion
from ...schema.tariff import TariffSection
from ...settings import plain
from ..context import Context
from .urdb import urdb_keys
from .urdb_fields import MalformedRate

Fail = Callable[[str, str], NoReturn]  # takes a place within [tariff], and the cause and cure

_MOST_FILES = 5  # in a chain of rate files that each name another


def builtin_rates() -> dict[str, Path]:
    """The built-in tariffs' files, by name."""
    return {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}


def may_export(context: Context) -> bool:
    return context.grid is not None and bool(np.any(context.grid.export_limit_kw))


def complete_rate(section: TariffSection, context: Context) -> tuple[TariffSection, Fail]:
    """The section with the keys of the rate that it names, and a way to refuse one of its keys."""
    keys: dict[str, Any] = {}
    origins: dict[str, str] = {}
    origin = "tariff."
    for _ in range(_MOST_FILES + 1):
        for name in section.model_fields_set - keys.keys():
            keys[name], origins[name] = getattr(section, name), origin
        if section.rate is not None:
            origin, section = f'tariff.rate "{section.rate}": ', _builtin(section.rate, context)
        elif section.file is not None:
            origin, section = f"{section.file}: ", _from_file(section.file, section.label, context)
        else:
            break
    else:
        context.fail("tariff.file", "names rate files that go round in a circle. Remove one.")

    def fail(place: str, message: str) -> NoReturn:
        context.fail(origins.get(place.split()[0], "tariff.") + place, message)

    return TariffSection.model_construct(**keys), fail


def _builtin(name: str, context: Context) -> TariffSection:
    rates = builtin_rates()
    if name.lower() not in rates:
        context.fail(
            "tariff.rate",
            f'is "{name}", which is not built in. {suggestion(name, rates)} '
            "A rate in a file goes under the key file.",
        )
    return TariffSection.model_validate(tomllib.loads(rates[name.lower()].read_text("utf-8")))


def _from_file(file: str, label: str | None, context: Context) -> TariffSection:
    text = context.text(file, "tariff.file")
    is_json = text.lstrip().startswith("{") or file.lower().endswith(".json")
    if is_json and not file.lower().endswith(".toml"):
        try:
            keys, caveats = urdb_keys(text, label, may_export(context))
        except MalformedRate as error:
            context.fail(f"{file}: {error.args[0]}", error.args[1])
        for caveat in caveats:
            context.warn(file, caveat)
    else:
        keys = _toml_keys(text, file, context)
    try:
        return TariffSection.model_validate(keys)
    except ValidationError as error:
        source = f"{context.inputs.source}: {file}"
        raise InputError(explain(error, TariffSection, keys, source)) from None


def _toml_keys(text: str, file: str, context: Context) -> Any:
    """The file's `[tariff]`, or all of it, with its paths made relative to the scenario."""
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        context.fail(file, f"is neither URDB JSON nor TOML ({error}). Correct it.")
    keys = plain(document.get("tariff", document), file)
    if not keys or not isinstance(keys, dict):
        context.fail(file, "holds no rate. Give it the keys of [tariff].")
    folder = posixpath.dirname(file.replace("\\", "/"))
    for table in keys, *keys.values():
        if isinstance(table, dict) and isinstance(table.get("file"), str):
            table["file"] = posixpath.join(folder, table["file"])
    return keys
