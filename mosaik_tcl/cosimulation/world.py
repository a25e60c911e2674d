"""Build a plan's mosaik World: the controlled run and its uncontrolled twin, side by side."""

from collections.abc import Callable
from typing import Any

from mosaik.starters import CmdStarter, ConnectStarter, PythonStarter, Starter

from mosaik_tcl import simulators
from mosaik_tcl.control import registry
from mosaik_tcl.errors import InputError, located
from mosaik_tcl.grid import networks
from mosaik_tcl.scenario import command_line
from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.scenario.schema import SimulatorSettings
from mosaik_tcl.signals.series import Series
from mosaik_tcl.simulators.wiring import connect, gives

_MOST_TEMPERATURE_ROWS = 2000
_MOST_DENSITY_ROWS = 240


class Builder:
    """`sink` gets each step's readings. `feeder` and `controller` are ours, once built."""

    def __init__(self, world: Any, plan: Plan, sink: Callable[[float, Any], None]) -> None:
        self.world, self.plan, self._sink = world, plan, sink
        scenario = plan.scenario
        self.step_size = round(scenario.time.step / scenario.tick_s)
        self._apart = scenario.mosaik.processes
        self.feeder: Any = None
        self.controller: Any = None

    def _start(self, name: str, sim_id: str, place: str = "local") -> Any:
        starter: Starter
        if place == "local" and (not self._apart or name == "RecorderSimulator"):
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
            return [None, None]
        self.feeder = self._start("FeederSimulator", "Feeder")
        params: dict[str, Any] = {
            **plan.feeder,
            "net": networks.to_text(plan.net) if self._apart else plan.net,
            "profiles": [
                p._replace(series=self._series(p.series)) for p in plan.feeder["profiles"]
            ],
            "children": False,
        }
        return [self.feeder.Grid(**params), self.feeder.Grid(**params | {"zones": None})]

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
        settings = dict(self.plan.controller)
        self.controller = self._start("ControllerSimulator", "Controller")
        return self.controller.Controller(safe=settings.pop("safe"), settings=settings)

    def build(self) -> None:
        world, plan, scenario = self.world, self.plan, self.plan.scenario
        signals = self._start("SignalSimulator", "Signals")
        weather = signals.Weather(
            series=self._series(plan.weather.ambient_c),
            irradiance=self._series(plan.weather.ghi_w_per_m2),
        )
        recorder = self._start("RecorderSimulator", "Recorder").Recorder(sink=self._sink)
        every = [
            -(-scenario.time.steps // most) for most in (_MOST_TEMPERATURE_ROWS, _MOST_DENSITY_ROWS)
        ]
        fleets: tuple[list[Any], list[Any]] = ([], [])
        shown = set()
        for i, shard in enumerate(plan.shards):
            with located(f"population[{shard.population}]", "."):
                simulator = self._start("PopulationSimulator", f"Fleet-{i:04}", shard.place)
            params = shard.params | {"children": False, "snapshot_steps": every}
            fleets[0].append(simulator.Population(**params))
            # The twin keeps the downlink, which decides how the units are laid out.
            fleets[1].append(simulator.Population(**params | {"uplink": None, "telemetry": "bins"}))
            if shard.population not in shown:
                shown.add(shard.population)
                world.connect(fleets[0][-1], recorder, "snapshot")

        grids, controller, reference = self._grids(), self._controller(), None
        if controller and gives(controller, "setpoint_rate[K/h]"):
            world.connect(controller, recorder, ("setpoint_rate[K/h]", "rate"))
        if controller and scenario.reference:
            foreseen = scenario.reference.kind != "regulation"
            reference = signals.Reference(series=self._series(plan.reference), foreseen=foreseen)
        target = scenario.reference.target if scenario.reference else "population"
        connect(
            world,
            fleets[0],
            weather=weather,
            controller=controller,
            reference=reference,
            grid=grids[0],
            target=target,
        )
        connect(world, fleets[1], weather=weather, grid=grids[1])
        for suffix, fleet, grid in zip(("", "_baseline"), fleets, grids, strict=True):
            for population in fleet:
                world.connect(population, recorder, ("reading", f"units{suffix}"))
            if grid:
                world.connect(grid, recorder, ("reading", f"grid{suffix}"))
