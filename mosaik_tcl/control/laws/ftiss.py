"""The finite-time input-to-state stable law of Zhang, Zheng and Zhu (2024)."""

import math
from typing import Annotated

from pydantic import Field
from pydantic.dataclasses import dataclass

from mosaik_tcl.control.filters import STRICT, clamp
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.settings import Positive


@dataclass(config=STRICT, kw_only=True)
class Ftiss:
    """u = (k |e|^γ sgn e − dy_d/dt) / (2 (f₁(upper) + f₀(lower))), in hours and shares of rated."""

    k: Positive = 8.0
    gamma: Annotated[Positive, Field(lt=1)] = 0.5
    density_floor_per_k: Positive = 0.5
    max_rate_k_per_h: Positive = 6.0
    feed_forward: bool = True

    def step(self, observation: Observation) -> Command:
        rated_mw = observation.p_rated_mw
        error = (observation.error_mw + observation.p_output_mw - observation.p_mw) / rated_mw
        push_per_h = math.copysign(self.k * abs(error) ** self.gamma, error)
        if self.feed_forward:
            push_per_h -= observation.p_ref_rate_mw_per_h / rated_mw
        density = max(observation.boundary_density_mw_per_k / rated_mw, self.density_floor_per_k)
        return Command(
            setpoint_rate_k_per_h=clamp(push_per_h / (2 * density), self.max_rate_k_per_h)
        )
