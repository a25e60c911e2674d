"""Connect populations, a controller and a grid in any mosaik World."""

from collections.abc import Sequence
from typing import Any

from mosaik_tcl.errors import InputError
from mosaik_tcl.simulators.controller import TELEMETRY
from mosaik_tcl.simulators.population import COMMANDS

Entity = Any
Port = tuple[Entity, str]


def gives(entity: Entity, attribute: str) -> bool:
    return attribute in entity.model_mock.output_attrs


def _takes(entity: Entity, attribute: str) -> bool:
    return attribute in entity.model_mock.input_attrs


def _feed(world: Any, source: Entity | Port, target: Entity, required: str, optional: str) -> None:
    """From an entity that has the attributes by name, or from (entity, attribute)."""
    if isinstance(source, tuple):
        world.connect(source[0], target, (source[1], required))
    elif not gives(source, required):
        raise InputError(f"{source.full_id} has no output {required}; pass (entity, attribute)")
    else:
        both = gives(source, optional) and _takes(target, optional)
        world.connect(source, target, required, *[optional] * both)


def _place(world: Any, population: Entity, grid: Entity) -> None:
    if not population.extra_info["buses"]:
        raise InputError(f"{population.full_id} has no buses; create it with buses=[...]")
    if _takes(grid, "bus_loads"):
        world.connect(population, grid, "bus_loads")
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


def _close_loop(world: Any, population: Entity, controller: Entity) -> None:
    offered = [("P_reported[MW]", "P[MW]"), *((name, name) for name in TELEMETRY)]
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
) -> None:
    """Wire one or more populations into `world`.

    `weather` and `reference` are our signal entities, or (entity, attribute) of any simulator.
    `grid` is our `Grid` or mosaik-pandapower-2's. With `target="feeder"` the reference is the
    import at the grid's external grids.
    """
    if target not in ("population", "feeder") or (target == "feeder" and grid is None):
        raise InputError('target: give "population", or "feeder" together with a grid')
    info = controller.extra_info if controller and isinstance(controller.extra_info, dict) else {}
    if (controller is None) != (reference is None) and info.get("needs_reference", True):
        raise InputError("controller and reference: give both or neither")
    safe = bool(info.get("safe"))
    if safe and not (grid and gives(grid, "headroom")):
        raise InputError("a safe controller needs the Grid of FeederSimulator, created with zones")
    for each in population if isinstance(population, Sequence) else [population]:
        if weather is not None:
            _feed(world, weather, each, "T_ambient[degC]", "irradiance[W/m2]")
        if grid is not None:
            _place(world, each, grid)
        if controller is not None:
            _close_loop(world, each, controller)
        if info.get("needs_requests"):
            world.connect(each, controller, "requests")
        if safe:
            world.connect(each, controller, "zones")
    asks = (
        grid is not None
        and isinstance(grid.extra_info, dict)
        and grid.extra_info.get("needs_weather")
    )
    if asks and weather is not None:  # for the transformers' heat
        _feed(world, weather, grid, "T_ambient[degC]", "")
    if controller is None:
        return
    if reference is not None:
        _feed(world, reference, controller, "P_ref[MW]", "P_ref_rate[MW/h]")
    if safe:
        world.connect(grid, controller, "headroom")
    if grid is not None and target == "feeder":
        meters = (
            [grid]
            if gives(grid, "P[MW]")
            else [c for c in grid.children if c.type == "ExternalGrid"]
        )
        for meter in meters:
            world.connect(meter, controller, ("P[MW]", "P_feeder[MW]"))
