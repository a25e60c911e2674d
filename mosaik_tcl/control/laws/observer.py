"""A near-deadbeat law on power drawn that estimates drift, plant gain and delay."""

import math
from typing import Annotated, ClassVar

from pydantic import Field
from pydantic.dataclasses import dataclass

from mosaik_tcl.base.settings import Duration, Period, Positive
from mosaik_tcl.control.detuning import DetuningLog
from mosaik_tcl.control.filters import STRICT, clamp
from mosaik_tcl.control.plant import Plant
from mosaik_tcl.control.plant_fit import Delay, Response
from mosaik_tcl.control.protocol import Command, Observation

_CAUTION = 30.0  # 3 % of unexplained offset movement halves the rate limit
_SHRINKAGE = 3.0  # a drift of √3 standard errors is half believed
_EXHAUSTED = 1e-3  # a share of rated power below which there is nothing left to shed


@dataclass(config=STRICT, kw_only=True)
class Observer:
    """Fits the plant as it runs, and inverts it one step ahead.

    The fit uses the offset that the units report, not the one commanded, so limits and lost
    packets cannot wind it up. Commands still in flight are counted as done.
    """

    needs_density: ClassVar[bool] = True
    needs_offset: ClassVar[bool] = True

    correction: Annotated[Positive, Field(le=1)] = 0.9  # share of the error removed per step
    plant_gain_per_k: Positive = 2.0  # the first guess
    drift_memory: Period = 120.0
    gain_memory: Period = 1800.0
    longest_delay: Duration = 120.0
    max_rate_k_per_h: Positive | None = None  # 40 for the paper's unit, and more for faster ones

    def __post_init__(self) -> None:
        self.plant, self._detuning = Plant(), DetuningLog()
        self._last: tuple[float, float, float] | None = None

    def _learn(self, seen: Observation) -> None:
        measured_s, power = seen.time_s - seen.age_s, seen.p_tracked_mw / seen.p_rated_mw
        if self._last is None:
            longest_s = max(self.longest_delay, 1.5 * seen.delay_s)
            self._delay = Delay(longest_s, self.gain_memory, seen.dt_s, seen.time_s)
            self._response = Response(
                self.plant_gain_per_k, self.drift_memory, self.gain_memory, seen.dt_s
            )
        self._delay.log(seen.time_s, seen.last_rate_k_per_h)
        if self._last is not None and measured_s > self._last[0] + 1e-6:
            moved_k = seen.setpoint_offset_k - self._last[2]
            self._delay.learn(self._last[0], measured_s, moved_k)
            noise = seen.meter_noise_mw / seen.p_rated_mw
            self._response.learn(measured_s - self._last[0], power - self._last[1], moved_k, noise)
        self._last = (measured_s, power, seen.setpoint_offset_k)
        self.plant.see(seen)
        self._detuning.add(self.plant, seen)
        self._response.slow_down(
            self.plant.integral_gain * self.plant.ringing_gain**2, self.plant.speeds_k_per_h
        )
        running_mw = seen.fleet.p_running_mw if seen.fleet else 0.0
        self._response.frame(
            seen.p_mw / (running_mw or seen.p_rated_mw), self.plant.gain_per_k, seen.dt_s
        )

    def _drift_per_h(self, dt_s: float) -> float:
        """The fitted drift, less what chance explains, and no more than the units can keep up."""
        plant, drift_per_h = self.plant, self._response.drift_per_h
        std_error_per_h = (
            3600
            * plant.step_noise
            * math.sqrt(plant.integral_gain / (2 * dt_s * self.drift_memory))
        )
        drift_per_h *= drift_per_h**2 / (drift_per_h**2 + _SHRINKAGE * std_error_per_h**2 + 1e-30)
        gain_per_k, trust = (
            self._response.gain_per_k,
            plant.size_gain * min(2 * plant.duty_gain, 1.0),
        )
        return trust * gain_per_k * plant.sustainable(drift_per_h / gain_per_k)

    def notices(self) -> list[str]:
        return self._detuning.notices()

    def step(self, observation: Observation) -> Command:
        self._learn(observation)
        dt_s, rated_mw, response, plant = (
            observation.dt_s,
            observation.p_rated_mw,
            self._response,
            self.plant,
        )
        gain_per_k, drift_per_h = response.gain_per_k, self._drift_per_h(dt_s)
        ref_per_h = observation.p_ref_rate_mw_per_h / rated_mw

        # The error when this command starts to act.
        blind_s = observation.age_s + self._delay.seconds
        unseen_k = self._delay.unseen_k(observation.time_s - observation.age_s)
        swept_k, gaps_k = response.ahead(unseen_k, blind_s)
        error = observation.error_mw / rated_mw - response.meter_error - gain_per_k * swept_k
        if observation.capped:  # only one side counts, so aim below by a step's noise
            error += plant.step_noise
        error = plant.beyond_noise(
            error + (drift_per_h * blind_s - ref_per_h * self._delay.seconds) / 3600
        )
        if plant.at_rest(error):
            return Command()

        # A prediction over a long delay leans on the gain, so it is trusted less.
        share = self.correction * dt_s / (dt_s + blind_s / 2) * (0.85 + 0.15 * plant.integral_gain)
        # Its gain errs high, so a few units need less caution, unless it also comes too late.
        step_gain = plant.step_gain / (1.0 if plant.noise else math.sqrt(plant.size_gain))
        sweep_k = (
            step_gain
            * (
                share * math.sqrt(plant.ringing_gain) * error
                + (drift_per_h - ref_per_h) * dt_s / 3600
            )
            / gain_per_k
        )
        gaps_k = (gaps_k[0] * plant.ringing_gain, gaps_k[1] * plant.ringing_gain)
        rate = plant.rate_limited(response.move_for(sweep_k, gaps_k, dt_s) * 3600 / dt_s, dt_s)
        if observation.p_mw < _EXHAUSTED * rated_mw:
            rate = min(rate, 0.0)
        # Where commands act at uncertain times, a fast move lands anywhere.
        limit = plant.most_k_per_h(self.max_rate_k_per_h, 40.0) / (
            1 + _CAUTION * self._delay.scatter
        )
        return Command(setpoint_rate_k_per_h=clamp(rate, limit))
