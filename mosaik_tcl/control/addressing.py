"""Commands for single populations, on their way through the stages."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.control.protocol import Observation, Telemetry
from mosaik_tcl.control.tables import Requests, Zones
from mosaik_tcl.link.command import Answer, Command
from mosaik_tcl.link.facts import FleetFacts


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


def with_empty(seen: Observation, names: Sequence[str]) -> Mapping[str, Telemetry]:
    """The populations, and those without units, so that one law serves every uptake."""
    if not names:
        return seen.populations
    zones, requests = Zones(0 * seen.zones), Requests(0 * seen.requests)
    facts = FleetFacts(count=0.0, p_running_mw=0.0)
    nothing = Telemetry(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, zones, requests, facts, None)
    return {**seen.populations, **dict.fromkeys(names, nothing)}


def as_seen_by(command: Command, seen: Observation) -> Observation:
    """With the measurements of those alone that the command is for."""
    if command.population is None:
        return seen
    return replace(seen, **seen.populations[command.population]._asdict())


def each_alone(seen: Observation) -> Iterator[tuple[str, Observation]]:
    return ((name, replace(seen, **own._asdict())) for name, own in seen.populations.items())


def each_changed(answer: Answer, change: Callable[[Command], Command]) -> Answer:
    if isinstance(answer, tuple):
        return tuple(map(change, answer))
    return None if answer is None else change(answer)
