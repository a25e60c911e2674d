"""A value over the run's time."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypedDict

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.jit import compiled_on_use
from mosaik_tcl.base.settings import clock

Shape = Literal["linear", "hold", "smooth"]
_BLOCK, _DAY_S = 512, 86400.0
# The area under a rise from 0 to 1, up to the share x of its time: a polynomial, highest first.
_RISEN = {
    "hold": np.zeros(1),
    "linear": np.array([0.5, 0, 0]),
    "smooth": np.array([7, -35, 67.5, -60, 21, 0, 0, 0, 0, 0, 0]),
}


@compiled_on_use
def _means(knots: Array, risen: Array, integrals: Array, edges_s: Array) -> Array:
    times, values = knots[0], knots[1]
    means, before = np.empty(edges_s.size), 0.0
    for n, edge_s in enumerate(edges_s):
        inside_s, i, last = min(max(edge_s, times[0]), times[-1]), 0, times.size - 2
        while i < last:  # the last knot that is not later
            middle = (i + last + 1) // 2
            i, last = (middle, last) if times[middle] <= inside_s else (i, middle - 1)
        span_s = times[i + 1] - times[i]
        x, rise = (inside_s - times[i]) / span_s, 0.0
        for factor in risen:
            rise = rise * x + factor
        area = integrals[i] + span_s * (values[i] * x + (values[i + 1] - values[i]) * rise)
        area += (edge_s - inside_s) * (values[0] if edge_s < inside_s else values[-1])
        means[n], before = (area - before) / (edge_s - edges_s[n - 1]), area
    return means[1:]


class PlainSeries(TypedDict):
    """A series as JSON, to cross mosaik's connections."""

    times_s: list[float]
    values: list[float]
    shape: Shape


@dataclass(frozen=True, eq=False)
class Series:
    """Knots joined by lines, held, or joined by the paper's ninth-order ramp.

    One knot is a constant. Otherwise asking outside the knots is an error, never a held value.
    """

    times_s: Array
    values: Array
    shape: Shape = "linear"

    @classmethod
    def constant(cls, value: float) -> "Series":
        return cls(np.zeros(1), np.array([float(value)]))

    @classmethod
    def from_plain(cls, data: Any) -> "Series":
        """From a Series, a number, or what `plain` gives."""
        if isinstance(data, Series):
            return data
        if isinstance(data, int | float):
            return cls.constant(data)
        return cls(np.array(data["times_s"], float), np.array(data["values"], float), data["shape"])

    def plain(self) -> PlainSeries:
        return {
            "times_s": self.times_s.tolist(),
            "values": self.values.tolist(),
            "shape": self.shape,
        }

    @property
    def end_s(self) -> float:
        return float(self.times_s[-1]) if self.times_s.size > 1 else math.inf

    def continued(self, times_s: Array) -> Array:
        """Beyond the end the last day comes again, or the last value if there is no whole day."""
        if self.times_s.size > 1:
            days = np.ceil(np.maximum(times_s - self.end_s - 1e-6, 0) / _DAY_S)
            first_s = self.times_s[0]
            whole = self.end_s - first_s >= _DAY_S - 3600  # but for a last step
            times_s = np.clip(times_s - _DAY_S * days * whole, first_s, self.end_s)
        return np.asarray(self.at(times_s))

    def scaled(self, factor: float) -> "Series":
        return Series(self.times_s, self.values * factor, self.shape)

    def at(self, time_s: Any) -> Any:
        """The value at one time, or at an array of times."""
        if type(time_s) is float:
            start_s, end_s, value, slope = self._near[0]
            if start_s <= time_s < end_s:
                return slope * (time_s - start_s) + value
        times, values = self.times_s, self.values
        many = isinstance(time_s, np.ndarray)
        if times.size == 1:
            return np.full(time_s.shape, values[0]) if many else float(values[0])
        first, last = (time_s.min(), time_s.max()) if many else (time_s, time_s)
        if first < times[0] - 1e-6 or last > times[-1] + 1e-6:
            raise InputError(
                f"the series ends at {clock(times[-1])} and is needed at {clock(last)};"
                " extend it or shorten the run"
            )
        if not many and self._come_near(time_s):
            return self.at(float(time_s))
        if self.shape == "linear":
            value = np.interp(time_s, times, values)
        else:
            i = np.maximum(times.searchsorted(time_s + 1e-6) - 1, 0)
            value = values[i]
            if self.shape == "smooth":
                i = np.minimum(i, times.size - 2)
                x = (time_s - times[i]) / (times[i + 1] - times[i])
                ramp = x**5 * (126 + x * (-420 + x * (540 + x * (-315 + 70 * x))))
                value = values[i] + (values[i + 1] - values[i]) * ramp
        return value if many else float(value)

    @cached_property
    def _near(self) -> list[tuple[float, float, float, float]]:
        """The straight stretch that was asked for last: its start, end, first value and slope."""
        return [(0.0, 0.0, 0.0, 0.0)]

    def _come_near(self, time_s: float) -> bool:
        """A run asks for one stretch many times, and NumPy is slow for single numbers."""
        i = int(self.times_s.searchsorted(time_s, "right")) - 1
        if self.shape == "smooth" or not 0 <= i < self.times_s.size - 1:
            return False
        (start_s, end_s), (first, last) = self._knots[:, i : i + 2].tolist()
        linear = self.shape == "linear"
        slope = (last - first) / (end_s - start_s) if linear else 0.0
        if not linear:
            end_s -= 2e-6  # a held value changes just before its knot
        self._near[0] = (start_s, end_s, first, slope)
        return time_s < end_s

    @cached_property
    def _integrals(self) -> Array:
        risen = np.diff(self.values) * (self.shape != "hold") / 2
        return np.append(0.0, (np.diff(self.times_s) * (self.values[:-1] + risen)).cumsum())

    def means(self, edges_s: Array) -> Array:
        """The mean between each edge and the next. Here alone, the ends are held."""
        if self.times_s.size == 1:
            return np.full(edges_s.size - 1, self.values[0])
        return _means(self._knots, _RISEN[self.shape], self._integrals, np.asarray(edges_s, float))

    @cached_property
    def _knots(self) -> Array:
        return np.array([self.times_s, self.values], float)

    @cached_property
    def _ahead(self) -> dict[float, tuple[int, Array]]:
        return {}

    def mean(self, time_s: float, dt_s: float) -> float:
        """Over one step. Runs ask for one after the other, so many are worked out at once."""
        if self.times_s.size == 1:
            return float(self.values[0])
        step = round(time_s / dt_s)
        if abs(step * dt_s - time_s) > 1e-6:
            return float(self.means(np.array([time_s, time_s + dt_s]))[0])
        block, row = divmod(step, _BLOCK)
        known = self._ahead.get(dt_s)
        if known is None or known[0] != block:
            edges_s = dt_s * (block * _BLOCK + np.arange(_BLOCK + 1))
            known = self._ahead[dt_s] = (block, self.means(edges_s))
        return float(known[1][row])

    def rate_per_h(self, time_s: float, dt_s: float, foreseen: bool = True) -> float:
        """The mean slope over the coming step; over the past one if it cannot be foreseen."""
        start_s, end_s = (time_s, time_s + dt_s) if foreseen else (time_s - dt_s, time_s)
        if start_s < self.times_s[0] - 1e-6 or end_s > self.times_s[-1] + 1e-6:
            return 0.0
        return float((self.at(end_s) - self.at(start_s)) * 3600 / dt_s)
