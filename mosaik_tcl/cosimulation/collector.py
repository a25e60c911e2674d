"""Turn each step's readings into a row on disk, and keep the little that the report needs."""

import csv
import math
import time
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from mosaik_tcl.base.errors import RunError
from mosaik_tcl.cosimulation.stepper import Ending
from mosaik_tcl.results import folders
from mosaik_tcl.results.metrics import Metrics, Row
from mosaik_tcl.results.summary import SHORT_OF_POWER
from mosaik_tcl.scenario.plan import Plan

_FLUSH_S = 1.0
_ADDED = (
    "p_mw",
    "p_output_mw",
    "energy_mwh",
    "switches",
    "messages",
    "outside_band_kh",
    "unmet_kh",
    "p_mean_mw",
    "p_backup_mw",
    "backup_mwh",
)
_AVERAGED = ("setpoint_offset_k", "at_limit_share")
# Reading of the feeder → column, with a place for "_baseline".
_GRID = {
    "p_mw": "p_feeder{}_mw",
    "vm_min_pu": "vm_min{}_pu",
    "vm_max_pu": "vm_max{}_pu",
    "losses_mw": "losses{}_mw",
    "violations": "violations{}",
    "loading_max_pct": "loading_max{}_pct",
    "hot_spot_c": "hot_spot{}_c",
    "tap_operations": "tap_operations{}",
    "unbalance_max_pct": "unbalance_max{}_pct",
}
for _x in "abc":
    _GRID |= {
        f"p_{_x}_mw": f"p_feeder_{_x}{{}}_mw",
        f"loading_max_{_x}_pct": f"loading_max_{_x}{{}}_pct",
    }
    _GRID |= {f"vm_{end}_{_x}_pu": f"vm_{end}_{_x}{{}}_pu" for end in ("min", "max")}
_RELEASED = list(_GRID)[:6]  # these keep their places in the file
_MEANS = ("p_mw", "vm_min_pu", "vm_max_pu", "loading_max_pct", "violations")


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
    added += ("stored_mwh",) * ("stored_mwh" in parts[0])
    return (
        {name: math.fsum(part[name] for part in parts) for name in added}
        | {
            name: math.fsum(part[name] * part["p_rated_mw"] for part in parts) / rated_mw
            for name in _AVERAGED
        }
        | {"offset_max_k": max(part["offset_max_k"] for part in parts)}
    )


def _grid_columns(totals: Row) -> list[tuple[str, str, str]]:
    """Each column, whether it is the baseline's, and its name in the feeder's reading."""

    def of(names: list[str], suffix: str) -> list[tuple[str, str, str]]:
        return [(_GRID[name].format(suffix), suffix, name) for name in names]

    more = [name for name in _GRID if name in totals and name not in _RELEASED]
    unserved = ("p_unserved_mw", "", "unserved_mw")
    return [
        *of(_RELEASED, ""),
        unserved,
        *of(_RELEASED, "_baseline"),
        *of(more, ""),
        *of(more, "_baseline"),
    ]


def short_of_power(plan: Plan, baseline: dict[str, Row]) -> list[str]:
    notices, hours = [], plan.scenario.time.duration / 3600
    for number, settings in enumerate(plan.scenario.population):
        own = [
            (s.params["count"], baseline[n]["unmet_kh"])
            for s, n in zip(plan.shards, sorted(baseline), strict=True)
            if s.population == number
        ]
        count, unmet_kh = np.sum(own, axis=0)
        band_k = settings.deadband_k if isinstance(settings.deadband_k, float) else 1.0
        # Hot water is drawn faster than it is made, so a tank is often below its band.
        usual_k = max(0.2, band_k / 4) if settings.is_zero("draws_per_day") else 3.0
        if not settings.is_zero("backup_kw"):  # which lets the room cool this far by design
            usual_k = max(usual_k, settings.backup_on_k - band_k / 2)
        if (short_k := unmet_kh / count / hours) > usual_k:
            outage = plan.scenario.grid and plan.scenario.grid.event
            notices.append(
                f"population[{number}] {SHORT_OF_POWER}:"
                f" its units were on average {short_k:.1f} K too"
                f" {'warm' if settings.mode == 'cooling' else 'cold'}. "
                + (
                    "That includes any outage"
                    if outage
                    else "They are too small for this weather or use"
                )
            )
    return notices


