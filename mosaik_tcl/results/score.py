"""A PJM-style regulation score. docs/comparison.md gives the rules."""

from typing import Any, Final, TypedDict

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mosaik_tcl.base.arrays import Array

SAMPLE_S = 10.0
_WINDOW = 30  # samples in five minutes, which is also the longest shift
_HOUR = 360
_LEAST = 90  # a last part of an hour is scored from 15 minutes on
_DELAY = np.minimum(1, (310 - SAMPLE_S * np.arange(_WINDOW + 1)) / 300)
PARTS: Final = ("score", "accuracy", "delay", "precision")


class HourScore(TypedDict):
    score: float
    accuracy: float | None
    delay: float | None
    precision: float


def _unit_windows(samples: Array, flat_below: float) -> Array:
    """Each window less its mean and with length 1; all zeros where it is flat."""
    windows = sliding_window_view(samples, _WINDOW)
    windows = windows - windows.mean(axis=1, keepdims=True)
    length = np.linalg.norm(windows, axis=1, keepdims=True)
    return np.divide(windows, length, out=np.zeros_like(windows), where=length > flat_below)


def score_hour(signal: Array, response: Array) -> HourScore | None:
    """Deviations from the baseline every 10 s: one hour, and up to ten minutes of the next.

    Windows with a flat signal are left out. If all are, precision alone is the score. With no
    signal at all there is none.
    """
    size = np.abs(signal[:_HOUR]).mean()
    if size < 1e-12 or signal.size < 2 * _WINDOW:
        return None
    late = response[1:] - signal[:-1]  # the response may take one sample's time
    error = min(np.abs(each[:_HOUR]).mean() for each in (response - signal, late))
    precision = max(0.0, float(1 - error / size))
    starts = min(_HOUR, signal.size - 2 * _WINDOW + 1)
    asked, given = _unit_windows(signal, 1e-6 * size)[:starts], _unit_windows(response, 1e-6 * size)
    shifted = [(asked * given[shift : shift + starts]).sum(axis=1) for shift in range(_WINDOW + 1)]
    correlation = np.column_stack(shifted)[asked.any(axis=1)]
    if not correlation.size:
        return {"score": precision, "accuracy": None, "delay": None, "precision": precision}
    best = (correlation + _DELAY).argmax(axis=1)
    accuracy = float(np.clip(correlation[np.arange(best.size), best], 0, 1).mean())
    delay = float(_DELAY[best].mean())
    return {
        "score": (accuracy + delay + precision) / 3,
        "accuracy": accuracy,
        "delay": delay,
        "precision": precision,
    }


class Scorer:
    """Takes the steps as they come, resamples them to 10 s, and scores hour by hour."""

    def __init__(self) -> None:
        self._samples: list[tuple[float, float]] = []
        self._hours: list[HourScore | None] = []
        self._last: tuple[float, float, float] | None = None
        self._next_s = self._mileage_mw = 0.0

    def add(self, time_s: float, signal_mw: float, response_mw: float) -> None:
        if self._last is None:
            self._next_s, self._last = time_s, (time_s - 1, signal_mw, response_mw)
        then_s, then_signal, then_response = self._last
        while self._next_s <= time_s + 1e-6:
            back = (time_s - self._next_s) / (time_s - then_s)
            self._samples.append(
                (
                    signal_mw + back * (then_signal - signal_mw),
                    response_mw + back * (then_response - response_mw),
                )
            )
            self._next_s += SAMPLE_S
        self._mileage_mw += abs(signal_mw - then_signal)
        self._last = (time_s, signal_mw, response_mw)
        while len(self._samples) >= _HOUR + 2 * _WINDOW:
            self._hours.append(score_hour(*np.array(self._samples[: _HOUR + 2 * _WINDOW]).T))
            del self._samples[:_HOUR]

    def summary(self) -> dict[str, Any] | None:
        hours = list(self._hours)
        if len(self._samples) >= _LEAST:
            hours.append(score_hour(*np.array(self._samples).T))
        scored = [hour for hour in hours if hour]
        if not scored:
            return None
        known = {
            part: [value for hour in scored if (value := hour[part]) is not None] for part in PARTS
        }
        means = {
            part: sum(values) / len(values) if values else None for part, values in known.items()
        }
        return {**means, "mileage_mw": self._mileage_mw, "hours": hours}
