"""A run in the caller's hands gives what the World gives."""

import copy
import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest

import mosaik_tcl
from mosaik_tcl import Command, InputError, RunError, Simulation, run
from mosaik_tcl.control import Observer, Permits
from mosaik_tcl.scenario.toml_file import bundled
from tests.support import small

GRID = {"network": "case33bw", "limits": {"vm_min_pu": 0.912}}
CASES = {
    "plain": {},
    "hours": {"controller": {"start": "5min", "stop": "20min", "release_rate_k_per_h": 0.5}},
    "channel": {
        "channel.uplink": {"delay": 40, "period": 90, "meter_noise": 0.01, "outages": [[300, 800]]},
        "channel.downlink": {"jitter": 40, "loss": 0.2},
    },
    "safe cap": {
        "grid": GRID,
        "reference": {"kind": "cap", "target": "feeder", "limit_mw": 3.8},
        "controller.safe": True,
        "population.0.shards": 2,
    },
}


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.timeseries, other.timeseries, check_exact=True)
    for key in one.summary.keys() - {"stepping_s", "notices"}:
        assert one.summary[key] == other.summary[key], key
    assert one.grid == other.grid
    np.testing.assert_equal(one.snapshots, other.snapshots)


def finished(simulation, law=None):
    while not simulation.done:
        simulation.step(*[law.step(simulation.observation)] if law else [])
    return simulation.result()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("name", "law"), [("observer", Observer), ("permits", Permits)])
@pytest.mark.slow
def test_an_own_loop_an_object_and_a_name_give_the_same(case, name, law):
    scenario = small(**CASES[case], controller__type=name)
    named = run(scenario)
    assert_same(finished(Simulation(scenario), law()), named)
    assert_same(run(small(**CASES[case]), controller=law()), named)


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled())
def test_each_bundled_scenario_equals_its_world(name):
    hours = {"time.duration": min(mosaik_tcl.Scenario.load(name).time.duration, 6 * 3600)}
    assert_same(finished(Simulation(name, hours)), run(name, settings=hours))


def test_silence_is_the_open_loop_and_a_command_gets_a_baseline():
    scenario = small(reference=None, grid=GRID)
    alone, silent, shedding = run(scenario), Simulation(scenario), Simulation(scenario)
    while not silent.done:
        silent.step(None)
        shedding.step(1.0)
    assert_same(silent.result(), alone)
    frame = shedding.result().timeseries
    assert frame["p_tcl_baseline_mw"].equals(alone.timeseries["p_tcl_mw"])
    assert frame["setpoint_offset_k"].iloc[-1] == pytest.approx(59 / 120)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("unbalanced", [False, True])
@pytest.mark.slow
def test_a_copy_goes_its_own_way_and_changes_nothing(clone, unbalanced):
    more = {"grid": {"network": "create_cigre_network_lv", "unbalanced": unbalanced}}
    scenario = small(**CASES["channel"], **more, population__0__count=50, controller__safe=True)
    simulation = Simulation(scenario)
    for _ in range(5):
        simulation.step()
    twin, other = clone(simulation), clone(simulation)
    assert other.step(-5.0).time_s == simulation.step().time_s
    done = finished(simulation)
    assert_same(finished(twin), done)
    assert not finished(other).timeseries.equals(done.timeseries)
    assert_same(run(scenario), done)


def test_bad_commands_change_nothing_and_an_early_result_is_partial():
    simulation = Simulation(small())
    for command, said in [
        (Command(setpoint_offset_k=[1, 0, 0]), "3 entries for 1 zone"),
        (Command(permit_level=3.0), "needs_requests"),
        (float("nan"), "not a finite"),
    ]:
        with pytest.raises(InputError, match=said):
            simulation.step(command)
    for _ in range(10):
        simulation.step()
    early = simulation.result()
    assert early.partial and len(early.timeseries) == 10
    assert_same(finished(simulation), run(small()))
    with pytest.raises(RunError, match="has ended"):
        simulation.step()


class Spy:
    needs_indoor = True

    def __init__(self):
        self.seen = []

    def step(self, observation):
        self.seen.append(observation)


def test_a_law_knows_what_an_aggregator_knows():
    time = {"start": "2023-03-26 01:45", "duration": "30min", "timezone": "Europe/Berlin"}
    weather = {"points": [[0, 30], ["30min", 36]]}
    spy = Spy()
    result = run(small(time=time, weather=weather, channel__uplink__delay=60), controller=spy)
    frame, first, last = result.timeseries, spy.seen[0], spy.seen[-1]
    assert (first.time_s, first.age_s, first.ambient_c) == (60, 60, 30.2)
    assert first.irradiance_w_per_m2 is first.price_per_mwh is None
    assert last.local_time.time() == dt.time(3, 14, 30)
    assert last.p_expected_mw == frame["p_expected_mw"].iloc[-1]
    assert first.indoor_c == pytest.approx(20, abs=0.05)
    assert result.summary["messages"]["per_unit_h"] == pytest.approx(120, rel=0.02)
    # The line's means, and its last value beyond the end.
    assert first.forecast("ambient_c", 870, 3) == pytest.approx([31.65, 34.55, 36])
    assert first.forecast("p_ref_mw", 1740, 1) == pytest.approx(frame["p_ref_mw"][2:].mean(), 1e-3)
    with pytest.raises(InputError, match="did you mean 'ambient_c'"):
        first.forecast("ambient", 60, 1)
    with pytest.raises(InputError, match="was a Python object"):
        run(result.scenario)


def test_a_regulation_signal_stays_unforeseen():
    seen = Simulation(small(reference={"kind": "regulation"})).observation
    assert seen.indoor_c is None
    assert seen.forecast("p_ref_mw", 30, 60) == pytest.approx(
        seen.forecast("p_expected_mw", 30, 60)
    )


@pytest.mark.parametrize(
    "more", [{}, {"controller.safe": True}, {"reference": {"kind": "cap", "limit_mw": 9}}]
)
def test_a_command_for_each_zone_reaches_only_its_zone(more):
    grid = {"network": "case33bw", "load_scaling": 0.5, "zones": [[1, 2], [3, 4]]}
    simulation = Simulation(small(grid=grid, population__0__count=100, **more))
    for _ in range(15):
        zones = simulation.step(Command(setpoint_offset_k=[1, 0, 0])).zones
    assert zones.setpoint_offset_k == pytest.approx([1, 0, 0], abs=1e-6)
