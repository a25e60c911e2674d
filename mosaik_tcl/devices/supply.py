"""What voltage and weather do to a running unit's heat and power."""

from typing import NamedTuple

import numpy as np

from mosaik_tcl.arrays import Array
from mosaik_tcl.devices import physics
from mosaik_tcl.devices.parameters import Parameters

DEAD_BELOW_PU = 0.1


class Supply(NamedTuple):
    """For each segment, what multiplies the rated thermal, active and reactive power."""

    heat: Array
    p: Array
    q: Array


def _zip(shares: tuple[float, float, float], vm_pu: Array) -> Array:
    return (shares[0] * vm_pu + shares[1]) * vm_pu + shares[2]


def at(parameters: Parameters, outdoor_c: float, vm_pu: Array | None, segments: int) -> Supply:
    capacity, electric = physics.performance(parameters, outdoor_c)
    if vm_pu is None:
        p = np.full(segments, electric)
        return Supply(np.full(segments, capacity), p, p)
    live = vm_pu >= DEAD_BELOW_PU
    p = live * _zip(parameters.zip_p, vm_pu)
    heat = p if parameters.resistive else live
    return Supply(heat * capacity, p * electric, live * _zip(parameters.zip_q, vm_pu) * electric)
