"""Least squares on the smooth energy balance, corrected by a few simulations.

The balance knows nothing of stored heat, schedules and cycling. So what a simulation adds to it is
taken as fixed, the balance is fitted again, and that is repeated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.study.fit import events
from mosaik_tcl.study.fit.data import HOUR_S, Hours
from mosaik_tcl.study.fit.model import FREE, TIMED, Balance, FleetModel
from mosaik_tcl.study.fit.outcome import SizedBy
from mosaik_tcl.study.fit.regression import by_slot, slots

_ROUNDS = 4
_UNIT_HOURS = 300_000  # of one simulation
_SHORT_K = 0.05  # of the mean home, as a root mean square, weighs as a value off by its leeway
_RATING = "p_electric_kw"
_FLAT_OUT = 0.25  # of the compressors, in the hardest 24 hours: with fewer, no size shows
_OPEN = 0.7  # a value is not fixed if the data leave this much of its leeway


class Solution(NamedTuple):
    values: dict[str, float]
    not_fixed: list[str]
    at_bound: list[str]
    profile: Array | None  # of the hot water
    sized_by: SizedBy


class _Problem:
    def __init__(self, model: FleetModel, hours: Hours, fitted: Array, feeder: bool) -> None:
        self._model, self._fitted, self._keys = model, fitted, list(model.start)
        self._p_kw, self._slot = hours.p_kw[fitted], slots(hours)[fitted] if feeder else None
        self._hour = np.asarray(hours.clock.hour)
        self._free = [FREE[key] for key in self._keys]
        self.bounds = np.array([[f.to(f.low), f.to(f.high)] for f in self._free]).T
        self.usual = np.clip(
            [f.to(v) for f, v in zip(self._free, model.start.values(), strict=True)], *self.bounds
        )
        self.leeway = np.array([f.leeway for f in self._free])
        # A rating that a backup's bend shows is expected to grow with the home's losses.
        self._grows = np.zeros((len(self._keys), len(self._keys)))
        if model.size_key == _RATING and "resistance_k_per_kw" in model.start:
            at = self._keys.index
            self._grows[at(_RATING), at("resistance_k_per_kw")] = -1
        self.added_kw = np.zeros(hours.p_kw.size)
        self.slopes_kw: dict[str, Array] = {}  # of the values that only a simulation shows
        self.weight = 1.0 / (0.5 * self._p_kw.std())
        # The few hours of events count as much as all others together, at most five times each.
        called = events.touched(hours)[fitted]
        more = np.clip(np.sqrt((~called).sum() / max(called.sum(), 1)), 1, 5)
        self._stress = np.where(called, more, 1.0)
        self._indoor_c = None if hours.offset_k is None else hours.indoor_c
        self._indoor_weight = 1.0

    def values(self, x: Array) -> dict[str, float]:
        return {key: f.back(each) for key, f, each in zip(self._keys, self._free, x, strict=True)}

    def expected(self, x: Array) -> Array:
        """The preset's values, for a home of the size in `x`."""
        return np.asarray(self.usual + self._grows @ (x - self.usual))

    def left_kw(self, p_kw: Array) -> Array:
        """What the meter has beyond this power, and beyond a feeder's base load."""
        left = self._p_kw - p_kw[self._fitted]
        return (
            left
            if self._slot is None
            else left - np.maximum(by_slot(left, self._slot), 0)[self._slot]
        )

    def _indoor_errors_k(self, simulated_k: Array | None) -> Array:
        """Of the swings within a day. A mean over all rooms, heated or not, may show less."""
        from scipy.ndimage import uniform_filter1d

        if self._indoor_c is None or simulated_k is None:
            return np.zeros(0)
        measured, own = (
            (each - uniform_filter1d(each, 25))[self._fitted] * self._stress
            for each in (self._indoor_c, simulated_k)
        )
        return np.asarray(measured - own * np.clip(measured @ own / (own @ own + 1e-9), 0.5, 1))

    def _profile(self, left_kw: Array, water_kw: Array) -> Array:
        """When the day's hot water is made: the weights, of mean 1, that leave the least error."""
        hour, water_kw = self._hour[self._fitted], water_kw[self._fitted]
        along = np.bincount(hour, left_kw * water_kw, 24)
        wanted = 1 + along / np.maximum(np.bincount(hour, water_kw**2, 24), 1e-12)
        # All are lowered alike, until those that stay above 0 make up the day.
        levels = (np.sort(wanted)[::-1].cumsum() - 24) / np.arange(1, 25)
        return np.asarray(np.maximum(wanted - levels.max(), 0))

    def predicted(self, x: Array) -> tuple[Array, Array | None, Balance]:
        """Each hour's kW with the corrections, the hot water's profile, and the bare balance."""
        values, profile = self.values(x), None
        balance = self._model.smooth(values)
        p_kw = balance.p_kw + self.added_kw
        p_kw = p_kw + sum(values[key] * kw for key, kw in self.slopes_kw.items())
        if self._model.shapes_water:
            profile = self._profile(self.left_kw(p_kw), balance.water_kw)
            p_kw = p_kw + balance.water_kw * (profile[self._hour] - 1)
        return p_kw, profile, balance

    def correct(self, x: Array, simulated_kw: Array, slopes_kw: dict[str, Array]) -> None:
        """From now on, add what a simulation at `x` drew beyond the balance."""
        self.added_kw = self.added_kw + simulated_kw - self.predicted(x)[0]
        for key, kw in slopes_kw.items():
            self.added_kw -= self.values(x)[key] * (kw - self.slopes_kw.get(key, 0.0))
        self.slopes_kw |= slopes_kw

    def errors(self, x: Array) -> tuple[Array, Array, float]:
        """In kW and in K, and how far the homes fall short for want of power."""
        p_kw, _, balance = self.predicted(x)
        short_k = float(np.sqrt(np.mean(balance.short_k[self._fitted] ** 2)))
        short_k *= self._model.size_key is not None  # only a size can mend it
        return self.left_kw(p_kw) * self._stress, self._indoor_errors_k(balance.indoor_k), short_k

    def __call__(self, x: Array) -> Array:
        """The preset's values pull weakly, which decides only what the data leave open.

        Cold homes would explain any meter that levels off, so they count against a fit.
        """
        errors_kw, errors_k, short_k = self.errors(x)
        pull = np.append((x - self.expected(x)) / self.leeway, short_k / _SHORT_K)
        return np.concatenate([self.weight * errors_kw, self._indoor_weight * errors_k, pull])

    def smaller(self, x: Array) -> list[Array]:
        """A start from which the size has a slope. It has none while no compressor is flat out."""
        if (key := self._model.size_key) is None:
            return []
        i, start = self._keys.index(key), x.copy()
        start[i] = self.expected(x)[i] - 0.5
        if key == "bivalence_c":
            start[i] = self._model.seen_c.iloc[0] + 4
        return [np.clip(start, *self.bounds)]

    def sized(self, x: Array, fixed: list[str]) -> tuple[Array, SizedBy]:
        """With the preset's size, unless the data tell another."""
        model, key = self._model, self._model.size_key
        if model.size_is_given or key is None:
            return x, "user" if model.size_is_given else "data" if _RATING in fixed else "preset"
        flat_out = np.sort(self.predicted(x)[2].flat_out[self._fitted])[-24:].mean()
        i, expected = self._keys.index(key), self.expected(x)
        larger = (x[i] - expected[i]) / self.leeway[i] * (1 if key == _RATING else -1)
        if flat_out >= _FLAT_OUT or larger < -0.5:
            return x, "data"
        if larger > 0.25:
            return x, "larger"
        return np.where(np.arange(x.size) == i, expected, x), "preset"

    def slopes(self, x: Array) -> Array:
        """By steps that go with the leeway, since a value may be 0."""
        steps = 1e-2 * self.leeway * np.where(x > self.bounds.mean(axis=0), -1, 1)
        here = self(x)
        return np.column_stack([(self(x + step) - here) / step.sum() for step in np.diag(steps)])

    def reweigh(self, x: Array) -> None:
        """Errors of neighbouring hours are alike, so each counts for less."""
        errors_kw, errors_k, _ = self.errors(x)
        # No model is exact, so a very smooth meter must not outvote the preset on what it hides.
        self.weight = _weight(errors_kw, 0.05 * self._p_kw.std())
        # The power is what is to be predicted, so the temperature counts half.
        self._indoor_weight = 0.5 * _weight(errors_k, 0.05) if errors_k.size else 0.0


