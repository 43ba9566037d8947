"""`chronogrid compile`."""

import time

from .options import JsonOption
from .output import print_json, say


def compile_command(as_json: JsonOption = False) -> None:
    """Compile everything beforehand, as for an image or a cluster.

    No later command then waits for the compiler. The code is kept beside the package, or in
    NUMBA_CACHE_DIR if that is set, and serves any machine with the same kind of processor.
    """
    began = time.perf_counter()
    from ..studies.compile_all import compile_all

    compile_all()
    seconds = time.perf_counter() - began
    if as_json:
        print_json({"seconds": seconds})
    else:
        say(f"All is compiled ({seconds:.0f} s).")
