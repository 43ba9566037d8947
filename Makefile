PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
TOOLS := $(VENV)/.tools

# pip is told to compile nothing, so Python must keep what it compiles, or every start takes seconds.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install compile run test test-slow test-oldest docs notebooks lint types benchmark

install: $(INSTALLED)

$(INSTALLED): setup.cfg setup.py pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

# The tests couple with two published simulators, whose own pins would downgrade other libraries.
$(TOOLS): $(INSTALLED)
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	$(BIN)/python -m pip install --quiet --no-deps mosaik-csv mosaik-pandapower-2
	touch $@

run: install
	$(BIN)/chronogrid run penghu -o penghu.h5
	$(BIN)/chronogrid report penghu.h5 -o penghu.html

compile: install
	$(BIN)/chronogrid compile

test: $(TOOLS)
	$(BIN)/pytest --quiet --numprocesses=2

test-slow: $(TOOLS)
	$(BIN)/pytest --quiet --numprocesses=2 -m slow

# The tests on the lower bound of each requirement, in an environment of their own.
OLDEST ?= build/oldest
TESTS ?= tests
test-oldest:
	test -x $(OLDEST)/bin/python || $(PYTHON) -m venv $(OLDEST)
	sed -n '/^install_requires/,/^$$/s/^ *\([A-Za-z0-9_-]*\)[^>]*>=/\1==/p' setup.cfg > $(OLDEST)/lowest.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/lowest.txt --editable '.[dev]'
	$(OLDEST)/bin/python -m pip install --quiet --no-deps mosaik-csv mosaik-pandapower-2
	$(OLDEST)/bin/pytest --quiet $(TESTS)

docs: $(TOOLS)
	$(BIN)/mkdocs build
	@echo "The site is in build/site. Its search needs a server: $(BIN)/mkdocs serve"

# Stores each notebook's outputs, which the site shows. The pictures need Chrome or Chromium.
NOTEBOOKS ?= examples/*.ipynb
notebooks: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --editable '.[examples,figures]'
	$(BIN)/python docs/run_notebooks.py $(NOTEBOOKS)

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy needs a folder that has the package's name.
types: $(TOOLS)
	mkdir -p build/types
	ln -sfn "$(CURDIR)" build/types/chronogrid
	MYPYPATH=build/types $(BIN)/mypy -p chronogrid --exclude '/types/chronogrid/(tests/|build/|benchmarks/|docs/|examples/|setup.py)'

benchmark: install
	$(BIN)/python -m benchmarks
