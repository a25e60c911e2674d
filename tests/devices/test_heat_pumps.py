"""The hydronic heat pumps: their COP, their size, and their controls."""

import numpy as np
import pytest

import mosaik_tcl
from mosaik_tcl import InputError, Population, Scenario

AIR, GROUND = "home-hydronic-heat-pump", "home-ground-source-heat-pump"
# One house of 200 W/K at 20 °C, whose only heat is the heat pump's.
HOUSE = {"spread": 0.0, "resistance_k_per_kw": 5.0, "setpoint_c": 20.0, "deadband_k": 1.0}
HOUSE |= {"internal_gain_kw": 0.0, "hot_water_kwh_per_day": 0.0, "night_setback_k": 0.0}
HOUSE |= {"forced_switches_per_h": 0.0}


def each_kw(fleet, outdoor_c, steps, dt_s=3600, **command):
    """A home's mean power in each step, and its rod's."""
    before = fleet.read(outdoor_c).backup_mwh
    readings = [fleet.step(dt_s, outdoor_c, **command) for _ in range(steps)]
    rods_mw = np.diff([before, *(x.backup_mwh for x in readings)]) * 3600 / dt_s
    return np.array([[x.p_mean_mw for x in readings], rods_mw]) * 1e3 / fleet.count


def measured_cop(preset, outdoor_c, flow_c, **keys):
    curve = {"design_c": outdoor_c, "flow_c": flow_c, "bivalence_c": outdoor_c - 3.0}
    fleet = Population(preset, 1, **HOUSE | curve | keys)
    return (20 - outdoor_c) / 5 / each_kw(fleet, outdoor_c, 6)[0].mean()


@pytest.mark.parametrize(
    ("outdoor_c", "flow_c", "cop"),
    [(-7, 34, 2.98), (-7, 52, 2.15), (-10, 35, 2.68), (-10, 55, 1.84)],
)
def test_the_cop_is_that_of_keymarks_median_unit(outdoor_c, flow_c, cop):
    assert measured_cop(AIR, outdoor_c, flow_c) == pytest.approx(cop, rel=0.05)


@pytest.mark.parametrize(("flow_c", "cop"), [(34, 4.66), (52, 2.84)])
@pytest.mark.parametrize("outdoor_c", [0, -15])
def test_a_ground_source_units_cop_is_keymarks_in_any_frost(outdoor_c, flow_c, cop):
    assert measured_cop(GROUND, outdoor_c, flow_c, source_c=0) == pytest.approx(cop, rel=0.11)


def test_cop_is_the_value_at_the_rating_point_and_its_swing_leaves_frost_alone():
    assert measured_cop(AIR, 7, 35, cop=4.0) == pytest.approx(4.0, rel=1e-3)
    assert measured_cop(GROUND, -5, 35, source_c=0, cop=4.0) == pytest.approx(4.0, rel=1e-3)
    flat, usual = (Population(AIR, 1, **HOUSE, cop_swing=swing) for swing in (0, 1))
    assert flat.expected_p_mw(-5) == pytest.approx(usual.expected_p_mw(-5))
    assert flat.expected_p_mw(10) == pytest.approx(usual.expected_p_mw(0) / 2)


def test_the_fleet_draws_as_measured_homes_do_and_nothing_jumps():
    kw = {
        c: each_kw(Population(AIR, 400), c, 24)[0].mean() for c in (10, 5, 0, -4.9, -5.1, -6, -10)
    }
    assert 0.4 < kw[10] < 0.5 and 0.8 < kw[5] < 1.1 and 1.1 < kw[0] < 1.7 and kw[-4.9] < 2.3
    assert kw[-6] < 2 * kw[0] and kw[-10] < 3 * kw[0] and kw[-5.1] < 1.03 * kw[-4.9]


@pytest.mark.parametrize("preset", [AIR, GROUND, "home-heat-pump"])
def test_each_compressor_holds_its_own_house_down_to_its_bivalence(preset):
    homes = {"resistance_k_per_kw": [2.0, 5.0, 12.0], "bivalence_c": [-8.0, -2.0, -5.0]}
    keys = HOUSE | homes | {"backup_kw": 0.0, "away_setback_k": 0.0, "min_output": 0.3}
    for i, outdoor_c in enumerate(homes["bivalence_c"]):
        for colder_k in (0, 3):
            fleet = Population(preset, 3, **keys)
            fleet.step(86400, outdoor_c - colder_k)
            assert (fleet.temperatures_c()[i] > 19.4) == (not colder_k)


