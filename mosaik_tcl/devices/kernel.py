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

from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.settings import Array

BLOCK = 2048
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
    due_h: Array  # each block's earliest forced switch
    quantiles: Array  # 2¹⁶ of the standard normal; empty without noise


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


@compiled()
def _sweep(
    x: Array,
    on: Array,
    rate: Array,
    drop: Array,
    flags: Array,
    drive: tuple[float, float, float],
    band: tuple[float, float, float],
) -> None:
    """Advance the units that meet no bound, and flag the others. No branches: it vectorises."""
    idle, capacity, dt_h = drive
    start, end, half = band
    low0, high0, low1, high1 = start - half, start + half, end - half, end + half
    for j in range(x.size):
        running, x0, z = on[j] != 0, x[j], rate[j] * dt_h
        x1 = x0 + ((idle - capacity * drop[j] if running else idle) - x0) * z * _decay(z)
        hit = (running & ((x0 <= low0) | (x1 <= low1))) | (
            (not running) & ((x0 >= high0) | (x1 >= high1))
        )
        flags[j] |= hit
        x[j] = x0 if flags[j] else x1


@compiled()
def _sweep_noisy(
    x: Array,
    on: Array,
    rate: Array,
    drop: Array,
    flags: Array,
    drive: tuple[float, float, float],
    band: tuple[float, float, float],
    kicks: Array,
    kick_k: float,
) -> None:
    """_sweep with noise, which also flags the units that may have touched a bound unseen."""
    idle, capacity, dt_h = drive
    start, end, half = band
    reach = _BRIDGE_REACH * kick_k * kick_k
    for j in range(x.size):
        running, x0, z = on[j] != 0, x[j], rate[j] * dt_h
        pull = (idle - capacity * drop[j] if running else idle) - x0
        x1 = x0 + (pull * z + kick_k * kicks[j]) * _decay(z)
        way = -1.0 if running else 1.0
        gap0, gap1 = half - way * (x0 - start), half - way * (x1 - end)
        flags[j] |= (gap0 <= 0.0) | (gap0 * gap1 < reach)
        x[j] = x0 if flags[j] else x1


