"""A part of the controller suite. `mosaik-tcl suite` runs all of it."""

from pathlib import Path

import pandas as pd
import pytest

from mosaik_tcl.cosimulation.runner import execute
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.study import suite_grid
from mosaik_tcl.study.suite_grid import Cell
from tests.support import code_blocks, invoke

LAWS = ("ftiss", "pi", "observer", "permits")


@pytest.mark.parametrize(
    "cell",
    [
        Cell("heat-pump", "mild", "schedule", 30, 1000),
        Cell("home-heat-pump", "design", "steps", 30, 1000),
        Cell("mixed", "design", "cap", 300, 100),
        Cell("house", "mild", "steps", 300, 1000),
        Cell("light-ac", "design", "schedule", 30, 10),
    ],
    ids=lambda cell: "-".join(map(str, cell)),
)
@pytest.mark.slow
def test_no_law_does_harm_and_the_observer_is_among_the_best(cell):
    base = suite_grid.scenario(cell)
    summaries = [
        execute(Scenario.load(base, {"controller.type": law}), episode=True).summary for law in LAWS
    ]
    ratios = [each["rmse_mean_pct"] / each["rmse_mean_baseline_pct"] for each in summaries]
    assert max(ratios) <= (0.5 if cell[2:4] == ("steps", 30) else 1.1)
    assert cell.step_s > 30 or cell.units < 100 or ratios[2] <= 1.1 * min(ratios[:3])


def test_a_users_law_runs_in_it_by_name(monkeypatch):
    monkeypatch.setattr(suite_grid, "STEPS_S", (300,))
    Path("mine.py").write_text(code_blocks("docs/own-law.md", "python")[0])
    done = invoke(
        "suite",
        "--controllers",
        "mine:Proportional",
        "--fleets",
        "refrigerator",
        "--counts",
        100,
        "--workers",
        1,
        "--out",
        "out",
    )
    assert done.exit_code == 0, done.output
    table = pd.read_csv("out/table.csv")
    assert table["request"].tolist() == ["schedule", "steps", "cap"]
    assert table["ratio"].between(0.1, 3).all()
    assert '"heatmap"' in Path("out/report.html").read_text(encoding="utf-8")
