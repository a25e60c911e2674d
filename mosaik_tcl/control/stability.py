"""What the FTISS law guarantees for the error dynamics de/dt = −k |e|^γ sgn e + Γ.

Errors are shares of rated power, time is in hours, and `disturbance_per_h` bounds |Γ|.
`loop_gain` is the real response over the one that the law assumes; docs/paper.md has values.
"""

import math

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import finite


def _check(gamma: float, disturbance_per_h: float = 0.0, **positive: float) -> None:
    if not 0 < finite("gamma", gamma) < 1:
        raise InputError(f"gamma: {gamma:g} must lie between 0 and 1")
    if finite("disturbance_per_h", disturbance_per_h) < 0:
        raise InputError("disturbance_per_h: is a bound on |Γ|, so it must be 0 or more")
    for name, value in positive.items():
        if finite(name, value) <= 0:
            raise InputError(f"{name}: {value:g} must be above 0")


def ultimate_bound(*, k: float, gamma: float, disturbance_per_h: float) -> float:
    """The share of rated power that |e| ends up within: (Γ / k)^(1/γ).

    The error dynamics are those of Zhang, Zheng and Zhu (2024).

    Args:
        k: The law's gain, in 1/h.
        gamma: Its exponent, between 0 and 1.
        disturbance_per_h: The bound on |Γ|, in shares of rated power an hour.
    """
    _check(gamma, disturbance_per_h, k=k)
    return (disturbance_per_h / k) ** (1 / gamma)


def settling_time_h(
    *,
    k: float,
    gamma: float,
    initial_error: float,
    disturbance_per_h: float = 0.0,
    error: float = 0.0,
) -> float:
    """The longest time until |e| ≤ `error`. Infinite unless `error` exceeds a non-zero bound.

    Args:
        k: The law's gain, in 1/h.
        gamma: Its exponent, between 0 and 1.
        initial_error: In shares of rated power.
        disturbance_per_h: The bound on |Γ|, in shares of rated power an hour.
        error: In shares of rated power.
    """
    bound = ultimate_bound(k=k, gamma=gamma, disturbance_per_h=disturbance_per_h)
    start, end = abs(finite("initial_error", initial_error)), abs(finite("error", error))
    if start <= end:
        return 0.0
    if disturbance_per_h == 0:
        return (start ** (1 - gamma) - end ** (1 - gamma)) / (k * (1 - gamma))
    if end <= bound:
        return math.inf
    from scipy.integrate import quad

    return float(quad(lambda e: 1 / (k * e**gamma - disturbance_per_h), end, start, limit=200)[0])


def chatter_amplitude(*, k: float, gamma: float, dt_s: float, loop_gain: float = 1.0) -> float:
    """The undisturbed error ends up hopping between ± this: (k Δt / 2)^(1 / (1 − γ)).

    Args:
        k: The law's gain, in 1/h.
        gamma: Its exponent, between 0 and 1.
        dt_s: The step in seconds.
        loop_gain: The real response over the one that the law assumes.
    """
    _check(gamma, k=k, dt_s=dt_s, loop_gain=loop_gain)
    return (k * loop_gain * dt_s / 7200) ** (1 / (1 - gamma))


def max_gain(*, error: float, gamma: float, dt_s: float, loop_gain: float = 1.0) -> float:
    """The largest k, in 1/h, whose chatter stays within `error`.

    Args:
        error: In shares of rated power.
        gamma: The law's exponent.
        dt_s: The step in seconds.
        loop_gain: The real response over the one that the law assumes.
    """
    _check(gamma, error=error, dt_s=dt_s, loop_gain=loop_gain)
    return 7200 * error ** (1 - gamma) / (loop_gain * dt_s)


def gain_for_error(
    *, error: float, gamma: float, disturbance_per_h: float, dt_s: float | None = None
) -> float:
    """The least k, in 1/h, whose ultimate bound is `error`.

    Args:
        error: In shares of rated power.
        gamma: The law's exponent.
        disturbance_per_h: The bound on |Γ|, in shares of rated power an hour.
        dt_s: The step in seconds. With it, a k that chatters more than `error` is refused.
    """
    _check(gamma, disturbance_per_h, error=error)
    k = disturbance_per_h / error**gamma
    if dt_s is not None and k > (most := max_gain(error=error, gamma=gamma, dt_s=dt_s)):
        raise InputError(
            f"error: {error:g} needs k ≥ {k:.3g}, but {dt_s:g} s steps allow k ≤ {most:.3g};"
            f" sample every {7200 * error / disturbance_per_h:.3g} s or faster"
        )
    return k
