"""The classes of urgency in which units ask for permits. Both ends of the link go by them.

A unit's urgency is its place in its band: 0 at the bound where it stops, 1 where it starts, and
more beyond. A running unit adds 1, so that it yields only to a unit a whole band worse off.
"""

from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array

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
    levels, given = np.zeros(len(asked)), asked[:, FIRM].copy()
    served = np.ones(len(asked), bool)
    for number in np.flatnonzero(asked[:, :FIRM].any(axis=0))[::-1]:
        done = 0.0
        while done < 1 and served.any():
            more = asked[:, number] * served
            needs = np.append(use @ more, more.sum()) * (strict | (number < BEYOND_COMFORT))
            left = np.maximum(np.append(room - use @ given, budget_mw - given.sum()), 0.0)
            shares = np.divide(left, needs, out=np.full(needs.size, np.inf), where=needs > 0)
            row = int(shares.argmin())
            share = min(float(shares[row]), 1 - done)
            given, done = given + share * more, 1.0 if share == 1 - done else done + share
            if done < 1:
                # A zone that adds under a fifth of what the worst does is not this limit's cause.
                stops = served & (row == len(use) or use[row] >= 0.2 * use[row, served].max())
                levels[stops], served = number + 1 - done, served & ~stops
    return levels
