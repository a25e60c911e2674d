"""The type of a NumPy array, and a compact form in which one can cross a mosaik connection."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def packed(values: Array) -> str:
    """As text, in single precision."""
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def unpacked(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f4")
