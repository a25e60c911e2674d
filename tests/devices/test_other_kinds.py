"""Pool pumps through all that takes a fleet. Ten of them draw 15 kW from 10 to 16 h."""

import copy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mosaik_tcl
from mosaik_tcl import InputError, RunError, Scenario, Simulation, connect, run
from mosaik_tcl.control.laws import BUILT_IN
from mosaik_tcl.report import verdict
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.sweeps import compare
from tests.support import invoke, recorder, served, small_file, world

PUMPS = "pool_pumps.py:PoolPumps"
STUDY = f"""
time = {{ start = "2017-07-15 09:00", duration = "4h", step = "30min" }}
population = [{{ preset = "{PUMPS}", name = "pools", count = 10 }}]
price = {{ constant = 100 }}
controller = {{ type = "cycling", duty = 0, start = "2h", stop = "3h" }}
"""
MEANS_KW = [0, 0, 15, 15, 0, 0, 15, 15]
CAP = {"reference": {"kind": "cap", "limit_mw": 0.01}}
MIXED = {
    "weather": {"constant_c": 32},
    "population": [
        {"preset": PUMPS, "uptake": 0.5, "pump_kw": 0.5},
        {"preset": "home-ac", "uptake": 0.5},
    ],
    "grid": {"network": "create_kerber_landnetz_kabel_1", "households": {"kwh_per_year": 3000}},
}


@pytest.fixture(autouse=True)
def study():
    shutil.copy(Path(__file__).with_name("pool_pumps.py"), ".")
    return small_file(STUDY)


