"""The scenario's schema. docs/scenario.md describes every key."""

import copy
import datetime as dt
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    model_validator,
)

from mosaik_tcl.base.circumstances import NO_LAW, Circumstances, Unused
from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.base.settings import (
    Duration,
    NonNegative,
    Number,
    Period,
    Points,
    Positive,
    Settings,
    Whole,
    clock,
    one_or_more,
)
from mosaik_tcl.base.sizes import MAX_STEPS
from mosaik_tcl.control import registry
from mosaik_tcl.control.loop_settings import LoopSettings
from mosaik_tcl.files import units, zones
from mosaik_tcl.files.times import stamps
from mosaik_tcl.files.zones import Zone
from mosaik_tcl.link.channel import Link, Uplink
from mosaik_tcl.scenario import toml_file
from mosaik_tcl.scenario.grid_settings import GridSettings
from mosaik_tcl.scenario.population_settings import AnyPopulation
from mosaik_tcl.scenario.toml_file import Tables
from mosaik_tcl.signals.tariffs import CarbonSettings, PriceSettings
from mosaik_tcl.signals.weather import WeatherSettings
from mosaik_tcl.signals.window import Source, Span


def _moment(value: Any) -> dt.datetime:
    try:
        moment = stamps.moment(str(value).strip())
    except InputError as error:
        if "dayfirst" not in str(error):
            raise
        raise InputError(
            f'{value!r} may be day or month first; write it like "2017-07-15 12:00"'
        ) from None
    if not 1900 <= moment.year <= 2200:
        raise InputError(f"the year {moment.year} is outside 1900 to 2200")
    return moment


def _events(value: Any) -> Any:
    if value is not None and not (value and isinstance(value, str | list)):
        raise InputError('give a file, or a list such as [{ start = "…", stop = "…" }]')
    return json.loads(json.dumps(value, default=str))


class Time(Settings):
    start: Annotated[dt.datetime, BeforeValidator(_moment)] = dt.datetime(2017, 7, 15)
    duration: Period
    step: Annotated[Period, Field(ge=0.01)] = 30.0
    timezone: Zone | None = None

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        steps = self.duration / self.step
        if steps > MAX_STEPS:
            raise InputError(
                f"{steps:,.0f} steps are above the limit of {MAX_STEPS:,};"
                " raise `step` or split the run"
            )
        if self.step > 366 * 86400 or self.duration > 100 * 366 * 86400:
            raise InputError(
                f"a step of {self.step:g} s over {self.duration:g} s is beyond a year a step and"
                ' 100 years in all; write `step` and `duration` like "15min" and "2d"'
            )
        if abs(steps - round(steps)) > 1e-6 or steps < 2:
            raise InputError(
                f"duration ({self.duration:g} s) must be two or more whole steps of {self.step:g} s"
            )
        return self

    @property
    def steps(self) -> int:
        return round(self.duration / self.step)

    @property
    def span(self) -> Span:
        start = self.start
        if self.timezone:
            zone = zones.named(self.timezone)
            start = start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)
        return Span(start, self.duration, self.step)


# The keys that each kind of reference reads, beside target and kind.
_FILE = tuple(Source.model_fields)
_REFERENCE_KEYS = {
    "steps": ("points", "ramp", "basis"),
    "schedule": ("points", "ramp", "basis", "block"),
    "profile": ("points", "basis", "scale", *_FILE),
    "cap": ("limit_mw", "points", "basis", "scale", *_FILE),
    "regulation": ("amplitude", "amplitude_mw", "scale", *_FILE),
}


class ReferenceSettings(Source):
    target: Literal["population", "feeder"] = "population"
    kind: Literal["steps", "profile", "schedule", "cap", "regulation"]
    points: Points | None = None
    basis: Literal["mw", "rated", "baseline", "baseline_mw"] | None = None
    ramp: Duration | None = None
    block: Period | None = None
    limit_mw: Number | None = None
    amplitude: Positive | None = None
    amplitude_mw: Positive | None = None
    scale: Number | None = None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        given = {key for key, value in self if value is not None and value is not False}
        for key in sorted(given - {"target", "kind", *_REFERENCE_KEYS[self.kind]}):
            raise InputError(f"{key}: kind = {self.kind!r} does not use it; remove it")
        sources = [
            key
            for key in ("points", "file", "block", "limit_mw")
            if key in _REFERENCE_KEYS[self.kind]
        ]
        if self.kind != "regulation" and len(given.intersection(sources)) != 1:
            which = f"one of {', '.join(sources)}" if len(sources) > 1 else sources[0]
            raise InputError(f"kind = {self.kind!r} needs {which}")
        if {"amplitude", "amplitude_mw"} <= given:
            raise InputError("give one of amplitude and amplitude_mw")
        if self.limit_mw is not None and self.unit and units.named(self.unit) != "MW":
            raise InputError("unit: limit_mw is always in MW; convert it and remove `unit`")
        if self.basis not in (None, "mw") and given & {"block", "limit_mw"}:
            raise InputError("basis: goes with points or a file; remove it")
        return self

    def remarks(self, run: Circumstances, where: str) -> Iterator[str]:
        stepped = self.kind in ("steps", "schedule")
        if stepped and self.points and self.points[-1][0] > run.duration_s:
            yield f"{where}.points after {clock(run.duration_s)} are not used: the run ends there"


