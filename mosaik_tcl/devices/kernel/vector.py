"""Move a vector of any units through a piece of time, and switch those that switch once.

The heat flow is linear, so a switch only adds a step response to the path that the unit was on.
Changes are worked out in single precision; x and the mass stay double, so rounding does not add up.
"""

from typing import Any

import numpy as np

from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.kernel import columns as at
from mosaik_tcl.devices.kernel.events import BRIDGE_REACH, Band, HeatFlow
from mosaik_tcl.devices.kernel.lanes import (
    convert,
    fill,
    load,
    magnitude,
    negate,
    store_first,
    to_bits,
    where,
)
from mosaik_tcl.devices.kernel.state import Habits, Step, Units


@compiled()
def values(units: Units, name: int, first: int) -> Any:
    """A parameter of the units from `first` on."""
    row = units.row[name]
    return fill(units.common[name]) if row < 0 else load(units.table[row], first)


@compiled()
def clip(vector: Any, low: Any, high: Any) -> Any:
    return where(vector > low, where(vector < high, vector, high), low)


@compiled()
def beyond(x: Any, middle: Any, rounding: float, way: Any, half: Any) -> Any:
    """How far way × (x − middle) is beyond `half`. Near a bound that takes double precision."""
    place = x - convert(middle, np.float64) - rounding
    return convert(convert(way, np.float64) * place - convert(half, np.float64), np.float32)


@compiled()
def _series(d1: Any, d2: Any, trace: Any, det: Any) -> Any:
    """Taylor's coefficients of a temperature, from its first two derivatives.

    By Cayley and Hamilton, each further derivative follows from the two before it. With time in
    pieces and rates up to MAX_DECAY_WITH_MASS, seven terms are good to 2e-7.
    """
    d3 = trace * d2 - det * d1
    d4 = trace * d3 - det * d2
    d5 = trace * d4 - det * d3
    d6 = trace * d5 - det * d4
    d7 = trace * d6 - det * d5
    return (
        d1,
        d2 * (1 / 2),
        d3 * (1 / 6),
        d4 * (1 / 24),
        d5 * (1 / 120),
        d6 * (1 / 720),
        d7 * (1 / 5040),
    )


@compiled()
def _decaying(d1: Any, a: Any) -> Any:
    """The same for one node. With rates up to MAX_DECAY, five terms are good to 5e-10."""
    second, squared = d1 * a * (-1 / 2), a * a
    third, nothing = d1 * squared * (1 / 6), fill(0)
    return (
        d1,
        second,
        third,
        second * squared * (1 / 12),
        third * squared * (1 / 20),
        nothing,
        nothing,
    )


@compiled()
def _change(c: Any, s: Any) -> Any:
    s2 = s * s
    return s * ((c[0] + s * c[1]) + s2 * ((c[2] + s * c[3]) + s2 * (c[4] + s * c[5] + s2 * c[6])))


@compiled()
def _whole_change(c: Any) -> Any:
    return c[0] + (c[1] + ((c[2] + c[3]) + (c[4] + (c[5] + c[6]))))


