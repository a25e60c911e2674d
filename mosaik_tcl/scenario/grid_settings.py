"""The schema of [grid] and its tables."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    model_validator,
)

from mosaik_tcl.base.circumstances import BALANCED, NOT_SAFE, Circumstances, Unused
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import (
    Duration,
    Index,
    NonNegative,
    Number,
    Points,
    Positive,
    Settings,
    Whole,
    one_or_more,
)
from mosaik_tcl.grid.events import Event
from mosaik_tcl.grid.judging.heat import Thermal
from mosaik_tcl.grid.judging.limits import Limits
from mosaik_tcl.grid.solvers.choice import SolverName
from mosaik_tcl.grid.solvers.zero_sequence import ZeroSequence
from mosaik_tcl.signals.window import Source


def _generators(value: Any) -> Any:
    if not isinstance(value, bool) and not (
        isinstance(value, list) and all(type(each) in (int, str) for each in value)
    ):
        raise InputError(
            'give true, false, or a list of sgen indices and names such as [3, "Roof*"]'
        )
    return value


def _homes(value: Any) -> Any:
    if not (isinstance(value, list) and value and all(type(x) in (int, str) for x in value)):
        raise InputError('give a list of load indices and names, such as [3, "House*"]')
    return value


def _zones(value: Any) -> Any:
    listed = isinstance(value, list) and all(
        isinstance(zone, list) and all(type(bus) is int for bus in zone) for zone in value
    )
    if not listed and value not in ("feeder", "sensitivity"):
        raise InputError('give "feeder", "sensitivity" or lists of buses, such as [[1, 2], [3, 4]]')
    return value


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
    homes: Annotated[Any, PlainValidator(_homes)] = None
    households: HouseholdSettings | None = None
    pv: Annotated[Any, PlainValidator(_generators)] = True
    pv_scaling: NonNegative | None = None
    wind: Annotated[Any, PlainValidator(_generators)] = False
    profile: Annotated[list[ProfileSettings], BeforeValidator(one_or_more)] = Field(
        default_factory=list
    )
    event: Annotated[list[Event], BeforeValidator(one_or_more)] = Field(default_factory=list)
    limits: Limits = Field(default_factory=Limits)
    zones: Annotated[Any, PlainValidator(_zones)] = "sensitivity"
    zone_count: Annotated[Whole, Field(ge=1, le=64)] = 4
    unbalanced: bool = False
    zero_sequence: ZeroSequence = Field(default_factory=ZeroSequence)
    tap_delay: Duration = 0.0
    thermal: Thermal = Field(default_factory=Thermal)

    def unused_keys(self, run: Circumstances) -> Iterator[Unused]:
        yield Unused("zones zone_count", not run.zoned, NOT_SAFE)
        yield Unused("zone_count", self.zones != "sensitivity", "the zones are given otherwise")
        yield Unused("zero_sequence", not self.unbalanced, BALANCED)

    def remarks(self, run: Circumstances, where: str) -> Iterator[str]:
        for i, event in enumerate(self.event):
            yield from run.off_the_steps(f"{where}.event[{i}]", event.at)
            if any(
                set(each.close) & set(event.open) or set(each.open) & set(event.close)
                for each in self.event
                if each.at > event.at and run.acts_s(each.at) == run.acts_s(event.at)
            ):
                yield (
                    f"{where}.event[{i}] is not used: another event undoes it before the next"
                    " step; shorten time.step"
                )
