"""Vector groups: which buses have a neutral, and what each transformer is in the zero sequence."""

import re
from typing import Any

import numpy as np

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid.nets.networks import Net

_NO_CORE_PCT = 1e9


def windings(index: int, vector_group: Any) -> tuple[str, str]:
    group = re.fullmatch(r"(yn|y|d|zn|z)(yn|y|d|zn|z)\d*", str(vector_group).lower())
    if not group:
        raise InputError(
            f'trafo {index} has the unknown vector_group {vector_group!r}; write it like "Dyn"'
        )
    return group[1], group[2]


def impedance_pu(percent: Any, real_percent: Any) -> complex:
    return complex(real_percent + 1j * np.sqrt(percent**2 - real_percent**2)) / 100


def core_pu(given: Any) -> complex:
    """The zero sequence's magnetising impedance, as pandapower reads it."""
    size = given.vk0_percent / 100 * given.mag0_percent / 100
    return complex(size * (given.mag0_rx + 1j) / np.hypot(1, given.mag0_rx))


def without_neutral(net: Net) -> dict[int, str]:
    """The buses at which no load may return through earth, each with the reason.

    That is behind a delta or an unearthed star, unless something else earths the same level.
    """
    import networkx
    from pandapower.topology import create_nxgraph

    groups = net.trafo.reindex(columns=["vector_group"]).vector_group.astype(str)
    known = groups[net.trafo.in_service & ~groups.isin(["", "nan", "None", "<NA>"])]
    kinds = {index: windings(index, group) for index, group in known.items()}
    if all(low.endswith("n") for _, low in kinds.values()):
        return {}
    through = [index for index, kind in kinds.items() if kind == ("yn", "yn")]
    graph = create_nxgraph(net, include_trafos=through)
    earthed, found = set(net.ext_grid.bus[net.ext_grid.in_service]), dict[int, str]()
    for index, bus in net.trafo.lv_bus[net.trafo.in_service].items():
        if index not in through and kinds.get(index, ("d", "yn"))[1].endswith("n"):
            earthed.add(bus)
    for index, (_, low) in kinds.items():
        bus = net.trafo.lv_bus[index]
        level = networkx.node_connected_component(graph, bus) if bus in graph else set()
        if not low.endswith("n") and not level & earthed:
            why = f"trafo {index}, whose vector_group {groups[index]} has no earthed neutral"
            found |= dict.fromkeys(map(int, level), why)
    return found


def as_dyn(net: Net) -> None:
    """Give each transformer the group that both solvers know, and that acts as its own does.

    Seen from its low side, a Yzn or Yyn is an impedance to earth, as a Dyn is. pandapower's own
    Yzn changes with the net's base power, and it has no Yyn. Without a neutral, no zero-sequence
    current flows, so the group does not matter. `wye_side` keeps what the windings are.
    """
    trafo = net.trafo
    if "wye_side" in trafo:
        return
    trafo["wye_side"] = "lv"
    for given in trafo.copy().itertuples():
        high, low = windings(given.Index, given.vector_group)
        trafo.at[given.Index, "vector_group"] = "YNyn" if high == low == "yn" else "Dyn"
        trafo.at[given.Index, "wye_side"] = "hv" if low == "d" and high != "d" else "lv"
        if (high, low) == ("y", "yn"):  # nothing but the core carries the return flux
            zero = impedance_pu(given.vk0_percent, given.vkr0_percent) + core_pu(given)
            columns = ["vk0_percent", "vkr0_percent", "mag0_percent"]
            trafo[columns] = trafo[columns].astype(float)
            trafo.loc[given.Index, columns] = 100 * abs(zero), 100 * zero.real, _NO_CORE_PCT
