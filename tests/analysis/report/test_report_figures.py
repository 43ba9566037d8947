"""The figures show the result's own numbers."""

import copy

import numpy as np
import pytest

import chronogrid
from chronogrid.cli.main import main


@pytest.fixture(scope="module")
def figures(run):
    return chronogrid.figures(run)


def traces(figure):
    return {trace.name: trace for trace in figure.data}


def test_a_run_has_each_figure_that_applies_with_units_on_its_axes(figures):
    assert list(figures) == [
        *("dispatch", "stored_energy", "units_running", "curtailment", "duration_curves"),
        *("monthly_energy", "monthly_cost", "bidding", "forecast.wind", "failures"),
    ]
    for name, figure in figures.items():
        assert figure.layout.xaxis.title.text
        assert figure.layout.yaxis.title.text.endswith(")") or name == "failures"


def test_the_stack_adds_up_to_the_load(figures, run):
    lines = traces(figures["dispatch"])
    stacked = sum(lines[name].y for name in lines if name not in ("Load", "Curtailed"))
    assert stacked[:-1] == pytest.approx(run.columns["load.power_kw"], abs=1e-3)
    assert lines["Curtailed"].y[:-1].sum() == pytest.approx(run.summary["curtailed_kwh"], rel=1e-5)


def test_a_car_is_in_the_stack_under_its_own_name():
    home = chronogrid.schedule(chronogrid.load_scenario("home", {"time.steps": 48}))
    lines = traces(chronogrid.figures(home)["dispatch"])
    stacked = sum(lines[name].y for name in lines if name not in ("Load", "Curtailed"))
    assert stacked[:-1] == pytest.approx(home.columns["load.power_kw"], abs=1e-3)
    assert lines["car"].y.min() < -1


def test_the_months_add_up_to_the_summary_and_agree_with_the_bills(figures, run):
    bars = traces(figures["monthly_cost"])
    assert sum(bar.y.sum() for bar in bars.values()) == pytest.approx(run.summary["objective"])
    assert bars["Demand charge"].y == pytest.approx(run.tables["bills"]["demand"].to_numpy())
    # 420 hours of 60 kW and 324 of 100 kW in January, then four days of 100 kW.
    assert traces(figures["monthly_energy"])["Load"].y == pytest.approx([57.6, 9.6])


def test_the_map_has_a_column_for_each_day_and_a_row_for_each_hour(figures, run, markup):
    running = run.columns[f"diesel {markup}.on"].reshape(35, 24).T
    assert (figures["units_running"].data[0].z == running).all()


def test_a_duration_curve_gives_the_hours_at_or_above_a_power(figures):
    load = traces(figures["duration_curves"])["Load"]
    assert load.x[load.y == 100].max() == pytest.approx(420, abs=1)
    assert load.x[-1] == 840


def test_a_source_keeps_its_colour(figures):
    assert (
        traces(figures["dispatch"])["Wind"].fillcolor
        == traces(figures["duration_curves"])["Wind"].line.color
        == traces(figures["monthly_energy"])["Wind"].marker.color
        == traces(figures["forecast.wind"])["Truth"].line.color
    )


def test_a_store_of_an_unknown_kind_is_drawn_from_its_columns(home):
    result = copy.deepcopy(home)
    taken_kw = result.columns["car.power_kw"]
    result.columns["dam.power_kw"], result.columns["dam.stored_kwh"] = taken_kw / 7, taken_kw + 5
    result.summary["equipment"]["dam"] = {"kind": "pumped_hydro", "discharge_kwh": 1.0}
    figures = chronogrid.figures(result)
    lines, stored = traces(figures["dispatch"]), traces(figures["stored_energy"])
    assert (lines["Pumped hydro “dam” out"].y.sum(), lines["car"].y.sum()) == (1, -7)
    assert stored["Pumped hydro “dam”"].y.max() == 12
    assert len({line.line.color for line in lines.values()}) == len(lines)


def test_part_months_are_marked_and_whole_ones_are_not(figures):
    for name in ("monthly_energy", "monthly_cost"):
        assert figures[name].data[0].x == ("Jan", "Feb<br>(4 of 28 days)")


def test_the_cash_flow_has_the_colours_of_the_dispatch(figures):
    village = chronogrid.load_scenario("village", {"time.steps": 2})
    with pytest.warns(chronogrid.ChronogridWarning, match="scaled up"):
        study = chronogrid.sweep(
            village, {"wind.wind.count": [1]}, method="load-following", workers=0
        )
    bars, lines = traces(chronogrid.figures(study)["cash_flow"]), traces(figures["dispatch"])
    assert bars["Wind"].marker.color == lines["Wind"].fillcolor
    assert bars["Battery"].marker.color == figures["stored_energy"].data[0].line.color


def test_a_sweep_is_drawn_against_size_with_its_best_marked(sweep):
    figures = chronogrid.figures(sweep)
    lines = traces(figures["cost"])
    best = sweep.rows[sweep.best]
    assert figures["cost"].layout.xaxis.title.text == "Battery capacity (kWh)"
    assert lines["cheap"].x == (50, 100, 200)
    assert lines["cheap"].y == tuple(row["cost"] for row in sweep.rows[3:])
    assert (lines["Best"].x, lines["Best"].y) == ((best["sizes"]["battery_kwh"],), (best["cost"],))
    assert traces(figures["wind_utilisation"])["Best"].y == (100 * best["wind_utilisation"],)


def test_a_comparison_shows_each_draw_and_its_regret(comparison):
    figures = chronogrid.figures(comparison)
    own = comparison.methods["load-following"]
    assert list(figures["spread"].data[0].x) == own["objective"]
    assert np.mean(figures["regret"].data[0].x) == pytest.approx(own["regret"])


def test_the_network_drawing_has_each_bus_at_its_worst(network_run):
    voltage = network_run.matrix("network.voltage_pu")
    figure = chronogrid.figures(network_run)["network_voltage"]
    (buses,) = [trace for trace in figure.data if trace.marker.colorscale]
    assert np.abs(buses.marker.color - 1) == pytest.approx((voltage - 1).abs().max().to_numpy())


@pytest.mark.parametrize("steps_done", [0, 1, 5])
def test_an_incomplete_run_says_so_first(day, changed, tmp_path, steps_done):
    changed(chronogrid.simulate(day), steps_done).save(tmp_path / "day.h5")
    assert main(["report", str(tmp_path / "day.h5")]) == 0
    top = (tmp_path / "day.html").read_text("utf-8").partition("<body>")[2].partition("<h1>")[0]
    assert f"Incomplete run: it stopped after {steps_done} of 24 steps" in top


def test_the_command_overwrites_no_result_and_names_a_bad_file(sweep, tmp_path, capsys):
    study, other = tmp_path / "sweep.h5", tmp_path / "other.h5"
    sweep.save(study)
    other.write_text("no result")
    for arguments in ([study, "-o", study], [study, "-o", other], [other], [tmp_path / "none.h5"]):
        assert main(["report", *map(str, arguments)]) == 2
        assert arguments[-1].name in capsys.readouterr().err
    assert other.read_text() == "no result"
    assert chronogrid.open_study(study).rows == sweep.rows
