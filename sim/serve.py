"""Runs a simulator in a process of its own: `python -m chronogrid.sim.serve NAME HOST:PORT`.

NAME is one of chronogrid's simulators, `module:Class` or `file.py:Class`. The other arguments are
mosaik's; with `--remote` it waits at the address for a world to connect.
"""

import sys
from pathlib import Path

import mosaik_api_v3

from ..errors import InputError
from .engine.roster import simulator_class


def main() -> int:
    if len(sys.argv) < 3:
        print(__doc__, file=sys.stderr)
        return 2
    try:
        simulator = simulator_class(sys.argv.pop(1), Path.cwd())()
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    return mosaik_api_v3.start_simulation(simulator, configure_logging=False)


if __name__ == "__main__":
    sys.exit(main())
