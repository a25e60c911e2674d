"""From a model's sums to a reading: what the units draw, and what their telemetry tells."""

import math
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices import hydronic, physics
from mosaik_tcl.devices.bus_power import BusPower
from mosaik_tcl.devices.driver import Driver
from mosaik_tcl.devices.kernel import columns
from mosaik_tcl.devices.physics import Conditions
from mosaik_tcl.devices.reading import Reading as Reading
from mosaik_tcl.devices.remote.telemetry import Estimate
from mosaik_tcl.devices.surroundings import Supply
from mosaik_tcl.link.facts import FleetFacts


class Meter:
    """Reads a started model."""

    def __init__(self, driver: Driver[Any]) -> None:
        self._driver, self._model, self._downlink = driver, driver.model, driver.downlink
        model = driver.model
        self._layout, self._parameters = model.layout, model.parameters
        self._p_rated_mw = float(model.rated_kw.sum() + model.backup_kw.sum()) / 1e3
        self._has_backup = bool(model.backup_kw.any())
        self._by_bus, self._no_water_mw = BusPower(driver), np.zeros(model.layout.count.size)
        self._rated_cop = float(np.mean(model.sample["cop"]))
        self._obeying_kw = model.rated_kw * model.layout.obeys
        self._obeying_share = self._obeying_kw / (self._obeying_kw.sum() or 1.0)
        self._aggregator = driver.aggregator
        self._band_kw_per_k = self._obeying_mean(1 / model.sample["deadband_k"])
        self._lockout_kw_s = self._obeying_mean(driver.lockout_s)
        self._joint_step_k = model.parameters.offset_step_k * (not model.parameters.stagger)
        pull_k_per_h = physics.rate_per_h(model.sample) * physics.drop_k(model.sample)
        self._modulates = not model.parameters.is_default("min_output")
        self._modulating_kw_k_per_h = self._obeying_mean(pull_k_per_h) * self._modulates
        self._messages, self._period_s = 0.0, driver.site.uplink.period
        self._indoor_c: float | None = None
        self._water_mwh, self._outdoor_c, self._curves_c = 0.0, 0.0, math.inf
        self._limit_kw_k = self._obeying_mean(model.sample["max_offset_k"])
        obeying = float(model.layout.count @ model.layout.obeys)
        self._store = {
            name: obeying * float(np.mean(heat / model.sample["cop"])) / 1e3
            for name, heat in physics.store(model.sample).items()
        }
        self._last = (0.0, 0.0, 0.0)  # time, energy and switches at the last reading

    def _obeying_mean(self, per_unit: Any) -> Array:
        """For each segment, its rated kW that take commands × the fleet's mean by rating."""
        kw = self._model.sample["p_electric_kw"]
        return np.asarray(self._obeying_kw * (np.mean(kw * per_unit) / np.mean(kw)))

    def facts(self) -> FleetFacts:
        to_mw, count = self._supply.p / 1e3, int(self._layout.count.sum())
        # An element that never runs moves nothing. One that runs a fifth of the time counts fully.
        elements_mw = float(self._model.backup_kw @ self._supply.backup) / 1e3
        elements_mw = min(elements_mw, 5 * self._backup_mw)
        running_mw, (per_heat, cop_gain) = float(self._obeying_kw @ to_mw), self._curves()
        return FleetFacts(
            count=float(count),
            p_running_mw=running_mw + elements_mw,
            band_mw_per_k=float(self._band_kw_per_k @ to_mw)
            + elements_mw / self._parameters.backup_band_k,
            lockout_mw_s=float(self._lockout_kw_s @ to_mw),
            offset_step_mw_k=running_mw * self._parameters.offset_step_k,
            joint_step_mw_k=running_mw * self._joint_step_k,
            modulating_mw=running_mw * self._modulates,
            modulating_mw_k_per_h=float(self._modulating_kw_k_per_h @ (to_mw * self._supply.heat)),
            switched_mw=self._driver.switches * self._p_rated_mw / count,
            p_compressor_mw=running_mw,
            cop_mw_per_k=running_mw * cop_gain,
            limit_mw_k=float(self._limit_kw_k @ to_mw),
            **{name: value * per_heat for name, value in self._store.items()},
        )

    def _curves(self) -> tuple[float, float]:
        """The weather's factor on the electricity for a kWh of heat, and the COP's gain for a K."""
        if abs(self._curves_c - self._outdoor_c) > 0.1:
            self._curves_c, rated = self._outdoor_c, self._rated_cop
            around = (
                physics.performance(self._parameters, self._outdoor_c + k) for k in (-5, 0, 5)
            )
            below, now, above = (electric / heat if heat else rated for heat, electric in around)
            self._found = (now, math.log(below / above) / 10)
        return self._found

    def stored_mwh(self) -> float:
        """The electricity that the heat beyond the set-points stands for, or the cold."""
        # Not by `_curves`, which lags: a run and its baseline must value the same heat alike.
        heat, electric = physics.performance(self._parameters, self._outdoor_c)
        per_heat = electric / heat / self._rated_cop if heat else 1.0
        return -float(self._model.lacking_kwh()) / 1e3 * per_heat

    def _close_step(self, sums: Array, polled: bool) -> float | None:
        """Count the step's messages, and return its mean power in kW."""
        driver, (then_s, energy_kwh, switches) = self._driver, self._last
        self._last = (driver.time_s, driver.energy_kwh, driver.switches)
        if driver.time_s == then_s:
            return None
        due = min((driver.time_s - then_s) / self._period_s, 1.0) if self._period_s else 1.0
        if polled or self._parameters.telemetry == "polling":
            sent = due * float(self._layout.count.sum())
        else:
            sent = driver.switches - switches
            if self._parameters.telemetry == "bins":
                sent += due * float(sums[:, columns.REPORTS].sum())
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
        span_h = (self._driver.time_s - self._last[0]) / 3600
        polled, self._indoor_c = polled or self._indoor_c is not None, None
        driver, mean_kw = self._driver, self._close_step(sums, polled)
        model, layout, own_k, to_mw = (
            self._model,
            self._layout,
            self._downlink.offset_k,
            supply.p / 1e3,
        )
        sent_k = self._per_segment(own_k)
        self._offset_k = offset_k = driver.taken_offset_k(sums, sent_k)
        true = told = Estimate(
            sums[:, columns.ON_KW], sums[:, columns.BEYOND_KW], sums[:, columns.BIN_KW]
        )
        if self._aggregator:
            told = self._aggregator.estimate(driver.time_s / 3600, own_k, sent_k, weather)
        self._told_mw, backup_mw, water_mw = told.on_kw * to_mw, 0.0, self._no_water_mw
        told_backup_mw = 0.0
        if self._has_backup:
            true_kw = sums[:, columns.BACKUP_KW]
            told_kw = self._aggregator.backup_kw() if self._aggregator else true_kw
            elements_mw = told_kw * supply.backup / 1e3
            backup_mw = float(true_kw @ supply.backup) / 1e3
            self._told_mw, told_backup_mw = self._told_mw + elements_mw, float(elements_mw.sum())
        p_mw, beyond_mw = float(true.on_kw @ to_mw) + backup_mw, float(true.beyond_kw @ to_mw)
        told_mw = p_mw if told is true else float(told.on_kw @ to_mw) + told_backup_mw
        p_mean_mw = p_mw if mean_kw is None else mean_kw / 1e3
        if self._parameters.hot_water_kwh_per_day:
            each_kw = hydronic.hot_water_kw(
                self._parameters, weather.outdoor_c, weather.draw_factor
            )
            water_mw = layout.count * supply.live * each_kw / 1e3
            self._told_mw, all_mw = self._told_mw + water_mw, float(water_mw.sum())
            p_mw, p_mean_mw, told_mw = p_mw + all_mw, p_mean_mw + all_mw, told_mw + all_mw
            self._water_mwh += all_mw * span_h
        by_bus = self._by_bus.of(sums, supply, span_h, water_mw)
        # Units meter their own energy. What the telemetry misses now, it is taken to miss then.
        told_mean_mw = p_mean_mw + (told_mw - p_mw)
        at_limit = self._per_segment(np.abs(own_k) >= 0.99 * model.limit_k)
        disturbance = model.disturbance_kw_per_h
        self._span_h, self._water_mw = span_h, water_mw
        self._supply, self._backup_mw, self._outdoor_c = supply, backup_mw, weather.outdoor_c
        return Reading(
            time_s=driver.time_s,
            p_mw=p_mw,
            p_mean_mw=p_mean_mw,
            p_rated_mw=self._p_rated_mw,
            q_mvar=math.fsum(by_bus[1].tolist()),
            p_output_mw=p_mw + beyond_mw,
            setpoint_offset_k=float(offset_k @ self._obeying_share),
            at_limit_share=float(at_limit @ self._obeying_share),
            p_bus_mw=by_bus[0],
            q_bus_mvar=by_bus[1],
            p_reported_mw=told_mw,
            p_output_reported_mw=told_mw
            + (beyond_mw if told is true else float(told.beyond_kw @ to_mw)),
            boundary_density_mw_per_k=float((told.bin_kw * layout.obeys) @ to_mw)
            / self._parameters.bin_width_k,
            energy_mwh=driver.energy_kwh / 1e3 + self._water_mwh,
            switches=driver.switches,
            messages=self._messages,
            outside_band_kh=driver.outside_kh,
            drawn_heat_kwh=driver.drawn_kwh,
            disturbance_mw_per_h=None if disturbance is None else float(disturbance @ to_mw),
            p_backup_mw=backup_mw,
            backup_mwh=driver.backup_kwh / 1e3,
            unmet_kh=driver.unmet_kh,
            p_mean_bus_mw=by_bus[2],
            q_mean_bus_mvar=by_bus[3],
            p_mean_reported_mw=told_mean_mw,
            offset_max_k=driver.offset_max_k,
        )

    def metered_kw(self) -> Array:
        """Each unit's mean power over the last step; 0 before the first."""
        count, supply = self._layout.count, self._supply
        if not self._span_h:
            return np.zeros(count.sum())
        on_kwh, backup_kwh = self._driver.step_kwh_each()
        kwh = on_kwh * supply.p.repeat(count)
        if self._has_backup:
            kwh += backup_kwh * supply.backup.repeat(count)
        if self._parameters.hot_water_kwh_per_day:
            kwh += (1e3 * self._span_h * self._water_mw / count).repeat(count)
        return np.asarray(kwh / self._span_h)

    def indoor_c(self) -> float:
        """Polled once for each reading."""
        if self._indoor_c is None:
            model, aggregator = self._model, self._aggregator
            self._indoor_c = aggregator.indoor_c() if aggregator else model.mean_c()
        return self._indoor_c

    def zone_sums(self) -> Array:
        """Rows over the zones: reported MW, MW that take commands, and those MW × offset."""
        obeying_mw = self._obeying_kw / 1e3
        rows = (self._told_mw, obeying_mw, obeying_mw * self._offset_k)
        return np.array([np.bincount(self._layout.zone, row) for row in rows])
