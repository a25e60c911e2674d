"""A law inside the stages that its settings ask for."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mosaik_tcl.base.errors import InputError, RunError, listed
from mosaik_tcl.base.settings import clock
from mosaik_tcl.control import addressing, ending, registry, stages
from mosaik_tcl.control.loop_settings import LoopSettings, WiredSettings
from mosaik_tcl.control.protocol import Observation
from mosaik_tcl.control.stages import LawError, Stage
from mosaik_tcl.link.command import Answer, Command, Messages, as_messages


def _wrapped(law: Any, s: WiredSettings, follows: bool, home: stages.Homeward) -> Stage:
    """From the law outwards. `follows` says that it acts on measurements and a reference."""
    stage: Stage = stages.Checked(law)
    if s.cap and follows:
        stage = stages.Cap(stage, home)
    if s.uplink.period and follows:
        stage = stages.Paced(stage, s.uplink.period)
    if s.start or s.ends:
        stage = stages.Hours(stage, s)
    if s.release_rate_k_per_h or (s.ends and s.safe):
        stage = stages.Release(stage, s, home)
    if s.safe:
        stage = stages.Safe(
            stage, home, s.active if follows and not (s.cap or s.limits_only) else None
        )
    if s.ends:
        stage = stages.SignOff(stage, s)
    if not s.uplink.on_time:
        stage = stages.Receiver(stage, s.uplink, s.seed, s.timeout if follows else math.inf)
    return stage


def _mean_rate(command: Command, seen: Observation) -> float:
    rate = command.setpoint_rate_k_per_h
    if not isinstance(rate, list):
        return rate
    return seen.zones.weighted(rate) if seen.zones else sum(rate) / len(rate)


def _steered_mw(seen: Observation) -> float:
    return float(seen.zones.p_rated_mw.sum()) if seen.zones else seen.p_rated_mw


class ControlLoop:
    """Runs the law `type` from `start` to `stop`; docs/controllers.md lists the settings.

    `type` is a law's name, or the law itself. With `cap`, the reference is a ceiling: below it the
    set-points go home, as fast as the ceiling allows. After `stop` the loop is silent, or
    broadcasts the way home at `release_rate_k_per_h` if that is given.
    """

    def __init__(self, type: Any = "ftiss", **settings: Any) -> None:
        name = type if isinstance(type, str) else str(registry.described(type)["type"])
        self._settings = s = WiredSettings.parse({"type": name, **settings})
        if s.stop is not None and s.stop <= s.start:
            raise InputError("stop: is not after start; both count from the start of the run")
        if s.limits_only and not s.safe:
            raise InputError("limits_only: needs safe = true")
        self.law, aside = type, list(own := dict(s.model_extra or {}))
        if isinstance(type, str):
            self.law, aside = registry.build(name, own, s.folder, tuple(LoopSettings.model_fields))
        self.notice = f"{listed(aside)} set aside: no setting of {name!r}" if aside else None
        self.set_aside, (needs, self.gives) = aside, registry.declared(self.law)
        self.needs = needs._replace(
            reference=needs.reference and not s.limits_only,
            zones=needs.zones or s.safe,
            populations=needs.populations or (s.ends and bool(s.release_rate_k_per_h or s.safe)),
        )
        if s.safe and self.gives.switching:
            raise InputError(
                f"safe: splits set-point commands, and {name!r} switches units directly"
            )
        # With nothing to follow, a tracking law has nothing to say, unless it grants permits.
        self.idle = idle = s.limits_only and needs.reference and not needs.requests
        home = stages.Homeward(s.release_rate_k_per_h or 1.0, by_zone=s.safe)
        self._outermost = _wrapped(home if idle else self.law, s, needs.reference, home)
        self._last: Observation | None = None  # of the last step that was answered
        self._entered: list[tuple[Stage, Observation]] = []
        self._asked: tuple[Stage, Observation] | None = None
        self.rate_k_per_h = 0.0  # as last broadcast; the mean, if zones or populations differ

    @property
    def needs_reference(self) -> bool:
        return self.needs.reference

    @property
    def needs_requests(self) -> bool:
        return self.needs.requests

    @property
    def needs_indoor(self) -> bool:
        return self.needs.indoor

    def step(self, observation: Observation) -> Answer:
        """The command to broadcast now, a tuple of them for single populations, or None."""
        observation = self._informed(observation)
        with self._faults(observation):
            return self._sent(self._outermost.step(observation), observation)

    def begin(self, observation: Observation) -> Observation | None:
        """The first half of `step`: what the law would see, or None where it is not asked."""
        stage, self._entered = self._outermost, []
        self._now = observation = self._informed(observation)
        while not isinstance(stage, stages.Checked):
            if (seen := stage.observe(observation)) is None:
                break
            self._entered.append((stage, seen))
            stage, observation = stage.law, seen
        self._asked = (stage, observation)
        return observation if isinstance(stage, stages.Checked) else None

    def finish(self, *answer: Any) -> Answer:
        """The second half. A checked `answer` takes the law's place; without one, it is asked."""
        assert self._asked
        stage, seen = self._asked
        with self._faults(seen):
            if not isinstance(stage, stages.Checked):
                command = stage.instead(seen)
            else:
                command = answer[0] if answer else stage.step(seen)
            for stage, seen in reversed(self._entered):
                command = stage.amend(command, seen)
        return self._sent(command, self._now)

    @property
    def planned_mw(self) -> float | None:
        """The units' power at this step, for a law that plans it."""
        return getattr(self.law, "planned_mw", None)

    def last_commands(self, edges_s: list[float], by_hand: bool = False) -> list[Messages]:
        """What would follow in the steps between these times, if the hours ended at the first.

        If the commands came `by_hand`, the law has none of its own to take back.
        """
        if self._last is None:
            return []
        law = None if by_hand or self.idle else stages.Checked(self.law)
        with self._faults(self._last):
            answers = ending.last_commands(law, self._settings, self._last, edges_s)
        return list(map(as_messages, answers, edges_s))

    def notices(self) -> list[str]:
        """What the user should know of the steps so far."""
        own = getattr(self.law, "notices", None)
        return [f"{self._settings.type!r} {each}" for each in (own() if callable(own) else ())]

    def _informed(self, observation: Observation) -> Observation:
        s = self._settings
        return replace(
            observation,
            last_rate_k_per_h=self.rate_k_per_h,
            capped=s.cap,
            run_end_s=s.run_end_s,
            populations=addressing.with_empty(observation, s.empty_populations),
            delay_s=s.downlink_delay,
            has_reference=observation.has_reference and not s.limits_only,
        )

    def _sent(self, answer: Answer, seen: Observation) -> Answer:
        self._last = seen
        if isinstance(answer, tuple):
            parts = ((each, addressing.as_seen_by(each, seen)) for each in answer)
            moved = sum(_mean_rate(each, own) * _steered_mw(own) for each, own in parts)
            self.rate_k_per_h = moved / (_steered_mw(seen) or 1.0)
        else:
            self.rate_k_per_h = _mean_rate(answer, seen) if answer else 0.0
        return answer

    @contextlib.contextmanager
    def _faults(self, observation: Observation) -> Iterator[None]:
        try:
            yield
        except LawError as error:
            raise RunError(
                f"controller {self._settings.type!r} at {clock(observation.time_s)} into"
                f" the run: {error}"
            ) from error.__cause__
