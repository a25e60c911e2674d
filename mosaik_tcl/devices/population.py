"""A population of thermostatically controlled loads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.devices import physics
from mosaik_tcl.devices.downlink import TICK_S, Broadcast, Downlink
from mosaik_tcl.devices.fokker_planck import DensityModel
from mosaik_tcl.devices.kernel import columns
from mosaik_tcl.devices.layout import Layout
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.devices.physics import Weather
from mosaik_tcl.devices.telemetry import Aggregator, Estimate
from mosaik_tcl.devices.units import UnitModel
from mosaik_tcl.errors import InputError, located
from mosaik_tcl.limits import MAX_UNITS
from mosaik_tcl.settings import Array, Link, Uplink, finite

DEAD_BELOW_PU = 0.1
AMBIENT_RANGE_C = (-90.0, 70.0)


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    """A population at one moment. Offsets are positive where they shed load."""

    time_s: float
    p_mw: float
    p_mean_mw: float  # over the step just taken
    p_rated_mw: float  # all units on
    q_mvar: float
    p_output_mw: float  # the paper's y
    setpoint_offset_k: float  # mean over the units that take commands, by rating
    at_limit_share: float  # of those units, at their comfort limit
    p_bus_mw: Array
    q_bus_mvar: Array
    # As the telemetry gives them. With bins on a perfect link the first two are the true values.
    p_reported_mw: float
    p_output_reported_mw: float
    boundary_density_mw_per_k: float
    # Totals over all units since the start.
    energy_mwh: float
    switches: float
    messages: float
    outside_band_kh: float
    drawn_heat_kwh: float  # carried off by hot water
    disturbance_mw_per_h: float | None  # the paper's Γ; Fokker-Planck model only


class Densities(NamedTuple):
    """Shares of the population per kelvin; on and off together integrate to 1."""

    temperature_c: Array
    on_per_k: Array
    off_per_k: Array


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or finite(name, value) % 1 or value < least:
        raise InputError(f"{name}: {value!r} is not a whole number of {least} or more")
    return int(value)


def _zip(shares: tuple[float, float, float], vm_pu: Array) -> Array:
    return (shares[0] * vm_pu + shares[1]) * vm_pu + shares[2]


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
        self.count = _whole("count", count, 1)
        if self.count > MAX_UNITS and parameters.model == "devices":
            raise InputError(
                f"count: {self.count:,} is above the limit of {MAX_UNITS:,};"
                ' split it into shards or use model = "fokker-planck"'
            )
        self._seed = [
            _whole("seed", s, 0) for s in (seed if isinstance(seed, Sequence) else [seed])
        ]
        self._start_hour = finite("start_hour", start_hour)
        with located("downlink", "."):
            down = Link.parse(downlink or {})
        with located("uplink", "."):
            self._uplink = Uplink.parse(uplink or {})
        self.buses = [_whole("buses", bus, 0) for bus in buses]
        self._layout = self._lay_out(shares, zones, down.opt_out)
        self._own_offsets = bool(down.loss) or not isinstance(parameters.max_offset_k, float)
        self._model: UnitModel | DensityModel
        if parameters.model == "devices":
            self._model = UnitModel(parameters, self._layout, self._seed, self._own_offsets)
        elif down.loss or self._uplink.loss or self._uplink.opt_out:
            raise InputError('model: packet loss and silent units need model = "devices"')
        else:
            self._model = DensityModel(parameters, self._layout)
        self._downlink = Downlink(
            down, parameters, self._layout, self._model.limit_k, self._own_offsets, self._seed
        )
        self.p_rated_mw = float(self._model.rated_kw.sum()) / 1e3
        self.p_rated_bus_mw = self._layout.per_bus(self._model.rated_kw) / 1e3
        self._obeying_kw = self._model.rated_kw * self._layout.obeys
        self._obeying_share = self._obeying_kw / (self._obeying_kw.sum() or 1.0)
        self._ones = np.ones(self._layout.count.size)
        self._aggregator: Aggregator | None = None
        self._reading: Reading | None = None
        self._time_s = self._energy_kwh = self._switches = self._messages = 0.0
        self._outside_kh = self._drawn_kwh = 0.0

    def _lay_out(self, shares: Any, zones: Any, opt_out: float) -> Layout:
        size = len(self.buses) or 1
        if len(set(self.buses)) < len(self.buses):
            raise InputError("buses: a bus is listed twice; list it once and raise its share")
        for name, values in (("shares", shares), ("zones", zones)):
            if values is not None and len(values) != size:
                raise InputError(f"{name}: has {len(values)} entries for {size} buses")
        zones = [0] * size if zones is None else [_whole("zones", zone, 0) for zone in zones]
        return Layout.build(self.count, [1.0] * size if shares is None else shares, zones, opt_out)

    def expected_p_mw(
        self, ambient_c: float, irradiance_w_per_m2: float = 0.0, time_s: float = 0.0
    ) -> float:
        """The smooth power that the uncontrolled population needs in this weather."""
        weather = self._weather(ambient_c, irradiance_w_per_m2, time_s)
        return self.p_rated_mw * physics.expected_share(
            self._parameters, self._model.sample, weather
        )

    def _weather(self, ambient_c: Any, irradiance_w_per_m2: float, time_s: float) -> Weather:
        if ambient_c is None and self._parameters.indoors:
            ambient_c = 20.0  # never used: these units see room_c
        ambient_c = finite("ambient_c", ambient_c)
        if not AMBIENT_RANGE_C[0] <= ambient_c <= AMBIENT_RANGE_C[1]:
            raise InputError(f"ambient_c: {ambient_c:g} is no outdoor temperature; give it in °C")
        factor = physics.draw_factor(self._parameters, self._start_hour + time_s / 3600)
        return Weather(ambient_c, finite("irradiance_w_per_m2", irradiance_w_per_m2), factor)

    def read(self, ambient_c: float | None = None, irradiance_w_per_m2: float = 0.0) -> Reading:
        """The latest reading. Before the first step, it starts the units in this weather."""
        if self._reading is None:
            weather = self._weather(ambient_c, irradiance_w_per_m2, 0.0)
            self._model.start(weather)
            impaired = self._uplink.loss or self._uplink.opt_out
            if isinstance(self._model, UnitModel) and (
                impaired or self._parameters.telemetry == "switch-events"
            ):
                self._aggregator = Aggregator(self._model, self._uplink, self._seed)
            capacity, p_factor, q_factor = self._factors(weather, None)
            still = self._downlink.offset_k
            sums = self._model.advance(0.0, 0.0, weather, still, still, capacity)
            self._reading = self._report(sums, weather, p_factor, q_factor, None)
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
        weather = self._weather(ambient_c, irradiance_w_per_m2, self._time_s)
        capacity, p_factor, q_factor = self._factors(weather, vm_pu)
        broadcast = self._broadcast(
            setpoint_rate_k_per_h, setpoint_offset_k, switch_probability, switch_share, dt_s
        )
        self.read(ambient_c, irradiance_w_per_m2)
        if broadcast is not None:
            self._downlink.send(self._time_s, broadcast)
        energy_kwh, switches = self._energy_kwh, self._switches
        sums = self._advance(self._time_s + dt_s, weather, capacity, p_factor)
        if switch_share or self._parameters.telemetry == "polling":
            sent = float(self.count)  # a priority stack needs every unit's temperature
        else:
            sent = self._switches - switches
            if self._parameters.telemetry == "bins":
                sent += float(sums[:, columns.REPORTS].sum())
        self._messages += sent * (self._aggregator.reporting_share if self._aggregator else 1.0)
        mean_kw = (self._energy_kwh - energy_kwh) / (dt_s / 3600)
        self._reading = self._report(sums, weather, p_factor, q_factor, mean_kw)
        return self._reading

    def _broadcast(
        self, rate: Any, offset: Any, probability: float, share: float, dt_s: float
    ) -> Broadcast | None:
        for name, value in (("switch_probability", probability), ("switch_share", share)):
            if abs(finite(name, value)) > 1:
                raise InputError(f"{name}: {value:g} is outside −1 (all off) to 1 (all on)")
        if probability and share:
            raise InputError("switch_probability and switch_share: give one of them")
        if rate is None and offset is None and not (probability or share):
            return None
        return Broadcast(
            0.0 if rate is None else self._zoned("setpoint_rate_k_per_h", rate),
            None if offset is None else self._zoned("setpoint_offset_k", offset),
            probability,
            share,
            dt_s,
        )

    def _zoned(self, name: str, value: Any) -> Any:
        if not isinstance(value, list | tuple | np.ndarray):
            return finite(name, value)
        if len(value) <= self._layout.zone.max():
            raise InputError(f"{name}: give one number, or one for each zone")
        return np.array([finite(name, each) for each in value])

    def _factors(self, weather: Weather, vm_pu: Any) -> tuple[Array, Array, Array]:
        """For each segment, what multiplies thermal, active and reactive power."""
        parameters = self._parameters
        capacity, electric = physics.performance(parameters, weather.ambient_c)
        if vm_pu is None:
            p_factor = self._ones * electric
            return self._ones * capacity, p_factor, p_factor
        vm_pu = np.asarray(vm_pu, dtype=float)
        if vm_pu.shape != (self._layout.bus_count,) or not ((vm_pu >= 0) & (vm_pu < 2)).all():
            raise InputError("vm_pu: give one voltage in per unit for each bus, 0 if it is dead")
        vm_pu = vm_pu[self._layout.bus]
        live = vm_pu >= DEAD_BELOW_PU
        p_factor = live * _zip(parameters.zip_p, vm_pu)
        thermal = p_factor if parameters.resistive else live
        return (
            thermal * capacity,
            p_factor * electric,
            live * _zip(parameters.zip_q, vm_pu) * electric,
        )

    def _advance(self, end_s: float, weather: Weather, capacity: Array, p_factor: Array) -> Array:
        """Run to `end_s` in pieces over which every offset moves in a straight line."""
        model, downlink, live = self._model, self._downlink, capacity > 0
        while True:
            now_s = self._time_s
            for broadcast, hears in downlink.deliver(now_s):
                if broadcast.probability or broadcast.share:
                    hears = hears & (self._layout.per_unit(live) if self._own_offsets else live)
                    self._switches += model.switch(
                        now_s / 3600,
                        downlink.offset_k,
                        hears,
                        broadcast.probability,
                        broadcast.share,
                    )
            pieces = max(1, int(np.ceil((end_s - now_s) / 3600 / model.max_step_h - 1e-9)))
            piece_s, end_k = downlink.plan(now_s, (end_s - now_s) / pieces)
            piece_h = piece_s / 3600
            slope = (end_k - downlink.offset_k) / piece_h
            sums = model.advance(now_s / 3600, piece_h, weather, downlink.offset_k, slope, capacity)
            downlink.offset_k = end_k
            totals = sums.sum(axis=0)
            self._energy_kwh += float(sums[:, columns.ON_KWH] @ p_factor)
            self._switches += float(sums[:, columns.SWITCHES] @ live)
            self._outside_kh += float(totals[columns.OUTSIDE_K]) * piece_h
            self._drawn_kwh += float(totals[columns.DRAWN_KWH])
            self._time_s += piece_s
            if self._time_s >= end_s - TICK_S:
                self._time_s = end_s
                return sums

    def _per_segment(self, per_listener: Array) -> Array:
        if not self._own_offsets:
            return per_listener
        return self._layout.per_segment(per_listener) / self._layout.count

    def _report(
        self, sums: Array, weather: Weather, p_factor: Array, q_factor: Array, mean_kw: float | None
    ) -> Reading:
        layout, own_k, to_mw = self._layout, self._downlink.offset_k, p_factor / 1e3
        self._offset_k = offset_k = self._per_segment(own_k)
        true = told = Estimate(
            *(sums[:, c] for c in (columns.ON_KW, columns.BEYOND_KW, columns.BIN_KW))
        )
        if self._aggregator:
            sent_k = layout.per_unit(offset_k)
            told = self._aggregator.estimate(
                self._time_s / 3600,
                sent_k,
                own_k if self._own_offsets else sent_k,
                weather,
                physics.performance(self._parameters, weather.ambient_c)[0],
            )
        self._told_mw = told.on_kw * to_mw
        p_mw, told_mw = float(true.on_kw @ to_mw), float(told.on_kw @ to_mw)
        q_bus_mvar = layout.per_bus(sums[:, columns.ON_KVAR] * q_factor / 1e3)
        at_limit = self._per_segment(np.abs(own_k) >= 0.99 * self._model.limit_k)
        disturbance = self._model.disturbance_kw_per_h
        return Reading(
            time_s=self._time_s,
            p_mw=p_mw,
            p_mean_mw=p_mw if mean_kw is None else mean_kw / 1e3,
            p_rated_mw=self.p_rated_mw,
            q_mvar=float(q_bus_mvar.sum()),
            p_output_mw=p_mw + float(true.beyond_kw @ to_mw),
            setpoint_offset_k=float(offset_k @ self._obeying_share),
            at_limit_share=float(at_limit @ self._obeying_share),
            p_bus_mw=layout.per_bus(true.on_kw * to_mw),
            q_bus_mvar=q_bus_mvar,
            p_reported_mw=told_mw,
            p_output_reported_mw=told_mw + float(told.beyond_kw @ to_mw),
            boundary_density_mw_per_k=float((told.bin_kw * layout.obeys) @ to_mw)
            / self._parameters.bin_width_k,
            energy_mwh=self._energy_kwh / 1e3,
            switches=self._switches,
            messages=self._messages,
            outside_band_kh=self._outside_kh,
            drawn_heat_kwh=self._drawn_kwh,
            disturbance_mw_per_h=None if disturbance is None else float(disturbance @ to_mw),
        )

    def _zone_sums(self) -> Array:
        """Rows over the zones: reported MW, MW that take commands, and those MW × offset."""
        obeying_mw = self._obeying_kw / 1e3
        rows = (self._told_mw, obeying_mw, obeying_mw * self._offset_k)
        return np.array([np.bincount(self._layout.zone, row) for row in rows])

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
