"""What a meter's column is: a register, amounts over uneven intervals, or a log of changes.

Each is told by how its values and times behave, whatever its name. `readings` overrides that.
"""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files import units, vocabulary
from mosaik_tcl.files.times.columns import usual_step_s
from mosaik_tcl.files.times.stamps import DAY_S

Readings = Literal["samples", "register", "changes"]
_LONGEST_HOLD_S = 6 * 3600.0  # of a logged value other than 0; after that the logger was down
_ASK = 'set readings = "register" and its `unit` if it is one, or readings = "samples" if not'


class Column(NamedTuple):
    times_s: Array
    values: Array
    unit: str | None
    name: str
    intervals: bool  # each value stands for the interval that begins at its time
    early_s: float = 0.0  # how far the times were moved back from the ends that the file gives
    lasts_s: Array | None = None  # for each row, where they differ
    logged: bool = False  # a value is known to hold for as long as its row lasts


def _without_glitches(values: Array) -> Array:
    """NaN where a register fell to zero or jumped away, and then went on from where it was."""
    known = pd.Series(values).where(values != 0)
    zeros = (values == 0) & (known.bfill() >= known.ffill()).to_numpy()
    values = np.where(zeros, np.nan, values)
    rows = np.flatnonzero(~np.isnan(values))
    before, now, after = values[rows[:-2]], values[rows[1:-1]], values[rows[2:]]
    dip = (before <= after) & (now < before)
    spike = (before <= after) & (now > after) & ~np.append(dip[1:], False)
    values[rows[1:-1][dip | spike]] = np.nan
    return values


def counts_up(values: Array) -> bool:
    """Whether it rises but for glitches, restarts from about zero, and changes of the meter."""
    steps = np.diff(values[~np.isnan(values)])
    if (steps > 0).sum() < max(4 * (steps < 0).sum(), 2):
        return False
    values = _without_glitches(values)
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    if not (rises := steps[steps > 0]).size:
        return False
    restart = values[1:] <= 3 * np.quantile(rises, 0.95)
    return bool(((steps >= 0) | restart | (steps < -100 * np.median(rises))).all())


def _is_register(column: Column, notes: list[str]) -> bool:
    if not counts_up(column.values):
        return False
    values = column.values[~np.isnan(column.values)]
    steps, span_s = np.diff(values), column.times_s[-1] - column.times_s[0]
    many, named = (steps > 0).sum() >= 10, vocabulary.says(vocabulary.REGISTER, column.name)
    far_up = values[0] > 1000 * steps[steps > 0].mean()
    if units.is_energy(column.unit):
        if named or (many and (span_s >= DAY_S / 2 or far_up or not values[0])):
            return True
        ambiguous = far_up
    else:
        if not (many and span_s >= DAY_S and (named or (steps >= 0).all())):
            return False
        ambiguous = named and not column.unit
    if ambiguous:
        raise InputError(f"column {column.name!r} only rises, as a register does; {_ASK}")
    notes.append(f"{column.name!r} only rises, but was not read as a register; {_ASK}")
    return False


def _differences(column: Column, wall_s: Array, notes: list[str]) -> Column:
    """A row keeps its time, and gets the energy from there to the next reading."""
    values = _without_glitches(column.values)
    glitches = int(np.isnan(values).sum() - np.isnan(column.values).sum())
    rows = np.flatnonzero(~np.isnan(values))
    if rows.size < 3:
        raise InputError(f"column {column.name!r} has too few readings for a register")
    times_s, values = column.times_s[rows] + column.early_s, values[rows]
    amounts, lasts_s = np.diff(values), np.diff(times_s)
    falls = amounts < 0
    rates = (amounts / lasts_s)[amounts > 0]
    if not rates.size or falls.mean() > 0.25:
        raise InputError(f"column {column.name!r} does not count up; remove `readings`")
    usual, step_s = np.median(rates), usual_step_s(times_s)
    jumps = amounts > np.maximum(100 * np.quantile(rates, 0.95) * lasts_s, 0)
    midnight = (wall_s[rows[1:]] + column.early_s) % DAY_S < step_s / 4
    fresh = falls & (values[1:] <= 3 * np.quantile(rates, 0.95) * lasts_s)
    fresh &= falls.sum() > 1 or vocabulary.says(vocabulary.TODAY, column.name)
    # A day's counter that already holds an interval's energy at 00:00 is labelled by starts.
    at_start = fresh & midnight & (values[1:] > 0.1 * usual * lasts_s)
    by_starts = not column.early_s and (column.intervals or at_start.sum() > falls.sum() / 5)
    fresh &= by_starts | ~midnight
    amounts = np.where(fresh, values[1:], np.where(falls | jumps, np.nan, amounts))
    said = f"{column.name!r} counts up, so it was read as a register and its differences were taken"
    if (falls | jumps).any():
        said += f", over {falls.sum() + jumps.sum()} restart(s)"
    if glitches:
        said += f", without {glitches} reading(s) that fell out of line"
    notes.append(f'{said}; readings = "samples" overrides this')
    if by_starts:  # a reading counts to the end of the interval that its time begins
        times_s = times_s + _lengths_s(times_s)
        if vocabulary.says(vocabulary.TODAY, column.name) or fresh.any():
            first = values[0] if wall_s[rows[0]] % DAY_S == 0 else np.nan
            times_s, amounts = (
                np.append(column.times_s[rows[0]], times_s),
                np.append(first, amounts),
            )
    return column._replace(
        times_s=times_s[:-1], values=amounts, intervals=True, lasts_s=np.diff(times_s)
    )


