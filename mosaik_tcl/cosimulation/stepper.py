"""A plan's simulators, stepped directly: in the World's order, and along the World's wires.

Without a controller this is the open loop, which every run has as its baseline.
"""

from collections import defaultdict
from typing import Any, NamedTuple

from mosaik_tcl.control.loop import ControlLoop
from mosaik_tcl.control.protocol import Observation
from mosaik_tcl.cosimulation import parts, scada
from mosaik_tcl.cosimulation.recovery import RunOn
from mosaik_tcl.link.command import Answer
from mosaik_tcl.results.readings import Ending, Readings
from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.simulators import FeederSimulator, PopulationSimulator, accounts
from mosaik_tcl.simulators.base import Attributes, Params, Stepped
from mosaik_tcl.simulators.controller import ControllerEntity
from mosaik_tcl.simulators.wires import Role, Wire, unknown_to, wires


class _Part(NamedTuple):
    name: str
    eid: str
    model: Any
    unknown: list[str]


def _created(simulator: Stepped, name: str, dt_s: float, model: str, params: Params) -> _Part:
    simulator.init(name, dt_s, 1)
    (entity,) = simulator.create(1, model, **params)
    eid = entity["eid"]
    return _Part(name, eid, simulator.models[eid], unknown_to(entity["extra_info"]))


class Stepper:
    """Each step is `sense` and then `act`. As a `baseline` it takes no snapshots."""

    def __init__(self, plan: Plan, loop: ControlLoop | None = None, baseline: bool = False) -> None:
        self._dt_s, self._step, self._advanced = plan.scenario.time.step, 0, -1
        self._fleets = [
            _created(
                PopulationSimulator(),
                parts.fleet_name(i),
                self._dt_s,
                "Population",
                parts.population_params(plan, i, baseline),
            )
            for i in range(len(plan.shards))
        ]
        self._grids = []
        if plan.net is not None:
            given = parts.grid_params(plan, loop is not None)
            self._grids.append(_created(FeederSimulator(), "Feeder", self._dt_s, "Grid", given))
        self._signals = scada.Signals(plan)
        self._controller = loop and ControllerEntity("Controller", loop, self._dt_s)
        cast: dict[Role, list[_Part]] = {
            **{r: [_Part("Scada", "", self._signals, self._signals.unknown)] for r in scada.ROLES},
            "population": self._fleets,
            "grid": self._grids,
            "import meter": self._grids if plan.target == "feeder" else [],
            "controller": [_Part("Controller", "", self._controller, [])] if loop else [],
        }
        self._into: dict[Role, list[tuple[Wire, list[_Part]]]] = defaultdict(list)
        for wire in wires(parts.wanted(plan, loop.needs if loop else None)):
            if sources := [x for x in cast[wire.source] if wire.output not in x.unknown]:
                self._into[wire.target].append((wire, sources))

    def _inputs(self, target: Role) -> Attributes:
        """A time-shifted wire's source has not stepped yet, and so has its last step's value."""
        inputs: Attributes = {}
        for wire, sources in self._into[target]:
            values, begun = inputs.setdefault(wire.input, {}), self._step or wire.first is None
            for name, eid, model, _ in sources:
                if name not in values:  # one part may play several roles
                    values[name] = model.output(eid, wire.output) if begun else wire.first
        return inputs

    def _advance(self) -> None:
        self._signals.time_s = time_s = self._step * self._dt_s
        self._feed("population", self._fleets, time_s)
        self._feed("grid", self._grids, time_s)
        self._advanced = self._step

    def _feed(self, role: Role, members: list[_Part], time_s: float) -> None:
        inputs = self._inputs(role) if members else {}
        for part in members:
            part.model.advance(time_s, {part.eid: inputs})

    @property
    def has_advanced(self) -> bool:
        """Whether the fleets and the grid have got to the end of the last step that was acted."""
        return self._advanced == self._step

    def readings(self) -> Readings:
        """The latest, as the World's SCADA gets them."""
        names = [part.name for part in self._fleets]
        return Readings.of(self._inputs("recorder"), names, "Feeder" if self._grids else None)

    def close(self) -> Readings:
        """Finish the last step, and begin no other."""
        self._advance()
        return self.readings()

    def sense(self) -> Observation:
        assert self._controller
        self._advance()
        return self._controller.observe(self._step * self._dt_s, self._inputs("controller"))

    def act(self, command: Answer) -> Readings:
        if self._controller:
            self._controller.send(command)
        found = self.readings()
        self._step += 1
        return found

    def step(self) -> Readings:
        """A whole step under the controller's own law, if there is a controller."""
        if self._controller:
            return self.act(self._controller.loop.step(self.sense()))
        self._advance()
        return self.act(None)

    @property
    def run_on(self) -> RunOn:
        """It holds on to the fleets alone."""
        entities = [part.model for part in self._fleets]
        return lambda shard, steps: entities[shard].run_on(steps)

    def end(self, closed: bool) -> Ending:
        """`closed` says that the last step's means have been read."""
        packed = (accounts.pack(part.model.fleet.account()) for part in self._fleets)
        return Ending(
            [accounts.unpack(each) for each in packed] if closed else None,  # as they cross a World
            self._grids[0].model.feeder.report() if self._grids else None,
        )
