"""One column of a file with its time: the one way in for time series."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict

import numpy as np
import pandas as pd
from pydantic import Field

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, listed
from mosaik_tcl.files import cells, meters, rates, units, vocabulary
from mosaik_tcl.files.formats import read_table
from mosaik_tcl.files.table import Table
from mosaik_tcl.files.times import changes, columns, stamps
from mosaik_tcl.files.times.axis import ENDS_LIKELY, Axis, Kind, lay
from mosaik_tcl.files.times.columns import Found, Timing, usual_step_s

_MISSING_CODES = (-999.0, -999.9, -9900.0, -9999.0, -9999.9, -99999.0)
_TEMPERATURE_CODES = (-99.0, -99.9, 99.9, 999.0, 999.9, 9999.0, 9999.9)


class Choice(Timing):
    column: str | Annotated[list[str], Field(min_length=1)] | None = None  # a list is added up
    unit: str | None = None
    readings: meters.Readings | None = None


class Description(TypedDict):
    """What `mosaik-tcl inspect` shows."""

    format: str
    column: str
    unit: str | None
    time_axis: Kind | Literal["none"]
    rows: int
    missing: int
    start: str | None
    end: str | None
    step_s: float | None
    first: float
    min: float
    max: float
    mean: float
    columns: list[str]
    notices: list[str]


@dataclass(frozen=True, eq=False)
class Recording:
    """Values in the file's own unit, NaN where missing, in order of time."""

    format: str
    name: str
    unit: str | None
    kind: Kind
    wall_s: Array
    times_s: Array
    values: Array
    absolute: bool
    intervals: bool  # each value stands for the interval that begins at its time
    notes: list[str]
    columns: list[str]
    zone: dt.tzinfo | None = None  # as in Axis
    standard: bool = False
    early_s: float = 0.0
    lasts_s: Array | None = None  # for each row, where they differ
    logged: bool = False  # as in meters.Column

    @property
    def step_s(self) -> float:
        return usual_step_s(self.times_s)

    def only(self, rows: Array) -> "Recording":
        lasts_s = None if self.lasts_s is None else self.lasts_s[rows]
        times = {"wall_s": self.wall_s[rows], "times_s": self.times_s[rows], "lasts_s": lasts_s}
        return replace(self, values=self.values[rows], **times)  # type: ignore[arg-type]

    def iso(self, row: int) -> str:
        moment = stamps.to_datetime(round(self.wall_s[row], 3))
        if self.absolute:
            offset = dt.timedelta(seconds=round(self.wall_s[row] - self.times_s[row]))
            moment = moment.replace(tzinfo=dt.timezone(offset))
        return moment.isoformat()

    def describe(self) -> Description:
        valid = self.values[~np.isnan(self.values)]
        return {
            "format": self.format,
            "column": self.name,
            "unit": self.unit,
            "time_axis": self.kind,
            "rows": int(self.values.size),
            "missing": int(self.values.size - valid.size),
            "start": self.iso(0),
            "end": self.iso(-1),
            "step_s": self.step_s,
            "first": float(valid[0]),
            "min": float(valid.min()),
            "max": float(valid.max()),
            "mean": float(valid.mean()),
            "columns": self.columns,
            "notices": self.notes,
        }


