"""From a model's sums to a reading: what the units draw, and what their telemetry tells."""

from dataclasses import dataclass

import numpy as np

from mosaik_tcl.arrays import Array
from mosaik_tcl.channel import Uplink
from mosaik_tcl.devices import physics
from mosaik_tcl.devices.driver import Driver
from mosaik_tcl.devices.kernel import columns
from mosaik_tcl.devices.physics import Conditions
from mosaik_tcl.devices.remote.telemetry import Aggregator, Estimate
from mosaik_tcl.devices.supply import Supply
from mosaik_tcl.devices.unit_model import UnitModel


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


class Meter:
    """Reads a started model."""

    def __init__(self, driver: Driver, uplink: Uplink, seed: list[int]) -> None:
        self._driver, self._model, self._downlink = driver, driver.model, driver.downlink
        model = driver.model
        self._layout, self._parameters = model.layout, model.parameters
        self._p_rated_mw = float(model.rated_kw.sum()) / 1e3
        self._obeying_kw = model.rated_kw * model.layout.obeys
        self._obeying_share = self._obeying_kw / (self._obeying_kw.sum() or 1.0)
        impaired = uplink.loss or uplink.opt_out or model.parameters.telemetry == "switch-events"
        self._aggregator = (
            Aggregator(model, uplink, seed) if impaired and isinstance(model, UnitModel) else None
        )
        self._messages = 0.0
        self._last = (0.0, 0.0, 0.0)  # time, energy and switches at the last reading

    def _close_step(self, sums: Array, polled: bool) -> float | None:
        """Count the step's messages, and return its mean power in kW."""
        driver, (then_s, energy_kwh, switches) = self._driver, self._last
        self._last = (driver.time_s, driver.energy_kwh, driver.switches)
        if driver.time_s == then_s:
            return None
        if polled or self._parameters.telemetry == "polling":
            sent = float(self._layout.count.sum())
        else:
            sent = driver.switches - switches
            if self._parameters.telemetry == "bins":
                sent += float(sums[:, columns.REPORTS].sum())
        self._messages += sent * (self._aggregator.reporting_share if self._aggregator else 1.0)
        return (driver.energy_kwh - energy_kwh) / ((driver.time_s - then_s) / 3600)

    def _per_segment(self, per_listener: Array) -> Array:
        if not self._downlink.per_unit:
            return per_listener
        return self._layout.per_segment(per_listener) / self._layout.count

    def read(
        self, sums: Array, weather: Conditions, supply: Supply, polled: bool = False
    ) -> Reading:
        """`polled` says that the command needed a message from every unit."""
        driver, mean_kw = self._driver, self._close_step(sums, polled)
        layout, own_k, to_mw = self._layout, self._downlink.offset_k, supply.p / 1e3
        self._offset_k = offset_k = self._per_segment(own_k)
        true = told = Estimate(
            *(sums[:, c] for c in (columns.ON_KW, columns.BEYOND_KW, columns.BIN_KW))
        )
        if self._aggregator:
            sent_k = layout.per_unit(offset_k)
            told = self._aggregator.estimate(
                driver.time_s / 3600,
                sent_k,
                own_k if self._downlink.per_unit else sent_k,
                weather,
                physics.performance(self._parameters, weather.ambient_c)[0],
            )
        self._told_mw = told.on_kw * to_mw
        p_mw, told_mw = float(true.on_kw @ to_mw), float(told.on_kw @ to_mw)
        q_bus_mvar = layout.per_bus(sums[:, columns.ON_KVAR] * supply.q / 1e3)
        at_limit = self._per_segment(np.abs(own_k) >= 0.99 * self._model.limit_k)
        disturbance = self._model.disturbance_kw_per_h
        return Reading(
            time_s=driver.time_s,
            p_mw=p_mw,
            p_mean_mw=p_mw if mean_kw is None else mean_kw / 1e3,
            p_rated_mw=self._p_rated_mw,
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
            energy_mwh=driver.energy_kwh / 1e3,
            switches=driver.switches,
            messages=self._messages,
            outside_band_kh=driver.outside_kh,
            drawn_heat_kwh=driver.drawn_kwh,
            disturbance_mw_per_h=None if disturbance is None else float(disturbance @ to_mw),
        )

    def zone_sums(self) -> Array:
        """Rows over the zones: reported MW, MW that take commands, and those MW × offset."""
        obeying_mw = self._obeying_kw / 1e3
        rows = (self._told_mw, obeying_mw, obeying_mw * self._offset_k)
        return np.array([np.bincount(self._layout.zone, row) for row in rows])
