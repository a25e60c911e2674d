"""What a utility called: dated events, and measured set-points, in the run's own time."""

from typing import Any

import numpy as np

from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.devices.parameters import Distribution
from mosaik_tcl.files import units
from mosaik_tcl.files.formats import locate
from mosaik_tcl.files.recording import DataFile
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.signals import events, window
from mosaik_tcl.signals.window import Source


def with_hours(scenario: Scenario, notices: list[str]) -> Scenario:
    """With `events` as seconds, and `start` and `stop` as those of the first."""
    controller = scenario.controller
    if controller.events is None:
        return scenario
    with located("events"):
        found = events.within(controller.events, scenario.time.span, scenario.folder, notices)
    if (controller.start, controller.stop) not in ((0, None), found[0]) or controller.repeat_every:
        raise InputError("events: take the place of start, stop and repeat_every; remove those")
    if missed := sum(-(-a // scenario.time.step) * scenario.time.step >= b for a, b in found):
        notices.append(f"{missed} event(s) lie between two steps and are lost; shorten time.step")
    hours = {"events": found, "start": found[0][0], "stop": found[0][1]}
    return scenario.model_copy(update={"controller": controller.model_copy(update=hours)})


def _mean(value: Any) -> float:
    if isinstance(value, Distribution):
        return float(value.from_normal(np.linspace(-1, 1, 3)).mean())
    if not isinstance(value, float | np.ndarray):
        raise InputError("needs the units' set-points as numbers or a distribution")
    return float(np.mean(value))


def replayed_k(scenario: Scenario, source: Source, notices: list[str]) -> list[list[float]]:
    """For each step, the offset that takes the fleet's mean set-point to the file's."""
    thermal = {i: own for i, p in enumerate(scenario.population) if (own := p.thermostats)}
    if not (source.file and thermal):
        raise InputError("needs a `file`, and a population with thermostats")
    first, span = next(iter(thermal.values())), scenario.time.span
    usual_c = _mean(first.setpoint_c)
    if any((p.sign, _mean(p.setpoint_c)) != (first.sign, usual_c) for p in thermal.values()):
        raise InputError("is one mean for all units, and these populations' set-points differ")
    with located(f"file: {source.file}"):
        recording = DataFile(locate(source.file, scenario.folder), source).main(temperature=True)
        held = source.model_copy(update={"interpolation": source.interpolation or "hold"})
        series, notes = window.cut(recording, held, span)
        edges_s = np.arange(scenario.time.steps + 1) * span.step_s
        setpoint_c = units.to_celsius(series.means(edges_s), recording.unit)
        offsets_k = first.sign * (setpoint_c - usual_c)
        if (most_k := np.abs(offsets_k).max()) > 20:
            raise InputError(f"lies up to {most_k:.0f} K from setpoint_c; set `column` or `unit`")
    notices += [f"{source.file}: {note}" for note in notes]
    for i, each in thermal.items():
        if isinstance(each.max_offset_k, float) and most_k > each.max_offset_k:
            notices.append(
                f"population[{i}]: max_offset_k holds the replay of up to {most_k:.1f} K"
                f" to {each.max_offset_k:g} K"
            )
        if each.scheduled:
            notices.append(
                f"population[{i}]: its own schedules come on top of the replayed set-points;"
                " schedule_share = 0 ends them"
            )
    changed = np.diff(offsets_k.round(6), prepend=np.nan) != 0
    return np.column_stack([edges_s[:-1], offsets_k])[changed].tolist()
