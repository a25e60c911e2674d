"""FeederSimulator: a pandapower net with the entities of mosaik-pandapower-2."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from mosaik_api_v3.types import CreateResult, Meta, ModelDescription

from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.base.settings import seconds
from mosaik_tcl.grid.background import Profile
from mosaik_tcl.grid.feeder import Feeder, FeederArguments
from mosaik_tcl.grid.nets import networks
from mosaik_tcl.grid.nets import simbench as simbench_profiles
from mosaik_tcl.grid.outcome import FeederReport
from mosaik_tcl.signals.series import Series
from mosaik_tcl.simulators.base import Attributes, Model, Params, Sources, Stepped, describe
from mosaik_tcl.simulators.grid_entity import (
    BUS_INPUTS,
    CHILDREN,
    LISTS,
    MEAN_LOADS,
    TOTALS,
    GridEntity,
)
from mosaik_tcl.simulators.population import PopulationInfo
from mosaik_tcl.simulators.wires import AMBIENT

_SOURCES: dict[str, Callable[[Any], Any]] = {
    "net": lambda net: net,
    "json": Path,
    "xlsx": Path,
    "network_function": str,
    "simbench": lambda code: networks.SIMBENCH_PREFIX + code,
}
_PARAMS = ("params", "children", "ambient", "end_s", *FeederArguments.__annotations__)


class FeederSimulator(Stepped):
    """Model `Grid`, from one of net, json, xlsx, network_function (with params) and simbench."""

    extra_methods: ClassVar[list[str]] = [
        "get_net",
        "get_extra_info",
        "disable_elements",
        "enable_elements",
        "report",
        "bus_voltages",
        "make_zones",
        "finish",
    ]

    def init(self, sid: str, time_resolution: float = 1.0, step_size: int | None = 30) -> Meta:
        """With `step_size=None` it solves whenever an input arrives."""
        self._on_events = step_size is None
        if self._on_events:
            self.meta["type"] = "event-based"
        return super().init(sid, time_resolution, 1 if step_size is None else step_size)

    def step(self, time: int, inputs: dict[str, Attributes], max_advance: int) -> int | None:
        following = super().step(time, inputs, max_advance)
        return None if self._on_events else following

    def create(self, num: int, model: str, /, **params: Any) -> list[CreateResult]:
        if model != "ControlledGen":
            return super().create(num, model, **params)
        if "Grid" not in self.models or "bus" not in params:
            raise InputError(f"{self.sid}.ControlledGen: create a Grid first, and give `bus`")
        grid, entities = self.models["Grid"], []
        for _ in range(num):
            with located(f"{self.sid}.ControlledGen"):
                eid = f"ControlledGen-{grid.feeder.add_gen(params['bus'])}"
            grid.children[eid] = (model, len(grid.feeder.net.gen) - 1)
            related = [f"Bus-{params['bus']}"] if grid.extra_info else []
            entities.append({"eid": eid, "type": model, "rel": related})
        grid.count_elements()
        return entities

    def describe_models(self) -> dict[str, ModelDescription]:
        models = {
            kind: describe((), outputs, public=False) for kind, (_, outputs) in CHILDREN.items()
        }
        models["Bus"]["attrs"] += list(BUS_INPUTS)
        models["ControlledGen"] = describe(["bus"], ["P[MW]"])
        return {
            "Grid": describe(
                (*_SOURCES, *_PARAMS), ["bus_loads", MEAN_LOADS, AMBIENT], TOTALS, LISTS
            ),
            **models,
        }

    def build(self, model: str, number: int, params: Params) -> tuple[Model, CreateResult]:
        simbench = "simbench" in params
        given = [read(params.pop(key)) for key, read in _SOURCES.items() if key in params]
        if len(given) != 1:
            raise InputError(f"give exactly one of {', '.join(_SOURCES)}")
        children, ambient = params.pop("children", True), params.pop("ambient", None)
        end_s = seconds(params.pop("end_s", math.inf))
        if not end_s > 0:
            raise InputError(f"end_s: {end_s:g} is not after the start")
        profiles = [Profile(*each) for each in params.pop("profiles", ())]
        profiles = [each._replace(series=Series.from_plain(each.series)) for each in profiles]
        if simbench:  # its year starts at time 0, as in mosaik-pandapower-2
            given = [networks.load(given[0])]
            profiles[:0] = [
                Profile(
                    table,
                    indices,
                    Series(simbench_profiles.STEP_S * np.arange(values.size), values, "hold"),
                    parts,
                )
                for table, indices, values, parts in simbench_profiles.take_profiles(given[0])
            ]
        feeder = Feeder(given[0], options=params.pop("params", None), profiles=profiles, **params)
        eid = f"Grid-{number}" if number else "Grid"
        grid = GridEntity(
            eid,
            feeder,
            None if self._on_events else self.dt_s,
            None if ambient is None else Series.from_plain(ambient),
            end_s,
        )
        described = grid.describe_children(f"{eid}-" if number else "") if children else []
        return grid, {
            "eid": eid,
            "children": described,
            "extra_info": {
                "needs_weather": ambient is None and not self._on_events,
                "zoned": bool(feeder.zones),
            },
        }

    def get_net(self) -> Any:
        """A copy, with the latest results. Changing it changes nothing here."""
        return self.models["Grid"].feeder.solved_net()

    def bus_voltages(self) -> list[Any]:
        """The latest of each grid."""
        return [grid.output(eid, "bus_voltages") for eid, grid in self.models.items()]

    def make_zones(self, eid: str, populations: list[PopulationInfo]) -> list[list[int]]:
        """Before the run: agree on zones with populations, given by their `extra_info`.

        Returns the zone of each bus of each population.
        """
        from mosaik_tcl.simulators.zoning import agreed_zones

        with located(f"{self.sid}.{eid}"):
            return agreed_zones(self.models[eid].feeder, populations)

    def finish(self, loads: list[Sources]) -> list[dict[str, float]]:
        """Judge each grid's last step by the mean loads that mosaik would have brought next."""
        grids = zip(self.models.values(), loads, strict=True)
        return [grid.close_step(grid.time_s + self.dt_s, own) for grid, own in grids]

    def get_extra_info(self) -> dict[str, dict[str, object]]:
        return {eid: info for grid in self.models.values() for eid, info in grid.extra_info.items()}

    def disable_elements(self, elements: list[str]) -> None:
        self.models["Grid"].feeder.set_in_service(elements, False)

    def enable_elements(self, elements: list[str]) -> None:
        self.models["Grid"].feeder.set_in_service(elements, True)

    def report(self) -> list[FeederReport]:
        """For each grid the solver, its notices, the violations and each element's worst value."""
        for grid in self.models.values():
            grid.reported = True
        return [grid.feeder.report() for grid in self.models.values()]

    def finalize(self) -> None:
        for eid, grid in self.models.items():
            if not grid.reported:
                mismatch = grid.feeder.check_most_stressed()
                mend = (
                    [f'power-grid-model is off {mismatch}; use solver="pandapower"']
                    if mismatch
                    else []
                )
                for notice in grid.feeder.notices + mend:
                    warnings.warn(f"{self.sid}.{eid}: {notice}", stacklevel=1)
