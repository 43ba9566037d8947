"""`chronogrid check`."""

from . import options
from .inputs import read_scenario
from .output import print_json, print_table, say, stdout_kept_clean


def check(
    source: options.ScenarioArgument,
    assignments: options.SetOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Validate a scenario and show what was understood, without running it."""
    from ..scenarios.catalogue import describe
    from ..scheduling.agent.policy import check_method

    with stdout_kept_clean(as_json):
        scenario = read_scenario(source, assignments)
        check_method(scenario)
        if scenario.simulators:
            from ..sim.engine.roster import roster

            roster(scenario)
        if scenario.network is not None:
            from ..sim.network import check_first_step

            check_first_step(scenario)
    lines = describe(scenario)
    if as_json:
        understood = {"understood": dict(lines), "notes": scenario.notes}
        print_json({"valid": True, "name": scenario.name, "steps": scenario.steps} | understood)
        return
    print_table(None, lines, f"{source} is valid.")
    for text in scenario.notes:
        say(f"Note: {text}")