def test_a_rating_that_is_given_wins_and_a_home_keeps_its_size_among_others():
    assert Population(AIR, 10, p_electric_kw=2.0, backup_kw=0).p_rated_mw == pytest.approx(0.02)
    few, many = (
        Population(AIR, len(ids), identities=ids, buses=ids, resistance_k_per_kw=[3.0] * len(ids))
        for ids in ([7, 2], [7, 2, 5, 11])
    )
    assert few.p_rated_bus_mw == pytest.approx(many.p_rated_bus_mw[:2])
    assert few.p_rated_bus_mw[0] != few.p_rated_bus_mw[1]


@pytest.mark.parametrize("block", [{"duty_limit": 0}, {"vm_pu": [0.0]}], ids=["duty", "outage"])
@pytest.mark.parametrize(("outdoor_c", "most_back", "most_peak"), [(5, 0.45, 1.7), (-6, 0.3, 1.35)])
def test_recovery_after_an_hours_block_is_gentle(outdoor_c, most_back, most_peak, block):
    free, blocked = (Population(AIR, 400, buses=[0]) for _ in range(2))
    base_kw = each_kw(free, outdoor_c, 24, 900)[0]
    kw = [each_kw(blocked, outdoor_c, n, 900, **how)[0] for n, how in ((4, block), (20, {}))]
    assert 0.1 < (kw[1] - base_kw[4:])[:4].sum() / (base_kw[:4] - kw[0]).sum() < most_back
    assert 1 < (kw[1] / base_kw[4:]).max() < most_peak


def test_a_blocked_floor_heating_starts_again_before_its_room_has_cooled():
    fleet = Population(AIR, 1, **HOUSE, emitters="floor")
    each_kw(fleet, 5, 1, 1200, duty_limit=0)
    assert fleet.temperatures_c()[0] > 19.5 and fleet.step(60, 5).p_mw > 0


def test_the_rod_waits_for_its_degree_hours_and_keeps_its_call_while_held_off():
    fleet = Population(AIR, 1, **HOUSE, bivalence_c=-2.0, lag_share=0.0, lockout_s=0.0)
    fleet.read(0)
    lacked_kh = 0.0
    while not fleet.step(60, -12).p_backup_mw:
        lacked_kh += max(19.5 - fleet.temperatures_c()[0], 0) / 60
    assert lacked_kh == pytest.approx(2.0, abs=0.02)
    while fleet.temperatures_c()[0] < 19.8:  # here it would not start by itself
        assert fleet.step(60, -12).p_backup_mw
    assert not fleet.step(60, -12, duty_limit=0).p_mean_mw
    assert fleet.temperatures_c()[0] > 19.5 and fleet.step(60, -12).p_backup_mw
    while fleet.step(60, -12).p_backup_mw:
        assert fleet.temperatures_c()[0] < 20.05
    assert fleet.temperatures_c()[0] > 19.95


@pytest.mark.parametrize("wait_kh", [2, 10])
@pytest.mark.slow
def test_a_fleet_starts_in_its_steady_state_whatever_the_rods_wait(wait_kh):
    kw = each_kw(Population(AIR, 200, backup_wait_kh=wait_kh, hot_water_kwh_per_day=0), -14, 72)[0]
    assert kw[:6].mean() == pytest.approx(kw[48:].mean(), rel=0.1)


def test_after_an_outage_units_resume_within_their_restart_delay():
    fleet = Population(AIR, 100, buses=[0], emitters="floor", restart_delay=60)
    before_kw = each_kw(fleet, 0, 1, 900)[0]
    each_kw(fleet, 0, 1, 900, vm_pu=[0.0])
    assert each_kw(fleet, 0, 1, 900)[0] == pytest.approx(before_kw, rel=0.1)


