"""Prices and carbon intensities, for each MWh and held over their intervals."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mosaik_tcl.base.circumstances import NO_FILE, Circumstances, Unused
from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.base.settings import Duration, Number
from mosaik_tcl.files import rates
from mosaik_tcl.files.formats import locate
from mosaik_tcl.files.recording import DataFile
from mosaik_tcl.signals import shapes, window
from mosaik_tcl.signals.once import read_once
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.window import OF_FILES, Source, Span

DAY_S, _WEEK_S = 86400.0, 7 * 86400.0


class CarbonSettings(Source):
    """Written values are in g/kWh, which is kg/MWh, unless `unit` says otherwise."""

    constant: Number | None = None
    points: Annotated[list[tuple[Duration, Number]], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(each is not None for each in (self.file, self.points, self.constant)) != 1:
            raise InputError("give one of file, points and constant")
        return self

    def unused_keys(self, run: Circumstances) -> Iterator[Unused]:
        of_files = (key for key in OF_FILES if not (key == "repeat" and self.points))
        yield Unused(" ".join(of_files), not self.file, NO_FILE)
        yield Unused("interpolation", self.constant is not None, "it is constant")


class PriceSettings(CarbonSettings):
    """Written values are for a MWh, unless `unit` says otherwise."""

    fee_per_mwh: Number = 0.0
    currency: str | None = None
    # When tomorrow's prices come out. By default at 13:00, and written ones are always known.
    published_at: Annotated[Duration, Field(lt=DAY_S)] | None = None


def _repeated(points: shapes.Points, span: Span) -> Series:
    """On the homes' clock: times of day, or of the week from Monday if they pass 24 h."""
    if points[-1][0] > _WEEK_S:
        raise InputError("points: with `repeat` they span a day or a week; remove the later ones")
    period_s = DAY_S if points[-1][0] <= DAY_S else _WEEK_S
    one = shapes.through([p for p in points if p[0] < period_s], period_s, "hold")
    into_s = (span.wall_s + 3 * DAY_S) % period_s  # 1970 began on a Thursday
    rounds_s = period_s * np.arange(-1, (into_s + span.wanted_s) // period_s + 2)
    times_s = (rounds_s[:, None] + one.times_s[:-1]).ravel() - into_s
    for at_s, gained_h in span.clock_changes():
        times_s = np.where(times_s >= at_s, np.maximum(times_s - 3600 * gained_h, at_s), times_s)
    values, kept = np.tile(one.values[:-1], rounds_s.size), np.diff(times_s, append=np.inf) > 0
    return Series(times_s[kept], values[kept], "hold")


def _rate(unit: str, price: bool) -> rates.Rate:
    rate = rates.find(unit)
    if not rate or rate.what is None or (rate.what != rates.CARBON) != price:
        known = '"€/MWh", "ct/kWh", "p/kWh" or "$/MWh"' if price else '"g/kWh" or "t/MWh"'
        raise InputError(f"is in {unit!r}, which is not understood here; set `unit` to {known}")
    return rate


def _from_file(
    given: CarbonSettings, span: Span, folder: Path | None, notices: list[str]
) -> tuple[Series, str | None]:
    assert given.file
    price = isinstance(given, PriceSettings)
    keys = {"interpolation": given.interpolation or "hold", "readings": given.readings or "samples"}
    source = given.model_copy(update=keys)
    recording = DataFile(locate(given.file, folder), source).main(rate=True)
    series, notes = window.cut(recording, source, span, margin_s=DAY_S)
    unit = recording.unit
    if unit is None:
        if price or not 10 < np.nanmedian(recording.values) < 1500:
            example = "€/MWh" if price else "g/kWh"
            raise InputError(f'column {recording.name!r} names no unit; set unit = "{example}"')
        notes.append(
            f"{recording.name!r} names no unit and was read as g/kWh; `unit` overrides this"
        )
    notices += [f"{given.file}: {note}" for note in notes]
    return series, unit


@read_once
def load(
    given: CarbonSettings, span: Span, folder: Path | None, notices: list[str]
) -> tuple[Series, str]:
    """In a currency or in kg for each MWh, with the fees; and that currency."""
    unit = given.unit
    with located(f"file: {given.file}" if given.file else "unit" if unit else "points"):
        if given.file:
            series, unit = _from_file(given, span, folder, notices)
        elif given.points and given.repeat:
            if given.interpolation == "linear":
                raise InputError("that repeat are held; remove `interpolation`")
            series = _repeated(given.points, span)
        elif given.points:
            shape = given.interpolation or "hold"
            series = shapes.through(given.points, span.duration_s, shape, span.after_s)
        else:
            series = Series.constant(given.constant or 0.0)
        rate = _rate(unit, isinstance(given, PriceSettings)) if unit else rates.Rate("", 1.0, "")
    series = series.scaled(rate.per_mwh)
    if not isinstance(given, PriceSettings):
        return series, rates.CARBON
    if not unit and 0 < np.abs(series.values).max() < 2:
        notices.append('price: its values were read as for a MWh; unit = "€/kWh" changes that')
    return replace(
        series, values=series.values + given.fee_per_mwh
    ), given.currency or rate.what or ""


def known_until(given: PriceSettings, span: Span) -> Series | None:
    """At each time, the end of the last day whose prices are out. None if all always are."""
    if given.published_at is None and not given.file:
        return None
    midnight_s = -(span.wall_s % DAY_S) + DAY_S * np.arange(span.duration_s // DAY_S + 4)
    for change_s, gained_h in span.clock_changes():
        midnight_s -= 3600 * gained_h * (midnight_s > change_s)
    at_s = 13 * 3600.0 if given.published_at is None else given.published_at
    return Series(np.append(-2 * DAY_S, midnight_s[1:-1] - DAY_S + at_s), midnight_s[1:], "hold")
