"""A run's SCADA: the simulator that takes each step's readings, and gives the next one's signals.

mosaik's scheduling costs about as much as a small study's physics, and grows with the simulators
and their waits. So one does both jobs. Every other simulator then waits for it, and none can run
ahead, which makes mosaik's lazy stepping needless.
"""

from collections.abc import Callable
from typing import Any

from mosaik_api_v3.types import CreateResult, ModelDescription

from mosaik_tcl.scenario import outlook
from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.signals.series import Series
from mosaik_tcl.simulators.base import SIGNALS, Attributes, Model, Params, Stepped, describe
from mosaik_tcl.simulators.wires import Role

ROLES: tuple[Role, ...] = ("weather", "reference", "baseline", "price", "carbon")
_RATE = "P_ref_rate[MW/h]"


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


def _forecast(plan: Plan) -> dict[str, object]:
    known = {SIGNALS[name]: series for name, series in _series(plan).items() if series}
    if not plan.foreseen:  # a regulation signal's mean is 0
        known["p_ref_mw"] = plan.expected
    if plan.expects:
        known["p_units_expected_mw"] = plan.units_expected
    known |= plan.later
    told = {
        name: outlook.foreseen(each, plan.uncertainties.get(name)) for name, each in known.items()
    }
    apart = plan.scenario.mosaik.processes or plan.scenario.controller.simulator
    return {name: series.plain() for name, series in told.items()} if apart else {**told}


class Signals:
    """A plan's signals at `time_s`. One that ends with the last step holds at the run's end."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._series, self.time_s = plan, _series(plan), 0.0
        # No law is told a stand-in for what this run does not have.
        self.unknown = [name for name, series in self._series.items() if series is None]
        if not plan.scenario.reference:
            self.unknown.append(_RATE)
        time = plan.scenario.time
        self._moment, self._last_s = time.span.moment, (time.steps - 1) * time.step

    def output(self, eid: str, attribute: str) -> Any:
        plan, time_s = self._plan, min(self.time_s, self._last_s)
        if series := self._series.get(attribute):
            if self.time_s > self._last_s:
                series = plan.later.get(SIGNALS[attribute], series)
                return series.at(min(self.time_s, series.end_s))
            return series.at(time_s)
        if attribute == _RATE:
            return plan.reference.rate_per_h(time_s, plan.scenario.time.step, plan.foreseen)
        if attribute == "local_time":
            return self._moment(self.time_s)
        return {} if time_s else _forecast(plan)  # it holds until the next


class _Entity(Signals):
    def __init__(self, plan: Plan, sink: Callable[[Attributes], None]) -> None:
        super().__init__(plan)
        self._sink, self._steps = sink, 0

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        self._sink(inputs.get("Scada", {}))
        self._steps += 1
        self.time_s = self._steps * self._plan.scenario.time.step


class ScadaSimulator(Stepped):
    def describe_models(self) -> dict[str, ModelDescription]:
        described = describe(("plan", "sink"), SIGNALS, [_RATE, "local_time", "forecast"])
        return {"Scada": described | {"any_inputs": True}}

    def build(self, model: str, number: int, params: Params) -> tuple[Model, CreateResult]:
        entity = _Entity(**params)
        return entity, {"eid": "Scada", "extra_info": {"unknown": entity.unknown}}


class Delayed:
    """A World's `connect`, which delivers what SCADA says one step later, when it is due."""

    def __init__(self, world: Any, scada: Any, plan: Plan, step_size: int) -> None:
        self._world, self._scada, self._step_size = world, scada, step_size
        self._first = Signals(plan)

    def connect(self, source: Any, target: Any, pair: tuple[str, str], **options: Any) -> None:
        if source is self._scada:
            first = {pair[0]: self._first.output("", pair[0])}
            options = {"time_shifted": self._step_size, "initial_data": first}
        self._world.connect(source, target, pair, **options)
