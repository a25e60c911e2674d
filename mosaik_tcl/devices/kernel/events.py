"""One unit's way through a step: its heat flow, and the moments at which it switches."""

import math
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.kernel.chance import first_touch, mix, stream, uniform
from mosaik_tcl.devices.kernel.state import Step

MAX_DECAY = 0.05  # rate × step up to which the series in decay is exact to 5e-10
MAX_DECAY_WITH_MASS = 0.5  # the same for the longer series in flow
SAFE_BORDER = 0.05  # of the deadband, beside the bound that a unit has just left
BRIDGE_REACH = 6.0  # a noisy path touches a bound further off than this with odds under 1e-5


@compiled()
def decay(z: float) -> float:
    """(1 − exp(−z)) / z, as a series so that it runs in vector registers."""
    return 1.0 + z * (-1 / 2 + z * (1 / 6 + z * (-1 / 24 + z * (1 / 120))))


class Unit(NamedTuple):
    x: float  # K, as the package's docstring defines it
    mass: float  # the mass node's x
    on: bool
    backup: bool
    unlock_h: float
    forced_h: float


class HeatFlow(NamedTuple):
    """x' = push − rate x + to_air (m − x), less what runs; m' = to_mass (x − m) + mass_push.

    Rates are per hour, and pushes and pulls in K/h. Each is a number, or a vector of them.
    """

    rate: Any
    push: Any
    pull: Any  # of the compressor
    backup_pull: Any  # 0 where the element may not run
    to_air: Any
    to_mass: Any
    mass_push: Any


class Band(NamedTuple):
    """The thermostat switches at middle + slope × t ± half, in K and hours."""

    middle: Any
    slope: Any
    half: Any


class Rules(NamedTuple):
    lockout_h: float
    forced_per_h: float
    variance: float  # of the noise, K²/h
    backup_on_k: float  # from the band's middle
    backup_off_k: float


@compiled()
def flow(x: float, m: float, heat: HeatFlow, push: float, t: float) -> tuple[float, float]:
    """x and m after `t` hours, with `push` in place of the idle unit's."""
    rate, c, r = heat.rate, heat.to_air, heat.to_mass
    dx = push - rate * x
    if c == 0.0:
        return x + dx * t * decay(rate * t), m
    dx += c * (m - x)
    dm = r * (x - m) + heat.mass_push
    vx, vm = dx, dm
    for order in range(9, 1, -1):  # the series of decay, with a matrix for z
        s = t * (1.0 / order)
        vx, vm = dx + s * (c * (vm - vx) - rate * vx), dm + s * r * (vx - vm)
    return x + t * vx, m + t * vm


@compiled()
def _crossing(
    x: float,
    m: float,
    heat: HeatFlow,
    push: float,
    bound: float,
    slope: float,
    guess: float,
    span: float,
) -> float:
    """When x meets bound + slope × t: Newton from the secant's guess. One round is the rule."""
    s, way = guess, 1.0 if bound > x else -1.0
    for _ in range(8):
        x1, m1 = flow(x, m, heat, push, s)
        speed = way * (push - heat.rate * x1 + heat.to_air * (m1 - x1) - slope)
        if speed <= 0.0:
            break
        change = way * (bound + slope * s - x1) / speed
        s = min(max(s + change, 0.0), span)
        if abs(change) < 1e-3 * span:
            break
    return s


@compiled()
def touch_key(step: Step, unit: int, leg: int) -> np.uint64:
    """The random numbers for first_touch on a unit's `leg` between two events, from 1."""
    return mix(mix(stream(step.key, step.now_h, 1), unit), leg)


@compiled()
def resolve(
    before: Unit, heat: HeatFlow, band: Band, rules: Rules, unit: int, step: Step
) -> tuple[Unit, float, float, int]:
    """Take one unit through the step, event by event: unlocks, crossings and forced switches.

    Returns its new state, the hours that it and its backup ran, and its number of switches.
    """
    x, m, on, backup, unlock_h, forced_h = before
    offset, slope, half = band
    t, on_h, backup_h, switches, leg = 0.0, 0.0, 0.0, 0, 0
    while True:
        leg += 1
        push = heat.push - heat.pull if on else heat.push
        push -= heat.backup_pull if backup else 0.0
        way = -1.0 if on else 1.0
        free, due = unlock_h - step.now_h, forced_h - step.now_h
        locked = free > t
        stop = max(t, min(step.dt_h, due, free if locked else step.dt_h))
        span, middle = stop - t, offset + slope * t
        x1, m1 = flow(x, m, heat, push, span)
        gap0 = half - way * (x - middle)
        gap1 = half - way * (x1 - offset - slope * stop)
        switch = stage = False
        if locked:
            pass
        elif gap0 <= 0.0:
            switch, stop, x1, m1 = True, t, x, m
        elif rules.variance > 0.0:
            if gap0 * gap1 < BRIDGE_REACH * rules.variance * span:
                key = touch_key(step, unit, leg)
                touch = first_touch(gap0, gap1, rules.variance * span, key)
                if touch <= 1.0:
                    switch, stop = True, t + span * touch
                    x1, m1 = flow(x, m, heat, push, stop - t)
        elif gap1 <= 0.0:
            guess = span * gap0 / (gap0 - gap1)
            s = _crossing(x, m, heat, push, middle + way * half, slope, guess, span)
            switch, stop = True, t + s
            m1 = flow(x, m, heat, push, s)[1]
            x1 = offset + slope * stop + way * half
        if heat.backup_pull > 0.0:  # the element has a thermostat of its own, which may come first
            bound = middle + (rules.backup_off_k if backup else rules.backup_on_k)
            side, span = -1.0 if backup else 1.0, stop - t
            near, far = side * (bound - x), side * (bound + slope * span - x1)
            if near <= 0.0 or far <= 0.0:
                s = 0.0
                if near > 0.0:
                    s = _crossing(x, m, heat, push, bound, slope, span * near / (near - far), span)
                switch, stage, stop = False, True, t + s
                x1, m1 = flow(x, m, heat, push, s)
        on_h += stop - t if on else 0.0
        backup_h += stop - t if backup else 0.0
        x, m, t = x1, m1, stop
        if stage:
            backup, switches = not backup, switches + 1
            continue
        if not switch and due <= t:
            wait_h = -math.log(uniform(stream(step.key, forced_h, 2), unit)) / rules.forced_per_h
            # The floor keeps the clock moving once it is rounded to float32.
            forced_h = np.float64(np.float32(forced_h + max(wait_h, 2e-7 * forced_h)))
            switch = not locked and gap1 < 2.0 * half * (1.0 - SAFE_BORDER)
        if switch:
            on, unlock_h, switches = not on, step.now_h + t + rules.lockout_h, switches + 1
        elif t >= step.dt_h:
            return Unit(x, m, on, backup, unlock_h, forced_h), on_h, backup_h, switches
