"""A persistent power-grid-model: the net is converted once, and a solve only updates its loads."""

import functools
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.background import Demand
from mosaik_tcl.grid.nets import ratings
from mosaik_tcl.grid.nets.networks import Net
from mosaik_tcl.grid.solvers import conversion, terminals
from mosaik_tcl.grid.solvers.calculation import Calculation
from mosaik_tcl.grid.solvers.flow import Flow, Phases, Positions, Unsupported
from mosaik_tcl.grid.solvers.response import Response, Solved

BY_RESPONSE, BY_PGM = "linear-response", "power-grid-model"
_KINDS = {"line": "line", "trafo": "transformer", "trafo3w": "three_winding_transformer"}
_ENDS = {
    "line": {"from_bus": "from", "to_bus": "to"},
    "trafo": {"hv_bus": "from", "lv_bus": "to"},
    "trafo3w": {"hv_bus": "1", "mv_bus": "2", "lv_bus": "3"},
}
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def _switch_places(net: Net) -> list[tuple[str, str, int, float]]:
    """For each rated switch the output, the field and the row that has its current, and its A."""
    couplers, places = net.switch.index[net.switch.et == "b"], []
    for switch in ratings.rated_switches(net).itertuples():
        if switch.et == "b":
            place = ("link", "i_from", couplers.get_loc(switch.Index))
        else:
            table = _SWITCHED[switch.et]
            ends = [
                e
                for bus, e in _ENDS[table].items()
                if net[table].at[switch.element, bus] == switch.bus
            ]
            place = (_KINDS[table], f"i_{ends[0]}", net[table].index.get_loc(switch.element))
        places.append((*place, 1e3 * switch.in_ka))
    return places


class PgmSolver:
    """With `by_response` it iterates on the net's linear response wherever that has an answer.

    `name` says which way the last flow was solved.
    """

    name = BY_PGM
    symmetric = True

    def __init__(self, net: Net, by_response: bool) -> None:
        self._updates: dict[str, Array] = {}
        self._held_pu: Array | None = None
        self.fingerprint, self._lines = conversion.fingerprint(net), len(net.line)
        data, load = self._converted(net), "sym_load" if self.symmetric else "asym_load"
        self._loads = self._updates[load] = conversion.add_loads(data, load, len(net.bus))
        self._gens = np.zeros(len(net.gen), complex)
        self._shunt_rows = (
            np.searchsorted(data["node"]["id"], data["shunt"]["node"]) if "shunt" in data else None
        )
        self._ids = {
            table: dict(zip(net[table].index, data[kind]["id"], strict=True))
            for table, kind in _KINDS.items()
            if table != "line" and len(net[table])
        }
        shape = (-1,) if self.symmetric else (-1, 1)
        self._pct_per_a = {
            _KINDS[table]: {
                end: (100 / ratings.full_a(net, table, bus)).reshape(shape)
                for bus, end in ends.items()
            }
            for table, ends in _ENDS.items()
            if len(net[table])
        }
        self._switches = _switch_places(net)
        kinds = (
            "node",
            "source",
            "shunt",
            *self._pct_per_a,
            *(place[0] for place in self._switches),
        )
        wanted = [kind for kind in dict.fromkeys(kinds) if kind in data]
        try:
            self.calculation = Calculation(data, net.f_hz, self._updates, self.symmetric, wanted)
        except Exception as error:
            raise Unsupported(f"it refuses the net ({str(error).splitlines()[0]})") from None
        self._load, self._by_response = load, by_response and not self._switches
        self._taps: Positions = {}
        self._responses: dict[tuple[object, ...], Response | None] = {}

    def _response(self) -> Response | None:
        """For the present taps. Only the first few sets of positions are worth measuring."""
        key, known = tuple(sorted(self._taps.items())), self._responses
        if self._by_response and key not in known and len(known) < terminals.MOST_KEPT:
            known[key] = terminals.response_of(
                (self.fingerprint, self._load, key),
                self.calculation,
                self._load,
                self._pct_per_a,
                self._held_pu,
            )
        return known.get(key)

    def _from_response(self, mva: Array) -> Solved | None:
        self.name, response = BY_RESPONSE, self._response()
        return response.solve(mva) if response else None

    def _converted(self, net: Net) -> dict[Any, Array]:
        return conversion.converted(net, self.fingerprint)

    def set_taps(self, positions: Positions) -> None:
        from power_grid_model import initialize_array

        self._taps = self._taps | positions
        for (table, index), position in positions.items():
            update = initialize_array("update", _KINDS[table], 1)
            update["id"], update["tap_pos"] = self._ids[table][index], position
            self.calculation.change((table, index), {_KINDS[table]: update})

    def _calculate(self, mva: Array) -> dict[str, Array]:
        self.name = BY_PGM
        self._loads["p_specified"], self._loads["q_specified"] = mva.real * 1e6, mva.imag * 1e6
        return self.calculation()

    def _parts(self, out: dict[str, Array]) -> tuple[Array, Array, Array, Array, float]:
        """Bus and source power, line currents and loadings, by phase if it has any; the losses."""
        node, source = out["node"], out["source"]
        none = np.zeros((0, *node["p"].shape[1:]))
        loadings, losses_w = [none], 0.0
        for kind, ends in self._pct_per_a.items():
            branches = out[kind]
            shares = [branches[f"i_{end}"] * pct for end, pct in ends.items()]
            loadings.append(functools.reduce(np.maximum, shares))
            losses_w += sum(branches[f"p_{end}"].sum() for end in ends)
        loadings += [out[kind][name][[row]] * (100 / a) for kind, name, row, a in self._switches]
        bus_mva = (node["p"] + 1j * node["q"]) / -1e6
        if self._shunt_rows is not None:
            np.add.at(bus_mva, self._shunt_rows, (out["shunt"]["p"] + 1j * out["shunt"]["q"]) / 1e6)
        line = out.get("line", {"i_from": none, "i_to": none})
        return (
            bus_mva,
            (source["p"] + 1j * source["q"]) / 1e6,
            np.maximum(line["i_from"], line["i_to"]) / 1e3,
            np.fmax(np.concatenate(loadings), 0.0),  # 0 where a rating is missing
            float(losses_w) / 1e6,
        )

    def _flow(self, solved: Solved, phases: Phases | None = None) -> Flow:
        source = solved.source_mva
        return Flow(
            solved.vm_pu,
            solved.va_deg,
            solved.bus_mva,
            source,
            self._gens,
            solved.branch_ka[: self._lines],
            solved.loading_pct,
            sum(source.tolist()),
            solved.losses_mw,
            phases,
        )

    def solve(self, demand: Demand, control: bool = True) -> Flow:
        mva = demand.bus_mva()
        if solved := self._from_response(mva.reshape(-1, 1)):
            return self._flow(solved)
        out = self._calculate(mva)
        bus_mva, source, line_ka, loading_pct, losses_mw = self._parts(out)
        return Flow(
            out["node"]["u_pu"].copy(),
            np.degrees(out["node"]["u_angle"]),
            bus_mva,
            source,
            self._gens,
            line_ka,
            loading_pct,
            complex(source.sum()),
            losses_mw,
        )
