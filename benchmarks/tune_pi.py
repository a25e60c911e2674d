"""The grid search behind the defaults of the `pi` law. Seeds from 101 on appear in no figure.

A default must work everywhere, so a cell's mark is its worst case: the largest ratio of its RMSE
to the best that any cell reaches in that case.
"""

import tempfile

import pandas as pd

from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.sweeps import sweep

GRID = {
    "controller.kp": [0.6, 0.8, 1.0, 1.2, 1.4],
    "controller.integral_time": [120, 240, 480],
}
CASES = [
    ("paper-1k", {}),
    ("paper-1k", {"population.0.count": 20_000}),
    ("paper-1k", {"population.0.count": 20_000, "channel.downlink": {"delay": 18, "loss": 0.1}}),
    (
        "paper-1k",
        {
            "population.0": {"preset": "house", "count": 2000},
            "reference.points": [[0, 0.25], ["2h", 0.22]],
        },
    ),
    ("regulation", {"time.duration": "40min"}),
]

if __name__ == "__main__":
    errors = []
    for name, settings in CASES:
        with tempfile.TemporaryDirectory() as out:
            settings = settings | {"seed": 101, "controller.type": "pi"}
            table = sweep(name, GRID, settings=settings, options=Options(out=out)).table
        errors.append(table.set_index(list(GRID))["rmse_settled_pct"])
    cells = pd.concat(errors, axis=1, keys=range(len(CASES)))
    cells["mark"] = (cells / cells.min()).max(axis=1)
    print(cells.round(3).to_string(), f"\nbest: {cells['mark'].idxmin()}")