def _around_s(steps_s: Array) -> Array:
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(steps_s, 7, mode="mirror"))


def _lengths_s(times_s: Array) -> Array:
    """Each row lasts until the next, unless that is much later than its neighbours' are."""
    steps_s = np.diff(times_s)
    around_s = _around_s(steps_s)
    return np.append(np.where(steps_s > 1.5 * around_s, around_s, steps_s), around_s[-1])


def _is_log(column: Column, time_name: str) -> bool:
    """Rows come when the value changes, so the time between them depends on the value."""
    steps_s, values = np.diff(column.times_s), column.values
    late = steps_s > 1.5 * (around_s := _around_s(steps_s))
    if vocabulary.says(vocabulary.CHANGED, time_name):
        return bool(late.any())
    if values.size < 100 or late.sum() < max(5, 0.02 * late.size):
        return False
    multiples = steps_s / around_s
    if (np.abs(multiples - multiples.round()) > 0.1).mean() > 0.25:
        return True
    never_again = (np.diff(values) == 0).mean() < 0.01
    before_gaps = pd.Series(values[:-1][late]).value_counts(normalize=True)
    return bool(never_again and (before_gaps.max() > 0.4 or np.unique(values).size < late.size / 4))


def _with_lengths(column: Column, step_s: float, notes: list[str]) -> Column:
    if column.early_s:  # the file gave the ends
        lasts_s = _lengths_s(-column.times_s[::-1])[::-1]
    else:
        lasts_s = _lengths_s(column.times_s)
    # Only energy depends on a single row's length.
    judged_s = lasts_s if units.is_energy(column.unit) else _around_s(lasts_s)
    if (np.abs(judged_s / step_s - 1) < 0.01).all():
        return column
    notes.append(
        f"its interval changes, between {lasts_s.min():g} and {lasts_s.max():g} s, so each row"
        " has its own length"
    )
    times_s = column.times_s + column.early_s - lasts_s if column.early_s else column.times_s
    return column._replace(times_s=times_s, lasts_s=lasts_s)


def understood(
    column: Column, wall_s: Array, time_name: str, said: Readings | None, notes: list[str]
) -> Column:
    """With the amount of each interval, as a power if their lengths differ."""
    if column.times_s.size < 3:
        return column
    step_s, energy = usual_step_s(column.times_s), units.is_energy(column.unit)
    if said == "register" and units.is_power(column.unit) and not energy:
        raise InputError(f'readings: a register counts energy; set unit = "{column.unit}h"')
    if said == "changes" and energy:
        raise InputError('readings: a log of energy is a register; use "register"')
    even = np.ptp(np.diff(column.times_s)) < 1e-6
    if said == "register" or (not said and _is_register(column, notes)):
        column = _differences(column, wall_s, notes)
    elif said == "changes" or not (
        said or even or energy or column.intervals or not _is_log(column, time_name)
    ):
        lasts_s = np.diff(column.times_s, append=column.times_s[-1] + step_s)
        if not said:
            longest_s = np.where(column.values == 0, np.inf, max(_LONGEST_HOLD_S, 4 * step_s))
            lasts_s = np.where(lasts_s > longest_s, step_s, lasts_s)
            notes.append(
                "its times are uneven, as in a log with a row at each change, so each value holds"
                ' until the next; readings = "samples" overrides this'
            )
        return column._replace(intervals=True, lasts_s=lasts_s, logged=True)
    elif not even and (energy or column.times_s.size > 24):
        column = _with_lengths(column, step_s, notes)
    if column.lasts_s is None or np.ptp(column.lasts_s) < 1e-6:
        return column._replace(lasts_s=None)
    if energy and column.unit:
        p = column.values * 3600 / column.lasts_s
        return column._replace(values=p, unit=column.unit.removesuffix("h"), intervals=True)
    if said == "register":
        return column._replace(values=column.values * step_s / column.lasts_s)
    return column


def added(parts: list[Array]) -> Array:
    """The sum of day and night columns. One that is empty while another has a value rests."""
    frame = pd.DataFrame(dict(enumerate(parts)))
    some = frame.notna().any(axis=1)
    if all(counts_up(part) or np.nanmin(part) == np.nanmax(part) for part in parts) and any(
        counts_up(part) and (np.diff(part[~np.isnan(part)]) > 0).sum() >= 10 for part in parts
    ):
        frame = frame.apply(lambda part: _without_glitches(part.to_numpy())).ffill().bfill()
    return np.asarray(frame.sum(axis=1).where(some))
