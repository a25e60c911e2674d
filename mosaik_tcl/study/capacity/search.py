"""Judge one trial, and close in on the count that enough seeds hold."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from mosaik_tcl.base.errors import RunError
from mosaik_tcl.grid.outcome import DIVERGENCE
from mosaik_tcl.study.capacity import shares
from mosaik_tcl.study.jobs import CUT_SHORT, Record

CAP, DISCOMFORT, DIVERGED = "cap", "discomfort", "diverged"
SCOUTS = 10  # seeds that are searched in full
_RESOLUTION = 0.04  # of the count


class Trial(NamedTuple):
    cause: str  # empty if it holds
    element: str | None = None
    first_s: float | None = None
    violation_s: float | None = None
    discomfort_kh_per_day: float | None = None  # added in the worst home
    simultaneity: float | None = None
    never_ran: int | None = None
    element_name: str | None = None


def judged(record: Record, most_kh_per_day: float) -> Trial:
    if "error" in record:
        if DIVERGENCE not in record["error"]:
            raise RunError(f"a trial failed, so there is no answer: {record['error']}")
        return Trial(DIVERGED)
    summary = record["summary"]
    grid, comfort = summary["grid"], summary["comfort"]
    mean_kh = comfort["discomfort_kh"] - comfort["discomfort_baseline_kh"]
    added_kh = max(mean_kh, comfort.get("worst_added_discomfort_kh", mean_kh))
    added_kh *= 86400 / summary["scenario"]["time"]["duration"]
    simultaneity = summary["p_units_peak_mw"] / summary["p_rated_mw"]
    figures = (grid["violation_s"], added_kh, simultaneity, comfort.get("never_ran"))
    if not grid["violations"]:
        passed = summary.get("cap") and summary["cap"]["passed_s"]
        cause = CAP if passed else DISCOMFORT if added_kh > most_kh_per_day + 1e-9 else ""
        return Trial(cause, None, None, *figures)
    first = min(grid["violations"], key=lambda v: (v["first_s"], -abs(v["worst"] / v["limit"] - 1)))
    phase = f" on phase {first['phase']}" if first["phase"] else ""
    where = (first["kind"] + phase, first["element"], first["first_s"])
    trial = Trial(*where) if CUT_SHORT in record else Trial(*where, *figures)
    return trial._replace(element_name=first.get("name"))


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

    def trials_left(self) -> int:
        """About as many."""
        if self.next_count() is None:
            return 0
        low, high = self.holds, self.too_many or 2 * max(self.holds, self.guess)
        halvings = math.log2(max(high - low, 2) / max(1, _RESOLUTION * (low + high) / 2))
        return max(math.ceil(halvings), 1) + (self.too_many is None)


class Seeds:
    """One law's searches.

    The first seeds are searched in full. The others are only asked whether they hold the count so
    far, and searched if they do not. Then as many fresh seeds try the answer.
    """

    def __init__(self, seeds: int, share: float, guess: int, most: int) -> None:
        self.searches = [Search(guess, most) for _ in range(seeds)]
        self.fresh: dict[int, Trial] = {}
        self._rank = max(shares.rank(seeds, share), 1)
        self._scouts = self.searches[: max(SCOUTS, self._rank)]

    @property
    def scouted(self) -> list[int]:
        return [each.holds for each in self._scouts]

    @property
    def deciding(self) -> Search:
        settled = [each for each in self.searches if each.next_count() is None]
        return sorted(settled, key=lambda each: each.holds)[self._rank - 1]

    def due(self) -> dict[int, int]:
        """The next count for each seed that has one. Fresh seeds are numbered after the others."""
        own = {i: n for i, each in enumerate(self.searches) if (n := each.next_count())}
        if any(i < len(self._scouts) for i in own):
            return {i: count for i, count in own.items() if i < len(self._scouts)}
        count = self.deciding.holds
        short = {i: self.searches[i] for i in own if self.searches[i].holds < count}
        if failed := {i: own[i] for i, each in short.items() if each.too_many}:
            return failed
        if short:  # a few at a time, since each that fails may lower the count for the rest
            return dict.fromkeys(list(short)[:SCOUTS], count)
        seeds = len(self.searches)
        return dict.fromkeys(range(seeds, 2 * seeds), count) if count and not self.fresh else {}

    def add(self, seed: int, count: int, trial: Trial) -> None:
        if seed < len(self.searches):
            self.searches[seed].trials[count] = trial
        else:
            self.fresh[seed] = trial

    def trials_left(self) -> int:
        if not (due := self.due()):
            return 0
        others = self.searches[len(self._scouts) :]
        left = sum(each.trials_left() for each in self._scouts)
        left += sum(each.trials_left() if each.too_many else not each.trials for each in others)
        seeds = len(self.searches)
        return max(left, len(due) * (min(due) < seeds)) + seeds

    def share_that_holds(self) -> tuple[list[int], list[float]]:
        """Against the count, by Kaplan and Meier's rule, since most searches stopped early."""
        ends = sorted((each.holds, each.too_many is None) for each in self.searches)
        counts, held = [0], [1.0]
        for i, (count, open_ended) in enumerate(ends):
            counts += [count, count]
            held += [held[-1], held[-1] * (1 if open_ended else 1 - 1 / (len(ends) - i))]
        return counts, held
