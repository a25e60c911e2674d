"""Turn each step's readings into a row on disk, and keep the little that the report needs."""

import csv
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from mosaik_tcl.base.errors import RunError
from mosaik_tcl.results import folders
from mosaik_tcl.results.homes import HomeMeters
from mosaik_tcl.results.metrics import Metrics, Row
from mosaik_tcl.results.populations import Populations
from mosaik_tcl.results.readings import Figures, Readings
from mosaik_tcl.scenario.plan import Plan

_FLUSH_S = 1.0
_ADDED = (
    "p_mw",
    "p_output_mw",
    "energy_mwh",
    "switches",
    "messages",
    "p_mean_mw",
    "p_backup_mw",
    "backup_mwh",
)
_DISTURBANCE = "disturbance_mw_per_h"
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
# Each column of the flow at a step's mean, whether it is the baseline's, and its reading's name.
_MEAN_COLUMNS = [
    (_GRID[name].format(suffix), which, f"past_{name}")
    for names in (_MEANS, ["losses_mw"])
    for which, suffix in enumerate(("_mean", "_mean_baseline"))
    for name in names
]
Both = tuple[Readings, Readings]  # of the run, and of its baseline


def _fleet(parts: list[Figures], with_offsets: list[int]) -> Figures:
    """All shards as one. Offsets are means over those that have any."""
    if len(parts) == 1:
        return parts[0]
    found = {name: math.fsum(part[name] for part in parts) for name in _ADDED}
    if all(_DISTURBANCE in part for part in parts):
        found[_DISTURBANCE] = math.fsum(part[_DISTURBANCE] for part in parts)
    parts = [parts[i] for i in with_offsets] or parts
    rated_mw = math.fsum(part["p_rated_mw"] for part in parts)
    for name in _AVERAGED:
        found[name] = math.fsum(part[name] * part["p_rated_mw"] for part in parts) / rated_mw
    return found


def _grid_columns(totals: Figures) -> list[tuple[str, str, str]]:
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


