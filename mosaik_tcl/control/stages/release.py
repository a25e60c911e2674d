"""The end of control: leading the set-points home, and saying that it is over."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_tcl.control.loop_settings import LoopSettings
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.stages.stage import Stage


def homeward(offset_k: Any, seen: Observation, most_k_per_h: float) -> Any:
    """The rate that takes an offset, or each zone's, back to 0."""
    # Over several steps, so that a late offset reading cannot make it overshoot.
    horizon_h = max(120.0, 2 * (seen.dt_s + seen.age_s)) / 3600
    return np.minimum(np.maximum(-offset_k / horizon_h, -most_k_per_h), most_k_per_h).tolist()


@dataclass
class Homeward:
    """The law of a fleet that has nothing to follow: its set-points go home."""

    most_k_per_h: float = 1.0

    def step(self, observation: Observation) -> Command:
        rate = homeward(observation.setpoint_offset_k, observation, self.most_k_per_h)
        return Command(setpoint_rate_k_per_h=rate)


class Release(Stage):
    """After `stop`, wherever the law is silent, it broadcasts the way home."""

    def __init__(self, law: Any, hours: LoopSettings, most_k_per_h: float) -> None:
        super().__init__(law)
        self._hours, self._homeward = hours, Homeward(most_k_per_h)

    def amend(self, command: Command | None, seen: Observation) -> Command | None:
        since_s, _ = self._hours.between(seen.time_s) or (math.inf, 0.0)
        return self._homeward.step(seen) if command is None and since_s < math.inf else command


class SignOff(Stage):
    """Ends the hours with one zero, or the units would hold the last command for a while."""

    def __init__(self, law: Any, hours: LoopSettings) -> None:
        super().__init__(law)
        self._hours, self._due = hours, False

    def amend(self, command: Command | None, seen: Observation) -> Command | None:
        due, self._due = self._due, command is not None or self._hours.active(seen.time_s)
        return Command() if due and not self._due else command
