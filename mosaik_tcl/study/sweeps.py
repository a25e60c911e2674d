"""`compare` and `sweep`: one scenario in several cases, on the same seeds."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.base.sizes import MAX_EPISODES
from mosaik_tcl.report import figures
from mosaik_tcl.report.page import TextTable
from mosaik_tcl.report.shapes import GREY, INK, PALETTE, Figure, Line
from mosaik_tcl.report.verdict import Answer
from mosaik_tcl.scenario import law
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.study import batch, episodes
from mosaik_tcl.study.batch import INTERVALS, METRICS, Batch, with_interval
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.jobs import Case, Job, Record, make_jobs

_SWEEP_COLUMNS = (
    "score",
    "cost",
    "saving_pct",
    "carbon_kg",
    "outside_band_kh",
    "switches_ratio",
    "violation_s",
)


def _against(done: Batch, keys: list[str], metric: str) -> Figure:
    """The metric over the first key, with a line for each value of the others."""
    table, lines = done.table, []
    numeric = table[keys[0]].dtype.kind in "if"
    groups = table.groupby(keys[1:], sort=False) if keys[1:] else [((), table)]
    for i, (values, group) in enumerate(groups):
        name = ", ".join(
            f"{key.split('.')[-1]}={value}" for key, value in zip(keys[1:], values, strict=True)
        )
        group = group.sort_values(keys[0]) if numeric else group
        x = group[keys[0]].to_numpy() if numeric else [str(value) for value in group[keys[0]]]
        error = group[f"{metric}_ci95"].fillna(0).to_numpy()
        lines.append(
            Line(
                name,
                x,
                group[metric].to_numpy(),
                PALETTE[i % len(PALETTE)],
                error=error,
                joined=numeric,
            )
        )
    return Figure(metric, done.labels[metric], "", lines, timed=False, x_label=keys[0])


def _first_episodes(jobs: Sequence[Job], records: Sequence[Record]) -> list[Figure]:
    first = [
        (job, r["series"])
        for job, r in zip(jobs, records, strict=True)
        if job.seed == jobs[0].seed and "series" in r
    ]
    if not first:
        return []
    series = first[0][1]
    x = figures.to_ms(jobs[0].bundle.data, series["time_s"])

    def each(column: str) -> list[Line]:
        return [
            Line(
                str(job.case["controller"]),
                x,
                np.array(own[column]),
                PALETTE[i % len(PALETTE)],
                width=1.0,
            )
            for i, (job, own) in enumerate(first)
        ]

    followed = (np.array(series["controlled"]) == 1) & ("reference" in jobs[0].bundle.data)
    reference = np.where(followed, series["p_ref_mw"], np.nan)
    power = [
        Line("uncontrolled", x, np.array(series["p_baseline_mw"]), GREY, width=1.0),
        *each("p_mw"),
    ]
    if followed.any():
        power.append(Line("reference", x, reference, INK, True, 1.0))
    return [
        Figure(
            "tracking",
            "First episode",
            "MW",
            power,
        ),
        Figure("offset", "Set-point offset", "K", each("setpoint_offset_k")),
    ]


def _cheapest(done: Batch, keys: list[str]) -> list[Answer]:
    ranked = done.table.dropna(subset="saving_pct").sort_values("saving_pct", ascending=False)
    told = []
    for row in ranked.to_dict("records")[:2]:
        case = ", ".join(f"{key} = {row[key]}" for key in keys)
        offset = (
            f" at a mean offset of {row['offset_mean_k']:+.2f} K" if "offset_mean_k" in row else ""
        )
        told.append(f"{case} saves {with_interval(row, 'saving_pct')} %{offset}")
    text, intervals = f"{'. Next, '.join(told)}.", ranked["saving_pct_ci95"][:2].sum(skipna=False)
    if len(ranked) > 1 and not -ranked["saving_pct"].diff().iloc[1] > intervals:
        text += " These seeds are too few to tell the two apart."
    return [Answer("Which saved most?", None, text)]


def _best(done: Batch, keys: list[str]) -> list[Answer]:
    if "saving_pct" in done.table and len(done.table) > 1:
        return _cheapest(done, keys)
    metric = batch.judged_by(done)
    if metric not in done.table or len(done.table) < 2:
        return []
    ranked = done.table.dropna(subset=metric).sort_values(metric).to_dict("records")
    names = [", ".join(f"{key} = {row[key]}" for key in keys) for row in ranked]
    text = f"{names[0]}, with an RMSE of {with_interval(ranked[0], metric)} % of rated power"
    text += " on the steps' means." if metric == "rmse_mean_pct" else " at the steps' ends."
    if len(ranked) > 1:
        text += f" Next is {names[1]}, with {with_interval(ranked[1], metric)} %."
        intervals = sum(row[f"{metric}_ci95"] for row in ranked[:2])
        if not ranked[1][metric] - ranked[0][metric] > intervals:
            text += " These seeds are too few to tell the two apart."
    return [Answer("Which tracked best?", None, text)]


def _run(
    base: Scenario,
    cases: list[tuple[Case, Scenario]],
    episodes_each: int,
    options: Options | None,
    kind: str,
) -> tuple[Batch, Sequence[Job], Sequence[Record]]:
    laws, notices = {base.controller.type, *(x.controller.type for _, x in cases)}, list[str]()
    jobs = make_jobs([(case, law.beside(x, laws, notices)) for case, x in cases], episodes_each)
    folder, ran, records = episodes.run_all(
        jobs, options or Options(), f"{base.name}-{kind}", batch.OUTPUTS
    )
    done = batch.gather(folder, ran, records)
    done.notices += dict.fromkeys(notices)
    return done, ran, records


def compare(
    scenario: str | Path | Scenario,
    controllers: Sequence[str],
    episodes_each: int = 5,
    *,
    settings: Mapping[str, Any] | None = None,
    options: Options | None = None,
) -> Batch:
    """Run several laws on the same seeds, and write their tables and a report.

    Args:
        scenario: A bundled name, a TOML file, a result folder or a `Scenario`.
        controllers: Names of built-in laws, or "module:Class".
        episodes_each: The number of seeds, which count up from the scenario's.
        settings: Keys to change, as in `{"time.step": "1min"}`.
        options: Where the episodes run and are kept.

    Returns:
        A batch whose `table` has each law's means, with 95 % intervals by Student's t.
    """
    base = Scenario.load(scenario, settings)
    batch.check_controllers(controllers)
    cases = [
        (
            {"controller": name},
            Scenario.load(base, {"controller.type": name, "controller.simulator": None}),
        )
        for name in controllers
    ]
    done, jobs, records = _run(base, cases, episodes_each, options, "compare")
    rows = [row for _, row in done.table.iterrows()]
    present = done.labels
    cells = [[present[name], *(with_interval(row, name) for row in rows)] for name in present]
    done.shown = [TextTable("Comparison", ["", *controllers], cells, INTERVALS)]
    plots = _first_episodes(jobs, records)
    plots[1:1] = [
        _against(done, ["controller"], name)
        for name in (batch.judged_by(done), "saving_pct", "switches_ratio")
        if name in present
    ]
    subtitle = f"{len(controllers)} controllers on the same {episodes_each} seed(s)."
    return batch.write(
        done, f"{base.name}: comparison", subtitle, _best(done, ["controller"]), plots
    )


def sweep(
    scenario: str | Path | Scenario,
    vary: Mapping[str, Sequence[Any]],
    episodes_each: int = 1,
    *,
    settings: Mapping[str, Any] | None = None,
    metric: str = "rmse_mean_pct",
    options: Options | None = None,
) -> Batch:
    """Run every combination of some keys' values on the same seeds.

    Args:
        scenario: A bundled name, a TOML file, a result folder or a `Scenario`.
        vary: The keys and their values, as in `{"controller.k": [4, 8]}`.
        episodes_each: The number of seeds, which count up from the scenario's.
        metric: The column of the table that is plotted first.
        settings: Keys to change, as in `{"time.step": "1min"}`.
        options: Where the episodes run and are kept.

    Returns:
        A batch whose `table` has each case's means, with 95 % intervals by Student's t.
    """
    if metric not in METRICS:
        raise InputError(f"metric: {metric!r} is unknown; {suggest(metric, METRICS)}")
    if "seed" in vary:
        raise InputError(
            "vary: seeds count up by themselves; use --episodes, and --set seed=N for the first"
        )
    if (
        not vary
        or not 1 <= np.prod([float(len(values)) for values in vary.values()]) <= MAX_EPISODES
    ):
        raise InputError(
            f"vary: give keys with values, for 1 to {MAX_EPISODES:,} cases, as in controller.k=4,8"
        )
    for key, values in vary.items():
        if any(values.count(value) > 1 for value in values):
            raise InputError(f"vary: {key} has a value twice; list each once")
    base, keys = Scenario.load(scenario, settings), list(vary)
    cases = [
        episodes.variant(base, dict(zip(keys, values, strict=True)))
        for values in itertools.product(*vary.values())
    ]
    done = _run(base, cases, episodes_each, options, "sweep")[0]
    metric = batch.judged_by(done) if metric == "rmse_mean_pct" else metric
    columns = [name for name in dict.fromkeys((metric, *_SWEEP_COLUMNS)) if name in done.table]
    if own := [name for name in done.labels if name not in METRICS]:
        # The run's mean is of the rooms if it has any, and so not of one kind in all cases.
        columns = [name for name in columns if name != "outside_band_kh" or name == metric] + own
    cells = [
        [*(str(row[key]) for key in keys), *(with_interval(row, name) for name in columns)]
        for row in done.table.to_dict("records")
    ]
    done.shown = [
        TextTable("Sweep", [*keys, *(done.labels[name] for name in columns)], cells, INTERVALS)
    ]
    subtitle = f"{len(cases)} cases on the same {episodes_each} seed(s)."
    plots = [_against(done, keys, name) for name in columns]
    return batch.write(done, f"{base.name}: sweep", subtitle, _best(done, keys), plots)
