"""The type of a NumPy array, and a compact form in which one can cross a mosaik connection."""

import binascii
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def packed(values: Array) -> str:
    """As text, in single precision."""
    return binascii.b2a_base64(values.astype("<f4").tobytes(), newline=False).decode()


def unpacked(text: str) -> Array:
    return np.frombuffer(binascii.a2b_base64(text), "<f4")


def within(value: Any, low: float, high: float) -> Any:
    """numpy's `clip`, which by itself is slow on one number."""
    return value.clip(low, high) if isinstance(value, np.ndarray) else min(max(value, low), high)


def stretches(flags: Array) -> list[tuple[int, int]]:
    """The first index of each run of true flags, and the index after its last."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
