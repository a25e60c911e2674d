"""A feeder over time: profiles, switching events, taps, and a power flow that is checked."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, TypedDict, get_args

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, RunError, located, suggest
from mosaik_tcl.base.settings import clock, seconds
from mosaik_tcl.grid.background import Background, Demand, Elements, Profile
from mosaik_tcl.grid.events import checked_events
from mosaik_tcl.grid.judging.headroom import Headroom
from mosaik_tcl.grid.judging.heat import Thermal
from mosaik_tcl.grid.judging.limits import Limits
from mosaik_tcl.grid.judging.monitor import LimitMonitor
from mosaik_tcl.grid.judging.other_load import OtherLoad
from mosaik_tcl.grid.judging.tally import extremes
from mosaik_tcl.grid.judging.windows import Window
from mosaik_tcl.grid.nets import earthing, networks
from mosaik_tcl.grid.nets.names import identified
from mosaik_tcl.grid.nets.net_files import NOTICES
from mosaik_tcl.grid.outcome import DIVERGENCE, FeederReport
from mosaik_tcl.grid.solvers import conversion, coverage, reference
from mosaik_tcl.grid.solvers import zero_sequence as assumptions
from mosaik_tcl.grid.solvers.choice import SolverChoice, SolverName
from mosaik_tcl.grid.solvers.flow import Diverged, Flow, Phases, Positions
from mosaik_tcl.grid.taps import Taps

_RELINEARISE_S = 900.0  # each zone costs a power flow
_FAR_S, _FAR_MARGINS = 3600.0, 3.0  # far from every limit, or on a steady net, older slopes will do
_AT_COLLAPSE = (
    "at some steps the net was so near voltage collapse that no headroom could be worked out;"
    " the last one stood, or none"
)
PHASE_SHARES = {"a": (1, 0, 0), "b": (0, 1, 0), "c": (0, 0, 1), "abc": (1 / 3,) * 3}


class ZonePlaces(NamedTuple):
    """An entry for each bus, or phase of one, that has units. Plain lists in this order do too."""

    buses: Sequence[int]
    zones: Sequence[int]
    rated_mw: Sequence[float]
    phases: Sequence[str] | None = None
    unit_mw: Sequence[float] | float = 0.0  # what one start adds there


class FeederArguments(TypedDict, total=False):
    """The keyword arguments of `Feeder`, and of the mosaik model `Grid`."""

    solver: str
    profiles: list[Profile]
    events: list[dict[str, Any]]
    limits: dict[str, Any]
    replaced: list[list[Any]]
    replaceable: Elements
    zones: ZonePlaces | None
    unbalanced: bool
    zero_sequence: dict[str, Any]
    tap_delay: float
    thermal: dict[str, Any]
    clock_s: float
    lean: bool


class Feeder:
    """A pandapower net that is solved step after step, and judged against its limits.

    It works on its own copy, on power-grid-model wherever that gives pandapower's answer.
    docs/grid.md has the checks, and the keys of `limits`, `zero_sequence` and `thermal`.

    Args:
        network: A net, a builder's name in `pandapower.networks`, a file or "simbench:CODE".
        options: The builder's arguments.
        solver: "auto", "pandapower" or "power-grid-model".
        profiles: Series that multiply the net's own loads and generators.
        events: Switching, as dicts with `at`, `open` and `close`.
        replaced: Buses, and the share of their load that gives way to units.
        replaceable: For each table, the indices of the loads that may give way. By default all.
        zones: Buses, their zones, the units' rated MW there, and perhaps their phases and one
            unit's MW. It turns `headroom` on.
        unbalanced: Solve the three phases.
        tap_delay: How long a tap changer waits, in seconds or as text.
        clock_s: The time of day at 0 s, which places the ten-minute means.
        lean: Skip the first comparison with pandapower if this process has made it on the same
            net. That of the most stressed step stays.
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
        zones: Sequence[Any] | None = None,
        unbalanced: bool = False,
        zero_sequence: Any = None,
        tap_delay: float | str = 0.0,
        thermal: Any = None,
        clock_s: float = 0.0,
        lean: bool = False,
        replaceable: Elements | None = None,
    ) -> None:
        if solver not in get_args(SolverName):
            raise InputError(
                f"solver: {solver!r} is unknown; {suggest(solver, get_args(SolverName))}"
            )
        with located("network"):
            self.net = net = networks.load(network, options)
            self.background = Background(net, profiles)
        self.unbalanced, self.notices = unbalanced, list[str](net.get(NOTICES, ()))
        self._events = checked_events(net, events, self.notices)
        with located("thermal", "."):
            heat = Thermal.parse(thermal or {})
        with located("limits", "."):
            self._monitor = LimitMonitor(
                net, Limits.parse(limits or {}), heat, 3 if unbalanced else 1, clock_s
            )
        self._other_load, self._lasted_s, self._means_come = OtherLoad(self._monitor), 0.0, False
        self.notices += self._monitor.bounds.notices
        if not self._monitor.hot_rows.size and (
            heat != Thermal() or self._monitor.limits.hot_spot_max_c
        ):
            self.notices.append("thermal and hot_spot_max_c are not used: no transformer is rated")
        with located("zero_sequence", "."):
            assumed = assumptions.ZeroSequence.parse(zero_sequence or {})
        self._no_neutral: dict[int, str] = {}
        self._prepare_phases(assumed)
        with located("tap_delay"):
            self._taps = Taps(net, seconds(tap_delay), self.notices)
        self._choice = SolverChoice(net, solver, unbalanced, self.notices, lean)
        self._choice.set_taps(self._taps.positions)
        if replaced:
            shares = {int(bus): share for bus, share in zip(*replaced, strict=True)}
            self.background.give_way(shares, replaceable)
        self.set_zones(zones)
        self._stressed: tuple[float, float, Demand, Flow, Positions] | None = None
        self.mean_step: tuple[Demand, Flow] | None = None  # the last of `record_mean`
        self._late_mismatch: str | None = None
        self.demand = Demand(
            self.background, self.background.factors(0.0), np.zeros(len(net.bus), complex)
        )
        self._others_mva: Array | None = None
        # An empty bus that nothing ever supplied is a spare, and no outage.
        self._needs_supply = self.background.load_mw(np.ones(1 + len(profiles))) > 0
        self._needs_supply &= net.bus.in_service.to_numpy(dtype=bool)
        self._dead_s, self._transformers = 0.0, len(net.trafo) + len(net.trafo3w)

    def _prepare_phases(self, assumed: assumptions.ZeroSequence) -> None:
        net = self.net
        asymmetric = [t for t in ("asymmetric_load", "asymmetric_sgen") if net[t].in_service.any()]
        if not self.unbalanced:
            self.notices += [
                f"each {table} counts as balanced, with the sum of its phases, as in runpp;"
                " grid.unbalanced = true solves the three phases"
                for table in asymmetric
            ]
            return
        foreign = [table for table in coverage.FALLBACK_TABLES if table != "impedance"]
        if element := coverage.foreign_element(net, [*foreign, "trafo3w"]):
            generators = ", nor any voltage-controlled generators" if element[:4] == "gen " else ""
            raise InputError(
                f"unbalanced: cannot be used, since runpp_3ph does not solve {element}{generators};"
                " run it balanced"
            )
        with located("network"):
            self._no_neutral = earthing.without_neutral(net)
            self._refuse_return_current(self.background.earthed_mva())
            self.notices += assumptions.complete(net, assumed)
            earthing.as_dyn(net)
        if conversion.has_zip_loads(net):
            self.notices.append("voltage-dependent loads draw constant power, as in runpp_3ph")

    def _refuse_return_current(self, phase_mva: Array) -> None:
        uneven = np.abs(phase_mva - phase_mva[:, :1]).max(axis=1) > 1e-9
        for bus in self._no_neutral.keys() & set(self.net.bus.index[uneven]):
            raise InputError(
                f"bus {bus} has single-phase load, but lies behind {self._no_neutral[bus]};"
                ' correct the vector_group, or make the load type = "delta" or three-phase'
            )

    def set_zones(self, zones: Sequence[Any] | None) -> None:
        """Takes what the argument `zones` takes."""
        if zones and not 3 <= len(zones) <= len(ZonePlaces._fields):
            raise InputError("zones: give lists of buses, zone numbers and rated MW")
        self.zones, self._linearised_s = ZonePlaces(*zones) if zones else None, -np.inf
        with located("zones"):
            self._headroom = (
                Headroom(self._monitor, *self._zone_mw(self.zones)) if self.zones else None
            )

    def _zone_mw(self, places: ZonePlaces) -> tuple[Array, Array]:
        """Each zone's rated MW by bus and phase, and the MW of its largest units."""
        buses, zones, rated_mw, phases, unit_mw = places
        if not len(buses) == len(zones) == len(rated_mw) == len(phases or buses):
            raise InputError("give lists of buses, zone numbers and rated MW, all equally long")
        total = np.zeros((int(max(zones)) + 1, len(self.net.bus), 3))
        shares = np.array([PHASE_SHARES[phase] for phase in phases or ["abc"] * len(buses)])
        np.add.at(
            total,
            (np.asarray(zones, int), self.rows(buses)),
            shares * np.reshape(rated_mw, (-1, 1)),
        )
        largest_mw = np.zeros(len(total))
        np.maximum.at(largest_mw, np.asarray(zones, int), unit_mw)
        return total if self.unbalanced else total.sum(axis=2), largest_mw

    @property
    def solver_name(self) -> str:
        return self._choice.name

    def rows(self, buses: Any) -> Array:
        """Where these buses are in the arrays that `solve` takes and gives."""
        return networks.positions(self.net, "bus", buses)

    def _changing(self) -> None:
        self.check_most_stressed()  # while the net is still the one that it was solved on
        self._choice.start_again()
        self._other_load.forget()
        self._linearised_s = -np.inf

    def set_in_service(self, names: Sequence[str], in_service: bool) -> None:
        """Open or close switches, or take elements such as "Line-3" out of service or back."""
        self._changing()
        for name in names:
            table, index = networks.element(self.net, identified(self.net, name))
            self.net[table].at[index, "closed" if table == "switch" else "in_service"] = in_service
        self.background.refresh()

    def add_gen(self, bus: int) -> int:
        """A generator that holds its bus at 1 pu. Returns its index."""
        self.rows([bus])
        self._changing()
        index = networks.add_gen(self.net, bus)
        self.background.refresh()
        return index

    def solve(
        self, time_s: float, added_mva: Array | None = None, others_mva: Array | None = None
    ) -> Flow:
        """The power flow at `time_s`, with `added_mva` (P + jQ, drawn) at each bus.

        It may have a column for each phase. Otherwise the phases share it evenly. `others_mva`
        is the part of it that is not the units', and holds through the step.
        """
        while self._events and self._events[0].at <= time_s + 1e-6:
            event = self._events.pop(0)
            self.set_in_service(event.open, False)
            self.set_in_service(event.close, True)
        added = np.zeros(len(self.net.bus)) if added_mva is None else added_mva
        demand = Demand(self.background, self.background.factors(time_s), np.array(added, complex))
        self.demand, self._others_mva = demand, others_mva
        if self._no_neutral and demand.added.ndim == 2:
            self._refuse_return_current(demand.added)

        def moved(positions: Positions) -> Flow:
            self._choice.set_taps(positions)
            return self._choice.solve(demand)

        try:
            return self._taps.settle(time_s, self._choice.solve(demand), moved)
        except Diverged:
            raise self._divergence(time_s, demand) from None

    def _without_units(self, demand: Demand) -> Demand:
        return demand.with_added(0 * demand.added if self._others_mva is None else self._others_mva)

    def _probed(self, demand: Demand) -> Flow:
        """While taps and the net's controllers stay as they are."""
        return self._choice.solve(demand, control=False)

    def _divergence(self, time_s: float, demand: Demand) -> RunError:
        added, said = demand.added_mva, f"{DIVERGENCE} at {clock(time_s)} into the run"
        try:
            self._probed(self._without_units(demand))
        except Diverged:
            return RunError(
                f"{said}, and does so without the units too; the net's own load is more than it"
                " can carry, so lower grid.load_scaling or check the net's data and units"
            )
        row = int(np.abs(added).argmax())
        bus = self.net.bus.index[row]
        named = f"Bus-{bus}" in self._monitor.names
        where = (
            f"bus {bus}, which is {self._monitor.label(f'Bus-{bus}')}" if named else f"bus {bus}"
        )
        return RunError(
            f"{said}, with {added.real.sum():.3g} MW added, {added[row].real:.3g} MW of it at"
            f" {where}; use fewer units, less load or a stronger net"
        )

    def probe(self, more_mva: Array) -> Flow:
        """The last step with more load, while taps and the net's controllers stay as they are."""
        added = self.demand.added
        if added.ndim != more_mva.ndim:
            added, more_mva = (
                x if x.ndim == 2 else np.outer(x, PHASE_SHARES["abc"]) for x in (added, more_mva)
            )
        try:
            return self._probed(self.demand.with_added(added + more_mva))
        except Diverged:
            raise RunError(f"{DIVERGENCE} at a slightly different load; use less load") from None

    def _look(self, demand: Demand, flow: Flow, time_s: float, dt_s: float, mean: bool) -> int:
        """The number of broken limits. With zones, they are tried without the units too."""
        if (count := self._monitor.look(flow, time_s, dt_s, mean)) and self.zones:
            self._other_load.try_flow(flow, self._without_units(demand), self._probed)
        return count

    def _let_last(
        self, demand: Demand, flow: Flow, time_s: float, dt_s: float, ambient_c: float
    ) -> None:
        """For ten-minute values and heat, this flow stands for its step."""
        self._lasted_s = time_s + dt_s
        if self.zones and self._monitor.limits.voltage == "10min":
            self._other_load.keep(time_s, dt_s, self._without_units(demand))
        self._try_without_units(self._monitor.add_lasting(flow, time_s, dt_s, ambient_c))

    def _try_without_units(self, windows: list[Window]) -> None:
        for window in windows:
            self._other_load.try_window(window, self._probed)

    def expect_means(self) -> None:
        """`record_mean` will follow each step, so no instant need stand for one."""
        self._means_come = True

    def record(
        self, time_s: float, dt_s: float, flow: Flow, ambient_c: float = 20.0
    ) -> dict[str, float]:
        """Count `flow`, the last one solved, as lasting `dt_s`, and sum it up."""
        *by_phase, (vm_min_pu, vm_max_pu, any_pct, line_pct, trafo_pct, cut) = self._extremes(flow)
        unserved_mw = 0.0
        if cut:
            dead, added_mw = flow.vm_pu <= 0, self.demand.added_mva.real
            other = self.demand if self._others_mva is None else self._without_units(self.demand)
            other_mw = other.added_mva.real + self.background.load_mw(self.demand.factors)
            unserved_mw = float(other_mw[dead].sum())
            self._needs_supply |= ~dead | (added_mw != 0)
            if self._needs_supply[dead].any():
                self._dead_s += dt_s
        else:
            self._needs_supply[:] = True
        self._keep_if_stressed(vm_min_pu, vm_max_pu, any_pct, time_s, self.demand, flow)
        broken = self._look(self.demand, flow, time_s, dt_s, mean=False)
        if not self._means_come:
            self._let_last(self.demand, flow, time_s, dt_s, ambient_c)
        elif not self._lasted_s:
            self._monitor.start_heat(flow, ambient_c)
        totals = {
            "p_mw": flow.import_mva.real,
            "q_mvar": flow.import_mva.imag,
            "losses_mw": flow.losses_mw,
            "unserved_mw": unserved_mw,
            "vm_min_pu": vm_min_pu,
            "vm_max_pu": vm_max_pu,
            "line_loading_max_pct": line_pct,
            "trafo_loading_max_pct": trafo_pct,
            "loading_max_pct": any_pct,
            "violations": broken + self._monitor.still_broken,
        } | self._hottest()
        if operations := self._taps.operations:
            totals["tap_operations"] = sum(operations.values())
        return totals | _by_phase(flow.phases, by_phase) if flow.phases else totals

    def _extremes(self, flow: Flow) -> list[list[float]]:
        by, phases = flow.phases or flow, 3 if flow.phases else 1
        columns = by.vm_pu.reshape(-1, phases), by.loading_pct.reshape(-1, phases)
        return list(extremes(*columns, flow.line_i_ka.size, self._transformers).tolist())

    def _keep_if_stressed(
        self, low_pu: float, high_pu: float, pct: float, time_s: float, demand: Demand, flow: Flow
    ) -> None:
        stress = 10 * max(1 - low_pu, high_pu - 1) + pct / 100  # 0.1 pu weighs as full loading
        if self._stressed is None or stress > self._stressed[0]:
            self._stressed = (stress, time_s, demand, flow, self._taps.positions)

    def record_mean(
        self, time_s: float, dt_s: float, added_mva: Array, ambient_c: float = 20.0
    ) -> dict[str, float]:
        """Solve and judge the step from `time_s` once more, at its mean power.

        Call it before the next `solve`, while taps and switches are still those of that step.
        """
        demand = Demand(self.background, self.background.mean_factors(time_s, dt_s), added_mva)
        try:
            flow = self._probed(demand)
        except Diverged:
            raise self._divergence(time_s, demand) from None
        low_pu, high_pu, pct, *_ = self._extremes(flow)[-1]
        self.mean_step, self._means_come = (demand, flow), True
        self._keep_if_stressed(low_pu, high_pu, pct, time_s, demand, flow)
        broken = self._look(demand, flow, time_s, dt_s, mean=True)
        if time_s >= self._lasted_s - 1e-6:  # unless its instant has stood for it already
            self._let_last(demand, flow, time_s, dt_s, ambient_c)
        return {
            "p_mw": flow.import_mva.real,
            "losses_mw": flow.losses_mw,
            "vm_min_pu": low_pu,
            "vm_max_pu": high_pu,
            "loading_max_pct": pct,
            "violations": broken + self._monitor.still_broken,
        } | self._hottest()

    def _hottest(self) -> dict[str, float]:
        each_c = self._monitor.heat.hot_spot_c.tolist()
        return {"hot_spot_c": max(each_c)} if each_c else {}

    def headroom(self, time_s: float, flow: Flow) -> list[list[float]]:
        """Rows of: the room left to a limit, then how much of it a MW in each zone uses."""
        if self._headroom is None:
            return []
        age_s, units_mva = time_s - self._linearised_s, self.demand.added
        if self._others_mva is not None:
            units_mva = units_mva - self._others_mva
        if age_s < _FAR_S:
            rows = self._headroom.rows(flow, units_mva)
            far = age_s < _RELINEARISE_S or all(row[0] > _FAR_MARGINS for row in rows)
            if far or not self._headroom.has_moved(flow):
                return rows
        try:
            self._headroom.linearise(lambda p_mw: self.probe(-p_mw))
            self._linearised_s = time_s
        except RunError:  # less load on one phase can take another over the edge
            if _AT_COLLAPSE not in self.notices:
                self.notices.append(_AT_COLLAPSE)
        return self._headroom.rows(flow, units_mva)

    def solved_net(self) -> networks.Net:
        """A copy of the net, with pandapower's result tables for the last step."""
        self._choice.keep_controlled()
        net = copy.deepcopy(self.net)
        if self.solver_name != "none":
            reference.add_results(net, self.demand, self.unbalanced)
        return net

    def check_most_stressed(self) -> str | None:
        """Solve the most stressed step again with pandapower. Says how it ever differed."""
        stressed, self._stressed = self._stressed, None
        if stressed and (why := self._choice.mismatch(*stressed[2:])):
            self._late_mismatch = (
                f"at the most stressed step, {clock(stressed[1])} into the run, {why}"
            )
        return self._late_mismatch

    def report(self) -> FeederReport:
        """The solver, the notices, the outcome of the last check, and each element's worst."""
        mismatch = self.check_most_stressed()
        self._try_without_units(self._monitor.close())
        return {
            "solver": self.solver_name,
            "notices": self.notices,
            "mismatch": mismatch,
            "doubt": mismatch,
            "dead_s": self._dead_s,
            "tap_operations": self._taps.operations,
            "beyond_help": self._other_load.limits(),
            **self._monitor.report(),
        }


def _by_phase(phases: Phases, found: list[list[float]]) -> dict[str, float]:
    totals = {"unbalance_max_pct": float(np.abs(phases.unbalance_pct).max())}
    for x, mva, (low_pu, high_pu, pct, *_) in zip(
        "abc", phases.import_mva.tolist(), found, strict=True
    ):
        totals |= {
            f"p_{x}_mw": mva.real,
            f"vm_min_{x}_pu": low_pu,
            f"vm_max_{x}_pu": high_pu,
            f"loading_max_{x}_pct": pct,
        }
    return totals
