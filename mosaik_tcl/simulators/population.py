"""PopulationSimulator: one entity per population, with a child per bus."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any, ClassVar, TypedDict

import numpy as np
from mosaik_api_v3.types import CreateResult, ModelDescription

from mosaik_tcl.base.arrays import Array, packed
from mosaik_tcl.base.errors import InputError, RunError, located
from mosaik_tcl.devices import kinds
from mosaik_tcl.devices.fleet import Fleet
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.devices.reading import Reading
from mosaik_tcl.devices.settings import DEFAULT_PRESET
from mosaik_tcl.devices.site import SITE_ARGUMENTS
from mosaik_tcl.link import command as commands
from mosaik_tcl.link import facts
from mosaik_tcl.link.command import Command, Messages
from mosaik_tcl.simulators import accounts
from mosaik_tcl.simulators.base import Attributes, Inputs, Model, Params, Stepped, describe
from mosaik_tcl.simulators.expected import ExpectedPower

# Attribute → field of Command
COMMANDS = {
    "setpoint_rate[K/h]": "setpoint_rate_k_per_h",
    "offset_command[K]": "setpoint_offset_k",
    "switch_probability": "switch_probability",
    "switch_share": "switch_share",
}
_WEATHER = ("T_ambient[degC]", "irradiance[W/m2]", "weather_forecast")
_INPUTS = (*_WEATHER, "command", "bus_voltages", *COMMANDS)
_OWN_PARAMS = ("name", "children", "snapshot_steps", "settings")
_METER_ERROR = 1e-3  # of rated power; units sum their energy in single precision
_FIELDS = [each.name for each in fields(Reading) if "bus" not in each.name]
_field_values = attrgetter(*_FIELDS)
_HOLD = Command()
_LIST_OF = {"abc": 1, "a": 2, "b": 3, "c": 4}  # in bus_voltages


class PopulationInfo(TypedDict):
    """An entity's `extra_info`."""

    buses: list[int]
    phases: list[str] | None
    zones: list[int] | None
    unit_mw: float
    p_rated_bus_mw: list[float]
    unknown: list[str]  # outputs that this kind of device does not have


class LaterStep(TypedDict):
    """One after the run's end."""

    time_s: float
    dt_s: float
    ambient_c: float
    irradiance_w_per_m2: float
    command: Messages


class RanOn(TypedDict):
    energy_mwh: list[float]  # of each step
    stored_mwh: float  # after the last


def _scalars(entity: "_Entity") -> dict[str, float]:
    values = zip(_FIELDS, _field_values(entity.reading), strict=True)
    return {name: value for name, value in values if isinstance(value, float)}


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
    "zones": lambda e: e.fleet.zone_sums().tolist(),
    "fleet": lambda e: facts.as_message(e.fleet.envelope()),
    "requests": lambda e: e.fleet.requests_mw().tolist(),
    "T_indoor[degC]": lambda e: e.indoor_c(),
    "population_name": attrgetter("name"),
    "meters": lambda e: packed(e.metered_kw()),
    "P_expected[MW]": lambda e: e.expected.now_mw(*e.held),
    "forecast": lambda e: e.expected.news(*e.held),
    "reading": _scalars,
    "snapshot": lambda e: e.snapshot(),
}
_BUS_OUTPUTS = {"P[MW]": "p_bus_mw", "Q[MVar]": "q_bus_mvar"}


