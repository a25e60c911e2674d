"""Use the fast solver wherever it gives pandapower's answer, and keep checking that it does."""

from typing import Literal

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid.background import Demand
from mosaik_tcl.grid.nets.networks import Net
from mosaik_tcl.grid.solvers import coverage
from mosaik_tcl.grid.solvers.flow import (
    Diverged,
    Flow,
    Positions,
    Solver,
    Unsupported,
    disagreement,
    phases_differ,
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
_AGREED: set[tuple[bytes, bool, str]] = set()  # nets on which both solvers have given one answer
_CONTROLLED = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step"}


class SolverChoice:
    """Solves on `net`, and keeps the positions of its taps there."""

    def __init__(
        self, net: Net, wanted: str, unbalanced: bool, notices: list[str], lean: bool
    ) -> None:
        self._net, self._wanted, self._unbalanced = net, wanted, unbalanced
        self._notices, self._lean = notices, lean
        self._solver: Solver | None = None
        self._ran: dict[str, None] = {}

    @property
    def name(self) -> str:
        """Each way in which a flow has been solved."""
        return " and ".join(self._ran) or "none"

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

    def _reference(self, checking: bool = False) -> Solver:
        if not self._unbalanced:
            return PandapowerSolver(self._net, checking)
        try:
            if has_controllers(self._net):
                raise Unsupported("the net has controllers other than DiscreteTapControl")
            return Pandapower3phSolver(self._net, checking)
        except Unsupported as error:
            raise InputError(
                f"unbalanced: cannot be used, since {error}; run it balanced"
            ) from None

    def _start(self, demand: Demand) -> Solver:
        if self._wanted != "pandapower":
            try:
                if has_controllers(self._net):
                    raise Unsupported("the net has controllers other than DiscreteTapControl")
                if why := coverage.not_modelled(self._net, self._unbalanced):
                    raise Unsupported(why)
                kind = ThreePhaseSolver if self._unbalanced else PgmSolver
                fast = kind(self._net, by_response=self._wanted == "auto")
                why = self._tried(fast, demand)
            except Unsupported as error:
                why = str(error)
            if why is None:
                return fast
            self._give_up_pgm(why)
        return self._reference()

    def _tried(self, fast: PgmSolver, demand: Demand) -> str | None:
        """The fast solver solves in either case, so that it starts from the same state."""
        key = (fast.fingerprint, self._unbalanced, self._wanted)
        try:
            flow = fast.solve(demand)
        except Diverged as error:
            self._reference(checking=True).solve(demand)  # if this diverges too, neither is wrong
            return str(error)
        if self._lean and key in _AGREED:
            return None
        if not (why := self._differs(flow, demand, {})):
            _AGREED.add(key)
        return why

    def _plainly_agrees(self, flow: Flow, demand: Demand, taps: Positions) -> bool:
        """runpp_3ph is twice as quick from our voltages, but then shows a tenth less of a fault."""
        reference = self._reference(checking=True)
        assert isinstance(reference, Pandapower3phSolver) and flow.phases
        reference.set_taps(taps)
        reference.start_from(flow)
        try:
            theirs = reference.solve(demand).phases
        except Diverged:
            return False
        return theirs is not None and not phases_differ(flow.phases, theirs, share=0.5)

    def _differs(self, flow: Flow, demand: Demand, taps: Positions) -> str | None:
        if flow.phases and flow.vm_pu.all() and self._plainly_agrees(flow, demand, taps):
            return None
        reference = self._reference(checking=True)
        reference.set_taps(taps)
        try:
            return disagreement(flow, reference.solve(demand))
        except Diverged:
            return f"{'runpp_3ph' if self._unbalanced else 'runpp'} diverges there"

    def solve(self, demand: Demand, control: bool = True) -> Flow:
        if self._solver is None:
            self._solver = self._start(demand)
        try:
            flow = self._solver.solve(demand, control)
        except Diverged:
            if self._wanted != "auto":
                raise
            reference = self._reference()
            flow = reference.solve(demand, control)
            self._give_up_pgm("it diverged where pandapower does not")
            self._solver = reference
        self._ran[self._solver.name] = None
        if getattr(self._solver, "hunted", False):
            self._say(
                "the net's controllers did not settle at some steps; there,"
                " taps held their position"
            )
        return flow

    def mismatch(self, demand: Demand, flow: Flow, taps: Positions) -> str | None:
        """How pandapower's answer differs from `flow`, which was solved with these taps."""
        return self._differs(flow, demand, taps) if isinstance(self._solver, PgmSolver) else None
