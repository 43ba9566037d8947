import json
import sys

import numpy as np
import pandapower
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control import ConstControl
from pandapower.io_utils import to_dict_of_dfs

import chronogrid
from chronogrid.errors import ChronogridWarning, InputError
from chronogrid.scenarios.readers.network import net_text

PV = {"name": "roof", "available_kw": 100}


def voltages(scenario):
    return chronogrid.simulate(scenario).matrix("network.voltage_pu").iloc[0]


@pytest.mark.filterwarnings("ignore:.*ConstControl")
@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_a_file_gives_what_the_object_does_and_travels_in_the_result(site, net, tmp_path, name):
    ConstControl(net, "load", "p_mw", [0])
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": [x, 5]}) for x in (1, 2, 4)]
    path = tmp_path / name
    if name.endswith("json"):
        pandapower.to_json(net, str(path))
    else:  # as to_excel does, which needs a further library
        with pd.ExcelWriter(path) as book:
            for sheet, table in to_dict_of_dfs(net, include_empty_tables=False).items():
                table.to_excel(book, sheet_name=sheet)
    scenario = site([900], network={"file": str(path)})
    assert scenario.network.bus_xy.tolist() == [[1, 5], [2, 5], [4, 5]]
    chronogrid.simulate(scenario, output=tmp_path / "r.h5")
    path.unlink()
    again = voltages(chronogrid.open_result(tmp_path / "r.h5").scenario)
    assert again.to_dict() == pytest.approx(voltages(site([900], network={"net": net})).to_dict())
    assert list(again.index) == ["source", "middle", "end"]


@pytest.mark.parametrize("place", ["top", "cell", "workbook"])
def test_a_file_imports_no_module_that_it_names(site, net, tmp_path, monkeypatch, place):
    (tmp_path / "named_by_a_network.py").write_text("class Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    entry = {"_module": "named_by_a_network", "_class": "Thing", "_object": "{}"}
    path = tmp_path / ("net.xlsx" if place == "workbook" else "net.json")
    if place == "workbook":
        net.bus["geo"] = net.bus["object"] = json.dumps(entry)
        with pd.ExcelWriter(path) as book:
            for name in ("bus", "line", "load", "ext_grid"):
                net[name].to_excel(book, sheet_name=name)
    else:
        content = json.loads(pandapower.to_json(net))
        table = json.loads(content["_object"]["bus"]["_object"])
        if place == "top":
            content["_object"]["extra"] = entry
        else:
            table["data"][0][table["columns"].index("zone")] = entry
        content["_object"]["bus"]["_object"] = json.dumps(table)
        path.write_text(json.dumps(content))
    assert voltages(site([900], network={"file": str(path)})).notna().all()
    assert "named_by_a_network" not in sys.modules


@pytest.mark.parametrize(
    "content", [b"", b"[1]", b'{"bus": 1}', b'{"bus":', b"PK\x03\x04", b"\x80\x02}"]
)
def test_another_kind_of_file_is_named(site, tmp_path, content):
    (tmp_path / "net.json").write_bytes(content)
    with pytest.raises(InputError, match=r"network\.file.*net\.json"):
        site([1], network={"file": str(tmp_path / "net.json")})


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.data())
def test_a_damaged_table_loads_or_gets_our_own_error(site, line_text, data):
    content = json.loads(line_text)
    entry = content["_object"][data.draw(st.sampled_from(["bus", "line", "load", "ext_grid"]))]
    table = json.loads(entry["_object"])
    column = data.draw(st.integers(0, len(table["columns"]) - 1))
    if data.draw(st.booleans()):
        table["columns"][column] = "other"
    else:
        table["data"][0][column] = data.draw(st.sampled_from([None, "x", -1, 0, 99, [1], {}]))
    entry["_object"] = json.dumps(table)
    try:
        scenario = site([900], network={"net": json.dumps(content)})
    except InputError as error:
        assert "network" in str(error)
    else:
        assert scenario.network.load_share.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("bus", "message"),
    [
        (7, r'pv "roof".*bus 7 is not in the network.*0 to 2'),
        ("midle", r'"midle".*such as "middle"'),
    ],
)
def test_an_unknown_bus_is_named(site, bus, message):
    with pytest.raises(InputError, match=message):
        site([1], pv=[PV | {"bus": bus}])


def test_a_name_that_two_buses_share_is_refused(site, net):
    net.bus["name"] = "hub"
    with pytest.raises(InputError, match="is the name of buses 0, 1, 2"):
        site([1], network={"net": net}, pv=[PV | {"bus": "hub"}])
    assert len(set(site([1], network={"net": net}).network.bus_names)) == 3


def test_equipment_without_a_bus_sits_at_the_source(site):
    scenario = site([1], pv=[PV])
    assert scenario.network.connections[0].bus == 0
    assert any("roof" in note for note in scenario.notes)


def test_a_network_with_no_source_is_named(site, net):
    with pytest.raises(InputError, match="no source: on an island"):
        site([1], island=True, pv=[PV])
    net.ext_grid["in_service"] = False
    with pytest.raises(InputError, match=r"no source.*no ext_grid"):
        site([1], network={"net": net})


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("line", "r_ohm_per_km", np.nan, "r_ohm_per_km = nan in line 0"),
        ("line", "length_km", 0.0, "length_km = 0.0 in line 0"),
        ("load", "bus", 9, "load 0 on bus 9"),
        ("load", "in_service", False, "no load in service"),
    ],
)
def test_a_fault_in_the_net_is_named(site, net, table, column, value, message):
    net[table][column] = value
    with pytest.raises(InputError, match=message):
        site([1], network={"net": net})


def test_a_misspelt_network_gets_the_nearest_name(site):
    with pytest.raises(InputError, match="case33bw"):
        site([1], network={"name": "case33"})


def test_the_nets_own_generation_is_switched_off_with_a_warning(site, net):
    pandapower.create_sgen(net, 2, 0.8)
    with pytest.warns(ChronogridWarning, match="1 sgen"):
        scenario = site([900], network={"net": net})
    assert voltages(scenario).tolist() == voltages(site([900])).tolist()
    assert net.sgen["in_service"].all()


def test_the_nets_own_voltage_limits_hold_unless_the_scenario_gives_some(site, net):
    net.bus["min_vm_pu"] = [np.nan, 0.9, 0.0]
    text = net_text(net)
    assert site([1], network={"net": text}).network.min_voltage_pu.tolist() == [0.95, 0.9, 0.95]
    given = site([1], network={"net": text, "min_voltage_pu": 0.97}).network
    assert given.min_voltage_pu.tolist() == [0.97] * 3


def test_a_net_without_coordinates_is_laid_out_from_its_source(site):
    assert site([1]).network.bus_xy.tolist() == [[0, 0], [1, 0], [2, 0]]
