"""The keys of a kind of device, and what a scenario needs to know of them before any is built."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal, NamedTuple

from mosaik_tcl.base.circumstances import Circumstances, Unused
from mosaik_tcl.base.settings import Settings

DEFAULT_PRESET = "ac"
# What thermostats keep at a temperature. Degree-hours of different ones are never averaged.
Holds = Literal["rooms", "hot water", "cold stores"]


class Thermostats(NamedTuple):
    """For the figures of comfort, and for replaying set-points."""

    holds: Holds
    sign: float  # +1 if they cool
    setpoint_c: Any  # as given: a number, a list, a distribution or a column
    max_offset_k: Any
    scheduled: bool
    backup: bool


class DeviceSettings(Settings):
    """A kind adds its keys as fields, and overrides what does not hold for it."""

    # Values for a baseline, to which nobody listens, where other ones would only cost time.
    unheard: ClassVar[Mapping[str, object]] = {}

    preset: str = DEFAULT_PRESET

    @property
    def needs_weather(self) -> bool:
        return False

    @property
    def weather_memory_s(self) -> float:
        """The time constant with which the devices feel past weather."""
        return 0.0

    @property
    def three_phase(self) -> bool:
        """Whether a device is on all three phases unless `phase` says otherwise."""
        return False

    @property
    def single_units(self) -> bool:
        """Whether the devices are modelled one by one."""
        return True

    @property
    def thermostats(self) -> Thermostats | None:
        return None

    @property
    def takes_offsets(self) -> bool:
        """Whether it obeys a move of the set-points, by rate and by offset, and reports its own."""
        return self.thermostats is not None

    def preset_values(self) -> Mapping[str, object]:
        """What the preset has filled in."""
        return {}

    def unused_keys(self, run: Circumstances) -> Iterator[Unused]:
        return iter(())

    def remarks(self, run: Circumstances, where: str) -> Iterator[str]:
        if run.controlled and not (self.takes_offsets or run.switches or run.grants_permits):
            yield f"{where}: has no set-points, so a law that moves those leaves it alone"

    def undersized(self, lacking_per_unit_h: float) -> str | None:
        """How far the devices fell short without any control, if that is more than usual."""
        return None
