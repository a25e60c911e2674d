"""The fast pass: a vector sweep over a block of units, then the few that it flags."""

import math

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.kernel import columns as at
from mosaik_tcl.devices.kernel import single_switch
from mosaik_tcl.devices.kernel.chance import draw_kicks, stream, uniform
from mosaik_tcl.devices.kernel.events import Band, HeatFlow, Rules, Unit, resolve, touch_key
from mosaik_tcl.devices.kernel.flags import earliest, flag_due, list_flagged, sweep
from mosaik_tcl.devices.kernel.lanes import WIDTH, convert, fill, load
from mosaik_tcl.devices.kernel.state import (
    FORCED,
    LUCK,
    ON,
    ON_H,
    PULL,
    PUSH,
    RATE,
    RUN,
    SWITCHES,
    UNLOCK,
    Scratch,
    Step,
    Units,
    X,
    identity,
    piece_of,
)
from mosaik_tcl.devices.kernel.tally import tally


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
    half, noise, kw = common[at.BAND] / 2, common[at.NOISE], common[at.KW]
    around_c = common[at.ROOM] if math.isnan(step.ambient_c) else step.ambient_c
    idle, end = step.sign * (around_c - common[at.SET]), start + slope * dt_h
    lockout_h, kick_k = common[at.LOCK] / 3600, noise * math.sqrt(dt_h)
    lo, hi = units.edges[block], units.edges[block + 1]
    x, on, rate, drop = units.x[lo:hi], units.on[lo:hi], units.rate[lo:hi], units.drop[lo:hi]
    unlock_h, forced_h = units.unlock_h[lo:hi], units.forced_h[lo:hi]
    due_h, until_h = units.due_h[block], now_h + dt_h
    flagged, rows = scratch.flagged, scratch.rows
    metered = len(units.homes) == at.METERED_ROWS

    due = flag_due(units, block, until_h, scratch) if dt_h > 0.0 else 0
    moves, ends = (idle, capacity, dt_h, kick_k), (start, end, half, step.bin_low_k)
    if noise > 0.0:
        draw_kicks(scratch.kicks, hi - lo, units.quantiles, stream(step.key, now_h, 0), lo)
        outside_k, unmet_k = sweep(x, on, rate, drop, unlock_h, scratch, moves, ends, True)
    else:
        outside_k, unmet_k = sweep(x, on, rate, drop, unlock_h, scratch, moves, ends, False)
    found = list_flagged(scratch, hi - lo)

    for k in range(found):  # in a loop of its own, the cache misses overlap
        i = flagged[k]
        a = np.float64(rate[i])
        rows[X, k], rows[ON, k], rows[UNLOCK, k] = x[i], on[i], unlock_h[i]
        rows[RATE, k], rows[PUSH, k], rows[PULL, k] = a, a * idle, a * capacity * drop[i]
        rows[FORCED, k] = forced_h[i] if due_h[i // RUN] <= until_h else np.inf
    for k in range(found if kick_k > 0.0 else 0):
        rows[PUSH, k] += scratch.kicks[flagged[k]] * (kick_k / dt_h)
        rows[LUCK, k] = uniform(touch_key(step, identity(units, lo + np.int64(flagged[k])), 1), 0)
    band = Band(start, slope, half)
    rules = Rules(lockout_h, common[at.FORCED], noise * noise, 0.0, 0.0)
    for k in range(0, found, WIDTH):
        single_switch.settle(rows, k, band, rules, step)

    extra_h, switches, beyond_n, report_n, past_n = 0.0, 0.0, 0.0, 0, 0
    for k in range(found):
        i = flagged[k]
        x1, running, free_h = rows[X, k], rows[ON, k] != 0.0, rows[UNLOCK, k]
        on_h, n = rows[ON_H, k], rows[SWITCHES, k]
        if n == single_switch.UNSETTLED and dt_h > 0.0:
            after, on_h, _, n = resolve(
                Unit(x1, 0.0, running, False, free_h, rows[FORCED, k]),
                HeatFlow(rows[RATE, k], rows[PUSH, k], rows[PULL, k], 0.0, 0.0, 0.0, 0.0),
                band,
                rules,
                identity(units, lo + np.int64(i)),
                step,
            )
            x1, running, free_h = after.x, after.on, after.unlock_h
            if after.forced_h != rows[FORCED, k]:
                forced_h[i] = after.forced_h
        x[i], on[i], unlock_h[i] = x1, running, free_h
        extra_h += on_h - dt_h * running
        if metered:
            units.homes[at.HOME_ON_KWH, lo + np.int64(i)] += kw * (on_h - dt_h * running)
        switches += max(n, 0.0)
        way = 2.0 * running - 1.0
        back = way * (x1 - end) - half
        beyond_n += way * (back > 0.0)
        report_n += back > step.bin_low_k
        past_n += back > step.bin_high_k
        outside_k += max(abs(x1) - half, 0.0)
        unmet_k += max(x1 - half, 0.0)
    for run in scratch.runs[:due]:
        due_h[run] = earliest(forced_h[run * RUN : (run + 1) * RUN])

    for first in range(lo, hi if units.homes.size else lo, WIDTH):
        felt = convert(load(units.x, first), np.float32)
        tally(units.homes, first, min(hi - first, WIDTH), felt, felt, fill(half), fill(end), dt_h)

    for j in range(hi - lo if metered else 0):
        units.homes[at.HOME_ON_KWH, lo + j] += kw * dt_h * on[j]

    running_n = np.uint16(0)
    for j in range(hi - lo):
        running_n = np.uint16(running_n + on[j])
    sums[at.ON_KW], sums[at.ON_KVAR] = kw * running_n, kw * running_n * common[at.KVAR]
    sums[at.BEYOND_KW], sums[at.BIN_KW] = kw * beyond_n, kw * (report_n - past_n)
    sums[at.REPORTS] = report_n
    sums[at.ON_KWH] += kw * (running_n * dt_h + extra_h)
    sums[at.SWITCHES] += switches
    sums[at.OUTSIDE_KH] += outside_k * dt_h
    sums[at.UNMET_KH] += unmet_k * dt_h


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
        for column in range(at.SUMS):
            sums[block, column] = 0.0
        for number in range(step.pieces):
            start = offset[segment] + slope[segment] * (number * step.dt_h)
            drive = (start, slope[segment], capacity[segment])
            _advance_block(units, piece_of(step, number), block, drive, scratch, sums[block])
