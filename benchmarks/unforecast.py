"""`fast` with no forecast given, against rules that answer the true load: homes, islands, peaks.

The agent was tuned on the homes with 6.4 kWh, on the islands of seeds under 1000, and on demand
charges before November. The other homes, islands and months here played no part in it.
"""

import warnings
from typing import Any

import numpy as np

import chronogrid
from chronogrid.cli.output import print_table
from chronogrid.scenarios.scenario import Scenario
from chronogrid.scheduling.problem import Floats

from . import unforecast_sites as sites

RULES = ("load-following", "cycle-charging")
FIRST_ISLAND = 1000
DEMAND_LOADS = ["company", "REopt site", "Ouessant", "Finland", "Kinmen"]
DEMAND_LOADS += [
    *(f"home {n}" for n in (1, 2, 3, 5)),
    "flat works (synthetic)",
    "rare peaks (synthetic)",
]
_LEARNING_HOURS = 30 * 24  # not counted for homes; under a demand charge, the first month is not


def _run(scenario: Scenario) -> chronogrid.Result:
    result = chronogrid.simulate(scenario, engine="direct")
    assert not result.summary["violations"], result.summary["violations"]
    return result


def _home_bill(scenario: Scenario, grid_kw: Floats) -> float:
    tariff: Any = scenario.tariff
    prices = np.where(grid_kw > 0, tariff.import_price, tariff.export_price)
    return float((prices * grid_kw)[_LEARNING_HOURS:].sum())


def homes(quick: bool) -> None:
    rows = []
    cases = [(1, 6.4), (2, 6.4), (3, 6.4), (5, 6.4), (1, 3), (2, 13.5), (3, 20), (5, 10)]
    for scenario in sites.scenarios(sites.home, cases[: 1 if quick else None]):
        plans = [chronogrid.schedule(scenario, method=one) for one in ("fast", "self-consumption")]
        bills = [
            _home_bill(scenario, one.columns["grid.power_kw"]) for one in (*plans, _run(scenario))
        ]
        saved = _home_bill(scenario, scenario.load_kw - scenario.plants[0].available_kw) - np.array(
            bills
        )
        rows.append([scenario.name, *(100 * saved[[2, 1]] / saved[0])])
    print_table(["home", "fast", "self-consumption"], rows, "Share of foresight's saving kept, %")


def _beside_the_rule(scenario: Scenario, result: chronogrid.Result) -> float:
    """In per cent of the better rule's objective."""
    by_rule = min(chronogrid.schedule(scenario, method=one).summary["objective"] for one in RULES)
    more = result.summary["objective"] - by_rule
    return 100 * more / by_rule if abs(more) > 1e-6 else 0.0


def islands(quick: bool) -> None:
    """Each quarter is a study of its own, which begins with nothing learnt."""
    rows = []
    for seed in range(FIRST_ISLAND, FIRST_ISLAND + (1 if quick else 12)):
        for year in sites.scenarios(sites.island, [(seed,)]):
            ran, best = (_beside_the_rule(year, way(year)) for way in (_run, chronogrid.schedule))
            quarters = sites.scenarios(sites.island, [(seed, quarter) for quarter in range(4)])
            worst = max(_beside_the_rule(one, _run(one)) for one in quarters)
            rows.append([year.name, ran, worst, best, 100 * ran / best if best else None])
    header = ["island", "fast", "its worst quarter", "hindsight", "kept of that"]
    print_table(header, rows, "Cost beside the better rule's, %")


def demand_bill(scenario: Scenario, grid_kw: Floats) -> float:
    tariff: Any = scenario.tariff
    import_kw, months = grid_kw.clip(min=0), scenario.times.month.to_numpy()
    peaks_kw = sum(import_kw[months == month].max() for month in np.unique(months)[1:])
    return float((tariff.import_price * import_kw)[months > months[0]].sum() + 20 * peaks_kw)


def demand_charges(quick: bool) -> None:
    rows, cases = [], [(load, 10) for load in DEMAND_LOADS[: 1 if quick else None]]
    for scenario in sites.scenarios(sites.demand_site, cases):
        rule = chronogrid.simulate(scenario, method="peak-shaving", engine="direct")
        results = chronogrid.schedule(scenario, method="exact"), _run(scenario), rule
        bills = [demand_bill(scenario, one.columns["grid.power_kw"]) for one in results]
        saved = demand_bill(scenario, scenario.load_kw) - np.array(bills)
        rows.append([scenario.name, *(100 * saved[1:] / saved[0])])
    if rows:
        rows.append(["mean", *np.mean([row[1:] for row in rows], axis=0)])
    title = "Share of foresight's saving kept under a demand charge, November and December, %"
    print_table(["load", "fast", "peak-shaving"], rows, title)


def run(quick: bool) -> None:
    warnings.simplefilter("ignore")  # of the files' clocks, and of long plans' proofs
    for part in (homes, islands, demand_charges):
        part(quick)
