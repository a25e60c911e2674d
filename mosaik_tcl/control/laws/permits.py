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
_SHIFT_H, _SHIFT_STEPS = 0.1, 6  # set-points that move any faster ring with the grants
_USE_MEMORY_S, _USUAL_S, _SHORT_STEP_S = 3600.0, 1200.0, 60.0
_FEW_STOP, _MOST_STEADYING = 0.2, 0.4  # shares: of the running power, and of a step's starts
_OVERRUN_S, _MOST_OVERRUN = 1800.0, 0.15  # how long it is remembered; its most, as a share


class _Use:
    """How much of a grant is drawn over its step, by least squares.

    Units that run already have often nearly finished, so they have a share of their own.
    With one share for all, each step's starts would be missing from the next. Those that started
    a step ago finish together, and with the others' share they would make the power ring.
    """

    def __init__(self) -> None:
        self._square, self._cross, self._rest = np.zeros((3, 3)), np.zeros(3), Mean(300.0)
        self.shares, self.rest, self._first = np.ones(3), 0.0, np.ones(3)

    def begin(self, stopping: float) -> None:
        """From the share of the running power that thermostats stop within a step."""
        older = max(1 - stopping / 2, 0.3)
        recent = _EASY / max(stopping, 1e-9) - 1  # the steps that an early start lasts, less one
        self.shares = self._first = np.array([older, min(max(recent, 0.0), older), 1.0])

    def learn(self, granted: Array, drawn: float, dt_s: float) -> None:
        kept = math.exp(-dt_s / _USE_MEMORY_S)
        self._square = kept * self._square + np.outer(granted, granted)
        self._cross = kept * self._cross + granted * drawn
        # Towards the first guess, or a few steps that are much alike would decide all three.
        prior = 1e-3 * self._square.trace() + 0.1 * granted @ granted + 1e-12
        fitted = np.linalg.solve(
            self._square + prior * np.eye(3), self._cross + prior * self._first
        )
        self.shares = np.clip(fitted, (0.0, 0.0, 0.3), 1.2)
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
        self._overrun_mw = self._started_mw = 0.0
        self._watched: tuple[float, float] | None = None  # from when, and the switched MW then
        self._begun, self._steadying, self._starting = False, 0.0, Mean(_USUAL_S)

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
        of_older, of_recent, of_started = self._use.shares
        recent_mw = min(self._started_mw, seen.p_mw)
        left_mw = wanted_mw - of_older * (seen.p_mw - recent_mw) - of_recent * recent_mw
        more_mw = left_mw / (of_started if left_mw > 0 else max(of_older, 0.3))
        # Where most runs end within a step or two, a wave of starts comes back, and answering it in
        # full keeps it alive. So the starts keep in part to their usual share of the power.
        usual_mw = wanted_mw * self._starting.add(
            more_mw / max(wanted_mw, 0.01 * seen.p_rated_mw), seen.dt_s
        )
        return float(seen.p_mw + more_mw + self._steadying * (usual_mw - more_mw))

    def _watches(self, seen: Observation) -> bool:
        """In a long step many units finish, so the first is spent on learning how many."""
        if self._begun or seen.dt_s <= _SHORT_STEP_S or not seen.fleet:
            return False
        measured_s, switched_mw = seen.time_s - seen.age_s, seen.fleet.switched_mw
        then_s, then_mw = self._watched = self._watched or (measured_s, switched_mw)
        if measured_s > then_s:
            stopped_mw = (switched_mw - then_mw) / 2 * seen.dt_s / (measured_s - then_s)
            running = seen.p_mw / (seen.fleet.p_running_mw or 1.0)
            stopping = stopped_mw / (running * seen.p_rated_mw or math.inf)
            self._use.begin(stopping)
            self._steadying = min(max(stopping - _FEW_STOP, 0.0), _MOST_STEADYING)
            self._begun = True
        return not self._begun

    def step(self, observation: Observation) -> Command:
        seen, level, rate = observation, urgency_scale.UNLIMITED, 0.0
        tracking = seen.has_reference and not seen.capped
        comfort_first = tracking or self.comfort_overrides_cap
        if tracking and self._watches(seen):
            return Command(
                permit_level=level, permit_asked_s=seen.time_s - seen.age_s, comfort_first=True
            )
        if seen.has_reference:
            budget_mw = self._tracking_mw(seen) if tracking else self._under_cap_mw(seen)
            hopeless = seen.p_tracked_mw - seen.p_mw > seen.p_ref_mw  # even with all units off
            level = seen.requests.level_for(budget_mw, comfort_first or hopeless)
            granted_mw = float(seen.requests.granted_mw(level).sum())
            running_mw = min(seen.p_mw, granted_mw)
            recent_mw, self._started_mw = min(self._started_mw, running_mw), granted_mw - running_mw
            parts_mw = np.array([running_mw - recent_mw, recent_mw, self._started_mw])
            self._granted.append((seen.time_s + seen.delay_s, parts_mw))
            if seen.capped and budget_mw >= max(seen.p_rated_mw, granted_mw):
                level = urgency_scale.UNLIMITED
        if tracking and seen.fleet and seen.fleet.band_mw_per_k:
            # More load than the bands can store takes set-points that ask for it.
            band_k = seen.fleet.p_running_mw / seen.fleet.band_mw_per_k
            shift_k = band_k * clamp(urgency_scale.urgency_of(level) - _EASY, 1.0)
            # A variable-speed unit's output follows its set-point at once, beyond what it asked.
            shift_k *= 1 - seen.fleet.modulating_mw / seen.fleet.p_running_mw
            over_h = max(_SHIFT_H, _SHIFT_STEPS * seen.dt_s / 3600)
            rate = min(shift_k, -seen.setpoint_offset_k) / over_h
        return Command(
            setpoint_rate_k_per_h=rate,
            permit_level=level,
            permit_asked_s=seen.time_s - seen.age_s,
            permit_starts=tracking,
            comfort_first=comfort_first,
        )
