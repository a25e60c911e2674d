"""A household's load: appliances that start at random, around a standard profile's mean."""

import datetime as dt
import functools
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.window import Span

# The share of the energy, the usual kW and the usual minutes: of kettles and the like, of ovens
# and washers, and of lights and screens. They give the peaks of IEEE's European LV homes.
_APPLIANCES = ((0.14, 3.6, 3.0), (0.2, 1.9, 18.0), (0.14, 0.25, 80.0))
_STEADY = 1 - sum(share for share, _, _ in _APPLIANCES)
_SIZE_SPREAD, _KW_SPREAD = 0.4, 0.35  # of the logarithm
_BEFORE_S = 6 * 3600.0  # so that some appliances run at the start


class Even(Series):
    """Held over equal steps from 0, which makes it quick to ask at one time."""

    def at(self, time_s: Any) -> Any:
        if isinstance(time_s, np.ndarray) or not 0 <= time_s <= self.times_s[-1]:
            return super().at(time_s)
        return self.values[int((time_s + 1e-6) / self.times_s[1])]


@functools.lru_cache(maxsize=4)
def _standard(first: dt.date, days: int) -> Array:
    """BDEW's household profile H25 in quarter hours, as kW for each kWh a year."""
    from demandlib.bdew import H25

    return np.asarray(H25(pd.date_range(first, periods=96 * days, freq="15min"))) / 1e6


def sizes(count: int, seed: list[int]) -> Array:
    """Each home's yearly energy against the mean, which they meet exactly."""
    drawn = np.random.default_rng(seed).lognormal(0, _SIZE_SPREAD, count)
    return drawn / drawn.mean()


class Households:
    """Draws loads for one run, as means over each minute, or over each step if that is longer."""

    def __init__(self, span: Span) -> None:
        self._step_s = max(span.step_s, 60.0)
        before = int(np.ceil(_BEFORE_S / self._step_s))
        self._edges_s = self._step_s * np.arange(-before, span.duration_s // self._step_s + 3)
        self._kept = slice(before, None)
        # The profile follows the homes' clock, and is finer than some steps.
        parts = int(np.ceil(self._step_s / 900))
        times_s = self._edges_s[:-1, None] + self._step_s * (np.arange(parts) + 0.5) / parts
        times = pd.Timestamp(span.start) + pd.to_timedelta(times_s.ravel(), unit="s")
        wall = times.tz_localize(None)
        first = wall.min().normalize()
        quarters = np.asarray((wall - first) // pd.Timedelta("15min"))
        shape = _standard(first.date(), int(quarters.max()) // 96 + 1)[quarters]
        self._mean_kw = shape.reshape(-1, parts).mean(axis=1)

    def _one_kw(self, kwh_per_year: float, rng: np.random.Generator) -> Array:
        mean_kw = self._mean_kw * kwh_per_year
        edges_s, starts_s, ends_s, sizes_kw = self._edges_s, [], [], []
        for share, kw, minutes in _APPLIANCES:
            counts = rng.poisson(share * mean_kw * self._step_s / (kw * 60 * minutes))
            middle_s = np.repeat(edges_s[:-1], counts) + self._step_s * rng.random(counts.sum())
            half_s = 30 * minutes * rng.gamma(3, 1 / 3, middle_s.size)
            starts_s.append(middle_s - half_s)
            ends_s.append(middle_s + half_s)
            sizes_kw.append(kw * rng.lognormal(-(_KW_SPREAD**2) / 2, _KW_SPREAD, middle_s.size))
        times_s = np.concatenate([*starts_s, *ends_s, edges_s[[0, -1]]])
        changes_kw = np.concatenate([*sizes_kw, *(-each for each in sizes_kw), [0, 0]])
        order = np.argsort(times_s)
        energy = np.append(0, (changes_kw[order].cumsum()[:-1] * np.diff(times_s[order])).cumsum())
        running_kw = np.diff(np.interp(edges_s, times_s[order], energy)) / self._step_s
        return np.asarray(_STEADY * mean_kw + np.maximum(running_kw, 0))

    def draw_kw(self, kwh_per_year: float, homes: int, seed: list[int]) -> Series:
        """The sum of so many homes. Beyond 30, their scatter is scaled from that of 30."""
        rng, drawn = np.random.default_rng(seed), min(homes, 30)
        mean_kw = self._mean_kw * kwh_per_year
        scatter_kw = sum(self._one_kw(kwh_per_year, rng) - mean_kw for _ in range(drawn))
        kw = homes * mean_kw + scatter_kw * np.sqrt(homes / drawn)
        return Even(self._edges_s[:-1][self._kept], kw[self._kept], "hold")
