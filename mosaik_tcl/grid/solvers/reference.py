"""pandapower's own solvers: the measure of the fast ones, and what runs where those cannot."""

from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.background import DELTA, DRIVEN, Demand, without_folded
from mosaik_tcl.grid.nets import ratings
from mosaik_tcl.grid.nets.net_files import copied
from mosaik_tcl.grid.nets.networks import Net, quiet
from mosaik_tcl.grid.solvers.flow import Diverged, Flow, Phases, Positions, Unsupported, sequences

_NUMBA_FROM_BUSES = 1000  # below this, pandapower's compilation costs more than it saves
_SHORT_TRY, _LONG_TRY = 20, 100  # iterations of runpp_3ph
_HOPELESS_PU = 0.55  # a voltage so far from 1 after the short try is beyond collapse


class _RunOptions(TypedDict):
    numba: bool
    tolerance_mva: NotRequired[float]


def has_controllers(net: Net) -> bool:
    return bool(len(net.controller) and net.controller.in_service.any())


def write_taps(net: Net, positions: Positions) -> None:
    for (table, index), position in positions.items():
        net[table].at[index, "tap_pos"] = position


def _column(table: Any, name: str) -> Array:
    return (
        np.nan_to_num(table[name].to_numpy(dtype=float)) if name in table else np.zeros(len(table))
    )


def _complex(table: Any) -> Array:
    return _column(table, "p_mw") + 1j * _column(table, "q_mvar")


def _phases(table: Any, pattern: str) -> Array:
    return np.column_stack([_column(table, pattern.format(phase)) for phase in "abc"])


def _shunts_mw(net: Net, vm_pu: Array) -> float:
    """What shunts and the wards' impedances draw, for which runpp_3ph has no results."""
    squared, shunt, ward = pd.Series(vm_pu**2, net.bus.index), net.shunt, net.ward
    to_bus = (net.bus.vn_kv[shunt.bus].to_numpy() / shunt.vn_kv).fillna(1.0) ** 2
    shunts_mw = shunt.p_mw * shunt.step * to_bus * shunt.in_service * squared[shunt.bus].to_numpy()
    return float(
        shunts_mw.sum() + (ward.pz_mw * ward.in_service * squared[ward.bus].to_numpy()).sum()
    )


class PandapowerSolver:
    name = "pandapower"

    def __init__(self, net: Net, checking: bool = False) -> None:
        """One that is only `checking` solves too few times to gain from compiling."""
        import pandapower

        self.net = net = without_folded(copied(net))
        for table in DRIVEN:
            net[table]["scaling"] = 1.0
        # Added load is negative generation, since a load would change its bus's mean ZIP shares.
        with quiet():
            pandapower.create_sgens(net, net.bus.index, p_mw=0.0)
        self._options: _RunOptions = {"numba": len(net.bus) >= _NUMBA_FROM_BUSES and not checking}
        self._switches = rated = ratings.rated_switches(net)
        fused = rated[(rated.et == "b") & ~(rated.z_ohm > 0)]
        if len(fused):  # runpp knows no current through these, so they get 1e-6 pu of drop
            kv = net.bus.vn_kv[fused.bus].to_numpy()
            net.switch.loc[fused.index, "z_ohm"] = 1e-6 * kv / (3**0.5 * fused.in_ka)
            self._options["tolerance_mva"] = 1e-6
        self._warm, self.hunted = False, False

    def set_taps(self, positions: Positions) -> None:
        write_taps(self.net, positions)

    def _run(self, control: bool) -> None:
        import pandapower
        from pandapower.auxiliary import ControllerNotConverged, ppException

        net = self.net
        taps = {table: net[table].tap_pos.copy() for table in ("trafo", "trafo3w") if control}
        for init in ("results", "auto") if self._warm else ("auto",):
            try:
                with quiet():
                    pandapower.runpp(net, init=init, run_control=control, **self._options)
                break
            except ControllerNotConverged:
                for table, positions in taps.items():
                    net[table]["tap_pos"] = positions
                self.hunted = True
                self._run(False)
                break
            except (ppException, UserWarning, FloatingPointError) as error:
                if init == "auto":
                    self._warm = False
                    raise Diverged(str(error)) from None
        self._warm = not net.res_bus.vm_pu.isna().any()

    def solve(self, demand: Demand, control: bool = True) -> Flow:
        net, elements = self.net, demand.elements
        for table in DRIVEN:
            mva = elements[table]
            if table == "sgen":
                mva = np.concatenate([mva, -demand.beyond_driven_mva()])
            net[table]["p_mw"] = mva.real
            if table != "gen":
                net[table]["q_mvar"] = mva.imag
        self._run(control and has_controllers(net))
        ext_grid, gen = _complex(net.res_ext_grid), _complex(net.res_gen)
        branches = (net.res_line, net.res_trafo, net.res_trafo3w)
        loadings = [_column(table, "loading_percent") for table in branches]
        losses_mw = sum(
            _column(t, "pl_mw").sum() for t in (*branches, net.res_impedance, net.res_dcline)
        )
        if len(net.switch):
            between = net.res_switch[(net.switch.et == "b").to_numpy()]
            losses_mw += (_column(between, "p_from_mw") + _column(between, "p_to_mw")).sum()
            loadings.append(_column(net.res_switch.loc[self._switches.index], "loading_percent"))
        return Flow(
            _column(net.res_bus, "vm_pu"),
            _column(net.res_bus, "va_degree"),
            _complex(net.res_bus),
            ext_grid,
            gen,
            _column(net.res_line, "i_ka"),
            np.concatenate(loadings),
            complex(ext_grid.sum() + gen[net.gen.slack.to_numpy(dtype=bool)].sum()),
            float(losses_mw),
        )


