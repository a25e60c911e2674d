"""The capacity study in words and pictures."""

from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.report import network_figures, verdict
from mosaik_tcl.report.page import TextTable
from mosaik_tcl.report.shapes import GREY, PALETTE, RED, Drawn, Figure, Line
from mosaik_tcl.results.summary import GridMap
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.study import batch
from mosaik_tcl.study.batch import Batch
from mosaik_tcl.study.capacity.search import DISCOMFORT, DIVERGED

SEARCH_ENDED = "end of search"
_CAUSES = {
    DISCOMFORT: "the homes' discomfort passes its limit",
    DIVERGED: "the power flow diverges",
    SEARCH_ENDED: "nothing, up to the search's end",
}


def _cause(row: dict[str, Any]) -> str:
    return (
        _CAUSES.get(row["cause"])
        or f"{row['cause']} at {row['element']}, first at {row['time'][:16]}"
    )


def _answer(row: dict[str, Any], without: dict[str, Any]) -> verdict.Answer:
    alone, ended = row is without, row["cause"] == SEARCH_ENDED
    question = "How many units without control?" if alone else f"How many with {row['controller']}?"
    text = f"{'At least ' * ended}{row['count']:,}"
    if not alone and not (ended or without["cause"] == SEARCH_ENDED):
        more = row["count"] - without["count"]
        text += f", or {abs(more):,} {'more' if more >= 0 else 'fewer'}"
    text += ". "
    if row["count_min"] != row["count_max"]:
        text += f"The seeds gave {row['count_min']:,} to {row['count_max']:,}. "
    text += (
        "The net takes more than the search's end; raise --max-count."
        if ended
        else f"What binds: {_cause(row)}."
    )
    return verdict.Answer(question, None, text)


def _against_count(
    trials: pd.DataFrame, column: str, title: str, unit: str, scale: float = 1.0
) -> Figure:
    lines = [
        Line(
            str(law),
            own["count"].to_numpy(),
            scale * own[column].to_numpy(float),
            colour,
            error=np.zeros(len(own)),
            joined=False,
        )
        for (law, own), colour in zip(
            trials.groupby("controller", sort=False), (GREY, *PALETTE * 9), strict=False
        )
    ]
    return Figure(column, title, unit, lines, timed=False, x_label="units; a point for each trial")


def write(
    done: Batch, base: Scenario, population: int, beyond: bool, most_kh: float, grid: GridMap | None
) -> Batch:
    """`beyond` says that the net breaks a limit without any unit."""
    rows: list[Any] = done.table.to_dict("records")
    plots: list[Drawn] = []
    if beyond:
        text = f"None. The net is beyond its limits without any of these units: {_cause(rows[0])}."
        answers = [verdict.Answer("How many units?", False, text)]
    else:
        answers = [_answer(row, rows[0]) for row in rows]
        plots += [
            _against_count(done.episodes, "violation_s", "Time beyond a limit", "min", 1 / 60),
            _against_count(done.episodes, "simultaneity", "Simultaneity", "units' peak ÷ rating"),
        ]
    if grid and base.grid:
        title = (
            "Without these units"
            if beyond
            else "Without control, at the first count that is too many"
        )
        title = (
            "Without control, at the search's end" if rows[0]["cause"] == SEARCH_ENDED else title
        )
        plots.append(
            network_figures.map_of(grid, base.grid.limits.model_dump(), title, rows[0]["element"])
        )
    if len(rows) > 1 and not beyond:
        plots.append(
            figure := _against_count(
                done.episodes, "discomfort_kh_per_day", "Added discomfort", "K·h a day"
            )
        )
        ends = done.episodes["count"].agg(["min", "max"]).to_numpy()
        figure.lines.append(Line("limit", ends, np.full(2, most_kh), RED, dashed=True))
    cells = [
        [
            row["controller"],
            f"{row['count']:,}",
            f"{row['count_min']:,}",
            f"{row['count_median']:,.0f}",
            f"{row['count_max']:,}",
            _cause(row),
        ]
        for row in rows
    ]
    note = (
        f"The count holds in {100 * rows[0]['share']:g} % of {rows[0]['episodes']} seeds,"
        " each with its own placement and units."
        if rows[0]["episodes"] > 1
        else "This is one seed. Other placements give other counts; raise --episodes."
    )
    note += f" A law may add {most_kh:g} K·h a day to a unit's mean discomfort."
    headings = ["Controller", "Count", "Worst seed", "Median", "Best", "What binds"]
    done.shown = [TextTable("Hosting capacity", headings, cells, note)]
    subtitle = (
        f"Units of the preset {base.population[population].preset}, for"
        f" {verdict.span(base.time.duration)} from {base.time.start:%Y-%m-%d %H:%M}."
    )
    return batch.write(done, f"{base.name}: capacity", subtitle, answers, plots)
