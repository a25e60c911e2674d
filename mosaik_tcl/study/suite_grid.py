"""The fixed grid of fleets, days and requests on which any law can be tried."""

import datetime as dt
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.devices.presets import PRESETS
from mosaik_tcl.scenario.plan import prepare
from mosaik_tcl.scenario.schema import Scenario

FLEETS = (*PRESETS, "mixed")
DAYS = ("design", "mild")
REQUESTS = ("schedule", "steps", "cap")
STEPS_S = (30, 300)
COUNTS = (10, 100, 1000, 10_000)
_WEATHER = "pvlib:723170TYA.CSV"
# Month and day in Greensboro's typical year. The built-in laws were tuned on the second set.
_DATES = {
    False: {"cooling": ((7, 10), (6, 5)), "heating": ((1, 12), (3, 21))},
    True: {"cooling": ((7, 20), (9, 3)), "heating": ((2, 4), (11, 14))},
}
_TUNING_SEED = 101
_START_H = {"cooling": 10, "heating": 2}  # so that the day's peak lies within the run
_HOURS = 8
_STEPS = [
    ["0h", 0],
    ["1h", -0.25],
    ["2h", 0],
    ["3h", 0.25],
    ["4h", 0],
    ["5h", 0.25],
    ["5.5h", -0.25],
    ["6.5h", 0],
]
_CAP = 0.9  # of the highest expected hour
_MIXED = (
    (
        0.5,
        {
            "preset": "house",
            "setpoint_c": {"distribution": "normal", "mean": 23, "std": 1},
            "p_electric_kw": {"distribution": "uniform", "low": 3, "high": 5},
            "noise_k_per_sqrt_h": 0.1,
        },
    ),
    (
        0.2,
        {"preset": "light-ac", "deadband_k": {"distribution": "uniform", "low": 0.5, "high": 1.5}},
    ),
    (0.3, {"preset": "water-heater"}),
)


class Cell(NamedTuple):
    fleet: str
    day: str
    request: str
    step_s: int
    units: int


def cells(fleets: Sequence[str], counts: Sequence[int]) -> Iterator[Cell]:
    """Units that stand indoors see no weather, so they have one day."""
    for each in itertools.starmap(Cell, itertools.product(fleets, DAYS, REQUESTS, STEPS_S, counts)):
        if each.day == DAYS[0] or not PRESETS.get(each.fleet, {}).get("indoors"):
            yield each


def scenario(cell: Cell, tuning: bool = False) -> Scenario:
    """The cell's scenario, with the default law."""
    mode = PRESETS.get(cell.fleet, {}).get("mode", "cooling")
    start = dt.datetime(2017, *_DATES[tuning][mode][DAYS.index(cell.day)], _START_H[mode])
    parts = _MIXED if cell.fleet == "mixed" else [(1.0, {"preset": cell.fleet})]
    data: dict[str, Any] = {
        "name": "-".join(map(str, cell)),
        "seed": _TUNING_SEED if tuning else 1,
        "time": {"start": start, "duration": 3600 * _HOURS, "step": cell.step_s},
        "weather": {"file": _WEATHER},
        "population": [keys | {"count": round(share * cell.units)} for share, keys in parts],
    }
    if cell.request == "schedule":
        data["reference"] = {"kind": "schedule", "block": "1h", "ramp": "15min"}
    elif cell.request == "steps":
        data["reference"] = {
            "kind": "steps",
            "basis": "baseline",
            "points": _STEPS,
            "ramp": "15min",
        }
    else:
        expected = prepare(Scenario.from_dict(data, origin="suite")).expected.values
        peak_mw = np.convolve(expected, np.ones(12) / 12, "valid").max()
        data["reference"] = {"kind": "cap", "limit_mw": float(f"{_CAP * peak_mw:.4g}")}
    return Scenario.from_dict(data, origin="suite")
