"""The asymmetric power-grid-model, set up to mean what `runpp_3ph` means."""

import functools
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.background import DELTA, Demand
from mosaik_tcl.grid.nets.earthing import core_pu, impedance_pu
from mosaik_tcl.grid.nets.networks import Net
from mosaik_tcl.grid.solvers import conversion
from mosaik_tcl.grid.solvers.flow import Diverged, Flow, Phases, Unsupported, sequences
from mosaik_tcl.grid.solvers.pgm import PgmSolver

_WYE_N, _DELTA, _ZIGZAG_N = 1, 2, 4  # power-grid-model's windings
_ZIGZAG_Z0_PER_Z1 = 0.1  # as it takes a zigzag to be
_VOLTAGE_FACTOR = 1.1  # IEC 60909's c, with which pandapower reads a short-circuit power
_STIFF_PU, _MOST_ROUNDS = 1e-6, 20


def _wind(transformer: Any, given: Any) -> None:
    """Give one converted transformer the zero sequence of a YNyn or a Dyn."""
    zero = impedance_pu(given.vk0_percent, given.vkr0_percent)
    series, core = impedance_pu(given.vk_percent, given.vkr_percent), core_pu(given)
    through, even = given.vector_group == "YNyn", transformer["clock"] % 2 == 0
    if through and not even:
        raise Unsupported(f"trafo {given.Index} is a YNyn with an odd clock number")
    # A delta against a star turns by an odd clock number. Against a zigzag, by an even one.
    zigzag = even and not through
    transformer["winding_from"] = _WYE_N if through else _DELTA
    transformer["winding_to"] = _ZIGZAG_N if zigzag else _WYE_N
    if not through:  # in pandapower's T model, the delta's part lies parallel to the core
        delta = given.si0_hv_partial * zero
        zero += delta * core / (delta + core) - delta
    rest = zero - series * (_ZIGZAG_Z0_PER_Z1 if zigzag else 1.0)
    # The neutral's impedance counts three times.
    ohm = rest * (transformer["u2"] / 1e3) ** 2 / (given.sn_mva * given.parallel) / 3
    transformer["r_grounding_to"], transformer["x_grounding_to"] = ohm.real, ohm.imag
    if "i0_zero_sequence" in transformer.dtype.names:
        current = 1 / abs(core) * through
        transformer["i0_zero_sequence"] = current
        transformer["p0_zero_sequence"] = current * core.real / abs(core) * transformer["sn"]


def _as_wye(delta_mva: Array, phasors: Array) -> Array:
    """What loads between the phases draw from each phase, at these voltages."""
    across = phasors - np.roll(phasors, -1, axis=1)
    currents = np.divide(delta_mva, across, out=np.zeros_like(delta_mva), where=across != 0)
    return np.asarray(phasors * (currents - np.roll(currents, 1, axis=1)))


