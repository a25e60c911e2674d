"""The mean power of an uncontrolled fleet over time, free of any one run's noise.

Stored heat, lockout and users' habits leave no closed form. So a large stand-in is simulated, in
two halves with the same units and different luck. Their sum is signal and noise, their difference
is noise alone, and that gives Wiener's filter without a constant to tune.
"""

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices import physics
from mosaik_tcl.devices.fleet import Arguments, Fleet, Outlook
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.devices.surroundings import Surroundings

# Units in a half: as many as _UNIT_MINUTES of simulation pay for, within these ends.
_FEWEST, _MOST, _UNIT_MINUTES = 400, 16_384, 2e7
_IN_BALANCE = 256
_CLOCK = {"start_hour", "start_weekday", "clock_changes", "lagged"}
_UNCONTROLLED = {
    "telemetry": "bins",
    "offset_step_k": 0.0,
    "overrides_per_kh": 0.0,
    "max_offset_k": 2.0,
    "threads": 1,
}


def _half(parameters: Parameters, count: int, seed: list[int], size: int) -> physics.Values:
    """About `size` units: a small fleet several times over, or an even pick from a large one."""
    listed = any(isinstance(value, np.ndarray) for value in parameters.per_unit().values())
    drawn = count if listed else min(count, 4 * _MOST)
    chunks = [values for _, values in physics.draw_units(parameters, drawn, seed)]
    varied = {
        name: np.concatenate([each[name] for each in chunks])
        for name, value in chunks[0].items()
        if np.ndim(value)
    }
    if drawn <= size:
        rows = np.tile(np.arange(drawn), size // drawn)
    else:  # in order of their losses, so that the pick has the fleet's mean
        losses = np.broadcast_to((chunks[0] | varied)["resistance_k_per_kw"], drawn)
        rows = np.argsort(losses, kind="stable")[
            ((np.arange(size) + 0.5) * drawn / size).astype(int)
        ]
    return {"count": rows.size} | {name: values[rows] for name, values in varied.items()}


def _denoised(mean: Array, noise: Array) -> Array:
    """`noise` is another draw of the noise that `mean` holds."""
    from scipy.fft import dct, idct
    from scipy.ndimage import uniform_filter1d

    wave, idle = dct(mean - mean.mean(), norm="ortho"), dct(noise, norm="ortho")
    power, floor = uniform_filter1d(wave**2, 5), uniform_filter1d(idle**2, 15)
    # Twice the floor, since both spectra are estimates.
    gain = np.maximum(1 - 2 * floor / (power + 1e-30), 0.0)
    return np.asarray(mean.mean() + idct(wave * gain, norm="ortho"))


def mean_balance_kw(
    parameters: Parameters, units: physics.Values, felt: list[physics.Conditions]
) -> Array:
    """For each of the conditions, the mean unit's power if they lasted."""
    means_kw = []
    for first in range(0, len(felt), 512):
        times = felt[first : first + 512]
        weather = physics.Conditions(*np.array(times).T[:, :, None])
        means_kw.append(physics.balance_kw(parameters, units, weather).mean(axis=1))
    return np.concatenate(means_kw)


def _balance_shares(
    parameters: Parameters, units: physics.Values, felt: list[physics.Conditions]
) -> Array:
    rated_kw = np.mean(units["p_electric_kw"] + units["backup_kw"])
    return np.asarray(mean_balance_kw(parameters, units, felt) / rated_kw)


def _parameters(given: Arguments) -> Parameters:
    return Parameters.parse({k: v for k, v in given.items() if k in Parameters.model_fields})


def balance_mw(given: Arguments, outlook: Outlook) -> Array:
    """What a few of the units need if each time's weather lasts, scaled to all."""
    parameters, count = _parameters(given), given["count"]
    felt = [physics.Conditions(c, c, w) for _, c, w in zip(*outlook, strict=True)]
    listed = any(isinstance(value, np.ndarray) for _, value in parameters)
    units = next(physics.draw_units(parameters, count if listed else 64, [0]))[1]
    units = {k: v[:: -(-v.size // 64)] if np.ndim(v) else v for k, v in units.items()}
    return np.asarray(count * mean_balance_kw(parameters, units, felt) / 1e3)


def expected_share(kind: type[Fleet], given: Arguments, outlook: Outlook, held: bool) -> Array:
    """`Fleet.expected_share` for thermal units."""
    parameters, (times_s, ambient_c, irradiance_w_per_m2) = _parameters(given), outlook
    clock = {key: given[key] for key in given.keys() & _CLOCK}
    seed = np.ravel(given["seed"]).tolist()
    size = min(max(round(_UNIT_MINUTES * 60 / max(times_s[-1], 60)), _FEWEST), _MOST)
    half = _half(parameters, given["count"], seed, size)
    size = half.pop("count")
    settings = dict(parameters) | {name: np.tile(values, 2) for name, values in half.items()}
    settings |= _UNCONTROLLED | {"schedule_share": 1.0, "model": "devices", "printed_form": False}
    if not parameters.single_units:
        settings["lockout_s"] = 0.0
    stand_in = kind.create(
        {"count": 2 * size, "seed": [*seed, 11], "buses": [0, 1]} | clock | settings
    )

    weather = np.column_stack([ambient_c, irradiance_w_per_m2])
    acting = weather[:-1] if held else (weather[:-1] + weather[1:]) / 2
    readings = [stand_in.read(*weather[0]).p_bus_mw]
    for dt_s, (outdoor_c, sun) in zip(np.diff(times_s).tolist(), acting.tolist(), strict=True):
        readings.append(stand_in.advance(dt_s, outdoor_c, sun, None, None).p_bus_mw)
    one, other = np.array(readings).T / stand_in.p_rated_mw

    # The energy balance carries the weather's sharp edges past the filter.
    few = parameters.per_unit() | {
        name: values[:: -(-size // _IN_BALANCE)] for name, values in half.items()
    }
    few = physics.with_ratings(parameters, few)
    week_h = 24 * clock.get("start_weekday", 0) + clock.get("start_hour", 0.0)
    around = Surroundings(
        parameters, 1, week_h, clock.get("lagged"), clock.get("clock_changes", ())
    )
    felt = [around.over(weather[0, 0], weather[0, 1], 0.0, 0.0)] + [
        around.over(outdoor_c, sun, time_s, dt_s)
        for time_s, dt_s, (outdoor_c, sun) in zip(
            times_s.tolist(), np.diff(times_s).tolist(), acting.tolist(), strict=False
        )
    ]
    steady = len(set(felt)) == 1
    if steady and parameters.initial_on_share is None and not parameters.scheduled:
        return np.full(times_s.size, (one + other).mean())  # all change is noise
    balance, simulated = _balance_shares(parameters, few, felt), one + other
    spread = balance - balance.mean()
    balance = balance * np.clip(spread @ simulated / (spread @ spread + 1e-30), 0, 1)
    smooth = balance + _denoised(simulated - balance, one - other)
    return np.asarray(np.maximum(smooth, 0.0) * (simulated > 0))
