"""SignalSimulator: weather, references and any other series, from values, points or a file."""

import datetime as dt
import warnings
from typing import Any

from mosaik_api_v3.types import CreateResult, ModelDescription

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import Duration, Number, Period, Settings
from mosaik_tcl.signals import shapes
from mosaik_tcl.signals.forecast import Foreseen
from mosaik_tcl.signals.series import Series, Shape
from mosaik_tcl.simulators.base import (
    SIGNALS,
    Attributes,
    Model,
    Params,
    Stepped,
    describe,
)

_RATE, _PRICE, _CARBON = "P_ref_rate[MW/h]", "price[/MWh]", "carbon[kg/MWh]"


class _When(Settings):
    start: dt.datetime = dt.datetime(2017, 7, 15)
    duration: Period | None = None


class _Written(Settings):
    constant: Number | None = None
    points: list[tuple[Duration, Number]] | None = None
    shape: Shape = "linear"


class _Entity:
    def __init__(
        self,
        series: dict[str, Series],
        span: Any,
        foreseen: bool = True,
        known_until: Series | None = None,
    ) -> None:
        self._known_until = known_until
        self._series, self._span, self._foreseen = series, span, foreseen
        self._values: dict[str, float] = {}
        self._time_s = 0.0

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        self._time_s = time_s
        self._values = {name: series.at(time_s) for name, series in self._series.items()}
        if reference := self._series.get("P_ref[MW]"):
            self._values[_RATE] = reference.rate_per_h(time_s, self._span.step_s, self._foreseen)

    def _forecast(self) -> dict[str, Any]:
        """It holds until the next, so it is sent once. What cannot be foreseen stays as it is."""
        if not self._foreseen:
            return {SIGNALS[name]: self._values[name] for name in self._series}
        series = {} if self._time_s else self._series
        if self._known_until:
            return {
                SIGNALS[n]: Foreseen(s, known_until=self._known_until).plain()
                for n, s in series.items()
            }
        return {SIGNALS[name]: each.plain() for name, each in series.items()}

    def output(self, eid: str, attribute: str) -> Any:
        if attribute == "local_time":
            return self._span.moment(self._time_s)
        if attribute == "irradiance[W/m2]":
            return self._values.get(attribute, 0.0)
        return self._forecast() if attribute == "forecast" else self._values[attribute]


class SignalSimulator(Stepped):
    """Models `Weather`, `Reference` and `Baseline` (in MW), `Price`, `Carbon`, and `Series`.

    A file needs the run's `duration`, and its `start` if the file has dates.
    """

    def describe_models(self) -> dict[str, ModelDescription]:
        from mosaik_tcl.signals.tariffs import CarbonSettings, PriceSettings
        from mosaik_tcl.signals.weather import WeatherSettings
        from mosaik_tcl.signals.window import Source

        shared = (*Source.model_fields, *_When.model_fields, "points", "series")
        return {
            "Weather": describe(
                {*shared, *WeatherSettings.model_fields, "irradiance"},
                ["T_ambient[degC]", "irradiance[W/m2]", "local_time", "forecast"],
            ),
            "Reference": describe(
                (*shared, "constant", "shape", "foreseen"), ["P_ref[MW]", _RATE, "forecast"]
            ),
            "Baseline": describe((*shared, "constant", "shape"), ["P_expected[MW]", "forecast"]),
            "Price": describe(
                {*PriceSettings.model_fields, *_When.model_fields}, [_PRICE, "forecast"]
            ),
            "Carbon": describe(
                {*CarbonSettings.model_fields, *_When.model_fields}, [_CARBON, "forecast"]
            ),
            "Series": describe((*shared, "constant", "shape"), ["value"]),
        }

    def build(self, model: str, number: int, params: Params) -> tuple[Model, CreateResult]:
        foreseen, notices = params.pop("foreseen", True), list[str]()
        until = None
        when = _When.parse({key: params.pop(key) for key in _When.model_fields if key in params})
        if "file" in params and when.duration is None:
            raise InputError('duration: a file needs it, such as duration="6h"')
        if model == "Weather":
            series = self._weather(params, when, notices)
        elif model in ("Price", "Carbon"):
            from mosaik_tcl.signals import tariffs

            given = (tariffs.PriceSettings if model == "Price" else tariffs.CarbonSettings).parse(
                params
            )
            if when.duration is None and given.points:
                raise InputError('duration: points need it, such as duration="6h"')
            loaded = tariffs.load(given, self._span(when), None, notices)[0]
            series = {_PRICE if model == "Price" else _CARBON: loaded}
            if isinstance(given, tariffs.PriceSettings):
                until = tariffs.known_until(given, self._span(when))
        else:
            name = {"Reference": "P_ref[MW]", "Baseline": "P_expected[MW]", "Series": "value"}[
                model
            ]
            series = {name: self._series(params, when, notices, as_mw=model != "Series")}
        for notice in notices:
            warnings.warn(notice, stacklevel=1)
        return _Entity(series, self._span(when), foreseen, until), {
            "eid": f"{model}-{number}",
            "extra_info": {"unknown": [] if "irradiance[W/m2]" in series else ["irradiance[W/m2]"]},
        }

    def _span(self, when: _When) -> Any:
        from mosaik_tcl.signals.window import Span

        return Span(when.start, when.duration or 0.0, self.dt_s)

    def _weather(self, params: Params, when: _When, notices: list[str]) -> dict[str, Series]:
        if "series" in params:
            ambient, ghi = params["series"], params.get("irradiance")
        else:
            from mosaik_tcl.signals import weather

            loaded = weather.load(
                weather.WeatherSettings.parse(params), self._span(when), None, notices
            )
            ambient, ghi = loaded.ambient_c, loaded.ghi_w_per_m2
        found = {"T_ambient[degC]": ambient, "irradiance[W/m2]": ghi}
        return {name: Series.from_plain(each) for name, each in found.items() if each is not None}

    def _series(self, params: Params, when: _When, notices: list[str], as_mw: bool) -> Series:
        if sum(key in params for key in ("series", "constant", "points", "file")) != 1:
            raise InputError("give one of constant, points and file")
        if "series" in params:
            return Series.from_plain(params["series"])
        if "file" in params:
            from mosaik_tcl.signals.sources import read_series
            from mosaik_tcl.signals.window import Source

            return read_series(Source.parse(params), self._span(when), None, notices, as_mw=as_mw)
        written = _Written.parse(params)
        if written.constant is not None:
            return Series.constant(written.constant)
        # Held points have no end of their own.
        endless_s = 1e12 if written.shape == "hold" or len(written.points or ()) == 1 else 0.0
        return shapes.through(written.points or [], when.duration or endless_s, written.shape)
