"""From a controller's name and settings to the controller."""

import dataclasses
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.base.settings import first_problem
from mosaik_tcl.control.laws.cycling import Cycling
from mosaik_tcl.control.laws.economic import Economic
from mosaik_tcl.control.laws.ftiss import Ftiss
from mosaik_tcl.control.laws.markov import Markov
from mosaik_tcl.control.laws.observer import Observer
from mosaik_tcl.control.laws.permits import Permits
from mosaik_tcl.control.laws.pi import Pi
from mosaik_tcl.control.laws.priority import Priority
from mosaik_tcl.control.laws.replay import Replay
from mosaik_tcl.control.laws.setback import Setback
from mosaik_tcl.control.laws.threshold import Threshold
from mosaik_tcl.control.laws.uncontrolled import Uncontrolled
from mosaik_tcl.control.protocol import Controller

GROUP = "mosaik_tcl.controllers"
IN_MEMORY = "object of class "  # begins the `type` of a law that was passed as an object
BUILT_IN: dict[str, type] = {
    "ftiss": Ftiss,
    "pi": Pi,
    "observer": Observer,
    "markov": Markov,
    "priority": Priority,
    "permits": Permits,
    "setback": Setback,
    "cycling": Cycling,
    "economic": Economic,
    "threshold": Threshold,
    "replay": Replay,
    "uncontrolled": Uncontrolled,
}
SWITCHING = ("markov", "priority", "cycling")
PRICED = ("economic", "threshold")
FOR_SINGLE_UNITS = ("priority", "permits", "cycling")
# Optional inputs without which a law would run, but wrongly.
NEEDS = {
    "ftiss": ("boundary_density[MW/K]",),
    "pi": ("boundary_density[MW/K]", "setpoint_offset[K]"),
    "observer": ("boundary_density[MW/K]", "setpoint_offset[K]"),
}


def names() -> list[str]:
    return [*BUILT_IN, *(point.name for point in entry_points(group=GROUP))]


def local_file(name: str, folder: str | Path | None) -> Path | None:
    """The file in `folder` that "module:Class" means, if there is one."""
    if ":" not in name or folder is None:
        return None
    module = name.rpartition(":")[0]
    path = Path(folder, module if module.endswith(".py") else module.replace(".", "/") + ".py")
    return path if path.is_file() else None


def _import_file(path: Path) -> Any:
    """Run the file afresh each time, so that edits count and equal names never clash."""
    spec = importlib.util.spec_from_file_location(f"_mosaik_tcl_user_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), module.__dict__)
    finally:
        sys.path.remove(str(path.parent))
    return module


def find(name: str, folder: str | Path | None = None) -> Any:
    """The class for a built-in's name, an entry point's name or "module:Class"."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name.startswith(IN_MEMORY):
        raise InputError(
            f"this run's law was a Python object ({name.removeprefix(IN_MEMORY)}), which no file"
            " holds; pass it again, as in mosaik_tcl.run(scenario, controller=law)"
        )
    module, _, attribute = name.rpartition(":")
    points = entry_points(group=GROUP, name=name)
    if not module and not points:
        raise InputError(
            f'{name!r} is no known controller nor "module:Class"; {suggest(name, names())}'
        )
    try:
        if points:
            return points[name].load()
        path = local_file(name, folder)
        return getattr(_import_file(path) if path else importlib.import_module(module), attribute)
    except Exception as error:
        raise InputError(
            f"cannot load {name!r} ({type(error).__name__}: {error});"
            " install its module or put the file beside the scenario"
        ) from None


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


def described(law: object) -> dict[str, Any]:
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
    settings: dict[str, Any],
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
