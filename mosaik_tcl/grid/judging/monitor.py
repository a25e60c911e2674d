"""Who broke which limit, when first and for how long, and each element's worst value."""

import copy

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.judging.heat import Thermal, TransformerHeat
from mosaik_tcl.grid.judging.limits import Limits, bounds
from mosaik_tcl.grid.judging.tally import DEAD, Tally, add_to_window, voltage_stress
from mosaik_tcl.grid.nets import ratings
from mosaik_tcl.grid.nets.networks import Net
from mosaik_tcl.grid.outcome import LimitReport, Violation
from mosaik_tcl.grid.solvers.flow import Flow

WINDOW_S = 600.0  # EN 50160 goes by means over each ten minutes of the clock
_BALANCED = np.zeros(0, complex)


class LimitMonitor:
    """Voltages are one row: the undervoltages (negated), the overvoltages, then any unbalance.

    With three phases, each bus and branch has three entries. `clock_s` is the time of day at 0 s.
    """

    def __init__(
        self, net: Net, limits: Limits, thermal: Thermal, phases: int, clock_s: float
    ) -> None:
        self.limits, self.phases, self._clock_s = limits, phases, clock_s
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
        self._instant, self._means = Tally(voltage), Tally(voltage)
        self._loading = Tally(np.repeat(loading, phases))
        self._hot = Tally(np.full(self.hot_rows.size, limits.hot_spot_max_c or np.inf))
        self._by_means = limits.voltage == "10min"
        self._sums = np.zeros((2, voltage.size))
        self._window = [0.0, 0.0]  # its start, and its length so far
        self._broken_means, self._closed, self._of_means = 0, False, False
        self._broken: list[list[float]] = []  # the stretches of time beyond a limit

    def of_means(self) -> "LimitMonitor":
        """A fresh twin, for the flows at the steps' mean power."""
        twin = copy.deepcopy(self)
        twin._of_means = True
        return twin

    def _mark(self, start_s: float, end_s: float) -> None:
        if self._broken and self._broken[-1][0] <= start_s <= self._broken[-1][1] + 1e-6:
            self._broken[-1][1] = max(self._broken[-1][1], end_s)
        else:
            self._broken.append([start_s, end_s])

    def _close_window(self, mean: Array) -> None:
        start_s, length_s = self._window
        beyond = self._means.add(mean, start_s, length_s)
        self._broken_means = beyond if self._by_means else 0
        if self._broken_means:
            self._mark(start_s, start_s + length_s)
        self._window, self._closed = [start_s + length_s, 0.0], True

    def _add_to_means(self, stress: Array, time_s: float, dt_s: float) -> None:
        end_s = time_s + dt_s
        while (left_s := end_s - time_s) > 1e-6:
            due_s = WINDOW_S - (self._clock_s + time_s + 1e-6) % WINDOW_S + 1e-6
            if not self._window[1] and left_s > 2 * WINDOW_S:  # whole windows, all alike
                due_s += (left_s - due_s) // WINDOW_S * WINDOW_S
            part_s = min(due_s, left_s)
            mean = add_to_window(self._sums, stress, part_s, part_s > due_s - 1e-6)
            self._window[1] += part_s
            time_s += part_s
            if mean.size:
                self._close_window(mean)

    def add(self, flow: Flow, time_s: float, dt_s: float, ambient_c: float) -> int:
        """Returns the number of limits that are broken now, or by the last ten-minute means."""
        by = flow.phases or flow
        if (time_s + dt_s if self._of_means else time_s) < self.limits.grace:
            self._window[0] = time_s + dt_s
            if self.hot_rows.size:
                self.heat.step(by.loading_pct[self.hot_rows], ambient_c, dt_s)
            return 0
        unbalance_pct = flow.phases.unbalance_pct if flow.phases else _BALANCED
        stress = voltage_stress(by.vm_pu.ravel(), unbalance_pct)
        beyond = self._instant.add(stress, time_s, dt_s)
        count = 0 if self._by_means else beyond
        count += self._loading.add(by.loading_pct.ravel(), time_s, dt_s)
        if self.hot_rows.size:
            if flow.phases and flow.phases.winding_pct is not None:
                loading_pct = flow.phases.winding_pct.take(self._hot_transformers, axis=0)
            else:
                loading_pct = by.loading_pct[self.hot_rows]
            count += self._hot.add(self.heat.step(loading_pct, ambient_c, dt_s), time_s, dt_s)
        if count:
            self._mark(time_s, time_s + dt_s)
        self._add_to_means(stress, time_s, dt_s)
        return count + self._broken_means

    def names(self) -> tuple[list[str], list[str]]:
        """Of the buses, and of the branches."""
        return self._buses, self._branches

    def _violations(self) -> list[Violation]:
        def each(names: list[str], kind: str, phases: int) -> list[tuple[str, str, str | None]]:
            return [(name, kind, x) for name in names for x in ("abc" if phases > 1 else [None])]

        voltages = [
            row
            for kind in ("undervoltage", "overvoltage")
            for row in each(self._buses, kind, self.phases)
        ]
        found: list[Violation] = []
        for tally, labels in (
            (
                self._means if self._by_means else self._instant,
                voltages + each(self._buses, "unbalance", 1),
            ),
            (self._loading, each(self._branches, "overload", self.phases)),
            (self._hot, each([self._branches[i] for i in self.hot_rows], "hot spot", 1)),
        ):
            found += [
                {
                    "element": labels[i][0],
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

    def _close(self) -> None:
        if self._window[1] >= WINDOW_S / 2 or (self._window[1] and not self._closed):
            self._close_window(add_to_window(self._sums, self._sums[0] * 0, 0.0, True))

    def report(self, other: "LimitMonitor") -> LimitReport:
        """With `other`, which has seen the same steps in another way. The worse one counts."""
        both = copy.copy(self)
        self._close()
        other._close()
        for name in ("_instant", "_means", "_loading", "_hot"):
            setattr(both, name, getattr(self, name).join(getattr(other, name)))
        both._broken = []
        for start_s, end_s in sorted(self._broken + other._broken):
            both._mark(start_s, end_s)
        return both._report(np.maximum(self.heat.life_h, other.heat.life_h))

    def _report(self, life_h: Array) -> LimitReport:
        (low, high, unbalance), means = self._extremes(self._instant), self._extremes(self._means)
        loading = np.maximum(self._loading.worst, 0).reshape(-1, self.phases)
        bound = self.bounds.loading_max_pct
        report: LimitReport = {
            "violations": self._violations(),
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
