"""Choosing who dispatches: a built-in method with its options, or a user's own policy."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError
from ...scenarios.scenario import Scenario
from ...scenarios.user_code import load_code, locate_code, names_code, users_traceback
from .. import registry

Policy = Callable[..., Any]
"""A function from an `Observation` to set-points, or a class whose instances are one."""


class Choice(NamedTuple):
    name: str
    options: dict[str, Any]
    policy: Policy | None = None  # None for a built-in method


def method_name(scenario: Scenario, method: str | Policy | None = None) -> str:
    """What results call the method, which is the scenario's own unless one is given."""
    if method is None or isinstance(method, str):
        return scenario.agent.method if method is None else method
    return getattr(method, "__name__", type(method).__name__)


def check_method(scenario: Scenario, method: str | Policy | None = None) -> Choice:
    """Refuse an unknown method, a bad option or a missing policy file.

    It runs no user's code, so a policy in a file is named but not loaded.
    """
    chosen = scenario.agent.method if method is None else method
    if not isinstance(chosen, str):
        if not callable(chosen):
            raise InputError(f"method is {chosen!r}. Give a name, a function or a class.")
    elif names_code(chosen):
        locate_code(chosen, _folder(scenario, method))
    else:
        try:
            registry.check_name(chosen)
            registry.check_options(chosen, _options(scenario, chosen))
        except InputError as error:
            raise InputError(f"{scenario.source}: {error}") from None
    name = method_name(scenario, method)
    return Choice(name, _options(scenario, name), method if callable(method) else None)


def resolve(
    scenario: Scenario, method: str | Policy | Choice | None = None, allow_code: bool = False
) -> Choice:
    """The checked method. Code that the scenario names, not the caller, needs `allow_code`."""
    if isinstance(method, Choice):
        return method
    name = method_name(scenario, method)
    if method is None and names_code(name) and not allow_code:
        raise InputError(
            f'{scenario.source}: agent.method is "{name}", which would run Python code. '
            "If you trust it, pass --allow-code (allow_code=True)."
        )
    choice = check_method(scenario, method)
    if choice.policy is None and names_code(name):
        return choice._replace(policy=load_code(name, _folder(scenario, method)))
    return choice


def start_policy(choice: Choice) -> tuple[Policy, dict[str, Any]]:
    """What to call in each step of one run, and the keywords to call it with."""
    policy = choice.policy
    assert policy is not None
    is_class = inspect.isclass(policy)
    try:
        inspect.signature(policy).bind(*(() if is_class else (None,)), **choice.options)
    except TypeError as error:
        takes = "the keys of agent.options" if is_class else "an observation and agent.options"
        raise InputError(f'policy "{choice.name}" must take {takes}: {error}.') from None
    except ValueError:  # a compiled callable may have no signature to check
        pass
    if not is_class:
        return policy, choice.options
    try:
        instance = policy(**choice.options)
    except (Exception, SystemExit) as error:
        raise InputError(
            f'policy "{choice.name}" could not be set up:\n{users_traceback(error)}'
        ) from None
    if not callable(instance):
        raise InputError(f'policy "{choice.name}" needs a method __call__(self, observation).')
    return instance, {}


def _options(scenario: Scenario, method: str) -> dict[str, Any]:
    """The method's share of `[agent.options]`, where a table named for a method is its alone."""
    given, own_method = scenario.agent.options, scenario.agent.method
    options = {key: value for key, value in given.items() if key not in registry.METHODS}
    if options and method != own_method:
        # Options meant for the scenario's own method do not stand in another's way.
        meant = registry.option_names(own_method) if own_method in registry.METHODS else options
        taken = registry.option_names(method) if method in registry.METHODS else ()
        options = {key: options[key] for key in options if key in taken or key not in meant}
    alone = given.get(method, {}) if method in registry.METHODS else {}
    if not isinstance(alone, Mapping):
        raise InputError(f"agent.options.{method} is {alone!r}. Give a table of its options.")
    return {**options, **alone}


def _folder(scenario: Scenario, method: str | Policy | None) -> Path | None:
    """A scenario's paths are relative to its file, a caller's to the working folder."""
    return scenario.inputs.folder if method is None else None
