"""Direct load control by a relay: a limit on each unit's duty."""

from typing import Annotated, ClassVar

from pydantic import Field
from pydantic.dataclasses import dataclass

from mosaik_tcl.base.settings import Period, Share
from mosaik_tcl.control.filters import STRICT
from mosaik_tcl.control.protocol import Command, Observation


@dataclass(config=STRICT, kw_only=True)
class Cycling:
    """During the controller's hours a unit may run for `duty` of each `period`; 0 blocks it."""

    needs_reference: ClassVar[bool] = False
    needs_single_units: ClassVar[bool] = True
    gives_switching: ClassVar[bool] = True

    duty: Share = 0.5
    period: Annotated[Period, Field(ge=60)] = 1800.0

    def step(self, observation: Observation) -> Command:
        return Command(duty_limit=self.duty, duty_period_s=self.period)
