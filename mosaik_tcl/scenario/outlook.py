"""What a law is told of the future: exact, with seeded errors, or from files."""

from typing import NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.devices.fleet import Outlook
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


class Uncertainty(NamedTuple):
    """How a signal's forecast differs from the truth: the further fields of its `Foreseen`."""

    error: Series | None = None
    grows: bool = True
    known_until: Series | None = None
    guess: Series | None = None


def _balance_mw(shards: list[Shard], outlook: Outlook) -> Array:
    return np.asarray(sum(shard.kind.balance_mw(shard.params, outlook) for shard in shards))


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
    middles_s = edges_s[:-1] + _KNOT_S / 2
    more_mw = _balance_mw(shards, Outlook(middles_s, said_c, said_sun))
    more_mw -= _balance_mw(shards, Outlook(middles_s, ambient_c, sun))
    errors = {"ambient_c": said_c - ambient_c, "irradiance_w_per_m2": said_sun - sun}
    errors |= dict.fromkeys(("p_expected_mw", "p_units_expected_mw"), more_mw)
    return {name: Series(middles_s, values) for name, values in errors.items()}


def build(
    scenario: Scenario, true: Weather, shards: list[Shard], notices: list[str]
) -> dict[str, Uncertainty]:
    """For each signal that is not known exactly."""
    given, span = scenario.forecast, scenario.time.span
    found = {
        name: Uncertainty(error, grows=not given.weather)
        for name, error in _weather_errors(scenario, true, shards, notices).items()
    }
    if not scenario.price:
        if given.price:
            raise InputError("price: foretells [price], which is missing; add it")
        return found
    if until := tariffs.known_until(scenario.price, span):
        found["price_per_mwh"] = Uncertainty(known_until=until)
    if given.price:
        if not found.get("price_per_mwh"):
            raise InputError("price: is never needed, since written prices are known; remove it")
        with located("price", "."):
            guess = tariffs.load(given.price, span, scenario.folder, notices)[0]
        fee = 0.0 if given.price.fee_per_mwh else scenario.price.fee_per_mwh
        guess = Series(guess.times_s, guess.values + fee, guess.shape)
        found["price_per_mwh"] = Uncertainty(known_until=until, guess=guess)
    return found


def foreseen(series: Series, uncertainty: Uncertainty | None) -> Series | Foreseen:
    return Foreseen(series, **uncertainty._asdict()) if uncertainty else series
