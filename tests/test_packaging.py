"""Installed from a wheel or a git URL, the package is whole and works from another folder."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LEFT_OUT = {"benchmarks", "setup.py"}
UNTRACKED = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "*.md")


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(*words):
    # No index: the build and the dependencies come from this environment.
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    call(sys.executable, "-m", "pip", *words, *options)


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_built_in_runs_from_a_wheel_built_from_a_git_url(tmp_path):
    """Installing from a git URL is building this wheel and installing it, so one test has both."""
    source, site, elsewhere = (tmp_path / name for name in ("source", "site", "elsewhere"))
    source.mkdir()
    for path in ROOT.iterdir():
        if (path / "__init__.py").is_file():
            shutil.copytree(path, source / path.name, ignore=UNTRACKED)
        elif path.suffix in (".py", ".typed"):
            shutil.copy(path, source)
    package = {path for path in files_in(source) if path.parts[0] not in LEFT_OUT}
    for name in ("setup.cfg", "pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    # A git hook that runs the tests has variables set that point at the real repository.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--message=Snapshot", "--no-gpg-sign"]):
        call(*git, *step, cwd=source, env=plain)

    pip("wheel", f"git+{source.as_uri()}", "--wheel-dir", tmp_path)
    pip("install", *tmp_path.glob("chronogrid-*.whl"), "--target", site, "--no-compile")
    odd = sorted(map(str, files_in(site / "chronogrid") ^ package))
    assert not odd, f"the wheel leaves out, or takes in, {odd}"

    elsewhere.mkdir()
    options = {"cwd": elsewhere, "env": plain | {"PYTHONPATH": str(site)}}
    where = call(sys.executable, "-c", "import chronogrid; print(chronogrid.__file__)", **options)
    assert Path(where.strip()).is_relative_to(site)
    # A cold `exact`, because this copy has no compiled kernels and would spend a minute on them.
    arguments = ["run", "penghu", "--method=exact", "--set=time.steps=2", "-o", "out.h5", "--json"]
    arguments.append("--set=agent.options.warm_start=false")
    summary = json.loads(call(site / "bin" / "chronogrid", *arguments, **options))
    assert (summary["steps"], summary["violations"]) == (2, [])
    assert os.listdir(elsewhere) == ["out.h5"]
