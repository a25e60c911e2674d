"""Play each step of a run again on a copy, in much finer steps, and read every single unit.

A copy for each step keeps the replay from drifting away from the run that it checks.
"""

import contextlib
import copy
from dataclasses import dataclass, field
from unittest import mock

import numpy as np

from mosaik_tcl import Population

PARTS = 12


def _between(hour, start, end):
    return (hour - start) % 24 < (end - start) % 24


def _users_setback_k(model, week_h):
    if not model.parameters.scheduled:
        return 0.0
    of, hour, weekend = model.value, week_h % 24, week_h % 168 >= 120
    wake_h = of("wake_h") + weekend * model.parameters.weekend_later / 3600
    away = _between(hour, of("leave_h"), of("return_h")) * (not weekend) * of("away_setback_k")
    return np.where(_between(hour, of("sleep_h"), wake_h), of("night_setback_k"), away)


@dataclass
class Fleet:
    """One population as the replay saw it. Lists have an entry for each step."""

    population: Population
    bus_mva: list = field(default_factory=list)
    tolerance_mw: list = field(default_factory=list)  # what sampling at PARTS moments may miss
    bus_kwh: np.ndarray = 0.0  # as the population itself told the feeder
    unmet_kh: np.ndarray = 0.0
    furthest_k: np.ndarray = 0.0
    offset_k: float = 0.0
    stored_kwh: float = 0.0  # heat that the units gained, and that came other than by power
    gained_kwh: float = 0.0
    delivered_kwh: float = 0.0  # by the power that the product reports

    def _drawn_mva(self, model, supply):
        each = model.layout.per_unit
        kw = model.value("p_electric_kw") * (model.units.on != 0)
        if model.modulates:
            kw = kw * np.minimum(model.extras.output, model.extras.ceiling)
        kva = kw * (each(supply.p) + 1j * each(supply.q) * model.value("kvar_per_kw"))
        if model.extras.backup.size:
            kva = kva + model.value("backup_kw") * (model.extras.backup != 0) * each(supply.backup)
        bus, count = each(model.layout.bus), model.layout.bus_count
        return (np.bincount(bus, kva.real, count) + 1j * np.bincount(bus, kva.imag, count)) / 1e3

    def _heat_kwh(self, model):
        held = model.sample["capacitance_kwh_per_k"] * model.units.x
        if model.units.mass.size:
            held = held + model.value("mass_capacitance_kwh_per_k") * model.units.mass
        return model.parameters.sign * held.sum()

    def _look(self, driver, weather, part_h):
        model, of = driver.model, driver.model.value
        room_c = model.temperatures_c(slice(None))
        around_c = of("room_c") if model.parameters.indoors else weather.ambient_c
        losses_kw = (room_c - around_c) * model.units.rate * model.sample["capacitance_kwh_per_k"]
        gains_kw = (
            of("internal_gain_kw") + of("solar_aperture_m2") * weather.irradiance_w_per_m2 / 1e3
        )
        self.gained_kwh += (gains_kw - losses_kw).sum() * part_h
        setback_k = _users_setback_k(model, model.week_h + driver.time_s / 3600)
        unmet_k = (
            model.parameters.sign * (room_c - of("setpoint_c")) - setback_k - of("deadband_k") / 2
        )
        self.unmet_kh = self.unmet_kh + np.maximum(unmet_k, 0) * part_h
        self.furthest_k = np.maximum(self.furthest_k, unmet_k)
        if not model.parameters.offset_step_k:
            sent_k = np.abs(driver.downlink.offset_k)
            sent_k = sent_k if driver.downlink.per_unit else model.layout.per_unit(sent_k)
            if model.extras.override_h.size:
                sent_k = sent_k * (model.extras.override_h <= driver.time_s / 3600)
            self.offset_k = max(self.offset_k, sent_k.max())

    def play(self, step, population, dt_s, *arguments, **keys):
        """Returns what `step` gives for the population itself."""
        shared = (population.settings, population.site, population._model.sample)
        twin, samples = copy.deepcopy(population, {id(each): each for each in shared}), []
        model, before = twin._model, population.read()

        def finely(dt_s, weather, supply):
            for part in range(PARTS + 1):  # look in the middle of each part
                part_s = dt_s / PARTS / (2 if part in (0, PARTS) else 1)
                sums = type(twin._driver).advance(twin._driver, part_s, weather, supply)
                if part < PARTS:
                    samples.append(self._drawn_mva(model, supply))
                    self._look(twin._driver, weather, dt_s / 3600 / PARTS)
            self._supply, self._weather = supply, weather
            return sums

        for_rooms_kwh = population._driver.energy_kwh
        twin._driver.advance, held_kwh = finely, self._heat_kwh(model)
        step(twin, dt_s, *arguments, **keys)
        after, supply = step(population, dt_s, *arguments, **keys), self._supply
        self.bus_kwh, water_mva = self.bus_kwh + after.p_mean_bus_mw * dt_s / 3.6, 0
        if each_kwh := model.parameters.hot_water_kwh_per_day:
            cop = max(7.045 + 0.154 * min(self._weather.outdoor_c, 20) - 0.08757 * 50, 1)
            water_mw = each_kwh / 24e3 * self._weather.draw_factor / cop
            homes = model.layout.per_bus(model.layout.count * supply.live)
            water_mva = water_mw * homes * (1 + 1j * np.tan(np.arccos(0.97)))
        self.bus_mva.append(np.mean(samples, axis=0) + water_mva)
        largest_mw = (
            np.max(np.maximum(model.value("p_electric_kw"), model.value("backup_kw"))) / 1e3
        )
        # Noise, water draws and variable speed act by the minute, and so at other moments here.
        chance = model.modulates or model.extras.draw_h.size or model.units.quantiles.size
        # A thermostat's steps and the end of a restart's delay go by the minute too.
        chance = chance or model.parameters.offset_step_k or model.parameters.restart_delay
        # So does a user who drops the offset, which the finer steps may see first.
        chance = chance or (model.extras.override_h != population._model.extras.override_h).any()
        # The copy draws another path of noise, and a slow unit takes long to cross the difference.
        apart_k = np.max(model.value("noise_k_per_sqrt_h")) * (dt_s / 3600) ** 0.5
        slow_k = np.mean(model.units.rate * model.units.drop) / 4 * dt_s / 3600
        late = min(max(1 / PARTS, 60 / dt_s * bool(chance), apart_k / slow_k), 1.0)
        events = max(after.switches, twin.read().switches) - before.switches + 1
        events += 0.05 * model.count * model.modulates
        together = model.parameters.offset_step_k  # a fast ramp takes even staggered ones at once
        net_events = events if together else min(events, 3 * events**0.5) + 0.15 * events
        # Other noise, or a draw or step a minute later, can undo a switch for the whole step.
        undone = bool(model.extras.draw_h.size or model.units.quantiles.size or together)
        self.tolerance_mw.append(largest_mw * (1.5 * late * net_events + undone))

        self.stored_kwh += self._heat_kwh(population._model) - held_kwh
        self.gained_kwh -= after.drawn_heat_kwh - before.drawn_heat_kwh
        backup_kwh = 1e3 * (after.backup_mwh - before.backup_mwh)
        compressor_kwh = after.p_mean_mw * dt_s / 3.6 - backup_kwh
        compressor_kwh -= 1e3 * (after.energy_mwh - before.energy_mwh) - (
            population._driver.energy_kwh - for_rooms_kwh
        )  # a hydronic unit's hot water
        per_kwh = (
            np.mean(supply.heat[supply.p > 0] / supply.p[supply.p > 0]) if supply.p.any() else 0
        )
        heat_kwh = compressor_kwh * per_kwh * np.mean(model.sample["cop"]) + backup_kwh
        self.delivered_kwh -= model.parameters.sign * heat_kwh
        return after


@contextlib.contextmanager
def watching():
    """Gives the list of the fleets that are stepped within."""
    fleets, step = [], Population.advance

    def played(population, *arguments, **keys):
        if not population.site.accounts:  # the stand-in for the expected baseline
            return step(population, *arguments, **keys)
        known = [each for each in fleets if each.population is population]
        fleets.extend([] if known else [Fleet(population)])
        return (known or fleets)[-1].play(step, population, *arguments, **keys)

    with mock.patch.object(Population, "advance", played):
        yield fleets
