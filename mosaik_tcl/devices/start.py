"""Put a device model's units in their first state."""

import numpy as np

from mosaik_tcl.devices import physics
from mosaik_tcl.devices.physics import Conditions
from mosaik_tcl.devices.surroundings import Supply, draw_factor
from mosaik_tcl.devices.unit_model import UnitModel

# Hours of running beforehand, where no closed form gives the steady state. A house starts near
# it and forgets the rest within a few cycles; a tank, or a rod that waits, has only a few a day.
_HOUSE_H, _SLOW_H = 2, 6


def _place(model: UnitModel, weather: Conditions, capacity: float) -> None:
    """Each unit at a random phase of its first-order cycle, or at the paper's start."""
    units, extras, parameters = model.units, model.extras, model.parameters
    share, own = parameters.initial_on_share, np.random.default_rng([*model.seed, 9])
    numbers = model.identities
    for part, values in model.drawn():
        size = part.stop - part.start
        if numbers.size:
            phase, chance, wait, *luck = model.rng.random((numbers.max() + 1, 5))[numbers].T
            first_draw, tolerance = -np.log1p(-np.array(luck))
        else:
            phase, chance, wait = model.rng.random((3, size))
            first_draw = own.standard_exponential(size if extras.draw_h.size else 0)
            tolerance = own.standard_exponential(size if extras.tolerance_kh.size else 0)
        half, setback_k = (
            values["deadband_k"] / 2,
            extras.middle[part] if parameters.scheduled else 0.0,
        )
        if share is None:
            idle_k = physics.idle_k(parameters, values, weather) - setback_k
            drop_k = units.drop[part] * capacity
            x, on, age_h = physics.steady_state(
                idle_k, drop_k, units.rate[part].astype(float), half, phase
            )
            if model.modulates:
                output = idle_k / (drop_k + 1e-12)
                steady = (output > values["min_output"]) & (output < 1)
                held_k = 0.0 if parameters.output_by == "curve" else (2 * output - 1) * half
                x, on = np.where(steady, held_k, x), on | steady
            if extras.backup.size and physics.backup_allowed(parameters, weather.outdoor_c):
                held_k = parameters.backup_on_k - chance * parameters.backup_band_k
                if parameters.backup_waits:
                    held_k = np.full(size, parameters.backup_holds_k)
                    short = x > parameters.backup_on_k
                    duty = (x - held_k) / (
                        values["resistance_k_per_kw"] * values["backup_kw"] + 1e-9
                    )
                    waited = np.minimum(chance / np.clip(1 - duty, 1e-9, 1), 1)
                    extras.waited_kh[part] = short * waited * parameters.backup_wait_kh
                x = np.where(values["backup_kw"] > 0, np.minimum(x, np.maximum(held_k, half)), x)
            units.x[part], units.on[part] = x + setback_k, on
            units.unlock_h[part] = np.maximum(values["lockout_s"] / 3600 - age_h, 0.0)
        else:
            units.x[part] = (2 * phase - 1) * half + setback_k
            units.on[part] = chance.argsort() < round(share * chance.size)
        with np.errstate(divide="ignore", invalid="ignore"):
            units.forced_h[part] = -np.log1p(-wait) / values["forced_switches_per_h"]
            if extras.draw_h.size:
                extras.draw_h[part] = 24.0 * first_draw / values["draws_per_day"]
        if extras.tolerance_kh.size:
            extras.tolerance_kh[part] = 1 / parameters.overrides_per_kh * tolerance
        if units.mass.size and share is not None:
            units.mass[part] = units.x[part]
        elif units.mass.size:  # at the air's mean, and as much beyond it as passes its gains on
            sun_kw = values["solar_aperture_m2"] * weather.irradiance_w_per_m2 / 1e3
            gain_kw = (
                parameters.sign * (values["internal_gain_kw"] + sun_kw) * values["mass_gain_share"]
            )
            lead_k = gain_kw / np.maximum(values["mass_conductance_kw_per_k"], 1e-3)
            units.mass[part] = np.where(np.isfinite(age_h), setback_k, units.x[part]) + lead_k
    if model.modulates:
        extras.sensed[:] = units.x


def start(model: UnitModel, weather: Conditions, supply: Supply) -> None:
    parameters, units, extras = model.parameters, model.units, model.extras
    hours = _HOUSE_H if units.mass.size or extras.backup.size or model.by_the_minute else 0
    hours = _SLOW_H if extras.draw_h.size else hours
    # By the weather and not by who needs a rod, so that a home starts alike among any others.
    if parameters.backup_waits and weather.ambient_c < 0:
        hours = max(_SLOW_H, min(round(3 * parameters.backup_wait_kh), 72))
    hours = hours if parameters.initial_on_share is None else 0
    still = np.zeros(model.count if model.own_offsets else model.layout.count.size)
    week_h = model.week_h
    if hours:  # on whole minutes, and with a week added so that the clock stays positive
        model.week_h = np.floor(week_h * 60 + 1e-6) / 60 + 168 - hours
    if parameters.scheduled:
        model.advance(0.0, 0.0, weather, still, still, supply)  # looks up each user's set-point
    _place(model, weather, float(supply.heat[0]))
    if not hours:
        return
    model.key += 16  # so that the run itself does not repeat these draws
    for hour in range(hours):
        factor = draw_factor(parameters, model.week_h + hour, 1.0)
        model.advance(float(hour), 1.0, weather._replace(draw_factor=factor), still, still, supply)
    model.key, model.week_h = model.key - 16, week_h
    units.unlock_h[:] -= hours
    units.forced_h[:] -= hours
    units.due_h[:] -= hours
