"""The summary's figures that come from the feeder's own reports."""

from typing import Any, cast

import numpy as np

from mosaik_tcl.grid.outcome import FeederReport
from mosaik_tcl.results.summary import GridFigures


def _lowest(vm_pu: Any) -> float:
    return float(min((value for value in vm_pu if value > 0), default=0.0))


def of_reports(run: FeederReport, baseline: FeederReport) -> GridFigures:
    rated = len(run["limits"]["loading_max_pct"])
    found: dict[str, Any] = {
        "dead_s": run["dead_s"],
        "rated": rated,
        "unrated": len(run["loading_max_pct"]) - rated,
    }
    limits = run["limits"]
    low, high = np.array(limits["vm_min_pu"]), np.array(limits["vm_max_pu"])
    free = low < high  # a source that is held at one voltage has that as both its limits
    ranges = {"vm_min_pu": low[free].tolist(), "vm_max_pu": high[free].tolist()}
    ranges["loading_max_pct"] = list(limits["loading_max_pct"].values())
    found["limits"] = {name: [min(each), max(each)] for name, each in ranges.items() if each}
    found["transformers"], found["phases"] = {}, run["phases"] and {}
    for s, report in (("", run), ("_baseline", baseline)):
        heat, taps, phases = report["transformers"], report["tap_operations"], report["phases"]
        found |= {
            f"violations{s}": report["violations"],
            f"violation{s}_s": report["violation_s"],
            f"vm_min_10min{s}_pu": _lowest(report["vm_min_10min_pu"]),
            f"vm_max_10min{s}_pu": max(report["vm_max_10min_pu"]),
            f"hot_spot_max{s}_c": max(
                (each["hot_spot_max_c"] for each in heat.values()), default=None
            ),
            f"loss_of_life{s}_h": max(
                (each["loss_of_life_h"] for each in heat.values()), default=None
            ),
            f"tap_operations{s}": sum(taps.values()) if taps else None,
            f"unbalance_max{s}_pct": max(phases["unbalance_max_pct"]) if phases else None,
            f"unbalance_max_10min{s}_pct": max(phases["unbalance_max_10min_pct"])
            if phases
            else None,
        }
        for name, own in heat.items():
            found["transformers"].setdefault(name, {}).update(
                {
                    f"hot_spot_max{s}_c": own["hot_spot_max_c"],
                    f"loss_of_life{s}_h": own["loss_of_life_h"],
                }
            )
        for name, count in taps.items():
            found["transformers"].setdefault(name, {})[f"tap_operations{s}"] = count
        for i, phase in enumerate("abc" if phases else ""):
            assert phases
            found["phases"].setdefault(phase, {}).update(
                {
                    f"vm_min{s}_pu": _lowest(np.array(phases["vm_min_pu"])[:, i]),
                    f"vm_max{s}_pu": max(each[i] for each in phases["vm_max_pu"]),
                    f"loading_max{s}_pct": phases["loading_max_pct"][i],
                }
            )
    return cast(GridFigures, found)
