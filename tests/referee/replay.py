"""Play each step of a run again on a copy, in short pieces, and read every single unit.

A unit's running time comes from its state and the moment of its last switch, and so from none of
the product's sums. A copy for each step keeps the replay from drifting away from the run.
"""

import contextlib
import copy
import math
from dataclasses import dataclass, field
from unittest import mock

import numpy as np

from mosaik_tcl import Command, Population
from mosaik_tcl.cosimulation.baseline import Baseline
from mosaik_tcl.devices.kernel import columns
from mosaik_tcl.grid.feeder import Feeder

_PARTS, _DENSITY_PARTS = 4, 12  # of a step, at the least


def _between(hour, start, end):
    return (hour - start) % 24 < (end - start) % 24


def _users_setback_k(model, week_h):
    if not model.parameters.scheduled:
        return 0.0
    of, hour, weekend = model.value, week_h % 24, week_h % 168 >= 120
    wake_h = of("wake_h") + weekend * model.parameters.weekend_later / 3600
    away = _between(hour, of("leave_h"), of("return_h")) * (not weekend) * of("away_setback_k")
    return np.where(_between(hour, of("sleep_h"), wake_h), of("night_setback_k"), away)


def _by_curve(model, middle_k, weather, supply):
    """The share of full output by docs/heat-pumps.md, in kW; and the K that would cross it all."""
    of, air = model.value, model.sample["capacitance_kwh_per_k"]
    loss_kw_per_k, lack_k = model.units.rate * air, model.extras.sensed - middle_k
    need_kw = loss_kw_per_k * (of("setpoint_c") - middle_k - weather.ambient_c)
    need_kw = need_kw - of("internal_gain_kw")
    gentle = np.minimum(model.parameters.room_influence * loss_kw_per_k, 30 * air)
    closing = np.clip(need_kw / (of("deadband_k") / 2), gentle, 30 * air)
    most_kw = loss_kw_per_k * model.units.drop * model.layout.per_unit(supply.heat) + 1e-9
    return (need_kw + np.where(lack_k > 0, gentle, closing) * lack_k) / most_kw, most_kw / closing


def goes_by_pieces(model):
    """Chance, and what else acts once in each of the kernel's pieces. Other fleets are exact."""
    extras = model.extras
    chance = extras.draw_h.size or model.units.quantiles.size or extras.override_h.size
    by_minutes = model.modulates or extras.waited_kh.size
    return bool(chance or by_minutes or model.parameters.offset_step_k or extras.recovery.size)


def _pieces(model, dt_h, step_h):
    """The kernel's own, so that the copy has the run's luck. Where there is none, finer ones."""
    pieces = math.ceil(dt_h / model.max_step_h - 1e-9) or 1
    if model.by_the_minute and dt_h > 1.5 / 60:
        pieces = round(dt_h * 60) * math.ceil(1 / 60 / model.max_step_h - 1e-9)
    if goes_by_pieces(model):
        return pieces
    return pieces * max(math.ceil(_PARTS * dt_h / step_h / pieces), 2)


