"""The Python files that a scenario or a caller names: policies and simulators."""

import os
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError
from .paths import locate


def names_code(method: str) -> bool:
    """True for `file.py:Name`, and for anything else that looks like a Python file."""
    return ":" in method or method.lower().endswith(".py")


def load_code(method: str, folder: Path | None = None) -> Any:
    """Run the file of `file.py:Name` and return that function or class."""
    path, name = locate_code(method, folder)
    module = ModuleType(f"chronogrid_policy_{path.stem}")
    module.__file__ = str(path)
    # It is listed only while it runs, so that it goes to Dask's workers by value.
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.resolve().parent))
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: the file failed:\n{users_traceback(error)}") from None
    finally:
        del sys.modules[module.__name__]
        sys.path.remove(str(path.resolve().parent))
    policy = getattr(module, name, None)
    if not callable(policy):
        own = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__ and callable(value)
        ]
        raise InputError(
            f'{path} has no function or class "{name}". It defines: {", ".join(own) or "none"}.'
        )
    return policy


def users_traceback(error: BaseException) -> str:
    """The traceback of an exception that was just caught, without the catching frame."""
    below = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, below)).rstrip()


def locate_code(method: str, folder: Path | None) -> tuple[Path, str]:
    file, _, name = method.rpartition(":")
    if not file.lower().endswith(".py") or not name.isidentifier():
        raise InputError(
            f'method "{method}": write a policy as FILE.py:NAME, with the name of its function '
            "or class."
        )
    path = locate(os.path.expanduser(file), folder or Path())
    if not path.is_file():
        raise InputError(f'method "{method}": there is no file {path}. Check the path.')
    return path, name
