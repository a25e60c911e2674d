"""The controller protocol, the built-in laws and the stability bounds. No mosaik in here."""

from mosaik_tcl.control.laws.cycling import Cycling
from mosaik_tcl.control.laws.ftiss import Ftiss
from mosaik_tcl.control.laws.markov import Markov
from mosaik_tcl.control.laws.observer import Observer
from mosaik_tcl.control.laws.permits import Permits
from mosaik_tcl.control.laws.pi import Pi
from mosaik_tcl.control.laws.priority import Priority
from mosaik_tcl.control.laws.setback import Setback
from mosaik_tcl.control.loop import ControlLoop
from mosaik_tcl.control.stability import (
    chatter_amplitude,
    gain_for_error,
    max_gain,
    settling_time_h,
    ultimate_bound,
)

__all__ = [
    "ControlLoop",
    "Cycling",
    "Ftiss",
    "Markov",
    "Observer",
    "Permits",
    "Pi",
    "Priority",
    "Setback",
    "chatter_amplitude",
    "gain_for_error",
    "max_gain",
    "settling_time_h",
    "ultimate_bound",
]
