"""The same units and feeder without control, beside a run."""

from collections import OrderedDict
from typing import ClassVar, NamedTuple

from mosaik_tcl.cosimulation.recovery import Remembered, RunOn
from mosaik_tcl.cosimulation.stepper import Stepper
from mosaik_tcl.results.readings import Ending, Readings
from mosaik_tcl.scenario.plan import Plan

_MOST_KEPT_ROWS = 40_000  # of all baselines that a process remembers
_UNITS_A_ROW = 50  # so many take the memory of one


class _Kept(NamedTuple):
    rows: list[Readings]
    ending: Ending
    run_on: RunOn | None
    size: int  # in rows


class Baseline:
    """It is run once for each `key`, since the cases of a batch share theirs.

    `run_on` takes its fleets beyond the end, if the plan has a saving to settle.
    """

    _kept: ClassVar[OrderedDict[str, _Kept]] = OrderedDict()

    def __init__(self, plan: Plan, key: str | None) -> None:
        self._steps = plan.scenario.time.steps
        self._size = (
            self._steps * len(plan.shards) + plan.scenario.settles * plan.count // _UNITS_A_ROW
        )
        self._key = (
            f"{key} {plan.scenario.settles}" if key and self._size < _MOST_KEPT_ROWS else None
        )
        kept = self._kept.get(self._key or "", _Kept([], Ending(), None, 0))
        self._rows, self._ending, self.run_on, _ = kept
        self._stepper, self._step = None if self._rows else Stepper(plan, baseline=True), -1
        if self._stepper and plan.scenario.settles:
            self.run_on = Remembered(self._stepper.run_on)

    def step(self) -> Readings:
        """The next readings. There is one more than the run has steps, which closes the last."""
        self._step += 1
        if not self._stepper:
            return self._rows[self._step]
        found = self._stepper.step()
        if self._key:
            self._rows.append(found)
        return found

    def end(self, closed: bool) -> Ending:
        whole = self._step == self._steps
        if not self._stepper:
            return self._ending if whole else self._ending._replace(accounts=None)
        ending = self._stepper.end(closed)
        if self._key and whole and closed:
            self._kept[self._key] = _Kept(self._rows, ending, self.run_on, self._size)
            while sum(each.size for each in self._kept.values()) > _MOST_KEPT_ROWS:
                self._kept.popitem(last=False)
        return ending
