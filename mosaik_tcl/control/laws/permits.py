"""Packetized control: units ask before they run, and the most urgent get what the budget allows.

After Almassalkhi, Frolik and Hines's packetized energy management, with requests that are ranked
and not drawn at random.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic.dataclasses import dataclass

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.circumstances import Circumstances, Unused
from mosaik_tcl.base.settings import NonNegative
from mosaik_tcl.control.filters import STRICT, Mean, clamp
from mosaik_tcl.control.loop_settings import LoopSettings
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.link import urgency_scale

_EASY = 0.8  # the urgency at which early starts cost few extra cycles
_SHIFT_H, _USE_MEMORY_S = 0.1, 3600.0
_OVERRUN_S, _MOST_OVERRUN = 1800.0, 0.15  # how long it is remembered; its most, as a share


class _Use:
    """How much of a grant is drawn over its step, by least squares.

    Units that run already have often nearly finished, so they have a share of their own.
    With one share for all, each step's starts would be missing from the next.
    """

    def __init__(self) -> None:
        self._square, self._cross, self._rest = np.zeros((2, 2)), np.zeros(2), Mean(300.0)
        self.shares, self.rest = np.ones(2), 0.0

    def learn(self, granted: Array, drawn: float, dt_s: float) -> None:
        kept = math.exp(-dt_s / _USE_MEMORY_S)
        self._square = kept * self._square + np.outer(granted, granted)
        self._cross = kept * self._cross + granted * drawn
        prior = 1e-3 * self._square.trace() + 1e-12  # towards all of it being drawn
        fitted = np.linalg.solve(self._square + prior * np.eye(2), self._cross + prior)
        self.shares = np.clip(fitted, (0.0, 0.3), 1.2)
        self.rest = self._rest.add(drawn - granted @ self.shares, dt_s)


@dataclass(config=STRICT, kw_only=True)
class Permits:
    """Under a cap a permit only lets the thermostat act. When tracking, it starts the unit."""

    needs_requests: ClassVar[bool] = True
    needs_single_units: ClassVar[bool] = True

    comfort_overrides_cap: bool = False
    loss_allowance: NonNegative = 0.15  # what the feeder's import may grow beyond the units' power

    def __post_init__(self) -> None:
        self._rise_mw, self._use = Mean(300.0), _Use()
        self._granted: deque[tuple[float, Array]] = (
            deque()
        )  # from when; MW that ran, and MW that start
        self._other_mw: float | None = None
        self._overrun_mw = 0.0

    def unused_keys(self, run: Circumstances, hours: LoopSettings) -> Iterator[Unused]:
        tracks = run.reference and not run.cap
        yield Unused("comfort_overrides_cap", tracks, "comfort always goes before tracking")
        on_feeder = run.cap and run.feeder_target
        yield Unused("loss_allowance", not on_feeder, "there is no cap on the feeder")

    def _in_force_mw(self, seen: Observation) -> Array | None:
        """What had been granted for the step that the measurements end."""
        middle_s = seen.time_s - seen.age_s - seen.dt_s / 2
        while len(self._granted) > 1 and self._granted[1][0] <= middle_s:
            self._granted.popleft()
        return self._granted[0][1] if self._granted and self._granted[0][0] <= middle_s else None

    def _under_cap_mw(self, seen: Observation) -> float:
        ceiling_mw = (
            seen.p_ref_mw + min(seen.p_ref_rate_mw_per_h, 0.0) * (seen.dt_s + seen.delay_s) / 3600
        )
        room_mw = ceiling_mw - seen.p_tracked_mw
        if seen.p_feeder_mw is not None:
            other_mw = seen.p_feeder_mw - seen.p_mw
            rise_mw = self._rise_mw.add(other_mw - (self._other_mw or other_mw), seen.dt_s)
            self._other_mw = other_mw
            room_mw -= max(rise_mw, 0.0) * (1 + (seen.age_s + seen.delay_s) / seen.dt_s)
            room_mw = min(room_mw, room_mw / (1 + self.loss_allowance))
        # Units that miss a refusal run on, so as much as that has lately added stays free.
        self._overrun_mw *= math.exp(-seen.dt_s / _OVERRUN_S)
        if (granted_mw := self._in_force_mw(seen)) is not None:
            self._overrun_mw = max(self._overrun_mw, seen.p_mw - granted_mw.sum())
        return seen.p_mw + room_mw - min(self._overrun_mw, _MOST_OVERRUN * (seen.p_mw + room_mw))

    def _tracking_mw(self, seen: Observation) -> float:
        """So that the step's mean meets the reference's, though some of those granted stop."""
        if (granted_mw := self._in_force_mw(seen)) is not None:
            mean_mw = seen.p_mean_mw
            mean_mw = (granted_mw.sum() + seen.p_mw) / 2 if mean_mw is None else mean_mw
            self._use.learn(granted_mw / seen.p_rated_mw, mean_mw / seen.p_rated_mw, seen.dt_s)
        ahead_mw = seen.p_ref_rate_mw_per_h * (seen.dt_s / 2 + seen.delay_s) / 3600
        wanted_mw = seen.p_mw - seen.error_mw + ahead_mw - self._use.rest * seen.p_rated_mw
        of_running, of_started = self._use.shares
        left_mw = wanted_mw - of_running * seen.p_mw
        return float(seen.p_mw + left_mw / (of_started if left_mw > 0 else max(of_running, 0.3)))

    def step(self, observation: Observation) -> Command:
        seen, level, rate = observation, urgency_scale.UNLIMITED, 0.0
        tracking = seen.has_reference and not seen.capped
        comfort_first = tracking or self.comfort_overrides_cap
        if seen.has_reference:
            budget_mw = self._tracking_mw(seen) if tracking else self._under_cap_mw(seen)
            hopeless = seen.p_tracked_mw - seen.p_mw > seen.p_ref_mw  # even with all units off
            level = seen.requests.level_for(budget_mw, comfort_first or hopeless)
            granted_mw = float(seen.requests.granted_mw(level).sum())
            running_mw = min(seen.p_mw, granted_mw)
            parts_mw = np.array([running_mw, granted_mw - running_mw])
            self._granted.append((seen.time_s + seen.delay_s, parts_mw))
            if seen.capped and budget_mw >= max(seen.p_rated_mw, granted_mw):
                level = urgency_scale.UNLIMITED
        if tracking and seen.fleet and seen.fleet.band_mw_per_k:
            # More load than the bands can store takes set-points that ask for it.
            band_k = seen.fleet.p_running_mw / seen.fleet.band_mw_per_k
            shift_k = band_k * clamp(urgency_scale.urgency_of(level) - _EASY, 1.0)
            # A variable-speed unit's output follows its set-point at once, beyond what it asked.
            shift_k *= 1 - seen.fleet.modulating_mw / seen.fleet.p_running_mw
            rate = min(shift_k, -seen.setpoint_offset_k) / max(_SHIFT_H, 2 * seen.dt_s / 3600)
        return Command(
            setpoint_rate_k_per_h=rate,
            permit_level=level,
            permit_asked_s=seen.time_s - seen.age_s,
            permit_starts=tracking,
            comfort_first=comfort_first,
        )
