"""Days cut into numbered periods: settlement periods, and hours from 1 to 24 or 25."""

import datetime as dt

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files import vocabulary, zones
from mosaik_tcl.files.times.stamps import DAY_S, Stamps

_LENGTHS_S = (3600.0, 1800.0, 900.0, 600.0, 300.0)
_CHANGE_S = 2 * 3600  # into the day; where no zone tells, clocks are taken to change here


def length_s(name: str, numbers: Array, given_s: float | None) -> float:
    """From `sample_period`, the column's name, or the count of periods in a day."""
    if given_s:
        return given_s
    last = numbers.max()
    if last <= 50 and vocabulary.says(vocabulary.HALF_HOURS, name):
        return 1800.0
    for each_s in _LENGTHS_S:
        if abs(last * each_s - DAY_S) in (0, 3600):
            return each_s
    raise InputError(
        f"column {name!r} counts to {last:g}, which fills no day;"
        ' give a period\'s length with sample_period, such as "30min"'
    )


def numbered(date: Stamps, into_day_s: Array, length_s: float) -> Stamps:
    """Periods that begin `into_day_s` after midnight, counted through a change of the clock."""
    late = np.flatnonzero(into_day_s[:-1] >= DAY_S)
    early = late[(into_day_s[late + 1] < DAY_S / 2) & (date.wall_s[late + 1] == date.wall_s[late])]
    if early.size:  # hour 25 stands where it happens: after the hour that it repeats
        before = pd.Series(np.where(into_day_s < DAY_S, into_day_s // 3600 * 3600, np.nan)).ffill()
        into_day_s = np.where(into_day_s < DAY_S, into_day_s, before + into_day_s - DAY_S)
    days = pd.Series(into_day_s).groupby(date.wall_s)
    extra_s = days.transform("max").to_numpy() + length_s - DAY_S
    when = pd.to_datetime(date.wall_s, unit="s")
    spring = (when.dayofweek == 6) & when.month.isin((3, 4, 9, 10))
    extra_s = np.where((extra_s == 3600) | ((extra_s == -3600) & spring), extra_s, 0.0)
    wall_s = date.wall_s + into_day_s - extra_s * (into_day_s >= _CHANGE_S)
    # A day that skips or repeats a number goes by the clock instead.
    counted = extra_s.any() or ((days.diff().dropna().abs() == length_s).all() and length_s < 3600)
    return date._replace(wall_s=wall_s, intervals=True, into_day_s=into_day_s if counted else None)


def to_utc_s(found: Stamps, zone: dt.tzinfo) -> Array:
    assert found.into_day_s is not None
    midnight_s = np.round((found.wall_s - found.into_day_s) / DAY_S) * DAY_S
    return zones.to_utc_s(midnight_s, zone, np.zeros(midnight_s.size, bool)) + found.into_day_s
