"""The values that a fit moves, and the power that they give: smooth, or simulated."""

import math
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices import hydronic, physics
from mosaik_tcl.devices.parameters import Distribution, Parameters
from mosaik_tcl.devices.population import Population
from mosaik_tcl.study.fit import dynamics
from mosaik_tcl.study.fit.data import HOUR_S, Hours

SPREAD = "setpoint_c.std"
# They grow with the home, so that it keeps the preset's time constants and oversizing.
SIZED = (
    "p_electric_kw",
    "backup_kw",
    "capacitance_kwh_per_k",
    "mass_capacitance_kwh_per_k",
    "mass_conductance_kw_per_k",
)
SIZING = ("p_electric_kw", "bivalence_c")  # a population has one of them
_SMOOTH_UNITS = 48


class Free(NamedTuple):
    """`leeway` is how far a value may be expected to lie from the preset's."""

    low: float
    high: float
    leeway: float
    logarithmic: bool = False

    def to(self, value: float) -> float:
        return math.log(value) if self.logarithmic else value

    def back(self, x: float) -> float:
        return math.exp(x) if self.logarithmic else float(x)


FREE = {
    "resistance_k_per_kw": Free(0.05, 200.0, 1.5, True),
    "internal_gain_kw": Free(0.0, 50.0, 1.0),
    "solar_aperture_m2": Free(0.0, 200.0, 5.0),
    "setpoint_c": Free(18.0, 28.0, 1.0),  # lower, and it would hide cold homes
    SPREAD: Free(0.0, 6.0, 1.0),
    "lag_share": Free(0.0, 1.0, 0.5),
    "lag": Free(HOUR_S, 240 * HOUR_S, 1.5, True),
    "schedule_share": Free(0.0, 1.0, 0.5),
    "sleep_h": Free(18.0, 26.0, 2.0),
    "wake_h": Free(3.5, 10.0, 2.0),
    "leave_h": Free(6.0, 13.0, 2.0),
    "return_h": Free(13.0, 21.0, 2.0),
    "p_electric_kw": Free(0.1, 300.0, 0.7, True),
    "bivalence_c": Free(-25.0, 2.0, 4.0),
    "cop_swing": Free(0.0, 1.2, 0.3),
    "hot_water_kwh_per_day": Free(0.5, 25.0, 0.5, True),  # 25 is for ten people
    "capacitance_kwh_per_k": Free(0.2, 300.0, 1.0, True),
    "mass_capacitance_kwh_per_k": Free(0.5, 2000.0, 1.0, True),
    "mass_conductance_kw_per_k": Free(0.05, 100.0, 1.0, True),
}
# The smooth balance has no clock, so these show only in a simulation. The steps that try them:
_HOURS = dict.fromkeys(("sleep_h", "wake_h"), "night_setback_k")
_HOURS |= dict.fromkeys(("leave_h", "return_h"), "away_setback_k")
TIMED = {"schedule_share": 0.5} | dict.fromkeys(_HOURS, 1.0)


class Balance(NamedTuple):
    """For each hour. The hot water is spread evenly over the day."""

    p_kw: Array
    water_kw: Array  # its part of that
    short_k: Array  # how far the mean home falls short for want of power
    flat_out: Array  # the share of compressors that have nothing to spare
    indoor_k: Array | None  # where offsets move the stored heat


class Simulated(NamedTuple):
    p_kw: Array
    beyond_k: Array  # the mean home's distance from its band, less what an offset asked for


def _scaled(value: Any, factor: float) -> Any:
    if not isinstance(value, dict):
        return float(f"{value * factor:.4g}")
    return {
        k: v if k in ("distribution", "spread") else _scaled(v, factor) for k, v in value.items()
    }


def _middle(value: Any) -> float:
    if isinstance(value, dict):
        return float(value["mean"] if "mean" in value else (value["low"] + value["high"]) / 2)
    return float(np.mean(value))


