"""Build a plan's mosaik World."""

from collections.abc import Callable
from typing import Any

from mosaik.starters import CmdStarter, ConnectStarter, PythonStarter, Starter

from mosaik_tcl import simulators
from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.control import registry
from mosaik_tcl.cosimulation.scada import ScadaSimulator, Wiring
from mosaik_tcl.cosimulation.stepper import fleet_name, population_params, shown_shards
from mosaik_tcl.grid.nets import networks
from mosaik_tcl.scenario import command_line
from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.scenario.schema import SimulatorSettings
from mosaik_tcl.signals.series import Series
from mosaik_tcl.simulators.population import COMMANDS
from mosaik_tcl.simulators.wiring import connect, gives

_SENT = "sent "  # before a command's name, as SCADA gets it


class Builder:
    """`sink` gets each step's readings. `feeder` and `controller` are ours, once built.

    With `twin`, the same units also run without control in this World, on the same machines.
    """

    def __init__(
        self, world: Any, plan: Plan, sink: Callable[[float, Any], None], twin: bool
    ) -> None:
        self.world, self.plan, self._sink = world, plan, sink
        self._suffixes = ("", "_baseline") if twin else ("",)
        self._fleets: dict[str, Any] = {}
        scenario = plan.scenario
        self.step_size = round(scenario.time.step / scenario.tick_s)
        self._apart = scenario.mosaik.processes
        self.feeder: Any = None
        self.controller: Any = None

    def _start(self, name: str, sim_id: str, place: str = "local") -> Any:
        starter: Starter
        if place == "here" or (place == "local" and not self._apart):
            starter = PythonStarter(getattr(simulators, name))
        elif place in ("local", "process"):
            command = f"%(python)s -m mosaik_tcl.simulators {name} %(addr)s"
            starter = CmdStarter(command_line.for_mosaik(command), posix=True)
        else:
            starter = ConnectStarter.from_addr(place)
        try:
            return self.world.start(starter, sim_id, step_size=self.step_size)
        except Exception as error:
            if ":" not in place:
                raise
            raise InputError(
                f"shards: nothing serves at {place} ({error}); start `mosaik-tcl serve` there"
            ) from None

    def _series(self, series: Series | None) -> Any:
        return series.plain() if series and self._apart else series

    def _grids(self) -> list[Any]:
        plan = self.plan
        if plan.net is None:
            return [None] * len(self._suffixes)
        self.feeder = self._start("FeederSimulator", "Feeder")
        params: dict[str, Any] = {
            **plan.feeder,
            "net": networks.to_text(plan.net) if self._apart else plan.net,
            "profiles": [
                p._replace(series=self._series(p.series)) for p in plan.feeder["profiles"]
            ],
            "children": False,
            "ambient": self._series(plan.weather.ambient_c),
        }
        return [
            self.feeder.Grid(**params | {"zones": None} if s else params) for s in self._suffixes
        ]

    def _foreign_controller(self, settings: SimulatorSettings) -> Any:
        folder = self.plan.scenario.folder
        starter: Starter
        with located("controller.simulator"):
            if settings.python:
                starter = PythonStarter(registry.find(settings.python, folder))
            elif settings.cmd:
                command = command_line.for_mosaik(settings.cmd)
                starter = CmdStarter(command, cwd=str(folder / settings.cwd), posix=True)
            else:
                starter = ConnectStarter.from_addr(str(settings.connect))
            try:
                simulator = self.world.start(
                    starter, "Controller", **{"step_size": self.step_size} | settings.init
                )
                return getattr(simulator, settings.model)(**settings.params)
            except Exception as error:
                mend = (
                    "its init must take step_size"
                    if "step_size" in str(error)
                    else "check how it is started, and `model`, `init` and `params`"
                )
                raise InputError(
                    f"could not start it and create a {settings.model}"
                    f" ({type(error).__name__}: {error}); {mend}"
                ) from None

    def _controller(self) -> Any:
        scenario = self.plan.scenario
        if scenario.reference and scenario.controller.simulator:
            return self._foreign_controller(scenario.controller.simulator)
        if self.plan.controller is None:
            return None
        settings, law = dict(self.plan.controller), self.plan.law
        self.controller = self._start(
            "ControllerSimulator", "Controller", "local" if law is None else "here"
        )
        return self.controller.Controller(
            settings=settings | ({} if law is None else {"type": law})
        )

    def build(self) -> None:
        plan, scenario = self.plan, self.plan.scenario
        simulator = self.world.start(
            PythonStarter(ScadaSimulator), "Scada", step_size=self.step_size
        )
        scada = simulator.Scada(plan=plan, sink=self._sink)
        world = Wiring(self.world, scada, plan, self.step_size)
        fleets: list[list[Any]] = [[] for _ in self._suffixes]
        for i, shard in enumerate(plan.shards):
            with located(f"population[{shard.population}]", "."):
                simulator = self._start("PopulationSimulator", fleet_name(i), shard.place)
            self._fleets[fleet_name(i)] = simulator
            for fleet, suffix in zip(fleets, self._suffixes, strict=True):
                fleet.append(simulator.Population(**population_params(plan, i, bool(suffix))))
        for i in shown_shards(plan):
            world.connect(fleets[0][i], scada, "snapshot")

        grids, controller = self._grids(), self._controller()
        reference = scada if controller and scenario.reference else None
        if controller and gives(controller, "setpoint_rate[K/h]"):
            world.connect(controller, scada, ("setpoint_rate[K/h]", "rate"))
        if controller and plan.plans and gives(controller, "P_plan[MW]"):
            world.connect(controller, scada, ("P_plan[MW]", "plan"))
        if controller:
            sent = ["command"] if gives(controller, "command") else COMMANDS
            world.connect(
                controller, scada, *((n, _SENT + n) for n in sent if gives(controller, n))
            )
        if scenario.controller.safe:
            world.connect(grids[0], scada, "headroom")
        control = {"controller": controller, "reference": reference, "target": plan.target}
        control |= dict.fromkeys(("baseline", "price", "carbon"), scada) if controller else {}
        for suffix, fleet, grid in zip(self._suffixes, fleets, grids, strict=True):
            connect(world, fleet, weather=scada, grid=grid, **{} if suffix else control)
            for population in fleet:
                world.connect(population, scada, ("reading", f"units{suffix}"))
            if grid:
                world.connect(grid, scada, ("reading", f"grid{suffix}"))

    def finish_units(self, last: dict[str, Any]) -> list[dict[str, Any]]:
        """The readings at the run's end, and its twin's. `last` is what SCADA got last."""
        inputs: list[dict[str, Any]] = [{} for _ in self._suffixes]
        inputs[0] = {
            n.removeprefix(_SENT): value for n, value in last.items() if n.startswith(_SENT)
        }
        for own, voltages in zip(
            inputs, self.feeder.bus_voltages() if self.feeder else (), strict=False
        ):
            own["bus_voltages"] = {"": voltages}
        readings = [simulator.finish(inputs) for simulator in self._fleets.values()]
        return [dict(zip(self._fleets, each, strict=True)) for each in zip(*readings, strict=True)]

    def finish_grids(self, units: list[dict[str, Any]]) -> list[dict[str, float]]:
        """The last step's mean flow, from what `finish_units` gave."""
        loads = [
            {f"{name}.Population-{twin}": reading["loads"] for name, reading in each.items()}
            for twin, each in enumerate(units)
        ]
        return list(self.feeder.finish(loads))
