"""The pass that takes any units, a vector at a time."""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.kernel import columns as at
from mosaik_tcl.devices.kernel import heating, users
from mosaik_tcl.devices.kernel.chance import draw_kicks, stream
from mosaik_tcl.devices.kernel.events import Band, HeatFlow, Rules, Unit, resolve
from mosaik_tcl.devices.kernel.lanes import (
    WIDTH,
    convert,
    fill,
    from_bits,
    lane,
    load,
    magnitude,
    negate,
    prefetch,
    store_first,
    to_bits,
    total,
    where,
)
from mosaik_tcl.devices.kernel.state import Extras, Habits, Scratch, Step, Units, identity, piece_of
from mosaik_tcl.devices.kernel.tally import meter, tally
from mosaik_tcl.devices.kernel.users import value
from mosaik_tcl.devices.kernel.vector import beyond, clip, move, values

_AHEAD = 256  # units; the processor's own prefetching follows too few arrays at once


@compiled()
def _fetch_ahead(units: Units, first: int) -> None:
    ahead = first + _AHEAD
    for half in (0, 8):
        prefetch(units.x, ahead + half)
        prefetch(units.unlock_h, ahead + half)
    prefetch(units.rate, ahead)
    prefetch(units.drop, ahead)
    prefetch(units.forced_h, ahead)


@compiled()
def _heat(
    units: Units,
    step: Step,
    first: int,
    pull: Any,
    backup_kw: Any,
    kicks: Array,
    lo: int,
    rich: bool,
) -> HeatFlow:
    rate, per_air = load(units.rate, first), 1 / values(units, at.AIR, first)
    around_c = values(units, at.ROOM, first) if math.isnan(step.ambient_c) else fill(step.ambient_c)
    sun_kw = values(units, at.SOLAR, first) * step.irradiance_kw_per_m2
    gain_kw = step.sign * (values(units, at.GAIN, first) + sun_kw)
    to_air = to_mass = mass_push = fill(0)
    if rich and units.mass.size:
        coupling, per_mass = values(units, at.COUPLING, first), 1 / values(units, at.MASS, first)
        mass_kw = where(coupling > 0, gain_kw * values(units, at.MASS_SHARE, first), 0)
        to_air, to_mass, mass_push = coupling * per_air, coupling * per_mass, mass_kw * per_mass
        gain_kw = gain_kw - mass_kw
    push = rate * step.sign * (around_c - values(units, at.SET, first)) + gain_kw * per_air
    if rich and units.quantiles.size:
        kick = values(units, at.NOISE, first) * load(kicks, first - lo)
        push = push + kick * (1 / math.sqrt(step.dt_h))
    return HeatFlow(rate, push, pull, backup_kw * per_air, to_air, to_mass, mass_push)


@compiled()
def _one_by_one(
    units: Units,
    extras: Extras,
    step: Step,
    habits: Habits,
    first: int,
    bits: int,
    heat: HeatFlow,
    band: Band,
    kw: Any,
    sums: Array,
) -> None:
    """The lanes in `bits`, which `move` has left."""
    while bits:
        k, bits = int(trailing_zeros(bits)), bits & (bits - 1)
        i, noise = first + k, value(units, at.NOISE, first + k)
        mass = units.mass[i] if units.mass.size else 0.0
        backup = extras.backup[i] != 0 if extras.backup.size else False
        after, on_h, backup_h, switches = resolve(
            Unit(
                units.x[i],
                mass,
                units.on[i] != 0,
                backup,
                units.unlock_h[i],
                np.float64(units.forced_h[i]),
            ),
            HeatFlow(
                lane(heat.rate, k),
                lane(heat.push, k),
                lane(heat.pull, k),
                lane(heat.backup_pull, k),
                lane(heat.to_air, k),
                lane(heat.to_mass, k),
                lane(heat.mass_push, k),
            ),
            Band(lane(band.middle, k), lane(band.slope, k), lane(band.half, k)),
            Rules(
                value(units, at.LOCK, i) / 3600,
                value(units, at.FORCED, i),
                noise * noise,
                habits.backup_on_k,
                habits.backup_off_k,
            ),
            identity(units, i),
            step,
        )
        units.x[i], units.on[i] = after.x, after.on
        units.unlock_h[i], units.forced_h[i] = after.unlock_h, after.forced_h
        if units.mass.size:
            units.mass[i] = after.mass
        if extras.backup.size:
            extras.backup[i] = after.backup
        sums[at.ON_KWH] += lane(kw, k) * on_h
        sums[at.BACKUP_KWH] += value(units, at.BACKUP, i) * backup_h
        sums[at.SWITCHES] += switches
        if len(units.homes) == at.METERED_ROWS:
            units.homes[at.HOME_ON_KWH, i] += lane(kw, k) * on_h
            units.homes[at.HOME_BACKUP_KWH, i] += value(units, at.BACKUP, i) * backup_h


