"""Turn each step's readings into a row on disk, and keep the little that the report needs."""

import csv
import datetime as dt
import math
import time
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from mosaik_tcl.results.metrics import Metrics, Row
from mosaik_tcl.scenario.plan import Plan

_FLUSH_S = 1.0
_ADDED = ("p_mw", "p_output_mw", "energy_mwh", "switches", "messages", "outside_band_kh")
_AVERAGED = ("setpoint_offset_k", "at_limit_share")
# Reading of the feeder → column, with a place for "_baseline".
_GRID = {
    "p_mw": "p_feeder{}_mw",
    "vm_min_pu": "vm_min{}_pu",
    "vm_max_pu": "vm_max{}_pu",
    "losses_mw": "losses{}_mw",
    "violations": "violations{}",
}


def _fleet(readings: dict[str, Row]) -> Row:
    """All populations as one. fsum makes the order of arrival irrelevant."""
    parts = list(readings.values())
    if len(parts) == 1:
        return parts[0]
    rated_mw = math.fsum(part["p_rated_mw"] for part in parts)
    added = (
        *_ADDED,
        *["disturbance_mw_per_h"] * all("disturbance_mw_per_h" in part for part in parts),
    )
    return {name: math.fsum(part[name] for part in parts) for name in added} | {
        name: math.fsum(part[name] * part["p_rated_mw"] for part in parts) / rated_mw
        for name in _AVERAGED
    }


def moment(plan: Plan, time_s: float) -> str:
    start, elapsed = plan.scenario.time.span.start, dt.timedelta(seconds=time_s)
    now = (
        (start.astimezone(dt.UTC) + elapsed).astimezone(start.tzinfo)
        if start.tzinfo
        else start + elapsed
    )
    return now.isoformat(" ", "milliseconds" if plan.scenario.time.step % 1 else "seconds")


class Collector:
    def __init__(self, plan: Plan) -> None:
        self._plan, self.metrics = plan, Metrics(plan)
        reference = plan.scenario.reference
        self._feeder_target = reference is not None and reference.target == "feeder"
        self._file: TextIO | None = None
        self._flushed = 0.0
        self._snapshots: dict[str, dict[str, list[Any]]] = {}

    def open(self, path: Path) -> None:
        self._file = path.open("w", newline="", encoding="utf-8")
        self._writer = csv.writer(self._file, lineterminator="\n")

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _row(self, time_s: float, inputs: dict[str, Any], units: Row, baseline: Row) -> Row:
        plan = self._plan
        controlled = plan.controlled(time_s)
        # Outside its hours a foreign controller is cut off, whatever it says.
        heard = controlled or plan.controller is not None
        row = {
            "time": moment(plan, time_s),
            "time_s": time_s,
            "controlled": int(controlled),
            "ambient_c": plan.weather.ambient_c.at(time_s),
            "p_ref_mw": plan.reference.at(time_s),
            "p_tcl_mw": units["p_mw"],
            "p_output_mw": units["p_output_mw"],
            "p_baseline_mw": baseline["p_mw"],
            "setpoint_rate_k_per_h": next(iter(inputs.get("rate", {}).values()), 0.0)
            if heard
            else 0.0,
            "setpoint_offset_k": units["setpoint_offset_k"],
            "p_expected_mw": plan.expected.at(time_s),
            "p_tcl_baseline_mw": baseline["p_mw"],
        }
        if "disturbance_mw_per_h" in units:
            row["disturbance_mw_per_h"] = units["disturbance_mw_per_h"]
        for suffix in ("", "_baseline") if plan.net is not None else ():
            (grid,) = inputs[f"grid{suffix}"].values()
            row |= {column.format(suffix): grid[name] for name, column in _GRID.items()}
            row[f"loading_max{suffix}_pct"] = max(
                grid["line_loading_max_pct"], grid["trafo_loading_max_pct"]
            )
            row.setdefault("p_unserved_mw", grid["unserved_mw"])
        if self._feeder_target:
            row["p_baseline_mw"] = row["p_feeder_baseline_mw"]
        return row

    def add(self, time_s: float, inputs: dict[str, Any]) -> None:
        assert self._file
        time_s = round(float(time_s), 6)
        units, baseline = _fleet(inputs["units"]), _fleet(inputs["units_baseline"])
        row = self._row(time_s, inputs, units, baseline)
        if not self.metrics.steps:
            self._writer.writerow(row)
        self._writer.writerow(row.values())
        self.metrics.add(row, units, baseline)
        for source, snapshot in inputs["snapshot"].items():
            for name, values in snapshot.items():
                kept = self._snapshots.setdefault(source, {})
                kept.setdefault(name, []).append(np.array(values, np.float32))
                kept.setdefault(f"{name}_time_s", []).append(time_s)
        if (now := time.monotonic()) > self._flushed + _FLUSH_S:
            self._flushed = now
            self._file.flush()

    def snapshots(self) -> dict[str, Any]:
        """Arrays named "POPULATION/what"; docs/results.md lists them."""
        return {
            f"{number}/{name}": np.array(values)
            for number, source in enumerate(sorted(self._snapshots))
            for name, values in self._snapshots[source].items()
        }