@dataclass
class Fleet:
    """One population as the replay saw it. Lists have an entry for each step."""

    population: Population
    bus_mva: list = field(default_factory=list)
    end_mva: list = field(default_factory=list)  # as the population told it, at the step's end
    # What the replay cannot know: at the most, and the variance and bias of that in a sum.
    tolerance_mw: list = field(default_factory=list)
    variance_mw2: float = 0.0
    bias_mw: float = 0.0
    bus_kwh: np.ndarray = 0.0  # as the population itself told the feeder
    commanded: list = field(default_factory=list)
    unmet_kh: np.ndarray = 0.0
    furthest_k: np.ndarray = 0.0
    offset_k: float = 0.0
    stored_kwh: float = 0.0  # heat that the units gained, and that came other than by power
    gained_kwh: float = 0.0
    delivered_kwh: float = 0.0  # by the power that the product reports
    energy_mwh: float = 0.0
    rod_faults: set = field(default_factory=set)
    ended: Population = None  # a copy from before it ran on

    @property
    def single_units(self):
        return self.population.settings.single_units

    @property
    def mean_mw(self):
        return np.real(self.bus_mva).sum(axis=1)

    def _heat_kwh(self, model):
        held = model.sample["capacitance_kwh_per_k"] * model.units.x
        if model.units.mass.size:
            held = held + model.value("mass_capacitance_kwh_per_k") * model.units.mass
        return model.parameters.sign * held.sum()

    def _look(self, driver, weather, before_c, now_h, dt_h, sent_k):
        model, of = driver.model, driver.model.value
        room_c = model.temperatures_c(slice(None))
        around_c = of("room_c") if model.parameters.indoors else weather.ambient_c
        loss_kw_per_k = model.units.rate * model.sample["capacitance_kwh_per_k"]
        gains_kw = (
            of("internal_gain_kw") + of("solar_aperture_m2") * weather.irradiance_w_per_m2 / 1e3
        )
        losses_kw = ((room_c + before_c) / 2 - around_c) * loss_kw_per_k
        self.gained_kwh += (gains_kw - losses_kw).sum() * dt_h
        setback_k = _users_setback_k(model, model.week_h + now_h + dt_h / 2)
        unmet_k = (
            model.parameters.sign * (room_c - of("setpoint_c")) - setback_k - of("deadband_k") / 2
        )
        self.unmet_kh = self.unmet_kh + np.maximum(unmet_k, 0) * dt_h
        self.furthest_k = np.maximum(self.furthest_k, unmet_k)
        if not model.parameters.offset_step_k:
            sent_k = np.abs(sent_k if driver.downlink.per_unit else model.layout.per_unit(sent_k))
            if model.extras.override_h.size:
                sent_k = sent_k * (model.extras.override_h <= now_h)
            if driver.downlink.offset_share < 1:
                sent_k = sent_k * (model.extras.dither < driver.downlink.offset_share)
            self.offset_k = max(self.offset_k, sent_k.max())

    def _unsure(self, kwh, bias=0.0):
        """How far off each unit may be: either way alike, but for the share `bias`."""
        self._unsure_kwh += kwh.sum()
        self.variance_mw2 += ((kwh / 1e3 / self._step_h) ** 2).sum() / 3
        self.bias_mw += bias * kwh.sum() / 1e3 / self._step_h

    def _output(self, model, end_k, moved_k, dt_h, weather, supply, share):
        """A variable-speed unit's, by its band in the piece's middle; and how unsure that is."""
        if not model.modulates:
            return 1.0, 0.0
        band_k, extras = model.value("deadband_k"), model.extras
        pull_k_per_h = model.units.rate * model.units.drop * model.layout.per_unit(supply.heat)
        span_k = np.maximum(band_k, pull_k_per_h / 30)
        place = (extras.sensed - model.middles_k(end_k) + moved_k / 2 + band_k / 2) / span_k
        if model.parameters.output_by == "curve":
            place, span_k = _by_curve(model, model.middles_k(end_k) - moved_k / 2, weather, supply)
        # A thermostat that does not follow the broadcast's line has moved by something else.
        own = model.parameters.offset_step_k or extras.override_h.size or share < 1
        unknown_k = np.abs(moved_k) * bool(own)
        unknown_k = unknown_k + model.recovery_k_per_h * dt_h * bool(extras.recovery.size)
        output = np.clip(place, model.value("min_output"), 1)
        return output, np.minimum(unknown_k / 2 / span_k, 1)

    def _compressors_kwh(self, model, before, now_h, dt_h, output, unsure_share):
        (was_on, stamp_h), units = before, model.units
        on, kw = units.on != 0, model.value("p_electric_kw") + np.zeros(model.count)
        switched = (units.unlock_h != stamp_h) | (on != was_on)
        since_h = np.clip(now_h + dt_h - units.unlock_h + model.value("lockout_s") / 3600, 0, dt_h)
        since_h = np.where(switched, since_h, dt_h)
        # One that switched twice did so first at some time before the last.
        earlier = np.where(on == was_on, 0.5, was_on) * (dt_h - since_h)
        ran_h = on * since_h + earlier
        if model.modulates:
            self._unsure(kw * ran_h * unsure_share, bias=1.0)
            kw = kw * np.minimum(output, model.extras.ceiling)
        self._unsure(kw * (on == was_on) * (dt_h - since_h) / 2)
        return kw * ran_h

    def _elements_kwh(self, model, was_on, beyond_k, warmed_k, dt_h, swept):
        """An element has no stamp. It switched at once if it was due, and else at any time."""
        if model.parameters.backup_waits:  # it switches between pieces only
            return model.value("backup_kw") * dt_h * model.extras.backup
        was_on, on = was_on & (model.extras.barred == 0), model.extras.backup != 0
        beyond_k = beyond_k - model.parameters.backup_on_k
        due = np.where(
            on, (beyond_k > 0) | (warmed_k > 0.3), beyond_k < -model.parameters.backup_band_k
        )
        kwh = model.value("backup_kw") * dt_h
        self._unsure(kwh * (on != was_on) * np.where(due, 1, 0.5), bias=1 if swept else 0.05)
        return kwh * np.where((on == was_on) | due, on, 0.5)

    def _watch_rods(self, model, called, supply):
        """Those that wait, over one piece before which these were called."""
        calls, running = model.calling(), model.extras.backup != 0
        free = (model.extras.barred == 0) & model.layout.per_unit(supply.backup > 0)
        eased = model.extras.recovery if model.extras.recovery.size else 0.0
        limit_k = np.max(model.limit_k) + eased + np.max(model.value("night_setback_k"))
        limit_k = limit_k + np.max(model.value("away_setback_k"))
        flat_out = (model.units.on != 0) & (model.extras.output >= 1 if model.modulates else True)
        for fault, wrong in {
            "ran without a call, or stood with one": running != (called & free),
            "lost its call in a cold home": called & ~calls & (model.units.x > limit_k + 0.31),
            "was called beside a compressor with power to spare": calls & ~called & ~flat_out,
            "was called in a warm home": calls & ~called & (model.units.x < 0),
        }.items():
            self.rod_faults |= {fault} if wrong.any() else set()

    def _by_units(self, driver, now_h, dt_h, weather, offset_k, slope, supply, share):
        """Takes the place of the copy's `UnitModel.advance`."""
        model, count = driver.model, _pieces(driver.model, dt_h, self._step_h)
        units, each, dt_h = model.units, model.layout.per_unit, dt_h / count
        own = (lambda x: x) if driver.downlink.per_unit else each
        for piece in range(count):
            at_h, at_k = now_h + piece * dt_h, offset_k + slope * piece * dt_h
            before, x = (units.on != 0, units.unlock_h.copy()), units.x.copy()
            before_c, elements = model.temperatures_c(slice(None)), model.extras.backup != 0
            called = model.calling()
            sums = type(model).advance(model, at_h, dt_h, weather, at_k, slope, supply, share)
            if model.parameters.backup_waits:
                self._watch_rods(model, called, supply)
            end_k = at_k + slope * dt_h
            output = self._output(model, end_k, own(slope) * dt_h, dt_h, weather, supply, share)
            kwh = self._compressors_kwh(model, before, at_h, dt_h, *output)
            kvah = kwh * (each(supply.p) + 1j * each(supply.q) * model.value("kvar_per_kw"))
            if elements.size:
                beyond_k = x - model.middles_k(at_k)
                swept = np.abs(slope).max() * dt_h > 0.1  # the band takes all along at one moment
                kwh = self._elements_kwh(model, elements, beyond_k, units.x - x, dt_h, swept)
                kvar_per_kw = np.tan(np.arccos(model.parameters.backup_power_factor))
                kvah = kvah + kwh * each(supply.backup) * (1 + 1j * kvar_per_kw)
            self._kvah = self._kvah + np.add.reduceat(
                kvah, np.cumsum(model.layout.count) - model.layout.count
            )
            self._look(driver, weather, before_c, at_h, dt_h, end_k)
        self._supply, self._weather = supply, weather
        return sums

    def _by_density(self, driver, dt_s, weather, supply):
        """Takes the place of the copy's `Driver.advance`, and looks in the middle of each part."""
        seen_kw, kvar_per_kw = [], driver.model.rated_kvar / driver.model.rated_kw
        for part in range(_DENSITY_PARTS + 1):
            part_s = dt_s / _DENSITY_PARTS / (2 if part in (0, _DENSITY_PARTS) else 1)
            sums = type(driver).advance(driver, part_s, weather, supply)
            seen_kw.append(sums[:, columns.ON_KW].copy())
        kwh = np.mean(seen_kw[:-1], axis=0) * self._step_h
        self._kvah = kwh * (supply.p + 1j * supply.q * kvar_per_kw)
        # Its solution depends a little on its time steps, and the power may jump between looks.
        jumps_kwh = np.abs(np.diff(seen_kw, axis=0)).sum(axis=0) * self._step_h / _DENSITY_PARTS
        self._unsure(jumps_kwh + 0.005 * driver.model.rated_kw * self._step_h, bias=0.3)
        self._supply, self._weather = supply, weather
        return sums

    def _parted(self, twin, model, end_h):
        """Rounding can shift a slow unit's switch, and that shows in its stamp."""
        stamps_h = np.array([x.units.unlock_h for x in (twin, model)])
        since_h = end_h - stamps_h.max(axis=0) + model.value("lockout_s") / 3600
        apart_h = np.where(twin.units.on == model.units.on, np.ptp(stamps_h, axis=0), since_h)
        self._unsure_kwh += (
            2 * (model.value("p_electric_kw") * np.clip(apart_h, 0, self._step_h)).sum()
        )

    def _hot_water_mva(self, model):
        if not (each_kwh := model.parameters.hot_water_kwh_per_day):
            return 0.0
        source_c = model.parameters.source_c
        share = np.interp(self._weather.outdoor_c, [-10, 7], [0.375, 0.46])
        if source_c is None:
            source_c = min(self._weather.outdoor_c, 20)
        else:
            share = 0.5
        cop = share * 323.15 / (50 - source_c)
        water_mw = each_kwh / 24e3 * self._weather.draw_factor / cop
        homes = model.layout.count * self._supply.live
        return water_mw * homes * (1 + 1j * np.tan(np.arccos(0.97)))

    def _count_heat(self, population, before, after, compressors_kwh):
        model, supply = population._model, self._supply
        self.gained_kwh -= after.drawn_heat_kwh - before.drawn_heat_kwh
        backup_kwh, live = 1e3 * (after.backup_mwh - before.backup_mwh), supply.p > 0
        per_kwh = np.mean(supply.heat[live] / supply.p[live]) if live.any() else 0
        heat_kwh = (compressors_kwh - backup_kwh) * per_kwh * np.mean(model.sample["cop"])
        self.delivered_kwh -= model.parameters.sign * (heat_kwh + backup_kwh)

    def play(self, step, population, dt_s, ambient_c, sun, command, vm_pu):
        """Returns what `step` gives for the population itself."""
        shared = (population.settings, population.site, population._model.sample)
        before = population.read(ambient_c, sun)
        twin = copy.deepcopy(population, {id(each): each for each in shared})
        model, driver, own = twin._model, twin._driver, population._model
        self._step_h, self._kvah, self._unsure_kwh = dt_s / 3600, 0.0, 0.0
        if self.single_units:
            model.advance = lambda *span: self._by_units(driver, *span)
            self.stored_kwh -= self._heat_kwh(own)
        else:
            driver.advance = lambda *given: self._by_density(driver, *given)
        step(twin, dt_s, ambient_c, sun, command, vm_pu)
        after = step(population, dt_s, ambient_c, sun, command, vm_pu)
        water_mva = self._hot_water_mva(model)
        if self.single_units:
            self._parted(model, own, driver.time_s / 3600)
            self.stored_kwh += self._heat_kwh(own)
            rooms_mw = after.p_mean_mw - np.sum(water_mva).real
            self._count_heat(population, before, after, rooms_mw * dt_s / 3.6)
        mva, layout = self._kvah / 1e3 / self._step_h + water_mva, model.layout
        self.bus_mva.append(layout.per_bus(mva.real) + 1j * layout.per_bus(mva.imag))
        self.end_mva.append(after.p_bus_mw + 1j * after.q_bus_mvar)
        weather = max(self._supply.p.max(), self._supply.backup.max())
        rounding_mw = 0.002 * mva.real.sum() + 2e-5 * population.p_rated_mw
        self.tolerance_mw.append(weather * self._unsure_kwh / 1e3 / self._step_h + rounding_mw)
        self.bus_kwh = self.bus_kwh + after.p_mean_bus_mw * dt_s / 3.6
        self.commanded.append(command not in (None, Command()))
        self.energy_mwh = after.energy_mwh
        return after


