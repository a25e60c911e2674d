"""Catch a law's faults, and make a checked `Command` of whatever it returns."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import finite
from mosaik_tcl.control import addressing
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.stages.stage import LawError, Stage
from mosaik_tcl.link.command import Answer

_BY_ZONE = ("setpoint_rate_k_per_h", "setpoint_offset_k", "permit_level")
_RANGES = {"switch_probability": -1, "switch_share": -1, "offset_share": 0, "duty_limit": 0}


def _value(name: str, value: Any, zones: int) -> Any:
    if not isinstance(value, list | tuple | np.ndarray):
        value = finite(name, value)
        if name in _RANGES and not _RANGES[name] <= value <= 1:
            raise InputError(f"{name}: {value:g} is outside {'−1' if _RANGES[name] else 0} to 1")
        return value
    if isinstance(value, np.ndarray) and not value.ndim:
        return _value(name, value.item(), zones)
    if name not in _BY_ZONE:
        raise InputError(f"{name}: is one number for the fleet, and not one for each zone")
    if zones and len(value) != zones:
        why = ". Zones need a grid" if zones == 1 else ""
        raise InputError(
            f"{name}: has {len(value)} entries for {zones} zone(s); give one number, or"
            f" observation.zones.count of them{why}"
        )
    return [finite(name, each) for each in value]


def checked(answer: Any, seen: Observation) -> Answer:
    """`answer` is a command, several, a plain rate in K/h, or None."""
    if answer is None or (isinstance(answer, list | tuple) and not answer):
        return None
    if isinstance(answer, list | tuple) and any(isinstance(each, Command) for each in answer):
        if not all(isinstance(each, Command) for each in answer):
            raise InputError("a list of commands with something else in it; give only commands")
        return addressing.addressed([_checked(each, seen) for each in answer], seen)
    if not isinstance(answer, Command):
        answer = Command(setpoint_rate_k_per_h=answer)
    command = _checked(answer, seen)
    return command if command.population is None else addressing.addressed([command], seen)


def _checked(answer: Command, seen: Observation) -> Command:
    if not isinstance(answer.population, str | None):
        raise InputError(f"population: {answer.population!r:.40} is no name; give one as text")
    values = {
        name: _value(name, value, seen.zones.count)
        for name, value in answer.as_arguments().items()
        if value is not None and name not in ("permit_starts", "permit_limits")
    }
    if values["switch_probability"] and values["switch_share"]:
        raise InputError("switch_probability and switch_share: give one of them")
    if "permit_level" in values:
        if not seen.requests:
            raise InputError("permit_level: answers no requests; set needs_requests = True")
        values.setdefault("permit_asked_s", seen.time_s - seen.age_s)
    return Command(
        **values,
        permit_starts=bool(answer.permit_starts),
        comfort_first=bool(answer.comfort_first),
        population=answer.population,
    )


class Checked(Stage):
    """The innermost stage, so that all others can rely on a `Command`."""

    def step(self, observation: Observation) -> Answer:
        return self._ask(self.law.step, observation)

    def outside(self, observation: Observation, since_s: float, until_s: float) -> Answer:
        return self._ask(super().outside, observation, since_s, until_s)

    @staticmethod
    def _ask(method: Callable[..., Any], seen: Observation, *more: float) -> Answer:
        try:
            answer = method(seen, *more)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            # Where the law called us wrongly, its own line is the one to look at.
            frame = frames[1 if isinstance(error, InputError) and len(frames) > 1 else -1]
            place = f"{Path(frame.filename).name}, line {frame.lineno}"
            raise LawError(f"raised {type(error).__name__}: {error} ({place})") from error
        try:
            return checked(answer, seen)
        except InputError as error:
            raise LawError(f"returned {error}") from None
