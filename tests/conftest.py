import signal
from pathlib import Path

import pytest
from hypothesis import settings

from mosaik_tcl.base import garbage

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
garbage.collect_rarely()


def shared(name):
    """Real files, which belong to their publishers and are not in this repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / name
    if not folder.is_dir():
        pytest.skip(f"../shared/{name} is absent")
    return folder


@pytest.fixture(scope="session")
def data():
    return shared("data")


@pytest.fixture(scope="session")
def fleets():
    return shared("fleets")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def ctrl_c():
    """A shell's background job ignores SIGINT, and so would the tests and their children."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
