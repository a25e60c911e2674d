"""A plan's simulators, stepped directly: in the World's order, and to the World's numbers.

Without a controller this is the open loop, which every run has as its baseline.
"""

from typing import Any, NamedTuple

from mosaik_tcl.control.loop import ControlLoop
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.cosimulation import scada
from mosaik_tcl.grid.outcome import FeederReport
from mosaik_tcl.results.metrics import Row
from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.simulators import FeederSimulator, PopulationSimulator
from mosaik_tcl.simulators.controller import REPORTED, TELEMETRY, ControllerEntity
from mosaik_tcl.simulators.grid_entity import MEAN_LOADS

_MOST_TEMPERATURE_ROWS, _MOST_DENSITY_ROWS = 2000, 240


class Ending(NamedTuple):
    """The readings at the end of the last step, if the run got there, and the feeder's report."""

    units: dict[str, Row] | None = None
    grid: FeederReport | None = None
    grid_mean: Row | None = None  # the feeder over the last step


def fleet_name(shard: int) -> str:
    return f"Fleet-{shard:04}"


def population_params(plan: Plan, shard: int, baseline: bool) -> dict[str, Any]:
    every = [
        -(-plan.scenario.time.steps // most)
        for most in (_MOST_TEMPERATURE_ROWS, _MOST_DENSITY_ROWS)
    ]
    params = plan.shards[shard].params | {
        "children": False,
        "snapshot_steps": every,
        "accounts": True,
    }
    # The baseline keeps the downlink, which decides how the units are laid out.
    return params | {"uplink": None, "telemetry": "bins"} if baseline else params


def shown_shards(plan: Plan) -> list[int]:
    """The first of each population, whose temperatures the report shows."""
    numbers = [shard.population for shard in plan.shards]
    return [numbers.index(number) for number in dict.fromkeys(numbers) if plan.snapshots]


class Stepper:
    """Each step is `sense` and then `act`. As a `baseline` it takes no snapshots."""

    def __init__(self, plan: Plan, loop: ControlLoop | None = None, baseline: bool = False) -> None:
        self._plan, self._dt_s, self._step = plan, plan.scenario.time.step, 0
        self._fleets, self._grid = {}, None
        for i in range(len(plan.shards)):
            simulator = PopulationSimulator()
            simulator.init(fleet_name(i), self._dt_s, 1)
            simulator.create(1, "Population", **population_params(plan, i, baseline))
            (self._fleets[fleet_name(i)],) = simulator.models.values()
        if plan.net is not None:
            feeder = FeederSimulator()
            feeder.init("Feeder", self._dt_s, 1)
            given: dict[str, Any] = {**plan.feeder, "children": False}
            given |= {} if loop else {"zones": None}
            feeder.create(1, "Grid", net=plan.net, ambient=plan.weather.ambient_c, **given)
            (self._grid,) = feeder.models.values()
        self._shown = [] if baseline else [fleet_name(i) for i in shown_shards(plan)]
        self._controller = loop and ControllerEntity("Controller", loop, self._dt_s)
        self._unknown = scada.unknown(plan)
        self._advanced = -1
        self._found: dict[str, Any] = {}

    @property
    def readings(self) -> dict[str, Any]:
        """The latest. At the run's end the feeder has not solved again, so its last flow stands."""
        if not self._grid or "grid" in self._found:
            return self._found
        last, units = self._grid.totals, self._found["units"].values()
        past_mw = last["p_mw"] + sum(each["p_mean_mw"] for each in units) - self._last_mw
        return self._found | {"grid": {"Grid": last | {"past_p_mw": past_mw, "past_violations": 0}}}

    def _outputs(self, attribute: str, names: Any) -> dict[str, Any]:
        return {n: self._fleets[n].output(self._fleets[n].eid, attribute) for n in names}

    def _advance(self) -> None:
        """To the present step's time. At the run's end, only the units have anything left to do."""
        time_s, steps = self._step * self._dt_s, self._plan.scenario.time.steps
        weather, weather_s = self._plan.weather, min(self._step, steps - 1) * self._dt_s
        inputs: dict[str, Any] = {"T_ambient[degC]": {"": weather.ambient_c.at(weather_s)}}
        if weather.ghi_w_per_m2:
            inputs["irradiance[W/m2]"] = {"": weather.ghi_w_per_m2.at(weather_s)}
        if self._grid and self._step:
            inputs["bus_voltages"] = {"": self._grid.output("Grid", "bus_voltages")}
        if self._controller and self._step:
            inputs["command"] = {"": self._controller.output("", "command")}
        for fleet in self._fleets.values():
            fleet.advance(time_s, {fleet.eid: inputs})
        self._found = {"units": self._outputs("reading", self._fleets)}
        if self._step < steps:
            self._found["snapshot"] = self._outputs("snapshot", self._shown)
            if self._grid:
                loads = {
                    name: self._outputs(name, self._fleets) for name in ("bus_loads", MEAN_LOADS)
                }
                self._grid.advance(time_s, {"Grid": loads})
                self._found["grid"] = {"Grid": self._grid.totals}
                self._last_mw = sum(each["p_mw"] for each in self._found["units"].values())
        self._advanced = self._step

    def sense(self) -> Observation:
        """Advance, and give the controller's inputs as `connect` would have wired them."""
        assert self._controller
        self._advance()
        plan, loop, time = self._plan, self._controller.loop, self._plan.scenario.time
        asked = [*TELEMETRY, *["zones"] * plan.zoned]
        asked += ["requests"] * loop.needs_requests + ["T_indoor[degC]"] * loop.needs_indoor
        inputs = {name: self._outputs(name, self._fleets) for name in asked}
        inputs |= {name: self._outputs(output, self._fleets) for output, name in REPORTED}
        signals = scada.signals_at(plan, min(self._step, time.steps - 1) * self._dt_s)
        signals["local_time"] = time.span.moment(self._step * self._dt_s)
        inputs |= {n: {"": value} for n, value in signals.items() if n not in self._unknown}
        if self._grid and plan.zoned:
            inputs["headroom"] = {"": self._grid.headroom()}
            if plan.scenario.controller.safe:
                self._found["headroom"] = inputs["headroom"]
        if self._grid and plan.target == "feeder":
            inputs["P_feeder[MW]"] = {"": self._grid.totals["p_mw"]}
        return self._controller.observe(self._step * self._dt_s, inputs)

    def act(self, command: Command | None) -> dict[str, Any]:
        """Broadcast, and give this step's readings as the World's SCADA gets them."""
        assert self._controller
        self._controller.send(command)
        self._step += 1
        loop = self._controller.loop
        return self._found | {"rate": {"": loop.rate_k_per_h}, "plan": {"": loop.planned_mw}}

    def step(self) -> dict[str, Any]:
        """A whole step under the controller's own law, if there is a controller."""
        if self._controller:
            return self.act(self._controller.loop.step(self.sense()))
        self._advance()
        self._step += 1
        return self._found

    def end(self, catch_up: bool = False) -> Ending:
        """Call it once. With `catch_up`, a last step that has begun is finished too."""
        whole, units, mean = self._step == self._plan.scenario.time.steps, None, None
        if self._advanced < self._step and (whole or catch_up):
            self._advance()
        if self._step and self._advanced == self._step:
            units = {name: fleet.last_reading() for name, fleet in self._fleets.items()}
        if units and self._grid:
            loads = {name: reading["loads"] for name, reading in units.items()}
            mean = (
                self._grid.close_step(self._step * self._dt_s, loads)
                if whole
                else self._grid.totals
            )
        return Ending(units, self._grid.feeder.report() if self._grid else None, mean)
