"""What the observer law learns while it runs: the downlink's delay and the plant's response."""

import math
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.control.filters import Mean

_PRIOR_WEIGHT_K2 = 1e-6  # the first guess of the gain counts as one offset move of 1 mK
# Candidates for duty × the running units' slope. The first stands for no gap at all.
_PACES_K_PER_H = np.concatenate([[1e6], np.geomspace(8.0, 0.05, 31)])
# The share of rated power that a meter's noise may switch in an hour. Thermostats switch about
# 1.4; much more would lock most units out.
_CHURN_PER_H = 0.4
_AS_GOOD = 1.3  # a misfit within this factor of the least


class Delay:
    """Finds the downlink's delay: the shift that best lays the commands over the offsets seen."""

    def __init__(self, longest_s: float, memory_s: float, dt_s: float, now_s: float) -> None:
        self._candidates_s = np.linspace(0.0, longest_s, 121)
        self._misfit = np.zeros(self._candidates_s.size)
        self._memory_s = memory_s
        size = int(2 * longest_s / dt_s) + 4  # room for an uplink that is as slow
        self._times_s = now_s + dt_s * np.arange(-size, 0)
        self._sent_k = np.zeros(size)
        self._moved_k2 = 0.0
        self.seconds = 0.0
        self.scatter = 0.0  # the share of the moves that no delay explains: jitter and loss

    def log(self, now_s: float, last_rate_k_per_h: float) -> None:
        sent_k = self._sent_k[-1] + last_rate_k_per_h * (now_s - self._times_s[-1]) / 3600
        self._times_s[:-1], self._sent_k[:-1] = self._times_s[1:], self._sent_k[1:]
        self._times_s[-1], self._sent_k[-1] = now_s, sent_k

    def _sent_by(self, time_s: float | Array) -> Array:
        return np.asarray(np.interp(time_s, self._times_s, self._sent_k))

    def learn(self, from_s: float, to_s: float, moved_k: float) -> None:
        if moved_k:  # at the comfort limit nothing moves, and nothing can be learnt
            due_k = self._sent_by(to_s - self._candidates_s) - self._sent_by(
                from_s - self._candidates_s
            )
            kept = math.exp((from_s - to_s) / self._memory_s)
            self._misfit = kept * self._misfit + (due_k - moved_k) ** 2
            self._moved_k2 = kept * self._moved_k2 + moved_k**2
            self.scatter = min(math.sqrt(self._misfit.min() / (self._moved_k2 + 1e-18)), 1.0)
            self.seconds = float(self._candidates_s[self._misfit.argmin()])

    def unseen_k(self, measured_s: float) -> float:
        """The offset that is on its way, but not yet in a measurement taken at `measured_s`."""
        return float(self._sent_k[-1] - self._sent_by(measured_s - self.seconds))


