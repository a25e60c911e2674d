"""The settings that every law shares."""

import bisect
import math
from typing import Self

from pydantic import ConfigDict, Field, model_validator

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import Duration, Period, Positive, Settings, Whole
from mosaik_tcl.link.channel import Uplink


class LoopSettings(Settings):
    """Keys beyond these are the law's own."""

    model_config = ConfigDict(extra="allow")

    type: str = "ftiss"
    start: Duration = 0.0
    stop: Period | None = None
    repeat_every: Period | None = None
    events: list[tuple[Duration, Duration]] | None = None  # starts and stops, in order
    safe: bool = False
    release_rate_k_per_h: Positive | None = None
    timeout: Duration = 120.0  # beyond the uplink's delay; older measurements silence the law

    @model_validator(mode="after")
    def _hours_fit(self) -> Self:
        if self.repeat_every and (self.stop is None or self.stop - self.start >= self.repeat_every):
            raise InputError("repeat_every: needs a `stop` less than that after `start`")
        return self

    def between(self, time_s: float) -> tuple[float, float] | None:
        """None during the hours of control; else the time since they ended and until they begin."""
        if self.events:
            past = bisect.bisect(self.events, time_s + 1e-6, key=lambda event: event[0])
            since_s = time_s - self.events[past - 1][1] if past else math.inf
            until_s = self.events[past][0] - time_s if past < len(self.events) else math.inf
            return None if since_s < -1e-6 else (since_s, until_s)
        since_start_s = time_s - self.start + 1e-6
        if since_start_s < 0:
            return math.inf, self.start - time_s
        every_s = self.repeat_every or math.inf
        since_start_s %= every_s
        if self.stop is None or since_start_s < self.stop - self.start:
            return None
        since_start_s -= 1e-6
        return since_start_s - (self.stop - self.start), every_s - since_start_s

    def active(self, time_s: float) -> bool:
        return self.between(time_s) is None


class WiredSettings(LoopSettings):
    """With what a scenario fills in from its other tables."""

    cap: bool = False
    limits_only: bool = False  # with `safe`: there is no reference, and the grid is all it holds
    uplink: Uplink = Field(default_factory=Uplink)
    downlink_delay: Duration = 0.0
    seed: Whole = Field(1, ge=0)
    folder: str | None = None
    empty_populations: list[str] = Field(default_factory=list)  # names that no entity has
    run_end_s: Period | None = None

    @model_validator(mode="after")
    def _events_in_order(self) -> Self:
        times_s = [time_s for event in self.events or () for time_s in event]
        if times_s != sorted(set(times_s)):
            raise InputError("events: each must start after the last one's stop, and stop later")
        return self

    @property
    def ends(self) -> bool:
        return bool(self.stop or self.events)
