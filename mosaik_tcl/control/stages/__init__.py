"""What stands around a law. Each stage has a law's interface and one job, and holds any law."""

from mosaik_tcl.control.stages.cap import Cap
from mosaik_tcl.control.stages.checked import Checked
from mosaik_tcl.control.stages.hours import Hours
from mosaik_tcl.control.stages.release import Homeward, Release, SignOff
from mosaik_tcl.control.stages.safe import Safe
from mosaik_tcl.control.stages.stage import LawError, Stage
from mosaik_tcl.control.stages.uplink import Paced, Receiver

__all__ = [
    "Cap",
    "Checked",
    "Homeward",
    "Hours",
    "LawError",
    "Paced",
    "Receiver",
    "Release",
    "Safe",
    "SignOff",
    "Stage",
]
