"""Small pieces that several laws share."""

import math
from typing import Any

from pydantic import ConfigDict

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
