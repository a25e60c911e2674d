"""ControllerSimulator: a control law between populations, a reference and a feeder."""

import math
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from mosaik_tcl.control import registry
from mosaik_tcl.control.loop import ControlLoop
from mosaik_tcl.control.loop_settings import WiredSettings
from mosaik_tcl.control.protocol import Command, Fleet, Observation
from mosaik_tcl.errors import InputError
from mosaik_tcl.simulators.base import Attributes, Inputs, Model, Stepped, describe

TELEMETRY = ("P_rated[MW]", "P_output[MW]", "boundary_density[MW/K]", "setpoint_offset[K]", "fleet")
_INPUTS = (
    "P[MW]",
    "Q[MVar]",
    *TELEMETRY,
    "P_ref[MW]",
    "P_ref_rate[MW/h]",
    "P_feeder[MW]",
    "zones",
    "headroom",
    "requests",
)
_SILENCE = Command()
_OUTPUTS: dict[str, Callable[[Any], Any]] = {
    "command": lambda e: e.command.as_arguments() | {"sent_s": e.time_s} if e.command else {},
    "setpoint_rate[K/h]": lambda e: e.loop.rate_k_per_h,
    "offset_command[K]": lambda e: e.offset_k,
    "switch_probability": lambda e: (e.command or _SILENCE).switch_probability,
    "switch_share": lambda e: (e.command or _SILENCE).switch_share,
}


class _Entity:
    def __init__(self, eid: str, loop: ControlLoop, dt_s: float) -> None:
        self.eid, self.loop, self._dt_s = eid, loop, dt_s
        self.command: Command | None = None
        self.offset_k = 0.0
        self.wanted: set[str] = set()

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        own = Inputs(inputs.get(self.eid, {}))
        self._refuse_lost_command()
        p_mw = own.need("P[MW]", own.total("P[MW]"))
        rated_mw = own.need("P_rated[MW]", own.total("P_rated[MW]"))
        if rated_mw <= 0:
            raise InputError(f"input P_rated[MW] is {rated_mw:g}; it must be above 0")
        if self.loop.needs_requests and not own.all("requests"):
            own.need("requests", None)
        for name in self.loop.needs:
            own.need(name, own.total(name))
        ratings, offsets = own.numbers("P_rated[MW]"), own.numbers("setpoint_offset[K]")
        weights = {source: ratings.get(source, 1.0) for source in offsets}
        output_mw = own.total("P_output[MW]")
        observation = Observation(
            time_s=time_s,
            dt_s=self._dt_s,
            p_mw=p_mw,
            p_rated_mw=rated_mw,
            p_ref_mw=self._reference_mw(own, p_mw),
            p_output_mw=p_mw if output_mw is None else output_mw,
            boundary_density_mw_per_k=own.total("boundary_density[MW/K]") or 0.0,
            setpoint_offset_k=math.fsum(
                offset * (weights[source] / math.fsum(weights.values()))
                for source, offset in offsets.items()
            ),
            p_ref_rate_mw_per_h=own.number("P_ref_rate[MW/h]") or 0.0,
            p_feeder_mw=own.total("P_feeder[MW]"),
            zones=self._added(own, "zones"),
            requests=self._added(own, "requests"),
            fleet=self._fleet(own),
            headroom=own.one("headroom") or (),
        )
        self.time_s, self.command = time_s, self.loop.step(observation)
        if self.command and self.command.setpoint_offset_k is not None:
            self.offset_k = self.command.setpoint_offset_k

    def _reference_mw(self, own: Inputs, p_mw: float) -> float:
        given = own.number("P_ref[MW]")
        return (
            p_mw
            if given is None and not self.loop.needs_reference
            else own.need("P_ref[MW]", given)
        )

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
        return _Entity(eid, loop, self.dt_s), {
            "eid": eid,
            "extra_info": {
                "safe": bool(params.get("safe")),
                "needs_reference": loop.needs_reference,
                "needs_requests": loop.needs_requests,
            },
        }

    def report(self) -> list[str]:
        """What the user should know of the run so far, such as that a law backed off."""
        self._reported = True
        return [notice for entity in self.models.values() for notice in entity.loop.notices()]

    def finalize(self) -> None:
        for notice in () if self._reported else self.report():
            warnings.warn(f"{self.sid}: {notice}", stacklevel=1)
