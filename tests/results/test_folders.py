"""Nothing is lost, and nothing hangs."""

import _thread
import errno
import json
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import mosaik_tcl
from mosaik_tcl import InputError, RunError
from mosaik_tcl.cosimulation import session
from mosaik_tcl.results import folders
from tests.support import COMMAND, invoke, posix_only, small, small_file

SWEEP = ("sweep", "study.toml", "--vary", "controller.k=4,8", "--workers", 1, "--out", "out")


def test_runs_that_start_together_get_a_folder_each():
    gate = threading.Barrier(8)

    def take(_):
        gate.wait()
        with folders.fresh(Path("results/a")) as folder:
            gate.wait()
            return folder

    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(take, range(8)))) == 8


def test_a_second_run_cannot_take_a_folder_that_is_being_written():
    def intrude(done, total):
        if done == 1:
            with pytest.raises(InputError, match="another run is writing"):
                mosaik_tcl.run(small(seed=2), "out", overwrite=True)

    assert mosaik_tcl.run(small(), "out", progress=intrude).summary["scenario"]["seed"] == 1
    assert not Path("out", folders.LOCK).exists()


def test_force_removes_only_what_a_run_wrote():
    for command, own, mine in (
        (("run", small_file(), "--out", "one"), "one/figures/voltage.png", "one/figures/mine.png"),
        (SWEEP, f"out/episodes/{'a' * 20}.json", "out/episodes/notes.json"),
    ):
        assert invoke(*command).exit_code == 0
        Path(mine).parent.mkdir(exist_ok=True)
        for name in (own, mine):
            Path(name).write_text("{}")
        assert invoke(*command, "--force").exit_code == 0
        assert Path(mine).exists() and not Path(own).exists()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full disk")
@pytest.mark.parametrize("name", ["timeseries.csv", "snapshots.npz", ".report.html.part"])
def test_a_failed_write_names_the_path_and_marks_the_result(name, monkeypatch):
    make = folders.make

    def full(folder, stale=()):
        make(folder, stale)
        if stale:
            (folder / name).symlink_to("/dev/full")

    monkeypatch.setattr(folders, "make", full)
    shown = name.strip(".").removesuffix(".part")
    with pytest.raises(
        RunError, match=rf"{shown}: cannot be written \({os.strerror(errno.ENOSPC)}"
    ):
        mosaik_tcl.run(small(), "out")
    assert mosaik_tcl.load("out").summary["status"] == "failed"


@pytest.mark.parametrize(
    "damage", [lambda r: [], lambda r: r | {"summary": {}}, lambda r: r | {"series": {"time_s": 1}}]
)
def test_an_episode_file_of_the_wrong_shape_is_run_again(damage):
    small_file()
    invoke(*SWEEP)
    table, path = Path("out/table.csv").read_text(), next(Path("out/episodes").iterdir())
    path.write_text(json.dumps(damage(json.loads(path.read_text()))))
    assert invoke(*SWEEP).exit_code == 0
    assert Path("out/table.csv").read_text() == table


@posix_only
@pytest.mark.slow
def test_workers_end_when_their_parent_is_killed():
    import psutil

    command = [
        *COMMAND,
        "sweep",
        "paper-100k",
        "--vary",
        "controller.k=4,8",
        "--episodes",
        "99",
        "--workers",
        "2",
    ]
    with subprocess.Popen(command) as parent:
        while len(children := psutil.Process(parent.pid).children()) < 3:
            assert parent.poll() is None
            time.sleep(0.1)
        parent.kill()
    deadline = time.monotonic() + 60
    while alive := [c for c in children if c.is_running() and c.status() != psutil.STATUS_ZOMBIE]:
        assert time.monotonic() < deadline, [child.kill() for child in alive]
        time.sleep(0.1)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_a_run_whose_step_never_does(monkeypatch):
    monkeypatch.setattr(session, "_INTERRUPT_S", 0.3)
    release = threading.Event()

    def stuck(done, total):
        if done == 5:
            _thread.interrupt_main()
            release.wait()

    with pytest.raises(KeyboardInterrupt) as caught:
        mosaik_tcl.run(small(), "out", progress=stuck)
    release.set()
    assert (caught.value.result.summary["status"], len(caught.value.result.timeseries)) == (
        "interrupted",
        5,
    )
