"""Read and check all of a scenario's input, before anything runs or is written."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, RunError, located
from mosaik_tcl.control import registry
from mosaik_tcl.control.loop import ControlLoop
from mosaik_tcl.control.loop_settings import LoopSettings, WiredSettings
from mosaik_tcl.grid.events import checked_events
from mosaik_tcl.grid.feeder import Feeder, FeederArguments
from mosaik_tcl.grid.nets.networks import Net
from mosaik_tcl.scenario import calls, fleet, network, outlook, profiles, reference, unused
from mosaik_tcl.scenario.fleet import Shard
from mosaik_tcl.scenario.schema import GridSettings, Scenario
from mosaik_tcl.signals import tariffs
from mosaik_tcl.signals import weather as weather_files
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.weather import Weather

_KNOT_S = 300.0  # of the expected baseline


@dataclass
class Plan:
    scenario: Scenario
    weather: Weather
    shards: list[Shard]
    net: Net | None
    feeder: FeederArguments
    expected: Series  # the target's smooth power without control
    reference: Series
    controller: dict[str, Any] | None  # arguments of ControlLoop
    notices: list[str]
    snapshots: bool  # of temperatures and densities, for the report
    law: Any = None  # an object that takes the place of the controller's `type`
    expects: bool = True  # `expected` has been worked out
    zoned: bool = False  # the law is told of zones, and of their headroom if there is a grid
    price: Series | None = None  # for a MWh, with the fees
    currency: str = ""
    carbon: Series | None = None  # kg/MWh
    doubts: dict[str, dict[str, Any]] = field(default_factory=dict)  # of the forecasts
    until_broken: bool = False  # the run may end once the grid has broken a limit

    @property
    def plans(self) -> bool:
        return self.controller is not None and self.scenario.controller.type == "economic"

    @cached_property
    def units_expected(self) -> Series:
        return Series(self.expected.times_s, np.sum([s.expected_mw for s in self.shards], axis=0))

    @property
    def target(self) -> str:
        return self.scenario.reference.target if self.scenario.reference else "population"

    @property
    def foreseen(self) -> bool:
        return not self.scenario.reference or self.scenario.reference.kind != "regulation"

    @property
    def p_rated_mw(self) -> float:
        return sum(shard.p_rated_mw for shard in self.shards)

    @property
    def count(self) -> int:
        return sum(shard.params["count"] for shard in self.shards)

    def controlled(self, time_s: float) -> bool:
        return self.scenario.controlled and self.scenario.controller.active(time_s)


def loop_arguments(scenario: Scenario) -> dict[str, Any]:
    """Those of the scenario's ControlLoop."""
    settings = scenario.controller
    arguments = settings.model_dump(exclude={"simulator", "setpoint"})
    wired = WiredSettings.model_fields.keys() - LoopSettings.model_fields.keys()
    for key in arguments.keys() & wired:
        raise InputError(f"{key}: this name is taken; call the setting something else")
    return arguments | {
        "cap": scenario.reference is not None and scenario.reference.kind == "cap",
        "downlink_delay": scenario.channel.downlink.delay + scenario.channel.downlink.jitter / 2,
        "uplink": scenario.channel.uplink.model_dump(mode="json"),
        "limits_only": settings.safe and scenario.reference is None,
        "seed": scenario.seed,
        "folder": str(scenario.folder),
    }


def _check_priced(scenario: Scenario, arguments: dict[str, Any]) -> None:
    law, reference = scenario.controller.type, scenario.reference
    if not (scenario.price or (scenario.carbon and law == "economic")):
        raise InputError(f"type: {law!r} has no price to go by; add [price]")
    if law != "economic":
        return
    if arguments.get("carbon_per_t") and not scenario.carbon:
        raise InputError("carbon_per_t: weighs [carbon], which is missing; add it")
    if reference and reference.kind != "cap":
        raise InputError("type: 'economic' makes its own reference; give a cap, or remove it")
    arguments["until"] = arguments.get("until") or scenario.time.duration


def _controller(scenario: Scenario, law: Any, notices: list[str]) -> dict[str, Any] | None:
    settings = scenario.controller
    if not scenario.controlled or settings.simulator:
        return None
    arguments = loop_arguments(scenario)
    if settings.type in registry.PRICED:
        _check_priced(scenario, arguments)
    if settings.setpoint:
        with located("setpoint"):
            arguments["offsets_k"] = calls.replayed_k(scenario, settings.setpoint, notices)
    elif settings.type == "replay" and not arguments.get("offsets_k"):
        raise InputError('setpoint: is missing; add setpoint = { file = "…", column = "…" }')
    if law is not None:  # it has its own settings already
        own = registry.described(law).keys() - {"type"}
        arguments = {key: value for key, value in arguments.items() if key not in own}
    loop = ControlLoop(**arguments | ({} if law is None else {"type": law}))
    if loop.notice:
        notices.append(f"controller: {loop.notice}")
    if loop.needs_reference and scenario.reference is None:
        raise InputError(
            f"type: {settings.type!r} has nothing to follow; add [reference], or give its class"
            " needs_reference = False"
        )
    if loop.idle and scenario.has_own_law:
        notices.append(
            f"controller: {settings.type!r} is never asked, since it has no [reference] to follow;"
            " needs_reference = False in its class changes that"
        )
    if settings.type in registry.FOR_SINGLE_UNITS and any(
        p.model != "devices" for p in scenario.population
    ):
        raise InputError(f'type: {settings.type!r} switches single units; use model = "devices"')
    return {key: value for key, value in arguments.items() if key not in loop.set_aside}