class FleetModel:
    """`given` are the keys that are known, which no fit moves."""

    def __init__(
        self, hours: Hours, given: dict[str, Any], count: int, fitted: Array, feeder: bool
    ) -> None:
        if hours.offset_k is not None:
            reach_k = float(np.ceil(np.abs(hours.offset_k).max()))
            usual_k = Parameters.parse(given).max_offset_k
            given = given if np.all(reach_k <= usual_k) else {"max_offset_k": reach_k} | given
        if hours.setpoint_c is not None:  # which has the users' schedules and overrides in it
            given = {"schedule_share": 0.0, "overrides_per_kh": 0.0} | given
        self._hours, self._given, self._count = hours, given, count
        self.preset = preset = Parameters.parse(given)
        self.seen_c = hours.harshest_days_c(fitted, preset.sign)
        self._usual = preset.model_dump(mode="json")
        self._outdoor_c, self._sun = hours.mean_weather()
        setpoint = preset.setpoint_c
        middle, above = (
            setpoint.from_normal(np.array([0.0, 1.0]))
            if isinstance(setpoint, Distribution)
            else [np.mean(setpoint)] * 2
        )
        start: dict[str, Any] = self._usual | {"setpoint_c": middle, SPREAD: above - middle or 0.5}
        absent = []
        if hours.weather.ghi_w_per_m2 is None:
            absent.append("solar_aperture_m2")
        if not preset.scheduled:
            absent.append("schedule_share")
        for key, setback in _HOURS.items():
            if preset.is_zero(setback) or given.get("schedule_share") == 0:
                absent.append(key)
            start[key] = start[key].get("mean") if isinstance(start[key], dict) else start[key]
        self._setpoint_c = float(middle)
        if hours.setpoint_c is not None:
            self._setpoint_c = round(float(hours.setpoint_c.mean()), 2)
            absent.append("setpoint_c")
        self.size_is_given = not given.keys().isdisjoint(SIZING)
        by_events = any(fitted[first] for first, _ in hours.events)
        # Where compressors run flat out, the bend in the cold shows their size.
        bends = preset.sized or not preset.is_zero("backup_kw")
        self.size_key = SIZING[preset.sized] if bends and not self.size_is_given else None
        for key in SIZED:  # otherwise only an event shows them
            massless = "mass" in key and preset.is_zero("mass_conductance_kw_per_k")
            if massless or start[key] is None or not (by_events or (bends and key in SIZING)):
                absent.append(key)
            else:
                start[key] = _middle(start[key])
        if preset.sized:
            start["bivalence_c"] = _middle(start["bivalence_c"])
        else:
            absent.append("bivalence_c")
        if not preset.emitters:
            absent.append("cop_swing")
        if feeder or not preset.hot_water_kwh_per_day:  # a feeder's other load would hide it
            absent.append("hot_water_kwh_per_day")
        self.shapes_water = bool(
            preset.hot_water_kwh_per_day and not feeder and "draw_profile" not in given
        )
        self.start: dict[str, float] = {
            key: start[key]
            for key in FREE
            if key.partition(".")[0] not in given and key not in absent
        }

    def population(self, values: dict[str, float], profile: Array | None = None) -> dict[str, Any]:
        """The keys of a [[population]]. `profile` is the hot water's, by the hour of the day."""
        found: dict[str, Any] = {key: float(f"{value:.4g}") for key, value in values.items()}
        if SPREAD in found:
            found["setpoint_c"] = {
                "distribution": "normal",
                "mean": found.get("setpoint_c", self._setpoint_c),
                "std": found.pop(SPREAD),
            }
        for key in found.keys() & {*TIMED, "bivalence_c"}:
            if isinstance(self._usual[key], dict):
                found[key] = self._usual[key] | {"mean": found[key]}
        coldest_c = round(float(self.seen_c.iloc[0]), 1)
        if self.preset.mode == "heating":
            found["checked_down_to_c"] = coldest_c
        if "cop_swing" in values:  # on colder days the data tell nothing of the COP
            found["cop_swing_above_c"] = coldest_c
        if profile is not None:
            found["draw_profile"] = profile.round(2).tolist()
        if self._hours.weather.ghi_w_per_m2 is None and not self.preset.is_zero(
            "solar_aperture_m2"
        ):
            found["solar_aperture_m2"] = 0.0  # the sun's mean is then a part of the gains
        if "resistance_k_per_kw" in values:
            size = self.start["resistance_k_per_kw"] / values["resistance_k_per_kw"]
            massless = self.preset.is_zero("mass_conductance_kw_per_k")
            sized = [
                k
                for k in SIZED
                if k not in self._given and self._usual[k] and not (massless and "mass" in k)
            ]
            found |= {key: _scaled(self._usual[key], size) for key in sized}
        for key in (key for key in SIZED if key in values):
            found[key] = _scaled(self._usual[key], values[key] / self.start[key])
        return (
            {"preset": self.preset.preset, "count": self._count, "sampling": "even"}
            | found
            | self._given
        )

    def other_sizes(self, population: dict[str, Any], by_k: float) -> list[dict[str, Any]]:
        """With compressors that reach this much further into the cold, and less far."""
        if (key := self.size_key) is None:
            return []
        size, found = population.get(key, self._usual[key]), []
        for way in (1, -1):
            if key == "bivalence_c":
                found.append(size | {"mean": min(max(size["mean"] - way * by_k, -30.0), 2.0)})
            else:  # a K is about a twentieth of the size
                found.append(_scaled(size, 1.05 ** (way * by_k)))
        return [population | {key: each} for each in found]

    def smooth(self, values: dict[str, float]) -> Balance:
        """The energy balance in the weather that the envelope lets through.

        It is steady, unless offsets move the stored heat.
        """
        from scipy.signal import lfilter

        keys = self.population({key: value for key, value in values.items() if key not in TIMED})
        del keys["count"]
        # Rounded values have no slope, so the solver's go in as they are.
        keys |= {key: value for key, value in values.items() if isinstance(keys.get(key), float)}
        if SPREAD in values:
            keys["setpoint_c"] |= {"std": values[SPREAD]}
            keys["setpoint_c"]["mean"] = values.get("setpoint_c", keys["setpoint_c"]["mean"])
        parameters = Parameters.parse(keys)
        listed = any(isinstance(value, np.ndarray) for _, value in parameters)
        units = next(physics.draw_units(parameters, self._count if listed else _SMOOTH_UNITS, [0]))[
            1
        ]
        kept, felt = math.exp(-HOUR_S / parameters.lag), []
        stored = self._hours.weather.lagged(parameters.lag) or (self._outdoor_c[0], self._sun[0])
        for now, first in zip((self._outdoor_c, self._sun), stored, strict=True):
            before = np.append(
                first, lfilter([1 - kept], [1, -kept], now, zi=[kept * first])[0][:-1]
            )
            felt.append(
                (
                    now
                    + parameters.lag_share * (before - now) * (1 - kept) * parameters.lag / HOUR_S
                )[:, None]
            )
        weather = physics.Conditions(self._outdoor_c[:, None], *felt)  # type: ignore[arg-type]
        short_k = physics.shortfall_k(parameters, units, weather).mean(axis=1)
        alone_k = physics.shortfall_k(parameters, units | {"backup_kw": 0.0}, weather)
        water_kw = hydronic.hot_water_kw(parameters, self._outdoor_c, np.ones(short_k.size))
        if self._hours.offset_k is None:
            kw, indoor_k = physics.balance_kw(parameters, units, weather).mean(axis=1), None
        else:
            kw, indoor_k = dynamics.walk(parameters, units, weather, self._hours.offset_k)
            kw = kw + water_kw
        flat_out = (alone_k > 0).mean(axis=1)
        return Balance(self._count * kw, self._count * water_kw, short_k, flat_out, indoor_k)

    def simulated(
        self, keys: dict[str, Any], count: int, seed: int = 1, hours: Hours | None = None
    ) -> Simulated:
        """`count` such units, scaled to the meter's count, in the fit's hours or in others."""
        hours = hours or self._hours
        start = hours.span.start
        listed = any(
            isinstance(value, list | np.ndarray) and k in physics.PER_UNIT
            for k, value in keys.items()
        )
        count = self._count if listed else count
        lagged = hours.weather.lagged(
            Parameters.parse({k: v for k, v in keys.items() if k != "count"}).lag
        )
        given: dict[str, Any] = keys | {"count": count, "seed": seed, "lagged": lagged}
        given["clock_changes"] = hours.clock_changes
        fleet = Population(**given, start_hour=start.hour, start_weekday=start.weekday())
        offsets = [None] * hours.p_kw.size if hours.offset_k is None else hours.offset_k.tolist()
        readings = [
            fleet.step(HOUR_S, c, None, setpoint_offset_k=k, irradiance_w_per_m2=sun)
            for c, sun, k in zip(*(x.tolist() for x in hours.mean_weather()), offsets, strict=True)
        ]
        mean_mw, unmet_kh = np.array([(x.p_mean_mw, x.unmet_kh) for x in readings]).T
        asked_k = 0.0 if hours.offset_k is None else np.maximum(hours.offset_k, 0)
        beyond_k = np.maximum(np.diff(unmet_kh, prepend=0) / count - asked_k, 0)
        return Simulated(mean_mw * 1e3 * self._count / count, beyond_k)
