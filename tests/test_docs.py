"""Runs every command and example in the README and the manual, page by page, in an empty folder.

A block whose first line is `# file: NAME` is written to that file. Other `python` blocks share one
namespace for the page, and `sh` blocks run line by line. Lines that install, compile or call `make`
are left to the continuous integration, which starts with them.
"""

import doctest
import inspect
import re
import runpy
import shlex
import subprocess
import sys
import types
from pathlib import Path

import pytest

import chronogrid
from chronogrid.cli.main import COMMANDS, main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RELEASED = sorted((ROOT / "tests" / "released" / "manual").glob("*/*.txt"), reverse=True)
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
SETTING_UP = re.compile(
    r"make\b|git clone\b|cd chronogrid$|(\. |source )\S*activate|pip install\b|chronogrid compile$"
)
NOT_RUN = {"text", "toml", "csv", "json"}


def blocks(page):
    for indent, language, body in BLOCK.findall(page.read_text("utf-8")):
        yield language, re.sub(f"(?m)^{indent}", "", body)


def run_line(line, monkeypatch):
    words = shlex.split(line, comments=True)
    if not words or SETTING_UP.match(" ".join(words)):
        return
    program = Path(words[0]).name
    if not re.search(r"[|<>&;$]", re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line)):
        # In this process where that is the same, since each start-up would cost seconds.
        if program == "chronogrid":
            assert main(words[1:]) == 0, line
            return
        if program == "python" and words[1].endswith(".py"):
            monkeypatch.setattr(sys, "argv", words[1:])
            runpy.run_path(words[1], run_name="__main__")
            return
        if program == "cd":
            monkeypatch.chdir(words[1])
            return
    subprocess.run(["sh", "-e", "-c", line], check=True, timeout=300)


def examples(page):
    return [one for one in blocks(page) if one[0] not in NOT_RUN or one[1].startswith("# file:")]


def pages_to_run():
    """Today's pages, and each released one whose examples no later page has, all and in order."""
    chosen = {page: examples(page) for page in PAGES}
    for page in RELEASED:
        old = examples(page)
        if not any(all(one in rest for one in old) for rest in map(iter, chosen.values())):
            chosen[page] = old
    return [
        pytest.param(page, marks=[pytest.mark.slow] * (page.name == "network.txt"))
        for page in chosen
    ]


@pytest.mark.parametrize(
    "page",
    pages_to_run(),
    ids=lambda page: page.name if page in PAGES else f"{page.parent.name}-{page.name}",
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for language, body in blocks(page):
        if named := re.match(r"# file: (\S+)\n", body):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(body[named.end() :], "utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), module.__dict__)
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                run_line(line, monkeypatch)
        else:
            assert language in NOT_RUN, f"mark this block as python, sh or text:\n{body}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_index_lists_every_page_and_notebook():
    listed = re.findall(r"(?m)^- \[.*?\]\((.*?)\)", (ROOT / "docs" / "index.md").read_text("utf-8"))
    pages = [page.name for page in PAGES[1:] if page.name != "index.md"]
    notebooks = [f"../examples/{path.name}" for path in (ROOT / "examples").glob("*.ipynb")]
    assert sorted(listed) == sorted(pages + notebooks)


def test_every_command_has_an_example():
    shell = "".join(body for page in PAGES for language, body in blocks(page) if language == "sh")
    assert [name for name in COMMANDS if f"chronogrid {name}" not in shell] == []


@pytest.mark.parametrize("name", chronogrid.__all__)
def test_an_export_explains_each_parameter_and_its_example_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = getattr(chronogrid, name)
    text = inspect.getdoc(thing)
    if inspect.isfunction(thing):
        described = re.findall(r"(?m)^(\w+) : ", text)
        assert [one for one in inspect.signature(thing).parameters if one not in described] == []
        assert "\nReturns\n" in text
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried and not failed
