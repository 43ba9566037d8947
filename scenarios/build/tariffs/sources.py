"""Where a rate comes from: the scenario's own keys, over a built-in or a file."""

import posixpath
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from pydantic import ValidationError

from ....errors import InputError
from ...inputs import Entry
from ...messages import explain, suggestion
from ...schema.tariff import TariffSection
from ...settings import plain
from ..context import Context
from .urdb import urdb_keys
from .urdb_export import Customer
from .urdb_fields import MalformedRate

Fail = Callable[[str, str], NoReturn]  # takes a place within [tariff], and the cause and cure

_MOST_FILES = 5  # in a chain of rate files that each name another
# Version 0.1's Taipower rate, as it differs from today's.
_FIRST_TAIPOWER = {"holidays": "TW", "excess_period": [], "unused_contract_share": 1.0}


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
            origin, section = (
                f"{section.file}: ",
                _from_file(section.file, section.label, keys, context),
            )
        else:
            break
    else:
        context.fail("tariff.file", "names rate files that go round in a circle. Remove one.")

    if origins.get("excess_period", "tariff.") != "tariff.":
        _drop_unfit_excess_periods(keys, origins, context)

    def fail(place: str, message: str) -> NoReturn:
        context.fail(origins.get(place.split()[0], "tariff.") + place, message)

    return TariffSection.model_construct(**keys), fail


def _drop_unfit_excess_periods(
    keys: dict[str, Any], origins: dict[str, str], context: Context
) -> None:
    """A rate's excess periods make no sense once their periods or seasons have been replaced."""
    parts = keys["excess_period"]
    needs = {
        "period": {name for part in parts for name in part.during},
        "season": {name for part in parts if isinstance(part.price, dict) for name in part.price},
    }
    for key, names in needs.items():
        replaced = origins.get(key, origins["excess_period"]) != origins["excess_period"]
        if replaced and names and names != {entry.name for entry in keys[key]}:
            keys["excess_period"] = []
            context.warn(
                f"tariff.{key}",
                "has other names than the rate's, so all demand beyond the contract is priced "
                "by contract_price. To price it by period, give excess_period.",
            )
            return


def _is_first_edition(name: str, context: Context) -> bool:
    """Whether version 0.1 stored this scenario, whose bills must then stay as they were.

    Its scenarios hold a rate's name or text, but no word on how it was read. Later ones do.
    """
    edition = 1 if context.inputs.restored else 2
    entry = context.inputs.remember(["edition", name], 0, lambda: Entry(facts={"edition": edition}))
    if entry.facts["edition"] == 1:
        context.note(
            f"{name} is read as in version 0.1, which stored this scenario. "
            "Load the scenario's own file for today's reading."
        )
    return bool(entry.facts["edition"] == 1)


def _builtin(name: str, context: Context) -> TariffSection:
    rates = builtin_rates()
    if name.lower() not in rates:
        context.fail(
            "tariff.rate",
            f'is "{name}", which is not built in. {suggestion(name, rates)} '
            "A rate in a file goes under the key file.",
        )
    keys = tomllib.loads(rates[name.lower()].read_text("utf-8"))
    if name.lower() == "taipower" and _is_first_edition("taipower", context):
        keys |= _FIRST_TAIPOWER
    return TariffSection.model_validate(keys)


def _from_file(
    file: str, label: str | None, own_keys: Mapping[str, Any], context: Context
) -> TariffSection:
    text = context.text(file, "tariff.file")
    is_json = text.lstrip().startswith("{") or file.lower().endswith(".json")
    if is_json and not file.lower().endswith(".toml"):
        first_edition = _is_first_edition(file, context)
        customer = Customer(may_export(context), context.time.step_minutes, own_keys, first_edition)
        try:
            keys, caveats = urdb_keys(text, label, customer)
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
