import importlib
import inspect
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import chronogrid
from chronogrid.cli.main import main
from chronogrid.scheduling.compiled import hooks, inner

NOTICE = "Compiling"
HEADER = "from chronogrid.scheduling.compiled import entry, inner, kernel, shared\n"


class Demo:
    """A package whose folder is as good as read-only, even for root, run in new processes."""

    def __init__(self, folder):
        self.folder, self.package = folder, folder / "chronogrid_demo"
        self.package.mkdir()
        (self.package / "__pycache__").write_text("")
        self.environment = {**os.environ, "XDG_CACHE_HOME": str(folder / "cache")}
        self.environment.pop("NUMBA_CACHE_DIR", None)

    def write(self, **modules):
        for name, text in modules.items():
            (self.package / f"{name}.py").write_text(HEADER + text)

    def run(self, code):
        command = [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        self.said = done.stderr
        return done.stdout.strip(), done.stderr.count(NOTICE)

    def twice(self, one, kind="shared"):
        """Runs a kernel that calls one in another file. Gives the output and the notices."""
        self.write(
            outer="from .callee import one\n@entry\ndef two():\n    return 2 * one()\n",
            callee=f"@{kind}\ndef one():\n    return {one}\n",
        )
        return self.run("from chronogrid_demo.outer import two; print(two())")


@pytest.fixture
def demo(tmp_path):
    return Demo(tmp_path)


def test_only_the_first_run_compiles_until_a_called_kernel_changes(demo):
    assert demo.twice(1) == ("2", 1)
    assert demo.twice(1) == ("2", 0)
    assert demo.twice(5, "inner") == ("10", 1)


def test_a_cache_that_is_cut_short_is_made_again(demo):
    demo.twice(1)
    for path in demo.folder.rglob("callee.*.nbc"):  # its caller's cache is still good
        path.write_bytes(path.read_bytes()[:100])
    assert demo.twice(1) == ("2", 1)


def test_with_no_folder_to_write_it_runs_and_says_what_to_set(demo):
    (demo.folder / "cache").write_text("")
    assert demo.twice(1) == ("2", 1)
    assert demo.said.count("NUMBA_CACHE_DIR") == 1


def test_a_cache_that_can_only_be_read_is_used(demo):
    demo.environment["NUMBA_CACHE_DIR"] = str(demo.folder / "image")
    demo.twice(1)
    (demo.folder / "cache").write_text("")
    # numba tries a folder with a temporary file. Root could write wherever permissions forbid it.
    code = "import tempfile; tempfile.TemporaryFile = lambda dir: open(dir)\n"
    assert demo.run(code + "from chronogrid_demo.outer import two; print(two())") == ("2", 0)
    assert demo.said == ""


def test_with_no_folder_to_write_check_works_and_compile_refuses(demo):
    code = """
import os, tempfile
tempfile.TemporaryFile = lambda dir: open(dir)
from chronogrid.cli.main import main
print(main(["check", "home"]), main(["compile"]))
"""
    assert demo.run(code)[0].endswith("0 1")
    assert "Set NUMBA_CACHE_DIR" in demo.said.splitlines()[-1]


def test_a_helper_compiles_what_this_process_then_loads(demo):
    demo.write(
        kernels="@entry\ndef first():\n    return 1\n@entry\ndef last():\n    return 2\n",
        tasks="""
import glob, os, time
from .kernels import first, last
def slowly():
    first()
    while not glob.glob(os.path.join(last.stats.cache_path, "*last*.nbc")):
        assert time.monotonic() - began < 120
        time.sleep(0.05)
began, TASKS = time.monotonic(), [slowly, last]
""",
    )
    code = """
from chronogrid.components.compiling import sharing
from chronogrid_demo.kernels import first, last
sharing._cores = lambda: 2
sharing.compile_together("chronogrid_demo.tasks:TASKS")
print(len(first.stats.cache_misses), len(last.stats.cache_misses), last())
"""
    assert demo.run(code) == ("1 0 2", 1)
    assert "2 of 2 parts" in demo.said


def test_the_command_leaves_no_kernel_to_compile(capsys):
    assert main(["compile"]) == 0
    assert "All is compiled" in capsys.readouterr().out
    root, kernels = Path(chronogrid.__file__).parent, {}
    for layer in ("components", "scheduling", "sim", "studies"):
        for found in pkgutil.walk_packages([str(root / layer)], f"chronogrid.{layer}."):
            for _, one in inspect.getmembers(importlib.import_module(found.name)):
                if numba.extending.is_jitted(one) and one.targetoptions.get("nogil"):
                    kernels[f"{one.py_func.__module__}.{one.__name__}"] = one
    assert len(kernels) > 30
    assert " ".join(name for name, one in kernels.items() if not one.signatures) == ""


def _shuffle(table, records, row, column):
    table[row, column] = table[-1, 0] + table[row][column] // 2 - (column < 0)
    records[row].count += np.uint32(3) * table[0, -2] % 5
    records[-1].kw = records[np.uint64(1)].kw ** 2 / table[column, row] + table.T[0, 1]
    return records[row].kw >= 1 << 2


def test_the_quick_way_through_the_compiler_indexes_and_reckons_as_numba_does():
    called = inner(_shuffle)
    ours = numba.njit(lambda *arguments: called(*arguments))
    theirs = numba.njit(_shuffle, error_model="numpy")
    answers = []
    for function in (ours, theirs):
        table = np.arange(-4, 8, dtype=np.int32).reshape(3, 4)
        records = np.array([(1, 0.5), (2, -3.0), (3, 4.0)], [("count", "i2"), ("kw", "f8")])
        found = [function(table, records, k, j) for k in range(-3, 3) for j in range(-3, 3)]
        answers.append((found, table.tolist(), records.tobytes()))
    assert answers[0] == answers[1]


def test_kernels_compile_plainly_where_numbas_hooks_have_changed(demo):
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
    demo.environment["NUMBA_CACHE_DIR"] = str(demo.folder)
    assert demo.run(script)[0] == "chronogrid.components.compiling.plain [3, 63, 70] 63"


def test_an_entrys_own_copy_of_a_function_stands_in_for_no_other():
    """The optimiser changes how that copy is called. It is too long to be inlined."""
    names = {}
    sums = "".join(f"    total = total * row[{k} % len(row)] % 7 + {k}\n" for k in range(40))
    exec(f"def long(unused, row, total):\n{sums}    return total", names)
    long, row = inner(names["long"]), np.arange(1.0, 6.0)

    def twice(row):
        return long(row, row, row[0]) + long(row, row, row[1])

    as_entry = numba.njit(error_model="numpy", **hooks.ENTRY)(twice)
    right = sum(long.py_func(row, row, first) for first in row[:2])
    assert (as_entry(row), numba.njit(twice)(row)) == (right, right)
