"""A reference that is a ceiling."""

from dataclasses import replace
from typing import Any

import numpy as np

from mosaik_tcl.control import addressing
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.stages.release import Homeward
from mosaik_tcl.control.stages.stage import Stage
from mosaik_tcl.link.command import Answer


def as_rate(command: Command, seen: Observation, by_zone: bool = False) -> Any:
    """The rate, or an array of them, that moves the mean set-point as far within this step."""
    rate: Any = command.setpoint_rate_k_per_h
    rate = (np.array(rate) if isinstance(rate, list) else rate) * command.offset_share
    if command.setpoint_offset_k is None:
        return rate
    wanted_k = np.multiply(command.setpoint_offset_k, command.offset_share)
    by_zone = bool(seen.zones) and (by_zone or bool(wanted_k.ndim))
    now_k = seen.zones.setpoint_offset_k if by_zone else seen.setpoint_offset_k
    return rate + (wanted_k - now_k) * 3600 / (seen.dt_s + 2 * (seen.age_s + seen.delay_s))


class Cap(Stage):
    """Lets a tracking law shed load, but add it only by leading the set-points home.

    Permits pass as they are: a budget is a ceiling already.
    """

    def __init__(self, law: Any, home: Homeward) -> None:
        super().__init__(law)
        self._home = home

    def amend(self, command: Answer, seen: Observation) -> Answer:
        return addressing.each_changed(
            command, lambda each: self._capped(each, addressing.as_seen_by(each, seen))
        )

    def _capped(self, command: Command, seen: Observation) -> Command:
        if command.permit_level is not None:
            return command
        rate = as_rate(command, seen)
        home = self._home.rates(seen, bool(np.ndim(rate)))
        shedding = replace(
            command,
            switch_probability=min(command.switch_probability, 0.0),
            switch_share=min(command.switch_share, 0.0),
        )
        if command.offset_share < 1 and np.all(rate >= home):
            return shedding
        if np.ndim(home) > np.ndim(rate):  # each zone goes home, as far as the law lets the fleet
            rate = home + max(rate - seen.zones.weighted(home), 0.0)
        return replace(
            shedding,
            setpoint_offset_k=None,
            offset_share=1.0,
            setpoint_rate_k_per_h=np.maximum(rate, home).tolist(),
        )
