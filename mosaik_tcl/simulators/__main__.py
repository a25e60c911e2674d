"""`python -m mosaik_tcl.simulators NAME HOST:PORT`, for mosaik's "cmd" starter."""

import signal
import sys

import mosaik_api_v3
from mosaik_api_v3.connection import EndOfRequests

from mosaik_tcl import simulators

if len(sys.argv) < 3 or sys.argv[1] not in simulators.__all__:
    sys.exit(f"usage: python -m mosaik_tcl.simulators {'|'.join(simulators.__all__)} HOST:PORT")
simulator = getattr(simulators, sys.argv.pop(1))()
# Ctrl-C reaches the whole process group, and it is for the World to end its simulators.
signal.signal(signal.SIGINT, signal.SIG_IGN)
try:
    sys.exit(mosaik_api_v3.start_simulation(simulator, configure_logging=False))
except EndOfRequests:
    sys.exit("the World closed its connection")
