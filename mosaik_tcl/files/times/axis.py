"""Lay a table's times on one unbroken line of seconds, whatever their zone and labels."""

import datetime as dt
import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files import cells, vocabulary, zones
from mosaik_tcl.files.table import Table
from mosaik_tcl.files.times import changes, periods, stamps
from mosaik_tcl.files.times.columns import Found, Timing, usual_step_s
from mosaik_tcl.files.times.stamps import DAY_S, Stamps
from mosaik_tcl.files.zones import Stated

Kind = Literal["calendar", "typical year", "time of day", "elapsed"]
ENDS_LIKELY = (
    "begins one step after midnight and ends at midnight, so its times may be the ends of"
    ' intervals; they were read as starts, and labels = "end" changes that'
)


@dataclass
class Axis:
    kind: Kind
    wall_s: Array  # as the file writes it
    times_s: Array  # unbroken by clock changes; UTC if `absolute`
    used: list[int]  # the columns that it came from
    absolute: bool = False
    intervals: bool = False
    notes: list[str] = field(default_factory=list)
    zone: dt.tzinfo | None = None  # of a typical year or a time of day, which have no instants
    standard: bool = False  # the file says that it keeps standard time, but not where
    early_s: float = 0.0  # how far the times were moved back from the ends that the file gives
    skipped: str = ""  # the error for times that the clock skips, unless their rows are fillers


def on_one_year(wall_s: Array, year: int) -> Array:
    """The same dates in `year`, NaN for a 29 February that it lacks. Hour 24 stays with its day."""
    hour_24 = (wall_s % DAY_S == 0) & (wall_s[0] % DAY_S != 0)
    midnight_s = wall_s // DAY_S * DAY_S - hour_24 * DAY_S
    day_of, distinct_s = pd.factorize(midnight_s, use_na_sentinel=False)
    days = pd.to_datetime(distinct_s, unit="s")
    moved = pd.to_datetime({"year": year, "month": days.month, "day": days.day}, errors="coerce")
    moved_s = np.asarray((moved - pd.Timestamp(0)) / pd.Timedelta(seconds=1))
    return np.asarray(moved_s[day_of] + wall_s - midnight_s)


def _is_patchwork(wall_s: Array) -> bool:
    """A typical year: its months come from different years."""
    if (np.abs(np.diff(wall_s)) > 330 * DAY_S).sum() < 3:
        return False
    return bool((np.diff(on_one_year(wall_s, 2004)) > 0).all())


def _column(table: Table, pattern: str) -> int | None:
    return next((i for i, n in enumerate(table.names) if vocabulary.says(pattern, n)), None)


def _zone_column(table: Table, axis: Axis) -> Array | Stated | None:
    """Each row's offset in seconds, or the one zone that the column names."""
    index = _column(table, vocabulary.ZONE_COLUMN)
    if index is None or index in axis.used:
        return None
    name = table.names[index]
    if table.kinds[index] == cells.NUMBER:
        values = table.numbers(index)
        if not vocabulary.says("utc|gmt|time|tz", name) or np.isnan(values).any():
            return None
        axis.used.append(index)
        most = np.abs(values).max()
        return values * (3600 if most <= 14 else 60 if most <= 840 else 1)
    codes, texts = pd.factorize(table.columns[index].fillna("").astype(str))
    said = [zones.stated(text) for text in texts]
    if not any(said) and vocabulary.words(name) == "zone":
        return None  # a price zone
    for text in (text for text, each in zip(texts, said, strict=True) if each is None):
        axis.notes.append(f"{text!r} in column {name!r} is no known zone, and was not used")
        return None
    if len(said) == 1 and said[0] and said[0].zone.utcoffset(None) is None:
        return said[0]
    offsets = [
        next((o for z in each or () if z and (o := z.utcoffset(None)) is not None), None)
        for each in said
    ]
    if None in offsets:
        raise InputError(f"column {name!r} has several zones; keep one with `where`")
    return np.array([offset.total_seconds() for offset in offsets if offset is not None])[codes]


def _second_round(table: Table) -> Array | None:
    """The rows that a column marks as the repeated hour."""
    index = _column(table, vocabulary.REPEAT_COLUMN)
    if index is None:
        return None
    marked = table.columns[index].astype(str).str.strip().str.upper().isin(("Y", "TRUE", "1"))
    return marked.to_numpy() if 0 < marked.mean() < 0.4 else None


