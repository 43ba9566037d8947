"""A year's bill on URDB rates, with PV from none to more than the load, against NREL's PySAM.

Rates are read from `../shared/data/tariffs`, and from the folder that `URDB_RATES` names.
"""

import contextlib
import copy
import io
import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import chronogrid
from chronogrid.analysis.audit.billing import derive_bills
from chronogrid.cli.output import print_table
from chronogrid.components.meter import monthly_bills
from chronogrid.components.tariff import Floats, Tariff

DATA = Path(__file__).parent.parent.parent / "shared" / "data"
PV_SHARES = (0.0, 0.2, 0.6, 0.9, 1.3)  # of the load's energy
TRUE_UP_PRICE = 0.03


def pysam_bills(rate: dict[str, Any], grid_kw: Floats, as_converted: bool = False) -> Floats:
    """Monthly totals of a 365-day year that begins on a Monday.

    PySAM's converter leaves SAM's "consider actual peak" off under a ratchet, which bills a
    record month on only the ratchet's share of its own peak. It is turned on unless `as_converted`.
    """
    from PySAM import Utilityrate5
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    if "fixedmonthlycharge" in rate:  # the field's earlier name, which the converter skips
        rate = {"fixedchargefirstmeter": rate["fixedmonthlycharge"], **rate}
        rate.setdefault("fixedchargeunits", "$/month")
    with contextlib.redirect_stdout(io.StringIO()):
        inputs = URDBv8_to_ElectricityRates(copy.deepcopy(rate))
    if inputs["ur_enable_billing_demand"]:
        inputs["ur_yearzero_usage_peaks"] = [0] * 12
        inputs["ur_billing_demand_lookback_percentages"] = [
            [percent, int(not as_converted)]
            for percent, _ in inputs["ur_billing_demand_lookback_percentages"]
        ]
    model = Utilityrate5.new()
    model.ElectricityRates.assign(
        inputs | {"rate_escalation": [0], "ur_nm_yearend_sell_rate": TRUE_UP_PRICE}
    )
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": (-grid_kw).clip(min=0).tolist(), "degradation": [0]})
    model.Load.load = grid_kw.clip(min=0).tolist()
    model.execute()
    return np.array(model.Outputs.year1_monthly_utility_bill_w_sys)


def _tariff(path: Path) -> Tariff:
    site = {
        "time": {"start": "2018-01-01", "steps": 8760},
        "load": {"power_kw": 0, "unserved_price": 1000},
        "grid": {"export_limit_kw": 1e6},
        "tariff": {"file": str(path)},
    }
    with warnings.catch_warnings(action="ignore"):
        scenario = chronogrid.load_scenario(site)
        if scenario.tariff and scenario.tariff.net_metering:
            scenario = scenario.with_settings({"tariff.true_up_price": TRUE_UP_PRICE})
    assert scenario.tariff is not None
    return scenario.tariff


def _row(path: Path, load_kw: Floats, pv_kw: Floats, shares: tuple[float, ...]) -> list[str]:
    content = json.loads(path.read_text("utf-8"))
    rate, tariff = content.get("items", [content])[0], _tariff(path)
    if rate.get("sector") == "Residential":
        load_kw = load_kw / load_kw.mean()  # a home's size, where its tiers and minimum act
    year, month, converted, audited = [], [], [], []
    for share in shares:
        grid_kw = load_kw - share * load_kw.sum() / pv_kw.sum() * pv_kw
        ours = np.array([bill["total"] for bill in monthly_bills(tariff, grid_kw)])
        theirs = pysam_bills(rate, grid_kw)
        size = max(np.abs(theirs).sum(), 1.0)
        year.append(abs(ours.sum() - theirs.sum()) / size)
        month.append(np.abs(ours - theirs).max())
        audited.append(np.abs(ours - [b["total"] for b in derive_bills(tariff, grid_kw)]).max())
        if rate.get("lookbackpercent"):
            converted.append(abs(ours.sum() - pysam_bills(rate, grid_kw, True).sum()) / size)
    name = f"{rate.get('utility', '')[:20]} {rate.get('name', path.stem)[:28]}".strip()
    name += " (PySAM has no coincident charge)" * ("coincidentratestructure" in rate)
    return [
        *(name, rate.get("dgrules", "none given"), f"{max(year):.4%}", f"{max(month):.2f}"),
        *(f"{max(converted):.2%}" if converted else "", f"{max(audited):.0e}"),
    ]


def run(quick: bool) -> None:
    folders = [DATA / "tariffs", *map(Path, filter(None, [os.environ.get("URDB_RATES")]))]
    paths = [path for folder in folders for path in sorted(folder.glob("*.json"))]
    if not paths:
        print("No rates. Set URDB_RATES to a folder of rates downloaded from the URDB.")
        return
    hourly = {"time.step_minutes": 60, "time.steps": 8760}
    factory = chronogrid.load_scenario("factory", hourly)
    load_kw, pv_kw = factory.load_kw / 10, factory.plants[-1].available_kw
    print("The factory's synthetic load at a tenth, and its PV. The worst of each size of PV:")
    rows = []
    for path in paths:
        try:
            rows.append(_row(path, load_kw, pv_kw, PV_SHARES[::2] if quick else PV_SHARES))
        except Exception as error:  # PySAM raises no narrower kind
            print(f"{path.name} was not compared: {' '.join(str(error).split())[:150]}")
    header = ["rate", "dgrules", "year", "month, $", "year, as converted", "audit, $"]
    print_table(header, rows)
