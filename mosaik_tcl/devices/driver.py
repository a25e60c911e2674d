"""Take a model through time, while broadcasts reach its units."""

import math

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.jit import compiled_on_use
from mosaik_tcl.devices import start
from mosaik_tcl.devices.density.fokker_planck import DensityModel
from mosaik_tcl.devices.kernel import columns
from mosaik_tcl.devices.physics import Conditions
from mosaik_tcl.devices.remote.downlink import TICK_S, Broadcast, Downlink
from mosaik_tcl.devices.remote.gates import Gates
from mosaik_tcl.devices.surroundings import Supply
from mosaik_tcl.devices.unit_model import UnitModel
from mosaik_tcl.link.channel import Uplink

_COUNTED = (
    *(columns.ON_KWH, columns.BACKUP_KWH, columns.SWITCHES),
    *(columns.OUTSIDE_KH, columns.UNMET_KH, columns.DRAWN_KWH),
)


@compiled_on_use
def _totals(
    sums: Array, at: tuple[int, ...], p: Array, backup: Array, live: Array, step_kwh: Array
) -> tuple[float, ...]:
    """The columns `at` over all segments, as the supply lets them count. Adds to `step_kwh`."""
    on_kwh = backup_kwh = switches = outside_kh = unmet_kh = drawn_kwh = 0.0
    for i, own in enumerate(sums):
        step_kwh[0, i] += own[at[0]]
        step_kwh[1, i] += own[at[1]] * backup[i]
        on_kwh, backup_kwh = on_kwh + own[at[0]] * p[i], backup_kwh + own[at[1]] * backup[i]
        switches, outside_kh = switches + own[at[2]] * live[i], outside_kh + own[at[3]]
        unmet_kh, drawn_kwh = unmet_kh + own[at[4]], drawn_kwh + own[at[5]]
    return on_kwh, backup_kwh, switches, outside_kh, unmet_kh, drawn_kwh


class Driver:
    """Keeps the clock, and the totals since the start."""

    def __init__(self, model: UnitModel | DensityModel, downlink: Downlink, uplink: Uplink) -> None:
        self.model, self.downlink, self._uplink = model, downlink, uplink
        self.time_s = self.energy_kwh = self.backup_kwh = self.switches = 0.0
        self.outside_kh = self.unmet_kh = self.drawn_kwh = 0.0
        self._gates: Gates | None = None
        self._dt_s = self.offset_max_k = 0.0
        # Over the last step, for each segment: at rated power, and of the elements as drawn.
        self.step_kwh = np.zeros((2, model.layout.count.size))

    def start(self, weather: Conditions, supply: Supply) -> Array:
        if isinstance(self.model, UnitModel):
            start.start(self.model, weather, supply)
        else:
            self.model.start(weather)
        self._supply, still = supply, self.downlink.offset_k
        return self.model.advance(0.0, 0.0, weather, still, still, supply)

    def _open_gates(self) -> Gates:
        """They are made on first use, since they cost memory and time for each unit."""
        if not isinstance(self.model, UnitModel):
            raise InputError('permits and duty limits are for single units; use model = "devices"')
        self._gates = self._gates or Gates(self.model, self.downlink.link, self._uplink)
        return self._gates

    def requests_mw(self) -> Array:
        return self._open_gates().requests_mw(
            self.time_s, self._dt_s, self.downlink.offset_k, self._supply
        )

    def _obey(self, broadcast: Broadcast, hears: Array) -> None:
        model, offset_k, live = self.model, self.downlink.offset_k, self._supply.heat > 0
        gated = (
            self._gates or broadcast.duty_limit is not None or broadcast.permit_level is not None
        )
        if not (gated or broadcast.probability or broadcast.share):
            return
        if isinstance(model, UnitModel):
            hears = hears if self.downlink.per_unit else model.layout.per_unit(hears)
            live = model.layout.per_unit(live)
        if gated:
            self.switches += self._open_gates().hear(broadcast, hears, self.time_s, offset_k)
        if broadcast.probability or broadcast.share:
            self.switches += model.switch(
                self.time_s / 3600, offset_k, hears & live, broadcast.probability, broadcast.share
            )

    def _longest_s(self, left_s: float) -> float:
        """How much of the time that is left the model can take in one call."""
        model = self.model
        if self._gates:
            left_s = min(left_s, self._gates.longest_s(self.time_s))
        if isinstance(model, UnitModel) and model.by_the_minute:
            past_s = (model.week_h * 3600 + self.time_s + 1e-4) % 60 - 1e-4
            if past_s > 1e-4 or left_s < 60 or self.downlink.per_unit:
                return min(left_s, 60 - past_s)
            return min(left_s, (left_s + TICK_S) // 60 * 60)
        if isinstance(model, UnitModel) and not self.downlink.per_unit:
            return left_s
        return left_s / max(1, math.ceil(left_s / 3600 / model.max_step_h - 1e-9))

    def advance(self, dt_s: float, weather: Conditions, supply: Supply) -> Array:
        """Run in spans over which every offset moves in a straight line. Returns the last sums."""
        model, downlink, end_s = self.model, self.downlink, self.time_s + dt_s
        if model.parameters.restart_delay and (back := supply.live & ~self._supply.live).any():
            self._open_gates().power_returns(back, self.time_s)
        self._supply, self._dt_s = supply, dt_s
        self.step_kwh.fill(0.0)
        while True:
            now_s = self.time_s
            for broadcast, hears in downlink.deliver(now_s):
                self._obey(broadcast, hears)
            span_s, end_k = downlink.plan(now_s, self._longest_s(end_s - now_s))
            if model.by_the_minute and (whole_s := self._longest_s(span_s)) < span_s - TICK_S:
                span_s, end_k = downlink.plan(now_s, whole_s)
            slope = (end_k - downlink.offset_k) / (span_s / 3600)
            given = (
                now_s / 3600,
                span_s / 3600,
                weather,
                downlink.offset_k,
                slope,
                supply,
                downlink.offset_share,
            )
            if self._gates:
                with self._gates.closed(now_s, supply.live, downlink.offset_k) as stopped:
                    sums = model.advance(*given)
                self.switches += stopped
            else:
                sums = model.advance(*given)
            downlink.offset_k = end_k
            if isinstance(model, DensityModel):
                self.offset_max_k = max(self.offset_max_k, float(np.abs(end_k).max()))
            self._count(sums, supply)
            self.time_s += span_s
            if self.time_s >= end_s - TICK_S:
                self.time_s = end_s
                return sums

    def _count(self, sums: Array, supply: Supply) -> None:
        found = _totals(sums, _COUNTED, supply.p, supply.backup, supply.live, self.step_kwh)
        on_kwh, backup_kwh, switches, outside_kh, unmet_kh, drawn_kwh = found
        self.energy_kwh += on_kwh + backup_kwh
        self.backup_kwh += backup_kwh
        self.switches += switches
        self.outside_kh += outside_kh
        self.unmet_kh += unmet_kh
        self.drawn_kwh += drawn_kwh
