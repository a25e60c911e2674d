"""What a run, or its baseline, reports at one step and at its end."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mosaik_tcl.devices.fleet import Account
from mosaik_tcl.grid.outcome import FeederReport
from mosaik_tcl.simulators.base import Attributes

Figures = Mapping[str, float]  # the numbers of a fleet's `Reading`, or a feeder's totals


class Readings(NamedTuple):
    """Lists have an entry for each shard. Means and meters are of the step that has just ended."""

    units: list[Figures]
    grid: Figures | None
    snapshots: list[dict[str, list[Any]]]
    meters: list[str]  # each unit's kW, packed
    load_meters: str  # and each load's
    rate_k_per_h: float
    planned_mw: float | None
    limited: bool  # a limit of the grid holds `safe` back

    @classmethod
    def of(cls, inputs: Attributes, shards: Sequence[str], grid: str | None) -> "Readings":
        """From the recorder's inputs, and the names of this run's sources among them."""

        def each(name: str) -> list[Any]:
            sources = inputs.get(name, {})
            return [sources[shard] for shard in shards] if shards[0] in sources else []

        def only(name: str, default: Any) -> Any:
            return next(iter(inputs.get(name, {}).values()), default)

        return cls(
            each("units"),
            inputs["grid"][grid] if grid else None,
            each("snapshot"),
            each("meters"),
            inputs.get("load_meters", {}).get(grid or "", ""),
            only("rate", 0.0),
            only("plan", None),
            any(row[0] < 1 for row in only("headroom", ())),
        )


class Ending(NamedTuple):
    accounts: list[Account] | None = None  # if the run's last step was closed
    grid: FeederReport | None = None
