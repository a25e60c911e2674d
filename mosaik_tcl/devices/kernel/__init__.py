"""The compiled passes over units.

Time is in hours. A unit's state is x = sign × (temperature − own set-point), so running always
lowers x, and the thermostat switches at offset ± half the deadband.

Random numbers are hashes of the seed, the unit and the time, and each block of units writes its
own row of sums. The result therefore does not depend on which thread takes which block.
"""

from mosaik_tcl.devices.kernel.events import MAX_DECAY, MAX_DECAY_WITH_MASS, SAFE_BORDER
from mosaik_tcl.devices.kernel.general import advance_general
from mosaik_tcl.devices.kernel.plain import advance_plain
from mosaik_tcl.devices.kernel.state import BLOCK, RUN, Extras, Habits, Scratch, Step, Units, padded

__all__ = [
    "BLOCK",
    "MAX_DECAY",
    "MAX_DECAY_WITH_MASS",
    "RUN",
    "SAFE_BORDER",
    "Extras",
    "Habits",
    "Scratch",
    "Step",
    "Units",
    "advance_general",
    "advance_plain",
    "padded",
]
