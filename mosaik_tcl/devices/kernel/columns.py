"""Where the kernels keep each sum and each parameter."""

# Columns of the sums. Those before REPORTS are in rated kW. OFFSET_KW is kW × offset.
ON_KW, ON_KVAR, ON_KWH, BEYOND_KW, BIN_KW, BACKUP_KW, BACKUP_KWH, OFFSET_KW = range(8)
REPORTS, SWITCHES, OUTSIDE_KH, UNMET_KH, DRAWN_KWH = range(8, 13)
SUMS = 13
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
    "backup_kw",
    "min_output",
    "max_offset_k",
    "night_setback_k",
    "sleep_h",
    "wake_h",
    "away_setback_k",
    "leave_h",
    "return_h",
)
(KW, SET, BAND, LOCK, FORCED, NOISE, KVAR, ROOM, GAIN, SOLAR) = range(10)
(AIR, COUPLING, MASS, MASS_SHARE, DRAWS, DRAW, INLET, BACKUP, MIN_OUTPUT, LIMIT) = range(10, 20)
(NIGHT, SLEEP, WAKE, AWAY, LEAVE, RETURN) = range(20, 26)
# Rows of each home's account: degree-hours and the largest distance beyond its user's band, on the
# side that running works against and on the other; x at that distance; the largest offset.
HOME_UNMET_KH, HOME_RESTED_KH, HOME_UNMET_K, HOME_RESTED_K, HOME_UNMET_X, HOME_OFFSET_K = range(6)
HOME_ROWS = 6
# Two more rows where each unit has a meter: its kWh at rated power, and its element's.
HOME_ON_KWH, HOME_BACKUP_KWH = 6, 7
METERED_ROWS = 8
