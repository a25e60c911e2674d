"""What a law is told of the future: exact, with seeded errors, or from files."""

from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.devices import expectation, physics
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.scenario.fleet import Shard
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.signals import tariffs, weather
from mosaik_tcl.signals.forecast import Foreseen
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.weather import Weather

_KNOT_S, _ALIKE_S = 3600.0, 12 * 3600.0


def _noise(count: int, seed: list[int]) -> Array:
    """Of unit size, and alike for about half a day, as a weather forecast's errors are."""
    from scipy.signal import lfilter

    kept, z = np.exp(-_KNOT_S / _ALIKE_S), np.random.default_rng(seed).standard_normal(count + 1)
    return np.asarray(lfilter([np.sqrt(1 - kept**2)], [1, -kept], z[1:], zi=[kept * z[0]])[0])


def _balance_mw(shards: list[Shard], ambient_c: Array, sun: Array) -> Array:
    total = np.zeros(ambient_c.size)
    felt = [physics.Conditions(c, c, w) for c, w in zip(ambient_c, sun, strict=True)]
    for shard in shards:
        given = {k: v for k, v in shard.params.items() if k in Parameters.model_fields}
        parameters, count = Parameters.parse(given), shard.params["count"]
        listed = any(isinstance(value, np.ndarray) for _, value in parameters)
        units = next(physics.draw_units(parameters, count if listed else 64, [0]))[1]
        units = {k: v[:: -(-v.size // 64)] if np.ndim(v) else v for k, v in units.items()}
        total += count * expectation.mean_balance_kw(parameters, units, felt) / 1e3
    return total


def _weather_errors(
    scenario: Scenario, true: Weather, shards: list[Shard], notices: list[str]
) -> dict[str, Series]:
    """The expected power errs with the weather, or a law could read the truth from it."""
    given, span = scenario.forecast, scenario.time.span
    if not (given.weather or given.ambient_error_k or given.irradiance_error):
        return {}
    edges_s = np.arange(-_KNOT_S / 2, span.duration_s + 2 * _KNOT_S, _KNOT_S)
    dark = Series.constant(0.0)
    ambient_c, sun = true.ambient_c.means(edges_s), (true.ghi_w_per_m2 or dark).means(edges_s)
    if given.weather:
        with located("weather", "."):
            said = weather.load(given.weather, span, scenario.folder, notices)
        said_c = said.ambient_c.means(edges_s)
        said_sun = said.ghi_w_per_m2.means(edges_s) if said.ghi_w_per_m2 else sun
    else:
        said_c = ambient_c + given.ambient_error_k * _noise(sun.size, [scenario.seed, 40])
        said_sun = sun * np.maximum(
            1 + given.irradiance_error * _noise(sun.size, [scenario.seed, 41]), 0
        )
    more_mw = _balance_mw(shards, said_c, said_sun) - _balance_mw(shards, ambient_c, sun)
    errors = {"ambient_c": said_c - ambient_c, "irradiance_w_per_m2": said_sun - sun}
    errors |= dict.fromkeys(("p_expected_mw", "p_units_expected_mw"), more_mw)
    return {name: Series(edges_s[:-1] + _KNOT_S / 2, values) for name, values in errors.items()}


def build(
    scenario: Scenario, true: Weather, shards: list[Shard], notices: list[str]
) -> dict[str, dict[str, Any]]:
    """For each signal that is not known exactly, the arguments of its `Foreseen`."""
    given, span = scenario.forecast, scenario.time.span
    found: dict[str, dict[str, Any]] = {
        name: {"error": error, "grows": not given.weather}
        for name, error in _weather_errors(scenario, true, shards, notices).items()
    }
    if not scenario.price:
        if given.price:
            raise InputError("price: foretells [price], which is missing; add it")
        return found
    if until := tariffs.known_until(scenario.price, span):
        found["price_per_mwh"] = {"known_until": until}
    if given.price:
        if not found.get("price_per_mwh"):
            raise InputError("price: is never needed, since written prices are known; remove it")
        with located("price", "."):
            guess = tariffs.load(given.price, span, scenario.folder, notices)[0]
        fee = 0.0 if given.price.fee_per_mwh else scenario.price.fee_per_mwh
        found["price_per_mwh"]["guess"] = Series(guess.times_s, guess.values + fee, guess.shape)
    return found


def foreseen(series: Series, doubts: dict[str, Any] | None) -> Series | Foreseen:
    return Foreseen(series, **doubts) if doubts else series
