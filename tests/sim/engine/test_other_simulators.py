"""Our simulators in other worlds and processes, and other people's simulators in ours."""

import asyncio
import socket
import sys
import threading

import mosaik
import mosaik_api_v3
import numpy as np
import pytest
from mosaik.starters import PythonStarter
from mosaik_api_v3.connection import Channel

import chronogrid
from chronogrid.errors import ChronogridWarning, InputError, RunError
from chronogrid.sim.base import Simulator, Wire
from chronogrid.sim.battery import BatterySim
from chronogrid.sim.bus import BusSim
from chronogrid.sim.load import LoadSim
from chronogrid.sim.recorder import RecorderSim

LOAD_KW = [100.0, 100.0, 300.0, 200.0]
SITE = {
    "time": {"start": "2024-01-01T00:00:00", "step_minutes": 60, "steps": 4},
    "load": {"power_kw": LOAD_KW, "unserved_price": 50},
    "grid": {},
    "tariff": {"import_price": [1, 2, 9, 8]},
    "battery": [
        {
            "name": "main",
            "capacity_kwh": 150,
            "initial_kwh": 0,
            "charge_kw": 100,
            "discharge_kw": 100,
        }
    ],
}
BEST_BATTERY_KW = [-100, -50, 100, 50]

PROBE = """
import os, mosaik_api_v3

class Probe(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"models": {"Probe": {"public": True, "params": [], "attrs": ["x", "y"]}}})

    def init(self, sid, time_resolution, fault=None):
        self.fault = fault
        return self.meta

    def create(self, num, model):
        return [{"eid": "probe", "type": model}]

    def step(self, time, inputs, max_advance):
        if time == 7200 and self.fault:
            os._exit(3) if self.fault == "exit" else 1 / 0
        return time + 3600

    def get_data(self, outputs):
        return {"probe": {"y": 1.0}}

if __name__ == "__main__":
    mosaik_api_v3.start_simulation(Probe(), configure_logging=False)
"""


class Function(mosaik_api_v3.Simulator):
    """A plain mosaik simulator whose `y` is a function of the sum of its `x`."""

    def __init__(self, function=lambda x: x, ticks=3600):
        model = {"public": True, "params": [], "attrs": ["x", "y"]}
        super().__init__({"models": {"Function": model}})
        self.function, self.ticks, self.seen = function, ticks, []

    def create(self, num, model):
        return [{"eid": "f", "type": model}]

    def step(self, time, inputs, max_advance):
        self.seen.append(sum(inputs.get("f", {}).get("x", {}).values()))
        self.y = self.function(self.seen[-1])
        return time + self.ticks

    def get_data(self, outputs):
        return {"f": {"y": self.y}}


def by_the_clock(observation):
    return {"main": BEST_BATTERY_KW[observation.step]}


def run(*simulators, site=SITE, **options):
    scenario = chronogrid.load_scenario(site)
    return chronogrid.simulate(scenario, method=by_the_clock, simulators=simulators, **options)


def function(simulator, **keys):
    return {"name": "theirs", "python": simulator, "model": "Function", **keys}


def csv_site(folder, rows):
    lines = [f"2024-01-01 {hour:02}:00:00,{0.25 + hour / 8}" for hour in range(rows)]
    (folder / "meter.csv").write_text("\n".join(["Date,P[MW]", *lines]))
    (folder / "site.toml").write_text("""
        time = { start = 2024-01-01T00:00:00, step_minutes = 60, steps = 4 }
        load = { power_kw = 200, unserved_price = 50 }
        grid = {}

        [[simulator]]
        name = "meter"
        replaces = "load"
        python = "mosaik_csv:CSV"
        params = { sim_start = "2024-01-01 00:00:00", datafile = { file = "meter.csv" } }
        model = "Data"
        output = [{ attr = "P[MW]", signal = "load.power_kw" }]
    """)
    return folder / "site.toml"


