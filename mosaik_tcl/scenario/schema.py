"""The scenario's schema. docs/scenario.md describes every key."""

import copy
import datetime as dt
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    model_validator,
)

from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.base.settings import (
    Duration,
    NonNegative,
    Number,
    Period,
    Positive,
    Settings,
    Whole,
)
from mosaik_tcl.base.sizes import MAX_STEPS, MAX_UNITS
from mosaik_tcl.control import registry
from mosaik_tcl.control.loop_settings import LoopSettings
from mosaik_tcl.devices import presets
from mosaik_tcl.devices.arguments import PHASES
from mosaik_tcl.devices.parameters import Column, Parameters
from mosaik_tcl.files import units, zones
from mosaik_tcl.files.times import stamps
from mosaik_tcl.files.zones import Zone
from mosaik_tcl.grid.events import Event
from mosaik_tcl.grid.judging.heat import Thermal
from mosaik_tcl.grid.judging.limits import Limits
from mosaik_tcl.grid.solvers.choice import SolverName
from mosaik_tcl.grid.solvers.zero_sequence import ZeroSequence
from mosaik_tcl.link.channel import Link, Uplink
from mosaik_tcl.scenario import toml_file
from mosaik_tcl.signals.tariffs import CarbonSettings, PriceSettings
from mosaik_tcl.signals.weather import WeatherSettings
from mosaik_tcl.signals.window import Source, Span

Points = Annotated[list[tuple[Duration, Number]], Field(min_length=1)]
Index = Annotated[Whole, Field(ge=0)]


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


def _buses(value: Any) -> Any:
    if isinstance(value, dict | Column):
        return Column.parse(value)
    if not (isinstance(value, list) and value and all(type(bus) is int for bus in value)):
        raise InputError('give a list of bus indices, or { column = "bus" }')
    return value


def _phase(value: Any) -> Any:
    if isinstance(value, Column) or (isinstance(value, dict) and "column" in value):
        return Column.parse(value)
    shares = isinstance(value, dict) and value.keys() <= set(PHASES)
    shares = shares and all(type(v) in (int, float) and 0 <= v < 1e9 for v in value.values())
    if not (shares and any(value.values())) and value not in ("auto", "own", "random", *PHASES):
        raise InputError(
            'give "auto", "own", "random", "a", "b", "c", "abc", shares such as { a = 2, abc = 1 },'
            ' or { column = "phase" }'
        )
    return value


def _generators(value: Any) -> Any:
    if not isinstance(value, bool) and not (
        isinstance(value, list) and all(type(each) in (int, str) for each in value)
    ):
        raise InputError(
            'give true, false, or a list of sgen indices and names such as [3, "Roof*"]'
        )
    return value


def _shards(value: Any) -> list[str]:
    if type(value) is int and 1 <= value <= 1024:
        return ["local"] * value
    places = value if isinstance(value, list) else []
    if not places or not all(
        re.fullmatch(r"local|process|[\w.-]+:\d{1,5}", str(p)) for p in places
    ):
        raise InputError(
            'give a number up to 1024, or a list of "local", "process" and "HOST:PORT"'
        )
    return places


def _zones(value: Any) -> Any:
    listed = isinstance(value, list) and all(
        isinstance(zone, list) and all(type(bus) is int for bus in zone) for zone in value
    )
    if not listed and value not in ("feeder", "sensitivity"):
        raise InputError('give "feeder", "sensitivity" or lists of buses, such as [[1, 2], [3, 4]]')
    return value


def _events(value: Any) -> Any:
    if value is not None and not (value and isinstance(value, str | list)):
        raise InputError('give a file, or a list such as [{ start = "…", stop = "…" }]')
    return json.loads(json.dumps(value, default=str))


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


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


class PopulationSettings(Parameters):
    count: Annotated[Whole, Field(ge=1)] | None = None
    buses: Annotated[Any, PlainValidator(_buses), PlainSerializer(toml_file.plain)] = None
    shares: list[NonNegative] | None = None
    placement: Literal["load", "random", "homes"] = "load"
    phase: Annotated[Any, PlainValidator(_phase), PlainSerializer(toml_file.plain)] = "auto"
    table: str | None = None
    # Of the table:
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: dict[str, str | int | float] | None = None
    shards: Annotated[list[str], BeforeValidator(_shards)] = Field(
        default_factory=lambda: ["local"]
    )

    @model_validator(mode="after")
    def _countable(self) -> Self:
        if self.count is None and self.table is None:
            raise InputError("count: is missing; add it, or a `table` with a row for each unit")
        if self.model == "devices" and (self.count or 0) > MAX_UNITS * len(self.shards):
            raise InputError(
                f"count: {self.count:,} is above the limit of {MAX_UNITS:,} a shard;"
                ' use more `shards`, or model = "fokker-planck"'
            )
        if self.shares is not None and (
            not isinstance(self.buses, list) or len(self.buses) != len(self.shares)
        ):
            raise InputError("shares: give one for each of `buses`")
        if self.placement != "load" and isinstance(self.buses, Column):
            raise InputError("placement: the table's column places the units; remove one of them")
        if self.placement == "homes" and self.shares is not None:
            raise InputError(
                'shares: placement = "homes" gives each home a unit in turn; remove them'
            )
        return self


