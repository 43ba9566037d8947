"""Figures over seeds. Every method meets the same draws, so differences are taken in pairs."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev
from typing import Any

Values = Sequence[float | None]  # one for each seed; None where the run failed


def mean_and_interval(values: Values, alike: int = 1) -> dict[str, Any]:
    """The mean, and its 95 % interval by Student's t, which needs two values.

    So many values in a row are `alike`, as the seeds of one weather year are, and count as one.
    """
    from scipy.special import stdtrit

    groups = (values[first : first + alike] for first in range(0, len(values), alike))
    ran = ([value for value in group if value is not None] for group in groups)
    known = [fmean(group) for group in ran if group]
    if len(known) < 2:
        return {"mean": known[0] if known else None, "interval": None}
    mean = fmean(known)
    reach = float(stdtrit(len(known) - 1, 0.975)) * stdev(known) / math.sqrt(len(known))
    return {"mean": mean, "interval": [mean - reach, mean + reach]}


def differences(values: Values, others: Values) -> Values:
    pairs = zip(values, others, strict=True)
    return [None if one is None or other is None else one - other for one, other in pairs]


def paired_difference(values: Values, others: Values, alike: int = 1) -> dict[str, Any]:
    """`values` less `others`, over the seeds on which both ran."""
    return mean_and_interval(differences(values, others), alike)


def mean_of_runs(values: Sequence[Any]) -> Any:
    """Summaries, or like parts of them, with each number replaced by its mean.

    A number that some runs lack counts as 0 there, and None is left out.
    """
    known = [value for value in values if value is not None]
    if all(value == values[0] for value in values) or not known:
        return values[0]
    if isinstance(known[0], Mapping):
        keys = dict.fromkeys(key for value in known for key in value)
        return {key: mean_of_runs([value.get(key, 0) for value in known]) for key in keys}
    if all(isinstance(value, int | float) for value in known):
        return fmean(known)
    if all(isinstance(value, list) and len(value) == len(known[0]) for value in known):
        return [mean_of_runs(items) for items in zip(*known, strict=True)]
    return known[0]


def cvar(values: Values) -> float | None:
    """Conditional value at risk at 90 %: the mean of the highest tenth, in whole values."""
    known = sorted(value for value in values if value is not None)
    return fmean(known[-math.ceil(len(known) / 10) :]) if known else None


def draw_of(run: Mapping[str, Any]) -> str:
    """As "seed 3", or "2015, seed 3" with years of weather."""
    return ", ".join(filter(None, [run.get("weather_year"), f"seed {run['seed']}"]))


def method_figures(
    runs: Mapping[str, Sequence[Mapping[str, Any]]], foresight: Values | None, alike: int = 1
) -> dict[str, dict[str, Any]]:
    """Each method's figures, from its runs in the order of the seeds."""
    objectives = {name: [run.get("objective") for run in own] for name, own in runs.items()}
    figures = {}
    for name, own in runs.items():
        regret = paired_difference(objectives[name], foresight or [None] * len(own), alike)
        figures[name] = {
            "objective": objectives[name],
            **mean_and_interval(objectives[name], alike),
            "regret": regret["mean"],
            "regret_interval": regret["interval"],
            "worst_tenth": cvar(objectives[name]),  # the key is that of release 0.1
            "unserved_kwh": mean_and_interval([run.get("unserved_kwh") for run in own])["mean"],
            "differences": {
                other: paired_difference(objectives[name], objectives[other], alike)
                for other in runs
                if other != name
            },
            "seeds": [run["seed"] for run in own],
            "violations": [
                f"{draw_of(run)}: {found}" for run in own for found in run.get("violations", ())
            ],
            "errors": [f"{draw_of(run)}: {run['error']}" for run in own if "error" in run],
        }
    return figures