class _Entity:
    """Advances over the past step with the weather that arrived at its beginning."""

    def __init__(self, eid: str, name: str, params: Params, every: Sequence[int] | None) -> None:
        self.eid, self.name, self._every = eid, name, every
        self.make(params)
        self.children: dict[str, int] = {}
        self._steps = -1
        self._sent_s: float | None = None
        self.held: tuple[float, float | None, float] | None = None
        self._rows: tuple[Any, Any] = (None, None)

    def make(self, params: Params) -> None:
        self.params = params
        self.fleet: Fleet = kinds.find(params["preset"], ".").create(params)
        self.expected = ExpectedPower(self.fleet, params)

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        own = Inputs(inputs.get(self.eid, {}))
        ambient_c = own.number("T_ambient[degC]")
        if self.fleet.settings.needs_weather:
            own.need("T_ambient[degC]", ambient_c)
        irradiance = own.number("irradiance[W/m2]") or 0.0
        if "weather_forecast" in own.attributes:
            self.expected.hear(own.all("weather_forecast"))
        self.catch_up(time_s, inputs, ambient_c, irradiance)

    def catch_up(
        self, time_s: float, inputs: dict[str, Attributes], ambient_c: float | None, sun: float
    ) -> None:
        """The weather is for the time from `time_s` on."""
        own = Inputs(inputs.get(self.eid, {}))
        command, vm_pu = self._command(own), self._voltages(own, inputs)
        if self.held is None:
            self.reading = self.fleet.read(ambient_c, sun)
        else:
            then_s, then_c, then_sun = self.held
            self.reading = self.fleet.advance(time_s - then_s, then_c, then_sun, command, vm_pu)
        self.held, self._steps = (time_s, ambient_c, sun), self._steps + 1

    def run_on(self, steps: list[LaterStep]) -> RanOn:
        """At rated voltage."""
        energy_mwh = []
        for each in steps:
            command = self._command(Inputs({"command": {"": each["command"]}}))
            weather = each["ambient_c"], each["irradiance_w_per_m2"]
            reading = self.fleet.advance(each["dt_s"], *weather, command, None)
            energy_mwh.append(reading.p_mean_mw * each["dt_s"] / 3600)
        return {"energy_mwh": energy_mwh, "stored_mwh": float(self.fleet.account().stored_mwh)}

    def _command(self, own: Inputs) -> Command | None:
        single = {COMMANDS[name]: own.number(name) for name in COMMANDS if name in own.attributes}
        given = own.one("command")
        if given is None:
            return commands.from_arguments(single) if single else _HOLD
        messages = given if isinstance(given, list) else [given]
        if single or not all(isinstance(each, dict) for each in messages):
            raise InputError(
                "input command takes a controller's `command`, and no other command beside it"
            )
        by_name = {each.get("population"): each for each in messages}
        message = dict(by_name.get(self.name) or by_name.get(None, {}))
        last_s, self._sent_s = self._sent_s, message.pop("sent_s", None)
        if last_s is not None and last_s == self._sent_s:  # a slower controller's; switch only once
            message |= {"switch_probability": 0.0, "switch_share": 0.0}
        with located("input command", " "):
            return commands.from_arguments(message)

    def _voltages(self, own: Inputs, inputs: dict[str, Attributes]) -> Any:
        pairs, buses = own.one("bus_voltages"), self.fleet.site.buses
        if pairs:
            if (pairs[0], len(pairs)) != self._rows[0]:
                row_of = {bus: row for row, bus in enumerate(pairs[0])}
                for bus in set(buses) - row_of.keys():
                    raise InputError(f"input bus_voltages has no bus {bus}; correct `buses`")
                # Beside the positive sequence, an unbalanced grid gives each phase.
                phases = self.fleet.site.phases if len(pairs) > 2 else None
                lists = [_LIST_OF[x] for x in phases or ["abc"] * len(buses)]
                places = list(zip(lists, map(row_of.get, buses), strict=True))
                self._rows = ((pairs[0], len(pairs)), places)
            return np.array([pairs[which][row] for which, row in self._rows[1]])
        if not inputs.keys() & self.children.keys():
            return None
        given = [Inputs(inputs.get(child, {})).one("Vm[pu]") for child in self.children]
        # pandapower's dead bus is NaN.
        return np.nan_to_num(np.array([1.0 if each is None else each for each in given], float))

    def loads(self, p_mw: Array, q_mvar: Array) -> list[Any]:
        site = self.fleet.site
        lists = [site.buses, p_mw.tolist(), q_mvar.tolist()]
        return [*lists, site.phases] if site.phases else lists

    def metered_kw(self) -> Array:
        each_kw, all_kw = np.asarray(self.fleet.metered_kw()), 1e3 * self.reading.p_mean_mw
        adds_up = (
            not self._steps
            or abs(each_kw.sum() - all_kw) <= 1e3 * _METER_ERROR * self.fleet.p_rated_mw
        )
        if each_kw.shape != (self.fleet.site.count,) or not adds_up:
            raise RunError(
                f"population {self.name!r}: metered_kw must have the kW of each of its"
                f" {self.fleet.site.count} devices, which add up to {all_kw:.4g} here; it has"
                f" {each_kw.size}, which add up to {each_kw.sum():.4g}"
            )
        return each_kw

    def indoor_c(self) -> float:
        if not self.fleet.settings.thermostats:
            raise InputError(f"{self.eid}: has no thermostats, and so no T_indoor[degC]")
        return self.fleet.indoor_c()

    def snapshot(self) -> dict[str, list[Any]]:
        """On the steps that are due."""
        if not self._every:
            return {}
        taken = self.fleet.snapshot(*(self._steps % every == 0 for every in self._every))
        return {name: values.tolist() for name, values in taken.items()}

    def output(self, eid: str, attribute: str) -> Any:
        if eid == self.eid:
            return _OUTPUTS[attribute](self)
        return float(getattr(self.reading, _BUS_OUTPUTS[attribute])[self.children[eid]])


