"""From a preset's name to its kind of fleet."""

import inspect
from pathlib import Path

from mosaik_tcl.base import plugins
from mosaik_tcl.base.errors import InputError, located, suggest
from mosaik_tcl.devices.fleet import Fleet
from mosaik_tcl.devices.presets import PRESETS

# By name, so that numba loads only once a fleet is wanted.
BUILT_IN = dict.fromkeys(PRESETS, "mosaik_tcl.devices.population:Population")


def is_foreign(preset: object) -> bool:
    """Whether it is "module:Class", and so names code to run."""
    return isinstance(preset, str) and ":" in preset


def find(preset: object, folder: str | Path | None = None) -> type[Fleet]:
    with located("preset"):
        if not (isinstance(preset, str) and (preset in BUILT_IN or is_foreign(preset))):
            raise InputError(f"{preset!r} is unknown; {suggest(preset, BUILT_IN)}")
        if preset in BUILT_IN:  # never from a file of that name in the user's folder
            return plugins.load(BUILT_IN[preset], None)
        kind = plugins.load(preset, folder)
        if not (inspect.isclass(kind) and issubclass(kind, Fleet)):
            raise InputError(f"{preset!r} is no subclass of mosaik_tcl.devices.fleet.Fleet")
        lacks = {name for name in ("settings_type", "service") if not hasattr(kind, name)}
        if lacks := lacks | kind.__abstractmethods__:
            raise InputError(f"{preset!r} lacks {', '.join(sorted(lacks))}; add them to the class")
    return kind


def usual_name(preset: str) -> str:
    """Of a population that has been given none."""
    return preset.rpartition(":")[2].lower()
