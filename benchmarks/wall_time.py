"""Where a `feeder` run's wall time goes. Importing this, in a new process, prints it as JSON."""

import importlib
import json
import tempfile
import time

parts = {}


def timed(name, call):
    began = time.perf_counter()
    value = call()
    parts[name] = time.perf_counter() - began
    return value


def clock_baseline(cls):
    step = cls.step

    def clocked(self):
        began = time.perf_counter()
        found = step(self)
        parts["baseline"] += time.perf_counter() - began
        return found

    cls.step = clocked


MODULES = (
    "mosaik_tcl.cosimulation.runner",
    "pandapower.networks",
    "pvlib",
    "power_grid_model_io.converters",
)
runner, *_ = timed("imports", lambda: [importlib.import_module(name) for name in MODULES])
timed("compilation", lambda: importlib.import_module("mosaik_tcl").Population().step(30, 32))
parts["baseline"] = 0.0
clock_baseline(importlib.import_module("mosaik_tcl.cosimulation.baseline").Baseline)
result = timed("input and checks", lambda: runner.run("feeder"))
parts["input and checks"] -= result.summary["stepping_s"]
parts["stepping"] = result.summary["stepping_s"] - parts["baseline"]
with tempfile.TemporaryDirectory() as out:
    timed("report", lambda: result.save(out))
print(json.dumps(parts))
