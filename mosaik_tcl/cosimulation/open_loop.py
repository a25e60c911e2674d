"""The units and the feeder without control, stepped directly.

Nothing feeds back but last step's voltages, so this needs no World. It drives the same simulators
in the same order, and gives the same numbers.
"""

from collections import OrderedDict
from typing import Any, NamedTuple

from mosaik_tcl.grid.outcome import FeederReport
from mosaik_tcl.results.metrics import Row
from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.simulators import FeederSimulator, PopulationSimulator

_MOST_TEMPERATURE_ROWS, _MOST_DENSITY_ROWS = 2000, 240
_MOST_KEPT_ROWS = 40_000  # of all baselines that a process remembers


class Ending(NamedTuple):
    """The readings at the end of the last step, if the run got there, and the feeder's report."""

    units: dict[str, Row] | None = None
    grid: FeederReport | None = None


def fleet_name(shard: int) -> str:
    return f"Fleet-{shard:04}"


def population_params(plan: Plan, shard: int, baseline: bool) -> dict[str, Any]:
    every = [
        -(-plan.scenario.time.steps // most)
        for most in (_MOST_TEMPERATURE_ROWS, _MOST_DENSITY_ROWS)
    ]
    params = plan.shards[shard].params | {"children": False, "snapshot_steps": every}
    # The baseline keeps the downlink, which decides how the units are laid out.
    return params | {"uplink": None, "telemetry": "bins"} if baseline else params


def shown_shards(plan: Plan) -> list[int]:
    """The first of each population, whose temperatures the report shows."""
    numbers = [shard.population for shard in plan.shards]
    return [numbers.index(number) for number in dict.fromkeys(numbers) if plan.snapshots]


class OpenLoop:
    """As a `baseline` it takes no snapshots."""

    def __init__(self, plan: Plan, baseline: bool) -> None:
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
            given: dict[str, Any] = {**plan.feeder, "zones": None, "children": False}
            feeder.create(1, "Grid", net=plan.net, ambient=plan.weather.ambient_c, **given)
            (self._grid,) = feeder.models.values()
        self._shown = [] if baseline else [fleet_name(i) for i in shown_shards(plan)]

    def _advance_units(self, time_s: float, weather_s: float) -> dict[str, Row]:
        weather = self._plan.weather
        inputs: dict[str, Any] = {"T_ambient[degC]": {"": weather.ambient_c.at(weather_s)}}
        if weather.ghi_w_per_m2:
            inputs["irradiance[W/m2]"] = {"": weather.ghi_w_per_m2.at(weather_s)}
        if self._grid and self._step:
            inputs["bus_voltages"] = {"": self._grid.output("Grid", "bus_voltages")}
        for fleet in self._fleets.values():
            fleet.advance(time_s, {fleet.eid: inputs})
        return self._outputs("reading", self._fleets)

    def _outputs(self, attribute: str, names: Any) -> dict[str, Any]:
        return {n: self._fleets[n].output(self._fleets[n].eid, attribute) for n in names}

    def step(self) -> dict[str, Any]:
        """The next step's readings, as the World's desk gets them."""
        time_s = self._step * self._dt_s
        found = {
            "units": self._advance_units(time_s, time_s),
            "snapshot": self._outputs("snapshot", self._shown),
        }
        if self._grid:
            self._grid.advance(
                time_s, {"Grid": {"bus_loads": self._outputs("bus_loads", self._fleets)}}
            )
            found["grid"] = {"Grid": self._grid.totals}
        self._step += 1
        return found

    def end(self) -> Ending:
        whole = self._step == self._plan.scenario.time.steps
        units = (
            self._advance_units(self._step * self._dt_s, (self._step - 1) * self._dt_s)
            if whole
            else None
        )
        return Ending(units, self._grid.feeder.report() if self._grid else None)


class Baseline:
    """An open loop that is run once for each `key`, since the cases of a batch share theirs."""

    _kept: "OrderedDict[str, tuple[list[dict[str, Any]], Ending]]" = OrderedDict()  # noqa: RUF012

    def __init__(self, plan: Plan, key: str | None) -> None:
        self._key = key if plan.scenario.time.steps * len(plan.shards) <= _MOST_KEPT_ROWS else None
        self._rows, self._ending = self._kept.get(key or "", ([], Ending()))
        self._loop, self._step = None if self._rows else OpenLoop(plan, baseline=True), -1

    def step(self) -> dict[str, Any]:
        self._step += 1
        if not self._loop:
            return self._rows[self._step]
        found = self._loop.step()
        self._rows += [found] * bool(self._key)
        return found

    def end(self) -> Ending:
        if not self._loop:
            return self._ending
        ending = self._loop.end()
        if self._key and ending.units:
            self._kept[self._key] = (self._rows, ending)
            while (
                sum(len(rows) * len(rows[0]["units"]) for rows, _ in self._kept.values())
                > _MOST_KEPT_ROWS
            ):
                self._kept.popitem(last=False)
        return ending
