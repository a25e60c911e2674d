"""Share a kernel's blocks among threads, for as long as that is the faster way."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from mosaik_tcl.devices.kernel.state import BLOCK, Scratch

Work = Callable[[Scratch, int, int], None]
_UNITS_PER_THREAD = 100_000  # below this, waking a thread costs more than it can save
_TASKS_PER_THREAD = 4
_TRY_OTHER_EVERY = 16


def cores() -> int:
    """The cores that this process may use, or MOSAIK_TCL_THREADS if that is set."""
    if (wanted := os.environ.get("MOSAIK_TCL_THREADS", "")).isdigit():
        return max(int(wanted), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One pool per process id, since threads do not survive a fork."""
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 8), "mosaik-tcl")


class Team:
    """Unless `threads` is given, it times one thread against all and keeps to the faster.

    Whether threads pay depends on the memory and on who else uses the cores. The kernels give
    the same result either way.
    """

    def __init__(self, threads: int | None, units: int, blocks: int) -> None:
        self.size = threads or max(1, min(cores(), units // _UNITS_PER_THREAD))
        self._blocks, self._fixed, self._calls = blocks, threads is not None or self.size == 1, 0
        self._scratch = [Scratch.new() for _ in range(self.size)]
        self._seconds = [0.0, 0.0]  # alone, together

    def run(self, work: Work) -> None:
        if self._fixed:
            self._share(work, self.size)
            return
        self._calls += 1
        together = (self._seconds[1] <= self._seconds[0]) != (self._calls % _TRY_OTHER_EVERY == 0)
        began = time.perf_counter()
        self._share(work, self.size if together else 1)
        taken, known = time.perf_counter() - began, self._seconds[together]
        if self._calls > 1:  # the first call loads or compiles the kernel
            self._seconds[together] = min((known + taken) / 2, 1.25 * known) if known else taken

    def _share(self, work: Work, threads: int) -> None:
        blocks = self._blocks
        if threads == 1:
            work(self._scratch[0], 0, blocks)
            return
        # Threads take tasks as they come free and sleep otherwise, so a busy core only helps less.
        size = max(1, min(blocks // (_TASKS_PER_THREAD * threads), 10**6 // BLOCK))
        tasks = iter(range(0, blocks, size))

        def drain(scratch: Scratch) -> None:
            for first in tasks:
                work(scratch, first, min(first + size, blocks))

        helpers = [_pool(os.getpid()).submit(drain, scratch) for scratch in self._scratch[1:]]
        drain(self._scratch[0])
        for helper in helpers:
            if not helper.cancel():
                helper.result()
