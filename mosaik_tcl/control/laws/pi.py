"""Proportional-integral control of the set-point rate."""

from pydantic.dataclasses import dataclass

from mosaik_tcl.control.filters import STRICT, DensityGain, clamp
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.settings import Period, Positive


@dataclass(config=STRICT, kw_only=True)
class Pi:
    """`kp` is the share of the error removed per step, so one tuning serves all steps and fleets.

    The defaults are the best cell of `python -m benchmarks.tune_pi`.
    """

    kp: Positive = 0.8
    integral_time: Period = 240.0
    gain_floor_per_k: Positive = 1.0  # what FTISS's density floor amounts to
    max_rate_k_per_h: Positive = 20.0

    def __post_init__(self) -> None:
        self._gain = DensityGain()
        self._integral_k_per_h = 0.0
        self._last: tuple[float, float] | None = None  # the offset seen, and the rate wanted

    def step(self, observation: Observation) -> Command:
        dt_h, offset_k = observation.dt_s / 3600, observation.setpoint_offset_k
        gain_per_k = max(self._gain.add(observation), self.gain_floor_per_k)
        k_per_mw = 1 / (gain_per_k * observation.p_rated_mw)
        closing_k_per_h = observation.error_mw * k_per_mw / dt_h
        pace = min(observation.dt_s / self.integral_time, 1.0)
        if self._last is not None:
            # The measured offset shows every limit at once: rate, comfort, cap and grid.
            self._integral_k_per_h -= pace * (self._last[1] - (offset_k - self._last[0]) / dt_h)
        self._integral_k_per_h += pace * self.kp * closing_k_per_h
        rate = self.kp * closing_k_per_h + self._integral_k_per_h
        rate -= observation.p_ref_rate_mw_per_h * k_per_mw
        self._last = (offset_k, rate)
        return Command(setpoint_rate_k_per_h=clamp(rate, self.max_rate_k_per_h))
