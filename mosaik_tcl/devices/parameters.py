"""What describes a population: presets, and values that may differ from unit to unit."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from mosaik_tcl.arrays import Array
from mosaik_tcl.errors import InputError, suggest
from mosaik_tcl.settings import (
    Duration,
    NonNegative,
    Number,
    Positive,
    Settings,
    Share,
    Whole,
    finite,
)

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

# "ac" is Table 1 of Zhang, Zheng and Zhu (2024) and the defaults of Parameters. "light-ac",
# "heat-pump", "refrigerator" and "water-heater" are the Open Modeling Framework's virtual battery
# defaults; "house" follows the University of Michigan testbed. docs/devices.md marks the values
# that are our own.
_LIGHT = {"capacitance_kwh_per_k": 2.0, "deadband_k": 0.625}
PRESETS: dict[str, dict[str, Any]] = {
    "ac": {},
    "light-ac": {**_LIGHT, "setpoint_c": 22.5},
    "heat-pump": {
        **_LIGHT,
        "mode": "heating",
        "cop": 3.5,
        "setpoint_c": 19.5,
        "power_factor": 0.84,
    },
    "refrigerator": {
        "resistance_k_per_kw": 90.0,
        "capacitance_kwh_per_k": 0.6,
        "p_electric_kw": 0.3,
        "cop": 2.0,
        "setpoint_c": 2.5,
        "deadband_k": 1.5,
        "power_factor": 0.8,
        "indoors": True,
    },
    "water-heater": {
        "mode": "heating",
        "resistance_k_per_kw": 120.0,
        "capacitance_kwh_per_k": 0.4,
        "p_electric_kw": 4.5,
        "cop": 1.0,
        "setpoint_c": 48.5,
        "deadband_k": 3.0,
        "power_factor": 1.0,
        "indoors": True,
        "resistive": True,
        "lockout_s": 0.0,
        "max_offset_k": 5.0,
        "draws_per_day": 20.0,
    },
    "house": {
        "resistance_k_per_kw": 1 / 0.275,
        "capacitance_kwh_per_k": 0.57,
        "mass_conductance_kw_per_k": 4.92,
        "mass_capacitance_kwh_per_k": 2.26,
        "p_electric_kw": 4.0,
        "cop": 3.0,
        "setpoint_c": 22.5,
        "deadband_k": 1.5,
        "lockout_s": 180.0,
        "internal_gain_kw": 0.8,
        "solar_aperture_m2": 2.0,
        "temperature_curves": True,
    },
}


class Parameters(Settings):
    """Every setting of a population; docs/devices.md describes them."""

    preset: str = "ac"
    model: Literal["devices", "fokker-planck"] = "devices"
    mode: Literal["cooling", "heating"] = "cooling"
    spread: Annotated[NonNegative, Field(le=1)] = 0.2
    initial_on_share: Share | None = None

    resistance_k_per_kw: Size = 2.0
    capacitance_kwh_per_k: Size = 10.0
    p_electric_kw: Size = 5.6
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

    indoors: bool = False
    resistive: bool = False
    temperature_curves: bool = False
    zip_p: tuple[Number, Number, Number] = (0.0, 0.0, 1.0)
    zip_q: tuple[Number, Number, Number] = (0.0, 0.0, 1.0)
    draw_profile: Annotated[list[NonNegative], Field(min_length=24, max_length=24)] | None = None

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
        return PRESETS[preset] | data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in ("zip_p", "zip_q"):
            if abs(sum(getattr(self, name)) - 1) > 1e-3:
                raise InputError(f"{name}: the shares [Z, I, P] must add up to 1")
        if self.draw_profile is not None and not any(self.draw_profile):
            raise InputError("draw_profile: all 24 weights are 0; set draws_per_day = 0 instead")
        if self.model == "devices":
            if self.printed_form:
                raise InputError('printed_form: only model = "fokker-planck" has it')
            return self
        for name in ("mass_conductance_kw_per_k", "draws_per_day"):
            if not self.is_zero(name):
                raise InputError(f'{name}: the Fokker-Planck model has none; use model = "devices"')
        if self.telemetry == "switch-events":
            raise InputError('telemetry: switch events come from units; use model = "devices"')
        if not isinstance(self.max_offset_k, float):
            raise InputError("max_offset_k: the Fokker-Planck model needs a single value")
        return self

    def is_zero(self, name: str) -> bool:
        value = getattr(self, name)
        return isinstance(value, float) and value == 0

    def per_unit(self) -> dict[str, Any]:
        """The parameters that may differ between units, with `spread` applied."""
        values = {name: getattr(self, name) for name in PER_UNIT}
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
)
