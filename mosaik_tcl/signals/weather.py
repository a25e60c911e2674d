"""The run's weather, from a constant, points or a file."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.circumstances import NO_FILE, Circumstances, Unused
from mosaik_tcl.base.errors import InputError, listed, located
from mosaik_tcl.base.settings import Duration, Number
from mosaik_tcl.files import units, zones
from mosaik_tcl.files.formats import locate
from mosaik_tcl.files.recording import DataFile, Recording
from mosaik_tcl.files.table import Site
from mosaik_tcl.signals import generation, shapes, window
from mosaik_tcl.signals.once import read_once
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.window import Source, Span

Celsius = Annotated[Number, Field(ge=-90, le=70)]
_HOTTEST_C, _HOTTEST_LASTING_C, _WIDEST_DAY_K = 60.0, 48.0, 30.0
_SUN_STEP_S = 300.0
_HISTORY_S = 21 * 86400.0  # enough for the slowest envelopes
_BRIGHTEST_W_PER_M2 = 1600.0
# What is read beside the temperature, and the key that names its column.
_ROLES = {"ghi": "irradiance_column", "dni": "", "dhi": "", "poa": "", "wind_speed": "wind_column"}


class WeatherSettings(Source):
    constant_c: Celsius | None = None
    points: list[tuple[Duration, Number]] | None = None
    irradiance_column: str | None = None
    wind_column: str | None = None
    wind_height_m: Annotated[Number, Field(ge=0.5, le=300)] | None = None
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    utc_offset_h: Annotated[Number, Field(ge=-12, le=14)] | None = None

    def unused_keys(self, run: Circumstances) -> Iterator[Unused]:
        yield from super().unused_keys(run)
        site = "irradiance_column wind_column wind_height_m latitude longitude utc_offset_h"
        yield Unused(site, not self.file, NO_FILE)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(each is not None for each in (self.file, self.constant_c, self.points)) != 1:
            raise InputError("give one of file, constant_c and points")
        if (self.latitude is None) != (self.longitude is None):
            raise InputError("give latitude and longitude together")
        if self.unit and not units.is_temperature(units.named(self.unit)):
            raise InputError(f'unit: {self.unit!r} is no temperature; use "C", "F" or "K"')
        if self.constant_c is not None and self.unit and units.named(self.unit) != "°C":
            raise InputError("unit: constant_c is always in °C; convert it and remove `unit`")
        for i, (_, value_c) in enumerate(self.points_c):
            if not -90 <= value_c <= 70:
                raise InputError(
                    f'points[{i}]: {value_c:g} °C is no outdoor temperature; set unit = "F" or "K"'
                )
        return self

    @property
    def points_c(self) -> list[tuple[float, float]]:
        unit = self.unit and units.named(self.unit)
        part = units.tenths(self.unit or "")
        return [
            (t, float(units.to_celsius(np.array(v * part), unit))) for t, v in self.points or ()
        ]


@dataclass(frozen=True)
class Weather:
    ambient_c: Series
    ghi_w_per_m2: Series | None = None
    pv_share: Series | None = None  # of a PV system's rated power
    wind_share: Series | None = None
    # Before the start, as far as a file goes: rows of times (below 0), °C and W/m².
    history: Array | None = None

    def coldest_c(self, duration_s: float) -> float:
        """The mean of the coldest 24 hours, or of a shorter run."""
        hours = math.ceil(duration_s / 3600)
        means_c, day = self.ambient_c.means(np.linspace(0, duration_s, hours + 1)), min(hours, 24)
        return float(np.convolve(means_c, np.ones(day) / day, "valid").min())

    def lagged(self, lag_s: float) -> list[float] | None:
        """Where a low-pass of temperature and irradiance stands at the start."""
        if self.history is None:
            return None
        weights = np.exp(self.history[0] / lag_s) + 1e-300
        return [float(np.average(row, weights=weights)) for row in self.history[1:]]


def _daily_swing_k(recording: Recording, values: Array) -> float:
    days = pd.Series(values).groupby(recording.times_s // 86400)
    whole = days.count() * recording.step_s > 64800
    return float((days.max() - days.min())[whole].median()) if whole.any() else 0.0


def _in_celsius(recording: Recording, said: bool) -> Recording:
    """With `said`, the user gave the unit."""
    with located(f"column {recording.name!r}", " "):
        values = units.to_celsius(recording.values, recording.unit)
        low, high = np.nanmin(values), np.nanmax(values)
        if low < -90 or high > _HOTTEST_C:
            raise InputError(
                f"reaches {high if high > _HOTTEST_C else low:g} °C, which is no"
                " outdoor temperature;"
                ' set unit = "F", "K" or "0.1 C", or empty the cells that are missing-value codes'
            )
        if not (said or recording.unit):
            swing_k = _daily_swing_k(recording, values)
            if swing_k > _WIDEST_DAY_K or np.nanquantile(values, 0.9) > _HOTTEST_LASTING_C:
                raise InputError(
                    f"names no unit, and with {low:g} to {high:g} and {swing_k:.0f} within a day"
                    ' it does not look like °C; set unit = "F", "0.1 C" or "C"'
                )
    if recording.unit is None:
        recording.notes.append(
            f"{recording.name!r} names no unit and was read as °C; `unit` overrides this"
        )
    return replace(recording, values=values, unit="°C")


@read_once
def load(settings: WeatherSettings, span: Span, folder: Path | None, notices: list[str]) -> Weather:
    if settings.constant_c is not None:
        return Weather(Series.constant(settings.constant_c))
    if settings.file is None:
        shape = settings.interpolation or "linear"
        return Weather(shapes.through(settings.points_c, span.duration_s, shape, span.after_s))
    with located(f"file: {settings.file}"):
        file = WeatherFile(settings, folder)
        weather = file.over(span)
    notices += [f"{settings.file}: {note}" for note in file.notes]
    return weather


class WeatherFile:
    """Reads the temperature, and beside it what the file has of sun and wind."""

    def __init__(self, settings: WeatherSettings, folder: Path | None) -> None:
        self.notes: list[str] = []
        self._settings, self._path = settings, locate(settings.file or "", folder)
        self._file = DataFile(self._path, settings, weather=True)
        if settings.utc_offset_h is not None:
            self._take_offset(settings.utc_offset_h)
        self.temperature = _in_celsius(self._file.main(True), bool(settings.unit))

    def _take_offset(self, hours: float) -> None:
        found = self._file.main(True)
        if self._settings.timezone or (
            (found.absolute or found.zone) and not self._file.table.roles
        ):
            self.notes.append("its zone is known, so `utc_offset_h` is not used")
        elif found.kind != "elapsed":
            said = self._settings.model_copy(update={"timezone": str(zones.fixed(hours))})
            self._file = DataFile(self._path, said, weather=True)

    def _columns(self) -> dict[str, int]:
        file, settings, names = self._file, self._settings, self._file.table.names
        found = {}
        for role, key in _ROLES.items():
            if key and (given := getattr(settings, key)):
                with located(key):
                    found[role] = file.table.find(given, file.candidates)
                continue
            fitting = (
                file.of_weather(role)
                if role == "wind_speed" or not settings.irradiance_column
                else []
            )
            if role == "wind_speed" and len({self._height_m(i) for i in fitting}) == len(fitting):
                off_hub = lambda i: abs(self._height_m(i) - generation.HUB_HEIGHT_M)  # noqa: E731
                fitting = sorted(fitting, key=off_hub)[:1]
            if len(fitting) == 1:
                found[role] = fitting[0]
            elif fitting and key:
                self.notes.append(
                    f"{listed(names[i] for i in fitting)} all fit, so none is used;"
                    f" name one with `{key}`"
                )
        return found

    def _height_m(self, index: int) -> float:
        table = self._file.table
        named = re.search(r"(\d+) ?m(?![a-df-z]| ?/)", table.names[index], re.IGNORECASE)
        stated_m = float(named[1]) if named and float(named[1]) else table.wind_height_m
        return self._settings.wind_height_m or stated_m or 10.0

    def _beside(self, index: int, role: str, span: Span) -> Series:
        """In m/s at 10 m, or in W/m²."""
        recording = replace(self._file.column(index), unit=None)
        series = window.cut(recording, self._settings, span, margin_s=_HISTORY_S)[0]
        wanted = "m/s" if role == "wind_speed" else "W/m2"
        written = units.written_in(recording.name)
        per_area = [f"{unit}/m2" for unit in units.brackets(recording.name)]  # "MJ/hr"
        factors = [units.factor(unit, wanted) for unit in written + per_area]
        sums = [units.factor(unit, "J/m2") for unit in written if role != "wind_speed"]
        factors += [each / recording.step_s for each in sums if each]
        factor = next(filter(None, factors), None)
        for unit in (u for u in units.brackets(recording.name) if "/" in u and factor is None):
            raise InputError(f"is in {unit!r}, which is not {wanted} or like it; convert it")
        values = np.maximum(series.values, 0) * (factor or 1.0)
        if role == "wind_speed":
            return replace(series, values=generation.at_height(values, self._height_m(index), 10.0))
        if values.max() > _BRIGHTEST_W_PER_M2:
            raise InputError(
                f"reaches {values.max():g} W/m²; put its unit in its name, as in [J/cm2]"
            )
        steps, seconds = self._file.table.sun_later
        later_s = 0.0 if recording.intervals else steps * recording.step_s + seconds
        return Series(series.times_s + later_s, values, series.shape)

    def _site(self, span: Span) -> tuple[Site | None, float]:
        """Where the sun is seen from, and the run's start in UTC."""
        settings, site = self._settings, self._file.table.site
        if settings.latitude is not None:
            site = Site(settings.latitude, settings.longitude or 0.0)
        if settings.skip is not None or self.temperature.kind in ("elapsed", "time of day"):
            if settings.latitude is not None:
                self.notes.append("is not read by its dates, so `latitude` is not used")
            return None, 0.0  # the file's sun is not the sun of the run's date
        start_s = window.start_utc_s(self.temperature, span)
        if site and start_s is None:
            hours = round(site.longitude / 15)
            self.notes.append(
                f"names no zone, so the sun was placed for UTC{hours:+d}; `timezone` overrides this"
            )
            start_s = span.wall_s - hours * 3600
        return site, start_s or 0.0

    def over(self, span: Span) -> Weather:
        ambient_c, notes = window.cut(self.temperature, self._settings, span)
        self.notes += notes
        found: dict[str, Series] = {}
        for role, index in self._columns().items():
            name, key = self._file.table.names[index], _ROLES[role]
            try:
                found[role] = self._beside(index, role, span)
            except InputError as error:
                if key and getattr(self._settings, key):
                    raise InputError(f"{key}: {name!r} {error}") from None
                self.notes.append(f"column {name!r} is not used: {error}")
        last_s = span.duration_s - span.step_s
        times_s = np.append(np.arange(0.0, last_s, _SUN_STEP_S), last_s)
        if span.after_s:
            end_s = min(span.wanted_s, ambient_c.end_s)
            later_s = np.arange(0.0, end_s + 1e-6, _SUN_STEP_S)
            times_s = np.append(times_s, later_s[later_s > last_s + 1e-6])
        values = {role: _held_at_ends(series, times_s) for role, series in found.items()}
        wind = values.get("wind_speed")
        weather = Weather(
            ambient_c,
            wind_share=None if wind is None else Series(times_s, generation.wind_share(wind)),
        )
        if {"ghi", "dni", "poa"} & found.keys():
            site, start_s = self._site(span)
            if "ghi" not in values and "poa" in values:  # already what the panels see
                values["ghi"], found["ghi"], site = values["poa"], found["poa"], None
            if "ghi" in values or (site and {"dni", "dhi"} <= values.keys()):
                ghi, share = generation.sun(values, ambient_c.at(times_s), start_s + times_s, site)
                weather = replace(
                    weather, ghi_w_per_m2=Series(times_s, ghi), pv_share=Series(times_s, share)
                )
        return replace(weather, history=self._history(span, found.get("ghi")))

    def _history(self, span: Span, ghi: Series | None) -> Array | None:
        before = window.cut(self.temperature, self._settings, span, margin_s=_HISTORY_S)[0]
        times_s = np.arange(-450.0, max(before.times_s[0], -_HISTORY_S), -900.0)
        sun = _held_at_ends(ghi or Series.constant(0.0), times_s) if times_s.size else None
        return None if sun is None else np.array([times_s, before.at(times_s), sun])


def _held_at_ends(series: Series, times_s: Array) -> Array:
    """Irradiance is moved by a part of a step, which may uncover as much at a file's ends."""
    return np.asarray(series.at(np.clip(times_s, series.times_s[0], series.times_s[-1])))