class Collector:
    def __init__(self, plan: Plan) -> None:
        self._plan, self.metrics = plan, Metrics(plan)
        reference = plan.scenario.reference
        self._feeder_target = reference is not None and reference.target == "feeder"
        self._file: TextIO | None = None
        self._moment = plan.scenario.time.span.moment
        self._columns: list[tuple[str, str, str]] = []
        self._backup = any(not each.is_zero("backup_kw") for each in plan.scenario.population)
        self.failed = self.whole = False
        self.steps = 0
        self._pending: tuple[Row, Row, bool] | None = None  # a row that waits for its means
        self._flushed = 0.0
        self._snapshots: dict[str, dict[str, list[Any]]] = {}

    def open(self, path: Path) -> None:
        self._path = path
        with folders.writing(path):
            self._file = path.open("w", newline="", encoding="utf-8")
        self._writer = csv.writer(self._file, lineterminator="\n")

    def close(self, run: Ending, baseline: Ending) -> RunError | None:
        """Write the last row, with its means if the run got to that step's end."""
        ends: dict[str, Any] = {"units": run.units, "units_baseline": baseline.units}
        if self._plan.net is not None:
            ends |= {"grid": run.grid_mean, "grid_baseline": baseline.grid_mean}
        self.whole = all(ends.values())
        ends |= {name: {"": ends[name]} for name in ends if name.startswith("grid")}
        try:
            if self._file:
                with folders.writing(self._path), self._file:
                    if self._pending and not self.failed:
                        self._finish_row(ends if self.whole else None)
        except RunError as error:
            self.failed = True
            return error
        return None

    def _means(self, time_s: float, ends: dict[str, Any] | None) -> Row:
        """Over the step from `time_s`, from the readings at its end. Without them, NaN."""

        def of(source: str, name: str) -> Any:
            values = [each[name] for each in ends[source].values()] if ends else [math.nan]
            return values[0] if len(values) == 1 else math.fsum(values)

        plan = self._plan
        means = {
            "p_ref_mean_mw": plan.reference.mean(time_s, plan.scenario.time.step),
            "p_tcl_mean_mw": of("units", "p_mean_mw"),
            "p_tcl_mean_baseline_mw": of("units_baseline", "p_mean_mw"),
        }
        for name, series in (("price_per_mwh", plan.price), ("carbon_kg_per_mwh", plan.carbon)):
            if series:
                means[name] = series.mean(time_s, plan.scenario.time.step)
        for s in ("", "_baseline") if plan.net is not None else ():
            means |= {_GRID[x].format(f"_mean{s}"): of(f"grid{s}", f"past_{x}") for x in _MEANS}
        return means

    def _finish_row(self, ends: dict[str, Any] | None) -> None:
        assert self._pending
        (row, units, limited), self._pending = self._pending, None
        row |= self._means(row["time_s"], ends)
        self._write(row)
        after = (_fleet(ends["units"]), _fleet(ends["units_baseline"])) if ends else None
        self.metrics.add(row, units, limited, after)

    def _row(self, time_s: float, inputs: dict[str, Any], units: Row, baseline: Row) -> Row:
        plan = self._plan
        controlled = plan.controlled(time_s)
        # Outside its hours a foreign controller is cut off, whatever it says.
        heard = controlled or plan.controller is not None
        row = {
            "time": self._moment(time_s),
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
        if plan.net is not None:
            (grid,), (twin,) = inputs["grid"].values(), inputs["grid_baseline"].values()
            self._columns = self._columns or _grid_columns(grid)
            row |= {column: (twin if of else grid)[name] for column, of, name in self._columns}
        if self._backup:
            row["p_backup_mw"], row["p_backup_baseline_mw"] = (
                units["p_backup_mw"],
                baseline["p_backup_mw"],
            )
        if plan.plans:
            planned_mw = next(iter(inputs.get("plan", {}).values()), None) if controlled else None
            row["p_plan_mw"] = math.nan if planned_mw is None else planned_mw
        if self._feeder_target:
            row["p_baseline_mw"] = row["p_feeder_baseline_mw"]
        return row

    def add(self, time_s: float, inputs: dict[str, Any]) -> None:
        time_s = round(float(time_s), 6)
        if self._pending:
            self._finish_row(inputs)
        units, baseline = _fleet(inputs["units"]), _fleet(inputs["units_baseline"])
        limited = any(
            rows and min(each[0] for each in rows) < 1
            for rows in inputs.get("headroom", {}).values()
        )
        self._pending = (self._row(time_s, inputs, units, baseline), units, limited)
        self.steps += 1
        for source, snapshot in inputs.get("snapshot", {}).items():
            for name, values in snapshot.items():
                kept = self._snapshots.setdefault(source, {})
                kept.setdefault(name, []).append(np.array(values, np.float32))
                kept.setdefault(f"{name}_time_s", []).append(time_s)

    def _write(self, row: Row) -> None:
        assert self._file
        try:
            if not self.metrics.steps:
                self._writer.writerow(row)
            self._writer.writerow(row.values())
            if (now := time.monotonic()) > self._flushed + _FLUSH_S:
                self._flushed = now
                self._file.flush()
        except OSError:
            self.failed = True
            with folders.writing(self._path):
                raise

    def snapshots(self) -> dict[str, Any]:
        """Arrays named "POPULATION/what"; docs/results.md lists them."""
        return {
            f"{number}/{name}": np.array(values)
            for number, source in enumerate(sorted(self._snapshots))
            for name, values in self._snapshots[source].items()
        }
