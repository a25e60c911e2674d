"""The presets. docs/devices.md gives each value's source."""

from typing import Any

# "ac" is Table 1 of Zhang, Zheng and Zhu (2024) and the defaults of Parameters. "light-ac",
# "heat-pump", "refrigerator" and "water-heater" are the Open Modeling Framework's virtual battery
# defaults; "house" follows the University of Michigan testbed. docs/devices.md marks the values
# that are our own.
_LIGHT = {"capacitance_kwh_per_k": 2.0, "deadband_k": 0.625}


def _lognormal(mean: float, spread: float) -> dict[str, Any]:
    return {"distribution": "lognormal", "mean": mean, "spread": spread}


def _normal(mean: float, std: float) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "std": std}


def _uniform(low: float, high: float) -> dict[str, Any]:
    return {"distribution": "uniform", "low": low, "high": high}


# The two homes' envelopes are identified from OCHRE's sample house, on its runs without events.
_HOME = {
    "temperature_curves": True,
    "lockout_s": 180.0,
    "schedule_share": 0.4,
    "sleep_h": _normal(22.5, 0.8),
    "wake_h": _normal(6.3, 0.8),
    "leave_h": _normal(8.2, 0.7),
    "return_h": _normal(17.2, 1.1),
    "overrides_per_kh": 0.05,
}
_WINTER_HOME = {
    "mode": "heating",
    "resistance_k_per_kw": 4.55,
    "capacitance_kwh_per_k": 1.35,
    "mass_conductance_kw_per_k": 1.66,
    "mass_capacitance_kwh_per_k": 5.3,
    "mass_gain_share": 0.71,
    "solar_aperture_m2": 9.9,
    "lag_share": 0.59,
    "lag": 6.4 * 3600,
    "setpoint_c": _normal(20.3, 1.0),
    "night_setback_k": _uniform(0.5, 2.0),
    "away_setback_k": _uniform(0.0, 2.0),
}
_HOME_TANK = {
    "mode": "heating",
    "indoors": True,
    "resistance_k_per_kw": 460.0,
    "capacitance_kwh_per_k": 0.22,
    "max_offset_k": 5.0,
    "draws_per_day": _lognormal(15.0, 0.35),
    # The hourly shape of the draws of OCHRE's 30 tanks.
    "draw_profile": [
        5,
        3,
        3,
        5,
        5,
        8,
        15,
        13,
        12,
        12,
        13,
        13,
        12,
        13,
        14,
        14,
        19,
        22,
        24,
        22,
        22,
        20,
        14,
        9,
    ],
}
# A solid German house of about 7.5 kW at −12 °C, sized to WPuQ's homes.
_HYDRONIC = {
    "mode": "heating",
    "emitters": "radiators",
    "resistance_k_per_kw": 4.3,
    "capacitance_kwh_per_k": 3.0,
    "mass_conductance_kw_per_k": 2.5,
    "mass_capacitance_kwh_per_k": 20.0,
    "mass_gain_share": 0.7,
    "internal_gain_kw": 0.4,
    "solar_aperture_m2": 4.0,
    "lag_share": 0.6,
    "lag": 12 * 3600.0,
    "p_electric_kw": None,
    "bivalence_c": _normal(-7.0, 2.0),
    "cop": 5.06,
    "min_output": 0.3,
    "output_by": "curve",
    "lockout_s": 600.0,
    "setpoint_c": _normal(20.5, 1.0),
    "deadband_k": _uniform(0.8, 1.2),
    "backup_kw": 6.0,
    "backup_on_k": 0.5,
    "backup_band_k": 0.5,
    "backup_wait_kh": 2.0,
    "backup_below_c": 60.0,  # in any weather
    "hot_water_kwh_per_day": 6.5,
    "draw_profile": _HOME_TANK["draw_profile"],
    "night_setback_k": _uniform(0.3, 1.2),
    "schedule_share": 0.25,
    **{key: _HOME[key] for key in ("sleep_h", "wake_h", "overrides_per_kh")},
    "checked_down_to_c": -7.0,
}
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
    "home-ac": {
        **_HOME,
        "resistance_k_per_kw": 4.9,
        "capacitance_kwh_per_k": 1.54,
        "mass_conductance_kw_per_k": 1.95,
        "mass_capacitance_kwh_per_k": 9.8,
        "mass_gain_share": 1.0,
        "internal_gain_kw": 0.7,
        "solar_aperture_m2": 3.3,
        "lag_share": 0.45,
        "lag": 4.9 * 3600,
        "p_electric_kw": _lognormal(3.4, 0.2),
        "cop": 3.1,
        "setpoint_c": _normal(22.0, 1.0),
        "deadband_k": _uniform(0.9, 1.5),
        "away_setback_k": _uniform(0.5, 2.5),
    },
    "home-heat-pump": {
        **_HOME,
        **_WINTER_HOME,
        "p_electric_kw": _lognormal(3.74, 0.2),
        "cop": 2.86,
        "power_factor": 0.84,
        "deadband_k": _uniform(0.8, 1.2),
        "backup_kw": _lognormal(11.7, 0.2),
        "cutout_c": -17.8,
        "defrost_share": 0.125,
        "checked_down_to_c": -6.0,
    },
    # The same house with Québec's heating. A thermostat that pulses each few seconds modulates.
    "home-baseboard": {
        **_HOME,
        **_WINTER_HOME,
        "temperature_curves": False,
        "p_electric_kw": _lognormal(15.0, 0.2),
        "cop": 1.0,
        "power_factor": 1.0,
        "resistive": True,
        "zip_p": (1.0, 0.0, 0.0),
        "min_output": 0.05,
        "lockout_s": 0.0,
        "forced_switches_per_h": 0.0,
        "deadband_k": _uniform(0.4, 0.8),
        "max_offset_k": 4.0,
        "checked_down_to_c": -25.0,
    },
    "home-hydronic-heat-pump": _HYDRONIC,
    # The same house on a borehole, whose compressor is sized to do it all.
    "home-ground-source-heat-pump": {
        **_HYDRONIC,
        "source_c": 2.0,
        "cop": 4.4,
        "bivalence_c": _normal(-12.0, 2.0),
    },
    "home-water-heater": {
        **_HOME_TANK,
        "p_electric_kw": _uniform(3.5, 5.5),
        "cop": 1.0,
        "power_factor": 1.0,
        "resistive": True,
        "zip_p": (1.0, 0.0, 0.0),
        "lockout_s": 0.0,
        "setpoint_c": _normal(48.9, 2.5),
        "deadband_k": _uniform(4.6, 6.6),
    },
    "home-heat-pump-water-heater": {
        **_HOME_TANK,
        "p_electric_kw": _uniform(0.4, 0.6),
        "cop": 3.8,
        "lockout_s": 600.0,
        "setpoint_c": _normal(47.6, 2.5),
        "deadband_k": _uniform(7.2, 9.2),
    },
    "home-fridge": {
        "indoors": True,
        "resistance_k_per_kw": 285.0,
        "capacitance_kwh_per_k": 0.0125,
        "p_electric_kw": _lognormal(0.078, 0.2),
        "cop": 1.5,
        "power_factor": 0.8,
        "setpoint_c": _normal(4.0, 0.8),
        "deadband_k": _uniform(1.5, 2.5),
        "room_c": _normal(20.0, 1.0),
        "lockout_s": 180.0,
    },
}
_SCREED_KWH_PER_K = 4.7  # 120 m² of 7 cm, which a heated floor warms before the room


def values_for(given: dict[str, Any]) -> dict[str, Any]:
    """The preset's values, for a population with these keys."""
    values = PRESETS[given.get("preset", "ac")]
    if given.get("bivalence_c") is not None:
        values = values | {"p_electric_kw": None}
    if given.get("emitters") == "floor" and "emitters" in values:
        return values | {
            "capacitance_kwh_per_k": values["capacitance_kwh_per_k"] + _SCREED_KWH_PER_K
        }
    return values