class Response:
    """Fits Δpower = drift × Δt − gain × Δsweep, where the sweep is offset that meets units.

    A bound that retreats faster than the units follow leaves a gap behind. It switches nobody
    until it has come back to their front. How fast the fronts move is unknown, so one fit runs
    for each candidate pace, and the one that predicts best is used.
    """

    def __init__(
        self, prior_per_k: float, drift_memory_s: float, memory_s: float, dt_s: float
    ) -> None:
        self._prior_per_k, self._memory_s = prior_per_k, memory_s
        self._drift_memory_s, self._least_pace_k_per_h = drift_memory_s, 0.0
        self._duty = Mean(memory_s)
        self._power_per_h, self._sweep_per_h = Mean(drift_memory_s), Mean(drift_memory_s)
        self._power_per_h.add(0.0, dt_s)
        self._sweep_per_h.add(np.zeros(_PACES_K_PER_H.size), dt_s)
        # How far the offset can rise before it meets running units, and fall before idle ones.
        self._gaps_k = np.zeros((2, _PACES_K_PER_H.size))
        self._cross, self._square, self._misfit = np.zeros((3, _PACES_K_PER_H.size))
        self._gains_per_k = np.full(_PACES_K_PER_H.size, prior_per_k)
        self._best = 0
        self.meter_error = 0.0  # the part of the latest reading that is put down to noise

    def slow_down(self, integral_gain: float, speeds_k_per_h: tuple[float, float]) -> None:
        """Lengthen the drift's memory, and rule out fronts far slower than the units cycle."""
        for mean in (self._power_per_h, self._sweep_per_h):
            mean.time_constant_s = self._drift_memory_s / integral_gain
        down, up = speeds_k_per_h
        self._least_pace_k_per_h = 0.7 / (1 / down + 1 / up) if math.isfinite(up) else 0.0

    def frame(self, duty: float, known_per_k: float, dt_s: float) -> None:
        """Too low a gain makes a deadbeat law ring, so what is known of the fleet bounds it."""
        self._duty.add(min(max(duty, 0.05), 0.95), dt_s)
        fitted = (self._cross + self._prior_per_k * _PRIOR_WEIGHT_K2) / (
            self._square + _PRIOR_WEIGHT_K2
        )
        self._gains_per_k = np.minimum(np.maximum(fitted, 0.9 * known_per_k), 4 * known_per_k)

    def _sweep(self, gaps_k: Any, pace: Any, moved_k: float, span_h: float) -> tuple[Any, Any]:
        """The sweep that a move makes, and the gaps after it. A gap that opens was not swept."""
        duty = self._duty.value
        up = gaps_k[0] - moved_k - pace * (span_h / duty)
        down = gaps_k[1] + moved_k - pace * (span_h / (1 - duty))
        up, down = np.maximum(up, 0.0), np.maximum(down, 0.0)
        return moved_k + duty * (up - gaps_k[0]) - (1 - duty) * (down - gaps_k[1]), (up, down)

    def learn(self, span_s: float, rise: float, moved_k: float, noise: float) -> None:
        span_h = span_s / 3600
        swept_k, gaps_k = self._sweep(self._gaps_k, _PACES_K_PER_H, moved_k, span_h)
        self._gaps_k = np.array(gaps_k)
        # Less their running means, the drift drops out and the gain is a plain regression.
        new_rise = rise + self.meter_error - self._power_per_h.value * span_h
        new_sweep_k = swept_k - self._sweep_per_h.value * span_h
        kept = math.exp(-span_s / self._memory_s)
        surprise = new_rise + self._gains_per_k * new_sweep_k
        believed = min(_CHURN_PER_H * span_h / noise, 1.0) if noise else 1.0
        self.meter_error = (1 - believed) * float(surprise[self._best])
        self._misfit = kept * self._misfit + surprise**2
        self._cross = kept * self._cross - new_rise * new_sweep_k
        self._square = kept * self._square + new_sweep_k**2
        self._power_per_h.add(rise / span_h, span_s)
        self._sweep_per_h.add(swept_k / span_h, span_s)
        # Of the paces that fit about as well, the fastest: too small a gap is the safe mistake.
        misfit = self._misfit[self._least_pace_k_per_h <= _PACES_K_PER_H]
        self._best = int((misfit <= _AS_GOOD * misfit.min()).argmax())

    @property
    def gain_per_k(self) -> float:
        return float(self._gains_per_k[self._best])

    @property
    def drift_per_h(self) -> float:
        return float(
            self._power_per_h.value + self.gain_per_k * self._sweep_per_h.value[self._best]
        )

    def ahead(self, moved_k: float, span_s: float) -> tuple[float, tuple[float, float]]:
        """The sweep and the gaps that a move not yet measured will have led to."""
        best = self._best
        swept_k, gaps_k = self._sweep(
            self._gaps_k[:, best], _PACES_K_PER_H[best], moved_k, span_s / 3600
        )
        return float(swept_k), gaps_k

    def move_for(self, sweep_k: float, gaps_k: tuple[float, float], dt_s: float) -> float:
        """The move of the offset over the next step that sweeps `sweep_k`."""
        duty, flow_k = self._duty.value, _PACES_K_PER_H[self._best] * dt_s / 3600
        # Above `up` a move switches units off, and below `down` it switches them on.
        up, down = gaps_k[0] - flow_k / duty, flow_k / (1 - duty) - gaps_k[1]
        both = sweep_k + duty * gaps_k[0] - (1 - duty) * gaps_k[1]
        if up <= both <= down:
            return float(both)
        return float(up + sweep_k / duty if sweep_k > 0 else down + sweep_k / (1 - duty))
