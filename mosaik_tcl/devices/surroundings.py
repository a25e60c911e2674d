"""What surrounds the units over time: the weather through the envelope, the clock, the supply."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices import physics
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.devices.physics import Conditions

DEAD_BELOW_PU = 0.1


class Supply(NamedTuple):
    """For each segment, what multiplies the rated heat, active and reactive power."""

    live: Array
    heat: Array
    p: Array
    q: Array
    backup: Array  # the element's heat and power alike


def _zip(shares: tuple[float, float, float], vm_pu: Array) -> Array:
    return (shares[0] * vm_pu + shares[1]) * vm_pu + shares[2]


def draw_factor(parameters: Parameters, hour: float, span_h: float = 0.0) -> float:
    """Hot-water use from `hour` of the day on, against the day's mean."""
    profile = parameters.draw_profile
    if profile is None:
        return 1.0
    hours = range(
        math.floor(hour + 1e-9), max(math.ceil(hour + span_h - 1e-9), math.floor(hour + 1e-9) + 1)
    )
    weights = [max(min(h + 1, hour + span_h) - max(h, hour), 1e-12) for h in hours]
    used = sum(weight * profile[h % 24] for h, weight in zip(hours, weights, strict=True))
    return 24 * used / (sum(weights) * sum(profile))


def clock_shift_h(changes: Sequence[Sequence[float]], time_s: float) -> float:
    """How far the clocks have been put forward since the start."""
    return float(sum(by_h for at_s, by_h in changes if at_s <= time_s + 1e-6))


class Surroundings:
    """`week_h` is the start, in hours since Monday's midnight.

    The weather acts as (1 − lag_share) × now + lag_share × its low-pass. `lagged` is where that
    low-pass stands at the start, in °C and W/m²; without it, at the first weather.
    """

    def __init__(
        self,
        parameters: Parameters,
        segments: int,
        week_h: float,
        lagged: tuple[float, float] | None,
        clock_changes: Sequence[Sequence[float]] = (),
    ) -> None:
        self._changes = clock_changes
        self._parameters, self._week_h, self._lagged = parameters, week_h, lagged
        self._all, self._ones = np.ones(segments, bool), np.ones(segments)
        shares = (parameters.zip_p, parameters.zip_q)
        self._feels_voltage = shares != ((0, 0, 1),) * 2 or not parameters.is_zero("backup_kw")
        self._nominal: tuple[tuple[float, float, bool], Supply] | None = None

    def start_h(self, time_s: float) -> float:
        """The start, on the clock as it stands at `time_s`."""
        return (
            self._week_h + clock_shift_h(self._changes, time_s) if self._changes else self._week_h
        )

    def steady(self, outdoor_c: float, irradiance_w_per_m2: float, time_s: float) -> Conditions:
        factor = draw_factor(self._parameters, self.start_h(time_s) + time_s / 3600)
        return Conditions(outdoor_c, outdoor_c, irradiance_w_per_m2, factor)

    def over(
        self, outdoor_c: float, irradiance_w_per_m2: float, time_s: float, dt_s: float
    ) -> Conditions:
        """The mean conditions over the next step, which moves the lag on."""
        parameters, now = self._parameters, (outdoor_c, irradiance_w_per_m2)
        felt = list(now)
        if parameters.lag_share:
            z = dt_s / parameters.lag
            behind = [then - value for then, value in zip(self._lagged or now, now, strict=True)]
            mean = parameters.lag_share * (-math.expm1(-z) / z if z else 1.0)
            felt = [value + mean * gap for value, gap in zip(now, behind, strict=True)]
            self._lagged = (now[0] + behind[0] * math.exp(-z), now[1] + behind[1] * math.exp(-z))
        factor = draw_factor(parameters, self.start_h(time_s) + time_s / 3600, dt_s / 3600)
        return Conditions(outdoor_c, felt[0], felt[1], factor)

    def supply(self, outdoor_c: float, vm_pu: Array | None = None) -> Supply:
        parameters, ones = self._parameters, self._ones
        capacity, electric = physics.performance(parameters, outdoor_c)
        allowed = physics.backup_allowed(parameters, outdoor_c)
        if vm_pu is None or not (self._feels_voltage or vm_pu.min() < DEAD_BELOW_PU):
            if self._nominal is None or self._nominal[0] != (capacity, electric, allowed):
                p: Array = ones * electric
                nominal = Supply(self._all, ones * capacity, p, p, ones * allowed)
                self._nominal = ((capacity, electric, allowed), nominal)
            return self._nominal[1]
        live = vm_pu >= DEAD_BELOW_PU
        p, q = (
            live * (1.0 if shares[2] == 1 and not shares[0] else _zip(shares, vm_pu))
            for shares in (parameters.zip_p, parameters.zip_q)
        )
        backup = (
            ones
            if parameters.is_zero("backup_kw")
            else live * allowed * _zip(parameters.backup_zip, vm_pu)
        )
        return Supply(
            live,
            (p if parameters.resistive else live) * capacity,
            p * electric,
            q * electric,
            backup,
        )
