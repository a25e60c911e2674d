"""The experiments of Zhang, Zheng and Zhu (2024), beside their printed tables."""

import itertools
import statistics

from mosaik_tcl.cosimulation.runner import run
from mosaik_tcl.report import figures, static_plots
from mosaik_tcl.report.page import TextTable
from mosaik_tcl.report.verdict import Answer
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.study import batch, episodes
from mosaik_tcl.study.batch import Batch, with_interval
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.jobs import make_jobs

# RMSE in % of each episode, from the paper's Tables 2 and 3.
PRINTED = {
    "paper-1k": (0.948, 0.923, 0.844, 0.834, 0.935, 0.880, 0.923, 0.890, 0.925, 0.861),
    "paper-100k": (0.505, 0.500, 0.496, 0.491, 0.490, 0.497, 0.499, 0.495, 0.498, 0.500),
}
_SHIPPED = (32, "straddling", 0.004)
_ALL = list(itertools.product((32, 23), ("straddling", "inside"), (0.008, 0.004, 0.002)))
_FIGURES = ("tracking", "temperatures", "rate")
_KEYS = ["peak_c", "bins", "bin_width_k"]


def _case(
    name: str, peak_c: int, bins: str, width_k: float
) -> tuple[dict[str, str | float], Scenario]:
    scenario = Scenario.load(name)
    assert scenario.weather and scenario.weather.points
    points = [
        [time_s, peak_c if value == _SHIPPED[0] else value]
        for time_s, value in scenario.weather.points
    ]
    settings = {
        "weather.points": points,
        "population.0.bins": bins,
        "population.0.bin_width_k": width_k,
    }
    return {
        "scenario": name,
        **dict(zip(_KEYS, (peak_c, bins, width_k), strict=True)),
    }, Scenario.load(scenario, settings)


def _beside(name: str, done: Batch) -> tuple[TextTable, Answer]:
    ours = done.episodes[
        (done.episodes["scenario"] == name) & (done.episodes[_KEYS] == _SHIPPED).all(axis=1)
    ]
    columns = [
        PRINTED[name],
        ours["rmse_output_pct"].dropna().tolist(),
        ours["rmse_pct"].dropna().tolist(),
    ]
    rows = [
        [str(i + 1), *("" if value is None else f"{value:.3f}" for value in values)]
        for i, values in enumerate(itertools.zip_longest(*columns))
    ]
    rows.append(["mean", *(f"{statistics.fmean(column):.3f}" for column in columns)])
    rows.append(
        [
            "std",
            *(f"{statistics.stdev(column):.3f}" if len(column) > 1 else "" for column in columns),
        ]
    )
    table = TextTable(
        f"{name}: RMSE in % of rated power", ["Episode", "Paper", "Output y", "Power drawn"], rows
    )
    paper, y, drawn = rows[-2][1:]
    return table, Answer(
        name,
        None,
        f"The mean RMSE of y is {y} %, against the paper's {paper} %. That of power"
        f" drawn is {drawn} %.",
    )


def reproduce(
    episodes_each: int = 10, *, variants: bool = False, options: Options | None = None
) -> Batch:
    """With `variants`, also both ambient readings, both bin placements and three bin widths."""
    cases = [
        _case(name, *choice) for name in PRINTED for choice in (_ALL if variants else [_SHIPPED])
    ]
    jobs = make_jobs(cases, episodes_each)
    folder, jobs, records = episodes.run_all(jobs, options or Options(), "paper", batch.OUTPUTS)
    done = batch.gather(folder, jobs, records)
    answers, plots = [], []
    for name in PRINTED if not done.failures else ():
        table, answer = _beside(name, done)
        done.shown.append(table)
        answers.append(answer)
        drawn = [
            f
            for f in figures.of_result(run(name))
            if isinstance(f, figures.Figure) and f.key in _FIGURES
        ]
        drawn.sort(key=lambda figure: _FIGURES.index(figure.key))
        for kind in ("png", "svg"):
            static_plots.save(drawn, folder / f"{name}.{kind}")
        for figure in drawn:
            figure.key, figure.title = f"{name}-{figure.key}", f"{name}: {figure.title}"
        plots += drawn
    if variants:
        rows = [
            [
                *(str(row[key]) for key in ("scenario", *_KEYS)),
                with_interval(row, "rmse_output_pct"),
                with_interval(row, "rmse_pct"),
            ]
            for row in done.table.to_dict("records")
        ]
        headings = ["Scenario", "Peak °C", "Bins", "Width K", "Output y", "Power drawn"]
        done.shown.append(
            TextTable("Readings of the paper: RMSE in %", headings, rows, batch.INTERVALS)
        )
    return batch.write(
        done,
        "The paper's experiments",
        f"{episodes_each} episode(s) each; the figures show the first.",
        answers,
        plots,
    )
