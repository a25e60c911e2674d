"""The peak: how well a fit meets the highest hours, and what it expects in design weather."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices import physics
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.weather import Weather
from mosaik_tcl.study.fit.data import HOUR_S, Hours
from mosaik_tcl.study.fit.model import FleetModel

_DAYS, _SEEDS = 4, 5
_USUAL_C = {"heating": -12.0, "cooling": 32.0}  # a day's mean


def highest_kw(p_kw: Any) -> float:
    """The mean of the highest 1 % of hours."""
    return float(np.sort(p_kw)[-max(round(len(p_kw) / 100), 1) :].mean())


def harshest_days_c(hours: Hours, rows: Array, sign: float) -> pd.Series:
    """The means of the whole days among these hours, from the coldest or the hottest on."""
    days = pd.Series(hours.mean_weather()[0][rows]).groupby(hours.clock[rows].normalize())
    means_c = days.mean()[days.count() >= min(18, days.count().max())]
    return means_c.sort_values(ascending=sign < 0, kind="stable")


def _steeper(population: dict[str, Any], seen_c: float, design_c: float) -> float:
    """How much more the units would draw if, beyond the weather seen, the preset's COP held."""
    own = Parameters.parse({k: v for k, v in population.items() if k != "count"})
    if own.cop_swing >= 1:
        return 1.0
    falls = []
    for each in (own, own.model_copy(update={"cop_swing": 1.0})):
        heat, _ = physics.performance(each, np.array([seen_c, min(design_c, seen_c)]))
        falls.append(heat[0] / heat[1] if heat.all() else 1.0)
    return float(falls[1] / falls[0])


def at_design(
    model: FleetModel,
    hours: Hours,
    population: dict[str, Any],
    base_kw: Array | None,
    fitted: Array,
    design_c: float | None,
    missed_pct: float,
) -> dict[str, float]:
    """The highest hour of days with that mean, and the course of the harshest days seen.

    Its range spans several fleets, and `missed_pct`: the error on the days held out.
    """
    outdoor_c, sun = hours.mean_weather()
    sign, clock = model.preset.sign, hours.clock
    frame = pd.DataFrame({"c": outdoor_c, "sun": sun}, clock)[fitted]
    means_c = harshest_days_c(hours, fitted, sign)
    seen_c = means_c.iloc[0]
    if design_c is None:
        design_c = sign * max(sign * _USUAL_C[model.preset.mode], np.ceil(sign * seen_c))
    harsh = frame[frame.index.normalize().isin(means_c.index[:3])]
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
    peaks_kw = [
        (model.simulated(population, count, seed, design).p_kw + other_kw)[24:].max()
        for seed in range(1, _SEEDS + 1)
    ]
    off = 1 + np.nan_to_num(missed_pct) / 100
    return {
        "design_c": float(design_c),
        "seen_c": float(seen_c),
        "heating": sign < 0,
        "p_kw": float(np.median(peaks_kw)),
        "p_low_kw": float(min(peaks_kw) / off),
        "p_high_kw": float(max(peaks_kw) * off * _steeper(population, seen_c, design_c)),
    }
