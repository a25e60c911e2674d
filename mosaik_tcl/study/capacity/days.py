"""Find the coldest or hottest stretch of a scenario's weather."""

import datetime as dt

import numpy as np

from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.files.times.stamps import DAY_S, to_datetime
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.signals.weather import WeatherFile


def extreme_start(scenario: Scenario, which: str) -> dt.datetime:
    """The start, at the scenario's time of day, of the run with the lowest or highest mean."""
    settings, time = scenario.weather, scenario.time
    with located(f"{scenario.origin}: weather"):
        if not settings or not settings.file or settings.skip is not None:
            raise InputError(f"the {which} days come from a `file` that is read by its dates")
        with located(settings.file):
            year = WeatherFile(settings, scenario.folder).temperature
            if year.kind not in ("calendar", "typical year"):
                raise InputError(f"has no dates to pick the {which} days from")
    known = ~np.isnan(year.values)
    wall_s, values = year.wall_s[known], year.values[known]
    clock_s = time.span.wall_s % DAY_S
    starts_s = np.arange(
        wall_s[0] // DAY_S * DAY_S + clock_s, wall_s[-1] - time.duration + 1, DAY_S
    )
    starts_s = starts_s[starts_s >= wall_s[0]]
    first, last = np.searchsorted(wall_s, [starts_s, starts_s + max(time.duration, year.step_s)])
    sums = np.append(0, values.cumsum())
    whole = last - first >= max(time.duration / year.step_s - 4, 1)
    if not whole.any():
        raise InputError(f"{scenario.origin}: weather: has no whole stretch as long as the run")
    means_c = np.where(whole, (sums[last] - sums[first]) / np.maximum(last - first, 1), np.nan)
    best_s = starts_s[np.nanargmin(means_c) if which == "coldest" else np.nanargmax(means_c)]
    start = to_datetime(best_s)
    if year.kind == "typical year":
        start = start.replace(
            year=time.start.year, day=min(start.day, 28) if start.month == 2 else start.day
        )
    return start.replace(tzinfo=time.start.tzinfo)
