"""Keys by which one setting changes one size."""

import pytest

from chronogrid import InputError, load_scenario

SITE = {
    "time": {"start": "2023-01-01T00:00:00", "steps": 4},
    "load": {"power_kw": 10, "unserved_price": 5},
    "grid": {},
}
FUEL = {"max_kw": 50, "min_kw": 10, "fuel_l_per_kwh": 0.25}


def battery(**keys):
    return load_scenario(SITE | {"battery": [{"capacity_kwh": 200, **keys}]}).batteries


def test_shares_and_hours_follow_the_capacity():
    shares = {"min_share": 0.1, "max_share": 0.9, "initial_share": 0.5, "final_share": 0.25}
    (one,) = battery(hours=4, capital_cost_per_kw=3, **shares)
    assert (one.min_kwh, one.max_kwh, one.initial_kwh, one.final_kwh) == (20, 180, 100, 50)
    assert (one.charge_kw, one.discharge_kw, one.investment.capital_cost) == (50, 50, 150)


def test_power_is_both_limits_and_a_battery_starts_with_its_backup():
    (one,) = battery(power_kw=30, min_share=0.1, backup_kwh=70)
    assert (one.charge_kw, one.discharge_kw, one.initial_kwh) == (30, 30, 70)


def test_a_size_of_nothing_leaves_the_equipment_out():
    assert battery(power_kw=0) == battery(capacity_kwh=0, backup_kwh=50) == ()
    assert load_scenario(SITE | {"generator": [FUEL | {"max_kw": 0}]}).units == ()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power_kw": 5, "hours": 2}, "hours has no effect beside power_kw"),
        ({"hours": 2, "charge_kw": 5}, "charge_kw has no effect beside hours"),
        ({"min_share": 0.1, "min_kwh": 5}, "min_kwh has no effect beside min_share"),
        ({"min_share": 0.6, "max_share": 0.5}, r"min_share is 0.6, above max_share \(0.5\)"),
        ({"min_share": 20}, "min_share"),
        ({"backup_kwh": 201}, r"backup_kwh is 201, above capacity_kwh \(200\)"),
        ({"backup_kwh": 50, "final_share": 0.1}, "final_share is 0.1, below backup_kwh"),
    ],
)
def test_sizes_that_clash_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        battery(**keys)


def test_a_tank_needs_a_fuel_curve():
    assert load_scenario(SITE | {"generator": [FUEL | {"tank_l": 80}]}).units[0].tank_l == 80
    with pytest.raises(InputError, match="tank_l limits no fuel"):
        load_scenario(SITE | {"generator": [{"max_kw": 50, "tank_l": 80}]})
