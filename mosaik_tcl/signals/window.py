"""Cut the run's stretch out of a recording: align it, check its span, fill its short gaps."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mosaik_tcl.arrays import Array
from mosaik_tcl.errors import InputError
from mosaik_tcl.files import time_axis, units
from mosaik_tcl.files.recording import Choice, Recording
from mosaik_tcl.files.stamps import DAY_S, stamp_text
from mosaik_tcl.settings import Duration, clock
from mosaik_tcl.signals.series import Series

_SHORT_GAP_SAMPLES = 4


class Source(Choice):
    """A time series in a file; docs/files.md describes the keys."""

    file: str | None = None
    skip: Duration | None = None
    interpolation: Literal["linear", "hold"] | None = None
    max_gap: Duration | None = None
    repeat: bool = False


@dataclass(frozen=True)
class Span:
    """The run's time. `start` has a zone only if the scenario gives one."""

    start: dt.datetime
    duration_s: float
    step_s: float

    @property
    def wall_s(self) -> float:
        return self.start.replace(tzinfo=dt.UTC).timestamp()


def _on_run_years(recording: Recording, span: Span) -> Recording:
    """A typical year laid over the run's years, with one more on each side to join up."""
    years = range(span.start.year - 1, span.start.year + int(span.duration_s / (365 * DAY_S)) + 2)
    moved_s = np.concatenate([time_axis.on_one_year(recording.wall_s, year) for year in years])
    kept = ~np.isnan(moved_s)
    values = np.tile(recording.values, len(years))[kept]
    return replace(recording, wall_s=moved_s[kept], times_s=moved_s[kept], values=values)


def _with_leap_days(
    times_s: Array, values: Array, wall_s: Array, step_s: float
) -> tuple[Array, Array, Array]:
    """Where just 29 February is missing, the day before stands in. Also marks the added rows."""
    added = np.zeros(times_s.size, bool)
    for row in np.flatnonzero(np.abs(np.diff(times_s) - step_s - DAY_S) < 1e-3)[::-1]:
        if stamp_text(wall_s[row] + DAY_S / 2)[5:10] == "02-29":
            day = slice(int(np.searchsorted(times_s, times_s[row] - DAY_S, "right")), row + 1)
            times_s = np.insert(times_s, row + 1, times_s[day] + DAY_S)
            added = np.insert(added, row + 1, np.ones(values[day].size, bool))
            values = np.insert(values, row + 1, values[day])
    return times_s, values, added


def _start_s(
    recording: Recording, span: Span, utc_offset_h: float | None, notes: list[str]
) -> float:
    """The run's start on the recording's line of time."""
    if recording.kind == "elapsed":
        return float(recording.times_s[0])
    if recording.kind == "time of day":
        start_s = span.wall_s % DAY_S
        wraps = start_s < recording.times_s[0] and start_s + DAY_S < recording.times_s[-1]
        return start_s + DAY_S * wraps
    if span.start.tzinfo and recording.absolute:
        return span.start.timestamp()
    if span.start.tzinfo and utc_offset_h is not None:
        return span.start.timestamp() + utc_offset_h * 3600
    row = int(np.abs(recording.wall_s - span.wall_s).argmin())
    offset_s = float(recording.wall_s[row] - recording.times_s[row])
    if recording.absolute and utc_offset_h is None:
        notes.append(
            f"time.start was read on the file's clock (UTC{offset_s / 3600:+g});"
            " time.timezone changes that"
        )
    return span.wall_s - offset_s


def cut(
    recording: Recording,
    source: Source,
    span: Span,
    *,
    from_top: bool = False,
    utc_offset_h: float | None = None,
) -> tuple[Series, list[str]]:
    """The recording in run time and in its own unit, and what the user should know about it.

    With `skip` or `from_top`, the run starts that far into the file, whatever its dates say.
    """
    notes, step_s = list(recording.notes), recording.step_s
    if recording.times_s.size < 2:
        raise InputError("has a single row; a series needs two or more")
    by_position = from_top or source.skip is not None
    typical = recording.kind == "typical year" and not by_position
    if typical:
        recording = _on_run_years(recording, span)
    if by_position:
        start_s = recording.times_s[0] + (source.skip or 0.0)
    else:
        start_s = _start_s(recording, span, utc_offset_h, notes)
    times_s, values, added = _with_leap_days(
        recording.times_s, recording.values, recording.wall_s, step_s
    )
    times_s = times_s - start_s
    if source.repeat:
        period_s = times_s[-1] - times_s[0] + step_s
        closed = (period_s - step_s) % DAY_S == 0  # the last row is the next round's first
        rows, period_s = (slice(0, -1), period_s - step_s) if closed else (slice(None), period_s)
        rounds = np.arange(-times_s[0] // period_s, (span.duration_s - times_s[0]) // period_s + 2)
        times_s = (times_s[rows] + period_s * rounds[:, None]).ravel()
        values, added = np.tile(values[rows], rounds.size), np.tile(added[rows], rounds.size)
    if (added & (times_s >= 0) & (times_s <= span.duration_s)).any():
        notes.append("has no 29 February, so 28 February stands in for it")

    def label(time_s: float) -> str:
        if recording.kind in ("elapsed", "time of day"):
            return clock(time_s + start_s)
        row = int(np.abs(recording.times_s - start_s - time_s).argmin())
        return stamp_text(time_s + start_s + recording.wall_s[row] - recording.times_s[row])

    valid = ~np.isnan(values)
    times_s, values = times_s[valid], values[valid]
    stepped = recording.intervals or units.is_energy(recording.unit)
    shape = source.interpolation or ("hold" if stepped else "linear")
    if shape == "hold":  # the last value has its interval too
        times_s, values = np.append(times_s, times_s[-1] + step_s), np.append(values, values[-1])
    needed_s = span.duration_s - span.step_s
    if times_s[0] > 1e-6 or times_s[-1] < needed_s - 1e-6:
        raise InputError(
            f"has values from {label(times_s[0])} to {label(times_s[-1])}, but the run needs"
            f" {label(0)} to {label(span.duration_s)};"
            " change time.start or time.duration, or set `skip` or `repeat`"
        )
    first = int(np.searchsorted(times_s, 1e-6)) - 1
    last = int(np.searchsorted(times_s, needed_s - 1e-6))
    _check_gaps(times_s[first : last + 1], step_s, source.max_gap, label, notes)
    end = max(int(np.searchsorted(times_s, span.duration_s)) + 1, first + 2)
    return Series(times_s[first:end], values[first:end], shape), notes


def _check_gaps(
    times_s: Array,
    step_s: float,
    max_gap_s: float | None,
    label: Callable[[float], str],
    notes: list[str],
) -> None:
    gaps_s = np.diff(times_s) - step_s
    longest_s = _SHORT_GAP_SAMPLES * step_s if max_gap_s is None else max_gap_s
    for row in np.flatnonzero(gaps_s > max(longest_s, step_s / 2) + 1e-6):
        raise InputError(
            f"has no values between {label(times_s[row])} and {label(times_s[row + 1])};"
            f' fill them in, move the run, or allow the gap with max_gap = "{gaps_s[row]:.0f}s"'
        )
    short = np.flatnonzero(gaps_s > step_s / 2)
    if short.size:
        notes.append(
            f"{short.size} short gap(s) were filled in, the first after {label(times_s[short[0]])}"
        )
