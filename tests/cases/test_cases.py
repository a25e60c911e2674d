"""Small made-up inputs with their right answers. cases.toml says what each key checks."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest

import mosaik_tcl
from mosaik_tcl.report.verdict import lookup
from tests.support import invoke, small_file

INPUTS = Path(__file__).with_name("inputs")
CASES = tomllib.loads((INPUTS / "cases.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    case = CASES[name]
    if "simbench:" in case["scenario"]:
        pytest.importorskip("simbench")
    shutil.copytree(INPUTS, ".", dirs_exist_ok=True)
    done = invoke("run", small_file(case["scenario"]), "--out", "out")
    said = " ".join((done.stdout + done.stderr).split())
    if done.exit_code == 2 and "or_refusal" in case:
        assert re.search(case["or_refusal"], said, re.I), said
        return
    assert done.exit_code == case.get("exit", 0), said
    assert re.search(case.get("says", ""), said, re.I), said
    assert not re.search(case.get("never_says", "Traceback"), said, re.I), said
    within = case.get("within", 0.002)
    for column, right in case.get("rows", {}).items():
        assert mosaik_tcl.load("out").timeseries[column][: len(right)].tolist() == pytest.approx(
            right, rel=within
        )
    for key, right in case.get("summary", {}).items():
        assert lookup(mosaik_tcl.load("out").summary, key) == pytest.approx(right, rel=within)