@compiled()
def _advance_block(
    units: Units,
    extras: Extras,
    step: Step,
    habits: Habits,
    block: int,
    past_h: float,
    drive: tuple[Array, Array, float, float],
    kicks: Array,
    sums: Array,
    rich: bool,
) -> None:
    """One piece, which begins `past_h` after the time that `habits` and the offsets are for."""
    offset, slope_k_per_h, capacity, backup_capacity = drive
    lo, hi, segment, dt_h = (
        units.edges[block],
        units.edges[block + 1],
        units.segment[block],
        step.dt_h,
    )
    if rich and units.quantiles.size:
        draw_kicks(kicks, hi - lo, units.quantiles, stream(step.key, step.now_h, 0), lo)
    minute = (habits.week_h + past_h) * 60
    on_the_minute = abs(minute - math.floor(minute + 0.5)) < 1e-6
    end_minute = minute + dt_h * 60
    ends_a_minute = dt_h > 0.0 and abs(end_minute - math.floor(end_minute + 0.5)) < 1e-6
    week_h = ((math.floor(minute + 1e-6) + 0.5) / 60) % 168
    hour, weekend = week_h % 24, week_h >= 120
    use_h = habits.use_h + (past_h + dt_h) * habits.draw_factor
    sent = offset[segment] + slope_k_per_h[segment] * past_h
    sent_end = sent + slope_k_per_h[segment] * dt_h
    personal = rich and (habits.own_offsets or extras.middle.size > 0)
    rounding = 0.0 if personal else sent - np.float64(np.float32(sent))
    rounding_end = 0.0 if personal else sent_end - np.float64(np.float32(sent_end))
    zero = fill(0)
    on_kw = beyond_kw = offset_kw = convert(zero, np.float64)
    kvar = ran_kw = bin_kw = reports = switches = outside = unmet = zero
    backup_ran_kw = backup_on_kw = zero
    for first in range(lo, hi, WIDTH):
        count = min(hi - first, WIDTH)
        ours = from_bits(np.uint16((1 << count) - 1))
        _fetch_ahead(units, first)
        if extras.draw_h.size:
            sums[at.DRAWN_KWH] += users.draw_water(units, extras, step, first, count, use_h)
        start, slope = fill(sent), fill(slope_k_per_h[segment])
        if rich and habits.own_offsets:
            slope = convert(load(slope_k_per_h, first), np.float32)
            start = convert(load(offset, first), np.float32) + slope * past_h
        own = zero
        if personal:
            start, slope = users.taken_k(units, extras, step, habits, first, start, slope)
            own = users.setback_k(units, habits, first, hour, weekend) if habits.scheduled else own
        half, taken = (
            0.5 * values(units, at.BAND, first),
            start + slope * dt_h if personal else fill(sent_end),
        )
        band, end = Band(own + start, slope, half), own + taken
        if rich and extras.recovery.size:
            eased = load(extras.recovery, first)
            left = clip(eased - habits.recovery_k_per_h * dt_h, 0, eased)
            store_first(extras.recovery, first, left, count)
            slope = slope + (left - eased) * (1 / dt_h if dt_h > 0.0 else 0.0)
            band, end = Band(own + start + eased, slope, half), end + left
        rating = where(ours, values(units, at.KW, first), 0)
        kw = end_kw = rating
        wanted = fill(1)
        pull = load(units.rate, first) * load(units.drop, first) * capacity
        if rich and extras.sensed.size:
            if on_the_minute:
                store_first(extras.sensed, first, convert(load(units.x, first), np.float32), count)
            ceiling = load(extras.ceiling, first)
            wanted = heating.output(units, extras, step, habits, first, end, half, pull)
            store_first(extras.output, first, wanted, count)
            midway = 0.5 * (band.middle + end)
            output = heating.output(units, extras, step, habits, first, midway, half, pull)
            output = clip(output, 0, ceiling)
            kw, end_kw, pull = kw * output, kw * clip(wanted, 0, ceiling), pull * output
        backup, backup_kw = from_bits(0), zero
        if rich and extras.backup.size:
            backup_kw = where(
                ours & negate(load(extras.barred, first)), values(units, at.BACKUP, first), 0
            )
            was_on, able = load(extras.backup, first), backup_kw * backup_capacity > 0
            backup = was_on & able
            if extras.waited_kh.size:
                backup = able & negate(load(extras.waited_kh, first) < habits.wait_kh)
                switches = switches + where(ours & (backup ^ was_on), fill(1), 0)
            store_first(extras.backup, first, backup, count)

        if dt_h > 0.0:
            heat = _heat(units, step, first, pull, backup_kw * backup_capacity, kicks, lo, rich)
            ran, once, rest = move(
                units, step, habits, first, count, heat, band, rounding, backup, ours, rich
            )
            mean_kw = where(ours & negate(rest), ran * kw, 0)
            mean_backup_kw = where(backup & negate(rest), backup_kw, 0)
            ran_kw, backup_ran_kw = ran_kw + mean_kw, backup_ran_kw + mean_backup_kw
            if len(units.homes) == at.METERED_ROWS:
                meter(units.homes[at.HOME_ON_KWH], first, count, mean_kw * dt_h)
                meter(units.homes[at.HOME_BACKUP_KWH], first, count, mean_backup_kw * dt_h)
            switches = switches + where(once, fill(1), 0)
            if to_bits(rest):
                bits = int(np.int64(to_bits(rest)))
                _one_by_one(units, extras, step, habits, first, bits, heat, band, kw, sums)

        x, on = convert(load(units.x, first), np.float32), load(units.on, first) & ours
        on_kw = on_kw + convert(where(on, end_kw, 0), np.float64)
        kvar = kvar + where(on, end_kw * values(units, at.KVAR, first), 0)
        way = where(on, fill(1), fill(-1))
        if to_bits(ours & (way * (x - end) - half > step.bin_low_k - 1e-5)):
            back = beyond(load(units.x, first), end, rounding_end, way, half)
            reporting = ours & (back > step.bin_low_k)
            beyond_kw = beyond_kw + convert(where(ours & (back > 0), way * end_kw, 0), np.float64)
            bin_kw = bin_kw + where(reporting & (back <= step.bin_high_k), end_kw, 0)
            reports = reports + where(reporting, fill(1), 0)
        felt = x - own
        off_band = where(ours & (magnitude(felt) > half), magnitude(felt) - half, 0)
        outside, unmet = outside + off_band, unmet + where(felt > 0, off_band, 0)
        if units.homes.size:
            tally(units.homes, first, count, x, felt, half, taken, dt_h)
        if rich and extras.backup.size:
            backup_on_kw = backup_on_kw + where(load(extras.backup, first), backup_kw, 0)
        if rich and extras.waited_kh.size and ends_a_minute:
            lack = x - end + where(taken < 0, taken, 0)  # pre-heating is no case for a rod
            flat_out = on & (wanted * backup_capacity > 0) & negate(wanted < 1)
            heating.count_deficit(extras, habits, first, count, lack, flat_out)
        if rich and extras.middle.size:
            store_first(extras.middle, first, end, count)
            offset_kw = offset_kw + convert(where(ours, rating * taken, 0), np.float64)
        if rich and extras.tolerance_kh.size:
            users.wear_tolerance(
                units, extras, step, habits, first, count, where(felt * taken > 0, off_band, 0)
            )
    sums[at.ON_KW], sums[at.ON_KVAR] = total(on_kw), total(kvar)
    sums[at.BEYOND_KW], sums[at.BIN_KW] = total(beyond_kw), total(bin_kw)
    sums[at.BACKUP_KW], sums[at.OFFSET_KW] = total(backup_on_kw), total(offset_kw)
    sums[at.REPORTS] = total(reports)
    sums[at.ON_KWH] += total(ran_kw) * dt_h
    sums[at.BACKUP_KWH] += total(backup_ran_kw) * dt_h
    sums[at.SWITCHES] += total(switches)
    sums[at.OUTSIDE_KH] += total(outside) * dt_h
    sums[at.UNMET_KH] += total(unmet) * dt_h


@compiled(entry=True)
def advance_general(
    units: Units,
    extras: Extras,
    step: Step,
    habits: Habits,
    offset: Array,
    slope: Array,
    capacity: Array,
    backup_capacity: Array,
    sums: Array,
    scratch: Scratch,
    first: int,
    last: int,
) -> None:
    """advance_plain for any unit. A block stays in the processor's cache for all the pieces."""
    parts = units.mass.size + units.quantiles.size + extras.backup.size + extras.sensed.size
    rich = habits.own_offsets or parts + extras.middle.size > 0
    for block in range(first, last):
        segment = units.segment[block]
        drive = (offset, slope, capacity[segment], backup_capacity[segment])
        for column in range(at.SUMS):
            sums[block, column] = 0.0
        for number in range(step.pieces):
            piece, past_h = piece_of(step, number), number * step.dt_h
            kicks, own = scratch.kicks, sums[block]
            # A constant, so that the compiler makes a copy without what most fleets lack.
            if rich:
                _advance_block(units, extras, piece, habits, block, past_h, drive, kicks, own, True)
            else:
                _advance_block(
                    units, extras, piece, habits, block, past_h, drive, kicks, own, False
                )
