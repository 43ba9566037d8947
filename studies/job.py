"""One run of a study, packed so that a worker with none of the client's files can do it."""

import hashlib
import inspect
import io
import json
import pickle
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import cloudpickle

from ..analysis.result import Result
from ..analysis.yearly_cost import cost_per_year
from ..components.ageing import is_renewed
from ..components.weather import Floats
from ..errors import ChronogridError, ChronogridWarning, InputError, RunError
from ..scenarios.part import part_of
from ..scenarios.scenario import Scenario
from ..scheduling.agent.policy import Policy, method_name, resolve
from ..scheduling.registry import METHODS, make_planner
from ..sim.engine.run import choose_engine, lean_run
from ..sim.engine.schedule import schedule

Outcome = dict[str, Any]
"""A run's summary. Where the run failed, it has "error" and "bad_input" instead."""


class PackedMethod(NamedTuple):
    name: str
    options: dict[str, Any]
    policy: bytes | None  # a user's policy, pickled with its code
    digest: str  # changes when that code does


class Parcel(NamedTuple):
    """A job for a worker. Its series travel apart, since other jobs have most of them too."""

    job: bytes
    series: list[Floats]


class Task(Protocol):
    """Other work than one run of a job's scenario. It is pickled: hold only plain data in it."""

    def __call__(self, job: "Job") -> Outcome:
        """Plain JSON. Warnings and errors are caught, as a run's are."""

    def compile(self, job: "Job") -> None:
        """Fill the cache with the kernels that it needs, by a small piece of the work."""


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    method: PackedMethod
    allow_code: bool = False
    foresight: bool = False  # one plan that knows the future, in place of the closed loop
    engine: str | None = None  # default: the quickest that can run the scenario
    task: Task | None = None

    def __post_init__(self) -> None:
        choose_engine(self.scenario, self.engine)

    def fingerprint(self) -> str:
        """The same only for a job with the same outcome."""
        record, arrays = self.scenario.to_data()
        facts = [record, self.method.name, self.method.digest, self.foresight, code_digest()]
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
        for name in sorted(arrays):
            digest.update(arrays[name].tobytes())
        if self.task is not None:
            digest.update(_pickled_by_value(self.task))
        return digest.hexdigest()

    def pack(self) -> Parcel:
        record, series = self.scenario.to_data()
        rest = (self.method, self.allow_code, self.foresight, self.engine, self.task)
        return Parcel(pickle.dumps((_version(), record, list(series), rest)), list(series.values()))

    def do(self) -> Outcome:
        """Do it in this process."""
        return _outcome(self._summary)

    def compile(self) -> None:
        """Put its method's kernels in the cache, where the workers of this machine find them."""
        if self.task is not None:
            self.task.compile(replace(self, task=None))
        elif self.method.policy is None:
            make_planner(self.method.name, self.method.options, prove=self.foresight)
            with suppress(ChronogridError):  # some methods compile only as they plan
                replace(self, scenario=part_of(self.scenario, 0, min(self.scenario.steps, 2))).do()

    def _summary(self) -> Outcome:
        if self.task is not None:
            return self.task(replace(self, task=None))
        return self.outcome(self.run(self.scenario))

    def outcome(self, run: Result) -> Outcome:
        return {**run.summary, "method": self.method.name, "cost_per_year": cost_per_year(run)}

    def run(self, scenario: Scenario) -> Result:
        """Any scenario, by this job's method. It records only what a summary takes."""
        method = self.method
        chosen: str | Policy = method.name
        if method.policy is not None:
            chosen = pickle.loads(method.policy)  # afresh, so that no run inherits another's state
            agent = {"agent.method": method_name(scenario, chosen), "agent.options": method.options}
            scenario = scenario.with_settings(agent)
        if self.foresight:
            plan = schedule(scenario, method=chosen, allow_code=self.allow_code)
            if not (renewed := _renewed_within(plan)):
                return plan
            if METHODS[method.name].looks_ahead:
                warnings.warn(
                    f'{scenario.source}: "{renewed}" is replaced within the plan, which keeps to '
                    "the old one's capacity to its end. A run in closed loop has the new one.",
                    ChronogridWarning,
                    stacklevel=2,
                )
                return plan
            # A rule decides alike step by step, and there it meets the new store.
            scenario = scenario.with_settings({"forecast.kind": "perfect"})
        return lean_run(scenario, chosen, self.allow_code, self.engine)


