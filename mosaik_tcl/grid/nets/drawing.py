"""Where to draw a net's buses and branches."""

import json

import numpy as np

from mosaik_tcl.grid.nets.networks import TABLES, Net
from mosaik_tcl.grid.outcome import Drawing


def of(net: Net) -> Drawing:
    """Buses and branches with places to draw them at: the net's geodata, or else a tree."""
    branches = [
        (f"{kind}-{index}", int(a), int(b))
        for kind, ends in (
            ("Line", ("from_bus", "to_bus")),
            ("Transformer", ("hv_bus", "lv_bus")),
            ("Transformer3W", ("hv_bus", "mv_bus")),
            ("Transformer3W", ("hv_bus", "lv_bus")),
        )
        for index, a, b in net[TABLES[kind]][list(ends)].itertuples()
    ]
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed]
    branches += [
        (f"Switch-{i}", int(a), int(b)) for i, a, b in couplers[["bus", "element"]].itertuples()
    ]
    try:
        places = [[float(v) for v in json.loads(geo)["coordinates"][:2]] for geo in net.bus.geo]
        geodata = bool(np.isfinite(places).all()) and len({*map(tuple, places)}) > 1
    except (AttributeError, KeyError, TypeError, ValueError):
        geodata = False
    return {
        "buses": [int(bus) for bus in net.bus.index],
        "names": [name if isinstance(name, str) else "" for name in net.bus.name],
        "places": places if geodata else _tree(net),
        "geodata": geodata,
        "branches": branches,
        "open": _open(net),
    }


def _open(net: Net) -> list[str]:
    """The branches that are out of service or switched off at the start."""
    found, opened = [], net.switch[~net.switch.closed.astype(bool)]
    for kind, et in (("Line", "l"), ("Transformer", "t")):
        frame = net[TABLES[kind]]
        off = ~frame.in_service.astype(bool) | frame.index.isin(opened.element[opened.et == et])
        found += [f"{kind}-{index}" for index in frame.index[off]]
    return found


def _tree(net: Net) -> list[list[float]]:
    """Depth from the supply runs to the right, and each branch has its own row."""
    import networkx
    from pandapower.topology import create_nxgraph

    graph = create_nxgraph(net)
    graph.add_nodes_from(net.bus.index)
    places: dict[int, list[float]] = {}
    row = 0.0
    for root in [*net.ext_grid.bus, *net.bus.index]:
        if root in places:
            continue
        places[root], last = [0.0, row], root
        for parent, bus in networkx.dfs_edges(networkx.bfs_tree(graph, root), root):
            row -= parent != last
            places[bus], last = [places[parent][0] + 1, row], bus
        row -= 1
    return [places[bus] for bus in net.bus.index]
