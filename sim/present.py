"""What a rule measures of the step that it is in, as a real controller does."""

from ..scenarios.scenario import Scenario
from ..scheduling.agent.rule.decider import Present
from .base import Signals, Wire


def present_wires(scenario: Scenario) -> dict[str, Wire]:
    """None where a simulator answers the agent within a step: its answer may be the load."""
    links = [link for section in scenario.simulators for link in section.input]
    if any(link.signal.startswith("agent.") and not link.delayed for link in links):
        return {}
    wires = {"present_load_kw": Wire("load", "power_kw")}
    for plant in scenario.plants:
        wires[f"{plant.name}.present_kw"] = Wire(plant.kind, f"{plant.name}.available_kw")
    if scenario.grid is not None:
        wires["present_grid_usable"] = Wire("grid", "usable")
    if scenario.units:
        wires["present_unit_room"] = Wire("fleet", "room", delayed=True)
    return wires


def present_of(scenario: Scenario, inputs: Signals) -> Present:
    get = inputs.get
    return Present(
        load_kw=get("present_load_kw"),
        available_kw=[get(f"{plant.name}.present_kw") for plant in scenario.plants],
        grid_usable=get("present_grid_usable"),
        unit_may_run=get("present_unit_room", {}).get("unit_may_run"),
    )
