"""Measurements on their way to the controller: their period, delay, outages and meter noise."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mosaik_tcl.control import addressing
from mosaik_tcl.control.protocol import Observation, Telemetry
from mosaik_tcl.control.stages.stage import Stage
from mosaik_tcl.link.channel import Uplink
from mosaik_tcl.link.command import Answer

_METERED = ("p_mw", "p_mean_mw", "p_output_mw", "p_feeder_mw")
_MEASURED = (
    *_METERED,
    "meter_noise_mw",
    "p_rated_mw",
    "boundary_density_mw_per_k",
    "setpoint_offset_k",
    "indoor_c",
    "zones",
    "headroom",
    "fleet",
    "requests",
    "populations",
)


def _off_by(given: Observation | Telemetry, noise_mw: float) -> Mapping[str, Any]:
    readings = ((name, getattr(given, name, None)) for name in _METERED)
    return {name: p_mw + noise_mw for name, p_mw in readings if p_mw is not None}


def _metered(now: Observation, noise_mw: float, accuracy_mw: float) -> Observation:
    """The populations share the meter's error by their ratings, so that they still add up."""
    if not accuracy_mw:
        return now
    populations = {
        name: own._replace(**_off_by(own, noise_mw * own.p_rated_mw / now.p_rated_mw))
        for name, own in now.populations.items()
    }
    noisy = _off_by(now, noise_mw)
    return replace(now, meter_noise_mw=accuracy_mw, populations=populations, **noisy)


class Receiver(Stage):
    """Hands on the newest measurements that have arrived, beside what is known without them.

    Once they are `timeout_s` later than the link explains, the law is not asked. A law with
    `timeout_s = inf` needs none, and sees the present ones until the first arrive.
    """

    def __init__(self, law: Any, link: Uplink, seed: int, timeout_s: float) -> None:
        super().__init__(law)
        self._link, self._rng = link, np.random.default_rng([seed, 6])
        self._late_s = link.delay + link.jitter + link.period + timeout_s
        self._queue: deque[tuple[float, Observation]] = deque()
        self._newest: Observation | None = None
        self._due_s = -math.inf

    def _send(self, now: Observation) -> None:
        accuracy_mw = self._link.meter_noise * now.p_rated_mw
        noise_mw = accuracy_mw * self._rng.standard_normal()
        if now.time_s >= self._due_s - 1e-6:
            self._due_s = now.time_s + self._link.period
            self._link.post(
                self._queue, now.time_s, _metered(now, noise_mw, accuracy_mw), self._rng
            )

    def observe(self, observation: Observation) -> Observation | None:
        now_s = observation.time_s
        self._send(observation)
        while self._queue and self._queue[0][0] <= now_s + 1e-6:
            self._newest = self._queue.popleft()[1]
        if self._newest is None:
            return observation if self._late_s == math.inf else None
        age_s = now_s - self._newest.time_s
        if age_s > self._late_s + observation.dt_s:
            return None
        aged = {name: getattr(self._newest, name) for name in _MEASURED}
        return replace(observation, age_s=age_s, **aged)


class Paced(Stage):
    """Asks the law once for each period of the reports, and repeats its command in between."""

    def __init__(self, law: Any, period_s: float) -> None:
        super().__init__(law)
        self._period_s, self._next_s = period_s, -math.inf
        self._last: Answer = None

    def observe(self, observation: Observation) -> Observation | None:
        if observation.time_s < self._next_s - 1e-6:
            return None
        dt_s = observation.dt_s * math.ceil(self._period_s / observation.dt_s - 1e-9)
        self._next_s = observation.time_s + dt_s
        return replace(observation, dt_s=dt_s)

    def amend(self, command: Answer, seen: Observation) -> Answer:
        self._last = command
        return command

    def instead(self, observation: Observation) -> Answer:
        """Units switch only once for one command."""
        return addressing.each_changed(
            self._last, lambda each: replace(each, switch_probability=0.0, switch_share=0.0)
        )
