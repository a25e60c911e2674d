"""Hot-spot temperature and ageing of oil-filled transformers, after IEC 60076-7."""

import math
from typing import Literal

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.jit import compiled_on_use
from mosaik_tcl.base.settings import NonNegative, Period, Positive, Settings

_RATED_C, _DOUBLING_K = 98.0, 6.0  # ordinary paper ages at its rated speed, and twice as fast
_PIECE_S = 60.0


class Thermal(Settings):
    """The standard's values for a distribution transformer with natural cooling (ONAN)."""

    top_oil_rise_k: Positive = 55.0
    hot_spot_gradient_k: Positive = 23.0
    oil_time_constant: Period = 180 * 60.0
    winding_time_constant: Period = 4 * 60.0
    loss_ratio: Positive = 5.0
    oil_exponent: Positive = 0.8
    winding_exponent: Positive = 1.6
    k11: Positive = 1.0
    k21: Positive = 1.0
    k22: Positive = 2.0
    enclosure_rise_k: NonNegative = 0.0
    start: Literal["steady", "cold"] = "steady"


@compiled_on_use
def _stepped(
    state: Array, life_h: Array, loading_pct: Array, values: Array, around_c: float, dt_s: float
) -> Array:
    """Moves `state` and `life_h` on. A state of NaN starts steady.

    Gives the hot spots at the end of each piece of the step. Ageing is far from linear in them, so
    it is summed at the pieces' middles.
    """
    oil_k, gradient_k, loss_ratio, oil_exponent, winding_exponent, k21 = values[:6]
    pieces = max(math.ceil(dt_s / _PIECE_S - 1e-9), 1)
    hot_spot_c, kept = np.zeros((pieces, life_h.size)), np.exp(-dt_s / pieces / 2 / values[6:])
    for i in range(life_h.size):
        squared = worst = 0.0
        for pct in loading_pct[i]:
            squared += (pct / 100) ** 2 / loading_pct.shape[1]
            worst = max(worst, pct / 100)
        oil_c = around_c + oil_k * ((1 + loss_ratio * squared) / (1 + loss_ratio)) ** oil_exponent
        rise_k = gradient_k * worst**winding_exponent
        for piece in range(pieces):
            middle_c = 0.0
            for part, final in enumerate((oil_c, k21 * rise_k, (1 - k21) * rise_k)):
                left = 0.0 if np.isnan(state[part, i]) else (state[part, i] - final) * kept[part]
                state[part, i] = final + left * kept[part]
                middle_c += final + left
                hot_spot_c[piece, i] += state[part, i]
            life_h[i] += 2 ** min((middle_c - _RATED_C) / _DOUBLING_K, 60.0) * dt_s / pieces / 3600
    return hot_spot_c


class TransformerHeat:
    """The standard's differential equations, solved exactly for a load that lasts a step."""

    def __init__(self, thermal: Thermal, count: int) -> None:
        self._thermal = t = thermal
        self._values = np.array(
            [
                *(t.top_oil_rise_k, t.hot_spot_gradient_k, t.loss_ratio),
                *(t.oil_exponent, t.winding_exponent, t.k21),
                # The time constants of the three parts of the state.
                t.k11 * t.oil_time_constant,
                t.k22 * t.winding_time_constant,
                t.oil_time_constant / t.k22,
            ]
        )
        self._state: Array | None = None  # top oil, and two parts of the hot spot's rise over it
        self.hot_spot_c, self.life_h = np.zeros((2, count))

    def step(self, loading_pct: Array, ambient_c: float, dt_s: float) -> Array:
        """The hot spots after each of the step's even pieces, of up to a minute.

        The oil takes all phases' losses, a winding its own.
        """
        around_c, count = ambient_c + self._thermal.enclosure_rise_k, self.life_h.size
        if self._state is None:
            first = [np.nan] * 3 if self._thermal.start == "steady" else [around_c, 0, 0]
            self._state = np.outer(first, np.ones(count))
        by_phase = loading_pct.reshape(count, -1)
        found = _stepped(self._state, self.life_h, by_phase, self._values, around_c, float(dt_s))
        self.hot_spot_c = found[-1]
        return found

    def allowed_pct(self, limit_c: float) -> Array | float:
        """The loading at which the hot spot would reach `limit_c` over the oil as it is now."""
        if self._state is None:
            return math.inf
        left = np.maximum(limit_c - self._state[0], 0) / self._thermal.hot_spot_gradient_k
        return np.asarray(100 * left ** (1 / self._thermal.winding_exponent))
