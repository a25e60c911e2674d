"""The driver of the Fokker-Planck model, which has no single units to gate or to lose."""

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.devices.density.fokker_planck import DensityModel
from mosaik_tcl.devices.driver import Driver, Span
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.devices.physics import Conditions
from mosaik_tcl.devices.site import Site
from mosaik_tcl.devices.surroundings import Supply
from mosaik_tcl.link.command import Broadcast

_NO_GATES = 'permits and duty limits are for single units; use model = "devices"'


class DensityDriver(Driver[DensityModel]):
    def __init__(self, parameters: Parameters, site: Site) -> None:
        if site.downlink.loss or site.uplink.loss or site.uplink.opt_out:
            raise InputError('model: packet loss and silent units need model = "devices"')
        super().__init__(DensityModel(parameters, site.layout), site, own_offsets=False)

    def start(self, weather: Conditions, supply: Supply) -> Array:
        self.model.start(weather)
        return self._at_rest(weather, supply)

    def _obey(self, broadcast: Broadcast, hears: Array) -> None:
        if broadcast.gates:
            raise InputError(_NO_GATES)
        if broadcast.switching:
            able = hears & (self._supply.heat > 0)
            self.switches += self.model.switch(able, *broadcast.switching)

    def _run(self, span: Span, now_s: float, end_k: Array) -> Array:
        self.offset_max_k = max(self.offset_max_k, float(np.abs(end_k).max()))
        return self.model.advance(*span)

    def requests_mw(self) -> Array:
        raise InputError(_NO_GATES)

    def step_kwh_each(self) -> Array:
        """Each unit has its segment's mean."""
        count = self.model.layout.count
        return np.repeat(self.step_kwh / count, count, axis=1)
