"""What describes a population: presets, and values that may differ from unit to unit."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.circumstances import NO_LAW, Circumstances, Unused
from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.base.settings import (
    Duration,
    NonNegative,
    Number,
    Period,
    Positive,
    Settings,
    Share,
    Whole,
    finite,
)
from mosaik_tcl.devices.presets import PRESETS, values_for
from mosaik_tcl.devices.settings import DeviceSettings, Holds, Thermostats

# Normal draws stop here, so that a parameter's range can be checked before any is drawn.
NORMAL_CUT = 4.0
_ARGUMENTS = {
    "lognormal": {"mean", "spread"},
    "normal": {"mean", "std"},
    "uniform": {"low", "high"},
}


class Distribution(Settings):
    distribution: Literal["lognormal", "normal", "uniform"]
    mean: Number = 0.0
    spread: Annotated[NonNegative, Field(le=1)] = 0.0  # standard deviation of the logarithm
    std: NonNegative = 0.0
    low: Number = 0.0
    high: Number = 0.0

    @model_validator(mode="after")
    def _has_its_arguments(self) -> Self:
        wanted = _ARGUMENTS[self.distribution]
        if self.model_fields_set - {"distribution"} != wanted:
            raise InputError(
                f"a {self.distribution} distribution takes {' and '.join(sorted(wanted))}"
            )
        if self.low > self.high:
            raise InputError("low is above high; swap them")
        return self

    def from_normal(self, z: Array) -> Array:
        """The values at the standard normal scores `z`."""
        if self.distribution == "lognormal":
            return self.mean * np.exp(self.spread * z - self.spread**2 / 2)
        if self.distribution == "normal":
            return self.mean + self.std * np.clip(z, -NORMAL_CUT, NORMAL_CUT)
        from scipy.special import ndtr

        return self.low + (self.high - self.low) * ndtr(z)


class Column(Settings):
    """A column of the scenario's per-unit table."""

    column: str
    unit: str | None = None  # overrides the header's


def _per_unit(low: float, high: float) -> Any:
    def check(value: Any) -> Any:
        if isinstance(value, dict):
            value = (Column if "column" in value else Distribution).parse(value)
        if isinstance(value, Column):
            return value
        if isinstance(value, Distribution):
            ends = value.from_normal(np.array([-NORMAL_CUT, NORMAL_CUT]))
        elif isinstance(value, bool | str) or value is None:
            raise InputError(f"{value!r} is not a number, a distribution or a list of numbers")
        elif np.ndim(value) == 0:
            ends = np.array([value := finite("the value", value)])
        else:
            try:
                ends = value = np.asarray(value, dtype=float).ravel()
            except (TypeError, ValueError):
                raise InputError("a list needs one number for each unit") from None
        outside = ends[~((ends >= low) & (ends <= high))]
        if outside.size:
            reach = "the distribution reaches" if isinstance(value, Distribution) else "has"
            raise InputError(f"{reach} {outside[0]:g}; keep it between {low:g} and {high:g}")
        return value

    return PlainValidator(check)


def _plain(value: Any) -> Any:
    if isinstance(value, Settings):
        return value.model_dump(exclude_unset=True)
    return value.tolist() if isinstance(value, np.ndarray) else value


PerUnit = Annotated[Any, PlainSerializer(_plain)]
Temperature = Annotated[PerUnit, _per_unit(-60, 120)]
Size = Annotated[PerUnit, _per_unit(1e-4, 1e6)]
Amount = Annotated[PerUnit, _per_unit(0, 1e5)]
SetbackKelvin = Annotated[PerUnit, _per_unit(-15, 15)]
Hour = Annotated[PerUnit, _per_unit(0, 30)]  # of the day; 25 is 1 in the morning
# What the Fokker-Planck model lacks. Each must stay at its default there.
_DEVICES_ONLY = (
    "mass_conductance_kw_per_k",
    "draws_per_day",
    "backup_kw",
    "min_output",
    "night_setback_k",
    "away_setback_k",
    "overrides_per_kh",
    "offset_step_k",
    "restart_delay",
    "hot_water_kwh_per_day",
)