class SimulatorSettings(Settings):
    """Any mosaik simulator in the controller's place."""

    python: str | None = None
    cmd: str | None = None
    connect: str | None = None
    cwd: str = "."
    model: str = "Controller"
    init: dict[str, Any] = Field(default_factory=dict)
    params: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_starter(self) -> Self:
        if sum(each is not None for each in (self.python, self.cmd, self.connect)) != 1:
            raise InputError("give one of python, cmd and connect")
        return self


class ControllerSettings(LoopSettings):
    simulator: SimulatorSettings | None = None
    events: Annotated[Any, PlainValidator(_events)] = None  # a plan has them as seconds
    setpoint: Source | None = None  # for a law with needs_setpoints

    def unused_keys(self, run: Circumstances) -> Iterator[Unused]:
        yield Unused("type timeout", self.simulator, "`simulator` takes the law's place")
        releases = self.stop or run.settles or run.cap or not run.reference or run.grants_permits
        yield Unused("release_rate_k_per_h", not releases, "there is no `stop` and no cap")
        yield Unused("timeout", not run.uplink_outages, "the uplink has no outages")

    def remarks(self, run: Circumstances, where: str) -> Iterator[str]:
        if self.simulator and self.model_extra:
            keys = ", ".join(self.model_extra)
            yield f"{where}: {keys} not used: give a simulator's settings in `params`"
        if self.setpoint and (self.model_extra or {}).get("offsets_k"):
            yield f"{where}: offsets_k is not used: `setpoint` gives them"
        if not run.controlled:
            return
        yield from run.off_the_steps(f"{where}.start", self.start)
        if self.stop and self.stop != run.duration_s:
            yield from run.off_the_steps(f"{where}.stop", self.stop)
        if self.repeat_every:
            yield from run.off_the_steps(f"{where}.repeat_every", self.start + self.repeat_every)


class Channel(Settings):
    downlink: Link = Field(default_factory=Link)
    uplink: Uplink = Field(default_factory=Uplink)

    def unused_keys(self, run: Circumstances) -> Iterator[Unused]:
        yield Unused("downlink uplink", not run.controlled, NO_LAW)


class ForecastSettings(Settings):
    """Errors are standard deviations a day ahead."""

    ambient_error_k: Annotated[NonNegative, Field(le=20)] = 0.0
    irradiance_error: Annotated[NonNegative, Field(le=1)] = 0.0  # as a share
    weather: WeatherSettings | None = None
    price: PriceSettings | None = None  # for the days that are not yet published

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.weather and (self.ambient_error_k or self.irradiance_error):
            raise InputError("weather: is a forecast with errors of its own; remove the others")
        return self

    def unused_keys(self, run: Circumstances) -> Iterator[Unused]:
        keys = "ambient_error_k irradiance_error weather price"
        yield Unused(keys, not run.foresees, "the law uses no forecast")


class MosaikSettings(Settings):
    processes: bool = False
    time_resolution: Period | None = None


