import re
import shlex
from pathlib import Path

import pytest

import mosaik_tcl
from tests.support import ROOT, invoke


@pytest.mark.slow
def test_the_tutorial_runs_as_written():
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            with Path("study.toml").open("a", encoding="utf-8") as file:
                file.write(code)
        else:
            for line in code.splitlines():
                words = shlex.split(line)[1:]
                in_process = ["--workers", 1] if words[0] == "compare" else []
                done = invoke(*words, *in_process)
                assert done.exit_code == 0, done.output
    said_mw = float(re.search(r"peaks at about ([\d.]+) MW", page)[1])
    peak_mw = [
        mosaik_tcl.load(name).timeseries["p_feeder_mw"][10:].max() for name in ("free", "capped")
    ]
    assert peak_mw[0] == pytest.approx(said_mw, abs=0.06)
    assert peak_mw[1] < 4.02
    assert Path("laws/report.html").is_file()
