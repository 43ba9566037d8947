"""`chronogrid init`."""

from pathlib import Path
from typing import Annotated

import typer

from ..operating_system import join_command
from .options import JsonOption
from .output import print_json, say


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A built-in scenario.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copy.")] = Path(),
    as_json: JsonOption = False,
) -> None:
    """Copy a built-in scenario and its data, to edit."""
    from ..scenarios.catalogue import copy_builtin

    paths = copy_builtin(name, folder)
    if as_json:
        print_json({"scenario": paths[0], "files": paths})
        return
    for path in paths:
        say(f"Wrote {path}")
    say(f"Edit it, then: chronogrid run {join_command([str(paths[0])])} -o result.h5")