def _unevenness(times_s: Array) -> float:
    steps_s = np.diff(np.sort(times_s))
    return float((steps_s != usual_step_s(times_s)).sum() + 1e6 * np.isnan(times_s).any())


def _in_zone(found: Stamps, zone: dt.tzinfo, early_s: float, second: Array | None) -> Array:
    """Instants of the intervals' starts. `early_s` is what end labels have been moved by."""
    if found.into_day_s is not None and zone.utcoffset(None) is None:
        return periods.to_utc_s(found, zone)
    readings = [zones.to_utc_s(found.wall_s, zone, second)]
    if (early_s or found.intervals) and zone.utcoffset(None) is None:
        # At a change, an end is written on the old clock by some and on the new one by others.
        early_s = early_s or usual_step_s(found.wall_s)
        readings.append(zones.to_utc_s(found.wall_s + early_s, zone, second) - early_s)
    return min(readings, key=_unevenness)


def _likelier(said: Stated, found: Stamps, early_s: float, notes: list[str]) -> dt.tzinfo:
    """Of an abbreviation's two meanings, the one that the data bear out."""
    if said.other is None:
        return said.zone
    first, other = (_in_zone(found, zone, early_s, None) for zone in (said.zone, said.other))
    if _unevenness(first) == _unevenness(other) and (first != other).any():
        notes.append(f'its clock was read as {said.zone}; timezone = "{said.other}" is the other')
    return said.other if _unevenness(other) < _unevenness(first) else said.zone


def _zone_of(
    found: Stamps, axis: Axis, table: Table, timing: Timing, early_s: float
) -> Array | dt.tzinfo | None:
    """The user's zone, else the file's: from a zone column, a column's name or the title."""
    column = _zone_column(table, axis)
    named = (zones.stated(table.names[i]) for i in axis.used[:1])
    said = next(filter(None, named), None) or table.zone
    if not said and len(axis.used) > 1 and table.kinds[axis.used[1]] == cells.DAY:
        said = zones.stated(table.names[axis.used[1]])
    offsets = column if isinstance(column, np.ndarray) else None
    offsets = offsets if found.offset_s is None else found.offset_s
    said = column if isinstance(column, Stated) else said
    if offsets is not None:
        return offsets
    if timing.timezone:
        given = zones.named(timing.timezone)
        when = stamps.to_datetime(found.wall_s[0])
        if said and given.utcoffset(when) not in [z.utcoffset(when) for z in said if z]:
            axis.notes.append(f"`timezone` says {given} and overrides the file's {said.zone}")
        return given
    return _likelier(said, found, early_s, axis.notes) if said else None


