"""Commands on their way to the units, and the set-point offsets that follow from them."""

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.layout import Layout
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.link.channel import Link

TICK_S = 1e-6  # events closer than this count as simultaneous


class Broadcast(NamedTuple):
    rate_k_per_h: Any  # one number, or an array with an entry per zone
    offset_k: Any  # the same, or None
    probability: float
    share: float
    valid_s: float
    offset_share: float = 1.0
    duty_limit: float | None = None
    duty_period_s: float = 1800.0
    permit_level: Any = None  # one number, or an array with an entry per zone
    permit_asked_s: float | None = None
    permit_starts: bool = False
    permit_limits: Any = None
    release_rate_k_per_h: float | None = None


class Downlink:
    """A listener is a segment, or a single unit where units lose packets or differ in limit.

    A listener follows the last rate it heard until that expires, and then walks its set-point
    back to the user's at the release rate.
    """

    def __init__(
        self,
        link: Link,
        parameters: Parameters,
        layout: Layout,
        limit_k: Any,
        per_unit: bool,
        seed: list[int],
    ) -> None:
        self.link, self._parameters, self._limit_k = link, parameters, limit_k
        self.per_unit = per_unit
        self._zone = layout.per_unit(layout.zone) if per_unit else layout.zone
        self._obeys = layout.per_unit(layout.obeys) if per_unit else layout.obeys
        self.offset_k = np.zeros(self._zone.size)
        self.offset_share = 1.0  # of the units, that take the offset
        self._rate_k_per_h = np.zeros(self._zone.size)
        self._expires_s = np.full(self._zone.size, -np.inf)
        self._queue: deque[tuple[float, Broadcast]] = deque()
        # Timing has its own stream without the shard's number: all shards get one broadcast.
        self._timing = np.random.default_rng([seed[0], 3])
        self._rng = np.random.default_rng([*seed, 4])

    def send(self, now_s: float, broadcast: Broadcast) -> None:
        self.link.post(self._queue, now_s, broadcast, self._timing)

    def deliver(self, now_s: float) -> Iterator[tuple[Broadcast, Array]]:
        """Apply what has arrived; yield each broadcast with the listeners that heard it."""
        while self._queue and self._queue[0][0] <= now_s + TICK_S:
            broadcast, hears = self._queue.popleft()[1], self._obeys
            if self.link.loss:
                hears = hears & (self._rng.random(hears.size) >= self.link.loss)
            np.copyto(self._rate_k_per_h, self._by_zone(broadcast.rate_k_per_h), where=hears)
            np.copyto(
                self._expires_s, now_s + broadcast.valid_s + self._parameters.hold, where=hears
            )
            if broadcast.offset_k is not None:
                np.copyto(self.offset_k, self._clip(self._by_zone(broadcast.offset_k)), where=hears)
            self.offset_share = broadcast.offset_share
            yield broadcast, hears

    def _by_zone(self, value: Any) -> Any:
        return value[self._zone] if isinstance(value, np.ndarray) else value

    def _clip(self, offset_k: Any) -> Any:
        return np.minimum(np.maximum(offset_k, -self._limit_k), self._limit_k)

    def plan(self, now_s: float, most_s: float) -> tuple[float, Array]:
        """How long, up to `most_s`, the offsets move in a straight line, and where they end."""
        if self._queue:
            most_s = min(most_s, self._queue[0][0] - now_s)
        offset_k, rate = self.offset_k, self._rate_k_per_h
        if self._expires_s.min() >= now_s + most_s:  # the usual case, kept short
            end_k = offset_k + rate * (most_s / 3600)
            if (np.abs(end_k) <= self._limit_k).all():
                return most_s, end_k
        elif not (offset_k.any() or rate.any()):
            return most_s, offset_k
        live = self._expires_s > now_s + TICK_S
        home_k_per_h = -np.sign(offset_k) * self._parameters.release_rate_k_per_h
        rate = np.where(live, rate, home_k_per_h)
        room_k = np.abs(np.where(live, np.sign(rate) * self._limit_k, 0.0) - offset_k)
        if not self.per_unit:  # end the piece where a segment expires or reaches its goal
            moving = rate != 0
            reach_s = room_k[moving] / np.abs(rate[moving]) * 3600
            kinks_s = np.concatenate([reach_s, self._expires_s[live] - now_s])
            most_s = float(kinks_s[kinks_s > TICK_S].min(initial=most_s))
        step_k = np.minimum(np.abs(rate) * (most_s / 3600), room_k)
        return most_s, self._clip(offset_k + np.sign(rate) * step_k)
