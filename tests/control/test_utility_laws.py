"""permits, setback and cycling, and set-point laws on real thermostats."""

import numpy as np
import pytest

from mosaik_tcl import Population, Scenario, run
from mosaik_tcl.control import ControlLoop
from mosaik_tcl.report import verdict
from mosaik_tcl.scenario.plan import prepare
from tests.support import closed_loop, column, observe, rms, small

TMY = {"file": "pvlib:723170TYA.CSV"}


@pytest.mark.parametrize(
    ("preset", "ambient_c", "share"), [("light-ac", 32, 0.5), ("home-heat-pump", -10, 0.2)]
)
def test_permits_hold_a_cap_between_steps_and_after_an_outage(preset, ambient_c, share):
    fleet, loop = (
        Population(preset, 500, buses=[1], max_offset_k=4),
        ControlLoop("permits", cap=True),
    )
    cap_mw, reading, drawn = share * fleet.p_rated_mw, fleet.read(ambient_c), []
    for step in range(120):
        command = loop.step(observe(reading, 60, cap_mw, requests=fleet.requests_mw()))
        vm_pu = [float(not 10 <= step < 90)]
        for part in range(6):  # the command once, and then a look every 10 s
            said = command.as_arguments() if not part else {"setpoint_rate_k_per_h": None}
            reading = fleet.step(10, ambient_c, vm_pu=vm_pu, **said)
            drawn.append(reading.p_mw)
    assert 0.9 * cap_mw < np.mean(drawn[-120:]) and max(drawn) <= 1.02 * cap_mw


@pytest.mark.parametrize("count", [1, 5])
def test_permits_cost_no_comfort_where_no_limit_binds(count):
    """Though the weather and the voltage change each unit's power between request and grant."""
    comfort = run(
        small(
            population=[{"preset": "home-heat-pump", "count": count, "backup_kw": 3}],
            weather={"points": [[0, -14], ["8h", -4]]},
            time={"duration": "8h", "step": "3min"},
            grid={"network": "create_cigre_network_lv", "load_scaling": 0.3},
            reference=None,
            controller={"type": "permits", "safe": True},
        )
    ).summary["comfort"]
    assert comfort["discomfort_kh"] == pytest.approx(comfort["discomfort_baseline_kh"], abs=0.15)


def test_comfort_overrides_a_cap_only_if_asked_to():
    peaks = [
        run(
            small(
                population__0__preset="light-ac",
                time__duration="2h",
                time__step="60s",
                reference={"kind": "cap", "limit_mw": 0.1},
                controller={"type": "permits", "comfort_overrides_cap": key},
            )
        )
        .timeseries["p_tcl_mw"][10:]
        .max()
        for key in (False, True)
    ]
    assert peaks[0] <= 0.1 < 0.5 < peaks[1]


def test_permits_track():
    fleet = Population("light-ac", 2000)
    wave_mw = 0.05 * fleet.p_rated_mw * np.sin(np.arange(241) * np.pi / 40)
    wanted = fleet.expected_p_mw(32) + wave_mw
    readings = closed_loop(fleet, ControlLoop("permits"), 30, 32, wanted)
    means_mw = (wanted[:-2] + wanted[1:-1]) / 2
    assert rms(column(readings, "p_mean_mw")[1:] - means_mw) < 0.1 * rms(wave_mw)


def event(population, ambient_c=32, **controller):
    return run(
        small(
            population=[{"count": 1000} | population],
            weather={"constant_c": ambient_c},
            time={"duration": "6h", "step": "2min"},
            reference=None,
            controller={"start": "1h", "stop": "3h"} | controller,
        )
    )


@pytest.mark.parametrize("duty", [0, 0.2])
def test_cycling_limits_the_duty_and_reports_shed_and_rebound(duty):
    result = event({"preset": "light-ac"}, type="cycling", duty=duty)
    frame, summary = result.timeseries.set_index("time_s"), result.summary
    during = frame.loc[3720:10800]
    assert during["p_tcl_mw"].max() <= (duty + 0.01) * 5.6
    assert during["p_tcl_mw"].iloc[-15:].mean() >= 0.9 * duty * 5.6
    shed_mwh = (during["p_baseline_mw"] - during["p_tcl_mw"]).sum() / 30
    assert summary["shed"]["energy_mwh"] == pytest.approx(shed_mwh, rel=0.03)
    assert summary["rebound"]["first_hour_mwh"] > 0.3 * shed_mwh
    assert verdict.answers(summary)[0].question == "What was shed?"


def test_a_staggered_release_does_not_fire_every_element_at_once():
    homes = {"preset": "home-heat-pump", "schedule_share": 0, "overrides_per_kh": 0}
    sudden, staggered = (
        event(homes, 0, type="setback", release=how, precondition="30min").timeseries
        for how in ("sudden", "staggered")
    )
    assert staggered["setpoint_offset_k"][[10, 18, 25, 60, 179]].tolist() == pytest.approx(
        [0, -0.4, -1, 2, 0], abs=0.01
    )
    assert sudden["p_backup_mw"].max() > 0.5 * 11.7
    assert staggered["p_backup_mw"].max() < 0.3 * sudden["p_backup_mw"].max()


