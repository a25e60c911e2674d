"""Draw the pictures of docs/laws.md again."""

import mosaik_tcl
from benchmarks.pictures import IMAGES
from mosaik_tcl.report import static_plots
from mosaik_tcl.report.shapes import GREY, INK, ORANGE, Figure, Line

STEPS = [["0h", 0], ["30min", -0.4], ["2h 30min", 0.4], ["3h 30min", 0]]
TRACKING = {
    "time": {"duration": "4h"},
    "weather": {"constant_c": 32},
    "population": {"preset": "ac", "count": 1000},
    "reference": {"kind": "steps", "basis": "baseline", "points": STEPS, "ramp": "15min"},
}
CAPPED = TRACKING | {"reference": {"kind": "cap", "points": [["0h", 3], ["1h", 2], ["2h", 2.7]]}}
EVENT = {
    "time": {"start": "2017-07-15 11:00", "duration": "8h", "step": "2min"},
    "weather": {"constant_c": 32},
    "population": {"preset": "home-ac", "count": 1000},
}
PRICED = {
    "time": {"start": "2017-01-14", "duration": "2d", "step": "5min"},
    "weather": {"constant_c": 0},
    "population": {"preset": "home-heat-pump", "count": 1000, "max_offset_k": 1},
    "price": mosaik_tcl.Scenario.load("tariff").as_given()["price"],
}
HOURS = {"start": "3h", "stop": "5h"}
CASES = {
    **dict.fromkeys(("ftiss", "observer", "pi", "markov", "priority"), (TRACKING, {})),
    "permits": (CAPPED, {}),
    "setback": (EVENT, HOURS | {"precondition": "2h"}),
    "cycling": (EVENT, HOURS | {"duty": 0.2}),
    "replay": (
        EVENT,
        {"offsets_k": [["2h", -0.5], ["3h", 1], ["4h", 1.5], ["5h", 0.5], ["6h", 0]]},
    ),
    **dict.fromkeys(("threshold", "economic"), (PRICED, {})),
}


def draw(law, data, keys):
    scenario = mosaik_tcl.Scenario.from_dict(data | {"controller": {"type": law, **keys}})
    rows = mosaik_tcl.run(scenario).timeseries
    hours = rows["time_s"] / 3600

    def panel(title, unit, *lines):
        drawn = [Line(name, hours, rows[column], *style) for name, column, *style in lines]
        return Figure(title, title, unit, drawn, timed=False, x_label="hours")

    power = [("no control", "p_tcl_mean_baseline_mw", GREY), (law, "p_tcl_mean_mw")]
    power += [("reference", "p_ref_mw", INK, True)] * ("reference" in data)
    panels = [panel("Power of the units", "MW", *power)]
    if law in ("ftiss", "observer", "pi"):
        rows["error_kw"] = 1e3 * (rows["p_tcl_mean_mw"] - rows["p_ref_mean_mw"])
        panels.append(panel("Error", "kW", ("", "error_kw", ORANGE)))
    if "price" in data:
        panels.append(panel("Price", "€/MWh", ("", "price_per_mwh", ORANGE)))
    if rows["setpoint_offset_k"].abs().max() > 0.05:
        panels.append(panel("Set-point offset", "K", ("", "setpoint_offset_k")))
    static_plots.save(panels, IMAGES / "laws" / f"{law}.png", height_in=1.9)


if __name__ == "__main__":
    for name, case in CASES.items():
        draw(name, *case)