class DataFile:
    """A file read once, from which columns are taken."""

    def __init__(self, path: Path, choice: Choice, weather: bool = False) -> None:
        self._choice = choice
        self._named = [choice.column] if isinstance(choice.column, str) else choice.column or []
        self._wanted = self._named[0] if self._named else None
        self.table: Table = read_table(path, choice, self._wanted)
        table = self._whole = self.table
        exact = next((i for i, name in enumerate(table.names) if name == self._wanted), None)
        weather = weather or bool(table.roles)
        found = columns.find(table, choice, exact, weather)
        self._parts: tuple[Array, Array] | None = None
        if listed_by := [k for k, v in (choice.where or {}).items() if isinstance(v, list)]:
            if not found:
                raise InputError("where: a list adds rows of the same time, and this has no times")
            self._parts, rows = _by_time(table, listed_by, found.stamps.wall_s)
            table = self.table = table.only(rows)
            found = columns.find(table, choice, exact, weather)
        if weather and (self._parts or len(self._named) > 1 or choice.readings):
            raise InputError("is weather, which is neither added up nor a meter; name one column")
        self._axis = found and lay(found, table, choice)
        if self._axis and weather and ENDS_LIKELY in self._axis.notes:
            self._axis.notes.remove(ENDS_LIKELY)
        used = self._axis.used if self._axis else []
        self.candidates = [
            i
            for i, kind in enumerate(table.kinds)
            if kind == cells.NUMBER and i not in used and not self._is_row_number(i)
        ]
        self.candidates = table.distinct(self.candidates)
        if not self.candidates:
            raise InputError("has no column of numbers beside the time; add the values")

    def _is_row_number(self, index: int) -> bool:
        table = self.table
        if (
            index
            or len(table.names) == 1
            or table.names[0].casefold() not in ("1", "index", "unnamed: 0")
        ):
            return False
        return bool((np.diff(table.numbers(0)) == 1).all())

    def matching(self, fits: Callable[[str], Any]) -> list[int]:
        return [i for i in self.candidates if fits(self.table.names[i])]

    def of_weather(self, role: str) -> list[int]:
        """The columns that may hold a quantity of `vocabulary.WEATHER`."""
        if self.table.roles:
            return [self.table.roles[role]] if role in self.table.roles else []
        has, has_not = vocabulary.WEATHER[role]
        found = self.matching(
            lambda name: (
                (
                    vocabulary.says(has, name)
                    or (role == "temp_air" and units.is_temperature(units.in_name(name)))
                )
                and not vocabulary.says(has_not, name)
            )
        )
        found = [i for i in found if vocabulary.says(has, self.table.names[i])] or found
        plain = [i for i in found if not vocabulary.says(r"max|min\b|instant", self.table.names[i])]
        return plain or found

    def _pick(self, wanted: str | None, temperature: bool, power: bool, rate: bool = False) -> int:
        table = self.table
        if wanted is not None:
            texts = [i for i, kind in enumerate(table.kinds) if kind == cells.TEXT]
            return table.find(wanted, self.candidates + texts)
        if "temp_air" in table.roles:
            return table.roles["temp_air"]
        found = self.candidates
        if temperature and len(found) > 1:
            found = self.of_weather("temp_air") or found
        if power and len(found) > 1:
            found = self.matching(lambda name: units.is_power(units.in_name(name))) or found
        if rate and len(found) > 1:
            found = self.matching(rates.find) or found
        if len(found) > 1:  # exports have columns that they never fill
            found = [i for i in found if table.columns[i].notna().any()] or found
        if len(found) > 1:
            names = listed(table.names[i] for i in found)
            raise InputError(f"has several columns of values ({names}); name one with `column`")
        return found[0]

    def main(self, temperature: bool = False, power: bool = False, rate: bool = False) -> Recording:
        """The column that the user named, or the only one that can be meant."""
        days = self.matching(lambda name: cells.kind(name) == cells.DAY)
        if self._axis and self._axis.kind == "time of day" and days == self.candidates:
            recording = self._by_day(self._axis, days)
        else:
            wanted: list[str | None] = [*self._named] or [None]
            index, *more = (self._pick(each, temperature, power, rate) for each in wanted)
            recording = self.column(index, temperature, more)
        return self._understood(recording, temperature)

    def each(self) -> list[Recording]:
        """The named columns one by one, or else all with a unit of power, or all."""
        found = [self._pick(name, False, False) for name in self._named]
        found = found or self.matching(lambda name: units.is_power(units.in_name(name)))
        return [self._understood(self.column(i), False) for i in found or self.candidates]

    def _understood(self, recording: Recording, temperature: bool) -> Recording:
        if given := self._choice.unit:
            said = units.named(given)
            if recording.unit not in (None, said):
                recording.notes.append(
                    f"`unit` says {said} and overrides the header's {recording.unit}"
                )
            part = units.tenths(given) if units.tenths(recording.name) == 1 else 1.0
            recording = replace(recording, unit=said, values=recording.values * part)
        elif (text := units.unclear(recording.name)) and (temperature or recording.unit):
            raise InputError(
                f"column {recording.name!r}: {text!r} is not understood; set `unit`, such as"
                + (' "C", "F" or "0.1 C"' if temperature else ' "kW", "MWh" or "0.1 kW"')
            )
        if temperature or units.is_temperature(recording.unit) or self.table.roles:
            return recording
        return self._as_meter(recording)

    def _as_meter(self, was: Recording) -> Recording:
        if was.kind == "typical year" and not self._choice.readings:
            return was
        used = self._axis.used if self._axis else []
        column = meters.Column(
            was.times_s, was.values, was.unit, was.name, was.intervals, was.early_s
        )
        time_name = self.table.names[used[0]] if used else ""
        now = meters.understood(column, was.wall_s, time_name, self._choice.readings, was.notes)
        wall_s = was.wall_s
        if now.times_s is not was.times_s:
            rows = np.maximum(was.times_s.searchsorted(now.times_s, "right") - 1, 0)
            wall_s = now.times_s + (was.wall_s - was.times_s)[rows]
        return replace(was, wall_s=wall_s, **now._asdict())

    def inspect(self) -> Description:
        """What is understood. A file without time can be looked at without a sample period."""
        if self._axis or self._choice.sample_period:
            return self.main(temperature=not self._named and self._is_weather()).describe()
        self._choice = self._choice.model_copy(update={"sample_period": 1.0})
        found = self.main().describe()
        found["notices"].append("has no time axis; a scenario needs sample_period for it")
        return found | {"time_axis": "none", "start": None, "end": None, "step_s": None}

    def _is_weather(self) -> bool:
        return bool(self.of_weather("temp_air"))

    def _by_day(self, axis: Axis, days: list[int]) -> Recording:
        """A column per day: the named day, or all of them end to end."""
        table, choice = self.table, self._choice
        chosen = [table.find(name, days) for name in self._named] or days
        try:
            midnights_s, note = stamps.days_s([table.names[i] for i in days], choice.dayfirst)
        except InputError:
            if len(chosen) > 1:
                raise
            return self.column(chosen[0])
        for i in np.flatnonzero(np.isnan(midnights_s)):
            raise InputError(
                f"column {table.names[days[i]]!r} is no date; correct it or `dayfirst`"
            )
        rows = slice(None)
        if len(chosen) > 1 and axis.wall_s[-1] - axis.wall_s[0] == stamps.DAY_S:
            rows = slice(0, -1)  # the closing midnight is also the next day's first row
        wall_s = np.concatenate([midnights_s[days.index(i)] + axis.wall_s[rows] for i in chosen])
        lines = np.tile(table.lines[rows], len(chosen))
        found = stamps.Stamps(wall_s, intervals=axis.intervals, note=note)
        whole = lay(
            Found(found, axis.used),
            replace(table, lines=lines),
            choice.model_copy(update={"labels": None}),
        )
        name = " to ".join(dict.fromkeys(table.names[i] for i in (chosen[0], chosen[-1])))
        values = np.concatenate([table.numbers(i)[rows] for i in chosen])
        return self._recording(name, units.in_name(table.title), whole, values, lines, False)

    def _summed(self, indices: list[int]) -> Array:
        names = [self.table.names[i] for i in indices]
        if len({(units.in_name(name), units.tenths(name)) for name in names}) > 1:
            raise InputError(f"{listed(names)} differ in their units, so they cannot be added")
        parts = [self._whole.numbers(i) for i in dict.fromkeys(indices)]
        if self._parts:
            row, part = self._parts
            spread = np.full((len(parts), part.max() + 1, self.table.lines.size), np.nan)
            spread[:, part, row] = parts
            parts = list(spread.reshape(-1, spread.shape[-1]))
        parts = [each for each in parts if not np.isnan(each).all()] or parts[:1]
        return parts[0] if len(parts) == 1 else meters.added(parts)

    def column(self, index: int, temperature: bool = False, more: Sequence[int] = ()) -> Recording:
        """With the columns in `more` added to it."""
        table, period_s, axis = self.table, self._choice.sample_period, self._axis
        name, values = table.names[index], self._summed([index, *more])
        if axis is None:
            if period_s is None:
                raise InputError('has no time axis; set sample_period, such as "2s"')
            times_s = np.arange(values.size) * period_s
            axis = Axis("elapsed", times_s, times_s, [], intervals=bool(self._choice.labels))
        elif axis.times_s.size != values.size:
            raise InputError(f"{name!r} has {values.size} values for {axis.times_s.size} times")
        elif period_s and abs(usual_step_s(axis.times_s) - period_s) > 1e-6:
            axis = replace(
                axis, notes=[*axis.notes, "has its own time, so sample_period is not used"]
            )
        values = values * units.tenths(name)
        return self._recording(name, units.in_name(name), axis, values, table.lines, temperature)

    def _recording(
        self,
        name: str,
        unit: str | None,
        axis: Axis,
        values: Array,
        lines: Array,
        temperature: bool,
    ) -> Recording:
        notes = [*self.table.notes, *axis.notes]
        codes = _MISSING_CODES + (
            _TEMPERATURE_CODES if temperature or units.is_temperature(unit) else ()
        )
        # 99.9 °F is a hot day, and no code.
        coded = np.isin(values, codes) & ((values != 99.9) | (unit == "°C"))
        # A series that also takes nearby values, as a net load may, is not using a code.
        if coded.any() and not (values[~coded] < -500).any():
            notes.append(
                f"{coded.sum()} value(s) such as {values[coded][0]:g} were read as missing"
            )
            values = np.where(coded, np.nan, values)
        if np.isnan(values).all():
            raise InputError(f"column {name!r} holds no values; name another with `column`")
        if axis.skipped:
            if not changes.are_fillers(values, np.isnan(axis.times_s)):
                raise InputError(axis.skipped)
            notes.append("rows that only fill the hour that the clock skips were left out")
        rows = _in_order(axis, values, lines, notes, self._telling_apart)
        return Recording(
            self.table.format,
            name,
            unit,
            axis.kind,
            axis.wall_s[rows],
            axis.times_s[rows],
            values[rows],
            axis.absolute,
            axis.intervals,
            notes,
            [self.table.names[i] for i in self.candidates],
            axis.zone,
            axis.standard,
            axis.early_s,
        )

    def _telling_apart(self, row: int, other: int) -> str:
        """The mend for two rows with one time."""
        table = self.table
        for i, kind in enumerate(table.kinds if max(row, other) < table.lines.size else ()):
            texts = table.texts(i)
            is_label = kind == cells.TEXT or vocabulary.says(
                r"\bid\b|id$|station|meter", table.names[i]
            )
            if is_label and texts[row] != texts[other]:
                return (
                    f"{table.names[i]!r} has {listed(texts.unique(), 8)}, so keep one with"
                    f' where = {{ "{table.names[i]}" = "{texts[row]}" }}, or list those to add'
                )
        return "remove one, set `timezone` if the clocks changed, or keep one block with `where`"


