"""Timing side by side."""

import statistics
import subprocess
import sys
import time
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    against: str
    measured: str
    target: str = ""


def side_by_side(contenders, rounds=9, repeats=1):
    """Seconds per call for each contender: turns alternate, and the median round counts.

    Within a turn the first call is not timed, so that no one pays for another's use of the cache.
    """
    times = [[] for _ in contenders]
    for _ in range(rounds):
        for kept, call in zip(times, contenders, strict=True):
            if repeats > 1:
                call()
            began = time.perf_counter()
            for _ in range(repeats):
                call()
            kept.append((time.perf_counter() - began) / repeats)
    return [statistics.median(each) for each in times]


def python(code, **options):
    """Run `code` in a new interpreter, and return what it prints."""
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True, **options
    ).stdout


def ms(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
