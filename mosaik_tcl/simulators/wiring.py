"""Connect populations, a controller and a grid in any mosaik World."""

from collections.abc import Sequence
from typing import Any

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.simulators.controller import REPORTED, TELEMETRY
from mosaik_tcl.simulators.population import COMMANDS

Entity = Any
Port = tuple[Entity, str]
_BESIDE = {
    "T_ambient[degC]": ("irradiance[W/m2]", "local_time"),
    "P_ref[MW]": ("P_ref_rate[MW/h]",),
}


def gives(entity: Entity, attribute: str) -> bool:
    return attribute in entity.model_mock.output_attrs


def _takes(entity: Entity, attribute: str) -> bool:
    return attribute in entity.model_mock.input_attrs


def _info(entity: Entity | None) -> dict[str, Any]:
    return entity.extra_info if entity and isinstance(entity.extra_info, dict) else {}


def _feed(world: Any, source: Entity | Port, target: Entity, required: str, *optional: Any) -> None:
    """From an entity that has the attributes by name, or from (entity, attribute)."""
    if isinstance(source, tuple):
        world.connect(source[0], target, (source[1], required))
    elif not gives(source, required):
        raise InputError(f"{source.full_id} has no output {required}; pass (entity, attribute)")
    else:
        pairs = [(name, name) if isinstance(name, str) else name for name in optional]
        more = [(ours, its) for ours, its in pairs if gives(source, ours) and _takes(target, its)]
        world.connect(source, target, (required, required), *more)


def _call(world: Any, entity: Entity, method: str, *arguments: Any) -> Any:
    """An extra method of the entity's simulator, to which mosaik has no public way."""
    if world.loop.is_running():
        raise InputError("in an AsyncWorld, create the Grid and each population with `zones`")
    simulator = entity.model_mock._factory.call  # noqa: SLF001
    return world.loop.run_until_complete(getattr(simulator, method)(entity.eid, *arguments))


def _share_zones(world: Any, populations: Sequence[Entity], grid: Entity) -> None:
    """Give the grid and the populations the same zones, or check those that they have."""
    given = [_info(each) for each in populations]
    if _info(grid)["zoned"] and all(each["zones"] for each in given) and world.loop.is_running():
        return  # unchecked until the first step
    for each, zones in zip(populations, _call(world, grid, "make_zones", given), strict=True):
        if _info(each)["zones"] is None:
            _call(world, each, "set_zones", zones)


def _tell_signals(world: Any, controller: Entity, sources: dict[str, Entity | Port | None]) -> None:
    """What the aggregator knows without the units. One entity may be several of the sources."""
    told: list[Any] = []
    for name, source in sources.items():
        if source is None or (name != "P_ref[MW]" and not _takes(controller, name)):
            continue
        unknown = () if isinstance(source, tuple) else _info(source).get("unknown", ())
        more = [*_BESIDE.get(name, ()), *["forecast"] * (source not in told)]
        if name not in unknown:
            _feed(world, source, controller, name, *(n for n in more if n not in unknown))
        else:
            known = [n for n in more if n not in unknown and _takes(controller, n)]
            world.connect(source, controller, *((n, n) for n in known))
        told.append(source)


