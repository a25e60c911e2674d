"""The compiled passes over units.

Time is in hours. A unit's state is x = sign × (temperature − own set-point), so running always
lowers x, and the thermostat switches at offset ± half the deadband.

Random numbers are hashes of the seed, the unit and the time, and each block of units writes its
own row of sums. The result therefore does not depend on which thread takes which block.

All of this is one file because numba renews its disk cache only when the file of the function
that Python calls has changed.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.settings import Array

BLOCK = 8192
RUN = 64  # units that share an entry of Units.due_h
MAX_DECAY = 0.05  # rate × step up to which the series in _decay is exact to 5e-10
MAX_DECAY_WITH_MASS = 0.5  # the same for the longer series in _flow
SAFE_BORDER = 0.05  # of the deadband, beside the bound that a unit has just left
_BRIDGE_REACH = 6.0  # a noisy path touches a bound further off than this with odds under 1e-5

# Columns of the sums. Powers are rated kW.
ON_KW, ON_KVAR, ON_KWH, BEYOND_KW, BIN_KW, REPORTS, SWITCHES, OUTSIDE_K, DRAWN_KWH = range(9)
SUMS = 9
# Rows of the parameter table.
NAMES = (
    "p_electric_kw",
    "setpoint_c",
    "deadband_k",
    "lockout_s",
    "forced_switches_per_h",
    "noise_k_per_sqrt_h",
    "kvar_per_kw",
    "room_c",
    "internal_gain_kw",
    "solar_aperture_m2",
    "capacitance_kwh_per_k",
    "mass_conductance_kw_per_k",
    "mass_capacitance_kwh_per_k",
    "mass_gain_share",
    "draws_per_day",
    "draw_kwh_per_k",
    "inlet_c",
)
(_KW, _SET, _BAND, _LOCK, _FORCED, _NOISE, _KVAR, _ROOM, _GAIN, _SOLAR) = range(10)
(_AIR, _COUPLING, _MASS, _MASS_SHARE, _DRAWS, _DRAW, _INLET) = range(10, 17)


class Units(NamedTuple):
    x: Array  # float64
    on: Array  # uint8
    rate: Array  # float32, 1 / (R C)
    drop: Array  # float32, R × thermal power
    unlock_h: Array  # float64
    forced_h: Array  # float32, the next forced switch, drawn ahead
    mass: Array  # float64 like x; empty for first-order units
    common: Array  # a value for each of NAMES
    row: Array  # for each of NAMES its row in `table`, or −1 where `common` holds
    table: Array
    edges: Array  # first unit of each block, then the count
    segment: Array  # of each block
    due_h: Array  # float32: for each block and run of units, the earliest forced switch
    quantiles: Array  # 2¹⁶ of the standard normal; empty without noise


class Scratch(NamedTuple):
    """One thread's working space for a block."""

    words: Array
    flags: Array  # the bytes of `words`
    queue: Array
    flagged: Array
    events: Array
    changes: Array
    kicks: Array
    locks: Array
    own: Array  # one unit's value for each of NAMES
    varied: Array  # the name of each row of Units.table

    @classmethod
    def new(cls) -> "Scratch":
        words = np.zeros(BLOCK // 8, np.uint64)
        lists = np.zeros((3, BLOCK + 1), np.uint32)
        singles = np.zeros((2, BLOCK), np.float32)
        names = (np.zeros(len(NAMES)), np.zeros(len(NAMES), np.uint32))
        return cls(words, words.view(np.uint8), *lists, *singles, np.zeros(BLOCK), *names)  # type: ignore[call-arg]


class Step(NamedTuple):
    now_h: float
    dt_h: float
    key: int
    sign: float
    ambient_c: float  # NaN for units that stand indoors
    irradiance_kw_per_m2: float
    draw_factor: float
    bin_low_k: float  # the bin's ends, outwards from the bound that a unit has just left
    bin_high_k: float


@compiled()
def _hash(key: np.uint64, count: int | np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014) at position `count` of stream `key`."""
    z = key + np.uint64(count) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@compiled()
def _stream(key: int, time_h: float, purpose: int) -> np.uint64:
    return _hash(np.uint64(key + purpose), np.uint64(time_h * 3.6e9 + 0.5))


@compiled()
def _uniform(key: np.uint64, count: int) -> float:
    return (np.int64(_hash(key, count) >> np.uint64(12)) + 0.5) / 2.0**52


@compiled()
def _decay(z: float) -> float:
    """(1 − exp(−z)) / z, as a series so that it runs in vector registers."""
    return 1.0 + z * (-1 / 2 + z * (1 / 6 + z * (-1 / 24 + z * (1 / 120))))


@compiled()
def _flow(
    x: float, m: float, rate: float, push: float, mass: tuple[float, float, float], t: float
) -> tuple[float, float]:
    """Advance x' = push − rate x + c (m − x) and m' = r (x − m) + q, where mass = (c, r, q)."""
    c, r, q = mass
    dx = push - rate * x
    if c == 0.0:
        return x + dx * t * _decay(rate * t), m
    dx += c * (m - x)
    dm = r * (x - m) + q
    vx, vm = dx, dm
    for order in range(9, 1, -1):  # the series of _decay, with a matrix for z
        s = t * (1.0 / order)
        vx, vm = dx + s * (c * (vm - vx) - rate * vx), dm + s * r * (vx - vm)
    return x + t * vx, m + t * vm


@compiled()
def _first_touch(gap0: float, gap1: float, variance: float, key: np.uint64) -> float:
    """When, from 0 to 1, a Brownian bridge between two gaps first touches 0; 2 if it never does.

    t / (1 − t) is inverse Gaussian, drawn as in Michael, Schucany and Haas (1976).
    """
    if gap1 > 0.0 and _uniform(key, 0) >= math.exp(-2.0 * gap0 * gap1 / variance):
        return 2.0
    end = max(abs(gap1), 1e-12)
    chi_square = -2.0 * math.log(_uniform(key, 1)) * math.cos(math.pi * _uniform(key, 2)) ** 2
    w = chi_square * variance / (2.0 * gap0 * end)
    root = 1.0 + w + math.sqrt(w * (w + 2.0))
    odds = gap0 / end * (1.0 / root if _uniform(key, 3) * (1.0 + root) <= root else root)
    return odds / (1.0 + odds)


@compiled()
def _resolve(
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
    t, on_h, switches = 0.0, 0.0, 0
    while True:
        push = push_off - pull if on else push_off
        way = -1.0 if on else 1.0
        free, due = unlock_h - step.now_h, forced_h - step.now_h
        locked = free > t
        stop = max(t, min(step.dt_h, due, free if locked else step.dt_h))
        span = stop - t
        x1, m1 = _flow(x, m, rate, push, mass, span)
        gap0 = half - way * (x - offset - slope * t)
        gap1 = half - way * (x1 - offset - slope * stop)
        switch = False
        if locked:
            pass
        elif gap0 <= 0.0:
            switch, stop, x1, m1 = True, t, x, m
        elif variance > 0.0:
            if gap0 * gap1 < _BRIDGE_REACH * variance * span:
                key = _hash(_stream(step.key, step.now_h + t, 1), unit)
                touch = _first_touch(gap0, gap1, variance * span, key)
                if touch <= 1.0:
                    switch, stop = True, t + span * touch
                    x1, m1 = _flow(x, m, rate, push, mass, stop - t)
        elif gap1 <= 0.0:
            s = span * gap0 / (gap0 - gap1)
            for _ in range(8):  # Newton from the secant; one round is the rule
                x1, m1 = _flow(x, m, rate, push, mass, s)
                speed = way * (push - rate * x1 + mass[0] * (m1 - x1) - slope)
                if speed <= 0.0:
                    break
                change = (half - way * (x1 - offset - slope * (t + s))) / speed
                s = min(max(s + change, 0.0), span)
                if abs(change) < 1e-3 * span:
                    break
            switch, stop = True, t + s
            m1 = _flow(x, m, rate, push, mass, s)[1]
            x1 = offset + slope * stop + way * half
        on_h += stop - t if on else 0.0
        x, m, t = x1, m1, stop
        if not switch and due <= t:
            wait_h = -math.log(_uniform(_stream(step.key, forced_h, 2), unit)) / forced_per_h
            # The floor keeps the clock moving once it is rounded to float32.
            forced_h = np.float64(np.float32(forced_h + max(wait_h, 2e-7 * forced_h)))
            switch = not locked and gap1 < 2.0 * half * (1.0 - SAFE_BORDER)
        if switch:
            on, unlock_h, switches = not on, step.now_h + t + lockout_h, switches + 1
        elif t >= step.dt_h:
            return x, m, on, unlock_h, forced_h, on_h, switches


@compiled()
def _draw_kicks(kicks: Array, count: int, quantiles: Array, key: np.uint64, first: int) -> None:
    """Standard normal draws, four from each hash."""
    for j in range((count + 3) // 4):
        bits = _hash(key, first + j)
        for lane in range(4):
            kicks[4 * j + lane] = quantiles[(bits >> np.uint64(16 * lane)) & np.uint64(0xFFFF)]


@compiled(sums=True)
def _sweep(
    x: Array,
    on: Array,
    rate: Array,
    drop: Array,
    scratch: Scratch,
    drive: tuple[float, float, float, float],
    band: tuple[float, float, float, float],
    noisy: bool,
) -> float:
    """Move every unit as if it did not switch, and flag those at or beyond a bound.

    There are no branches, so it runs in vector registers. The change of x is worked out in
    single precision, like R and C themselves; x stays double, so the rounding does not add up.
    Returns how far the unflagged units are outside their users' bands, in all.
    """
    f = np.float32
    idle, capacity, dt, kick = f(drive[0]), f(drive[1]), f(drive[2]), f(drive[3])
    start, end, half = f(band[0]), f(band[1]), f(band[2])
    slack = f(1e-6) * (half + abs(start))  # covers that rounding; the flags are checked in double
    edge, inner, reach = half - slack, half + f(band[3]) - slack, f(_BRIDGE_REACH) * kick * kick
    flags, changes, kicks = scratch.flags, scratch.changes, scratch.kicks
    outside = f(0)
    for j in range(x.size):
        x0, z, running = f(x[j]), rate[j] * dt, f(on[j])
        change = (idle - capacity * drop[j] * running - x0) * z
        if noisy:
            change += kick * kicks[j]
        change *= f(1) + z * (f(-1 / 2) + z * (f(1 / 6) + z * f(-1 / 24)))
        x1 = x0 + change
        near = (abs(x0 - start) > edge) | (abs(x1 - end) > inner)
        if noisy:
            way = running + running - f(1)
            near |= (half + way * (x0 - start)) * (half + way * (x1 - end)) < reach
        x[j] += change
        changes[j], flags[j] = change, near
        outside += f(0) if near else max(abs(x1) - half, f(0))
    return np.float64(outside)


@compiled(sums=True)
def _flag_forced(x: Array, forced_h: Array, flags: Array, until_h: float, half: float) -> float:
    """Also flag the units with a forced switch ahead. Returns their part of _sweep's sum."""
    outside = 0.0
    for j in range(x.size):
        new = (forced_h[j] <= until_h) & (flags[j] == 0)
        outside += max(abs(x[j]) - half, 0.0) if new else 0.0
        flags[j] |= new
    return outside


@compiled()
def _list_flagged(scratch: Scratch, count: int) -> int:
    """Gather the flagged positions, eight flags at a time and without branches. Clears them."""
    words, queue, flagged = scratch.words, scratch.queue, scratch.flagged
    queued = np.uint64(0)
    for w in range((count + 7) // 8):
        queue[queued] = w
        queued += np.uint64(words[w] != 0)
    found = np.uint64(0)
    while found < queued:  # take a word's first flag; a word with more goes back in the queue
        at = queue[found]
        word = words[at]
        flagged[found] = 8 * at + (trailing_zeros(word) >> np.uint64(3))
        words[at] = word = word & (word - np.uint64(1))
        queue[queued] = at
        queued += np.uint64(word != 0)
        found += np.uint64(1)
    return int(np.int64(found))


@compiled()
def _cross_once(
    x: float,
    way: float,
    heat: tuple[float, float, float],
    band: tuple[float, float, float],
    dt_h: float,
) -> tuple[float, float, float]:
    """The usual event, without _resolve's branches: one crossing, and then the lockout.

    Returns the time of the crossing, x at the end of the step, and Newton's last correction.
    """
    rate, push_off, pull = heat
    offset, slope, half = band
    speed = push_off - pull * (0.5 - 0.5 * way) - rate * x
    gap = offset + way * half - x
    t = gap / (speed * _decay(rate * dt_h) - slope)
    moved = speed * t * _decay(rate * t)
    change = (gap + slope * t - moved) / (speed - rate * moved - slope)
    t += change
    x = offset + slope * t + way * half
    left = dt_h - t
    return (
        t,
        x + (push_off - pull * (0.5 + 0.5 * way) - rate * x) * left * _decay(rate * left),
        change,
    )


@compiled()
def _earliest(times: Array) -> float:
    # Positive floats order like their bits, and an integer minimum vectorises.
    bits = times.view(np.int32)
    least = bits[0]
    for j in range(bits.size):
        least = min(least, bits[j])
    return np.float64(np.int32(least).view(np.float32))


@compiled()
def _advance_block(
    units: Units,
    step: Step,
    block: int,
    drive: tuple[float, float, float],
    scratch: Scratch,
    sums: Array,
) -> None:
    start, slope, capacity = drive
    common, dt_h, now_h = units.common, step.dt_h, step.now_h
    half, noise, kw = common[_BAND] / 2, common[_NOISE], common[_KW]
    around_c = common[_ROOM] if math.isnan(step.ambient_c) else step.ambient_c
    idle, end = step.sign * (around_c - common[_SET]), start + slope * dt_h
    lockout_h, kick_k = common[_LOCK] / 3600, noise * math.sqrt(dt_h)
    lo, hi = units.edges[block], units.edges[block + 1]
    x, on, rate, drop = units.x[lo:hi], units.on[lo:hi], units.rate[lo:hi], units.drop[lo:hi]
    unlock_h, forced_h = units.unlock_h[lo:hi], units.forced_h[lo:hi]
    flagged, events = scratch.flagged, scratch.events

    moves, ends = (idle, capacity, dt_h, kick_k), (start, end, half, step.bin_low_k)
    if noise > 0.0:
        _draw_kicks(scratch.kicks, hi - lo, units.quantiles, _stream(step.key, now_h, 0), lo)
        outside_k = _sweep(x, on, rate, drop, scratch, moves, ends, True)
    else:
        outside_k = _sweep(x, on, rate, drop, scratch, moves, ends, False)
    due_h, until_h = units.due_h[block], now_h + dt_h
    due = dt_h > 0.0 and _earliest(due_h) <= until_h
    for run in range((hi - lo + RUN - 1) // RUN if due else 0):
        if due_h[run] <= until_h:
            part = slice(run * RUN, (run + 1) * RUN)
            outside_k -= _flag_forced(x[part], forced_h[part], scratch.flags[part], until_h, half)
    found = _list_flagged(scratch, hi - lo)

    # Of the flagged units, keep those that may switch. Reading their locks in a loop of its
    # own lets the cache misses overlap.
    count, reach = np.uint64(0), _BRIDGE_REACH * kick_k * kick_k
    for k in range(found if dt_h > 0.0 else 0):
        i = flagged[k]
        way = 1.0 - 2.0 * on[i]
        gap0, gap1 = half - way * (x[i] - scratch.changes[i] - start), half - way * (x[i] - end)
        events[count] = i
        forced = due_h[i // RUN] <= until_h and forced_h[i] <= until_h
        count += np.uint64((gap0 <= 0.0) | (gap0 * gap1 <= reach) | forced)
    for k in range(count):
        scratch.locks[k] = unlock_h[events[k]]

    extra_h, switches = 0.0, 0
    usual = noise == 0.0 and lockout_h >= dt_h
    for k in range(count):
        i = events[k]
        a, x0, way = np.float64(rate[i]), x[i] - scratch.changes[i], 1.0 - 2.0 * on[i]
        run_due = due_h[i // RUN] <= until_h
        next_h = np.float64(forced_h[i]) if run_due else np.inf
        heat, band = (a, a * idle, a * capacity * drop[i]), (start, slope, half)
        t, x1, error = _cross_once(x0, way, heat, band, dt_h)
        free = (scratch.locks[k] <= now_h) & (next_h - now_h > dt_h)
        inside = (way * (x0 - start) < half) & (t > 0.0) & (t < dt_h)
        if usual & free & inside & (abs(error) < 1e-3 * dt_h):
            x[i], on[i], unlock_h[i] = x1, 1 - on[i], now_h + t + lockout_h
            extra_h -= way * t
            switches += 1
            continue
        x[i], _, running, unlock_h[i], next_h, on_h, n = _resolve(
            (x0, 0.0, on[i] != 0, scratch.locks[k], next_h),
            (a, heat[1] + scratch.kicks[i] * (kick_k / dt_h), heat[2]),
            (0.0, 0.0, 0.0),
            band,
            (lockout_h, common[_FORCED], noise * noise),
            lo + np.int64(i),
            step,
        )
        on[i] = running
        extra_h += on_h - dt_h * running
        switches += n
        if run_due:
            forced_h[i] = next_h
    for run in range((hi - lo + RUN - 1) // RUN if due else 0):
        if due_h[run] <= until_h:
            due_h[run] = _earliest(forced_h[run * RUN : (run + 1) * RUN])

    beyond_n, report_n, past_n = 0.0, 0, 0
    for k in range(found):
        i = flagged[k]
        way = 2.0 * on[i] - 1.0
        back = way * (x[i] - end) - half
        beyond_n += way * (back > 0.0)
        report_n += back > step.bin_low_k
        past_n += back > step.bin_high_k
        outside_k += max(abs(x[i]) - half, 0.0)
    running_n = np.uint16(0)
    for j in range(hi - lo):
        running_n = np.uint16(running_n + on[j])
    sums[ON_KW], sums[ON_KVAR] = kw * running_n, kw * running_n * common[_KVAR]
    sums[ON_KWH], sums[SWITCHES] = kw * (running_n * dt_h + extra_h), switches
    sums[BEYOND_KW], sums[BIN_KW] = kw * beyond_n, kw * (report_n - past_n)
    sums[REPORTS], sums[OUTSIDE_K] = report_n, max(outside_k, 0.0)


@compiled(entry=True)
def advance_plain(
    units: Units,
    step: Step,
    offset: Array,
    slope: Array,
    capacity: Array,
    sums: Array,
    scratch: Scratch,
    first: int,
    last: int,
) -> None:
    """Blocks `first` to `last` of first-order units that differ in R, C and COP alone.

    `offset`, `slope` and `capacity` are per segment. A block stays in the processor's cache
    from the vector sweep, through its few events, to the telemetry.
    """
    for block in range(first, last):
        segment = units.segment[block]
        drive = (offset[segment], slope[segment], capacity[segment])
        _advance_block(units, step, block, drive, scratch, sums[block])


@compiled()
def _draw_water(x: float, p: Array, step: Step, unit: int) -> float:
    """Mix this step's cold water into the tank: Poisson draws of exponential volume."""
    key = _hash(_stream(step.key, step.now_h, 3), unit)
    expected = p[_DRAWS] / 24 * step.draw_factor * step.dt_h
    product, draws = _uniform(key, 0), 0
    while product > 1.0 - expected and product > math.exp(-expected):  # the first spares the exp
        inlet = step.sign * (p[_INLET] - p[_SET])
        x = inlet + (x - inlet) * _uniform(key, 2 * draws + 1) ** (p[_DRAW] / p[_AIR])
        draws += 1
        product *= _uniform(key, 2 * draws)
    return x


@compiled(entry=True)
def advance_general(
    units: Units,
    step: Step,
    offset: Array,
    slope: Array,
    capacity: Array,
    sums: Array,
    scratch: Scratch,
    first: int,
    last: int,
    own_offsets: bool,
) -> None:
    """advance_plain for any unit: per-unit parameters, gains, a mass node and water draws.

    With `own_offsets`, `offset` and `slope` have an entry per unit.
    """
    dt_h, has_mass = step.dt_h, units.mass.size > 0
    p, varied, kicks = scratch.own, scratch.varied, scratch.kicks
    for name in range(p.size):
        p[name] = units.common[name]
        if units.row[name] >= 0:
            varied[units.row[name]] = name
    kick_key = _stream(step.key, step.now_h, 0)
    for block in range(first, last):
        lo, hi, segment = units.edges[block], units.edges[block + 1], units.segment[block]
        if units.quantiles.size:
            _draw_kicks(kicks, hi - lo, units.quantiles, kick_key, lo)
        for column in range(SUMS):
            sums[block, column] = 0.0
        for i in range(lo, hi):
            for row in range(units.table.shape[0]):
                p[varied[row]] = units.table[row, i]
            listener = i if own_offsets else segment
            x, running, half, kw = units.x[i], units.on[i] != 0, p[_BAND] / 2, p[_KW]
            if dt_h > 0.0:
                if p[_DRAWS] > 0.0:
                    before, x = x, _draw_water(x, p, step, i)
                    sums[block, DRAWN_KWH] += step.sign * (before - x) * p[_AIR]
                a = np.float64(units.rate[i])
                around_c = p[_ROOM] if math.isnan(step.ambient_c) else step.ambient_c
                gain_kw = step.sign * (p[_GAIN] + p[_SOLAR] * step.irradiance_kw_per_m2)
                to_mass_kw = gain_kw * p[_MASS_SHARE] if p[_COUPLING] > 0.0 else 0.0
                push = a * step.sign * (around_c - p[_SET]) + (gain_kw - to_mass_kw) / p[_AIR]
                push += kicks[i - lo] * (p[_NOISE] * math.sqrt(dt_h) / dt_h)
                m = units.mass[i] if has_mass else 0.0
                x, m, running, units.unlock_h[i], units.forced_h[i], on_h, n = _resolve(
                    (x, m, running, units.unlock_h[i], np.float64(units.forced_h[i])),
                    (a, push, a * capacity[segment] * units.drop[i]),
                    (p[_COUPLING] / p[_AIR], p[_COUPLING] / p[_MASS], to_mass_kw / p[_MASS]),
                    (offset[listener], slope[listener], half),
                    (p[_LOCK] / 3600, p[_FORCED], p[_NOISE] * p[_NOISE]),
                    i,
                    step,
                )
                units.x[i], units.on[i] = x, running
                if has_mass:
                    units.mass[i] = m
                sums[block, ON_KWH] += kw * on_h
                sums[block, SWITCHES] += n
            way = 1.0 if running else -1.0
            back = way * (x - offset[listener] - slope[listener] * dt_h) - half
            sums[block, ON_KW] += kw * running
            sums[block, ON_KVAR] += kw * running * p[_KVAR]
            sums[block, BEYOND_KW] += kw * way * (back > 0.0)
            sums[block, BIN_KW] += kw * (step.bin_low_k < back <= step.bin_high_k)
            sums[block, REPORTS] += back > step.bin_low_k
            sums[block, OUTSIDE_K] += max(abs(x) - half, 0.0)
