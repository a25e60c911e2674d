"""FeederSimulator: a pandapower net with the entities of mosaik-pandapower-2."""

import copy
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mosaik_tcl.errors import InputError, located
from mosaik_tcl.grid import networks
from mosaik_tcl.grid.background import Profile
from mosaik_tcl.grid.feeder import Feeder
from mosaik_tcl.grid.outcome import FeederReport
from mosaik_tcl.signals.series import Series
from mosaik_tcl.simulators.base import Attributes, Inputs, Model, Stepped, describe

_SOURCES: dict[str, Callable[[Any], Any]] = {
    "net": lambda net: net,
    "json": Path,
    "xlsx": Path,
    "network_function": str,
    "simbench": lambda code: networks.SIMBENCH_PREFIX + code,
}
_PARAMS = ("params", "solver", "profiles", "events", "limits", "replaced", "zones", "children")
_BUS_INPUTS = {"P_load[MW]": 1, "Q_load[MVar]": 1j, "P_gen[MW]": -1, "Q_gen[MVar]": -1j}
_TOTALS = {
    "P[MW]": "p_mw",
    "Q[MVar]": "q_mvar",
    "P_loss[MW]": "losses_mw",
    "P_unserved[MW]": "unserved_mw",
    "Vm_min[pu]": "vm_min_pu",
    "Vm_max[pu]": "vm_max_pu",
    "line_loading_max[%]": "line_loading_max_pct",
    "trafo_loading_max[%]": "trafo_loading_max_pct",
    "violations": "violations",
}
_LISTS: dict[str, Callable[[Any], Any]] = {
    "bus_voltages": lambda g: [g.buses, g.flow.vm_pu.tolist()],
    "headroom": lambda g: g.feeder.headroom(g.time_s, g.flow),
    "reading": lambda g: g.totals,
}
Getter = Callable[[Any, int], Any]


def _power(mva: Getter) -> dict[str, Getter]:
    return {"P[MW]": lambda g, i: mva(g, i).real, "Q[MVar]": lambda g, i: mva(g, i).imag}


def _voltage(bus_row: Getter) -> dict[str, Getter]:
    return {
        "Vm[pu]": lambda g, i: g.flow.vm_pu[bus_row(g, i)],
        "Va[deg]": lambda g, i: g.flow.va_deg[bus_row(g, i)],
    }


def _loading(*tables_before: str) -> dict[str, Getter]:
    return {
        "loading[%]": lambda g, i: g.flow.loading_pct[i + sum(g.sizes[t] for t in tables_before)]
    }


# Each kind of child: the columns that name its buses, and its outputs by the element's row.
_CHILDREN: dict[str, tuple[tuple[str, ...], dict[str, Getter]]] = {
    "Bus": ((), _power(lambda g, i: g.flow.bus_mva[i]) | _voltage(lambda g, i: i)),
    "Load": (("bus",), _power(lambda g, i: g.served_mva("load", i))),
    "StaticGen": (("bus",), _power(lambda g, i: g.served_mva("sgen", i))),
    "Gen": (
        ("bus",),
        _power(lambda g, i: g.flow.gen_mva[i]) | _voltage(lambda g, i: g.bus_rows["gen"][i]),
    ),
    "ExternalGrid": (("bus",), _power(lambda g, i: g.flow.ext_grid_mva[i])),
    "Line": (("from_bus", "to_bus"), {"I[kA]": lambda g, i: g.flow.line_i_ka[i]} | _loading()),
    "Transformer": (("hv_bus", "lv_bus"), _loading("line")),
    "Transformer3W": (("hv_bus", "mv_bus", "lv_bus"), _loading("line", "trafo")),
}


