"""What the simulators share: ticks, entities, and inputs that are checked.

A simulator in its own process has ten seconds to connect, so numba, pandas and pandapower are
imported only when an entity is created.
"""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, Protocol

import mosaik_api_v3
from mosaik_api_v3.types import CreateResult, Meta, ModelDescription, OutputData

from mosaik_tcl.base.errors import InputError, listed, located
from mosaik_tcl.base.settings import clock, finite

# What mosaik hands over, whose values are JSON.
Params = dict[str, Any]  # of a model
Sources = dict[str, Any]  # of one input: source → value
Attributes = dict[str, Sources]

# A signal's attribute → its name in an observation and in a forecast
SIGNALS = {
    "T_ambient[degC]": "ambient_c",
    "irradiance[W/m2]": "irradiance_w_per_m2",
    "P_ref[MW]": "p_ref_mw",
    "P_expected[MW]": "p_expected_mw",
    "price[/MWh]": "price_per_mwh",
    "carbon[kg/MWh]": "carbon_kg_per_mwh",
}


class Inputs:
    """One entity's inputs at one step."""

    def __init__(self, attributes: Attributes) -> None:
        self.attributes = attributes

    def all(self, name: str) -> Sources:
        sources = self.attributes.get(name, {})
        for source, value in sources.items():
            if value is None:
                raise InputError(
                    f"input {name} from {source} is None; give time-shifted connections"
                    " initial_data, and with unequal step sizes create the World with cache=False"
                )
        return sources

    def numbers(self, name: str) -> dict[str, float]:
        sources = self.all(name)
        for source, value in sources.items():
            if type(value) is not float or not math.isfinite(value):
                finite(f"input {name} from {source}", value)
        return sources

    def total(self, name: str) -> float | None:
        """The sum over the sources; None if there is none."""
        sources = self.numbers(name)
        return math.fsum(sources.values()) if sources else None

    def one(self, name: str) -> Any:
        """The value of an input that takes a single source; None if there is none."""
        sources = self.all(name)
        if len(sources) > 1:
            raise InputError(
                f"input {name} takes one source, but has {listed(sources)}; disconnect one"
            )
        return next(iter(sources.values()), None)

    def number(self, name: str) -> float | None:
        self.numbers(name)
        value = self.one(name)
        return None if value is None else float(value)

    @staticmethod
    def need(name: str, value: float | None) -> float:
        if value is None:
            raise InputError(f"input {name} is not connected; connect a source to it")
        return value


class Model(Protocol):
    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        """`inputs` are those of all the simulator's entities."""

    def output(self, eid: str, attribute: str) -> Any: ...


def describe(
    params: Iterable[str], *attributes: Iterable[str], public: bool = True
) -> ModelDescription:
    attrs = list(dict.fromkeys(name for group in attributes for name in group))
    return {"public": public, "params": list(params), "attrs": attrs}


class Stepped(mosaik_api_v3.Simulator):
    """A time-based simulator whose `step_size` is in ticks."""

    extra_methods: ClassVar[list[str]] = []

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "extra_methods": list(self.extra_methods)})
        self.models: dict[str, Any] = {}  # by entity
        self._owner: dict[str, Model] = {}

    def describe_models(self) -> dict[str, ModelDescription]:
        raise NotImplementedError

    def build(self, model: str, number: int, params: Params) -> tuple[Model, CreateResult]:
        """The model behind a new entity, and mosaik's description of the entity."""
        raise NotImplementedError

    def init(self, sid: str, time_resolution: float = 1.0, step_size: int = 30) -> Meta:
        if (
            isinstance(step_size, bool)
            or finite(f"{sid}: step_size", step_size) % 1
            or step_size < 1
        ):
            raise InputError(
                f"{sid}: step_size: {step_size!r} is not a whole number of ticks above 0"
            )
        self.sid, self._tick_s, self._step_size = sid, time_resolution, int(step_size)
        self.dt_s = self._step_size * float(time_resolution)
        self.meta["models"] = self.describe_models()
        return self.meta.copy()

    def create(self, num: int, model: str, /, **params: Any) -> list[CreateResult]:
        entities = []
        for _ in range(num):
            with located(f"{self.sid}.{model}"):
                built, entity = self.build(model, len(self.models), dict(params))
            self.models[entity["eid"]] = built
            self._owner |= {each["eid"]: built for each in (entity, *entity.get("children", ()))}
            entities.append({"type": model, **entity})
        return entities

    def step(self, time: int, inputs: dict[str, Attributes], max_advance: int) -> int | None:
        time_s = time * self._tick_s
        for eid, model in self.models.items():
            try:
                model.advance(time_s, inputs)
            except InputError as error:
                raise InputError(f"{self.sid}.{eid} at {clock(time_s)}: {error}") from None
        return time + self._step_size

    def get_data(self, outputs: dict[str, list[str]]) -> OutputData:
        try:
            return {
                eid: {name: self._owner[eid].output(eid, name) for name in names}
                for eid, names in outputs.items()
            }
        except KeyError as error:
            raise InputError(f"{self.sid}: {error} is an input; connect from an output") from None
