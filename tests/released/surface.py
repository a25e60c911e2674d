"""Everything that a user's program can name, a line each.

A release is pinned by running this file on it and keeping the output as its `names.txt`.
"""

import dataclasses
import importlib
import inspect
import typing

import click
from pydantic import BaseModel

import mosaik_tcl
from mosaik_tcl import simulators
from mosaik_tcl.cli import cli

# Module → its public names; None stands for its __all__.
PUBLIC = {
    "mosaik_tcl": None,
    "mosaik_tcl.cli": ["main"],
    "mosaik_tcl.control": None,
    "mosaik_tcl.grid": None,
    "mosaik_tcl.grid.timeseries": ["PopulationControl"],
    "mosaik_tcl.gym": None,
    "mosaik_tcl.simulators": None,
    "mosaik_tcl.study.batch": ["Batch"],
    "mosaik_tcl.study.capacity": ["capacity"],
    "mosaik_tcl.study.episodes": ["Options"],
    "mosaik_tcl.study.sweeps": ["sweep", "compare"],
}


def signature(name, function):
    yield f"name {name}"
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"position {name}({each.name}) {place}"
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            yield f"{'required' if each.default is each.empty else 'optional'} {name}({each.name})"


def members(name, value):
    if not inspect.isclass(value):
        yield from signature(name, value)
        return
    if issubclass(value, BaseModel | Exception):
        yield f"name {name}"
    else:
        yield from signature(name, value)
    ours = [base for base in value.__mro__ if base.__module__.startswith("mosaik_tcl")]
    for member in {each for base in ours for each in vars(base) if not each.startswith("_")}:
        found = getattr(value, member, None)
        if inspect.isfunction(found) or inspect.ismethod(found):
            yield from signature(f"{name}.{member}", found)
        elif isinstance(found, property) or not (
            member == "model_config" or dataclasses.is_dataclass(value)
        ):
            yield f"name {name}.{member}"


def keys(prefix, annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"key {prefix}{name}"
            yield from keys(f"{prefix}{name}.", field.annotation)
    elif typing.get_origin(annotation) is typing.Literal:
        yield from (f"choice {prefix[:-1]} {each}" for each in typing.get_args(annotation))
    else:
        for inner in typing.get_args(annotation):
            yield from keys(prefix, inner)


def lines():
    for module_name, names in PUBLIC.items():
        module = importlib.import_module(module_name)
        for name in names or module.__all__:
            if hasattr(module, name):
                found = members(f"{module_name}.{name}", getattr(module, name))
                # A simulator is used through mosaik, so its META below is what counts.
                yield from [next(found)] if module is simulators else found
    yield from keys("", mosaik_tcl.Scenario)
    for name, command in cli.commands.items():
        yield f"command {name}"
        for each in command.params:
            flags = each.opts + each.secondary_opts if isinstance(each, click.Option) else []
            yield from (f"flag {name} {flag}" for flag in flags)
    for name in simulators.__all__:
        meta = getattr(simulators, name)().init("sim", step_size=30)
        yield from (f"method {name} {each}" for each in meta["extra_methods"])
        for model, described in meta["models"].items():
            for kind in ("params", "attrs"):
                yield from (f"{kind} {name} {model} {each}" for each in described[kind])


if __name__ == "__main__":
    print(*sorted(set(lines())), sep="\n")
