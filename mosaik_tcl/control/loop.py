"""Everything around a control law: its hours, the uplink, a cap, the grid's limits, its faults."""

import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from mosaik_tcl.channel import Uplink
from mosaik_tcl.control import registry
from mosaik_tcl.control.filters import clamp
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.safe import ZoneSplitter
from mosaik_tcl.control.uplink import Receiver
from mosaik_tcl.errors import InputError, RunError, listed
from mosaik_tcl.settings import Duration, Period, Positive, Settings, Whole, clock, finite


class LoopSettings(Settings):
    """Keys beyond these are the law's own."""

    model_config = ConfigDict(extra="allow")

    type: str = "ftiss"
    start: Duration = 0.0
    stop: Period | None = None
    safe: bool = False
    release_rate_k_per_h: Positive | None = None
    timeout: Duration = 120.0  # beyond the uplink's delay; older measurements silence the law

    def active(self, time_s: float) -> bool:
        return self.start - 1e-6 <= time_s and (self.stop is None or time_s < self.stop - 1e-6)


class WiredSettings(LoopSettings):
    """With what a scenario fills in from its other tables."""

    cap: bool = False
    uplink: Uplink = Field(default_factory=Uplink)
    seed: Whole = Field(1, ge=0)
    folder: str | None = None


def _checked(answer: Any) -> Command:
    if not isinstance(answer, Command):
        return Command(setpoint_rate_k_per_h=finite("setpoint_rate_k_per_h", answer))
    values = {
        name: [finite(name, each) for each in value]
        if isinstance(value, list)
        else finite(name, value)
        for name, value in answer.as_arguments().items()
        if value is not None
    }
    for name in ("switch_probability", "switch_share"):
        if abs(getattr(answer, name)) > 1:
            raise InputError(f"{name}: {getattr(answer, name):g} is outside −1 to 1")
    return Command(**values)  # type: ignore[arg-type]


class ControlLoop:
    """Runs the law `type` from `start` to `stop`; docs/controllers.md lists the settings.

    With `cap`, the reference is a ceiling: below it the set-points go home, as fast as the
    ceiling allows. After `stop` the loop is silent, or broadcasts the way home at
    `release_rate_k_per_h` if that is given.
    """

    def __init__(self, type: str = "ftiss", **settings: Any) -> None:
        self._settings = s = WiredSettings.parse({"type": type, **settings})
        if s.stop is not None and s.stop <= s.start:
            raise InputError("stop: is not after start; both count from the start of the run")
        if s.safe and type in registry.SWITCHING:
            raise InputError(
                f"safe: splits set-point commands, and {type!r} switches units directly"
            )
        own = dict(s.model_extra or {})
        self.law, aside = registry.build(type, own, s.folder, tuple(LoopSettings.model_fields))
        self.notice = f"{listed(aside)} set aside: no setting of {type!r}" if aside else None
        self.set_aside = aside
        self.needs = registry.NEEDS.get(type, ())
        self._receiver = Receiver(s.uplink, s.seed)
        self._splitter = ZoneSplitter() if s.safe else None
        self._stopped = False
        self.rate_k_per_h = 0.0  # as last broadcast; the mean, if zones differ

    def step(self, observation: Observation) -> Command | None:
        """The command to broadcast now, or None."""
        s = self._settings
        seen = self._receiver.pass_on(observation)
        last_rate, self.rate_k_per_h = self.rate_k_per_h, 0.0
        if seen is None or seen.age_s > s.uplink.delay + s.uplink.jitter + seen.dt_s + s.timeout:
            return None
        if s.active(seen.time_s):
            command = self._ask(replace(seen, last_rate_k_per_h=last_rate))
            if command is not None and s.cap:
                command = self._under_cap(command, seen)
        elif seen.time_s < s.start:
            return None
        elif s.release_rate_k_per_h:
            command = Command(setpoint_rate_k_per_h=self._homeward(seen))
        else:  # one last zero, or the units would hold the last rate for a while
            command, self._stopped = None if self._stopped else Command(), True
            return command
        if command is None:
            return None
        if self._splitter:
            rates, self.rate_k_per_h = self._split(self._splitter, command, seen)
            return Command(setpoint_rate_k_per_h=rates)
        rate = command.setpoint_rate_k_per_h
        self.rate_k_per_h = sum(rate) / len(rate) if isinstance(rate, list) else rate
        return command

    def _failure(self, observation: Observation, what: str) -> RunError:
        return RunError(
            f"controller {self._settings.type!r} at {clock(observation.time_s)} into"
            f" the run: {what}"
        )

    def _ask(self, observation: Observation) -> Command | None:
        try:
            answer = self.law.step(observation)
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"{Path(frame.filename).name}, line {frame.lineno}"
            raise self._failure(
                observation, f"raised {type(error).__name__}: {error} ({place})"
            ) from error
        try:
            return None if answer is None else _checked(answer)
        except InputError as error:
            raise self._failure(observation, f"returned {error}") from None

    def _homeward(self, seen: Observation) -> float:
        # Over several steps, so that a late offset reading cannot make it overshoot.
        horizon_h = max(120.0, 2 * (seen.dt_s + seen.age_s)) / 3600
        return clamp(
            -seen.setpoint_offset_k / horizon_h, self._settings.release_rate_k_per_h or 1.0
        )

    def _as_rate(self, command: Command, seen: Observation) -> float:
        rate = command.setpoint_rate_k_per_h
        if isinstance(rate, list):
            raise self._failure(seen, "returned a rate per zone; a cap and `safe` need one rate")
        if command.setpoint_offset_k is None:
            return rate
        return rate + (command.setpoint_offset_k - seen.setpoint_offset_k) * 3600 / seen.dt_s

    def _under_cap(self, command: Command, seen: Observation) -> Command:
        return Command(
            setpoint_rate_k_per_h=max(self._as_rate(command, seen), self._homeward(seen)),
            switch_probability=min(command.switch_probability, 0.0),
            switch_share=min(command.switch_share, 0.0),
        )

    def _split(
        self, splitter: ZoneSplitter, command: Command, seen: Observation
    ) -> tuple[list[float], float]:
        if command.switch_probability or command.switch_share:
            raise self._failure(
                seen, "switches units directly, and `safe` splits set-point commands"
            )
        if not len(seen.zones):
            raise self._failure(seen, "`safe` needs the inputs zones and headroom; connect them")
        return splitter.split(self._as_rate(command, seen), seen)
