"""Check what a caller hands to a population."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.base.settings import finite
from mosaik_tcl.base.sizes import MAX_UNITS
from mosaik_tcl.devices.layout import Layout
from mosaik_tcl.link.command import Broadcast, Command, DutyLimit, Move, Permit, Switching

PHASES = ("a", "b", "c", "abc")
AMBIENT_RANGE_C = (-90.0, 70.0)


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or finite(name, value) % 1 or value < least:
        raise InputError(f"{name}: {value!r} is not a whole number of {least} or more")
    return int(value)


def layout(
    count: int, buses: Sequence[int], phases: Any, shares: Any, zones: Any, opt_out: float
) -> Layout:
    size = len(buses) or 1
    for name, values in (("phases", phases), ("shares", shares), ("zones", zones)):
        if values is not None and len(values) != size:
            raise InputError(f"{name}: has {len(values)} entries for {size} buses")
    for phase in set(phases or ()) - set(PHASES):
        raise InputError(f"phases: {phase!r} is unknown; {suggest(phase, PHASES)}")
    if len(set(zip(buses, phases or buses, strict=False))) < len(buses):
        raise InputError("buses: a bus is listed twice; list it once and raise its share")
    zones = None if zones is None else [whole("zones", zone, 0) for zone in zones]
    return Layout.build(count, [1.0] * size if shares is None else shares, zones, opt_out)


def identities(given: Any, count: int) -> Array:
    numbers = np.asarray([] if given is None else given, np.int64)
    if given is not None and not (
        numbers.size == count and 0 <= numbers.min() <= numbers.max() < MAX_UNITS
    ):
        raise InputError(f"identities: give each of the {count} units a whole number from 0")
    return numbers


def clock_changes(given: Any) -> list[list[float]]:
    if not all(isinstance(each, list | tuple) and len(each) == 2 for each in given):
        raise InputError("clock_changes: give pairs of seconds and hours, as in [[7200, 1]]")
    return [[finite("clock_changes", value) for value in each] for each in given]


def ambient(ambient_c: Any, indoors: bool) -> float:
    if ambient_c is None and indoors:
        return 20.0  # never used: these units see room_c
    value = finite("ambient_c", ambient_c)
    if not AMBIENT_RANGE_C[0] <= value <= AMBIENT_RANGE_C[1]:
        raise InputError(f"ambient_c: {value:g} is no outdoor temperature; give it in °C")
    return value


def voltages(vm_pu: Any, layout: Layout) -> Array | None:
    """The voltage at each segment."""
    if vm_pu is None:
        return None
    given = np.asarray(vm_pu, dtype=float)
    if given.shape != (layout.bus_count,) or not ((given >= 0) & (given < 2)).all():
        raise InputError("vm_pu: give one voltage in per unit for each bus, 0 if it is dead")
    return given[layout.bus]


def _zoned(name: str, value: Any, layout: Layout) -> Any:
    if not isinstance(value, list | tuple | np.ndarray):
        return finite(name, value)
    if len(value) > 1 and not layout.zoned:
        raise InputError(f"{name}: has {len(value)} entries, but the population has no `zones`")
    if len(value) <= layout.zone.max():
        raise InputError(f"{name}: give one number, or one for each zone")
    return np.array([finite(name, each) for each in value])


def _share(name: str, value: Any) -> float:
    if not 0 <= finite(name, value) <= 1:
        raise InputError(f"{name}: {value:g} is outside 0 to 1")
    return float(value)


def _switching(given: Command) -> Switching | None:
    probability, share = given.switch_probability, given.switch_share
    for name, value in (("switch_probability", probability), ("switch_share", share)):
        if abs(finite(name, value)) > 1:
            raise InputError(f"{name}: {value:g} is outside −1 (all off) to 1 (all on)")
    if probability and share:
        raise InputError("switch_probability and switch_share: give one of them")
    return Switching(probability, share) if probability or share else None


def _duty(given: Command) -> DutyLimit | None:
    if given.duty_limit is None:
        return None
    if finite("duty_period_s", given.duty_period_s) < 60:
        raise InputError(f"duty_period_s: {given.duty_period_s:g} is below 60; give seconds")
    return DutyLimit(_share("duty_limit", given.duty_limit), given.duty_period_s)


def _permit(given: Command, layout: Layout) -> Permit | None:
    if given.permit_level is None:
        return None
    limits = None if given.permit_limits is None else np.array(given.permit_limits, float)
    level = _zoned("permit_level", given.permit_level, layout)
    return Permit(level, given.permit_asked_s, bool(given.permit_starts), limits)


def broadcast(given: Command, layout: Layout, valid_s: float) -> Broadcast:
    offset, pace = given.setpoint_offset_k, given.release_rate_k_per_h
    move = Move(
        _zoned("setpoint_rate_k_per_h", given.setpoint_rate_k_per_h, layout),
        None if offset is None else _zoned("setpoint_offset_k", offset, layout),
        _share("offset_share", given.offset_share),
    )
    pace = pace and abs(finite("release_rate_k_per_h", pace))
    return Broadcast(valid_s, move, _switching(given), _duty(given), _permit(given, layout), pace)
