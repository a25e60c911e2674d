"""The yardsticks: what a regression makes of the same hours."""

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.study.fit.data import Hours

_HALF_LIVES_H = (3, 12, 48)


def slots(hours: Hours) -> Array:
    """The time of week. With under eight weeks, the working days share theirs, as do the others."""
    of_week = hours.hour_of_week
    return of_week if np.isfinite(hours.p_kw).sum() >= 8 * 168 else slot_of(of_week)


def slot_of(hour_of_week: Array) -> Array:
    return np.asarray(hour_of_week % 24 + 120 * (hour_of_week >= 120))


def by_slot(values: Array, slot: Array) -> Array:
    """The mean in each of the week's 168 slots; the overall mean in one that is empty."""
    counts = np.bincount(slot, minlength=168)
    return np.where(counts, np.bincount(slot, values, 168) / np.maximum(counts, 1), values.mean())


def _fitted_kw(p_kw: Array, fitted: Array, slot: Array, terms: list[Array]) -> Array:
    table = np.column_stack([*terms, p_kw])
    levels = np.column_stack([by_slot(each[fitted], slot[fitted])[slot] for each in table.T])
    rest = table - levels
    slopes = np.linalg.lstsq(rest[fitted, :-1], rest[fitted, -1])[0]
    return np.asarray(levels[:, -1] + rest[:, :-1] @ slopes)


def _broken_line(outdoor_c: Array, fitted: Array) -> list[Array]:
    knots_c = np.quantile(outdoor_c[fitted], [0.25, 0.5, 0.75])
    return [outdoor_c, np.maximum(outdoor_c[:, None] - knots_c, 0)]


def plain_kw(hours: Hours, fitted: Array) -> Array:
    """The usual one: a level for each time of week, and a broken line in the temperature."""
    terms = _broken_line(hours.mean_weather()[0], fitted)
    return _fitted_kw(hours.p_kw, fitted, slots(hours), terms)


def lagged_kw(hours: Hours, fitted: Array) -> Array:
    """The stronger one: with the temperature and the sun of the hours and days before too."""
    outdoor_c, sun = hours.mean_weather()
    slow = [
        pd.Series(each).ewm(halflife=h).mean().to_numpy()
        for each in (outdoor_c, sun)
        for h in _HALF_LIVES_H
    ]
    terms = [outdoor_c, sun, *slow, _broken_line(slow[1], fitted)[1]]
    return _fitted_kw(hours.p_kw, fitted, slot_of(hours.hour_of_week), terms)


def base_alone_kw(hours: Hours, fitted: Array) -> Array:
    """The time of week, and no weather at all."""
    slot = slots(hours)
    return np.asarray(by_slot(hours.p_kw[fitted], slot[fitted])[slot])
