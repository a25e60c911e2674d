"""A reference that is a ceiling."""

from dataclasses import replace
from typing import Any

import numpy as np

from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.stages.release import homeward
from mosaik_tcl.control.stages.stage import Stage


def offsets_k(value: Any, seen: Observation) -> Any:
    """The reported offset: each zone's if `value` is for each zone, and else the fleet's."""
    return seen.zones.setpoint_offset_k if np.ndim(value) and seen.zones else seen.setpoint_offset_k


def as_rate(command: Command, seen: Observation) -> Any:
    """The rate, or an array of them, that moves the set-points as far within this step."""
    rate: Any = command.setpoint_rate_k_per_h
    rate = np.array(rate) if isinstance(rate, list) else rate
    if command.setpoint_offset_k is None:
        return rate
    wanted_k = np.multiply(command.setpoint_offset_k, command.offset_share)
    return rate + (wanted_k - offsets_k(wanted_k, seen)) * 3600 / seen.dt_s


class Cap(Stage):
    """Lets a tracking law shed load, but add it only by leading the set-points home.

    Permits pass as they are: a budget is a ceiling already.
    """

    def __init__(self, law: Any, release_k_per_h: float = 1.0) -> None:
        super().__init__(law)
        self._release_k_per_h = release_k_per_h

    def amend(self, command: Command | None, seen: Observation) -> Command | None:
        if command is None or command.permit_level is not None:
            return command
        rate = as_rate(command, seen)
        least = homeward(offsets_k(rate, seen), seen, self._release_k_per_h)
        return replace(
            command,
            setpoint_offset_k=None,
            offset_share=1.0,
            setpoint_rate_k_per_h=np.maximum(rate, least).tolist(),
            switch_probability=min(command.switch_probability, 0.0),
            switch_share=min(command.switch_share, 0.0),
        )
