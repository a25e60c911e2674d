"""PopulationSimulator: one entity per population, with a child per bus."""

import base64
from collections.abc import Callable
from dataclasses import fields
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.control.protocol import Command
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.simulators.base import Attributes, Inputs, Model, Stepped, describe
from mosaik_tcl.simulators.expected import ExpectedPower

# Attribute → argument of Population.step
COMMANDS = {
    "setpoint_rate[K/h]": "setpoint_rate_k_per_h",
    "offset_command[K]": "setpoint_offset_k",
    "switch_probability": "switch_probability",
    "switch_share": "switch_share",
}
_COMMAND_KEYS = tuple(each.name for each in fields(Command) if each.name != "comfort_first")
_WEATHER = ("T_ambient[degC]", "irradiance[W/m2]", "weather_forecast")
_INPUTS = (*_WEATHER, "command", "bus_voltages", *COMMANDS)
_ARGUMENTS = (
    "count",
    "seed",
    "buses",
    "shares",
    "zones",
    "downlink",
    "uplink",
    "start_hour",
    "start_weekday",
    "phases",
    "lagged",
    "accounts",
    "identities",
    "clock_changes",
)
_SAMPLES = 10
_LIST_OF = {"abc": 1, "a": 2, "b": 3, "c": 4}  # in bus_voltages


def _scalars(entity: "_Entity") -> dict[str, float]:
    reading = entity.reading
    return {n: value for n in reading.__slots__ if isinstance(value := getattr(reading, n), float)}


_OUTPUTS: dict[str, Callable[[Any], Any]] = {
    "P[MW]": attrgetter("reading.p_mw"),
    "Q[MVar]": attrgetter("reading.q_mvar"),
    "P_mean[MW]": attrgetter("reading.p_mean_mw"),
    "P_rated[MW]": attrgetter("reading.p_rated_mw"),
    "P_reported[MW]": attrgetter("reading.p_reported_mw"),
    "P_output[MW]": attrgetter("reading.p_output_reported_mw"),
    "boundary_density[MW/K]": attrgetter("reading.boundary_density_mw_per_k"),
    "setpoint_offset[K]": attrgetter("reading.setpoint_offset_k"),
    "bus_loads": lambda e: e.loads(e.reading.p_bus_mw, e.reading.q_bus_mvar),
    "bus_loads_mean": lambda e: e.loads(e.reading.p_mean_bus_mw, e.reading.q_mean_bus_mvar),
    "P_mean_reported[MW]": attrgetter("reading.p_mean_reported_mw"),
    "zones": lambda e: e.population.zone_sums().tolist(),
    "fleet": lambda e: e.population.facts(),
    "requests": lambda e: e.population.requests_mw().tolist(),
    "T_indoor[degC]": lambda e: e.population.indoor_c(),
    "P_expected[MW]": lambda e: e.expected.now_mw(*e.held),
    "forecast": lambda e: e.expected.news(*e.held),
    "reading": _scalars,
    "snapshot": lambda e: e.snapshot(),
}
_BUS_OUTPUTS = {"P[MW]": "p_bus_mw", "Q[MVar]": "q_bus_mvar"}


