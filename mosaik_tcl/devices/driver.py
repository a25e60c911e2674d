"""Take a model through time, while broadcasts reach its units."""

import math

from mosaik_tcl.arrays import Array
from mosaik_tcl.devices.density.fokker_planck import DensityModel
from mosaik_tcl.devices.kernel import columns
from mosaik_tcl.devices.physics import Conditions
from mosaik_tcl.devices.remote.downlink import TICK_S, Downlink
from mosaik_tcl.devices.supply import Supply
from mosaik_tcl.devices.unit_model import UnitModel


class Driver:
    """Keeps the clock, and the totals since the start."""

    def __init__(self, model: UnitModel | DensityModel, downlink: Downlink) -> None:
        self.model, self.downlink = model, downlink
        self.time_s = self.energy_kwh = self.switches = self.outside_kh = self.drawn_kwh = 0.0

    def start(self, weather: Conditions, supply: Supply) -> Array:
        self.model.start(weather)
        still = self.downlink.offset_k
        return self.model.advance(0.0, 0.0, weather, still, still, supply.heat)

    def advance(self, dt_s: float, weather: Conditions, supply: Supply) -> Array:
        """Run in pieces over which every offset moves in a straight line. Returns the last sums."""
        model, downlink, live = self.model, self.downlink, supply.heat > 0
        end_s = self.time_s + dt_s
        while True:
            now_s = self.time_s
            for broadcast, hears in downlink.deliver(now_s):
                if broadcast.probability or broadcast.share:
                    hears = hears & (model.layout.per_unit(live) if downlink.per_unit else live)
                    self.switches += model.switch(
                        now_s / 3600,
                        downlink.offset_k,
                        hears,
                        broadcast.probability,
                        broadcast.share,
                    )
            pieces = max(1, math.ceil((end_s - now_s) / 3600 / model.max_step_h - 1e-9))
            piece_s, end_k = downlink.plan(now_s, (end_s - now_s) / pieces)
            piece_h = piece_s / 3600
            slope = (end_k - downlink.offset_k) / piece_h
            sums = model.advance(
                now_s / 3600, piece_h, weather, downlink.offset_k, slope, supply.heat
            )
            downlink.offset_k = end_k
            totals = sums.sum(axis=0)
            self.energy_kwh += float(sums[:, columns.ON_KWH] @ supply.p)
            self.switches += float(sums[:, columns.SWITCHES] @ live)
            self.outside_kh += float(totals[columns.OUTSIDE_K]) * piece_h
            self.drawn_kwh += float(totals[columns.DRAWN_KWH])
            self.time_s += piece_s
            if self.time_s >= end_s - TICK_S:
                self.time_s = end_s
                return sums
