"""Where units go on a net, and which zone each of their buses is in."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid.background import Background, phase_mva
from mosaik_tcl.grid.feeder import Feeder
from mosaik_tcl.grid.nets.networks import Net

ZONE_COUNT = 4
_PROBES = 48
_HOME_MW, _MOST_HOMES = 0.02, 1_000_000  # a larger load, before its scaling, stands for many homes


def supplied(net: Net) -> Array:
    from pandapower.topology import unsupplied_buses

    return np.asarray(
        net.bus.in_service.to_numpy(dtype=bool) & ~net.bus.index.isin(unsupplied_buses(net))
    )


def load_shares(net: Net) -> tuple[list[int], list[float]]:
    """The supplied buses that have load in service, and each one's share of that load.

    Args:
        net: A pandapower net.

    Returns:
        The `buses` and `shares` that a `Population` takes.
    """
    p_mw = pd.Series(Background(net, ()).load_mw(np.ones(1)) * supplied(net), net.bus.index)
    p_mw = p_mw[p_mw > 0].sort_index()
    if p_mw.empty:
        raise InputError("the net has no load to place units by; list `buses`")
    return [int(bus) for bus in p_mw.index], (p_mw / p_mw.sum()).tolist()


class Homes(NamedTuple):
    """The net's supplied loads, each taken as a customer. One that stands for many is repeated."""

    bus: Array
    phase: Array  # 0 to 2 for one that is on a single phase, and otherwise −1
    several: bool  # some load stands for many


def home_counts(net: Net) -> dict[str, Array]:
    """For each load and asymmetric load, how many homes it stands for."""
    written = {
        table: net[table].filter(regex="^p_.*mw$").to_numpy(dtype=float).sum(axis=1)
        for table in ("load", "asymmetric_load")
    }
    p_mw = np.concatenate([mw[net[t].in_service.to_numpy(dtype=bool)] for t, mw in written.items()])
    single_mw = p_mw[(p_mw > 0) & (p_mw <= _HOME_MW)]
    home_mw = max(float(np.median(single_mw)), _HOME_MW / 8) if single_mw.size else _HOME_MW / 4
    home_mw *= 1 + p_mw.sum() / home_mw // _MOST_HOMES
    return {
        table: np.maximum(np.where(mw > _HOME_MW, np.rint(mw / home_mw), 1), 1).astype(int)
        for table, mw in written.items()
    }


def homes(net: Net) -> Homes:
    live, parts = net.bus.index[supplied(net)], []
    for table, counts in home_counts(net).items():
        kept = (net[table].in_service & net[table].bus.isin(live)).to_numpy(dtype=bool)
        mva, wye = phase_mva(net, table)[kept], (net[table]["type"] != "delta").to_numpy()[kept]
        phase = np.where((np.count_nonzero(mva, axis=1) == 1) & wye, np.abs(mva).argmax(axis=1), -1)
        parts.append((net[table].bus.to_numpy(dtype=int)[kept], phase, counts[kept]))
    bus, phase, counts = map(np.concatenate, zip(*parts, strict=True))
    return Homes(np.repeat(bus, counts), np.repeat(phase, counts), bool((counts > 1).any()))


def numbered(labels: Sequence[object]) -> list[int]:
    numbers = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    return [numbers[label] for label in labels]


def zones_by_feeder(net: Net, buses: Sequence[int]) -> list[int]:
    """What hangs on one line out of a substation is a zone, and so is each busbar."""
    import networkx
    from pandapower.topology import create_nxgraph

    graph = create_nxgraph(net, include_trafos=False, include_trafo3ws=False)
    coupled = create_nxgraph(net, include_lines=False, include_trafos=False, include_trafo3ws=False)
    heads = {*net.ext_grid.bus, *net.trafo.lv_bus, *net.trafo3w.mv_bus, *net.trafo3w.lv_bus}
    busbars = [part for part in networkx.connected_components(coupled) if part & heads]
    graph.remove_nodes_from([bus for part in busbars for bus in part])
    parts = [*busbars, *networkx.connected_components(graph)]
    zone_of = {bus: i for i, part in enumerate(parts) for bus in part}
    return numbered([zone_of.get(bus, -1) for bus in buses])


def zones_by_sensitivity(feeder: Feeder, buses: Sequence[int], count: int) -> list[int]:
    """Group buses whose load moves the same voltages (Ward's clustering).

    The sensitivity matrix is nearly symmetric, so a few probed buses describe all the others.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(buses) <= count:
        return list(range(len(buses)))
    rows, base = feeder.rows(buses), feeder.solve(0.0)
    probe_mw = 1e-3 * max(float(np.abs(base.bus_mva).max()), 1e-3)
    features: list[Array] = []
    for row in rows[:: -(-len(rows) // _PROBES)]:
        added = np.zeros(len(feeder.net.bus))
        added[row] = -probe_mw
        features.append((feeder.probe(added).vm_pu - base.vm_pu)[rows])
    return numbered(
        fcluster(linkage(np.column_stack(features), "ward"), count, "maxclust").tolist()
    )


def zones_as_listed(listed: Sequence[Sequence[int]], buses: Sequence[int]) -> list[int]:
    """Buses in no list make one more zone."""
    zone_of = {bus: i for i, zone in enumerate(listed) for bus in zone}
    if len(zone_of) < sum(map(len, listed)):
        raise InputError("a bus is in two zones; list each once")
    return numbered([zone_of.get(bus, -1) for bus in buses])


Place = tuple[int, str]  # a bus and a phase


def zones_of(feeder: Feeder, places: Sequence[Place], how: Any, count: int) -> dict[Place, int]:
    """`how` is "sensitivity", "feeder" or lists of buses. Each phase has zones of its own."""
    buses = list(dict.fromkeys(bus for bus, _ in places))
    if how == "feeder":
        groups = zones_by_feeder(feeder.net, buses)
    elif how == "sensitivity":
        groups = zones_by_sensitivity(feeder, buses, count)
    else:
        feeder.rows([bus for zone in how for bus in zone])
        groups = zones_as_listed(how, buses)
    group_of = dict(zip(buses, groups, strict=True))
    return dict(zip(places, numbered([(group_of[bus], x) for bus, x in places]), strict=True))


def zone_lists(
    zone_of: Mapping[Place, int], rated_mw: Mapping[Place, float], unit_mw: Mapping[Place, float]
) -> list[list[Any]]:
    """As `Feeder` takes them: buses, zones, rated MW, phases, and the MW of one unit."""
    buses, phases = map(list, zip(*rated_mw, strict=True))
    zones, sizes = ([each[place] for place in rated_mw] for each in (zone_of, unit_mw))
    return [buses, zones, list(rated_mw.values()), phases, sizes]
