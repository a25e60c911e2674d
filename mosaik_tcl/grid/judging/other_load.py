"""Which of the broken limits the other load alone would have broken, by flows without the units."""

from collections import deque
from collections.abc import Callable

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.background import Demand
from mosaik_tcl.grid.judging.monitor import LimitMonitor, stresses
from mosaik_tcl.grid.judging.tally import ROUNDING, add_to_window
from mosaik_tcl.grid.judging.windows import WINDOW_S, Window
from mosaik_tcl.grid.solvers.flow import Diverged, Flow

Solve = Callable[[Demand], Flow]


class OtherLoad:
    """Taps stay where the run has them. A hot spot needs the whole history, and is never named."""

    def __init__(self, monitor: LimitMonitor) -> None:
        self._monitor = monitor
        # For the voltages and the loadings: by how much each was beyond its bound, as a share.
        self._excess = [np.zeros(bound.size) for bound in monitor.stress_bounds]
        self._steps: deque[tuple[float, float, Demand]] = deque()
        # The last demand that was solved, and whether it breaks a limit that is not yet noted.
        self._tried, self._would_break = b"", False

    def _doubtful(self, kind: int, stress: Array) -> Array:
        beyond = stress > self._monitor.stress_bounds[kind] + ROUNDING
        return np.asarray(beyond & (self._excess[kind] == 0))

    def _note(self, kind: int, doubtful: Array, stress: Array) -> None:
        bound = self._monitor.stress_bounds[kind]
        rows = np.flatnonzero(doubtful & (stress > bound + ROUNDING))
        self._excess[kind][rows] = np.abs(stress[rows] / bound[rows] - 1)

    def try_flow(self, flow: Flow, without: Demand, solve: Solve) -> None:
        """`flow` has broken a limit. `without` is its demand, less the units."""
        asked = without.factors.tobytes() + without.added.tobytes()
        if asked == self._tried and not self._would_break:
            return
        doubtful = [self._doubtful(*each) for each in enumerate(stresses(flow))]
        doubtful[0] &= self._monitor.limits.voltage == "instant"
        if any(each.any() for each in doubtful):
            try:
                found = stresses(solve(without))
            except Diverged:
                return
            for kind, (own, stress) in enumerate(zip(doubtful, found, strict=True)):
                self._note(kind, own, stress)
            self._tried = asked
            self._would_break = any(self._doubtful(*each).any() for each in enumerate(found))

    def keep(self, time_s: float, dt_s: float, without: Demand) -> None:
        """A step, for the ten-minute values that it will be a part of."""
        self._steps.append((time_s, time_s + dt_s, without))
        while self._steps[0][1] < time_s - WINDOW_S:
            self._steps.popleft()

    def forget(self) -> None:
        """The net changes, so the steps that are kept can no longer be solved."""
        self._steps.clear()
        self._tried = b""

    def try_window(self, window: Window, solve: Solve) -> None:
        start_s, end_s = window.start_s, window.start_s + window.length_s
        doubtful = self._doubtful(0, window.stress)
        if not (doubtful.any() and self._steps and self._steps[0][0] <= start_s + 1e-6):
            return
        sums = np.zeros((2, doubtful.size))
        try:
            for first_s, last_s, without in self._steps:
                if (part_s := min(last_s, end_s) - max(first_s, start_s)) > 1e-6:
                    add_to_window(sums, stresses(solve(without))[0], part_s, False)
        except Diverged:
            return
        self._note(0, doubtful, add_to_window(sums, 0 * sums[0], 0.0, True))

    def limits(self) -> list[str]:
        """In words, the furthest beyond first."""
        excess = np.concatenate(self._excess)
        if not excess.any():
            return []
        voltages, loadings = self._monitor.stress_labels()
        rows = voltages + loadings
        found = (rows[i] for i in np.argsort(-excess, kind="stable") if excess[i])
        said = (
            f"{kind} {'of' if kind == 'overload' else 'at'} {self._monitor.label(element)}"
            for element, kind, _ in found
        )
        return list(dict.fromkeys(said))
