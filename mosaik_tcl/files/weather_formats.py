"""Weather formats: those with a layout of their own, and what services' plain tables mean."""

import functools
import io
import math
import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files import zones
from mosaik_tcl.files.cells import NUMBER
from mosaik_tcl.files.table import Site, Table
from mosaik_tcl.files.zones import Stated

# These keep their site's standard time, which is what a start without a zone means to them.
LOCAL_FORMATS = ("EPW", "TMY2", "TMY3", "NSRDB", "DWD test reference year")
_PAST_STEP, _NEXT_STEP = (-0.5, 0.0), (0.5, 0.0)  # what a mean of irradiance is over
_EPW_MISSING = {"temp_air": 99.9, "temp_dew": 99.9, "relative_humidity": 999, "wind_speed": 999}
_EPW_MISSING |= dict.fromkeys(("ghi", "dni", "dhi"), 9999)


def _table(
    format: str,
    frame: pd.DataFrame,
    first_line: int,
    roles: dict[str, str],
    site: Site | None,
    utc_offset_h: float,
) -> Table:
    if frame.empty:
        raise ValueError("no rows follow the header")
    names = [str(name) for name in frame.columns]
    return Table(
        format,
        names,
        [frame[name].reset_index(drop=True) for name in frame.columns],
        [NUMBER] * len(names),
        np.arange(len(frame)) + first_line,
        roles={role: names.index(name) for role, name in roles.items() if name in names},
        site=site,
        typical_year=format != "NSRDB",
        zone=Stated(zones.fixed(utc_offset_h)),
        sun_later=(0.0, 0.0) if format == "NSRDB" else _PAST_STEP,
        wind_height_m=2.0 if format == "NSRDB" else 10.0,
    )


def _epw(text: str) -> Table:
    from pvlib.iotools import read_epw

    frame, meta = read_epw(io.StringIO(text), coerce_year=2000)  # a leap year takes every date
    for name, code in _EPW_MISSING.items():
        frame[name] = frame[name].where(frame[name] < code)
    if frame.index.has_duplicates:  # several rows an hour, and `minute` ends each
        frame["hour"] -= 1
    else:
        frame = frame.drop(columns="minute")
    roles = {role: role for role in _EPW_MISSING} | {"temp_air": "dry bulb [°C]"}
    frame = frame.drop(columns="year").rename(columns={"temp_air": roles["temp_air"]})
    return _table("EPW", frame, 9, roles, Site(meta["latitude"], meta["longitude"]), meta["TZ"])


def _tmy3(text: str) -> Table:
    from pvlib.iotools import read_tmy3

    station, rest = text.split("\n", 1)
    frame, meta = read_tmy3(io.StringIO(f"{station.rstrip(',')}\n{rest}"), map_variables=False)
    date = frame.pop("Date (MM/DD/YYYY)").str.split("/", expand=True).astype(int)
    time = frame.pop("Time (HH:MM)").str.split(":", expand=True).astype(int)
    frame = frame.assign(month=date[0], day=date[1], hour=time[0], minute=time[1])
    roles = {"temp_air": "Dry-bulb (C)", "wind_speed": "Wspd (m/s)"}
    roles |= {role: f"{role.upper()} (W/m^2)" for role in ("ghi", "dni", "dhi")}
    return _table("TMY3", frame, 3, roles, Site(meta["latitude"], meta["longitude"]), meta["TZ"])


def _nsrdb(text: str) -> Table:
    from pvlib.iotools import read_nsrdb_psm4

    frame, meta = read_nsrdb_psm4(io.StringIO(text), map_variables=False)
    roles = {"temp_air": "Temperature [°C]", "wind_speed": "Wind Speed"}
    roles |= {role: role.upper() for role in ("ghi", "dni", "dhi")}
    frame = frame.rename(columns={"Temperature": roles["temp_air"]})
    site = Site(meta["Latitude"], meta["Longitude"])
    return _table("NSRDB", frame, 4, roles, site, meta["Time Zone"])


def _tmy2(text: str) -> Table:
    from pvlib.iotools import read_tmy2

    # pvlib wants a file, and a station's name of one word.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "weather.tm2")
        path.write_text(
            f" {text[:6]}STATION {text[29:].rstrip()}\n", encoding="ascii", errors="replace"
        )
        read, meta = read_tmy2(path)
    frame = read[["month", "day", "hour", "GHI", "DNI", "DHI"]].assign(
        **{"dry bulb [°C]": read["DryBulb"] / 10, "wind speed [m/s]": read["Wspd"] / 10}
    )
    roles = {role: role.upper() for role in ("ghi", "dni", "dhi")}
    roles |= {"temp_air": "dry bulb [°C]", "wind_speed": "wind speed [m/s]"}
    return _table("TMY2", frame, 2, roles, Site(meta["latitude"], meta["longitude"]), meta["TZ"])


