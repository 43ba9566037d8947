"""The public surface of whichever chronogrid is imported, as JSON on standard output.

`surface_0.1.json` is what it gave on the first release. Never write that file again.
"""

import dataclasses
import inspect
import json
import typing

import typer
from pydantic import BaseModel

import chronogrid
from chronogrid.cli.main import _app
from chronogrid.scenarios.schema.root import ScenarioFile

BUILT_INS = ["penghu", "factory", "feeder", "village"]


def arguments(function):
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def python_names():
    found = {}
    for name in chronogrid.__all__:
        thing = getattr(chronogrid, name)
        found[name] = arguments(thing) if inspect.isfunction(thing) else []
        if inspect.isclass(thing) and not issubclass(thing, BaseException):
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            found |= {f"{name}.{field.name}": [] for field in fields}
            for member, value in inspect.getmembers(thing):
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = arguments(value) if callable(value) else []
    return found


def flags():
    return [
        f"{name} {word if word.startswith('-') else index}"
        for name, command in typer.main.get_command(_app()).commands.items()
        for index, parameter in enumerate(command.params)
        for word in (*parameter.opts, *parameter.secondary_opts)
    ]


def scenario_keys(kind=ScenarioFile, path=""):
    if inspect.isclass(kind) and not typing.get_args(kind) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield f"{path}{field.alias or name}"
            yield from scenario_keys(field.annotation, f"{path}{field.alias or name}.")
    for part in typing.get_args(kind):
        yield from scenario_keys(part, path)


def summary_keys():
    def keys(value, path):
        for key, item in value.items() if isinstance(value, dict) else ():
            yield path + key
            yield from keys(item, f"{path}{key}.")

    for name in BUILT_INS:
        scenario = chronogrid.load_scenario(name, {"time.steps": 24})
        result = chronogrid.simulate(scenario)
        yield from keys(result.summary, f"run {name}: ")
        yield from (f"columns of {name}: {column}" for column in result.columns)
    yield from keys(chronogrid.schedule(scenario, method="exact").summary, "schedule: ")
    day = chronogrid.load_scenario("village", {"time.steps": 4})
    yield from keys(chronogrid.sweep(day, {"seed": [1]}, workers=0).rows[0], "sweep: ")
    yield from keys(chronogrid.compare(day, ["fast"], 2, workers=0).methods, "compare: ")


def surface():
    return {
        "python": python_names(),
        "flags": sorted(flags()),
        "scenario_keys": sorted(set(scenario_keys())),
        "summary_keys": sorted(set(summary_keys())),
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0))
