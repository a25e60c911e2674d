"""EPW, TMY3 and NSRDB files through pvlib, and the DWD's test reference years."""

import io
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from mosaik_tcl.errors import InputError
from mosaik_tcl.files.cells import NUMBER
from mosaik_tcl.files.table import Site, Table

_EPW_MISSING = {"temp_air": 99.9, "temp_dew": 99.9, "relative_humidity": 999, "wind_speed": 999}
_EPW_MISSING |= dict.fromkeys(("ghi", "dni", "dhi"), 9999)


def _table(
    format: str, frame: pd.DataFrame, first_line: int, roles: dict[str, str], site: Site | None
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
        hour_ending=format != "NSRDB",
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
    return _table("EPW", frame, 9, roles, Site(meta["latitude"], meta["longitude"], meta["TZ"]))


def _tmy3(text: str) -> Table:
    from pvlib.iotools import read_tmy3

    station, rest = text.split("\n", 1)
    frame, meta = read_tmy3(io.StringIO(f"{station.rstrip(',')}\n{rest}"), map_variables=False)
    date = frame.pop("Date (MM/DD/YYYY)").str.split("/", expand=True).astype(int)
    time = frame.pop("Time (HH:MM)").str.split(":", expand=True).astype(int)
    frame = frame.assign(month=date[0], day=date[1], hour=time[0], minute=time[1])
    roles = {"temp_air": "Dry-bulb (C)", "wind_speed": "Wspd (m/s)"}
    roles |= {role: f"{role.upper()} (W/m^2)" for role in ("ghi", "dni", "dhi")}
    return _table("TMY3", frame, 3, roles, Site(meta["latitude"], meta["longitude"], meta["TZ"]))


def _nsrdb(text: str) -> Table:
    from pvlib.iotools import read_nsrdb_psm4

    frame, meta = read_nsrdb_psm4(io.StringIO(text), map_variables=False)
    roles = {"temp_air": "Temperature [°C]", "wind_speed": "Wind Speed"}
    roles |= {role: role.upper() for role in ("ghi", "dni", "dhi")}
    frame = frame.rename(columns={"Temperature": roles["temp_air"]})
    site = Site(meta["Latitude"], meta["Longitude"], meta["Time Zone"])
    return _table("NSRDB", frame, 4, roles, site)


def _dwd(text: str) -> Table:
    head, body = re.split(r"\n\*\*\*[ \t]*\n", text, maxsplit=1)
    frame = pd.read_csv(io.StringIO(body), sep=r"\s+", names=head.rsplit("\n", 1)[-1].split())
    frame = frame.rename(columns={"MM": "month", "DD": "day", "HH": "hour", "t": "t [°C]"})
    frame["ghi"] = frame["B"] + frame["D"]  # direct and diffuse, both on the horizontal
    site = None
    if place := re.search(r"Lage:\s*(\d+)\D+(\d+)'N\D+(\d+)\D+(\d+)'O", head):
        north, north_min, east, east_min = map(int, place.groups())
        site = Site(north + north_min / 60, east + east_min / 60, 1.0)
    roles = {"temp_air": "t [°C]", "wind_speed": "WG", "ghi": "ghi", "dhi": "D"}
    return _table("DWD test reference year", frame, head.count("\n") + 3, roles, site)


_FORMATS: dict[str, tuple[str, Callable[[str], Table]]] = {
    "EPW": (r"LOCATION,.*\nDESIGN CONDITIONS", _epw),
    "TMY3": (r".*\nDate \(MM/DD/YYYY\),Time \(HH:MM\)", _tmy3),
    "NSRDB": (r"Source,Location ID,", _nsrdb),
    "DWD": (r"(.*\n){0,80}.* MM +DD +HH .*\n\*\*\*", _dwd),
}


def read(text: str) -> Table | None:
    """The table, if the text is in one of these formats."""
    text = text.lstrip()
    for name, (pattern, reader) in _FORMATS.items():
        if re.match(pattern, text[:20_000]):
            try:
                return reader(text)
            except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
                detail = str(error).splitlines()[0][:160]
                raise InputError(
                    f"starts as {name} but breaks that format ({detail}); fetch it again"
                ) from None
    return None
