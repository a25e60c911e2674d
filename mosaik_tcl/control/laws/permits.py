"""Packetized control: units ask before they run, and the most urgent get what the budget allows.

After Almassalkhi, Frolik and Hines's packetized energy management, with requests that are ranked
and not drawn at random.
"""

from typing import ClassVar

import numpy as np
from pydantic.dataclasses import dataclass

from mosaik_tcl import permit_scale
from mosaik_tcl.arrays import Array
from mosaik_tcl.control.filters import STRICT, Mean, clamp
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.settings import NonNegative

_EASY = 0.8  # the urgency at which early starts cost few extra cycles
_SHIFT_H = 0.1


def levels_within(asked: Array, forced: int, budget_mw: float, use: Array, room: Array) -> Array:
    """Each zone's least granted level. Classes are served from the top, while there is room.

    The classes from `forced` up are beyond the budget's reach, and only FIRM is beyond that of the
    limits `use` @ granted ≤ `room`. A limit that binds stops the zones that load it.
    """
    levels, granted = np.zeros(len(asked)), asked[:, permit_scale.FIRM].copy()
    served = np.ones(len(asked), bool)
    for number in np.flatnonzero(asked[:, : permit_scale.FIRM].any(axis=0))[::-1]:
        done = 0.0
        while done < 1 and served.any():
            more = asked[:, number] * served
            needs = np.append(use @ more, more.sum() * (number < forced))
            left = np.maximum(np.append(room - use @ granted, budget_mw - granted.sum()), 0.0)
            shares = np.divide(left, needs, out=np.full(needs.size, np.inf), where=needs > 0)
            row = int(shares.argmin())
            share = min(float(shares[row]), 1 - done)
            granted, done = granted + share * more, 1.0 if share == 1 - done else done + share
            if done < 1:
                # A zone that adds under a fifth of what the worst does is not this limit's cause.
                stops = served & (row == len(use) or use[row] >= 0.2 * use[row, served].max())
                levels[stops], served = number + 1 - done, served & ~stops
    return levels


@dataclass(config=STRICT, kw_only=True)
class Permits:
    """Under a cap a permit only lets the thermostat act. When tracking, it starts the unit."""

    needs_requests: ClassVar[bool] = True

    comfort_overrides_cap: bool = False
    loss_allowance: NonNegative = 0.15  # what the feeder's import may grow beyond the units' power

    def __post_init__(self) -> None:
        self._stops_mw, self._rise_mw = Mean(300.0), Mean(300.0)
        self._budget_mw: float | None = None
        self._other_mw: float | None = None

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
        return seen.p_mw + room_mw

    def _tracking_mw(self, seen: Observation) -> float:
        """More than the reference asks, since some of those granted stop within the step."""
        if self._budget_mw is not None:
            self._stops_mw.add(max(self._budget_mw - seen.p_mw, 0.0), seen.dt_s)
        ahead_mw = seen.p_ref_rate_mw_per_h * (seen.dt_s + seen.delay_s) / 3600
        return float(seen.p_mw - seen.error_mw + ahead_mw + self._stops_mw.value)

    def step(self, observation: Observation) -> Command:
        seen, asked = observation, np.asarray(observation.requests)
        budget_mw = self._under_cap_mw(seen) if seen.capped else self._tracking_mw(seen)
        strict = seen.capped and not self.comfort_overrides_cap
        forced = permit_scale.FIRM if strict else permit_scale.BEYOND_COMFORT
        use, room = np.zeros((0, 1)), np.zeros(0)
        if len(seen.headroom):
            table, p_mw = np.asarray(seen.headroom), np.asarray(seen.zones[0])
            # A unit that eases a limit, as on another phase, may stop at any time.
            use = np.maximum(table[:, 1 : 1 + p_mw.size], 0.0)
            room = table[:, 0] + use @ p_mw
        else:
            asked = asked.sum(axis=0, keepdims=True)
        levels = levels_within(asked, forced, budget_mw, use, room)
        self._budget_mw, rate = float(permit_scale.granted(asked, levels).sum()), 0.0
        if not seen.capped and seen.fleet and seen.fleet.band_mw_per_k:
            # More load than the bands can store takes set-points that ask for it.
            band_k = seen.fleet.p_running_mw / seen.fleet.band_mw_per_k
            shift_k = band_k * clamp(permit_scale.urgency_of(float(levels.min())) - _EASY, 1.0)
            rate = min(shift_k, -seen.setpoint_offset_k) / max(_SHIFT_H, 2 * seen.dt_s / 3600)
        return Command(
            setpoint_rate_k_per_h=rate,
            permit_level=levels.tolist() if len(seen.headroom) else float(levels[0]),
            permit_asked_s=seen.time_s - seen.age_s,
            permit_starts=not seen.capped,
        )