def test_mosaik_csv_is_our_load(tmp_path):
    pytest.importorskip("mosaik_csv")
    options = {"method": lambda observation: {}, "allow_code": True}
    result = chronogrid.simulate(csv_site(tmp_path, 4), **options)
    assert result.dispatch["load.power_kw"].tolist() == [250, 375, 500, 625]
    assert result.dispatch["grid.power_kw"].tolist() == [250, 375, 500, 625]
    assert result.summary["violations"] == []
    with pytest.warns(ChronogridWarning, match='"meter" took its last step 1 h before'):
        chronogrid.simulate(csv_site(tmp_path, 3), **options)


@pytest.fixture
def net(monkeypatch):
    """A load of 0.2 MW at the end of a short cable."""
    pytest.importorskip("mosaik_components.pandapower")
    import pandapower as pp

    monkeypatch.setattr(pp, "NUMBA_INSTALLED", False)  # two buses are not worth compiling for
    net = pp.create_empty_network()
    pp.create_buses(net, 2, vn_kv=20)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 1, p_mw=0.2)
    return net


def test_mosaik_pandapower_joins_our_run_through_its_child_entities(net):
    grid = {
        "name": "cable",
        "python": "mosaik_components.pandapower:Simulator",
        "params": {"step_size": 3600},
        "model": "Grid",
        "entity": {"net": net},
        "input": [{"signal": "battery.main.power_kw", "child": "Bus-1", "attr": "P_gen[MW]"}],
        "output": [{"child": "ExternalGrid-0", "attr": "P[MW]", "column": "cable.power_kw"}],
    }
    assert run(grid).dispatch["cable.power_kw"].tolist() == pytest.approx(
        [300, 250, 100, 150], abs=0.2
    )


