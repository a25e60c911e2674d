"""Find a table's time, wherever it is kept, and lay it on one unbroken line of seconds."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import AfterValidator

from mosaik_tcl.arrays import Array
from mosaik_tcl.errors import InputError
from mosaik_tcl.files import cells, stamps
from mosaik_tcl.files.stamps import DAY_S, Stamps
from mosaik_tcl.files.table import Format, Table, bare_name, plain_name
from mosaik_tcl.settings import Period

Kind = Literal["calendar", "typical year", "time of day", "elapsed"]
_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr"),
    "month": ("month", "mo", "mon", "monat"),
    "day": ("day", "dy", "dd", "tag"),
    "hour": ("hour", "hr", "hh", "stunde", "hourending", "he", "hourofday"),
    "minute": ("minute", "min", "mi"),
    "second": ("second", "sec", "ss", "sekunde"),
}
_SECONDS = dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sekunden"), 1.0)
_SECONDS |= dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), 60.0)
_SECONDS |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "stunde", "stunden"), 3600.0)
_SECONDS |= {"ms": 1e-3, "d": 86400.0, "days": 86400.0}
_TIME_WORDS = (
    "timestamp|datetime|unixtime|elapsedtime|timeelapsed|elapsed|time|zeitstempel|zeit|epoch"
    "|unix|messdatum|datum|date|t"
)
_TIME_NAME = re.compile(rf"({_TIME_WORDS})?(?:in)?({'|'.join(_SECONDS)})?(?:utc)?")
_EXCEL_EPOCH_D = 25569


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f'{name!r} is no time zone; use a name such as "Europe/Berlin" or "UTC"'
        ) from None
    return name


Zone = Annotated[str, AfterValidator(_known_zone)]


class Timing(Format):
    """What a user can say about a file's time."""

    sample_period: Period | None = None
    dayfirst: bool | None = None
    timezone: Zone | None = None
    typical_year: bool | None = None


@dataclass
class Axis:
    kind: Kind
    wall_s: Array  # as the file writes it
    times_s: Array  # unbroken by clock changes; UTC if `absolute`
    used: list[int]  # the columns that it came from
    absolute: bool = False
    intervals: bool = False
    notes: list[str] = field(default_factory=list)


def usual_step_s(times_s: Array) -> float:
    steps = np.abs(np.diff(times_s[:20_000]))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _parts(table: Table) -> dict[str, int]:
    bare = [bare_name(name) for name in table.names]
    found = {
        part: i
        for part, words in _PARTS.items()
        for i, name in enumerate(bare)
        if name in words and table.kinds[i] == cells.NUMBER
    }
    if "mm" in bare:
        found.setdefault("minute" if "month" in found else "month", bare.index("mm"))
    return found


def _whole(table: Table, index: int) -> Array:
    values = table.numbers(index)
    for row in np.flatnonzero(np.isnan(values)):
        raise InputError(
            f"line {table.lines[row]}: {table.names[index]!r} is empty; fill in the time"
        )
    return values


def _clock_s(table: Table, parts: dict[str, int]) -> Array | float:
    seconds = {"hour": 3600, "minute": 60, "second": 1}
    return sum((_whole(table, parts[p]) * s for p, s in seconds.items() if p in parts), 0.0)


def _from_parts(table: Table, parts: dict[str, int]) -> Array:
    frame = pd.DataFrame(
        {p: _whole(table, parts[p]) for p in ("year", "month", "day") if p in parts}
    )
    if "year" not in frame:
        frame["year"] = 2004 if ((frame["month"] == 2) & (frame["day"] == 29)).any() else 2001
    days = pd.to_datetime(frame, errors="coerce")
    for row in np.flatnonzero(days.isna()):
        raise InputError(
            f"line {table.lines[row]}: the year, month and day are no date; correct them"
        )
    return stamps.read(days, table.lines, None).wall_s + _clock_s(table, parts)


