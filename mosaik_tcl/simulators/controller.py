"""ControllerSimulator: a control law between populations, a reference and a feeder."""

import datetime as dt
import math
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.control import registry
from mosaik_tcl.control.loop import ControlLoop
from mosaik_tcl.control.loop_settings import WiredSettings
from mosaik_tcl.control.protocol import Command, Fleet, Observation
from mosaik_tcl.control.tables import Headroom, Requests, Zones
from mosaik_tcl.signals.forecast import Forecasts
from mosaik_tcl.simulators.base import SIGNALS, Attributes, Inputs, Model, Stepped, describe

TELEMETRY = ("P_rated[MW]", "P_output[MW]", "boundary_density[MW/K]", "setpoint_offset[K]", "fleet")
REPORTED = (("P_reported[MW]", "P[MW]"), ("P_mean_reported[MW]", "P_mean[MW]"))  # output, input
_INPUTS = (
    *("P[MW]", "P_mean[MW]", "Q[MVar]", *TELEMETRY, "T_indoor[degC]", "P_feeder[MW]"),
    *("zones", "headroom", "requests"),
    *(*SIGNALS, "P_ref_rate[MW/h]", "local_time", "forecast"),
)
_SILENCE = Command()
_OUTPUTS: dict[str, Callable[[Any], Any]] = {
    "command": lambda e: e.command.as_arguments() | {"sent_s": e.time_s} if e.command else {},
    "setpoint_rate[K/h]": lambda e: e.loop.rate_k_per_h,
    "P_plan[MW]": lambda e: e.loop.planned_mw,
    "offset_command[K]": lambda e: e.offset_k,
    "switch_probability": lambda e: (e.command or _SILENCE).switch_probability,
    "switch_share": lambda e: (e.command or _SILENCE).switch_share,
}


