"""Fit a population to a meter, score it on days that were held out, and write it down."""

import datetime as dt
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.files.times import stamps
from mosaik_tcl.results import folders
from mosaik_tcl.study.fit import data, page, solve
from mosaik_tcl.study.fit.model import FleetModel
from mosaik_tcl.study.fit.outcome import Fit

_MOST_SIMULATED = 2000  # units; more would only be smoother
_TABLES = ("meter", "weather", "population")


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
    }


def fit(
    meter: str | Path,
    weather: str | Path,
    preset: str,
    count: int,
    out: str | Path | None = None,
    *,
    feeder: bool = False,
    timezone: str | None = None,
    start: str | dt.datetime | None = None,
    end: str | dt.datetime | None = None,
    hold_out_from: str | dt.datetime | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Fit:
    """Fit `count` units of `preset` to the meter's power; docs/fitting.md gives the method.

    With `feeder`, the meter also has a base load that follows the time of week. Every fourth day is
    held out, or all from `hold_out_from`. `settings` has keys of the files, such as "meter.column",
    and values that are known, such as "p_electric_kw". With `out`, the files are written there.
    """
    meter_keys, weather_keys, given = _by_table(settings or {})
    given, notices = {"preset": preset} | given, list[str]()
    parameters = Parameters.parse(given)
    if parameters.indoors:
        raise InputError(
            f"preset: {preset!r} stands indoors and has no dependence on the outdoor temperature,"
            " so there is nothing to fit; take one that heats or cools a home"
        )
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"count: {count!r} is not a whole number of 1 or more")
    if out:
        folders.check_free(Path(out), overwrite, page.INDEX)
    between = (_moment("start", start), _moment("end", end))
    hours = data.read(
        str(meter), meter_keys, weather_keys | {"file": str(weather)}, timezone, between, notices
    )
    hours = data.without_faults(hours, feeder, str(meter), notices)
    clock, known = hours.clock, np.isfinite(hours.p_kw)
    held_out = np.asarray((clock.normalize() - clock[0].normalize()).days % 4 == 3)
    if (first := _moment("hold_out_from", hold_out_from)) is not None:
        held_out = np.asarray(clock >= first)
    fitted = known & ~held_out
    with located(str(meter), ": "):
        data.check(hours, fitted, parameters.mode == "heating", feeder)
        if (known & held_out).sum() < 12:
            raise InputError(
                "has no readings on the days that are held out; set an earlier hold_out_from"
            )
    model = FleetModel(hours, given, int(count))
    solution = solve.solve(model, hours, fitted, feeder, progress or (lambda done, total: None))
    population = model.population(solution.values)
    simulated = model.simulated_kw(population, min(count, _MOST_SIMULATED))
    base_kw = None
    if feeder:
        slot = solve.slots(hours)
        base_kw = np.maximum(solve.by_slot((hours.p_kw - simulated)[fitted], slot[fitted]), 0)
        base_kw = base_kw if slot.max() > 143 else base_kw[solve.slot_of(np.arange(168))]
        simulated = simulated + base_kw[hours.hour_of_week]
    series = pd.DataFrame(
        {
            "time": clock,
            "held_out": held_out,
            "ambient_c": hours.mean_weather()[0],
            "measured_kw": hours.p_kw,
            "simulated_kw": simulated,
            "regression_kw": solve.regression_kw(hours, fitted),
            "faulty_kw": hours.faulty_kw,
        }
    )
    scores = {
        days: {name: _score(series[rows], f"{name}_kw") for name in ("simulated", "regression")}
        for days, rows in (("held_out", known & held_out), ("fitted", fitted))
    }
    done = Fit(
        population,
        solution.values,
        solution.not_fixed,
        solution.at_bound,
        scores,
        series,
        base_kw,
        notices,
    )
    if out:
        page.write(done, Path(out), Path(meter).name, overwrite)
    return done
