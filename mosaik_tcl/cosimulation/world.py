"""Build a plan's mosaik World."""

from collections.abc import Callable
from typing import Any

from mosaik.starters import CmdStarter, ConnectStarter, PythonStarter, Starter

from mosaik_tcl import simulators
from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.control import registry
from mosaik_tcl.cosimulation import parts, scada
from mosaik_tcl.cosimulation.until import Until
from mosaik_tcl.devices.fleet import Account
from mosaik_tcl.grid.nets import networks
from mosaik_tcl.results.readings import Readings
from mosaik_tcl.scenario import command_line
from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.scenario.schema import SimulatorSettings
from mosaik_tcl.simulators import accounts
from mosaik_tcl.simulators.base import Attributes
from mosaik_tcl.simulators.wires import Role
from mosaik_tcl.simulators.wiring import Entity, lay, needs_of, share_zones


class Builder:
    """`sink` gets each step's readings. `fleets`, `feeder` and `controller` are our simulators.

    With `twin`, the same units also run without control in this World, on the same machines, and
    `sink` gets their readings too.
    """

    def __init__(self, world: Any, plan: Plan, sink: Callable[..., None], twin: bool) -> None:
        self.world, self.plan, self._sink = world, plan, sink
        self._baselines = (False, True) if twin else (False,)
        self.fleets: list[Any] = []
        self._sources: list[tuple[list[str], str | None]] = []  # of the run, and of its twin
        scenario = plan.scenario
        self.step_size = round(scenario.time.step / scenario.tick_s)
        self.end_tick = scenario.time.steps * self.step_size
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
        if name == "ControllerSimulator":
            starter = Until(starter, self.end_tick)
        try:
            return self.world.start(starter, sim_id, step_size=self.step_size)
        except Exception as error:
            if ":" not in place:
                raise
            raise InputError(
                f"shards: nothing serves at {place} ({error}); start `mosaik-tcl serve` there"
            ) from None

    def _grids(self) -> list[list[Entity]]:
        plan = self.plan
        if plan.net is None:
            return [[] for _ in self._baselines]
        self.feeder, plain = self._start("FeederSimulator", "Feeder"), {}
        if self._apart:
            plain = {
                "net": networks.to_text(plan.net),
                "profiles": [x._replace(series=x.series.plain()) for x in plan.feeder["profiles"]],
                "ambient": plan.weather.ambient_c.plain(),
            }
        given = (parts.grid_params(plan, not baseline) | plain for baseline in self._baselines)
        return [[self.feeder.Grid(**params)] for params in given]

    def _populations(self) -> list[list[Entity]]:
        for i, shard in enumerate(self.plan.shards):
            with located(f"population[{shard.population}]", "."):
                name = parts.fleet_name(i)
                self.fleets.append(self._start("PopulationSimulator", name, shard.place))
        return [
            [
                simulator.Population(**parts.population_params(self.plan, i, baseline))
                for i, simulator in enumerate(self.fleets)
            ]
            for baseline in self._baselines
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
                    Until(starter, self.end_tick),
                    "Controller",
                    **{"step_size": self.step_size} | settings.init,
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
        settings, law = self.plan.loop_arguments, self.plan.law
        self.controller = self._start(
            "ControllerSimulator", "Controller", "local" if law is None else "here"
        )
        return self.controller.Controller(
            settings=settings | ({} if law is None else {"type": law})
        )

    def _record(self, inputs: Attributes) -> None:
        self._sink(*(Readings.of(inputs, *sources) for sources in self._sources))

    def build(self) -> None:
        plan, starter = self.plan, PythonStarter(scada.ScadaSimulator)
        simulator = self.world.start(starter, "Scada", step_size=self.step_size)
        recorder = simulator.Scada(plan=plan, sink=self._record)
        world = scada.Delayed(self.world, recorder, plan, self.step_size)
        fleets, grids, controller = self._populations(), self._grids(), self._controller()
        for baseline, fleet, grid in zip(self._baselines, fleets, grids, strict=True):
            steered = controller is not None and not baseline
            cast: dict[Role, list[Entity]] = {role: [recorder] for role in scada.ROLES}
            cast |= {"recorder": [recorder], "population": fleet, "grid": grid}
            cast["controller"] = [controller] if steered else []
            cast["import meter"] = grid if plan.target == "feeder" else []
            needs = needs_of(controller) if steered else None
            lay(world, cast, parts.wanted(plan, needs))
            if grid and needs and needs.zones and not plan.needs.zones:  # a foreign one's wish
                share_zones(self.world, fleet, grid[0])
            self._sources.append(([x.full_id for x in fleet], grid[0].full_id if grid else None))

    def accounts(self) -> list[list[Account]]:
        """Each shard's, of the run and of its twin."""
        packed = [simulator.accounts() for simulator in self.fleets]
        return [list(map(accounts.unpack, each)) for each in zip(*packed, strict=True)]
