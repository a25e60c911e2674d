"""The end of control: leading the set-points home, and saying that it is over."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mosaik_tcl.control import addressing
from mosaik_tcl.control.loop_settings import LoopSettings
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.stages.stage import Stage
from mosaik_tcl.link.command import Answer

_HOME_K = 0.01


@dataclass
class Homeward:
    """The law of a fleet that has nothing to follow: its set-points go home."""

    most_k_per_h: float = 1.0
    by_zone: bool = False

    def rates(self, seen: Observation, by_zone: bool = False) -> Any:
        by_zone = (by_zone or self.by_zone) and bool(seen.zones)
        offset_k = seen.zones.setpoint_offset_k if by_zone else seen.setpoint_offset_k
        # Over several steps, so that a late offset reading cannot make it overshoot.
        horizon_h = max(120.0, 2 * (seen.dt_s + seen.age_s + seen.delay_s)) / 3600
        return np.minimum(np.maximum(-offset_k / horizon_h, -self.most_k_per_h), self.most_k_per_h)

    def step(self, observation: Observation) -> Answer:
        """Populations go each their own way, since their offsets may cancel in the mean."""
        if len(observation.populations) < 2:
            return Command(setpoint_rate_k_per_h=self.rates(observation).tolist())
        return tuple(
            Command(population=name, setpoint_rate_k_per_h=self.rates(own).tolist())
            for name, own in addressing.each_alone(observation)
        )


def _away(seen: Observation) -> bool:
    tables = [each.zones for each in seen.populations.values()] or [seen.zones]
    return any(zones and np.abs(zones.setpoint_offset_k).max() > _HOME_K for zones in tables)


class Release(Stage):
    """After `stop` it broadcasts the way home, wherever the law is silent.

    Permits carry the pace with them, since they may also end by an outage.
    """

    def __init__(self, law: Any, hours: LoopSettings, home: Homeward) -> None:
        super().__init__(law)
        self._hours, self._home = hours, home

    def _paced(self, command: Command) -> Command:
        pace = self._hours.release_rate_k_per_h
        gated = pace and command.permit_level is not None
        return replace(command, release_rate_k_per_h=pace) if gated else command

    def amend(self, command: Answer, seen: Observation) -> Answer:
        pace = self._hours.release_rate_k_per_h
        if command is not None:
            return addressing.each_changed(command, self._paced)
        since_s, _ = self._hours.between(seen.time_s) or (math.inf, 0.0)
        return self._home.step(seen) if since_s < math.inf and (pace or _away(seen)) else None


class SignOff(Stage):
    """Ends the hours with one zero, or the units would hold the last command for a while."""

    def __init__(self, law: Any, hours: LoopSettings) -> None:
        super().__init__(law)
        self._hours, self._due = hours, False

    def amend(self, command: Answer, seen: Observation) -> Answer:
        due, self._due = self._due, command is not None or self._hours.active(seen.time_s)
        return Command() if due and not self._due else command
