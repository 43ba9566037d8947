"""The last section of every page: what the figures rest on."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ...scenarios.catalogue import describe
from ..result import Result
from .labels import in_words, plain_text, quantity, spelled
from .parts import Listing, Section
from .words import capitalised, duration, moment

# As in "A summer day of a house" and "A factory for a year".
_A_SPAN = r"(?:an?|one|two|three|five|ten|twenty|\d+) (?:\w+ )?(?:day|week|month|year)s?"
_STATED_SPAN = re.compile(rf"^{_A_SPAN} (?:of|on|at|in) | (?:for|over) {_A_SPAN}\b", re.IGNORECASE)
_MOST_UNNAMED = 24  # tables of a list, such as sessions, that are shown one by one


def assumptions(
    stated: Sequence[str], notes: Iterable[str] = (), listings: Iterable[Listing] = ()
) -> Section:
    """`stated` is the user's own text, and `notes` are chronogrid's."""
    remarks = [*stated, *dict.fromkeys(map(in_words, notes))]
    return Section("Assumptions", (), list(listings), remarks or ["The scenario states none."])


def run_assumptions(result: Result) -> Section:
    scenario = result.scenario
    stated = [
        f"The run covers {duration(result.summary['hours'])} from {moment(scenario.time.start)}."
    ]
    # A description tells of the file's span, which a setting or a stop may have changed.
    if site := _STATED_SPAN.sub("", scenario.description):
        stated.append(site if site == scenario.description else f"The site: {site}")
    parts = [(_part(label), text) for label, text in describe(scenario)]
    document = {
        k: v for k, v in scenario.document.items() if k not in ("assumptions", "description")
    }
    settings = [_setting(key, value, scenario.currency) for key, value in _flat(document, "")]
    listings = [
        Listing("System", ["Part", "As it was read"], parts),
        Listing("The scenario's settings", ["Setting", "Value"], settings, folded=True),
    ]
    return assumptions([*stated, *scenario.assumptions], scenario.notes, listings)


def _part(label: str) -> str:
    kind, space, name = label.partition(" ")
    return capitalised(spelled(kind)) + space + name


def _setting(key: str, value: Any, currency: str) -> tuple[str, str]:
    own = quantity(key, currency)
    if type(value) in (int, float) and own.factor != 1:
        value = f"{own.factor * value:.10g}"
    elif own.factor != 1:  # a list of shares stays as it was given
        own = own._replace(unit="share")
    return own.heading, plain_text(value, 300)


def _flat(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    """Dotted keys, as `--set` takes them."""
    tables = isinstance(value, list) and value and all(isinstance(item, dict) for item in value)
    if tables and (len(value) <= _MOST_UNNAMED or "name" in value[0]):
        for number, item in enumerate(value, 1):
            name = str(item.get("name", number if len(value) > 1 else "*")).replace('"', "'")
            yield from _flat({k: v for k, v in item.items() if k != "name"}, f'{key}."{name}"')
    elif hasattr(value, "items"):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else name)
    else:
        yield key, value
