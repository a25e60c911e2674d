"""The finite-time input-to-state stable law of Zhang, Zheng and Zhu (2024)."""

import math
from typing import Annotated, ClassVar, Literal

from pydantic import Field
from pydantic.dataclasses import dataclass

from mosaik_tcl.base.settings import Positive
from mosaik_tcl.control.detuning import DetuningLog
from mosaik_tcl.control.filters import STRICT, clamp
from mosaik_tcl.control.plant import Plant
from mosaik_tcl.control.protocol import Command, Observation

_MOST_K_PER_H = 6.0


@dataclass(config=STRICT, kw_only=True)
class Ftiss:
    """u = (k |e|^γ sgn e − dy_d/dt) / (2 (f₁(upper) + f₀(lower))), in hours and shares of rated."""

    needs_density: ClassVar[bool] = True

    k: Positive = 8.0
    gamma: Annotated[Positive, Field(lt=1)] = 0.5
    density_floor_per_k: Positive = 0.5
    max_rate_k_per_h: Positive | None = None  # 6 for the paper's unit, and more for faster ones
    feed_forward: bool = True
    tracks: Literal["power", "output"] = "power"

    def __post_init__(self) -> None:
        self.plant, self._detuning, self.as_printed = Plant(), DetuningLog(), False

    def notices(self) -> list[str]:
        return self._detuning.notices()

    def step(self, observation: Observation) -> Command:
        rated_mw, plant = observation.p_rated_mw, self.plant
        plant.see(observation)
        error = observation.error_mw / rated_mw
        if self.tracks == "output":
            error = (observation.error_mw + observation.p_output_mw - observation.p_mw) / rated_mw
        slope_per_h = self.feed_forward * observation.p_ref_rate_mw_per_h / rated_mw
        density = max(observation.boundary_density_mw_per_k / rated_mw, self.density_floor_per_k)
        self.as_printed = self.tracks == "output" and plant.step_gain == 1
        self._detuning.add(plant, observation, not self.as_printed)
        most = plant.most_k_per_h(self.max_rate_k_per_h, _MOST_K_PER_H)
        if self.as_printed:
            most = self.max_rate_k_per_h or _MOST_K_PER_H
            push_per_h = math.copysign(self.k * abs(error) ** self.gamma, error)
            rate = (push_per_h - slope_per_h) / (2 * density)
        else:
            # Near zero, |e|^γ asks for more than the whole error within a step, and chatters.
            error, step_gain = plant.beyond_noise(error), plant.delayed_gain(observation)
            most_per_h = step_gain * abs(error) * 3600 / observation.dt_s
            push_per_h = math.copysign(min(self.k * abs(error) ** self.gamma, most_per_h), error)
            ahead_per_h = slope_per_h * plant.step_gain * (not plant.at_rest(error))
            rate = plant.rate_limited(
                (push_per_h - ahead_per_h) / plant.gain_per_k, observation.dt_s
            )
        return Command(setpoint_rate_k_per_h=clamp(rate, most))
