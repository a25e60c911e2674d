"""The zones of a hand-wired World, on which its grid and its populations must agree."""

import copy
from typing import Any

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid import zones as zoning
from mosaik_tcl.grid.feeder import Feeder
from mosaik_tcl.grid.zones import Place
from mosaik_tcl.simulators.population import PopulationInfo

_MEND = "give `zones` to only one of them, or to none"


def _places(buses: list[int], phases: Any) -> list[Place]:
    return list(zip(buses, phases or ["abc"] * len(buses), strict=True))


def agreed_zones(feeder: Feeder, populations: list[PopulationInfo]) -> list[list[int]]:
    """Zones that the feeder or a population has been given count. Else they go by sensitivity."""
    places = [_places(each["buses"], each["phases"]) for each in populations]
    rated_mw: dict[Place, float] = {}
    unit_mw: dict[Place, float] = {}
    zone_of: dict[Place, int] = {}
    if given := feeder.zones:
        zone_of = dict(zip(_places(list(given.buses), given.phases), given.zones, strict=True))
    for own, each in zip(places, populations, strict=True):
        for i, (place, p_mw) in enumerate(zip(own, each["p_rated_bus_mw"], strict=True)):
            if not p_mw:
                continue
            rated_mw[place] = rated_mw.get(place, 0.0) + p_mw
            unit_mw[place] = max(unit_mw.get(place, 0.0), each["unit_mw"])
            if not each["zones"] or (feeder.zones and place not in zone_of):
                continue
            if (known := zone_of.setdefault(place, each["zones"][i])) != each["zones"][i]:
                raise InputError(
                    f"zones: bus {place[0]} is in zone {known}, but a population has it in zone"
                    f" {each['zones'][i]}; {_MEND}"
                )
    if not zone_of:  # on a copy, since a power flow moves taps and uses up events
        zone_of = zoning.zones_of(
            copy.deepcopy(feeder), list(rated_mw), "sensitivity", zoning.ZONE_COUNT
        )
    for bus, _ in sorted(rated_mw.keys() - zone_of.keys()):
        raise InputError(
            f"zones: bus {bus} has units but no zone; list it too, or give no `zones` and pass all"
            " populations to one call of connect"
        )
    if not feeder.zones:
        feeder.set_zones(zoning.zone_places(zone_of, rated_mw, unit_mw))
    return [[int(zone_of.get(place, 0)) for place in own] for own in places]