def _in_order(
    axis: Axis, values: Array, lines: Array, notes: list[str], mend: Callable[[int, int], str]
) -> Any:
    """The rows by rising time, without exact repeats."""
    steps_s = np.diff(axis.times_s)
    if (steps_s > 0).all():
        return slice(None)
    rows = np.lexsort((np.isnan(values), axis.times_s))  # an empty summary row gives way
    rows = rows[~np.isnan(axis.times_s[rows])]
    if (steps_s < 0).any():
        notes.append("rows were put in order of time")
    again = np.flatnonzero(np.diff(axis.times_s[rows]) == 0)
    first, second = values[rows[again]], values[rows[again + 1]]
    for i in again[(first != second) & ~np.isnan(second)]:
        raise InputError(
            f"line {lines[rows[i + 1]]}: has the time of line {lines[rows[i]]} but another value;"
            f" {mend(rows[i], rows[i + 1])}"
        )
    if again.size:
        notes.append(f"{again.size} repeated row(s) were left out")
    return np.delete(rows, again + 1)


def _by_time(table: Table, keys: list[str], wall_s: Array) -> tuple[tuple[Array, Array], Array]:
    """For each row its time's number and its register's, and one row for each time."""
    part = pd.MultiIndex.from_arrays([table.texts(table.find(key)) for key in keys]).factorize()[0]
    round_ = pd.Series(part).groupby([part, wall_s]).cumcount()  # 1 in autumn's repeated hour
    times = np.column_stack([wall_s // 3600, round_, wall_s])
    _, rows, number = np.unique(times, axis=0, return_index=True, return_inverse=True)
    return (number.ravel(), part), rows
