"""The days on which episodes may start."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.files.times import stamps
from mosaik_tcl.scenario.schema import Scenario, Time
from mosaik_tcl.signals import tariffs, weather

Days = Sequence[str | dt.date]


def date(name: str, given: object) -> dt.date:
    try:
        return stamps.moment(str(given)).date()
    except InputError:
        raise InputError(
            f'{name}: {given!r:.40} is no clear date; write it like "2025-01-13"'
        ) from None


def _dates(name: str, given: Days) -> list[dt.date]:
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
        raise InputError(f'{name}: give the first and the last, as in ("2025-01-01", "2025-01-31")')
    first, last = (date(name, each) for each in given)
    if last < first:
        raise InputError(f"{name}: {last} is before {first}; give the first day first")
    return [first + dt.timedelta(days) for days in range((last - first).days + 1)]


def first_days(time: Time, days: Days | None, hold_out: Days | None) -> list[dt.date]:
    more = int((time.span.wall_s % 86400 + time.duration - 1) // 86400)
    own = [time.start.date() + dt.timedelta(n) for n in range(more + 1)]
    free = set(_dates("days", days) if days else own)
    free -= set(_dates("hold_out", hold_out) if hold_out else ())
    found = sorted(d for d in free if all(d + dt.timedelta(n) in free for n in range(more + 1)))
    if not found:
        raise InputError(f"days: hold no episode of {more + 1} day(s); give more of them")
    return found


def start_on(time: Time, day: dt.date) -> dt.datetime:
    return time.start.replace(day.year, day.month, day.day)


def _read(scenario: Scenario, first: dt.date, last: dt.date) -> None:
    time = scenario.time
    span = time.model_copy(update={"start": start_on(time, first)}).span
    span = replace(span, duration_s=span.duration_s + 86400 * (last - first).days)
    if scenario.weather and scenario.weather.file:
        with located("weather", "."):
            weather.load(scenario.weather, span, scenario.folder, [])
    for key, given in (("price", scenario.price), ("carbon", scenario.carbon)):
        if given and given.file:
            with located(key, "."):
                tariffs.load(given, span, scenario.folder, [])


def check_files(scenario: Scenario, days: list[dt.date]) -> None:
    """Refuse now a day that the weather or the prices lack, and not hours into the training."""
    try:
        _read(scenario, days[0], days[-1])
    except InputError as error:
        if len(days) == 1:
            raise InputError(f"days: the episode of {days[0]} cannot run: {error}") from None
        check_files(scenario, days[: len(days) // 2])  # the gap may lie between the episodes
        check_files(scenario, days[len(days) // 2 :])
