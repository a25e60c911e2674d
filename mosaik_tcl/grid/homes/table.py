"""The homes of a run: one table for a seed, which households and all populations share."""

from dataclasses import dataclass, field

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.background import METERED, phase_mva
from mosaik_tcl.grid.homes.loads import HomeLoads, load_names
from mosaik_tcl.grid.nets.networks import Net, positions
from mosaik_tcl.grid.placement import supplied

NO_HOME = -1  # of a device at a bus without one


@dataclass(frozen=True, eq=False)
class Homes:
    """An entry for each home that a source reaches. A load that stands for many is repeated."""

    loads: HomeLoads
    bus: Array
    phase: Array  # 0 to 2 for one that is on a single phase, and otherwise −1
    household: Array  # its load: the row among all of the METERED tables
    sharing: Array  # the number of homes that this load stands for
    devices: dict[str, Array] = field(default_factory=dict)  # by population: each unit's home

    @classmethod
    def of(cls, net: Net, loads: HomeLoads) -> "Homes":
        live, parts, before = net.bus.index[supplied(net)], [], 0
        for table in METERED:
            counts = loads[table][net[table].bus[loads[table].index].isin(live)]
            rows = positions(net, table, counts.index)
            mva, wye = phase_mva(net, table)[rows], (net[table]["type"] != "delta").to_numpy()[rows]
            single = (np.count_nonzero(mva, axis=1) == 1) & wye
            phase = np.where(single, np.abs(mva).argmax(axis=1), -1)
            bus = net[table].bus.to_numpy(dtype=int)[rows]
            parts.append((bus, phase, before + rows, counts.to_numpy(dtype=int)))
            before += len(net[table])
        columns = list(map(np.concatenate, zip(*parts, strict=True)))
        bus, phase, household, sharing = (np.repeat(each, columns[-1]) for each in columns)
        return cls(loads, bus, phase, household, sharing)

    @property
    def count(self) -> int:
        return self.bus.size

    def at_low_voltage(self, net: Net) -> bool:
        """Whether any home is."""
        return bool((net.bus.vn_kv[np.unique(self.bus)] <= 1).any())

    def load_names(self, net: Net) -> Array:
        names = [name for table in METERED for name in load_names(net, table)]
        return np.array(names, object)[self.household]

    def at(self, buses: list[int] | None) -> Array:
        """The homes at these buses, or all."""
        return np.flatnonzero(np.isin(self.bus, self.bus if buses is None else buses))

    def in_turn(self, buses: list[int] | None, count: int, rng: np.random.Generator) -> Array:
        """Homes for `count` devices, in a random order that stays as the count grows.

        Each home gets one before any gets two.
        """
        return np.resize(rng.permutation(self.at(buses)), count)

    def at_their_buses(self, bus: Array, rng: np.random.Generator) -> Array:
        """For devices whose buses are given: those at a bus go to its homes in turn."""
        found, units_at, homes_at = np.full(bus.size, NO_HOME), _grouped(bus), _grouped(self.bus)
        # The buses whose homes have phases draw first, so that other buses leave those alone.
        phased = set(self.bus[self.phase >= 0].tolist())
        for each in sorted(homes_at, key=lambda each: (each not in phased, each)):
            here = units_at.get(each, found[:0])
            found[here] = np.resize(rng.permutation(homes_at[each]), here.size)
        return found


def _grouped(bus: Array) -> dict[int, Array]:
    order = np.argsort(bus, kind="stable")
    buses, starts = np.unique(bus[order], return_index=True)
    return dict(zip(buses.tolist(), np.split(order, starts[1:]), strict=False))
