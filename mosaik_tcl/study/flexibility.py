"""How many MW a fleet can hold, up and down, and for how long."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.report import verdict
from mosaik_tcl.report.page import TextTable
from mosaik_tcl.report.shapes import BLUE, ORANGE, Figure, Line
from mosaik_tcl.scenario.plan import prepare
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.study import batch, episodes
from mosaik_tcl.study.batch import Batch
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.jobs import Record, make_jobs

_MEAN_S = 300.0
_DIRECTIONS = {"down": -1.0, "up": 1.0}
_DURATIONS_S = (900.0, 3600.0, 7200.0, 14400.0)


def held(record: Record, from_s: float, change_mw: float, tolerance: float) -> tuple[float, str]:
    """How long from `from_s` the change was held, and what ended it.

    It is held while the five-minute mean error is within `tolerance` of the change, and no more
    limits are broken than without control.
    """
    frame = pd.DataFrame(record["series"])
    frame = frame[(frame["time_s"] >= from_s) & (frame["controlled"] == 1)]
    summary, times_s = record["summary"], frame["time_s"].to_numpy()
    window = max(1, round(_MEAN_S / (times_s[1] - times_s[0])))
    error_mw = (
        (frame["p_mw"] - frame["p_ref_mw"]).rolling(window, center=True, min_periods=1).mean()
    )
    missed = (error_mw.abs() > tolerance * abs(change_mw)).to_numpy()
    broken = (
        frame["violations_added"].to_numpy() > 0 if "violations_added" in frame else missed & False
    )
    scenario = summary["scenario"]
    if not (missed | broken).any():
        return min(
            scenario["time"]["duration"], scenario["controller"].get("stop", np.inf)
        ) - from_s, "end of run"
    row = int((missed | broken).argmax())
    limits_k = (each.get("max_offset_k", np.inf) for each in scenario["population"])
    limit_k = min(np.inf if isinstance(each, dict) else np.min(each) for each in limits_k)
    if broken[row]:
        cause = "grid limit"
    elif frame["setpoint_offset_k"].iloc[: row + 1].abs().max() > 0.9 * limit_k:
        cause = "comfort limit"
    else:
        cause = "grid limit or response" if scenario["controller"]["safe"] else "response"
    return float(times_s[row] - from_s) if row else 0.0, cause


def _answer(direction: str, table: pd.DataFrame, longest_s: float) -> verdict.Answer:
    held_s, sizes_mw = table["held_s"].cummin(), table["change_mw"].abs()
    parts = []
    for duration_s in [each for each in _DURATIONS_S if each <= longest_s] or [longest_s]:
        enough = held_s >= duration_s
        if enough.all():
            amount = f"at least {verdict.power(sizes_mw.max())}"
        elif enough.any():
            amount = verdict.power(sizes_mw[enough].max())
        else:
            amount = f"less than {verdict.power(sizes_mw.min())}"
        parts.append(f"{amount} for {verdict.span(duration_s)}")
    question = "How much less can it draw?" if direction == "down" else "How much more can it draw?"
    text = "; ".join(parts)
    return verdict.Answer(question, None, f"{text[0].upper()}{text[1:]}.")


def flexibility(
    scenario: str | Path | Scenario,
    *,
    levels: int = 8,
    ramp_s: float = 900.0,
    tolerance: float = 0.1,
    episodes_each: int = 1,
    settings: Mapping[str, Any] | None = None,
    options: Options | None = None,
) -> Batch:
    """Ask for `levels` changes each way, from controller.start on. The worst seed counts."""
    base = Scenario.load(scenario, settings)
    if not (1 <= levels <= 100 and 0 < tolerance < 1 and ramp_s >= 0):
        raise InputError(
            "give 1 to 100 levels, a tolerance between 0 and 1, and a ramp of 0 s or more"
        )
    start_s = max(base.controller.start, base.time.step)
    from_s, end_s = start_s + ramp_s, min(base.time.duration, base.controller.stop or np.inf)
    if end_s - from_s < max(2 * _MEAN_S, 3 * base.time.step, base.time.duration / 100):
        raise InputError(
            f"{base.origin}: time.duration: leaves too little time to hold a change; lengthen it"
        )
    plan = prepare(base)
    drawn_mw = sum(float(shard.expected_mw.mean()) for shard in plan.shards)
    room_mw = {"down": drawn_mw, "up": plan.p_rated_mw - drawn_mw}
    target = base.reference.target if base.reference else "population"
    cases = []
    for direction, sign in _DIRECTIONS.items():
        for level in range(1, levels + 1) if room_mw[direction] > 0 else ():
            change_mw = sign * float(f"{room_mw[direction] * level / (levels + 1):.3g}")
            points = [[0, 0], [start_s, change_mw]]
            reference = {
                "target": target,
                "kind": "schedule",
                "basis": "baseline_mw",
                "ramp": ramp_s,
                "points": points,
            }
            cases.append(
                (
                    {"direction": direction, "change_mw": change_mw},
                    Scenario.load(base, {"reference": reference}),
                )
            )
    jobs = make_jobs(cases, episodes_each, derived=("reference.points",))
    folder, jobs, records = episodes.run_all(
        jobs, options or Options(), f"{base.name}-flex", batch.OUTPUTS
    )
    for job in jobs:  # a stored batch keeps the changes that it tried
        job.case["change_mw"] = job.bundle.data["reference"]["points"][-1][1]
    done = batch.gather(folder, jobs, records)
    done.episodes[["held_s", "ended_by"]] = [
        held(record, from_s, job.case["change_mw"], tolerance)
        if "series" in record
        else (0.0, "failed")
        for job, record in zip(jobs, records, strict=True)
    ]
    done.episodes["held_s"] = done.episodes["held_s"].astype(float)
    worst = done.episodes.groupby(["direction", "change_mw"], sort=False)["held_s"].idxmin()
    done.table = done.episodes.loc[
        worst, ["direction", "change_mw", "held_s", "ended_by"]
    ].reset_index(drop=True)
    rows = [
        [f"{row.change_mw:+g} MW", verdict.span(row.held_s), row.ended_by]
        for row in done.table.itertuples()
    ]
    note = (
        f"Held: within {100 * tolerance:g} % of the change, after a ramp of"
        f" {verdict.span(ramp_s)}, with no added violation."
    )
    done.shown = [TextTable("Flexibility", ["Change", "Held for", "Ended by"], rows, note)]
    answers, lines = [], []
    for direction, table in done.table.groupby("direction", sort=False):
        answers.append(_answer(direction, table, end_s - from_s))
        colour = BLUE if direction == "down" else ORANGE
        lines.append(
            Line(
                direction,
                table["change_mw"].to_numpy(),
                table["held_s"].to_numpy() / 3600,
                colour,
                error=np.zeros(len(table)),
            )
        )
    plot = Figure(
        "flexibility",
        "How long a change can be held",
        "h",
        lines,
        timed=False,
        x_label="change against the baseline, MW",
    )
    subtitle = (
        f"{plan.count:,} units with {verdict.power(plan.p_rated_mw)} rated, drawing"
        f" {verdict.power(drawn_mw)} on average."
    )
    return batch.write(done, f"{base.name}: flexibility", subtitle, answers, [plot])
