"""The summary's figures, gathered step by step so that memory does not grow with the run."""

import math
from collections import defaultdict
from typing import Any, cast

from mosaik_tcl.results.bill import Aftermath, tallies
from mosaik_tcl.results.readings import Figures
from mosaik_tcl.results.score import Scorer
from mosaik_tcl.results.shortfalls import NOT_FAST_ENOUGH, Shortfalls
from mosaik_tcl.results.summary import (
    Cap,
    Comfort,
    GridFigures,
    MeanComfort,
    Rebound,
    Shed,
    Summary,
)
from mosaik_tcl.scenario.plan import Plan

SETTLE_S = 300.0
CLEARLY = 0.02  # of a cap
Row = dict[str, Any]  # of timeseries.csv
_LOOKS = ("", "_baseline", "_mean", "_mean_baseline")
# The name under which each is kept, its column, and the sign that makes its worst its highest.
_GRID_PEAKS = [
    (f"{name}{look}", column.format(look), sign)
    for look in _LOOKS
    for name, column, sign in (
        ("vm_min", "vm_min{}_pu", -1),
        ("vm_max", "vm_max{}_pu", 1),
        ("loading", "loading_max{}_pct", 1),
    )
]


def _ratio(a: float, b: float) -> float | None:
    return a / b if b else None


