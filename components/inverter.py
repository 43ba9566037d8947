"""An inverter that PV arrays and batteries share."""

import math
from dataclasses import dataclass

from .investment import FREE, Investment
from .physics import behind_inverter_kw, through_inverter_kw


@dataclass(frozen=True, kw_only=True)
class Inverter:
    name: str
    max_kw: float = math.inf  # on the bus side, both ways
    efficiency: float = 1.0
    investment: Investment = FREE

    bus_kw = through_inverter_kw
    dc_kw = behind_inverter_kw
