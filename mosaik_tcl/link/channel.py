"""The link between controller and units, which both ends need to know."""

from collections import deque
from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mosaik_tcl.base.circumstances import Circumstances
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import Duration, Settings, Share


class Link(Settings):
    """One direction of the channel between the controller and the units."""

    delay: Duration = 0.0
    jitter: Duration = 0.0  # each message is later by a uniform draw from 0 to this
    loss: Annotated[Share, Field(lt=1)] = 0.0  # per unit and message
    opt_out: Share = 0.0
    outages: list[tuple[Duration, Duration]] = Field(default_factory=list)

    @model_validator(mode="after")
    def _outages_run_forward(self) -> Self:
        if any(end <= start for start, end in self.outages):
            raise InputError('each outage is [start, end] with the end later: [["1h", "90min"]]')
        return self

    def remarks(self, run: Circumstances, where: str) -> Iterator[str]:
        for i, (start_s, end_s) in enumerate(self.outages if run.controlled else ()):
            outage = f"{where}.outages[{i}]"
            if run.acts_s(start_s) >= end_s and start_s <= run.last_s:
                yield f"{outage} is not used: it lies between two steps; shorten time.step"
                continue
            yield from run.off_the_steps(outage, start_s)
            if end_s <= run.last_s:
                yield from run.off_the_steps(f"the end of {outage}", end_s)

    def post(
        self, queue: deque[tuple[float, Any]], sent_s: float, message: Any, rng: np.random.Generator
    ) -> None:
        """Queue `message` with its time of arrival. Older messages that it overtakes are void."""
        arrival_s = sent_s + self.delay + (self.jitter * rng.random() if self.jitter else 0.0)
        if any(start <= sent_s < end for start, end in self.outages):
            return
        while queue and queue[-1][0] > arrival_s:
            queue.pop()
        queue.append((arrival_s, message))


class Uplink(Link):
    period: Duration = 0.0  # between two reports; 0 is every step
    meter_noise: Share = 0.0  # standard deviation, as a share of rated power

    @property
    def on_time(self) -> bool:
        """Whether each step's measurements arrive at once, and as they were taken."""
        return not (self.delay or self.jitter or self.outages or self.meter_noise or self.period)

    @model_validator(mode="after")
    def _someone_reports(self) -> Self:
        if self.opt_out == 1:
            raise InputError("opt_out = 1 leaves no unit to report; use a share below 1")
        return self
