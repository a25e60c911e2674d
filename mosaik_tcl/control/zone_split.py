"""Split a set-point request over zones, within the grid's limits."""

from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.control.plant import Plant
from mosaik_tcl.control.protocol import Observation
from mosaik_tcl.control.tables import Zones

_APPROACH_S = 90.0  # a limit's remaining room is used up no faster than this
_RETREAT_S = 30.0
_LEVEL_H = 0.5  # zones' offsets drift back together over this time
_SIGMAS = 3.0
_DRIFT_S = 180.0
_TOTAL_WEIGHT = 100.0  # how much more the fleet's total counts than an even split
_MAX_RATE_K_PER_H = 20.0


def nearest_within(wanted: Array, curvature: Array, rows: Array, bounds: Array) -> Array:
    """The point nearest `wanted`, as `curvature` measures it, with rows @ point ≤ bounds.

    Solved through the dual, whose small ridge turns conflicting limits into a compromise.
    """
    excess = rows @ wanted - bounds
    if (excess <= 0).all():
        return wanted
    from scipy.optimize import nnls

    moves = np.linalg.solve(curvature, rows.T)
    gram = rows @ moves
    root = np.linalg.cholesky(gram + np.diag(1e-5 * gram.diagonal()))
    return wanted - moves @ nnls(root.T, np.linalg.solve(root, excess))[0]


def levelled(rate_k_per_h: Any, zones: Zones) -> Array:
    """A wish for each zone. With one rate for all, the zones' offsets drift back together."""
    if np.ndim(rate_k_per_h):
        return np.asarray(rate_k_per_h)
    offset_k = zones.setpoint_offset_k
    return np.asarray(rate_k_per_h + (zones.weighted(offset_k) - offset_k) / _LEVEL_H)


def shared_out(mean: float, wishes: Array, weights: Array) -> Array:
    """Rates for a zone's populations, with this weighted mean.

    Who asked most against it gives way first. So nobody is made to shed while another adds load.
    """
    if not weights.any():
        return wishes
    way = 1.0 if mean >= weights @ wishes else -1.0
    levels = np.sort(np.append(way * wishes, np.abs(wishes).max() + abs(mean) + 1))
    means = np.maximum(way * wishes, levels[:, None]) @ weights
    return np.asarray(way * np.maximum(way * wishes, np.interp(way * mean, means, levels)))


class ZoneSplitter:
    """Gives each zone a rate: the same for all, until one nears a limit and the rest make it up."""

    def __init__(self) -> None:
        self._plant = Plant()
        self._last: tuple[float, Array, Array] | None = None
        self._drift_mw_per_h: Array | float = 0.0

    def split(self, rate_k_per_h: Any, observation: Observation, keeps_total: bool) -> list[float]:
        """The zones' rates, for one rate or for a wish for each zone."""
        p_mw, rated_mw, moment = np.asarray(observation.zones)
        self._plant.see(observation)
        gain_per_k = self._plant.gain_per_k
        measured_s = observation.time_s - observation.age_s
        if self._last is not None and (span_s := measured_s - self._last[0]) > 1e-6:
            natural_mw = p_mw - self._last[1] + gain_per_k * (moment - self._last[2])
            weight = -np.expm1(-span_s / _DRIFT_S)
            self._drift_mw_per_h += weight * (natural_mw * 3600 / span_s - self._drift_mw_per_h)
        self._last = (measured_s, p_mw, moment)

        rates, used = np.zeros(p_mw.size), rated_mw > 0
        if not used.any():
            return list(rates.tolist())
        weights = rated_mw[used] / rated_mw.sum()
        wanted = levelled(rate_k_per_h, observation.zones)[used]
        if observation.headroom:
            room, use = observation.headroom.room, observation.headroom.use_per_mw
            # Random switching adds up until the next command can answer it.
            noise_mw = self._plant.step_noise * observation.p_rated_mw * np.sqrt(weights)
            room = room - np.maximum(
                _SIGMAS * np.linalg.norm(use[:, used] * noise_mw, axis=1) - 1, 0
            )
            # Room is used up slowly, and a margin that has been entered is left at once.
            soonest_s = observation.dt_s + observation.age_s
            horizon_h = (
                np.where(room > 0, _APPROACH_S + soonest_s, max(_RETREAT_S, soonest_s)) / 3600
            )
            bounds = room / horizon_h - (use * self._drift_mw_per_h).sum(axis=1)
            rows = -gain_per_k * (use * rated_mw)[:, used]
            size = np.abs(rows).sum(axis=1)
            rows, bounds = (
                (rows.T[:, size > 0] / size[size > 0]).T,
                bounds[size > 0] / size[size > 0],
            )
            curvature = np.diag(weights) + _TOTAL_WEIGHT * keeps_total * np.outer(weights, weights)
            wanted = nearest_within(wanted, curvature, rows, np.maximum(bounds, -_MAX_RATE_K_PER_H))
        limit = max(_MAX_RATE_K_PER_H, np.abs(rate_k_per_h).max())
        rates[used] = np.clip(wanted, -limit, limit)
        return list(rates.tolist())
