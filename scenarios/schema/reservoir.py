"""`[[reservoir]]`."""

from .base import Limit, Name, key
from .series import Series
from .storage import BatterySection


class ReservoirSection(BatterySection):
    """Hydro, with or without pumps: a battery with an inflow. It may spill at no cost."""

    name: Name = key("reservoir", "", "Its name in results and settings.")
    charge_kw: Limit = key(0.0, "kW", "Most pumping power.")
    inflow_kw: Series = key(0.0, "kW", "What flows in, as stored energy per hour.")
