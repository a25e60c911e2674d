"""Each key, changed by itself, changes the result or is named in a notice or an error."""

import functools
import json
import typing
from pathlib import Path

import pytest

from mosaik_tcl import InputError, Scenario
from mosaik_tcl.base.settings import Settings
from mosaik_tcl.cosimulation.runner import execute

TIME = {"start": "2017-01-15 05:00", "duration": "4h", "step": "20min"}
BARE = {"time": TIME, "weather": {"constant_c": 32}, "population": [{"count": 40}]}
CONTEXTS = {
    "bare": (BARE, ""),
    "densities": (
        BARE | {"population": [{"count": 40, "model": "fokker-planck", "classes": 2, "cells": 10}]},
        "population",
    ),
    "indoors": (BARE | {"population": [{"count": 40, "preset": "refrigerator"}]}, "population"),
    "points": (
        BARE
        | {
            "weather": {"points": [[0, 30], ["4h", 34]]},
            "reference": {"kind": "profile", "points": [[0, 0.1], ["4h", 0.05]]},
        },
        ("weather", "reference", "controller"),
    ),
    "grid": (BARE | {"grid": {"network": "create_cigre_network_mv"}}, "grid"),
}
# They name or place the run, and leave its numbers alone. Limits count only where they bind.
INERT = {
    "name",
    "description",
    "processes",
    "time_resolution",
    "threads",
    "solver",
    "start",
    "from_net",
}
INERT |= {"shards"}
INERT |= {
    "vm_min_pu",
    "vm_max_pu",
    "loading_max_pct",
    "hot_spot_max_c",
    "voltage",
    "pv",
    "k22",
    "winding_time_constant",
}
TEXTS = {
    "timezone": "Asia/Tokyo",
    "unit": "K",
    "encoding": "cp1252",
    "where": {"a": 1},
    "phase": "a",
    "zones": "feeder",
}
TEXTS |= {
    "zip_p": [1, 0, 0],
    "zip_q": [1, 0, 0],
    "backup_zip": [0, 0, 1],
    "draw_profile": [1] + [2] * 23,
}
TEXTS |= {"lockout_s": 40_000.0}
TEXTS |= {"outages": [[0, "1h"]], "preset": "light-ac", "type": "pi", "cutout_c": 40.0}


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [each for inner in typing.get_args(annotation) for each in choices(inner)] or [
        annotation
    ]


def other(key, annotation, value):
    options = choices(annotation)
    if key in TEXTS:
        return TEXTS[key]
    if bool in options or isinstance(value, bool):
        return not value
    if all(isinstance(each, str) or each is type(None) for each in options):
        return next(each for each in options[::-1] if isinstance(each, str) and each != value)
    if isinstance(value, int | float):
        return value + 1 if isinstance(value, int) else 0.5 * value or 0.5
    return "x" if str in options else 0.5 if float in options else 2 if int in options else None


def changes(settings, prefix=""):
    for key, value in settings:
        inner = value[0] if isinstance(value, list) and value else value
        if isinstance(inner, Settings):
            yield from changes(inner, f"{prefix}{key}{'.0' * (inner is not value)}.")
        elif (
            key not in INERT
            and (new := other(key, type(settings).model_fields[key].annotation, value)) is not None
        ):
            yield prefix + key, new


@functools.cache
def outcome(context, change=None):
    scenario = Scenario.load(
        Scenario.from_dict(CONTEXTS[context][0]), dict([json.loads(change)] if change else [])
    )
    result = execute(scenario, episode=True)
    figures = {
        key: result.summary[key] for key in ("comfort", "cycling", "energy", "messages", "grid")
    }
    return (Path(result.folder, "timeseries.csv").read_text(), figures), " ".join(
        result.summary["notices"]
    )


@pytest.mark.parametrize("context", CONTEXTS)
@pytest.mark.slow
def test_no_key_is_ignored_in_silence(context):
    data, tables = CONTEXTS[context]
    tried, silent = 0, []
    for key, value in changes(Scenario.from_dict(data)):
        if not key.startswith(tables):
            continue
        try:
            numbers, said = outcome(context, json.dumps([key, value]))
        except InputError:
            continue
        tried += 1
        named = any(part in said for part in key.split(".")[1:] if part != "0")
        silent += [key] * (numbers == outcome(context)[0] and not named)
    assert not silent, silent
    assert tried > 20
