import asyncio
import functools
import json
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pandapower.networks as pn
import pandas as pd
import pytest

import mosaik_tcl
from mosaik_tcl import InputError, RunError, run
from mosaik_tcl.grid.solvers import pgm as solvers
from mosaik_tcl.report import verdict
from mosaik_tcl.scenario.toml_file import bundled
from tests.support import (
    COMMAND,
    code_blocks,
    invoke,
    posix_only,
    rms,
    served,
    small,
    small_file,
)

same = functools.partial(pd.testing.assert_frame_equal, check_exact=True)


def check_feeder(result):
    assert result.summary["rmse_pct"] <= result.summary["rmse_baseline_pct"] / 5
    assert result.summary["solver"] == "linear-response"


def check_voltage(result):
    safe, blind = result.summary, run("voltage", settings={"controller.safe": False}).summary
    added_s = [
        each["grid"]["violation_s"] - each["grid"]["violation_baseline_s"] for each in (safe, blind)
    ]
    assert added_s[1] > 1800
    assert added_s[0] <= 0.05 * added_s[1]
    assert safe["rmse_pct"] <= 2 * blind["rmse_pct"]
    assert blind["grid"]["violations"][0]["element"] == "Bus-17"


def check_cap(result):
    assert result.summary["rmse_pct"] < result.summary["rmse_baseline_pct"] / 2


def check_winter(result):
    assert (
        result.summary["cap"]["excess_mw"]
        <= 0.02 * 0.56
        < result.summary["cap"]["excess_baseline_mw"] / 5
    )


def check_phases(result):
    grid = result.summary["grid"]
    assert grid["violation_s"] < grid["violation_baseline_s"] / 4
    assert grid["violations_baseline"][0]["phase"] in tuple("abc")


def check_households(result):
    """The heat pumps are on three phases, so all unbalance is the households'."""
    grid = result.summary["grid"]
    assert grid["violation_s"] == 0 and grid["unbalance_max_pct"] > 0.1


def check_cold_load(result):
    frame = result.timeseries.set_index("time_s")
    assert frame["p_tcl_mw"].loc[3630:10800].max() == 0
    assert frame["p_baseline_mw"][10830] == pytest.approx(5.6)
    assert result.summary["cap"]["excess_mw"] <= 0.02 * 2.8
    assert (
        result.summary["grid"]["violation_s"] < result.summary["grid"]["violation_baseline_s"] / 2
    )


def check_tariff(result):
    assert result.summary["cost"]["saving_pct"] > 3
    assert abs(result.summary["comfort"]["offset_mean_k"]) < 0.1


def check_tracks(result):
    assert result.summary["rmse_pct"] < result.summary["rmse_baseline_pct"] / 3


CHECKS = {
    "feeder": check_feeder,
    "voltage": check_voltage,
    "peak": check_cap,
    "winter": check_winter,
    "street": check_phases,
    "hosting": check_households,
    "cold-load": check_cold_load,
    "tariff": check_tariff,
}


@pytest.mark.parametrize("name", bundled())
@pytest.mark.slow
def test_bundled_scenarios(name):
    CHECKS.get(name, check_tracks)(run(name))


@pytest.mark.slow
def test_the_paper_runs_closed_loop_on_the_pde():
    result = run("paper-100k", settings={"population.0.model": "fokker-planck"})
    assert result.summary["rmse_output_pct"] == pytest.approx(0.497, rel=0.2)
    assert result.timeseries["disturbance_mw_per_h"].abs().max() > 100
    assert result.snapshots["0/densities"].shape[1:] == (3, 240)


@pytest.mark.slow
def test_real_weather_net_and_signal(data):
    result = run(
        small(
            time__duration="40min",
            time__step="4s",
            weather={"file": str(data / "tucson_tmy3.epw")},
            population__0__count=5000,
            grid={"network": str(data / "pp_mv_oberrhein_v2.0.1.json")},
            reference={
                "target": "feeder",
                "kind": "regulation",
                "file": str(data / "pjm_regd_test_40min.csv"),
            },
            controller={"type": "observer"},
        )
    )
    assert result.timeseries["p_baseline_mw"].mean() == pytest.approx(38.13, rel=0.01)
    assert result.summary["regulation"]["score"] > 0.85


@pytest.mark.parametrize(("law", "least"), [("observer", 0.93), ("priority", 0.97)])
@pytest.mark.slow
def test_one_setting_points_regulation_at_a_real_file(data, law, least):
    result = run(
        "regulation", settings={"reference.file": data / "pjm_regd_day.mat", "controller.type": law}
    )
    assert result.summary["regulation"]["score"] >= least
    assert not result.summary["notices"]


@pytest.mark.slow
def test_simbench_brings_its_profiles():
    simbench = pytest.importorskip("simbench")
    code = "1-LV-rural1--0-sw"
    result = run(
        small(
            time__start="2016-01-12 18:00",
            population__0__count=1,
            population__0__p_electric_kw=0.001,
            grid={"network": f"simbench:{code}", "pv": False},
        )
    )
    absolute = simbench.get_absolute_values(
        simbench.get_simbench_net(code), profiles_instead_of_study_cases=True
    )
    row = result.timeseries.iloc[0]
    assert row["p_feeder_mw"] - row["losses_mw"] == pytest.approx(
        absolute["load", "p_mw"].iloc[11 * 96 + 72].sum(), rel=1e-3
    )


