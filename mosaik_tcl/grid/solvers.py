"""Two power-flow solvers with one interface: pandapower's, and a persistent power-grid-model."""

import contextlib
import copy
import functools
import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_tcl.arrays import Array
from mosaik_tcl.grid.networks import Net, quiet

# What profiles may drive, and the sign with which it draws from its bus.
DRIVEN = {"load": 1.0, "sgen": -1.0, "gen": -1.0, "storage": 1.0}
_STIFF_SOURCE_VA = 1e20  # runpp's external grid has no impedance
_NUMBA_FROM_BUSES = 1000  # below this, pandapower's compilation costs more than it saves


class Diverged(Exception):
    pass


class Unsupported(Exception):
    """The net has something that power-grid-model would not solve as runpp does."""


@dataclass(frozen=True)
class Demand:
    """Complex powers in MVA: for each row of the DRIVEN tables, and added load for each bus."""

    elements: dict[str, Array]
    added: Array


@dataclass(frozen=True)
class Flow:
    """Arrays follow the rows of the net's tables. A dead bus has 0 V."""

    vm_pu: Array
    va_deg: Array
    bus_mva: Array  # complex, positive when drawn
    ext_grid_mva: Array
    gen_mva: Array
    line_i_ka: Array
    loading_pct: Array  # lines, then transformers, then three-winding transformers
    import_mva: complex
    losses_mw: float


def has_controllers(net: Net) -> bool:
    return bool(len(net.controller) and net.controller.in_service.any())


def has_zip_loads(net: Net) -> bool:
    return bool(
        net.load[net.load.in_service].filter(regex="^const_[zi]").fillna(0).to_numpy().any()
    )


def _column(table: Any, name: str) -> Array:
    return np.nan_to_num(table[name].to_numpy(dtype=float))


def _complex(table: Any) -> Array:
    return _column(table, "p_mw") + 1j * _column(table, "q_mvar")


class PandapowerSolver:
    name = "pandapower"

    def __init__(self, net: Net) -> None:
        import pandapower

        self._net = net = copy.deepcopy(net)
        for table in DRIVEN:
            net[table]["scaling"] = 1.0
        self._own_sgens = len(net.sgen)
        # Added load is negative generation, since a load would change its bus's mean ZIP shares.
        with quiet():
            pandapower.create_sgens(net, net.bus.index, p_mw=0.0)
        self._options = {
            "numba": len(net.bus) >= _NUMBA_FROM_BUSES,
            "run_control": has_controllers(net),
        }
        self._warm = False

    def solve(self, demand: Demand) -> Flow:
        import pandapower
        from pandapower.auxiliary import ppException

        net = self._net
        for table, mva in demand.elements.items():
            if table == "sgen":
                mva = np.concatenate([mva, -demand.added])
            net[table]["p_mw"] = mva.real
            if table != "gen":
                net[table]["q_mvar"] = mva.imag
        for init in ("results", "auto") if self._warm else ("auto",):
            try:
                with quiet():
                    pandapower.runpp(net, init=init, **self._options)
                break
            except (ppException, UserWarning, FloatingPointError) as error:
                if init == "auto":
                    self._warm = False
                    raise Diverged(str(error)) from None
        self._warm = not net.res_bus.vm_pu.isna().any()
        ext_grid, gen = _complex(net.res_ext_grid), _complex(net.res_gen)
        branches = (net.res_line, net.res_trafo, net.res_trafo3w)
        return Flow(
            _column(net.res_bus, "vm_pu"),
            _column(net.res_bus, "va_degree"),
            _complex(net.res_bus),
            ext_grid,
            gen,
            _column(net.res_line, "i_ka"),
            np.concatenate([_column(table, "loading_percent") for table in branches]),
            complex(ext_grid.sum() + gen[net.gen.slack.to_numpy(dtype=bool)].sum()),
            float(sum(_column(table, "pl_mw").sum() for table in (*branches, net.res_impedance))),
        )


def _converted(net: Net) -> dict[Any, Array]:
    """The net without its driven elements, and with one empty load for each bus."""
    import pandapower
    from power_grid_model_io.converters import PandaPowerConverter

    for found, what in (
        (has_controllers(net), "controllers"),
        (net.gen.in_service.any(), "voltage-controlled generators"),
        (has_zip_loads(net), "voltage-dependent loads"),
    ):
        if found:
            raise Unsupported(f"the net has {what}")
    bare = copy.copy(net)
    for table in (*DRIVEN, "line", "trafo", "trafo3w", "switch"):
        bare[table] = net[table].iloc[: 0 if table in DRIVEN else None].copy()
    # The converter overlooks buses that are out of service.
    off = net.bus.index[~net.bus.in_service]
    for table in ("trafo", "trafo3w"):
        bare[table].loc[bare[table].filter(regex="v_bus$").isin(off).any(axis=1), "in_service"] = (
            False
        )
        # A balanced flow needs only shift_degree, and the converter trips over an empty group.
        bare[table] = bare[table].drop(columns="vector_group", errors="ignore")
    switch = bare.switch
    switch.loc[(switch.et == "b") & (switch.bus.isin(off) | switch.element.isin(off)), "closed"] = (
        False
    )
    try:
        with quiet(), contextlib.redirect_stdout(io.StringIO()):
            pandapower.create_loads(bare, bare.bus.index, p_mw=0.0)
            converter = PandaPowerConverter(system_frequency=net.f_hz)
            data, _ = converter.load_input_data(bare, make_extra_info=False)
    except Exception as error:
        raise Unsupported(f"it cannot convert the net ({error})") from None
    if "line" in data:
        for end in ("from", "to"):
            data["line"][f"{end}_status"][net.line[f"{end}_bus"].isin(off).to_numpy()] = 0
    data["source"]["sk"] = _STIFF_SOURCE_VA
    return data


