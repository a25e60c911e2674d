"""How much room each zone has left before a limit, linearised."""

from collections.abc import Callable

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.jit import compiled_on_use
from mosaik_tcl.grid.judging.monitor import LimitMonitor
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

_MOVED_PU, _MOVED_SHARE = 0.02, 0.25  # of a voltage, and of a loading
_BALANCED = np.zeros(0, complex)


@compiled_on_use
def _rooms(
    vm_pu: Array, loading_pct: Array, unbalance_pct: Array, bounds: Array, margins: Array
) -> Array:
    """What is left before each limit's margin is reached, in margins.

    `bounds` has the buses' lowest and highest voltages, the branches' loadings, and the polygon's
    inner radius. The answer goes by kind of limit, then by phase or side, then by element.
    """
    (buses, phases), branches = vm_pu.shape, len(loading_pct)
    voltages, loadings = buses * phases, branches * phases
    room = np.empty(2 * voltages + loadings + _SIDES.size * unbalance_pct.size)
    for x in range(phases):
        for i in range(buses):
            vm = vm_pu[i, x]
            room[x * buses + i] = (vm - bounds[i] if vm > 0 else 9.0) / margins[0] - 1
            room[voltages + x * buses + i] = (bounds[buses + i] - vm) / margins[0] - 1
        for i in range(branches):
            left_pct = bounds[2 * buses + i] - loading_pct[i, x]
            room[2 * voltages + x * branches + i] = left_pct / margins[1] - 1
    row = 2 * voltages + loadings
    for side in _SIDES:
        for each in unbalance_pct:
            room[row], row = (bounds[-1] - (side * each).real) / margins[2] - 1, row + 1
    return room


@compiled_on_use
def _watch_jumps(without: Array, rows: Array, before: Array, jumps: Array) -> None:
    for now, row in zip(without, rows):  # noqa: B905
        jump = 0.0 if np.isnan(before[row]) else min(abs(now - before[row]), _LARGEST_JUMP)
        jumps[row] += (jump**2 - jumps[row]) / _JUMPS_KEPT
        before[row] = now


@compiled_on_use
def _first_reached(room: Array, jumps: Array, rows: Array, use: Array, by_units: Array) -> Array:
    """The room and the use of each limit that some zone reaches first, up or down, in margins."""
    zones = use.shape[1]
    margin, left = np.empty(rows.size), np.empty(rows.size)
    least_mw, nearest = np.full((2, zones), np.inf), np.full((2, zones), -1)
    for i, row in enumerate(rows):
        margin[i] = np.sqrt(by_units[i] ** 2 + _JUMPS_OF_MARGIN**2 * jumps[row])
        left[i] = room[row] + 1 - margin[i]
        for zone in range(zones):
            way, size = int(use[i, zone] < 0), abs(use[i, zone])
            if size and left[i] < least_mw[way, zone] * size:
                least_mw[way, zone], nearest[way, zone] = left[i] / size, i
    chosen, count = np.zeros(rows.size + 1, np.bool_), 0
    for i in nearest.ravel():
        chosen[i] = True
    found = np.empty((2 * zones, 1 + zones))
    for i in range(rows.size):
        if chosen[i]:
            found[count, 0] = left[i] / margin[i]
            for zone in range(zones):
                found[count, 1 + zone] = use[i, zone] / margin[i]
            count += 1
    return found[:count]