class Metrics:
    def __init__(self, plan: Plan) -> None:
        self._plan, scenario = plan, plan.scenario
        self._dt_s, self.p_rated_mw = scenario.time.step, plan.p_rated_mw
        reference = scenario.reference
        self._cap = reference is not None and reference.kind == "cap"
        self._tracked = "p_feeder{}_mw" if plan.target == "feeder" else "p_tcl{}_mw"
        # A cap releases by itself as soon as it can, so its rebound may come at any time.
        self._released_s = scenario.controller.stop or (0.0 if self._cap else math.inf)
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._most: defaultdict[str, float] = defaultdict(lambda: -math.inf)
        self._scorer = Scorer() if reference and reference.kind == "regulation" else None
        # 1 % of rated power, and no less than a small fleet's own switching noise.
        self._tolerance_mw = self.p_rated_mw * max(0.01, 0.3 / math.sqrt(plan.count))
        self._shortfalls = Shortfalls(self._tolerance_mw, self._dt_s)
        self._last: tuple[Figures, Figures] = ({}, {})
        self._grace_s = scenario.grid.limits.grace if scenario.grid else 0.0
        self._cut_off_s = -math.inf  # when buses were last dead
        self._tallies = tallies(plan)
        self.steps = self._spanned = 0

    def _peak(self, name: str, value: float) -> None:
        if value > self._most[name]:
            self._most[name] = value

    def _clearly_mw(self, cap_mw: float) -> float:
        return min(CLEARLY * abs(cap_mw), self._tolerance_mw) + 1e-9

    def add(
        self, row: Row, units: Figures, limited: bool, after: tuple[Figures, Figures] | None
    ) -> None:
        """A row of the time series, the units' reading then, and whether `safe` binds.

        `after` has both runs' readings at the step's end. A run that was cut short has none.
        """
        sums = self._sums
        self.steps += 1
        self._peak("units", row["p_tcl_mw"])
        if row.get("p_unserved_mw"):
            self._cut_off_s = row["time_s"]
        sums["mean offset"] += row["setpoint_offset_k"]
        sums["offset"] += row["setpoint_offset_k"] ** 2
        self._peak("offset", abs(row["setpoint_offset_k"]))
        self._peak("p", row[self._tracked.format("")])
        self._peak("p_baseline", row["p_baseline_mw"])
        if after:
            self._add_means(row, after)
        if row["controlled"] and self._plan.scenario.reference:
            self._add_tracking(row, units, limited, bool(after))
        if "p_feeder_mw" in row:
            for suffix in ("", "_baseline"):
                sums[f"violation{suffix}"] += row[f"violations{suffix}"] > 0
                sums[f"losses{suffix}"] += row[f"losses{suffix}_mw"]
            for name, column, sign in _GRID_PEAKS:
                self._peak(name, sign * row[column])
            sums["unserved"] += row["p_unserved_mw"]

    def _add_means(self, row: Row, after: tuple[Figures, Figures]) -> None:
        sums, self._last = self._sums, after
        self._spanned += 1
        self._peak("units", row["p_tcl_mean_mw"])
        for suffix in ("_mean", "_mean_baseline"):
            self._peak(f"p{suffix}", row[self._tracked.format(suffix)])
        for suffix in ("_mean", "_mean_baseline") if "p_feeder_mw" in row else ():
            sums[f"losses{suffix}"] += row[f"losses{suffix}_mw"]
        powers_mw = row["p_tcl_mean_mw"], row["p_tcl_mean_baseline_mw"]
        for name in self._tallies.keys() & row.keys():
            self._tallies[name].add(row[name], *powers_mw, self._dt_s / 3600)
        more_mw = row["p_tcl_mean_mw"] - row["p_tcl_mean_baseline_mw"]
        stop_s = self._plan.scenario.controller.stop
        if row["controlled"]:
            sums["shed"] -= more_mw
            sums["shed steps"] += 1
        elif stop_s and 0 <= row["time_s"] - stop_s < 3600:
            sums["first hour"] += more_mw
        if row["time_s"] >= self._released_s and (self._cap or not row["controlled"]):
            self._peak("rebound", max(more_mw, row["p_tcl_mw"] - row["p_tcl_baseline_mw"]))
            sums["rebound"] += max(more_mw, 0.0)

    def _add_tracking(self, row: Row, units: Figures, limited: bool, ended: bool) -> None:
        sums, time_s, ref_mw = self._sums, row["time_s"], row["p_ref_mw"]
        error_mw = row[self._tracked.format("")] - ref_mw
        errors = {
            "drawn": error_mw,
            "output": error_mw + row["p_output_mw"] - row["p_tcl_mw"],
            "baseline": row["p_baseline_mw"] - ref_mw,
        }
        if time_s >= self._plan.scenario.controller.start + SETTLE_S - 1e-6:
            errors["settled"] = error_mw
        if ended:
            for name in ("mean", "mean_baseline"):
                errors[name] = row[self._tracked.format(f"_{name}")] - row["p_ref_mean_mw"]
        for name, value in errors.items():
            sums[name] += (max(value, 0.0) if self._cap else value) ** 2
            sums[f"{name} steps"] += 1
        if self._cap:  # it must hold at the instant and on the mean
            error_mw = max(error_mw, errors.get("mean", 0.0), 0.0)
            self._peak("excess", error_mw)
            self._peak("excess_baseline", max(errors["baseline"], errors.get("mean_baseline", 0)))
            self._peak("cap", ref_mw)
            self._peak("least cap", -ref_mw)
            if time_s < self._grace_s:
                error_mw = errors.get("mean", 0.0) * (time_s + self._dt_s >= self._grace_s)
            sums["passed"] += error_mw > self._clearly_mw(ref_mw)
        elif not ended:
            return
        else:
            error_mw = errors["mean"]
        if self._scorer:
            signal_mw = row["p_ref_mean_mw"] - self._plan.expected.mean(time_s, self._dt_s)
            self._scorer.add(time_s, signal_mw, signal_mw + error_mw)
        missed = abs(error_mw) > self._tolerance_mw
        self._shortfalls.add(
            time_s, error_mw, self._cause(row, units, error_mw, limited) if missed else ""
        )

    def _cause(self, row: Row, units: Figures, error_mw: float, limited: bool) -> str:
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
        for suffix in _LOOKS:
            grid |= {
                f"vm_min{suffix}_pu": -most[f"vm_min{suffix}"],
                f"vm_max{suffix}_pu": most[f"vm_max{suffix}"],
                f"loading_max{suffix}_pct": most[f"loading{suffix}"],
                f"losses{suffix}_mwh": sums[f"losses{suffix}"] * dt_s / 3600,
            }
        for suffix in ("", "_baseline"):
            grid[f"violation{suffix}_s"] = sums[f"violation{suffix}"] * dt_s
        return cast(GridFigures, grid)

    def comfort(self, means: MeanComfort, unit_offset_max_k: float) -> Comfort:
        return {
            "offset_rms_k": math.sqrt(self._sums["offset"] / self.steps),
            "offset_mean_k": self._sums["mean offset"] / self.steps,
            "offset_max_k": self._most["offset"],
            "unit_offset_max_k": max(self._most["offset"], unit_offset_max_k),
            **means,
        }

    def summary(self, after: Aftermath | None) -> Summary:
        figures: Summary = {
            "steps": self.steps,
            "count": self._plan.count,
            "p_rated_mw": self.p_rated_mw,
            "rmse_pct": self._rmse_pct("drawn"),
            "rmse_mean_pct": self._rmse_pct("mean"),
            "rmse_mean_baseline_pct": self._rmse_pct("mean_baseline"),
            "rmse_output_pct": self._rmse_pct("output"),
            "rmse_settled_pct": self._rmse_pct("settled"),
            "rmse_baseline_pct": self._rmse_pct("baseline"),
            "shortfalls": self._shortfalls.stretches(),
            "regulation": self._scorer.summary() if self._scorer else None,
        }
        if not self._spanned:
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
            "limit_min_mw": -self._most["least cap"],
            "limit_max_mw": self._most["cap"],
        }
        cost, carbon = self._tallies.values()
        homes = self._plan.homes_with(self._plan.populations) or count
        return figures | {
            "cost": cost.bill(homes, after),
            "carbon": carbon.bill(homes, after),
            "ran_on": after.figures(self._plan) if after and after.populations else None,
            "p_peak_mw": self._most["p"],
            "p_peak_baseline_mw": self._most["p_baseline"],
            "p_mean_peak_mw": self._most["p_mean"],
            "p_mean_peak_baseline_mw": self._most["p_mean_baseline"],
            "p_units_peak_mw": self._most["units"],
            "comfort": None,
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
            "cap": cap if sums["drawn steps"] and self._cap else None,
            "grid": self._grid() if self._plan.net is not None else None,
        }
