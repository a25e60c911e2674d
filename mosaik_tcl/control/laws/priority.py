"""A priority stack with full information.

After Hao, Sanandaji, Poolla and Vincent, "Aggregate flexibility of thermostatically controlled
loads" (2015).
"""

from typing import Annotated, ClassVar

from pydantic import Field
from pydantic.dataclasses import dataclass

from mosaik_tcl.base.settings import Period, Positive
from mosaik_tcl.control.filters import STRICT, Mean, clamp
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.switching import Caution


@dataclass(config=STRICT, kw_only=True)
class Priority:
    """Switches the missing power directly, the units nearest their own next switch first.

    The population does the sorting, and counts a message from every unit for it.
    """

    needs_single_units: ClassVar[bool] = True
    gives_switching: ClassVar[bool] = True

    correction: Annotated[Positive, Field(le=1)] = 1.0
    drift_memory: Period = 120.0

    def __post_init__(self) -> None:
        self._drift = Mean(self.drift_memory)
        self._drift.add(0.0, 1.0)
        self._expected: float | None = None
        self._caution = Caution()

    def notices(self) -> list[str]:
        return self._caution.notices()

    def step(self, observation: Observation) -> Command:
        rated_mw, dt_h = observation.p_rated_mw, observation.dt_s / 3600
        power, error = observation.p_tracked_mw / rated_mw, self._caution.error(observation)
        if self._expected is not None:
            # Thermostats move at most a few times rated power an hour; the rest was lockout.
            self._drift.add(clamp(power - self._expected, 5 * dt_h), observation.dt_s)
        plant, fleet = self._caution.plant, observation.fleet
        trust = plant.integral_gain * plant.duty_gain * (not (fleet and fleet.modulating_mw))
        # Switching acts at once, so the step's mean needs half of what the whole step will change.
        change = observation.p_ref_rate_mw_per_h / rated_mw * dt_h - trust * self._drift.value
        share = clamp(self._caution.allowed(change / 2 - self.correction * error), 1.0)
        self._expected = power + share
        return Command(switch_share=share)
