"""What a fit found."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

import pandas as pd

from mosaik_tcl.base.arrays import Array

# Who decided the compressors' size. With "larger", the data only rule out smaller ones.
SizedBy = Literal["user", "data", "larger", "preset"]


class MeanEvent(TypedDict):
    """A unit's kWh of pre-heat, kWh shed and kW in the hour after, over `count` events."""

    measured: dict[str, float]
    simulated: dict[str, float]
    count: int


@dataclass(frozen=True)
class Fit:
    population: dict[str, Any]  # the keys of a [[population]], or of `Population`
    values: dict[str, float]  # those that were fitted
    not_fixed: list[str]
    at_bound: list[str]
    scores: dict[str, dict[str, dict[str, float]]]  # by days, by model, by measure
    series: pd.DataFrame  # hourly
    base_load_kw: Array | None  # a feeder's, for each hour from Monday's midnight
    notices: list[str]
    peak: dict[str, float] = field(default_factory=dict)  # in design weather
    # A unit's mean event, by days and as measured or simulated; and each event's hours.
    events: dict[str, MeanEvent] = field(default_factory=dict)
    responses: pd.DataFrame | None = None
    sized_by: SizedBy = "preset"
