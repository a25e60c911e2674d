"""The commands that a caller gave by hand, played again."""

from dataclasses import field, fields
from typing import Any, ClassVar

from pydantic.dataclasses import dataclass

from mosaik_tcl.base.errors import InputError, located, suggest
from mosaik_tcl.base.settings import finite
from mosaik_tcl.control.filters import STRICT
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.link.command import Answer, Message

_DEFAULTS = {each.name: each.default for each in fields(Command)}


def rows(answer: Answer, time_s: float) -> list[Message]:
    """An answer as entries of `Recorded.commands`."""
    return [
        {"time_s": time_s}
        | {key: getattr(x, key) for key, usual in _DEFAULTS.items() if getattr(x, key) != usual}
        for x in (answer if isinstance(answer, tuple) else [answer] if answer else [])
    ]


@dataclass(config=STRICT, kw_only=True)
class Recorded:
    """Each entry has `time_s` and the fields of a `Command`. Steps without one are silent."""

    needs_reference: ClassVar[bool] = False
    needs_expected: ClassVar[bool] = True
    needs_zones: ClassVar[bool] = True
    needs_populations: ClassVar[bool] = True

    commands: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._by_time: dict[float, list[Command]] = {}
        for i, row in enumerate(self.commands):
            with located(f"commands[{i}]", "."):
                given = {key: value for key, value in row.items() if key != "time_s"}
                for key in given.keys() - _DEFAULTS.keys():
                    raise InputError(f"{key}: unknown key; {suggest(key, _DEFAULTS)}")
                time_s = round(finite("time_s", row.get("time_s")), 3)
                self._by_time.setdefault(time_s, []).append(Command(**given))
        self.needs_requests = any("permit_level" in row for row in self.commands)

    def step(self, observation: Observation) -> list[Command]:
        return self._by_time.pop(round(observation.time_s, 3), [])

    def notices(self) -> list[str]:
        left = sum(map(len, self._by_time.values()))
        return (
            [f"did not send {left} command(s), whose time_s was no step of control"] if left else []
        )