def _from_lambert(east_m: float, north_m: float) -> Site:
    """From the DWD's grid, EPSG:3034: a conformal cone whose origin is at 52° N, 10° E."""
    cone, apex_m, eccentricity = 0.77538160, 4_901_418.87, 0.08181919
    x_m, y_m = east_m - 4e6, apex_m - (north_m - 2.8e6)

    def isometric(latitude: float) -> float:
        sine = math.sin(latitude)
        return math.atanh(sine) - eccentricity * math.atanh(eccentricity * sine)

    latitude = math.radians(52)
    wanted = isometric(latitude) - math.log(math.hypot(x_m, y_m) / apex_m) / cone
    for _ in range(5):
        latitude += (wanted - isometric(latitude)) * math.cos(latitude)
    return Site(math.degrees(latitude), 10 + math.degrees(math.atan2(x_m, y_m)) / cone)


def _dwd(text: str) -> Table:
    head, body = re.split(r"\n\*\*\*[ \t]*\n", text, maxsplit=1)
    frame = pd.read_csv(io.StringIO(body), sep=r"\s+", names=head.rsplit("\n", 1)[-1].split())
    frame = frame.rename(columns={"MM": "month", "DD": "day", "HH": "hour", "t": "t [°C]"})
    frame["ghi"] = frame["B"] + frame["D"]  # direct and diffuse, both on the horizontal
    roles = {"temp_air": "t [°C]", "wind_speed": "WG", "ghi": "ghi", "dhi": "D"}
    table = _table("DWD test reference year", frame, head.count("\n") + 3, roles, None, 1.0)
    if place := re.search(r"Lage:\s*(\d+)\D+(\d+)'N\D+(\d+)\D+(\d+)'O", head):
        north, north_min, east, east_min = map(int, place.groups())
        table.site = Site(north + north_min / 60, east + east_min / 60)
        table.sun_later = (-0.5, 240 * (15 - table.site.longitude))  # 2010's sun keeps solar time
    elif "RW" in frame and "HW" in frame:
        table.site = _from_lambert(frame["RW"].iloc[0], frame["HW"].iloc[0])
    return table


_FORMATS: dict[str, tuple[str, Callable[[str], Table]]] = {
    "EPW": (r"LOCATION,.*\nDESIGN CONDITIONS", _epw),
    "TMY3": (r".*\nDate \(MM/DD/YYYY\),Time \(HH:MM\)", _tmy3),
    "TMY2": (r"\d{5} .{22} .. +-?\d+ [NS] +\d+ +\d+ [EW] +\d+ +\d+ +-?\d+ *\n ?\d{16}", _tmy2),
    "NSRDB": (r"Source,Location ID,", _nsrdb),
    "DWD": (r"(.*\n){0,80}.* MM +DD +HH .*\n\*\*\*", _dwd),
}


@functools.lru_cache(maxsize=2)
def _parsed(name: str, text: str) -> Table:
    """Kept, since every episode of a batch reads the same weather."""
    return _FORMATS[name][1](text)


def read(text: str) -> Table | None:
    """The table, if the text is in one of these formats."""
    text = text.lstrip()
    for name, (pattern, _) in _FORMATS.items():
        if re.match(pattern, text[:20_000]):
            try:
                table = _parsed(name, text)
                return replace(table, columns=list(table.columns), notes=[])
            except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
                detail = str(error).splitlines()[0][:160]
                raise InputError(
                    f"starts as {name} but breaks that format ({detail}); fetch it again"
                ) from None
    return None


def _pvgis(table: Table) -> None:
    table.zone, table.typical_year = Stated(zones.fixed(0)), "month year" in table.title
    if offset := re.search(r"Irradiance Time Offset \(h\): *([\d.]+)", table.title):
        table.sun_later = (0.0, 3600 * float(offset[1]))
    parts = [i for i, name in enumerate(table.names) if name in ("Gb(i)", "Gd(i)", "Gr(i)")]
    if len(parts) == 3:
        table.columns.append(pd.Series(sum(table.numbers(i) for i in parts)))
        table.names.append("G(i)")
        table.kinds.append(NUMBER)


def _power(table: Table) -> None:
    table.sun_later = _NEXT_STEP
    if table.zone is None and table.site:  # its LST is the hour of the nearest 15° meridian
        table.zone = Stated(zones.fixed(round(table.site.longitude / 15)))


def _open_meteo(table: Table) -> None:
    if not any("radiation_instant" in name for name in table.names):
        table.sun_later = _PAST_STEP


_SERVICES: dict[str, tuple[str, Callable[[Table], None]]] = {
    "PVGIS": (r"Latitude \(decimal degrees\):", _pvgis),
    "NASA POWER": (r"-BEGIN HEADER-", _power),
    "Open-Meteo": (r"(location_id,)?latitude,longitude,elevation,utc_offset_seconds", _open_meteo),
}


def of_service(text: str, table: Table) -> Table:
    """A plain table, with what its service's manual adds."""
    for name, (pattern, complete) in _SERVICES.items():
        if re.match(pattern, text[:200].lstrip()):
            table.format = name
            complete(table)
    return table