class _Grid:
    def __init__(self, eid: str, feeder: Feeder, dt_s: float) -> None:
        self.eid, self.feeder, self._dt_s = eid, feeder, dt_s
        net = feeder.net
        self.buses = [int(bus) for bus in net.bus.index]
        self.sizes = {table: len(net[table]) for table in networks.TABLES.values()}
        self.bus_rows = {table: feeder.rows(net[table].bus) for table in ("load", "sgen", "gen")}
        self.children: dict[str, tuple[str, int]] = {}
        self._rows: dict[str, tuple[Any, Any]] = {}
        self.reported = False

    def describe_children(self, prefix: str) -> list[dict[str, Any]]:
        described = []
        for kind, (ends, _) in _CHILDREN.items():
            table = self.feeder.net[networks.TABLES[kind]]
            for row, (index, element) in enumerate(
                zip(table.index, table.to_dict("records"), strict=True)
            ):
                eid, name = f"{prefix}{kind}-{index}", element.get("name")
                info: dict[str, Any] = {
                    "name": name if isinstance(name, str | int) else None,
                    "index": int(index),
                }
                if kind == "Bus":
                    info["nominal voltage [kV]"] = float(element["vn_kv"])
                elif ends == ("bus",):
                    info["bus"] = int(element["bus"])
                related = [f"{prefix}Bus-{int(element[end])}" for end in ends]
                described.append({"eid": eid, "type": kind, "rel": related, "extra_info": info})
                self.children[eid] = (kind, row)
        return described

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        added = np.zeros(len(self.buses), complex)
        # In a fixed order, so that rounding does not depend on who stepped first.
        for source, loads in sorted(Inputs(inputs.get(self.eid, {})).all("bus_loads").items()):
            with located(f"input bus_loads from {source}"):
                rows, mva = self._listed(source, loads)
            added[rows] += mva
        for eid in inputs.keys() & self.children.keys():
            with located(eid):
                own = Inputs(inputs[eid])
                for name in sorted(own.attributes):
                    if name not in _BUS_INPUTS:
                        raise InputError(
                            f"{name} is an output; connect to P_load[MW] or P_gen[MW] of a bus"
                        )
                    added[self.children[eid][1]] += _BUS_INPUTS[name] * (own.total(name) or 0.0)
        self.time_s, self.flow = time_s, self.feeder.solve(time_s, added)
        self.totals = self.feeder.record(time_s, self._dt_s, self.flow)

    def _listed(self, source: str, loads: Any) -> tuple[Any, Any]:
        if not (isinstance(loads, list) and len(loads) == 3 and len(loads[0]) == len(loads[1])):
            raise InputError(
                "is not three lists of buses, MW and MVar; give the population `buses`"
            )
        if loads[0] != self._rows.get(source, (None,))[0]:
            if len(set(loads[0])) < len(loads[0]):
                raise InputError("lists a bus twice; list each once")
            self._rows[source] = (loads[0], self.feeder.rows(loads[0]))
        mva = np.array(loads[1], float) + 1j * np.array(loads[2], float)
        if not np.isfinite(mva).all():
            raise InputError("holds a value that is not a finite number")
        return self._rows[source][1], mva

    def served_mva(self, table: str, row: int) -> complex:
        frame, vm_pu = self.feeder.net[table], self.flow.vm_pu[self.bus_rows[table][row]]
        mva = self.feeder.demand.elements[table][row] * (frame.in_service.iat[row] and vm_pu > 0)
        if table != "load":
            return complex(mva)
        p, q = (
            1
            + (
                frame[f"const_z_{x}_percent"].iat[row] * (vm_pu**2 - 1)
                + frame[f"const_i_{x}_percent"].iat[row] * (vm_pu - 1)
            )
            / 100
            for x in "pq"
        )
        return complex(mva.real * p, mva.imag * q)

    def output(self, eid: str, attribute: str) -> Any:
        if eid != self.eid:
            kind, row = self.children[eid]
            return float(_CHILDREN[kind][1][attribute](self, row))
        return self.totals[_TOTALS[attribute]] if attribute in _TOTALS else _LISTS[attribute](self)


class FeederSimulator(Stepped):
    """Model `Grid`, from one of net, json, xlsx, network_function (with params) and simbench."""

    extra_methods: ClassVar[list[str]] = [
        "get_net",
        "disable_elements",
        "enable_elements",
        "report",
    ]

    def describe_models(self) -> dict[str, Any]:
        models = {
            kind: describe((), outputs, public=False) for kind, (_, outputs) in _CHILDREN.items()
        }
        models["Bus"]["attrs"] += list(_BUS_INPUTS)
        return {"Grid": describe((*_SOURCES, *_PARAMS), ["bus_loads"], _TOTALS, _LISTS), **models}

    def build(
        self, model: str, number: int, params: dict[str, Any]
    ) -> tuple[Model, dict[str, Any]]:
        simbench = "simbench" in params
        given = [read(params.pop(key)) for key, read in _SOURCES.items() if key in params]
        if len(given) != 1:
            raise InputError(f"give exactly one of {', '.join(_SOURCES)}")
        children = params.pop("children", True)
        profiles = [Profile(*each) for each in params.pop("profiles", ())]
        profiles = [each._replace(series=Series.from_plain(each.series)) for each in profiles]
        if simbench:  # its year starts at time 0, as in mosaik-pandapower-2
            given = [networks.load(given[0])]
            profiles[:0] = [
                Profile(
                    table, indices, Series(900.0 * np.arange(values.size), values, "hold"), parts
                )
                for table, indices, values, parts in networks.take_simbench_profiles(given[0])
            ]
        feeder = Feeder(given[0], options=params.pop("params", None), profiles=profiles, **params)
        eid = f"Grid-{number}" if number else "Grid"
        grid = _Grid(eid, feeder, self.dt_s)
        described = grid.describe_children(f"{eid}-" if number else "") if children else []
        return grid, {"eid": eid, "children": described}

    def get_net(self) -> Any:
        return copy.deepcopy(self.models["Grid"].feeder.net)

    def disable_elements(self, elements: list[str]) -> None:
        self.models["Grid"].feeder.set_in_service(elements, False)

    def enable_elements(self, elements: list[str]) -> None:
        self.models["Grid"].feeder.set_in_service(elements, True)

    def report(self) -> list[FeederReport]:
        """For each grid the solver, its notices, the violations and each element's worst value."""
        for grid in self.models.values():
            grid.reported = True
        return [grid.feeder.report() for grid in self.models.values()]

    def finalize(self) -> None:
        for eid, grid in self.models.items():
            if not grid.reported:
                doubt = grid.feeder.check_most_stressed()
                mend = (
                    [f'power-grid-model is off {doubt}; use solver="pandapower"'] if doubt else []
                )
                for notice in grid.feeder.notices + mend:
                    warnings.warn(f"{self.sid}.{eid}: {notice}", stacklevel=1)
