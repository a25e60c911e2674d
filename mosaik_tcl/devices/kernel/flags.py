"""Find the few units of a block that need a closer look, and move all the others."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.kernel import lanes
from mosaik_tcl.devices.kernel.events import BRIDGE_REACH
from mosaik_tcl.devices.kernel.lanes import WIDTH, convert, load, prefetch, where
from mosaik_tcl.devices.kernel.state import RUN, Scratch, Units

_AHEAD = 1024  # units; the processor's own prefetching lags after each pause for events


@compiled()
def sweep(
    x: Array,
    on: Array,
    rate: Array,
    drop: Array,
    unlock_h: Array,
    scratch: Scratch,
    drive: tuple[float, float, float, float],
    band: tuple[float, float, float, float],
    noisy: bool,
) -> tuple[float, float]:
    """Move the units that stay clear of both bounds; flag the others and leave them in place.

    The change of x is worked out in single precision, like R and C themselves; x stays double, so
    the rounding does not add up. Returns how far the moved units are outside their users' bands:
    in all, and on the side that running works against.
    """
    f = np.float32
    idle, capacity, dt, kick = f(drive[0]), f(drive[1]), f(drive[2]), f(drive[3])
    start, end, half = f(band[0]), f(band[1]), f(band[2])
    slack = f(1e-6) * (half + abs(start))  # covers that rounding; the flagged are done in double
    edge, behind, reach = half - slack, slack - half - f(band[3]), f(BRIDGE_REACH) * kick * kick
    flags, kicks = scratch.flags, scratch.kicks
    outside = unmet = lanes.fill(0)
    for part in range(x.size // WIDTH):
        j = part * WIDTH
        prefetch(x, j + _AHEAD)
        prefetch(x, j + _AHEAD + 8)
        prefetch(on, j + _AHEAD)
        prefetch(rate, j + _AHEAD)
        prefetch(drop, j + _AHEAD)
        exact, running, z = load(x, j), load(on, j), load(rate, j) * dt
        x0 = convert(exact, np.float32)
        change = (where(running, idle - capacity * load(drop, j), idle) - x0) * z
        if noisy:
            change = change + kick * load(kicks, j)
        change = change * (1 + z * (-1 / 2 + z * (1 / 6 + z * (-1 / 24))))
        x1 = x0 + change
        ahead0, ahead1 = where(running, start - x0, x0 - start), where(running, end - x1, x1 - end)
        # Joined by "and", the comparisons mask each other and need no instruction in between.
        clear = lanes.from_bits(~flags[part]) & (ahead0 < edge) & (ahead1 < edge)
        clear = clear & (ahead1 > behind)
        if noisy:
            clear = clear & ((half - ahead0) * (half - ahead1) > reach)
        flags[part] = bits = np.uint16(~lanes.to_bits(clear))
        prefetch(unlock_h, (j + np.int64(trailing_zeros(bits))) * (bits != 0))  # needed soon
        lanes.store(x, j, exact + convert(where(clear, change, 0), np.float64))
        moved = where(clear, x1, 0)
        beyond = lanes.magnitude(moved) - half
        outside = where(beyond > 0, outside + beyond, outside)
        unmet = where(moved > half, unmet + beyond, unmet)
    left = x.size % WIDTH
    if left > 0:  # those that fill no vector
        flags[x.size // WIDTH] = (1 << left) - 1
    return np.float64(lanes.total(outside)), np.float64(lanes.total(unmet))


@compiled()
def list_flagged(scratch: Scratch, count: int) -> int:
    """Gather the flagged positions without branches, and clear the flags."""
    words, queue, flagged = scratch.words, scratch.queue, scratch.flagged
    queued = np.uint64(0)
    for w in range((count + RUN - 1) // RUN):
        queue[queued] = w
        queued += np.uint64(words[w] != 0)
    found = np.uint64(0)
    while found < queued:  # take a word's first flag; a word with more goes back in the queue
        place = queue[found]
        word = words[place]
        flagged[found] = np.uint64(RUN) * place + trailing_zeros(word)
        words[place] = word = word & (word - np.uint64(1))
        queue[queued] = place
        queued += np.uint64(word != 0)
        found += np.uint64(1)
    return int(np.int64(found))


@compiled()
def earliest(times: Array) -> float:
    # Positive floats order like their bits, and an integer minimum vectorises.
    bits = times.view(np.int32)
    least = bits[0]
    for j in range(bits.size):
        least = min(least, bits[j])
    return np.float64(np.int32(least).view(np.float32))


@compiled()
def flag_due(units: Units, block: int, until_h: float, scratch: Scratch) -> int:
    """Flag the units with a forced switch ahead. Lists their runs, and returns how many."""
    due_h, lo, hi = units.due_h[block], units.edges[block], units.edges[block + 1]
    count = 0
    for part in range(due_h.size // WIDTH):
        bits = lanes.to_bits(convert(load(due_h, part * WIDTH), np.float64) <= until_h)
        while bits:
            scratch.runs[count] = run = part * WIDTH + np.int64(trailing_zeros(bits))
            for line in range(0, RUN + 1, 16):
                prefetch(units.forced_h, lo + run * RUN + line)
            bits, count = np.uint16(bits & (bits - 1)), count + 1
    for run in scratch.runs[:count]:
        forced_h = units.forced_h[lo + run * RUN : min(lo + (run + 1) * RUN, hi)]
        word = np.uint64(0)
        for j in range(forced_h.size):
            word |= np.uint64(forced_h[j] <= until_h) << np.uint64(j)
        scratch.words[run] = word
    return count
