"""A population of thermostatically controlled loads."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.base.settings import finite
from mosaik_tcl.base.sizes import MAX_ACCOUNTS, MAX_UNITS
from mosaik_tcl.devices import arguments, physics
from mosaik_tcl.devices.density.fokker_planck import DensityModel
from mosaik_tcl.devices.driver import Driver
from mosaik_tcl.devices.meter import Meter, Reading
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.devices.remote.downlink import TICK_S, Broadcast, Downlink
from mosaik_tcl.devices.surroundings import Surroundings
from mosaik_tcl.devices.unit_model import UnitModel
from mosaik_tcl.link.channel import Link, Uplink


class Densities(NamedTuple):
    """Shares of the population per kelvin; on and off together integrate to 1."""

    temperature_c: Array
    on_per_k: Array
    off_per_k: Array


class Population:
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
        **overrides: Any parameter of docs/devices.md, in the place of the preset's.

    Raises:
        InputError: An argument is unknown or out of range.
    """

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
        **overrides: Any,
    ) -> None:
        self._parameters = parameters = Parameters.parse({"preset": preset, **overrides})
        self.count = arguments.whole("count", count, 1)
        if self.count > MAX_UNITS and parameters.model == "devices":
            raise InputError(
                f"count: {self.count:,} is above the limit of {MAX_UNITS:,};"
                ' split it into shards or use model = "fokker-planck"'
            )
        self._seed = [
            arguments.whole("seed", s, 0) for s in (seed if isinstance(seed, Sequence) else [seed])
        ]
        week_h = 24 * (arguments.whole("start_weekday", start_weekday, 0) % 7) + finite(
            "start_hour", start_hour
        )
        self.phases = None if phases is None else list(phases)
        with located("downlink", "."):
            down = Link.parse(downlink or {})
        with located("uplink", "."):
            self._uplink = Uplink.parse(uplink or {})
        self.buses = [arguments.whole("buses", bus, 0) for bus in buses]
        self._layout = layout = arguments.layout(
            self.count, self.buses, self.phases, shares, zones, down.opt_out
        )
        own_offsets = bool(down.loss) or not isinstance(parameters.max_offset_k, float)
        self._model: UnitModel | DensityModel
        if parameters.model == "devices":
            numbers = arguments.identities(identities, self.count)
            self._model = UnitModel(parameters, layout, self._seed, own_offsets, week_h, numbers)
        elif down.loss or self._uplink.loss or self._uplink.opt_out:
            raise InputError('model: packet loss and silent units need model = "devices"')
        else:
            self._model = DensityModel(parameters, layout)
        self._downlink = Downlink(
            down, parameters, layout, self._model.limit_k, own_offsets, self._seed
        )
        self._driver = Driver(self._model, self._downlink, self._uplink)
        lagged = (finite("lagged", lagged[0]), finite("lagged", lagged[1])) if lagged else None
        changes = arguments.clock_changes(clock_changes)
        self._around = Surroundings(parameters, layout.count.size, week_h, lagged, changes)
        rated_kw = self._model.rated_kw + self._model.backup_kw
        self.p_rated_mw = float(rated_kw.sum()) / 1e3
        self.p_rated_bus_mw = layout.per_bus(rated_kw) / 1e3
        stages_kw = np.maximum(self._model.rated_kw, self._model.backup_kw)
        self.unit_mw = float(stages_kw.sum()) / 1e3 / self.count  # what one start adds
        self._accounts = accounts and self.count <= MAX_ACCOUNTS
        self.indoors = parameters.indoors
        self._reading: Reading | None = None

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
        return self.p_rated_mw * physics.balance_share(
            self._parameters, self._model.sample, weather
        )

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
            if self._accounts and isinstance(self._model, UnitModel):
                self._model.keep_accounts()
            self._meter = Meter(self._driver, self._uplink, self._seed)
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
        if not TICK_S < finite("dt_s", dt_s) <= 366 * 86400:
            raise InputError(f"dt_s: {dt_s!r} must be above 0 and at most a year")
        now_s, outdoors = self._driver.time_s, self._weather(ambient_c, irradiance_w_per_m2)
        voltages = arguments.voltages(vm_pu, self._layout)
        said = Broadcast(
            setpoint_rate_k_per_h,
            setpoint_offset_k,
            switch_probability,
            switch_share,
            dt_s,
            offset_share,
            duty_limit,
            duty_period_s,
            permit_level,
            permit_asked_s,
            permit_starts,
            permit_limits,
            release_rate_k_per_h,
        )
        broadcast = arguments.broadcast(self._layout, said)
        self.read(ambient_c, irradiance_w_per_m2)
        if broadcast is not None:
            self._downlink.send(now_s, broadcast)
        weather, supply = (
            self._around.over(*outdoors, now_s, dt_s),
            self._around.supply(outdoors[0], voltages),
        )
        if isinstance(self._model, UnitModel):
            self._model.week_h = self._around.start_h(now_s)
        sums = self._driver.advance(dt_s, weather, supply)
        polled = bool(switch_share) or permit_level is not None
        self._reading = self._meter.read(sums, weather, supply, polled)
        return self._reading

    def facts(self) -> dict[str, float]:
        """The fields of a controller's `Fleet`, which add up over populations."""
        self._require_start()
        return self._meter.facts()

    def requests_mw(self) -> Array:
        """The power that asks for permits now: a row for each zone, a column for each urgency."""
        self._require_start()
        return self._driver.requests_mw()

    def accounts(self) -> dict[str, Array]:
        """Each unit's account of comfort, by name. Empty unless asked for, and for the PDE."""
        self._require_start()
        model = self._model
        return model.accounts() if self._accounts and isinstance(model, UnitModel) else {}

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
        if not isinstance(self._model, UnitModel):
            return np.empty(0)
        if count is None or count >= self.count:
            return self._model.temperatures_c(slice(None))
        return self._model.temperatures_c(np.arange(count) * self.count // count)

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

    def _require_start(self) -> None:
        if self._reading is None:
            raise InputError("the units have no temperatures yet; call read() or step() first")
