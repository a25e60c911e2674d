"""What units ask for, what of it the aggregator hears, and who gets a budget of permits."""

from typing import NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.jit import compiled_on_use
from mosaik_tcl.devices.remote.telemetry import WHO_REPORTS, reporting
from mosaik_tcl.devices.surroundings import Supply
from mosaik_tcl.devices.unit_model import UnitModel
from mosaik_tcl.link import urgency_scale
from mosaik_tcl.link.channel import Uplink

_COOLS_K = 0.25  # what a room may lose beyond its present deficit before a permit ends
_LEFT_OVER = 0.02  # of a budget; so little is not worth a switch


class Asked(NamedTuple):
    """An entry for each unit, and then one for each unit's element if there are any."""

    level: Array
    kw: Array


@compiled_on_use
def _in_order(
    granted: Array, order: Array, zone: Array, kw: Array, budget_kw: Array, nearest: bool
) -> None:
    """Grant each zone's queue up to its budget. With `nearest`, half a unit may go beyond it."""
    used_kw = np.zeros(budget_kw.size)
    for unit in order:
        used_kw[zone[unit]] += kw[unit]
        needs_kw = used_kw[zone[unit]] - nearest * kw[unit] / 2
        granted[unit] = needs_kw <= budget_kw[zone[unit]] * (1 + 1e-9)


@compiled_on_use
def _what_fits(
    granted: Array, order: Array, zone: Array, kw: Array, use: Array, left: Array, enough_kw: float
) -> None:
    """Grant further units that fit into what is `left` of each limit, until there are enough."""
    total_kw = 0.0
    for unit in order:
        total_kw += kw[unit] * granted[unit]
    for unit in order:
        fits = total_kw < enough_kw and kw[unit] > 0 and not granted[unit]
        for row in range(len(use) * fits):
            needs = use[row, zone[unit]] * kw[unit]
            fits &= needs <= left[row] * (1 + 1e-9) or needs == 0
        if fits:
            granted[unit], total_kw = True, total_kw + kw[unit]
            for row in range(len(use)):
                left[row] -= use[row, zone[unit]] * kw[unit]


class Requests:
    """A unit that never reports cannot ask, so it is left to its thermostat."""

    def __init__(self, model: UnitModel, uplink: Uplink) -> None:
        self._model, layout, self._loss = model, model.layout, uplink.loss
        who = np.random.default_rng([*model.seed, WHO_REPORTS])
        self.reports = reporting(who, model.count, uplink)
        self.asks = layout.per_unit(layout.obeys) & self.reports
        self.zone, self._zones = layout.per_unit(layout.zone), int(layout.zone.max()) + 1
        self._rng = np.random.default_rng([*model.seed, 13])
        self._heard: Asked | None = None
        self._lost: Array | bool = False

    def _zone_of_each(self, asked: Array) -> Array:
        return self.zone if asked.size == self.zone.size else np.append(self.zone, self.zone)

    def place(self, offset_k: Array) -> Array:
        """Each unit's place in its band: 0 where it stops, and 1 where it starts."""
        model = self._model
        return np.asarray(
            (model.units.x - model.middles_k(offset_k)) / model.value("deadband_k") + 0.5
        )

    def made(self, now_s: float, soon_s: float, offset_k: Array, supply: Supply) -> Asked:
        """By the units that run, or that could start within `soon_s`."""
        model, units, extras = self._model, self._model.units, self._model.extras
        parameters, per_unit = model.parameters, model.layout.per_unit
        band_k, on = model.value("deadband_k"), units.on != 0
        x = units.x - model.middles_k(offset_k) + (extras.recovery if extras.recovery.size else 0.0)
        # From the middle of the band that a thermostat at its comfort limit would hold.
        from_limit_k = x + (offset_k if model.own_offsets else per_unit(offset_k))
        from_limit_k -= model.value("max_offset_k")

        def levels(urgency: Array, needy: Array, firm: Array) -> Array:
            level = urgency_scale.level_of(urgency)
            beyond = urgency_scale.BEYOND_COMFORT + level / urgency_scale.ORDINARY
            return np.where(firm, urgency_scale.FIRM, np.where(needy, beyond, level))

        free = self.asks & (units.unlock_h <= (now_s + soon_s) / 3600)
        level = levels(
            x / band_k + 0.5 + on,
            from_limit_k > band_k * (0.5 - on),
            on & (~self.asks | (units.unlock_h > now_s / 3600)),
        )
        kw = model.running_kw() * per_unit(supply.p) * (on | free)
        if not extras.backup.size:
            return Asked(level, kw)
        calling = model.calling()
        bound_k = parameters.backup_on_k - calling * parameters.backup_band_k
        due = x >= bound_k
        if parameters.backup_waits:  # it can tell when it will be called, and asks in time
            ahead_kh = np.maximum(x - bound_k + _COOLS_K, 0) * soon_s / 3600
            due = extras.waited_kh + ahead_kh >= parameters.backup_wait_kh
        wants = calling | (self.asks & due)
        element = levels(1 + (x - bound_k) / band_k, from_limit_k > bound_k, calling & ~self.asks)
        backup_kw = model.value("backup_kw") * per_unit(supply.backup) * wants
        return Asked(np.append(level, element), np.append(kw, backup_kw))

    def known(self, made: Asked) -> Asked:
        """Where the last request was lost, the one before it stands."""
        kw = made.kw * np.resize(self.reports, made.kw.size)
        if self._heard is None:
            return Asked(made.level, kw)
        return Asked(*np.where(self._lost, self._heard, (made.level, kw)))

    def table_kw(self, made: Asked) -> Array:
        """Send the requests. Gives a row for each zone, and a column for each class of urgency."""
        if self._loss:
            self._lost = np.resize(self._rng.random(self.zone.size) < self._loss, made.kw.size)
        level, kw = heard = self.known(made)
        self._heard = heard if self._loss else None
        cell = self._zone_of_each(level) * urgency_scale.CLASSES + level.astype(int)
        size = self._zones * urgency_scale.CLASSES
        return np.bincount(cell, kw, size).reshape(self._zones, -1)

    def silent_kw(self, made: Asked, running: Array) -> Array:
        """What each zone's silent units draw, if they run as much as the others do."""
        each_kw = (self.known(made).kw * running).sum() / self.reports.sum()
        return np.bincount(self.zone, ~self.reports * each_kw, self._zones)

    def granted(self, known: Asked, budget_kw: Array, limits: Array | None, nearest: bool) -> Array:
        """The most urgent within each zone's budget, or within one budget for all zones.

        What whole units leave of it goes to those that still fit. `limits` says how far that may
        cross between zones, as `Command.permit_limits` does.
        """
        level, kw = known.level, np.asarray(known.kw, float)
        zone = self._zone_of_each(kw) * (budget_kw.size > 1)
        order, granted = np.argsort(-level, kind="stable"), np.zeros(kw.size, bool)
        _in_order(granted, order, zone, kw, budget_kw, bool(nearest))
        granted |= level >= urgency_scale.FIRM
        use, slack = np.eye(budget_kw.size), np.ones(budget_kw.size)
        if limits is not None:
            use = np.vstack([np.ones(budget_kw.size), limits[:, 1 : 1 + budget_kw.size]])
            slack = np.append(1.0, limits[:, 0])
        left = slack * (use @ budget_kw) - use @ np.bincount(zone, kw * granted, budget_kw.size)
        _what_fits(granted, order, zone, kw, use, left, budget_kw.sum() * (1 - _LEFT_OVER))
        return granted & (kw > 0)