class Collector:
    def __init__(self, plan: Plan) -> None:
        self._plan, self.metrics, self.populations = plan, Metrics(plan), Populations(plan)
        self.meters = HomeMeters(plan) if plan.metered else None
        reference = plan.scenario.reference
        self._feeder_target = reference is not None and reference.target == "feeder"
        self._file: TextIO | None = None
        self._moment = plan.scenario.time.span.moment
        self._columns: list[tuple[str, str, str]] = []
        settings = [plan.populations[shard.population].settings for shard in plan.shards]
        self._with_offsets = [i for i, each in enumerate(settings) if each.takes_offsets]
        self._backup = any(each.thermostats and each.thermostats.backup for each in settings)
        self.failed = self.closed = False
        self.steps = 0
        self._pending: tuple[Row, Figures, bool] | None = None  # a row that waits for its means
        self._flushed = 0.0
        self._snapshots: dict[str, list[Any]] = {}

    def open(self, path: Path) -> None:
        self._path = path
        with folders.writing(path):
            self._file = path.open("w", newline="", encoding="utf-8")
        self._writer = csv.writer(self._file, lineterminator="\n")

    def close(self) -> RunError | None:
        """A row that still waits is written without its means."""
        try:
            if self._file:
                with folders.writing(self._path), self._file:
                    if self._pending and not self.failed:
                        self._finish_row(None)
        except RunError as error:
            self.failed = True
            return error
        return None

    def _means(self, time_s: float, ends: Both | None) -> Row:
        """Over the step from `time_s`, from the readings at its end. Without them, NaN."""

        def units_mw(which: int, shards: slice = slice(None)) -> float:
            return (
                math.fsum(x["p_mean_mw"] for x in ends[which].units[shards]) if ends else math.nan
            )

        plan, dt_s = self._plan, self._plan.scenario.time.step
        means = {
            "p_ref_mean_mw": plan.reference.mean(time_s, dt_s),
            "p_tcl_mean_mw": units_mw(0),
            "p_tcl_mean_baseline_mw": units_mw(1),
        }
        for name, series in (("price_per_mwh", plan.price), ("carbon_kg_per_mwh", plan.carbon)):
            if series:
                means[name] = series.mean(time_s, dt_s)
        grids = [each.grid or {} for each in ends] if ends else [{}, {}]
        for column, which, name in _MEAN_COLUMNS if plan.net is not None else ():
            means[column] = grids[which].get(name, math.nan)
        for column, grid in zip(("hot_spot_c", "hot_spot_baseline_c"), grids, strict=True):
            if "past_hot_spot_c" in grid:  # at the step's end
                means[column] = grid["past_hot_spot_c"]
        for each in plan.populations:
            means[f"{each.name}.p_mean_mw"] = units_mw(0, each.shards)
            means[f"{each.name}.p_mean_baseline_mw"] = units_mw(1, each.shards)
        return means

    def _finish_row(self, ends: Both | None, fleets: tuple[Figures, Figures] | None = None) -> None:
        assert self._pending
        (row, units, limited), self._pending = self._pending, None
        row |= self._means(row["time_s"], ends)
        self._write(row)
        self.metrics.add(row, units, limited, fleets)
        if ends:
            self.populations.add_step(row, *ends)
            if self.meters:
                self.meters.add(*ends)

    def _row(self, time_s: float, both: Both, units: Figures, baseline: Figures) -> Row:
        plan, run = self._plan, both[0]
        controlled = plan.controlled(time_s)
        # Outside its hours a foreign controller is cut off, whatever it says.
        heard = controlled or plan.controller is not None
        row: Row = {
            "time": self._moment(time_s),
            "time_s": time_s,
            "controlled": int(controlled),
            "ambient_c": plan.weather.ambient_c.at(time_s),
            "p_ref_mw": plan.reference.at(time_s),
            "p_tcl_mw": units["p_mw"],
            "p_output_mw": units["p_output_mw"],
            "p_baseline_mw": baseline["p_mw"],
            "setpoint_rate_k_per_h": run.rate_k_per_h if heard else 0.0,
            "setpoint_offset_k": units["setpoint_offset_k"],
            "p_expected_mw": plan.expected.at(time_s),
            "p_tcl_baseline_mw": baseline["p_mw"],
        }
        if _DISTURBANCE in units:
            row[_DISTURBANCE] = units[_DISTURBANCE]
        if (grid := run.grid) and (twin := both[1].grid):
            self._columns = self._columns or _grid_columns(grid)
            row |= {column: (twin if of else grid)[name] for column, of, name in self._columns}
        if self._backup:
            row["p_backup_mw"], row["p_backup_baseline_mw"] = (
                units["p_backup_mw"],
                baseline["p_backup_mw"],
            )
        if plan.plans:
            planned_mw = run.planned_mw if controlled else None
            row["p_plan_mw"] = math.nan if planned_mw is None else planned_mw
        if self._feeder_target:
            row["p_baseline_mw"] = row["p_feeder_baseline_mw"]
        return row

    def add(self, run: Readings, baseline: Readings, closes: bool) -> None:
        """Readings finish the row before, and begin the next unless they close the run."""
        time_s = round(float(self.steps * self._plan.scenario.time.step), 6)
        fleets = _fleet(run.units, self._with_offsets), _fleet(baseline.units, self._with_offsets)
        if self._pending:
            self._finish_row((run, baseline), fleets)
        self.closed = closes
        if closes:
            return
        self._pending = (self._row(time_s, (run, baseline), *fleets), fleets[0], run.limited)
        self.populations.add_instant(run, baseline)
        self.steps += 1
        for shard, snapshot in zip(self._plan.shards, run.snapshots, strict=False):
            for name, values in snapshot.items():
                key, kept = f"{shard.population}/{name}", self._snapshots
                kept.setdefault(key, []).append(np.array(values, np.float32))
                kept.setdefault(f"{key}_time_s", []).append(time_s)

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

    def snapshots(self) -> Mapping[str, Any]:
        """Arrays named "POPULATION/what"; docs/results.md lists them."""
        return {key: np.array(values) for key, values in self._snapshots.items()}
