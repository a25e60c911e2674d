"""`fit`: a population whose power follows a meter's."""

from mosaik_tcl.study.fit.outcome import Fit
from mosaik_tcl.study.fit.study import fit

__all__ = ["Fit", "fit"]