class ControllerEntity:
    def __init__(self, eid: str, loop: ControlLoop, dt_s: float) -> None:
        self.eid, self.loop, self._dt_s = eid, loop, dt_s
        self.command: Command | None = None
        self.offset_k = 0.0
        self.wanted: set[str] = set()
        self._forecasts = Forecasts()

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        self._refuse_lost_command()
        self.send(self.loop.step(self.observe(time_s, inputs.get(self.eid, {}))))

    def send(self, command: Command | None) -> None:
        self.command = command
        if command and isinstance(command.setpoint_offset_k, float):
            self.offset_k = command.setpoint_offset_k

    def observe(self, time_s: float, attributes: Attributes) -> Observation:
        own, self.time_s = Inputs(attributes), time_s
        self._forecasts = self._forecasts.updated(own.all("forecast"))
        p_mw = own.need("P[MW]", own.total("P[MW]"))
        rated_mw = own.need("P_rated[MW]", own.total("P_rated[MW]"))
        if rated_mw <= 0:
            raise InputError(f"input P_rated[MW] is {rated_mw:g}; it must be above 0")
        if self.loop.needs_requests and not own.all("requests"):
            own.need("requests", None)
        for name in self.loop.needs:
            own.need(name, own.total(name))
        output_mw, reference_mw = own.total("P_output[MW]"), own.number("P_ref[MW]")
        if self.loop.needs_reference:
            own.need("P_ref[MW]", reference_mw)
        zones, headroom = self._added(own, "zones"), own.one("headroom") or ()
        if len(zones) and headroom and zones.shape[1] != len(headroom[0]) - 1:
            raise InputError(
                f"the populations have {zones.shape[1]} zone(s), and the grid's headroom has"
                f" {len(headroom[0]) - 1}; give both the same `zones`, or leave them to"
                " mosaik_tcl.connect"
            )
        return Observation(
            time_s=time_s,
            dt_s=self._dt_s,
            p_mw=p_mw,
            p_mean_mw=own.total("P_mean[MW]"),
            p_rated_mw=rated_mw,
            p_ref_mw=p_mw if reference_mw is None else reference_mw,
            p_output_mw=p_mw if output_mw is None else output_mw,
            boundary_density_mw_per_k=own.total("boundary_density[MW/K]") or 0.0,
            setpoint_offset_k=self._mean(own, "setpoint_offset[K]", own.all("P_rated[MW]")),
            p_ref_rate_mw_per_h=own.number("P_ref_rate[MW/h]") or 0.0,
            p_feeder_mw=own.total("P_feeder[MW]"),
            zones=Zones(zones),
            requests=Requests(self._added(own, "requests")),
            fleet=self._fleet(own),
            headroom=Headroom(headroom),
            has_reference=reference_mw is not None,
            ambient_c=own.number("T_ambient[degC]"),
            irradiance_w_per_m2=own.number("irradiance[W/m2]"),
            local_time=self._local_time(own.one("local_time")),
            p_expected_mw=own.total("P_expected[MW]"),
            price_per_mwh=own.number("price[/MWh]"),
            carbon_kg_per_mwh=own.number("carbon[kg/MWh]"),
            indoor_c=self._indoor_c(own),
            forecaster=self._forecasts,
        )

    @staticmethod
    def _mean(own: Inputs, name: str, weights: dict[str, float]) -> float:
        values = own.numbers(name)
        total = math.fsum(weights.get(source, 1.0) for source in values)
        return math.fsum(x * (weights.get(source, 1.0) / total) for source, x in values.items())

    def _indoor_c(self, own: Inputs) -> float | None:
        if not own.all("T_indoor[degC]"):
            return own.need("T_indoor[degC]", None) if self.loop.needs_indoor else None
        counts = {source: facts["count"] for source, facts in own.all("fleet").items()}
        return self._mean(own, "T_indoor[degC]", counts)

    @staticmethod
    def _local_time(text: Any) -> dt.datetime | None:
        try:
            return None if text is None else dt.datetime.fromisoformat(str(text))
        except ValueError:
            raise InputError(
                f'input local_time is {text!r}; give it like "2017-07-15 12:00:00"'
            ) from None

    @staticmethod
    def _fleet(own: Inputs) -> Fleet | None:
        """Only if every population tells its part."""
        parts = list(own.all("fleet").values())
        if len(parts) != len(own.all("P_rated[MW]")):
            return None
        return Fleet(**{name: math.fsum(part[name] for part in parts) for name in parts[0]})

    @staticmethod
    def _added(own: Inputs, name: str) -> Any:
        """The sum of the sources' tables, of which some may lack the last zones."""
        parts = [np.asarray(part) for _, part in sorted(own.all(name).items())]
        if len(parts) < 2:
            return parts[0] if parts else ()
        total = np.zeros(np.max([part.shape for part in parts], axis=0))
        for part in parts:
            total[: part.shape[0], : part.shape[1]] += part
        return total

    def _refuse_lost_command(self) -> None:
        """The last command must have had an output to leave by."""
        command = self.command
        if command is None or not self.wanted or "command" in self.wanted:
            return
        used = {
            "command": isinstance(command.setpoint_rate_k_per_h, list)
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

    extra_methods: ClassVar[list[str]] = ["report"]
    _reported = False

    def describe_models(self) -> dict[str, Any]:
        params = dict.fromkeys([*WiredSettings.model_fields, *registry.built_in_keys(), "settings"])
        return {"Controller": describe(params, _INPUTS, _OUTPUTS)}

    def build(
        self, model: str, number: int, params: dict[str, Any]
    ) -> tuple[Model, dict[str, Any]]:
        eid, settings = f"Controller-{number}", params.pop("settings", {})
        loop = ControlLoop(**params, **settings)
        if loop.notice:
            warnings.warn(loop.notice, stacklevel=1)
        return ControllerEntity(eid, loop, self.dt_s), {
            "eid": eid,
            "extra_info": {
                "safe": bool((params | settings).get("safe")),
                "needs_reference": loop.needs_reference,
                "needs_requests": loop.needs_requests,
                "needs_indoor": loop.needs_indoor,
                "built_in": type(loop.law) in registry.BUILT_IN.values()
                and type(loop.law) is not registry.BUILT_IN["economic"],
            },
        }

    def report(self) -> list[str]:
        """What the user should know of the run so far, such as that a law backed off."""
        self._reported = True
        return [notice for entity in self.models.values() for notice in entity.loop.notices()]

    def finalize(self) -> None:
        for notice in () if self._reported else self.report():
            warnings.warn(f"{self.sid}: {notice}", stacklevel=1)
