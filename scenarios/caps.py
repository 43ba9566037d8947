"""The largest inputs that chronogrid takes. All are far above real use."""

MAX_STEPS = 5_000_000
MAX_STEP_MINUTES = 1440
MAX_HORIZON_STEPS = 100_000
MAX_UNITS = 1000  # generating units, after `count`
MAX_ITEMS = 200  # of each of wind farms, PV plants, batteries and inverters
MAX_VEHICLES = 5000
MAX_TURBINES = 10_000  # in one farm
MAX_TABLE_VALUES = 500_000_000  # steps × pieces of equipment
MAX_SCENARIO_BYTES = 100_000_000  # a scenario file, or a rate or network that it names
MAX_NAME_LENGTH = 100
MAX_RUNS = 100_000  # in one sweep or comparison
MAX_WORKERS = 512  # of a local cluster
LARGEST_NUMBER = 1e15
FIRST_YEAR, LAST_YEAR = 1900, 2200


def parts_of_a_step(step_minutes: int, steps: int, part_minutes: int) -> int:
    """Into how many parts the weather divides a step: fewer where they would pass the limit."""
    most = max(min(step_minutes // part_minutes, MAX_STEPS // steps), 1)
    return next(parts for parts in range(most, 0, -1) if step_minutes % parts == 0)
