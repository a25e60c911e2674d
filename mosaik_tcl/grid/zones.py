"""Zones: groups of places with units, which `safe` steers apart."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid.feeder import Feeder, ZonePlaces
from mosaik_tcl.grid.nets.networks import Net

ZONE_COUNT = 4
_PROBES = 48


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


def zone_places(
    zone_of: Mapping[Place, int], rated_mw: Mapping[Place, float], unit_mw: Mapping[Place, float]
) -> ZonePlaces:
    return ZonePlaces(
        buses=[bus for bus, _ in rated_mw],
        zones=[zone_of[place] for place in rated_mw],
        rated_mw=list(rated_mw.values()),
        phases=[phase for _, phase in rated_mw],
        unit_mw=[unit_mw[place] for place in rated_mw],
    )
