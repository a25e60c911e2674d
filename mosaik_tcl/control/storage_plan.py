"""The linear program: the offsets that cost least, for a fleet seen as air and mass.

With the offset θ (positive sheds load) and the mass's own θm, the power beyond the expected is
ΔP = −C dθ/dt − U θ − H (θ − θm), and Cm dθm/dt = H (θ − θm). All are in electric terms.
"""

from typing import NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.control.protocol import Fleet

# Units differ, so some are all off, or flat out and near their backup, before the mean unit is.
_DOWN, _UP = 0.95, 0.6
_WEAR = 0.005  # of the mean price, for each MWh of heat moved: what is not worth it is left
_BIG = 100.0  # times the dearest price, for what may be missed only if it must be


class Problem(NamedTuple):
    lengths_h: Array
    price: Array
    per_heat: Array  # the electricity for a kWh of heat, against now
    expected_mw: Array
    room_mw: Array  # under a cap; infinite without one
    day: Array  # each slot's, from 0
    owed_kh: Array  # for each day, the sum of offsets that it has had
    allowed_kh: Array  # and how far above 0 the sum may end
    offset_k: float
    mass_k: float
    limit_k: float
    rate_k_per_h: float


class Solution(NamedTuple):
    offsets_k: Array  # at each slot's end
    more_mw: Array


def solve(fleet: Fleet, p: Problem) -> Solution | None:
    """None where the cap cannot be held. A day's mean offset gives way to it, at a high cost."""
    from scipy.optimize import linprog

    n, days, dt_h = p.lengths_h.size, p.owed_kh.size, p.lengths_h
    scale_mw = fleet.p_compressor_mw
    air, loss = fleet.air_mwh_per_k / scale_mw, fleet.loss_mw_per_k / scale_mw
    coupling, mass = fleet.coupling_mw_per_k / scale_mw, fleet.mass_mwh_per_k / scale_mw
    # Each row is linear in the offsets, and its last entry is the constant.
    ends = np.eye(n, n + 1)
    starts = np.vstack([np.eye(1, n + 1, n) * p.offset_k, ends[:-1]])
    middles, to_mass = (starts + ends) / 2, np.zeros((n, n + 1))
    mass_k = np.eye(1, n + 1, n)[0] * p.mass_k
    for i in range(n if coupling and mass else 0):
        moved = (middles[i] - mass_k) * -np.expm1(-dt_h[i] * coupling / mass)
        to_mass[i], mass_k = mass * moved, mass_k + moved
    more = -(air * (ends - starts) + to_mass) / dt_h[:, None] - loss * middles
    more *= p.per_heat[:, None]
    usual = float(np.average(p.price * p.per_heat, weights=dt_h))
    size = float(np.abs(p.price).mean()) or 1.0
    # Heat that is left at the end is worth the mean price.
    cost = (p.price * dt_h) @ more + usual * (air * ends[-1] + mass * mass_k)
    sums = (p.day == np.arange(days)[:, None]) * dt_h @ middles
    expected = p.expected_mw / scale_mw
    most = np.minimum(_UP * np.maximum(1 - expected, 0), p.room_mw / scale_mw)
    # The unknowns are each slot's rise and fall, and each day's miss in either direction.
    spread = np.hstack([np.tri(n), -np.tri(n), np.zeros((n, 2 * days))])
    misses = np.hstack([np.zeros((days, 2 * n)), np.eye(days), -np.eye(days)])

    def split(rows: Array) -> tuple[Array, Array]:
        return rows[:, :n] @ spread, rows[:, n] + rows[:, :n].sum(axis=1) * p.offset_k

    (a_more, b_more), (a_sum, b_sum) = split(more), split(sums)
    reach_k = np.maximum(p.limit_k, abs(p.offset_k) - 0.2 * p.rate_k_per_h * dt_h.cumsum())
    b_sum, a_sum = b_sum + p.owed_kh, a_sum + misses
    found = linprog(
        split(cost[None])[0][0] / size
        + np.repeat([_WEAR * (air + mass / 4), _BIG * loss], [2 * n, 2 * days]),
        np.vstack([a_more, -a_more, spread, -spread, a_sum, -a_sum]),
        np.concatenate(
            [
                most - b_more,
                _DOWN * expected + b_more,
                reach_k - p.offset_k,
                reach_k + p.offset_k,
                p.allowed_kh - b_sum,
                b_sum,
            ]
        ),
        bounds=np.column_stack(
            [np.zeros(2 * (n + days)), [*p.rate_k_per_h * np.tile(dt_h, 2), *[np.inf] * 2 * days]]
        ),
        options={"presolve": False},
    )
    if found.status:
        return None
    return Solution(p.offset_k + spread @ found.x, scale_mw * (a_more @ found.x + b_more))
