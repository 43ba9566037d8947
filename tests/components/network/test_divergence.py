"""A power flow that diverges is refused in the first step, and told loudly after it."""

import pandapower as pp
import pytest

import chronogrid
from chronogrid.analysis.report.run import run_contents
from chronogrid.analysis.report.studies import audit_banners
from chronogrid.cli.main import main
from chronogrid.errors import InputError
from chronogrid.sim.network import check_first_step

SCENARIO = """
time = {{ start = 2023-07-03T00:00:00, step_minutes = 60, steps = 3 }}
load = {{ power_kw = {load_kw}, unserved_price = 100 }}
grid = {{}}
agent = {{ method = "load-following" }}
network = {{ file = "net.json" }}
"""


@pytest.fixture
def command(net, tmp_path, capfd):
    def invoke(name, load_kw, *more):
        pp.to_json(net, str(tmp_path / "net.json"))
        (tmp_path / "site.toml").write_text(SCENARIO.format(load_kw=load_kw))
        return main([name, str(tmp_path / "site.toml"), *more]), *capfd.readouterr()

    return invoke


@pytest.mark.parametrize("name", ["check", "run"])
def test_a_first_step_that_diverges_is_refused(command, name):
    status, _, error = command(name, [90_000, 1000, 1000])
    assert status == 2 and "Traceback" not in error
    assert "diverges in the first step" in error
    assert "90 times the net's own 1,000 kW" in error


@pytest.mark.filterwarnings("ignore:.*switched off")
@pytest.mark.parametrize("engine", ["mosaik", "direct"])
def test_generators_that_are_off_are_the_likely_cause(site, net, tmp_path, engine):
    net.load["p_mw"] = 20.0
    pp.create_gens(net, [1, 2], 20)
    scenario = site([40_000], network={"net": net})
    with pytest.raises(InputError, match=r"2 gen are off. Set network\.own_power = true"):
        chronogrid.simulate(scenario, engine=engine, output=tmp_path / "r.h5")
    assert not list(tmp_path.iterdir())
    check_first_step(scenario.with_settings({"network.own_power": True}))


def test_other_causes(site, net):
    pv = {"name": "pv", "bus": 2, "available_kw": 900_000}
    with pytest.raises(InputError, match="solves without the scenario's equipment"):
        chronogrid.simulate(site([1000], pv=[pv], grid={"export_limit_kw": 1e6}))
    net.load["p_mw"] = 7.0
    with pytest.raises(InputError, match="solves at 90% of the load"):
        check_first_step(site([14_000], network={"net": net}))


def test_check_lets_pass_what_equipment_or_control_can_mend(site):
    units = [
        {"name": f"at{bus}", "bus": bus, "max_kw": 45_000, "cost_per_kwh": 1, "power_factor": 0.98}
        for bus in (1, 2)
    ]
    for scenario in (site([90_000], generator=units), site([90_000], network={"control": True})):
        check_first_step(scenario)
        assert chronogrid.simulate(scenario).summary["network_diverged_steps"] == 0


@pytest.mark.filterwarnings("ignore:.*diverges at")
def test_later_steps_show_in_the_last_lines_and_at_the_top_of_the_report(command, tmp_path):
    _, out, _ = command("run", [1000, 90_000, 90_000], "-o", str(tmp_path / "r.h5"))
    said = "The power flow DIVERGED in 2 of 3 steps, first at 2023-07-03 01:00"
    assert said in " ".join(out.splitlines()[-5:])
    assert "no violation" not in out
    banners = run_contents(chronogrid.open_result(tmp_path / "r.h5")).banners
    assert banners[0][0] == "bad" and said in banners[0][1]
    assert "no violation" not in str(banners)


@pytest.mark.filterwarnings("ignore:.*diverges at")
def test_a_sweep_names_its_runs_that_diverged(command, tmp_path):
    options = "--vary", "seed=1", "--workers", "0", "-o", str(tmp_path / "s.h5")
    _, _, error = command("sweep", [1000, 90_000, 1000], *options)
    assert "the power flow diverged in 1 of its steps" in error.splitlines()[-1]
    (banner,) = audit_banners(chronogrid.open_study(tmp_path / "s.h5"), ["one"])
    assert banner[0] == "bad"