@pytest.mark.parametrize("law", ["ftiss", "pi", "observer", "markov", "priority", "permits"])
def test_every_law_moves_variable_speed_units(law):
    keys = {"preset": "home-heat-pump", "count": 1000, "min_output": 0.3, "schedule_share": 0}
    points = [[0, 0], ["10min", -0.15], ["25min", 0]]
    reference = {"kind": "schedule", "basis": "baseline", "points": points}
    summary = run(
        small(
            population=[keys],
            weather={"constant_c": 5},
            reference=reference,
            controller={"type": law},
        )
    ).summary
    assert summary["rmse_pct"] < 0.7 * summary["rmse_baseline_pct"]


def schedule(preset, count, start, step, **more):
    data = {
        "time": {"start": start, "duration": "12h", "step": step},
        "weather": TMY,
        "population": {"preset": preset, "count": count} | more.pop("units", {}),
        "reference": {"kind": "schedule", "block": "1h", "ramp": "15min"},
    }
    return Scenario.from_dict(data | more)


@pytest.mark.slow
def test_the_observer_tracks_on_thermostats_with_half_degree_steps():
    scenario = schedule(
        "house",
        5000,
        "2017-07-10 08:00",
        30,
        units={"offset_step_k": 0.5},
        controller={"type": "observer"},
    )
    assert run(scenario).summary["rmse_pct"] < 0.6


@pytest.mark.parametrize("law", ["ftiss", "pi", "observer"])
@pytest.mark.parametrize(
    "slow",
    [{"step": 300}, {"step": 60, "channel": {"uplink": {"period": 300}}}],
    ids=["step", "reports"],
)
@pytest.mark.slow
def test_a_law_backs_off_when_it_hears_seldom_and_says_so(law, slow):
    summary = run(
        schedule("house", 3000, "2017-07-10 08:00", controller={"type": law}, **slow)
    ).summary
    assert summary["rmse_pct"] < 1.1 * summary["rmse_baseline_pct"]
    assert any("backed off" in notice for notice in summary["notices"])


def test_the_papers_law_as_printed_is_not_said_to_back_off():
    assert run("paper-1k").summary["notices"] == []


@pytest.mark.parametrize(
    ("preset", "start"),
    [
        ("house", "2017-05-20 08:00"),
        ("home-heat-pump", "2017-03-12 00:00"),  # so warm that nearly all stay off
        ("home-heat-pump", "2017-03-21 00:00"),
    ],
)
@pytest.mark.slow
def test_the_expected_power_is_a_large_fleets_on_a_mild_day(preset, start):
    scenario = schedule(preset, 40_000, start, 300, reference=None)
    frame = run(scenario).timeseries
    hourly = (frame["p_expected_mw"] - frame["p_tcl_mw"]).groupby(frame["time_s"] // 3600).mean()
    assert rms(hourly) < 0.003 * prepare(scenario).p_rated_mw


def capped(**more):
    homes = [{"preset": "light-ac", "count": 400}]
    cap = {"kind": "cap", "limit_mw": 0.75}
    keys = {"time": {"duration": "3h", "step": 60}, "controller": {"type": "permits"}} | more
    return run(small(population=homes, reference=cap, **keys))


@pytest.mark.parametrize(
    "ending",
    [{"controller__stop": "30min"}, {"channel__downlink": {"outages": [["30min", "3h"]]}}],
    ids=["stop", "outage"],
)
def test_refused_units_come_back_at_the_release_rate(ending):
    slow, fast = (
        capped(**ending, controller__release_rate_k_per_h=rate).timeseries for rate in (0.2, 20)
    )
    # All on is 2.24 MW, and the baseline about 0.8.
    assert slow["p_tcl_mw"][30:].max() - 0.8 < 0.5 * (fast["p_tcl_mw"][30:].max() - 0.8)


def test_requests_pass_the_uplink():
    links = ({}, {"loss": 0.9}, {"opt_out": 0.9})
    perfect, lossy, silent = (capped(channel__uplink=link).summary for link in links)
    assert lossy["comfort"]["discomfort_kh"] > 1.2 * perfect["comfort"]["discomfort_kh"]
    assert silent["cap"]["passed_s"] > 1800 > perfect["cap"]["passed_s"]


def test_small_zones_leave_little_of_a_cap_unused():
    grid = {"network": "create_cigre_network_lv", "load_scaling": 0.7, "zone_count": 12}
    result = run(
        small(
            population=[{"preset": "home-heat-pump", "count": 24}],
            weather={"constant_c": -10},
            time={"duration": "8h", "step": "5min"},
            grid=grid,
            reference={"kind": "cap", "limit_mw": 0.03},
            controller={"type": "permits", "safe": True},
        )
    )
    assert 0.85 * 0.03 < result.timeseries["p_tcl_mean_mw"][48:].mean() <= 0.03
    assert verdict.answers(result.summary)[-1].text.startswith("Yes, but control took")


def test_a_law_that_tracks_well_is_not_said_to_back_off():
    reference = {"kind": "steps", "basis": "baseline", "points": [[0, 0], ["1h", -0.3]]}
    scenario = schedule("house", 3000, "2017-07-10 08:00", "2min", controller={"type": "observer"})
    summary = run(scenario, settings={"reference": reference}).summary
    assert summary["rmse_mean_pct"] < summary["rmse_mean_baseline_pct"] / 2
    assert not any("backed off" in notice for notice in summary["notices"])