@compiled()
def _list_flagged(flags: Array, words: Array, count: int, busy: Array, flagged: Array) -> int:
    """Gather the flagged positions, eight flags at a time and without branches, and clear them."""
    used = 0
    for w in range((count + 7) // 8):
        busy[np.uint32(used)] = w
        used += words[w] != 0
    found = 0
    for k in range(used):
        word = np.uint32(busy[k])
        for lane in range(8):
            j = np.uint32(8 * word + lane)
            flagged[np.uint32(found)] = j
            found += flags[j]
        words[word] = 0
    return found


@compiled(sums=True)
def _count(
    x: Array, on: Array, offset: float, half: float, step: Step
) -> tuple[int, int, int, int, float]:
    """Units on, beyond the bound they left (on minus off), in the bins, reporting; discomfort."""
    running_n = beyond_n = bin_n = report_n = 0
    outside_k = 0.0
    bin_low, bin_high = half + step.bin_low_k, half + step.bin_high_k
    for j in range(x.size):
        running = on[j] != 0
        back = x[j] - offset if running else offset - x[j]
        running_n += running
        beyond_n += (back > half) * (1 if running else -1)
        report_n += back > bin_low
        bin_n += back > bin_high
        outside_k += max(abs(x[j]) - half, 0.0)
    return running_n, beyond_n, report_n - bin_n, report_n, outside_k


@compiled()
def _earliest(times: Array) -> float:
    # Positive floats order like their bits, and an integer minimum vectorises.
    bits = times.view(np.int32)
    least = bits[0]
    for j in range(bits.size):
        least = min(least, bits[j])
    return np.float64(np.int32(least).view(np.float32))


@compiled(entry=True)
def advance_plain(
    units: Units,
    step: Step,
    offset: Array,
    slope: Array,
    capacity: Array,
    sums: Array,
    first: int,
    last: int,
) -> None:
    """Blocks `first` to `last` of first-order units that differ in R, C and COP alone.

    `offset`, `slope` and `capacity` are per segment. A block stays in the processor's cache
    from the vector sweep, through its few flagged units, to the telemetry.
    """
    common, dt_h = units.common, step.dt_h
    half, noise = common[_BAND] / 2, common[_NOISE]
    around_c = common[_ROOM] if math.isnan(step.ambient_c) else step.ambient_c
    idle = step.sign * (around_c - common[_SET])
    rules = (common[_LOCK] / 3600, common[_FORCED], noise * noise)
    kick_k, kick_key = noise * math.sqrt(dt_h), _stream(step.key, step.now_h, 0)
    words = np.zeros(BLOCK // 8, np.uint64)
    flags = words.view(np.uint8)
    busy, flagged = np.empty(BLOCK // 8 + 1, np.int32), np.empty(BLOCK + 1, np.int32)
    kicks, locks = np.zeros(BLOCK, np.float32), np.empty(BLOCK)
    for block in range(first, last):
        lo, hi, segment = units.edges[block], units.edges[block + 1], units.segment[block]
        x, on, rate, drop = units.x[lo:hi], units.on[lo:hi], units.rate[lo:hi], units.drop[lo:hi]
        unlock_h, forced_h = units.unlock_h[lo:hi], units.forced_h[lo:hi]
        start, end = offset[segment], offset[segment] + slope[segment] * dt_h
        extra_h, switches = 0.0, 0
        if dt_h > 0.0:
            due = units.due_h[block] - step.now_h <= dt_h
            if due:
                for j in range(hi - lo):
                    flags[j] = forced_h[j] - step.now_h <= dt_h
            drive, ends = (idle, capacity[segment], dt_h), (start, end, half)
            if noise > 0.0:
                _draw_kicks(kicks, hi - lo, units.quantiles, kick_key, lo)
                _sweep_noisy(x, on, rate, drop, flags, drive, ends, kicks, kick_k)
            else:
                _sweep(x, on, rate, drop, flags, drive, ends)
            found = _list_flagged(flags, words, hi - lo, busy, flagged)
            for k in range(found):  # a loop of its own, so that the cache misses overlap
                locks[k] = unlock_h[np.uint32(flagged[k])]
            for k in range(found):
                i = np.uint32(flagged[k])
                a = np.float64(rate[i])
                x[i], _, running, unlock_h[i], next_h, on_h, n = _resolve(
                    (x[i], 0.0, on[i] != 0, locks[k], np.float64(forced_h[i]) if due else np.inf),
                    (a, a * idle + kicks[i] * (kick_k / dt_h), a * capacity[segment] * drop[i]),
                    (0.0, 0.0, 0.0),
                    (start, slope[segment], half),
                    rules,
                    lo + i,
                    step,
                )
                if due:
                    forced_h[i] = next_h
                on[i] = running
                extra_h += on_h - dt_h * running
                switches += n
            if due:
                units.due_h[block] = _earliest(forced_h)
        running_n, beyond_n, bin_n, report_n, outside_k = _count(x, on, end, half, step)
        kw = common[_KW]
        sums[block, ON_KW] = kw * running_n
        sums[block, ON_KVAR] = kw * running_n * common[_KVAR]
        sums[block, ON_KWH] = kw * (running_n * dt_h + extra_h)
        sums[block, BEYOND_KW] = kw * beyond_n
        sums[block, BIN_KW] = kw * bin_n
        sums[block, REPORTS] = report_n
        sums[block, SWITCHES] = switches
        sums[block, OUTSIDE_K] = outside_k


@compiled()
def _draw_water(x: float, p: Array, step: Step, unit: int) -> float:
    """Mix this step's cold water into the tank: Poisson draws of exponential volume."""
    key = _hash(_stream(step.key, step.now_h, 3), unit)
    none_left = math.exp(-p[_DRAWS] / 24 * step.draw_factor * step.dt_h)
    product, draws = _uniform(key, 0), 0
    while product > none_left:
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
    first: int,
    last: int,
    own_offsets: bool,
) -> None:
    """advance_plain for any unit: per-unit parameters, gains, a mass node and water draws.

    With `own_offsets`, `offset` and `slope` have an entry per unit.
    """
    dt_h, has_mass = step.dt_h, units.mass.size > 0
    p = units.common.copy()
    varied = np.empty(p.size, np.int64)
    for name in range(p.size):
        if units.row[name] >= 0:
            varied[units.row[name]] = name
    kick_key = _stream(step.key, step.now_h, 0)
    kicks = np.zeros(BLOCK, np.float32)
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
