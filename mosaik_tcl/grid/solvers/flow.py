"""What every solver gives, and how two answers are compared."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.background import Demand

Positions = dict[tuple[str, int], float]  # of taps, by table and index
_A = np.exp(2j * np.pi / 3)


class Diverged(Exception):
    pass


class Unsupported(Exception):
    """The net has something that power-grid-model would not solve as runpp does."""


class Phases(NamedTuple):
    """A column for each of the phases a, b and c."""

    vm_pu: Array
    loading_pct: Array
    import_mva: Array
    unbalance_pct: Array  # for each bus; complex, the negative sequence over the positive
    # For each transformer, on its star side: a delta's line currents are not its windings'.
    winding_pct: Array | None = None
    phasors_pu: Array | None = None  # the voltages; from the fast solver only


@dataclass
class Flow:
    """Arrays follow the rows of the net's tables. A dead bus has 0 V.

    With `phases`, voltages are the positive sequence's and loadings the worst phase's.
    """

    vm_pu: Array
    va_deg: Array
    bus_mva: Array  # complex, positive when drawn
    ext_grid_mva: Array
    gen_mva: Array
    line_i_ka: Array
    loading_pct: Array  # lines, transformers, three-winding transformers, then rated switches
    import_mva: complex
    losses_mw: float
    phases: Phases | None = None


class Solver(Protocol):
    name: str

    def solve(self, demand: Demand, control: bool = True) -> Flow:
        """Without `control`, the net's own controllers stay as they are."""

    def set_taps(self, positions: Positions) -> None: ...


def sequences(phasors: Array) -> tuple[Array, Array]:
    """The positive sequence, and the unbalance in per cent."""
    a, b, c = phasors.T
    positive, negative = (a + _A * b + _A**2 * c) / 3, (a + _A**2 * b + _A * c) / 3
    return positive, 100 * negative / np.where(positive == 0, 1, positive)


def phases_differ(ours: Phases, reference: Phases, share: float = 1.0) -> str | None:
    """runpp_3ph itself stops at some 1e-5 pu, and has no currents through switches.

    `share` scales the tolerances.
    """
    if (vm_pu := np.abs(ours.vm_pu - reference.vm_pu).max()) > 1e-4 * share:
        return f"its phase voltages differ from runpp_3ph's by {vm_pu:.1e} pu"
    theirs = reference.loading_pct
    off_pct = np.abs(ours.loading_pct[: len(theirs)] - theirs) - 0.002 * share * theirs
    if (pct := off_pct.max(initial=0)) > 0.3 * share:
        return f"its loadings differ from runpp_3ph's by {pct:.2g} points"
    return None


def disagreement(ours: Flow, reference: Flow) -> str | None:
    """How two solutions differ, if by more than 1e-5 pu, 0.01 % of import or 0.1 % of loading."""
    if ours.phases and reference.phases:
        return phases_differ(ours.phases, reference.phases)
    vm_pu = float(np.abs(ours.vm_pu - reference.vm_pu).max())
    if vm_pu > 1e-5:
        return f"its voltages differ from runpp's by {vm_pu:.1e} pu"
    # Import passes through 0 on a feeder with generation, so the scale has a floor.
    scale_mw = max(abs(reference.import_mva), 0.25 * np.abs(reference.bus_mva).sum(), 1e-3)
    if (p_mw := abs(ours.import_mva.real - reference.import_mva.real)) > 1e-4 * scale_mw:
        return f"its import differs from runpp's by {p_mw:.2g} MW"
    if (pct := np.abs(ours.loading_pct - reference.loading_pct).max(initial=0)) > 0.1:
        return f"its loadings differ from runpp's by {pct:.2g} points"
    return None
