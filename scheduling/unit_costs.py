"""What a unit costs, compiled for every method's kernels. `unit` is a record of a `Problem`."""

from typing import Any

from ..components.generator import price_between as _price_between
from ..components.generator import running_cost as _running_cost
from .compiled import inner

running_cost = inner(_running_cost)
price_between = inner(_price_between)


@inner
def start_cost(unit: Any, steps_off: int) -> float:
    return unit.cold_start_cost if steps_off > unit.cold_after_steps else unit.start_cost
