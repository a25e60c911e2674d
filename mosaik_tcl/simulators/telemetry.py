"""What populations send to a controller: added up, and each one's own by name."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.control.protocol import Telemetry
from mosaik_tcl.control.tables import Requests, Zones
from mosaik_tcl.link.facts import FleetFacts
from mosaik_tcl.simulators.base import Inputs

NAME, INDOOR = "population_name", "T_indoor[degC]"
INPUTS = (
    *("P[MW]", "P_mean[MW]", "P_rated[MW]", "P_output[MW]", "boundary_density[MW/K]"),
    *("setpoint_offset[K]", "fleet", "zones", "requests", INDOOR, NAME),
)


def _mean(own: Inputs, name: str, weights: dict[str, float]) -> float:
    values = own.numbers(name)
    total = math.fsum(weights.get(source, 1.0) for source in values)
    return math.fsum(x * (weights.get(source, 1.0) / total) for source, x in values.items())


def _indoor_c(own: Inputs) -> float | None:
    if not own.all(INDOOR):
        return None
    return _mean(own, INDOOR, {source: x["count"] for source, x in own.all("fleet").items()})


def _facts(own: Inputs) -> FleetFacts | None:
    """Only if every population tells its part."""
    parts = list(own.all("fleet").values())
    if len(parts) != len(own.all("P_rated[MW]")):
        return None
    if len(parts) == 1:
        return FleetFacts(**parts[0])
    return FleetFacts(**{name: math.fsum(part[name] for part in parts) for name in parts[0]})


def _table(own: Inputs, name: str, like: Array | None) -> Array:
    """The sum of the sources' tables, of which some may lack the last zones."""
    parts = [np.asarray(part) for _, part in sorted(own.all(name).items())]
    if not parts or (len(parts) == 1 and like is None):
        return parts[0] if parts else np.zeros(0)
    total = np.zeros(np.max([x.shape for x in parts], axis=0) if like is None else like.shape)
    for part in parts:
        total[: part.shape[0], : part.shape[1]] += part
    return total


def added(own: Inputs, whole: Telemetry | None = None) -> Telemetry:
    """With `whole`, of which these sources are a part, the tables have all its zones."""
    p_mw, output_mw = own.need("P[MW]", own.total("P[MW]")), own.total("P_output[MW]")
    rated_mw = own.need("P_rated[MW]", own.total("P_rated[MW]"))
    if rated_mw <= 0:
        raise InputError(f"input P_rated[MW] is {rated_mw:g}; it must be above 0")
    return Telemetry(
        p_mw=p_mw,
        p_mean_mw=own.total("P_mean[MW]"),
        p_rated_mw=rated_mw,
        p_output_mw=p_mw if output_mw is None else output_mw,
        boundary_density_mw_per_k=own.total("boundary_density[MW/K]") or 0.0,
        setpoint_offset_k=_mean(own, "setpoint_offset[K]", own.all("P_rated[MW]")),
        zones=Zones(_table(own, "zones", whole.zones if whole else None)),
        requests=Requests(_table(own, "requests", whole.requests if whole else None)),
        fleet=_facts(own),
        indoor_c=_indoor_c(own),
    )


class ByName(Mapping[str, Telemetry]):
    """Sources of one name, such as shards, add up. Few laws look, so that waits until one does."""

    def __init__(self, own: Inputs, whole: Telemetry) -> None:
        self._inputs = {name: dict(own.attributes.get(name, ())) for name in INPUTS}
        self._whole = whole

    @cached_property
    def _parts(self) -> dict[str, Telemetry]:
        names, found = self._inputs[NAME], {}
        for name in dict.fromkeys(names[source] for source in sorted(names)):
            own = {
                attribute: {s: value for s, value in sources.items() if names.get(s) == name}
                for attribute, sources in self._inputs.items()
            }
            found[name] = added(Inputs(own), self._whole)
        return found

    def __getitem__(self, name: str) -> Telemetry:
        return self._parts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def __repr__(self) -> str:
        return repr(self._parts)
