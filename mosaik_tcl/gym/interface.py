"""Between a law's observations and commands, and an agent's arrays."""

import math
from typing import Any, ClassVar

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.readings import into_day_s, limit_k
from mosaik_tcl.gym.model import Model

LARGEST = 10.0  # of any entry of an observation
_HOURS = 8
_NOW = (
    "day_sin",
    "day_cos",
    "day_share",
    "power",
    "offset",
    "day_offset",
    "ambient",
    "irradiance",
    "error",
    "price",
    "room",
)
_AHEAD = ("price", "ambient", "expected", "reference")


def _numbers(action: Any) -> Array:
    """Empty for text and the like, even if it could be read as a number."""
    try:
        given = np.asarray(action)
    except (TypeError, ValueError):
        return np.zeros(0)
    return given.astype(float).ravel() if given.dtype.kind in "biuf" else np.zeros(0)


class Interface:
    """It has the same entries for every scenario, at 0 where one has no such signal.

    So a policy can be run on other scenarios than the one that it learnt on.
    """

    def __init__(self, action: str = "offset", zones: int = 0) -> None:
        if action not in ("offset", "rate"):
            raise InputError(f'action: {action!r} is unknown; use "offset" or "rate"')
        self._action, self._zones, self._seen_s = action, zones, math.inf
        self.names = [*_NOW, *(f"{name}_in_{h}h" for name in _AHEAD for h in range(_HOURS))]
        self.names += [f"{name}_zone_{z}" for name in ("offset", "room") for z in range(zones)]

    def _new_day(self, seen: Observation) -> None:
        """Prices count against the day's mean, and powers against its mean expected."""
        slots = math.ceil((86400 - into_day_s(seen)) / 900)
        self.mean_price, self.price_scale = 0.0, 1.0
        if seen.price_per_mwh is not None:
            prices = seen.forecast("price_per_mwh", 900, slots)
            self.mean_price = float(prices.mean())
            self.price_scale = max(abs(self.mean_price), float(prices.std())) or 1.0
        name = "p_expected_mw" if seen.p_feeder_mw is None else "p_units_expected_mw"
        usual_mw = float(seen.forecast(name, 900 * slots, 1)[0])
        self.scale_mw = max(usual_mw, 0.05 * seen.p_rated_mw)

    def _count_offset(self, seen: Observation, gone_s: float) -> None:
        """Over days of 24 h from the first step."""
        if gone_s < 0:
            self._day_s, self.day_offset = seen.time_s, 0.0
        else:
            counted_s = min(gone_s, seen.dt_s)
            self.day_offset += seen.setpoint_offset_k / self._most_k * counted_s / 86400
        days, into_s = divmod(seen.time_s - self._day_s + 1e-6, 86400)
        # The day's mean offset so far and its share, as they stood before a new day cleared them.
        self.closing = (self.day_offset, 1.0 if days else into_s / 86400)
        if days:
            self._day_s, self.day_offset = self._day_s + 86400 * days, 0.0

    def observe(self, seen: Observation) -> Array:
        gone_s, into_s = seen.time_s - self._seen_s, into_day_s(seen)
        most_k = self._most_k = limit_k(seen) or 1.0
        if gone_s < 0:
            self._sent_k = np.full(self._zones or 1, seen.setpoint_offset_k)
        self._count_offset(seen, gone_s)
        if gone_s < 0 or into_s < gone_s:
            self._new_day(seen)
        self._seen_s, angle, expected_mw = (
            seen.time_s,
            2 * math.pi * into_s / 86400,
            seen.p_expected_mw or 0.0,
        )
        ahead = np.zeros((len(_AHEAD), _HOURS))
        if seen.price_per_mwh is not None:
            ahead[0] = (
                3
                * (seen.forecast("price_per_mwh", 3600, _HOURS) - self.mean_price)
                / self.price_scale
            )
        if seen.ambient_c is not None:
            ahead[1] = (seen.forecast("ambient_c", 3600, _HOURS) - seen.ambient_c) / 10
        coming_mw = seen.forecast("p_expected_mw", 3600, _HOURS)
        ahead[2] = (coming_mw - expected_mw) / self.scale_mw
        if seen.has_reference:
            ahead[3] = (seen.forecast("p_ref_mw", 3600, _HOURS) - coming_mw) / self.scale_mw
        room = min((row[0] for row in seen.headroom), default=0.0) / 20
        now = [
            math.sin(angle),
            math.cos(angle),
            into_s / 86400,
            (seen.p_tracked_mw - expected_mw) / self.scale_mw,
            seen.setpoint_offset_k / most_k,
            5 * self.day_offset,
            ((seen.ambient_c or 0.0) - 15) / 20,
            (seen.irradiance_w_per_m2 or 0.0) / 1000,
            5 * seen.error_mw / self.scale_mw * seen.has_reference,
            3 * ((seen.price_per_mwh or 0.0) - self.mean_price) / self.price_scale,
            room,
        ]
        parts = [np.array(now), ahead.ravel(), *self._by_zone(seen, most_k)]
        return np.concatenate(parts).clip(-LARGEST, LARGEST).astype(np.float32)

    def _by_zone(self, seen: Observation, most_k: float) -> list[Array]:
        if not self._zones:
            return []
        if seen.zones.count != self._zones:
            raise InputError(
                f"the policy is for {self._zones} zones, and here are {seen.zones.count}"
            )
        room_mw = np.zeros(self._zones)
        if seen.headroom:
            use = np.maximum(seen.headroom.use_per_mw, 1e-9)
            room_mw = (seen.headroom.room[:, None] / use).min(axis=0)
        return [seen.zones.setpoint_offset_k / most_k, room_mw / self.scale_mw]

    def command(self, action: Any, seen: Observation) -> Command:
        """±1 is the comfort limit, reached along a ramp over the step; or that limit in an hour."""
        given, size = _numbers(action), self._sent_k.size
        if given.size != size or not np.isfinite(given).all():
            raise InputError(
                f"action: {action!r:.40} cannot be used; give {size} finite number(s) from −1 to 1"
            )
        wanted, start_k = np.minimum(np.maximum(given, -1), 1) * self._most_k, self._sent_k

        def told(values: Array) -> Any:
            return values.tolist() if self._zones else float(values[0])

        if self._action == "rate":
            return Command(setpoint_rate_k_per_h=told(wanted))
        self._sent_k, rate = wanted, (wanted - start_k) * 3600 / seen.dt_s
        return Command(setpoint_offset_k=told(start_k), setpoint_rate_k_per_h=told(rate))


def as_law(policy: Any, action: str = "offset", zones: int = 0, *, normalizer: Any = None) -> type:
    """A law's class that acts by a trained policy.

    Args:
        policy: A function from an observation to an action, or a Stable-Baselines3 model. A
            recurrent one starts each run afresh, and keeps its state from step to step.
        action: As in the `FleetEnv` that it learnt on.
        zones: The count of zones, if it acts for each.
        normalizer: The `VecNormalize` that it learnt under. By default the model's own, which
            one that was loaded from a file has lost.
    """
    model = Model(policy, normalizer)

    class Policy:
        needs_reference: ClassVar[bool] = False
        needs_later: ClassVar[bool] = True
        is_trained: ClassVar[bool] = True

        def __init__(self) -> None:
            self._interface, self._state, self._asked_s = Interface(action, zones), None, math.inf

        def step(self, observation: Observation) -> Command:
            starts, self._asked_s = observation.time_s < self._asked_s, observation.time_s
            seen = self._interface.observe(observation)
            chosen, self._state = model.act(seen, None if starts else self._state, starts)
            return self._interface.command(chosen, observation)

        def notices(self) -> list[str]:
            return model.notices()

    return Policy
