"""A command's SCENARIO argument, which may also be a result file."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..scenarios.scenario import Scenario


def is_result(source: str) -> bool:
    """By its name or, whatever its name, by its first bytes."""
    from ..analysis.storage.hdf5_read import SIGNATURE
    from ..scenarios.load import is_result_name

    if is_result_name(source):
        return True
    if not (os.path.isfile(source) and os.access(source, os.R_OK)):
        return False
    with open(source, "rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def read_scenario(source: str, assignments: Iterable[str] | None = None) -> "Scenario":
    """The scenario in a TOML file, a built-in or a result, with `--set` applied."""
    from ..analysis.result import open_result
    from ..scenarios.load import load_scenario
    from ..scenarios.settings import parse_assignments

    settings = parse_assignments(assignments)
    return load_scenario(open_result(source).scenario if is_result(source) else source, settings)