def test_the_summary_is_what_the_time_series_says():
    result = run(small(controller={"start": "2min", "stop": "20min"}))
    frame, summary = result.timeseries, result.summary
    controlled = frame[frame["controlled"] == 1]
    assert controlled["time_s"].agg(["min", "max"]).tolist() == [120, 1170]
    for key, name, rows in (
        ("rmse_pct", "p_tcl_mw", 0),
        ("rmse_output_pct", "p_output_mw", 0),
        ("rmse_baseline_pct", "p_baseline_mw", 0),
        ("rmse_settled_pct", "p_tcl_mw", 10),
    ):
        assert summary[key] == pytest.approx(
            100 * rms((controlled[name] - controlled["p_ref_mw"])[rows:]) / 2.8
        )
    assert summary["rebound"]["peak_mw"] == pytest.approx(
        (frame["p_tcl_mw"] - frame["p_baseline_mw"])[40:].max()
    )
    assert summary["energy"]["mwh"] == pytest.approx(frame["p_tcl_mw"].mean() / 2, rel=0.005)
    same(frame[["p_baseline_mw"]], run(small(reference=None)).timeseries[["p_baseline_mw"]])
    assert frame["p_tcl_mw"][:5].equals(frame["p_baseline_mw"][:5])


def test_the_summary_says_when_and_by_how_much_the_reference_is_out_of_reach():
    reference = {"kind": "schedule", "points": [[0, 1.2], ["10min", 4.0]], "ramp": 0}
    result = run(small(reference=reference, controller={"type": "observer"}))
    (stretch,) = result.summary["shortfalls"]
    assert (stretch["start"], stretch["cause"], stretch["direction"]) == (
        "2017-07-15 12:10:00",
        "capacity",
        "too low",
    )
    assert stretch["peak_mw"] == pytest.approx(4 - result.timeseries["p_tcl_mean_mw"][20:].min())
    tight = small(
        time__duration="3h",
        population__0__max_offset_k=0.1,
        reference__points=[[0, 0.44], [60, 0.3]],
    )
    assert run(tight).summary["shortfalls"][-1]["cause"] == "comfort limit"


def test_a_stored_result_runs_again_to_the_same_numbers_without_its_sources():
    source = Path("source")
    source.mkdir()
    (source / "w.csv").write_text("time_h,T [°C]\n0,30\n1,35\n", encoding="utf-8")
    (source / "mine.py").write_text(code_blocks("docs/own-law.md", "python")[0], encoding="utf-8")
    changes = {
        "weather": {"file": "w.csv"},
        "grid": {"network": pn.case33bw()},
        "controller": {"type": "mine:Proportional", "gain": 40},
        "time.timezone": "Europe/Berlin",
    }
    first = run(mosaik_tcl.Scenario.load(small_file(name="source/s.toml"), changes), "first")
    assert first.summary["rmse_pct"] < first.summary["rmse_baseline_pct"] / 2
    assert str(first.timeseries["time"][0]) == "2017-07-15 12:00:00+02:00"
    shutil.rmtree(source)
    Path("first").rename("moved")
    stored = mosaik_tcl.load("moved")
    same(run(stored.scenario).timeseries, stored.timeseries)
    assert invoke("run", "moved", "--out", "moved", "--force").exit_code == 0
    same(mosaik_tcl.load("moved").timeseries, first.timeseries)


def test_a_folder_is_never_overwritten_unasked():
    name = small_file()
    assert [invoke("run", name).exit_code for _ in range(2)] == [0, 0]
    assert sorted(path.name for path in Path("results").iterdir()) == ["study", "study-2"]
    Path("results/study/notes.txt").write_text("mine")
    before = Path("results/study/timeseries.csv").read_text()
    for more in ([], ["--force", "--set", "weather.file=absent"]):
        assert invoke("run", name, "--out", "results/study", *more).exit_code == 2
    assert invoke("run", name, "--out", "results", "--force").exit_code == 2
    assert Path("results/study/timeseries.csv").read_text() == before
    assert (
        invoke("run", name, "--out", "results/study", "--force", "--set", "seed=2").exit_code == 0
    )
    assert Path("results/study/notes.txt").read_text() == "mine"
    assert Path("results/study/timeseries.csv").read_text() != before


def test_damaged_and_newer_results_are_refused():
    result = run(small(), "out", report=False)
    Path("out/timeseries.csv").write_text(
        "".join(Path("out/timeseries.csv").read_text().splitlines(True)[:9])
    )
    with pytest.raises(InputError, match="8 rows of 60"):
        _ = mosaik_tcl.load("out").timeseries
    Path("out/summary.json").write_text(json.dumps(result.summary | {"format_version": 99}))
    with pytest.raises(InputError, match="upgrade"):
        mosaik_tcl.load("out")


def test_it_runs_inside_an_event_loop():
    async def cell():
        return run(small())

    same(asyncio.run(cell()).timeseries, run(small()).timeseries)


