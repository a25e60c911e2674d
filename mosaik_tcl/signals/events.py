"""Dated events, from a list or a file, as seconds into a run."""

import datetime as dt
from pathlib import Path
from typing import Any

from mosaik_tcl.base.errors import InputError, listed, located
from mosaik_tcl.base.settings import seconds
from mosaik_tcl.files import cells, delimited, vocabulary
from mosaik_tcl.files.formats import locate
from mosaik_tcl.files.table import Format
from mosaik_tcl.files.text import decode, read_bytes
from mosaik_tcl.files.times import stamps
from mosaik_tcl.signals.window import Span

_FORM = 'write { start = "2023-01-16 06:00", stop = "2023-01-16 10:00" }, or duration = "4h"'


def _since_s(value: Any, span: Span) -> float:
    if not isinstance(value, dt.date) and cells.kind(str(value)) not in (cells.TIME, cells.DAY):
        return seconds(value)
    when, start = stamps.moment(str(value)), span.start
    if when.tzinfo and not start.tzinfo:
        raise InputError(f"{value} has a zone, and the run has none; set time.timezone")
    if not start.tzinfo:
        return (when - start).total_seconds()
    return when.replace(tzinfo=when.tzinfo or start.tzinfo).timestamp() - start.timestamp()


def _rows(path: Path, notes: list[str]) -> dict[str, list[dt.datetime]]:
    """A start and an end in each row, whole or as a date and two clock times."""
    lines = decode(read_bytes(path)).split("\n")
    between = max(",;\t", key=lines[0].count)
    # The reader knows a table by its numbers, so each row gets one.
    numbered = [
        f"{line}{between}{i or 'row'}" if line.strip() else "" for i, line in enumerate(lines)
    ]
    table = delimited.from_text("\n".join(numbered), Format(), separator=between)
    if cells.DAY in map(cells.kind, table.names) or cells.TIME in map(cells.kind, table.names):
        raise InputError('has no header; add one such as "start,end"')
    days = [i for i, kind in enumerate(table.kinds) if kind == cells.DAY]
    times = [i for i, kind in enumerate(table.kinds) if kind == cells.TIME]
    if len(times) != 2:
        raise InputError('needs two columns of times, such as "start,end"')
    times.sort(key=lambda i: vocabulary.says(vocabulary.ENDS, table.names[i]))
    if others := [name for i, name in enumerate(table.names[:-1]) if i not in days + times]:
        notes.append(f"{path.name}: only its times are used, and not {listed(others)}")
    ends = []
    for n, index in enumerate(times):
        found = stamps.read(table.columns[index], table.lines, None)
        wall_s = found.wall_s
        if not found.dated:
            if not days:
                raise InputError("has times of day without a date; add one")
            wall_s = wall_s + stamps.read(table.columns[days[-n]], table.lines, None).wall_s
        if found.offset_s is None:
            ends.append([stamps.to_datetime(each) for each in wall_s])
        else:
            ends.append([dt.datetime.fromtimestamp(x, dt.UTC) for x in wall_s - found.offset_s])
    return {f"line {line}": pair for line, *pair in zip(table.lines, *ends, strict=True)}


def _one(given: Any, span: Span) -> tuple[float, float]:
    if isinstance(given, list | tuple) and len(given) == 2:
        given = dict(zip(("start", "stop"), given, strict=True))
    if not isinstance(given, dict) or set(given) not in ({"start", "stop"}, {"start", "duration"}):
        raise InputError(_FORM)
    start_s = _since_s(given["start"], span)
    if "stop" in given:
        stop_s = _since_s(given["stop"], span)
    else:
        stop_s = start_s + seconds(given["duration"])
    if stop_s <= start_s:
        raise InputError("does not end after it starts; correct it")
    return start_s, stop_s


def within(
    given: str | list[Any], span: Span, folder: Path | None, notes: list[str]
) -> list[tuple[float, float]]:
    """Starts and stops in order. Events that touch are joined, and those outside are left out."""
    found: list[tuple[float, float]] = []
    with located(given if isinstance(given, str) else "list"):
        if isinstance(given, str):
            rows = _rows(locate(given, folder), notes)
        else:
            rows = {f"entry {i}": each for i, each in enumerate(given)}
        pairs = []
        for name, each in rows.items():
            with located(name):
                pairs.append(_one(each, span))
        inside = sorted((max(a, 0.0), b) for a, b in pairs if b > 0 and a < span.duration_s)
        if not inside:
            raise InputError(
                f"has no event within {span.moment(0)} to {span.moment(span.duration_s)}"
            )
    for start_s, stop_s in inside:
        if found and start_s <= found[-1][1]:
            found[-1] = (found[-1][0], max(stop_s, found[-1][1]))
        else:
            found.append((start_s, stop_s))
    if len(inside) < len(pairs):
        notes.append(f"{len(pairs) - len(inside)} event(s) lie outside the run, and are not used")
    return found
