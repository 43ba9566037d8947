import os
import subprocess
import sys

import pytest

NOTICE = "Compiling"


@pytest.fixture
def run(tmp_path):
    """Runs a kernel that calls one in another file, in a new process. Gives (output, compiled)."""
    package = tmp_path / "chronogrid_demo"
    package.mkdir()
    (package / "__pycache__").write_text("")  # as good as read-only, even for root
    header = "from chronogrid.scheduling.compiled import kernel\n"
    (package / "outer.py").write_text(
        f"{header}from .callee import one\n@kernel\ndef two():\n    return 2 * one()\n"
    )
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)

    def run(one):
        (package / "callee.py").write_text(f"{header}@kernel\ndef one():\n    return {one}\n")
        command = [sys.executable, "-c", "from chronogrid_demo.outer import two; print(two())"]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        return done.stdout.strip(), NOTICE in done.stderr

    return run


def test_only_the_first_run_compiles_until_a_called_kernel_changes(run):
    assert run(one=1) == ("2", True)
    assert run(one=1) == ("2", False)
    assert run(one=5) == ("10", True)


def test_kernels_compile_plainly_where_numbas_hooks_have_changed(tmp_path):
    script = """
import numba.cpython.unsafe.numbers as numbers, numba, numpy as np
numba.njit(lambda: 0)()
del numbers.leading_zeros
from chronogrid.scheduling import compiled
from chronogrid.scheduling.fast.bits import mark, members, previous_marked

@numba.njit
def walk(bits):
    for index in (3, 63, 70):
        mark(bits, index)
    return [index for index in members(bits, 128)], previous_marked(bits, 69)

print(compiled.hooks.__name__, *walk(np.zeros(3, np.int64)))
"""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == "chronogrid.scheduling.numba_plain [3, 63, 70] 63"
