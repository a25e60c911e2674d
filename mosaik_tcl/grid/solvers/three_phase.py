"""The asymmetric power-grid-model, set up to mean what `runpp_3ph` means."""

import re
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.background import Demand
from mosaik_tcl.grid.networks import Net
from mosaik_tcl.grid.solvers import conversion
from mosaik_tcl.grid.solvers.flow import Flow, Phases, Unsupported, sequences
from mosaik_tcl.grid.solvers.pgm import PgmSolver

_WINDINGS = {"y": 0, "yn": 1, "d": 2, "z": 3, "zn": 4}  # power-grid-model's numbers
_VOLTAGE_FACTOR = 1.1  # IEC 60909's c, with which pandapower reads a short-circuit power
_STIFF_PU = 1e-6


def _impedance_pu(percent: Any, real_percent: Any) -> complex:
    return complex(real_percent + 1j * np.sqrt(percent**2 - real_percent**2)) / 100


def _beside_the_core(zero: complex, given: Any) -> complex:
    """pandapower's T model: the delta winding's part of `zero` lies parallel to the core."""
    core = abs(zero) * given.mag0_percent / 100 * (given.mag0_rx + 1j) / np.hypot(1, given.mag0_rx)
    delta = given.si0_hv_partial * zero
    return complex(zero - delta + delta * core / (delta + core))


def _wind(transformer: Any, given: Any) -> None:
    """Give one converted transformer its windings and its zero sequence."""
    group = re.fullmatch(r"(yn|y|d|zn|z)(yn|y|d|zn|z)\d*", str(given.vector_group).lower())
    if not group:
        raise Unsupported(
            f"trafo {given.Index} has the unknown vector_group {given.vector_group!r};"
            ' write it like "Dyn"'
        )
    high, low = group.groups()
    transformer["winding_from"], transformer["winding_to"] = _WINDINGS[high], _WINDINGS[low]
    # A wye against another winding turns by an odd clock number, whatever shift_degree says.
    if (high.startswith("y") != low.startswith("y")) != transformer["clock"] % 2:
        transformer["clock"] = (transformer["clock"] + 1) % 12
    zero = _impedance_pu(given.vk0_percent, given.vkr0_percent)
    if low == "yn":  # the neutral's impedance counts three times
        seen = _beside_the_core(zero, given) if high == "d" else zero
        rest = seen - _impedance_pu(given.vk_percent, given.vkr_percent)
        ohm = rest * given.vn_lv_kv**2 / (given.sn_mva * given.parallel) / 3
        transformer["r_grounding_to"], transformer["x_grounding_to"] = ohm.real, ohm.imag
    if "i0_zero_sequence" in transformer.dtype.names:
        # Only without a winding that returns the current does it flow through the core's branch.
        current = 100 / (abs(zero) * given.mag0_percent) if high == "y" == low[0] else np.nan
        transformer["i0_zero_sequence"] = current
        real = given.mag0_rx / np.hypot(1, given.mag0_rx)
        transformer["p0_zero_sequence"] = current * real * transformer["sn"]


class ThreePhaseSolver(PgmSolver):
    """pandapower's source is stiff in the positive sequence alone, and this one's in none.

    So the voltage behind it is raised by the drop that the import causes.
    """

    symmetric = False

    def _converted(self, net: Net) -> dict[Any, Array]:
        from power_grid_model import initialize_array

        data, grids = conversion.converted(net), net.ext_grid
        for row, given in enumerate(net.trafo.itertuples()):
            _wind(data["transformer"][row], given)
        source = data["source"]
        source["sk"] = 1e6 * grids.s_sc_max_mva / _VOLTAGE_FACTOR
        source["rx_ratio"] = grids.rx_max
        source["z01_ratio"] = (
            grids.x0x_max * np.hypot(1, grids.r0x0_max) / np.hypot(1, grids.rx_max)
        )
        turn = (source["rx_ratio"] + 1j) / np.hypot(1, source["rx_ratio"])
        self._pu_per_mva = 1e6 / source["sk"] * turn * source["status"]
        self._wanted_pu = source["u_ref"] * np.exp(1j * source["u_ref_angle"])
        self._source_rows = net.bus.index.get_indexer(grids.bus)
        self._sources = self._updates["source"] = initialize_array("update", "source", len(source))
        self._sources["id"] = source["id"]
        self._last = (np.zeros(len(source), complex), 0j)  # each source's MVA, and the load then
        return data

    def solve(self, demand: Demand, control: bool = True) -> Flow:
        mva, (given_mva, load_mva) = demand.phase_mva(), self._last
        given_mva = given_mva + (mva.sum() - load_mva) / given_mva.size
        for _ in range(20):
            behind = self._wanted_pu + self._pu_per_mva * np.conj(given_mva / self._wanted_pu)
            self._sources["u_ref"], self._sources["u_ref_angle"] = np.abs(behind), np.angle(behind)
            out = self._calculate(mva)
            vm_pu = out["node"]["u_pu"].copy()
            positive, unbalance = sequences(vm_pu * np.exp(1j * out["node"]["u_angle"]))
            off_pu = (self._wanted_pu - positive[self._source_rows]) * (self._pu_per_mva != 0)
            missing = off_pu / np.where(off_pu == 0, 1, self._pu_per_mva)
            given_mva = given_mva + np.conj(missing) * self._wanted_pu
            if np.abs(off_pu).max() < _STIFF_PU:
                break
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
            Phases(vm_pu, loading_pct, source.sum(axis=0), unbalance),
        )


def _worst(phases: Array) -> Array:
    return np.asarray(np.maximum(np.maximum(phases[:, 0], phases[:, 1]), phases[:, 2]))
