"""Draw the pictures of docs/ again, and print the figures that the study pages quote."""

import shutil
import tempfile
from pathlib import Path

import mosaik_tcl
from mosaik_tcl.report import figures, static_plots, verdict
from mosaik_tcl.report.shapes import ORANGE
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.flexibility import flexibility

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
SIMBENCH = {
    "grid": {"network": "simbench:1-LV-semiurb4--0-sw", "replace_load": False},
    "reference.limit_mw": 0.27,
}
OLDER = {"population.0.resistance_k_per_kw": 3, "population.0.flow_c": 55}
TARIFFS = [
    {"controller": {"type": "threshold"}},
    {"forecast.ambient_error_k": 2},
    OLDER,
]
ABRUPT = {"controller.stop": "34h", "controller.release_rate_k_per_h": 10}


def drawn(name, settings=None):
    result = mosaik_tcl.run(name, settings=settings)
    print(f"\n{name} {settings or ''}")
    for row in verdict.table(result.summary):
        print(" | ".join(row))
    return {figure.key: figure for figure in figures.of_result(result)}


def picture(name, keys, label=None, settings=None):
    """With `settings`, their run is laid under the scenario's own."""
    own = drawn(name)
    other = drawn(name, settings) if settings else {}
    for key in (key for key in keys if key in other):
        line = next(x for x in other[key].lines if x.name in ("controlled", "at each step", ""))
        line.name, line.colour = label, ORANGE
        own[key].lines.insert(min(1, len(own[key].lines) - 1), line)
    if name in ("voltage", "street"):  # the lower half is what matters there
        own["voltage"].title = "Lowest voltage"
        own["voltage"].lines = [line for line in own["voltage"].lines if line.name]
    static_plots.save([own[key] for key in keys], IMAGES / f"{name}.png")


if __name__ == "__main__":
    picture("feeder", ["tracking", "units", "temperatures"])
    picture("paper-1k", ["tracking", "temperatures", "rate"])
    picture("voltage", ["tracking", "voltage"], "blind", {"controller.safe": False})
    picture("peak", ["tracking", "offset"], "released at once", ABRUPT)
    observer = {"controller.type": "observer", "controller.release_rate_k_per_h": 2}
    picture("cold-load", ["tracking", "loading"], "observer", observer)
    picture("winter", ["tracking", "backup"], "observer", {"controller.type": "observer"})
    balanced = {"grid.unbalanced": False, "controller": None}
    picture("street", ["voltage", "phase-voltage", "loading"], "balanced flow", balanced)
    picture("tariff", ["tracking", "price_per_mwh", "voltage"])
    for changes in TARIFFS:
        drawn("tariff", changes)
    drawn("winter", SIMBENCH)
    with tempfile.TemporaryDirectory() as out:
        done = flexibility("flexibility", options=Options(out=out))
        shutil.copy(Path(out, "plot.png"), IMAGES / "flexibility.png")
    print(done.table, *done.answers, sep="\n")
