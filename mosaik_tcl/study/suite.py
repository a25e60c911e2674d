"""`suite`: laws over the fixed grid, each cell against no control."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.report.page import TextTable
from mosaik_tcl.report.shapes import Tiles
from mosaik_tcl.report.verdict import Answer
from mosaik_tcl.scenario.law import beside
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.study import batch, episodes, older, suite_grid
from mosaik_tcl.study.batch import Batch
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.jobs import make_jobs
from mosaik_tcl.study.suite_grid import COUNTS, FLEETS, Cell

QUICK_FLEETS, QUICK_COUNTS = ("light-ac", "home-heat-pump", "water-heater"), (1000,)
HARMFUL = 1.1  # times the error without control
_NOTHING_PCT = 0.01  # added to both errors, since a cap may never be passed


def _tiles(number: int, law: str, table: pd.DataFrame) -> Tiles:
    table = table.assign(
        row=table["fleet"] + ", " + table["day"],
        column=[f"{each.request}, {each.step_s} s, {each.units:,}" for each in table.itertuples()],
    )
    rows, columns = list(table["row"].unique()), list(table["column"].unique())
    ratios = table.pivot(index="row", columns="column", values="ratio").loc[rows, columns]
    return Tiles(f"law-{number}", law, rows, columns, ratios.to_numpy(float), "RMSE ÷ no control")


def _answer(law: str, table: pd.DataFrame) -> Answer:
    question, scored = f"Does {law} do harm?", table.dropna(subset="ratio")
    if scored.empty:
        return Answer(question, False, "None of its episodes finished.")
    worst, harmed = scored.loc[scored["ratio"].idxmax()], int((scored["ratio"] > HARMFUL).sum())
    text = (
        f"In {harmed} of {len(table)} cells."
        if harmed
        else f"In none of the {len(scored)} cells that finished."
    )
    text += (
        f" Its error is typically {scored['ratio'].median():.2f} times that without control, and at"
        f" worst {worst['ratio']:.2f}: {worst['fleet']}, {worst['day']} day, {worst['request']},"
        f" {worst['step_s']} s, {worst['units']:,} units."
    )
    return Answer(question, not harmed and len(scored) == len(table), text)


def suite(
    controllers: Sequence[str],
    *,
    fleets: Sequence[str] = FLEETS,
    counts: Sequence[int] = COUNTS,
    episodes_each: int = 1,
    tuning: bool = False,
    settings: Mapping[str, Any] | None = None,
    options: Options | None = None,
) -> Batch:
    """`tuning` takes other days and seeds, so that a law is not tuned on what it is reported on."""
    batch.check_controllers(controllers)
    for fleet in set(fleets) - set(FLEETS):
        raise InputError(f"fleets: {fleet!r} is unknown; {suggest(fleet, FLEETS)}")
    if not (fleets and counts and min(counts) >= 10):
        raise InputError("give one fleet or more, and counts of 10 or more")
    cases, aside = [], list[str]()
    for cell in suite_grid.cells(list(dict.fromkeys(fleets)), sorted(set(counts))):
        base = suite_grid.scenario(cell, tuning)
        for law in controllers:
            own = Scenario.load(base, {"controller.type": law, **(settings or {})})
            cases.append((cell._asdict() | {"controller": law}, beside(own, controllers, aside)))
        if len(cases) == len(controllers):
            make_jobs(cases, 1)  # refuses a wrong law before the long wait
    jobs = make_jobs(cases, episodes_each, check=False, derived=("reference.limit_mw",))
    folder, jobs, records = episodes.run_all(jobs, options or Options(), "suite", batch.OUTPUTS)
    done = batch.gather(folder, jobs, records)
    errors = ["rmse_pct", "rmse_baseline_pct", "rmse_mean_pct", "rmse_mean_baseline_pct"]
    table = done.table.reindex(columns=[*Cell._fields, "controller", "episodes", *errors])
    metric = batch.judged_by(done)
    without = table[metric.replace("_pct", "_baseline_pct")]
    table["ratio"] = (table[metric] + _NOTHING_PCT) / (without + _NOTHING_PCT)
    done.table, done.notices = (
        table,
        [
            n
            for n in dict.fromkeys([*aside, *done.notices])
            if "set aside" in n or older.STORED in n
        ],
    )
    rows = []
    for (fleet, day), group in table.groupby(["fleet", "day"], sort=False):
        ratios = [group["ratio"][group["controller"] == law] for law in controllers]
        cells = [
            "failed" if r.isna().all() else f"{np.nanmedian(r):.2f} ({r.max():.2f})" for r in ratios
        ]
        rows.append([f"{fleet}, {day}", *cells])
    note = (
        "The median over requests, steps and counts, and in brackets the worst."
        " table.csv has each cell."
    )
    done.shown = [
        TextTable("RMSE ÷ that without control", ["Fleet, day", *controllers], rows, note)
    ]
    by_law = [(law, table[table["controller"] == law]) for law in controllers]
    subtitle = (
        f"{len(cases) // len(controllers)} cells on the {'tuning' if tuning else 'reporting'} days."
    )
    return batch.write(
        done,
        "Controller suite",
        subtitle,
        [_answer(*each) for each in by_law],
        [_tiles(i, *each) for i, each in enumerate(by_law)],
    )
