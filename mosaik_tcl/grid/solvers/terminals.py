"""Where power-grid-model's results hold the currents that a net's `Response` needs."""

from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.solvers import response
from mosaik_tcl.grid.solvers.calculation import Calculation, Data
from mosaik_tcl.grid.solvers.response import SHUNT, SOURCE, Response, ResponseSolver, Terminals

MOST_KEPT = 12
_kept: dict[Any, Response | None] = {}


def _measured(
    calculation: Calculation,
    load: str,
    pct_per_a: dict[str, Data],
    held_pu: Array | None,
    probed: Array,
) -> Response | None:
    data, phases = calculation.data, 1 if load == "sym_load" else 3
    count, kv = len(data["node"]), data["node"]["u_rated"] / 1e3
    # The kind, its rows, the end in its results' names, the nodes, the branches, and their ratings.
    groups: list[tuple[Any, ...]] = [
        (kind, rows, "", data[kind]["node"][rows], role, 0.0)
        for kind, rows, role in (
            ("source", slice(None), SOURCE),
            ("shunt", slice(None), SHUNT),
            ("sym_load", slice(count * (phases == 1), None), SHUNT),  # a ward's impedance
        )
        if kind in data
    ]
    first = 0
    for kind, ends in pct_per_a.items():
        rows = first + np.arange(len(data[kind]))
        for end, pct in ends.items():
            nodes = data[kind][f"node_{end}" if end.isdigit() else f"{end}_node"]
            groups.append((kind, slice(None), f"_{end}", nodes, rows, np.nan_to_num(pct.ravel())))
        first += rows.size
    nodes, branch, pct = (
        np.concatenate([np.broadcast_to(group[i], group[3].size) for group in groups])
        for i in (3, 4, 5)
    )
    bus = np.searchsorted(data["node"]["id"], nodes)
    ka_per_current = phases / (3**0.5 * kv[bus])

    def measure(loads_mva: Array) -> tuple[Array, Array]:
        out = calculation.as_impedances(load, loads_mva, ["node", *(each[0] for each in groups)])
        mva = [
            (out[kind][f"p{end}"] + 1j * out[kind][f"q{end}"])[:, rows] / 1e6
            for kind, rows, end, *_ in groups
        ]
        voltages = out["node"]["u_pu"] * np.exp(1j * out["node"]["u_angle"])
        shape = (len(loads_mva), -1, phases)
        return voltages.reshape(shape), np.concatenate(mva, axis=1).reshape(shape)

    terminals = Terminals(bus, branch, ka_per_current, 1e3 * ka_per_current * pct)
    return response.measured(measure, terminals, kv, phases, held_pu, probed)


def response_of(
    key: Any,
    calculation: Calculation,
    load: str,
    pct_per_a: dict[str, Data],
    held_pu: Array | None,
    probed: Array,
) -> ResponseSolver | None:
    """None for a net that has no response, or is too large. Nets with one `key` share theirs."""
    from power_grid_model.errors import PowerGridError

    if probed.size * np.count_nonzero(probed) > response.MOST_PAIRS:
        return None
    if key not in _kept:
        while len(_kept) >= MOST_KEPT:
            del _kept[next(iter(_kept))]
        try:
            _kept[key] = _measured(calculation, load, pct_per_a, held_pu, probed)
        except PowerGridError:
            _kept[key] = None
    return ResponseSolver(found) if (found := _kept[key]) else None