def _feeder(plan: Plan, grid: GridSettings, knots_s: Array) -> None:
    scenario, shards = plan.scenario, plan.shards
    made = profiles.build(plan.net, scenario, grid, plan.weather, plan.notices)
    plan.feeder = {
        "solver": grid.solver,
        "profiles": made,
        "limits": grid.limits.model_dump(),
        "unbalanced": grid.unbalanced,
        "zero_sequence": grid.zero_sequence.model_dump(),
        "tap_delay": grid.tap_delay,
        "thermal": grid.thermal.model_dump(),
        "lean": True,
        "clock_s": scenario.time.span.wall_s % 86400,
    }
    if grid.replace_load:
        plan.feeder["replaced"] = network.replaced(plan.net, made, shards, knots_s, plan.notices)
    checked_events(plan.net, grid.event)
    # Nobody plans for an outage, so the expected import is that of the whole net.
    whole = Feeder(plan.net, **plan.feeder)
    plan.feeder["events"] = [event.model_dump() for event in grid.event]
    try:
        if grid.solver == "power-grid-model" or grid.unbalanced:
            whole.solve(0.0)  # refuses a net that it cannot solve
        if scenario.reference and scenario.reference.target == "feeder":
            plan.expected = network.expected_import_mw(whole, shards, knots_s)
        if plan.zoned:
            with located("zones"):
                plan.feeder["zones"] = network.zones(whole, grid, shards)
    except RunError as error:
        raise InputError(f"network: {error}") from None


def prepare(scenario: Scenario, lean: bool = False, law: Any = None, by_hand: bool = False) -> Plan:
    """A `lean` plan takes no snapshots, and has no expected power unless the run rests on it.

    `law` is an object that the scenario describes. With `by_hand`, a caller gives the commands.
    """
    span, grid, notices = scenario.time.span, scenario.grid, list[str]()
    last_s = span.duration_s - span.step_s
    knots_s = np.append(np.arange(0.0, last_s - 1e-6, max(_KNOT_S, span.step_s)), last_s)
    own_law = by_hand or scenario.has_own_law
    zoned = own_law or scenario.controller.safe
    expecting = not lean or own_law or bool(scenario.reference or (grid and grid.replace_load))
    expecting |= scenario.controller.type == "economic"
    with located(scenario.origin):
        with located("controller", "."):
            scenario = calls.with_hours(scenario, notices)
            controller = _controller(scenario, law, notices)
        notices += unused.notices(scenario, zoned)
        with located("weather", "."):
            weather = Weather(Series.constant(20.0))
            if scenario.weather:
                weather = weather_files.load(scenario.weather, span, scenario.folder, notices)
        with located("grid", "."):
            net = network.load_net(scenario, grid, notices) if grid else None
        shards = []
        for number, settings in enumerate(scenario.population):
            with located(f"population[{number}]", "."):
                shards += fleet.shards(scenario, number, net, weather, knots_s, notices, expecting)
            if weather.ghi_w_per_m2 is None and not settings.is_zero("solar_aperture_m2"):
                notices.append(
                    f"the weather has no irradiance, so population[{number}] has no solar"
                    " gain through its solar_aperture_m2"
                )
        population_mw = Series(knots_s, np.sum([shard.expected_mw for shard in shards], axis=0))
        plan = Plan(
            scenario,
            weather,
            shards,
            net,
            {},
            population_mw,
            population_mw,
            controller,
            notices,
            snapshots=not lean,
            law=law,
            expects=expecting,
            zoned=zoned,
        )
        if scenario.price:
            with located("price", "."):
                plan.price, plan.currency = tariffs.load(
                    scenario.price, span, scenario.folder, notices
                )
        if scenario.carbon:
            with located("carbon", "."):
                plan.carbon = tariffs.load(scenario.carbon, span, scenario.folder, notices)[0]
        with located("forecast", "."):
            plan.doubts = outlook.build(scenario, weather, shards, notices)
        if grid:
            with located("grid", "."):
                _feeder(plan, grid, knots_s)
            plan.feeder["lean"] = lean
        if scenario.reference:
            with located("reference", "."):
                plan.reference = reference.build(
                    scenario.reference,
                    scenario,
                    plan.expected,
                    population_mw,
                    plan.p_rated_mw,
                    notices,
                )
    return plan
