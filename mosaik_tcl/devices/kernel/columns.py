"""Where the kernels keep each sum and each parameter."""

# Columns of the sums. Powers are rated kW.
ON_KW, ON_KVAR, ON_KWH, BEYOND_KW, BIN_KW, REPORTS, SWITCHES, OUTSIDE_K, DRAWN_KWH = range(9)
SUMS = 9
# Rows of the parameter table.
NAMES = (
    "p_electric_kw",
    "setpoint_c",
    "deadband_k",
    "lockout_s",
    "forced_switches_per_h",
    "noise_k_per_sqrt_h",
    "kvar_per_kw",
    "room_c",
    "internal_gain_kw",
    "solar_aperture_m2",
    "capacitance_kwh_per_k",
    "mass_conductance_kw_per_k",
    "mass_capacitance_kwh_per_k",
    "mass_gain_share",
    "draws_per_day",
    "draw_kwh_per_k",
    "inlet_c",
)
(KW, SET, BAND, LOCK, FORCED, NOISE, KVAR, ROOM, GAIN, SOLAR) = range(10)
(AIR, COUPLING, MASS, MASS_SHARE, DRAWS, DRAW, INLET) = range(10, 17)
