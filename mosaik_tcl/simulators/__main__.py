"""`python -m mosaik_tcl.simulators NAME HOST:PORT`, for mosaik's "cmd" starter."""

import sys

import mosaik_api_v3

from mosaik_tcl import simulators

if len(sys.argv) < 3 or sys.argv[1] not in simulators.__all__:
    sys.exit(f"usage: python -m mosaik_tcl.simulators {'|'.join(simulators.__all__)} HOST:PORT")
sys.exit(
    mosaik_api_v3.start_simulation(getattr(simulators, sys.argv.pop(1))(), configure_logging=False)
)