def _renewed_within(plan: Result) -> str | None:
    """The name of a store whose life ends within a plan."""
    scenario = plan.scenario
    for store in scenario.storages if plan.summary["kind"] == "schedule" else ():
        if store.ages:
            power_kw = plan.columns[f"{store.name}.power_kw"]
            if is_renewed(store, power_kw, scenario.step_hours):
                return store.name
    return None


def _pickled_by_value(task: Task) -> bytes:
    """The same for equal tasks, whichever of their parts are one object."""
    data = io.BytesIO()
    pickler = pickle.Pickler(data)
    pickler.fast = True
    pickler.dump(task)
    return data.getvalue()


def pack_method(scenario: Scenario, method: str | Policy | None, allow_code: bool) -> PackedMethod:
    """Check the method, and load a user's policy here, where its file is."""
    choice = resolve(scenario, method, allow_code)
    if choice.policy is None:
        return PackedMethod(choice.name, choice.options, None, "")
    source = _source_file(inspect.unwrap(choice.policy))
    modules = _modules_beside(source) if source else []
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        policy = cloudpickle.dumps(choice.policy)
    except Exception as error:
        raise InputError(
            f'policy "{choice.name}" cannot be sent to a worker ({error}). '
            "Open files and connections in its __init__, not at the top of its module."
        ) from None
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    code = policy
    if source and not callable(method):  # a class pickles differently in each process
        files = sorted({source, *(Path(str(module.__file__)) for module in modules)})
        code = b"".join(file.read_bytes() for file in files)
    return PackedMethod(choice.name, choice.options, policy, hashlib.sha256(code).hexdigest())


def _source_file(policy: Policy) -> Path | None:
    owner = policy if inspect.isclass(policy) else type(policy)
    functions = [policy, *(vars(base).get("__call__") for base in owner.__mro__)]
    files = [Path(one.__code__.co_filename) for one in functions if inspect.isfunction(one)]
    return next((file.resolve() for file in files if file.is_file()), None)


def _modules_beside(source: Path) -> list[ModuleType]:
    """The user's own modules, which a worker could not import: those in the policy's folder."""
    installed = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
    if any(source.is_relative_to(folder) for folder in installed):
        return []
    found = []
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(file, str) and name == module.__name__ and not name.startswith("chronogrid."):
            path, relative = Path(file), Path(*name.split("."))
            own = (source.parent / f"{relative}.py", source.parent / relative / "__init__.py")
            if name != "chronogrid" and path.resolve() in (source, *own):
                found.append(module)
    return found


def perform(job: bytes, series: list[Floats]) -> Outcome:
    """Do the job of a parcel."""

    def summary() -> Outcome:
        sent_by, record, names, rest = pickle.loads(job)
        if sent_by != _version():
            return failure(f"the worker has chronogrid {_version()}. Install {sent_by} there.")
        scenario = Scenario.from_data(record, dict(zip(names, series, strict=True)))
        return Job(scenario, *rest)._summary()

    return _outcome(summary)


def _outcome(summary: Callable[[], Outcome]) -> Outcome:
    """A job's failure is an outcome too, so that it stops no other."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ChronogridWarning)
        try:
            outcome = summary()
        except ChronogridError as error:
            outcome = failure(error)
        except Exception:
            outcome = failure(traceback.format_exc().rstrip())
    said = [str(one.message) for one in caught if one.category is ChronogridWarning]
    # Through JSON, so that a run that is read back from the journal is the same as a fresh one.
    text = json.dumps({**outcome, "warnings": list(dict.fromkeys(said))})
    return json.loads(text, parse_constant=lambda _: None)


def failure(cause: Exception | str) -> Outcome:
    return {"error": str(cause), "bad_input": isinstance(cause, InputError)}


def error_of(failures: Iterable[Outcome], message: str) -> ChronogridError:
    """An `InputError` only if bad input caused them all."""
    return (InputError if all(one["bad_input"] for one in failures) else RunError)(message)


@cache
def _version() -> str:
    return version("chronogrid")


@cache
def code_digest() -> str:
    """Changes with the package's source and built-in data, whatever its version number says."""
    root = Path(__file__).parent.parent
    digest = hashlib.sha256(_version().encode())
    for folder in ("components", "scenarios", "scheduling", "analysis", "sim", "gym", "studies"):
        for path in sorted((root / folder).rglob("*")):
            if path.suffix in (".py", ".toml"):
                digest.update(path.read_bytes())
    return digest.hexdigest()
