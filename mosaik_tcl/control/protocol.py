"""What a controller sees and what it may say."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol


@dataclass(frozen=True, slots=True, kw_only=True)
class Observation:
    """What arrived on the controller's inputs, added over all its populations."""

    time_s: float
    dt_s: float  # how long the command will act
    p_mw: float
    p_rated_mw: float
    p_ref_mw: float
    p_output_mw: float  # the paper's y
    boundary_density_mw_per_k: float = 0.0
    setpoint_offset_k: float = 0.0
    p_ref_rate_mw_per_h: float = 0.0
    p_feeder_mw: float | None = None  # where given, the reference is for this
    age_s: float = 0.0  # of the measurements, after the uplink
    meter_noise_mw: float = 0.0  # the meter's stated accuracy, as a standard deviation
    last_rate_k_per_h: float = 0.0  # as broadcast a step ago, after any wrapper
    # For the network-safe wrapper. Rows over the zones: MW, commandable MW, those MW × offset.
    zones: Sequence[Sequence[float]] = ()
    # One row per grid limit: the room left, then how much of it a MW in each zone uses.
    headroom: Sequence[Sequence[float]] = ()

    @property
    def p_tracked_mw(self) -> float:
        """The power that should equal the reference."""
        return self.p_mw if self.p_feeder_mw is None else self.p_feeder_mw

    @property
    def error_mw(self) -> float:
        """Positive when too much is drawn."""
        return self.p_tracked_mw - self.p_ref_mw


@dataclass(frozen=True, slots=True, kw_only=True)
class Command:
    """One broadcast. A positive rate or offset sheds load; positive switching adds load."""

    setpoint_rate_k_per_h: float | list[float] = 0.0  # a list has an entry per zone
    setpoint_offset_k: float | None = None
    switch_probability: float = 0.0
    switch_share: float = 0.0  # of rated power, taken from the units nearest their next switch

    def as_arguments(self) -> dict[str, Any]:
        """The keyword arguments of `Population.step`."""
        return {name: getattr(self, name) for name in self.__slots__}


class Controller(Protocol):
    def step(self, observation: Observation) -> Command | float | None:
        """A command, a plain set-point rate in K/h, or None to broadcast nothing."""
