"""ControllerSimulator: a control law between populations, a reference and a feeder."""

import datetime as dt
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

from mosaik_api_v3.types import CreateResult, ModelDescription

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.control import registry
from mosaik_tcl.control.loop import ControlLoop
from mosaik_tcl.control.loop_settings import WiredSettings
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.tables import Headroom
from mosaik_tcl.link.command import Answer, Messages, as_messages
from mosaik_tcl.signals.forecast import Forecasts
from mosaik_tcl.simulators import telemetry
from mosaik_tcl.simulators.base import (
    SIGNALS,
    Attributes,
    Inputs,
    Model,
    Params,
    Stepped,
    describe,
)

_INPUTS = (
    *(*telemetry.INPUTS, "Q[MVar]", "P_feeder[MW]", "headroom"),
    *(*SIGNALS, "P_ref_rate[MW/h]", "local_time", "forecast"),
)
# A field of Needs → the input that it cannot do without
_NEEDED = {
    "requests": "requests",
    "density": "boundary_density[MW/K]",
    "offset": "setpoint_offset[K]",
    "reference": "P_ref[MW]",
    "indoor": telemetry.INDOOR,
}
_SILENCE = Command()
_OUTPUTS: dict[str, Callable[[Any], Any]] = {
    "command": lambda e: as_messages(e.command, e.time_s),
    "setpoint_rate[K/h]": lambda e: e.loop.rate_k_per_h,
    "P_plan[MW]": lambda e: e.loop.planned_mw,
    "offset_command[K]": lambda e: e.offset_k,
    "switch_probability": lambda e: e.plain().switch_probability,
    "switch_share": lambda e: e.plain().switch_share,
}


class ControllerEntity:
    def __init__(self, eid: str, loop: ControlLoop, dt_s: float) -> None:
        self.eid, self.loop, self._dt_s = eid, loop, dt_s
        self.command: Answer = None
        self.offset_k = 0.0
        self.wanted: set[str] = set()
        self._forecasts = Forecasts()

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        self._refuse_lost_command()
        self.send(self.loop.step(self.observe(time_s, inputs.get(self.eid, {}))))

    def send(self, command: Answer) -> None:
        self.command = command
        if isinstance(offset_k := self.plain().setpoint_offset_k, float):
            self.offset_k = offset_k

    def plain(self) -> Command:
        """What the single outputs can say, which is for all populations."""
        return self.command if isinstance(self.command, Command) else _SILENCE

    def observe(self, time_s: float, attributes: Attributes) -> Observation:
        own, self.time_s = Inputs(attributes), time_s
        self._forecasts = self._forecasts.updated(own.all("forecast"))
        units, needs = telemetry.added(own), self.loop.needs
        for need, name in _NEEDED.items():
            if getattr(needs, need) and not own.all(name):
                own.need(name, None)
        reference_mw, zones = own.number("P_ref[MW]"), units.zones
        headroom = own.one("headroom") or ()
        if zones and headroom and zones.count != len(headroom[0]) - 1:
            raise InputError(
                f"the populations have {zones.count} zone(s), and the grid's headroom has"
                f" {len(headroom[0]) - 1}; give both the same `zones`, or leave them to"
                " mosaik_tcl.connect"
            )
        return Observation(
            time_s=time_s,
            dt_s=self._dt_s,
            **units._asdict(),
            populations=telemetry.ByName(own, units) if telemetry.NAME in attributes else {},
            p_ref_mw=units.p_mw if reference_mw is None else reference_mw,
            p_ref_rate_mw_per_h=own.number("P_ref_rate[MW/h]") or 0.0,
            p_feeder_mw=own.total("P_feeder[MW]"),
            headroom=Headroom(headroom),
            has_reference=reference_mw is not None,
            ambient_c=own.number("T_ambient[degC]"),
            irradiance_w_per_m2=own.number("irradiance[W/m2]"),
            local_time=self._local_time(own.one("local_time")),
            p_expected_mw=own.total("P_expected[MW]"),
            price_per_mwh=own.number("price[/MWh]"),
            carbon_kg_per_mwh=own.number("carbon[kg/MWh]"),
            forecaster=self._forecasts,
        )

    @staticmethod
    def _local_time(text: Any) -> dt.datetime | None:
        try:
            return None if text is None else dt.datetime.fromisoformat(str(text))
        except ValueError:
            raise InputError(
                f'input local_time is {text!r}; give it like "2017-07-15 12:00:00"'
            ) from None

    def _refuse_lost_command(self) -> None:
        """The last command must have had an output to leave by."""
        if self.command is None or not self.wanted or "command" in self.wanted:
            return
        command = self.plain()
        used = {
            "command": command is not self.command
            or isinstance(command.setpoint_rate_k_per_h, list)
            or isinstance(command.setpoint_offset_k, list)
            or len(command.as_arguments()) > 4,
            "offset_command[K]": command.setpoint_offset_k is not None,
            "switch_probability": command.switch_probability,
            "switch_share": command.switch_share,
        }
        for name in (name for name, value in used.items() if value and name not in self.wanted):
            raise InputError(
                f"the law uses the output {name}, which is not connected; connect `command`"
            )

    def output(self, eid: str, attribute: str) -> Any:
        self.wanted.add(attribute)
        return _OUTPUTS[attribute](self)


class ControllerSimulator(Stepped):
    """Model `Controller(type, ...)`. Settings of your own law go in `settings={...}`."""

    extra_methods: ClassVar[list[str]] = ["report", "last_commands"]
    _reported = False

    def describe_models(self) -> dict[str, ModelDescription]:
        params = dict.fromkeys([*WiredSettings.model_fields, *registry.built_in_keys(), "settings"])
        return {"Controller": describe(params, _INPUTS, _OUTPUTS)}

    def build(self, model: str, number: int, params: Params) -> tuple[Model, CreateResult]:
        eid, settings = f"Controller-{number}", params.pop("settings", {})
        loop = ControlLoop(**params, **settings)
        if loop.notice:
            warnings.warn(loop.notice, stacklevel=1)
        return ControllerEntity(eid, loop, self.dt_s), {
            "eid": eid,
            "extra_info": {
                "safe": bool((params | settings).get("safe")),
                **{f"needs_{name}": value for name, value in loop.needs._asdict().items()},
            },
        }

    def report(self) -> list[str]:
        """What the user should know of the run so far, such as that a law backed off."""
        self._reported = True
        return [notice for entity in self.models.values() for notice in entity.loop.notices()]

    def last_commands(self, edges_s: list[float]) -> list[Messages]:
        """What the first controller would send in the steps between these times, after the run."""
        loop: ControlLoop = next(iter(self.models.values())).loop
        return loop.last_commands(edges_s)

    def finalize(self) -> None:
        for notice in () if self._reported else self.report():
            warnings.warn(f"{self.sid}: {notice}", stacklevel=1)
