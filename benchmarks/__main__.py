"""Run all benchmarks, or those named, and print the table of docs/performance.md."""

import os
import platform
import sys

from llvmlite.binding import get_host_cpu_name

from benchmarks import cosimulation, grid, kernel, reading, studies

ALL = (
    kernel.against_numpy,
    kernel.against_memory,
    kernel.with_a_busy_core,
    kernel.vector_instructions,
    kernel.kernel_profile,
    kernel.other_models,
    cosimulation.against_mosaik_pandapower,
    grid.three_phases,
    grid.tap_changers,
    cosimulation.memory,
    cosimulation.scaling,
    cosimulation.start_up,
    cosimulation.wall_time,
    reading.reading,
    studies.planning,
    studies.environment,
)
known = {each.__name__: each for each in ALL}
if set(sys.argv[1:]) - set(known):
    sys.exit(f"the benchmarks are {', '.join(known)}")
print(
    f"{get_host_cpu_name()}, {os.cpu_count()} cores, {platform.system()}, Python"
    f" {platform.python_version()}\n"
)
print("| Work | Against | Measured | Target |\n|---|---|---|---|")
for name in sys.argv[1:] or known:
    for row in known[name]():
        print(f"| {' | '.join(row)} |", flush=True)
