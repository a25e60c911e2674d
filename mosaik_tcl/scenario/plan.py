"""Read and check all of a scenario's input, before anything runs or is written."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.circumstances import Circumstances
from mosaik_tcl.base.errors import InputError, RunError, located
from mosaik_tcl.base.sizes import MAX_LOGGED_METERS, MAX_METERED
from mosaik_tcl.control.loop import ControlLoop
from mosaik_tcl.control.protocol import Needs
from mosaik_tcl.grid.events import checked_events
from mosaik_tcl.grid.feeder import Feeder, FeederArguments
from mosaik_tcl.grid.homes.table import NO_HOME, Homes
from mosaik_tcl.grid.nets.networks import Net
from mosaik_tcl.scenario import calls, fleet, later, network, outlook, profiles, reference
from mosaik_tcl.scenario import law as laws
from mosaik_tcl.scenario import notices as keys
from mosaik_tcl.scenario.fleet import Ground, PopulationPlan, Shard
from mosaik_tcl.scenario.grid_settings import GridSettings
from mosaik_tcl.scenario.outlook import Uncertainty
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.signals import tariffs
from mosaik_tcl.signals import weather as weather_files
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.weather import Weather
from mosaik_tcl.simulators.base import Params

_KNOT_S = 300.0  # of the expected baseline
AFTER_S = 7 * 86400.0  # the longest that fleets run on after the end, to settle a saving


@dataclass
class Plan:
    scenario: Scenario
    weather: Weather
    populations: list[PopulationPlan]
    shards: list[Shard]
    net: Net | None
    homes: Homes | None
    feeder: FeederArguments
    expected: Series  # the target's smooth power without control
    reference: Series
    controller: Params | None  # arguments of ControlLoop
    needs: Needs  # of the controller
    notices: list[str]
    snapshots: bool  # of temperatures and densities, for the report
    law: Any = None  # an object that takes the place of the controller's `type`
    plans: bool = False  # the law gives the power that it planned
    expects: bool = True  # `expected` has been worked out
    metered: bool = False  # results come by home
    price: Series | None = None  # for a MWh, with the fees
    currency: str = ""
    carbon: Series | None = None  # kg/MWh
    uncertainties: dict[str, Uncertainty] = field(default_factory=dict)  # of the forecasts
    later: dict[str, Series] = field(default_factory=dict)  # forecasts that go beyond the end
    until_broken: bool = False  # the run may end once the grid has broken a limit

    @property
    def loop_arguments(self) -> Params:
        """Those of the scenario's law or, without one, of a caller who takes its place."""
        empty = [each.name for each in self.populations if not each.count]
        return (self.controller or laws.loop_arguments(self.scenario)) | {
            "empty_populations": empty
        }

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
        return sum(shard.ratings.p_rated_mw for shard in self.shards)

    @property
    def count(self) -> int:
        return sum(shard.params["count"] for shard in self.shards)

    def homes_with(self, populations: Sequence[PopulationPlan]) -> int | None:
        """How many homes have a unit of these. None unless all of them were dealt to homes."""
        dealt = [each for each in populations if each.count]
        if not (self.homes and dealt and all(x.settings.placement == "homes" for x in dealt)):
            return None
        return np.unique(np.concatenate([self.homes.devices[x.name] for x in dealt])).size

    def controlled(self, time_s: float) -> bool:
        return self.scenario.controlled and self.scenario.controller.active(time_s)


def _feeder(plan: Plan, grid: GridSettings, knots_s: Array) -> None:
    scenario, shards = plan.scenario, plan.shards
    assert plan.homes and plan.net is not None
    made = profiles.build(plan.net, plan.homes.loads, scenario, grid, plan.weather, plan.notices)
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
        own = {table: counts.index.tolist() for table, counts in plan.homes.loads.items()}
        others = sum(plan.net[table].in_service.sum() - len(own[table]) for table in own)
        if others and _goes_by_homes(scenario, grid):
            plan.feeder["replaceable"] = own
        plan.feeder["replaced"] = network.replaced(
            plan.net, plan.feeder, shards, knots_s, plan.notices
        )
    checked_events(plan.net, grid.event, [])
    # Nobody plans for an outage, so the expected import is that of the whole net.
    whole = Feeder(plan.net, **plan.feeder)
    plan.feeder["events"] = [event.model_dump() for event in grid.event]
    try:
        if grid.solver == "power-grid-model" or grid.unbalanced:
            whole.solve(0.0)  # refuses a net that it cannot solve
        if scenario.reference and scenario.reference.target == "feeder":
            plan.expected = network.expected_import_mw(whole, shards, knots_s)
        if plan.needs.zones:
            with located("zones"):
                plan.feeder["zones"] = network.zones(whole, grid, shards)
    except RunError as error:
        raise InputError(f"network: {error}") from None


def _circumstances(
    scenario: Scenario, weather: Weather, loop: ControlLoop | None, needs: Needs
) -> Circumstances:
    grid, target, foreign = scenario.grid, scenario.reference, bool(scenario.controller.simulator)
    return Circumstances(
        step_s=scenario.time.step,
        duration_s=scenario.time.duration,
        constant_weather=bool(scenario.weather and scenario.weather.constant_c is not None),
        coldest_c=weather.coldest_c(scenario.time.duration),
        sun=weather.ghi_w_per_m2 is not None,
        grid=grid is not None,
        unbalanced=bool(grid and grid.unbalanced),
        grid_events=bool(grid and grid.event),
        price=scenario.price is not None,
        carbon=scenario.carbon is not None,
        reference=target.kind if target else None,
        feeder_target=bool(target and target.target == "feeder"),
        uplink_outages=bool(scenario.channel.uplink.outages),
        controlled=scenario.controlled,
        settles=scenario.settles,
        safe=scenario.controller.safe,
        zoned=needs.zones,
        foresees=needs.expected or needs.price or needs.zones or foreign,
        grants_permits=needs.requests,
        switches=bool(loop and loop.gives.switching),
        tracks_by_setpoints=needs.density,
        reads_density=needs.density or scenario.has_own_law or foreign,
        setback_k=getattr(loop and loop.law, "gives_setback_k", 0.0),
    )


