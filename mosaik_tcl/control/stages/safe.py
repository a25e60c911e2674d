"""Network-safe control: keep any law's commands within the grid's limits."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.stages.cap import as_rate
from mosaik_tcl.control.stages.stage import LawError, Stage
from mosaik_tcl.control.zone_split import ZoneSplitter
from mosaik_tcl.link import urgency_scale

_KEPT_RUNNING = 0.5  # of a margin
_OVER_RATED = 1.5  # what the weather and the voltage can make of rated power


def _within_reach(seen: Observation) -> bool:
    """Whether any limit's margin would be reached with some zones all on, and others all off."""
    if not seen.headroom:
        return False
    use, zones = seen.headroom.use_per_mw, seen.zones
    moves_mw = np.where(use > 0, _OVER_RATED * zones.p_rated_mw, -zones.p_mw)
    moves_mw -= (use > 0) * np.minimum(zones.p_mw, zones.p_rated_mw)
    return bool(((use * moves_mw).sum(axis=1) > seen.headroom.room).any())


class Safe(Stage):
    """Gives each zone its own set-point rate, or its own level of permits.

    While `tracks(time_s)`, other zones make up for one that is held back. Otherwise none does.
    """

    def __init__(self, law: Any, tracks: Callable[[float], bool] | None = None) -> None:
        super().__init__(law)
        self._splitter, self._tracks = ZoneSplitter(), tracks
        self._engaged = False

    def amend(self, command: Command | None, seen: Observation) -> Command | None:
        if command is None:
            return None
        if not seen.zones:
            raise LawError("`safe` needs the inputs zones and headroom; connect them")
        if command.switch_probability or command.switch_share or command.duty_limit is not None:
            raise LawError("switches units directly, and `safe` splits set-point commands")
        near = _within_reach(seen)
        if command.permit_level is not None:
            return self._rationed(command, seen) if near else command
        self._engaged |= near
        if not self._engaged:
            return command
        tracking = bool(self._tracks and self._tracks(seen.time_s))
        # An offset is a place to be, so each zone makes for it from where it is.
        rate = as_rate(command, seen, by_zone=not tracking)
        return Command(setpoint_rate_k_per_h=self._splitter.split(rate, seen, tracking))

    @staticmethod
    def _rationed(command: Command, seen: Observation) -> Command:
        level, requests = np.asarray(command.permit_level), seen.requests
        # What one zone may not use of the fleet's budget goes to the others.
        pooled = not level.ndim and level > 0
        budget_mw = float(requests.granted_mw(level).sum()) if pooled else math.inf
        # A unit that eases a limit, as on another phase, is not counted on to start.
        use = np.maximum(seen.headroom.use_per_mw, 0.0)
        room = seen.headroom.room  # those that run may stay a little inside the margin
        room = np.where(room < 0, np.minimum(room + _KEPT_RUNNING, 0), room) + use @ seen.zones.p_mw
        # A limit with no room for a single unit cannot be held at any price that homes can pay.
        unit_mw = seen.fleet.p_running_mw / seen.fleet.count if seen.fleet else 0.0
        yielding = command.comfort_first | (room < unit_mw * use.max(axis=1))
        levels = urgency_scale.levels_within(
            np.asarray(requests), budget_mw, command.comfort_first, use, room, yielding
        )
        levels = np.maximum(levels, level * (not pooled))
        used = use @ requests.granted_mw(levels)
        slack = np.maximum(np.divide(room, used, out=np.ones(room.size), where=used > 0), 1.0)
        limits = None if level.ndim else np.column_stack([slack, use]).tolist()
        return replace(command, permit_level=levels.tolist(), permit_limits=limits)
