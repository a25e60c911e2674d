"""A meter and the weather, hour by hour, and whether they are enough for a fit."""

import contextlib
import datetime as dt
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.files import meters, units, zones
from mosaik_tcl.files.formats import locate
from mosaik_tcl.files.recording import Choice, DataFile, Recording
from mosaik_tcl.files.times import stamps
from mosaik_tcl.signals import window
from mosaik_tcl.signals.weather import Weather, WeatherFile, WeatherSettings
from mosaik_tcl.signals.window import Span
from mosaik_tcl.study.fit import faults

HOUR_S = 3600.0
_LEAST_DAYS = {False: 7, True: 14}  # a feeder's base load needs each hour of the week twice
_SAMPLES = (np.arange(4) + 0.5) / 4  # of the weather in an hour


@dataclass(frozen=True)
class Hours:
    """Means over each hour from `span.start`. The power is NaN where the meter has gaps."""

    span: Span
    p_kw: Array
    weather: Weather
    faulty_kw: Array | None = None  # what the meter gave in the hours that were left out
    # Where the count changes, `p_kw` is scaled to the usual one, and `scale` takes it back.
    scale: Array | float = 1.0
    shifts_s: Array | None = None  # of a clock that changes in a file that names no zone
    setpoint_c: Array | None = None
    indoor_c: Array | None = None
    offset_k: Array | None = None  # positive sheds load
    events: tuple[tuple[int, int], ...] = ()  # first hour, and the hour after the last

    @property
    def times_s(self) -> Array:
        return np.arange(self.p_kw.size) * HOUR_S

    @property
    def clock(self) -> pd.DatetimeIndex:
        even = pd.date_range(self.span.start, periods=self.p_kw.size, freq="h").tz_localize(None)
        return even if self.shifts_s is None else even + pd.to_timedelta(self.shifts_s, unit="s")

    @property
    def clock_changes(self) -> list[list[float]]:
        gained_h = np.diff(self.clock) / np.timedelta64(1, "h") - 1
        return [[HOUR_S * (i + 1.0), float(gained_h[i])] for i in np.flatnonzero(gained_h).tolist()]

    @property
    def hour_of_week(self) -> Array:
        return np.asarray(24 * self.clock.dayofweek + self.clock.hour)

    def harshest_days_c(self, rows: Array, sign: float) -> pd.Series:
        """The means of the whole days among these hours, from the coldest or the hottest on."""
        days = pd.Series(self.mean_weather()[0][rows]).groupby(self.clock[rows].normalize())
        means_c = days.mean()[days.count() >= min(18, days.count().max())]
        return means_c.sort_values(ascending=sign < 0, kind="stable")

    def mean_weather(self) -> tuple[Array, Array]:
        """°C and W/m². The last hour's end may lie beyond the file."""
        times_s = np.minimum(
            self.times_s[:, None] + HOUR_S * _SAMPLES, self.span.duration_s - self.span.step_s
        )
        sun = self.weather.ghi_w_per_m2
        return self.weather.ambient_c.at(times_s).mean(axis=1), sun.at(times_s).mean(
            axis=1
        ) if sun else 0 * self.times_s


def _hourly(meter: Recording, starts_s: Array) -> Array:
    """Each reading lasts until the next is due. An hour needs three quarters of its readings."""
    known, step_s = ~np.isnan(meter.values), meter.step_s
    lasts_s = np.diff(meter.times_s, append=meter.times_s[-1] + step_s)
    lasts_s = np.where(lasts_s > 1.5 * step_s, step_s, lasts_s)
    if meter.lasts_s is not None:  # a reading that spans many hours tells of none of them
        lasts_s = meter.lasts_s
        known &= meter.logged | (lasts_s <= 2 * HOUR_S)
    lasts_s = lasts_s[known]
    times_s, edges_s = meter.times_s[known], np.append(starts_s, starts_s[-1] + HOUR_S)
    row = np.maximum(times_s.searchsorted(edges_s, "right") - 1, 0)
    left = 1 - np.clip((edges_s - times_s[row]) / lasts_s[row], 0, 1)

    def within(amounts: Array) -> Array:
        return np.diff(amounts.cumsum()[row] - left * amounts[row])

    covered_s = within(lasts_s)
    return np.where(
        covered_s >= 0.75 * HOUR_S - 1e-6,
        within(lasts_s * meter.values[known]) / np.maximum(covered_s, 1),
        np.nan,
    )


@contextlib.contextmanager
def _advice_for(table: str) -> Iterator[None]:
    """The reader's advice names a scenario's keys, which `fit` takes in another way."""
    try:
        yield
    except InputError as error:
        text = str(error).replace(", move the run,", ", choose --start and --end,")
        keys = "|".join(WeatherSettings.model_fields)
        if said := re.search(rf"\b({keys}) = (\{{.*?}}|\"[^\"]*\"|\w+)|`({keys})`", text):
            setting = f"{table}.{said[1] or said[3]}={said[2] or 'VALUE'}"
            text += f" (here: --set {shlex.quote(setting)})"
        raise InputError(text) from None


