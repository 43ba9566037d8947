"""A file, a built-in's name or a dictionary in; a checked `Scenario` out."""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import ChronogridWarning, InputError
from .build.parts import build_parts
from .caps import MAX_NAME_LENGTH, MAX_SCENARIO_BYTES
from .inputs import BUILTIN_FOLDER, Inputs
from .messages import suggestion
from .paths import with_plain_paths
from .readers.text import decode, read_bytes
from .scenario import Scenario
from .settings import apply_settings, plain

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(source: Source, settings: Mapping[str, Any] | None = None) -> Scenario:
    """Load and check a scenario.

    Parameters
    ----------
    source : str, path, dict or Scenario
        A TOML file, a built-in's name, or a dictionary of the same keys. Powers are in kW,
        energies in kWh, and money in any one currency.
    settings : dict, optional
        Dotted keys to change first, as `{"battery.main.charge_kw": 1050}`. None removes a key.

    Returns
    -------
    Scenario
        With every series read or drawn, on the study's steps.

    Raises
    ------
    InputError
        With the file, the key and the cause.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> day.steps, day.step_hours
    (24, 1.0)
    """
    if isinstance(source, Scenario):
        return source.with_settings(settings) if settings else source
    if isinstance(source, Mapping):
        label, folder, document = "scenario", Path.cwd(), dict(source)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"the scenario is of type {type(source).__name__}. "
            "Give a file, a built-in's name, a dictionary or a Scenario."
        )
    elif is_result_name(source):
        raise InputError(
            f"{source}: this is a result. Give it to simulate or schedule to run it again by its "
            "method. Its scenario alone is open_result(path).scenario."
        )
    else:
        label, path = os.fspath(source), find_scenario(source)
        folder, document = path.absolute().parent, read_document(path, os.fspath(source))
        stem = "".join(filter(str.isprintable, path.stem))
        document.setdefault("name", stem[:MAX_NAME_LENGTH].strip() or None)
    document = apply_settings(plain(document, label), settings or {}, label)
    return Scenario(**build_parts(document, Inputs(label, folder)))


def is_result_name(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith((".h5", ".hdf5", ".partial"))


def builtin_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILTIN_FOLDER.glob("*.toml"))}


def find_scenario(source: str | os.PathLike[str]) -> Path:
    """The file of that name if there is one, and otherwise the built-in."""
    name, builtins = os.fspath(source), builtin_paths()
    if os.path.isfile(name):
        return Path(name)
    if name in builtins:
        return builtins[name]
    if os.path.lexists(name) or re.search(r"[./\\]", name):
        return Path(name)  # reading it says what is wrong
    raise InputError(f"{name}: no such file or built-in scenario. {suggestion(name, builtins)}")


def read_document(path: Path, label: str) -> dict[str, Any]:
    """The keys of a TOML file, however it was saved."""
    decoded = decode(read_bytes(path, MAX_SCENARIO_BYTES), label)
    text = with_plain_paths(decoded.text)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{label}: is nested too deeply. Check its brackets.") from None
    except ValueError as error:
        raise InputError(_syntax_message(label, text, str(error))) from None
    if decoded.guessed and not repr(document).isascii():
        warnings.warn(
            f"{label}: is not UTF-8, and was read as {decoded.encoding}. "
            "If a name looks wrong, save the file as UTF-8.",
            ChronogridWarning,
            stacklevel=3,
        )
    return document


def _syntax_message(label: str, text: str, error: str) -> str:
    found = re.search(r" \(at line (\d+), column \d+\)", error)
    if not found:
        return f"{label}: this is not valid TOML: {error}. Check its quotes and brackets."
    line = text.split("\n")[int(found[1]) - 1].strip()
    if re.search("[“”‘’„\xa0\u3000]", line):
        cure = "Replace its curly quotes or special spaces with plain ones."
    elif "overwrite" in error or "twice" in error:
        cure = "Give each key and each [table] once."
    elif re.search(r"=\s*-?\d+,\d", line):
        cure = "Write numbers with a decimal point and no thousands mark."
    else:
        cure = "Write key = value, with text in quotes and numbers without units."
    cause = error.replace(found[0], "")
    return f"{label}, line {found[1]}: not valid TOML ({cause}): {line[:80]}\n{cure}"
