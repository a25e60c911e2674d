"""One unit's way through a step: its heat flow, and the moments at which it switches."""

import math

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


@compiled()
def flow(
    x: float, m: float, rate: float, push: float, mass: tuple[float, float, float], t: float
) -> tuple[float, float]:
    """Advance x' = push − rate x + c (m − x) and m' = r (x − m) + q, where mass = (c, r, q)."""
    c, r, q = mass
    dx = push - rate * x
    if c == 0.0:
        return x + dx * t * decay(rate * t), m
    dx += c * (m - x)
    dm = r * (x - m) + q
    vx, vm = dx, dm
    for order in range(9, 1, -1):  # the series of decay, with a matrix for z
        s = t * (1.0 / order)
        vx, vm = dx + s * (c * (vm - vx) - rate * vx), dm + s * r * (vx - vm)
    return x + t * vx, m + t * vm


@compiled()
def touch_key(step: Step, unit: int, leg: int) -> np.uint64:
    """The random numbers for first_touch on a unit's `leg` between two events, from 1."""
    return mix(mix(stream(step.key, step.now_h, 1), unit), leg)


@compiled()
def resolve(
    state: tuple[float, float, bool, float, float],
    heat: tuple[float, float, float],
    mass: tuple[float, float, float],
    band: tuple[float, float, float],
    rules: tuple[float, float, float],
    unit: int,
    step: Step,
) -> tuple[float, float, bool, float, float, float, int]:
    """Take one unit through the step, event by event: unlocks, crossings and forced switches.

    Returns its new state, its hours on and its number of switches.
    """
    x, m, on, unlock_h, forced_h = state
    rate, push_off, pull = heat
    offset, slope, half = band
    lockout_h, forced_per_h, variance = rules
    t, on_h, switches, leg = 0.0, 0.0, 0, 0
    while True:
        leg += 1
        push = push_off - pull if on else push_off
        way = -1.0 if on else 1.0
        free, due = unlock_h - step.now_h, forced_h - step.now_h
        locked = free > t
        stop = max(t, min(step.dt_h, due, free if locked else step.dt_h))
        span = stop - t
        x1, m1 = flow(x, m, rate, push, mass, span)
        gap0 = half - way * (x - offset - slope * t)
        gap1 = half - way * (x1 - offset - slope * stop)
        switch = False
        if locked:
            pass
        elif gap0 <= 0.0:
            switch, stop, x1, m1 = True, t, x, m
        elif variance > 0.0:
            if gap0 * gap1 < BRIDGE_REACH * variance * span:
                key = touch_key(step, unit, leg)
                touch = first_touch(gap0, gap1, variance * span, key)
                if touch <= 1.0:
                    switch, stop = True, t + span * touch
                    x1, m1 = flow(x, m, rate, push, mass, stop - t)
        elif gap1 <= 0.0:
            s = span * gap0 / (gap0 - gap1)
            for _ in range(8):  # Newton from the secant; one round is the rule
                x1, m1 = flow(x, m, rate, push, mass, s)
                speed = way * (push - rate * x1 + mass[0] * (m1 - x1) - slope)
                if speed <= 0.0:
                    break
                change = (half - way * (x1 - offset - slope * (t + s))) / speed
                s = min(max(s + change, 0.0), span)
                if abs(change) < 1e-3 * span:
                    break
            switch, stop = True, t + s
            m1 = flow(x, m, rate, push, mass, s)[1]
            x1 = offset + slope * stop + way * half
        on_h += stop - t if on else 0.0
        x, m, t = x1, m1, stop
        if not switch and due <= t:
            wait_h = -math.log(uniform(stream(step.key, forced_h, 2), unit)) / forced_per_h
            # The floor keeps the clock moving once it is rounded to float32.
            forced_h = np.float64(np.float32(forced_h + max(wait_h, 2e-7 * forced_h)))
            switch = not locked and gap1 < 2.0 * half * (1.0 - SAFE_BORDER)
        if switch:
            on, unlock_h, switches = not on, step.now_h + t + lockout_h, switches + 1
        elif t >= step.dt_h:
            return x, m, on, unlock_h, forced_h, on_h, switches
