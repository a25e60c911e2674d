import os
import signal
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import mosaik_tcl
from mosaik_tcl import InputError, Scenario
from mosaik_tcl.study import workers
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.flexibility import flexibility
from mosaik_tcl.study.sweeps import compare, sweep
from tests.support import invoke, small, small_file

MOODY = """
import os

class Moody:
    def __init__(self, mood):
        self.mood = mood

    def step(self, observation):
        if self.mood == "dies":
            os._exit(1)
        return 1 / 0 if self.mood == "raises" else 0.0
"""


def test_compare_uses_the_same_seeds_and_gives_t_intervals():
    result = invoke(
        "compare",
        small_file(),
        "--controllers",
        "ftiss,observer",
        "--episodes",
        3,
        "--out",
        "out",
        "--workers",
        1,
        "--set",
        "controller.k=9",
    )
    assert result.exit_code == 0
    assert "'k' set aside" in result.stderr
    rows, table = (
        pd.read_csv("out/episodes.csv"),
        pd.read_csv("out/table.csv").set_index("controller"),
    )
    assert rows.groupby("seed")["rmse_baseline_pct"].nunique().tolist() == [1, 1, 1]
    alone = mosaik_tcl.run("study.toml", settings={"seed": 3, "controller.type": "observer"})
    assert rows["rmse_pct"].iloc[-1] == pytest.approx(alone.summary["rmse_pct"], rel=1e-12)
    values = rows["rmse_pct"][:3]
    assert table.loc["ftiss", "rmse_pct_ci95"] == pytest.approx(
        stats.t.interval(0.95, 2, scale=stats.sem(values))[1]
    )
    assert "Which tracked best?" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_stopped_sweep_resumes(monkeypatch):
    calls, run_episode = [], workers.run_episode

    def counted(data, *more):
        calls.append((data["controller"]["k"], data["seed"]))
        if len(calls) == 3:
            raise KeyboardInterrupt
        return run_episode(data, *more)

    monkeypatch.setattr(workers, "run_episode", counted)
    command = ("sweep", small_file(), "--vary", "controller.k=4,8", "--episodes", 2, "--workers", 1)
    assert invoke(*command).exit_code == 130
    assert not list(Path().glob("results/*/table.csv"))
    assert invoke(*command).exit_code == 0
    assert calls == [(4, 1), (8, 1), (4, 2), (4, 2), (8, 2)]
    (folder,) = Path("results").iterdir()
    assert pd.read_csv(folder / "table.csv")["controller.k"].tolist() == [4, 8]
    assert invoke(*command, "--set", "seed=9", "--out", folder).exit_code == 2


@pytest.mark.slow
def test_a_failed_episode_costs_no_other_and_names_stay_text():
    Path("moody.py").write_text(MOODY)
    arguments = (
        "--set",
        "controller.type=moody:Moody",
        "--vary",
        "controller.mood=dies,=1+1,raises,<b>$",
        "--workers",
        2,
    )
    result = invoke("sweep", small_file(), *arguments, "--out", "out")
    assert result.exit_code == 1
    assert "process died" in result.stderr
    assert "ZeroDivisionError" in result.stderr
    for name in ("episodes.csv", "table.csv"):
        rows = pd.read_csv(f"out/{name}")
        assert rows["controller.mood"][rows["rmse_pct"].notna()].tolist() == ["'=1+1", "<b>$"]


@pytest.mark.slow
def test_a_dask_sweep_equals_the_local_one_though_a_worker_is_killed():
    from distributed import Client, LocalCluster

    Path("w.csv").write_text("time_h,T_degC\n0,30\n1,35\n")
    scenario, vary = small(weather={"file": "w.csv"}), {"controller.k": [4, 8]}
    local = sweep(scenario, vary, 4, options=Options(out="local", workers=1))
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def progress(done, total):
            Path("w.csv").unlink(missing_ok=True)  # the workers must not need this disk
            if done == 2:
                os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        remote = sweep(
            scenario,
            vary,
            4,
            options=Options(out="dask", scheduler=cluster.scheduler_address, progress=progress),
        )
    assert not victims
    pd.testing.assert_frame_equal(remote.episodes, local.episodes, check_exact=True)


@pytest.mark.slow
def test_the_papers_tables_and_figures():
    result = invoke("paper", "--episodes", 1, "--out", "out", "--workers", 1)
    assert "against the paper's 0.896 %" in result.stdout
    assert "against the paper's 0.497 %" in result.stdout
    assert pd.read_csv("out/table.csv")["rmse_output_pct"].tolist() == pytest.approx(
        [0.896, 0.497], rel=0.2
    )
    assert Path("out/paper-100k.svg").is_file()


def test_flexibility_matches_the_energy_that_the_comfort_band_stores():
    scenario = small(
        time__duration="3h",
        time__step="60s",
        population__0__count=3000,
        population__0__max_offset_k=0.5,
        controller={"type": "observer"},
    )
    done = flexibility(scenario, levels=1, options=Options(workers=1))
    table = done.table
    assert done.answers[0].text.startswith("At least") and "less than" in done.answers[0].text
    stored_mwh = 3000 * 10 * 0.5 / 2.5 / 1e3
    assert table["ended_by"].tolist() == ["comfort limit"] * 2
    assert (table["change_mw"].abs() * (table["held_s"] + 450) / 3600).tolist() == pytest.approx(
        [stored_mwh] * 2, rel=0.15
    )


def test_own_laws_that_are_compared_each_take_their_own_keys():
    law = "class {0}:\n def __init__(self, {1}=0): self.u = {1}\n def step(s, _): return s.u\n"
    Path("two.py").write_text(law.format("A", "a") + law.format("B", "b"), encoding="utf-8")
    scenario = small(controller={"type": "two:A", "a": 1.0, "b": -0.5})
    done = compare(scenario, ["two:A", "two:B", "pi"], 1, options=Options("out", 1))
    assert done.table["offset_max_k"][:2].tolist() == pytest.approx([0.5, 0.25], abs=0.02)
    assert "controller: 'a' set aside: no setting of 'two:B'" in done.notices
    with pytest.raises(InputError, match="c: unknown key"):
        compare(Scenario.load(scenario, {"controller.c": 1}), ["two:A", "two:B"], 1)
