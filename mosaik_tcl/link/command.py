"""A command: as a law writes it, as mosaik carries it, and in the parts that a fleet acts on."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, NamedTuple

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, suggest

Message = Mapping[str, Any]  # a command as JSON
Messages = Message | list[Message]  # an answer as JSON; empty for silence
ByZone = float | Array  # one number, or an entry for each zone


@dataclass(frozen=True, slots=True, kw_only=True)
class Command:
    """One broadcast. A positive rate or offset sheds load; positive switching adds load.

    Attributes:
        setpoint_rate_k_per_h: How fast the set-points move. A list has an entry for each zone.
        setpoint_offset_k: An offset that they jump to first. A list likewise.
        offset_share: The share of the units that take the offset.
        switch_probability: With which each unit switches, from −1 (all off) to 1 (all on).
        switch_share: The share of rated power that switches, nearest to its next switch first.
        duty_limit: The share of each `duty_period_s` for which a unit may run.
        permit_level: The least urgency that may run, from `observation.requests.level_for`.
        permit_starts: A unit that is granted starts before its thermostat would.
        population: The name of the one population that it is for. Without it, it goes to all
            that have no command of their own. A law may return a list of commands.
    """

    setpoint_rate_k_per_h: float | list[float] = 0.0  # a list has an entry per zone
    setpoint_offset_k: float | list[float] | None = None
    switch_probability: float = 0.0
    switch_share: float = 0.0  # of rated power, taken from the units nearest their next switch
    offset_share: float = 1.0  # of the units; the others keep their users' set-points
    duty_limit: float | None = None  # the share of each period for which a unit may run
    duty_period_s: float = 1800.0
    permit_level: float | list[float] | None = None  # the least urgency granted; −1 frees all
    permit_asked_s: float | None = None  # when the requests were made that it answers
    permit_starts: bool = False  # a unit that is granted starts before its thermostat would
    # From `safe`. For each grid limit: the factor by which whole units may use more of it than the
    # levels do, and then how much of it a MW in each zone uses.
    permit_limits: list[list[float]] | None = None
    release_rate_k_per_h: float | None = None  # how fast units catch up once permits have ended
    comfort_first: bool = False  # `safe` refuses no unit that is beyond its comfort limit
    population: str | None = None

    def as_arguments(self) -> dict[str, Any]:
        """The keyword arguments of `Population.step`: the first four, and those that are set."""
        values = dict(zip(_USUAL, _usual_values(self), strict=True))
        if (rare := _rare_values(self)) != _RARE_DEFAULTS:
            values |= {
                name: value
                for name, value, default in zip(_RARE, rare, _RARE_DEFAULTS, strict=True)
                if value != default
            }
        return values


_NOT_ARGUMENTS = ("comfort_first", "population")
_USUAL = [each.name for each in fields(Command)[:4]]
_RARE = [each.name for each in fields(Command)[4:] if each.name not in _NOT_ARGUMENTS]
_usual_values, _rare_values = attrgetter(*_USUAL), attrgetter(*_RARE)
_RARE_DEFAULTS = _rare_values(Command())
_KEYS = (*_USUAL, *_RARE, "population")
_ACTIONS = (*_USUAL[:2], "duty_limit", "permit_level")

# What a law says at one step. Several commands each name their population.
Answer = Command | tuple[Command, ...] | None


def as_message(command: Command, sent_s: float) -> Message:
    message = command.as_arguments() | {"sent_s": sent_s}
    if command.population is not None:
        message["population"] = command.population
    return message


def as_messages(answer: Answer, sent_s: float) -> Messages:
    if isinstance(answer, tuple):
        return [as_message(each, sent_s) for each in answer]
    return as_message(answer, sent_s) if answer else {}


def from_arguments(given: Message) -> Command | None:
    """None where nothing is said, as by a rate of None that stands alone."""
    for key in given.keys() - _KEYS:
        raise InputError(f"has the key {key!r}; {suggest(key, _KEYS)}")
    if given.get("setpoint_rate_k_per_h", 0.0) is not None:
        return Command(**given) if given else None
    switches = given.get("switch_probability") or given.get("switch_share")
    if switches or any(given.get(key) is not None for key in _ACTIONS):
        return Command(**{**given, "setpoint_rate_k_per_h": 0.0})
    return None


class Move(NamedTuple):
    """Of the set-points. Positive sheds load."""

    rate_k_per_h: ByZone
    offset_k: ByZone | None  # that they jump to first
    share: float  # of the units, that take the offset


class Switching(NamedTuple):
    """Positive switches on. One of the two is 0."""

    probability: float
    share: float  # of rated power, by priority


class DutyLimit(NamedTuple):
    share: float
    period_s: float


class Permit(NamedTuple):
    level: ByZone
    asked_s: float | None
    starts: bool
    limits: Array | None


class Broadcast(NamedTuple):
    """A command that has been checked against a fleet. A part that it lacks is None."""

    valid_s: float
    move: Move
    switching: Switching | None
    duty: DutyLimit | None
    permit: Permit | None
    release_rate_k_per_h: float | None

    @property
    def gates(self) -> bool:
        """Whether it may keep a unit from running."""
        return self.duty is not None or self.permit is not None
