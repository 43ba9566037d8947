"""What the pages of all studies share."""

from collections.abc import Sequence

from ..network_trouble import troubled_runs
from ..study import Study, notes_of
from .assumptions import assumptions
from .labels import in_words
from .parts import Banner, Section
from .words import counted, duration


def audit_banners(study: Study, labels: Sequence[str]) -> list[Banner]:
    runs = list(zip(labels, study.rows, strict=True))
    errors = [f"{label}: {in_words(row['error'])}" for label, row in runs if "error" in row]
    broken = [
        f"{label}: {in_words(text)}" for label, row in runs for text in row.get("violations", ())
    ]
    banners = []
    if errors:
        text = f"Incomplete study: {len(errors):,} of {counted(len(runs), 'run')} failed."
        banners += [Banner("incomplete", text), Banner("warning", "The runs that failed:", errors)]
    if troubled := troubled_runs(runs):
        banners.append(Banner("bad", "Not every step has a power flow.", troubled))
    if broken:
        banners.append(Banner("bad", f"Audit: {counted(len(broken), 'violation')}.", broken))
    elif len(errors) < len(runs) and not troubled:
        text = f"Audit: no violation in {counted(len(runs) - len(errors), 'run')}."
        banners.append(Banner("good", text))
    return banners


def study_assumptions(study: Study, first: Sequence[str] = (), last: Sequence[str] = ()) -> Section:
    """The scenario's, between those that this kind of study makes."""
    return assumptions([*first, *study.assumptions, *last], notes_of(study))


def run_length(study: Study) -> str:
    """As " of 2 days", if all the runs are equally long."""
    hours = {row["hours"] for row in study.rows if "hours" in row}
    return f" of {duration(hours.pop())}" if len(hours) == 1 else ""
