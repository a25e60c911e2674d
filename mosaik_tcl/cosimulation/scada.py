"""A run's SCADA: the simulator that takes each step's readings, and gives the next one's signals.

mosaik's scheduling costs about as much as a small study's physics, and grows with the simulators
and their waits. So one does both jobs. Every other simulator then waits for it, and none can run
ahead, which makes mosaik's lazy stepping needless.
"""

from collections.abc import Callable
from typing import Any

from mosaik_tcl.scenario import outlook
from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.signals.series import Series
from mosaik_tcl.simulators.base import SIGNALS, Attributes, Model, Stepped, describe

_SIGNALS = (*SIGNALS, "P_ref_rate[MW/h]", "local_time", "forecast")


def _series(plan: Plan) -> dict[str, Series | None]:
    scenario = plan.scenario
    return {
        "T_ambient[degC]": plan.weather.ambient_c if scenario.weather else None,
        "irradiance[W/m2]": plan.weather.ghi_w_per_m2,
        "P_ref[MW]": plan.reference if scenario.reference else None,
        "P_expected[MW]": plan.expected if plan.expects else None,
        "price[/MWh]": plan.price,
        "carbon[kg/MWh]": plan.carbon,
    }


def unknown(plan: Plan) -> list[str]:
    """The signals that this run does not have, so that no law is told a stand-in."""
    return [name for name, series in _series(plan).items() if series is None]


def _forecast(plan: Plan) -> dict[str, Any]:
    known = {SIGNALS[name]: series for name, series in _series(plan).items() if series}
    if not plan.foreseen:  # a regulation signal's mean is 0
        known["p_ref_mw"] = plan.expected
    if plan.expects:
        known["p_units_expected_mw"] = plan.units_expected
    told = {name: outlook.foreseen(each, plan.doubts.get(name)) for name, each in known.items()}
    apart = plan.scenario.mosaik.processes or plan.scenario.controller.simulator
    return {name: series.plain() for name, series in told.items()} if apart else told


def signals_at(plan: Plan, time_s: float) -> dict[str, Any]:
    time, sun = plan.scenario.time, plan.weather.ghi_w_per_m2
    return {
        "T_ambient[degC]": plan.weather.ambient_c.at(time_s),
        "irradiance[W/m2]": sun.at(time_s) if sun else 0.0,
        "P_ref[MW]": plan.reference.at(time_s),
        "P_ref_rate[MW/h]": plan.reference.rate_per_h(time_s, time.step, plan.foreseen),
        "P_expected[MW]": plan.expected.at(time_s),
        "price[/MWh]": plan.price.at(time_s) if plan.price else 0.0,
        "carbon[kg/MWh]": plan.carbon.at(time_s) if plan.carbon else 0.0,
        "local_time": time.span.moment(time_s),
        "forecast": {} if time_s else _forecast(plan),  # it holds until the next
    }


class _Entity:
    def __init__(self, plan: Plan, sink: Callable[[float, Attributes], None]) -> None:
        self._plan, self._sink, self._steps = plan, sink, 0

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        self._sink(time_s, inputs.get("Scada", {}))
        self._steps += 1
        if self._steps < self._plan.scenario.time.steps:
            self._next = signals_at(self._plan, self._steps * self._plan.scenario.time.step)

    def output(self, eid: str, attribute: str) -> Any:
        return self._next[attribute]


class ScadaSimulator(Stepped):
    def describe_models(self) -> dict[str, Any]:
        return {"Scada": describe(("plan", "sink"), _SIGNALS) | {"any_inputs": True}}

    def build(
        self, model: str, number: int, params: dict[str, Any]
    ) -> tuple[Model, dict[str, Any]]:
        return _Entity(**params), {
            "eid": "Scada",
            "extra_info": {"unknown": unknown(params["plan"])},
        }


class Wiring:
    """A World's `connect`, which delivers what SCADA says one step later, when it is due."""

    def __init__(self, world: Any, scada: Any, plan: Plan, step_size: int) -> None:
        self._world, self._scada, self._step_size = world, scada, step_size
        self.loop = world.loop
        self._first = signals_at(plan, 0.0)

    def connect(self, source: Any, target: Any, *attributes: Any, **options: Any) -> None:
        if source is self._scada:
            names = (each if isinstance(each, str) else each[0] for each in attributes)
            first = {name: self._first[name] for name in names}
            options = {"time_shifted": self._step_size, "initial_data": first}
        self._world.connect(source, target, *attributes, **options)