class Headroom:
    """For each zone the limits that it would reach first, up and down."""

    def __init__(self, monitor: LimitMonitor, rated_mw: Array, unit_mw: Array) -> None:
        """`rated_mw` is indexed by zone and bus, and by phase if the flow has phases."""
        self._unit_mw = unit_mw
        self._monitor, self._rated_mw = monitor, rated_mw
        self._with_units = np.flatnonzero(
            rated_mw.any(axis=0).reshape(rated_mw.shape[1], -1).any(axis=1)
        )
        each = np.reshape(rated_mw, (len(rated_mw), -1))
        self._shares = each / np.maximum(each.sum(axis=0), 1e-12)
        self._zone_mw = np.where(each.any(axis=1), each.sum(axis=1), 1.0)
        self._watched: Flow | None = None
        self._without = self._jumps = np.zeros(0)
        self._margin = np.zeros(0)  # in the margins that were given
        self._rows, self._use = np.zeros(0, int), np.zeros((0, len(rated_mw)))
        limits, own = monitor.limits, monitor.bounds
        inside_pct = limits.unbalance_max_pct * np.cos(np.pi / _SIDES.size)
        self._bounds = np.concatenate(
            [own.vm_min_pu, own.vm_max_pu, np.minimum(own.loading_max_pct, 1e6), [inside_pct]]
        )
        self._margins = np.array(
            [limits.vm_margin_pu, limits.loading_margin_pct, limits.unbalance_margin_pct]
        )

    def _room(self, flow: Flow) -> Array:
        monitor, by = self._monitor, flow.phases or flow
        if hot_c := monitor.limits.hot_spot_max_c:
            allowed_pct = monitor.heat.allowed_pct(hot_c - _HOT_SPOT_MARGIN_K)
            self._bounds[2 * flow.vm_pu.size + monitor.hot_rows] = np.minimum(allowed_pct, 1e6)
        return _rooms(
            by.vm_pu.reshape(-1, monitor.phases),
            by.loading_pct.reshape(-1, monitor.phases),
            flow.phases.unbalance_pct[self._with_units] if flow.phases else _BALANCED,
            self._bounds,
            self._margins,
        )

    def linearise(self, with_less: Callable[[Array], Flow]) -> None:
        """Backwards, so that a probe hardly diverges where the run does not."""
        room = self._room(around := with_less(0 * self._rated_mw[0]))
        used = 100 * (np.array([self._room(with_less(mw)) for mw in self._rated_mw / 100]) - room)
        self._around = around
        # A limit that a whole zone moves by under half a margin is not that zone's to hold.
        moved = np.abs(used) > 0.5
        self._rows = np.flatnonzero(moved.any(axis=0) & (room < 1e5))
        self._use = np.ascontiguousarray((used * moved)[:, self._rows].T) / self._zone_mw
        by_units = np.sqrt(self._use**2 @ self._unit_mw**2)
        self._margin = np.maximum(_UNITS_OF_MARGIN[self._monitor.limits.voltage] * by_units, 1)

    def has_moved(self, flow: Flow) -> bool:
        """Whether the slopes may be some per cent off at `flow`, or a large current has turned."""
        now, then = (each.phases or each for each in (flow, self._around))
        loading_pct, bound_pct = now.loading_pct.T, self._monitor.bounds.loading_max_pct
        off_pct = np.abs(loading_pct - then.loading_pct.T) * (loading_pct > bound_pct / 2)
        return bool(
            np.abs(now.vm_pu - then.vm_pu).max() > _MOVED_PU
            or (off_pct > _MOVED_SHARE * loading_pct).any()
        )

    def _watch_other_load(self, flow: Flow, room: Array, units_mva: Array) -> None:
        """The room that there would be with all units off, and how it jumps from step to step."""
        if self._jumps.size != room.size:
            self._without, self._jumps = np.full(room.size, np.nan), np.zeros(room.size)
        if flow is self._watched or units_mva.size != self._shares.shape[1]:
            return
        rows, self._watched = self._rows, flow
        without = room[rows] + self._use @ (self._shares @ units_mva.real.ravel())
        _watch_jumps(without, rows, self._without, self._jumps)

    def rows(self, flow: Flow, units_mva: Array) -> list[list[float]]:
        self._watch_other_load(flow, room := self._room(flow), units_mva)
        return list(_first_reached(room, self._jumps, self._rows, self._use, self._margin).tolist())
