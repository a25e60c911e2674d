"""A population of thermostatically controlled loads."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.arrays import Array
from mosaik_tcl.channel import Link, Uplink
from mosaik_tcl.devices import arguments, physics, supply
from mosaik_tcl.devices.density.fokker_planck import DensityModel
from mosaik_tcl.devices.driver import Driver
from mosaik_tcl.devices.meter import Meter, Reading
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.devices.physics import Conditions
from mosaik_tcl.devices.remote.downlink import TICK_S, Downlink
from mosaik_tcl.devices.unit_model import UnitModel
from mosaik_tcl.errors import InputError, located
from mosaik_tcl.settings import finite
from mosaik_tcl.sizes import MAX_UNITS


class Densities(NamedTuple):
    """Shares of the population per kelvin; on and off together integrate to 1."""

    temperature_c: Array
    on_per_k: Array
    off_per_k: Array


class Population:
    """`count` units of a preset; any parameter of docs/devices.md overrides the preset's.

    `buses` spreads the units over a grid's buses, in proportion to `shares`. `zones` numbers
    each bus's zone from 0, for commands that differ by zone. `start_hour` is the time of day at
    the start, for `draw_profile`. The units start in steady state for the first ambient they see.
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
        self._start_hour = finite("start_hour", start_hour)
        with located("downlink", "."):
            down = Link.parse(downlink or {})
        with located("uplink", "."):
            self._uplink = Uplink.parse(uplink or {})
        self.buses = [arguments.whole("buses", bus, 0) for bus in buses]
        self._layout = layout = arguments.layout(
            self.count, self.buses, shares, zones, down.opt_out
        )
        own_offsets = bool(down.loss) or not isinstance(parameters.max_offset_k, float)
        self._model: UnitModel | DensityModel
        if parameters.model == "devices":
            self._model = UnitModel(parameters, layout, self._seed, own_offsets)
        elif down.loss or self._uplink.loss or self._uplink.opt_out:
            raise InputError('model: packet loss and silent units need model = "devices"')
        else:
            self._model = DensityModel(parameters, layout)
        self._downlink = Downlink(
            down, parameters, layout, self._model.limit_k, own_offsets, self._seed
        )
        self._driver = Driver(self._model, self._downlink)
        self.p_rated_mw = float(self._model.rated_kw.sum()) / 1e3
        self.p_rated_bus_mw = layout.per_bus(self._model.rated_kw) / 1e3
        self.indoors = parameters.indoors
        self._reading: Reading | None = None

    def expected_p_mw(
        self, ambient_c: float, irradiance_w_per_m2: float = 0.0, time_s: float = 0.0
    ) -> float:
        """The smooth power that the uncontrolled population needs in this weather."""
        weather = self._weather(ambient_c, irradiance_w_per_m2, time_s)
        return self.p_rated_mw * physics.expected_share(
            self._parameters, self._model.sample, weather
        )

    def _weather(self, ambient_c: Any, irradiance_w_per_m2: float, time_s: float) -> Conditions:
        ambient_c = arguments.ambient(ambient_c, self.indoors)
        factor = physics.draw_factor(self._parameters, self._start_hour + time_s / 3600)
        return Conditions(ambient_c, finite("irradiance_w_per_m2", irradiance_w_per_m2), factor)

    def read(self, ambient_c: float | None = None, irradiance_w_per_m2: float = 0.0) -> Reading:
        """The latest reading. Before the first step, it starts the units in this weather."""
        if self._reading is None:
            weather = self._weather(ambient_c, irradiance_w_per_m2, 0.0)
            nominal = supply.at(self._parameters, weather.ambient_c, None, self._layout.count.size)
            sums = self._driver.start(weather, nominal)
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
    ) -> Reading:
        """Broadcast a command, and advance `dt_s` in constant weather.

        A positive rate or offset sheds load: it raises a cooling set-point and lowers a heating
        one. A rate of None, with no other command, broadcasts nothing. `switch_probability` and
        `switch_share` (of rated power, by priority) switch on if positive and off if negative.
        `vm_pu` is the voltage at each of `buses`; units on a dead bus draw nothing.
        """
        if not TICK_S < finite("dt_s", dt_s) <= 366 * 86400:
            raise InputError(f"dt_s: {dt_s!r} must be above 0 and at most a year")
        layout, now_s = self._layout, self._driver.time_s
        weather = self._weather(ambient_c, irradiance_w_per_m2, now_s)
        voltages = arguments.voltages(vm_pu, layout)
        broadcast = arguments.broadcast(
            layout, dt_s, setpoint_rate_k_per_h, setpoint_offset_k, switch_probability, switch_share
        )
        self.read(ambient_c, irradiance_w_per_m2)
        if broadcast is not None:
            self._downlink.send(now_s, broadcast)
        fed = supply.at(self._parameters, weather.ambient_c, voltages, layout.count.size)
        sums = self._driver.advance(dt_s, weather, fed)
        self._reading = self._meter.read(sums, weather, fed, polled=bool(switch_share))
        return self._reading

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