class Scenario(Settings):
    """A checked scenario. Make one with `Scenario.load` or `Scenario.from_dict`."""

    name: str = "scenario"
    description: str = ""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    units_seed: Annotated[Whole, Field(ge=0, lt=2**63)] | None = None
    time: Time
    weather: WeatherSettings | None = None
    population: Annotated[list[AnyPopulation], BeforeValidator(one_or_more), Field(min_length=1)]
    grid: GridSettings | None = None
    reference: ReferenceSettings | None = None
    price: PriceSettings | None = None
    carbon: CarbonSettings | None = None
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    controller: ControllerSettings = Field(default_factory=ControllerSettings)
    channel: Channel = Field(default_factory=Channel)
    mosaik: MosaikSettings = Field(default_factory=MosaikSettings)

    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _origin: str = PrivateAttr("scenario")
    _keep_alive: Any = PrivateAttr(None)

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        controller, reference = self.controller, self.reference
        if self.weather is None and any(each.needs_weather for each in self.population):
            raise InputError("weather: is missing; add [weather] with a file or constant_c = 32")
        if reference is None and controller.model_fields_set and not self.controlled:
            raise InputError(
                "reference: is missing, so the controller has nothing to follow; add [reference]"
            )
        names = [each.name for each in self.population]
        for i, each in enumerate(self.population):
            if each.name and each.name in names[:i]:
                raise InputError(f"population[{i}].name: {each.name!r} is taken; give each its own")
            if each.uptake is not None and self.grid is None:
                raise InputError(
                    f"population[{i}].uptake: is a share of a net's homes; add a [grid], or give"
                    " a `count`"
                )
        # An uptake is of new devices, which the net's load does not hold yet.
        new = any(each.uptake is not None for each in self.population)
        if new and self.grid and "replace_load" not in self.grid.model_fields_set:
            self.grid = self.grid.model_copy(update={"replace_load": False})
        if self.grid is None:
            if reference and reference.target == "feeder":
                raise InputError('reference.target: "feeder" needs a [grid]')
            if controller.safe:
                raise InputError("controller.safe: needs a [grid]")
        if controller.start >= self.time.duration:
            raise InputError(
                "controller.start: is not before the end of the run; it counts from time.start"
            )
        uplink = self.channel.uplink
        if controller.simulator and (
            controller.safe
            or controller.release_rate_k_per_h
            or uplink.delay
            or uplink.jitter
            or uplink.outages
            or uplink.meter_noise
            or uplink.period
            or controller.repeat_every
            or controller.events
        ):
            raise InputError(
                "controller.simulator: `safe`, repeats, a managed release and the uplink's timing"
                " and noise are part of our controller simulator;"
                " remove them, or use controller.type"
            )
        ticks = self.time.step / self.tick_s
        if abs(ticks - round(ticks)) > 1e-9 * ticks:
            raise InputError(
                "mosaik.time_resolution: time.step must be a whole number of these ticks"
            )
        return self

    @property
    def controlled(self) -> bool:
        """Whether a controller runs: it has a reference or the grid's limits, or needs neither."""
        if self.reference is not None or self.controller.simulator:
            return self.reference is not None
        name = self.controller.type  # a user's law is asked once it is loaded
        return (
            self.controller.safe
            or name not in registry.BUILT_IN
            or not getattr(registry.BUILT_IN[name], "needs_reference", True)
        )

    @property
    def settles(self) -> bool:
        """Whether there is a saving, for which the fleets run on after the end."""
        return self.controlled and bool(self.price or self.carbon)

    @property
    def has_own_law(self) -> bool:
        """Whether the law is a user's, which may want all that an aggregator knows."""
        return self.controller.type not in registry.BUILT_IN and not self.controller.simulator

    @property
    def tick_s(self) -> float:
        return self.mosaik.time_resolution or (self.time.step if self.time.step % 1 else 1.0)

    @property
    def folder(self) -> Path:
        """What the scenario's paths are relative to."""
        return self._folder

    @property
    def origin(self) -> str:
        """What errors call it: the file's name as the user gave it."""
        return self._origin

    def keep_alive(self, owner: object) -> None:
        """Hold on to the temporary folder that the paths point into."""
        self._keep_alive = owner

    @classmethod
    def from_dict(
        cls, data: Mapping[str, Any], folder: str | Path = ".", origin: str = "scenario"
    ) -> Self:
        """Make a scenario from tables in memory.

        Args:
            data: The tables of a scenario file, as docs/scenario.md lists them. `grid.network`
                may be a pandapower net, which is never changed.
            folder: What its paths are relative to.
            origin: What errors call it.
        """
        with located(origin):
            scenario = cls.parse(data, folder)
        scenario._folder, scenario._origin = Path(folder).resolve(), origin
        return scenario

    @classmethod
    def load(
        cls, source: "str | Path | Scenario", settings: Mapping[str, Any] | None = None
    ) -> Self:
        """Read a scenario, or make a changed copy of one.

        Args:
            source: A bundled name, a TOML file, a result folder or a `Scenario`.
            settings: Keys to change, as in `{"controller.k": 4}`. None removes a key.

        Raises:
            InputError: The file cannot be read, or a key is wrong.
        """
        if isinstance(source, Scenario):
            data, folder, origin = source.as_given(), source._folder, source._origin
        else:
            path = toml_file.locate(source)
            origin = str(source) if Path(source).suffix or not Path(source).is_dir() else str(path)
            with located(origin):
                data = {"name": path.stem} | toml_file.migrated(toml_file.read(path), path)
            folder = path.parent
        with located(origin):
            for key, value in (settings or {}).items():
                toml_file.assign(data, key, copy.deepcopy(value), folder)
        return cls.from_dict(data, folder, origin)

    def _dump(self, exclude_unset: bool = False) -> Tables:
        data = self.model_dump(
            exclude={"grid": {"network"}},
            exclude_none=True,
            warnings=False,
            exclude_unset=exclude_unset,
        )
        if self.grid:
            data["grid"]["network"] = self.grid.network
        return data

    def as_given(self) -> Tables:
        """The keys that were set, so that another preset or law brings its own defaults."""
        data = self._dump(exclude_unset=True)
        for each, own in zip(data["population"], self.population, strict=True):
            for key, value in own.preset_values().items():
                if key in each and isinstance(each[key], type(value)) and each[key] == value:
                    del each[key]
        return data

    def resolved(self) -> Tables:
        """Every key with its value, defaults included."""
        data = self._dump()
        data["time"]["start"] = self.time.start.isoformat(" ")
        if not self.controlled:
            del data["controller"]
        if self.forecast == ForecastSettings():
            del data["forecast"]
        return data
