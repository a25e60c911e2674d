"""Fit a population to a meter, score it on days that were held out, and write it down."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.devices import arguments
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.files.times import stamps
from mosaik_tcl.results import folders
from mosaik_tcl.study.fit import data, events, page, peak, regression, solve
from mosaik_tcl.study.fit.model import FleetModel
from mosaik_tcl.study.fit.outcome import Fit

_MOST_SIMULATED = 2000  # units; more would only be smoother
_TABLES = ("meter", "weather", "events", "population")


def _by_table(settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {name: {} for name in _TABLES}
    for key, value in settings.items():
        table, _, rest = key.partition(".")
        *parents, last = (rest.removeprefix("0.") if table in _TABLES else key).split(".")
        node = tables[
            table if table in _TABLES else "weather" if key == "max_gap" else "population"
        ]
        for parent in parents:
            node = node.setdefault(parent, {})
            if not isinstance(node, dict):
                raise InputError(f"{key}: {parent} is set to a value, so it has no keys; keep one")
        node[last] = value
    return list(tables.values())


def _moment(name: str, value: str | dt.datetime | None) -> dt.datetime | None:
    with located(name):
        return None if value is None else stamps.moment(str(value)).replace(tzinfo=None)


def _score(series: pd.DataFrame, column: str) -> dict[str, float]:
    """The bias is positive where the model draws too much."""
    errors, mean_kw = series[column] - series["measured_kw"], series["measured_kw"].mean() or np.nan
    return {
        "cv_rmse_pct": float(100 * np.sqrt((errors**2).mean()) / mean_kw),
        "bias_pct": float(100 * errors.mean() / mean_kw),
        "peak_bias_pct": 100
        * (
            peak.highest_kw(series[column]) / (peak.highest_kw(series["measured_kw"]) or np.nan) - 1
        ),
    }


def fit(
    meter: str | Path,
    weather: str | Path,
    preset: str,
    count: int | None = None,
    out: str | Path | None = None,
    *,
    feeder: bool = False,
    timezone: str | None = None,
    start: str | dt.datetime | None = None,
    end: str | dt.datetime | None = None,
    hold_out_from: str | dt.datetime | None = None,
    count_column: str | None = None,
    setpoint_column: str | None = None,
    indoor_column: str | None = None,
    events_at: str | Path | list[Any] | None = None,
    design_c: float | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Fit:
    """Adapt a preset to a meter that sums some homes' heating or cooling.

    It is least squares on the hourly heat balance, corrected by simulating the fleet, and scored
    on days held out. docs/fitting.md gives the method.

    Args:
        meter: A file of power or energy, with dates and a reading an hour or more.
        weather: A file with the measured outdoor temperature. It may be the same.
        preset: The one to start from, such as "home-heat-pump".
        count: The number of homes behind the meter.
        out: A folder for the report and the fitted `[[population]]`.
        feeder: The meter also has other load, which follows the time of week.
        timezone: The homes' clock, such as "Europe/Berlin".
        start: The first time to use.
        end: The last.
        hold_out_from: Score on all from this date on, and not on every fourth day.
        count_column: In the meter's file, the number of homes, where that changes.
        setpoint_column: There, their mean set-point.
        indoor_column: There, their mean indoor temperature.
        events_at: Demand-response events, or a file of them.
        design_c: The day's mean temperature in °C at which the peak is given.
        settings: Keys of the files, such as "meter.column", and values that are known, such as
            "p_electric_kw".
        overwrite: Replace a fit that is in `out`.
        progress: Called with the rounds done and the rounds in all.

    Returns:
        The fit. Its `population` has the keys of a `[[population]]`, and `scores` the errors.
    """
    meter_keys, weather_keys, event_keys, given = _by_table(settings or {})
    given, notices = {"preset": preset} | given, list[str]()
    parameters = Parameters.parse(given)
    if parameters.indoors:
        raise InputError(
            f"preset: {preset!r} stands indoors and has no dependence on the outdoor temperature,"
            " so there is nothing to fit; take one that heats or cools a home"
        )
    if count is None and not count_column:
        raise InputError("count: is missing; give --count, or --count-column if it changes")
    if count is not None:
        count = arguments.whole("count", count, 1)
    if design_c is not None:
        with located("design_c"):
            design_c = arguments.ambient(design_c, False)
    if out:
        folders.check_free(Path(out), overwrite, page.INDEX)
    between = (_moment("start", start), _moment("end", end))
    columns = {"scale": count_column, "setpoint_c": setpoint_column, "indoor_c": indoor_column}
    weather_keys["file"], beside = str(weather), {k: v for k, v in columns.items() if v}
    hours = data.read(str(meter), meter_keys, weather_keys, timezone, between, notices, beside)
    count = count or round(float(np.nanmedian(hours.scale)))
    if count_column:
        hours = replace(hours, p_kw=hours.p_kw * count / hours.scale, scale=hours.scale / count)
    called = str(events_at) if isinstance(events_at, Path) else events_at
    hours = events.with_events(hours, parameters.sign, called, event_keys, notices)
    if indoor_column and hours.offset_k is None:
        notices.append("the indoor temperature is not used: there are no set-points or events")
    hours = data.without_faults(hours, feeder, str(meter), notices)
    clock, known = hours.clock, np.isfinite(hours.p_kw)
    held_out = np.asarray((clock.normalize() - clock[0].normalize()).days % 4 == 3)
    if (first := _moment("hold_out_from", hold_out_from)) is not None:
        held_out = np.asarray(clock >= first)
    held_out = events.held_out_whole(hours, held_out, first is not None)
    fitted = known & ~held_out
    with located(str(meter), ": "):
        data.check(hours, fitted, parameters.mode == "heating", feeder)
        if (known & held_out).sum() < 12:
            raise InputError(
                "has no readings on the days that are held out; set an earlier hold_out_from"
            )
    model = FleetModel(hours, given, count, fitted, feeder)
    solution = solve.solve(model, hours, fitted, feeder, progress or (lambda done, total: None))
    population = model.population(solution.values, solution.profile)
    simulated, beyond_k = model.simulated(population, min(count, _MOST_SIMULATED))
    base_kw = None
    if feeder:
        slot = regression.slots(hours)
        base_kw = np.maximum(regression.by_slot((hours.p_kw - simulated)[fitted], slot[fitted]), 0)
        base_kw = base_kw if slot.max() > 143 else base_kw[regression.slot_of(np.arange(168))]
        simulated = simulated + base_kw[hours.hour_of_week]
    quiet = fitted & ~events.touched(hours)  # a regression knows nothing of events
    powers_kw = {
        "measured": hours.p_kw,
        "simulated": simulated,
        "regression": regression.plain_kw(hours, quiet),
        "lagged_regression": regression.lagged_kw(hours, quiet),
    } | ({"base_alone": regression.base_alone_kw(hours, fitted)} if feeder else {})
    scale: Any = pd.Series(hours.scale, range(clock.size)).ffill().bfill().to_numpy()
    series = pd.DataFrame(
        {"time": clock, "held_out": held_out, "ambient_c": hours.mean_weather()[0]}
        | {"beyond_band_k": beyond_k}
        | {
            f"{name}_kw": kw * scale
            for name, kw in (powers_kw | {"faulty": hours.faulty_kw}).items()
        }
    )
    scores = {
        days: {name: _score(series[rows], f"{name}_kw") for name in list(powers_kw)[1:]}
        for days, rows in (("held_out", known & held_out), ("fitted", fitted))
    }
    ours = scores["held_out"]["simulated"]
    missed_pct = float(np.hypot(ours["peak_bias_pct"], ours["cv_rmse_pct"]))
    responses = events.responses(hours, simulated, held_out) if hours.events else None
    design = peak.at_design(
        model, hours, population, base_kw, fitted, design_c, missed_pct, solution.sized_by
    )
    done = Fit(
        population,
        solution.values,
        solution.not_fixed,
        solution.at_bound,
        scores,
        series,
        base_kw,
        list(dict.fromkeys(notices)),
        design,
        {
            "held_out" if held else "fitted": events.summary(own, count)
            for held, own in (() if responses is None else responses.groupby("held_out"))
        },
        responses,
        solution.sized_by,
    )
    if out:
        page.write(done, Path(out), Path(meter).name, overwrite)
    return done
