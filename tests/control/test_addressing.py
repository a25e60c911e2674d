"""Commands for single populations, and what a law declares of itself."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_tcl import Command, InputError, RunError, Scenario, Simulation, connect, run
from mosaik_tcl.control.laws.economic import Economic
from mosaik_tcl.control.laws.priority import Priority
from mosaik_tcl.control.laws.setback import Setback
from mosaik_tcl.control.zone_split import shared_out
from tests.support import recorder, world

TWO = {
    "time": {"start": "2017-01-12 05:00", "duration": "2h", "step": "5min"},
    "weather": {"constant_c": 0},
    "population": [
        {"name": "rooms", "preset": "heat-pump", "count": 60, "shards": 2},
        {"name": "tanks", "preset": "water-heater", "count": 40},
    ],
}
ROOMS_DOWN = Command(setpoint_offset_k=1.5, population="rooms")


class Says:
    needs_reference = False

    def __init__(self, answer):
        self.answer, self.seen = answer, []

    def step(self, observation):
        self.seen.append(observation)
        return self.answer


def ran(answer, **settings):
    law = Says(answer)
    keys = {key.replace("__", "."): value for key, value in settings.items()}
    return run(Scenario.from_dict(TWO), settings=keys, controller=law), law.seen


def offsets_k(seen):
    return {name: round(own.setpoint_offset_k, 6) for name, own in seen.populations.items()}


def test_a_command_reaches_only_its_population_and_a_plain_one_all():
    one, seen = ran(ROOMS_DOWN)
    plain, frame = ran(Command(setpoint_offset_k=1.5))[0].timeseries, one.timeseries
    assert offsets_k(seen[-1]) == {"rooms": 1.5, "tanks": 0}
    assert (frame["rooms.p_mean_mw"] == plain["rooms.p_mean_mw"]).all()
    assert np.allclose(frame["tanks.p_mean_mw"], frame["tanks.p_mean_baseline_mw"])
    assert not np.allclose(plain["tanks.p_mean_mw"], plain["tanks.p_mean_baseline_mw"])


def test_a_plain_command_in_a_list_is_for_the_others_in_a_world_and_in_a_simulation():
    answer = [Command(setpoint_offset_k=-1), ROOMS_DOWN]
    result, seen = ran(answer)
    assert offsets_k(seen[-1]) == {"rooms": 1.5, "tanks": -1}
    simulation = Simulation(Scenario.from_dict(TWO))
    while not simulation.done:
        simulation.step(answer)
    pd.testing.assert_frame_equal(simulation.result().timeseries, result.timeseries)


def test_each_populations_telemetry_passes_the_uplink_and_adds_up():
    result, seen = ran(ROOMS_DOWN, channel__uplink={"delay": "10min", "meter_noise": 0.02})
    for each in seen:
        assert sum(x.p_mw for x in each.populations.values()) == pytest.approx(each.p_mw)
    assert [offsets_k(each)["rooms"] for each in seen[:4]] == [0, 1.5, 0, 1.5]
    assert seen[-1].populations["rooms"].fleet.count == 60
    off_mw = seen[-1].populations["tanks"].p_mean_mw - result.timeseries["tanks.p_mean_mw"].iloc[-4]
    assert 1e-6 < abs(off_mw) < 0.08 * seen[-1].populations["tanks"].p_rated_mw


def test_a_cap_goes_by_each_populations_own_offset():
    law = Says([Command(setpoint_offset_k=-1), ROOMS_DOWN])
    law.needs_reference = True
    cap = {"reference": {"kind": "cap", "limit_mw": 9}}
    run(Scenario.from_dict(TWO), settings=cap, controller=law)
    assert offsets_k(law.seen[-1]) == {"rooms": 1.5, "tanks": 0}


@pytest.mark.slow
def test_safe_holds_a_limit_that_a_command_for_one_population_would_break():
    grid = {"network": "case33bw", "load_scaling": 0.6, "replace_load": False}
    keys = {"time__step": "1min", "population__0__count": 300}
    limit_pu = ran(None, grid=grid, **keys)[0].summary["grid"]["vm_min_pu"] - 0.004
    keys["grid"] = grid | {"limits": {"vm_min_pu": limit_pu}}
    heat = Command(setpoint_rate_k_per_h=-6, population="rooms")
    blind, (safe, seen) = ran(heat, **keys)[0], ran(heat, controller__safe=True, **keys)
    assert blind.summary["grid"]["violation_s"] > 600
    assert safe.summary["grid"]["violation_s"] < 0.2 * blind.summary["grid"]["violation_s"]
    assert offsets_k(seen[-1])["rooms"] < -1 and abs(offsets_k(seen[-1])["tanks"]) < 0.5


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (Command(population="room"), "population: 'room' is unknown; did you mean 'rooms'"),
        (Command(population=0), "population: 0 is no name"),
        ([ROOMS_DOWN, ROOMS_DOWN], "two commands for the same population"),
        ([ROOMS_DOWN, 0.5], "give only commands"),
    ],
)
def test_a_wrong_address_is_refused(answer, said):
    with pytest.raises(RunError, match=said):
        ran(answer)


@pytest.mark.parametrize(
    "more",
    [
        {"controller__release_rate_k_per_h": 4},
        {"controller__safe": True, "grid__network": "case33bw"},
    ],
)
def test_after_the_hours_each_population_goes_home_and_no_other_moves(more):
    keys = {"controller.stop": "10min"} | {key.replace("__", "."): x for key, x in more.items()}
    simulation = Simulation(Scenario.from_dict(TWO), keys, controller=Says(ROOMS_DOWN))
    while not simulation.done:
        simulation.step()
    assert offsets_k(simulation.observation) == pytest.approx({"rooms": 0, "tanks": 0}, abs=0.02)


def test_a_built_in_laws_release_brings_home_populations_with_other_limits():
    event = {"type": "setback", "offset_k": 4, "stop": "10min", "release_rate_k_per_h": 6}
    keys = {"controller": event, "population.tanks.max_offset_k": 5}
    simulation = Simulation(Scenario.from_dict(TWO), keys)
    while not simulation.done:
        simulation.step()
    assert offsets_k(simulation.observation) == pytest.approx({"rooms": 0, "tanks": 0}, abs=0.02)
    in_a_world = run(Scenario.from_dict(TWO), settings=keys).timeseries
    pd.testing.assert_frame_equal(simulation.result().timeseries, in_a_world)


def test_an_empty_list_is_silence():
    pd.testing.assert_frame_equal(ran([])[0].timeseries, ran(None)[0].timeseries)


def test_a_population_without_units_can_be_seen_and_commanded():
    tanks = {"name": "tanks", "preset": "water-heater", "uptake": 0}
    answer = [ROOMS_DOWN, Command(setpoint_offset_k=3, population="tanks")]
    keys = {"grid": {"network": "case33bw"}, "controller__safe": True}
    result, seen = ran(answer, population__1=tanks, channel__uplink={"meter_noise": 0.01}, **keys)
    assert result.summary["status"] == "complete" and seen[-1].populations["tanks"].p_mw == 0


def test_a_subclass_with_a_step_of_its_own_is_not_refused_for_what_ours_needs():
    class Mine(Priority):
        def step(self, observation):
            return 0.5

    densities = {"population": [{"count": 9, "model": "fokker-planck", "classes": 2}]}
    keys = densities | {"reference": {"kind": "steps", "points": [[0, 0.1]]}}
    assert run(Scenario.from_dict(TWO | keys), controller=Mine()).summary["status"] == "complete"


def test_our_simulator_in_a_foreign_ones_place_gets_what_its_law_needs():
    params = {"type": "permits", "safe": True, "cap": True}
    simulator = {"python": "mosaik_tcl.simulators:ControllerSimulator", "params": params}
    keys = {"grid": {"network": "case33bw"}, "reference": {"kind": "cap", "limit_mw": 0.1}}
    result = run(Scenario.from_dict(TWO | keys | {"controller": {"simulator": simulator}}))
    assert result.summary["energy"]["change_pct"] < -10


def test_in_a_world_of_ones_own():
    with world(cache=False) as own:
        fleets = own.start("Population", step_size=60)
        rooms, others = fleets.Population(name="rooms", count=9), fleets.Population(count=9)
        law = own.start("Controller", step_size=60).Controller(type=Says(ROOMS_DOWN))
        weather = own.start("Signal", step_size=60).Weather(constant_c=32)
        connect(own, [rooms, others], controller=law, weather=weather)
        meter, rows = recorder(own, 60)
        own.connect(rooms, meter, ("setpoint_offset[K]", "rooms"))
        own.connect(others, meter, ("setpoint_offset[K]", "others"))
        own.run(180, print_progress=False)
    assert rows[-1] == {"time_s": 120, "rooms": 1.5, "others": 0}


def test_a_law_is_asked_once_for_each_step_and_not_at_the_end():
    assert [each.time_s for each in ran(None)[1]] == list(range(0, 7200, 300))


def test_a_subclass_of_a_law_needs_and_gives_what_that_does():
    class Mine(Economic):
        pass

    priced = Scenario.from_dict(TWO | {"price": {"points": [[0, 50], ["1h", 300]]}})
    named = run(priced, settings={"controller.type": "economic"}).timeseries
    assert named["p_plan_mw"].notna().all()
    pd.testing.assert_frame_equal(run(priced, controller=Mine()).timeseries, named)
    with pytest.raises(InputError, match="has no price to go by"):
        run(Scenario.from_dict(TWO), controller=Mine())


def test_a_law_says_for_itself_which_keys_cannot_act():
    class Mine(Setback):
        pass

    notices = run(Scenario.from_dict(TWO), controller=Mine(precondition_k=2, offset_k=9)).summary[
        "notices"
    ]
    assert "controller: precondition_k is not used: `precondition` is 0" in notices
    assert any("holds the setback of 9 K" in each for each in notices)


@given(
    st.lists(st.tuples(st.floats(-20, 20), st.floats(0, 1)), min_size=1, max_size=4),
    st.floats(-20, 20),
)
def test_a_zones_rate_is_shared_out_and_nobody_moves_against_it(populations, mean):
    wishes, weights = np.transpose([*populations, (0.0, 0.1)])
    weights /= weights.sum()
    rates = shared_out(mean, wishes, weights)
    assert weights @ rates == pytest.approx(mean, abs=1e-9)
    assert ((rates - wishes) * (mean - weights @ wishes) >= -1e-9).all()
    assert len({round(rate, 9) for rate in rates[rates != wishes]}) <= 1
