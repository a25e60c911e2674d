"""Time zones: as users give them, as files state them, and wall clocks in them."""

import datetime as dt
import re
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import AfterValidator

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files import vocabulary
from mosaik_tcl.files.vocabulary import ZONES

_OFFSET = r"([-+−])\s*(\d\d?)(?::?(\d\d))?(?![\d:])"
_PLACE = r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"


class Stated(NamedTuple):
    """What a file says. An abbreviation may mean a fixed offset or a place's local time."""

    zone: dt.tzinfo
    other: dt.tzinfo | None = None


def fixed(hours: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(hours=hours))


def _by_offset(match: re.Match[str]) -> dt.tzinfo | None:
    hours = int(match[2]) + int(match[3] or 0) / 60
    return fixed(hours if match[1] == "+" else -hours) if hours <= 14 else None


def named(name: str) -> dt.tzinfo:
    """From "Europe/Berlin", "UTC" or "UTC+1"."""
    offset = re.fullmatch(rf"(?:UTC|GMT)?\s*{_OFFSET}", name.strip(), re.IGNORECASE)
    try:
        return (offset and _by_offset(offset)) or ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f'{name!r} is no time zone; use a name such as "Europe/Berlin", "UTC" or "UTC+1"'
        ) from None


def _known(name: str) -> str:
    named(name)
    return name


Zone = Annotated[str, AfterValidator(_known)]


def _abbreviations(text: str) -> list[str]:
    spoken = vocabulary.words(text)
    # In small letters, these are also words.
    found = [
        word.upper()
        for word in spoken.split()
        if word.upper() in ZONES
        and word != "z"
        and (word not in ("west", "wet") or "WET" in text)
        and (word != "ut" or re.search(r"\bUT\b", text))
    ]
    for phrase, letter in vocabulary.ZONE_PHRASES.items():
        if said := re.search(rf"{phrase} (standard |daylight |prevailing )?time", spoken):
            found.append(f"{letter}{(said[1] or 'p')[0].upper()}T")
    return found + re.findall("^(?:utc|gmt)|(?:utc|gmt)$", spoken)[: not found]


def stated(text: str) -> Stated | None:
    """The zone in a column's name, a cell or a line of a title."""
    if place := re.search(_PLACE, text):
        try:
            return Stated(named(place[0]))
        except InputError:
            pass
    found = [ZONES[word.upper()] for word in _abbreviations(text)]
    local = {hours for hours, place in found if place}
    if len(local) > 1 or None in local:  # "CET/CEST"
        return Stated(ZoneInfo(next(place for _, place in found if place)))
    offset = re.search(rf"(?:(?:utc|gmt)\s*|^\s*|offset\W*?){_OFFSET}", text, re.IGNORECASE)
    if offset and (zone := _by_offset(offset)):
        return Stated(zone)
    if not found:
        return None
    hours, name = found[0]
    readings = [fixed(hours or 0), ZoneInfo(name) if name else None]
    usually_local = _abbreviations(text)[0] in vocabulary.USUALLY_LOCAL
    return Stated(*(readings[::-1] if usually_local else readings))  # type: ignore[arg-type]


def _seconds(times: pd.DatetimeIndex) -> Array:
    return np.round(np.asarray((times - pd.Timestamp(0)) / pd.Timedelta(seconds=1)), 3)


def to_utc_s(wall_s: Array, zone: dt.tzinfo, second: Array | None = None) -> Array:
    """NaN for a time that the clock skips. `second` marks the repeated hour's second round."""
    if (offset := zone.utcoffset(None)) is not None:
        return wall_s - offset.total_seconds()
    if second is None:  # a time is summer time until the clock has stepped back over it
        order = slice(None, None, -1 if wall_s[0] > wall_s[-1] else 1)
        rising = wall_s[order]
        second = np.append(False, rising[1:] <= np.maximum.accumulate(rising)[:-1])[order]
    local = pd.to_datetime(wall_s, unit="s").tz_localize(zone, ambiguous=~second, nonexistent="NaT")
    return _seconds(local.tz_convert(None))


def to_wall_s(utc_s: Array, zone: dt.tzinfo) -> Array:
    return _seconds(pd.to_datetime(utc_s, unit="s", utc=True).tz_convert(zone).tz_localize(None))


def standard(zone: dt.tzinfo, year: int) -> dt.tzinfo:
    """The zone without its daylight saving."""
    offsets = (dt.datetime(year, month, 1, tzinfo=zone).utcoffset() for month in (1, 7))
    return dt.timezone(min(offset or dt.timedelta() for offset in offsets))
