"""Measure a net's `Response`: made-up loads, and the currents in power-grid-model's results."""

from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.solvers.admittances import Samples, Wiring, factorised
from mosaik_tcl.grid.solvers.calculation import Calculation, Data
from mosaik_tcl.grid.solvers.response import COUPLER, SHUNT, SOURCE, TO_PHASES, Response, Terminals

MOST_KEPT = 12
_PROBE_OHM = 3.0  # of all buses' loads together; it moves voltages far beyond their rounding
_CASES = 7
_kept: dict[Any, Response | None] = {}


def _probes_mva(kv: Array, phases: int) -> Array:
    """By case, bus and phase. The first case has no load, and each other leans on one phase."""
    rng, shape = np.random.default_rng(0), (_CASES, kv.size, phases)
    case = np.arange(_CASES)[:, None, None]
    leaning = case * np.where(case % 3 == np.arange(phases), 0.3, 0.05)
    each = rng.uniform(0.5, 1.5, shape) + 1j * rng.uniform(0, 1, shape)
    return np.asarray(each * leaning * kv[:, None] ** 2 / (_PROBE_OHM * kv.size))


def _measured(
    calculation: Calculation, load: str, pct_per_a: dict[str, Data], held_pu: Array | None
) -> Response | None:
    data, phases = calculation.data, 1 if load == "sym_load" else 3
    kv = data["node"]["u_rated"] / 1e3
    # The kind, its rows, the end in its results' names, the nodes, the branches, and their ratings.
    groups: list[tuple[Any, ...]] = [
        (kind, rows, "", data[kind]["node"][rows], role, 0.0)
        for kind, rows, role in (
            ("source", slice(None), SOURCE),
            ("shunt", slice(None), SHUNT),
            ("sym_load", slice(kv.size * (phases == 1), None), SHUNT),  # a ward's impedance
        )
        if kind in data
    ]
    first, sources = 0, len(data["source"])
    count = sum(group[3].size for group in groups)
    elements = [np.arange(sources, count)[:, None]] if count > sources else []
    couplers = (
        {"link": dict.fromkeys(("from", "to"), np.zeros(1))} if len(data.get("link", ())) else {}
    )
    for kind, ends in (couplers | pct_per_a).items():  # the transformers stay last
        size = len(data[kind])
        rows = COUPLER if kind in couplers else first + np.arange(size)
        for end, pct in ends.items():
            nodes = data[kind][f"node_{end}" if end.isdigit() else f"{end}_node"]
            groups.append((kind, slice(None), f"_{end}", nodes, rows, np.nan_to_num(pct.ravel())))
        elements.append(count + np.arange(len(ends) * size).reshape(len(ends), -1).T)
        first, count = first + size * (kind not in couplers), count + len(ends) * size
    nodes, branch, pct = (
        np.concatenate([np.broadcast_to(group[i], group[3].size) for group in groups])
        for i in (3, 4, 5)
    )
    bus = np.searchsorted(data["node"]["id"], nodes)
    ka_per_current = phases / (3**0.5 * kv[bus])
    terminals = Terminals(bus, branch, ka_per_current, 1e3 * ka_per_current * pct)

    loads_mva = _probes_mva(kv, phases)
    out = calculation.as_impedances(load, loads_mva, ["node", *(each[0] for each in groups)])
    powers = [
        (out[kind][f"p{end}"] + 1j * out[kind][f"q{end}"])[:, rows] / 1e6
        for kind, rows, end, *_ in groups
    ]
    mva = np.concatenate(powers, axis=1).reshape(len(loads_mva), -1, phases)
    voltages = (out["node"]["u_pu"] * np.exp(1j * out["node"]["u_angle"])).reshape(loads_mva.shape)
    at_end = voltages[:, bus]
    currents = np.conj(np.divide(mva, at_end, out=np.zeros_like(mva), where=at_end != 0))
    by_phase = (voltages, loads_mva.conj() * voltages, currents)
    samples = Samples(*((each @ TO_PHASES[phases].conj() / phases).T for each in by_phase))
    if held_pu is None:
        held_pu = samples.voltages[0, bus[:sources], 0] * data["source"]["status"]
    factors = factorised(samples, Wiring(bus, sources, elements), held_pu)
    return factors and Response(terminals, factors)


def response_of(
    key: Any, calculation: Calculation, load: str, pct_per_a: dict[str, Data], held_pu: Array | None
) -> Response | None:
    """None for a net that has none. Nets with one `key` share theirs.

    `held_pu` has each source's voltage, if it is to be made stiff.
    """
    from power_grid_model.errors import PowerGridError

    if key not in _kept:
        while len(_kept) >= MOST_KEPT:
            del _kept[next(iter(_kept))]
        try:
            _kept[key] = _measured(calculation, load, pct_per_a, held_pu)
        except PowerGridError:
            _kept[key] = None
    return _kept[key]
