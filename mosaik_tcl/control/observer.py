"""A near-deadbeat law on power drawn that estimates drift, plant gain and delay."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from mosaik_tcl.control.filters import STRICT, DensityGain, Mean, clamp
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.settings import Array, Duration, Period, Positive

_PRIOR_WEIGHT_K2 = 1e-6  # the first guess of the gain counts as one offset move of 1 mK
_FAST_K_PER_H = 1.0  # about what a house's temperature does by itself
_NO_RESPONSE = 0.3  # of the expected one
_EXHAUSTED = 1e-3  # a share of rated power below which there is nothing left to shed


class _Delay:
    """Finds the downlink's delay: the shift that best lays the commands over the offsets seen."""

    def __init__(self, longest_s: float, memory_s: float, dt_s: float, now_s: float) -> None:
        self._candidates_s = np.linspace(0.0, longest_s, 121)
        self._misfit = np.zeros(self._candidates_s.size)
        self._memory_s = memory_s
        size = int(2 * longest_s / dt_s) + 4  # room for an uplink that is as slow
        self._times_s = now_s + dt_s * np.arange(-size, 0)
        self._sent_k = np.zeros(size)
        self.seconds = 0.0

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
            self._misfit *= math.exp((from_s - to_s) / self._memory_s)
            self._misfit += (due_k - moved_k) ** 2
            self.seconds = float(self._candidates_s[self._misfit.argmin()])

    def unseen_k(self, measured_s: float) -> float:
        """The offset that is on its way, but not yet in a measurement taken at `measured_s`."""
        return float(self._sent_k[-1] - self._sent_by(measured_s - self.seconds))


@dataclass(config=STRICT, kw_only=True)
class Observer:
    """Fits Δpower = drift × Δt − gain × Δoffset as it runs, and inverts it one step ahead.

    The fit uses the offset that the units report, not the one commanded, so limits and lost
    packets cannot wind it up. Commands still in flight are counted as done.
    """

    correction: Annotated[Positive, Field(le=1)] = 0.9  # share of the error removed per step
    plant_gain_per_k: Positive = 2.0  # the first guess
    drift_memory: Period = 120.0
    gain_memory: Period = 1800.0
    longest_delay: Duration = 120.0
    max_rate_k_per_h: Positive = 20.0

    def __post_init__(self) -> None:
        self._density = DensityGain()
        self._power_per_h, self._offset_per_h = Mean(self.drift_memory), Mean(self.drift_memory)
        self._cross = self._square = 0.0
        self._gain_per_k = self.plant_gain_per_k
        self._last: tuple[float, float, float] | None = None
        self._delay: _Delay | None = None

    def _learn(self, delay: _Delay, measured_s: float, power: float, offset_k: float) -> None:
        if self._last is not None:
            span_s = measured_s - self._last[0]
            if span_s < 1e-6:  # the same measurement again
                return
            span_h = span_s / 3600
            rise, moved_k = power - self._last[1], offset_k - self._last[2]
            delay.learn(self._last[0], measured_s, moved_k)
            # A fast reversal crosses a stretch that holds no units. That is not drift.
            fast = abs(moved_k) > _FAST_K_PER_H * span_h
            if fast and abs(rise) < _NO_RESPONSE * self._gain_per_k * abs(moved_k):
                self._last = (measured_s, power, offset_k)
                return
            # Less their running means, the drift drops out and the gain is a plain regression.
            new_rise = rise - self._power_per_h.value * span_h
            new_move_k = moved_k - self._offset_per_h.value * span_h
            kept = math.exp(-span_s / self.gain_memory)
            self._cross = kept * self._cross - new_rise * new_move_k
            self._square = kept * self._square + new_move_k**2
            self._power_per_h.add(rise / span_h, span_s)
            self._offset_per_h.add(moved_k / span_h, span_s)
        self._last = (measured_s, power, offset_k)

    def step(self, observation: Observation) -> Command:
        now_s, dt_s, rated_mw = observation.time_s, observation.dt_s, observation.p_rated_mw
        measured_s = now_s - observation.age_s
        if self._delay is None:
            self._delay = _Delay(self.longest_delay, self.gain_memory, dt_s, now_s)
            self._power_per_h.add(0.0, dt_s)
            self._offset_per_h.add(0.0, dt_s)
        delay = self._delay
        delay.log(now_s, observation.last_rate_k_per_h)
        self._learn(
            delay, measured_s, observation.p_tracked_mw / rated_mw, observation.setpoint_offset_k
        )

        fitted = (self._cross + self.plant_gain_per_k * _PRIOR_WEIGHT_K2) / (
            self._square + _PRIOR_WEIGHT_K2
        )
        # Too low a gain is what makes a deadbeat law ring, so the density bounds it from below.
        from_density = self._density.add(observation)
        self._gain_per_k = gain_per_k = min(max(fitted, from_density / 2), 4 * from_density)
        drift_per_h = self._power_per_h.value + gain_per_k * self._offset_per_h.value
        ref_per_h = observation.p_ref_rate_mw_per_h / rated_mw

        # The error when this command starts to act.
        error = observation.error_mw / rated_mw - gain_per_k * delay.unseen_k(measured_s)
        error += (
            drift_per_h * (observation.age_s + delay.seconds) - ref_per_h * delay.seconds
        ) / 3600
        # A prediction over a long delay leans on the gain, so it is trusted less.
        share = self.correction * dt_s / (dt_s + (observation.age_s + delay.seconds) / 2)
        rate = (share * error * 3600 / dt_s + drift_per_h - ref_per_h) / gain_per_k
        if observation.p_mw < _EXHAUSTED * rated_mw:
            rate = min(rate, 0.0)
        return Command(setpoint_rate_k_per_h=clamp(rate, self.max_rate_k_per_h))
