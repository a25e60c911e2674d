"""What keeps a unit from running when it wants to: permits, a duty limit, a restart delay.

A unit is held off by locking it for as long as the kernel runs, so the kernels know of no gate.
"""

import contextlib
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.devices import kernel
from mosaik_tcl.devices.inbox import TICK_S
from mosaik_tcl.devices.remote.requests import Requests
from mosaik_tcl.devices.surroundings import Supply
from mosaik_tcl.devices.unit_model import UnitModel
from mosaik_tcl.link import urgency_scale
from mosaik_tcl.link.channel import Link, Uplink
from mosaik_tcl.link.command import Broadcast, Permit

_REMEMBERED = 1024  # rounds of requests, for an answer that comes late
_MISSED = 1e-4  # the chance that loss alone outlasts a permit
_SPREAD_S = 900.0  # over which units beyond their comfort limit are let go


class Gates:
    """A unit obeys the last permit or duty limit that it heard, until that expires.

    When permits end, a unit that is behind eases its band to where it is, and walks it back from
    there. So the refused units neither start at once nor all run until they have caught up.
    """

    def __init__(self, model: UnitModel, downlink: Link, uplink: Uplink) -> None:
        self._model, self._link, n = model, downlink, model.count
        self._requests = Requests(model, uplink)
        self._rng = np.random.default_rng([*model.seed, 10])
        self._phase = self._rng.permutation(n) / n + self._rng.random() / n
        self._expires_s, self._duty = np.full(n, -np.inf), np.ones(n)
        self._permitted, self._refused, self._backup_refused = np.zeros((3, n), bool)
        self._was_barred = np.zeros(n, bool)  # its element has had to wait, and is still due
        self._interrupted = np.zeros(n, bool)  # by a duty limit or an outage
        self._restart_h = np.zeros(n)
        self._period_s = np.inf
        self._asked: deque[tuple[float, Array, Array, Supply]] = deque(maxlen=_REMEMBERED)

    def power_returns(self, segments: Array, now_s: float) -> None:
        """Each unit waits its own random time, and its element with it."""
        units, which = self._model.units, np.flatnonzero(self._model.layout.per_unit(segments))
        wait_s = self._model.parameters.restart_delay * self._rng.random(which.size)
        if self._model.parameters.output_by == "curve":
            self._interrupted[which] |= units.on[which] != 0
        units.on[which] = 0
        units.unlock_h[which] = self._restart_h[which] = (now_s + wait_s) / 3600

    def requests_mw(self, now_s: float, soon_s: float, offset_k: Array, supply: Supply) -> Array:
        """As the aggregator has them: a row for each zone, and a column for each urgency."""
        model, requests = self._model, self._requests
        if not self._asked or self._asked[-1][0] != now_s:
            made = requests.made(now_s, soon_s, offset_k, supply)
            asked_kw = requests.table_kw(made)
            told_kw = asked_kw.copy()
            if not requests.reports.all():
                running = np.append(model.units.on, model.extras.backup) != 0
                told_kw[:, urgency_scale.FIRM] += requests.silent_kw(made, running)
            self._asked.append((now_s, asked_kw, told_kw, supply))
        return self._asked[-1][2] / 1e3

    def _permit(
        self, permit: Permit, valid_s: float, hears: Array, now_s: float, offset_k: Array
    ) -> int:
        """The level fixes a budget from the requests it answers. The most urgent now get it."""
        model, requests, n, now_h = self._model, self._requests, self._model.count, now_s / 3600
        asked_s = now_s if permit.asked_s is None else permit.asked_s
        then = next((each for each in reversed(self._asked) if each[0] <= asked_s + TICK_S), None)
        if then is None:
            raise InputError(
                "permit_level: answers no requests; read the population's `requests` first"
            )
        _, asked_kw, _, supply = then  # at a new voltage a unit might not fit its own grant
        level, hears = permit.level, hears & requests.asks
        zonal = isinstance(level, np.ndarray)
        level = level[: len(asked_kw)] if isinstance(level, np.ndarray) else level
        budget_kw = urgency_scale.granted(asked_kw, level)
        if model.extras.recovery.size:
            model.ease(np.flatnonzero(hears), np.zeros(hears.sum()))
        made = requests.made(now_s, valid_s, offset_k, supply)
        known = requests.known(made)
        granted = requests.granted(
            known,
            budget_kw if zonal else budget_kw.sum(keepdims=True),
            permit.limits,
            permit.starts and not zonal,
        )
        granted |= (made.level >= urgency_scale.FIRM) & (made.kw > 0)
        # Below every urgency, a level also lets start what has not asked yet.
        unlimited = np.broadcast_to(level, len(asked_kw))[requests.zone] < 0
        granted |= np.resize(unlimited, granted.size)
        self._permitted |= hears
        np.copyto(self._refused, ~granted[:n], where=hears)
        if model.extras.backup.size:
            np.copyto(self._backup_refused, ~granted[n:], where=hears)
            self._was_barred = (made.kw[n:] > 0) & (self._was_barred | self._backup_refused)
        if model.modulates:
            np.copyto(
                model.extras.ceiling, np.where(unlimited, 1, model.extras.output), where=hears
            )
        if not permit.starts:
            return 0
        ready = (model.units.on == 0) & (model.units.unlock_h <= now_h)
        ready &= requests.place(offset_k) > kernel.SAFE_BORDER
        return model.set_running(np.flatnonzero(hears & granted[:n] & ready), True, now_h)

    def _lasts_s(self, broadcast: Broadcast) -> float:
        """A permit outlasts the gaps that jitter and loss are known to leave."""
        lasts_s, link = broadcast.valid_s + self._model.parameters.hold, self._link
        if not broadcast.permit:
            return lasts_s
        missed = math.ceil(math.log(_MISSED) / math.log(link.loss)) if link.loss else 0
        return lasts_s + link.jitter + missed * broadcast.valid_s

    def hear(self, broadcast: Broadcast, hears: Array, now_s: float, offset_k: Array) -> int:
        """`hears` has an entry for each unit. Returns the number of switches."""
        duty, lasts_s = broadcast.duty, self._lasts_s(broadcast)
        self._expires_s[hears] = now_s + lasts_s if broadcast.gates else -np.inf
        self._duty[hears] = duty.share if duty else 1.0
        if duty:
            self._period_s = duty.period_s
        if broadcast.release_rate_k_per_h:
            self._model.recovery_k_per_h = broadcast.release_rate_k_per_h
        if broadcast.permit:
            return self._permit(broadcast.permit, broadcast.valid_s, hears, now_s, offset_k)
        self._let_go(hears & self._permitted, now_s, offset_k)
        return 0

    def _let_go(self, ending: Array, now_s: float, offset_k: Array) -> None:
        """Put each unit that is behind at a random place in an eased band."""
        model, which = self._model, np.flatnonzero(ending)
        if not which.size:
            return
        parameters, band_k = model.parameters, model.value("deadband_k", which)
        middles_k, luck = model.middles_k(offset_k), self._phase[which]
        behind_k, waits = model.units.x[which] - middles_k[which], self._refused[which]
        by_k = (behind_k + band_k * (0.5 - luck)) * (waits & (behind_k > band_k / 2))
        if model.extras.backup.size:  # all are off, so they spread over a whole cycle
            beyond_k = behind_k - parameters.backup_on_k
            barred = self._backup_refused[which] & ~waits & (beyond_k > 0)
            by_k += (beyond_k + 2 * parameters.backup_band_k * luck) * barred
            running = (model.extras.backup[which] != 0) & self._was_barred[which] & ~waits
            by_k += np.maximum(beyond_k + parameters.backup_band_k * luck, 0) * (running & ~barred)
            self._was_barred[which] = False
        if parameters.backup_waits and model.recovery_k_per_h:  # they keep their calls, and queue
            called = self._backup_refused[which] & model.calling()[which]
            wait_h = luck * np.maximum(behind_k, 0) / model.recovery_k_per_h
            self._restart_h[which[called]] = now_s / 3600 + wait_h[called]
        self._permitted[which] = self._refused[which] = self._backup_refused[which] = False
        if not by_k.any():
            return
        # Comfort comes first, so beyond its limit a unit only waits its turn.
        sent_k = (offset_k if model.own_offsets else model.layout.per_unit(offset_k))[which]
        most_k = np.maximum(model.value("max_offset_k", which) - sent_k, 0.0)
        late = which[by_k > most_k]
        self._restart_h[late] = (now_s + _SPREAD_S * self._phase[late]) / 3600
        idle = late[model.units.on[late] == 0]
        model.units.unlock_h[idle] = np.maximum(model.units.unlock_h[idle], self._restart_h[idle])
        model.ease(which, np.minimum(by_k, most_k if model.recovery_k_per_h else 0.0))

    def longest_s(self, now_s: float) -> float:
        """For how long the gates can be taken to stay as they are."""
        ruled = self._expires_s > now_s + TICK_S
        longest_s = float(self._expires_s.min(where=ruled, initial=np.inf)) - now_s
        if (ruled & (self._duty > 0) & (self._duty < 1)).any():
            tick_s = self._period_s / 60
            longest_s = min(longest_s, tick_s - (now_s + TICK_S) % tick_s + TICK_S)
        waiting = self._model.extras.backup.size and self._restart_h.max() > now_s / 3600
        resuming = (self._interrupted & ~(ruled & (self._duty == 0))).any()
        return min(longest_s, 30.0) if waiting or resuming else longest_s

    def _resume(self, held: Array, now_h: float) -> Array:
        """A heating curve still calls for heat after a block, and waits for no room to cool."""
        units = self._model.units
        self._interrupted &= units.on == 0
        ready = self._interrupted & (units.unlock_h <= now_h)
        ready[held] = False
        self._model.set_running(which := np.flatnonzero(ready), True, now_h)
        return which

    @contextlib.contextmanager
    def closed(self, now_s: float, live: Array, offset_k: Array) -> Iterator[int]:
        """Stop and hold the units that may not run now. Gives the number of switches."""
        model, units, now_h = self._model, self._model.units, now_s / 3600
        ruled = self._expires_s > now_s + TICK_S
        self._let_go(self._permitted & ~ruled, now_s, offset_k)
        tick = np.floor((now_s + TICK_S) / self._period_s * 60) + 0.5
        cut = (tick / 60 + self._phase) % 1 >= self._duty
        held = np.flatnonzero(ruled & (cut | self._refused))
        stopping = held[units.on[held] != 0]
        model.set_running(stopping, False, now_h)
        switched = stopping
        if model.parameters.output_by == "curve":
            self._interrupted[stopping] = cut[stopping]
            switched = np.append(stopping, self._resume(held, now_h))
        if model.extras.backup.size:
            model.extras.barred[:] = ruled & (cut | self._backup_refused) | (
                self._restart_h > now_h
            )
        if model.modulates:
            model.extras.ceiling[~ruled] = 1.0
        unlock_h = units.unlock_h[held]
        units.unlock_h[held] = np.inf
        try:
            yield int(model.layout.per_unit(live)[switched].sum())
        finally:
            units.unlock_h[held] = unlock_h
