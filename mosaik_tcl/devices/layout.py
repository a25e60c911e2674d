"""How a population's units are grouped: by bus, and by whether they take commands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError


def apportion(total: int, weights: Array) -> Array:
    """Whole numbers that add up to `total`, each within 1 of its share.

    Rounding the running sum spreads the remainders evenly along the feeder.
    """
    running = np.cumsum(weights, dtype=float)
    return np.diff(np.rint(running / running[-1] * total), prepend=0).astype(np.int64)


@dataclass(frozen=True)
class Layout:
    """Segments: runs of neighbouring units that share a bus and all obey or all opt out."""

    count: Array
    bus: Array  # position in the population's list of buses
    zone: Array
    obeys: Array
    bus_count: int
    zoned: bool  # zones were given, so a command may list some that hold none of these units

    @classmethod
    def build(
        cls, count: int, shares: Sequence[float], zones: Sequence[int] | None, opt_out: float
    ) -> "Layout":
        weights = np.asarray(shares, dtype=float)
        if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.sum() > 0):
            raise InputError("shares: give weights of 0 or more, at least one above 0")
        per_bus = apportion(count, weights)
        out = apportion(round(opt_out * count), per_bus)
        counts = np.column_stack([per_bus - out, out]).ravel()
        kept = np.flatnonzero(counts)
        bus = kept // 2
        zone = np.zeros_like(bus) if zones is None else np.asarray(zones)[bus]
        return cls(counts[kept], bus, zone, kept % 2 == 0, len(weights), zones is not None)

    def per_unit(self, per_segment: Array) -> Array:
        return np.repeat(per_segment, self.count)

    def per_segment(self, per_unit: Array) -> Array:
        """Sums over each segment."""
        return np.add.reduceat(per_unit, np.cumsum(self.count) - self.count, dtype=float)

    def per_bus(self, per_segment: Array) -> Array:
        return np.bincount(self.bus, per_segment, self.bus_count)