@pytest.mark.parametrize("apart", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_run_has_its_power_its_service_and_its_report(study, apart):
    result = run(study, "out", settings={"mosaik.processes": apart})
    assert 1e3 * result.timeseries["pools.p_mean_mw"].to_numpy() == pytest.approx(MEANS_KW)
    own = result.summary["populations"]["pools"]
    assert (own["energy_mwh"], own["energy_baseline_mwh"]) == pytest.approx((0.03, 0.045))
    assert (own["unpumped_kwh"], own["worst_unpumped_kwh"]) == pytest.approx((15, 2))
    assert own["cost"]["total"] == pytest.approx(3) and result.summary["comfort"] is None
    said = " ".join(each.text for each in verdict.answers(result.summary))
    assert "pools: unpumped 15.00 kWh in all (0.00 without control)" in said
    assert "heat" not in said and "degree" not in said
    assert "unpumped, kWh" in Path("out/report.html").read_text(encoding="utf-8")


def test_its_result_opens_without_its_code_and_runs_again_from_its_copy(study):
    first = run(study, "out")
    Path("pool_pumps.py").unlink()
    pd.testing.assert_frame_equal(run("out").timeseries, first.timeseries)
    Path("out/inputs/pool_pumps.py").write_text("raise SystemExit", encoding="utf-8")
    assert mosaik_tcl.load("out").save("copy").summary == first.summary


def test_a_simulation_and_its_copy_go_their_own_ways(study):
    simulation = Simulation(study)
    twin = copy.deepcopy(simulation)
    while not simulation.done:
        simulation.step(), twin.step(None)
    pd.testing.assert_frame_equal(simulation.result().timeseries, run(study).timeseries)
    assert twin.result().summary["populations"]["pools"]["unpumped_kwh"] == 0


def test_in_a_world_of_ones_own():
    with world(cache=False) as own:
        sims = {name: own.start(name, step_size=1800) for name in ("Population", "Controller")}
        pumps = sims["Population"].Population(
            preset=PUMPS, count=10, start_hour=9, buses=[3, 7], settings={"pump_kw": 2}
        )
        law = sims["Controller"].Controller(type="cycling", duty=0, start="2h", stop="3h")
        grid = own.start("Feeder", step_size=1800).Grid(network_function="case33bw")
        connect(own, pumps, controller=law, grid=grid)
        meter, rows = recorder(own, 1800)
        own.connect(pumps, meter, "P_mean[MW]")
        own.run(9 * 1800, print_progress=False)
    assert [500 * row["P_mean[MW]"] for row in rows[1:]] == pytest.approx(MEANS_KW)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_compare_has_its_service_and_is_taken_up_again(study, workers):
    for _ in range(2):
        done = compare(study, ["cycling", "uncontrolled"], 2, options=Options("out", workers))
        assert not done.failures and list(done.table["pools.unpumped_kwh"]) == [15, 0]
        assert "controller = cycling saves 33.3" in done.answers[0].text
    assert "pools: unpumped, kWh" in Path("out/report.html").read_text(encoding="utf-8")


def test_it_shares_homes_with_thermal_units(study):
    result = run(study, settings=MIXED)
    homes, own = result.homes, result.summary["populations"]["poolpumps"]
    assert homes["poolpumps.count"].sum() == own["count"] == 4
    assert sorted(homes["poolpumps.unpumped_kwh"].dropna()) == [0.5, 0.5, 1, 1]
    assert np.allclose(homes["poolpumps.energy_kwh"], 2 * homes["poolpumps.unpumped_kwh"].fillna(0))
    assert result.summary["comfort"]["populations"] == ["home-ac"]


def test_it_takes_no_part_in_the_offset_that_a_law_sees(study):
    simulation = Simulation(study, MIXED | {"controller": {"type": "setback", "offset_k": 1.5}})
    assert simulation.step().setpoint_offset_k == pytest.approx(1.5)
    summary = simulation.result().summary
    assert "population[0]: has no set-points" in " ".join(summary["notices"])
    with pytest.raises(InputError, match="'observer' moves set-points, and no population has any"):
        run(study, settings={"controller.type": "observer"} | CAP)


@pytest.mark.parametrize("law", sorted(BUILT_IN.keys() - {"replay"}))
@pytest.mark.slow
def test_every_law_runs_beside_it(study, law):
    summary = run(study, settings=MIXED | CAP | {"controller": {"type": law}}).summary
    assert summary["status"] == "complete" and verdict.answers(summary)


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("pump_kv", 2, r"population\[0\].pump_kv: unknown key; did you mean 'pump_kw'"),
        ("deadband_k", 2, "deadband_k: unknown key"),
        ("pump_kw", -1, r"population\[0\].pump_kw: should be greater than 0"),
        ("preset", "pool_pumps.py:PumpSettings", "preset: .* is no subclass"),
        ("preset", "pool_pumps.py:Fleet", "preset: .* lacks account, advance"),
        ("preset", "nowhere:Pumps", "preset: cannot load"),
    ],
)
def test_its_keys_are_checked(study, key, value, said):
    with pytest.raises(InputError, match=said):
        Scenario.load(study, {f"population.0.{key}": value})


@pytest.mark.parametrize(
    "wrong", ["self.mean_kw / 1e3", "self.mean_kw[1:]", "self.mean_kw * np.nan"]
)
def test_meters_that_do_not_add_up_stop_the_run(study, wrong):
    code = Path("pool_pumps.py").read_text(encoding="utf-8")
    small_file(code.replace("return self.mean_kw", f"return {wrong}"), "pool_pumps.py")
    with pytest.raises(RunError, match="'poolpumps': metered_kw must have the kW of each"):
        run(study, settings=MIXED)


def test_capacity_refuses_to_search_without_a_measure_of_comfort(study):
    done = invoke("capacity", study, "--set", "grid.network=case33bw", "--workers", 1)
    assert done.exit_code == 2 and "has no thermostats" in done.stderr


def test_flex_finds_that_no_tracking_law_moves_it(study):
    tracking = "controller = { type = 'ftiss' }\nreference = { kind = 'steps', points = [[0, 1]] }"
    small_file(STUDY.replace("09:00", "10:00").partition("controller =")[0] + tracking)
    done = invoke("flex", study, "--levels", 1, "--workers", 1, "--out", "out")
    assert done.exit_code == 0, done.stderr
    assert not pd.read_csv("out/episodes.csv").query("direction == 'down'")["held_s"].any()


@pytest.mark.slow
def test_a_server_runs_no_code_that_a_world_names(study):
    with served() as (_, address), pytest.raises(InputError, match="runs no code"):
        run(study, settings={"population.0.shards": [address]})
