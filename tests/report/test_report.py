import os
import shutil
from pathlib import Path

import pandapower.networks as pn
import pytest
from playwright.sync_api import sync_playwright

import mosaik_tcl
from mosaik_tcl.report import figures
from tests.support import small

NAME = "<script>document.title='run'</script><b>$x_{$"


@pytest.fixture
def page():
    browser = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    )
    if not browser:
        if os.environ.get("CI"):
            pytest.fail("CI needs Chromium")
        pytest.skip("needs Chromium on PATH, or its path in CHROMIUM")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=browser, args=flags).new_page()


@pytest.mark.slow
def test_the_report_in_a_browser(page):
    net = pn.case33bw()
    net.bus["name"], net.bus["geo"], net.line["max_i_ka"] = NAME, None, 0.4
    result = mosaik_tcl.run(small(name=NAME, description=NAME, grid={"network": net}), "out")
    problems, requests = [], []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: requests.append(request.url))
    address = Path("out/report.html").resolve().as_uri()
    page.goto(address)
    page.wait_for_selector("body[data-drawn]")

    assert page.inner_text("h1") == NAME
    assert page.title().startswith(NAME)
    assert page.locator(".answer h2").all_inner_texts() == [
        "Did it track?",
        "At what cost?",
        "Did the grid hold?",
    ]
    for key in ("tracking", "error", "offset", "temperatures", "voltage", "loading", "map"):
        assert page.locator(f"#{key} path.js-line").count() > 0, key
    assert page.locator("#density-on image").count() == 1

    page.evaluate(
        "Plotly.Fx.hover('map', [{curveNumber:"
        " document.getElementById('map').data.length - 1, pointNumber: 3}])"
    )
    assert NAME in page.locator("#map .hovertext").text_content()
    zoom = ["2017-07-15 12:05", "2017-07-15 12:10"]
    page.evaluate("range => Plotly.relayout('error', {'xaxis.range': range})", zoom)
    page.wait_for_function(
        "start => document.getElementById('voltage').layout.xaxis.range[0] === start", arg=zoom[0]
    )
    assert problems == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [address]

    page.goto("about:blank")
    page.set_content(result._repr_html_())  # as a notebook shows it
    page.frame_locator("iframe").locator("body[data-drawn]").wait_for()

    files = result.export_figures("figures")
    assert {"tracking.png", "tracking.svg", "map.png"} <= {path.name for path in files}
    assert Path("figures/map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_streets_map_and_phases_in_a_browser(page):
    result = mosaik_tcl.run("street", "out", settings={"time.duration": "20min"})
    problems = []
    page.on("pageerror", lambda error: problems.append(error))
    page.goto(Path("out/report.html").resolve().as_uri())
    page.wait_for_selector("body[data-drawn]")
    for key in ("phase-power", "phase-voltage", "phase-loading"):
        assert page.locator(f"#{key} .legendtext").all_text_contents()[:3] == [
            f"phase {x}" for x in "abc"
        ]
    drawn = page.evaluate("Array.from(document.getElementById('phase-voltage')._fullData[1].y)")
    assert drawn == pytest.approx(result.timeseries["vm_min_b_pu"].tolist())
    assert page.locator("#unbalance .scatterlayer path.js-line").count() == 3
    assert page.locator("#map .scatterlayer .trace").last.locator(".point").count() == 907
    assert "Phases, with control" in page.inner_text("body")
    assert problems == []


@pytest.mark.slow
def test_a_long_run_is_thinned_without_losing_its_peaks():
    result = mosaik_tcl.run(
        small(time__duration="7d", time__step="60s", population__0__count=50), "out"
    )
    thin = figures.thinned(result)
    assert len(thin) <= 6000 < len(result.timeseries)
    assert (
        thin["p_tcl_mw"]
        .agg(["min", "max"])
        .equals(result.timeseries["p_tcl_mw"].agg(["min", "max"]))
    )
    assert Path("out/report.html").stat().st_size < 10e6
