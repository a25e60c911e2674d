"""A measured set-point series, played back."""

import bisect
from dataclasses import field
from typing import ClassVar

from pydantic.dataclasses import dataclass

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import Duration, Number
from mosaik_tcl.control.filters import STRICT
from mosaik_tcl.control.protocol import Command, Observation


@dataclass(config=STRICT, kw_only=True)
class Replay:
    """Holds each offset from its time on. A scenario's `setpoint` file fills `offsets_k` in."""

    needs_reference: ClassVar[bool] = False
    needs_setpoints: ClassVar[bool] = True

    offsets_k: list[tuple[Duration, Number]] = field(default_factory=list)

    def __post_init__(self) -> None:
        if any(a[0] >= b[0] for a, b in zip(self.offsets_k, self.offsets_k[1:], strict=False)):
            raise InputError("offsets_k: the times must rise")

    def step(self, observation: Observation) -> Command:
        row = bisect.bisect(self.offsets_k, observation.time_s + 1e-6, key=lambda each: each[0])
        return Command(setpoint_offset_k=self.offsets_k[row - 1][1] if row else 0.0)
