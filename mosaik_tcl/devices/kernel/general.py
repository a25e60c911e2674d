"""The pass that takes any unit, one at a time."""

import math

import numpy as np

from mosaik_tcl.arrays import Array
from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.kernel import columns as at
from mosaik_tcl.devices.kernel.chance import draw_kicks, mix, stream, uniform
from mosaik_tcl.devices.kernel.events import resolve
from mosaik_tcl.devices.kernel.state import Scratch, Step, Units


@compiled()
def _draw_water(x: float, p: Array, step: Step, unit: int) -> float:
    """Mix this step's cold water into the tank: Poisson draws of exponential volume."""
    key = mix(stream(step.key, step.now_h, 3), unit)
    expected = p[at.DRAWS] / 24 * step.draw_factor * step.dt_h
    product, draws = uniform(key, 0), 0
    while product > 1.0 - expected and product > math.exp(-expected):  # the first spares the exp
        inlet = step.sign * (p[at.INLET] - p[at.SET])
        x = inlet + (x - inlet) * uniform(key, 2 * draws + 1) ** (p[at.DRAW] / p[at.AIR])
        draws += 1
        product *= uniform(key, 2 * draws)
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
    kick_key = stream(step.key, step.now_h, 0)
    for block in range(first, last):
        lo, hi, segment = units.edges[block], units.edges[block + 1], units.segment[block]
        if units.quantiles.size:
            draw_kicks(kicks, hi - lo, units.quantiles, kick_key, lo)
        for column in range(at.SUMS):
            sums[block, column] = 0.0
        for i in range(lo, hi):
            for row in range(units.table.shape[0]):
                p[varied[row]] = units.table[row, i]
            listener = i if own_offsets else segment
            x, running, half, kw = units.x[i], units.on[i] != 0, p[at.BAND] / 2, p[at.KW]
            if dt_h > 0.0:
                if p[at.DRAWS] > 0.0:
                    before, x = x, _draw_water(x, p, step, i)
                    sums[block, at.DRAWN_KWH] += step.sign * (before - x) * p[at.AIR]
                a = np.float64(units.rate[i])
                around_c = p[at.ROOM] if math.isnan(step.ambient_c) else step.ambient_c
                gain_kw = step.sign * (p[at.GAIN] + p[at.SOLAR] * step.irradiance_kw_per_m2)
                to_mass_kw = gain_kw * p[at.MASS_SHARE] if p[at.COUPLING] > 0.0 else 0.0
                push = a * step.sign * (around_c - p[at.SET]) + (gain_kw - to_mass_kw) / p[at.AIR]
                push += kicks[i - lo] * (p[at.NOISE] * math.sqrt(dt_h) / dt_h)
                m = units.mass[i] if has_mass else 0.0
                x, m, running, units.unlock_h[i], units.forced_h[i], on_h, n = resolve(
                    (x, m, running, units.unlock_h[i], np.float64(units.forced_h[i])),
                    (a, push, a * capacity[segment] * units.drop[i]),
                    (
                        p[at.COUPLING] / p[at.AIR],
                        p[at.COUPLING] / p[at.MASS],
                        to_mass_kw / p[at.MASS],
                    ),
                    (offset[listener], slope[listener], half),
                    (p[at.LOCK] / 3600, p[at.FORCED], p[at.NOISE] * p[at.NOISE]),
                    i,
                    step,
                )
                units.x[i], units.on[i] = x, running
                if has_mass:
                    units.mass[i] = m
                sums[block, at.ON_KWH] += kw * on_h
                sums[block, at.SWITCHES] += n
            way = 1.0 if running else -1.0
            back = way * (x - offset[listener] - slope[listener] * dt_h) - half
            sums[block, at.ON_KW] += kw * running
            sums[block, at.ON_KVAR] += kw * running * p[at.KVAR]
            sums[block, at.BEYOND_KW] += kw * way * (back > 0.0)
            sums[block, at.BIN_KW] += kw * (step.bin_low_k < back <= step.bin_high_k)
            sums[block, at.REPORTS] += back > step.bin_low_k
            sums[block, at.OUTSIDE_K] += max(abs(x) - half, 0.0)
