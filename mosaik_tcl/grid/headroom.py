"""How much room each zone has left before a limit, linearised."""

from collections.abc import Callable

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.monitor import LimitMonitor
from mosaik_tcl.grid.solvers.flow import Flow

# Unbalance is a phasor that must stay in a circle. A polygon inside it has straight sides.
_SIDES = np.exp(2j * np.pi * np.arange(12) / 12)
_HOT_SPOT_MARGIN_K = 1.0
# A margin is at least what so many units in each zone move, added as independent: one may start
# while another, which eased the limit, stops. A ten-minute mean forgives a part of that.
_UNITS_OF_MARGIN = {"instant": 2.0, "10min": 1.0}
# Households jump too. So many standard deviations are kept free, over about so many steps. A jump
# of more margins than the last figure is an outage, and no habit.
_JUMPS_OF_MARGIN, _JUMPS_KEPT, _LARGEST_JUMP = 3.0, 20, 5.0


class Headroom:
    """For each zone the limits that it would reach first, up and down."""

    def __init__(self, monitor: LimitMonitor, rated_mw: Array, unit_mw: Array) -> None:
        """`rated_mw` is indexed by zone and bus, and by phase if the flow has phases."""
        self._unit_mw, self._hopeless = unit_mw, dict[int, None]()
        self._monitor, self._rated_mw = monitor, rated_mw
        self._with_units = np.flatnonzero(
            rated_mw.any(axis=0).reshape(rated_mw.shape[1], -1).any(axis=1)
        )
        each = np.reshape(rated_mw, (len(rated_mw), -1))
        self._shares = each / np.maximum(each.sum(axis=0), 1e-12)
        self._watched: Flow | None = None
        self._without = self._jumps = np.zeros(0)
        self._margin = np.zeros(0)  # in the margins that were given
        self._rows, self._use = np.zeros(0, int), np.zeros((0, len(rated_mw)))

    def _room(self, flow: Flow) -> Array:
        """What is left before each limit's margin is reached, in margins."""
        monitor, by = self._monitor, flow.phases or flow
        limits, own = monitor.limits, monitor.bounds
        loading_pct = np.minimum(own.loading_max_pct, 1e6)
        if limits.hot_spot_max_c:
            allowed = monitor.heat.allowed_pct(limits.hot_spot_max_c - _HOT_SPOT_MARGIN_K)
            loading_pct[monitor.hot_rows] = np.minimum(allowed, 1e6)
        vm_pu = by.vm_pu.T
        parts = [
            np.where(vm_pu > 0, vm_pu - own.vm_min_pu, 9.0) / limits.vm_margin_pu,
            (own.vm_max_pu - vm_pu) / limits.vm_margin_pu,
            (loading_pct - by.loading_pct.T) / limits.loading_margin_pct,
        ]
        if flow.phases:
            along = np.outer(_SIDES, flow.phases.unbalance_pct[self._with_units]).real
            inside_pct = limits.unbalance_max_pct * np.cos(np.pi / _SIDES.size)
            parts.append((inside_pct - along) / limits.unbalance_margin_pct)
        return np.concatenate([part.ravel() for part in parts]) - 1

    def linearise(self, with_less: Callable[[Array], Flow]) -> None:
        """Backwards, so that a probe cannot diverge where the run does not."""
        room, columns = self._room(with_less(0 * self._rated_mw[0])), []
        for rated_mw in self._rated_mw:
            used = (self._room(with_less(rated_mw / 100)) - room) * 100
            # A limit that a whole zone moves by under half a margin is not that zone's to hold.
            columns.append(np.where(np.abs(used) > 0.5, used, 0) / (rated_mw.sum() or 1))
        use = np.column_stack(columns)
        self._rows = np.flatnonzero(use.any(axis=1) & (room < 1e5))
        self._use = use[self._rows]
        by_units = np.linalg.norm(self._use * self._unit_mw, axis=1)
        self._margin = np.maximum(_UNITS_OF_MARGIN[self._monitor.limits.voltage] * by_units, 1)
        self._per_use = [
            np.divide(
                1, np.abs(self._use), out=np.full(self._use.shape, np.nan), where=side
            ).T.copy()
            for side in (self._use > 0, self._use < 0)
        ]

    def beyond_help(self) -> list[str]:
        """The limits that, at some step, would have been broken with all units off too."""
        buses, branches = self._monitor.names()
        phases = self._monitor.phases
        names = [f"undervoltage at {bus}" for bus in buses] * phases
        names += [f"overvoltage at {bus}" for bus in buses] * phases
        names += [f"overload of {branch}" for branch in branches] * phases
        names += [f"unbalance at {buses[row]}" for row in self._with_units] * _SIDES.size
        return list(dict.fromkeys(names[row] for row in self._hopeless))

    def _watch_other_load(self, flow: Flow, room: Array, added_mva: Array) -> None:
        """The room that there would be with all units off, and how it jumps from step to step."""
        if self._jumps.size != room.size:
            self._without, self._jumps = np.full(room.size, np.nan), np.zeros(room.size)
        if flow is self._watched or added_mva.size != self._shares.shape[1]:
            return
        rows, self._watched = self._rows, flow
        without = room[rows] + self._use @ (self._shares @ added_mva.real.ravel())
        if rows.size and room[rows].min() < -1 and without.min() < -1:
            self._hopeless[int(rows[without.argmin()])] = None
        # A limit that is none of the zones' to hold, since each moves it by under half a margin.
        if room[worst := int(room.argmin())] < -1 - len(self._rated_mw) / 2 and worst not in rows:
            self._hopeless[worst] = None
        jumps = np.minimum(np.nan_to_num(without - self._without[rows]) ** 2, _LARGEST_JUMP**2)
        self._jumps[rows] += (jumps - self._jumps[rows]) / _JUMPS_KEPT
        self._without[rows] = without

    def rows(self, flow: Flow, added_mva: Array) -> list[list[float]]:
        self._watch_other_load(flow, room := self._room(flow), added_mva)
        margin = np.sqrt(self._margin**2 + _JUMPS_OF_MARGIN**2 * self._jumps[self._rows])
        room = room[self._rows] + 1 - margin
        chosen: set[int] = set()
        for per_use in self._per_use if room.size else ():
            reach_mw = np.fmin(room * per_use, np.inf)
            chosen.update(reach_mw.argmin(axis=1)[reach_mw.min(axis=1) < np.inf].tolist())
        return [(np.append(room[i], self._use[i]) / margin[i]).tolist() for i in sorted(chosen)]
