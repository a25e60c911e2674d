"""A home's air and mass under a thermostat that neither cycles nor lags: smooth, for the solver."""

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices import physics
from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.parameters import Parameters

_PIECES = 6  # of an hour


@compiled(entry=True)
def _walk(homes: Array, hours: Array, influence: float, p_kw: Array, air_k: Array) -> None:
    """Implicit steps in x = sign × (temperature − set-point), which running lowers.

    `influence` is the room's on a heating curve, and infinite without one.
    """
    dt_h = 1 / _PIECES
    for i in range(homes.shape[0]):
        home = homes[i]
        loss, air, coupling, mass, share = home[0], home[1] / dt_h, home[2], home[3] / dt_h, home[4]
        x = m = hours[0, 2]
        for t in range(hours.shape[0]):
            hour = hours[t]
            gain_kw = home[5] + home[6] * hour[1]
            stiff = air + loss + coupling * mass / (mass + coupling)
            for _ in range(_PIECES):
                to_mass = mass * m + share * gain_kw
                push = air * x + loss * (hour[0] - home[7]) + (1 - share) * gain_kw
                push += coupling * to_mass / (mass + coupling)
                most_kw = home[8] * home[9] * hour[3]
                heat_kw = min(max(push - stiff * hour[2], 0.0), most_kw)
                if influence < np.inf:
                    lack_k = max(x - hour[2], 0.0)
                    curve_kw = loss * (hour[0] - home[7] - hour[2] + influence * lack_k) + home[5]
                    heat_kw = min(heat_kw, max(curve_kw, 0.0))
                short_kw = push - most_kw - stiff * hour[6]
                backup_kw = min(max(short_kw, 0.0), home[10] * hour[5])
                x = (push - heat_kw - backup_kw) / stiff
                m = (to_mass + coupling * x) / (mass + coupling)
                p_kw[t] += heat_kw * hour[4] / (home[9] * hour[3] + 1e-12) + backup_kw
                air_k[t] += x


def walk(
    parameters: Parameters,
    units: physics.Values,
    weather: physics.Conditions,
    offset_k: Array,
) -> tuple[Array, Array]:
    """The mean unit's kW, and its temperature above its set-point, for each hour."""
    sign, coupling = parameters.sign, units["mass_conductance_kw_per_k"]
    homes = np.column_stack(
        np.broadcast_arrays(
            1 / units["resistance_k_per_kw"],
            units["capacitance_kwh_per_k"],
            coupling,
            units["mass_capacitance_kwh_per_k"],
            units["mass_gain_share"] * (coupling > 0),
            sign * units["internal_gain_kw"],
            sign * units["solar_aperture_m2"] / 1e3,
            sign * units["setpoint_c"],
            units["p_electric_kw"],
            units["cop"],
            np.atleast_1d(units["backup_kw"]),
        )
    )
    # Pre-heating does not call a rod that waits.
    backup_k = np.maximum(offset_k, 0) if parameters.backup_waits else offset_k
    columns = (
        *(sign * weather.ambient_c, weather.irradiance_w_per_m2, offset_k[:, None]),
        *physics.performance(parameters, weather.outdoor_c),
        physics.backup_allowed(parameters, weather.outdoor_c),
        backup_k[:, None] + parameters.backup_holds_k,
    )
    hours = np.hstack(np.broadcast_arrays(*columns))
    p_kw, air_k = np.zeros((2, len(hours)))
    by_curve = parameters.output_by == "curve" and not parameters.is_default("min_output")
    _walk(homes, hours, parameters.room_influence if by_curve else np.inf, p_kw, air_k)
    return p_kw / (_PIECES * len(homes)), sign * air_k / (_PIECES * len(homes))
