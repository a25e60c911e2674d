"""What a controller sees and what it may say."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import finite
from mosaik_tcl.control.tables import Headroom, Requests, Zones


@dataclass(frozen=True, slots=True, kw_only=True)
class Fleet:
    """What enrolment and the switch messages tell of the units, added over the populations."""

    count: float
    p_running_mw: float  # if all that take commands ran in this weather
    band_mw_per_k: float  # the sum of that power ÷ deadband
    lockout_mw_s: float  # the sum of that power × lockout
    switched_mw: float  # the rated power of all switches since the start
    offset_step_mw_k: float = 0.0  # the sum of the running power × the thermostat's resolution
    joint_step_mw_k: float = 0.0  # the part of that from thermostats that all step at once
    modulating_mw: float = 0.0  # the running power of units with variable speed
    modulating_mw_k_per_h: float = 0.0  # the sum of that power × the K/h that it moves them by
    # The fleet as a store, in electric terms at today's COP: what a K of offset holds and loses.
    p_compressor_mw: float = 0.0  # p_running_mw without the backup elements
    limit_mw_k: float = 0.0  # the sum of that power × the comfort limit
    air_mwh_per_k: float = 0.0
    mass_mwh_per_k: float = 0.0
    coupling_mw_per_k: float = 0.0
    loss_mw_per_k: float = 0.0
    cop_mw_per_k: float = 0.0  # p_compressor_mw × the share of COP gained for each K outdoors


Forecaster = Callable[[str, float, float, int], Array]  # of name, now, step and count


@dataclass(frozen=True, slots=True, kw_only=True)
class Observation:
    """What a law knows at one step, added over all its populations.

    Measurements have passed the uplink and are `age_s` old. The clock, the weather, the reference
    and the forecasts are the aggregator's own, and so up to date. `None` means not known.
    docs/own-law.md lists all fields.

    Attributes:
        time_s: Since the start of the run.
        dt_s: How long the command will act.
        p_mw: The units' power now; `p_mean_mw` is their mean over the past step.
        p_rated_mw: Their power with all on.
        p_ref_mw: The reference; `p_ref_rate_mw_per_h` is its slope.
        p_feeder_mw: The feeder's import, if the reference is for that.
        p_expected_mw: The target's mean power without control.
        setpoint_offset_k: The units' mean offset. Positive sheds load.
        boundary_density_mw_per_k: The power that sits at the bounds of the bands, for each K.
        indoor_c: The units' mean temperature, for a law with `needs_indoor = True`.
        zones: Each zone's power, rating and offset.
        headroom: How much power each zone may add before a limit of the grid.
        requests: What asks to run, for a law with `needs_requests = True`.
    """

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
    last_rate_k_per_h: float = 0.0  # as broadcast a step ago, after a cap and `safe`
    zones: Zones = field(default_factory=Zones)
    headroom: Headroom = field(default_factory=Headroom)
    fleet: Fleet | None = None
    requests: Requests = field(default_factory=Requests)
    delay_s: float = 0.0  # that commands are known to take
    capped: bool = False  # the reference is a ceiling
    p_mean_mw: float | None = None  # the units' power over the past step
    has_reference: bool = True  # without one, p_ref_mw repeats p_mw
    ambient_c: float | None = None
    irradiance_w_per_m2: float | None = None
    local_time: dt.datetime | None = None
    p_expected_mw: float | None = None  # the target's mean power without control
    price_per_mwh: float | None = None
    carbon_kg_per_mwh: float | None = None
    indoor_c: float | None = None  # the fleet's mean, for a law with needs_indoor = True
    forecaster: Forecaster | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name, kind in (("zones", Zones), ("headroom", Headroom), ("requests", Requests)):
            if type(rows := getattr(self, name)) is not kind:
                object.__setattr__(self, name, kind(rows))

    def forecast(self, name: str, step_s: float, count: int) -> Array:
        """A signal's expected means over the coming steps.

        Beyond the end of the run, the last value is held. A regulation signal cannot be foreseen,
        so the forecast of such a reference is the expected baseline.

        Args:
            name: The field that holds its present value, such as "ambient_c" or "p_ref_mw".
            step_s: The length of each step in seconds, which need not be the run's.
            count: The number of steps.

        Returns:
            An array of `count` values, in the unit that `name` ends with.
        """
        if finite("step_s", step_s) <= 0 or finite("count", count) % 1 or not 0 <= count <= 1e7:
            raise InputError("forecast: give a step_s above 0 and a whole count, as in 900, 96")
        if self.forecaster is None:
            raise InputError(f"forecast: nothing is known of {name!r}; connect a `forecast` input")
        return self.forecaster(name, self.time_s, float(step_s), int(count))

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
    """One broadcast. A positive rate or offset sheds load; positive switching adds load.

    Attributes:
        setpoint_rate_k_per_h: How fast the set-points move. A list has an entry for each zone.
        setpoint_offset_k: An offset that they jump to first. A list likewise.
        offset_share: The share of the units that take the offset.
        switch_probability: With which each unit switches, from −1 (all off) to 1 (all on).
        switch_share: The share of rated power that switches, nearest to its next switch first.
        duty_limit: The share of each `duty_period_s` for which a unit may run.
        permit_level: The least urgency that may run, from `observation.requests.level_for`.
        permit_starts: A unit that is granted starts before its thermostat would.
    """

    setpoint_rate_k_per_h: float | list[float] = 0.0  # a list has an entry per zone
    setpoint_offset_k: float | list[float] | None = None
    switch_probability: float = 0.0
    switch_share: float = 0.0  # of rated power, taken from the units nearest their next switch
    offset_share: float = 1.0  # of the units; the others keep their users' set-points
    duty_limit: float | None = None  # the share of each period for which a unit may run
    duty_period_s: float = 1800.0
    permit_level: float | list[float] | None = None  # the least urgency granted; −1 frees all
    permit_asked_s: float | None = None  # when the requests were made that it answers
    permit_starts: bool = False  # a unit that is granted starts before its thermostat would
    # From `safe`. For each grid limit: the factor by which whole units may use more of it than the
    # levels do, and then how much of it a MW in each zone uses.
    permit_limits: list[list[float]] | None = None
    release_rate_k_per_h: float | None = None  # how fast units catch up once permits have ended
    comfort_first: bool = False  # `safe` refuses no unit that is beyond its comfort limit

    def as_arguments(self) -> dict[str, Any]:
        """The keyword arguments of `Population.step`: the first four, and those that are set."""
        values = dict(zip(_USUAL, _usual_values(self), strict=True))
        if (rare := _rare_values(self)) != _RARE_DEFAULTS:
            values |= {
                name: value
                for name, value, default in zip(_RARE, rare, _RARE_DEFAULTS, strict=True)
                if value != default
            }
        return values


_USUAL = [each.name for each in fields(Command)[:4]]
_RARE = [each.name for each in fields(Command)[4:] if each.name != "comfort_first"]
_usual_values, _rare_values = attrgetter(*_USUAL), attrgetter(*_RARE)
_RARE_DEFAULTS = _rare_values(Command())


class Controller(Protocol):
    def step(self, observation: Observation) -> Command | float | None:
        """A command, a plain set-point rate in K/h, or None to broadcast nothing."""


class Needs(NamedTuple):
    """What a law asks for, by class attributes such as `needs_indoor = True`."""

    reference: bool = True
    requests: bool = False
    indoor: bool = False

    @classmethod
    def of(cls, law: object) -> "Needs":
        return cls(*(bool(getattr(law, f"needs_{k}", v)) for k, v in cls._field_defaults.items()))
