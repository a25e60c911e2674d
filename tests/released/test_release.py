"""What was released keeps working, and what was stored with it opens."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import mosaik_tcl
from mosaik_tcl import Population, control, run
from tests.released import surface
from tests.support import invoke

HERE = Path(__file__).parent
STORED = HERE / "format-1"
RELEASED = set((HERE / "names.txt").read_text(encoding="utf-8").splitlines())


def broken():
    now = set(surface.lines())
    # An argument may become optional, but no released function may gain a required one.
    kept = now | {line.replace("optional", "required", 1) for line in now}
    added = {
        line
        for line in now - RELEASED
        if line.startswith("required ") and f"name {line[9:].partition('(')[0]}" in RELEASED
    }
    return sorted((RELEASED - kept) | added)


def test_every_released_name_is_there():
    assert broken() == []


def test_a_removed_name_is_noticed(monkeypatch):
    monkeypatch.delattr(control, "max_gain")
    monkeypatch.setattr(Population, "read", lambda self, outdoor_c: None)
    assert {
        "name mosaik_tcl.control.max_gain",
        "optional mosaik_tcl.Population.read(ambient_c)",
        "required mosaik_tcl.Population.read(outdoor_c)",
    } <= set(broken())


@pytest.mark.parametrize(
    "preset", ["ac", "light-ac", "heat-pump", "refrigerator", "water-heater", "house"]
)
def test_released_presets_keep_their_rating(preset):
    kw = {"refrigerator": 0.3, "water-heater": 4.5, "house": 4.0}.get(preset, 5.6)
    assert Population(preset, 1000).p_rated_mw == pytest.approx(kw)


@pytest.mark.parametrize("path", sorted(STORED.glob("scenarios/*.toml")), ids=lambda p: p.stem)
def test_released_scenarios_run(path):
    start_s = mosaik_tcl.Scenario.load(path).controller.start
    result = run(path, settings={"time.duration": start_s + 600})
    assert result.summary["status"] == "complete"
    assert result.timeseries["controlled"].iloc[-1] == 1


def dotted(data, prefix=""):
    for key, value in data.items():
        yield prefix + key
        if isinstance(value, dict) and key != "scenario":
            yield from dotted(value, f"{prefix}{key}.")


def test_a_result_opens_and_runs_again_with_all_its_columns_and_keys():
    stored = mosaik_tcl.load(STORED / "result")
    again = run(stored.scenario)
    # The expected power, and a reference built on it, left out stored heat and lockout.
    columns = stored.timeseries.columns.drop("p_expected_mw")
    pd.testing.assert_frame_equal(again.timeseries[columns], stored.timeseries[columns], rtol=5e-3)
    # It also moves the load that the units replace, but not the units.
    own = ["p_tcl_mw", "p_tcl_baseline_mw", "p_output_mw", "setpoint_offset_k"]
    pd.testing.assert_frame_equal(again.timeseries[own], stored.timeseries[own], rtol=1e-6)
    stored.summary["regulation"] = None  # it was given for references that are no such signal
    assert set(dotted(stored.summary)) <= set(dotted(again.summary))
    assert stored.grid.keys() <= again.grid.keys()
    assert stored.snapshots.keys() <= again.snapshots.keys()
    assert stored.save("copy").summary == stored.summary
    assert len(stored.export_figures("figures", ("png",))) > 5


def test_a_sweep_folder_is_taken_up_again():
    shutil.copytree(STORED / "sweep", "out")
    before = pd.read_csv("out/table.csv")
    arguments = ("--vary", "controller.k=4,8", "--workers", 1, "--out", "out")
    assert invoke("sweep", STORED / "small.toml", *arguments).exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv("out/table.csv")[before.columns], before)
