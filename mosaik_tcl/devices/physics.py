"""Closed forms for units: drawn parameters, performance curves, expected power, steady state."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array, within
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.devices import hydronic
from mosaik_tcl.devices.parameters import PER_UNIT, Column, Distribution, Parameters

Values = dict[str, Any]  # parameter name → one float, or an array with an entry per unit
WATER_KWH_PER_LITRE_K = 4.186 / 3600
_CHUNK = 1 << 15  # small enough that temporaries add nothing to the memory per unit


class Conditions(NamedTuple):
    """What surrounds the units at one moment."""

    outdoor_c: float  # what the equipment works against
    ambient_c: float  # as it comes through the envelope, and so does the sun
    irradiance_w_per_m2: float = 0.0
    draw_factor: float = 1.0  # hot-water use now, against the day's mean


def _scores(rng: np.random.Generator, size: int, even: bool) -> Array:
    """Standard normal. `even` deals out its quantiles, so that a few units have the right mean."""
    if not even:
        return rng.standard_normal(size)
    from scipy.special import ndtri

    return np.asarray(ndtri((rng.permutation(size) + 0.5) / size))


def with_ratings(parameters: Parameters, units: Values) -> Values:
    """A sized compressor just meets its house's heat load at the bivalence temperature.

    As in EN 12831, that load takes no credit for gains.
    """
    if not parameters.sized:
        return units
    load_kw = (
        np.maximum(units["setpoint_c"] - units["bivalence_c"], 1) / units["resistance_k_per_kw"]
    )
    capacity = _running(parameters, units["bivalence_c"])[0]
    return units | {"p_electric_kw": load_kw / (units["cop"] * capacity)}


def draw_units(
    parameters: Parameters, count: int, seed: list[int]
) -> Iterator[tuple[slice, Values]]:
    """The units' parameters, a chunk at a time. Each parameter has its own random stream."""
    values = check_lengths(parameters, count)
    streams = {
        name: np.random.default_rng([*seed, 100 + i])
        for i, name in enumerate(PER_UNIT)
        if isinstance(values.get(name), Distribution)
    }
    even = parameters.sampling == "even"
    who = np.random.default_rng([*seed, 99])
    for start in range(0, count, _CHUNK):
        part = slice(start, min(start + _CHUNK, count))
        chunk = dict(values)
        for name, value in values.items():
            if isinstance(value, Distribution):
                chunk[name] = value.from_normal(_scores(streams[name], part.stop - start, even))
            elif isinstance(value, np.ndarray):
                chunk[name] = value[part]
        if parameters.scheduled and parameters.schedule_share < 1:
            size = part.stop - start
            keeps = (
                (who.permutation(size) + 0.5) / size if even else who.random(size)
            ) < parameters.schedule_share
            chunk |= {name: chunk[name] * keeps for name in ("night_setback_k", "away_setback_k")}
        yield part, with_ratings(parameters, chunk)


def draw_identified(
    parameters: Parameters, identities: Array, seed: list[int]
) -> Iterator[tuple[slice, Values]]:
    """As one chunk: what `draw_units` gives the units with these numbers. Listed values stay."""
    listed = {k: v for k, v in check_lengths(parameters, identities.size).items() if np.ndim(v)}
    drawing = parameters.model_copy(update=dict.fromkeys(listed, 1.0))
    chunks = [values for _, values in draw_units(drawing, int(identities.max()) + 1, seed)]
    drawn = {
        name: np.concatenate([each[name] for each in chunks])[identities]
        if np.ndim(value)
        else value
        for name, value in chunks[0].items()
    }
    # A listed setback is for those who keep a schedule, which the 1 that stood in has recorded.
    keeps = {name: drawn[name] if name.endswith("setback_k") else 1.0 for name in listed}
    drawn |= {name: listed[name] * keeps[name] for name in listed}
    yield slice(0, identities.size), with_ratings(parameters, drawn)


def check_lengths(parameters: Parameters, count: int) -> Values:
    values = parameters.per_unit()
    for name, value in values.items():
        if isinstance(value, Column):
            raise InputError(f"{name}: columns need a scenario's `table`; in Python pass an array")
        if isinstance(value, np.ndarray) and value.size != count:
            raise InputError(f"{name}: has {value.size} values for {count} units; give one each")
    return values


def performance(parameters: Parameters, outdoor_c: Any) -> tuple[Any, Any]:
    """Factors on thermal capacity and on electric power, at one temperature or an array of them.

    Below the cut-out both are 0.
    """
    (capacity, electric), runs = _running(parameters, outdoor_c), outdoor_c >= parameters.cutout_c
    return runs * capacity, runs * electric


def _running(parameters: Parameters, outdoor_c: Any) -> tuple[Any, Any]:
    """GridLAB-D's curves (°F) are fits, so they are held at their ends.

    Defrosting takes heat and no power away.
    """
    left = 1 - parameters.defrost_share * (outdoor_c < parameters.defrost_below_c)
    if parameters.emitters:
        capacity, electric = hydronic.performance(parameters, outdoor_c)
        return left * capacity, electric
    if not parameters.temperature_curves:
        return left, 1.0
    if parameters.mode == "cooling":
        f = within(outdoor_c, 5.0, 50.0) * 1.8 + 32
        capacity, per_cop = 1.48924533 - 0.00514995 * f, -0.01363961 + 0.01066989 * f
    else:
        f = within(outdoor_c, -25.0, 20.0) * 1.8 + 32
        capacity = 0.34148808 + 0.00894102 * f + 0.00010787 * f**2
        per_cop = 2.03914613 - 0.03906753 * f + 0.00045617 * f**2 - 0.00000203 * f**3
    return left * capacity, capacity * per_cop


