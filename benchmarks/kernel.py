"""The population's step against NumPy and against the speed of memory."""

import itertools
import math
import os
import re
import subprocess
import sys
import tempfile

import numba

from benchmarks.measure import Row, ms, python, side_by_side
from benchmarks.numpy_model import NumpyPopulation
from mosaik_tcl import Population


def rates():
    return (0.3 * math.sin(k / 10) for k in itertools.count())


def stepper(count, dt_s=30, **options):
    population, rate = Population(count=count, buses=range(16), **options), rates()
    population.read(32)
    return population, lambda: population.step(dt_s, 32, next(rate))


def against_numpy():
    """NumPy's turn empties the cache, so short turns show the kernel before it has refilled it."""
    for noise, turn, target in ((0.0, 120, "20×"), (0.0, 12, "20×"), (0.1, 12, "8×")):
        population, one = stepper(10**6, threads=1, noise_k_per_sqrt_h=noise)
        _, default = stepper(10**6, noise_k_per_sqrt_h=noise)
        yardstick, rate = NumpyPopulation(population, 30, noise), rates()
        theirs, *ours = side_by_side(
            [lambda y=yardstick, r=rate: y.step(32, next(r)), one, default], 11, turn
        )
        for threads, seconds in zip(("one thread", "default threads"), ours, strict=True):
            work = f"1 M units, σ = {noise:g}, {threads}, turns of {turn}: {ms(seconds)}"
            yield Row(work, f"NumPy: {ms(theirs)}", f"{theirs / seconds:.1f}× faster", target)


@numba.njit(fastmath=True)
def _stream(x, on, rate, drop, zero):
    for i in range(x.size):
        x[i] += zero * rate[i] * drop[i] * on[i]


def against_memory():
    """The stream reads the 17 bytes a unit that the sweep needs, and writes x back."""
    population, one = stepper(10**7, threads=1)
    _, default = stepper(10**7)
    units = population._model.units
    stream, *ours = side_by_side(
        [lambda: _stream(units.x, units.on, units.rate, units.drop, 0.0), one, default], 11, 4
    )
    for threads, seconds in zip(("one thread", "default threads"), ours, strict=True):
        work = f"10 M units, {threads}: {ms(seconds)}"
        yield Row(
            work,
            f"streaming its arrays, 1 thread: {ms(stream)}",
            f"{seconds / stream:.2f}×",
            "≤ 2×",
        )


def with_a_busy_core():
    one, default = stepper(10**6, threads=1)[1], stepper(10**6)[1]
    idle = side_by_side([one], 9, 20)[0]
    with subprocess.Popen([sys.executable, "-c", "for _ in range(10**10): pass"]) as hog:
        try:
            busy = side_by_side([default], 9, 20)[0]
        finally:
            hog.kill()
    yield Row(
        f"1 M units, other core busy: {ms(busy)}",
        f"1 thread, idle: {ms(idle)}",
        f"{busy / idle:.2f}×",
        "≤ 2×",
    )


def vector_instructions():
    """Look for the sweep in the generated code: a loop with packed single-precision multiplies."""
    code = (
        "import mosaik_tcl;"
        " from mosaik_tcl.devices import kernel; mosaik_tcl.Population().step(30, 32);"
        "print(*kernel.advance_plain.inspect_asm().values())"
    )
    with tempfile.TemporaryDirectory() as cache:  # code from the disk cache cannot be inspected
        assembly = python(code, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    packed = r"\b(?:v?mulps|vfn?m(?:add|sub)\d+ps)\b.*?%([xyz]mm)|\bfm(?:ul|la)\s+v\d+\.(4s)"
    loops = [
        re.findall(packed, body)
        for label, body in re.findall(r"\n(\.?LBB\w+):(.*?)(?=\n\.?LBB\w+:)", assembly, re.DOTALL)
        if re.search(rf"{re.escape(label)}\b", body)
    ]
    found = max(loops, key=len)
    registers = sorted({"".join(each) for each in found})
    yield Row(
        "Hot loop",
        "its generated code",
        f"{len(found)} packed multiplies on {', '.join(registers)}",
        "> 0",
    )


def other_models():
    contenders = {
        "100,000 houses": stepper(10**5, preset="house", threads=1)[1],
        "100,000 water heaters": stepper(10**5, preset="water-heater", threads=1)[1],
        "Fokker-Planck, 1,000 units": stepper(10**3, model="fokker-planck")[1],
        "Fokker-Planck, 1e9 units": stepper(10**9, model="fokker-planck")[1],
    }
    plain, *others = side_by_side([stepper(10**5, threads=1)[1], *contenders.values()], 5, 10)
    for name, seconds in zip(contenders, others, strict=True):
        yield Row(
            f"{name}: {ms(seconds)}",
            f"100,000 Table 1 units: {ms(plain)}",
            f"{seconds / plain:.0f}×",
        )


def kernel_profile():
    """A tiny step has the sweep and the telemetry, but no events."""
    steps = [stepper(10**6, threads=1)[1], stepper(10**6, 0.01, threads=1)[1], stepper(16)[1]]
    whole, sweep, overhead = side_by_side(steps, 11, 120)
    parts = f"sweep {ms(sweep - overhead)}, events {ms(whole - sweep)}, Python {ms(overhead)}"
    yield Row(f"1 M units, 1 thread: {ms(whole)}", "its parts", parts)
