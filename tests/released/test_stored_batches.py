"""Each release's batch folders, as its commands left them, less their reports and pictures."""

import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from mosaik_tcl import Scenario
from mosaik_tcl.scenario.bundle import Bundle
from mosaik_tcl.study import older, workers
from mosaik_tcl.study.jobs import keys_of, make_jobs
from tests.support import invoke

COMMANDS = {
    "small-sweep": "sweep small.toml --vary controller.k=4,8",
    "small-compare": "compare small.toml --episodes 2",
    "flex-flex": "flex flex.toml --levels 2 --ramp 5min",
    "paper": "paper --episodes 1",
    "suite": "suite --controllers pi --fleets home-heat-pump --counts 10",
}
BATCHES = [(1, name) for name in list(COMMANDS)[:4]]
BATCHES += [(release, name) for release in (2, 3) for name in COMMANDS]


@pytest.fixture
def ran(monkeypatch):
    """The scenarios of the episodes that had to be run."""
    calls, run_episode = [], workers.run_episode
    monkeypatch.setattr(
        workers, "run_episode", lambda data, *more: calls.append(data) or run_episode(data, *more)
    )
    return calls


def unpacked(release, name):
    with zipfile.ZipFile(Path(__file__).with_name(f"format-{release}") / "batches.zip") as stored:
        stored.extractall()
    (folder,) = Path("results").glob(f"{name}-*")
    return folder, {path: path.read_bytes() for path in folder.glob("episodes/*")}


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(*each, marks=[pytest.mark.slow] if each[1] in ("paper", "suite") else [])
        for each in BATCHES
    ],
)
def test_a_batch_is_found_and_taken_up_with_no_episode_run_or_lost(release, name, ran):
    folder, episodes = unpacked(release, name)
    before = pd.read_csv(folder / "episodes.csv")
    for out in ([], ["--out", folder], []):
        done = invoke(*COMMANDS[name].split(), "--workers", 1, *out)
        assert done.exit_code == 0, done.stderr
        assert str(folder) in done.stdout and "stand as they are" in done.stderr
        if name == "paper":
            break
    assert not ran and episodes == {path: path.read_bytes() for path in folder.glob("episodes/*")}
    pd.testing.assert_frame_equal(pd.read_csv(folder / "episodes.csv")[before.columns], before)


def test_more_seeds_run_on_the_stored_defaults_and_the_difference_is_told(ran):
    folder, _ = unpacked(1, "small-compare")
    for _ in range(2):
        done = invoke("compare", "small.toml", "--episodes", 3, "--workers", 1, "--out", folder)
        assert "gain_floor_per_k stays 1.0 (the default is now 0.1)" in done.stderr
    assert [data["seed"] for data in ran] == [3] * 5
    assert {data["controller"].get("gain_floor_per_k") for data in ran} == {None, 1.0}


@pytest.mark.parametrize("release", [1, 2, 3])
def test_another_batch_is_refused_with_the_key_that_differs(release):
    folder, episodes = unpacked(release, "small-sweep")
    more = ("--set", "controller.gamma=0.4", "--out", folder)
    done = invoke(*COMMANDS["small-sweep"].split(), *more)
    assert done.exit_code == 2 and "controller.gamma is 0.5, and here it is 0.4" in done.stderr
    assert all(path.exists() for path in episodes)


@pytest.mark.slow
def test_a_capacity_folder_keeps_its_trials():
    folder, episodes = unpacked(2, "street-capacity")
    done = invoke("capacity", "street.toml", "--episodes", 1, "--max-count", 2, "--workers", 1)
    assert done.exit_code == 0 and str(folder) in done.stdout
    assert episodes.items() < {p: p.read_bytes() for p in folder.glob("episodes/*")}.items()


def test_a_capacity_search_of_format_3_is_taken_up_with_no_trial_run(ran):
    folder, episodes = unpacked(3, "street-capacity")
    before = pd.read_csv(folder / "table.csv")
    for _ in range(2):
        done = invoke("capacity", "street.toml", "--episodes", 1, "--max-count", 2, "--workers", 1)
        assert done.exit_code == 0 and str(folder) in done.stdout
        assert "stand as they are" in done.stderr
    assert not ran and episodes == {path: path.read_bytes() for path in folder.glob("episodes/*")}
    pd.testing.assert_frame_equal(pd.read_csv(folder / "table.csv")[before.columns], before)


def test_no_new_episode_joins_those_of_the_former_heat_pump():
    summary = json.loads(
        (Path(__file__).with_name("format-3") / "result/summary.json").read_bytes()
    )
    scenario = Scenario.load(Path(__file__).with_name("format-3") / "result/scenario.toml")
    jobs = make_jobs([({}, scenario)], 2, check=False)
    (key,) = keys_of(Bundle(summary["scenario"], {}), [1], "0.4.0")
    stored = {key: {"summary": summary}}
    assert not older.take_up(jobs[:1], stored).obstacle
    assert "former COP" in older.take_up(jobs, stored).obstacle
    assert not older.Trials(stored).keys_of(jobs[0])
