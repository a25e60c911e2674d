"""A run's own simulator: it takes each step's readings, and gives the next step's signals.

mosaik's scheduling costs about as much as a small study's physics, and grows with the simulators
and their waits. So one does both jobs. Every other simulator then waits for it, and none can run
ahead, which makes mosaik's lazy stepping needless.
"""

from collections.abc import Callable
from typing import Any

from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.simulators.base import Attributes, Model, Stepped, describe

_SIGNALS = ("T_ambient[degC]", "irradiance[W/m2]", "P_ref[MW]", "P_ref_rate[MW/h]")


def signals_at(plan: Plan, time_s: float) -> dict[str, float]:
    scenario, sun = plan.scenario, plan.weather.ghi_w_per_m2
    foreseen = not scenario.reference or scenario.reference.kind != "regulation"
    values = (
        plan.weather.ambient_c.at(time_s),
        sun.at(time_s) if sun else 0.0,
        plan.reference.at(time_s),
        plan.reference.rate_per_h(time_s, scenario.time.step, foreseen),
    )
    return dict(zip(_SIGNALS, values, strict=True))


class _Entity:
    def __init__(self, plan: Plan, sink: Callable[[float, Attributes], None]) -> None:
        self._plan, self._sink, self._steps = plan, sink, 0

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        self._sink(time_s, inputs.get("Desk", {}))
        self._steps += 1
        if self._steps < self._plan.scenario.time.steps:
            self._next = signals_at(self._plan, self._steps * self._plan.scenario.time.step)

    def output(self, eid: str, attribute: str) -> Any:
        return self._next[attribute]


class DeskSimulator(Stepped):
    def describe_models(self) -> dict[str, Any]:
        return {"Desk": describe(("plan", "sink"), _SIGNALS) | {"any_inputs": True}}

    def build(
        self, model: str, number: int, params: dict[str, Any]
    ) -> tuple[Model, dict[str, Any]]:
        return _Entity(**params), {"eid": "Desk"}


class Wiring:
    """A World's `connect`, which delivers what the desk says one step later, when it is due."""

    def __init__(self, world: Any, desk: Any, plan: Plan, step_size: int) -> None:
        self._world, self._desk, self._step_size = world, desk, step_size
        self._first = signals_at(plan, 0.0)

    def connect(self, source: Any, target: Any, *attributes: Any, **options: Any) -> None:
        if source is self._desk:
            first = {name: self._first[name] for name in attributes}
            options = {"time_shifted": self._step_size, "initial_data": first}
        self._world.connect(source, target, *attributes, **options)
