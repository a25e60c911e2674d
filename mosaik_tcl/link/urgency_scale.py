"""The classes of urgency in which units ask for permits. Both ends of the link go by them.

A unit's urgency is its place in its band: 0 at the bound where it stops, 1 where it starts, and
more beyond. A running unit adds 1, so that it yields only to a unit a whole band worse off.
"""

from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.jit import compiled_on_use

ORDINARY = 64  # classes, finest near the band
BEYOND_COMFORT = ORDINARY
FIRM = ORDINARY + 1  # power that no refusal can stop: locked units, and those that opt out
CLASSES = FIRM + 1
UNLIMITED = -1.0  # a level that also frees what has not asked yet
_MIDDLE = 2.0  # the urgency that halves the scale


def level_of(urgency: Any) -> Any:
    urgency = np.maximum(urgency, 0.0)
    return ORDINARY * urgency / (urgency + _MIDDLE)


def urgency_of(level: float) -> float:
    return _MIDDLE * level / max(ORDINARY - level, 1.0)


def granted(asked: Array, level: Any) -> Array:
    """For each zone's row of requests, the power at and above `level`, which may cut a class."""
    shares = np.clip(np.arange(1, CLASSES + 1) - np.reshape(level, (-1, 1)), 0, 1)
    return np.asarray((asked * shares).sum(axis=1))


def levels_within(
    asked: Array,
    budget_mw: float,
    comfort_first: bool,
    use: Array | None = None,
    room: Array | None = None,
    yielding: Array | None = None,
) -> Array:
    """Each zone's least granted level. Classes are served from the top, while there is room.

    The limits are `use` @ granted ≤ `room`. One that binds stops the zones that load it. FIRM is
    always granted. BEYOND_COMFORT goes before the budget with `comfort_first`, and before the
    limits that are `yielding`.
    """
    if use is None or room is None:
        use, room = np.zeros((0, len(asked))), np.zeros(0)
    strict = ~np.append(np.zeros(len(use), bool) if yielding is None else yielding, comfort_first)
    asked, use = (np.ascontiguousarray(each, float) for each in (asked, use))
    return _served(asked, use, np.append(room, float(budget_mw)), strict)


@compiled_on_use
def _served(asked: Array, use: Array, room: Array, strict: Array) -> Array:
    """The last entry of `room` and of `strict` is the budget's, which all zones use alike."""
    zones, limits = len(asked), len(use)
    levels, given, served = np.zeros(zones), asked[:, FIRM].copy(), np.ones(zones, np.bool_)
    for number in range(FIRM - 1, -1, -1):
        done = 0.0
        while done < 1:
            share, binding = 1 - done, -1
            for row in range(limits + 1):
                needs, left = 0.0, room[row]
                for zone in range(zones):
                    weight = use[row, zone] if row < limits else 1.0
                    needs += weight * asked[zone, number] * served[zone]
                    left -= weight * given[zone]
                counts = strict[row] or number < BEYOND_COMFORT
                if counts and needs > 0 and max(left, 0.0) / needs < share:
                    share, binding = max(left, 0.0) / needs, row
            done, worst = 1.0 if binding < 0 else done + share, 0.0
            for zone in range(zones):
                given[zone] += share * asked[zone, number] * served[zone]
                if served[zone] and 0 <= binding < limits:
                    worst = max(worst, use[binding, zone])
            # A zone that adds under a fifth of what the worst does is not this limit's cause.
            for zone in range(zones * (done < 1)):
                if served[zone] and (binding == limits or use[binding, zone] >= 0.2 * worst):
                    levels[zone], served[zone] = number + 1 - done, False
    return levels
