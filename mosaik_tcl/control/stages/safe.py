"""Network-safe control: keep any law's commands within the grid's limits."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.stages.cap import as_rate
from mosaik_tcl.control.stages.stage import LawError, Stage
from mosaik_tcl.control.zone_split import ZoneSplitter
from mosaik_tcl.link import urgency_scale


class Safe(Stage):
    """Gives each zone its own set-point rate, or its own level of permits."""

    def __init__(self, law: Any, keeps_total: bool = True) -> None:
        super().__init__(law)
        self._splitter = ZoneSplitter(keeps_total)

    def amend(self, command: Command | None, seen: Observation) -> Command | None:
        if command is None:
            return None
        if not seen.zones:
            raise LawError("`safe` needs the inputs zones and headroom; connect them")
        if command.permit_level is not None:
            return self._rationed(command, seen) if seen.headroom else command
        if command.switch_probability or command.switch_share or command.duty_limit is not None:
            raise LawError("switches units directly, and `safe` splits set-point commands")
        return Command(setpoint_rate_k_per_h=self._splitter.split(as_rate(command, seen), seen))

    @staticmethod
    def _rationed(command: Command, seen: Observation) -> Command:
        level, requests = np.asarray(command.permit_level), seen.requests
        # What one zone may not use of the fleet's budget goes to the others.
        pooled = not level.ndim and level > 0
        budget_mw = float(requests.granted_mw(level).sum()) if pooled else math.inf
        # A unit that eases a limit, as on another phase, may stop at any time.
        use = np.maximum(seen.headroom.use_per_mw, 0.0)
        room = seen.headroom.room + use @ seen.zones.p_mw
        levels = urgency_scale.levels_within(
            np.asarray(requests), budget_mw, command.comfort_first, use, room
        )
        return replace(command, permit_level=np.maximum(levels, level * (not pooled)).tolist())
