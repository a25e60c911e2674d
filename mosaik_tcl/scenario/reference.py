"""From a scenario's [reference] to the power to follow, in MW."""

from dataclasses import replace

import numpy as np

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.scenario.schema import ReferenceSettings, Scenario
from mosaik_tcl.signals import shapes
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.sources import points_scale, read_series
from mosaik_tcl.signals.window import Span

SYNTHETIC = "the regulation signal is synthetic, not market data; reference.file takes a real one"


def _on_baseline(deviation: Series, baseline: Series, unit: Series, step_s: float) -> Series:
    """baseline + deviation × unit, at every step."""
    times_s = np.arange(int(baseline.times_s[-1] / step_s + 1e-6) + 1) * step_s
    covered = times_s <= deviation.times_s[-1] + 1e-6 if deviation.times_s.size > 1 else slice(None)
    values = baseline.at(times_s)
    values[covered] += deviation.at(times_s[covered]) * unit.at(times_s[covered])
    return Series(times_s, values)


def _regulation(settings: ReferenceSettings, scenario: Scenario, notices: list[str]) -> Series:
    """The signal from −1 to 1. It has to last only until the controller stops."""
    span = scenario.time.span
    span = replace(span, duration_s=min(span.duration_s, _last_stop_s(scenario)))
    if settings.file is None:
        notices.append(SYNTHETIC)
        signal = shapes.synthetic_regulation(span.duration_s, scenario.seed)
    else:
        signal = read_series(settings, span, scenario.folder, notices, from_top=True)
    signal = signal.scaled(1.0 if settings.scale is None else settings.scale)
    if (peak := np.abs(signal.values).max()) > 1.5:
        raise InputError(
            "file: a regulation signal runs from −1 to 1, and this one reaches"
            f" {peak:g}; set scale = {1 / peak:.3g}"
        )
    return signal


def _block_means(baseline: Series, block_s: float, step_s: float) -> shapes.Points:
    if block_s < step_s:
        raise InputError("block: is shorter than time.step")
    end_s = baseline.times_s[-1]
    starts_s = np.arange(0.0, end_s + 1e-6, block_s)
    return [
        (t, float(baseline.at(np.linspace(t, min(t + block_s, end_s), 61)).mean()))
        for t in starts_s
    ]


def build(
    settings: ReferenceSettings,
    scenario: Scenario,
    span: Span,
    baseline: Series,
    population_mw: Series,
    p_rated_mw: float,
    notices: list[str],
) -> Series:
    """`baseline` is the target's expected power without control, `population_mw` the units'."""
    kind = settings.kind
    if kind == "regulation":
        unit = population_mw.scaled(settings.amplitude or 0.1)
        unit = Series.constant(settings.amplitude_mw) if settings.amplitude_mw else unit
        return _on_baseline(_regulation(settings, scenario, notices), baseline, unit, span.step_s)
    if settings.limit_mw is not None:
        return Series.constant(settings.limit_mw)

    paper = kind == "steps" and settings.target == "population"
    basis = settings.basis or ("rated" if paper else "mw")
    points = (
        _block_means(baseline, settings.block, span.step_s) if settings.block else settings.points
    )
    if points is None:
        series = read_series(
            settings,
            span,
            scenario.folder,
            notices,
            as_mw=basis.endswith("mw"),
            as_share='basis = "mw" takes it as power',
        )
    elif kind in ("steps", "schedule"):
        ramp_s = (
            {"steps": 1800.0, "schedule": 300.0}[kind] if settings.ramp is None else settings.ramp
        )
        series = shapes.blocks(
            points, ramp_s, span.wanted_s, "smooth" if kind == "steps" else "linear"
        )
    else:
        shape = settings.interpolation or ("hold" if kind == "cap" else "linear")
        series = shapes.through(points, span.duration_s, shape, span.after_s)
    if settings.points:
        series = series.scaled(points_scale(settings, basis.endswith("mw")))
    series = series.scaled(1.0 if settings.scale is None else settings.scale)

    if basis == "rated":
        if paper and not (0 <= series.values.min() <= series.values.max() <= 1):
            raise InputError(
                'points: are shares of rated power from 0 to 1; for MW set basis = "mw"'
            )
        return series.scaled(p_rated_mw)
    if basis == "mw":
        return series
    unit = population_mw if basis == "baseline" else Series.constant(1.0)
    return _on_baseline(series, baseline, unit, span.step_s)


def _last_stop_s(scenario: Scenario) -> float:
    hours = scenario.controller
    return np.inf if hours.events or hours.repeat_every else hours.stop or np.inf