@dataclass
class Side:
    """The run, or its baseline."""

    fleets: list = field(default_factory=list)
    feeder: Feeder = None
    instants: list = field(default_factory=list)  # each step's flow, and the taps' positions
    means: list = field(default_factory=list)  # each step's flow at its mean power


@contextlib.contextmanager
def watching(end_s):
    """Gives the `Side` of the run that is stepped within, and that of its baseline."""
    sides, now = (Side(), Side()), [0]
    advance, record, record_mean = Population.advance, Feeder.record, Feeder.record_mean

    def played(population, *arguments):
        # The stand-in for the expected baseline keeps no accounts.
        if not population.site.accounts or population._driver.time_s > end_s - 1e-6:
            return advance(population, *arguments)
        fleets = sides[now[0]].fleets
        known = [each for each in fleets if each.population is population]
        fleets.extend([] if known else [Fleet(population)])
        reading = (fleet := (known or fleets)[-1]).play(advance, population, *arguments)
        fleet.ended = copy.deepcopy(population) if reading.time_s > end_s - 1e-6 else None
        return reading

    def recorded(feeder, time_s, dt_s, flow, *more):
        side = sides[now[0]]
        if side.feeder is not feeder:
            side.feeder, side.instants, side.means = feeder, [], []
        side.instants.append((flow, feeder._taps.positions))
        return record(feeder, time_s, dt_s, flow, *more)

    def recorded_mean(feeder, *arguments):
        found = record_mean(feeder, *arguments)
        sides[now[0]].means.append(feeder.mean_step[1])
        return found

    def of_the_baseline(baseline, step=Baseline.step):
        now[0] = 1
        try:
            return step(baseline)
        finally:
            now[0] = 0

    with (
        mock.patch.object(Population, "advance", played),
        mock.patch.object(Feeder, "record", recorded),
        mock.patch.object(Feeder, "record_mean", recorded_mean),
        mock.patch.object(Baseline, "step", of_the_baseline),
    ):
        yield sides
