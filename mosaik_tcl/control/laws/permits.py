"""Packetized control: units ask before they run, and the most urgent get what the budget allows.

After Almassalkhi, Frolik and Hines's packetized energy management, with requests that are ranked
and not drawn at random.
"""

import math
from collections import deque
from typing import ClassVar

from pydantic.dataclasses import dataclass

from mosaik_tcl.base.settings import NonNegative
from mosaik_tcl.control.filters import STRICT, Mean, clamp
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.link import urgency_scale

_EASY = 0.8  # the urgency at which early starts cost few extra cycles
_SHIFT_H = 0.1
_OVERRUN_S, _MOST_OVERRUN = 1800.0, 0.15  # how long it is remembered; its most, as a share


@dataclass(config=STRICT, kw_only=True)
class Permits:
    """Under a cap a permit only lets the thermostat act. When tracking, it starts the unit."""

    needs_requests: ClassVar[bool] = True

    comfort_overrides_cap: bool = False
    loss_allowance: NonNegative = 0.15  # what the feeder's import may grow beyond the units' power

    def __post_init__(self) -> None:
        self._unused_mw, self._rise_mw = Mean(300.0), Mean(300.0)
        self._granted: deque[tuple[float, float]] = deque()  # from when, and how many MW
        self._other_mw: float | None = None
        self._overrun_mw = 0.0

    def _in_force_mw(self, seen: Observation) -> float | None:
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
            self._overrun_mw = max(self._overrun_mw, seen.p_mw - granted_mw)
        return seen.p_mw + room_mw - min(self._overrun_mw, _MOST_OVERRUN * (seen.p_mw + room_mw))

    def _tracking_mw(self, seen: Observation) -> float:
        """So that the step's mean meets the reference's, though some of those granted stop."""
        if (granted_mw := self._in_force_mw(seen)) is not None:
            mean_mw = (granted_mw + seen.p_mw) / 2 if seen.p_mean_mw is None else seen.p_mean_mw
            self._unused_mw.add(granted_mw - mean_mw, seen.dt_s)
        ahead_mw = seen.p_ref_rate_mw_per_h * (seen.dt_s / 2 + seen.delay_s) / 3600
        return float(seen.p_mw - seen.error_mw + ahead_mw + self._unused_mw.value)

    def step(self, observation: Observation) -> Command:
        seen, level, rate = observation, urgency_scale.UNLIMITED, 0.0
        tracking = seen.has_reference and not seen.capped
        comfort_first = tracking or self.comfort_overrides_cap
        if seen.has_reference:
            budget_mw = self._tracking_mw(seen) if tracking else self._under_cap_mw(seen)
            hopeless = seen.p_tracked_mw - seen.p_mw > seen.p_ref_mw  # even with all units off
            level = seen.requests.level_for(budget_mw, comfort_first or hopeless)
            granted_mw = float(seen.requests.granted_mw(level).sum())
            self._granted.append((seen.time_s + seen.delay_s, granted_mw))
            if seen.capped and budget_mw >= max(seen.p_rated_mw, granted_mw):
                level = urgency_scale.UNLIMITED
        if tracking and seen.fleet and seen.fleet.band_mw_per_k:
            # More load than the bands can store takes set-points that ask for it.
            band_k = seen.fleet.p_running_mw / seen.fleet.band_mw_per_k
            shift_k = band_k * clamp(urgency_scale.urgency_of(level) - _EASY, 1.0)
            rate = min(shift_k, -seen.setpoint_offset_k) / max(_SHIFT_H, 2 * seen.dt_s / 3600)
        return Command(
            setpoint_rate_k_per_h=rate,
            permit_level=level,
            permit_asked_s=seen.time_s - seen.age_s,
            permit_starts=tracking,
            comfort_first=comfort_first,
        )
