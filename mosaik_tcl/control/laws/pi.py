"""Proportional-integral control of the set-point rate."""

from typing import ClassVar

from pydantic.dataclasses import dataclass

from mosaik_tcl.base.settings import Period, Positive
from mosaik_tcl.control.detuning import DetuningLog
from mosaik_tcl.control.filters import STRICT, clamp
from mosaik_tcl.control.plant import Plant
from mosaik_tcl.control.protocol import Command, Observation

_LONG_STEP_S = 60.0  # beyond it a retreating bound's backlash makes an integral hunt


@dataclass(config=STRICT, kw_only=True)
class Pi:
    """`kp` is the share of the error removed per step, so one tuning serves all steps and fleets.

    `python -m benchmarks.tune_pi` searches a grid around the defaults.
    """

    needs_density: ClassVar[bool] = True
    needs_offset: ClassVar[bool] = True

    kp: Positive = 0.8
    integral_time: Period = 240.0
    gain_floor_per_k: Positive = 0.1
    max_rate_k_per_h: Positive | None = None  # 20 for the paper's unit, and more for faster ones

    def __post_init__(self) -> None:
        self.plant, self._detuning = Plant(), DetuningLog()
        self._integral_k_per_h = 0.0
        self._last: tuple[float, float] | None = None  # the offset seen, and the rate wanted

    def notices(self) -> list[str]:
        return self._detuning.notices()

    def step(self, observation: Observation) -> Command:
        dt_h, offset_k = observation.dt_s / 3600, observation.setpoint_offset_k
        plant, rated_mw = self.plant, observation.p_rated_mw
        plant.see(observation)
        self._detuning.add(plant, observation)
        gain_per_k, step_gain = (
            max(plant.gain_per_k, self.gain_floor_per_k),
            plant.delayed_gain(observation),
        )
        error = plant.beyond_noise(observation.error_mw / rated_mw)
        closing_k_per_h = self.kp * step_gain * error / gain_per_k / dt_h
        pace = min(observation.dt_s / self.integral_time, 0.25) * step_gain
        pace *= min(_LONG_STEP_S / observation.dt_s, 1.0) ** 2
        if self._last is not None:
            # The measured offset shows every limit at once: rate, comfort, cap and grid.
            self._integral_k_per_h -= pace * (self._last[1] - (offset_k - self._last[0]) / dt_h)
        self._integral_k_per_h += pace * plant.integral_gain * plant.duty_gain * closing_k_per_h
        self._integral_k_per_h = plant.sustainable(self._integral_k_per_h)
        slope_per_h = observation.p_ref_rate_mw_per_h / rated_mw * plant.step_gain
        if plant.at_rest(error):
            self._integral_k_per_h /= 2
            slope_per_h = 0.0
        rate = closing_k_per_h + self._integral_k_per_h - slope_per_h / gain_per_k
        rate = plant.rate_limited(rate, observation.dt_s)
        self._last = (offset_k, rate)
        return Command(
            setpoint_rate_k_per_h=clamp(rate, plant.most_k_per_h(self.max_rate_k_per_h, 20.0))
        )
