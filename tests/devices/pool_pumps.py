"""A fleet that is not thermal, to show that a kind of device needs nothing but its own file."""

import numpy as np

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import Positive
from mosaik_tcl.devices import reading
from mosaik_tcl.devices.fleet import Account, Fleet, Service
from mosaik_tcl.devices.inbox import Inbox
from mosaik_tcl.devices.settings import DeviceSettings


class PumpSettings(DeviceSettings):
    pump_kw: Positive = 1.0
    from_h: Positive = 10.0
    to_h: Positive = 16.0


class PoolPumps(Fleet):
    """Every second pump is twice as large. All run by the clock, as far as a duty limit lets."""

    settings_type = PumpSettings
    service = Service("unpumped", "kwh", "kWh")

    def __init__(self, settings, site):
        if site.uplink.loss or site.uplink.opt_out:
            raise InputError("uplink: the pumps always report")
        self.rated_kw = settings.pump_kw * (1 + np.arange(site.count) % 2)
        self.bus = site.layout.per_unit(site.layout.bus)
        self.bus_count = site.layout.bus_count
        super().__init__(settings, site, self.by_bus_mw(self.rated_kw))
        self.inbox, self.duty = Inbox(site), np.ones(site.count)
        self.time_s = self.energy_kwh = 0.0
        self.mean_kw, self.unpumped_kwh = np.zeros((2, site.count))

    def by_bus_mw(self, kw):
        return np.bincount(self.bus, kw, self.bus_count) / 1e3

    def due_kw(self, time_s):
        hour = (self.site.week_h + time_s / 3600) % 24
        return self.rated_kw * (self.settings.from_h <= hour < self.settings.to_h)

    def read(self, ambient_c=None, irradiance_w_per_m2=0.0):
        now_kw = self.due_kw(self.time_s) * self.duty
        now_mw, mean_mw = self.by_bus_mw(now_kw), self.by_bus_mw(self.mean_kw)
        return reading.of_power(
            self.time_s, self.p_rated_mw, now_mw, mean_mw, self.energy_kwh / 1e3
        )

    def advance(self, dt_s, ambient_c, irradiance_w_per_m2, command, vm_pu):
        if not self.inbox.send(self.time_s, dt_s, command):
            self.duty[:] = 1
        for broadcast, hears in self.inbox.deliver(self.time_s):
            self.duty[hears] = broadcast.duty.share if broadcast.duty else 1
        live = True if vm_pu is None else vm_pu[self.bus] > 0
        due_kw = self.due_kw(self.time_s)
        self.mean_kw = due_kw * self.duty * live
        self.energy_kwh += self.mean_kw.sum() * dt_s / 3600
        self.unpumped_kwh += (due_kw - self.mean_kw) * dt_s / 3600
        self.time_s += dt_s
        return self.read()

    def metered_kw(self):
        return self.mean_kw

    def account(self):
        return Account(self.unpumped_kwh.sum(), self.unpumped_kwh)

    def expected_p_mw(self, ambient_c, irradiance_w_per_m2=0.0, time_s=0.0):
        return self.due_kw(time_s).sum() / 1e3
