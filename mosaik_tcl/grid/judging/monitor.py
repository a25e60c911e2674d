"""Who broke which limit, when first and for how long, and each element's worst value."""

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.judging.heat import Thermal, TransformerHeat
from mosaik_tcl.grid.judging.limits import Limits, bounds
from mosaik_tcl.grid.judging.tally import DEAD, Tally, voltage_stress
from mosaik_tcl.grid.judging.windows import Window, Windows
from mosaik_tcl.grid.nets import names, ratings
from mosaik_tcl.grid.nets.networks import Net
from mosaik_tcl.grid.outcome import LimitReport, Violation
from mosaik_tcl.grid.solvers.flow import Flow

_BALANCED = np.zeros(0, complex)
Label = tuple[str, str, str | None]  # an element, a kind of limit and a phase


def stresses(flow: Flow) -> tuple[Array, Array]:
    """The undervoltages (negated), the overvoltages and any unbalance; and the loadings.

    With three phases, each bus and branch has three entries.
    """
    by, unbalance_pct = flow.phases or flow, flow.phases.unbalance_pct if flow.phases else _BALANCED
    return voltage_stress(by.vm_pu.ravel(), unbalance_pct), by.loading_pct.ravel()


class LimitMonitor:
    """A step is looked at twice, at its first instant and at its mean, and the worse look counts.

    What builds up over time, ten-minute values and heat, takes just one flow of each step.
    `clock_s` is the time of day at 0 s.
    """

    def __init__(
        self, net: Net, limits: Limits, thermal: Thermal, phases: int, clock_s: float
    ) -> None:
        self.limits, self.phases, self.names = limits, phases, names.own_names(net)
        self.bounds = own = bounds(net, limits)
        self._buses = [f"Bus-{index}" for index in net.bus.index]
        self._branches = [
            f"{kind}-{i}" for kind, frame in ratings.branches(net).items() for i in frame.index
        ]
        rated = np.isfinite(own.loading_max_pct)
        self.hot_rows = np.flatnonzero(
            rated & np.char.startswith(np.array(self._branches, str), "Transformer")
        )
        self._hot_transformers = self.hot_rows - len(net.line)
        self.heat = TransformerHeat(thermal, self.hot_rows.size)
        loading = own.loading_max_pct.copy()
        if limits.hot_spot_max_c:
            loading[self.hot_rows] = np.inf
        unbalance = np.full(len(self._buses) if phases > 1 else 0, limits.unbalance_max_pct)
        voltage = np.append(np.repeat([-own.vm_min_pu, own.vm_max_pu], phases), unbalance)
        self.stress_bounds = (voltage, np.repeat(loading, phases))
        self._looks = [Tally(bound) for bound in self.stress_bounds]
        self._windows, self._ten_minutes = Windows(voltage.size, clock_s), Tally(voltage)
        self._hot = Tally(np.full(self.hot_rows.size, limits.hot_spot_max_c or np.inf))
        self._by_windows = limits.voltage == "10min"
        self._broken_windows = self._too_hot = 0
        self._broken: list[list[float]] = []  # the stretches of time beyond a limit

    def _mark(self, start_s: float, end_s: float) -> None:
        if self._broken and self._broken[-1][0] <= start_s <= self._broken[-1][1] + 1e-6:
            self._broken[-1][1] = max(self._broken[-1][1], end_s)
        else:
            self._broken.append([start_s, end_s])

    def look(self, flow: Flow, time_s: float, dt_s: float, mean: bool) -> int:
        """Returns the number of limits that this flow breaks."""
        if time_s + dt_s * mean < self.limits.grace:
            return 0
        (voltages, loadings), (voltage, loading) = self._looks, stresses(flow)
        beyond = voltages.add(voltage, time_s, dt_s)
        count = loadings.add(loading, time_s, dt_s) + (0 if self._by_windows else beyond)
        if count:
            self._mark(time_s, time_s + dt_s)
        return count

    @property
    def still_broken(self) -> int:
        """The limits that the last ten-minute values broke, or the hot spots in the last step."""
        return self._broken_windows + self._too_hot

    def _judge(self, window: Window) -> bool:
        beyond = self._ten_minutes.add(window.stress, window.start_s, window.length_s)
        self._broken_windows = beyond if self._by_windows else 0
        if self._broken_windows:
            self._mark(window.start_s, window.start_s + window.length_s)
        return bool(self._broken_windows)

    def _heated(self, flow: Flow, dt_s: float, ambient_c: float) -> Array:
        if flow.phases and flow.phases.winding_pct is not None:
            loading_pct = flow.phases.winding_pct.take(self._hot_transformers, axis=0)
        else:
            loading_pct = (flow.phases or flow).loading_pct[self.hot_rows]
        return self.heat.step(loading_pct, ambient_c, dt_s)

    def start_heat(self, flow: Flow, ambient_c: float) -> None:
        if self.hot_rows.size:
            self._heated(flow, 0.0, ambient_c)

    def add_lasting(self, flow: Flow, time_s: float, dt_s: float, ambient_c: float) -> list[Window]:
        """Let `flow` stand for its whole step. Returns the broken windows that this completes."""
        judged = time_s + dt_s > self.limits.grace + 1e-6
        if self.hot_rows.size:
            hot_c, self._too_hot = self._heated(flow, dt_s, ambient_c), 0
            piece_s = dt_s / len(hot_c)
            if not self.limits.hot_spot_max_c and len(hot_c) > 1:
                hot_c = hot_c.max(axis=0, keepdims=True)
            for i, each_c in enumerate(hot_c if judged else ()):
                if beyond := self._hot.add(each_c, start_s := time_s + i * piece_s, piece_s):
                    self._too_hot = max(self._too_hot, beyond)
                    self._mark(start_s, start_s + piece_s)
        completed = self._windows.add(stresses(flow)[0], time_s, dt_s) if judged else ()
        return [window for window in completed if self._judge(window)]

    def close(self) -> list[Window]:
        """Judge the window that the run's end cuts short, and return it if it is broken."""
        return [window for window in self._windows.last() if self._judge(window)]

    def label(self, element: str) -> str:
        return names.labelled(element, self.names)

    def stress_labels(self) -> tuple[list[Label], list[Label]]:
        """For each entry of `stresses`."""
        phases: list[str | None] = [*"abc"] if self.phases > 1 else [None]
        kinds = ("undervoltage", "overvoltage")
        voltages: list[Label] = [(b, k, x) for k in kinds for b in self._buses for x in phases]
        if self.phases > 1:
            voltages += [(bus, "unbalance", None) for bus in self._buses]
        return voltages, [(each, "overload", x) for each in self._branches for x in phases]

    def _violations(self, voltage: Tally, loading: Tally) -> list[Violation]:
        hot: list[Label] = [(self._branches[i], "hot spot", None) for i in self.hot_rows]
        tallies = (self._ten_minutes if self._by_windows else voltage, loading, self._hot)
        found: list[Violation] = []
        for tally, labels in zip(tallies, (*self.stress_labels(), hot), strict=True):
            found += [
                {
                    "element": labels[i][0],
                    "name": self.names.get(labels[i][0]),
                    "kind": labels[i][1],
                    "duration_s": float(tally.beyond_s[i]),
                    "worst": abs(float(tally.worst[i])),
                    "limit": abs(float(tally.bound[i])),
                    "first_s": float(tally.first_s[i]),
                    "phase": labels[i][2],
                }
                for i in np.flatnonzero(tally.beyond_s)
            ]
        return sorted(found, key=lambda v: (-v["duration_s"], -abs(v["worst"] / v["limit"] - 1)))

    def _extremes(self, tally: Tally) -> tuple[Array, Array, Array]:
        """Each bus's lowest and highest voltage by phase, 0 if it was never live; its unbalance."""
        worst, size = np.abs(tally.worst) * (tally.worst > DEAD), len(self._buses) * self.phases
        return (
            worst[:size].reshape(-1, self.phases),
            worst[size : 2 * size].reshape(-1, self.phases),
            worst[2 * size :],
        )

    def report(self) -> LimitReport:
        voltage, loadings = self._looks
        stretches, self._broken = sorted(self._broken), []
        for start_s, end_s in stretches:  # a window is marked after the steps within it
            self._mark(start_s, end_s)
        (low, high, unbalance), means = self._extremes(voltage), self._extremes(self._ten_minutes)
        loading, life_h = np.maximum(loadings.worst, 0).reshape(-1, self.phases), self.heat.life_h
        bound = self.bounds.loading_max_pct
        report: LimitReport = {
            "violations": self._violations(voltage, loadings),
            "violation_s": round(sum(end_s - start_s for start_s, end_s in self._broken), 6) + 0.0,
            "vm_min_pu": low.min(axis=1).tolist(),
            "vm_max_pu": high.max(axis=1).tolist(),
            "vm_min_10min_pu": means[0].min(axis=1).tolist(),
            "vm_max_10min_pu": means[1].max(axis=1).tolist(),
            "loading_max_pct": dict(zip(self._branches, loading.max(axis=1).tolist(), strict=True)),
            "limits": {
                "vm_min_pu": self.bounds.vm_min_pu.tolist(),
                "vm_max_pu": self.bounds.vm_max_pu.tolist(),
                "loading_max_pct": {
                    n: float(b) for n, b in zip(self._branches, bound, strict=True) if b < np.inf
                },
            },
            "transformers": {
                self._branches[row]: {
                    "hot_spot_max_c": float(hot_c),
                    "loss_of_life_h": float(lost_h),
                }
                for row, hot_c, lost_h in zip(self.hot_rows, self._hot.worst, life_h, strict=True)
            },
            "phases": None,
            "element_names": self.names,
        }
        if self.phases > 1:
            report["phases"] = {
                "vm_min_pu": low.tolist(),
                "vm_max_pu": high.tolist(),
                "loading_max_pct": loading.max(axis=0, initial=0).tolist(),
                "unbalance_max_pct": unbalance.tolist(),
                "unbalance_max_10min_pct": means[2].tolist(),
            }
        return report
