"""The hours of control."""

import math
from typing import Any

from mosaik_tcl.control.loop_settings import LoopSettings
from mosaik_tcl.control.protocol import Observation
from mosaik_tcl.control.stages.stage import Stage
from mosaik_tcl.link.command import Answer


class Hours(Stage):
    """Asks the law from `start` to `stop`. Before and after, it may speak through `outside`."""

    def __init__(self, law: Any, hours: LoopSettings) -> None:
        super().__init__(law)
        self._hours = hours

    def observe(self, observation: Observation) -> Observation | None:
        return observation if self._hours.active(observation.time_s) else None

    def instead(self, observation: Observation) -> Answer:
        since_s, until_s = self._hours.between(observation.time_s) or (0.0, 0.0)
        if self._hours.release_rate_k_per_h:  # then the way home is not the law's business
            since_s = math.inf
        return self.outside(observation, since_s, until_s)
