"""A power flow from the net's linear response to currents.

Without its constant-power loads a net is linear: each voltage and current is its value at no load,
plus a fixed response to the currents that the buses draw. A flow is then power-grid-model's own
`iterative_current` method, without the set-up that takes most of that library's time.
"""

from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.jit import compiled_on_use
from mosaik_tcl.grid.solvers.admittances import Factors, Rows

SOURCE, SHUNT, COUPLER = -1, -2, -3  # in the place of a terminal's branch
_A = np.exp(2j * np.pi / 3)
TO_PHASES = {1: np.ones((1, 1), complex), 3: np.array([[1, 1, 1], [_A**2, _A, 1], [_A, _A**2, 1]])}
_TOLERANCE_PU, _MOST_ROUNDS = 1e-9, 60


class Terminals(NamedTuple):
    """Where a current is wanted. Sources come first, and their current flows into the net."""

    bus: Array
    branch: Array  # its row among a flow's loadings, or SOURCE, SHUNT or COUPLER
    ka_per_current: Array
    pct_per_current: Array


class Solved(NamedTuple):
    """The first three are the positive sequence's. Those of two dimensions have phases."""

    vm_pu: Array
    va_deg: Array
    unbalance_pct: Array
    phase_vm_pu: Array
    bus_mva: Array
    source_mva: Array
    import_mva: Array  # by phase
    branch_ka: Array
    loading_pct: Array
    phase_loading_pct: Array
    terminal_pct: Array
    losses_mw: float
    phasors_pu: Array


@compiled_on_use
def _settle(
    mva: Array,
    to_phases: Array,
    equation: Array,
    unknown: Array,
    idle: Array,
    free: Array,
    lower: Rows,
    upper: Rows,
    per_pivot: Array,
    to_terminals: Rows,
) -> Array:
    """The buses' voltages and then the terminals' currents, by phase; no rows if they diverge."""
    (buses, phases), size = mva.shape, idle.size
    both, drop = np.zeros(2 * size, np.complex128), np.empty(size, np.complex128)
    voltage, drawn, moved = both[:size], both[size:], np.inf
    voltage[:] = idle
    for _ in range(_MOST_ROUNDS):
        drawn[:] = 0
        for bus in range(buses):
            for x in range(phases):
                if mva[bus, x] == 0:
                    continue
                v = 0j
                for k in range(phases):
                    v += to_phases[x, k] * voltage[unknown[k, bus]]
                if v != 0:
                    current = mva[bus, x].conjugate() * v * (1 / (v.real**2 + v.imag**2) / phases)
                    for k in range(phases):
                        drawn[equation[k, bus]] += to_phases[x, k].conjugate() * current
        starts, columns, values = lower
        for i in range(size):
            total = drawn[i] if free[i] else 0j
            for n in range(starts[i], starts[i + 1]):
                total -= values[n] * drop[columns[n]]
            drop[i] = total
        (starts, columns, values), moved = upper, 0.0
        for i in range(size - 1, -1, -1):
            total = drop[i]
            for n in range(starts[i], starts[i + 1]):
                total -= values[n] * drop[columns[n]]
            drop[i] = total = total * per_pivot[i]
            by, voltage[i] = idle[i] - total - voltage[i], idle[i] - total
            moved += by.real**2 + by.imag**2  # a NaN stays, and so never settles
        if moved < _TOLERANCE_PU**2 * buses:
            break
    starts, columns, values = to_terminals
    terminals = (starts.size - 1) // phases
    state = np.zeros((buses + terminals, phases), np.complex128)
    for k in range(phases):
        for i in range(buses + terminals):
            total = voltage[unknown[k, i]] if i < buses else 0j
            if i >= buses:
                row = k * terminals + i - buses
                for n in range(starts[row], starts[row + 1]):
                    total += values[n] * both[columns[n]]
            for x in range(phases):
                state[i, x] += to_phases[x, k] * total
    return state if moved < _TOLERANCE_PU**2 * buses else state[:0]


@compiled_on_use
def _figures(
    state: Array,
    to_phases: Array,
    mva: Array,
    at_bus: Array,
    branch: Array,
    ka_per_current: Array,
    pct_per_current: Array,
) -> Any:
    """The fields of `Solved`, but for the last."""
    (buses, phases), sources, branches = mva.shape, 0, 0
    for row in branch:
        sources, branches = sources + (row == SOURCE), max(branches, row + 1)
    vm, va, phase_vm = np.zeros(buses), np.zeros(buses), np.zeros((buses, phases))
    unbalance, bus_mva = np.zeros(buses, np.complex128), np.zeros(buses, np.complex128)
    for bus in range(buses):
        positive = negative = 0j
        for x in range(phases):
            v = state[bus, x]
            phase_vm[bus, x] = np.sqrt(v.real**2 + v.imag**2)
            positive += to_phases[x, 0].conjugate() * v
            negative += to_phases[x, 0] * v
            bus_mva[bus] += mva[bus, x] * (v != 0)
        if positive != 0:
            vm[bus] = np.sqrt(positive.real**2 + positive.imag**2) / phases
            va[bus] = np.degrees(np.arctan2(positive.imag, positive.real))
            unbalance[bus] = 100 * negative / positive
    source_mva, import_mva = np.zeros(sources, np.complex128), np.zeros(phases, np.complex128)
    losses_mw = 0.0
    ka, worst, loading = np.zeros(branches), np.zeros(branches), np.zeros((branches, phases))
    terminal_pct = np.zeros((branch.size, phases))
    for end in range(branch.size):
        bus, row = at_bus[end], branch[end]
        for x in range(phases):
            current = state[buses + end, x]
            power = state[bus, x] * current.conjugate()
            if row == SOURCE:
                source_mva[end] += power
                import_mva[x] += power
                bus_mva[bus] -= power
            elif row == SHUNT:
                bus_mva[bus] += power
            elif row != COUPLER:
                size = np.sqrt(current.real**2 + current.imag**2)
                terminal_pct[end, x] = pct = size * pct_per_current[end]
                loading[row, x], worst[row] = max(loading[row, x], pct), max(worst[row], pct)
                ka[row] = max(ka[row], size * ka_per_current[end])
                losses_mw += power.real
    return (
        *(vm, va, unbalance, phase_vm, bus_mva, source_mva, import_mva),
        *(ka, worst, loading, terminal_pct, losses_mw),
    )


class Response(NamedTuple):
    terminals: Terminals
    factors: Factors

    def __deepcopy__(self, memo: dict[int, Any]) -> "Response":
        return self  # its arrays never change

    def solve(self, mva: Array) -> Solved | None:
        """`mva` is drawn, by bus and phase. None if the voltages do not settle."""
        to_phases = TO_PHASES[mva.shape[1]]
        state = _settle(mva, to_phases, *self.factors)
        if not state.size:
            return None
        return Solved._make((*_figures(state, to_phases, mva, *self.terminals), state[: len(mva)]))
