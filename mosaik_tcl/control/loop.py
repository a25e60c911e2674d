"""Everything around a control law: its hours, the uplink, a cap, the grid's limits, its faults."""

import math
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

from mosaik_tcl.control import registry
from mosaik_tcl.control.filters import clamp
from mosaik_tcl.control.laws.setback import Setback
from mosaik_tcl.control.loop_settings import LoopSettings, WiredSettings
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.restraint import Restraint
from mosaik_tcl.control.safe import ZoneSplitter
from mosaik_tcl.control.uplink import Receiver
from mosaik_tcl.errors import InputError, RunError, listed
from mosaik_tcl.settings import clock, finite


def _checked(answer: Any) -> Command:
    if not isinstance(answer, Command):
        return Command(setpoint_rate_k_per_h=finite("setpoint_rate_k_per_h", answer))
    values = {
        name: [finite(name, each) for each in value]
        if isinstance(value, list)
        else finite(name, value)
        for name, value in answer.as_arguments().items()
        if value is not None and name != "permit_starts"
    }
    for name in ("switch_probability", "switch_share"):
        if abs(getattr(answer, name)) > 1:
            raise InputError(f"{name}: {getattr(answer, name):g} is outside −1 to 1")
    return Command(**values, permit_starts=bool(answer.permit_starts))  # type: ignore[arg-type]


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
        if s.limits_only and not s.safe:
            raise InputError("limits_only: needs safe = true")
        if s.safe and type in registry.SWITCHING:
            raise InputError(
                f"safe: splits set-point commands, and {type!r} switches units directly"
            )
        own = dict(s.model_extra or {})
        self.law, aside = registry.build(type, own, s.folder, tuple(LoopSettings.model_fields))
        self.notice = f"{listed(aside)} set aside: no setting of {type!r}" if aside else None
        self.set_aside = aside
        self.needs = registry.NEEDS.get(type, ())
        self._follows = bool(getattr(self.law, "needs_reference", True))
        self.needs_reference = self._follows and not s.limits_only
        self.needs_requests = bool(getattr(self.law, "needs_requests", False))
        self._receiver = Receiver(s.uplink, s.seed)
        # A law that grants permits holds the cap and the grid's limits by itself.
        self._splitter = (
            ZoneSplitter(keeps_total=not s.limits_only)
            if s.safe and not self.needs_requests
            else None
        )
        self._wraps_cap = s.cap and self.needs_reference and not self.needs_requests
        self._stopped, self._next_s = False, -math.inf
        self._last: Command | None = None
        self._restraint = Restraint()
        self.rate_k_per_h = 0.0  # as last broadcast; the mean, if zones differ

    def step(self, observation: Observation) -> Command | None:
        """The command to broadcast now, or None."""
        s, dt_s = self._settings, observation.dt_s
        seen, between = self._receiver.pass_on(observation), s.between(observation.time_s)
        last_rate, self.rate_k_per_h = self.rate_k_per_h, 0.0
        late_s = s.uplink.delay + s.uplink.jitter + s.uplink.period + dt_s + s.timeout
        if not self._follows:  # a timed event needs no measurement either
            seen = seen or observation
        elif seen is None or seen.age_s > late_s:
            return None
        if between is not None:
            command, self._next_s = self._outside(seen, *between), -math.inf
            if self._stopped:
                return command
        elif seen.time_s < self._next_s - 1e-6:  # no new report: say the same, but switch once
            self.rate_k_per_h = last_rate
            return self._last and replace(self._last, switch_probability=0.0, switch_share=0.0)
        else:
            if s.uplink.period > dt_s and self._follows:
                dt_s *= math.ceil(s.uplink.period / dt_s - 1e-9)
            self._stopped, self._next_s = False, seen.time_s + dt_s
            seen = replace(
                seen, dt_s=dt_s, last_rate_k_per_h=last_rate, capped=s.cap, delay_s=s.downlink_delay
            )
            idle = s.limits_only and self._follows
            if idle:  # a cap that never binds, under which a set-point law has nothing to do
                seen = replace(seen, capped=True, p_ref_mw=seen.p_tracked_mw + 9 * seen.p_rated_mw)
            homeward = idle and not self.needs_requests
            command = (
                Command(setpoint_rate_k_per_h=self._homeward(seen)) if homeward else self._ask(seen)
            )
            self._restraint.add(self.law, seen)
            if command is not None and self._wraps_cap:
                command = self._under_cap(command, seen)
        if command is not None and self._splitter:
            rates, self.rate_k_per_h = self._split(self._splitter, command, seen)
            command = Command(setpoint_rate_k_per_h=rates)
        elif command is not None:
            rate = command.setpoint_rate_k_per_h
            self.rate_k_per_h = sum(rate) / len(rate) if isinstance(rate, list) else rate
        self._last = command
        return command

    def _outside(self, seen: Observation, since_s: float, until_s: float) -> Command | None:
        """What is said before and after the hours of control."""
        released = self._settings.release_rate_k_per_h and since_s < math.inf
        if isinstance(self.law, Setback):
            command = self.law.outside(seen, math.inf if released else since_s, until_s)
            if command is not None:
                self._stopped = False
                return command
        if released:
            return Command(setpoint_rate_k_per_h=self._homeward(seen))
        # One last zero, or the units would hold the last command for a while.
        silent, self._stopped = self._stopped or since_s == math.inf, True
        return None if silent else Command()

    def notices(self) -> list[str]:
        """What the user should know of the steps so far."""
        return self._restraint.notices(self._settings.type)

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
        return (
            rate
            + (command.setpoint_offset_k * command.offset_share - seen.setpoint_offset_k)
            * 3600
            / seen.dt_s
        )

    def _under_cap(self, command: Command, seen: Observation) -> Command:
        return replace(
            command,
            setpoint_offset_k=None,
            offset_share=1.0,
            setpoint_rate_k_per_h=max(self._as_rate(command, seen), self._homeward(seen)),
            switch_probability=min(command.switch_probability, 0.0),
            switch_share=min(command.switch_share, 0.0),
        )

    def _split(
        self, splitter: ZoneSplitter, command: Command, seen: Observation
    ) -> tuple[list[float], float]:
        if command.switch_probability or command.switch_share or command.duty_limit is not None:
            raise self._failure(
                seen, "switches units directly, and `safe` splits set-point commands"
            )
        if not len(seen.zones):
            raise self._failure(seen, "`safe` needs the inputs zones and headroom; connect them")
        return splitter.split(self._as_rate(command, seen), seen)
