"""No control, as a law."""

from typing import ClassVar

from pydantic.dataclasses import dataclass

from mosaik_tcl.control.filters import STRICT
from mosaik_tcl.control.protocol import Command, Observation


@dataclass(config=STRICT, kw_only=True)
class Uncontrolled:
    """Broadcasts nothing, so that the free fleet is judged like any law's, and listed beside it."""

    needs_reference: ClassVar[bool] = False

    def step(self, observation: Observation) -> Command | None:
        return None
