"""Judge one trial, and close in on the largest count that holds."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mosaik_tcl.base.errors import RunError
from mosaik_tcl.grid.outcome import DIVERGENCE
from mosaik_tcl.study.jobs import Record

DISCOMFORT, DIVERGED = "discomfort", "diverged"
_RESOLUTION = 0.04  # of the count


class Trial(NamedTuple):
    cause: str  # empty if it holds
    element: str | None = None
    first_s: float | None = None
    violation_s: float | None = None
    discomfort_kh_per_day: float | None = None
    simultaneity: float | None = None


def judged(record: Record, most_kh_per_day: float) -> Trial:
    if "error" in record:
        if DIVERGENCE not in record["error"]:
            raise RunError(f"a trial failed, so there is no answer: {record['error']}")
        return Trial(DIVERGED)
    summary: dict[str, Any] = record["summary"]
    grid, comfort = summary["grid"], summary["comfort"]
    days = summary["scenario"]["time"]["duration"] / 86400
    added_kh = (comfort["discomfort_kh"] - comfort["discomfort_baseline_kh"]) / days
    figures = (grid["violation_s"], added_kh, summary["p_units_peak_mw"] / summary["p_rated_mw"])
    if not grid["violations"]:
        return Trial(DISCOMFORT if added_kh > most_kh_per_day else "", None, None, *figures)
    first = min(grid["violations"], key=lambda v: (v["first_s"], -abs(v["worst"] / v["limit"] - 1)))
    phase = f" on phase {first['phase']}" if first["phase"] else ""
    return Trial(first["kind"] + phase, first["element"], first["first_s"], *figures)


@dataclass
class Search:
    """For one law and seed: grows from `guess` until a count fails, then bisects."""

    guess: int
    most: int
    trials: dict[int, Trial] = field(default_factory=dict)

    @property
    def too_many(self) -> int | None:
        return min((count for count, trial in self.trials.items() if trial.cause), default=None)

    @property
    def holds(self) -> int:
        below = self.too_many or self.most + 1
        return max((count for count in self.trials if count < below), default=0)

    def next_count(self) -> int | None:
        low, high = self.holds, self.too_many
        if high is None:
            more = (low + 1) // 2 if low == self.guess else low  # the guess may be near
            return None if low == self.most else min(low + more or self.guess, self.most)
        return (low + high) // 2 if high - low > max(1, _RESOLUTION * low) else None
