"""Ten-minute values of voltage and unbalance: the root of the mean square, as in IEC 61000-4-30."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.judging.tally import add_to_window

WINDOW_S = 600.0


class Window(NamedTuple):
    start_s: float
    length_s: float  # several that lie within one step are alike, and come as one
    stress: Array


class Windows:
    """They follow the clock. `clock_s` is the time of day at 0 s."""

    def __init__(self, size: int, clock_s: float) -> None:
        self._sums, self._clock_s = np.zeros((2, size)), clock_s
        self._start_s = self._length_s = 0.0
        self._any = False

    def _closed(self, stress: Array) -> Window:
        window = Window(self._start_s, self._length_s, stress)
        self._length_s, self._any = 0.0, True
        return window

    def add(self, stress: Array, time_s: float, dt_s: float) -> Iterator[Window]:
        """Those that this step completes."""
        end_s = time_s + dt_s
        while (left_s := end_s - time_s) > 1e-6:
            due_s = WINDOW_S - (self._clock_s + time_s + 1e-6) % WINDOW_S + 1e-6
            if not self._length_s:
                self._start_s = time_s
                if due_s > WINDOW_S - 1e-6 and left_s > 2 * WINDOW_S:
                    due_s += (left_s - due_s) // WINDOW_S * WINDOW_S
            part_s = min(due_s, left_s)
            values = add_to_window(self._sums, stress, part_s, part_s > due_s - 1e-6)
            self._length_s += part_s
            time_s += part_s
            if values.size:
                yield self._closed(values)

    def last(self) -> Iterator[Window]:
        """One that the run's end cuts short, if it is half full or the only one."""
        if self._length_s >= WINDOW_S / 2 or (self._length_s and not self._any):
            yield self._closed(add_to_window(self._sums, self._sums[0] * 0, 0.0, True))
