"""Demand-response events in a fit: when they were, which are held out, and what they moved."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array, stretches
from mosaik_tcl.base.errors import located
from mosaik_tcl.base.settings import Duration, NonNegative, Number, Settings
from mosaik_tcl.signals import events
from mosaik_tcl.signals.series import Series
from mosaik_tcl.study.fit import regression
from mosaik_tcl.study.fit.data import HOUR_S, Hours
from mosaik_tcl.study.fit.outcome import MeanEvent

BEFORE_H, AFTER_H = 2, 4  # of pre-heat and of recovery, around an event
_CALLED_K = 1.0  # from the usual set-point of that time of day


class Called(Settings):
    """What the events of a list did, where no set-point was measured."""

    offset_k: Number = 2.0
    precondition: Duration = 0.0
    precondition_k: NonNegative = 1.0


def with_events(
    hours: Hours, sign: float, given: Any, keys: Mapping[str, Any], notices: list[str]
) -> Hours:
    """With each hour's offset, and the events: those listed, or else those the set-point shows."""
    offset_k, found = None, []
    if hours.setpoint_c is not None:
        offset_k = sign * (hours.setpoint_c - hours.setpoint_c.mean())
        usual_k = pd.Series(offset_k).groupby(hours.clock.hour).transform("median").to_numpy()
        shed_k = offset_k - usual_k
        # An hour's mean shows only a part of the change in which an event begins.
        begins = np.append(False, -np.diff(np.minimum(shed_k, 0)) < -_CALLED_K)
        flags = (shed_k > _CALLED_K) | (begins & (np.roll(shed_k, -1) > _CALLED_K))
        found = [(a, b) for a, b in stretches(flags) if 2 <= b - a <= 12]
    if given is not None:
        with located("events", "."):
            called = Called.parse(keys)
        with located("events"):
            times_s = events.within(given, hours.span, None, notices)
        found = [(int(a // HOUR_S), int(-(-b // HOUR_S))) for a, b in times_s]
        if offset_k is None:
            offset_k, edges_s = np.zeros(hours.p_kw.size), np.arange(hours.p_kw.size + 1) * HOUR_S
            for a, b in times_s:
                knots_s = np.array(
                    [a - called.precondition - 2, a - called.precondition - 1, a, b, b + 1]
                )
                before_k = -called.precondition_k if called.precondition else 0.0
                steps_k = np.array([0, before_k, called.offset_k, 0, 0])
                offset_k += Series(knots_s, steps_k, "hold").means(edges_s)
            notices.append(
                f"each event is taken as {called.offset_k:g} K; events.offset_k,"
                " events.precondition and events.precondition_k say what was called"
            )
    if keys and (given is None or hours.setpoint_c is not None):
        notices.append("events.* is not used: it describes listed events without a set-point")
    return replace(hours, offset_k=offset_k, events=tuple(found))


def around(event: tuple[int, int]) -> slice:
    return slice(max(event[0] - BEFORE_H, 0), event[1] + AFTER_H)


def touched(hours: Hours) -> Array:
    flags = np.zeros(hours.p_kw.size, bool)
    for event in hours.events:
        flags[around(event)] = True
    return flags


def held_out_whole(hours: Hours, held_out: Array, by_date: bool) -> Array:
    """Every third event, counted from the last; with `by_date`, each that reaches past the date."""
    held_out, called = held_out.copy(), stretches(touched(hours))
    for i, (a, b) in enumerate(called[::-1]):
        held_out[a:b] = held_out[a:b].any() if by_date else i % 3 == 0 and len(called) > 1
    return held_out


def responses(hours: Hours, simulated_kw: Array, held_out: Array) -> pd.DataFrame:
    """A row for each event and hour: what it drew beyond a regression on the hours without any.

    The simulation gets a regression of its own, so that both are read alike.
    """
    quiet = ~touched(hours) & np.isfinite(hours.p_kw)
    more = {
        f"{name}_kw": kw - regression.lagged_kw(replace(hours, p_kw=kw), quiet)
        for name, kw in (("measured", hours.p_kw), ("simulated", simulated_kw))
    }
    rows = [
        {"start": hours.clock[a], "held_out": held_out[a], "hour": t - a}
        | {"part": "preheat" if t < a else "shed" if t < b else "rebound" if t == b else "after"}
        | {name: kw[t] for name, kw in more.items()}
        for a, b in hours.events
        if a >= BEFORE_H
        and np.isfinite(hours.p_kw[around((a, b))]).sum() == b - a + BEFORE_H + AFTER_H
        for t in range(a - BEFORE_H, b + AFTER_H)
    ]
    return pd.DataFrame(rows, columns=["start", "held_out", "hour", "part", *more])


def summary(table: pd.DataFrame, count: int) -> MeanEvent:
    """A unit's mean event: kWh of pre-heat, kWh shed, and kW in the hour after."""
    sums = table.groupby("part")[["measured_kw", "simulated_kw"]].sum()
    event_count = int(table["start"].nunique())
    sums = sums / (count * event_count)

    def mean(column: str) -> dict[str, float]:
        return {
            "preheat_kwh": float(sums.at["preheat", column]),
            "shed_kwh": -float(sums.at["shed", column]),
            "rebound_kw": float(sums.at["rebound", column]),
        }

    return {
        "measured": mean("measured_kw"),
        "simulated": mean("simulated_kw"),
        "count": event_count,
    }