class ProfileSettings(Source):
    element: Literal[
        "load",
        "sgen",
        "gen",
        "storage",
        "asymmetric_load",
        "asymmetric_sgen",
        "motor",
        "ward",
        "xward",
    ] = "load"
    indices: list[Index] | None = None
    points: Points | None = None
    values: Literal["factor", "peak", "mw"] = "factor"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.points is None):
            raise InputError("give one of file and points")
        return self


class HouseholdSettings(Source):
    kwh_per_year: Annotated[Positive, Field(ge=10, le=1e5)] | None = None
    power_factor: Annotated[Number, Field(ge=0.1, le=1)] = 0.97

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.kwh_per_year is None):
            raise InputError("give one of kwh_per_year and file")
        return self


class GridSettings(Settings):
    network: Any
    options: dict[str, Any] = Field(default_factory=dict)
    solver: SolverName = "auto"
    replace_load: bool = True
    load_scaling: NonNegative = 1.0
    households: HouseholdSettings | None = None
    pv: Annotated[Any, PlainValidator(_generators)] = True
    pv_scaling: NonNegative | None = None
    wind: Annotated[Any, PlainValidator(_generators)] = False
    profile: Annotated[list[ProfileSettings], BeforeValidator(_one_or_more)] = Field(
        default_factory=list
    )
    event: Annotated[list[Event], BeforeValidator(_one_or_more)] = Field(default_factory=list)
    limits: Limits = Field(default_factory=Limits)
    zones: Annotated[Any, PlainValidator(_zones)] = "sensitivity"
    zone_count: Annotated[Whole, Field(ge=1, le=64)] = 4
    unbalanced: bool = False
    zero_sequence: ZeroSequence = Field(default_factory=ZeroSequence)
    tap_delay: Duration = 0.0
    thermal: Thermal = Field(default_factory=Thermal)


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
            raise InputError(
                f"kind = {self.kind!r} needs {'one of ' * (len(sources) > 1)}{', '.join(sources)}"
            )
        if {"amplitude", "amplitude_mw"} <= given:
            raise InputError("give one of amplitude and amplitude_mw")
        if self.limit_mw is not None and self.unit and units.named(self.unit) != "MW":
            raise InputError("unit: limit_mw is always in MW; convert it and remove `unit`")
        if self.basis not in (None, "mw") and given & {"block", "limit_mw"}:
            raise InputError("basis: goes with points or a file; remove it")
        return self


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
    setpoint: Source | None = None  # for "replay"


class Channel(Settings):
    downlink: Link = Field(default_factory=Link)
    uplink: Uplink = Field(default_factory=Uplink)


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


class MosaikSettings(Settings):
    processes: bool = False
    time_resolution: Period | None = None


class Scenario(Settings):
    """A checked scenario. Make one with `Scenario.load` or `Scenario.from_dict`."""

    name: str = "scenario"
    description: str = ""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    time: Time
    weather: WeatherSettings | None = None
    population: Annotated[
        list[PopulationSettings], BeforeValidator(_one_or_more), Field(min_length=1)
    ]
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
        if self.weather is None and not all(each.indoors for each in self.population):
            raise InputError("weather: is missing; add [weather] with a file or constant_c = 32")
        if reference is None and controller.model_fields_set and not self.controlled:
            raise InputError(
                "reference: is missing, so the controller has nothing to follow; add [reference]"
            )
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
            scenario = cls.parse(data)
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

    def _dump(self, exclude_unset: bool = False) -> dict[str, Any]:
        data = self.model_dump(
            exclude={"grid": {"network"}},
            exclude_none=True,
            warnings=False,
            exclude_unset=exclude_unset,
        )
        if self.grid:
            data["grid"]["network"] = self.grid.network
        return data

    def as_given(self) -> dict[str, Any]:
        """The keys that were set, so that another preset or law brings its own defaults."""
        data = self._dump(exclude_unset=True)
        for each in data["population"]:
            for key, value in presets.values_for(each).items():
                if isinstance(each.get(key), type(value)) and each[key] == value:
                    del each[key]
        return data

    def resolved(self) -> dict[str, Any]:
        """Every key with its value, defaults included."""
        data = self._dump()
        data["time"]["start"] = self.time.start.isoformat(" ")
        if not self.controlled:
            del data["controller"]
        if self.forecast == ForecastSettings():
            del data["forecast"]
        return data