def _weight(errors: Array, least: float) -> float:
    alike = np.clip(np.nan_to_num(np.corrcoef(errors[1:], errors[:-1])[0, 1]), 0, 0.95)
    return float(np.sqrt((1 - alike) / (1 + alike)) / max(errors.std(), least))


def solve(
    model: FleetModel,
    hours: Hours,
    fitted: Array,
    feeder: bool,
    progress: Callable[[int, int], None],
) -> Solution:
    from scipy.optimize import least_squares

    if not model.start:
        return Solution({}, [], [], None, "user" if model.size_is_given else "preset")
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
        starts += problem.smaller(best.x) if done < 2 else []
        problem.reweigh(best.x)
        profile = problem.predicted(best.x)[1]
        simulated = model.simulated(model.population(values, profile), count).p_kw
        tried.append((float(np.mean(problem.left_kw(simulated) ** 2)), best, profile))
        if len(tried) > _ROUNDS:
            break
        slopes_kw = {}
        for key in [key for key in TIMED if key in values] if len(tried) < _ROUNDS else []:
            step = TIMED[key] * (-1 if values[key] > (FREE[key].low + FREE[key].high) / 2 else 1)
            changed = model.population(values | {key: values[key] + step}, profile)
            slopes_kw[key] = (model.simulated(changed, count).p_kw - simulated) / step
        problem.correct(best.x, simulated, slopes_kw)
    progress(_ROUNDS + 1, _ROUNDS + 1)
    _, best, profile = min(tried[1:], key=lambda each: each[0])
    left = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac))) / problem.leeway
    near = np.abs(best.x - problem.bounds).min(axis=0) < 0.01 * problem.leeway
    x = np.where(
        near,
        problem.bounds[np.abs(best.x - problem.bounds).argmin(axis=0), range(len(keys))],
        best.x,
    )
    not_fixed = [key for key, share in zip(keys, left, strict=True) if share > _OPEN]
    at_bound = [key for key, at in zip(keys, near, strict=True) if at]
    x, sized_by = problem.sized(x, [key for key in keys if key not in not_fixed])
    if model.size_key:  # its slope at one point says little, where the bend comes and goes
        not_fixed = [key for key in not_fixed if key != model.size_key]
        not_fixed += [] if sized_by == "data" else [model.size_key]
    return Solution(problem.values(x), not_fixed, at_bound, profile, sized_by)
