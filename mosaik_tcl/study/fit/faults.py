"""Hours in which a meter was at fault: stuck, at or around zero, spiking, or of the wrong sign."""

import numpy as np

from mosaik_tcl.base.arrays import Array, stretches

_ALIKE_HOURS = 120  # those nearest in temperature, which tell what to expect
_LEAST_DEAD_HOURS = 12  # no block or event keeps a fleet off for as long


def _runs(p_kw: Array) -> list[slice]:
    """Stretches of one value that are too long for chance."""
    same = np.isclose(p_kw[1:], p_kw[:-1], rtol=1e-7, atol=0)
    starts = np.flatnonzero(np.append(True, ~same))
    lengths = np.diff(starts, append=p_kw.size)
    # A coarse meter, or a single unit, repeats itself often.
    chance = max((lengths > 1).mean(), 1e-3)
    least = max(4, 1 + np.log(0.01 / starts.size) / np.log(min(chance, 0.8)))
    return [slice(a, a + n) for a, n in zip(starts, lengths, strict=True) if n >= least]


def _near_zero(p_kw: Array, small_kw: float) -> list[slice]:
    """Stretches of noise around zero that are too long for a rest. One reading may stray."""
    near = np.abs(p_kw) <= small_kw
    near[1:-1] |= near[:-2] & near[2:] & ~(np.abs(p_kw[1:-1]) > 3 * small_kw)
    found = stretches(near)
    # A single unit rests often, and then for long.
    usual = np.median([b - a for a, b in found]) if len(found) >= 10 else 0
    return [slice(a, b) for a, b in found if b - a >= max(_LEAST_DEAD_HOURS, 6 * usual)]


def find(p_kw: Array, outdoor_c: Array, feeder: bool) -> dict[str, Array]:
    """For each kind of fault, its hours."""
    known = np.isfinite(p_kw)
    zero, stuck = np.zeros((2, p_kw.size), bool)
    if not (drawn_kw := np.abs(p_kw[known & (p_kw != 0)])).size:
        return {}
    high_kw, small_kw = np.quantile(drawn_kw, 0.98), 0.15 * np.median(drawn_kw)

    def should_draw(run: slice) -> bool:
        """Units do rest in mild weather, which may be milder than any other hour."""
        others = known.copy()
        others[run] = False
        if others.sum() < 2:
            return False
        off_k, kw = outdoor_c[others] - outdoor_c[run].mean(), p_kw[others]
        slope = np.cov(off_k, kw)[0, 1] / (off_k.var(ddof=1) + 1e-9)
        alike = np.argsort(np.abs(off_k))[:_ALIKE_HOURS]
        return bool(np.quantile((kw - slope * off_k)[alike], 0.35) > 2 * small_kw)

    for run in _runs(p_kw):
        if abs(value_kw := p_kw[run.start]) <= small_kw:
            (stuck if value_kw else zero)[run] = should_draw(run)
        else:  # they run flat out in the harshest
            stuck[run] = value_kw < 0.999 * p_kw[known].max()
    for run in _near_zero(p_kw, small_kw):
        zero[run] |= should_draw(run) & known[run] & ~stuck[run]
    found = {
        "zeros where such weather draws power": zero,
        "one value, as from a stuck meter": stuck,
        "spikes": np.abs(p_kw) > 3 * high_kw,
        "the wrong sign": (p_kw < -small_kw / 10) & ~zero & (not feeder),
    }
    return {kind: hours for kind, hours in found.items() if hours.any()}
