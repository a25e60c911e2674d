"""A fit's files: the population, the base load and the report."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.report import page, static_plots
from mosaik_tcl.report.shapes import BLUE, INK, ORANGE, RED, SKY, Figure, Line
from mosaik_tcl.results import folders
from mosaik_tcl.results.stored import FORMAT_VERSION
from mosaik_tcl.study.fit import words
from mosaik_tcl.study.fit.outcome import Fit

INDEX, POPULATION, BASE_LOAD, SERIES, REPORT, PLOT = _FILES = (
    "fit.json",
    "population.toml",
    "base_load.csv",
    "hours.csv",
    "report.html",
    "plot.png",
)
_PROFILE = f"""
# The feeder's other load, to go with a [grid] that has replace_load = false:
# [[grid.profile]]
# file = "{BASE_LOAD}"
# values = "mw"
# labels = "start"
# repeat = true
"""


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value.tolist() if isinstance(value, np.ndarray) else value)


def population_text(done: Fit) -> str:
    lines = ["[[population]]"]
    for key, value in done.population.items():
        said = words.status(done, key) if key in done.values else ""
        shown = f"{value / 3600:.4g}h" if key == "lag" and key in done.values else value
        comment = "" if said in ("", "fitted") else f"  # {said}"
        lines.append(f"{key} = {_toml(shown)}{comment}")
    text = "\n".join(lines) + "\n"
    return text if done.base_load_kw is None else text + _PROFILE


def _events(done: Fit) -> list[Figure]:
    if done.responses is None or done.responses.empty:
        return []
    held = done.responses["held_out"].any()
    own = done.responses[done.responses["held_out"] == held]
    mean = own.groupby("hour")[["measured_kw", "simulated_kw"]].mean() / done.population["count"]
    edges = np.repeat(mean.index, 2) + np.tile([0, 1], len(mean))
    lines = [
        Line(label, edges, np.repeat(mean[f"{name}_kw"].to_numpy(), 2), colour, width=2)
        for name, label, colour in (("measured", "measured", INK), ("simulated", "predicted", BLUE))
    ]
    title = f"Mean event among those {'held out' if held else 'fitted on'}"
    unit = "kW a unit, beyond a quiet day"
    return [Figure("events", title, unit, lines, timed=False, x_label="hours from its start")]


def figures(done: Fit) -> list[Figure]:
    series = done.series
    x = series["time"].to_numpy("datetime64[ms]").astype(float)
    held = series["held_out"].to_numpy()
    measured = series["measured_kw"].to_numpy()
    power = [
        Line("measured", x, np.where(held & np.roll(held, 1), np.nan, measured), INK, width=0.8),
        Line("held out", x, np.where(held, measured, np.nan), ORANGE, width=0.8),
        Line("simulated", x, series["simulated_kw"].to_numpy(), BLUE, width=0.8),
    ]
    if (faulty := series["faulty_kw"].dropna()).size:
        top_kw = 1.3 * np.nanmax(measured)  # a spike would flatten the rest
        shown = np.clip(faulty.to_numpy(), -top_kw, top_kw)
        power.append(Line("left out", x[faulty.index], shown, RED, error=0 * shown, joined=False))
    series = series.drop(columns="faulty_kw")
    kinds = (("measured", INK), ("simulated", BLUE), ("lagged_regression", SKY))
    scored = series[series["held_out"]].dropna()
    day = scored.groupby(scored["time"].dt.hour).mean(numeric_only=True)
    days = series.dropna().resample("D", on="time").mean().dropna()
    return [
        Figure("power", "Hourly power", "kW", power),
        *_events(done),
        Figure(
            "day",
            "Mean day among those held out",
            "kW",
            [
                Line(n.replace("_", " "), day.index.to_numpy(), day[f"{n}_kw"].to_numpy(), c)
                for n, c in kinds
            ],
            timed=False,
            x_label="hour",
        ),
        Figure(
            "temperature",
            "Daily means",
            "kW",
            [
                Line(
                    n,
                    days["ambient_c"].to_numpy(),
                    days[f"{n}_kw"].to_numpy(),
                    c,
                    error=np.zeros(len(days)),
                    joined=False,
                )
                for n, c in kinds[:2]
            ],
            timed=False,
            x_label="outdoor temperature, °C",
        ),
    ]


def _wrote_base_load(folder: Path) -> bool:
    try:
        return _PROFILE.split("\n")[1].encode() in (folder / POPULATION).read_bytes() and (
            folder / BASE_LOAD
        ).read_bytes().startswith(b"time,p_mw\n2018-01-01 00:00:00,")
    except OSError:
        return False


def write(done: Fit, folder: Path, meter: str, overwrite: bool) -> None:
    with folders.claimed(folder, overwrite, INDEX):
        if (folder / BASE_LOAD).exists() and not _wrote_base_load(folder):
            if done.base_load_kw is not None:
                raise InputError(
                    f"{folder / BASE_LOAD}: is not of an earlier fit, and would be replaced;"
                    " move it, or name another folder"
                )
            folders.make(folder, [name for name in _FILES[1:] if name != BASE_LOAD])
        else:
            folders.make(folder, _FILES[1:])
        keys = (
            "values",
            "not_fixed",
            "at_bound",
            "sized_by",
            "scores",
            "peak",
            "events",
            "notices",
        )
        found = {key: getattr(done, key) for key in keys}
        found = json.loads(json.dumps(found), parse_constant=lambda _: None)
        folders.write_json(folder / INDEX, {"format_version": FORMAT_VERSION, **found})
        text, plots = population_text(done), figures(done)
        folders.write_text(folder / POPULATION, text)
        folders.write_text(folder / SERIES, done.series.to_csv(index=False, lineterminator="\n"))
        if done.base_load_kw is not None:
            week = pd.date_range("2018-01-01", periods=168, freq="h", name="time")  # from a Monday
            base = pd.DataFrame({"p_mw": done.base_load_kw / 1e3}, week)
            folders.write_text(folder / BASE_LOAD, base.to_csv(lineterminator="\n"))
            hours = np.arange(168.0)
            line = Line("", hours, done.base_load_kw)
            plots.append(
                Figure(
                    "base",
                    "Base load",
                    "kW",
                    [line],
                    timed=False,
                    x_label="hours from Monday's midnight",
                )
            )
        first, last = done.series["time"].iloc[[0, -1]]
        subtitle = (
            f"{done.population['count']:,} units of {done.population['preset']},"
            f" from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
        )
        shown = words.tables(done)
        html = page.render(
            f"Fit to {meter}",
            subtitle,
            words.answers(done),
            done.notices,
            plots,
            first=shown[:-1],
            last=shown[-1:],
            appendix=text,
            appendix_title=POPULATION,
        )
        folders.write_text(folder / REPORT, html)
        static_plots.save(plots[:3], folder / PLOT)
