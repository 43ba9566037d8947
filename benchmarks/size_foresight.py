"""`size --schedule` for PV and a battery, against one linear program that holds the sizes too."""

import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import chronogrid
from chronogrid.cli.output import print_table

DATA = Path(__file__).parent.parent.parent / "shared" / "data"
LOADS = {
    "REopt site": ("reopt_site3_8760_kw.csv", "2018-01-01"),
    "company": ("lastgang_1_semicolon_15min.csv", "2021-01-01"),
}
KEYS = ("pv.pv.rated_kw", "battery.battery.capacity_kwh", "battery.battery.power_kw")
YEARS, RATE, EFFICIENCY, MIN_SHARE, END_SHARE = 20, 0.05, 0.95, 0.1, 0.5


class Site(NamedTuple):
    """Hourly from a New Year. The prices and costs are assumed."""

    start: str
    load_kw: np.ndarray
    pv_per_kw: np.ndarray
    demand_price: float = 18.0
    export_price: float = 0.03
    capital: tuple[float, float, float] = (1100.0, 300.0, 400.0)  # for each of KEYS
    period: str = "month"  # of the demand charge; or "day"

    @property
    def import_price(self) -> np.ndarray:
        hour = np.arange(len(self.load_kw)) % 24
        return np.select([hour < 7, (hour >= 16) & (hour < 21)], [0.09, 0.22], 0.14)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        peak_kw = round(float(self.load_kw.max()))
        return {key: (0, times * peak_kw) for key, times in zip(KEYS, (4, 6, 2), strict=True)}

    def scenario(self) -> dict[str, Any]:
        pv = {"available_per_kw": self.pv_per_kw, "capital_cost_per_kw": self.capital[0]}
        return {
            "time": {"start": self.start, "steps": len(self.load_kw)},
            "load": {"power_kw": self.load_kw, "unserved_price": 1000},
            "pv": [{"rated_kw": 1, **pv}],
            "battery": [
                {
                    **{"capacity_kwh": 1, "power_kw": 1, "min_share": MIN_SHARE},
                    **{"initial_share": END_SHARE, "final_share": END_SHARE},
                    **{"charge_efficiency": EFFICIENCY, "discharge_efficiency": EFFICIENCY},
                    "capital_cost_per_kwh": self.capital[1],
                    "capital_cost_per_kw": self.capital[2],
                }
            ],
            "grid": {"export_limit_kw": "inf"},
            "tariff": {
                "import_price": self.import_price,
                "export_price": self.export_price,
                "demand": [{"name": "demand", "price": self.demand_price, "period": self.period}],
            },
            "economics": {"project_years": YEARS, "discount_rate": RATE},
        }

    def program(self) -> dict[str, Any]:
        """`linprog`'s arguments. The three sizes are its first columns. It uses no chronogrid.

        Its costs are a year's only where the hours are a year, or whole days that are each billed.
        """
        hours = len(self.load_kw)
        clock = np.datetime64(self.start, "h") + np.arange(hours)
        months, month = np.unique(
            clock.astype("M8[D]" if self.period == "day" else "M8[M]"), return_inverse=True
        )
        same, ones = sparse.eye_array(hours, format="csr"), np.ones((hours, 1))
        first, in_month = np.eye(hours, 1), sparse.csr_array(np.eye(len(months))[month])
        widths = dict.fromkeys(("pv", "kwh", "kw"), 1) | {"peak": len(months)}
        widths |= dict.fromkeys(("used", "bought", "sold", "charge", "discharge", "stored"), hours)

        def rows(**terms: Any) -> Any:
            height = next(iter(terms.values())).shape[0]
            blocks = (terms.get(name, (height, width)) for name, width in widths.items())
            return sparse.hstack([sparse.csr_array(block) for block in blocks])

        equal = [
            rows(used=same, bought=same, sold=-same, charge=-same, discharge=same),
            rows(
                stored=same - sparse.eye_array(hours, k=-1),
                kwh=-END_SHARE * first,
                charge=-EFFICIENCY * same,
                discharge=same / EFFICIENCY,
            ),
            rows(stored=same[-1:], kwh=-END_SHARE * ones[:1]),
        ]
        at_most_zero = [
            rows(used=same, pv=-self.pv_per_kw[:, None]),
            rows(charge=same, kw=-ones),
            rows(discharge=same, kw=-ones),
            rows(stored=same, kwh=-ones),
            rows(stored=-same, kwh=MIN_SHARE * ones),
            rows(bought=same, peak=-in_month),
        ]
        worth = (1 - (1 + RATE) ** -YEARS) / RATE * 8760 / hours
        costs = dict(zip(("pv", "kwh", "kw"), self.capital, strict=True))
        costs |= {"peak": worth * self.demand_price, "bought": worth * self.import_price}
        costs |= {"sold": -worth * self.export_price}
        cost = np.concatenate(
            [np.full(width, costs.get(name, 0.0)) for name, width in widths.items()]
        )
        return {
            "c": cost,
            "A_eq": sparse.vstack(equal),
            "b_eq": np.append(self.load_kw, np.zeros(hours + 1)),
            "A_ub": sparse.vstack(at_most_zero),
            "b_ub": np.zeros(len(at_most_zero) * hours),
            "bounds": [*self.ranges.values(), *[(0, None)] * (len(cost) - 3)],
        }


def measured_site(name: str, hours: int) -> Site:
    """The load is measured, and so is the sun, but at Ouessant."""
    file, start = LOADS[name]
    load = {"file": DATA / "load" / file, "gaps": "interpolate", "duplicates": "mean"}
    read = {
        "time": {"start": start, "steps": hours},
        "load": {"power_kw": load, "unserved_price": 1},
    }
    sun = np.loadtxt(DATA / "ouessant" / "per_kw.csv", delimiter=",", skiprows=1, usecols=2)
    return Site(start, chronogrid.load_scenario(read).load_kw, sun[:hours])


def run(quick: bool) -> None:
    if not DATA.exists():
        print("Left out: the measured loads are not beside the repository.")
        return
    warnings.simplefilter("ignore", chronogrid.ChronogridWarning)
    chronogrid.schedule(chronogrid.load_scenario("village", {"time.steps": 24}))  # compiles
    rows = []
    for name in LOADS:
        site = measured_site(name, 1416 if quick else 8760)
        site = site._replace(period="day", demand_price=0.6) if quick else site
        program = site.program()
        began = time.perf_counter()
        optimum = linprog(**program)
        highs_seconds = time.perf_counter() - began
        found = chronogrid.size(site.scenario(), site.ranges, schedule=True, resume=False)
        seconds = time.perf_counter() - began - highs_seconds
        best = found.best
        above = 100 * (best["net_present_cost"] / optimum.fun - 1)
        rows += [
            [name, "HiGHS", *optimum.x[:3].tolist(), optimum.fun, None, None, highs_seconds, None],
            [
                *("", "size", *found.sizes.values(), best["net_present_cost"], above),
                *(len(found.rows), seconds, seconds / highs_seconds),
            ],
        ]
    headings = ["load", "by", "PV kW", "kWh", "kW", "net present cost", "above, %"]
    print_table([*headings, "candidates", "seconds", "times HiGHS's"], rows)
