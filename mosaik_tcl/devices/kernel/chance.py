"""Random numbers that are functions of a key, so that no thread holds a generator's state."""

import math

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.jit import compiled


@compiled()
def mix(key: np.uint64, count: int | np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014) at position `count` of stream `key`."""
    z = key + np.uint64(count) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@compiled()
def stream(key: int, time_h: float, purpose: int) -> np.uint64:
    return mix(np.uint64(key + purpose), np.uint64(time_h * 3.6e9 + 0.5))


@compiled()
def uniform(key: np.uint64, count: int) -> float:
    return (np.int64(mix(key, count) >> np.uint64(12)) + 0.5) / 2.0**52


@compiled()
def draw_kicks(kicks: Array, count: int, quantiles: Array, key: np.uint64, first: int) -> None:
    """Standard normal draws, four from each hash."""
    for j in range((count + 3) // 4):
        bits = mix(key, first + j)
        for lane in range(4):
            kicks[4 * j + lane] = quantiles[(bits >> np.uint64(16 * lane)) & np.uint64(0xFFFF)]


@compiled()
def first_touch(gap0: float, gap1: float, variance: float, key: np.uint64) -> float:
    """When, from 0 to 1, a Brownian bridge between two gaps first touches 0; 2 if it never does.

    t / (1 − t) is inverse Gaussian, drawn as in Michael, Schucany and Haas (1976).
    """
    if gap1 > 0.0 and uniform(key, 0) >= math.exp(-2.0 * gap0 * gap1 / variance):
        return 2.0
    end = max(abs(gap1), 1e-12)
    chi_square = -2.0 * math.log(uniform(key, 1)) * math.cos(math.pi * uniform(key, 2)) ** 2
    w = chi_square * variance / (2.0 * gap0 * end)
    root = 1.0 + w + math.sqrt(w * (w + 2.0))
    odds = gap0 / end * (1.0 / root if uniform(key, 3) * (1.0 + root) <= root else root)
    return odds / (1.0 + odds)
