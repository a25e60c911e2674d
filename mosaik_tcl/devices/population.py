"""A population of thermostatically controlled loads."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.circumstances import Circumstances
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import finite
from mosaik_tcl.devices import arguments, expectation, physics
from mosaik_tcl.devices.density.fokker_planck import check_cost
from mosaik_tcl.devices.density_driver import DensityDriver
from mosaik_tcl.devices.driver import Driver
from mosaik_tcl.devices.fleet import Account, Arguments, Fleet, Outlook, Ratings, Service
from mosaik_tcl.devices.inbox import TICK_S
from mosaik_tcl.devices.meter import Meter
from mosaik_tcl.devices.parameters import PER_UNIT, Distribution, Parameters
from mosaik_tcl.devices.reading import Reading
from mosaik_tcl.devices.site import Site
from mosaik_tcl.devices.surroundings import Surroundings
from mosaik_tcl.devices.unit_driver import UnitDriver
from mosaik_tcl.link.command import Command, from_arguments
from mosaik_tcl.link.facts import FleetFacts, as_message

_DRIVERS: dict[str, Callable[[Parameters, Site], Driver[Any]]] = {
    "devices": UnitDriver,
    "fokker-planck": DensityDriver,
}
_SAMPLES = 10  # units whose temperatures a snapshot has
_STAND_IN_UNITS = 1 << 15


class Densities(NamedTuple):
    """Shares of the population per kelvin; on and off together integrate to 1."""

    temperature_c: Array
    on_per_k: Array
    off_per_k: Array


def _middle(value: Any) -> Any:
    return value.from_normal(np.zeros(1)) if isinstance(value, Distribution) else value


class Population(Fleet):
    """A fleet of thermostatically controlled loads, which you step through time.

    Each unit follows C dT/dt = (T_around − T) / R + gains ∓ on × COP × P, and switches at the
    bounds of its thermostat's band. That is the model of Zhang, Zheng and Zhu (2024), with
    further parts for real homes; docs/devices.md has them, and the presets' sources. The units
    start in steady state for the first weather that they see.

    Args:
        preset: The kind of unit, such as "ac", "home-ac" or "home-heat-pump".
        count: The number of units.
        seed: Fixes the units' values and their chance.
        buses: The buses of a grid that the units are spread over.
        shares: Each bus's weight. By default they are equal.
        zones: Each bus's zone, numbered from 0, for commands that differ by zone.
        downlink: The keys of a scenario's `[channel.downlink]`, such as delay and loss.
        uplink: The keys of `[channel.uplink]`.
        start_hour: The time of day at the start, for schedules and hot-water use.
        start_weekday: The day of the week then; 0 is Monday.
        phases: For each entry of `buses`, "a", "b", "c" or "abc". A bus may then be listed
            once for each.
        lagged: The temperature in °C and the irradiance in W/m² that a lagging envelope has
            stored by the start.
        accounts: Let each unit tally its own comfort.
        identities: A number for each unit, by which it keeps its values and its chance whatever
            others there are.
        clock_changes: Those of daylight saving: seconds since the start, and hours gained.
        metered: Let each unit meter its own energy.
        **overrides: Any parameter of docs/devices.md, in the place of the preset's.

    Raises:
        InputError: An argument is unknown or out of range.
    """

    settings: Parameters
    settings_type = Parameters
    service = Service("discomfort", "kh", "K·h", averaged=True)

    def __init__(
        self,
        preset: str = "ac",
        count: int = 1000,
        seed: int | Sequence[int] = 1,
        *,
        buses: Sequence[int] = (),
        shares: Sequence[float] | None = None,
        zones: Sequence[int] | None = None,
        downlink: Mapping[str, Any] | None = None,
        uplink: Mapping[str, Any] | None = None,
        start_hour: float = 0.0,
        start_weekday: int = 0,
        phases: Sequence[str] | None = None,
        lagged: tuple[float, float] | None = None,
        accounts: bool = False,
        identities: Sequence[int] | None = None,
        clock_changes: Sequence[Sequence[float]] = (),
        metered: bool = False,
        **overrides: Any,
    ) -> None:
        parameters = Parameters.parse({"preset": preset, **overrides})
        site = Site(
            count,
            seed,
            buses=buses,
            shares=shares,
            zones=zones,
            downlink=downlink,
            uplink=uplink,
            start_hour=start_hour,
            start_weekday=start_weekday,
            phases=phases,
            lagged=lagged,
            accounts=accounts,
            identities=identities,
            clock_changes=clock_changes,
            metered=metered,
        )
        self.count, self.buses, self.phases = site.count, site.buses, site.phases
        self._driver = _DRIVERS[parameters.model](parameters, site)
        self._model = model = self._driver.model
        self._around = Surroundings(
            parameters, site.layout.count.size, site.week_h, site.lagged, site.clock_changes
        )
        rated_kw = model.rated_kw + model.backup_kw
        super().__init__(parameters, site, site.layout.per_bus(rated_kw) / 1e3)
        self.p_rated_mw = float(rated_kw.sum()) / 1e3
        # A compressor and its element start one at a time.
        self.unit_mw = float(np.maximum(model.rated_kw, model.backup_kw).sum()) / 1e3 / site.count
        self.indoors = parameters.indoors
        self._reading: Reading | None = None

    @classmethod
    def create(cls, arguments: Arguments) -> Self:
        return cls(**arguments)

    def expected_p_mw(
        self, ambient_c: float, irradiance_w_per_m2: float = 0.0, time_s: float = 0.0
    ) -> float:
        """The mean power in MW that the uncontrolled population needs if this weather lasts.

        Args:
            ambient_c: The outdoor temperature in °C.
            irradiance_w_per_m2: Global horizontal.
            time_s: The time since the start, for the hour's hot-water use.
        """
        weather = self._around.steady(*self._weather(ambient_c, irradiance_w_per_m2), time_s)
        return self.p_rated_mw * physics.balance_share(self.settings, self._model.sample, weather)

    def _weather(self, ambient_c: Any, irradiance_w_per_m2: float) -> tuple[float, float]:
        return arguments.ambient(ambient_c, self.indoors), finite(
            "irradiance_w_per_m2", irradiance_w_per_m2
        )

    def read(self, ambient_c: float | None = None, irradiance_w_per_m2: float = 0.0) -> Reading:
        """The latest reading. Before the first step, it starts the units in this weather."""
        if self._reading is None:
            weather = self._around.over(*self._weather(ambient_c, irradiance_w_per_m2), 0.0, 0.0)
            nominal = self._around.supply(weather.outdoor_c)
            sums = self._driver.start(weather, nominal)
            self._meter = Meter(self._driver)
            self._reading = self._meter.read(sums, weather, nominal)
        return self._reading

    def step(
        self,
        dt_s: float,
        ambient_c: float | None = None,
        setpoint_rate_k_per_h: float | Sequence[float] | None = 0.0,
        *,
        setpoint_offset_k: float | Sequence[float] | None = None,
        switch_probability: float = 0.0,
        switch_share: float = 0.0,
        irradiance_w_per_m2: float = 0.0,
        vm_pu: Sequence[float] | Array | None = None,
        offset_share: float = 1.0,
        duty_limit: float | None = None,
        duty_period_s: float = 1800.0,
        permit_level: float | Sequence[float] | None = None,
        permit_asked_s: float | None = None,
        permit_starts: bool = False,
        permit_limits: Sequence[Sequence[float]] | None = None,
        release_rate_k_per_h: float | None = None,
    ) -> Reading:
        """Broadcast a command, and advance in constant weather.

        A positive rate or offset sheds load: it raises a cooling set-point and lowers a heating
        one. The arguments that are not listed here are those of `Command`.

        Args:
            dt_s: The step in seconds. Units switch at their true times inside it.
            ambient_c: The outdoor temperature in °C. Units that stand indoors need none.
            setpoint_rate_k_per_h: How fast the set-points move, or a rate for each zone. None,
                with no other command, broadcasts nothing.
            setpoint_offset_k: An offset that they jump to, or one for each zone.
            switch_probability: With which each unit switches on (positive) or off (negative).
            switch_share: The share of rated power that switches so, by priority.
            irradiance_w_per_m2: Global horizontal, for solar gains.
            vm_pu: The voltage at each of `buses`. Units on a dead bus, at 0, draw nothing.

        Returns:
            The reading at the step's end, with the means over the step.
        """
        command = from_arguments(
            {
                "setpoint_rate_k_per_h": setpoint_rate_k_per_h,
                "setpoint_offset_k": setpoint_offset_k,
                "switch_probability": switch_probability,
                "switch_share": switch_share,
                "offset_share": offset_share,
                "duty_limit": duty_limit,
                "duty_period_s": duty_period_s,
                "permit_level": permit_level,
                "permit_asked_s": permit_asked_s,
                "permit_starts": permit_starts,
                "permit_limits": permit_limits,
                "release_rate_k_per_h": release_rate_k_per_h,
            }
        )
        return self.advance(dt_s, ambient_c, irradiance_w_per_m2, command, vm_pu)

    def advance(
        self,
        dt_s: float,
        ambient_c: float | None,
        irradiance_w_per_m2: float,
        command: Command | None,
        vm_pu: Sequence[float] | Array | None,
    ) -> Reading:
        if not TICK_S < finite("dt_s", dt_s) <= 366 * 86400:
            raise InputError(f"dt_s: {dt_s!r} must be above 0 and at most a year")
        driver, outdoors = self._driver, self._weather(ambient_c, irradiance_w_per_m2)
        now_s, voltages = driver.time_s, arguments.voltages(vm_pu, self.site.layout)
        sent = driver.downlink.send(now_s, dt_s, command)
        self.read(ambient_c, irradiance_w_per_m2)
        weather = self._around.over(*outdoors, now_s, dt_s)
        supply = self._around.supply(outdoors[0], voltages)
        driver.begin_step(self._around.start_h(now_s), supply)
        sums = driver.advance(dt_s, weather, supply)
        polled = sent and (sent.permit or (sent.switching and sent.switching.share))
        self._reading = self._meter.read(sums, weather, supply, bool(polled))
        return self._reading

    def envelope(self) -> FleetFacts:
        self._require_start()
        return self._meter.facts()

    def facts(self) -> dict[str, float]:
        """The fields of a controller's `Fleet`, which add up over populations."""
        return as_message(self.envelope())

    def metered_kw(self) -> Array:
        self._require_start()
        if not self.site.metered:
            raise InputError("the units have no meters; create the population with metered=True")
        return self._meter.metered_kw()

    def account(self) -> Account:
        """A room lacks on the side that running works against."""
        each, reading = self.accounts(), self.read()
        return Account(
            reading.unmet_kh,
            each.pop("unmet_kh", None),
            reading.outside_band_kh - reading.unmet_kh,
            each.pop("rested_kh", None),
            self.stored_mwh(),
            each,
        )

    def snapshot(self, samples: bool, densities: bool) -> dict[str, Array]:
        taken = {"temperatures_c": self.temperatures_c(_SAMPLES)} if samples else {}
        return taken | {"densities": np.array(self.densities())} if densities else taken

    def requests_mw(self) -> Array:
        """The power that asks for permits now: a row for each zone, a column for each urgency."""
        self._require_start()
        return self._driver.requests_mw()

    def accounts(self) -> dict[str, Array]:
        """Each unit's account of comfort, by name. Empty unless asked for, and for the PDE."""
        self._require_start()
        return self._driver.accounts()

    def stored_mwh(self) -> float:
        """The electricity that would make the heat, or cold, held beyond the set-points."""
        self._require_start()
        return self._meter.stored_mwh()

    def indoor_c(self) -> float:
        """The units' mean temperature, as the uplink gives it. Each unit sends a message for it."""
        self._require_start()
        return self._meter.indoor_c()

    def zone_sums(self) -> Array:
        """Rows over the zones: reported MW, MW that take commands, and those MW × offset."""
        self._require_start()
        return self._meter.zone_sums()

    def temperatures_c(self, count: int | None = None) -> Array:
        """The temperatures of all units, or of `count` evenly picked. Empty for the PDE."""
        self._require_start()
        return np.asarray(self._model.sampled_c(count))

    def densities(self, edges_c: Sequence[float] | Array | None = None) -> Densities:
        """On and off densities over temperature; by default 240 bins over the offset's reach."""
        self._require_start()
        if edges_c is None:
            units = self._model.sample
            reach_k = units["deadband_k"] + units["max_offset_k"]
            ends_c = np.min(units["setpoint_c"] - reach_k), np.max(units["setpoint_c"] + reach_k)
            edges_c = np.linspace(*ends_c, 241)
        edges = np.asarray(edges_c, dtype=float)
        on, off = self._model.histograms(edges)
        return Densities((edges[1:] + edges[:-1]) / 2, on / np.diff(edges), off / np.diff(edges))

    @classmethod
    def ratings(cls, arguments: Arguments) -> Ratings:
        """A few units stand in for all where their rating is one."""
        exact = any(isinstance(arguments.get(key), list) for key in PER_UNIT) or not all(
            isinstance(arguments.get(key), float) for key in ("p_electric_kw", "backup_kw")
        )
        count = arguments["count"] if exact else min(arguments["count"], _STAND_IN_UNITS)
        few = cls.create(arguments if exact else {**arguments, "count": count, "identities": None})
        factor = np.mean(_middle(few.settings.power_factor))
        rated_mw = float(few.p_rated_mw * arguments["count"] / count)
        return Ratings(rated_mw, few.unit_mw, float(np.tan(np.arccos(factor))))

    @classmethod
    def balance_mw(cls, arguments: Arguments, outlook: Outlook) -> Array:
        return expectation.balance_mw(arguments, outlook)

    @classmethod
    def expected_share(cls, arguments: Arguments, outlook: Outlook, held: bool) -> Array:
        return expectation.expected_share(cls, arguments, outlook, held)

    @classmethod
    def vet(
        cls, settings: Parameters, run: Circumstances, count: int, buses: int, shards: int
    ) -> list[str]:
        """A room at 72 °C is one at 72 °F. Only a tank can be meant to be that warm."""
        if not settings.single_units:
            apart = run.grid and (run.safe or settings.resistive)
            check_cost(settings, count, run.duration_s / 3600, (buses if apart else 1) * shards)
        value, cooling = float(np.max(_middle(settings.setpoint_c))), settings.mode == "cooling"
        if value <= ((25 if cooling else 99) if settings.indoors else 45):
            return []
        question = (
            f"setpoint_c: is {value:g} °C meant, or {value:g} °F? That would be"
            f" {(value - 32) / 1.8:.1f} °C; a table's header can say (°F)"
        )
        if cooling and value > 50:
            raise InputError(question)
        return [question]

    def _require_start(self) -> None:
        if self._reading is None:
            raise InputError("the units have no temperatures yet; call read() or step() first")
