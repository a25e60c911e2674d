"""The same units and feeder without control, beside a run."""

from collections import OrderedDict
from typing import Any

from mosaik_tcl.cosimulation.stepper import Ending, Stepper
from mosaik_tcl.scenario.plan import Plan

_MOST_KEPT_ROWS = 40_000  # of all baselines that a process remembers


class Baseline:
    """It is run once for each `key`, since the cases of a batch share theirs."""

    _kept: "OrderedDict[str, tuple[list[dict[str, Any]], Ending]]" = OrderedDict()  # noqa: RUF012

    def __init__(self, plan: Plan, key: str | None) -> None:
        self._steps = plan.scenario.time.steps
        self._key = key if self._steps * len(plan.shards) <= _MOST_KEPT_ROWS else None
        self._rows, self._ending = self._kept.get(key or "", ([], Ending()))
        self._stepper, self._step = None if self._rows else Stepper(plan, baseline=True), -1

    def step(self) -> dict[str, Any]:
        """The next step's readings, under the names that they have beside the run's."""
        self._step += 1
        if not self._stepper:
            return self._rows[self._step]
        found = as_baseline(self._stepper.step())
        self._rows += [found] * bool(self._key)
        return found

    def end(self, catch_up: bool = False) -> Ending:
        if not self._stepper:
            return self._ending
        ending = self._stepper.end(catch_up)
        if self._key and len(self._rows) == self._steps:
            self._kept[self._key] = (self._rows, ending)
            while (
                sum(len(rows) * len(rows[0]["units_baseline"]) for rows, _ in self._kept.values())
                > _MOST_KEPT_ROWS
            ):
                self._kept.popitem(last=False)
        return ending


def as_baseline(readings: dict[str, Any]) -> dict[str, Any]:
    return {f"{name}_baseline": readings[name] for name in ("units", "grid") if name in readings}
