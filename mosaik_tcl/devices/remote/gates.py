"""What keeps a unit from running when it wants to: permits, a duty limit, a restart delay.

A unit is held off by locking it for as long as the kernel runs, so the kernels know of no gate.
"""

import contextlib
from collections import deque
from collections.abc import Iterator

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.devices import kernel
from mosaik_tcl.devices.remote.downlink import TICK_S, Broadcast
from mosaik_tcl.devices.surroundings import Supply
from mosaik_tcl.devices.unit_model import UnitModel
from mosaik_tcl.link import urgency_scale

_REMEMBERED = 1024  # rounds of requests, for an answer that comes late


class Gates:
    """A unit obeys the last permit or duty limit that it heard, until that expires."""

    def __init__(self, model: UnitModel) -> None:
        self._model, layout, n = model, model.layout, model.count
        self._zone, self._obeys = layout.per_unit(layout.zone), layout.per_unit(layout.obeys)
        self._zones = int(layout.zone.max()) + 1
        self._rng = np.random.default_rng([*model.seed, 10])
        self._phase = self._rng.permutation(n) / n + self._rng.random() / n
        self._expires_s, self._duty = np.full(n, -np.inf), np.ones(n)
        self._refused, self._backup_refused = np.zeros((2, n), bool)
        self._restart_h = np.zeros(n)
        self._period_s = np.inf
        self._asked: deque[tuple[float, Array, Supply]] = deque(maxlen=_REMEMBERED)

    def power_returns(self, segments: Array, now_s: float) -> None:
        """Each unit waits its own random time, and its element with it."""
        units, which = self._model.units, np.flatnonzero(self._model.layout.per_unit(segments))
        wait_s = self._model.parameters.restart_delay * self._rng.random(which.size)
        units.on[which] = 0
        units.unlock_h[which] = self._restart_h[which] = (now_s + wait_s) / 3600

    def _requests(
        self, now_s: float, soon_s: float, offset_k: Array, supply: Supply
    ) -> tuple[Array, Array, Array]:
        """Each unit's place in its band; the level and kW of its request, then of its element's."""
        model, units, extras = self._model, self._model.units, self._model.extras
        parameters, band_k, per_unit = (
            model.parameters,
            model.value("deadband_k"),
            model.layout.per_unit,
        )
        middle_k, on = model.middles_k(offset_k), units.on != 0
        place = (units.x - middle_k) / band_k + 0.5
        sent_k = offset_k if model.own_offsets else per_unit(offset_k)
        needy = units.x - (middle_k - sent_k) > band_k / 2 + model.value("max_offset_k")

        def levels(urgency: Array, firm: Array) -> Array:
            level = urgency_scale.level_of(urgency)
            level = np.where(
                needy, urgency_scale.BEYOND_COMFORT + level / urgency_scale.ORDINARY, level
            )
            return np.where(firm, urgency_scale.FIRM, level)

        asks = self._obeys & (units.unlock_h <= (now_s + soon_s) / 3600)
        level = levels(place + on, on & (~self._obeys | (units.unlock_h > now_s / 3600)))
        kw = model.running_kw() * per_unit(supply.p) * (on | asks)
        if not extras.backup.size:
            return place, level, kw
        running = extras.backup != 0
        beyond_k = units.x - middle_k - parameters.backup_on_k
        urgency = 1 + (beyond_k + running * parameters.backup_band_k) / band_k
        wants = running | (self._obeys & (beyond_k >= 0))
        backup_kw = model.value("backup_kw") * per_unit(supply.backup) * wants
        return (
            place,
            np.append(level, levels(urgency, running & ~self._obeys)),
            np.append(kw, backup_kw),
        )

    def requests_mw(self, now_s: float, soon_s: float, offset_k: Array, supply: Supply) -> Array:
        """A row for each zone, and a column for each class of urgency."""
        _, level, kw = self._requests(now_s, soon_s, offset_k, supply)
        cell = np.resize(self._zone, level.size) * urgency_scale.CLASSES + level.astype(int)
        asked = np.bincount(cell, kw, self._zones * urgency_scale.CLASSES).reshape(self._zones, -1)
        self._asked.append((now_s, asked, supply))
        return asked / 1e3

    def _permit(self, broadcast: Broadcast, hears: Array, now_s: float, offset_k: Array) -> int:
        """The level fixes a budget from the requests it answers. The most urgent now get it."""
        model, n, now_h = self._model, self._model.count, now_s / 3600
        asked_s = now_s if broadcast.permit_asked_s is None else broadcast.permit_asked_s
        then = next((each for each in reversed(self._asked) if each[0] <= asked_s + TICK_S), None)
        if then is None:
            raise InputError(
                "permit_level: answers no requests; read the population's `requests` first"
            )
        _, asked, supply = then  # at a new voltage a unit might not fit its own grant
        zonal = isinstance(broadcast.permit_level, np.ndarray)
        budget_kw = urgency_scale.granted(
            asked, broadcast.permit_level[: self._zones] if zonal else broadcast.permit_level
        )
        place, level, kw = self._requests(now_s, broadcast.valid_s, offset_k, supply)
        order, granted = np.argsort(-level, kind="stable"), np.zeros(level.size, bool)
        zone = self._zone[order % n]
        for number, most_kw in enumerate(budget_kw if zonal else [budget_kw.sum()]):
            queue = order[zone == number] if zonal else order
            used_kw = np.cumsum(kw[queue]) - broadcast.permit_starts * kw[queue] / 2
            granted[queue[used_kw <= most_kw * (1 + 1e-9)]] = True
        granted = (granted | (level >= urgency_scale.FIRM)) & (kw > 0)
        np.copyto(self._refused, ~granted[:n], where=hears)
        if model.extras.backup.size:
            np.copyto(self._backup_refused, ~granted[n:], where=hears)
        if model.modulates:
            np.copyto(model.extras.ceiling, model.extras.output, where=hears)
        if not broadcast.permit_starts:
            return 0
        ready = (
            (model.units.on == 0) & (model.units.unlock_h <= now_h) & (place > kernel.SAFE_BORDER)
        )
        return model.set_running(np.flatnonzero(hears & granted[:n] & ready), True, now_h)

    def hear(self, broadcast: Broadcast, hears: Array, now_s: float, offset_k: Array) -> int:
        """`hears` has an entry for each unit. Returns the number of switches."""
        gated = broadcast.duty_limit is not None or broadcast.permit_level is not None
        self._expires_s[hears] = (
            now_s + broadcast.valid_s + self._model.parameters.hold if gated else -np.inf
        )
        self._duty[hears] = 1.0 if broadcast.duty_limit is None else broadcast.duty_limit
        if broadcast.duty_limit is not None:
            self._period_s = broadcast.duty_period_s
        if broadcast.permit_level is not None:
            return self._permit(broadcast, hears, now_s, offset_k)
        self._refused[hears] = self._backup_refused[hears] = False
        return 0

    def longest_s(self, now_s: float) -> float:
        """For how long the gates can be taken to stay as they are."""
        ruled = self._expires_s > now_s + TICK_S
        longest_s = float(self._expires_s.min(where=ruled, initial=np.inf)) - now_s
        if (ruled & (self._duty > 0) & (self._duty < 1)).any():
            tick_s = self._period_s / 60
            longest_s = min(longest_s, tick_s - (now_s + TICK_S) % tick_s + TICK_S)
        waiting = self._model.extras.backup.size and self._restart_h.max() > now_s / 3600
        return min(longest_s, 30.0) if waiting else longest_s

    @contextlib.contextmanager
    def closed(self, now_s: float, live: Array) -> Iterator[int]:
        """Stop and hold the units that may not run now. Gives the number of switches."""
        model, units, now_h = self._model, self._model.units, now_s / 3600
        ruled = self._expires_s > now_s + TICK_S
        tick = np.floor((now_s + TICK_S) / self._period_s * 60) + 0.5
        cut = (tick / 60 + self._phase) % 1 >= self._duty
        held = np.flatnonzero(ruled & (cut | self._refused))
        stopping = held[units.on[held] != 0]
        model.set_running(stopping, False, now_h)
        if model.extras.backup.size:
            model.extras.barred[:] = ruled & (cut | self._backup_refused) | (
                self._restart_h > now_h
            )
        if model.modulates:
            model.extras.ceiling[~ruled] = 1.0
        unlock_h = units.unlock_h[held]
        units.unlock_h[held] = np.inf
        try:
            yield int(model.layout.per_unit(live)[stopping].sum())
        finally:
            units.unlock_h[held] = unlock_h
