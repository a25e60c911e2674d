"""Measurements on their way to the controller: their period, delay, outages and meter noise."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from mosaik_tcl.channel import Uplink
from mosaik_tcl.control.protocol import Observation


class Receiver:
    """Hands on the newest measurement that has arrived, with the present time and reference."""

    def __init__(self, link: Uplink, seed: int) -> None:
        self._link, self._rng = link, np.random.default_rng([seed, 6])
        self._perfect = not (
            link.delay or link.jitter or link.outages or link.meter_noise or link.period
        )
        self._queue: deque[tuple[float, Observation]] = deque()
        self._newest: Observation | None = None
        self._due_s = -math.inf

    def pass_on(self, now: Observation) -> Observation | None:
        if self._perfect:
            return now
        accuracy_mw = self._link.meter_noise * now.p_rated_mw
        noise_mw = accuracy_mw * self._rng.standard_normal()
        metered = replace(
            now,
            meter_noise_mw=accuracy_mw,
            p_mw=now.p_mw + noise_mw,
            p_output_mw=now.p_output_mw + noise_mw,
            p_feeder_mw=None if now.p_feeder_mw is None else now.p_feeder_mw + noise_mw,
        )
        if now.time_s >= self._due_s - 1e-6:
            self._due_s = now.time_s + self._link.period
            self._link.post(self._queue, now.time_s, metered, self._rng)
        while self._queue and self._queue[0][0] <= now.time_s + 1e-6:
            self._newest = self._queue.popleft()[1]
        if self._newest is None:
            return None
        return replace(
            self._newest,
            time_s=now.time_s,
            age_s=now.time_s - self._newest.time_s,
            p_ref_mw=now.p_ref_mw,
            p_ref_rate_mw_per_h=now.p_ref_rate_mw_per_h,
        )
