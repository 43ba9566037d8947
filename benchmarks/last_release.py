"""A checkout of the last release, 0.2, to measure against."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

import platformdirs

COMMIT = "cefd0aa"
VARIABLE = "CHRONOGRID_LAST_RELEASE"


def folder() -> Path:
    """The folder whose `chronogrid` is that release: the one named, or else a cached one."""
    if named := os.environ.get(VARIABLE):
        if not (Path(named) / "chronogrid" / "__init__.py").is_file():
            raise SystemExit(f"{VARIABLE}: there is no package {Path(named) / 'chronogrid'}.")
        return Path(named).absolute()
    cached = platformdirs.user_cache_path("chronogrid", ensure_exists=True) / COMMIT
    if not cached.is_dir():
        command = ["git", "archive", "--prefix=chronogrid/", COMMIT]
        made = subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True)
        if made.returncode:
            raise SystemExit(f"{made.stderr.decode()}Fetch the whole history, or set {VARIABLE}.")
        unpacked = tempfile.mkdtemp(dir=cached.parent)
        with tarfile.open(fileobj=io.BytesIO(made.stdout)) as archive:
            archive.extractall(unpacked, filter="data")
        os.rename(unpacked, cached)
    return cached
