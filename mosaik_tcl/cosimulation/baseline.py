"""The same units and feeder without control, beside a run."""

from collections import OrderedDict
from typing import ClassVar

from mosaik_tcl.cosimulation.stepper import Stepper
from mosaik_tcl.results.readings import Ending, Readings
from mosaik_tcl.scenario.plan import Plan

_MOST_KEPT_ROWS = 40_000  # of all baselines that a process remembers


class Baseline:
    """It is run once for each `key`, since the cases of a batch share theirs."""

    _kept: ClassVar[OrderedDict[str, tuple[list[Readings], Ending]]] = OrderedDict()

    def __init__(self, plan: Plan, key: str | None) -> None:
        self._steps = plan.scenario.time.steps
        self._key = key if self._steps * len(plan.shards) < _MOST_KEPT_ROWS else None
        self._rows, self._ending = self._kept.get(key or "", ([], Ending()))
        self._stepper, self._step = None if self._rows else Stepper(plan, baseline=True), -1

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
            self._kept[self._key] = (self._rows, ending)
            while sum(len(x) * len(x[0].units) for x, _ in self._kept.values()) > _MOST_KEPT_ROWS:
                self._kept.popitem(last=False)
        return ending
