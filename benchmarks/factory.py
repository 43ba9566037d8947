"""Where the time goes in the factory's year, with a 24-hour plan at each quarter-hour."""

import chronogrid

from .year import print_parts


def run(quick: bool) -> None:
    fortnight = {"time.start": "2025-07-01T00:00:00", "time.steps": 14 * 96}
    print_parts(chronogrid.load_scenario("factory", fortnight if quick else None))