def test_our_battery_and_agent_beside_mosaik_pandapower_in_a_plain_script(net):
    config = {
        "Forecast": {"python": "chronogrid.sim.forecast:ForecastSim"},
        "Agent": {"python": "chronogrid.sim.agent:AgentSim"},
        "Battery": {"python": "chronogrid.sim.battery:BatterySim"},
        "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    }
    scenario, meter = chronogrid.load_scenario(SITE), Function()
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        forecast = world.start("Forecast", scenario=scenario).Forecast()
        agent = world.start("Agent", scenario=scenario, method="exact").Agent()
        battery = world.start("Battery", scenario=scenario).Battery(name="main")
        grid = world.start("Grid", step_size=3600).Grid(net=net)
        parts = {child.eid: child for child in grid.children}
        probe = world.start(PythonStarter(lambda: meter), "meter").Function()
        world.connect(forecast, agent, "forecast")
        world.connect(agent, battery, ("main.setpoint_kw", "setpoint_kw"))
        before = {"time_shifted": True, "initial_data": {"stored_kwh": 0.0}}
        world.connect(battery, agent, ("stored_kwh", "main.stored_kwh"), **before)
        world.connect(
            battery, parts["Bus-1"], ("power_kw", "P_gen[MW]"), transform=lambda kw: kw / 1e3
        )
        world.connect(parts["ExternalGrid-0"], probe, ("P[MW]", "x"))
        world.run(until=4 * 3600, print_progress=False)
    assert meter.seen == pytest.approx([0.3, 0.25, 0.1, 0.15], abs=2e-4)


def test_a_world_wired_by_hand_records_an_audited_result(tmp_path):
    scenario, output = chronogrid.load_scenario(SITE), tmp_path / "own.h5"
    options = {"skip_greetings": True, "configure_logging": False, "time_resolution": 900}
    with mosaik.World(**options) as world:

        def start(kind, **params):
            factory = world.start(PythonStarter(kind), kind.name, scenario=scenario, **params)
            return getattr(factory, kind.model)()

        load, bus, battery = start(LoadSim), start(BusSim), start(BatterySim)
        recorder = start(RecorderSim, output=output)
        wish = world.start(PythonStarter(lambda: Function(lambda _: -60.0, 4)), "wish").Function()
        world.connect(load, bus, ("power_kw", "load_kw"))
        world.connect(wish, bus, ("y", "main.setpoint_kw"))
        world.connect(bus, battery, ("main.power_kw", "setpoint_kw"))
        before = {"time_shifted": True, "initial_data": {"stored_kwh": 0.0}}
        world.connect(battery, bus, ("stored_kwh", "main.stored_kwh"), **before)
        world.connect(bus, recorder, ("report", "bus.report"))
        world.connect(battery, recorder, ("stored_kwh", "main.stored_kwh"))
        world.run(until=16, print_progress=False)
    result = chronogrid.open_result(output)
    assert result.dispatch["main.stored_kwh"].tolist() == [60, 120, 150, 150]
    assert result.summary["cost"] == 160 + 2 * 160 + 9 * 330 + 8 * 200
    assert result.summary["violations"] == []


def test_our_battery_in_a_second_process_gives_identical_results():
    site = SITE | {"battery": [SITE["battery"][0] | {"charge_efficiency": 0.93}]}
    site["battery"][0] |= {"self_discharge_per_hour": 0.013, "fade_per_cycle": 0.01}
    apart = site | {"simulator": [{"name": "far", "replaces": "battery", "process": True}]}
    here, there = run(site=site), run(site=apart)
    assert there.dispatch.equals(here.dispatch)
    assert there.summary | {"solve_seconds": 0} == here.summary | {"solve_seconds": 0}


def test_another_battery_takes_the_place_of_ours_in_its_own_units():
    stored = [0.0]

    def tank(charge_mw):
        stored.append(stored[-1] + charge_mw * 1e6)
        return stored[-1]

    theirs = Function(tank)
    links = {
        "input": [{"signal": "bus.main.power_kw", "attr": "x", "unit": "MW", "scale": -1}],
        "output": [{"attr": "y", "signal": "battery.main.stored_kwh", "unit": "Wh"}],
    }
    result = run(function(theirs, replaces="battery.main", **links))
    assert theirs.seen == pytest.approx([0.1, 0.05, -0.1, -0.05])
    assert result.dispatch["main.stored_kwh"].tolist() == pytest.approx([100, 150, 50, 0])
    assert result.summary["violations"] == []


def test_an_added_simulator_adds_load_and_records_a_column():
    links = {
        "input": [{"signal": "battery.main.stored_kwh", "attr": "x", "delayed": True}],
        "output": [
            {"attr": "y", "signal": "load.power_kw", "add": True},
            {"attr": "y", "column": "cooling.power_kw"},
        ],
    }
    table = run(function(Function(lambda kwh: kwh / 10), **links)).dispatch
    assert table["cooling.power_kw"].tolist() == [0, 10, 15, 5]
    assert table["load.power_kw"].tolist() == [100, 110, 315, 205]


def test_anothers_weather_drives_our_wind_farm():
    farm = {"name": "farm", "count": 1, "rated_kw": 90, "rated_m_s": 10}
    site = SITE | {"weather": {"wind_speed_m_s": 0}, "wind": [farm]}
    output = [{"attr": "y", "signal": "weather.wind_speed_m_s", "unit": "km/h"}]
    result = run(function(Function(lambda _: 72), replaces="weather", output=output), site=site)
    assert result.dispatch["farm.available_kw"].tolist() == [90] * 4


def test_a_simulator_on_our_base_class_wires_itself():
    class Counter(Simulator):
        name, model = "counter", "Counter"

        @classmethod
        def wires(cls, scenario):
            return {"grid_kw": Wire("bus", "grid_kw")}

        def prepare(self):
            self.totals["counted_kwh"] = 0.0
            return {}

        def advance(self, step, inputs):
            self.totals["counted_kwh"] += inputs["grid_kw"]
            self.row["counter.so_far_kwh"] = self.totals["counted_kwh"]
            return {}

    result = run({"name": "counter", "python": Counter})
    expected = np.cumsum(np.subtract(LOAD_KW, BEST_BATTERY_KW))
    assert result.dispatch["counter.so_far_kwh"].tolist() == expected.tolist()
    assert result.summary["counted_kwh"] == 700


@pytest.mark.parametrize(
    ("way", "fault", "message"),
    [
        ("python", "raise", r'(?s)"probe" failed at second 7200.*probe\.py.*ZeroDivisionError'),
        ("command", "raise", r'(?s)"probe" failed at second 7200.*probe\.py.*ZeroDivisionError'),
        ("command", "exit", '"probe" died at second 7200 of the run: it ended with status 3'),
    ],
)
def test_a_simulator_that_dies_is_named_and_the_steps_are_kept(tmp_path, way, fault, message):
    file = tmp_path / "probe.py"
    file.write_text(PROBE)
    start = {"python": f"{file}:Probe", "command": f'%(python)s "{file}" %(addr)s'}
    probe = {"name": "probe", way: start[way], "params": {"fault": fault}, "model": "Probe"}
    with pytest.raises(RunError, match=message):
        run(probe | {"output": [{"attr": "y", "column": "probe.y"}]}, output=tmp_path / "run.h5")
    assert chronogrid.open_result(tmp_path / "run.h5.partial").dispatch["probe.y"].tolist() == [
        1,
        1,
    ]


def test_a_simulator_that_waits_at_an_address_is_reached():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"

        async def serve():
            reader, writer = await asyncio.open_connection(sock=server.accept()[0])
            channel = Channel(reader, writer)
            await mosaik_api_v3.run_simulator(channel, LoadSim(), api_compliant=True)
            await channel.close()

        thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
        thread.start()
        result = run({"name": "far", "replaces": "load", "connect": address})
        thread.join()
    assert result.dispatch["load.power_kw"].tolist() == LOAD_KW


def test_a_command_that_never_connects_is_reported_at_once():
    command = f'"{sys.executable}" -c "raise SystemExit(4)"'
    with pytest.raises(RunError, match='"far" ended with status 4 before it connected'):
        run({"name": "far", "replaces": "load", "command": command})


@pytest.mark.parametrize("way", ["python", "command"])
def test_a_scenarios_code_runs_only_when_allowed(tmp_path, way):
    file, mark = tmp_path / "marks.py", tmp_path / "ran"
    file.write_text(f"open({str(mark)!r}, 'w').close()")
    start = {"python": f"{file}:Nothing", "command": f'%(python)s "{file}"'}
    site = SITE | {"simulator": [{"name": "theirs", way: start[way]}]}
    with pytest.raises(InputError, match="--allow-code"):
        run(site=site)
    assert not mark.exists()
    with pytest.raises((InputError, RunError), match='"theirs"'):
        run(site=site, allow_code=True)
    assert mark.exists()


WATCH = [{"signal": "bus.grid_kw", "attr": "x"}]
FEED = [{"attr": "y", "signal": "load.power_kw"}]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"input": [{"signal": "bus.grid", "attr": "x"}]}, "Nearest: bus.grid_kw"),
        ({"input": [{"signal": "bus.grid_kw", "attr": "z"}]}, 'no attribute "z"'),
        ({"input": [WATCH[0] | {"unit": "MWh"}]}, '"MWh" does not convert'),
        ({"input": [WATCH[0] | {"child": "Bus-1"}]}, 'no child "Bus-1"'),
        ({"input": WATCH, "model": "Other"}, 'no model "Other"'),
        ({"input": WATCH, "replaces": "fleet"}, "which this scenario lacks"),
        ({"input": WATCH, "replaces": "load"}, "does not give load.power_kw"),
        ({"input": WATCH, "name": "bus"}, "has the name of another simulator"),
        ({"input": WATCH, "output": FEED}, "delayed = true"),
        ({"input": WATCH, "python": "no_such_module:Sim"}, "Install the package"),
        ({"output": FEED * 2}, "once more"),
    ],
)
def test_a_mistake_in_the_coupling_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        run(function(Function) | keys)


def test_a_value_that_is_no_number_stops_the_run():
    with pytest.raises(RunError, match='"theirs" gave nan for "y"'):
        run(function(Function(lambda _: np.nan), replaces="load", output=FEED))


@pytest.mark.parametrize("name", ["fleet", "a.b/c", "=電池 [red]"])
def test_any_name_of_equipment_can_be_wired(name):
    unit = {"name": "g", "max_kw": 10, "cost_per_kwh": 1}
    site = SITE | {"battery": [SITE["battery"][0] | {"name": name}], "generator": [unit]}
    scenario = chronogrid.load_scenario(site)
    table = chronogrid.simulate(scenario, method=lambda observation: {name: -30, "g": 5}).dispatch
    assert table[f"{name}.stored_kwh"].tolist() == [30, 60, 90, 120]
    assert table["g.power_kw"].tolist() == [5] * 4