@pytest.mark.slow
def test_refused_rods_go_on_asking_and_queue_when_permits_end():
    data = {"time": {"duration": "5h", "step": "1min"}, "weather": {"constant_c": -12}}
    data |= {"population": {"preset": AIR, "count": 300}}
    data |= {"reference": {"kind": "cap", "limit_mw": 1.0}}
    data["controller"] = {"type": "permits", "stop": "4h"}
    frame = mosaik_tcl.run(Scenario.from_dict(data)).timeseries
    mw, usual_mw = frame["p_tcl_mean_mw"].to_numpy(), frame["p_tcl_mean_baseline_mw"].mean()
    assert mw[10:240].mean() > 0.95 and mw[10:240].max() < 1.02 < usual_mw
    assert mw[240:250].max() < 1.15 * usual_mw and mw[240:].max() < 1.5 * usual_mw


@pytest.mark.slow
def test_permits_that_refuse_nothing_delay_no_rod():
    data = {"time": {"duration": "1d", "step": "10min"}, "weather": {"constant_c": -14}}
    data |= {"population": {"preset": AIR, "count": 40, "night_setback_k": 0}}
    data |= {"reference": {"kind": "cap", "limit_mw": 0.34}, "controller": {"type": "permits"}}
    frame = mosaik_tcl.run(Scenario.from_dict(data)).timeseries
    assert np.abs(frame["p_backup_mw"] - frame["p_backup_baseline_mw"]).mean() < 0.004


def test_a_stored_rating_outlasts_a_bivalence_and_serves_the_density_model():
    stored = Scenario.from_dict(
        {"time": {"duration": 60}, "weather": {"constant_c": 0}}
        | {"population": {"preset": "home-heat-pump", "count": 5}}
    ).resolved()
    stored["population"][0]["bivalence_c"] = -20
    assert "p_electric_kw" in Scenario.from_dict(stored).as_given()["population"][0]
    plain = dict.fromkeys(("mass_conductance_kw_per_k", "backup_kw", "overrides_per_kh"), 0.0)
    keys = HOUSE | plain | {"min_output": 1.0, "model": "fokker-planck"}
    assert Population(AIR, 10, **keys, p_electric_kw=3.0).p_rated_mw == pytest.approx(0.03)
    with pytest.raises(InputError, match="give p_electric_kw"):
        Population(AIR, 10, **keys)


def test_pre_heating_calls_no_rod():
    fleet = Population(AIR, 20, **HOUSE, bivalence_c=-5.0)
    kw, rods_kw = each_kw(fleet, -3, 24, setpoint_offset_k=-2)
    assert not rods_kw.any() and kw.mean() > 1.05 * 1e3 * fleet.expected_p_mw(-3) / 20


@pytest.mark.parametrize("outdoor_c", [8, -12])
def test_the_step_changes_nothing_and_the_balance_holds_from_the_first_hour(outdoor_c):
    fleets = [Population(AIR, 300, hot_water_kwh_per_day=0) for _ in range(2)]
    hours_kw = each_kw(fleets[0], outdoor_c, 4)[0]
    fine_kw = each_kw(fleets[1], outdoor_c, 720, 20)[0].reshape(4, -1).mean(axis=1)
    assert fine_kw == pytest.approx(hours_kw, rel=0.002)
    assert hours_kw == pytest.approx(fleets[0].expected_p_mw(outdoor_c) / 0.3, rel=0.15)


def notices(weather, **keys):
    data = {"time": {"duration": "2d", "step": "1h"}, "weather": weather}
    data["population"] = {"preset": AIR, "count": 5} | keys
    return " ".join(mosaik_tcl.run(Scenario.from_dict(data)).summary["notices"])


def test_a_day_that_is_colder_than_what_was_checked_is_told():
    one_cold_day = {"points": [["0h", 5], ["23h", 5], ["24h", -12], ["48h", -12]]}
    assert "mean of -12.0 °C against -7 °C" in notices(one_cold_day)
    assert "checked" not in notices({"points": [["0h", 5], ["9h", -12], ["18h", 5], ["48h", 5]]})
    assert "checked" not in notices(one_cold_day, checked_down_to_c=-15)


def test_keys_that_cannot_act_are_told_or_refused():
    assert "bivalence_c is not used" in notices({"constant_c": 0}, p_electric_kw=3, bivalence_c=-3)
    for preset in ("home-ac", "home-water-heater"):
        with pytest.raises(InputError, match="bivalence_c: is for"):
            Population(preset, 1, bivalence_c=-5)
