"""What was released keeps working, and what was stored with it opens."""

import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import mosaik_tcl
from mosaik_tcl import Population, control, run
from mosaik_tcl.devices import hydronic
from mosaik_tcl.scenario.bundle import flat
from mosaik_tcl.study import older
from tests.released import defaults, surface

HERE = Path(__file__).parent
RELEASES = {
    HERE / "format-1": (0, 1, 0),  # 2b0814c
    HERE / "format-2": (0, 3, 0),  # 7e98e2f
    HERE / "format-3": (0, 4, 0),  # dab03a9
}
STORED = HERE / "format-1"
RELEASED = {
    line for each in RELEASES for line in (each / "names.txt").read_text("utf-8").splitlines()
}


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


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("*/scenarios/*.toml")), ids=lambda p: f"{p.parts[-3]}-{p.stem}"
)
@pytest.mark.slow
def test_released_scenarios_run(path):
    scenario = mosaik_tcl.Scenario.load(path)
    duration_s = scenario.controller.start + max(600, 2 * scenario.time.step)
    result = run(path, settings={"time.duration": duration_s})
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


def test_a_result_of_format_2_opens_and_runs_again():
    stored = mosaik_tcl.load(HERE / "format-2" / "result")
    again = run(stored.scenario)
    assert list(again.timeseries)[: stored.timeseries.shape[1]] == list(stored.timeseries)
    # That release heated the transformer by the delta side's currents.
    uncontrolled = stored.timeseries.filter(like="baseline").drop(columns="hot_spot_baseline_c")
    pd.testing.assert_frame_equal(again.timeseries[uncontrolled.columns], uncontrolled, rtol=1e-4)
    assert set(dotted(stored.summary)) <= set(dotted(again.summary))
    assert stored.save("copy").summary == stored.summary
    assert "Did the grid hold?" in Path("copy/report.html").read_text(encoding="utf-8")


@pytest.fixture
def straight_cop(monkeypatch):
    """The hydronic unit's curves in format 3."""

    def cop(parameters, outdoor_c, water_c):
        return 7.045 + 0.154 * outdoor_c - 0.08757 * water_c

    def performance(parameters, outdoor_c):
        flow_c = 20 + 25 * ((20 - outdoor_c) / 32) ** (1 / 1.3)
        return cop(parameters, outdoor_c, flow_c) / cop(parameters, 7, 35), 1.0

    monkeypatch.setattr(hydronic, "median_cop", cop)
    monkeypatch.setattr(hydronic, "performance", performance)


def test_a_stored_heat_pump_keeps_the_values_that_it_spells_out():
    stored = mosaik_tcl.load(HERE / "format-3" / "result")
    again = run(stored.scenario).summary
    then, now = (each["scenario"]["population"][0] for each in (stored.summary, again))
    assert then.items() <= now.items()
    assert again["p_rated_mw"] == pytest.approx(stored.summary["p_rated_mw"])
    assert not [each for each in again["notices"] if "not used" in each]


def test_a_result_of_format_3_opens_and_runs_again_to_its_numbers(straight_cop):
    """It has prices, households, three phases, and tanks beside heat pumps."""
    stored = mosaik_tcl.load(HERE / "format-3" / "result")
    controls = {"population.0.output_by": "band", "population.0.backup_wait_kh": 0}
    again = run(stored.scenario, settings=controls)
    columns = stored.timeseries.columns
    assert list(again.timeseries)[: columns.size] == list(columns)
    # That release heated the transformer by the instants, and did not run on to settle a saving.
    same = [name for name in columns if "hot_spot" not in name]
    pd.testing.assert_frame_equal(again.timeseries[same], stored.timeseries[same], rtol=1e-4)
    pd.testing.assert_frame_equal(again.timeseries[columns], stored.timeseries, atol=1)
    assert set(dotted(stored.summary)) <= set(dotted(again.summary))
    for key in ("cost", "carbon", "energy", "cycling"):
        for name, value in stored.summary[key].items():
            if name.startswith(("owed", "saving")):
                continue
            wanted = value if isinstance(value, str) else pytest.approx(value, rel=1e-4)
            assert again.summary[key][name] == wanted
    assert stored.save("copy").summary == stored.summary
    assert "What did it cost?" in Path("copy/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("folder", ["format-2", "format-3"])
def test_a_fitted_population_runs(folder):
    fitted = tomllib.loads((HERE / folder / "fit/population.toml").read_text(encoding="utf-8"))
    data = {"time": {"duration": "1h", "step": "10min"}, "weather": {"constant_c": 0}} | fitted
    assert run(mosaik_tcl.Scenario.from_dict(data)).summary["energy"]["mwh"] > 0.005


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_every_changed_default_is_known_to_the_batches(folder):
    then = json.loads((folder / "defaults.json").read_text(encoding="utf-8"))
    now = dict(flat(defaults.of(list(then["population"]))))
    changed = [
        (older.dotted(path[:1] + path[1 + (path[0] in ("population", "controller")) :]), value)
        for path, value in flat(then)
        if now.get(path) != value
    ]
    assert [
        each for each in changed if not older.was_default(each[0], RELEASES[folder], each[1])
    ] == []
