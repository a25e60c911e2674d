"""The homes' physics against a naive model in small Euler steps, and their energy balance."""

import numpy as np
import pytest

from mosaik_tcl import Population
from mosaik_tcl.devices import physics
from tests.support import column

HOURS, FINE_S = 4, 0.5
BASE = {
    "mode": "heating",
    "resistance_k_per_kw": 4.0,
    "capacitance_kwh_per_k": 1.5,
    "p_electric_kw": 3.0,
    "cop": 2.5,
    "setpoint_c": 20.0,
    "deadband_k": 1.0,
    "lockout_s": 180.0,
    "forced_switches_per_h": 0,
    "initial_on_share": 0.4,
    "spread": 0,
}
PIECES = {
    "backup": {"backup_kw": 8.0, "p_electric_kw": 2.0},
    "cut-out and defrost": {"backup_kw": 9.0, "cutout_c": -8.0, "defrost_share": 0.125},
    "lag": {"lag_share": 0.7, "lag": 7200.0, "solar_aperture_m2": 5.0},
    "schedule": {"night_setback_k": 2.0, "sleep_h": 1.0, "wake_h": 2.5, "backup_kw": 8.0},
    "variable speed": {"min_output": 0.4},
}
OUTDOOR_C = np.repeat([9.0, -2.0, -12.0, 3.0], 4)  # each quarter of an hour
SUN = np.repeat([0.0, 300.0], 8)