class PgmSolver:
    """Converts the net once. Each solve only updates one constant-power load per bus."""

    name = "power-grid-model"

    def __init__(self, net: Net) -> None:
        from power_grid_model import PowerGridModel, initialize_array

        if not net.ext_grid.in_service.any():
            raise Unsupported("no external grid is in service")
        data = _converted(net)
        size = len(net.bus)
        # The converter makes three loads of each; the constant-power ones come first.
        loads = data["sym_load"]
        others = loads[3 * size :]
        data["sym_load"] = np.concatenate([loads[:size], others], dtype=loads.dtype)
        try:
            self._model = PowerGridModel(data, net.f_hz)
        except Exception as error:
            raise Unsupported(f"it refuses the net ({str(error).splitlines()[0]})") from None
        self._update = initialize_array("update", "sym_load", size)
        self._update["id"] = loads["id"][:size]
        self._lines, self._gens = len(net.line), np.zeros(len(net.gen), complex)
        self._rows = {table: net.bus.index.get_indexer(net[table].bus) for table in DRIVEN}
        self._signs = {
            t: sign * net[t].in_service.to_numpy(dtype=float) for t, sign in DRIVEN.items()
        }
        self._shunt_rows = (
            np.searchsorted(data["node"]["id"], data["shunt"]["node"]) if "shunt" in data else None
        )
        self._full_a = self._rated_currents_a(net)
        kinds = ("node", "source", "shunt", *self._full_a)
        self._wanted = [kind for kind in kinds if kind in data]

    @staticmethod
    def _rated_currents_a(net: Net) -> dict[str, dict[str, Array]]:
        """For each end of each branch, the current that pandapower counts as 100 %."""
        line, two, three = net.line, net.trafo, net.trafo3w
        line_a = 1e3 * (line.max_i_ka * line.df * line.parallel).to_numpy(dtype=float)

        def rated_a(mva: Any, kv: Any) -> Array:
            return np.asarray(1e3 * mva / (3**0.5 * kv), dtype=float)

        two_mva = two.sn_mva * two.df * two.parallel
        return {
            "line": {"from": line_a, "to": line_a},
            "transformer": {
                "from": rated_a(two_mva, two.vn_hv_kv),
                "to": rated_a(two_mva, two.vn_lv_kv),
            },
            "three_winding_transformer": {
                str(i + 1): rated_a(three[f"sn_{side}_mva"], three[f"vn_{side}_kv"])
                for i, side in enumerate(("hv", "mv", "lv"))
            },
        }

    def _calculate(self) -> dict[str, Array]:
        from power_grid_model.errors import PowerGridError

        # The first method is the faster; the second also converges near the net's limit.
        for method in ("iterative_current", "newton_raphson"):
            try:
                return dict(
                    self._model.calculate_power_flow(
                        calculation_method=method,
                        error_tolerance=1e-9,
                        max_iterations=40,
                        output_component_types=self._wanted,
                    )
                )
            except PowerGridError as error:
                problem = str(error).splitlines()[0]
        raise Diverged(problem)

    def solve(self, demand: Demand) -> Flow:
        va = demand.added.copy()
        for table, mva in demand.elements.items():
            if mva.size:
                np.add.at(va, self._rows[table], mva * self._signs[table])
        self._update["p_specified"], self._update["q_specified"] = va.real * 1e6, va.imag * 1e6
        self._model.update(update_data={"sym_load": self._update})
        out = self._calculate()
        node, source = out["node"], out["source"]
        loadings, losses_w = [np.zeros(0)], 0.0
        for kind, ends in self._full_a.items():
            if kind in out:
                shares = [out[kind][f"i_{end}"] / full_a for end, full_a in ends.items()]
                loadings.append(100 * functools.reduce(np.maximum, shares))
                losses_w += sum(out[kind][f"p_{end}"].sum() for end in ends)
        bus_mva = (node["p"] + 1j * node["q"]) / -1e6
        if self._shunt_rows is not None:
            np.add.at(bus_mva, self._shunt_rows, (out["shunt"]["p"] + 1j * out["shunt"]["q"]) / 1e6)
        ext_grid = (source["p"] + 1j * source["q"]) / 1e6
        line = out["line"] if self._lines else {"i_from": np.zeros(0), "i_to": np.zeros(0)}
        return Flow(
            node["u_pu"],
            np.degrees(node["u_angle"]),
            bus_mva,
            ext_grid,
            self._gens,
            np.maximum(line["i_from"], line["i_to"]) / 1e3,
            np.fmax(np.concatenate(loadings), 0.0),  # 0 where a rating is missing
            complex(ext_grid.sum()),
            float(losses_w) / 1e6,
        )


Solver = PandapowerSolver | PgmSolver


def disagreement(ours: Flow, reference: Flow) -> str | None:
    """How two solutions differ, if by more than 1e-5 pu, 0.01 % of import or 0.1 % of loading."""
    vm_pu = float(np.abs(ours.vm_pu - reference.vm_pu).max())
    if vm_pu > 1e-5:
        return f"its voltages differ from runpp's by {vm_pu:.1e} pu"
    # Import passes through 0 on a feeder with generation, so the scale has a floor.
    scale_mw = max(abs(reference.import_mva), 0.25 * np.abs(reference.bus_mva).sum(), 1e-3)
    if (p_mw := abs(ours.import_mva.real - reference.import_mva.real)) > 1e-4 * scale_mw:
        return f"its import differs from runpp's by {p_mw:.2g} MW"
    if (pct := np.abs(ours.loading_pct - reference.loading_pct).max(initial=0)) > 0.1:
        return f"its loadings differ from runpp's by {pct:.2g} points"
    return None