def _meter(file: str, keys: Mapping[str, Any], notices: list[str]) -> Recording:
    with located("meter", "."):
        choice = Choice.parse(keys)
    with located(file), _advice_for("meter"):
        meter = DataFile(locate(file), choice).main(power=True)
        if meter.kind != "calendar":
            raise InputError("has no dates, so it cannot be matched with the weather; add them")
        if not (meter.logged or 0 < meter.step_s <= 1.01 * HOUR_S):
            raise InputError("has less than a reading an hour, which is too little for a fit")
        with located(f"column {meter.name!r}", " "):
            values = 1e3 * units.to_mw(meter.values, meter.unit, meter.step_s)
        known = values[~np.isnan(values)]
        if not choice.readings and meters.counts_up(values) and np.unique(known).size > 48:
            raise InputError(
                f"column {meter.name!r} only rises, as a register does; if it is one, give its"
                " unit of energy, as in --unit kWh"
            )
    if (known <= 0).mean() > 0.95 and known.min() < 0:
        values = -values
        meter.notes.append("its values are negative, so their sign was turned")
    notices += [f"{file}: {note}" for note in meter.notes]
    return replace(meter, values=values)


def read(
    meter_file: str,
    meter_keys: Mapping[str, Any],
    weather_keys: dict[str, Any],
    timezone: str | None,
    between: tuple[dt.datetime | None, dt.datetime | None],
    notices: list[str],
    beside: dict[str, str] | None = None,
) -> Hours:
    """The stretch that both files cover, within `between` on the homes' clock.

    `beside` names the meter file's columns for the fields scale, setpoint_c and indoor_c.
    """
    meter = _meter(meter_file, meter_keys, notices)
    with located("weather", "."):
        settings = WeatherSettings.parse({"max_gap": "6h"} | weather_keys)
    with located(str(settings.file)), _advice_for("weather"):
        file = WeatherFile(settings, None)
    zone = zones.named(timezone) if timezone else None
    meter = window.without_fillers(meter, zone)
    if meter.absolute and not zone:
        zone = zones.fixed((meter.wall_s[0] - meter.times_s[0]) / HOUR_S)
        notices.append(
            f"days and schedules go by the meter's clock, {zone}; --timezone gives the homes' own"
        )
    year = file.temperature
    if year.kind in ("elapsed", "time of day"):
        raise InputError(
            f"{settings.file}: has no dates, so it cannot be matched with the meter; add them"
        )
    if year.kind == "typical year":
        notices.append(
            f"{settings.file} is a typical year. Unless the meter ran in that very weather,"
            " give the measured one"
        )
    ends = []
    for each in (meter, year) if year.kind == "calendar" else (meter,):
        rows = np.flatnonzero(~np.isnan(each.values))[[0, -1]]
        own_s = (
            zones.to_wall_s(each.times_s[rows], zone)
            if zone and each.absolute
            else each.wall_s[rows]
        )
        last_s = each.step_s if each.lasts_s is None else each.lasts_s[rows[1]]
        ends.append(own_s + np.array([0, last_s if each is meter else 0.0]))
    limits = [each.replace(tzinfo=dt.UTC).timestamp() if each else np.nan for each in between]
    first_s, last_s = (
        np.nanmax([*np.array(ends)[:, 0], limits[0]]),
        np.nanmin([*np.array(ends)[:, 1], limits[1]]),
    )
    first_s = np.ceil(first_s / HOUR_S) * HOUR_S
    shifts_s = (meter.wall_s - meter.times_s) * (not meter.absolute)
    at_first_s, at_last_s = np.interp([first_s, last_s], meter.wall_s, shifts_s).round()
    last_s -= max(at_last_s - at_first_s, 0)
    count = int((last_s - first_s) // HOUR_S) - (zone is not None and zone.utcoffset(None) is None)
    if count < 48:
        raise InputError(
            f"{meter_file}: shares {max(count, 0)} hours with the weather,"
            " which is too little data;"
            f" a fit needs {_LEAST_DAYS[False]} days"
        )
    start = stamps.to_datetime(first_s).replace(tzinfo=zone)
    span = Span(start, count * HOUR_S, HOUR_S / 8)
    with located(str(settings.file)), _advice_for("weather"):
        weather = file.over(span)
    notices += [f"{settings.file}: {note}" for note in file.notes]
    starts_s = window.run_start_s(meter, span, []) + np.arange(count) * HOUR_S
    hourly_shifts_s = None
    if shifts_s.any() and not (zone and zone.utcoffset(None) is None):
        rows = np.maximum(meter.times_s.searchsorted(starts_s, "right") - 1, 0)
        hourly_shifts_s = shifts_s[rows] - shifts_s[rows[0]]
    more: dict[str, Array] = {}
    for field, column in (beside or {}).items():
        with located(meter_file):
            more[field] = _beside(meter_file, meter_keys, column, field != "scale", span)
    return Hours(
        span,
        _hourly(meter, starts_s),
        weather,
        scale=more.get("scale", 1.0),
        shifts_s=hourly_shifts_s,
        setpoint_c=more.get("setpoint_c"),
        indoor_c=more.get("indoor_c"),
    )


def _beside(
    file: str, keys: Mapping[str, Any], column: str, temperature: bool, span: Span
) -> Array:
    """A count is NaN where it is unknown. A temperature's gaps are bridged."""
    own = {key: value for key, value in keys.items() if key not in ("unit", "readings", "where")}
    own["where"] = {
        k: v[0] if isinstance(v, list) else v for k, v in (keys.get("where") or {}).items()
    }
    choice = Choice.parse(own | {"column": column, "readings": "samples"})
    found = DataFile(locate(file), choice).main(temperature)
    found = window.without_fillers(found, span.start.tzinfo)
    times_s = np.arange(round(span.duration_s / HOUR_S)) * HOUR_S
    values = _hourly(found, window.run_start_s(found, span, []) + times_s)
    if np.isnan(values).mean() > 0.5:
        raise InputError(f"column {found.name!r} is empty in most hours; name another")
    if not temperature:
        if np.nanmin(values) < 0 or not np.nanmax(values) >= 1:
            raise InputError(f"column {found.name!r} holds no counts of homes; name another")
        return np.where(values > 0, values, np.nan)
    values = units.to_celsius(values, found.unit)
    if not 5 < np.nanmedian(values) < 35:
        raise InputError(
            f"column {found.name!r} is about {np.nanmedian(values):.0f} °C, which no room is;"
            " name another, or add (°F) to its name"
        )
    known = (values > 0) & (values < 45)
    return np.asarray(np.interp(times_s, times_s[known], values[known]))


def without_faults(hours: Hours, feeder: bool, file: str, notices: list[str]) -> Hours:
    faulty = np.zeros(hours.p_kw.size, bool)
    for kind, rows in faults.find(hours.p_kw, hours.mean_weather()[0], feeder).items():
        notices.append(
            f"{file}: {rows.sum()} hour(s) of {kind} were left out, the first at"
            f" {hours.clock[rows.argmax()]:%Y-%m-%d %H:%M}"
        )
        faulty |= rows
    p_kw = hours.p_kw
    return replace(
        hours, p_kw=np.where(faulty, np.nan, p_kw), faulty_kw=np.where(faulty, p_kw, np.nan)
    )


def check(hours: Hours, fitted: Array, heating: bool, feeder: bool) -> None:
    """Refuse too little data, and power that does not follow the temperature."""
    days = np.isfinite(hours.p_kw).sum() / 24
    if days < _LEAST_DAYS[feeder] - 0.2 or fitted.sum() < 96:
        raise InputError(
            f"has {days:.1f} days of readings and {fitted.sum() / 24:.1f} to fit on, which is too"
            f" little data; a fit needs {_LEAST_DAYS[feeder]} days, and 4 that are not held out"
        )
    # Quarters of days, each less the mean of its like, since habits follow the clock too.
    frame = pd.DataFrame({"kw": hours.p_kw, "c": hours.mean_weather()[0]}, hours.clock)
    frame["slow_c"] = frame["c"].ewm(halflife=12).mean()
    blocks = frame.resample("6h").mean().dropna()
    like = [blocks.index.hour, (blocks.index.dayofweek >= 5) & feeder]
    blocks = blocks - blocks.groupby(like).transform("mean")
    if blocks["c"].std() < 0.3:
        raise InputError(
            "ran in weather whose temperature hardly changes,"
            " so no dependence on it shows; give more days"
        )
    found = blocks.corr()["kw"][["c", "slow_c"]].fillna(0) * (-1 if heating else 1)
    # Three standard errors, where a day counts as two independent blocks.
    least = max(3 / np.sqrt(len(blocks) / 2 + 9), 0.3)
    if found.min() < -least:
        raise InputError(
            f"draws {'less' if heating else 'more'} when the temperature falls, unlike this preset;"
            f" take one that {'cools' if heating else 'heats'}"
        )
    if found.max() < least:
        raise InputError(
            f"shows no dependence on the temperature (a correlation of {found.max():.2f}),"
            " so there is"
            " nothing to fit; check the column, the season and both files' clocks"
        )