class PopulationSimulator(Stepped):
    """Model `Population`, with the arguments of `mosaik_tcl.Population`.

    The keys of another kind of device go in `settings={...}`.
    """

    extra_methods: ClassVar[list[str]] = ["accounts", "finish", "run_on", "set_zones"]
    runs_foreign_kinds = True

    def accounts(self) -> list[accounts.Packed]:
        """What each population's users have gone without since the start."""
        return [accounts.pack(entity.fleet.account()) for entity in self.models.values()]

    def finish(self, inputs: list[Attributes]) -> list[dict[str, object]]:
        """Take each population through the step at which a World stopped, and read it.

        `inputs` has for each the commands and voltages that mosaik would have brought next.
        """
        readings = []
        for entity, own in zip(self.models.values(), inputs, strict=True):
            time_s, *weather = entity.held
            entity.catch_up(time_s + self.dt_s, {entity.eid: own}, *weather)
            account = accounts.pack(entity.fleet.account())
            each = {"unmet_kh": account["lacking_each"], "rested_kh": account["surplus_each"]}
            more = {
                "homes": account["details"] and account["details"] | each,
                "stored_mwh": account["stored_mwh"],
                "loads": entity.output(entity.eid, "bus_loads_mean"),
            }
            readings.append(more | _scalars(entity))
        return readings

    def run_on(self, number: int, steps: list[LaterStep]) -> RanOn:
        """After the run: take the population that was created `number`-th through more steps."""
        entity: _Entity = list(self.models.values())[number]
        return entity.run_on(steps)

    def set_zones(self, eid: str, zones: list[int]) -> None:
        """Before the run: number the zone of each of a population's buses."""
        entity = self.models[eid]
        entity.make(entity.params | {"zones": zones})

    def describe_models(self) -> dict[str, ModelDescription]:
        params = (*SITE_ARGUMENTS, *Parameters.model_fields, *_OWN_PARAMS)
        return {
            "Population": describe(params, _INPUTS, _OUTPUTS),
            "PopulationBus": describe((), ["Vm[pu]"], _BUS_OUTPUTS, public=False),
        }

    def build(self, model: str, number: int, params: Params) -> tuple[Model, CreateResult]:
        params = {"preset": DEFAULT_PRESET} | params.pop("settings", {}) | params
        if kinds.is_foreign(params["preset"]) and not self.runs_foreign_kinds:
            raise InputError("preset: a server runs no code that a World names; use local shards")
        eid, children = f"Population-{number}", params.pop("children", True)
        name = str(params.pop("name", kinds.usual_name(str(params["preset"]))))
        every = params.pop("snapshot_steps", (1, 1))
        # Without a seed of their own, two populations must not switch in lockstep.
        params.setdefault("seed", 1 + number)
        entity = _Entity(eid, name, params, every)
        fleet, site = entity.fleet, entity.fleet.site
        buses = site.buses if children else []
        phases = [f"-{x}" for x in site.phases or ()] or [""] * len(buses)
        entity.children = {f"{eid}-Bus-{bus}{phases[row]}": row for row, bus in enumerate(buses)}
        described = [
            {"eid": child, "type": "PopulationBus", "extra_info": {"bus": buses[row]}}
            for child, row in entity.children.items()
        ]
        known = {
            "T_indoor[degC]": fleet.settings.thermostats,
            "setpoint_offset[K]": fleet.settings.takes_offsets,
        }
        info: PopulationInfo = {
            "buses": site.buses,
            "phases": site.phases,
            "zones": None if params.get("zones") is None else list(map(int, params["zones"])),
            "unit_mw": fleet.unit_mw,
            "p_rated_bus_mw": fleet.p_rated_bus_mw.tolist(),
            "unknown": [name for name, has in known.items() if not has],
        }
        return entity, {"eid": eid, "children": described, "extra_info": info}
