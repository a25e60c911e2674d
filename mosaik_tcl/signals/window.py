"""Cut the run's stretch out of a recording: align it, check its span, fill its short gaps."""

import datetime as dt
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.circumstances import NO_FILE, Circumstances, Unused
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import Duration, clock
from mosaik_tcl.files import units, zones
from mosaik_tcl.files.recording import Choice, Recording
from mosaik_tcl.files.times import changes
from mosaik_tcl.files.times.axis import on_one_year
from mosaik_tcl.files.times.stamps import DAY_S, stamp_text
from mosaik_tcl.files.weather_formats import LOCAL_FORMATS
from mosaik_tcl.signals.series import Series

_SHORT_GAP_SAMPLES = 4


class Source(Choice):
    """A time series in a file; docs/files.md describes the keys."""

    file: str | None = None
    skip: Duration | None = None
    interpolation: Literal["linear", "hold"] | None = None
    max_gap: Duration | None = None
    repeat: bool = False

    def unused_keys(self, run: Circumstances) -> Iterator[Unused]:
        yield Unused(" ".join(OF_FILES), not self.file, NO_FILE)
        written = self.file or getattr(self, "points", None)
        yield Unused("interpolation unit", not written, f"{NO_FILE} and no `points`")


OF_FILES = sorted(Source.model_fields.keys() - {"file", "unit", "interpolation"})


