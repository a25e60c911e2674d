"""The scenario as the search needs it: units added at random, under each law, judged alike."""

import numpy as np

from mosaik_tcl.base.errors import InputError, listed, located
from mosaik_tcl.control import registry
from mosaik_tcl.control.protocol import Gives, Needs
from mosaik_tcl.devices.parameters import Column
from mosaik_tcl.grid import placement
from mosaik_tcl.scenario.network import homes_of, load_net
from mosaik_tcl.scenario.population_settings import names_of
from mosaik_tcl.scenario.schema import Scenario

NONE = "none"
_FIRST_INSTANT_S = 0.005  # shorter than any step


def numbered(base: Scenario, population: int | str) -> int:
    """From a population's name, or its number."""
    names = names_of(base.population)
    if population in names:
        return names.index(str(population))
    if not (str(population).isdecimal() and int(population) < len(names)):
        raise InputError(
            f"population: {population} is not among the {len(names)}; count from 0, or use a name:"
            f" {listed(names)}"
        )
    return int(population)


def added_at_random(base: Scenario, number: int, notices: list[str]) -> Scenario:
    if base.grid is None:
        raise InputError(f"{base.origin}: grid: is missing; add the net whose capacity is sought")
    own, key = base.population[number], f"population.{number}"
    if not own.thermostats:
        raise InputError(
            f"{base.origin}: population[{number}]: has no thermostats, and the search judges a"
            " population by its discomfort; name another with --population"
        )
    if own.table or any(isinstance(value, np.ndarray | Column) for _, value in own):
        raise InputError(
            f"{base.origin}: population[{number}]: lists its units one by one, so their count"
            " cannot change; give distributions"
        )
    with located(base.origin), located("grid", "."):
        net = load_net(base, base.grid, [])
        homes = homes_of(net, base.grid, base.seed, notices)
    cut_off = net.bus.index[~placement.supplied(net)]
    if dead := [str(bus) for bus in own.buses or () if bus in cut_off]:
        raise InputError(
            f"{base.origin}: population[{number}].buses: no source reaches {listed(dead, 5)},"
            " so nothing is hosted there; remove them from the list"
        )
    changes: dict[str, object] = {"grid.replace_load": False, f"{key}.shards": 1}
    if own.uptake is not None:  # where the search begins
        changes[f"{key}.count"] = max(round(own.uptake * homes.at(own.buses).size), 1)
    if getattr(own, "sampling", "random") != "random":
        changes[f"{key}.sampling"] = "random"
        notices.append("the units' values are drawn at random, so that a fleet stays as it grows")
    if base.grid.replace_load:
        notices.append("the units are added to the net's load, and replace none of it")
    if own.placement == "load":
        single = homes.count and (homes.sharing == 1).all() and own.buses is None
        changes[f"{key}.placement"] = how = "homes" if single else "random"
        notices.append(
            f'who installs a unit is drawn anew for each seed, as with placement = "{how}"'
        )
    if base.reference and not has_cap(base) and not base.controller.simulator:
        needs = Needs.of(registry.find(base.controller.type, base.folder))
        unasked = needs.price or needs.reference
        changes |= {"reference": None, "controller.safe": base.controller.safe or unasked}
        notices.append(
            "the [reference] is set aside, since it is no cap in MW and so no limit of the net;"
            " the laws hold the grid's limits"
        )
    return Scenario.load(base, changes)


def has_cap(scenario: Scenario) -> bool:
    """Whether it has a cap that stays as the fleet grows."""
    reference = scenario.reference
    return bool(reference and reference.kind == "cap" and reference.basis in (None, "mw"))


def under(base: Scenario, law: str) -> Scenario:
    """A law that would follow a reference holds the grid's limits. Others may keep `safe`."""
    assert base.grid
    if law == NONE:
        silent = {"controller": {"type": "uncontrolled"}, "channel": None}
        free = dict.fromkeys(("reference", "controller", "channel"))
        return Scenario.load(base, silent if has_cap(base) else free)
    # Another law might switch units directly, which `safe` cannot take.
    kind = registry.find(law, base.folder)
    needs = Needs.of(kind)
    splits = needs.price or hasattr(kind, "is_trained")
    keeps = base.controller.safe and (splits or law == base.controller.type)
    return Scenario.load(
        base,
        {
            "controller.type": law,
            "controller.simulator": None,
            "controller.safe": not Gives.of(kind).switching and (needs.reference or keeps),
            "grid.limits.grace": max(base.grid.limits.grace, _FIRST_INSTANT_S),
        },
    )
