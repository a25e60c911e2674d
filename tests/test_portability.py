"""What Windows does differently, as far as other systems can check it."""

import os
import shlex
import subprocess
import sys

import pytest

from mosaik_tcl.results.folders import safe_name
from mosaik_tcl.scenario import command_line
from mosaik_tcl.study import workers
from tests.support import COMMAND, small_file


@pytest.mark.parametrize("windows", [True, False])
def test_the_interpreters_path_survives_mosaiks_splitting(monkeypatch, windows):
    monkeypatch.setattr(sys, "executable", python := r"C:\Program Files\100%\python.exe")
    script = r"laws\my.py" if windows else "laws/my.py"
    command = command_line.for_mosaik(f'%(python)s {script} "a b" %(addr)s', windows)
    assert shlex.split(command % {"addr": "h:1"}) == [python, script, "a b", "h:1"]


def test_a_pool_on_windows_has_at_most_61_workers(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert [workers.pool_size(wanted) for wanted in (4, 128)] == [4, 61]


def test_folder_names_avoid_devices():
    assert [safe_name(name) for name in ("aux", "Con.1", "control")] == [
        "aux-run",
        "Con-run.1",
        "control",
    ]


def test_disabling_the_jit_is_refused_in_one_line():
    done = subprocess.run(
        [*COMMAND, "run", small_file()],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "NUMBA_DISABLE_JIT" in done.stderr