def _unzoned(wall_s: Array, second: Array | None, notes: list[str]) -> Array:
    order = np.arange(wall_s.size)[:: -1 if wall_s[0] > wall_s[-1] else 1]
    if second is not None:  # after all of the first round, wherever the file lists them
        order = np.lexsort((wall_s, second, wall_s // 3600))
    times_s = np.empty(wall_s.size)
    times_s[order] = changes.mended(wall_s[order], notes)
    return times_s


def _as_starts(found: Stamps, timing: Timing, notes: list[str]) -> tuple[Stamps, float]:
    """With each label at its interval's start, and by how much the labels were moved."""
    step_s = usual_step_s(np.unique(found.wall_s[:20_000]))
    if found.intervals and not found.ends:  # the file gives the starts itself
        return found, 0.0
    if timing.labels == "end" or (found.ends and timing.labels is None):
        return found._replace(wall_s=found.wall_s - step_s, intervals=True), step_s
    first_s, last_s = found.wall_s.min() % DAY_S, found.wall_s.max() % DAY_S
    if timing.labels is None and first_s == step_s and not last_s:
        notes.append(ENDS_LIKELY)
    return found._replace(intervals=timing.labels is not None), 0.0


def _as_typical(axis: Axis, zone: Array | dt.tzinfo | None, changing: bool) -> None:
    """Where the clock changes, it does so on other days in the run's year. So it is undone."""
    if isinstance(zone, np.ndarray) or (zone and changing):
        offset_s = float(np.nanmin(axis.wall_s - axis.times_s))
        axis.wall_s, zone = axis.times_s + offset_s, zones.fixed(offset_s / 3600)
    leap = np.isnan(on_one_year(axis.wall_s, 2001)).any()
    axis.wall_s = axis.times_s = on_one_year(axis.wall_s, 2004 if leap else 2001)
    axis.kind, axis.absolute, axis.zone = "typical year", False, zone


def _check_no_date_is_missed(table: Table, used: list[int], midnights: Array) -> None:
    """Times of day that come round again, beside a column that changes just then."""
    daily, steady = [], False
    for i in (i for i in range(len(table.names)) if i not in used):
        texts = table.texts(i).to_numpy()
        moves = np.append(False, texts[1:] != texts[:-1])
        if not re.search(r"\d", texts[0]) or (moves & ~midnights).any():
            continue
        if moves[midnights].all():
            daily.append(i)
        else:
            steady |= bool(re.fullmatch(r"(19|20)\d\d|0?[1-9]|1[0-2]", texts[0]))
    for i in daily:
        first = table.texts(i)[0]
        if (steady or first not in ("0", "1")) and not re.fullmatch(r"-?\d+[.,]\d+", first):
            raise InputError(
                f"its times of day repeat, and {table.names[i]!r} changes with each day, so a date"
                " was not understood; name its columns year, month and day, or write 2024-07-15"
            )


def _partly_marked(found: Found, table: Table, timing: Timing) -> Stamps:
    """Where only the rows around a change name their zone, that tells the zone of all."""
    written = found.stamps
    assert written.offset_s is not None
    marked = ~np.isnan(written.offset_s)
    texts = [str(table.columns[i].iloc[marked.argmax()]) for i in found.used]
    named = (zones.stated(text) for text in [*(table.names[i] for i in found.used), *texts])
    places = [z for said in named for z in said or () if z and z.utcoffset(None) is None]
    for zone in [zones.named(timing.timezone)] if timing.timezone else places:
        utc_s = (written.wall_s - written.offset_s)[marked]
        if (zones.to_wall_s(utc_s, zone) == written.wall_s[marked]).all():
            own_s = written.wall_s - zones.to_utc_s(written.wall_s, zone)
            offset_s = np.where(marked, written.offset_s, own_s)
            return written._replace(offset_s=offset_s)
    raise InputError(
        f"line {table.lines[marked.argmin()]}: has no UTC offset, though other lines do;"
        " add it, or set `timezone`"
    )


def lay(found: Found, table: Table, timing: Timing) -> Axis:
    written, notes = found.stamps, [found.stamps.note] if found.stamps.note else []
    if written.offset_s is not None and np.isnan(written.offset_s).any():
        written = _partly_marked(found, table, timing)
    if not written.dated:
        midnights = np.diff(written.wall_s, prepend=written.wall_s[0]) <= -DAY_S / 2
        if midnights[:-1].any():
            _check_no_date_is_missed(table, found.used, midnights)
        written = written._replace(wall_s=written.wall_s + DAY_S * midnights.cumsum())
    starts, early_s = _as_starts(written, timing, notes)
    wall_s = starts.wall_s
    axis = Axis("calendar", wall_s, wall_s, list(found.used), False, starts.intervals, notes)
    axis.early_s = early_s
    if found.elapsed:
        axis.kind = "elapsed"
        return axis
    zone, second = _zone_of(starts, axis, table, timing, early_s), _second_round(table)
    said = " ".join([table.title, *(table.names[i] for i in found.used)])
    axis.standard = zone is None and vocabulary.says(vocabulary.STANDARD_TIME, said)
    if not written.dated:
        axis.kind = "time of day"
        axis.zone = zones.fixed(zone[0] / 3600) if isinstance(zone, np.ndarray) else zone
        return axis
    typical = timing.typical_year
    if typical is None:
        typical = table.typical_year or found.yearless or _is_patchwork(wall_s)
    if zone is None:
        axis.times_s = wall_s if typical else _unzoned(wall_s, second, notes)
    elif isinstance(zone, np.ndarray):
        axis.times_s = wall_s - zone
        if timing.timezone:
            axis.wall_s = zones.to_wall_s(axis.times_s, zones.named(timing.timezone))
            if (axis.wall_s != wall_s).any():
                notes.append(f"its times carry their own zone, and were put in {timing.timezone}")
    else:
        axis.times_s = _in_zone(starts, zone, early_s, second)
    axis.absolute = zone is not None
    if typical:
        _as_typical(axis, zone, _unevenness(axis.times_s) < _unevenness(wall_s))
    for row in np.flatnonzero(np.isnan(axis.times_s))[:1]:
        axis.skipped = (
            f"line {table.lines[row]}: {stamps.stamp_text(wall_s[row] + early_s)} does not exist"
            f" in {'its zone' if isinstance(zone, np.ndarray) else zone}; correct `timezone`"
        )
    return axis