def _place(world: Any, population: Entity, grid: Entity) -> None:
    if not population.extra_info["buses"]:
        raise InputError(f"{population.full_id} has no buses; create it with buses=[...]")
    if _takes(grid, "bus_loads"):
        world.connect(
            population, grid, "bus_loads", *["bus_loads_mean"] * _takes(grid, "bus_loads_mean")
        )
        world.connect(
            grid, population, "bus_voltages", time_shifted=True, initial_data={"bus_voltages": []}
        )
        return
    for child in population.children:
        bus = grid.children_dict.get(f"Bus-{child.extra_info['bus']}")
        if bus is None:
            raise InputError(
                f"{population.full_id}: bus {child.extra_info['bus']} is not in {grid.full_id}"
            )
        world.connect(child, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
        world.connect(bus, child, "Vm[pu]", time_shifted=True, initial_data={"Vm[pu]": 1.0})


def _close_loop(world: Any, population: Entity, controller: Entity, asked: list[str]) -> None:
    offered = [*REPORTED, *((name, name) for name in (*TELEMETRY, *asked))]
    world.connect(
        population, controller, *(pair for pair in offered if _takes(controller, pair[1]))
    )
    commands: dict[str, Any] = {name: 0.0 for name in COMMANDS if gives(controller, name)}
    if gives(controller, "command"):
        commands = {"command": {}}
    if not commands:
        raise InputError(f"{controller.full_id} has no output such as setpoint_rate[K/h]; add one")
    # The only shifted edge of the loop: a command given at t acts over [t, t + step).
    world.connect(controller, population, *commands, time_shifted=True, initial_data=commands)


def connect(
    world: Any,
    population: Entity | Sequence[Entity],
    *,
    weather: Entity | Port | None = None,
    controller: Entity | None = None,
    reference: Entity | Port | None = None,
    grid: Entity | None = None,
    target: str = "population",
    price: Entity | None = None,
    carbon: Entity | None = None,
    baseline: Entity | Port | None = None,
) -> None:
    """Make all the connections of the control loop in a mosaik World.

    For `safe`, and for a law of your own on our `Grid`, it also sets up the zones.

    Args:
        world: The World, before it runs.
        population: A `Population` entity, or a list of them.
        weather: Our `Weather`, or (entity, attribute) of any simulator that gives °C.
        controller: A `Controller` entity, or another with its attributes.
        reference: Our `Reference`, or (entity, attribute) in MW.
        grid: Our `Grid`, or mosaik-pandapower-2's.
        target: What the reference is for: "population", or "feeder" for the import at the grid's
            external grids.
        price: Our `Price` entity.
        carbon: Our `Carbon` entity.
        baseline: The target's expected power without control, in MW. If the target is the
            population, a law of your own gets the populations' own by default.
    """
    if target not in ("population", "feeder") or (target == "feeder" and grid is None):
        raise InputError('target: give "population", or "feeder" together with a grid')
    info = _info(controller)
    if (controller is None) != (reference is None) and info.get("needs_reference", True):
        raise InputError("controller and reference: give both or neither")
    populations = list(population) if isinstance(population, Sequence) else [population]
    safe, own_law = bool(info.get("safe")), not info.get("built_in", True)
    zoned = (safe or own_law) and grid is not None and gives(grid, "headroom")
    if safe and not zoned:
        raise InputError("a safe controller needs the Grid of FeederSimulator")
    expecting = own_law and baseline is None and target == "population"
    asked = {
        "requests": info.get("needs_requests"),
        "T_indoor[degC]": info.get("needs_indoor"),
        "zones": safe or own_law,
        "P_expected[MW]": expecting,
        "forecast": expecting,
    }
    for each in populations:
        if weather is not None:
            ahead = [("forecast", "weather_forecast")] * expecting
            _feed(world, weather, each, "T_ambient[degC]", "irradiance[W/m2]", *ahead)
        if grid is not None:
            _place(world, each, grid)
        if controller is not None:
            _close_loop(world, each, controller, [name for name, on in asked.items() if on])
    if _info(grid).get("needs_weather") and weather is not None:  # for the transformers' heat
        _feed(world, weather, grid, "T_ambient[degC]")
    if controller is None:
        return
    signals = {"T_ambient[degC]": weather, "P_ref[MW]": reference, "P_expected[MW]": baseline}
    signals |= {"price[/MWh]": price, "carbon[kg/MWh]": carbon}
    _tell_signals(world, controller, signals)
    if zoned:
        _share_zones(world, populations, grid)
        world.connect(grid, controller, "headroom")
    if grid is not None and target == "feeder":
        meters = (
            [grid]
            if gives(grid, "P[MW]")
            else [c for c in grid.children if c.type == "ExternalGrid"]
        )
        for meter in meters:
            world.connect(meter, controller, ("P[MW]", "P_feeder[MW]"))
