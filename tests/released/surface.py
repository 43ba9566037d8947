"""The public surface of whichever chronogrid is imported, as JSON on standard output.

`surface_N.json` is what it gave on release N. Never write such a file again.
"""

import contextlib
import dataclasses
import inspect
import json
import pkgutil
import tempfile
import typing
from pathlib import Path

import typer
from pydantic import BaseModel

import chronogrid
from chronogrid.cli.main import _app, main
from chronogrid.gym import MicrogridEnv
from chronogrid.scenarios.schema.root import ScenarioFile

BUILT_INS = ["penghu", "factory", "feeder", "village"]
SIMULATORS = [
    *("plants:WindSim", "plants:PvSim", "flexible_load:FlexibleLoadSim"),
    *(
        f"{name}:{name.title()}Sim"
        for name in (
            *("agent", "battery", "bus", "fleet", "forecast", "grid"),
            *("load", "network", "recorder", "tariff", "utility", "weather"),
        )
    ),
]
# What the manuals name beyond the exports. Add to it, and never take from it.
IMPORT_PATHS = [
    *(f"sim.{path}" for path in (*SIMULATORS, "serve:main")),
    "scenarios.reference:updated",
    "components.dispatch:Room",
    *(f"scheduling.problem:{name}" for name in ("Plan", "Planner", "Problem")),
    "scheduling.problem:Problem.available_kw",
    "scheduling.problem:Plan.objective",
    "scheduling.registry:make_planner",
    "scheduling.registry:METHODS",
    "scheduling.window:whole_problem",
    "scheduling.agent.window:whole_problem",
    "scheduling.compiled:kernel",
    "sim.base:Simulator",
    *(
        f"sim.base:Simulator.{name}"
        for name in ("wires", "prepare", "advance", "state", "restore", "log")
    ),
    *(f"gym:MicrogridEnv{name}" for name in ("", ".reset", ".step", ".result", ".as_policy")),
]
SHORT = "--set time.steps=4"
COMMANDS = [
    "list",
    "init home copy",
    f"check factory {SHORT}",
    f"run home {SHORT}",
    f"schedule village {SHORT}",
    f"sweep village {SHORT} --vary seed=1,2 --workers 0",
    f"compare village {SHORT} --methods fast,load-following --seeds 2 --workers 0",
    "size shop.toml --vary pv.roof.rated_kw=0..8 --workers 0",
    "survive shop.toml --hours 2",
    "reproduce bidding --quick",
    "inspect load.csv",
    "bill load.csv --tariff taipower --set tariff.contract_kw=10",
]
SHOP = """
time = { start = 2025-06-02T10:00:00, steps = 4 }
load = { power_kw = 5, unserved_price = 10 }
grid = {}
tariff = { import_price = 0.3 }
economics = { project_years = 10, discount_rate = 0.05 }
pv = [{ name = "roof", rated_kw = 4, available_per_kw = 0.5, capital_cost_per_kw = 900 }]
battery = [{ name = "main", capacity_kwh = 8 }]
"""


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
    for path in IMPORT_PATHS:
        thing = pkgutil.resolve_name(f"chronogrid.{path}")
        takes = inspect.isfunction(thing) or path == "gym:MicrogridEnv"
        found[path] = arguments(thing) if takes else []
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


def keys(value, path):
    for key, item in value.items() if isinstance(value, dict) else ():
        yield path + key
        yield from keys(item, f"{path}{key}.")
    for item in value if isinstance(value, list) else ():
        yield from keys(item, f"{path}[].")


def summary_keys():
    for name in BUILT_INS:
        scenario = chronogrid.load_scenario(name, {"time.steps": 24})
        result = chronogrid.simulate(scenario)
        yield from keys(result.summary, f"run {name}: ")
        yield from (f"columns of {name}: {column}" for column in result.columns)
    yield from keys(chronogrid.schedule(scenario, method="exact").summary, "schedule: ")
    day = chronogrid.load_scenario("village", {"time.steps": 4})
    yield from keys(chronogrid.sweep(day, {"seed": [1]}, workers=0).rows[0], "sweep: ")
    yield from keys(chronogrid.compare(day, ["fast"], 2, workers=0).methods, "compare: ")


def json_keys():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("shop.toml").write_text(SHOP)
        hours = "".join(f"2025-06-02 {hour:02}:00,5\n" for hour in range(24))
        Path("load.csv").write_text(f"time,load_kw\n{hours}")
        for command in COMMANDS:
            with open("out.json", "w") as out, contextlib.redirect_stdout(out):
                assert main([*command.split(), "--json"]) == 0, command
            yield from keys(json.loads(Path("out.json").read_text()), f"{command.split()[0]}: ")


def sites():
    """Between them they have every simulator, and every input and output."""
    short = {"time.steps": 4, "forecast.kind": "learned"}
    for name in (*BUILT_INS, "home"):
        failing = (
            {"grid.mean_hours_to_failure": 100, "grid.mean_hours_to_repair": 1}
            if name == "home"
            else {}
        )
        yield name, chronogrid.load_scenario(name, short | failing)


def attributes():
    """What mosaik is told of each simulator."""
    for site, scenario in sites():
        for path in SIMULATORS:
            simulator = pkgutil.resolve_name(f"chronogrid.sim.{path}")()
            with contextlib.suppress(chronogrid.InputError):  # the site has no such thing
                for model, meta in simulator.init("one", scenario=scenario)["models"].items():
                    yield from (f"{site}: {model}.{name}" for name in meta["attrs"])
                    for name in simulator.outputs.get("room") or ():
                        yield f"{site}: {model}.room.{name}"


def observation():
    """What a policy is shown."""
    seen = []
    for _, scenario in sites():
        chronogrid.simulate(scenario, method=lambda now: seen.append(now) or {}, engine="direct")
    for now in seen:
        yield from keys(dataclasses.asdict(now) | {"network_limits": None}, "")


def environment():
    """A trained learner depends on the place of each item."""
    for site, scenario in sites():
        env = MicrogridEnv(scenario)
        yield f"{site}: observes {' '.join(env.observation_names)}"
        yield f"{site}: sets {' '.join(env.action_names)}"
        yield from keys(env.reset(seed=1)[1], "reset: ")
        yield from keys(env.step(env.action_space.sample())[4], "step: ")


PARTS = {
    part.__name__: part
    for part in (
        flags,
        scenario_keys,
        summary_keys,
        json_keys,
        attributes,
        observation,
        environment,
    )
}

if __name__ == "__main__":
    surface = {name: sorted(set(part())) for name, part in PARTS.items()}
    print(json.dumps({"python": python_names()} | surface, indent=0))
