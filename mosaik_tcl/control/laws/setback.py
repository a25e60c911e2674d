"""A timed set-point event, as utilities call them."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from pydantic.dataclasses import dataclass

from mosaik_tcl.base.circumstances import Circumstances, Unused
from mosaik_tcl.base.settings import Duration, NonNegative, Number, Period
from mosaik_tcl.control.filters import STRICT
from mosaik_tcl.control.loop_settings import LoopSettings
from mosaik_tcl.control.protocol import Command, Observation


@dataclass(config=STRICT, kw_only=True)
class Setback:
    """Holds `offset_k` during the controller's hours, and `precondition_k` against it before."""

    needs_reference: ClassVar[bool] = False

    offset_k: Number = 2.0
    precondition: Duration = 0.0
    precondition_k: NonNegative = 1.0
    release: Literal["staggered", "sudden"] = "staggered"
    release_over: Period = 3600.0

    @property
    def gives_setback_k(self) -> float:
        return abs(self.offset_k)

    def unused_keys(self, run: Circumstances, hours: LoopSettings) -> Iterator[Unused]:
        yield Unused("precondition_k", not self.precondition, "`precondition` is 0")
        later = hours.start or hours.repeat_every or hours.events
        yield Unused("precondition", not later, "the event starts with the run")
        yield Unused(
            "release release_over",
            not (hours.stop or run.settles) or hours.release_rate_k_per_h,
            "there is no `stop`, or release_rate_k_per_h ends the event",
        )
        yield Unused("release_over", self.release == "sudden", "the release is sudden")

    def step(self, observation: Observation) -> Command:
        return Command(setpoint_offset_k=self.offset_k)

    def outside(self, observation: Observation, since_s: float, until_s: float) -> Command | None:
        """`since_s` after the last event's end, and `until_s` before the next one's start."""
        over_s = self.release_over if self.release == "staggered" else 0.0
        if until_s <= self.precondition + 1e-6:
            # Within the first half, so that the last unit too has time to store something.
            spread_s, done_s = min(over_s, self.precondition / 2), self.precondition - until_s
            share = min((done_s + observation.dt_s) / spread_s, 1.0) if spread_s else 1.0
            return Command(setpoint_offset_k=-self.precondition_k, offset_share=max(share, 0.0))
        if (left_s := over_s - since_s - observation.dt_s) > 1e-6:
            return Command(setpoint_offset_k=self.offset_k, offset_share=left_s / over_s)
        # Said for a while, so that a unit that misses one broadcast still hears it.
        return Command(setpoint_offset_k=0.0) if since_s < over_s + 5 * observation.dt_s else None
