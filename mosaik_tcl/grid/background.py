"""The net's own loads and generators over time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.arrays import Array
from mosaik_tcl.errors import InputError
from mosaik_tcl.grid.networks import Net, positions
from mosaik_tcl.grid.solvers import DRIVEN


class Profile(NamedTuple):
    """Multiplies the net's own values. Of two profiles on one element, the later counts."""

    table: str
    indices: Sequence[int]
    series: Any  # anything with at(time_s)
    parts: str = "pq"  # active power, reactive power, or both


def nominal_mva(net: Net, table: str) -> Array:
    """Complex power of each element with its scaling, as runpp takes it."""
    frame = net[table]
    q_mvar = 0.0 if table == "gen" else frame.q_mvar.to_numpy(dtype=float)
    mva = (frame.p_mw.to_numpy(dtype=float) + 1j * q_mvar) * frame.scaling.to_numpy(dtype=float)
    for index in frame.index[np.isnan(mva) & frame.in_service.to_numpy(dtype=bool)]:
        raise InputError(f"{table} {index} has no p_mw, q_mvar or scaling; fill it in")
    return np.nan_to_num(mva)


class Background:
    def __init__(self, net: Net, profiles: Sequence[Profile]) -> None:
        self._net = net
        self._nominal = {table: nominal_mva(net, table) for table in DRIVEN}
        self._series = [profile.series for profile in profiles]
        self._which: dict[str, Array] = {}  # for P and Q of each element: 0, or 1 + its profile
        for number, profile in enumerate(profiles, 1):
            which = self._which.setdefault(
                profile.table, np.zeros((2, len(net[profile.table])), int)
            )
            for part in profile.parts:
                which["pq".index(part), positions(net, profile.table, profile.indices)] = number

    def _scaled(self, factors: Array) -> dict[str, Array]:
        elements = dict(self._nominal)
        for table, (p, q) in self._which.items():
            elements[table] = (
                elements[table].real * factors[p] + 1j * elements[table].imag * factors[q]
            )
        return elements

    def at(self, time_s: float) -> dict[str, Array]:
        return self._scaled(np.array([1.0, *(series.at(time_s) for series in self._series)]))

    def mean_load_mw(self, times_s: Array) -> Array:
        """The load in service at each bus, averaged over these times."""
        net = self._net
        factors = np.array([1.0, *(np.mean(series.at(times_s)) for series in self._series)])
        p_mw = np.maximum(self._scaled(factors)["load"].real, 0) * net.load.in_service.to_numpy(
            dtype=float
        )
        return np.bincount(positions(net, "bus", net.load.bus), p_mw, len(net.bus))

    def give_way(self, shares: Mapping[int, float]) -> None:
        """Take these shares out of the loads at these buses."""
        load = self._nominal["load"]
        kept = 1 - self._net.load.bus.map(dict(shares)).fillna(0).to_numpy(dtype=float)
        self._nominal["load"] = np.where(load.real > 0, load * kept, load)
