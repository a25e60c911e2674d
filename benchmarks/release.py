"""Today's speed beside the release's: `python -m benchmarks.release [WORK ...]`, from a clone.

The release is taken out of git. Both versions do each piece of work in turn, and the median of the
turns' ratios counts. `--avx2` compiles both for a processor without AVX-512.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

RELEASE = "dab03a9"
ROOT = Path(__file__).resolve().parents[1]
_OWN = """
import time
from mosaik_tcl import Population
def own(preset, count, **more):
    usual = {"house": (22.5, 4), "ac": (20, 5.6), "water-heater": (48.5, 4.5)}.get(preset)
    varied = {
        "setpoint_c": {"distribution": "normal", "mean": usual[0], "std": 1},
        "p_electric_kw": {"distribution": "lognormal", "mean": usual[1], "spread": 0.2},
    } if usual else {}
    return Population(preset, count, threads=1, **varied, **more)
def step_s(fleet, ambient_c=32):
    took = []
    for _ in range(7):
        began = time.perf_counter()
        for _ in range(20):
            fleet.step(30, ambient_c, 0.1)
        took.append((time.perf_counter() - began) / 20)
    return min(took)
"""
_STEPS = """
import os, sys
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
for _ in sys.stdin:
    fleet.step(30, 32, 0.0)  # the other version has just had the cache
    began = time.perf_counter()
    for rate_k_per_h in (0.1, -0.1) * 5:
        fleet.step(30, 32, rate_k_per_h)
    print((time.perf_counter() - began) / 10, flush=True)
"""
_START = """
own("house", 10).read(32)
fleet, began = own("house", 200_000), time.perf_counter()
fleet.read(32)
print(time.perf_counter() - began)
"""
_SEASON = """
import time, mosaik_tcl
def took_s(duration):
    data = {
        "time": {"start": "2017-01-01", "duration": duration, "step": "15min"},
        "weather": {"file": "pvlib:723170TYA.CSV"},
        "population": {"preset": "home-heat-pump", "count": 30},
        "grid": {"network": "create_kerber_dorfnetz", "unbalanced": True},
    }
    return mosaik_tcl.run(mosaik_tcl.Scenario.from_dict(data)).summary["stepping_s"]
took_s("1h")
print(took_s("120d"))
"""
_HOSTING = ROOT / "tests/released/format-3/scenarios/hosting.toml"
_SWEEP = f"""
import time
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.sweeps import sweep
def took_s(seed, count):
    began, path = time.perf_counter(), {str(_HOSTING)!r}
    keys = {{"settings": {{"seed": seed}}, "options": Options(f"out-{{seed}}", 1)}}
    sweep(path, {{"population.0.count": [32]}}, count, **keys)
    return (time.perf_counter() - began) / count
took_s(1, 1)
print(took_s(10, 6))
"""
_RUN = """
import mosaik_tcl
mosaik_tcl.run("{0}", settings={{"time.duration": "1h"}})
print(mosaik_tcl.run("{0}", settings={1}).summary["stepping_s"])
"""
# These are each version's own benchmarks. Of the times that one prints, one is picked.
_BENCHMARK = """
from benchmarks import {0} as module
took = []
module.ms = lambda seconds: took.append(seconds) or ""
list(module.{1}())
print(took[{2}])
"""
_RADIAL = """
from benchmarks.cosimulation import radial, step_s
net = radial({0})
print(sorted(step_s("Feeder", net, 100) for _ in range(3))[1])
"""
_ENVIRONMENT = """
import re
from benchmarks.studies import environment
print(1 / float(re.search(r"(\\d+) steps", next(environment())[0])[1]))
"""
FLEETS = {
    "house": "own('house', 100_000)",
    "first-order": "own('ac', 100_000)",
    "water-heater": "own('water-heater', 100_000)",
    "plain": "Population('ac', 100_000, threads=1)",
}
# Name → Python that prints its seconds, or a command that is timed whole; and the rounds.
WORK = {
    "start": (_OWN + _START, 3),
    "season": (_SEASON, 3),
    "sweep": (_SWEEP, 3),
    "compare": (["compare", "feeder", "--out", "out", "--force"], 1),
    "feeder": (_RUN.format("feeder", {"time.duration": "10h"}), 3),
    "hosting": (_RUN.format("hosting", {"time.step": "1min"}), 3),
    "environment": (_ENVIRONMENT, 3),
    "oberrhein": (_BENCHMARK.format("cosimulation", "against_mosaik_pandapower", 2), 1),
    "500-buses": (_RADIAL.format(500), 3),
    "5000-buses": (_RADIAL.format(5000), 3),
    "three-phases": (_BENCHMARK.format("grid", "three_phases", 0), 3),
    "taps": (_BENCHMARK.format("grid", "tap_changers", 0), 3),
}
_HOMES = """
house_s = step_s(own("house", 100_000))
for kind in ("ac", "heat-pump", "water-heater", "heat-pump-water-heater", "fridge"):
    took_s = step_s(own(f"home-{kind}", 100_000), 0 if kind == "heat-pump" else 32)
    print(f"home-{kind:<24} costs {took_s / house_s:.2f} times a house's step")
"""


def on(tree, folder, more):
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(tree)} | more, "text": True}


def python(tree, arguments, folder, more):
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, **on(tree, folder, more)
    )
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def seconds(tree, work, more):
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(work, str):
            return float(python(tree, ["-c", work], folder, more))
        began = time.perf_counter()
        python(tree, ["-m", "mosaik_tcl", *work], folder, more)
        return time.perf_counter() - began


def step_turns(trees, fleet, more):
    """Turns of milliseconds on one core, since a shared machine's speed drifts within seconds."""
    command = [sys.executable, "-c", f"{_OWN}fleet = {fleet}{_STEPS}"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}

    def turn_s(process):
        print(file=process.stdin, flush=True)
        return float(process.stdout.readline())

    with ExitStack() as stack:
        both = [
            stack.enter_context(subprocess.Popen(command, **pipes, **on(tree, tree, more)))
            for tree in trees
        ]
        return [[turn_s(process) for process in both] for _ in range(100)]


def main(names):
    more = {}
    if "--avx2" in names:
        names.remove("--avx2")
        more = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    # Kept between calls, with what numba has compiled there.
    old = Path(tempfile.gettempdir(), f"mosaik-tcl-{RELEASE}")
    if not old.is_dir():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
    for tree in (old, ROOT):
        warm = "own('house', 9).read(9), Population().read(9), print(0)"
        seconds(tree, _OWN + warm, more)
    for name in names or [*FLEETS, *WORK, "homes"]:
        if name == "homes":
            print(python(ROOT, ["-c", _OWN + _HOMES], ROOT, more), end="")
            continue
        if name in FLEETS:
            took = [x for _ in range(3) for x in step_turns((old, ROOT), FLEETS[name], more)]
        else:
            work, rounds = WORK[name]
            took = [[seconds(tree, work, more) for tree in (old, ROOT)] for _ in range(rounds)]
        then_s, now_s = map(median, zip(*took, strict=True))
        ratio = median(then / now for then, now in took)
        print(
            f"{name:<13} {then_s:9.4g} s then {now_s:9.4g} s now {ratio:6.2f}× as fast",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
