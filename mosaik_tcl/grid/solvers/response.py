"""A small net's power flow, from the net's linear response to currents.

Without its constant-power loads a net is linear: each voltage and current is its value at no load,
plus a fixed response to the current that each bus draws. power-grid-model measures that response
once, and so remains the only model of lines, transformers and sources. A flow is then its own
`iterative_current` method, without the set-up that takes most of a small net's time.

Symmetric elements keep the sequences apart, so three phases need three such responses. Voltages are
in pu, and currents in MVA per pu, so that S = V × conj(I).
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.jit import compiled_on_use

# The work grows with the buses × those that draw, and a sparse solver's with the buses alone.
MOST_PAIRS = 300 * 300
SOURCE, SHUNT = -1, -2  # in the place of a terminal's branch
_A = np.exp(2j * np.pi / 3)
_TO_PHASES = {1: np.ones((1, 1), complex), 3: np.array([[1, 1, 1], [_A**2, _A, 1], [_A, _A**2, 1]])}
_PROBE_OHM, _TOLERANCE_PU, _MOST_ROUNDS = 10.0, 1e-8, 60

# From each case's load at each bus, as constant impedances, to the buses' voltages and the
# terminals' MVA. All three are indexed by case, then bus or terminal, then phase.
Measure = Callable[[Array], tuple[Array, Array]]


class Terminals(NamedTuple):
    """Where a current is wanted. Sources come first, and their current flows into the net."""

    bus: Array
    branch: Array  # its row among a flow's loadings, or SOURCE or SHUNT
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
    idle: Array, among: Array, to_all: Array, to_phases: Array, loaded: Array, mva: Array
) -> Array:
    """Each row's value by phase, or no rows if the voltages do not settle.

    The rounds start from no load, and need only the voltages of the `loaded` buses: `among` is
    their response to each other. Two buses go at a time, which halves the trips to memory.
    """
    phases, count, moved = mva.shape[1], loaded.size, np.inf
    sums, drawn = np.empty(idle.shape), np.zeros((phases, count), np.complex128)
    state = np.zeros((idle.shape[2], phases), np.complex128)
    for _ in range(_MOST_ROUNDS):
        settled = moved < _TOLERANCE_PU**2
        per_drawn, moved = to_all if settled else among, 0.0
        rows = per_drawn.shape[3]
        for k in range(phases):
            real, imag = sums[k, 0], sums[k, 1]
            for i in range(rows):
                row = i if settled else loaded[i]
                real[i], imag[i] = idle[k, 0, row], idle[k, 1, row]
            for j in range(0, count, 2):
                second = min(j + 1, count - 1)
                a, b = drawn[k, j], drawn[k, second] * (second - j)
                for i in range(rows * (a != 0 or b != 0)):
                    total = complex(real[i], imag[i])
                    total += a * complex(per_drawn[k, j, 0, i], per_drawn[k, j, 1, i])
                    total += b * complex(per_drawn[k, second, 0, i], per_drawn[k, second, 1, i])
                    real[i], imag[i] = total.real, total.imag
        drawn[:] = 0
        for i in range(rows):
            for x in range(phases):
                v = 0j
                for k in range(phases):
                    v += to_phases[x, k] * complex(sums[k, 0, i], sums[k, 1, i])
                by, state[i, x] = v - state[i, x], v
                power = 0j if settled else mva[loaded[i], x]
                if v != 0 and power != 0:
                    moved += by.real**2 + by.imag**2  # a NaN stays, and so never settles
                    current = power.conjugate() * v * (1 / (v.real**2 + v.imag**2) / phases)
                    for k in range(phases):
                        drawn[k, i] += to_phases[x, k].conjugate() * current
        if settled:
            return state
    return state[:0]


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
            else:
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
    """Rows are the buses' voltages and then the terminals' currents, as real and imaginary part."""

    terminals: Terminals
    idle: Array  # by sequence (positive, negative, zero), part and row
    per_drawn: Array  # by sequence, the bus that draws, part and row
    probed: Array  # for each bus, whether it is among those that may draw


class ResponseSolver:
    """Keeps side by side the part of a `Response` that belongs to the buses seen with load."""

    def __init__(self, response: Response) -> None:
        self._response, self._to_phases = response, _TO_PHASES[len(response.idle)]
        self._take(np.zeros(response.probed.size, bool))

    def __deepcopy__(self, memo: dict[int, Any]) -> "ResponseSolver":
        return copy.copy(self)  # its arrays are replaced, and never changed

    def _take(self, loaded: Array) -> None:
        self._loaded, self._empty = np.flatnonzero(loaded), np.flatnonzero(~loaded)
        self._to_all = np.ascontiguousarray(
            self._response.per_drawn[:, loaded[self._response.probed]]
        )
        self._among = np.ascontiguousarray(self._to_all[..., self._loaded])

    def solve(self, mva: Array) -> Solved | None:
        """`mva` is drawn, by bus and phase. None if the voltages do not settle.

        It must be 0 at the buses that were not probed.
        """
        if np.count_nonzero(mva.take(self._empty, axis=0)):
            loaded = np.asarray(mva.any(axis=1))
            loaded[self._loaded] = True
            self._take(loaded)
        terminals, idle, *_ = self._response
        state = _settle(idle, self._among, self._to_all, self._to_phases, self._loaded, mva)
        if not state.size:
            return None
        return Solved._make((*_figures(state, self._to_phases, mva, *terminals), state[: len(mva)]))


def _held(
    idle: Array, per_drawn: Array, terminals: Terminals, wanted_pu: Array, probed: Array
) -> bool:
    """Let each live source give the positive sequence that holds its bus at `wanted_pu`."""
    sources = np.flatnonzero(wanted_pu)
    buses = terminals.bus[sources]
    by_source = per_drawn[np.cumsum(probed)[buses] - 1]
    by_source[np.arange(sources.size), probed.size + sources] -= 1
    if np.linalg.cond(own := by_source[:, buses]) > 1e6:  # they share a bus, or nearly
        return False
    per_pu = np.linalg.solve(own, by_source)
    idle += (wanted_pu[sources] - idle[buses]) @ per_pu
    per_drawn -= per_drawn[:, buses] @ per_pu
    return True


def measured(
    measure: Measure,
    terminals: Terminals,
    kv: Array,
    phases: int,
    held_pu: Array | None,
    probed: Array,
) -> Response | None:
    """None unless the response also gives a case with all `probed` buses loaded, as `measure` does.

    `kv` has the buses' rated voltages. `held_pu` has each source's, if it is to be made stiff.
    """
    count, buses = kv.size, np.flatnonzero(probed)
    each, probe_mva = np.arange(buses.size), kv[buses] ** 2 / _PROBE_OHM
    loads = np.zeros((buses.size + 2, count, phases), complex)  # one bus at a time, none, and all
    loads[each, buses, 0] = probe_mva
    loads[-1, buses] = np.outer(probe_mva / buses.size, 1 + 0.3j * np.arange(1, 1 + phases))
    voltages, mva = measure(loads)
    at_end = voltages[:, terminals.bus]
    currents = np.conj(np.divide(mva, at_end, out=np.zeros_like(mva), where=at_end != 0))
    to_sequences = _TO_PHASES[phases].conj() / phases
    rows = np.concatenate([voltages, currents], axis=1) @ to_sequences
    drawn = (loads.conj() * voltages)[:, buses] @ to_sequences
    idle, own = rows[-2].T, drawn[each, each].T[:, :, None]
    moved = (rows[:-2] - rows[-2]).transpose(2, 0, 1)
    per_drawn = np.divide(moved, own, out=np.zeros_like(moved), where=own != 0)
    off = np.abs(idle + np.einsum("bk,kbr->kr", drawn[-1], per_drawn) - rows[-1].T)
    if not (off[:, :count].max() < 1e-8 and off.max() < 1e-6 * np.abs(rows[-1]).max()):
        return None
    if held_pu is not None and not _held(idle[0], per_drawn[0], terminals, held_pu, probed):
        return None
    parts = (np.ascontiguousarray(np.stack([x.real, x.imag], axis=-2)) for x in (idle, per_drawn))
    return Response(terminals, next(parts), next(parts), probed)
