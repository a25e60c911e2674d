"""The set-point offsets that follow from the commands which reach the thermostats."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.inbox import TICK_S, Inbox
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.devices.site import Site
from mosaik_tcl.link.command import Broadcast


class Downlink(Inbox):
    """A listener is a segment, or a single unit where units lose packets or differ in limit.

    A listener follows the last rate it heard until that expires, and then walks its set-point
    back to the user's at the release rate.
    """

    def __init__(self, site: Site, parameters: Parameters, limit_k: Any, per_unit: bool) -> None:
        super().__init__(site, per_unit)
        self._parameters, self._limit_k = parameters, limit_k
        self.offset_k = np.zeros(self._zone.size)
        self.offset_share = 1.0  # of the units, that take the offset
        self._rate_k_per_h = np.zeros(self._zone.size)
        self._expires_s = np.full(self._zone.size, -np.inf)

    def deliver(self, now_s: float) -> Iterator[tuple[Broadcast, Array]]:
        """Also applies each broadcast's move of the set-points."""
        for broadcast, hears in super().deliver(now_s):
            rate, offset_k, share = broadcast.move
            if offset_k is None and share == 1 > self.offset_share:
                rate, share = self._after_a_share(rate)
            self.offset_share = share
            np.copyto(self._rate_k_per_h, self.for_each(rate), where=hears)
            np.copyto(
                self._expires_s, now_s + broadcast.valid_s + self._parameters.hold, where=hears
            )
            if offset_k is not None:
                np.copyto(self.offset_k, self._clip(self.for_each(offset_k)), where=hears)
            yield broadcast, hears

    def _after_a_share(self, rate: Any) -> tuple[Any, float]:
        """A plain rate moves the mean, and no unit jumps to an offset that was meant for others.

        The way home is for those alone that took the offset. Otherwise all go on from the mean.
        """
        share = self.offset_share
        if share and self.offset_k.any() and (self.for_each(rate) * self.offset_k <= 0).all():
            return rate / share, share
        self.offset_k = self.offset_k * share
        return rate, 1.0

    def _clip(self, offset_k: Any) -> Any:
        return np.minimum(np.maximum(offset_k, -self._limit_k), self._limit_k)

    def plan(self, now_s: float, most_s: float) -> tuple[float, Array]:
        """How long, up to `most_s`, the offsets move in a straight line, and where they end."""
        most_s = min(most_s, self.next_s - now_s)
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
