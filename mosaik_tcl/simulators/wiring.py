"""Connect populations, a controller and a grid in any mosaik World."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.control.protocol import Needs
from mosaik_tcl.simulators.population import COMMANDS
from mosaik_tcl.simulators.wires import Role, Wanted, unknown_to, wires

Entity = Any
Port = tuple[Entity, str]
Cast = Mapping[Role, Sequence[Entity]]  # who plays each role; a signal may be a Port


def _gives(entity: Entity, attribute: str) -> bool:
    return attribute in entity.model_mock.output_attrs


def _takes(entity: Entity, attribute: str) -> bool:
    return attribute in entity.model_mock.input_attrs


def _info(entity: Entity | None) -> Mapping[str, Any]:
    return entity.extra_info if entity and isinstance(entity.extra_info, dict) else {}


def needs_of(controller: Entity | None) -> Needs:
    """As its entity describes them. Someone else's simulator need say nothing."""
    info = _info(controller)
    needs = Needs(*(info.get(f"needs_{k}", usual) for k, usual in Needs._field_defaults.items()))
    return needs._replace(zones=True) if info.get("safe") else needs


def lay(world: Any, cast: Cast, wanted: Wanted) -> None:
    """Make each connection of the table for which both ends have the attribute."""
    for controller in cast.get("controller", ()):
        if not any(_gives(controller, name) for name in ("command", *COMMANDS)):
            raise InputError(
                f"{controller.full_id} has no output such as setpoint_rate[K/h]; add one"
            )
        wanted = wanted._replace(single_commands=not _gives(controller, "command"))
    laid = set()  # one entity may play several roles
    for wire in wires(wanted):
        for given, target in product(cast.get(wire.source, ()), cast.get(wire.target, ())):
            if isinstance(given, tuple):
                (source, output), offered = given, wire.main
            else:
                source, output = given, wire.output
                offered = output not in unknown_to(source.extra_info)
            key = (source.full_id, output, target.full_id, wire.input)
            if wire.required and offered and not _takes(target, wire.input):
                raise InputError(
                    f"{target.full_id} has no input {wire.input} for the {wire.source}; add one"
                )
            if not (offered and _takes(target, wire.input)) or key in laid:
                continue
            if _gives(source, output):
                shifted = {"time_shifted": True, "initial_data": {output: wire.first}}
                options = {} if wire.first is None else shifted
                world.connect(source, target, (output, wire.input), **options)
                laid.add(key)
            elif wire.main:
                raise InputError(
                    f"{source.full_id} has no output {output}; pass (entity, attribute)"
                )


def _call(world: Any, entity: Entity, method: str, *arguments: Any) -> Any:
    """An extra method of the entity's simulator, to which mosaik has no public way."""
    if world.loop.is_running():
        raise InputError("in an AsyncWorld, create the Grid and each population with `zones`")
    simulator = entity.model_mock._factory.call  # noqa: SLF001
    return world.loop.run_until_complete(getattr(simulator, method)(entity.eid, *arguments))


def share_zones(world: Any, populations: Sequence[Entity], grid: Entity) -> None:
    """Give the grid and the populations the same zones, or check those that they have."""
    given = [_info(each) for each in populations]
    if _info(grid)["zoned"] and all(each["zones"] for each in given) and world.loop.is_running():
        return  # unchecked until the first step
    for each, zones in zip(populations, _call(world, grid, "make_zones", given), strict=True):
        if _info(each)["zones"] is None:
            _call(world, each, "set_zones", zones)


def _join_buses(world: Any, population: Entity, grid: Entity) -> None:
    """For a grid that has an entity for each bus, and no input for them all."""
    for child in population.children:
        bus = grid.children_dict.get(f"Bus-{child.extra_info['bus']}")
        if bus is None:
            raise InputError(
                f"{population.full_id}: bus {child.extra_info['bus']} is not in {grid.full_id}"
            )
        world.connect(child, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
        world.connect(bus, child, "Vm[pu]", time_shifted=True, initial_data={"Vm[pu]": 1.0})


def _import_meters(grid: Entity) -> list[Entity]:
    if _gives(grid, "P[MW]"):
        return [grid]
    return [child for child in grid.children if child.type == "ExternalGrid"]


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
    needs = needs_of(controller)
    if (controller is None) != (reference is None) and needs.reference:
        raise InputError("controller and reference: give both or neither")
    populations = list(population) if isinstance(population, Sequence) else [population]
    headroom = needs.zones and grid is not None and _gives(grid, "headroom")
    if _info(controller).get("safe") and not headroom:
        raise InputError("a safe controller needs the Grid of FeederSimulator")
    for each in populations if grid is not None else ():
        if not each.extra_info["buses"]:
            raise InputError(f"{each.full_id} has no buses; create it with buses=[...]")
        if not _takes(grid, "bus_loads"):
            _join_buses(world, each, grid)
    singles: dict[Role, Entity | Port | None] = {
        "controller": controller,
        "grid": grid,
        "weather": weather,
        "reference": reference,
        "baseline": baseline,
        "price": price,
        "carbon": carbon,
    }
    cast = {role: [each] for role, each in singles.items() if each is not None}
    cast["population"] = populations
    cast["import meter"] = _import_meters(grid) if target == "feeder" else []
    wanted = Wanted.by(needs)._replace(
        own_baseline=needs.expected and baseline is None and target == "population",
        grid_weather=_info(grid).get("needs_weather", False),
    )
    lay(world, cast, wanted)
    if headroom:
        share_zones(world, populations, grid)
