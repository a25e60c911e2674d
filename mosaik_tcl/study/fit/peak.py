"""The peak: how well a fit meets the highest hours, and what it expects in design weather."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.weather import Weather
from mosaik_tcl.study.fit.data import HOUR_S, Hours
from mosaik_tcl.study.fit.model import FleetModel
from mosaik_tcl.study.fit.outcome import SizedBy

_DAYS, _SEEDS = 4, 5
_SIZE_OPEN_K = 4.0  # of bivalence, either way; half of it where the data fix the size
_USUAL_C = {"heating": -12.0, "cooling": 32.0}  # a day's mean


def highest_kw(p_kw: Any) -> float:
    """The mean of the highest 1 % of hours."""
    return float(np.sort(p_kw)[-max(round(len(p_kw) / 100), 1) :].mean())


def at_design(
    model: FleetModel,
    hours: Hours,
    population: dict[str, Any],
    base_kw: Array | None,
    fitted: Array,
    design_c: float | None,
    missed_pct: float,
    sized_by: SizedBy,
) -> dict[str, float]:
    """The highest hour of days with that mean, and the course of the harshest days seen.

    Its range spans several fleets, other sizes of unit, and `missed_pct`, the held-out error.
    """
    outdoor_c, sun = hours.mean_weather()
    sign, clock = model.preset.sign, hours.clock
    frame = pd.DataFrame({"c": outdoor_c, "sun": sun}, clock)[fitted]
    seen_c = model.seen_c.iloc[0]
    if design_c is None:
        design_c = sign * max(sign * _USUAL_C[model.preset.mode], np.ceil(sign * seen_c))
    harsh = frame[frame.index.normalize().isin(model.seen_c.index[:3])]
    course = harsh.groupby(harsh.index.hour).mean().reindex(range(24)).ffill().bfill()
    course["c"] += design_c - course["c"].mean()
    times_s = (np.arange(24 * _DAYS + 2) - 0.5) * HOUR_S
    around = course.to_numpy()[np.arange(-1, 24 * _DAYS + 1) % 24]
    lit = Series(times_s, around[:, 1]) if hours.weather.ghi_w_per_m2 else None
    monday = pd.Timestamp("2018-01-01").to_pydatetime()
    offset_k = None
    if hours.offset_k is not None:  # an ordinary day's set-points
        offset_k = np.tile(pd.Series(hours.offset_k).groupby(clock.hour).median(), _DAYS)
    design = Hours(
        replace(hours.span, start=monday, duration_s=24 * _DAYS * HOUR_S),
        np.zeros(24 * _DAYS),
        Weather(Series(times_s, around[:, 0]), lit),
        offset_k=offset_k,
    )
    other_kw = 0.0 if base_kw is None else base_kw[: 24 * _DAYS]
    count = min(population["count"], 2000)

    def peak_kw(keys: dict[str, Any], seed: int = 1) -> float:
        return float((model.simulated(keys, count, seed, design).p_kw + other_kw)[24:].max())

    peaks_kw = [peak_kw(population, seed) for seed in range(1, _SEEDS + 1)]
    others = model.other_sizes(population, _SIZE_OPEN_K / (2 if sized_by == "data" else 1))
    ends_kw = [*peaks_kw, *map(peak_kw, others)]
    off = 1 + np.nan_to_num(missed_pct) / 100
    return {
        "design_c": float(design_c),
        "seen_c": float(seen_c),
        "heating": sign < 0,
        "p_kw": float(np.median(peaks_kw)),
        "p_low_kw": float(min(ends_kw) / off),
        "p_high_kw": float(max(ends_kw) * off),
    }
