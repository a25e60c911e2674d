"""The schema of a [[population]]: the keys that every kind has, beside its own."""

import functools
import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializeAsAny,
    ValidationInfo,
    model_validator,
)

from mosaik_tcl.base.circumstances import BALANCED, Circumstances, Unused
from mosaik_tcl.base.errors import InputError, listed
from mosaik_tcl.base.settings import (
    NonNegative,
    Share,
    Whole,
)
from mosaik_tcl.base.sizes import MAX_UNITS
from mosaik_tcl.devices import kinds
from mosaik_tcl.devices.arguments import PHASES
from mosaik_tcl.devices.parameters import Column, Parameters
from mosaik_tcl.devices.presets import PRESETS
from mosaik_tcl.devices.settings import DEFAULT_PRESET, DeviceSettings
from mosaik_tcl.devices.site import SITE_ARGUMENTS
from mosaik_tcl.scenario import toml_file


def _name(value: Any) -> str:
    """It heads columns such as NAME.p_mean_mw, and stands in keys such as population.NAME.count."""
    if not (isinstance(value, str) and re.fullmatch(r"[^\W\d_]([\w -]{0,38}[\w-])?", value)):
        raise InputError(
            "give up to 40 letters, digits, spaces, - and _ that begin with a letter,"
            ' such as "heat-pumps"'
        )
    return value


def _uptake(value: Any) -> Any:
    if type(value) in (int, float) and 1 < value <= 100:
        raise InputError(f"is a share from 0 to 1; write {value / 100:g} for {value:g} %")
    return value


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


class PopulationSettings(DeviceSettings):
    name: Annotated[str, BeforeValidator(_name)] | None = None
    count: Annotated[Whole, Field(ge=1)] | None = None
    uptake: Annotated[Share, BeforeValidator(_uptake)] | None = None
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

    @model_validator(mode="before")
    @classmethod
    def _uptake_goes_to_homes(cls, data: Any) -> Any:
        has_uptake = isinstance(data, dict) and data.get("uptake") is not None
        return {"placement": "homes"} | data if has_uptake else data

    def unused_keys(self, run: Circumstances) -> Iterator[Unused]:
        yield from super().unused_keys(run)
        yield Unused("decimal encoding sheet where", not self.table, "there is no `table`")
        yield Unused("placement phase", not run.grid, "there is no [grid]")
        yield Unused("phase", not run.unbalanced, BALANCED)

    @model_validator(mode="after")
    def _countable(self) -> Self:
        if self.count is None and self.table is None and self.uptake is None:
            raise InputError(
                "count: is missing; add it, an `uptake`, or a `table` with a row for each unit"
            )
        if self.uptake is not None:
            for key in (key for key in ("count", "table", "shares") if getattr(self, key)):
                raise InputError(f"uptake: decides which homes have a unit; remove it or `{key}`")
            if self.placement != "homes":
                raise InputError("placement: `uptake` deals the units to homes; remove one of them")
        if self.single_units and (self.count or 0) > MAX_UNITS * len(self.shards):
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


class ThermalPopulation(PopulationSettings, Parameters):
    pass


@functools.lru_cache(maxsize=16)
def _with_own_keys(own: type[DeviceSettings]) -> type[PopulationSettings]:
    if taken := own.model_fields.keys() & {*PopulationSettings.model_fields, *SITE_ARGUMENTS} - {
        "preset"
    }:
        raise InputError(f"preset: every population has {listed(taken)}; rename its own such key")
    return type("Population", (PopulationSettings, own), {"__module__": __name__})


def _of_its_kind(given: Any, info: ValidationInfo) -> PopulationSettings:
    """The validation's context is the scenario's folder."""
    if isinstance(given, PopulationSettings):
        return given
    preset = given.get("preset", DEFAULT_PRESET) if isinstance(given, dict) else None
    if not isinstance(preset, str) or preset in PRESETS:
        return ThermalPopulation.model_validate(given)
    own = kinds.find(preset, info.context or ".").settings_type
    return _with_own_keys(own).model_validate(given)


AnyPopulation = Annotated[
    ThermalPopulation | PopulationSettings, PlainValidator(_of_its_kind), SerializeAsAny()
]


def names_of(populations: Sequence[PopulationSettings]) -> list[str]:
    """Without a name of its own, a population has its preset's, numbered if that is taken."""
    names, taken = [], {each.name for each in populations}
    for each in populations:
        name = usual = each.name or kinds.usual_name(each.preset)
        number = 1
        while not each.name and name in taken:
            number += 1
            name = f"{usual}-{number}"
        names.append(name)
        taken.add(name)
    return names
