import json
import re
import tomllib

import pytest

import mosaik_tcl
from tests.support import ROOT, code_blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize(
    "page", ["README.md", "docs/devices.md", "docs/scenario.md", "docs/learning.md"]
)
@pytest.mark.slow
def test_python_examples_print_numbers(page, capsys):
    exec(code_blocks(page, "python")[0], {})
    printed = capsys.readouterr().out.split()
    assert printed and all(float(word) > 0 for word in printed)


def test_the_village_of_the_homes_page_has_what_that_says():
    tables = tomllib.loads(code_blocks("docs/homes.md", "toml")[0])
    homes = mosaik_tcl.run(mosaik_tcl.Scenario.from_dict(tables)).homes
    assert (len(homes), homes["heat-pumps.count"].sum(), homes["tanks.count"].sum()) == (57, 34, 23)
    page = (ROOT / "docs/homes.md").read_text(encoding="utf-8")
    assert all(f"`{re.sub(r'.*[.]', 'NAME.', column)}`" in page for column in homes)


def test_the_stability_example_prints_what_its_comments_say(capsys):
    code = code_blocks("docs/paper.md", "python")[0]
    exec(code, {})
    said = [float(each) for each in re.findall(r"# (?:k = )?([\d.]+)", code)]
    assert list(map(float, capsys.readouterr().out.split())) == pytest.approx(said, rel=0.01)


@pytest.mark.slow
def test_the_example_laws_do_what_the_page_says(capsys):
    for code in (code for code in code_blocks("docs/own-law.md", "python") if "print(" in code):
        exec(code, {})
    precooled_k, granted_mw, rmse_pct = map(float, capsys.readouterr().out.split())
    assert precooled_k < -0.3 and 1.75 < granted_mw <= 1.8 and rmse_pct < 1


@pytest.mark.slow
def test_the_notebook_runs(capsys, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    cells, names = json.loads((ROOT / "examples/first_study.ipynb").read_bytes())["cells"], {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec("".join(cell["source"]), names)
    saving_pct, free_mw, capped_mw = map(float, re.findall(r"[\d.]+", capsys.readouterr().out))
    assert saving_pct > 2 and capped_mw < free_mw
