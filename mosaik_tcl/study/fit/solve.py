"""Least squares on the smooth energy balance, corrected by a few simulations.

The balance knows nothing of stored heat, schedules and cycling. So what a simulation adds to it is
taken as fixed, the balance is fitted again, and that is repeated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.study.fit.data import HOUR_S, Hours
from mosaik_tcl.study.fit.model import FREE, TIMED, FleetModel

_ROUNDS = 4
_UNIT_HOURS = 300_000  # of one simulation
_OPEN = 0.7  # a value is not fixed if the data leave this much of its leeway


class Solution(NamedTuple):
    values: dict[str, float]
    not_fixed: list[str]
    at_bound: list[str]


def slots(hours: Hours) -> Array:
    """The time of week. With under eight weeks, the working days share theirs, as do the others."""
    of_week = hours.hour_of_week
    return of_week if np.isfinite(hours.p_kw).sum() >= 8 * 168 else slot_of(of_week)


def slot_of(hour_of_week: Array) -> Array:
    return np.asarray(hour_of_week % 24 + 120 * (hour_of_week >= 120))


def by_slot(values: Array, slot: Array) -> Array:
    """The mean in each of the week's 168 slots; the overall mean in one that is empty."""
    return np.asarray(
        pd.Series(values).groupby(slot).mean().reindex(range(168)).fillna(values.mean())
    )


def regression_kw(hours: Hours, fitted: Array) -> Array:
    """The usual yardstick: a level for each time of week, and a broken line in the temperature."""
    outdoor_c, slot = hours.mean_weather()[0], slots(hours)
    knots_c = np.quantile(outdoor_c[fitted], [0.25, 0.5, 0.75])
    terms = np.column_stack([outdoor_c, np.maximum(outdoor_c[:, None] - knots_c, 0), hours.p_kw])
    levels = np.column_stack([by_slot(each[fitted], slot[fitted])[slot] for each in terms.T])
    rest = terms - levels
    slopes = np.linalg.lstsq(rest[fitted, :-1], rest[fitted, -1])[0]
    return np.asarray(levels[:, -1] + rest[:, :-1] @ slopes)


class _Problem:
    def __init__(self, model: FleetModel, hours: Hours, fitted: Array, feeder: bool) -> None:
        self._model, self._fitted, self._keys = model, fitted, list(model.start)
        self._p_kw, self._slot = hours.p_kw[fitted], slots(hours)[fitted] if feeder else None
        self._free = [FREE[key] for key in self._keys]
        self.bounds = np.array([[f.to(f.low), f.to(f.high)] for f in self._free]).T
        self.usual = np.clip(
            [f.to(v) for f, v in zip(self._free, model.start.values(), strict=True)], *self.bounds
        )
        self.leeway = np.array([f.leeway for f in self._free])
        self.added_kw = np.zeros(hours.p_kw.size)
        self.slopes_kw: dict[str, Array] = {}  # of the values that only a simulation shows
        self.weight = 1.0 / (0.5 * self._p_kw.std())

    def values(self, x: Array) -> dict[str, float]:
        return {key: f.back(each) for key, f, each in zip(self._keys, self._free, x, strict=True)}

    def left_kw(self, p_kw: Array) -> Array:
        """What the meter has beyond this power, and beyond a feeder's base load."""
        left = self._p_kw - p_kw[self._fitted]
        return (
            left
            if self._slot is None
            else left - np.maximum(by_slot(left, self._slot), 0)[self._slot]
        )

    def errors_kw(self, x: Array) -> Array:
        values = self.values(x)
        more_kw = self.added_kw + sum(values[key] * kw for key, kw in self.slopes_kw.items())
        return self.left_kw(self._model.smooth_kw(values) + more_kw)

    def __call__(self, x: Array) -> Array:
        """The preset's values pull weakly, which decides only what the data leave open."""
        return np.append(self.weight * self.errors_kw(x), (x - self.usual) / self.leeway)

    def slopes(self, x: Array) -> Array:
        """By steps that go with the leeway, since a value may be 0."""
        steps = 1e-2 * self.leeway * np.where(x > self.bounds.mean(axis=0), -1, 1)
        here = self(x)
        return np.column_stack([(self(x + step) - here) / step.sum() for step in np.diag(steps)])

    def reweigh(self, x: Array) -> None:
        """Errors of neighbouring hours are alike, so each counts for less."""
        errors = self.errors_kw(x)
        alike = np.clip(np.nan_to_num(np.corrcoef(errors[1:], errors[:-1])[0, 1]), 0, 0.95)
        self.weight = np.sqrt((1 - alike) / (1 + alike)) / max(
            errors.std(), 1e-3 * self._p_kw.std()
        )


def solve(
    model: FleetModel,
    hours: Hours,
    fitted: Array,
    feeder: bool,
    progress: Callable[[int, int], None],
) -> Solution:
    from scipy.optimize import least_squares

    if not model.start:
        return Solution({}, [], [])
    problem, keys = _Problem(model, hours, fitted, feeder), list(model.start)
    count = int(np.clip(_UNIT_HOURS / hours.p_kw.size, 64, 1000))
    starts = [problem.usual, problem.usual.copy()]
    for key, value in (("lag", np.log(72 * HOUR_S)), ("lag_share", 0.9)):  # a heavy house
        starts[1][[i for i, each in enumerate(keys) if each == key]] = value
    tried = []
    for done in range(_ROUNDS + 1):
        progress(done, _ROUNDS + 1)
        fits = [
            least_squares(
                problem,
                x,
                problem.slopes,
                bounds=problem.bounds,
                x_scale=problem.leeway,
                ftol=1e-5,
                max_nfev=40,
            )
            for x in starts
        ]
        best = min(fits, key=lambda each: each.cost)
        values, starts = problem.values(best.x), [best.x]
        problem.reweigh(best.x)
        simulated = model.simulated_kw(model.population(values), count)
        tried.append((float(np.mean(problem.left_kw(simulated) ** 2)), best))
        if len(tried) > _ROUNDS:
            break
        for key in [key for key in TIMED if key in values] * (len(tried) < _ROUNDS):
            step = TIMED[key] * (-1 if values[key] > (FREE[key].low + FREE[key].high) / 2 else 1)
            changed = model.simulated_kw(
                model.population(values | {key: values[key] + step}), count
            )
            problem.slopes_kw[key] = (changed - simulated) / step
        problem.added_kw = simulated - model.smooth_kw(values)
        problem.added_kw -= sum(values[key] * kw for key, kw in problem.slopes_kw.items())
    progress(_ROUNDS + 1, _ROUNDS + 1)
    best = min(tried[1:], key=lambda each: each[0])[1]
    left = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac))) / problem.leeway
    near = np.abs(best.x - problem.bounds).min(axis=0) < 0.01 * problem.leeway
    x = np.where(
        near,
        problem.bounds[np.abs(best.x - problem.bounds).argmin(axis=0), range(len(keys))],
        best.x,
    )
    not_fixed = [key for key, share in zip(keys, left, strict=True) if share > _OPEN]
    return Solution(
        problem.values(x), not_fixed, [key for key, at in zip(keys, near, strict=True) if at]
    )
