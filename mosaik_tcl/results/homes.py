"""The worst home, from each unit's own account with and without control."""

import base64
from collections.abc import Iterable
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.results.metrics import Row
from mosaik_tcl.results.summary import WorstHome


def _joined(readings: Iterable[Row], name: str) -> Array:
    parts = (np.frombuffer(base64.b64decode(each["homes"][name]), "<f4") for each in readings)
    return np.concatenate(list(parts), dtype=float)


def worst(units: dict[str, Row] | None, baseline: dict[str, Row] | None) -> WorstHome:
    """Of the populations that keep such accounts. Empty if none does."""
    names = sorted(name for name, reading in (units or {}).items() if reading.get("homes"))
    if not (names and units and baseline):
        return {}

    def both(name: str) -> tuple[Any, Any]:
        one, other = (_joined((each[n] for n in names), name) for each in (units, baseline))
        return one, other

    (unmet_kh, unmet_free_kh), (rested_kh, rested_free_kh) = both("unmet_kh"), both("rested_kh")
    (unmet_k, unmet_free_k), (rested_k, rested_free_k) = both("unmet_k"), both("rested_k")
    # As for the mean: on the side where a unit rests, only what control added counts.
    discomfort_kh = unmet_kh + np.maximum(rested_kh - rested_free_kh, 0)
    added_k = np.maximum(unmet_k - unmet_free_k, rested_k - rested_free_k)
    # A thermostat at its comfort limit still swings through its band.
    far = added_k > both("max_offset_k")[0] + both("deadband_k")[0]
    furthest = int(unmet_k.argmax())
    return {
        "unit_offset_max_k": float(both("offset_k")[0].max()),
        "worst_discomfort_kh": float(discomfort_kh.max()),
        "worst_discomfort_baseline_kh": float(unmet_free_kh.max()),
        "worst_added_discomfort_kh": float((discomfort_kh - unmet_free_kh).max()),
        "worst_beyond_band_k": float(unmet_k[furthest]),
        "worst_beyond_band_baseline_k": float(unmet_free_k.max()),
        "worst_temperature_c": float(both("unmet_c")[0][furthest]) if unmet_k.any() else None,
        "worst_added_k": float(max(added_k.max(), 0.0)),
        "far_beyond_limit": int(far.sum()),
        "never_ran": int((both("ran")[1] == 0).sum()),
    }
