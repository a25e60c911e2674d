"""What a fleet of any kind reports after each step."""

from dataclasses import dataclass, field

import numpy as np

from mosaik_tcl.base.arrays import Array


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    """A population at one moment. Offsets are positive where they shed load.

    Attributes:
        time_s: Since the start.
        p_mw: The active power now; `q_mvar` is the reactive.
        p_mean_mw: The mean over the step just taken.
        p_rated_mw: With all units on, at rated conditions.
        p_output_mw: The paper's output y.
        p_bus_mw: The power now at each of the population's buses.
        p_backup_mw: The backup elements' part of `p_mw`.
        p_reported_mw: The power as the telemetry gives it, after loss and silent units.
        boundary_density_mw_per_k: The power that sits at the bounds of the bands, for each K.
        setpoint_offset_k: The mean over the units that take commands, by rating.
        at_limit_share: The share of those units that are at their comfort limit.
        energy_mwh: Since the start, as are `switches` and `messages`.
        outside_band_kh: Degree-hours outside the users' bands, summed over the units.
        unmet_kh: The part of those on the side that running works against.
    """

    time_s: float
    p_mw: float
    p_mean_mw: float  # over the step just taken
    p_rated_mw: float  # all units on
    q_mvar: float
    p_output_mw: float  # the paper's y
    setpoint_offset_k: float  # mean over the units that take commands, by rating
    at_limit_share: float  # of those units, at their comfort limit
    p_bus_mw: Array
    q_bus_mvar: Array
    # As the telemetry gives them. With bins on a perfect link the first two are the true values.
    p_reported_mw: float
    p_output_reported_mw: float
    boundary_density_mw_per_k: float
    # Totals over all units since the start.
    energy_mwh: float
    switches: float
    messages: float
    outside_band_kh: float
    drawn_heat_kwh: float  # carried off by hot water
    disturbance_mw_per_h: float | None  # the paper's Γ; Fokker-Planck model only
    p_backup_mw: float = 0.0  # the elements' part of p_mw
    backup_mwh: float = 0.0
    unmet_kh: float = 0.0  # the part of outside_band_kh on the side that running works against
    # Over the step just taken.
    p_mean_bus_mw: Array = field(default_factory=lambda: np.zeros(0))
    q_mean_bus_mvar: Array = field(default_factory=lambda: np.zeros(0))
    p_mean_reported_mw: float = 0.0
    offset_max_k: float = 0.0  # of any unit so far; Fokker-Planck model only


def of_power(
    time_s: float,
    p_rated_mw: float,
    bus_mva: Array,
    mean_bus_mva: Array,
    energy_mwh: float,
    setpoint_offset_k: float = 0.0,
    switches: float = 0.0,
) -> Reading:
    """For a fleet without thermostats, from its complex power at each bus: now, and as a mean."""
    p_mw, p_mean_mw = float(bus_mva.real.sum()), float(mean_bus_mva.real.sum())
    return Reading(
        time_s=time_s,
        p_mw=p_mw,
        p_mean_mw=p_mean_mw,
        p_rated_mw=p_rated_mw,
        q_mvar=float(bus_mva.imag.sum()),
        p_output_mw=p_mw,
        setpoint_offset_k=setpoint_offset_k,
        at_limit_share=0.0,
        p_bus_mw=bus_mva.real,
        q_bus_mvar=bus_mva.imag,
        p_reported_mw=p_mw,
        p_output_reported_mw=p_mw,
        boundary_density_mw_per_k=0.0,
        energy_mwh=energy_mwh,
        switches=float(switches),
        messages=0.0,
        outside_band_kh=0.0,
        drawn_heat_kwh=0.0,
        disturbance_mw_per_h=None,
        p_mean_bus_mw=mean_bus_mva.real,
        q_mean_bus_mvar=mean_bus_mva.imag,
        p_mean_reported_mw=p_mean_mw,
    )
