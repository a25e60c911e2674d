"""The summary's figures, gathered step by step so that memory does not grow with the run."""

import math
from collections import defaultdict
from typing import Any, cast

from mosaik_tcl.results.score import Scorer
from mosaik_tcl.results.shortfalls import NOT_FAST_ENOUGH, Shortfalls
from mosaik_tcl.results.summary import Cap, GridFigures, Rebound, Shed, Summary
from mosaik_tcl.scenario.plan import Plan

SETTLE_S = 300.0
CLEARLY = 0.02  # of a cap
Row = dict[str, Any]


def _ratio(a: float, b: float) -> float | None:
    return a / b if b else None


class Metrics:
    def __init__(self, plan: Plan) -> None:
        self._plan, scenario = plan, plan.scenario
        self._dt_s, self.p_rated_mw = scenario.time.step, plan.p_rated_mw
        reference = scenario.reference
        self._cap = reference is not None and reference.kind == "cap"
        self._tracked = "p_feeder_mw" if reference and reference.target == "feeder" else "p_tcl_mw"
        # A cap releases by itself as soon as it can, so its rebound may come at any time.
        self._released_s = scenario.controller.stop or (0.0 if self._cap else math.inf)
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._most: defaultdict[str, float] = defaultdict(lambda: -math.inf)
        self._scorer = Scorer() if reference and reference.kind == "regulation" else None
        # 1 % of rated power, and no less than a small fleet's own switching noise.
        self._tolerance_mw = self.p_rated_mw * max(0.01, 0.3 / math.sqrt(plan.count))
        self._shortfalls = Shortfalls(self._tolerance_mw, self._dt_s)
        self._last: tuple[Row, Row] = ({}, {})
        self._row: Row = {}
        self._passed = False  # the cap, at the last row
        self._cut_off_s = -math.inf  # when buses were last dead
        self.steps = self._spanned = 0

    def _peak(self, name: str, value: float) -> None:
        if value > self._most[name]:
            self._most[name] = value

    def end(self, units: Row, baseline: Row) -> None:
        """Take the readings at the end of the last row's step."""
        row, sums, self._last = self._row, self._sums, (units, baseline)
        if not row:
            return
        self._spanned += 1
        shed_mw, stop_s = (
            baseline["p_mean_mw"] - units["p_mean_mw"],
            self._plan.scenario.controller.stop,
        )
        if row["controlled"]:
            sums["shed"] += shed_mw
            sums["shed steps"] += 1
            if (
                self._cap and self._tracked == "p_tcl_mw"
            ):  # it may have been passed between the rows
                ceiling_mw = max(
                    row["p_ref_mw"],
                    self._plan.reference.at(
                        row["time_s"]
                        + self._dt_s * (self._spanned < self._plan.scenario.time.steps)
                    ),
                )
                self._peak("excess", units["p_mean_mw"] - ceiling_mw)
                passed = units["p_mean_mw"] - ceiling_mw > self._clearly_mw(ceiling_mw)
                sums["passed"] += passed and not self._passed
        elif stop_s and 0 <= row["time_s"] - stop_s < 3600:
            sums["first hour"] -= shed_mw

    def _clearly_mw(self, cap_mw: float) -> float:
        return min(CLEARLY * abs(cap_mw), self._tolerance_mw) + 1e-9

    def add(self, row: Row, units: Row, baseline: Row, limited: bool = False) -> None:
        """A row of the time series, the summed readings of both runs, and whether `safe` binds."""
        self.end(units, baseline)
        sums, self._row = self._sums, row
        self.steps += 1
        self._peak("units", row["p_tcl_mw"])
        if row.get("p_unserved_mw"):
            self._cut_off_s = row["time_s"]
        sums["offset"] += row["setpoint_offset_k"] ** 2
        self._peak("offset", abs(row["setpoint_offset_k"]))
        self._peak("p", row[self._tracked])
        self._peak("p_baseline", row["p_baseline_mw"])
        if row["time_s"] >= self._released_s and (self._cap or not row["controlled"]):
            excess_mw = row["p_tcl_mw"] - row["p_tcl_baseline_mw"]
            self._peak("rebound", excess_mw)
            sums["rebound"] += max(excess_mw, 0.0)
        if row["controlled"] and self._plan.scenario.reference:
            self._add_tracking(row, units, limited)
        if "p_feeder_mw" in row:
            for suffix in ("", "_baseline"):
                sums[f"violation{suffix}"] += row[f"violations{suffix}"] > 0
                sums[f"losses{suffix}"] += row[f"losses{suffix}_mw"]
                self._peak(f"vm_min{suffix}", -row[f"vm_min{suffix}_pu"])
                self._peak(f"vm_max{suffix}", row[f"vm_max{suffix}_pu"])
                self._peak(f"loading{suffix}", row[f"loading_max{suffix}_pct"])
            sums["unserved"] += row["p_unserved_mw"]

    def _add_tracking(self, row: Row, units: Row, limited: bool) -> None:
        sums, time_s, ref_mw = self._sums, row["time_s"], row["p_ref_mw"]
        error_mw = row[self._tracked] - ref_mw
        errors = {
            "drawn": error_mw,
            "output": error_mw + row["p_output_mw"] - row["p_tcl_mw"],
            "baseline": row["p_baseline_mw"] - ref_mw,
        }
        if time_s >= self._plan.scenario.controller.start + SETTLE_S - 1e-6:
            errors["settled"] = error_mw
        for name, value in errors.items():
            sums[name] += (max(value, 0.0) if self._cap else value) ** 2
            sums[f"{name} steps"] += 1
        if self._cap:
            error_mw, self._passed = max(error_mw, 0.0), error_mw > self._clearly_mw(ref_mw)
            self._peak("excess", error_mw)
            self._peak("excess_baseline", errors["baseline"])
            sums["passed"] += self._passed
        elif self._scorer:
            expected_mw = row["p_expected_mw"]
            self._scorer.add(time_s, ref_mw - expected_mw, row[self._tracked] - expected_mw)
        missed = abs(error_mw) > self._tolerance_mw
        self._shortfalls.add(
            time_s, error_mw, self._cause(row, units, error_mw, limited) if missed else ""
        )

    def _cause(self, row: Row, units: Row, error_mw: float, limited: bool) -> str:
        time_s, channel = row["time_s"], self._plan.scenario.channel
        after_s = SETTLE_S + self._dt_s  # an outage is felt for this long
        links = (channel.downlink, channel.uplink)
        wanted_mw = row["p_tcl_mw"] - error_mw
        causes = {
            "grid outage": time_s - self._cut_off_s <= after_s,
            "capacity": not 0 <= wanted_mw <= max(self.p_rated_mw, row["p_tcl_mw"]),
            "channel outage": any(
                a <= time_s - x.delay < b + after_s for x in links for a, b in x.outages
            ),
            "opt-out": wanted_mw < channel.downlink.opt_out * row["p_tcl_baseline_mw"]
            or channel.downlink.opt_out == 1,
            "grid limit": limited,
            "comfort limit": units["at_limit_share"] > 0.25
            and error_mw * row["setpoint_offset_k"] >= 0,
        }
        return next((cause for cause, holds in causes.items() if holds), NOT_FAST_ENOUGH)

    def _rmse_pct(self, name: str) -> float | None:
        steps = self._sums[f"{name} steps"]
        return 100 * math.sqrt(self._sums[name] / steps) / self.p_rated_mw if steps else None

    def _grid(self) -> GridFigures:
        sums, most, dt_s = self._sums, self._most, self._dt_s
        grid: Row = {"unserved_mwh": sums["unserved"] * dt_s / 3600}
        for suffix in ("", "_baseline"):
            grid |= {
                f"vm_min{suffix}_pu": -most[f"vm_min{suffix}"],
                f"vm_max{suffix}_pu": most[f"vm_max{suffix}"],
                f"loading_max{suffix}_pct": most[f"loading{suffix}"],
                f"violation{suffix}_s": sums[f"violation{suffix}"] * dt_s,
                f"losses{suffix}_mwh": sums[f"losses{suffix}"] * dt_s / 3600,
            }
        return cast(GridFigures, grid)

    def summary(self) -> Summary:
        figures: Summary = {
            "steps": self.steps,
            "count": self._plan.count,
            "p_rated_mw": self.p_rated_mw,
            "rmse_pct": self._rmse_pct("drawn"),
            "rmse_output_pct": self._rmse_pct("output"),
            "rmse_settled_pct": self._rmse_pct("settled"),
            "rmse_baseline_pct": self._rmse_pct("baseline"),
            "shortfalls": self._shortfalls.stretches(),
            "regulation": self._scorer.summary() if self._scorer else None,
        }
        if self.steps < 2:
            return figures | cast(
                Summary,
                dict.fromkeys(
                    ("comfort", "cycling", "energy", "messages", "rebound", "shed", "cap", "grid")
                ),
            )
        (units, baseline), count, sums = self._last, self._plan.count, self._sums
        unit_h = count * self._spanned * self._dt_s / 3600
        energy_ratio = _ratio(units["energy_mwh"], baseline["energy_mwh"])
        rebound: Rebound = {
            "peak_mw": max(self._most["rebound"], 0.0),
            "energy_mwh": self._sums["rebound"] * self._dt_s / 3600,
            "first_hour_mwh": sums["first hour"] * self._dt_s / 3600
            if "first hour" in sums
            else None,
        }
        shed: Shed = {
            "energy_mwh": sums["shed"] * self._dt_s / 3600,
            "mean_mw": sums["shed"] / (sums["shed steps"] or 1),
        }
        cap: Cap = {
            "excess_mw": round(max(self._most["excess"], 0.0), 12),
            "excess_baseline_mw": max(self._most["excess_baseline"], 0.0),
            "passed_s": sums["passed"] * self._dt_s,
        }
        # Beyond the band on the side where a unit rests, only what control added counts.
        resting_kh = [each["outside_band_kh"] - each["unmet_kh"] for each in (units, baseline)]
        return figures | {
            "p_peak_mw": self._most["p"],
            "p_peak_baseline_mw": self._most["p_baseline"],
            "p_units_peak_mw": self._most["units"],
            "comfort": {
                "offset_rms_k": math.sqrt(self._sums["offset"] / self.steps),
                "offset_max_k": self._most["offset"],
                "outside_band_kh": units["outside_band_kh"] / count,
                "outside_band_baseline_kh": baseline["outside_band_kh"] / count,
                "discomfort_kh": (units["unmet_kh"] + max(resting_kh[0] - resting_kh[1], 0))
                / count,
                "discomfort_baseline_kh": baseline["unmet_kh"] / count,
            },
            "cycling": {
                "switches_per_unit_h": units["switches"] / unit_h,
                "switches_baseline_per_unit_h": baseline["switches"] / unit_h,
                "ratio": _ratio(units["switches"], baseline["switches"]),
            },
            "energy": {
                "mwh": units["energy_mwh"],
                "baseline_mwh": baseline["energy_mwh"],
                "change_pct": None if energy_ratio is None else 100 * (energy_ratio - 1),
            },
            "messages": {
                "per_unit_h": units["messages"] / unit_h,
                "polling_per_unit_h": 3600 / self._dt_s,
            },
            "rebound": rebound if self._most["rebound"] > -math.inf else None,
            "shed": shed if sums["shed steps"] else None,
            "cap": cap if self._cap else None,
            "grid": self._grid() if self._plan.net is not None else None,
        }
