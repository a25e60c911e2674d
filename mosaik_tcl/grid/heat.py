"""Hot-spot temperature and ageing of oil-filled transformers, after IEC 60076-7."""

import math
from typing import Literal

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.settings import NonNegative, Period, Positive, Settings

_RATED_C, _DOUBLING_K = 98.0, 6.0  # ordinary paper ages at its rated speed, and twice as fast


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


class TransformerHeat:
    """The standard's differential equations, solved exactly for a load that lasts a step."""

    def __init__(self, thermal: Thermal, count: int) -> None:
        self._thermal = t = thermal
        self._lags_s = np.array(
            [
                [t.k11 * t.oil_time_constant],
                [t.k22 * t.winding_time_constant],
                [t.oil_time_constant / t.k22],
            ]
        )
        self._state: Array | None = None  # top oil, and two parts of the hot spot's rise over it
        self.hot_spot_c, self.life_h = np.zeros((2, count))

    def step(self, loading_pct: Array, ambient_c: float, dt_s: float) -> Array:
        """The hot spots at the step's end. The oil takes all phases' losses, a winding its own."""
        t, load = self._thermal, loading_pct / 100
        squared, worst = (load**2, load) if load.ndim == 1 else ((load**2).mean(1), load.max(1))
        around_c = ambient_c + t.enclosure_rise_k
        losses = (1 + t.loss_ratio * squared) / (1 + t.loss_ratio)
        rise_k = t.hot_spot_gradient_k * worst**t.winding_exponent
        final = np.array(
            [
                around_c + t.top_oil_rise_k * losses**t.oil_exponent,
                t.k21 * rise_k,
                (1 - t.k21) * rise_k,
            ]
        )
        if self._state is None:
            self._state = (
                final if t.start == "steady" else np.outer([around_c, 0, 0], np.ones(len(load)))
            )
        self._state = final + (self._state - final) * np.exp(-dt_s / self._lags_s)
        self.hot_spot_c = self._state.sum(axis=0)
        doublings = np.minimum((self.hot_spot_c - _RATED_C) / _DOUBLING_K, 60)
        self.life_h += np.exp2(doublings) * (dt_s / 3600)
        return self.hot_spot_c

    def allowed_pct(self, limit_c: float) -> Array | float:
        """The loading at which the hot spot would reach `limit_c` over the oil as it is now."""
        if self._state is None:
            return math.inf
        left = np.maximum(limit_c - self._state[0], 0) / self._thermal.hot_spot_gradient_k
        return np.asarray(100 * left ** (1 / self._thermal.winding_exponent))
