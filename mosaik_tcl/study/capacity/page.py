"""The capacity study in words and pictures."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypedDict, cast

import numpy as np
import pandas as pd
import tomli_w

from mosaik_tcl.cosimulation.runner import versions
from mosaik_tcl.grid.nets import names
from mosaik_tcl.report import network_figures, verdict
from mosaik_tcl.report.page import TextTable
from mosaik_tcl.report.shapes import GREY, PALETTE, RED, Drawn, Figure, Line
from mosaik_tcl.results.summary import GridFigures, GridMap
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.study import batch
from mosaik_tcl.study.batch import Batch
from mosaik_tcl.study.capacity import cases, shares
from mosaik_tcl.study.capacity.search import CAP, DISCOMFORT, DIVERGED, SCOUTS, Seeds

SEARCH_ENDED = "end of search"
_CAUSES = {
    CAP: "the scenario's cap is passed",
    DISCOMFORT: "the worst home's discomfort passes its limit",
    DIVERGED: "the power flow diverges",
    SEARCH_ENDED: "nothing, up to the search's end",
}
_REAL_LOADS = (
    "They draw as real homes do, which at usual yearly energies is far below planning values"
    " such as DIN 18015-1's."
)
_COLOURS = (GREY, *PALETTE * 9)
_TAKING_HOLD_S = 900


class Found(NamedTuple):
    seeds: dict[str, Seeds]
    beyond: bool  # the net breaks a limit without any unit
    most_kh: float
    grid: GridMap | None
    figures: GridFigures | None
    scenario: Mapping[str, Any]  # the tables of its TOML file


class _Row(TypedDict):
    """A law's row of the study's table. What a law lacks is None or NaN there, and not read."""

    controller: str
    count: int
    count_min: int
    count_median: float
    count_max: int
    share: float
    episodes: int
    cause: str
    element: str | None
    element_name: str | None
    time: str
    fresh_seeds: int
    fresh_held: int
    fresh_share_low: float
    fresh_share_high: float
    never_ran: float


def _cause(row: _Row) -> str:
    element = names.label(row["element"] or "", row["element_name"])
    return _CAUSES.get(row["cause"]) or f"{row['cause']} at {element}, first at {row['time'][:16]}"


def _fresh(row: _Row) -> str:
    if not row["fresh_seeds"]:
        return ""
    low, high = np.floor(100 * row["fresh_share_low"]), np.ceil(100 * row["fresh_share_high"])
    return f"{row['fresh_held']} of {row['fresh_seeds']} ({low:.0f} to {high:.0f} %)"


def _answer(row: _Row, without: _Row, seeds: Seeds) -> verdict.Answer:
    alone, ended = row is without, row["cause"] == SEARCH_ENDED
    question = "How many units without control?" if alone else f"How many with {row['controller']}?"
    text = f"At least {row['count']:,}" if ended else f"{row['count']:,}"
    if not alone and not (ended or without["cause"] == SEARCH_ENDED):
        more = row["count"] - without["count"]
        text += f", or {abs(more):,} {'more' if more > 0 else 'fewer'}" if more else ", the same"
    text += ". "
    refuted = bool(row["fresh_seeds"]) and row["fresh_share_high"] < row["share"]
    if row["fresh_seeds"]:
        text += f"On fresh seeds it held in {_fresh(row)}"
        text += ", which is short of the share asked for; raise --episodes. " if refuted else ". "
    if row["never_ran"] >= 0.5:
        text += f"About {row['never_ran']:,.0f} units never ran, so the net did not carry those. "
    if ended:
        return verdict.Answer(question, None, f"{text}The search ended there; raise --max-count.")
    text += f"What binds: {_cause(row)}."
    first_s = seeds.deciding.trials[seeds.deciding.too_many or 0].first_s
    if not alone and first_s is not None and first_s < _TAKING_HOLD_S:
        text += " The law had no time to take hold; start earlier, or set grid.limits.grace."
    return verdict.Answer(question, False if refuted else None, text)


def _share_against_count(laws: dict[str, Seeds], share: float) -> Figure:
    lines = []
    for (law, seeds), colour in zip(laws.items(), _COLOURS, strict=False):
        counts, held = seeds.share_that_holds()
        lines.append(Line(law, np.array(counts), 100 * np.array(held), colour, width=2))
    ends = np.array([0, max(line.x.max() for line in lines)])
    lines.append(Line("asked for", ends, np.full(2, 100 * share), RED, dashed=True))
    return Figure("share", "Seeds that hold", "%", lines, timed=False, x_label="units")


def _how_sure(seeds: int, share: float) -> str:
    asked, needed = f"{100 * share:g} % of all placements", shares.seeds_needed(share)
    if rank := shares.rank(seeds, share):
        return (
            f"Each seed has its own placement and units. The count is number {rank} from the lowest"
            f" of {seeds} seeds, so that it holds in {asked} with {100 * shares.CONFIDENCE:g} %"
            " confidence."
        )
    which = "This is one seed." if seeds == 1 else f"The count is the lowest of {seeds} seeds."
    mend = f"take --episodes {needed} or more" if needed else "take a --share below 1"
    return f"{which} That is too few to say that it holds in {asked}; {mend}."


def _studied(base: Scenario, population: int, found: Found) -> TextTable:
    assert base.grid
    own, given = base.population[population], base.grid.limits.model_dump()
    net = base.grid.network if isinstance(base.grid.network, str) else "a pandapower net"
    net += f", {len(found.grid['buses']):,} buses" if found.grid else ""
    net += ", on three phases" if base.grid.unbalanced else ", balanced"
    if base.grid.load_scaling != 1:
        net += f", its load scaled by {base.grid.load_scaling:g}"
    limits = verdict.limits_in_words(found.figures or {}, given).strip()
    if base.reference and cases.has_cap(base):
        mw = base.reference.limit_mw
        size = "" if mw is None else f" of {verdict.power(mw)}"
        limits += f" The cap{size} on the {base.reference.target} binds every row."
    weather = base.weather and (base.weather.file or "as given in the scenario")
    rows = [
        ["Net", net],
        ["Limits", limits],
        ["Comfort", f"A law may add {found.most_kh:g} K·h a day to any home's discomfort."],
        ["Units", f"{own.preset}, added to the net's load, with placement {own.placement}"],
        [
            "Time",
            f"{verdict.span(base.time.duration)} from {base.time.start:%Y-%m-%d %H:%M},"
            f" in steps of {verdict.span(base.time.step)}",
        ],
        ["Weather", weather or "none: the units stand indoors"],
    ]
    if (households := base.grid.households) and not households.file:
        rows.append(["Households", f"{households.kwh_per_year:,.0f} kWh a year. {_REAL_LOADS}"])
    note = "Under a law, the instant before its first command is not judged."
    return TextTable("What was studied", ["", ""], rows, note if len(found.seeds) > 1 else "")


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
            trials.dropna(subset=column).groupby("controller", sort=False), _COLOURS, strict=False
        )
    ]
    return Figure(
        column, title, unit, lines, timed=False, x_label="units; a point for each whole trial"
    )


def write(done: Batch, base: Scenario, population: int, found: Found) -> Batch:
    beyond, most_kh, grid, scenario = found.beyond, found.most_kh, found.grid, found.scenario
    rows = cast(list[_Row], done.table.to_dict("records"))
    plots: list[Drawn] = []
    if beyond:
        text = f"None. The net is beyond its limits without any of these units: {_cause(rows[0])}."
        answers = [verdict.Answer("How many units?", False, text)]
    else:
        answers = [_answer(row, rows[0], found.seeds[row["controller"]]) for row in rows]
        plots += [
            _share_against_count(found.seeds, rows[0]["share"]),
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
    if not beyond:
        minutes = _against_count(done.episodes, "violation_s", "Time beyond a limit", "min", 1 / 60)
        plots.append(minutes)
    if len(rows) > 1 and not beyond:
        plots.append(
            figure := _against_count(
                done.episodes, "discomfort_kh_per_day", "Added in the worst home", "K·h a day"
            )
        )
        ends = done.episodes["count"].agg(["min", "max"]).to_numpy()
        figure.lines.append(Line("limit", ends, np.full(2, most_kh), RED, dashed=True))
    cells = [
        [
            row["controller"],
            f"{row['count']:,}",
            _fresh(row),
            f"{row['count_min']:,}",
            f"{row['count_median']:,.0f}",
            f"{row['count_max']:,}",
            _cause(row),
        ]
        for row in rows
    ]
    note = _how_sure(rows[0]["episodes"], rows[0]["share"]) + " Brackets are 95 % intervals."
    if rows[0]["episodes"] > SCOUTS:
        note += f" Median and best are of the first {SCOUTS} seeds."
    headings = ["Law", "Count", "Fresh seeds held", "Worst seed", "Median", "Best", "What binds"]
    done.shown = [
        TextTable("Hosting capacity", headings, cells, note),
        _studied(base, population, found),
    ]
    subtitle = (
        f"Units of the preset {base.population[population].preset}, for"
        f" {verdict.span(base.time.duration)} from {base.time.start:%Y-%m-%d %H:%M}."
    )
    used = ", ".join(f"{name} {version}" for name, version in versions().items())
    appendix = f"# {used}\n{tomli_w.dumps(scenario)[:100_000]}"
    return batch.write(done, f"{base.name}: capacity", subtitle, answers, plots, appendix=appendix)
