"""What a population draws at each bus: now, and as the mean over its last step."""

from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.jit import compiled_on_use
from mosaik_tcl.devices.driver import Driver
from mosaik_tcl.devices.kernel import columns
from mosaik_tcl.devices.surroundings import Supply

_NOW = (columns.ON_KW, columns.ON_KVAR, columns.BACKUP_KW)


@compiled_on_use
def _summed(
    sums: Array,
    now: tuple[int, int, int],
    step_kwh: Array,
    span_h: float,
    supply: tuple[Array, Array, Array],
    kvar_per_kw: Array,
    backup_kvar_per_kw: float,
    water_mw: Array,
    bus: Array,
    count: int,
) -> Array:
    (p, q, backup), found = supply, np.zeros((4, count))
    for i, row in enumerate(bus):
        on_kw, on_kvar = sums[i, now[0]], sums[i, now[1]]
        backup_kw = sums[i, now[2]] * backup[i]
        for first in (0, 2):
            if first and span_h:  # at the mean power factor of the segment's units
                on_kw, backup_kw = step_kwh[0, i] / span_h, step_kwh[1, i] / span_h
                on_kvar = on_kw * kvar_per_kw[i]
            mvar = (on_kvar * q[i] + backup_kw * backup_kvar_per_kw) / 1e3
            found[first, row] += (on_kw * p[i] + backup_kw) / 1e3 + water_mw[i]
            found[first + 1, row] += mvar + water_mw[i] * kvar_per_kw[i]
    return found


class BusPower:
    def __init__(self, driver: Driver[Any]) -> None:
        self._driver, model = driver, driver.model
        self._kvar_per_kw = np.asarray(model.rated_kvar / model.rated_kw, float)
        self._backup_kvar_per_kw = float(np.tan(np.arccos(model.parameters.backup_power_factor)))

    def of(self, sums: Array, supply: Supply, span_h: float, water_mw: Array) -> Array:
        """Rows of MW and MVar now, and of their means. `water_mw` is each segment's hot water."""
        driver, layout = self._driver, self._driver.model.layout
        return _summed(
            sums,
            _NOW,
            driver.step_kwh,
            span_h,
            (supply.p, supply.q, supply.backup),
            self._kvar_per_kw,
            self._backup_kvar_per_kw,
            water_mw,
            layout.bus,
            layout.bus_count,
        )
