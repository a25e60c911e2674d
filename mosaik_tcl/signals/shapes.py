"""Series that are written in a scenario or generated."""

import numpy as np

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import clock
from mosaik_tcl.signals.series import Series, Shape

Points = list[tuple[float, float]]
_SYNTHETIC_STEP_S = 2.0


def _ordered(points: Points) -> tuple[list[float], list[float]]:
    if not points or points[0][0] != 0:
        raise InputError('points: start with time 0, as in [["0h", 1.0], ["2h", 1.5]]')
    times, values = (list(each) for each in zip(*points, strict=True))
    for i in np.flatnonzero(np.diff(times) <= 0):
        raise InputError(f"points[{i + 1}]: {clock(times[i + 1])} is not after the point before it")
    return times, values


def through(
    points: Points, duration_s: float, shape: Shape = "linear", after_s: float = 0.0
) -> Series:
    """A series through `points`, which must reach the end of the run unless they are held.

    The last that is held lasts for `after_s` more.
    """
    times, values = _ordered(points)
    if shape == "hold" or len(points) == 1:
        return Series(
            np.array([*times, max(duration_s + after_s, times[-1] + 1)]),
            np.array([*values, values[-1]]),
            shape,
        )
    if times[-1] < duration_s - 1e-6:
        raise InputError(
            f"points: end at {clock(times[-1])}, but the run lasts {clock(duration_s)};"
            " add a last point"
        )
    return Series(np.array(times), np.array(values), shape)


def blocks(points: Points, ramp_s: float, duration_s: float, shape: Shape) -> Series:
    """Each level is ramped to from its time on, and lasts until the next."""
    if ramp_s == 0:
        return through(points, duration_s, "hold")
    starts, levels = _ordered(points)
    times, values = [0.0], [levels[0]]
    for i in range(1, len(points)):
        if starts[i] < times[-1] - 1e-6:
            raise InputError(f"points[{i}]: begins before the ramp before it ends; shorten `ramp`")
        if starts[i] > times[-1] + 1e-6:
            times.append(starts[i])
            values.append(levels[i - 1])
        times.append(starts[i] + ramp_s)
        values.append(levels[i])
    return Series(
        np.array([*times, max(duration_s, times[-1] + 1)]), np.array([*values, values[-1]]), shape
    )


def synthetic_regulation(duration_s: float, seed: int) -> Series:
    """A fast, energy-neutral signal between −1 and 1: band-passed noise, not market data.

    Periods of 5 to 30 minutes and a deviation of 0.6 give about RegD's mileage of 30 an hour.
    """
    from scipy.signal import butter, sosfilt

    band = butter(2, [1 / 1800, 1 / 300], "bandpass", fs=1 / _SYNTHETIC_STEP_S, output="sos")
    settle = 3600
    count = int(np.ceil(duration_s / _SYNTHETIC_STEP_S)) + 1
    noise = np.random.default_rng([seed, 7]).standard_normal(settle + count)
    deviation = np.linalg.norm(sosfilt(band, np.eye(1, settle)[0]))
    signal = np.clip(0.6 * sosfilt(band, noise)[settle:] / deviation, -1, 1)
    return Series(np.arange(count) * _SYNTHETIC_STEP_S, signal)
