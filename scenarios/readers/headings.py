"""Finding a column by its heading, whatever its case and spacing."""

import re
import unicodedata
from collections.abc import Sequence

from .units import without_unit


def folded(heading: str) -> str:
    """Letters and digits alone, so that "Load kW" is "load_kw"."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def addends(wanted: object) -> list[str]:
    """The names in a sum, "T1+T2", or "A+ + B+" where they have a plus. Else there are none."""
    if not isinstance(wanted, str) or "+" not in wanted:
        return []
    names = [name.strip() for name in re.split(r" \+ " if " + " in wanted else r"\+", wanted)]
    return names if all(names) else []


def matching(wanted: str | int, labels: Sequence[Sequence[str]]) -> list[int]:
    """The columns, given by their labels, that fit `wanted` most closely."""
    if isinstance(wanted, int):
        return [wanted - 1] if 1 <= wanted <= len(labels) else []
    key = folded(wanted)
    tests = (
        lambda names: wanted.strip() in names[:1],
        lambda names: key and key in map(folded, names[:1]),
        lambda names: key and key in map(folded, [*names, " ".join(names)]),
        lambda names: key and key in (folded(without_unit(name)) for name in names),
    )
    for test in tests:
        if found := [index for index, names in enumerate(labels) if test(names)]:
            return found
    return matching(int(wanted), labels) if re.fullmatch("[0-9]{1,6}", wanted) else []
