"""Hours in which a meter was at fault: stuck, at zero, spiking, or of the wrong sign."""

import numpy as np

from mosaik_tcl.base.arrays import Array

_ALIKE_HOURS = 120  # those nearest in temperature, which tell what to expect


def _runs(p_kw: Array) -> list[slice]:
    """Stretches of one value that are too long for chance."""
    same = np.isclose(p_kw[1:], p_kw[:-1], rtol=1e-7, atol=0)
    starts = np.flatnonzero(np.append(True, ~same))
    lengths = np.diff(starts, append=p_kw.size)
    # A coarse meter, or a single unit, repeats itself often.
    chance = max((lengths > 1).mean(), 1e-3)
    least = max(4, 1 + np.log(0.01 / starts.size) / np.log(min(chance, 0.8)))
    return [slice(a, a + n) for a, n in zip(starts, lengths, strict=True) if n >= least]


def find(p_kw: Array, outdoor_c: Array, feeder: bool) -> dict[str, Array]:
    """For each kind of fault, its hours."""
    known = np.isfinite(p_kw)
    zero, stuck = np.zeros((2, p_kw.size), bool)
    if not (drawn_kw := np.abs(p_kw[known & (p_kw != 0)])).size:
        return {}
    high_kw, small_kw = np.quantile(drawn_kw, 0.98), 0.15 * np.median(drawn_kw)
    for run in _runs(p_kw):
        off_k = np.where(known, np.abs(outdoor_c - outdoor_c[run].mean()), np.inf)
        off_k[run] = np.inf
        alike = np.argsort(off_k)[: min(_ALIKE_HOURS, np.isfinite(off_k).sum())]
        if not alike.size:
            continue
        if abs(value_kw := p_kw[run.start]) <= small_kw:  # units do rest in mild weather
            (stuck if value_kw else zero)[run] = np.quantile(p_kw[alike], 0.35) > 2 * small_kw
        else:  # and run flat out in the harshest
            stuck[run] = value_kw < 0.999 * p_kw[known].max()
    found = {
        "zeros where such weather draws power": zero,
        "one value, as from a stuck meter": stuck,
        "spikes": np.abs(p_kw) > 3 * high_kw,
        "the wrong sign": (p_kw < -small_kw / 10) & (not feeder),
    }
    return {kind: hours for kind, hours in found.items() if hours.any()}