@compiled()
def move(
    units: Units,
    step: Step,
    habits: Habits,
    first: int,
    count: int,
    heat: HeatFlow,
    band: Band,
    rounding: float,
    backup: Any,
    wanted: Any,
    rich: bool,
) -> tuple[Any, Any, Any]:
    """Of the `wanted` lanes, move those that switch at most once, and by their thermostat.

    `rounding` is what the band's middle lost to single precision. Unless `rich`, no unit has a
    mass, noise or a backup.
    Returns the share of the piece that each ran, who switched, and who is left for `resolve`.
    """
    dt, has_mass = np.float32(step.dt_h), rich and units.mass.size > 0
    exact, on = load(units.x, first), load(units.on, first)
    x0 = convert(exact, np.float32)
    exact_mass = load(units.mass, first) if has_mass else exact
    lead = convert(exact_mass - exact, np.float32)
    a, c, r = heat.rate * dt, heat.to_air * dt, heat.to_mass * dt
    trace, det = 0 - (a + c + r), a * r
    push = heat.push - where(on, heat.pull, 0) - where(backup, heat.backup_pull, 0)
    dx, dm = push * dt - a * x0, heat.mass_push * dt - r * lead
    if rich:
        dx = dx + c * lead
    path = _series(dx, c * (dm - dx) - a * dx, trace, det) if rich else _decaying(dx, a)
    change, mass_change = _whole_change(path), fill(0)
    if has_mass:
        mass_change = _whole_change(_series(dm, r * (dx - dm), trace, det))

    way, shift, place = where(on, fill(-1), fill(1)), band.slope * dt, x0 - band.middle
    gap0 = band.half - way * place
    gap1 = gap0 - way * (change - shift)
    unlock_h = load(units.unlock_h, first)
    able = wanted & (unlock_h - step.now_h <= step.dt_h)
    once = able & (gap1 <= 0)
    rest = able & (gap0 <= 0) & (gap1 > 0)
    rest = rest | (convert(load(units.forced_h, first), np.float64) <= step.now_h + step.dt_h)
    if rich and units.quantiles.size:
        noise = values(units, at.NOISE, first)
        rest = rest | (able & ((gap0 <= 0) | (gap0 * gap1 < BRIDGE_REACH * dt * noise * noise)))
    ran = where(on, fill(1), fill(0))
    unswitched = place + change - shift
    if to_bits(once):
        gap0 = 0 - beyond(exact, band.middle, rounding, way, band.half)
        s, last = gap0 / (gap0 - gap1), fill(0)
        for _ in range(2):  # Newton from the secant
            speed = path[0] + s * (2 * path[1] + s * (3 * path[2] + 4 * s * path[3])) - shift
            last = (way * gap0 + shift * s - _change(path, s)) / speed
            s = s + last
        rest = rest | (once & (gap0 > 0) & negate((magnitude(last) < 2e-3) & (s > 0) & (s <= 1)))
        free = convert(unlock_h - step.now_h, np.float32) * (1 / dt)
        s = clip(where(gap0 > 0, s, 0), clip(free, 0, 1), 1)
        left, kick = 1 - s, 0 - way * heat.pull * dt
        after = _series(kick, 0 - (a + c) * kick, trace, det) if rich else _decaying(kick, a)
        response = _change(after, left)
        change = change + where(once, response, 0)
        if has_mass:
            mass_change = mass_change + where(
                once, _change(_series(fill(0), r * kick, trace, det), left), 0
            )
        ran = ran + where(once, way * left, 0)
        lockout_s = values(units, at.LOCK, first)
        again = band.half + way * (place + change - shift) <= 0
        rest = rest | (once & again & (lockout_s <= left * dt * 3600))
        waited = (unlock_h > step.now_h) & (s <= free)  # then the time is known in double
        switch_h = where(waited, unlock_h, step.now_h + convert(s * dt, np.float64))
        unlock_h = switch_h + convert(lockout_s, np.float64) / 3600
    if rich and habits.backup_on_k > 0.0:
        bound = where(backup, fill(habits.backup_off_k), fill(habits.backup_on_k))
        side = where(backup, fill(-1), fill(1))
        clear = (side * (bound - place) > 0) & (side * (bound - unswitched) > 0)
        clear = clear & (side * (bound - place - change + shift) > 0)
        rest = rest | (negate(clear) & (heat.backup_pull > 0))

    rest = rest & wanted
    once = once & negate(rest)
    store_first(units.x, first, exact + convert(where(rest, 0, change), np.float64), count)
    if has_mass:
        mass_change = convert(where(rest, 0, mass_change), np.float64)
        store_first(units.mass, first, exact_mass + mass_change, count)
    if to_bits(once):
        store_first(units.on, first, on ^ once, count)
        store_first(
            units.unlock_h, first, where(once, unlock_h, load(units.unlock_h, first)), count
        )
    return ran, once, rest
