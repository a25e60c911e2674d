"""Commands on their way to a fleet of any kind: late, lost, or not taken."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices import arguments
from mosaik_tcl.devices.site import Site
from mosaik_tcl.link.command import Broadcast, ByZone, Command

TICK_S = 1e-6  # events closer than this count as simultaneous


class Inbox:
    """A listener is a device or, where all hear alike and `per_unit` is off, a segment."""

    def __init__(self, site: Site, per_unit: bool = True) -> None:
        self.link, self.per_unit, self._layout = site.downlink, per_unit, site.layout
        layout = site.layout
        self._zone = layout.per_unit(layout.zone) if per_unit else layout.zone
        self._obeys = layout.per_unit(layout.obeys) if per_unit else layout.obeys
        self._queue: deque[tuple[float, Broadcast]] = deque()
        # Timing has its own stream without the shard's number: all shards get one broadcast.
        self._timing = np.random.default_rng([site.seed[0], 3])
        self._rng = np.random.default_rng([*site.seed, 4])

    def send(self, now_s: float, dt_s: float, command: Command | None) -> Broadcast | None:
        """Check a command that holds for `dt_s`, and put it on its way."""
        if command is None:
            return None
        broadcast = arguments.broadcast(command, self._layout, dt_s)
        self.link.post(self._queue, now_s, broadcast, self._timing)
        return broadcast

    @property
    def next_s(self) -> float:
        """When the next broadcast arrives."""
        return self._queue[0][0] if self._queue else math.inf

    def deliver(self, now_s: float) -> Iterator[tuple[Broadcast, Array]]:
        """Each broadcast that has arrived, with the listeners that heard it."""
        while self.next_s <= now_s + TICK_S:
            broadcast, hears = self._queue.popleft()[1], self._obeys
            if self.link.loss:
                hears = hears & (self._rng.random(hears.size) >= self.link.loss)
            yield broadcast, hears

    def for_each(self, value: ByZone) -> ByZone:
        """Each listener's own, of a value that may differ by zone."""
        return value[self._zone] if isinstance(value, np.ndarray) else value
