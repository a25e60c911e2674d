"""What a controller sees and what it may say."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import finite
from mosaik_tcl.control.tables import Headroom, Requests, Zones
from mosaik_tcl.link.command import Command as Command
from mosaik_tcl.link.facts import FleetFacts

Fleet = FleetFacts  # the name under which it was released
Forecaster = Callable[[str, float, float, int], Array]  # of name, now, step and count


class Telemetry(NamedTuple):
    """What populations tell of themselves. The fields are those of an `Observation`."""

    p_mw: float
    p_mean_mw: float | None
    p_rated_mw: float
    p_output_mw: float
    boundary_density_mw_per_k: float
    setpoint_offset_k: float
    zones: Zones
    requests: Requests
    fleet: FleetFacts | None
    indoor_c: float | None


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
        populations: By name, each population's own part of these measurements.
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
    fleet: FleetFacts | None = None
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
    populations: Mapping[str, Telemetry] = field(default_factory=dict, repr=False, compare=False)
    run_end_s: float | None = None

    def __post_init__(self) -> None:
        for name, kind in (("zones", Zones), ("headroom", Headroom), ("requests", Requests)):
            if type(rows := getattr(self, name)) is not kind:
                object.__setattr__(self, name, kind(rows))

    def forecast(self, name: str, step_s: float, count: int) -> Array:
        """A signal's expected means over the coming steps.

        Weather and prices go on beyond the run's end as far as their sources do, and the expected
        power and the reference for 12 h if the law has `needs_later = True`. After that the last
        value is held. A regulation signal cannot be foreseen, so the forecast of such a reference
        is the expected baseline.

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


class Controller(Protocol):
    def step(self, observation: Observation) -> Command | Sequence[Command] | float | None:
        """A command, several for different populations, a set-point rate in K/h, or None."""


class Needs(NamedTuple):
    """What a law asks for, by class attributes such as `needs_indoor = True`."""

    reference: bool = True
    requests: bool = False
    indoor: bool = False
    price: bool = False
    expected: bool = False  # the power without control, and its forecast
    later: bool = False  # that forecast and the reference's, for 12 h beyond the run's end
    zones: bool = False  # and their headroom, where there is a grid
    populations: bool = False  # each one's own telemetry
    density: bool = False  # the boundary density, without which it would run, but wrongly
    offset: bool = False  # likewise the units' offset
    single_units: bool = False
    setpoints: bool = False  # the offsets that a scenario's `setpoint` file gives

    @classmethod
    def of(cls, law: object) -> "Needs":
        return cls(*(bool(getattr(law, f"needs_{k}", v)) for k, v in cls._field_defaults.items()))

    def of_a_user(self) -> "Needs":
        """A user's law, also a subclass of ours, gets all that an aggregator knows, unasked."""
        return self._replace(expected=True, zones=True, populations=True)


class Gives(NamedTuple):
    """What a law puts out, by class attributes such as `gives_plan = True`."""

    plan: bool = False  # its attribute `planned_mw` has the power that it planned for this step
    switching: bool = False  # it switches units directly, which `safe` cannot split

    @classmethod
    def of(cls, law: object) -> "Gives":
        return cls(*(bool(getattr(law, f"gives_{k}", v)) for k, v in cls._field_defaults.items()))