def _written(
    table: Table, timing: Timing, parts: dict[str, int]
) -> tuple[Stamps, list[int]] | None:
    """Time from columns of dates and clock times, or from year, month and day."""
    timed = [i for i, kind in enumerate(table.kinds) if kind in (cells.TIME, cells.DAY)]
    days = [i for i in timed if table.kinds[i] == cells.DAY]
    clocks = [i for i in timed if re.match(r"\W*\d+:", str(table.columns[i].iloc[0]))]
    full = [i for i in timed if i not in days + clocks]
    # Of two clocks, the one that says it is UTC has no clock changes.
    full.sort(key=lambda i: "utc" not in table.names[i].casefold())

    def read(index: int) -> Stamps:
        return stamps.read(table.columns[index], table.lines, timing.dayfirst)

    rest = [i for i in timed if i not in full[:1]]
    if full:
        found = read(full[0])
        if not ((found.wall_s % DAY_S).any() or not (clocks or "hour" in parts)):
            days = full  # a sheet's dates come as midnights
        else:
            ends = any(re.search(r"\b(end|ende|to|bis)\b", table.names[i].casefold()) for i in rest)
            return found._replace(intervals=found.intervals or ends), full[:1] + rest
    used = timed + list(parts.values())
    if days:
        date = read(days[0])
    elif "month" in parts and "day" in parts:
        date = Stamps(
            _from_parts(table, {p: i for p, i in parts.items() if p in ("year", "month", "day")})
        )
    elif clocks:
        return read(clocks[0]), timed
    else:
        return None
    if clocks:
        clock = read(clocks[0])
        return clock._replace(wall_s=date.wall_s + clock.wall_s, dated=True, note=date.note), used
    return date._replace(wall_s=date.wall_s + _clock_s(table, parts)), used


def _counted(table: Table, skip: int | None) -> Axis | None:
    """Time from a column of numbers: elapsed time, Unix time, Excel days or 202407151300."""
    for i, name in enumerate(table.names):
        match = _TIME_NAME.fullmatch(plain_name(name.rpartition(".")[2] or name))
        unnamed = name == "1" and len(table.names) > 1
        if i == skip or table.kinds[i] != cells.NUMBER or not (unnamed or (match and match[0])):
            continue
        values = table.numbers(i)
        rising = values.size > 1 and (np.diff(values) > 0).mean() > 0.9
        word, unit = (match[1], match[2]) if match else (None, None)
        if (word in (None, "t") and not rising) or (unnamed and not rising):
            continue  # a temperature called t, or a first column of values
        if unnamed:
            raise InputError(
                "has no header, and the first column may be time;"
                ' add a header such as "time_s,value", or set sample_period'
            )
        values, first = _whole(table, i), float(values[0])
        digits = len(str(int(first)))
        if not unit and digits in (8, 10, 12, 14) and word not in ("epoch", "unix", "unixtime"):
            text = pd.Series(values.astype(np.int64).astype(str))
            dates = pd.to_datetime(text, format="%Y%m%d%H%M%S"[: digits - 2], errors="coerce")
            if dates.notna().all():
                wall_s = stamps.read(dates, table.lines, None).wall_s
                return Axis("calendar", wall_s, wall_s, [i])
        if first > 3e8:
            times_s = values / (1e3 if first > 3e11 else 1)
            return Axis(
                "calendar", times_s, times_s, [i], True, notes=[f"{name!r} was read as Unix time"]
            )
        if (
            not unit
            and 20_000 < first < 80_000
            and (usual_step_s(values) < 1 or word in ("date", "datum"))
        ):
            times_s = np.round((values - _EXCEL_EPOCH_D) * DAY_S)
            return Axis(
                "calendar", times_s, times_s, [i], notes=[f"{name!r} was read as Excel dates"]
            )
        notes = (
            []
            if unit
            else [f"{name!r} was read as seconds; name it time_min or time_h if it is not"]
        )
        times_s = values * _SECONDS[unit or "s"]
        return Axis("elapsed", times_s, times_s, [i], notes=notes)
    return None


def _mend_clock_changes(wall_s: Array, notes: list[str]) -> Array:
    """Undo jumps of one hour in the small hours of a Sunday in spring or autumn."""
    jumps_s = np.diff(wall_s) - usual_step_s(wall_s)
    shifts_s = np.zeros(wall_s.size)
    for row in np.flatnonzero(np.abs(np.abs(jumps_s) - 3600) < 1e-3):
        when = pd.Timestamp(wall_s[row + 1], unit="s")
        forward = jumps_s[row] > 0
        # Forward in September or October is the southern spring, and back in April its autumn.
        months = (3, 4, 9, 10) if forward else (3, 4, 10, 11)
        if when.dayofweek == 6 and when.hour <= 4 and when.month in months:
            shifts_s[row + 1] = -jumps_s[row]
            notes.append(
                f"the jump at {when} was read as a clock change; `timezone` overrides this"
            )
    return wall_s + shifts_s.cumsum() if shifts_s.any() else wall_s