def naive(p, temperature, on, offset_k=0.0):
    """Each quarter hour's mean kW, the last temperatures, and the heat put in and lost, in kWh."""
    h, backup, unlock_s = FINE_S / 3600, np.zeros_like(on), np.zeros(on.size)
    slow, output, kw, lost = np.array([OUTDOOR_C[0], SUN[0]]), 1.0, np.zeros(OUTDOOR_C.size), 0.0
    rng, obeys_s = np.random.default_rng(0), np.zeros(on.size)
    for k in range(round(HOURS / h)):
        quarter, now_s = int(k * FINE_S // 900), k * FINE_S
        weather = np.array([OUTDOOR_C[quarter], SUN[quarter]])
        slow += (weather - slow) * FINE_S / p.get("lag", 1e9)
        felt_c, sun = weather + p.get("lag_share", 0) * (slow - weather)
        asleep = p.get("sleep_h", 0) <= now_s / 3600 < p.get("wake_h", 0)
        below = 20 - p.get("night_setback_k", 0) * asleep - temperature
        if offset_k:
            obeys = now_s >= obeys_s
            gives_up = obeys & (rng.random(on.size) < p["overrides_per_kh"] * (below - 0.5) * h)
            obeys_s[gives_up] = now_s + p["override_duration"]
            below = below - offset_k * obeys
        switch = np.where(on, below <= -0.5, below >= 0.5) & (now_s >= unlock_s)
        on, unlock_s = on ^ switch, np.where(switch, now_s + 180, unlock_s)
        backup = np.where(backup, below > 0.3, below >= 1.3) & (weather[0] < 4.4)
        if "min_output" in p and now_s % 60 == 0:
            output = np.clip(below + 0.5, p["min_output"], 1)
        compressor = on * output * p["p_electric_kw"] * (weather[0] >= p.get("cutout_c", -90))
        element = backup * p.get("backup_kw", 0)
        heat = compressor * 2.5 * (1 - p.get("defrost_share", 0) * (weather[0] < 4.4)) + element
        loss = (temperature - felt_c) / 4 - p.get("solar_aperture_m2", 0) * sun / 1e3
        temperature = temperature + h * (heat - loss) / 1.5
        kw[quarter], lost = (
            kw[quarter] + (compressor + element).mean() * h * 4,
            lost + h * loss.mean(),
        )
    return kw, temperature, lost


@pytest.mark.parametrize("piece", PIECES)
def test_each_piece_matches_the_naive_model_and_closes_its_balance(piece):
    keys, count = BASE | PIECES[piece], 40
    first = Population(count=count, **keys)
    first.read(OUTDOOR_C[0])
    start_c = first.temperatures_c()
    expected_kw, expected_c, lost_kwh = naive(keys, start_c, first._model.units.on != 0)
    for dt_s in (2, 30, 900):
        fleet, quarters = Population(count=count, **keys), []
        for outdoor_c, sun in zip(OUTDOOR_C, SUN, strict=True):
            quarters.append(
                [fleet.step(dt_s, outdoor_c, irradiance_w_per_m2=sun) for _ in range(900 // dt_s)][
                    -1
                ]
            )
        kwh, backup_kwh = (
            np.diff(column(quarters, name), prepend=0) * 1e3 / count
            for name in ("energy_mwh", "backup_mwh")
        )
        assert 4 * kwh == pytest.approx(expected_kw, abs=0.02 * expected_kw.mean()), dt_s
        assert np.median(np.abs(fleet.temperatures_c() - expected_c)) < 0.01
        cop = 2.5 * (1 - keys.get("defrost_share", 0) * (OUTDOOR_C < 4.4))
        stored_kwh = 1.5 * (fleet.temperatures_c() - start_c).mean()
        assert ((kwh - backup_kwh) * cop + backup_kwh).sum() == pytest.approx(
            stored_kwh + lost_kwh, rel=1e-3
        )
    assert backup_kwh.any() == ("backup_kw" in keys)


@pytest.mark.parametrize("dt_s", [2, 30, 900])
@pytest.mark.parametrize("preset", ["home-water-heater", "home-heat-pump-water-heater"])
def test_a_tank_closes_its_balance_and_draws_by_the_hour(preset, dt_s):
    keys = {"resistance_k_per_kw": 1e6, "spread": 0, "draws_per_day": 15.0}  # without losses
    fleet = Population(preset, 4000, start_hour=5, **keys)
    fleet.read()
    start_c, hourly = fleet.temperatures_c().mean(), []
    for _ in range(2):
        hourly.append([fleet.step(dt_s) for _ in range(3600 // dt_s)][-1])
    stored_kwh = 0.22 * (fleet.temperatures_c().mean() - start_c) * 4000
    heat_kwh = hourly[-1].energy_mwh * 1e3 * fleet.settings.cop
    assert heat_kwh == pytest.approx(stored_kwh + hourly[-1].drawn_heat_kwh, rel=1e-3)
    profile, litre = np.array(fleet.settings.draw_profile), physics.WATER_KWH_PER_LITRE_K
    each_kwh = 10 * litre / (1 + 10 * litre / 0.22) * (start_c - 10)
    expected_kwh = 4000 * 15 * profile[5:7] / profile.sum() * each_kwh
    assert np.diff(column(hourly, "drawn_heat_kwh"), prepend=0) == pytest.approx(
        expected_kwh, rel=0.1
    )


def test_weekends_have_their_own_schedule():
    keys = BASE | {"away_setback_k": 3.0, "initial_on_share": None, "start_hour": 12}
    at_noon = [Population(count=200, start_weekday=day, **keys) for day in (2, 6)]
    assert [
        fleet.step(3600, 0) and fleet.temperatures_c().mean() for fleet in at_noon
    ] == pytest.approx([17, 20], abs=0.15)


def test_overrides_grow_with_discomfort():
    """A user overrides at a rate in proportion to the degree-hours outside the band."""
    fleet = Population(count=5000, **BASE | {"overrides_per_kh": 0.2, "override_duration": "9h"})
    obeying = [fleet.step(3600, 0, setpoint_offset_k=2).setpoint_offset_k / 2 for _ in range(4)]
    assert obeying[0] > 0.75
    assert obeying[3] / obeying[1] == pytest.approx(np.exp(-0.2 * 1.5 * 2), rel=0.08)


@pytest.mark.slow
def test_overrides_match_the_naive_model_and_close_their_balance():
    """Each side has its own luck, so it takes many units."""
    keys, count = BASE | {"overrides_per_kh": 0.5, "override_duration": 3600}, 40_000
    first = Population(count=count, **keys)
    first.read(OUTDOOR_C[0])
    start_c = first.temperatures_c()
    expected_kw, _, lost_kwh = naive(keys, start_c, first._model.units.on != 0, offset_k=2.0)
    for dt_s in (2, 30, 900):
        fleet = Population(count=count, **keys)
        quarters = [
            [fleet.step(dt_s, outdoor_c, setpoint_offset_k=2) for _ in range(900 // dt_s)][-1]
            for outdoor_c in OUTDOOR_C
        ]
        kwh = np.diff(column(quarters, "energy_mwh"), prepend=0) * 1e3 / count
        assert 4 * kwh == pytest.approx(expected_kw, abs=0.02 * expected_kw.mean()), dt_s
        stored_kwh = 1.5 * (fleet.temperatures_c() - start_c).mean()
        assert 2.5 * kwh.sum() == pytest.approx(stored_kwh + lost_kwh, rel=1e-3), dt_s


def naive_tanks(p, temperature, on, start_hour):
    """Each hour's mean kW, and the last temperatures. Draws come at random, as the profile says."""
    rng, dt_s, kw = np.random.default_rng(0), 2.0, np.zeros(HOURS)
    unlock_s, tank = np.zeros(on.size), p.capacitance_kwh_per_k
    for now_s in np.arange(0, 3600 * HOURS, dt_s):
        hour = int(now_s // 3600)
        per_h = p.draws_per_day * p.draw_profile[start_hour + hour] / sum(p.draw_profile)
        drawing = rng.random(on.size) < per_h * dt_s / 3600
        water = rng.exponential(p.draw_litres, drawing.sum()) * physics.WATER_KWH_PER_LITRE_K
        temperature[drawing] += (p.inlet_c - temperature[drawing]) * -np.expm1(-water / tank)
        below = (p.setpoint_c - temperature) / p.deadband_k
        switch = np.where(on, below <= -0.5, below >= 0.5) & (now_s >= unlock_s)
        on, unlock_s = on ^ switch, np.where(switch, now_s + p.lockout_s, unlock_s)
        heat = on * p.p_electric_kw * p.cop - (temperature - p.room_c) / p.resistance_k_per_kw
        temperature = temperature + heat / tank * dt_s / 3600
        kw[hour] += on.mean() * p.p_electric_kw * dt_s / 3600
    return kw, temperature


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "p_kw"), [("home-water-heater", 4.5), ("home-heat-pump-water-heater", 0.5)]
)
def test_hourly_draws_match_the_naive_model(preset, p_kw):
    keys = {"p_electric_kw": p_kw, "setpoint_c": 48.0, "deadband_k": 6.0, "draws_per_day": 15.0}
    keys |= {"spread": 0, "forced_switches_per_h": 0, "initial_on_share": 0.1, "start_hour": 4}
    count = 100_000
    first = Population(preset, count, **keys)
    first.read()
    expected_kw, expected_c = naive_tanks(
        first.settings, first.temperatures_c(), first._model.units.on != 0, 4
    )
    for dt_s in (2, 30, 900):
        fleet = Population(preset, count, **keys)
        hourly = [[fleet.step(dt_s) for _ in range(3600 // dt_s)][-1] for _ in range(HOURS)]
        kw = np.diff(column(hourly, "energy_mwh"), prepend=0) * 1e3 / count
        assert kw == pytest.approx(expected_kw, rel=0.03), dt_s
        assert fleet.temperatures_c().mean() == pytest.approx(expected_c.mean(), abs=0.05), dt_s


def test_the_element_has_its_own_power_factor_and_voltage_dependence():
    keys = BASE | {"backup_kw": 5.0, "cutout_c": 0.0, "backup_power_factor": 0.8}
    fleet = Population(count=10, buses=[1], **keys)
    reading = [fleet.step(3600, -20, vm_pu=[0.9]) for _ in range(2)][-1]
    assert (reading.p_mw, reading.q_mvar) == pytest.approx((0.05 * 0.81, 0.05 * 0.81 * 0.75))


def test_restart_delay_spreads_the_pickup_evenly():
    fleet = Population("light-ac", 4000, buses=[1], restart_delay="10min")
    fleet.step(7200, 32, vm_pu=[0.0])
    shares = [fleet.step(150, 32, vm_pu=[1.0]).p_mw / fleet.p_rated_mw for _ in range(4)]
    assert shares == pytest.approx([0.25, 0.5, 0.75, 1], abs=0.025)


@pytest.mark.parametrize(("stagger", "mean_k"), [(True, 0.3), (False, 0.5)])
def test_staggered_thermostats_keep_the_mean_offset(stagger, mean_k):
    fleet = Population(count=1000, offset_step_k=0.5, stagger=stagger)
    assert fleet.step(30, 32, setpoint_offset_k=0.3).setpoint_offset_k == pytest.approx(
        mean_k, abs=0.003
    )
    assert set(fleet._model.extras.middle) <= {0.0, 0.5}


def test_even_sampling_gives_few_units_the_right_mean():
    spread = {"distribution": "uniform", "low": 2, "high": 6}
    ratings = [
        Population(count=7, seed=s, p_electric_kw=spread, sampling="even").p_rated_mw
        for s in range(3)
    ]
    assert ratings == pytest.approx([0.028] * 3)