class Pandapower3phSolver:
    """`runpp_3ph`. All power goes in as a wye and a delta load a bus; it drops other kinds."""

    name = "pandapower"

    def __init__(self, net: Net, checking: bool = False) -> None:
        self.net = net = without_folded(copied(net))
        for index in () if checking else ratings.rated_switches(net).index:
            raise Unsupported(
                f"runpp_3ph has no current through switch {index}, which has an in_ka"
            )
        for table in DRIVEN:
            net[table] = net[table].iloc[:0]
        net["asymmetric_load"] = pd.DataFrame(
            {"bus": np.tile(net.bus.index, 2), "scaling": 1.0, "in_service": True}
        ).assign(type=np.repeat(["wye", "delta"], len(net.bus)))
        self._all_loads, self._init = net.asymmetric_load, "auto"

    def start_from(self, flow: Flow) -> None:
        """Begin the iteration at these voltages. It still ends on its own model of the net."""
        assert flow.phases and flow.phases.phasors_pu is not None
        phasors = flow.phases.phasors_pu
        columns = {f"vm_{x}_pu": np.abs(phasors[:, i]) for i, x in enumerate("abc")}
        columns |= {f"va_{x}_degree": np.angle(phasors[:, i], True) for i, x in enumerate("abc")}
        self.net["res_bus_3ph"], self._init = pd.DataFrame(columns, self.net.bus.index), "results"

    def set_taps(self, positions: Positions) -> None:
        write_taps(self.net, positions)

    def _run(self) -> None:
        """It nests two loops of `max_iteration`, so a hopeless flow gets only a short try."""
        import pandapower

        net, options = self.net, {"init": self._init, "numba": False, "tolerance_mva": 1e-8}
        for most in (_SHORT_TRY, _LONG_TRY):
            try:
                with quiet():
                    pandapower.runpp_3ph(net, max_iteration=most, **options)
                return
            except Exception as error:
                vm_pu = _phases(net.get("res_bus_3ph", pd.DataFrame()), "vm_{}_pu")
                near = vm_pu.any() and np.abs(vm_pu[vm_pu > 0] - 1).max() < _HOPELESS_PU
                if most == _LONG_TRY or not near:
                    raise Diverged(str(error)) from None

    def solve(self, demand: Demand, control: bool = True) -> Flow:
        net, mva = self.net, demand.phase_mva()
        delta_mva = demand.background.delta_mva(demand.factors)
        given_mva = mva if delta_mva is None else np.vstack([mva - delta_mva @ DELTA, delta_mva])
        net["asymmetric_load"] = self._all_loads.iloc[: len(given_mva)].copy()
        for phase, column in zip("abc", given_mva.T, strict=True):
            net.asymmetric_load[f"p_{phase}_mw"] = column.real
            net.asymmetric_load[f"q_{phase}_mvar"] = column.imag
        self._run()
        vm_pu = _phases(net.res_bus_3ph, "vm_{}_pu")
        if not vm_pu.any():
            raise Diverged("it gave no voltages")
        positive, unbalance = sequences(
            vm_pu * np.exp(1j * np.radians(_phases(net.res_bus_3ph, "va_{}_degree")))
        )
        # Beyond collapse it may end on a root that is all zero sequence, with phases near 1 pu.
        if (np.abs(positive) < vm_pu.max(axis=1) / 2).any():
            raise Diverged("its phases are no three-phase system")
        source = _phases(net.res_ext_grid_3ph, "p_{}_mw") + 1j * _phases(
            net.res_ext_grid_3ph, "q_{}_mvar"
        )
        loading = np.concatenate(
            [
                _phases(table, "loading_{}_percent")
                for table in (net.res_line_3ph, net.res_trafo_3ph)
            ]
        )
        high, low = (
            _phases(net.res_trafo_3ph, f"i_{{}}_{x}_ka")
            * 1e5
            / ratings.full_a(net, "trafo", f"{x}_bus")[:, None]
            for x in ("hv", "lv")
        )
        winding_pct = np.where((net.trafo.wye_side == "hv").to_numpy()[:, None], high, low)
        # It leaves the load at a source's own bus out of what that source gives.
        lookup = net["_pd2ppc_lookups"]["bus"]
        for row, grid in enumerate(net.ext_grid.itertuples()):
            source[row] += (
                mva[lookup[net.bus.index] == lookup[grid.bus]].sum(axis=0) * grid.in_service
            )
        served = mva.sum(axis=1) * vm_pu.any(axis=1)
        return Flow(
            np.abs(positive),
            np.degrees(np.angle(positive)),
            served,
            source.sum(axis=1),
            np.zeros(0, complex),
            _phases(net.res_line_3ph, "i_{}_ka").max(axis=1),
            loading.max(axis=1),
            complex(source.sum()),
            float((source.sum() - served.sum()).real) - _shunts_mw(net, np.abs(positive)),
            Phases(vm_pu, loading, source.sum(axis=0), unbalance, winding_pct),
        )


def add_results(net: Net, demand: Demand, unbalanced: bool) -> None:
    """Give `net` the result tables of this demand, with a row for each of its own elements."""
    try:
        solver = (Pandapower3phSolver if unbalanced else PandapowerSolver)(net, checking=True)
        solver.solve(demand, control=False)
    except (Diverged, Unsupported):
        return
    for name in [name for name in solver.net if name.startswith("res_")]:
        table = name.removeprefix("res_").removesuffix("_3ph")
        if len(solver.net[name]) and table in net and not table.startswith("asymmetric"):
            net[name] = solver.net[name].reindex(net[table].index)
    net["converged"] = True
