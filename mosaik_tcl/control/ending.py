"""What a loop would still broadcast if its hours of control ended with the run."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mosaik_tcl.control import addressing
from mosaik_tcl.control.loop_settings import LoopSettings
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.stages import Stage
from mosaik_tcl.link.command import Answer


def _homeward(seen: Observation, edges_s: Sequence[float], pace_k_per_h: float) -> Iterator[Answer]:
    """From the offsets as last seen, since no more are reported."""
    parts: list[tuple[str | None, Observation]] = [*addressing.each_alone(seen)] or [(None, seen)]
    left_k = [
        own.zones.setpoint_offset_k if own.zones else own.setpoint_offset_k for _, own in parts
    ]
    for dt_h in np.diff(edges_s) / 3600:
        rates = [np.clip(-each / dt_h, -pace_k_per_h, pace_k_per_h) for each in left_k]
        if max(np.abs(each).max() for each in rates) < 1e-6:
            return
        left_k = [each + rate * dt_h for each, rate in zip(left_k, rates, strict=True)]
        yield tuple(
            Command(population=name, setpoint_rate_k_per_h=rate.tolist())
            for (name, _), rate in zip(parts, rates, strict=True)
        )


def last_commands(
    law: Stage | None, hours: LoopSettings, seen: Observation, edges_s: Sequence[float]
) -> list[Answer]:
    """One for each of the first steps between `edges_s`. `seen` is of the run's last step.

    They are the managed release, or else what `law` says outside its hours, and then the sign-off.
    """
    between = hours.between(seen.time_s)
    ended_s = edges_s[0] if between is None else seen.time_s - between[0]
    said: Iterator[Answer] = iter(())
    if hours.release_rate_k_per_h:
        said = _homeward(seen, edges_s, hours.release_rate_k_per_h)
    elif law:
        said = (
            law.outside(replace(seen, time_s=t, dt_s=end_s - t), t - ended_s, math.inf)
            for t, end_s in itertools.pairwise(edges_s)
        )
    return [*itertools.takewhile(lambda each: each is not None, said), Command()]
