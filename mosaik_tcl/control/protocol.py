"""What a controller sees and what it may say."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol


@dataclass(frozen=True, slots=True, kw_only=True)
class Fleet:
    """What enrolment and the switch messages tell of the units, added over the populations."""

    count: float
    p_running_mw: float  # if all that take commands ran in this weather
    band_mw_per_k: float  # the sum of that power ÷ deadband
    lockout_mw_s: float  # the sum of that power × lockout
    switched_mw: float  # the rated power of all switches since the start
    offset_step_mw_k: float = 0.0  # the sum of the running power × the thermostat's resolution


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
    fleet: Fleet | None = None
    # For permits. One row per zone: the MW that ask in each class of urgency.
    requests: Sequence[Sequence[float]] = ()
    delay_s: float = 0.0  # that commands are known to take
    capped: bool = False  # the reference is a ceiling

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
    offset_share: float = 1.0  # of the units; the others keep their users' set-points
    duty_limit: float | None = None  # the share of each period for which a unit may run
    duty_period_s: float = 1800.0
    permit_level: float | list[float] | None = None  # the least urgency that is granted
    permit_asked_s: float | None = None  # when the requests were made that it answers
    permit_starts: bool = False  # a unit that is granted starts before its thermostat would

    def as_arguments(self) -> dict[str, Any]:
        """The keyword arguments of `Population.step`: the first four, and those that are set."""
        values = {name: getattr(self, name) for name in self.__slots__}
        return {
            name: value
            for name, value in values.items()
            if name not in _RARE or value != _RARE[name]
        }


_RARE = {each.name: each.default for each in fields(Command)[4:]}


class Controller(Protocol):
    def step(self, observation: Observation) -> Command | float | None:
        """A command, a plain set-point rate in K/h, or None to broadcast nothing."""
