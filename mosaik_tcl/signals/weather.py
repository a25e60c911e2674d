"""The run's weather, and what PV and wind turbines make of it."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from mosaik_tcl.arrays import Array
from mosaik_tcl.errors import InputError, located
from mosaik_tcl.files import units
from mosaik_tcl.files.formats import locate
from mosaik_tcl.files.recording import DataFile, Recording
from mosaik_tcl.files.table import Site
from mosaik_tcl.settings import Duration, Number
from mosaik_tcl.signals import shapes, window
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.window import Source, Span

Celsius = Annotated[Number, Field(ge=-90, le=70)]
_HOTTEST_C = 60.0
_SUN_STEP_S = 300.0
_ROLE_NAMES = {
    "ghi": r"\bghi|global.*(rad|horiz|strahl)|irradiance$|irradiance\W",
    "dni": r"\bdni|direct.normal",
    "dhi": r"\bdhi|diffuse",
    "wind_speed": r"wind.?speed",
}


class WeatherSettings(Source):
    constant_c: Celsius | None = None
    points: list[tuple[Duration, Celsius]] | None = None
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    utc_offset_h: Annotated[Number, Field(ge=-12, le=14)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(each is not None for each in (self.file, self.constant_c, self.points)) != 1:
            raise InputError("give one of file, constant_c and points")
        if len({each is None for each in (self.latitude, self.longitude, self.utc_offset_h)}) > 1:
            raise InputError("give latitude, longitude and utc_offset_h together")
        return self


@dataclass(frozen=True)
class Weather:
    ambient_c: Series
    ghi_w_per_m2: Series | None = None
    pv_share: Series | None = None  # of a PV system's rated power
    wind_share: Series | None = None
    # Before the start, as far as a file goes: rows of times (below 0), °C and W/m².
    history: Array | None = None

    def lagged(self, lag_s: float) -> list[float] | None:
        """Where a low-pass of temperature and irradiance stands at the start."""
        if self.history is None:
            return None
        weights = np.exp(self.history[0] / lag_s) + 1e-300
        return [float(np.average(row, weights=weights)) for row in self.history[1:]]


def _in_celsius(recording: Recording) -> Recording:
    with located(f"column {recording.name!r}", " "):
        values = units.to_celsius(recording.values, recording.unit)
        low, high = np.nanmin(values), np.nanmax(values)
        if low < -90 or high > _HOTTEST_C:
            raise InputError(
                f"reaches {high if high > _HOTTEST_C else low:g} °C, which is no"
                " outdoor temperature;"
                ' set unit = "F" or "K", or empty the cells that are missing-value codes'
            )
    if recording.unit is None:
        recording.notes.append(
            f"{recording.name!r} names no unit and was read as °C; `unit` overrides this"
        )
    return replace(recording, values=values, unit="°C")


def load(settings: WeatherSettings, span: Span, folder: Path | None, notices: list[str]) -> Weather:
    if settings.constant_c is not None:
        return Weather(Series.constant(settings.constant_c))
    if settings.file is None:
        return Weather(
            shapes.through(
                settings.points or [], span.duration_s, settings.interpolation or "linear"
            )
        )
    with located(f"file: {settings.file}"):
        file = DataFile(locate(settings.file, folder), settings)
        site = file.table.site
        if settings.latitude is not None:
            site = Site(settings.latitude, settings.longitude or 0.0, settings.utc_offset_h or 0.0)
        offset_h = site.utc_offset_h if site else None
        ambient_c, notes = window.cut(
            _in_celsius(file.main(True)), settings, span, utc_offset_h=offset_h
        )
        found: dict[str, Series] = {}
        for role, pattern in _ROLE_NAMES.items():
            named = [file.table.roles[role]] if role in file.table.roles else []
            if not file.table.roles:
                named = file.matching(re.compile(pattern, re.IGNORECASE).search)
            if len(named) == 1:
                try:
                    found[role] = _side_column(file, named[0], role, settings, span, offset_h)
                except InputError as error:
                    notes.append(f"column {file.table.names[named[0]]!r} is not used: {error}")
        notices += [f"{settings.file}: {note}" for note in notes]
    if settings.skip is not None or file.main(True).kind in ("elapsed", "time of day"):
        site = None  # the file's sun is not the sun of the run's date
    return _with_generation(ambient_c, found, site, span)


def _side_column(
    file: DataFile, index: int, role: str, settings: Source, span: Span, offset_h: float | None
) -> Series:
    recording = replace(file.column(index), unit=None)
    if role == "wind_speed":
        per_unit = {
            "km/h": 1 / 3.6,
            "kmh": 1 / 3.6,
            "mph": 0.44704,
            "knot": 0.51444,
            "(kt": 0.51444,
        }
        factor = next((f for word, f in per_unit.items() if word in recording.name.casefold()), 1.0)
        return window.cut(recording, settings, span, utc_offset_h=offset_h)[0].scaled(factor)
    # A mean over the hour that ends at its time belongs half an hour earlier.
    early_s = recording.step_s / 2 * file.table.hour_ending
    longer = replace(span, duration_s=span.duration_s + early_s)
    series = window.cut(recording, settings, longer, utc_offset_h=offset_h)[0]
    factor = 1e3 if re.search(r"kW/m", recording.name) else 1.0
    return Series(series.times_s - early_s, np.maximum(series.values, 0) * factor, series.shape)


def _with_generation(
    ambient_c: Series, found: dict[str, Series], site: Site | None, span: Span
) -> Weather:
    last_s = span.duration_s - span.step_s
    times_s = np.append(np.arange(0.0, last_s, _SUN_STEP_S), last_s)
    values = {role: series.at(times_s) for role, series in found.items()}
    wind = Series(times_s, _wind_share(values["wind_speed"])) if "wind_speed" in values else None
    if "ghi" not in values and not (site and "dni" in values and "dhi" in values):
        return Weather(ambient_c, wind_share=wind)
    ghi, pv_share = _sun(values, ambient_c.at(times_s), times_s, site, span)
    return Weather(ambient_c, Series(times_s, ghi), Series(times_s, pv_share), wind)


def _wind_share(speed_m_per_s: Array) -> Array:
    """A generic turbine at 80 m (1/7 power law from 10 m): cut in 3, rated 12, cut out 25 m/s."""
    hub = speed_m_per_s * 8 ** (1 / 7)
    return np.asarray(np.clip((hub**3 - 3**3) / (12**3 - 3**3), 0, 1) * (hub < 25))


def _sun(
    values: dict[str, Array], ambient_c: Array, times_s: Array, site: Site | None, span: Span
) -> tuple[Array, Array]:
    """Global irradiance, and the output of panels that face the equator, tilted by the latitude.

    Without a site the panels lie flat. PVWatts with −0.4 %/K and Faiman's cell temperature.
    """
    from pvlib import irradiance, pvsystem, solarposition, temperature

    on_panel = ghi = values.get("ghi", np.zeros(0))
    if site:
        start_s = (
            span.start.timestamp() if span.start.tzinfo else span.wall_s - site.utc_offset_h * 3600
        )
        moments = pd.to_datetime(start_s + times_s, unit="s", utc=True)
        sun = solarposition.get_solarposition(moments, site.latitude, site.longitude)
        zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
        if "dni" in values and "dhi" in values:
            dni, dhi = values["dni"], values["dhi"]
            ghi = values.get("ghi", dhi + dni * np.maximum(np.cos(np.radians(zenith)), 0))
        else:
            split = irradiance.erbs(ghi, zenith, moments.dayofyear.to_numpy())
            dni, dhi = split["dni"], split["dhi"]
        facing = 180 if site.latitude >= 0 else 0
        on_panel = irradiance.get_total_irradiance(
            abs(site.latitude), facing, zenith, azimuth, dni * (zenith < 90), ghi, dhi
        )["poa_global"]
    cell_c = temperature.faiman(on_panel, ambient_c, values.get("wind_speed", 1.0))
    return ghi, np.clip(np.nan_to_num(pvsystem.pvwatts_dc(on_panel, cell_c, 1.0, -0.004)), 0, 1)