class Parameters(DeviceSettings):
    """Every setting of a population; docs/devices.md describes them."""

    unheard: ClassVar[Mapping[str, object]] = {"telemetry": "bins"}

    model: Literal["devices", "fokker-planck"] = "devices"
    mode: Literal["cooling", "heating"] = "cooling"
    spread: Annotated[NonNegative, Field(le=1)] = 0.2
    sampling: Literal["random", "even"] = "random"
    initial_on_share: Share | None = None

    resistance_k_per_kw: Size = 2.0
    capacitance_kwh_per_k: Size = 10.0
    p_electric_kw: Size | None = 5.6  # None sizes each unit by its bivalence_c
    bivalence_c: Annotated[PerUnit, _per_unit(-40, 10)] | None = None
    cop: Annotated[PerUnit, _per_unit(0.1, 20)] = 2.5
    setpoint_c: Temperature = 20.0
    deadband_k: Annotated[PerUnit, _per_unit(0.01, 30)] = 0.5
    max_offset_k: Annotated[PerUnit, _per_unit(0, 30)] = 2.0
    lockout_s: Amount = 360.0
    forced_switches_per_h: Annotated[PerUnit, _per_unit(0, 60)] = 0.03
    noise_k_per_sqrt_h: Annotated[PerUnit, _per_unit(0, 5)] = 0.0
    power_factor: Annotated[PerUnit, _per_unit(0.1, 1)] = 0.97
    room_c: Temperature = 20.0
    internal_gain_kw: Amount = 0.0
    solar_aperture_m2: Amount = 0.0
    mass_conductance_kw_per_k: Amount = 0.0
    mass_capacitance_kwh_per_k: Size = 1.0
    mass_gain_share: Annotated[PerUnit, _per_unit(0, 1)] = 0.5
    draws_per_day: Annotated[PerUnit, _per_unit(0, 500)] = 0.0
    draw_litres: Size = 10.0
    inlet_c: Temperature = 10.0
    backup_kw: Amount = 0.0
    min_output: Annotated[PerUnit, _per_unit(0.05, 1)] = 1.0
    night_setback_k: SetbackKelvin = 0.0
    sleep_h: Hour = 22.0
    wake_h: Hour = 6.0
    away_setback_k: SetbackKelvin = 0.0
    leave_h: Hour = 8.0
    return_h: Hour = 17.0

    indoors: bool = False
    resistive: bool = False
    temperature_curves: bool = False
    zip_p: tuple[Number, Number, Number] = (0.0, 0.0, 1.0)
    zip_q: tuple[Number, Number, Number] = (0.0, 0.0, 1.0)
    draw_profile: Annotated[list[NonNegative], Field(min_length=24, max_length=24)] | None = None

    backup_on_k: Annotated[Positive, Field(le=30)] = 1.3
    backup_band_k: Annotated[Number, Field(ge=0.1, le=30)] = 1.0
    backup_wait_kh: Annotated[NonNegative, Field(le=100)] = 0.0
    backup_below_c: Number = 4.4
    backup_power_factor: Annotated[Number, Field(ge=0.1, le=1)] = 1.0
    backup_zip: tuple[Number, Number, Number] = (1.0, 0.0, 0.0)
    cutout_c: Number = -90.0  # never
    defrost_share: Annotated[Share, Field(lt=1)] = 0.0
    defrost_below_c: Number = 4.4
    emitters: Literal["radiators", "floor"] | None = None  # of a heat pump that warms water
    source_c: Annotated[Number, Field(ge=-10, le=25)] | None = None  # None is the outdoor air
    flow_c: Annotated[Number, Field(ge=25, le=70)] | None = None  # at design_c
    cop_swing: Annotated[NonNegative, Field(le=2)] = 1.0
    cop_swing_above_c: Annotated[Number, Field(ge=-60, le=60)] = 0.0
    design_c: Annotated[Number, Field(ge=-40, le=10)] = -12.0
    hot_water_kwh_per_day: Annotated[NonNegative, Field(le=200)] = 0.0
    output_by: Literal["band", "curve"] = "band"
    room_influence: Annotated[NonNegative, Field(le=1000)] = 7.0
    checked_down_to_c: Annotated[Number, Field(ge=-60, le=60)] | None = None  # a day's mean
    lag_share: Share = 0.0
    lag: Period = 4 * 3600.0
    schedule_share: Share = 1.0
    weekend_later: Annotated[Duration, Field(le=6 * 3600)] = 5400.0
    overrides_per_kh: Annotated[NonNegative, Field(le=1000)] = 0.0
    override_duration: Period = 4 * 3600.0

    offset_step_k: Annotated[NonNegative, Field(le=30)] = 0.0
    stagger: bool = True
    restart_delay: Duration = 0.0
    hold: Duration = 60.0
    release_rate_k_per_h: NonNegative = 1.0
    telemetry: Literal["bins", "switch-events", "polling"] = "bins"
    bin_width_k: Positive = 0.004
    bins: Literal["straddling", "inside"] = "straddling"

    cells: Annotated[Whole, Field(ge=10, le=4000)] = 80
    classes: Annotated[Whole, Field(ge=1, le=4096)] = 128
    printed_form: bool = False
    threads: Annotated[Whole, Field(ge=1, le=1024)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        preset = data.get("preset", "ac")
        if not isinstance(preset, str) or preset not in PRESETS:
            raise InputError(f"preset: {preset!r} is unknown; {suggest(preset, PRESETS)}")
        return values_for(data) | data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in ("zip_p", "zip_q", "backup_zip"):
            if abs(sum(getattr(self, name)) - 1) > 1e-3:
                raise InputError(f"{name}: the shares [Z, I, P] must add up to 1")
        if self.draw_profile is not None and not any(self.draw_profile):
            raise InputError("draw_profile: all 24 weights are 0; set draws_per_day = 0 instead")
        if self.hot_water_kwh_per_day and not self.emitters:
            raise InputError("hot_water_kwh_per_day: is for a heat pump with `emitters`; remove it")
        if self.sized and self.bivalence_c is None:
            raise InputError("p_electric_kw: is missing; give it, or a bivalence_c to size it by")
        for name in ("bivalence_c", "output_by") if self.indoors else ():
            if not self.is_default(name):
                raise InputError(f"{name}: is for units that heat against the weather; remove it")
        heating_only = (
            *("backup_kw", "cutout_c", "defrost_share"),
            *("emitters", "bivalence_c", "output_by"),
        )
        for name in heating_only if self.mode == "cooling" else ():
            if not self.is_default(name):
                raise InputError(f'{name}: is for mode = "heating"; remove it')
        if 0 < self.offset_step_k < 1e-3:
            raise InputError("offset_step_k: is finer than 0.001 K; write 0 for no steps")
        if isinstance(self.max_offset_k, float) and 0 < self.max_offset_k < self.offset_step_k:
            raise InputError(
                f"offset_step_k: one step is beyond max_offset_k ({self.max_offset_k:g} K),"
                " so no unit could move; raise that limit"
            )
        if self.model == "devices":
            if self.printed_form:
                raise InputError('printed_form: only model = "fokker-planck" has it')
            return self
        if self.sized:
            raise InputError("bivalence_c: the Fokker-Planck model has none; give p_electric_kw")
        for name in _DEVICES_ONLY:
            if not self.is_default(name):
                raise InputError(f'{name}: the Fokker-Planck model has none; use model = "devices"')
        if self.telemetry == "switch-events":
            raise InputError('telemetry: switch events come from units; use model = "devices"')
        if not isinstance(self.max_offset_k, float):
            raise InputError("max_offset_k: the Fokker-Planck model needs a single value")
        return self

    def is_zero(self, name: str) -> bool:
        value = getattr(self, name)
        return isinstance(value, float) and value == 0

    def is_default(self, name: str) -> bool:
        """Whether it is as in the preset "ac"."""
        value = getattr(self, name)
        return not isinstance(value, np.ndarray) and value == Parameters.model_fields[name].default

    @property
    def scheduled(self) -> bool:
        return not (self.is_zero("night_setback_k") and self.is_zero("away_setback_k"))

    @property
    def sized(self) -> bool:
        """Whether each compressor is sized to its house."""
        return self.p_electric_kw is None

    @property
    def backup_waits(self) -> bool:
        return self.backup_wait_kh > 0 and not self.is_zero("backup_kw")

    @property
    def backup_holds_k(self) -> float:
        """How far below its set-point a room stays, on average, where the element must help."""
        if not self.backup_wait_kh:
            return self.backup_on_k - self.backup_band_k / 2
        # A room that cools steadily lacks the root of its degree-hours. The factor is simulated.
        return self.backup_on_k + 0.27 * math.sqrt(self.backup_wait_kh)

    def per_unit(self) -> dict[str, Any]:
        """The parameters that may differ between units, with `spread` applied."""
        values = {name: getattr(self, name) for name in PER_UNIT}
        del values["p_electric_kw" if self.sized else "bivalence_c"]
        spread_over = ["resistance_k_per_kw", "capacitance_kwh_per_k"]
        if not self.is_zero("mass_conductance_kw_per_k"):
            spread_over += ["mass_conductance_kw_per_k", "mass_capacitance_kwh_per_k"]
        for name in spread_over:
            if self.spread and isinstance(values[name], float):
                values[name] = Distribution(
                    distribution="lognormal", mean=values[name], spread=self.spread
                )
        return values

    @property
    def sign(self) -> float:
        """+1 for cooling, −1 for heating: sign × temperature always falls while a unit runs."""
        return 1.0 if self.mode == "cooling" else -1.0

    @property
    def needs_weather(self) -> bool:
        return not self.indoors

    @property
    def weather_memory_s(self) -> float:
        return self.lag if self.lag_share else 0.0

    @property
    def three_phase(self) -> bool:
        return self.emitters is not None

    @property
    def single_units(self) -> bool:
        return self.model == "devices"

    @property
    def thermostats(self) -> Thermostats:
        holds: Holds = "rooms"
        if self.indoors or not self.is_zero("draws_per_day"):
            holds = "cold stores" if self.mode == "cooling" else "hot water"
        scheduled, backup = self.scheduled and self.schedule_share > 0, self._has("backup_kw")
        return Thermostats(holds, self.sign, self.setpoint_c, self.max_offset_k, scheduled, backup)

    def preset_values(self) -> Mapping[str, object]:
        return values_for(
            {key: getattr(self, key) for key in ("preset", "emitters", "bivalence_c")}
        )

    @property
    def _feels_cold(self) -> bool:
        return self.mode == "heating" and not self.indoors

    def _has(self, *names: str) -> bool:
        return not all(map(self.is_zero, names))

    def _unused_in_the_model(self) -> Iterator[Unused]:
        pde, has = not self.single_units, self._has
        yield Unused("lockout_s threads", pde, "the Fokker-Planck model has none")
        yield Unused("cells classes", not pde, 'they belong to model = "fokker-planck"')
        yield Unused("sampling", pde, "the Fokker-Planck model's classes are always even")
        alike = all(isinstance(value, float) for value in self.per_unit().values())
        yield Unused("classes sampling", alike, "all units are alike")
        mass = has("mass_conductance_kw_per_k")
        spreads = mass or any(isinstance(getattr(self, key), float) for key in PER_UNIT[:2])
        yield Unused("spread", not spreads, "R and C have values of their own")
        yield Unused(
            "room_c", not self.indoors, "the units stand outdoors; indoors = true changes that"
        )
        sheltered = self.indoors and not has("solar_aperture_m2")
        yield Unused("lag_share lag", sheltered, "the units stand indoors")
        yield Unused("backup_below_c", self.indoors, "the units stand indoors")
        yield Unused("lag", not self.lag_share, "lag_share is 0")
        of_mass = "mass_capacitance_kwh_per_k mass_gain_share"
        yield Unused(of_mass, not mass, "mass_conductance_kw_per_k is 0")
        gains = has("internal_gain_kw", "solar_aperture_m2")
        yield Unused("mass_gain_share", not gains, "there are no gains")
        draws = has("draws_per_day")
        yield Unused("draw_litres inlet_c", not draws, "draws_per_day is 0")
        yield Unused(
            "draw_profile", not (draws or self.hot_water_kwh_per_day), "draws_per_day is 0"
        )
        yield Unused(
            "temperature_curves", self.emitters, "with `emitters` the heating curve decides"
        )
        of_curve = "flow_c cop_swing design_c source_c"
        yield Unused(of_curve, not self.emitters, "there are no `emitters`")
        yield Unused("cop_swing_above_c", self.cop_swing == 1, "cop_swing is 1")
        yield Unused("bivalence_c", not self.sized, "p_electric_kw gives the size; remove that")
        yield Unused("checked_down_to_c", not self._feels_cold, "these units do not heat a home")
        on_off = self.is_default("min_output")
        yield Unused("output_by room_influence", on_off, "with min_output = 1 units are on or off")
        yield Unused("room_influence", self.output_by == "band", 'output_by is "band"')
        of_backup = "backup_on_k backup_band_k backup_below_c backup_power_factor backup_zip"
        of_backup += " backup_wait_kh"
        yield Unused(of_backup, not has("backup_kw"), "backup_kw is 0")
        yield Unused("defrost_below_c", not self.defrost_share, "defrost_share is 0")
        yield Unused("schedule_share weekend_later", not self.scheduled, "there is no setback")
        yield Unused("sleep_h wake_h", not has("night_setback_k"), "night_setback_k is 0")
        yield Unused("leave_h return_h", not has("away_setback_k"), "away_setback_k is 0")
        yield Unused("override_duration", not self.overrides_per_kh, "overrides_per_kh is 0")
        yield Unused("stagger", not self.offset_step_k, "offset_step_k is 0")

    def unused_keys(self, run: Circumstances) -> Iterator[Unused]:
        yield Unused("lag_share lag", run.constant_weather, "the weather is constant")
        yield from self._unused_in_the_model()
        electrical = "power_factor zip_p zip_q resistive backup_power_factor backup_zip"
        yield Unused(electrical, not run.grid, "there is no [grid]")
        yield Unused("resistive", self.zip_p == (0, 0, 1), "zip_p says constant power")
        yield Unused("restart_delay", not run.grid_events, "no grid.event cuts the power")
        steered = "max_offset_k offset_step_k hold release_rate_k_per_h overrides_per_kh"
        yield Unused(f"printed_form {steered}", not run.controlled, NO_LAW)
        yield Unused(
            "bins bin_width_k",
            not run.reads_density,
            "no law reads the boundary density; only the count of messages changes",
        )

    def remarks(self, run: Circumstances, where: str) -> Iterator[str]:
        if isinstance(self.max_offset_k, float) and run.setback_k > self.max_offset_k:
            yield (
                f"{where}: max_offset_k holds the setback of {run.setback_k:g} K"
                f" to {self.max_offset_k:g} K"
            )
        if self.offset_step_k and not self.stagger and run.tracks_by_setpoints:
            yield (
                f"{where}: without `stagger` all thermostats step at once, which no set-point law"
                " can smooth"
            )
        checked_c = self.checked_down_to_c if self._feels_cold else None
        if checked_c is not None and run.coldest_c < checked_c - 0.05:
            yield (
                f"{where}: the weather is colder than these units were checked for, with a day's"
                f" mean of {run.coldest_c:.1f} °C against {checked_c:g} °C. Their"
                " power there rests on their curves and their sizing, and on no measured homes"
            )
        if not run.sun and self._has("solar_aperture_m2"):
            yield (
                f"the weather has no irradiance, so {where} has no solar gain through its"
                " solar_aperture_m2"
            )

    def undersized(self, lacking_per_unit_h: float) -> str | None:
        band_k = self.deadband_k if isinstance(self.deadband_k, float) else 1.0
        # Hot water is drawn faster than it is made, so a tank is often below its band.
        usual_k = 3.0 if self._has("draws_per_day") else max(0.2, band_k / 4)
        if self._has("backup_kw"):  # which lets the room cool this far by design
            usual_k = max(usual_k, self.backup_holds_k + (self.backup_band_k - band_k) / 2)
        if lacking_per_unit_h <= usual_k:
            return None
        too = "warm" if self.mode == "cooling" else "cold"
        return f"its units were on average {lacking_per_unit_h:.1f} K too {too}"


# The order numbers each parameter's random stream, so new names go at the end.
PER_UNIT = (
    "resistance_k_per_kw",
    "capacitance_kwh_per_k",
    "p_electric_kw",
    "cop",
    "setpoint_c",
    "deadband_k",
    "max_offset_k",
    "lockout_s",
    "forced_switches_per_h",
    "noise_k_per_sqrt_h",
    "power_factor",
    "room_c",
    "internal_gain_kw",
    "solar_aperture_m2",
    "mass_conductance_kw_per_k",
    "mass_capacitance_kwh_per_k",
    "mass_gain_share",
    "draws_per_day",
    "draw_litres",
    "inlet_c",
    "backup_kw",
    "min_output",
    "night_setback_k",
    "sleep_h",
    "wake_h",
    "away_setback_k",
    "leave_h",
    "return_h",
    "bivalence_c",
)
