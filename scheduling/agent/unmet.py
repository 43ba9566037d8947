"""Says which hard rule a plan could not meet."""

from functools import partial
from itertools import accumulate

import numpy as np

from ...errors import InputError
from ...scenarios.scenario import Scenario
from ..problem import Plan, Problem
from ..registry import METHODS

_TOLERANCE = 1e-5  # of the peak load


def unmet_rules(scenario: Scenario, method: str, problem: Problem, plan: Plan) -> InputError:
    """The error for a plan of the whole study that is not feasible."""
    tolerance = _TOLERANCE * max(scenario.load_kw.max(), 1e-9)

    def first(broken: np.ndarray) -> str:
        return f"{scenario.times[int(np.argmax(broken))]:%Y-%m-%d %H:%M}"

    faults = []
    for battery, power_kw in zip(scenario.balancing, plan.battery_kw.T, strict=False):
        # From the powers, since a plan that is not feasible may show energy that it lacks.
        after = partial(battery.stored_after, hours=scenario.step_hours)
        stored_kwh = np.array([*accumulate(power_kw, after, initial=battery.initial_kwh)][1:])
        place = f'battery "{battery.name}"'
        if battery.final_kwh is not None and abs(stored_kwh[-1] - battery.final_kwh) > tolerance:
            faults.append(
                f"{place}: final_kwh is {battery.final_kwh:g}, but the nearest that was reached "
                f"is {stored_kwh[-1]:.6g} kWh. Change or remove it."
            )
    wind_kw = plan.plant_kw[:, problem.plants["is_wind"]].sum(axis=1)
    if (high := wind_kw > problem.steps["wind_limit_kw"] + tolerance).any():
        faults.append(
            f"limits.wind_share: at {first(high)} more wind must be taken than it allows. "
            "Raise it, or let the wind be curtailed."
        )
    if not faults and (few := plan.unit_on.sum(axis=1) < problem.steps["min_running"]).any():
        faults.append(
            f"limits.min_running_units: from {first(few)} on it needs a grid-forming battery, "
            "which cannot be kept full enough. Lower it, or add supply."
        )
    if not faults and scenario.limits.wind_fluctuation:
        faults.append(
            "limits.wind_fluctuation: the wind that must be taken changes faster than the rest "
            "can follow. Let it be curtailed, or drop that limit."
        )
    if not faults:
        faults.append(
            "the batteries' min_kwh, max_kwh and final_kwh cannot be kept with the supply there is."
        )
    if method in ("fast", "exact"):
        return InputError(f"{scenario.source}: the rules cannot all be met. {' '.join(faults)}")
    kind = "method" if METHODS[method].looks_ahead else "rule"
    return InputError(
        f'{scenario.source}: the {kind} "{method}" found no schedule that meets all the rules '
        f'("fast" may). {" ".join(faults)}'
    )
