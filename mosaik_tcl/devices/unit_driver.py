"""The driver of single units, which can also be gated, lose messages and keep accounts."""

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.sizes import MAX_UNITS
from mosaik_tcl.devices import start
from mosaik_tcl.devices.driver import Driver, Span
from mosaik_tcl.devices.inbox import TICK_S
from mosaik_tcl.devices.kernel import columns
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.devices.physics import Conditions
from mosaik_tcl.devices.remote.gates import Gates
from mosaik_tcl.devices.remote.telemetry import Aggregator
from mosaik_tcl.devices.site import Site
from mosaik_tcl.devices.surroundings import Supply
from mosaik_tcl.devices.unit_model import UnitModel
from mosaik_tcl.link.command import Broadcast


class UnitDriver(Driver[UnitModel]):
    def __init__(self, parameters: Parameters, site: Site) -> None:
        if site.count > MAX_UNITS:
            raise InputError(
                f"count: {site.count:,} is above the limit of {MAX_UNITS:,};"
                ' split it into shards or use model = "fokker-planck"'
            )
        own_offsets = bool(site.downlink.loss) or not isinstance(parameters.max_offset_k, float)
        model = UnitModel(
            parameters, site.layout, site.seed, own_offsets, site.week_h, site.identities
        )
        super().__init__(model, site, own_offsets)
        self.lockout_s = model.sample["lockout_s"]
        self._gates: Gates | None = None

    def start(self, weather: Conditions, supply: Supply) -> Array:
        model, site = self.model, self.site
        start.start(model, weather, supply)
        sums = self._at_rest(weather, supply)
        if site.accounts:
            model.keep_accounts(site.metered)
        if site.uplink.loss or site.uplink.opt_out or model.parameters.telemetry == "switch-events":
            self.aggregator = Aggregator(model, site.uplink, site.seed)
        return sums

    def _open_gates(self) -> Gates:
        """They are made on first use, since they cost memory and time for each unit."""
        self._gates = self._gates or Gates(self.model, self.site.downlink, self.site.uplink)
        return self._gates

    def begin_step(self, week_h: float, supply: Supply) -> None:
        self.model.week_h = week_h
        if self.model.parameters.restart_delay and (back := supply.live & ~self._supply.live).any():
            self._open_gates().power_returns(back, self.time_s)
        if self.site.metered:
            self.step_kwh_each().fill(0.0)

    def _obey(self, broadcast: Broadcast, hears: Array) -> None:
        gated = self._gates or broadcast.gates
        if not (gated or broadcast.switching):
            return
        model, offset_k = self.model, self.downlink.offset_k
        hears = hears if self.downlink.per_unit else model.layout.per_unit(hears)
        if gated:
            self.switches += self._open_gates().hear(broadcast, hears, self.time_s, offset_k)
        if broadcast.switching:
            able = hears & model.layout.per_unit(self._supply.heat > 0)
            self.switches += model.switch(self.time_s / 3600, offset_k, able, *broadcast.switching)

    def _longest_s(self, left_s: float) -> float:
        model, per_unit = self.model, self.downlink.per_unit
        if self._gates:
            left_s = min(left_s, self._gates.longest_s(self.time_s))
        if not model.by_the_minute:
            return super()._longest_s(left_s) if per_unit else left_s
        past_s = (model.week_h * 3600 + self.time_s + 1e-4) % 60 - 1e-4
        if past_s > 1e-4 or left_s < 60 or per_unit:
            return min(left_s, 60 - past_s)
        return min(left_s, (left_s + TICK_S) // 60 * 60)

    def _run(self, span: Span, now_s: float, end_k: Array) -> Array:
        if not self._gates:
            return self.model.advance(*span)
        with self._gates.closed(now_s, span.supply.live, span.offset_k) as stopped:
            self.switches += stopped
            return self.model.advance(*span)

    def requests_mw(self) -> Array:
        return self._open_gates().requests_mw(
            self.time_s, self._dt_s, self.downlink.offset_k, self._supply
        )

    def step_kwh_each(self) -> Array:
        return np.asarray(self.model.units.homes[columns.HOME_ON_KWH :])

    def accounts(self) -> dict[str, Array]:
        return self.model.accounts() if self.site.accounts else {}

    def taken_offset_k(self, sums: Array, sent_k: Array) -> Array:
        if self.model.extras.middle.size:
            return np.asarray(sums[:, columns.OFFSET_KW] / self.model.rated_kw)
        return super().taken_offset_k(sums, sent_k)
