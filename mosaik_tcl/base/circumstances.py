"""How a table, or a law, says that one of its keys cannot act in a run.

It has a method `unused_keys(run)` that yields `Unused` rules, and perhaps `remarks(run, where)`
that yields whole notices. `run` is the `Circumstances`, and `where` the table's name.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mosaik_tcl.base.settings import clock

NO_LAW = "no controller runs"
BALANCED = "the flow is balanced; set grid.unbalanced = true"
NOT_SAFE = "controller.safe is off"
NO_FILE = "there is no `file`"


class Unused(NamedTuple):
    """If `holds`, these keys do nothing. One that stands at its default asks for nothing."""

    keys: str  # with spaces between them
    holds: object
    why: str


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    """What one table of a scenario may need to know of the others."""

    step_s: float
    duration_s: float
    constant_weather: bool
    coldest_c: float  # the mean of the coldest 24 hours, or of a shorter run
    sun: bool  # the weather has irradiance
    grid: bool
    unbalanced: bool
    grid_events: bool
    price: bool
    carbon: bool
    reference: str | None  # its kind
    feeder_target: bool
    uplink_outages: bool
    controlled: bool
    settles: bool  # a saving, for which the law ends its control after the run
    safe: bool
    zoned: bool  # the law, or `safe`, goes by zones
    foresees: bool  # the law may read forecasts
    grants_permits: bool
    switches: bool  # the law switches units directly
    tracks_by_setpoints: bool  # which it does by the boundary density
    reads_density: bool  # it may, that is, as any user's law
    setback_k: float  # of a law that holds a fixed offset

    @property
    def cap(self) -> bool:
        return self.reference == "cap"

    @property
    def last_s(self) -> float:
        """When the last step begins."""
        return self.duration_s - self.step_s

    def acts_s(self, time_s: float) -> float:
        """Things happen at steps, so what is due between two acts at the next."""
        return math.ceil(time_s / self.step_s - 1e-9) * self.step_s

    def off_the_steps(self, what: str, time_s: float) -> Iterator[str]:
        """Says so if `what`, which is due at `time_s`, comes late or never."""
        if time_s > self.last_s + 1e-6:
            yield (
                f"{what} is not used: {clock(time_s)} is after the run's last step,"
                f" at {clock(self.last_s)}"
            )
        elif self.acts_s(time_s) > time_s + 1e-6:
            yield (
                f"{what}: {clock(time_s)} lies between two steps,"
                f" and takes effect at {clock(self.acts_s(time_s))}"
            )
