"""One file for each built-in law."""

from mosaik_tcl.control.laws.cycling import Cycling
from mosaik_tcl.control.laws.economic import Economic
from mosaik_tcl.control.laws.ftiss import Ftiss
from mosaik_tcl.control.laws.markov import Markov
from mosaik_tcl.control.laws.observer import Observer
from mosaik_tcl.control.laws.permits import Permits
from mosaik_tcl.control.laws.pi import Pi
from mosaik_tcl.control.laws.priority import Priority
from mosaik_tcl.control.laws.recorded import Recorded
from mosaik_tcl.control.laws.replay import Replay
from mosaik_tcl.control.laws.setback import Setback
from mosaik_tcl.control.laws.threshold import Threshold
from mosaik_tcl.control.laws.uncontrolled import Uncontrolled

BUILT_IN: dict[str, type] = {
    "ftiss": Ftiss,
    "pi": Pi,
    "observer": Observer,
    "markov": Markov,
    "priority": Priority,
    "permits": Permits,
    "setback": Setback,
    "cycling": Cycling,
    "economic": Economic,
    "threshold": Threshold,
    "replay": Replay,
    "recorded": Recorded,
    "uncontrolled": Uncontrolled,
}
