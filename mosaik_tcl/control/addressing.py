"""Commands for single populations, on their way through the stages."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.control.protocol import Observation
from mosaik_tcl.link.command import Answer, Command


def addressed(commands: Sequence[Command], seen: Observation) -> Answer:
    """A plain command stays one if it is alone. Otherwise each population's has its name."""
    by_name = {each.population: each for each in commands}
    if len(by_name) < len(commands):
        raise InputError("two commands for the same population; give each one, or none")
    plain = by_name.pop(None, None)
    if not by_name:
        return plain
    for name in (name for name in by_name if name not in seen.populations):
        mend = suggest(name, seen.populations) if seen.populations else "connect population_name"
        raise InputError(f"population: {name!r} is unknown; {mend}")
    chosen = ((name, by_name.get(name, plain)) for name in seen.populations)
    return tuple(replace(command, population=name) for name, command in chosen if command)


def as_seen_by(command: Command, seen: Observation) -> Observation:
    """With the measurements of those alone that the command is for."""
    if command.population is None:
        return seen
    return replace(seen, **seen.populations[command.population]._asdict())


def each_changed(answer: Answer, change: Callable[[Command], Command]) -> Answer:
    if isinstance(answer, tuple):
        return tuple(map(change, answer))
    return None if answer is None else change(answer)
