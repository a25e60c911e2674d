"""Network-safe control: keep any law's commands within the grid's limits."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.control import addressing
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.stages.cap import as_rate
from mosaik_tcl.control.stages.release import Homeward
from mosaik_tcl.control.stages.stage import LawError, Stage
from mosaik_tcl.control.zone_split import ZoneSplitter, levelled, shared_out
from mosaik_tcl.link import urgency_scale
from mosaik_tcl.link.command import Answer

_KEPT_RUNNING = 0.5  # of a margin
_OVER_RATED = 1.5  # what the weather and the voltage can make of rated power


def _within_reach(seen: Observation) -> bool:
    """Whether any limit's margin would be reached with some zones all on, and others all off."""
    if not seen.headroom:
        return False
    use, zones = seen.headroom.use_per_mw, seen.zones
    moves_mw = np.where(use > 0, _OVER_RATED * zones.p_rated_mw, -zones.p_mw)
    moves_mw -= (use > 0) * np.minimum(zones.p_mw, zones.p_rated_mw)
    # Backup elements and units that take no commands have no zone here, so take the worst.
    others_mw = _OVER_RATED * max(seen.p_rated_mw - zones.p_rated_mw.sum(), 0.0)
    used = (use * moves_mw).sum(axis=1) + others_mw * use.max(axis=1, initial=0)
    return bool((used > seen.headroom.room).any())


def _at_rates(
    command: Command, share: float, wishes: Array, rates_k_per_h: Array, seen: Observation
) -> Command:
    """The rates stand for its whole move of each zone's mean set-point, in the place of `wishes`.

    The offset stays with `share` of the homes. More take part only where a limit needs more than
    those can give at the law's own depth.
    """
    if share == 1:
        rates = rates_k_per_h.tolist()
        return replace(
            command, setpoint_rate_k_per_h=rates, setpoint_offset_k=None, offset_share=1.0
        )
    if share == command.offset_share and np.allclose(rates_k_per_h, wishes, rtol=0, atol=1e-6):
        return command
    lag_h = 2 * (seen.age_s + seen.delay_s) / 3600  # `as_rate` has spread the move over this too
    start_k = seen.zones.setpoint_offset_k + rates_k_per_h * lag_h
    most_k = float(np.abs(start_k + rates_k_per_h * seen.dt_s / 3600).max())
    depth_k = float(np.abs(command.setpoint_offset_k or 0.0).max())
    share = min(max(share, most_k / depth_k, 1e-6), 1.0) if depth_k else 1.0
    return replace(
        command,
        setpoint_offset_k=(start_k / share).tolist(),
        setpoint_rate_k_per_h=(rates_k_per_h / share).tolist(),
        offset_share=share,
    )


class Safe(Stage):
    """Gives each zone its own set-point rate, or its own level of permits.

    While `tracks(time_s)`, other zones make up for one that is held back. Otherwise none does.
    """

    def __init__(
        self, law: Any, home: Homeward, tracks: Callable[[float], bool] | None = None
    ) -> None:
        super().__init__(law)
        self._splitter, self._home, self._tracks = ZoneSplitter(), home, tracks
        self._engaged = False
        self._last: dict[str | None, tuple[Command, float]] = {}  # the law's, and the share used

    def _share(self, command: Command) -> float:
        """The law's, unless it is letting homes go one by one.

        Each would jump home and fire its backup element, and no rate could hold it back. So near a
        limit, all that have the offset return together, as fast as their mean would have.
        """
        last, share = self._last.get(command.population, (command, command.offset_share))
        letting_go = (
            command.offset_share < last.offset_share
            and command.setpoint_offset_k == last.setpoint_offset_k
        )
        share = share if letting_go else command.offset_share
        self._last[command.population] = (command, share)
        return share

    def amend(self, command: Answer, seen: Observation) -> Answer:
        if command is None:
            return None
        if not seen.zones:
            raise LawError("`safe` needs the inputs zones and headroom; connect them")
        commands = command if isinstance(command, tuple) else (command,)
        if any(
            c.switch_probability or c.switch_share or c.duty_limit is not None for c in commands
        ):
            raise LawError("switches units directly, and `safe` splits set-point commands")
        near = _within_reach(seen)
        if any(each.permit_level is not None for each in commands):
            if isinstance(command, tuple):
                raise LawError("grants permits to single populations, and `safe` rations them all")
            return self._rationed(command, seen) if near else command
        self._engaged |= near
        if not self._engaged:
            return command
        tracking = bool(self._tracks and self._tracks(seen.time_s))
        if isinstance(command, tuple):
            return self._split_together(command, seen, tracking)
        # An offset is a place to be, so each zone makes for it from where it is.
        rate = as_rate(command, seen, by_zone=not tracking)
        rates = np.array(self._splitter.split(rate, seen, tracking))
        return _at_rates(command, self._share(command), levelled(rate, seen.zones), rates, seen)

    def _split_together(
        self, commands: tuple[Command, ...], seen: Observation, tracking: bool
    ) -> tuple[Command, ...]:
        """Each zone's rate is worked out for all its populations, since they load one limit.

        One that the law has left out wishes to go home.
        """
        given = {each.population: each for each in commands}
        everyone = [given.get(name, Command(population=name)) for name in seen.populations]
        wishes, rated_mw = np.zeros((2, len(everyone), seen.zones.count))
        views = [addressing.as_seen_by(command, seen) for command in everyone]
        for i, (command, own) in enumerate(zip(everyone, views, strict=True)):
            rated_mw[i] = own.zones.p_rated_mw
            if command.population in given:
                wishes[i] = levelled(as_rate(command, own, by_zone=not tracking), own.zones)
            else:
                wishes[i] = self._home.rates(own, by_zone=True)
        weights = rated_mw / np.maximum(rated_mw.sum(axis=0), 1e-12)
        means = self._splitter.split((weights * wishes).sum(axis=0), seen, tracking)
        rates = np.transpose(list(map(shared_out, means, wishes.T, weights.T)))
        return tuple(map(_at_rates, everyone, map(self._share, everyone), wishes, rates, views))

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
