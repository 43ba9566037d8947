"""A shop with PV and a battery over ten years, here and in NREL's PySAM.

PySAM's cash flows are stored. Running this file, with PySAM installed, writes them again. The
inputs are synthetic. SAM is given no inflation, tax, debt, insurance or salvage, and a battery
with a flat voltage that ages by the calendar alone.
"""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

STORED = Path(__file__).with_name("pysam_cash_flows.json")
YEARS, RATE, GROWTH, ESCALATION, PV_FADE, BATTERY_FADE = 10, 0.05, 0.015, 0.02, 0.01, 0.03
PV_COST, UPKEEP, SUBSIDY, BATTERY_KWH, BATTERY_KW, PER_KWH, LIFE = (
    150_000,
    2000,
    0.2,
    200,
    50,
    300,
    5,
)
IMPORT, EXPORT, FIXED, DEMAND = 0.2, 0.05, 30, 8


def year():
    """The load and the PV's output, in kW. `RandomState` draws alike in every release of numpy."""
    rng, hours = np.random.RandomState(1), np.arange(8760)
    winter, day = np.cos(hours / 1394), np.sin((hours % 24 - 6) / 12 * np.pi)
    load_kw = (30 + 6 * winter + 8 * day) * rng.uniform(0.8, 1.2, 8760)
    return load_kw, 150 * day.clip(min=0) * (0.6 - 0.2 * winter) * rng.uniform(0.3, 1, 365).repeat(
        24
    )


def ours(battery_kwh):
    import chronogrid

    load_kw, pv_kw = year()
    pv = {"available_kw": pv_kw, "fade_per_year": PV_FADE, "upkeep_per_year": UPKEEP}
    battery = {"capacity_kwh": battery_kwh, "power_kw": BATTERY_KW, "capital_cost_per_kwh": PER_KWH}
    battery |= {"charge_efficiency": 0.96, "discharge_efficiency": 0.96}
    terms = {"load_growth": GROWTH, "tariff_escalation": ESCALATION}
    site = {
        "time": {"start": "2018-01-01T00:00:00", "steps": 8760},
        "load": {"power_kw": load_kw, "unserved_price": 1000},
        "pv": [pv | {"capital_cost": PV_COST, "subsidy_share": SUBSIDY}],
        "battery": [battery | {"fade_per_year": BATTERY_FADE, "life_years": LIFE}],
        "grid": {"export_limit_kw": 1000},
        "tariff": {"import_price": IMPORT, "export_price": EXPORT, "fixed_charge": FIXED}
        | {"demand_price": DEMAND},
        "economics": {"project_years": YEARS, "discount_rate": RATE, **terms},
    }
    return chronogrid.lifetime(site, method="load-following", schedule=True, resume=False)


def run_their_battery(model):
    load_kw, pv_kw = year()
    amps, cell_ah = BATTERY_KW * 2, 2.0  # at 500 V
    keys = {
        "gen": np.outer((1 - PV_FADE) ** np.arange(YEARS), pv_kw).ravel(),
        **{"load": load_kw, "load_escalation": [100 * GROWTH], "analysis_period": YEARS},
        **{"batt_computed_series": 125, "batt_computed_strings": BATTERY_KWH},
        **{"batt_computed_bank_capacity": BATTERY_KWH, "batt_Qfull": cell_ah, "batt_Qnom": 1.9},
        **{"batt_Vnom_default": 4, "batt_voltage_choice": 1, "batt_resistance": 1e-9},
        "batt_voltage_matrix": [[0, 4.0001], [50, 4], [100, 3.9999]],
        **{f"batt_current_{way}_max": 2 * amps for way in ("charge", "discharge")},
        **{f"batt_power_{way}_max_kwac": BATTERY_KW for way in ("charge", "discharge")},
        **{f"batt_power_{way}_max_kwdc": 2 * BATTERY_KW for way in ("charge", "discharge")},
        **{"batt_initial_SOC": 0, "batt_minimum_SOC": 0, "batt_maximum_SOC": 100},
        **{"batt_minimum_outage_SOC": 0, "batt_minimum_modetime": 0, "batt_dispatch_choice": 5},
        "cap_vs_temp": [[-50, 100], [0, 100], [100, 100]],
        "batt_lifetime_matrix": [[depth, n, 100] for depth in (0, 50, 100) for n in (0, 99_999)],
        "batt_calendar_choice": 2,
        # SAM reads this table by the project's age, and not the battery's, so it starts again.
        "batt_calendar_lifetime_matrix": [
            [day, 100 - 100 * BATTERY_FADE * (day % (365 * LIFE)) / 365]
            for day in (0, 365 * LIFE - 1, 365 * LIFE, 365 * YEARS - 1)
        ],
        "batt_replacement_option": 2,
        "batt_replacement_schedule_percent": [100 * (n == LIFE) for n in range(YEARS)],
    }
    for key, value in keys.items():
        model.value(key, value.tolist() if isinstance(value, np.ndarray) else value)
    model.execute()


