"""From a controller's name and settings to the controller."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mosaik_tcl.base import plugins
from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.base.settings import first_problem
from mosaik_tcl.control.laws import BUILT_IN as BUILT_IN
from mosaik_tcl.control.laws import recorded
from mosaik_tcl.control.protocol import Controller, Gives, Needs
from mosaik_tcl.link.command import Answer

GROUP = "mosaik_tcl.controllers"
IN_MEMORY = "object of class "  # begins the `type` of a law that was passed as an object


def names() -> list[str]:
    return [*BUILT_IN, *(point.name for point in entry_points(group=GROUP))]


def find(name: str, folder: str | Path | None = None) -> Any:
    """The class for a built-in's name, an entry point's name or "module:Class"."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name.startswith(IN_MEMORY):
        raise InputError(
            f"this run's law was a Python object ({name.removeprefix(IN_MEMORY)}), which no file"
            " holds; pass it again, as in mosaik_tcl.run(scenario, controller=law)"
        )
    module = name.rpartition(":")[0]
    points = entry_points(group=GROUP, name=name)
    if not module and not points:
        raise InputError(
            f'{name!r} is no known controller nor "module:Class"; {suggest(name, names())}'
        )
    if not points:
        return plugins.load(name, folder)
    try:
        return points[name].load()
    except Exception as error:
        raise plugins.unloadable(name, error) from None


def is_rewritten(law: object) -> bool:
    """Whether it is a subclass of one of our laws with a `step` of its own.

    What ours cannot do without is then no reason to refuse it.
    """
    ours = (kind for kind in BUILT_IN.values() if isinstance(law, kind))
    return any(type(law).step is not kind.step for kind in ours)  # type: ignore[attr-defined]


def declared(law: object) -> tuple[Needs, Gives]:
    needs, gives = Needs.of(law), Gives.of(law)
    if is_rewritten(law):
        needs = needs._replace(density=False, offset=False, single_units=False)
        gives = gives._replace(switching=False)
    return needs if type(law) in BUILT_IN.values() else needs.of_a_user(), gives


def _keys(law: Callable[..., Any]) -> list[str] | None:
    """The settings that `law` takes; None if it takes any."""
    if law in BUILT_IN.values():
        return [field.name for field in dataclasses.fields(law)]  # type: ignore[arg-type]
    parameters = inspect.signature(law).parameters.values()
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return None
    return [each.name for each in parameters]


def built_in_keys() -> list[str]:
    return [key for law in BUILT_IN.values() for key in _keys(law) or ()]


def keys_of_others(
    name: str, given: Iterable[str], others: Iterable[str], folder: str | Path
) -> list[str]:
    """Those that are no settings of this law, but of one of the users' laws among `others`."""

    def takes(law: str, key: str) -> bool:
        try:
            own = _keys(find(law, folder))
        except (InputError, TypeError, ValueError):  # `build` says what is wrong with it
            return law == name
        return own is None or key in own

    users = [each for each in others if each not in BUILT_IN]
    return [k for k in given if not takes(name, k) and any(takes(each, k) for each in users)]


def described(law: object) -> dict[str, object]:
    """The keys of [controller] that stand for an object."""
    if isinstance(law, type) or not callable(getattr(law, "step", None)):
        raise InputError(
            f"controller: {law!r:.60} is no law; pass an object with a method step(observation),"
            " as in controller=Observer()"
        )
    for name, kind in BUILT_IN.items():
        if type(law) is kind:
            return {"type": name} | {key: getattr(law, key) for key in _keys(kind) or ()}
    return {"type": IN_MEMORY + type(law).__name__}


def build(
    name: str,
    settings: Mapping[str, object],
    folder: str | Path | None = None,
    also: tuple[str, ...] = (),
) -> tuple[Controller, list[str]]:
    """The controller, and the settings set aside because they belong to another built-in law.

    `also` lists further keys to suggest for a misspelt one.
    """
    try:
        law = find(name, folder)
    except InputError as error:
        raise InputError(f"type: {error}") from None
    if not callable(law):
        raise InputError(f"type: {name!r} is not a class")
    own = _keys(law)
    aside = [key for key in settings if own is not None and key not in own]
    for key in aside:
        if key not in built_in_keys():
            raise InputError(
                f"{key}: unknown key for {name!r}; {suggest(key, [*(own or ()), *also])}"
            )
    try:
        controller = law(**{key: value for key, value in settings.items() if key not in aside})
    except ValidationError as error:
        raise InputError(first_problem(error)) from None
    except Exception as error:
        raise InputError(
            f"type: {name!r} failed to start ({type(error).__name__}: {error})"
        ) from None
    if not callable(getattr(controller, "step", None)):
        raise InputError(f"type: {name!r} needs a method step(self, observation)")
    return controller, aside


def playing_again(answers: Iterable[tuple[float, Answer]]) -> dict[str, object]:
    """The keys of [controller] for a law that gives these answers at these times."""
    commands = [row for time_s, answer in answers for row in recorded.rows(answer, time_s)]
    return {"type": "recorded", "commands": commands}
