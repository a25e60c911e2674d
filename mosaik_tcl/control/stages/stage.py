"""The shape that all stages share."""

from typing import Any

from mosaik_tcl.control.protocol import Observation
from mosaik_tcl.link.command import Answer


class LawError(Exception):
    """The law failed, or said what cannot be sent. The loop adds its name and the time."""


class Stage:
    """Wraps a law, or another stage, and is used as one.

    A stage works on the way in, on the way out, or both. The two are separate methods, so that a
    `Simulation` can stop between them and let its caller answer.
    """

    def __init__(self, law: Any) -> None:
        self.law = law

    def step(self, observation: Observation) -> Answer:
        seen = self.observe(observation)
        return self.instead(observation) if seen is None else self.amend(self.law.step(seen), seen)

    def observe(self, observation: Observation) -> Observation | None:
        """What the law gets to see; None if it is not asked at this step."""
        return observation

    def amend(self, command: Any, seen: Observation) -> Answer:
        """What becomes of the law's answer."""
        return command

    def instead(self, observation: Observation) -> Answer:
        """What is said at a step at which the law is not asked."""
        return None

    def outside(self, observation: Observation, since_s: float, until_s: float) -> Answer:
        """What the law has to say outside its hours, if it has a method of this name."""
        own = getattr(self.law, "outside", None)
        return own(observation, since_s, until_s) if callable(own) else None