def theirs(battery_kwh):
    from PySAM import Battery, Cashloan, Utilityrate5

    load_kw, pv_kw = year()
    if battery_kwh:
        name = "CustomGenerationBatteryCommercial"
        battery = Battery.default(name)
        bill, output = Utilityrate5.from_existing(battery, name), {"degradation": [0]}
    else:
        name, output = "PVWattsCommercial", {"degradation": [100 * PV_FADE], "gen": pv_kw.tolist()}
        bill = Utilityrate5.default(name)
    money = Cashloan.from_existing(bill, name)
    always, no_end = [[1] * 24] * 12, 1e38
    for key, value in {
        **{"analysis_period": YEARS, "system_use_lifetime_output": bool(battery_kwh), **output},
        **{"load": load_kw.tolist(), "load_escalation": [100 * GROWTH], "inflation_rate": 0},
        **{"rate_escalation": [100 * ESCALATION], "ur_monthly_fixed_charge": FIXED},
        **{"ur_metering_option": 2, "ur_ec_tou_mat": [[1, 1, no_end, 0, IMPORT, EXPORT]]},
        **{f"ur_{kind}_sched_week{day}": always for kind in ("ec", "dc") for day in ("day", "end")},
        "ur_dc_tou_mat": [[1, 1, no_end, 0]],
        "ur_dc_flat_mat": [[month, 1, no_end, DEMAND] for month in range(12)],
    }.items():
        bill.value(key, value)
    its_costs = {"om_batt_capacity_cost": [0], "om_batt_replacement_cost": [PER_KWH]}
    its_costs |= {"batt_computed_bank_capacity": battery_kwh, "batt_replacement_option": 2}
    its_costs["batt_replacement_schedule_percent"] = [100 * (n == LIFE) for n in range(YEARS)]
    for key, value in {
        **{"debt_fraction": 0, "federal_tax_rate": [0], "state_tax_rate": [0]},
        **{"real_discount_rate": 100 * RATE, "itc_fed_percent": [0], "ptc_fed_amount": [0]},
        **{"total_installed_cost": PV_COST + battery_kwh * PER_KWH, "om_fixed": [UPKEEP]},
        **{"ibi_fed_amount": SUBSIDY * PV_COST, "om_capacity": [0], "om_fuel_cost": [0]},
        **(its_costs if battery_kwh else {}),
    }.items():
        money.value(key, value)
    if battery_kwh:
        run_their_battery(battery)
    bill.execute()
    money.execute()
    return {
        "bills": bill.Outputs.utility_bill_w_sys,
        "costs": money.Outputs.cf_after_tax_net_equity_cost_flow,
    }


def compared(battery_kwh):
    """Our flow and SAM's, by year. SAM counts the bills apart from the owner's other costs."""
    stored = json.loads(STORED.read_text("utf-8"))[str(battery_kwh)]
    own = np.sum(list(ours(battery_kwh).cash_flow.values()), axis=0)
    return own, np.subtract(stored["costs"], stored["bills"])


def test_pv_alone_agrees_in_every_year():
    own, sam = compared(0)
    assert own == pytest.approx(sam, rel=1e-6)


def test_with_a_battery_it_agrees_but_for_the_year_in_which_the_new_one_is_paid():
    own, sam = compared(BATTERY_KWH)
    # Both have the new one from the first hour of year 6. SAM pays for it at that year's end.
    sam[LIFE : LIFE + 2] += np.array([-1, 1]) * BATTERY_KWH * PER_KWH
    assert own == pytest.approx(sam, rel=1e-4)


if __name__ == "__main__":
    flows = {"tool": f"PySAM {version('NREL-PySAM')}"}
    flows |= {str(size): theirs(size) for size in (0, BATTERY_KWH)}
    STORED.write_text(json.dumps(flows, indent=1) + "\n", "utf-8")
