"""The tables that a law gets for zones, with their parts by name.

Each is still the plain table that mosaik carries, so rows and columns can be taken by number too.
"""

from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.link import urgency_scale


class _Table(np.ndarray):
    """False when it is empty. Its slices, and sums with it, are plain arrays."""

    def __new__(cls, rows: Any = ()) -> Any:
        return np.asarray(rows, float).view(cls)

    def __bool__(self) -> bool:
        return bool(self.size)

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)


class Zones(_Table):
    """The fleet zone by zone. Each part is an array with an entry for each zone."""

    @property
    def count(self) -> int:
        """The number of zones, and so of the entries in a command for each zone."""
        return int(self.shape[1]) if self.size else 0

    @property
    def p_mw(self) -> Array:
        """The power drawn, as reported."""
        return np.asarray(self[0])

    @property
    def p_rated_mw(self) -> Array:
        """The rated power of the units that take commands, without their backup elements."""
        return np.asarray(self[1])

    @property
    def setpoint_offset_k(self) -> Array:
        """The mean offset of those units; 0 in a zone without any."""
        rated_mw = self.p_rated_mw
        return np.divide(self[2], rated_mw, out=np.zeros(self.count), where=rated_mw > 0)

    def weighted(self, per_zone: Any) -> float:
        """The fleet's mean of a value for each zone, by rated power."""
        used = self.p_rated_mw > 0
        weights = self.p_rated_mw[used] / (self.p_rated_mw.sum() or 1.0)
        return float(weights @ np.asarray(per_zone)[used])


class Requests(_Table):
    """The MW that ask to run: a row for each zone, and a column for each class of urgency."""

    @property
    def p_mw(self) -> Array:
        """All that asks in each zone."""
        return np.asarray(self).sum(axis=1)

    @property
    def firm_mw(self) -> Array:
        """The part that no refusal can stop: units that are locked on, or take no commands."""
        return np.asarray(self[:, urgency_scale.FIRM])

    @property
    def beyond_comfort_mw(self) -> Array:
        """The part that comes from units beyond their comfort limit."""
        return np.asarray(self[:, urgency_scale.BEYOND_COMFORT])

    def granted_mw(self, level: Any) -> Array:
        """What a `permit_level`, one for all or one for each zone, grants in each zone."""
        return urgency_scale.granted(np.asarray(self), level)

    def level_for(self, budget_mw: float, comfort_first: bool = False) -> float:
        """The `permit_level` that grants `budget_mw` to the most urgent of all zones.

        With `comfort_first`, units beyond their comfort limit are granted whatever the budget.
        """
        pooled = np.asarray(self).sum(axis=0, keepdims=True)
        return float(urgency_scale.levels_within(pooled, budget_mw, comfort_first)[0])


class Headroom(list[list[float]]):
    """The grid limits that each zone would reach first, linearised at the latest power flow."""

    @property
    def room(self) -> Array:
        """For each limit, what is left before its margin is reached, in margins."""
        return np.array([row[0] for row in self])

    @property
    def use_per_mw(self) -> Array:
        """How much of that room one more MW uses: a row for each limit, a column for each zone."""
        return np.array([row[1:] for row in self])

    @property
    def room_mw(self) -> Array:
        """For each zone, the MW that it alone could add before it reaches a margin."""
        use = self.use_per_mw
        reach = np.divide(self.room[:, None], use, out=np.full(use.shape, np.inf), where=use > 0)
        return np.asarray(reach.min(axis=0)) if self else np.zeros(0)
