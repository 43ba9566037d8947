"""Small studies of each kind, with markup wherever a user can put a name."""

import copy
import warnings

import pytest

import chronogrid
from chronogrid.analysis.result import Result

MARKUP = "<b>$x$</b></script><img src=x>%{y}"


@pytest.fixture(scope="session")
def markup():
    return MARKUP


@pytest.fixture(scope="session")
def site():
    """Five weeks over the end of a month, with all the parts that a report draws."""
    return chronogrid.load_scenario(
        {
            "name": MARKUP,
            "currency": "<i>€",
            "assumptions": [f"Assumed: {MARKUP}"],
            "time": {"start": "2023-01-01T00:00:00", "step_minutes": 60, "steps": 840},
            "load": {"power_kw": [60.0] * 6 * 35 * 2 + [100.0] * 420, "unserved_price": 50},
            "wind": [{"name": "wind", "available_kw": ([0.0] * 12 + [150.0] * 12) * 35}],
            "generator": [
                {
                    "name": f"diesel {MARKUP}",
                    "min_kw": 10,
                    "max_kw": 80,
                    "cost_per_kwh": 2,
                    "start_cost": 5,
                    "mean_hours_to_failure": 100,
                    "mean_hours_to_repair": 5,
                }
            ],
            "battery": [
                {
                    "name": MARKUP,
                    "capacity_kwh": 100,
                    "initial_kwh": 50,
                    "charge_kw": 20,
                    "discharge_kw": 20,
                }
            ],
            "grid": {"import_limit_kw": 50},
            "tariff": {"import_price": 1, "demand_price": 3},
            "bidding": {
                "min_reduction_kw": 1,
                "event": [
                    {"start": "2023-01-01T13:00:00", "hours": 2, "price": 8, "baseline_kw": 40}
                ],
            },
            "forecast": {"wind_error": 0.2},
            "agent": {"method": "load-following"},
        }
    )


@pytest.fixture(scope="session")
def run(site):
    return chronogrid.simulate(site)


@pytest.fixture(scope="session")
def day(site):
    return site.with_settings(
        {
            "time.steps": 24,
            "load.power_kw": 80,
            "wind.wind.available_kw": [0.0] * 12 + [150.0] * 12,
        }
    )


@pytest.fixture(scope="session")
def sweep(day):
    return chronogrid.sweep(
        day,
        {"battery.*.capacity_kwh": [50, 100, 200]},
        variants={MARKUP: {"tariff.import_price": 1.5}, "cheap": {}},
        workers=0,
    )


@pytest.fixture(scope="session")
def comparison(day):
    return chronogrid.compare(day, ["load-following", "cycle-charging"], seeds=3, workers=0)


@pytest.fixture(scope="session")
def network_run():
    feeder = chronogrid.load_scenario("feeder", {"time.steps": 6})
    return chronogrid.simulate(feeder, method="load-following")


@pytest.fixture(scope="session")
def home():
    """A day of 1 kW, and a car that can only take its 7 kW from 18:00 to 19:00."""
    site = {
        "description": "A year of a house with a car",
        "currency": "EUR",
        "time": {"start": "2025-01-31T12:00:00", "steps": 24},
        "load": {"power_kw": 1, "unserved_price": 10},
        "flexible_load": [{"name": "car", "max_kw": 7, "energy_kwh": 7, "hours": "18:00-19:00"}],
        "grid": {},
        "tariff": {"import_price": 0.5},
    }
    return chronogrid.simulate(site, method="load-following")


@pytest.fixture(scope="session")
def changed():
    """A result with its columns cut or changed, and its summary worked out again."""

    def change(result, steps, **columns):
        record = copy.deepcopy(result._record)
        record.summary, record.rows = None, steps
        record.columns = {name: values[:steps] for name, values in record.columns.items()} | columns
        return Result(record)

    return change


@pytest.fixture(scope="session")
def sizing():
    """Half of the time the sun can carry the 100 kW, where diesel costs 0.2 a kWh."""
    site = {
        "currency": "EUR",
        "time": {"start": "2025-01-01T00:00:00", "steps": 2},
        "load": {"power_kw": 100, "unserved_price": 10},
        "generator": [{"name": "diesel", "max_kw": 100, "cost_per_kwh": 0.2}],
        "pv": [{"rated_kw": 1, "available_per_kw": [1, 0], "capital_cost_per_kw": 1000}],
        "economics": {"project_years": 20, "discount_rate": 0.05},
    }
    with warnings.catch_warnings(action="ignore"):
        vary = {"pv.pv.rated_kw": (0, 400)}
        return chronogrid.size(site, vary, method="load-following", foresight=False, workers=0)


@pytest.fixture(scope="session")
def outages():
    """Two days in June: 60 kWh stand by for 10 kW, but for 30 kW from 18:00 to 20:00."""
    site = {
        "time": {"start": "2025-06-02T00:00:00", "steps": 48},
        "load": {"power_kw": ([10] * 18 + [30] * 2 + [10] * 4) * 2, "unserved_price": 10},
        "battery": [{"capacity_kwh": 60, "backup_kwh": 60}],
        "grid": {},
    }
    return chronogrid.survive(site, 6, method="load-following")


PAIR = {
    "time": {"start": "2025-01-01T00:00:00", "steps": 24},
    "load": {"power_kw": 150, "unserved_price": 10},
    "generator": [{"name": "diesel", "count": 2, "max_kw": 100, "cost_per_kwh": 0.2}],
    "economics": {"project_years": 4, "discount_rate": 0.05, "load_growth": 0.15},
}


@pytest.fixture(scope="session")
def life():
    """Two units that always run last two years, and the load outgrows them in the fourth."""
    owned = {"generator.1.capital_cost_per_kw": 500, "generator.1.life_hours": 17520}
    with warnings.catch_warnings(action="ignore"):
        return chronogrid.lifetime(chronogrid.load_scenario(PAIR, owned), method="load-following")


@pytest.fixture(scope="session")
def adequacy():
    failing = {"generator.1.mean_hours_to_failure": 90, "generator.1.mean_hours_to_repair": 10}
    with warnings.catch_warnings(action="ignore"):
        return chronogrid.adequacy(chronogrid.load_scenario(PAIR, failing), years=50, workers=0)
