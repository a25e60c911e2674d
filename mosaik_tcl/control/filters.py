"""Small pieces that several laws share."""

import math
from typing import Any

from pydantic import ConfigDict

from mosaik_tcl.control.protocol import Observation

STRICT = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


def clamp(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class Mean:
    """A first-order low-pass that starts as a plain average, so its first value fades fast."""

    def __init__(self, time_constant_s: float) -> None:
        self.time_constant_s, self._count = time_constant_s, 0
        self.value: Any = 0.0

    def add(self, value: Any, dt_s: float) -> Any:
        """Takes a number, or an array to average each entry of."""
        self._count += 1
        weight = max(1 / self._count, -math.expm1(-dt_s / self.time_constant_s))
        self.value += weight * (value - self.value)
        return self.value


class DensityGain:
    """The share of rated power that 1 K of offset moves, read from the boundary density.

    Straddling bins show about half of it. Other bins show more, which only makes a law gentler.
    """

    def __init__(self) -> None:
        self._mean = Mean(3600.0)
        self._mean.add(2.0, 1.0)  # Table 1's, so that an empty first bin does no harm

    def add(self, observation: Observation) -> float:
        density_per_k = observation.boundary_density_mw_per_k / observation.p_rated_mw
        return max(self._mean.add(2 * density_per_k, observation.dt_s), 0.1)