def backup_allowed(parameters: Parameters, outdoor_c: float) -> bool:
    return parameters.indoors or outdoor_c < parameters.backup_below_c


def idle_k(parameters: Parameters, units: Values, weather: Conditions) -> Any:
    """Where sign × (temperature − set-point) would settle with the unit off and mean water use."""
    around_c = units["room_c"] if parameters.indoors else weather.ambient_c
    gain_kw = units["internal_gain_kw"]
    gain_kw = gain_kw + units["solar_aperture_m2"] * weather.irradiance_w_per_m2 / 1e3
    if not parameters.is_zero("draws_per_day"):
        draw_kwh_per_k = units["draw_litres"] * WATER_KWH_PER_LITRE_K
        # The mean of 1 − exp(−V / tank) over exponential volumes V is V / (V + tank).
        mixed = draw_kwh_per_k / (1 + draw_kwh_per_k / units["capacitance_kwh_per_k"])
        flow_kw_per_k = mixed * units["draws_per_day"] / 24 * weather.draw_factor
        gain_kw = gain_kw + flow_kw_per_k * (units["inlet_c"] - units["setpoint_c"])
    rise_k = gain_kw * units["resistance_k_per_kw"]
    return parameters.sign * (around_c + rise_k - units["setpoint_c"])


def store(units: Values) -> Values:
    """The heat that a K holds in air and mass, passes between them, and loses: in kWh and kW."""
    coupling = units["mass_conductance_kw_per_k"]
    water_kw_per_k = units["draws_per_day"] / 24 * units["draw_litres"] * WATER_KWH_PER_LITRE_K
    return {
        "air_mwh_per_k": units["capacitance_kwh_per_k"],
        "mass_mwh_per_k": units["mass_capacitance_kwh_per_k"] * (coupling > 0),
        "coupling_mw_per_k": coupling,
        "loss_mw_per_k": 1 / units["resistance_k_per_kw"] + water_kw_per_k,
    }


def drop_k(units: Values) -> Any:
    """How far running at rated capacity moves the settling temperature."""
    return units["resistance_k_per_kw"] * units["p_electric_kw"] * units["cop"]


def rate_per_h(units: Values) -> Any:
    return 1 / (units["resistance_k_per_kw"] * units["capacitance_kwh_per_k"])


def balance_kw(parameters: Parameters, units: Values, weather: Conditions) -> Any:
    """The mean power that holds each unit at its set-point in steady weather.

    A backup makes up what is missing at the level that it holds. The weather may be a column of
    times against a row of units.
    """
    capacity, electric = performance(parameters, weather.outdoor_c)
    need_k, most_k = idle_k(parameters, units, weather), drop_k(units) * capacity
    kw = electric * units["p_electric_kw"] * np.minimum(np.maximum(need_k, 0) / (most_k + 1e-12), 1)
    if parameters.hot_water_kwh_per_day:
        kw = kw + hydronic.hot_water_kw(parameters, weather.outdoor_c, weather.draw_factor)
    if parameters.is_zero("backup_kw"):
        return kw
    short_k = need_k - most_k - parameters.backup_holds_k
    backup_kw = np.clip(short_k / units["resistance_k_per_kw"], 0, units["backup_kw"])
    return kw + backup_kw * backup_allowed(parameters, weather.outdoor_c)


def shortfall_k(parameters: Parameters, units: Values, weather: Conditions) -> Any:
    """How far each unit falls short in steady weather, with its compressor and backup flat out."""
    backup_kw = units["backup_kw"] * backup_allowed(parameters, weather.outdoor_c)
    most_k = drop_k(units) * performance(parameters, weather.outdoor_c)[0]
    most_k = most_k + backup_kw * units["resistance_k_per_kw"]
    return np.maximum(idle_k(parameters, units, weather) - most_k, 0)


def balance_share(parameters: Parameters, units: Values, weather: Conditions) -> float:
    """`balance_kw` as a share of rated power."""
    rating_kw = np.mean(units["p_electric_kw"] + units["backup_kw"])
    return float(np.mean(balance_kw(parameters, units, weather)) / rating_kw)


def steady_state(
    idle: Array, drop: Array, rate: Array, half: Array, phase: Array
) -> tuple[Array, Array, Array]:
    """Position, on state and hours since the last switch, at `phase` (0 to 1) of the cycle.

    A unit that cannot complete a cycle rests at its settling temperature.
    """
    running = idle - drop
    cycles = (idle > half) & (running < -half)
    with np.errstate(divide="ignore", invalid="ignore"):
        on_h = np.log((half - running) / (-half - running)) / rate
        off_h = np.log((idle + half) / (idle - half)) / rate
        age_h = phase * (on_h + off_h)
        on = np.where(cycles, age_h < on_h, idle > half)
        age_h = np.where(cycles, np.where(on, age_h, age_h - on_h), np.inf)
    settle = np.where(on, running, idle)
    return settle + (np.where(on, half, -half) - settle) * np.exp(-rate * age_h), on, age_h
