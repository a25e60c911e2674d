"""Figures that several laws read from an observation."""

import math

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.control.protocol import Observation


def into_day_s(seen: Observation) -> float:
    when = seen.local_time
    return (when.hour * 60 + when.minute) * 60.0 + when.second if when else seen.time_s % 86400.0


def limit_k(seen: Observation) -> float:
    """The units' comfort limit, as a mean by their power."""
    if not seen.fleet:
        raise InputError("needs the input `fleet`; connect it")
    return seen.fleet.limit_mw_k / (seen.fleet.p_compressor_mw or math.inf)
