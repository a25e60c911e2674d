"""Find the columns that hold a table's time, and read them as the file writes them."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import Period
from mosaik_tcl.files import cells, vocabulary, zones
from mosaik_tcl.files.table import Format, Table, bare_name, plain_name
from mosaik_tcl.files.times import periods, stamps
from mosaik_tcl.files.times.stamps import DAY_S, Stamps
from mosaik_tcl.files.vocabulary import ENDS, SECONDS, STARTS, TIME_PARTS, says

_ZONE = "|".join(name.casefold() for name in vocabulary.ZONES)
_TIME_NAME = re.compile(
    rf"(?:utc)?({vocabulary.TIME_WORDS})?(?:start|end)?(?:in)?({'|'.join(SECONDS)})?(?:utc\d*|{_ZONE})?"
)
_EXCEL_EPOCH_D = 25569
_DATE_PARTS = ("year", "month", "day", "day of year")


class Timing(Format):
    """What a user can say about a file's time."""

    sample_period: Period | None = None
    dayfirst: bool | None = None
    timezone: zones.Zone | None = None
    typical_year: bool | None = None
    labels: Literal["start", "end"] | None = None


class Found(NamedTuple):
    stamps: Stamps
    used: list[int]  # the columns that it came from first, then other columns of time
    yearless: bool = False
    elapsed: bool = False


def usual_step_s(times_s: Array) -> float:
    steps = np.abs(np.diff(times_s[:20_000]))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _part_name(name: str) -> str:
    return re.sub(rf"(?<=..)({_ZONE})$", "", bare_name(name))


def names_time(name: str) -> bool:
    match = _TIME_NAME.fullmatch(plain_name(name))
    known = any(_part_name(name) in names for names in TIME_PARTS.values())
    return (
        known or bool(match and match[1] not in (None, "t")) or bool(match and all(match.groups()))
    )


def _parts(table: Table, skip: int | None) -> dict[str, int]:
    bare = [_part_name(name) for name in table.names]
    found = {
        part: i
        for part, names in TIME_PARTS.items()
        for i, name in enumerate(bare)
        if name in names and table.kinds[i] == cells.NUMBER and i != skip
    }
    if "mm" in bare:
        found.setdefault("minute" if "month" in found else "month", bare.index("mm"))
    if "year" in found:  # beside a year, single letters are the rest of the date
        for part, letters in (("month", ("m",)), ("day", ("d", "j", "t"))):
            at = found["year"] + np.array([1, 2, -1, -2])
            for i in (i for i in at.tolist() if 0 <= i < len(bare) and bare[i] in letters):
                if i != skip and (table.numbers(i) % 1 == 0).all():
                    found.setdefault(part, i)
    return found


def _whole(table: Table, index: int) -> Array:
    column = table.columns[index]
    if not pd.api.types.is_numeric_dtype(column):  # a repeated hour is marked as in 02X or 2*
        table.columns[index] = column.str.replace(r"(?<=\d) ?(DST|[ABX*])$", "", regex=True)
    values = table.numbers(index)
    for row in np.flatnonzero(np.isnan(values)):
        raise InputError(
            f"line {table.lines[row]}: {table.names[index]!r} is empty; fill in the time"
        )
    return values


def _date_from_parts(table: Table, parts: dict[str, int]) -> Stamps:
    frame = pd.DataFrame({p: _whole(table, parts[p]) for p in _DATE_PARTS if p in parts})
    later_d = frame.pop("day of year").to_numpy() - 1 if "day of year" in frame else 0
    if not {"month", "day"} <= set(frame):
        frame = frame.assign(month=1, day=1)
    else:
        later_d = 0
    if "year" not in frame:
        frame["year"] = 2004 if ((frame["month"] == 2) & (frame["day"] == 29)).any() else 2001
    days = pd.to_datetime(frame, errors="coerce")
    for row in np.flatnonzero(days.isna()):
        raise InputError(
            f"line {table.lines[row]}: the year, month and day are no date; correct them"
        )
    return Stamps(stamps.read(days, table.lines, None).wall_s + later_d * DAY_S)


def _with_hours(
    date: Stamps, table: Table, parts: dict[str, int], timing: Timing, instants: bool
) -> Stamps:
    """A date with the hours, minutes or numbered periods beside it."""
    own = {p: _whole(table, i) for p, i in parts.items() if p in ("hour", "minute", "second")}
    clock_s = own.get("hour", 0) * 3600 + own.get("minute", 0) * 60 + own.get("second", 0)
    if not own and "period" in parts:
        name, numbers = table.names[parts["period"]], _whole(table, parts["period"])
        length_s = periods.length_s(name, numbers, timing.sample_period)
        return periods.numbered(date, (numbers - min(numbers.min(), 1)) * length_s, length_s)
    if list(own) != ["hour"] or timing.labels == "start":
        return date._replace(wall_s=date.wall_s + clock_s)
    hours, name = own["hour"], table.names[parts["hour"]]
    said = timing.labels == "end" or says(ENDS, name)
    if hours.min() < 1 or not (said or (hours.max() in (24, 25) and not instants)):
        return date._replace(wall_s=date.wall_s + clock_s)
    if not said:
        note = f'{name!r} runs from 1 to 24, and was read as ends; labels = "start" overrides this'
        date = date._replace(note=note)
    into_day_s, length_s = (hours - 1) * 3600, 3600.0
    if "period" in parts and (within := _whole(table, parts["period"])).max() in (2, 4, 6, 12):
        length_s = 3600 / within.max()
        into_day_s = into_day_s + (within - 1) * length_s
    return periods.numbered(date, into_day_s, length_s)


