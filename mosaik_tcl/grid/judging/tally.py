"""The arithmetic of judging one flow, compiled, since it runs twice at every step."""

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.jit import compiled_on_use

DEAD = -9.0  # the stress of a bus without supply, which breaks no limit
ROUNDING = 1e-6


@compiled_on_use
def _added(table: Array, stress: Array, time_s: float, dt_s: float) -> int:
    count = 0
    for i in range(stress.size):
        table[1, i] = max(table[1, i], stress[i])
        if stress[i] > table[0, i] + ROUNDING:
            if table[4, i] != time_s and dt_s:  # two looks at one step count once
                table[2, i] += dt_s
                table[4, i] = time_s
            table[3, i] = min(table[3, i], time_s)
            count += 1
    return count


class Tally:
    """A row of values that are worse when higher, against their bounds."""

    def __init__(self, bound: Array) -> None:
        self._table = np.array(np.broadcast_arrays(bound, DEAD, 0.0, np.inf, np.nan), float)

    bound = property(lambda self: self._table[0])
    worst = property(lambda self: self._table[1])
    beyond_s = property(lambda self: self._table[2])
    first_s = property(lambda self: self._table[3])

    def add(self, stress: Array, time_s: float, dt_s: float) -> int:
        """Returns how many are beyond their bounds."""
        return _added(self._table, stress, float(time_s), float(dt_s))


@compiled_on_use
def voltage_stress(vm_pu: Array, unbalance_pct: Array) -> Array:
    """The undervoltages (negated), the overvoltages, then any unbalance."""
    count = vm_pu.size
    stress = np.empty(2 * count + unbalance_pct.size)
    for i in range(count):
        stress[i], stress[count + i] = (-vm_pu[i], vm_pu[i]) if vm_pu[i] else (DEAD, DEAD)
    for i, each in enumerate(unbalance_pct):
        stress[2 * count + i] = np.sqrt(each.real**2 + each.imag**2)
    return stress


@compiled_on_use
def add_to_window(window: Array, stress: Array, dt_s: float, closing: bool) -> Array:
    """`window` has the sums of squares, with their signs, and the seconds with supply.

    `closing` empties it into the roots of their means.
    """
    roots = np.empty(stress.size * closing)
    for i in range(stress.size):
        if stress[i] > DEAD:
            window[0, i] += dt_s * stress[i] * abs(stress[i])
            window[1, i] += dt_s
        if closing:
            square = window[0, i] / window[1, i] if window[1, i] else -(DEAD**2)
            roots[i] = np.sign(square) * np.sqrt(abs(square))
            window[0, i] = window[1, i] = 0.0
    return roots


@compiled_on_use
def extremes(vm_pu: Array, loading_pct: Array, lines: int, transformers: int) -> Array:
    """A row for each phase, and a last for all of them.

    It has the lowest live voltage, the highest voltage, the highest loading of any branch, of a
    line and of a transformer, and the count of dead buses.
    """
    phases = vm_pu.shape[1]
    found = np.zeros((phases + 1, 6))
    for x in range(phases):
        for row in (x, phases):
            for vm in vm_pu[:, x]:
                if vm > 0 and not 0 < found[row, 0] < vm:
                    found[row, 0] = vm
                found[row, 1] = max(found[row, 1], vm)
                found[row, 5] += vm <= 0
            for i, pct in enumerate(loading_pct[:, x]):
                found[row, 2] = max(found[row, 2], pct)
                if i < lines + transformers:
                    found[row, 3 + (i >= lines)] = max(found[row, 3 + (i >= lines)], pct)
    return found
