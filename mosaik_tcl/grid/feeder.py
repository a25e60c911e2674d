"""A feeder over time: profiles, switching events, and a power flow that is checked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self, TypedDict

import numpy as np
from pydantic import Field, model_validator

from mosaik_tcl.arrays import Array
from mosaik_tcl.errors import InputError, RunError, located, suggest
from mosaik_tcl.grid import networks, solvers
from mosaik_tcl.grid.background import Background, Profile
from mosaik_tcl.grid.limits import Headroom, Limits, Watch
from mosaik_tcl.grid.outcome import FeederReport
from mosaik_tcl.grid.solvers import Demand, Diverged, Flow, PandapowerSolver, PgmSolver, Solver
from mosaik_tcl.settings import Duration, Settings, clock

SolverName = Literal["auto", "pandapower", "power-grid-model"]
_SOLVERS = ("auto", "pandapower", "power-grid-model")
_RELINEARISE_S = 900.0


class Event(Settings):
    at: Duration
    open: list[str] = Field(default_factory=list)
    close: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.open or self.close):
            raise InputError('give open or close, as in open = ["Line-3"]')
        return self


class FeederArguments(TypedDict, total=False):
    """The keyword arguments of `Feeder`, and of the mosaik model `Grid`."""

    solver: str
    profiles: list[Profile]
    events: list[dict[str, Any]]
    limits: dict[str, Any]
    replaced: list[list[Any]]
    zones: list[list[Any]]


class Feeder:
    """Works on its own copy of `network`: a net, a builder's name, a file or "simbench:CODE".

    `replaced` lists buses, and the share of their load that gives way to units. `zones` lists
    buses, their zones and the units' rated MW there, and turns `headroom` on.
    """

    def __init__(
        self,
        network: Any,
        *,
        options: dict[str, Any] | None = None,
        solver: str = "auto",
        profiles: Sequence[Profile] = (),
        events: Sequence[Any] = (),
        limits: Any = None,
        replaced: Sequence[Sequence[float]] | None = None,
        zones: Sequence[Sequence[float]] | None = None,
    ) -> None:
        if solver not in _SOLVERS:
            raise InputError(f"solver: {solver!r} is unknown; {suggest(solver, _SOLVERS)}")
        with located("network"):
            self.net = net = networks.load(network, options)
            self.background = Background(net, profiles)
        self._choice = solver
        self.notices: list[str] = []
        self._events = []
        for i, given in enumerate(events):
            with located(f"event[{i}]"):
                event = Event.parse(given)
                for name in event.open + event.close:
                    networks.element(net, name)
            self._events.append(event)
        self._events.sort(key=lambda event: event.at)
        with located("limits", "."):
            self._watch = Watch(net, Limits.parse(limits or {}))
        if replaced:
            self.background.give_way({int(b): share for b, share in zip(*replaced, strict=True)})
        self._headroom = None
        if zones:
            rated_mw = np.zeros((int(max(zones[1])) + 1, len(net.bus)))
            np.add.at(rated_mw, (np.asarray(zones[1], int), self.rows(zones[0])), zones[2])
            self._headroom = Headroom(self._watch, rated_mw)
        self._solver: Solver | None = None
        self._linearised_s = -np.inf
        self._stressed: tuple[float, float, Demand, Flow] | None = None
        self._late_doubt: str | None = None
        self.solver_name = "none"
        self.demand = Demand(self.background.at(0.0), np.zeros(len(net.bus), complex))
        if any(getattr(each, "data_source", None) is not None for each in net.controller.object):
            self.notices.append(
                "controllers with a data source do not advance; give profiles instead"
            )
        for table in ("asymmetric_load", "asymmetric_sgen"):
            if net[table].in_service.any():
                self.notices.append(
                    f"each {table} counts as balanced, with the sum of its phases, as in runpp"
                )

    def rows(self, buses: Any) -> Array:
        """Where these buses are in the arrays that `solve` takes and gives."""
        return networks.positions(self.net, "bus", buses)

    def set_in_service(self, names: Sequence[str], in_service: bool) -> None:
        """Open or close switches, or take elements such as "Line-3" out of service or back."""
        self.check_most_stressed()  # while the net is still the one that it was solved on
        for name in names:
            table, index = networks.element(self.net, name)
            self.net[table].at[index, "closed" if table == "switch" else "in_service"] = in_service
        self._solver, self._linearised_s = None, -np.inf

    def _give_up_pgm(self, why: str) -> None:
        if self._choice == "power-grid-model":
            raise InputError(f'solver: power-grid-model cannot be used: {why}; use "auto"')
        self._choice = "pandapower"
        self.notices.append(f"solved with pandapower, the slower, and not power-grid-model: {why}")

    def _start_solver(self, demand: Demand) -> Solver:
        reference = PandapowerSolver(self.net)
        if self._choice == "pandapower":
            return reference
        expected = reference.solve(demand)
        try:
            fast = PgmSolver(self.net)
            why = solvers.disagreement(fast.solve(demand), expected)
        except (solvers.Unsupported, Diverged) as error:
            why = str(error)
        if why is None:
            return fast
        self._give_up_pgm(why)
        return reference

    def _flow(self, demand: Demand) -> Flow:
        if self._solver is None:
            self._solver = self._start_solver(demand)
            self.solver_name = self._solver.name
        try:
            return self._solver.solve(demand)
        except Diverged:
            if self._choice != "auto":
                raise
        reference = PandapowerSolver(self.net)
        flow = reference.solve(demand)
        self._give_up_pgm("it diverged where runpp does not")
        self._solver, self.solver_name = reference, reference.name
        return flow

    def solve(self, time_s: float, added_mva: Array | None = None) -> Flow:
        """The power flow at `time_s`, with `added_mva` (P + jQ, drawn) at each bus."""
        while self._events and self._events[0].at <= time_s + 1e-6:
            event = self._events.pop(0)
            self.set_in_service(event.open, False)
            self.set_in_service(event.close, True)
        added = np.zeros(len(self.net.bus)) if added_mva is None else added_mva
        self.demand = Demand(self.background.at(time_s), np.array(added, dtype=complex))
        try:
            return self._flow(self.demand)
        except Diverged:
            row = int(np.abs(added).argmax())
            most = (
                f", most at bus {self.net.bus.index[row]} ({added[row].real:.3g} MW)"
                if added.any()
                else ""
            )
            raise RunError(
                f"the power flow diverged at {clock(time_s)} into the run, with"
                f" {added.real.sum():.3g} MW added{most};"
                " use fewer units, less load or a stronger net"
            ) from None

    def record(self, time_s: float, dt_s: float, flow: Flow) -> dict[str, float]:
        """Count `flow`, the last one solved, as lasting `dt_s`, and sum it up."""
        live = flow.vm_pu > 0
        vm_min_pu = float(flow.vm_pu.min(where=live, initial=flow.vm_pu.max()))
        vm_max_pu, lines = float(flow.vm_pu.max()), flow.line_i_ka.size
        line_pct = float(flow.loading_pct[:lines].max(initial=0))
        trafo_pct = float(flow.loading_pct[lines:].max(initial=0))
        # 0.1 pu of deviation weighs as much as full loading.
        stress = 10 * max(1 - vm_min_pu, vm_max_pu - 1) + max(line_pct, trafo_pct) / 100
        if self._stressed is None or stress > self._stressed[0]:
            self._stressed = (stress, time_s, self.demand, flow)
        return {
            "p_mw": flow.import_mva.real,
            "q_mvar": flow.import_mva.imag,
            "losses_mw": flow.losses_mw,
            "unserved_mw": 0.0 if live.all() else self._unserved_mw(live),
            "vm_min_pu": vm_min_pu,
            "vm_max_pu": vm_max_pu,
            "line_loading_max_pct": line_pct,
            "trafo_loading_max_pct": trafo_pct,
            "violations": self._watch.add(flow, dt_s),
        }

    def _unserved_mw(self, live: Array) -> float:
        load = self.net.load
        cut = ~live[self.rows(load.bus)] & load.in_service.to_numpy(dtype=bool)
        return float(
            self.demand.added.real[~live].sum() + self.demand.elements["load"].real[cut].sum()
        )

    def headroom(self, time_s: float, flow: Flow) -> list[list[float]]:
        """Rows of: the room left to a limit, then how much of it a MW in each zone uses."""
        if self._headroom is None:
            return []
        if time_s - self._linearised_s >= _RELINEARISE_S:
            demand, self._linearised_s = self.demand, time_s

            def with_more(p_mw: Array) -> Flow:
                # Backwards, so that the probe cannot diverge where the run does not.
                less = self._flow(replace(demand, added=demand.added - p_mw))
                return replace(
                    flow,
                    vm_pu=2 * flow.vm_pu - less.vm_pu,
                    loading_pct=2 * flow.loading_pct - less.loading_pct,
                )

            self._headroom.linearise(flow, with_more)
        return self._headroom.rows(flow)

    def check_most_stressed(self) -> str | None:
        """Solve the most stressed step again with runpp. Says how it ever differed."""
        stressed, self._stressed = self._stressed, None
        if stressed and isinstance(self._solver, PgmSolver):
            _, time_s, demand, flow = stressed
            try:
                why = solvers.disagreement(flow, PandapowerSolver(self.net).solve(demand))
            except Diverged:
                why = "runpp diverges there"
            if why:
                self._late_doubt = f"at the most stressed step, {clock(time_s)} into the run, {why}"
        return self._late_doubt

    def report(self) -> FeederReport:
        """The solver, the notices, the outcome of the last check, and each element's worst."""
        doubt = self.check_most_stressed()
        return {
            "solver": self.solver_name,
            "notices": self.notices,
            "doubt": doubt,
            **self._watch.report(),
        }
