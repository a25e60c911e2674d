"""Dates and clock times in text, as seconds since 1970 on the file's own wall clock."""

import datetime as dt
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files import cells, vocabulary

DAY_S = 86400
_ROWS_AT_ONCE = 200_000
_EPOCH = dt.date(1970, 1, 1)
_ZONE_HOURS = {name: hours for name, (hours, _) in vocabulary.ZONES.items() if hours is not None}
_NO_ZONE = ("", "UHR", "H", "DST", "*", "X", "A", "B")  # most of them mark a repeated hour
_CLOCK = re.compile(
    r"\s*(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*\(?(?P<zone>[a-z]{1,4}(?![a-z])|\*)?\)?"
    r"(?:\s*(?P<sign>[-+])(?P<off_h>\d\d?):?(?P<off_min>\d\d)?(?![\d./:-]))?"
    r"(?P<until>\s*(?:[-–/]|to|bis)\s*\d.*)?\s*",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?")


class Stamps(NamedTuple):
    wall_s: Array
    offset_s: Array | None = None  # from UTC, where the file gives it
    dated: bool = True
    intervals: bool = False
    note: str | None = None
    into_day_s: Array | None = None  # for numbered periods: the time that has passed since midnight
    ends: bool = False  # each time is the end of its interval


def to_datetime(wall_s: float) -> dt.datetime:
    return dt.datetime(1970, 1, 1) + dt.timedelta(seconds=float(wall_s))


def stamp_text(seconds: float) -> str:
    return str(to_datetime(round(float(seconds), 3)))


def _month(name: str) -> int:
    spoken = vocabulary.words(name)
    fits = (spoken.startswith(tuple(each.split())) for each in vocabulary.MONTHS)
    return next((number for number, found in enumerate(fits, 1) if found), 0)


def _day_s(text: str, dayfirst: bool) -> float:
    """Raises ValueError for what is no date."""
    words = re.findall(r"\d+|[^\W\d_]+", text.strip().removesuffix("T"))
    words = [word for word in words if word not in ("st", "nd", "rd", "th", "de", "of", "at")]
    if words and words[0].isalpha() and len(words) == 4:
        words = words[1:]  # a weekday
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    a, b, c = words
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif b.isalpha() or (a.isdigit() and (dayfirst or "." in text)):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    number = int(month) if month.isdigit() else _month(month)
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return (dt.date(int(year) + century, number, int(day)) - _EPOCH).days * DAY_S


def days_s(texts: list[str], dayfirst: bool | None) -> tuple[Array, str | None]:
    """The midnights of distinct dates (NaN for what is none), and a note on their order."""

    def read(order: bool) -> Array:
        days = np.full(len(texts), np.nan)
        for i, text in enumerate(texts):
            try:
                days[i] = _day_s(text, order)
            except ValueError:
                continue
        return days

    if dayfirst is not None:
        return read(dayfirst), None
    first, second = read(True), read(False)
    if np.array_equal(first, second, equal_nan=True):
        return first, None
    bad = [int(np.isnan(days).sum()) for days in (first, second)]
    if bad[0] != bad[1]:
        return (first if bad[0] < bad[1] else second), None
    for days, order in ((first, "day"), (second, "month")):
        apart_s = np.diff(np.unique(days))
        if apart_s.size and (apart_s == DAY_S).all():
            note = f"dates were read {order} first, since only then do the days follow each other"
            return days, f"{note}; `dayfirst` overrides this"
    example = texts[int(np.argmax(first != second))].strip()
    raise InputError(f"{example!r} may be day or month first; set dayfirst = true or false")


def _clock(text: str) -> tuple[float, float, bool]:
    """Seconds into the day (NaN if it is no time), the UTC offset or NaN, and: an interval?"""
    if not text:
        return 0.0, np.nan, False
    match = _CLOCK.fullmatch(text)
    zone = (match["zone"] or "").upper() if match else ""
    if not match or (zone not in _ZONE_HOURS and zone not in _NO_ZONE):
        return np.nan, np.nan, False
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    second = float((match["second"] or "0").replace(",", "."))
    offset_s = _ZONE_HOURS.get(zone, np.nan) * 3600
    if match["sign"]:
        offset_s = int(f"{match['sign']}1") * (
            int(match["off_h"]) * 3600 + int(match["off_min"] or 0) * 60
        )
    return hour * 3600 + int(match["minute"]) * 60 + second, offset_s, bool(match["until"])


def _native(column: pd.Series) -> Stamps:
    def seconds(times: pd.Series) -> Array:
        return np.asarray((times - pd.Timestamp(0)) / pd.Timedelta(seconds=1))

    wall_s = seconds(column.dt.tz_localize(None))
    return Stamps(
        wall_s, None if column.dt.tz is None else wall_s - seconds(column.dt.tz_convert(None))
    )


def _from_text(column: pd.Series, dayfirst: bool | None) -> Stamps:
    texts = column.fillna("?").astype(str).tolist()
    if texts[0] != cells.clean(texts[0]):
        texts = [cells.clean(text) for text in texts]
    # Dates and clock times repeat, so each distinct one is read once.
    cuts = [max(text.find(":") - 2, 0) if ":" in text else len(text) for text in texts]
    if cells.kind(texts[0]) == cells.TIME and re.match(r"\d+:", texts[0]):
        cuts = [0] * len(texts)
    day_of, days = pd.factorize(
        np.array([t[:cut] for t, cut in zip(texts, cuts, strict=True)], object)
    )
    clock_of, clocks = pd.factorize(
        np.array([t[cut:] for t, cut in zip(texts, cuts, strict=True)], object)
    )
    if not cuts[0]:  # "00:00-00:15" is an interval here, and no offset
        clocks = [re.sub(r"(?<=\d)-(?=\d+:)", " - ", text) for text in clocks]
    clock_s, offset_s, until = np.array([_clock(text.lstrip("T_,")) for text in clocks]).T
    dated = bool(cuts[0])
    midnight_s, note = days_s(list(days), dayfirst) if dated else (np.zeros(len(days)), None)
    offsets = None if np.isnan(offset_s).all() else offset_s[clock_of]
    return Stamps(midnight_s[day_of] + clock_s[clock_of], offsets, dated, bool(until.any()), note)


def _in_pieces(column: pd.Series, lines: Array, dayfirst: bool | None) -> Stamps | None:
    """Text takes far more memory than its times. None where a piece alone leaves any doubt."""
    edges = np.linspace(0, column.size, column.size // _ROWS_AT_ONCE + 2).astype(int)
    try:
        parts = [read(column.iloc[a:b], lines[a:b], dayfirst) for a, b in pairwise(edges)]
    except InputError:
        return None
    if len({(p.dated, p.intervals, p.note, p.offset_s is None) for p in parts}) > 1:
        return None
    offsets = [part.offset_s for part in parts if part.offset_s is not None]
    return parts[0]._replace(
        wall_s=np.concatenate([part.wall_s for part in parts]),
        offset_s=np.concatenate(offsets) if offsets else None,
    )


def read(column: pd.Series, lines: Array, dayfirst: bool | None) -> Stamps:
    """A column of dates, clock times, both, or intervals (of which the start counts)."""
    stamps = None
    if column.size > _ROWS_AT_ONCE and (stamps := _in_pieces(column, lines, dayfirst)):
        return stamps
    if pd.api.types.is_datetime64_any_dtype(column):
        stamps = _native(column)
    elif _ISO.fullmatch(first := str(column.iloc[0])):
        pattern = f"%Y-%m-%d{first[10]}%H:%M"
        if len(first) > 16:
            pattern += ":%S"
        if "." in first:
            pattern += ".%f"
        try:
            stamps = _native(pd.to_datetime(column, format=pattern, cache=False))
        except ValueError:  # hour 24, say, or a typo; the slow way can tell
            stamps = None
    stamps = stamps or _from_text(column, dayfirst)
    if np.isnan(stamps.wall_s).any() and not pd.api.types.is_datetime64_any_dtype(column):
        # German meters write the repeated hour as 2A:00 and 2B:00.
        stamps = _from_text(column.str.replace(r"(?<=\d)[AB](?=:)", "", regex=True), dayfirst)
    for row in np.flatnonzero(np.isnan(stamps.wall_s)):
        cell = "an empty cell" if pd.isna(column.iloc[row]) else repr(column.iloc[row])
        raise InputError(f"line {lines[row]}: {cell} is not a time; write it like 2024-07-15 13:00")
    return stamps


def compact_s(values: Array) -> Array | None:
    """Numbers such as 20240715 and 202407151300 as times, if they all are."""
    digits = len(str(int(values[0])))
    if digits not in (8, 10, 12, 14):
        return None
    days, rest = np.divmod(values.astype(np.int64) * 10 ** (14 - digits), 10**6)
    hour, minute, second = rest // 10_000, rest // 100 % 100, rest % 100
    day_of, distinct = pd.factorize(days)
    midnight_s = days_s([str(day) for day in distinct], False)[0][day_of]
    if np.isnan(midnight_s).any() or hour.max() > 24 or max(minute.max(), second.max()) > 59:
        return None
    return np.asarray(midnight_s + hour * 3600 + minute * 60 + second) if days[0] > 18e6 else None


def moment(text: str) -> dt.datetime:
    """One date and time, in any spelling that a file's cell may have."""
    try:
        return (
            dt.datetime.fromisoformat(text)
            if not text.isdigit()
            else dt.datetime.strptime(text, "%Y%m%d%H%M%S"[: len(text) - 2])
        )
    except ValueError:
        pass
    spelt = re.sub(r"^(\d{8}):(\d\d)(\d\d)$", r"\1 \2:\3", " ".join(text.split()))
    spelt = re.sub(r"(?i)(?<= )(\d\d?)(?= ?[ap]\.?m\b| Uhr)", r"\1:00", spelt)
    spelt = re.sub(r"(?<= )(\d\d?)[h.](\d\d)(?=$| Uhr)", r"\1:\2", spelt)
    found = _from_text(pd.Series([spelt or "?"]), None)
    if np.isnan(found.wall_s[0]) or not found.dated or found.intervals:
        raise InputError(f'{text!r} is no date and time; write it like "2017-07-15 12:00"')
    when = to_datetime(found.wall_s[0])
    if found.offset_s is None:
        return when
    return when.replace(tzinfo=dt.timezone(dt.timedelta(seconds=float(found.offset_s[0]))))
