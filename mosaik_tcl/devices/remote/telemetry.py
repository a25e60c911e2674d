"""What the aggregator believes when it hears only switch messages, or not from every unit."""

from typing import NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices import physics
from mosaik_tcl.devices.physics import Conditions
from mosaik_tcl.devices.unit_model import UnitModel
from mosaik_tcl.link.channel import Uplink

WHO_REPORTS = 5  # the random stream that `reporting` draws from


class Estimate(NamedTuple):
    """In rated kW, for each segment."""

    on_kw: Array
    beyond_kw: Array
    bin_kw: Array


def reporting(rng: np.random.Generator, count: int, link: Uplink) -> Array:
    """Which units ever send a message."""
    return np.asarray(rng.permutation(count) >= min(round(link.opt_out * count), count - 1))


class Ledger:
    """The aggregator's book, kept from switch messages alone.

    A message holds the unit's number, the time, its new state and its temperature slope. Each
    switch is taken to have happened at a bound, and the unit to have kept that slope since.
    """

    def __init__(self, on: Array) -> None:
        self.on = on.copy()
        self._way = np.where(on, 1.0, -1.0)
        self._line_k = np.full(on.size, -np.inf)  # nothing places a unit before its first message
        self._speed_k_per_h = np.zeros(on.size)

    def receive(self, unit: Array, time_h: Array, on: Array, slope: Array, offset_k: Array) -> None:
        """`offset_k` is the broadcast offset at each message's time."""
        self.on[unit] = on
        self._way[unit] = way = np.where(on, 1.0, -1.0)
        self._speed_k_per_h[unit] = way * slope
        self._line_k[unit] = way * (offset_k - slope * time_h)

    def beyond_k(self, now_h: float, offset_k: Array) -> Array:
        """How far each unit is thought to be outside the bound that it last left."""
        return self._line_k + self._speed_k_per_h * now_h - self._way * offset_k


class Aggregator:
    """Carries the units' messages over a lossy link, and adds up what arrives."""

    def __init__(self, model: UnitModel, link: Uplink, seed: list[int]) -> None:
        self._model, self._loss = model, link.loss
        self._rng = np.random.default_rng([*seed, WHO_REPORTS])
        reports = reporting(self._rng, model.count, link)
        self._reports, self._heard_c = reports, model.temperatures_c(slice(None))
        self._polling_rng = np.random.default_rng([*seed, 12])  # so that asking changes no result
        self.reporting_share = float(reports.mean())
        rating_kw = model.value("p_electric_kw") * reports
        # Reporting units stand in for the silent ones.
        self._weight_kw = rating_kw * (model.rated_kw.sum() / rating_kw.sum())
        self._ledger = Ledger(model.units.on != 0)  # one poll, when the units enrol
        self._seen_h = model.units.unlock_h.copy()
        self._last = (0.0, np.zeros(model.count))
        self._elements_on = model.extras.backup != 0
        self._elements_rng = np.random.default_rng([*seed, 14])
        element_kw = model.value("backup_kw") * reports
        self._element_kw = element_kw * (model.backup_kw.sum() / (element_kw.sum() or 1.0))

    def backup_kw(self) -> Array:
        """Each segment's elements that were last heard to run, in rated kW. Ask once a reading."""
        heard = self._elements_rng.random(self._model.count) >= self._loss
        np.copyto(self._elements_on, self._model.extras.backup != 0, where=heard)
        return self._model.layout.per_segment(self._element_kw * self._elements_on)

    def _arrives(self, count: int) -> Array:
        return self._rng.random(count) >= self._loss if self._loss else np.ones(count, bool)

    def indoor_c(self) -> float:
        """The mean of the last temperature that was heard from each reporting unit."""
        heard = self._polling_rng.random(self._model.count) >= self._loss
        np.copyto(self._heard_c, self._model.temperatures_c(slice(None)), where=heard)
        return float(self._heard_c.mean(where=self._reports))

    def estimate(
        self, now_h: float, heard_k: Array, sent_k: Array, weather: Conditions
    ) -> Estimate:
        """`heard_k` is each listener's offset, and `sent_k` each segment's mean of that."""
        model, ledger = self._model, self._ledger
        own_k = model.middles_k(heard_k)
        offset_k = own_k if model.extras.middle.size else model.layout.per_unit(sent_k)
        capacity = physics.performance(model.parameters, weather.outdoor_c)[0]
        if model.parameters.telemetry == "switch-events":
            self._read_switch_messages(now_h, offset_k, weather, capacity)
            beyond_k, scale = ledger.beyond_k(now_h, offset_k), 1.0
        else:  # a unit repeats its state until it is heard; a lost position is gone
            heard, on = self._arrives(model.count), model.units.on != 0
            ledger.on[heard] = on[heard]
            beyond_k = np.where(on, 1, -1) * (model.units.x - own_k) - model.value("deadband_k") / 2
            beyond_k[~heard] = -np.inf
            scale = 1 / (1 - self._loss)
        low_k, high_k = model.bin_k
        weight_kw = self._weight_kw
        if model.modulates:
            weight_kw = weight_kw * np.minimum(model.extras.output, model.extras.ceiling)
        near = np.flatnonzero(beyond_k > low_k)
        segment = np.searchsorted(np.cumsum(model.layout.count), near, side="right")
        kw, size = weight_kw[near] * scale, model.layout.count.size
        return Estimate(
            model.layout.per_segment(weight_kw * ledger.on),
            np.bincount(segment, np.where(ledger.on[near], kw, -kw) * (beyond_k[near] > 0), size),
            np.bincount(segment, kw * (beyond_k[near] <= high_k), size),
        )

    def _read_switch_messages(
        self, now_h: float, offset_k: Array, weather: Conditions, capacity: float
    ) -> None:
        model, (last_h, last_k) = self._model, self._last
        self._last = (now_h, offset_k)
        unit = np.flatnonzero(model.units.unlock_h != self._seen_h)
        self._seen_h[unit] = model.units.unlock_h[unit]
        unit = unit[self._arrives(unit.size)]
        if unit.size:
            time_h = self._seen_h[unit] - model.value("lockout_s", unit) / 3600
            late = (time_h - last_h) / (now_h - last_h)
            then_k = last_k[unit] + late * (offset_k[unit] - last_k[unit])
            slope = model.slopes_k_per_h(unit, weather, capacity)
            self._ledger.receive(unit, time_h, model.units.on[unit] != 0, slope, then_k)
