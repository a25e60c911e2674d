"""Keep each home's own account of comfort and energy, piece by piece."""

from typing import Any

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.kernel.columns import (
    HOME_OFFSET_K,
    HOME_RESTED_K,
    HOME_RESTED_KH,
    HOME_UNMET_K,
    HOME_UNMET_KH,
    HOME_UNMET_X,
)
from mosaik_tcl.devices.kernel.lanes import load, magnitude, store_first, where


@compiled()
def tally(
    homes: Array, first: int, count: int, x: Any, felt: Any, half: Any, offset: Any, dt_h: float
) -> None:
    """For a vector of units. `felt` is x against the set-point that the user has now."""
    unmet, rested = where(felt > half, felt - half, 0), where(felt + half < 0, 0 - felt - half, 0)
    store_first(
        homes[HOME_UNMET_KH], first, load(homes[HOME_UNMET_KH], first) + unmet * dt_h, count
    )
    store_first(
        homes[HOME_RESTED_KH], first, load(homes[HOME_RESTED_KH], first) + rested * dt_h, count
    )
    furthest = unmet > load(homes[HOME_UNMET_K], first)
    store_first(
        homes[HOME_UNMET_X], first, where(furthest, x, load(homes[HOME_UNMET_X], first)), count
    )
    _keep_most(homes[HOME_UNMET_K], first, count, unmet)
    _keep_most(homes[HOME_RESTED_K], first, count, rested)
    _keep_most(homes[HOME_OFFSET_K], first, count, magnitude(offset))


@compiled()
def meter(row: Array, first: int, count: int, kwh: Any) -> None:
    store_first(row, first, load(row, first) + kwh, count)


@compiled()
def _keep_most(row: Array, first: int, count: int, value: Any) -> None:
    most = load(row, first)
    store_first(row, first, where(value > most, value, most), count)