@dataclass(frozen=True)
class Span:
    """The run's time. `start` has a zone only if the scenario gives one."""

    start: dt.datetime
    duration_s: float
    step_s: float
    after_s: float = 0.0  # so much more is wanted after the end, as far as a source goes

    @property
    def wanted_s(self) -> float:
        return self.duration_s + self.after_s

    @property
    def wall_s(self) -> float:
        return self.start.replace(tzinfo=dt.UTC).timestamp()

    def clock_changes(self) -> list[list[float]]:
        """Those of daylight saving: the seconds into the run, and the hours gained."""
        zone = self.start.tzinfo
        if zone is None or zone.utcoffset(None) is not None:
            return []
        start_s = self.start.timestamp()
        utc_s = np.arange(start_s // 1800 * 1800, start_s + self.wanted_s + 1800, 1800)
        gained_s = np.diff(zones.to_wall_s(utc_s, zone) - utc_s)
        rows = np.flatnonzero(gained_s)
        return [[float(utc_s[i + 1] - start_s), float(gained_s[i] / 3600)] for i in rows]

    def moment(self, time_s: float) -> str:
        """The date and time that far into the run, through any change of the clock."""
        zone, since = self.start.tzinfo, dt.timedelta(seconds=time_s)
        # Python adds to a zoned time on the wall clock, so this goes through UTC.
        now = (
            (self.start.astimezone(dt.UTC) + since).astimezone(zone) if zone else self.start + since
        )
        return now.isoformat(" ", "milliseconds" if self.step_s % 1 else "seconds")


def _on_run_years(recording: Recording, span: Span) -> Recording:
    """A typical year laid over the run's years, with one more on each side to join up."""
    years = range(span.start.year - 1, span.start.year + int(span.wanted_s / (365 * DAY_S)) + 2)
    wall_s = np.concatenate([on_one_year(recording.wall_s, year) for year in years])
    times_s = zones.to_utc_s(wall_s, recording.zone, wall_s < 0) if recording.zone else wall_s
    kept = ~np.isnan(times_s)
    values = np.tile(recording.values, len(years))[kept]
    return replace(
        recording,
        wall_s=wall_s[kept],
        times_s=times_s[kept],
        values=values,
        absolute=recording.zone is not None,
        lasts_s=None,
    )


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


def without_fillers(recording: Recording, zone: dt.tzinfo | None) -> Recording:
    """A file that names no zone, and fills just the hour that `zone` skips, is on that clock."""
    if recording.kind != "calendar" or recording.absolute or recording.standard or not zone:
        return recording
    if zone.utcoffset(None) is not None or (recording.values > 0).all():
        return recording
    times_s = zones.to_utc_s(recording.wall_s, zone)
    skipped = np.isnan(times_s)
    beside = (np.roll(skipped, 1) | np.roll(skipped, -1)) & ~skipped
    if not changes.are_fillers(recording.values, skipped) or changes.are_fillers(
        recording.values, beside
    ):
        return recording
    notes = [*recording.notes, f"fills the hour that {zone} skips, so it was read on that clock"]
    return replace(recording, times_s=times_s, absolute=True, notes=notes).only(~skipped)


def run_start_s(recording: Recording, span: Span, notes: list[str]) -> float:
    """The run's start on the recording's line of time."""
    start, first_s, last_s = span.start, recording.times_s[0], recording.times_s[-1]
    if recording.kind == "elapsed":
        if span.wall_s % DAY_S and last_s - first_s >= DAY_S - recording.step_s:
            notes.append(
                f"has no clock, so its first row was put at {start:%H:%M}; `skip` starts later"
            )
        return float(first_s)
    if start.tzinfo and recording.absolute:
        return start.timestamp()
    if start.tzinfo and (recording.zone or recording.standard):
        start = start.astimezone(recording.zone or zones.standard(start.tzinfo, start.year))
    elif start.tzinfo:
        notes.append(
            f"names no zone, so its times were read as {start.tzinfo}; `timezone` overrides this"
        )
    wall_s = start.replace(tzinfo=dt.UTC).timestamp()
    if recording.kind == "time of day":
        start_s = wall_s % DAY_S
        return start_s + DAY_S * (start_s < first_s and start_s + DAY_S < last_s)
    row = int(np.abs(recording.wall_s - wall_s).argmin())
    offset_s = float(recording.wall_s[row] - recording.times_s[row])
    if recording.absolute and recording.format not in LOCAL_FORMATS:
        notes.append(
            f"time.start was read on the file's clock (UTC{offset_s / 3600:+g});"
            " time.timezone changes that"
        )
    return wall_s - offset_s


def start_utc_s(recording: Recording, span: Span) -> float | None:
    """The instant at which the run starts, if the scenario or the file knows its zone."""
    if span.start.tzinfo:
        return span.start.timestamp()
    if recording.zone:
        return span.start.replace(tzinfo=recording.zone).timestamp()
    return run_start_s(recording, span, []) if recording.absolute else None


def cut(
    recording: Recording,
    source: Source,
    span: Span,
    *,
    from_top: bool = False,
    margin_s: float = 0.0,
) -> tuple[Series, list[str]]:
    """The recording in run time and in its own unit, and what the user should know about it.

    With `skip` or `from_top`, the run starts that far into the file, whatever its dates say. Up to
    `margin_s` more is kept on both sides, as far as the file goes. If the span asks for time after
    its end, that takes the place of the later margin.
    """
    recording = without_fillers(recording, span.start.tzinfo)
    notes, step_s = list(recording.notes), recording.step_s
    if recording.times_s.size < 2:
        raise InputError("has a single row; a series needs two or more")
    by_position = from_top or source.skip is not None
    typical = recording.kind == "typical year" and not by_position
    if typical:
        recording = _on_run_years(recording, span)
    undated = ["timezone"] if by_position or recording.kind == "elapsed" else []
    if recording.kind in ("elapsed", "time of day"):
        undated += ["typical_year", "dayfirst"]
    for key in (key for key in undated if getattr(source, key) is not None):
        notes.append(f"is not read by its dates, so `{key}` is not used")
    if by_position:
        start_s = recording.times_s[0] + (source.skip or 0.0)
    else:
        start_s = run_start_s(recording, span, notes)
    times_s, values, added = _with_leap_days(
        recording.times_s, recording.values, recording.wall_s, step_s
    )
    times_s, lasts_s = times_s - start_s, np.full(times_s.size, step_s)
    if recording.lasts_s is not None:
        lasts_s[~added] = recording.lasts_s
    if source.repeat:
        period_s = times_s[-1] - times_s[0]
        closed = period_s % DAY_S == 0  # the last row is the next round's first
        rows, period_s = (
            (slice(0, -1), period_s) if closed else (slice(None), period_s + lasts_s[-1])
        )
        rounds = np.arange(
            -(times_s[0] + margin_s) // period_s, (span.wanted_s - times_s[0]) // period_s + 2
        )
        times_s = (times_s[rows] + period_s * rounds[:, None]).ravel()
        values, added, lasts_s = (np.tile(x[rows], rounds.size) for x in (values, added, lasts_s))
    if (added & (times_s >= 0) & (times_s <= span.duration_s)).any():
        notes.append("has no 29 February, so 28 February stands in for it")

    def label(time_s: float) -> str:
        if recording.kind in ("elapsed", "time of day"):
            return clock(time_s + start_s)
        row = int(np.abs(recording.times_s - start_s - time_s).argmin())
        return stamp_text(time_s + start_s + recording.wall_s[row] - recording.times_s[row])

    valid = ~np.isnan(values)
    times_s, values, lasts_s = times_s[valid], values[valid], lasts_s[valid]
    stepped = recording.intervals or units.is_energy(recording.unit)
    shape = source.interpolation or ("hold" if stepped else "linear")
    if shape == "hold":  # the last value has its interval too
        times_s, values = (
            np.append(times_s, times_s[-1] + lasts_s[-1]),
            np.append(values, values[-1]),
        )
    needed_s = span.duration_s - span.step_s
    if times_s[0] > 1e-6 or times_s[-1] < needed_s - 1e-6:
        raise InputError(
            f"has values from {label(times_s[0])} to {label(times_s[-1])}, but the run needs"
            f" {label(0)} to {label(span.duration_s)};"
            " change time.start or time.duration, or set `skip` or `repeat`"
        )
    first = int(np.searchsorted(times_s, 1e-6)) - 1
    last = int(np.searchsorted(times_s, needed_s - 1e-6))
    if span.after_s and shape == "hold" and first < last <= lasts_s.size:
        last -= int(times_s[last - 1] + lasts_s[last - 1] >= span.duration_s - 1e-6)  # it lasts
    _check_gaps(times_s[first : last + 1], lasts_s[first:last], source.max_gap, label, notes)
    end = max(int(np.searchsorted(times_s, span.duration_s)) + 1, first + 2)
    if margin_s:
        first = max(int(np.searchsorted(times_s, 1e-6 - margin_s)) - 1, 0)
    if margin_s and not span.after_s:
        end = max(int(np.searchsorted(times_s, span.duration_s + margin_s)) + 1, end)
    if span.after_s:  # up to the first gap that the run itself would not have taken
        far = int(np.searchsorted(times_s, span.wanted_s))
        gaps = _long_gaps(times_s[last : far + 1], lasts_s[last:far], source.max_gap)
        end = max(end, (last + int(gaps[0]) if gaps.size else far) + 1)
        if gaps.size and shape == "hold":  # the value before it lasts its own interval
            row = last + int(gaps[0])
            times_s = np.append(times_s[: row + 1], times_s[row] + lasts_s[row])
            values, end = np.append(values[: row + 1], values[row]), row + 2
    return Series(times_s[first:end], values[first:end], shape), notes


def _long_gaps(times_s: Array, step_s: Array, max_gap_s: float | None) -> Array:
    """The rows after which too much is missing to fill it in."""
    step_s = step_s[: times_s.size - 1]
    longest_s = _SHORT_GAP_SAMPLES * step_s if max_gap_s is None else max_gap_s
    return np.flatnonzero(np.diff(times_s) - step_s > np.maximum(longest_s, step_s / 2) + 1e-6)


def _check_gaps(
    times_s: Array,
    step_s: Array,
    max_gap_s: float | None,
    label: Callable[[float], str],
    notes: list[str],
) -> None:
    gaps_s = np.diff(times_s) - step_s
    for row in _long_gaps(times_s, step_s, max_gap_s):
        raise InputError(
            f"has no values between {label(times_s[row])} and {label(times_s[row + 1])};"
            " fill them in, move the run, or allow the gap with"
            f' max_gap = "{np.ceil(gaps_s.max()):.0f}s"'
        )
    short = np.flatnonzero(gaps_s > step_s / 2)
    if short.size:
        notes.append(
            f"{short.size} short gap(s) were filled in, the first after {label(times_s[short[0]])}"
        )
