"""The summary's figures that come from the feeder's own reports."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from mosaik_tcl.grid.outcome import ElementLimits, FeederReport
from mosaik_tcl.results.summary import GridFigures


def _lowest(vm_pu: Iterable[float]) -> float:
    return float(min((value for value in vm_pu if value > 0), default=0.0))


def _limit_ranges(limits: ElementLimits) -> dict[str, list[float]]:
    low, high = np.array(limits["vm_min_pu"]), np.array(limits["vm_max_pu"])
    free = low < high  # a source that is held at one voltage has that as both its limits
    ranges = {"vm_min_pu": low[free].tolist(), "vm_max_pu": high[free].tolist()}
    ranges["loading_max_pct"] = list(limits["loading_max_pct"].values())
    return {name: [min(each), max(each)] for name, each in ranges.items() if each}


def _by_transformer(run: FeederReport, baseline: FeederReport) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {}
    for s, report in (("", run), ("_baseline", baseline)):
        for name, heat in report["transformers"].items():
            own = found.setdefault(name, {})
            own[f"hot_spot_max{s}_c"] = heat["hot_spot_max_c"]
            own[f"loss_of_life{s}_h"] = heat["loss_of_life_h"]
        for name, count in report["tap_operations"].items():
            found.setdefault(name, {})[f"tap_operations{s}"] = count
    return found


def _by_phase(run: FeederReport, baseline: FeederReport) -> dict[str, dict[str, float]] | None:
    found: dict[str, dict[str, float]] = {}
    for s, phases in (("", run["phases"]), ("_baseline", baseline["phases"])):
        if not phases:
            continue
        for i, phase in enumerate("abc"):
            own = found.setdefault(phase, {})
            own[f"vm_min{s}_pu"] = _lowest(each[i] for each in phases["vm_min_pu"])
            own[f"vm_max{s}_pu"] = max(each[i] for each in phases["vm_max_pu"])
            own[f"loading_max{s}_pct"] = phases["loading_max_pct"][i]
    return found or None


def _worst_transformer(report: FeederReport, figure: str) -> float | None:
    return max((each[figure] for each in report["transformers"].values()), default=None)


def _tap_operations(report: FeederReport) -> int | None:
    taps = report["tap_operations"]
    return sum(taps.values()) if taps else None


def _unbalance(
    report: FeederReport, figure: Literal["unbalance_max_pct", "unbalance_max_10min_pct"]
) -> float | None:
    return max(report["phases"][figure]) if report["phases"] else None


def of_reports(run: FeederReport, baseline: FeederReport) -> GridFigures:
    rated = len(run["limits"]["loading_max_pct"])
    transformers, names = _by_transformer(run, baseline), run["element_names"]
    return {
        "dead_s": run["dead_s"],
        "rated": rated,
        "unrated": len(run["loading_max_pct"]) - rated,
        "limits": _limit_ranges(run["limits"]),
        "transformers": transformers,
        "transformer_names": {each: names[each] for each in transformers if each in names},
        "phases": _by_phase(run, baseline),
        "violations": run["violations"],
        "violation_s": run["violation_s"],
        "vm_min_10min_pu": _lowest(run["vm_min_10min_pu"]),
        "vm_max_10min_pu": max(run["vm_max_10min_pu"]),
        "hot_spot_max_c": _worst_transformer(run, "hot_spot_max_c"),
        "loss_of_life_h": _worst_transformer(run, "loss_of_life_h"),
        "tap_operations": _tap_operations(run),
        "unbalance_max_pct": _unbalance(run, "unbalance_max_pct"),
        "unbalance_max_10min_pct": _unbalance(run, "unbalance_max_10min_pct"),
        "violations_baseline": baseline["violations"],
        "violation_baseline_s": baseline["violation_s"],
        "vm_min_10min_baseline_pu": _lowest(baseline["vm_min_10min_pu"]),
        "vm_max_10min_baseline_pu": max(baseline["vm_max_10min_pu"]),
        "hot_spot_max_baseline_c": _worst_transformer(baseline, "hot_spot_max_c"),
        "loss_of_life_baseline_h": _worst_transformer(baseline, "loss_of_life_h"),
        "tap_operations_baseline": _tap_operations(baseline),
        "unbalance_max_baseline_pct": _unbalance(baseline, "unbalance_max_pct"),
        "unbalance_max_10min_baseline_pct": _unbalance(baseline, "unbalance_max_10min_pct"),
    }
