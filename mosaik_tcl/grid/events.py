"""Switching events."""

from collections.abc import Sequence
from typing import Any, Self

from pydantic import Field, model_validator

from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.base.settings import Duration, Settings
from mosaik_tcl.grid.nets import networks


class Event(Settings):
    at: Duration
    open: list[str] = Field(default_factory=list)
    close: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.open or self.close):
            raise InputError('give open or close, as in open = ["Line-3"]')
        return self


def checked_events(net: networks.Net, given: Sequence[Any]) -> list[Event]:
    """In order of time."""
    events = []
    for i, each in enumerate(given):
        with located(f"event[{i}]"):
            events.append(Event.parse(each))
            for name in events[-1].open + events[-1].close:
                networks.element(net, name)
    return sorted(events, key=lambda event: event.at)
