"""Paths as users write them, on Windows too."""

import importlib.util
import re
from pathlib import Path

PVLIB_PREFIX = "pvlib:"
_QUOTED_PATH = re.compile(r'(\b(?:file|method|python)\s*=\s*)"([^"\n]*\\[^"\n]*)"')
_BACKSLASHES = re.compile(r"(\\u[0-9a-fA-F]{4})|\\\\?")
_SHARE = re.compile(r"\\\\[^\\]+\\[^\\]")  # \\server\share, with no backslash doubled


def with_plain_paths(toml: str) -> str:
    r"""In TOML "data\new.csv" holds a line break, which no one who wrote a Windows path meant."""

    def plain(found: re.Match[str]) -> str:
        path = _BACKSLASHES.sub(lambda one: one[1] or "/", found[2])
        return f'{found[1]}"{"/" if _SHARE.match(found[2]) else ""}{path}"'

    return _QUOTED_PATH.sub(plain, toml)


def locate(file: str, folder: Path) -> Path:
    """The path of `file`, also where it is spelt as Windows allows: backslashes, any case."""
    if file.startswith(PVLIB_PREFIX):
        package = importlib.util.find_spec("pvlib")
        assert package and package.origin
        return Path(package.origin).parent / "data" / Path(file.removeprefix(PVLIB_PREFIX)).name
    try:
        if (folder / file).exists():
            return folder / file
        path = folder
        for part in Path(file.replace("\\", "/")).parts:
            alike = [] if (path / part).exists() else list(path.iterdir())
            alike = [entry for entry in alike if entry.name.casefold() == part.casefold()]
            path = alike[0] if len(alike) == 1 else path / part
        return path
    except (OSError, ValueError):
        return folder / file.replace("\\", "/")
