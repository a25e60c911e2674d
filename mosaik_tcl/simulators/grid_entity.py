"""One `Grid` of FeederSimulator: its children, its inputs and its outputs."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from mosaik_api_v3.types import CreateResult

from mosaik_tcl.base.arrays import Array, packed
from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.base.jit import compiled_on_use
from mosaik_tcl.grid.feeder import PHASE_SHARES, Feeder
from mosaik_tcl.grid.nets import networks
from mosaik_tcl.signals.series import Series
from mosaik_tcl.simulators.base import Attributes, Inputs, Sources
from mosaik_tcl.simulators.wires import AMBIENT

MEAN_LOADS = "bus_loads_mean"
_OF_A_POPULATION = re.compile(r"\.Population-\d+(-Bus-\d+(-[abc]+)?)?$")  # a source's full id
_POWERS = {"P_load": ("MW", 1), "Q_load": ("MVar", 1j), "P_gen": ("MW", -1), "Q_gen": ("MVar", -1j)}
# For each input of a bus, the MVA that one of it draws from each phase.
BUS_INPUTS = {
    f"{name}{'' if phase == 'abc' else '_' + phase}[{unit}]": sign * np.array(shares)
    for name, (unit, sign) in _POWERS.items()
    for phase, shares in PHASE_SHARES.items()
}
TOTALS = {
    "P[MW]": "p_mw",
    "Q[MVar]": "q_mvar",
    "P_loss[MW]": "losses_mw",
    "P_unserved[MW]": "unserved_mw",
    "Vm_min[pu]": "vm_min_pu",
    "Vm_max[pu]": "vm_max_pu",
    "line_loading_max[%]": "line_loading_max_pct",
    "trafo_loading_max[%]": "trafo_loading_max_pct",
    "violations": "violations",
    "hot_spot[degC]": "hot_spot_c",
    "tap_operations": "tap_operations",
    "unbalance_max[%]": "unbalance_max_pct",
}
for _x in "abc":
    TOTALS |= {
        f"P_{_x}[MW]": f"p_{_x}_mw",
        f"Vm_min_{_x}[pu]": f"vm_min_{_x}_pu",
        f"Vm_max_{_x}[pu]": f"vm_max_{_x}_pu",
        f"loading_max_{_x}[%]": f"loading_max_{_x}_pct",
    }
LISTS: dict[str, Callable[[Any], Any]] = {
    "bus_voltages": lambda g: [
        g.buses,
        g.flow.vm_pu.tolist(),
        *(g.flow.phases.vm_pu.T.tolist() if g.flow.phases else ()),
    ],
    "headroom": lambda g: g.headroom(),
    "P_mean[MW]": lambda g: g.totals.get("past_p_mw", g.totals["p_mw"]),
    "reading": lambda g: g.totals,
    "load_meters": lambda g: packed(g.load_meters_kw()),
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
    def row(g: Any, i: int) -> int:
        return i + sum(g.sizes[table] for table in tables_before)

    return {"loading[%]": lambda g, i: g.flow.loading_pct[row(g, i)]} | _phases(
        "loading_{}[%]", "loading_pct", row
    )


def _phases(pattern: str, field: str, row: Getter = lambda g, i: i) -> dict[str, Getter]:
    """In a balanced flow, all three are alike."""

    def getter(phase: int) -> Getter:
        return lambda g, i: np.broadcast_to(getattr(g.flow.phases or g.flow, field)[row(g, i)], 3)[
            phase
        ]

    return {pattern.format(x): getter(phase) for phase, x in enumerate("abc")}


def _unbalance(g: Any, i: int) -> float:
    return abs(g.flow.phases.unbalance_pct[i]) if g.flow.phases else 0.0


# Each kind of child: the columns that name its buses, and its outputs by the element's row.
CHILDREN: dict[str, tuple[tuple[str, ...], dict[str, Getter]]] = {
    "Bus": (
        (),
        _power(lambda g, i: g.flow.bus_mva[i])
        | _voltage(lambda g, i: i)
        | _phases("Vm_{}[pu]", "vm_pu")
        | {"unbalance[%]": _unbalance},
    ),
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


@compiled_on_use
def _spread(added_mva: Array, rows: Array, shares: Array, powers: Array) -> bool:
    """Add a row of MW and one of MVar to their buses and phases. False if any is not finite."""
    for i, row in enumerate(rows):
        if not np.isfinite(powers[0, i] + powers[1, i]):
            return False
        for x in range(shares.shape[1]):
            added_mva[row, x] += shares[i, x] * complex(powers[0, i], powers[1, i])
    return True


class GridEntity:
    """`dt_s` is None where it steps on events. An input holds until its source sends the next.

    At `end_s` it closes its last step, and begins no other.
    """

    def __init__(
        self, eid: str, feeder: Feeder, dt_s: float | None, ambient_c: Series | None, end_s: float
    ) -> None:
        self._end_s, self.totals = end_s, dict[str, float]()
        self._headroom: list[list[float]] | None = None  # at this step
        self.eid, self.feeder, self._dt_s, self._ambient = eid, feeder, dt_s, ambient_c
        net = feeder.net
        self.buses = [int(bus) for bus in net.bus.index]
        self.count_elements()
        self.children: dict[str, tuple[str, int]] = {}
        self.extra_info: dict[str, dict[str, object]] = {}
        self._held: dict[str, Attributes] = {}
        self._rows: dict[str, tuple[Any, Any, Any]] = {}
        self.time_s: float | None = None
        self.reported = False

    def count_elements(self) -> None:
        net = self.feeder.net
        self.sizes = {table: len(net[table]) for table in networks.TABLES.values()}
        self.bus_rows = {t: self.feeder.rows(net[t].bus) for t in ("load", "sgen", "gen")}

    def describe_children(self, prefix: str) -> list[CreateResult]:
        described = []
        for kind, (ends, _) in CHILDREN.items():
            table = self.feeder.net[networks.TABLES[kind]]
            for row, (index, element) in enumerate(
                zip(table.index, table.to_dict("records"), strict=True)
            ):
                eid, name = f"{prefix}{kind}-{index}", element.get("name")
                info: dict[str, object] = {
                    "name": name if isinstance(name, str | int) else None,
                    "index": int(index),
                }
                if kind == "Bus":
                    info["nominal voltage [kV]"] = float(element["vn_kv"])
                elif ends == ("bus",):
                    info["bus"] = int(element["bus"])
                if isinstance(element.get("profile"), str):
                    info["profile"] = element["profile"]
                self.extra_info[eid] = info
                related = [f"{prefix}Bus-{int(element[end])}" for end in ends]
                described.append({"eid": eid, "type": kind, "rel": related, "extra_info": info})
                self.children[eid] = (kind, row)
        return described

    def _no_load(self) -> Array:
        return np.zeros(
            (len(self.buses), 3) if self.feeder.unbalanced else len(self.buses), complex
        )

    def _added(self, loads_name: str = "bus_loads") -> tuple[Array, Array]:
        """All that other simulators draw, and the part of it that is no population's."""
        by_phase, added, others = self.feeder.unbalanced, self._no_load(), self._no_load()
        # In a fixed order, so that rounding does not depend on who stepped first.
        given = Inputs(self._held.get(self.eid, {}))
        sources = given.all("bus_loads") | given.all(loads_name)
        for source, loads in sorted(sources.items()):
            with located(f"input {loads_name} from {source}"):
                rows, shares = self._listed(source, loads)
                powers = np.array(loads[1:3], float)
                if not _spread(added.reshape(len(added), -1), rows, shares, powers):
                    raise InputError("holds a value that is not a finite number")
        for eid in sorted(self._held.keys() & self.children.keys()):
            own, (kind, row) = Inputs(self._held[eid]), self.children[eid]
            for name in sorted(own.attributes):
                with located(eid):
                    value = own.total(name) or 0.0
                    if kind == "ControlledGen":
                        self.feeder.background.set_gen_mw(row, value)
                    elif name in BUS_INPUTS:
                        mva = BUS_INPUTS[name] if by_phase else BUS_INPUTS[name].sum()
                        added[row] += value * mva
                        for source, own_value in sorted(own.all(name).items()):
                            others[row] += 0 if _OF_A_POPULATION.search(source) else own_value * mva
                    else:
                        raise InputError(
                            f"{name} is an output; connect to P_load[MW] or P_gen[MW] of a bus"
                        )
        return added, others

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        if self._dt_s is None and self.time_s is not None:  # only now is its length known
            self.feeder.record(self.time_s, time_s - self.time_s, self.flow, self._ambient_c)
        past = self.close_step(time_s, inputs.get(self.eid, {}).get(MEAN_LOADS))
        if time_s >= self._end_s - 1e-6:
            self.totals = self.totals | past
            return
        for eid in inputs.keys() & self.children.keys() | inputs.keys() & {self.eid}:
            for name, sources in inputs[eid].items():
                self._held.setdefault(eid, {}).setdefault(name, {}).update(sources)
        given_c = Inputs(self._held.get(self.eid, {})).number(AMBIENT)
        own_c = self._ambient.at(time_s) if self._ambient else 20.0
        self._ambient_c: float = own_c if given_c is None else given_c
        self.flow: Any = self.feeder.solve(time_s, *self._added())
        self.time_s, self._headroom = time_s, None
        if inputs.get(self.eid, {}).get(MEAN_LOADS):
            self.feeder.expect_means()
        self.totals = self.feeder.record(time_s, self._dt_s or 0.0, self.flow, self._ambient_c)
        self.totals |= past

    def close_step(self, time_s: float, loads: Sources | None) -> dict[str, float]:
        """Judge the step that ends now by its mean loads. Other sources' inputs held through it."""
        if not loads or self.time_s is None:
            return {}
        self._held.setdefault(self.eid, {})[MEAN_LOADS] = dict(loads)
        added, dt_s = self._added(MEAN_LOADS)[0], time_s - self.time_s
        ambient_c = self._ambient_c
        if self._ambient and AMBIENT not in self._held[self.eid]:
            ambient_c = self._ambient.mean(self.time_s, dt_s)
        totals = self.feeder.record_mean(self.time_s, dt_s, added, ambient_c)
        return {f"past_{name}": value for name, value in totals.items()}

    def _listed(self, source: str, loads: Any) -> tuple[Array, Array]:
        """The rows of its buses, and each entry's shares of the flow's phases."""
        if not (
            isinstance(loads, list)
            and len(loads) in (3, 4)
            and len(loads[0]) == len(loads[1]) == len(loads[2])
        ):
            raise InputError(
                "is not three lists of buses, MW and MVar; give the population `buses`"
            )
        if loads[::3] != self._rows.get(source, (None,))[0]:
            phases = loads[3] if len(loads) > 3 else ["abc"] * len(loads[0])
            if len(phases) != len(loads[0]) or set(phases) - PHASE_SHARES.keys():
                raise InputError(
                    'has a fourth list, which needs "a", "b", "c" or "abc" for each bus'
                )
            if len(set(zip(loads[0], phases, strict=True))) < len(phases):
                raise InputError("lists a bus twice; list each once")
            shares = np.array([PHASE_SHARES[x] for x in phases], float).reshape(-1, 3)
            shares = shares if self.feeder.unbalanced else np.ones((len(phases), 1))
            self._rows[source] = (loads[::3], self.feeder.rows(loads[0]), shares)
        return self._rows[source][1:]

    def headroom(self) -> list[list[float]]:
        if not self.feeder.zones:
            raise InputError(
                f"{self.eid}: has no zones, so its headroom would protect nothing;"
                " wire it with mosaik_tcl.connect, or create it with `zones`"
            )
        if self._headroom is None:
            self._headroom = self.feeder.headroom(self.time_s or 0.0, self.flow)
        return self._headroom

    def load_meters_kw(self) -> Array:
        """Each load's mean power over the past step; none before the first."""
        if self.feeder.mean_step is None:
            return np.zeros(0)
        demand, flow = self.feeder.mean_step
        by_voltage = not self.feeder.unbalanced
        return 1e3 * demand.background.metered_mw(demand.factors, flow.vm_pu, by_voltage)

    def served_mva(self, table: str, row: int) -> complex:
        frame, vm_pu = self.feeder.net[table], self.flow.vm_pu[self.bus_rows[table][row]]
        mva = self.feeder.demand.elements[table][row] * (frame.in_service.iat[row] and vm_pu > 0)
        if table != "load" or self.feeder.unbalanced:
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
            return float(CHILDREN[kind][1][attribute](self, row))
        if attribute not in TOTALS:
            return LISTS[attribute](self)
        if TOTALS[attribute] not in self.totals:
            raise InputError(
                f"{eid}: has no {attribute}; phases need unbalanced=True, hot spots a rated"
                " transformer, and tap operations a DiscreteTapControl"
            )
        return self.totals[TOTALS[attribute]]
