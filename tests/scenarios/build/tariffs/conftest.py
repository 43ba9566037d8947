import numpy as np
import pytest

from chronogrid import load_scenario
from chronogrid.analysis.audit.billing import derive_bills
from chronogrid.components.meter import monthly_bills


@pytest.fixture(scope="session")
def tariff_for():
    def build(keys, steps=24, start="2025-07-01", export_limit_kw=0, **time):
        site = {
            "time": {"start": start, "steps": steps, **time},
            "load": {"power_kw": 0, "unserved_price": 100},
            "grid": {"export_limit_kw": export_limit_kw},
            "tariff": keys,
        }
        return load_scenario(site).tariff

    return build


@pytest.fixture(scope="session")
def bills_for(tariff_for):
    """The meter's bills, once the audit has derived the same ones."""

    def bill(keys, grid_kw, **time):
        grid_kw = np.array(grid_kw, float)
        tariff = tariff_for(keys, len(grid_kw), **time)
        bills = monthly_bills(tariff, grid_kw)
        assert derive_bills(tariff, grid_kw) == [pytest.approx(one, abs=1e-6) for one in bills]
        return bills

    return bill
