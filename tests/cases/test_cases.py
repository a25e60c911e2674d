"""Small made-up inputs with their right answers, a folder for each subject.

A case runs its `scenario`, or the command in `args`. `{data}` stands for ../shared/data.

    rows              the first values of columns of timeseries.csv
    summary           values of summary.json, by dotted path; `within` is the relative tolerance
    at_most, at_least bounds on those, or on "max COLUMN" of timeseries.csv
    json, hours       values of other JSON files; measured_kw in these rows of hours.csv
    says, never_says  patterns in the output
    exit, or_refusal  the exit status; or 2, with a message that matches
"""

import json
import re
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from mosaik_tcl.report.verdict import lookup
from tests.support import invoke, small_file

CASES = {
    name: (listing.parent, case)
    for listing in sorted(Path(__file__).parent.glob("*/cases.toml"))
    for name, case in tomllib.loads(listing.read_text(encoding="utf-8")).items()
}
LONG = ("control", "figures", "fit_", "grid", "simbench")


def figure(path, file="summary.json"):
    if path.startswith("max "):
        return pd.read_csv("out/timeseries.csv")[path.removeprefix("max ")].max()
    return lookup(json.loads(Path("out", file).read_text(encoding="utf-8")), path)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(
            name, marks=[pytest.mark.slow] * (folder.name in LONG or name.startswith(LONG))
        )
        for name, (folder, _) in CASES.items()
    ],
)
def test_case(name, request):
    folder, case = CASES[name]
    text = case.get("scenario", "")
    if "simbench:" in text:
        pytest.importorskip("simbench")
    if "{data}" in text:
        text = text.replace("{data}", request.getfixturevalue("data").as_posix())
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    done = invoke(*case.get("args", ["run", small_file(text)]), "--out", "out")
    said = " ".join((done.stdout + done.stderr).split())
    if done.exit_code == 2 and "or_refusal" in case:
        assert re.search(case["or_refusal"], said, re.I), said
        return
    assert done.exit_code == case.get("exit", 0), said
    assert re.search(case.get("says", ""), said, re.I), said
    assert not re.search(case.get("never_says", "Traceback"), said, re.I), said
    within = case.get("within", 0.002)
    for column, right in case.get("rows", {}).items():
        found = pd.read_csv("out/timeseries.csv")[column][: len(right)]
        assert found.tolist() == pytest.approx(right, rel=within)
    for file, paths in ({"summary.json": case.get("summary", {})} | case.get("json", {})).items():
        assert {path: figure(path, file) for path in paths} == pytest.approx(paths, rel=within)
    for row, right in case.get("hours", {}).items():
        assert pd.read_csv("out/hours.csv")["measured_kw"][int(row)] == pytest.approx(right, within)
    for path, most in case.get("at_most", {}).items():
        assert figure(path) <= most
    for path, least in case.get("at_least", {}).items():
        assert figure(path) >= least
