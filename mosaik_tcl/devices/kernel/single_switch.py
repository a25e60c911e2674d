"""What events.resolve would find in the usual cases, for a vector of units at once."""

from typing import Any

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.kernel.events import BRIDGE_REACH, Band, Rules, decay
from mosaik_tcl.devices.kernel.lanes import load, magnitude, store, where
from mosaik_tcl.devices.kernel.state import (
    FORCED,
    LUCK,
    ON,
    ON_H,
    PULL,
    PUSH,
    RATE,
    SWITCHES,
    UNLOCK,
    Step,
    X,
)

UNSETTLED = -1.0


@compiled()
def _crossing(gap: Any, speed: Any, rate: Any, slope: float, dt_h: float) -> tuple[Any, Any]:
    """When x has closed its `gap` to a bound that moves, and Newton's correction in that time."""
    t = gap / (speed * decay(rate * dt_h) - slope)
    moved = speed * t * decay(rate * t)
    correction = (gap + slope * t - moved) / (speed - rate * moved - slope)
    return t + correction, correction


@compiled()
def settle(
    rows: Array,
    k: int,
    band: Band,
    rules: Rules,
    step: Step,
) -> None:
    """Finish the step of the units from column `k` that do not switch, or cross once and lock.

    The others stay as they are, with UNSETTLED for their number of switches.
    """
    start, slope, half = band
    lockout_h, variance = rules.lockout_h, rules.variance
    now_h, dt_h = step.now_h, step.dt_h
    x, on, unlock_h = load(rows[X], k), load(rows[ON], k), load(rows[UNLOCK], k)
    rate, push, pull = load(rows[RATE], k), load(rows[PUSH], k), load(rows[PULL], k)
    way, speed = 1.0 - 2.0 * on, push - pull * on - rate * x
    x1 = x + speed * dt_h * decay(rate * dt_h)
    gap0, gap1 = half - way * (x - start), half - way * (x1 - start - slope * dt_h)
    unforced, free = load(rows[FORCED], k) - now_h > dt_h, unlock_h <= now_h

    clear = gap0 * gap1 > BRIDGE_REACH * variance * dt_h
    if variance > 0.0:  # the odds of a touch are exp(−z), and the series stays below exp(z)
        z = gap0 * gap1 * (2.0 / (variance * dt_h))
        series = 1.0 + z * (1.0 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24))))
        clear = clear | (free & (gap1 > 0.0) & (load(rows[LUCK], k) * series > 1.0))
    stays = unforced & ((unlock_h - now_h > dt_h) | ((gap0 > 0.0) & clear))
    x1, on_h, switches = where(stays, x1, x), on * dt_h, where(stays, 0.0, UNSETTLED)

    if variance == 0.0 and lockout_h >= dt_h:
        t, correction = _crossing(way * gap0, speed, rate, slope, dt_h)
        within = (gap0 > 0.0) & (gap1 <= 0.0) & (t > 0.0) & (t < dt_h)
        once = unforced & free & within & (magnitude(correction) < 1e-3 * dt_h)
        bound, left = start + slope * t + way * half, dt_h - t
        back = (push - pull * (1.0 - on) - rate * bound) * left * decay(rate * left)
        x1, on_h = where(once, bound + back, x1), where(once, on_h + way * left, on_h)
        switches = where(once, 1.0, switches)
        store(rows[ON], k, where(once, 1.0 - on, on))
        store(rows[UNLOCK], k, where(once, now_h + t + lockout_h, unlock_h))
    store(rows[X], k, x1)
    store(rows[ON_H], k, on_h)
    store(rows[SWITCHES], k, switches)