class ThreePhaseSolver(PgmSolver):
    """pandapower's source is stiff in the positive sequence alone, and this one's in none.

    So the voltage behind it is raised by the drop that the import causes.
    """

    symmetric = False

    def _converted(self, net: Net) -> dict[Any, Array]:
        from power_grid_model import initialize_array

        data, grids = conversion.converted(net, self.fingerprint), net.ext_grid
        for row, given in enumerate(net.trafo.itertuples()):
            _wind(data["transformer"][row], given)
        self._hv_is_wye = (net.trafo.wye_side == "hv").to_numpy(dtype=bool)[:, None]
        source = data["source"]
        source["sk"] = 1e6 * grids.s_sc_max_mva / _VOLTAGE_FACTOR
        source["rx_ratio"] = grids.rx_max
        source["z01_ratio"] = (
            grids.x0x_max * np.hypot(1, grids.r0x0_max) / np.hypot(1, grids.rx_max)
        )
        turn = (source["rx_ratio"] + 1j) / np.hypot(1, source["rx_ratio"])
        self._pu_per_mva = 1e6 / source["sk"] * turn * source["status"]
        self._wanted_pu = source["u_ref"] * np.exp(1j * source["u_ref_angle"])
        self._held_pu = self._wanted_pu * (source["status"] * net.bus.in_service[grids.bus].array)
        self._source_rows = net.bus.index.get_indexer(grids.bus)
        self._sources = self._updates["source"] = initialize_array("update", "source", len(source))
        self._sources["id"] = source["id"]
        self._last = (np.zeros(len(source), complex), 0j)  # each source's MVA, and the load then
        return data

    def solve(self, demand: Demand, control: bool = True) -> Flow:
        mva, delta_mva = demand.phase_mva(), demand.background.delta_mva(demand.factors)
        if delta_mva is not None or not (solved := self._from_response(mva)):
            return self._in_rounds(mva, delta_mva)
        by_phase = Phases(
            solved.phase_vm_pu,
            solved.phase_loading_pct,
            solved.import_mva,
            solved.unbalance_pct,
            solved.terminal_pct[self._wye_terminals] if self._hv_is_wye.size else None,
            solved.phasors_pu,
        )
        return self._flow(solved, by_phase)

    @functools.cached_property
    def _wye_terminals(self) -> Array:
        """The transformers' high sides, and then their low sides, are the last terminals."""
        count = self._hv_is_wye.size
        return np.asarray(np.arange(-count, 0) - count * self._hv_is_wye.ravel())

    def _in_rounds(self, mva: Array, delta_mva: Array | None) -> Flow:
        drawn_mva, (given_mva, load_mva) = mva, self._last
        given_mva = given_mva + (mva.sum() - load_mva) / given_mva.size
        for _ in range(_MOST_ROUNDS):
            behind = self._wanted_pu + self._pu_per_mva * np.conj(given_mva / self._wanted_pu)
            self._sources["u_ref"], self._sources["u_ref_angle"] = np.abs(behind), np.angle(behind)
            out = self._calculate(drawn_mva)
            vm_pu = out["node"]["u_pu"].copy()
            phasors = vm_pu * np.exp(1j * out["node"]["u_angle"])
            positive, unbalance = sequences(phasors)
            off_pu = (self._wanted_pu - positive[self._source_rows]) * (self._pu_per_mva != 0)
            missing = off_pu / np.where(off_pu == 0, 1, self._pu_per_mva)
            given_mva, moved = given_mva + np.conj(missing) * self._wanted_pu, 0.0
            if delta_mva is not None:
                then_mva = drawn_mva
                drawn_mva = mva + _as_wye(delta_mva, phasors) - delta_mva @ DELTA
                moved = np.abs(drawn_mva - then_mva).max() / (np.abs(mva).max() + 1e-12)
            if np.abs(off_pu).max() < _STIFF_PU and moved < 1e-5:
                break
        else:  # as with two sources that are closely tied
            raise Diverged("its sources did not settle at their voltages")
        winding_pct = None
        if ends := self._pct_per_a.get("transformer"):
            high, low = (out["transformer"][f"i_{end}"] * ends[end] for end in ("from", "to"))
            winding_pct = np.where(self._hv_is_wye, high, low)
        self._last = (given_mva, mva.sum())
        bus_mva, source, line_ka, loading_pct, losses_mw = self._parts(out)
        return Flow(
            np.abs(positive),
            np.degrees(np.angle(positive)),
            bus_mva[:, 0] + bus_mva[:, 1] + bus_mva[:, 2],
            source.sum(axis=1),
            self._gens,
            _worst(line_ka),
            _worst(loading_pct),
            complex(source.sum()),
            losses_mw,
            Phases(vm_pu, loading_pct, source.sum(axis=0), unbalance, winding_pct, phasors),
        )


def _worst(phases: Array) -> Array:
    return np.asarray(np.maximum(np.maximum(phases[:, 0], phases[:, 1]), phases[:, 2]))
