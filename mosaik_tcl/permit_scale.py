"""The classes of urgency in which units ask for permits. Both ends of the link go by them.

A unit's urgency is its place in its band: 0 at the bound where it stops, 1 where it starts, and
more beyond. A running unit adds 1, so that it yields only to a unit a whole band worse off.
"""

from typing import Any

import numpy as np

from mosaik_tcl.arrays import Array

ORDINARY = 64  # classes, finest near the band
BEYOND_COMFORT = ORDINARY
FIRM = ORDINARY + 1  # power that no refusal can stop: locked units, and those that opt out
CLASSES = FIRM + 1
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