def _preferred(table: Table, columns: list[int], timing: Timing) -> list[int]:
    """A column that states its zone goes first, unless the user gave another; and starts do."""

    def rank(index: int) -> tuple[bool, bool]:
        name = table.names[index]
        said = zones.stated(name)
        if timing.timezone and zones.named(timing.timezone).utcoffset(None) is None:
            apart = said is not None and said.zone.utcoffset(None) is not None
        else:
            apart = said is None or bool(said.zone.utcoffset(None) is None or said.other)
        return apart, says(ENDS, name) != (timing.labels == "end")

    return sorted(columns, key=rank)


def _written(table: Table, timing: Timing, parts: dict[str, int], instants: bool) -> Found | None:
    """Time from columns of dates and clock times, or from year, month and day."""
    timed = [i for i, kind in enumerate(table.kinds) if kind in (cells.TIME, cells.DAY)]
    timed = _preferred(table, timed, timing) if len(timed) > 1 else timed
    days = [i for i in timed if table.kinds[i] == cells.DAY]
    clocks = [i for i in timed if re.match(r"\W*\d+:", str(table.columns[i].iloc[0]))]
    full = [i for i in timed if i not in days + clocks]
    numbered = [i for part, i in parts.items() if part not in _DATE_PARTS]

    def read(index: int) -> Stamps:
        found = stamps.read(table.columns[index], table.lines, timing.dayfirst)
        name = table.names[index]
        ends = says(ENDS, name) and not (says(STARTS, name) or found.intervals)
        paired = not ends and any(says(ENDS, table.names[i]) for i in timed)
        return found._replace(ends=ends, intervals=found.intervals or paired)

    if full:
        found = read(full[0])
        if (found.wall_s % DAY_S).any() or not (clocks or numbered):
            return Found(found, list(dict.fromkeys(full[:1] + timed)))
        days = full  # a sheet's dates come as midnights
    used = list(dict.fromkeys(clocks[:1] + numbered + timed + list(parts.values())))
    dated = {"month", "day"} <= parts.keys() or "day of year" in parts
    if days:
        date = read(days[0])
    elif dated:
        date = _date_from_parts(table, parts)
    elif (compact := _compact_date(table)) and (clocks or numbered):
        date, used = compact.stamps, used + compact.used
    else:
        return Found(read(clocks[0]), list(dict.fromkeys(clocks + timed))) if clocks else None
    yearless = dated and not days and "year" not in parts
    if clocks:
        clock = read(clocks[0])
        both = clock._replace(wall_s=date.wall_s + clock.wall_s, dated=True, note=date.note)
        return Found(both, used, yearless)
    return Found(_with_hours(date, table, parts, timing, instants), used, yearless)


def _compact_date(table: Table) -> Found | None:
    for i, name in enumerate(table.names):
        if table.kinds[i] == cells.NUMBER and says(r"date|datum|yyyymmdd|fecha", name):
            wall_s = stamps.compact_s(_whole(table, i))
            if wall_s is not None and not (wall_s % DAY_S).any():
                return Found(Stamps(wall_s), [i])
    return None


def _elapsed(name: str, values: Array, unit: str | None, period_s: float | None) -> Stamps:
    if unit:
        return Stamps(values * SECONDS[unit])
    step = usual_step_s(values)
    if (
        period_s
        and step
        and (round(period_s / step, 3) in (1, 60, 3600) or period_s >= 60 * step == 60)
    ):
        return Stamps(values * period_s / step)
    return Stamps(
        values, note=f"{name!r} was read as seconds; name it time_min or time_h if it is not"
    )


def _counted(table: Table, timing: Timing, skip: int | None) -> Found | None:
    """Time from a column of numbers: elapsed time, Unix time, Excel days or 202407151300."""
    matches = [_TIME_NAME.fullmatch(plain_name(n.rpartition(".")[2] or n)) for n in table.names]
    for i, (name, match) in enumerate(zip(table.names, matches, strict=True)):
        unnamed = name == "1" and len(table.names) > 1
        word, unit = match.groups() if match else (None, None)
        if i == skip or table.kinds[i] != cells.NUMBER or not (unnamed or word or unit):
            continue
        values = table.numbers(i)
        rising = values.size > 1 and (np.diff(values) > 0).mean() > 0.9
        if word in (None, "t") and not rising:
            continue  # a temperature called t, or a first column of values
        if unnamed:
            raise InputError(
                "has no header, and the first column may be time;"
                ' add a header such as "time_s,value", or set sample_period'
            )
        values, first = _whole(table, i), float(values[0])
        used = [i, *(j for j, m in enumerate(matches) if j > i and m and m[1] == word and word)]
        compact = not unit and word not in ("epoch", "unix", "unixtime")
        if compact and (wall_s := stamps.compact_s(values)) is not None:
            return Found(Stamps(wall_s, ends=says(ENDS, name)), used)
        if first > 3e8:
            times_s = values / 1e3 ** int(np.log10(first / 3e8) // 3)
            note = f"{name!r} was read as Unix time"
            return Found(Stamps(times_s, np.zeros(values.size), note=note), used)
        daily = usual_step_s(values) < 1 or word in ("date", "datum")
        if not unit and 20_000 < first < 80_000 and daily:
            wall_s = np.round((values - _EXCEL_EPOCH_D) * DAY_S)
            return Found(Stamps(wall_s, note=f"{name!r} was read as Excel dates"), used)
        return Found(_elapsed(name, values, unit, timing.sample_period), [i], elapsed=True)
    return None


def find(table: Table, timing: Timing, value_column: int | None, instants: bool) -> Found | None:
    """`instants` says that values are readings at their time, as temperatures are."""
    written = _written(table, timing, _parts(table, value_column), instants)
    if written or (timing.sample_period and table.names[0] == "1"):
        return written
    return _counted(table, timing, value_column)