def _localised(wall_s: Array, lines: Array, zone: str) -> Array:
    # In the repeated hour, a time is summer time until the clock has stepped back over it.
    summer = np.concatenate([[True], wall_s[1:] > np.maximum.accumulate(wall_s)[:-1]])
    local = pd.to_datetime(wall_s, unit="s").tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    for row in np.flatnonzero(local.isna()):
        raise InputError(
            f"line {lines[row]}: {stamps.stamp_text(wall_s[row])} does not exist in {zone};"
            " correct `timezone`"
        )
    return np.round(
        np.asarray((local.tz_convert(None) - pd.Timestamp(0)) / pd.Timedelta(seconds=1)), 3
    )


def on_one_year(wall_s: Array, year: int) -> Array:
    """The same dates in `year`, NaN for a 29 February that it lacks. Hour 24 stays with its day."""
    hour_24 = (wall_s % DAY_S == 0) & (wall_s[0] % DAY_S != 0)
    midnight_s = wall_s // DAY_S * DAY_S - hour_24 * DAY_S
    days = pd.to_datetime(midnight_s, unit="s")
    moved = pd.to_datetime({"year": year, "month": days.month, "day": days.day}, errors="coerce")
    return np.asarray((moved - pd.Timestamp(0)) / pd.Timedelta(seconds=1)) + wall_s - midnight_s


def _is_patchwork(wall_s: Array) -> bool:
    """A typical year: its months come from different years."""
    if (np.abs(np.diff(wall_s)) > 330 * DAY_S).sum() < 3:
        return False
    return bool((np.diff(on_one_year(wall_s, 2004)) > 0).all())


def from_stamps(
    found: Stamps, used: list[int], table: Table, timing: Timing, typical: bool
) -> Axis:
    wall_s, notes = found.wall_s, [found.note] if found.note else []
    if not found.dated:
        steps_s = np.diff(wall_s, prepend=wall_s[0])
        wall_s = wall_s + DAY_S * np.cumsum(steps_s <= -DAY_S / 2)
        return Axis("time of day", wall_s, wall_s, used, intervals=found.intervals)
    axis = Axis("calendar", wall_s, wall_s, used, True, found.intervals, notes)
    name = table.names[used[0]] if used else ""
    if timing.typical_year or (timing.typical_year is None and (typical or _is_patchwork(wall_s))):
        leap = np.isnan(on_one_year(wall_s, 2001)).any()
        axis.kind = "typical year"
        axis.wall_s = axis.times_s = on_one_year(wall_s, 2004 if leap else 2001)
        axis.absolute = False
    elif found.offset_s is not None:
        axis.times_s = wall_s - found.offset_s
    elif timing.timezone:
        order = slice(None, None, -1 if wall_s[0] > wall_s[-1] else 1)
        axis.times_s = _localised(wall_s[order], table.lines[order], timing.timezone)[order]
    elif table.site:
        axis.times_s = wall_s - table.site.utc_offset_h * 3600
    elif zone := re.search(
        r"(?<![a-z])(?:utc|gmt)(?![a-z])\s*(?:([-+]\d\d?)(?::(\d\d))?)?", name.casefold()
    ):
        hours = zone[1] or "0"
        axis.times_s = wall_s - int(hours) * 3600 - int(hours[0].strip("0") + (zone[2] or "0")) * 60
    else:
        order = slice(None, None, -1 if wall_s[0] > wall_s[-1] else 1)
        axis.times_s, axis.absolute = _mend_clock_changes(wall_s[order], notes)[order], False
    return axis


def find(table: Table, timing: Timing, value_column: int | None = None) -> Axis | None:
    """The table's time axis, or None if it has none."""
    parts = _parts(table)
    written = _written(table, timing, parts)
    if written:
        found, used = written
        names = [bare_name(table.names[i]) for i in used]
        if any(re.search("ending$|^he$|(period|interval)end$", name) for name in names) and not any(
            re.search("begin|start", name) for name in names
        ):
            step_s = np.diff(np.unique(found.wall_s)).min(initial=DAY_S)
            written = found._replace(wall_s=found.wall_s - step_s, intervals=True), used
        no_year = "month" in parts and "year" not in parts and written[1] == list(parts.values())
        return from_stamps(*written, table, timing, table.typical_year or no_year)
    if timing.sample_period and table.names[0] == "1":
        return None
    return _counted(table, value_column)
