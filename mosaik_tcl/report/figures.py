"""The figures of one result."""

from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.report import network_figures
from mosaik_tcl.report.shapes import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    PINK,
    RED,
    SKY,
    Drawn,
    Figure,
    Heat,
    Line,
)
from mosaik_tcl.results.stored import StoredResult
from mosaik_tcl.scenario.toml_file import Tables

_BUCKETS = 3000


def tracked_column(scenario: Tables) -> str:
    return "p_feeder_mw" if scenario.get("reference", {}).get("target") == "feeder" else "p_tcl_mw"


def mean_of(column: str) -> str:
    """The column with the steps' means of this one."""
    return "{}_mean_{}".format(*column.rsplit("_", 1))


def thinned(result: StoredResult) -> pd.DataFrame:
    """The time series with `error_mw`. A long one keeps each bucket's lowest and highest value."""
    size = -(-result.summary["steps"] // _BUCKETS) if result.summary["steps"] > 2 * _BUCKETS else 1
    tracked, parts = tracked_column(result.summary["scenario"]), []
    for chunk in result.rows(
        usecols=lambda name: name != "time", chunksize=size * (20_000 // size + 1)
    ):
        chunk["error_mw"] = chunk[tracked] - chunk["p_ref_mw"]
        if "p_ref_mean_mw" in chunk:
            chunk["error_mean_mw"] = chunk[mean_of(tracked)] - chunk["p_ref_mean_mw"]
        if size > 1:
            values = np.pad(chunk.to_numpy(float), ((0, -len(chunk) % size), (0, 0)), mode="edge")
            values = values.reshape(-1, size, values.shape[1])
            rows = np.sort([values.argmin(axis=1), values.argmax(axis=1)], axis=0).transpose(
                1, 0, 2
            )
            kept = np.take_along_axis(values, rows, axis=1).reshape(-1, values.shape[2])
            chunk = pd.DataFrame(kept, columns=chunk.columns)
        parts.append(chunk)
    return pd.concat(parts, ignore_index=True)


def to_ms(scenario: Tables, time_s: Any) -> Array:
    start = pd.Timestamp(scenario["time"]["start"]).tz_localize(None)
    return (start.timestamp() + np.asarray(time_s, float)) * 1e3


def _tracking(frame: pd.DataFrame, x: Array, scenario: Tables) -> list[Figure]:
    tracked, controlled = tracked_column(scenario), frame["controlled"].to_numpy() > 0
    cap = scenario.get("reference", {}).get("kind") == "cap"

    def line(name: str, column: str, colour: str = BLUE, **style: Any) -> Line:
        return Line(name, x, frame[column].to_numpy(), colour, **style)

    def power(column: str, baseline: str) -> list[Line]:
        lines = [line("uncontrolled", baseline, GREY, width=1.0)] if acted else []
        name = "controlled" if acted else "at each step"
        if mean_of(column) not in frame:
            return [*lines, line(name, column)]
        return [*lines, line(name, column, SKY, width=0.9), line("step's mean", mean_of(column))]

    what, acted = (
        "Feeder import" if tracked == "p_feeder_mw" else "Power of the units",
        "controller" in scenario,
    )
    lines = power(tracked, "p_baseline_mw")
    figures = [Figure("tracking", what, "MW", lines)]
    if controlled.any() and "reference" in scenario:
        reference = np.where(controlled, frame["p_ref_mw"], np.nan)
        if not cap or np.nanmin(reference) < 2 * frame[[tracked, "p_baseline_mw"]].max(axis=None):
            lines.append(Line("cap" if cap else "reference", x, reference, INK, True, 1.0))
        errors = [
            Line(
                name,
                x,
                np.where(controlled, frame[c].clip(0 if cap else None), np.nan),
                colour,
                width=1.0,
            )
            for name, c, colour in (
                ("instant", "error_mw", ORANGE),
                ("step's mean", "error_mean_mw", RED),
            )
            if c in frame
        ]
        if any(np.nan_to_num(each.y).any() for each in errors):
            title = "Excess over the cap" if cap else "Tracking error"
            figures.append(Figure("error", title, "MW", errors))
    if tracked == "p_feeder_mw":
        figures.append(
            Figure("units", "Power of the units", "MW", power("p_tcl_mw", "p_tcl_baseline_mw"))
        )
    if "p_plan_mw" in frame:
        own = next(
            f for f in figures if f.key == ("tracking" if tracked == "p_tcl_mw" else "units")
        )
        own.lines.append(line("plan", "p_plan_mw", ORANGE, dashed=True, width=1.0))
    for column, title, unit in (
        ("carbon_kg_per_mwh", "Carbon intensity", "g/kWh"),
        ("price_per_mwh", "Price", "for a MWh"),
    ):
        if column in frame:
            figures.insert(1, Figure(column, title, unit, [line("", column, INK, width=1.0)]))
    if "p_backup_mw" in frame and frame[["p_backup_mw", "p_backup_baseline_mw"]].any(axis=None):
        backups = [
            line("uncontrolled", "p_backup_baseline_mw", GREY, width=1.0),
            line("controlled", "p_backup_mw"),
        ]
        figures.append(Figure("backup", "Power of the backup heaters", "MW", backups))
    for key, title, unit, column in (
        ("offset", "Mean set-point offset (positive sheds load)", "K", "setpoint_offset_k"),
        ("rate", "Set-point rate", "K/h", "setpoint_rate_k_per_h"),
    ):
        if frame[column].any():
            figures.append(Figure(key, title, unit, [line("", column, GREEN, width=1.0)]))
    if "disturbance_mw_per_h" in frame:
        figures.append(
            Figure("disturbance", "Disturbance Γ", "MW/h", [line("", "disturbance_mw_per_h", PINK)])
        )
    if "weather" in scenario:
        figures.append(
            Figure("ambient", "Outdoor temperature", "°C", [line("", "ambient_c", ORANGE)])
        )
    return figures


def _by_population(frame: pd.DataFrame, x: Array, names: list[str], acted: bool) -> Figure:
    lines = []
    for i, name in enumerate(names):
        colour = PALETTE[i % len(PALETTE)]
        lines.append(Line(name, x, frame[f"{name}.p_mean_mw"].to_numpy(), colour))
        if acted:
            free_mw = frame[f"{name}.p_mean_baseline_mw"].to_numpy()
            lines.append(Line(f"{name}, uncontrolled", x, free_mw, colour, True, 0.8))
    return Figure("populations", "Each population's power, as the steps' means", "MW", lines)


def _temperatures(result: StoredResult, number: int, frame: pd.DataFrame) -> list[Figure]:
    scenario, arrays = result.summary["scenario"], result.snapshots
    settings, several = scenario["population"][number], len(scenario["population"]) > 1
    names = list(result.summary.get("populations") or (x["preset"] for x in scenario["population"]))
    of, suffix = (f": {names[number]}", f"-{number}") if several else ("", "")
    figures = []
    samples = arrays.get(f"{number}/temperatures_c", np.zeros((0, 0)))
    if samples.size:
        time_s = arrays[f"{number}/temperatures_c_time_s"]
        x = to_ms(scenario, time_s)
        lines = [
            Line("", x, each, PALETTE[i % len(PALETTE)], width=0.8)
            for i, each in enumerate(samples.T)
        ]
        setpoint_c, band_k = settings["setpoint_c"], settings["deadband_k"]
        if isinstance(setpoint_c, float) and isinstance(band_k, float):
            shared = not (several or scenario.get("controller", {}).get("safe"))
            offset_k = np.interp(time_s, frame["time_s"], frame["setpoint_offset_k"]) * shared
            middle_c = setpoint_c + offset_k * (1 if settings["mode"] == "cooling" else -1)
            lines.append(
                Line(
                    "deadband" if shared else "user's band",
                    x,
                    middle_c + band_k / 2,
                    INK,
                    True,
                    1.0,
                )
            )
            lines.append(Line("", x, middle_c - band_k / 2, INK, True, 1.0))
        figures.append(
            Figure(
                f"temperatures{suffix}",
                f"Temperatures of {samples.shape[1]} units{of}",
                "°C",
                lines,
            )
        )
    if f"{number}/densities" in arrays:
        densities, x = (
            arrays[f"{number}/densities"],
            to_ms(scenario, arrays[f"{number}/densities_time_s"]),
        )
        used = np.flatnonzero(densities[:, 1:].max(axis=(0, 1)) > 0.02 * densities[:, 1:].max())
        rows = slice(max(used[0] - 2, 0), used[-1] + 3) if used.size else slice(None)
        for i, state in ((1, "on"), (2, "off")):
            heat = Heat(x, densities[0, 0, rows], densities[:, i, rows].T, "1/K")
            figures.append(
                Figure(
                    f"density-{state}{suffix}",
                    f"Density of units that are {state}{of}",
                    "°C",
                    heat=heat,
                )
            )
    return figures


def of_result(result: StoredResult) -> list[Drawn]:
    if result.summary.get("steps", 0) < 2:
        return []
    scenario, frame = result.summary["scenario"], thinned(result)
    x = to_ms(scenario, frame["time_s"])
    figures: list[Drawn] = [*_tracking(frame, x, scenario)]
    if len(names := list(result.summary.get("populations") or ())) > 1:
        figures.insert(1, _by_population(frame, x, names, "controller" in scenario))
    for number in range(len(scenario["population"])):
        figures += _temperatures(result, number, frame)
    if "grid" in scenario:
        figures += network_figures.of(frame, x, scenario["grid"]["limits"], result.grid)
    return figures
