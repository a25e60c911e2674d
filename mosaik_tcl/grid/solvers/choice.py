"""Use the fast solver wherever it gives pandapower's answer, and keep checking that it does."""

from typing import Literal

import numpy as np

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid.background import Demand
from mosaik_tcl.grid.networks import Net
from mosaik_tcl.grid.solvers.flow import (
    Diverged,
    Flow,
    Positions,
    Solver,
    Unsupported,
    disagreement,
)
from mosaik_tcl.grid.solvers.pgm import PgmSolver
from mosaik_tcl.grid.solvers.reference import (
    Pandapower3phSolver,
    PandapowerSolver,
    has_controllers,
    write_taps,
)
from mosaik_tcl.grid.solvers.three_phase import ThreePhaseSolver

SolverName = Literal["auto", "pandapower", "power-grid-model"]
_WORTH_TELLING_PU = 1e-4
_CONTROLLED = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step"}


class SolverChoice:
    """Solves on `net`, and keeps the positions of its taps there."""

    def __init__(
        self, net: Net, wanted: str, unbalanced: bool, notices: list[str], lean: bool
    ) -> None:
        self._net, self._wanted, self._unbalanced = net, wanted, unbalanced
        self._notices, self._lean = notices, lean
        self._solver: Solver | None = None
        self.name, self._gap_pu = "none", 0.0

    def _say(self, notice: str) -> None:
        if notice not in self._notices:
            self._notices.append(notice)

    def keep_controlled(self) -> None:
        """Copy what the net's other controllers have set from the solver's net to ours."""
        if isinstance(self._solver, PandapowerSolver):
            for table, column in _CONTROLLED.items():
                self._net[table][column] = self._solver.net[table][column]

    def start_again(self) -> None:
        """Call it when the net changes."""
        self.keep_controlled()
        self._solver = None

    def set_taps(self, positions: Positions) -> None:
        write_taps(self._net, positions)
        if self._solver:
            self._solver.set_taps(positions)

    def _give_up_pgm(self, why: str) -> None:
        if self._wanted == "power-grid-model":
            raise InputError(f'solver: power-grid-model cannot be used: {why}; use "auto"')
        self._wanted = "pandapower"
        self._say(f"solved with pandapower, the slower, and not power-grid-model: {why}")

    def _start_balanced(self, demand: Demand) -> Solver:
        if self._wanted != "pandapower":
            try:
                if has_controllers(self._net):
                    raise Unsupported("the net has controllers other than DiscreteTapControl")
                expected = PandapowerSolver(self._net, checking=True).solve(demand)
                fast = PgmSolver(self._net)
                why = self._tried(fast, demand, expected)
            except Unsupported as error:
                why = str(error)
            if why is None:
                return fast
            self._give_up_pgm(why)
        return PandapowerSolver(self._net)

    @staticmethod
    def _tried(fast: Solver, demand: Demand, expected: Flow) -> str | None:
        try:
            return disagreement(fast.solve(demand), expected)
        except Diverged as error:
            return str(error)

    def _start_unbalanced(self, demand: Demand) -> Solver:
        try:
            if has_controllers(self._net):
                raise Unsupported("the net has controllers other than DiscreteTapControl")
            if self._wanted == "pandapower" and not self._net.gen.in_service.any():
                return Pandapower3phSolver(self._net)
            fast = ThreePhaseSolver(self._net)
        except Unsupported as error:
            raise InputError(
                f"unbalanced: cannot be used, since {error}; run it balanced"
            ) from None
        if not self._lean:
            self._compare_phases(demand, fast.solve(demand), {})
        return fast

    def _compare_phases(self, demand: Demand, flow: Flow, taps: Positions) -> None:
        """The two are known to model some transformers differently, so a gap is only told."""
        try:
            reference = Pandapower3phSolver(self._net, checking=True)
            reference.set_taps(taps)
            expected = reference.solve(demand)
        except (Unsupported, Diverged) as error:
            why = error if isinstance(error, Unsupported) else "runpp_3ph does not solve this net"
            self._say(f"the three-phase flow could not be checked: {why}")
            return
        assert flow.phases and expected.phases
        gap_pu = float(np.abs(flow.phases.vm_pu - expected.phases.vm_pu).max())
        if gap_pu > max(self._gap_pu, _WORTH_TELLING_PU):
            self._gap_pu = gap_pu
            self._notices[:] = [each for each in self._notices if "runpp_3ph's by" not in each]
            known = gap_pu < 2e-3 or "yzn" in " ".join(self._net.trafo.vector_group).lower()
            self._say(
                f"phase voltages differ from runpp_3ph's by up to {gap_pu:.0e} pu; "
                + (
                    "the two model a transformer's zero sequence differently"
                    if known
                    else 'that is more than is known of them, so compare with solver = "pandapower"'
                )
            )

    def solve(self, demand: Demand, control: bool = True) -> Flow:
        if self._solver is None:
            start = self._start_unbalanced if self._unbalanced else self._start_balanced
            self._solver = start(demand)
            self.name = self._solver.name
        try:
            flow = self._solver.solve(demand, control)
        except Diverged:
            if self._wanted != "auto" or self._unbalanced:
                raise
            reference = PandapowerSolver(self._net)
            flow = reference.solve(demand, control)
            self._give_up_pgm("it diverged where runpp does not")
            self._solver, self.name = reference, reference.name
        if getattr(self._solver, "hunted", False):
            self._say(
                "the net's controllers did not settle at some steps; there,"
                " taps held their position"
            )
        return flow

    def doubt(self, demand: Demand, flow: Flow, taps: Positions) -> str | None:
        """How pandapower's answer differs from `flow`, which was solved with these taps."""
        if not isinstance(self._solver, PgmSolver):
            return None
        if self._unbalanced:
            self._compare_phases(demand, flow, taps)
            return None
        reference = PandapowerSolver(self._net, checking=True)
        reference.set_taps(taps)
        try:
            return disagreement(flow, reference.solve(demand))
        except Diverged:
            return "runpp diverges there"
