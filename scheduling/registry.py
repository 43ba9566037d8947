"""The methods by name. A method's module is imported only when the method is used."""

from collections.abc import Mapping
from difflib import get_close_matches
from importlib import import_module
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from ..errors import InputError
from .problem import Planner


class Method(NamedTuple):
    """Where a method lives. `module[:name]` has `Options` and `planner(options, seed)`."""

    module: str
    summary: str
    looks_ahead: bool = True  # false for a rule, which decides each step from that step alone
    metered: bool = False  # true if it acts on measurements, so that even `schedule` runs it

    @property
    def hedges(self) -> bool:
        """False for the papers' methods, which solve the problem that their papers state."""
        return not self.module.startswith("papers.")

    @property
    def optimises(self) -> bool:
        """True if it takes all of a `Problem`: the whole bill, and the values beyond its end."""
        return self.looks_ahead and self.hedges


METHODS = {
    "fast": Method("fast.method", "compiled optimiser (the default)"),
    "exact": Method("exact.method", "mixed-integer programme by HiGHS, with a proven gap"),
    "pso-iw": Method("papers.pso_iw", "particle swarm with a falling inertia weight"),
    "cnpso": Method("papers.cnpso", "particle swarm that also follows another particle"),
    "inpso": Method("papers.inpso", "the same, judging whether to follow or avoid it"),
    "dsm": Method("papers.dsm", "direct search with a three-state dynamic programme"),
    "idp-hdsm": Method("papers.idp_hdsm", "dynamic programming with hybrid direct search"),
    "rcga": Method("papers.rcga", "real-coded genetic algorithm for a demand charge"),
    "msm": Method("papers.msm", "best of many random battery schedules"),
    "abc": Method("papers.abc", "artificial bee colony for a stand-alone system"),
    "ga": Method("papers.ga", "genetic algorithm on the bee colony's encoding"),
    "pso": Method("papers.pso", "particle swarm on the bee colony's encoding"),
    "load-following": Method(
        "rules.methods:load_following", "units give only what the load needs", False
    ),
    "cycle-charging": Method(
        "rules.methods:cycle_charging", "running units charge the battery", False
    ),
    "npb": Method(
        "rules.methods:npb", "the battery follows the net load, whatever the price", False
    ),
    "self-consumption": Method(
        "rules.methods:self_consumption", "an ordinary inverter: npb, curtailing last", False
    ),
    "peak-shaving": Method(
        "rules.peak_shaving", "the battery holds import at a ceiling from past days", False, True
    ),
}


def make_planner(
    method: str, options: Mapping[str, Any] | None = None, seed: int = 0, *, prove: bool = False
) -> Planner:
    """Set up the method of this name for one run.

    With `prove`, a method that has a `prover` takes the time to give its plans a `lower_bound`.
    """
    checked, module = check_options(method, options or {}), _module(method)
    make = module.prover if prove and hasattr(module, "prover") else module.planner
    planner: Planner = make(checked, seed)
    return planner


def check_name(method: str) -> None:
    """Refuse a name that is not a built-in method's."""
    if method not in METHODS:
        raise InputError(
            f'agent.method: there is no method "{method}".{_hint(method, METHODS)} '
            f"Choose from {', '.join(METHODS)}, or name your own policy as FILE.py:NAME."
        )


def option_names(method: str) -> list[str]:
    """The keys of `[agent.options]` that this method takes."""
    return list(_module(method).Options.model_fields)


def check_options(method: str, options: Mapping[str, Any]) -> BaseModel:
    """`[agent.options]` as the method's own model, with its defaults."""
    model: type[BaseModel] = _module(method).Options
    try:
        return model.model_validate(dict(options))
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        if fault["type"] != "extra_forbidden":
            place = f"agent.options.{key} is {fault['input']!r}" if key else "agent.options"
            raise InputError(f"{place}: {fault['msg']}.") from None
        known = model.model_fields
        cure = f"Its options are {', '.join(known)}." if known else "It has none: remove the key."
        raise InputError(
            f'agent.options: method "{method}" has no option "{key}".{_hint(key, known)} {cure}'
        ) from None


def _module(method: str) -> Any:
    check_name(method)
    path, _, name = METHODS[method].module.partition(":")
    module = import_module(f".{path}", __package__)
    return getattr(module, name) if name else module


def _hint(word: str, known: Mapping[str, Any]) -> str:
    close = get_close_matches(word.lower(), known, n=1)
    return f' Did you mean "{close[0]}"?' if close else ""
