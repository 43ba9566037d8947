"""Reproduces a paper by its name."""

from collections.abc import Callable
from importlib import import_module

from ...errors import InputError
from ...scenarios.load import load_scenario
from ...scenarios.messages import suggestion
from .bench import Bench, Paper
from .sheets import Curves, Reproduction, Table

NAMES = ("tou", "bidding", "penghu", "demand-charge", "standalone")


def checked_paper(name: str, bench: Bench) -> Paper:
    if name not in NAMES:
        raise InputError(f'there is no paper "{name}". {suggestion(name, NAMES)}')
    if name != "penghu" and (bench.year_method or bench.workers is not None):
        raise InputError(
            f'--method and --workers are for the years of "penghu", and "{name}" has none. '
            "Leave them out."
        )
    paper: Paper = import_module(f".{name.replace('-', '_')}", __package__).PAPER
    return paper


def reproduce(
    name: str, bench: Bench, show: Callable[[Table | Curves], None] = lambda sheet: None
) -> Reproduction:
    """Run all of a paper's experiments. `show` gets each table or chart as soon as it is ready."""
    paper = checked_paper(name, bench)
    inputs = [
        f"{scenario}: {line}" if len(paper.scenarios) > 1 else line
        for scenario in paper.scenarios
        for line in load_scenario(scenario).assumptions
    ]
    whole = Reproduction(name, paper.citation, bench.quick, inputs, list(paper.differences))
    for sheet in paper.experiments(bench):
        show(sheet)
        if isinstance(sheet, Table):
            whole.tables.append(sheet)
        else:
            whole.curves.append(sheet)
    return whole
