"""What users and their thermostats add: schedules, overrides, coarse steps and hot water."""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.kernel import columns as at
from mosaik_tcl.devices.kernel.chance import mix, stream, uniform
from mosaik_tcl.devices.kernel.lanes import (
    fill,
    floor,
    load,
    magnitude,
    store_first,
    to_bits,
    where,
)
from mosaik_tcl.devices.kernel.state import Extras, Habits, Step, Units, identity
from mosaik_tcl.devices.kernel.vector import values


@compiled()
def value(units: Units, name: int, unit: int) -> float:
    row = units.row[name]
    return units.common[name] if row < 0 else np.float64(units.table[row, unit])


@compiled()
def _between(hour: float, start: Any, end: Any) -> Any:
    """On a clock of 24 hours."""
    since, span = hour - start, end - start
    return since - 24 * floor(since * (1 / 24)) < span - 24 * floor(span * (1 / 24))


@compiled()
def setback_k(units: Units, habits: Habits, first: int, hour: float, weekend: bool) -> Any:
    """What each user's schedule adds to x's set-point. At weekends they rise later and stay in."""
    wake = values(units, at.WAKE, first) + (habits.weekend_later_h if weekend else 0.0)
    asleep = _between(hour, values(units, at.SLEEP, first), wake)
    by_day = fill(0)
    if not weekend:
        away = _between(hour, values(units, at.LEAVE, first), values(units, at.RETURN, first))
        by_day = where(away, values(units, at.AWAY, first), 0)
    return where(asleep, values(units, at.NIGHT, first), by_day)


@compiled()
def taken_k(
    units: Units, extras: Extras, step: Step, habits: Habits, first: int, start: Any, slope: Any
) -> tuple[Any, Any]:
    """The offset and its slope that each thermostat makes of those that it was sent."""
    q = habits.offset_step_k
    if q > 0.0:  # it takes at once the step that the ramp will reach within the piece
        point = load(extras.dither, first) if habits.staggered else fill(0.5)
        start, slope = q * floor((start + slope * step.dt_h) * (1 / q) + point), fill(0)
        over = magnitude(start) > values(units, at.LIMIT, first) + 1e-5
        start = where(over, start - where(start > 0, fill(q), fill(-q)), start)
    if habits.offset_share < 1.0:
        chosen = load(extras.dither, first) < habits.offset_share
        start, slope = where(chosen, start, 0), where(chosen, slope, 0)
    if extras.override_h.size:
        obeys = load(extras.override_h, first) <= step.now_h + step.dt_h / 2
        start, slope = where(obeys, start, 0), where(obeys, slope, 0)
    return start, slope


@compiled()
def wear_tolerance(
    units: Units,
    extras: Extras,
    step: Step,
    habits: Habits,
    first: int,
    count: int,
    discomfort_k: Any,
) -> None:
    """Each user bears an exponential amount of degree-hours, so the hazard grows with them."""
    left_kh = load(extras.tolerance_kh, first) - discomfort_k * step.dt_h
    store_first(extras.tolerance_kh, first, left_kh, count)
    bits = np.int64(to_bits(left_kh < 0)) & ((1 << count) - 1)
    while bits:
        unit, bits = first + int(trailing_zeros(bits)), bits & (bits - 1)
        extras.override_h[unit] = step.now_h + step.dt_h + habits.override_h
        luck = uniform(stream(step.key, step.now_h, 4), identity(units, unit))
        extras.tolerance_kh[unit] = -math.log(luck) / habits.overrides_per_kh


@compiled()
def draw_water(
    units: Units, extras: Extras, step: Step, first: int, count: int, until_h: float
) -> float:
    """Mix in the cold water of the draws that are due: Poisson's, of exponential volume.

    Returns the heat that left the tanks, in kWh.
    """
    drawn_kwh = 0.0
    bits = np.int64(to_bits(load(extras.draw_h, first) < until_h)) & ((1 << count) - 1)
    while bits:
        unit, bits = first + int(trailing_zeros(bits)), bits & (bits - 1)
        tank, x = value(units, at.AIR, unit), units.x[unit]
        inlet = step.sign * (value(units, at.INLET, unit) - value(units, at.SET, unit))
        while extras.draw_h[unit] < until_h:
            key = mix(stream(step.key, extras.draw_h[unit], 3), identity(units, unit))
            x = inlet + (x - inlet) * uniform(key, 0) ** (value(units, at.DRAW, unit) / tank)
            extras.draw_h[unit] -= math.log(uniform(key, 1)) * 24 / value(units, at.DRAWS, unit)
        drawn_kwh += step.sign * (units.x[unit] - x) * tank
        units.x[unit] = x
    return drawn_kwh