class _Entity:
    """Advances over the past step with the weather that arrived at its beginning."""

    def __init__(self, eid: str, params: dict[str, Any], every: tuple[int, int]) -> None:
        self.eid, self._every = eid, every
        self.make(params)
        self.children: dict[str, int] = {}
        self._steps = -1
        self._sent_s: float | None = None
        self.held: tuple[float, float | None, float] | None = None
        self._rows: tuple[Any, Any] = (None, None)

    def make(self, params: dict[str, Any]) -> None:
        from mosaik_tcl.devices.population import Population

        self.params, self.population = params, Population(**params)
        self.expected = ExpectedPower(self.population, params)

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        own = Inputs(inputs.get(self.eid, {}))
        ambient_c = own.number("T_ambient[degC]")
        if not self.population.indoors:
            own.need("T_ambient[degC]", ambient_c)
        irradiance = own.number("irradiance[W/m2]") or 0.0
        if "weather_forecast" in own.attributes:
            self.expected.hear(own.all("weather_forecast"))
        command, vm_pu = self._command(own), self._voltages(own, inputs)
        if self.held is None:
            self.reading = self.population.read(ambient_c, irradiance)
        else:
            then_s, then_c, then_irradiance = self.held
            self.reading = self.population.step(
                time_s - then_s, then_c, irradiance_w_per_m2=then_irradiance, vm_pu=vm_pu, **command
            )
        self.held, self._steps = (time_s, ambient_c, irradiance), self._steps + 1

    def _command(self, own: Inputs) -> dict[str, Any]:
        single = {COMMANDS[name]: own.number(name) for name in COMMANDS if name in own.attributes}
        whole = own.one("command")
        if whole is None:
            return single
        if single or not isinstance(whole, dict):
            raise InputError(
                "input command takes a controller's `command`, and no other command beside it"
            )
        whole = dict(whole)
        last_s, self._sent_s = self._sent_s, whole.pop("sent_s", None)
        if last_s is not None and last_s == self._sent_s:  # a slower controller's; switch only once
            whole |= {"switch_probability": 0.0, "switch_share": 0.0}
        for key in whole.keys() - _COMMAND_KEYS:
            raise InputError(f"input command has the key {key!r}; {suggest(key, _COMMAND_KEYS)}")
        return whole or {"setpoint_rate_k_per_h": None}

    def _voltages(self, own: Inputs, inputs: dict[str, Attributes]) -> Any:
        pairs, buses = own.one("bus_voltages"), self.population.buses
        if pairs:
            if pairs[0] != self._rows[0]:
                row_of = {bus: row for row, bus in enumerate(pairs[0])}
                for bus in set(buses) - row_of.keys():
                    raise InputError(f"input bus_voltages has no bus {bus}; correct `buses`")
                self._rows = (pairs[0], [row_of[bus] for bus in buses])
            # Beside the positive sequence, an unbalanced grid gives each phase.
            lists = [
                pairs[_LIST_OF[x] if len(pairs) > 2 else 1] for x in self.population.phases or ()
            ]
            own_lists = lists or [pairs[1]] * len(buses)
            return np.array([each[row] for each, row in zip(own_lists, self._rows[1], strict=True)])
        if not inputs.keys() & self.children.keys():
            return None
        given = [Inputs(inputs.get(child, {})).one("Vm[pu]") for child in self.children]
        # pandapower's dead bus is NaN.
        return np.nan_to_num(np.array([1.0 if each is None else each for each in given], float))

    def loads(self, p_mw: Array, q_mvar: Array) -> list[Any]:
        phases = self.population.phases
        return [self.population.buses, p_mw.tolist(), q_mvar.tolist(), *[phases] * bool(phases)]

    def last_reading(self) -> dict[str, Any]:
        """With each unit's account, packed so that it can cross a connection."""
        homes = {
            name: base64.b64encode(values.astype("<f4").tobytes()).decode()
            for name, values in self.population.accounts().items()
        }
        return _scalars(self) | {
            "homes": homes,
            "stored_mwh": self.population.stored_mwh(),
            "loads": self.output(self.eid, "bus_loads_mean"),
        }

    def snapshot(self) -> dict[str, Any]:
        """Sample temperatures and densities, on the steps that are due."""
        taken: dict[str, Any] = {}
        if self._steps % self._every[0] == 0:
            taken["temperatures_c"] = self.population.temperatures_c(_SAMPLES).tolist()
        if self._steps % self._every[1] == 0:
            taken["densities"] = [each.tolist() for each in self.population.densities()]
        return taken

    def output(self, eid: str, attribute: str) -> Any:
        if eid == self.eid:
            return _OUTPUTS[attribute](self)
        return float(getattr(self.reading, _BUS_OUTPUTS[attribute])[self.children[eid]])


class PopulationSimulator(Stepped):
    """Model `Population`, with the arguments of `mosaik_tcl.Population`."""

    extra_methods: ClassVar[list[str]] = ["finish", "set_zones"]

    def finish(self, inputs: list[Attributes]) -> list[dict[str, Any]]:
        """Take each population through the step at which the World stopped, and read it.

        `inputs` has for each the commands and voltages that mosaik would have brought next.
        """
        for entity, own in zip(self.models.values(), inputs, strict=True):
            entity.advance(
                entity.reading.time_s + self.dt_s,
                {entity.eid: own | {"T_ambient[degC]": {"": 20.0}}},
            )
        return [entity.last_reading() for entity in self.models.values()]

    def set_zones(self, eid: str, zones: list[int]) -> None:
        """Before the run: number the zone of each of a population's buses."""
        entity = self.models[eid]
        entity.make(entity.params | {"zones": zones})

    def describe_models(self) -> dict[str, Any]:
        params = (*_ARGUMENTS, *Parameters.model_fields, "children", "snapshot_steps")
        return {
            "Population": describe(params, _INPUTS, _OUTPUTS),
            "PopulationBus": describe((), ["Vm[pu]"], _BUS_OUTPUTS, public=False),
        }

    def build(
        self, model: str, number: int, params: dict[str, Any]
    ) -> tuple[Model, dict[str, Any]]:
        eid, children = f"Population-{number}", params.pop("children", True)
        every = params.pop("snapshot_steps", (1, 1))
        # Without a seed of their own, two populations must not switch in lockstep.
        params.setdefault("seed", 1 + number)
        entity = _Entity(eid, params, every)
        buses = entity.population.buses if children else []
        phases = [f"-{x}" for x in entity.population.phases or ()] or [""] * len(buses)
        entity.children = {f"{eid}-Bus-{bus}{phases[row]}": row for row, bus in enumerate(buses)}
        described = [
            {"eid": child, "type": "PopulationBus", "extra_info": {"bus": buses[row]}}
            for child, row in entity.children.items()
        ]
        return entity, {
            "eid": eid,
            "children": described,
            "extra_info": {
                "buses": entity.population.buses,
                "phases": entity.population.phases,
                "zones": None if params.get("zones") is None else list(map(int, params["zones"])),
                "unit_mw": entity.population.unit_mw,
                "p_rated_bus_mw": entity.population.p_rated_bus_mw.tolist(),
            },
        }
