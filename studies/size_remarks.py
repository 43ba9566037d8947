"""What the reader of a search's answer must know of it."""

from collections.abc import Iterator

from ..analysis.study import Row
from .bounds import ADEQUACY
from .candidates import Candidates
from .project import TIMES, Project
from .year_rows import remarks_on


def left_out(own: Candidates) -> str:
    label, outcome = next(iter(own.refused.items()), ("", {"error": ""}))
    return f"The first is {label}: {outcome['error']}" if label else ""


def remarks_on_best(own: Candidates, leader: Row) -> list[str]:
    remarks = []
    if not leader["meets_bounds"]:
        broken = [
            f"{bound} (it has {'none' if value is None else format(value, '.6g')})"
            for bound in own.bounds
            if bound.excess(value := leader["bounded"][bound.figure]) > 0
        ]
        remarks.append(
            f"No candidate meets the bounds. The nearest is {leader['label']}, which breaks "
            f"{' and '.join(broken)}. Widen the ranges or ease the bounds."
        )
    for key, one in own.ranges.items():
        if cure := (_year_cure if key.endswith(TIMES) else _size_cure)(own, leader, key):
            value = leader["settings"][key]
            end = "high" if value > (one.low + one.high) / 2 else "low"
            span = f"{one.low:g}..{one.high:g}"
            remarks.append(f"{key} is {value:g}, at the {end} end of its range ({span}). {cure}")
    remarks += _on_sampling(own, leader)
    if own.lifetime:
        project = Project(own.scenarios[0].with_settings(leader["settings"]))
        remarks += remarks_on(project, leader["years"], leader["events"])
    if leader["interval"] and len(set(leader["net_present_cost_by_seed"])) == 1:
        remarks.append(
            "Every seed gives the same cost, so the interval says nothing. Seeds draw synthetic "
            "series, forecast errors and failures, and leave measured series as they are."
        )
    if own.refused:
        count = f"{len(own.refused)} of {len(own.refused) + len(own.rows)}"
        remarks.append(f"{count} candidates are left out for bad input. {left_out(own)}")
    return remarks


def _size_cure(own: Candidates, leader: Row, key: str) -> str:
    """What to do about a size at an end of its range; nothing for another."""
    one, value = own.ranges[key], leader["settings"][key]
    if one.unordered:
        return ""
    reach = 0 if one.whole else (one.usual_high - one.low) / 1000
    if value >= one.high - reach:
        return "More may be better: raise it."
    if value == 0 == one.low:
        return "The design does without it."
    return "Less may be better: lower it." if one.low and value <= one.low + reach else ""


def _year_cure(own: Candidates, leader: Row, key: str) -> str:
    """The same for a year, unless the project has none beyond it, or does without the thing."""
    one, settings, axis = own.ranges[key], leader["settings"], list(own.ranges).index(key)
    if any(size.built == axis and not settings[name] for name, size in own.ranges.items()):
        return ""
    years = own.scenarios[0].economics.project_years
    first, last = (0, years - 1) if key.endswith("built_in_year") else (1, years)
    if settings[key] == one.high < last:
        return "Later may be better: raise it."
    return "Sooner may be better: lower it." if settings[key] == one.low > first else ""


def _on_sampling(own: Candidates, leader: Row) -> Iterator[str]:
    """Where a bound on adequacy is met by less than two standard errors."""
    for bound in (one for one in own.bounds if one.figure in ADEQUACY and one.sign > 0):
        value, error = leader["bounded"][bound.figure], leader[f"{bound.figure}_standard_error"]
        unseen = None if value else leader[f"{bound.figure}_upper_bound"]
        if (most := unseen or value + 2 * (error or 0)) > bound.limit >= value:
            found = f"{value:.3g}, with a standard error of {error:.2g}" if value else "never seen"
            yield (
                f"In the sampled years {bound.figure} is {found}, so it may be as much as "
                f"{most:.3g}. Check this design with `adequacy` and more years."
            )
