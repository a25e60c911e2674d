"""The outcome of many episodes: tidy tables with confidence intervals, and their report."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.report import page, populations, static_plots, verdict
from mosaik_tcl.report.page import TextTable
from mosaik_tcl.report.shapes import Drawn
from mosaik_tcl.results import folders
from mosaik_tcl.study.jobs import Job, Record

EPISODES_CSV, TABLE_CSV, REPORT, PLOT = OUTPUTS = (
    "episodes.csv",
    "table.csv",
    "report.html",
    "plot.png",
)
# Column → where it is in a summary, and its label.
METRICS = {
    "rmse_mean_pct": ("rmse_mean_pct", "RMSE of the steps' means, % of rated"),
    "rmse_mean_baseline_pct": ("rmse_mean_baseline_pct", "The same uncontrolled, %"),
    "rmse_pct": ("rmse_pct", "RMSE of the instants, %"),
    "rmse_settled_pct": ("rmse_settled_pct", "RMSE settled, %"),
    "rmse_output_pct": ("rmse_output_pct", "RMSE of y, %"),
    "rmse_baseline_pct": ("rmse_baseline_pct", "RMSE uncontrolled, %"),
    "score": ("regulation.score", "Regulation score"),
    "precision": ("regulation.precision", "Precision"),
    "offset_max_k": ("comfort.offset_max_k", "Largest mean offset, K"),
    "unit_offset_max_k": ("comfort.unit_offset_max_k", "Largest offset of a unit, K"),
    "outside_band_kh": ("comfort.outside_band_kh", "Outside band, K·h"),
    "discomfort_kh": ("comfort.discomfort_kh", "Discomfort, K·h"),
    "worst_discomfort_kh": ("comfort.worst_discomfort_kh", "Of the worst unit, K·h"),
    "switches_per_unit_h": ("cycling.switches_per_unit_h", "Switches per unit·h"),
    "switches_ratio": ("cycling.ratio", "Switches ÷ baseline"),
    "energy_change_pct": ("energy.change_pct", "Energy change, %"),
    "cost": ("cost.total", "Cost"),
    "saving_pct": ("cost.saving_pct", "Saving, %"),
    "carbon_kg": ("carbon.total", "CO₂, kg"),
    "carbon_saving_pct": ("carbon.saving_pct", "CO₂ saved, %"),
    "offset_mean_k": ("comfort.offset_mean_k", "Mean offset, K"),
    "peak_mw": ("p_peak_mw", "Peak, MW"),
    "peak_mean_mw": ("p_mean_peak_mw", "Highest step's mean, MW"),
    "cap_excess_mw": ("cap.excess_mw", "Excess over the cap, MW"),
    "shed_mwh": ("shed.energy_mwh", "Shed, MWh"),
    "rebound_mw": ("rebound.peak_mw", "Rebound, MW"),
    "messages_per_unit_h": ("messages.per_unit_h", "Messages per unit·h"),
    "vm_min_pu": ("grid.vm_min_pu", "Lowest voltage, pu"),
    "vm_max_pu": ("grid.vm_max_pu", "Highest voltage, pu"),
    "unbalance_max_pct": ("grid.unbalance_max_pct", "Unbalance, %"),
    "hot_spot_max_c": ("grid.hot_spot_max_c", "Hot spot, °C"),
    "tap_operations": ("grid.tap_operations", "Tap operations"),
    "violation_s": ("grid.violation_s", "Beyond a limit, s"),
}
INTERVALS = "Means over the episodes, ± half of the 95 % confidence interval (Student's t)."


@dataclass
class Batch:
    """The outcome of many episodes.

    Attributes:
        folder: Where the tables and report.html are.
        episodes: A row for each episode.
        table: A row for each case. A column "…_ci95" has half a mean's 95 % interval.
        failures: What each failed episode said. They are left out of the means.
        notices: What was assumed about the input.
    """

    folder: Path
    episodes: pd.DataFrame
    table: pd.DataFrame
    failures: list[str]
    notices: list[str]
    shown: list[TextTable] = field(default_factory=list)
    answers: list[verdict.Answer] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)  # of the table's figures


def _cell(value: Any) -> Any:
    return json.dumps(value, default=str) if isinstance(value, list | dict | bool) else value


def check_controllers(controllers: Sequence[str]) -> None:
    if not controllers or len(set(controllers)) < len(controllers):
        raise InputError("controllers: name each once, as in ftiss,observer")


def judged_by(done: Batch) -> str:
    """The RMSE of the steps' means, unless an earlier release's episodes lack it."""
    rows = done.episodes.reindex(columns=["rmse_pct", "rmse_mean_pct"]).dropna(subset="rmse_pct")
    return "rmse_pct" if rows["rmse_mean_pct"].isna().any() else "rmse_mean_pct"


def half_interval(values: pd.Series) -> float:
    from scipy.special import stdtrit

    count = int(values.count())
    return float(stdtrit(count - 1, 0.975) * values.std() / np.sqrt(count)) if count > 1 else np.nan


def _by_population(records: Sequence[Record]) -> dict[str, tuple[str, str]]:
    """More METRICS, where the totals would hide a population."""
    found = {}
    for record in records:
        for name, figures in populations.shown(record.get("summary", {})).items():
            service = populations.keys_of(figures)[0]
            for column, key, label in (
                ("energy_mwh", "energy_mwh", "energy, MWh"),
                ("cost", "cost.total", "cost"),
                (service, service, populations.service_label(figures)),
            ):
                found[f"{name}.{column}"] = (f"populations.{name}.{key}", f"{name}: {label}")
    return found


def gather(folder: Path, jobs: Sequence[Job], records: Sequence[Record]) -> Batch:
    metrics = METRICS | _by_population(records)
    rows, failures, notices = [], [], dict[tuple[str, str], str]()
    for job, record in zip(jobs, records, strict=True):
        summary = record.get("summary", {})
        case = {key: _cell(value) for key, value in job.case.items()}
        figures = {name: verdict.lookup(summary, key) for name, (key, _) in metrics.items()}
        rows.append(case | {"seed": job.seed} | figures | {"error": record.get("error", "")})
        for notice in summary.get("notices", []):  # a case's seeds say the same with other figures
            notices.setdefault((str(case), re.sub(r"(?<= )\d[\d.e-]*", "", notice)), notice)
        if "error" in record:
            which = ", ".join(f"{key}={value}" for key, value in case.items())
            failures.append(f"{which}, seed {job.seed} failed: {record['error']}")
    episodes = pd.DataFrame(rows).astype(dict.fromkeys(metrics, float))
    episodes = episodes.drop(columns=[name for name in metrics if episodes[name].isna().all()])
    keys, cases = list(jobs[0].case), []
    for values, group in episodes.groupby(keys, sort=False):
        row = dict(zip(keys, values, strict=True)) | {"episodes": int((group["error"] == "").sum())}
        for name in (name for name in metrics if name in group):
            row |= {name: group[name].mean(), f"{name}_ci95": half_interval(group[name])}
        cases.append(row)
    said = list(dict.fromkeys(notices.values()))
    labels = {name: label for name, (_, label) in metrics.items() if name in episodes}
    return Batch(folder, episodes, pd.DataFrame(cases), failures, said, labels=labels)


def with_interval(row: Any, name: str) -> str:
    mean, half = row.get(name, np.nan), row.get(f"{name}_ci95", np.nan)
    if np.isnan(mean):
        return ""
    digits = 4 if name.endswith("_pu") else 3 if abs(mean) < 10 else 1
    return f"{mean:.{digits}f}" + ("" if np.isnan(half) else f" ± {half:.{digits}f}")


def write(
    batch: Batch,
    title: str,
    subtitle: str,
    answers: Sequence[verdict.Answer],
    plots: Sequence[Drawn],
    **rest: Any,
) -> Batch:
    """`rest` goes to the page: its last tables and its appendix."""
    for name, frame in ((EPISODES_CSV, batch.episodes), (TABLE_CSV, batch.table)):
        folders.write_csv(batch.folder / name, frame)
    batch.answers = list(answers)
    if batch.failures:
        failed = verdict.Answer(
            "Some episodes failed.", False, f"{len(batch.failures)} are left out of the means."
        )
        answers = [failed, *answers]
    notices = batch.failures[:20] + batch.notices
    html = page.render(title, subtitle, answers, notices, plots, first=batch.shown, **rest)
    folders.write_text(batch.folder / REPORT, html)
    if plots:
        static_plots.save(plots[:3], batch.folder / PLOT)
    return batch