def _goes_by_homes(scenario: Scenario, grid: GridSettings) -> bool:
    placed = any(each.placement == "homes" for each in scenario.population)
    return bool(placed or grid.households or grid.homes)


def _can_be_metered(plan: Plan, homes: Homes, by_hand: bool) -> bool:
    """Says what the homes' meters will leave out."""
    if max(homes.count, plan.count) > MAX_METERED:
        plan.notices.append(
            f"there are no results by home, which are for up to {MAX_METERED:,} homes and units"
        )
        return False
    if by_hand and (plan.count + homes.count) * plan.scenario.time.steps > MAX_LOGGED_METERS:
        plan.notices.append(
            "there are no results by home, since a Simulation would have to keep every meter's"
            " every step in memory; `run` has them"
        )
        return False
    for name, dealt in homes.devices.items():
        if outside := np.count_nonzero(dealt == NO_HOME):
            plan.notices.append(
                f"{outside:,} of the units of {name!r} stand at buses without a home, and are on"
                " no meter in homes.csv"
            )
    if sharing := np.count_nonzero(homes.sharing > 1):
        plan.notices.append(
            f"{sharing:,} homes have an even share of a load that stands for many, so their peaks"
            " in homes.csv are too low"
        )
    return True


def prepare(scenario: Scenario, lean: bool = False, law: Any = None, by_hand: bool = False) -> Plan:
    """A `lean` plan has no snapshots or meters, and no expected power unless the run needs it.

    `law` is an object that the scenario describes. With `by_hand`, a caller gives the commands.
    """
    span, grid, notices = scenario.time.span, scenario.grid, list[str]()
    last_s = span.duration_s - span.step_s
    knots_s = np.append(np.arange(0.0, last_s - 1e-6, max(_KNOT_S, span.step_s)), last_s)
    with located(scenario.origin):
        controller, loop, needs = None, None, Needs(reference=False)
        with located("controller", "."):
            scenario = calls.with_hours(scenario, notices)
            if scenario.controlled and not scenario.controller.simulator:
                controller, loop = laws.built(scenario, law, notices)
                needs = loop.needs
        needs = needs.of_a_user() if by_hand else needs
        # The last step's means need what follows it, and savings and forecasts need far more.
        far = bool(scenario.price or scenario.carbon or needs.expected)
        span = replace(span, after_s=2 * span.step_s + (AFTER_S + 2 * 86400.0 if far else 3600.0))
        with located("weather", "."):
            weather = Weather(Series.constant(20.0))
            if scenario.weather:
                weather = weather_files.load(scenario.weather, span, scenario.folder, notices)
        run = _circumstances(scenario, weather, loop, needs)
        if loop:
            with located("controller", "."):
                laws.check(scenario, loop, run)
        notices += keys.of(scenario, loop and loop.law, run)
        net, homes, has_homes = None, None, False
        if grid:
            with located("grid", "."):
                net, of_homes = network.load_net(scenario, grid, notices), list[str]()
                homes = network.homes_of(net, grid, scenario.seed, of_homes)
            # The loads of an MV net are homes only to one who asks.
            has_homes = _goes_by_homes(scenario, grid) or homes.at_low_voltage(net)
            notices += of_homes if has_homes else []
        metered = bool(has_homes and homes and homes.count and not lean)
        expecting = (
            not lean or needs.expected or bool(run.reference or (grid and grid.replace_load))
        )
        ground = Ground(scenario, span, run, weather, net, homes, knots_s, expecting, metered)
        populations, shards = fleet.planned(ground, notices)
        population_mw = Series(knots_s, np.sum([shard.expected_mw for shard in shards], axis=0))
        plan = Plan(
            scenario,
            weather,
            populations,
            shards,
            net,
            homes,
            feeder={},
            expected=population_mw,
            reference=population_mw,
            controller=controller,
            needs=needs,
            notices=notices,
            snapshots=not lean,
            law=law,
            plans=bool(loop and loop.gives.plan),
            expects=expecting,
        )
        plan.metered = bool(metered and homes and _can_be_metered(plan, homes, by_hand))
        if scenario.price:
            with located("price", "."):
                plan.price, plan.currency = tariffs.load(
                    scenario.price, span, scenario.folder, notices
                )
        if scenario.carbon:
            with located("carbon", "."):
                plan.carbon = tariffs.load(scenario.carbon, span, scenario.folder, notices)[0]
        with located("forecast", "."):
            plan.uncertainties = outlook.build(scenario, weather, shards, notices)
        if grid:
            with located("grid", "."):
                _feeder(plan, grid, knots_s)
            plan.feeder["lean"] = lean
        if scenario.reference:
            with located("reference", "."):
                plan.reference = reference.build(
                    scenario.reference,
                    scenario,
                    scenario.time.span,
                    plan.expected,
                    population_mw,
                    plan.p_rated_mw,
                    notices,
                )
        if needs.later and expecting:
            plan.later = later.forecasts(ground, shards, population_mw, plan.expected)
    plan.shards = fleet.redrawn(shards, scenario)
    return plan
