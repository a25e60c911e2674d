"""A state-bin model, a Kalman filter and probabilistic switching.

After Mathieu, Koch and Callaway, "State estimation and control of electric loads to manage
real-time energy imbalance" (2013).
"""

import math
from collections import deque
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.settings import Duration, Period, Positive, Whole
from mosaik_tcl.control.filters import STRICT, Mean, clamp
from mosaik_tcl.control.protocol import Command, Fleet, Observation
from mosaik_tcl.control.switching import Caution

_LEAST_FREE = 0.02  # the estimate of who can switch is a divisor, so it needs a floor
_TRUST_S = 3600.0


@dataclass(config=STRICT, kw_only=True)
class Markov:
    """Bins run round the cycle: off from the lower bound up, then on from the upper bound down.

    The duty comes from the first reading; the filter makes up for a wrong `cycle`.
    """

    gives_switching: ClassVar[bool] = True

    bins: Annotated[Whole, Field(ge=2, le=200)] = 20  # for each of on and off
    cycle: Period = 3600.0
    lockout: Duration | None = None  # the fleet's own
    correction: Annotated[Positive, Field(le=1)] = 0.9
    meter_to_model_noise: Positive = 0.1  # ratio of variances

    def __post_init__(self) -> None:
        self._state = np.empty(0)
        self._locked: deque[tuple[float, float]] = deque()  # until when, and the signed share
        self._caution, self._came, self._foreseen = Caution(), Mean(_TRUST_S), Mean(_TRUST_S)
        self._last: tuple[float, float] | None = None  # the power after switching, and its drift

    def notices(self) -> list[str]:
        return self._caution.notices()

    def _trust(self, power: float, dt_s: float) -> float:
        """The share of the model's drift that has come true, by least squares."""
        if self._last is None:
            return 0.0
        switched, drift = self._last
        came = self._came.add((power - switched) * drift, dt_s)
        return min(max(came / (self._foreseen.add(drift**2, dt_s) or 1.0), 0.0), 1.0)

    def _identify(self, duty: float, dt_s: float, fleet: Fleet | None) -> None:
        from scipy.linalg import expm

        own_s = fleet.lockout_mw_s / fleet.p_running_mw if fleet and fleet.p_running_mw else 360.0
        n, self._lockout_s = self.bins, own_s if self.lockout is None else self.lockout
        stay_s = np.repeat([1 - duty, duty], n) * self.cycle / n
        hop = np.roll(np.eye(2 * n), 1, axis=0) - np.eye(2 * n)
        self._transition: Array = expm(hop / stay_s * dt_s)
        self._state = stay_s / self.cycle
        self._noise = hop @ hop.T  # every hop carries the same random flow; only ratios matter
        self._covariance = self._noise.copy()
        self._on = np.repeat([0.0, 1.0], n)
        # The share of each bin that has outlasted the lockout since its thermostat switch.
        self._free = np.clip(np.tile(np.arange(1, n + 1), 2) - self._lockout_s / stay_s, 0, 1)

    def _filter(self, power: float) -> None:
        spread = self._covariance @ self._on
        gain = spread / (self._on @ spread + self.meter_to_model_noise)
        state = np.maximum(self._state + gain * (power - self._on @ self._state), 1e-9)
        self._state = state / state.sum()
        self._covariance -= np.outer(gain, spread)

    def step(self, observation: Observation) -> Command:
        n, rated_mw = self.bins, observation.p_rated_mw
        power = observation.p_mw / rated_mw
        if not self._state.size:
            self._identify(min(max(power, 0.05), 0.95), observation.dt_s, observation.fleet)
        self._filter(power)
        state, transition = self._state, self._transition
        wanted = observation.p_ref_rate_mw_per_h / rated_mw * observation.dt_s / 3600
        wanted -= self.correction * self._caution.error(observation)
        drift = float(self._on @ (transition @ state - state))
        wanted = self._caution.allowed(wanted - self._trust(power, observation.dt_s) * drift)

        while self._locked and self._locked[0][0] <= observation.time_s:
            self._locked.popleft()
        source = slice(0, n) if wanted > 0 else slice(n, 2 * n)
        free = state[source] * self._free[source]
        held = sum(abs(share) for _, share in self._locked if share * wanted < 0)
        to_start, to_stop = self._caution.plant.free  # from the switches; infinite if unknown
        counted = to_start if wanted > 0 else to_stop
        counted = counted if math.isfinite(counted) else 0.0
        available = max(float(free.sum()) - held, counted, _LEAST_FREE)
        probability = clamp(wanted / available, 1.0)
        self._last = (power + probability * available, drift)

        moved = free * min(abs(probability) * available / max(float(free.sum()), 1e-9), 1.0)
        state[source] -= moved
        state[::-1][source] += moved  # the bin at the same temperature in the other state
        self._locked.append((observation.time_s + self._lockout_s, probability * available))
        self._state = transition @ state
        self._covariance = transition @ self._covariance @ transition.T + self._noise
        return Command(switch_probability=probability)
