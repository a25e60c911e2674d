"""A heating controller's two rules: how hard the compressor runs, and when the rod may help."""

from typing import Any

from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.kernel import columns as at
from mosaik_tcl.devices.kernel.lanes import load, store_first, where
from mosaik_tcl.devices.kernel.state import Extras, Habits, Step, Units
from mosaik_tcl.devices.kernel.vector import clip, values

# No ramp is so steep that the output of two minutes would cross it, or it would hunt.
_STEEPEST_PER_H = 30.0


@compiled()
def output(
    units: Units,
    extras: Extras,
    step: Step,
    habits: Habits,
    first: int,
    middle: Any,
    half: Any,
    pull: Any,
) -> Any:
    """A variable-speed unit's share of full output, by the room as it was on the minute."""
    lack = load(extras.sensed, first) - middle
    if not habits.by_curve:
        span = where(
            pull * (1 / _STEEPEST_PER_H) > 2 * half, pull * (1 / _STEEPEST_PER_H), 2 * half
        )
        return clip((lack + half) / span, values(units, at.MIN_OUTPUT, first), 1)
    # The curve gives what the house loses, in K/h. It knows nothing of the sun.
    rate, gain_kw = load(units.rate, first), values(units, at.GAIN, first)
    need = rate * (values(units, at.SET, first) - step.ambient_c - middle)
    need = need - gain_kw / values(units, at.AIR, first)
    # A cold room adds little. A warm one closes its valves by the top of its band.
    gentle = clip(habits.room_influence * rate, 0, _STEEPEST_PER_H)
    slope = where(lack > 0, gentle, clip(need / half, gentle, _STEEPEST_PER_H))
    return clip((need + slope * lack) / (pull + 1e-9), values(units, at.MIN_OUTPUT, first), 1)


@compiled()
def count_deficit(
    extras: Extras, habits: Habits, first: int, count: int, lack: Any, flat_out: Any
) -> None:
    """One more minute in which each room lacked this much. At `wait_kh`, the rod is called.

    Only a warm room ends that call, so a rod that is held off keeps it.
    """
    waited_kh, beyond = load(extras.waited_kh, first), lack - habits.call_k
    counts = (waited_kh < habits.wait_kh) & (flat_out | (beyond < 0))
    waited_kh = waited_kh + where(counts, beyond * (1 / 60), 0)
    cold = (lack > habits.call_ends_k) & (waited_kh > 0)
    store_first(extras.waited_kh, first, where(cold, waited_kh, 0), count)
