"""Switching events."""

from collections.abc import Sequence
from typing import Any, Self

from pydantic import Field, model_validator

from mosaik_tcl.base.errors import InputError, listed, located
from mosaik_tcl.base.settings import Duration, Settings
from mosaik_tcl.grid.nets import names, networks


class Event(Settings):
    at: Duration
    open: list[str] = Field(default_factory=list)
    close: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.open or self.close):
            raise InputError('give open or close, as in open = ["Line-3"]')
        return self


def checked_events(net: networks.Net, given: Sequence[Any], notices: list[str]) -> list[Event]:
    """In order of time. An id is easily taken for a name, so a notice says what each one is."""
    events, ids = [], list[str]()
    for i, each in enumerate(given):
        with located(f"event[{i}]"):
            events.append(Event.parse(each))
            ids += [names.identified(net, name) for name in events[-1].open + events[-1].close]
    own = names.own_names(net, tuple(networks.TABLES)) if ids else {}
    if named := [names.labelled(each, own) for each in dict.fromkeys(ids) if each in own]:
        notices.append(f"the events switch {listed(named, 8)}")
    return sorted(events, key=lambda event: event.at)