def test_a_failing_controller_keeps_the_results_so_far():
    Path("bad.py").write_text(
        "class Bad:\n    def step(self, seen):\n        return float('nan') if"
        " seen.time_s >= 600 else 0.0\n"
    )
    result = invoke("run", small_file(), "--out", "out", "--set", "controller.type=bad:Bad")
    assert result.exit_code == 1
    assert "12:10:00: controller 'bad:Bad' at 0:10:00" in result.stderr
    stored = mosaik_tcl.load("out")
    assert (stored.summary["status"], len(stored.timeseries)) == ("failed", 20)
    assert "This result is partial" in Path("out/report.html").read_text(encoding="utf-8")


def test_divergence_names_the_time_and_keeps_the_results():
    grid = {
        "network": "case33bw",
        "profile": {"points": [[0, 1], ["10min", 15]], "interpolation": "hold"},
    }
    with pytest.raises(RunError, match="12:10:00: the power flow diverged") as caught:
        run(small(grid=grid))
    assert caught.value.result.partial
    assert len(caught.value.result.timeseries) == 20


def test_a_late_disagreement_runs_it_again_with_pandapower(monkeypatch):
    solve = solvers.PgmSolver.solve

    def off_under_stress(self, demand, control=True):
        flow = solve(self, demand)
        flow.vm_pu[:] += 1e-3 * (flow.import_mva.real > 4.2)
        return flow

    monkeypatch.setattr(solvers.PgmSolver, "solve", off_under_stress)
    grid = {"network": "case33bw", "profile": {"points": [[0, 0.8], [150, 1.3]]}}
    summary = run(small(grid=grid, time__duration=150)).summary
    assert summary["solver"] == "pandapower"
    assert "most stressed step, 0:02:00" in " ".join(summary["notices"])


@pytest.mark.parametrize(
    "starter", [{"python": "external:Proportional"}, {"cmd": "%(python)s external.py %(addr)s"}]
)
def test_any_mosaik_simulator_can_be_the_controller(starter):
    Path("external.py").write_text(code_blocks("docs/own-law.md", "python")[-1], encoding="utf-8")
    result = run(
        small(controller={"start": "2min", "simulator": starter | {"params": {"gain": 40}}})
    )
    assert result.summary["rmse_pct"] < result.summary["rmse_baseline_pct"] / 2
    assert not result.timeseries["setpoint_offset_k"][:5].any()
    same(run(result.scenario).timeseries, result.timeseries)


@pytest.mark.slow
def test_served_shards_equal_shards_in_process():
    scenario = small(
        population__0__count=1001, population__0__shards=2, grid={"network": "case33bw"}
    )
    local = run(scenario)
    assert local.summary["p_rated_mw"] == pytest.approx(1001 * 0.0056)
    with served() as (_, one), served() as (_, two):
        for _ in range(2):  # a server outlives its first World
            same(
                run(scenario, settings={"population.0.shards": [one, two]}).timeseries,
                local.timeseries,
            )
    with pytest.raises(InputError, match=f"nothing serves at {one}"):
        run(scenario, settings={"population.0.shards": [one]})


def stopped_midway(stop, *settings):
    """Start a long run, call `stop` once rows are on disk, and return its exit code and result."""
    arguments = ["run", small_file(), "--out", "out", "--set", "time.duration=60d", *settings]
    rows = Path("out/timeseries.csv")
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not (rows.exists() and rows.stat().st_size > 5000):
                time.sleep(0.05)
            stop(process)
            assert "Traceback" not in process.communicate(timeout=90)[1]
        finally:
            process.kill()
    result = mosaik_tcl.load("out")
    assert result.partial
    assert len(result.timeseries) > 10
    assert result.timeseries[:-1].notna().all(axis=None)  # the last step may have no means yet
    return process.returncode, result.summary["status"]


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize(
    ("sent", "outcome"), [("SIGINT", (130, "interrupted")), ("SIGKILL", (-9, "running"))]
)
@posix_only
@pytest.mark.slow
def test_a_stopped_run_leaves_a_partial_result(sent, outcome):
    assert stopped_midway(lambda process: process.send_signal(getattr(signal, sent))) == outcome


@pytest.mark.slow
def test_a_dying_simulator_leaves_a_partial_result():
    with served() as (server, address):
        assert stopped_midway(
            lambda _: server.kill(), "--set", f"population.0.shards=['{address}']"
        ) == (1, "failed")
    assert "Fleet-0000 closed its connection" in mosaik_tcl.load("out").summary["error"]


def test_a_cap_that_is_let_go_names_the_peak_after_it():
    scenario = small(
        reference={"kind": "cap", "limit_mw": 1.0},
        controller={"type": "observer", "stop": "15min", "release_rate_k_per_h": 10},
    )
    result = mosaik_tcl.run(scenario)
    tracking, cost = verdict.answers(result.summary)
    peak_mw = result.timeseries["p_tcl_mw"].max()
    assert peak_mw > 1.2 and f"peak was {peak_mw:.3g} MW" in tracking.text
    assert "rebound" in cost.text
