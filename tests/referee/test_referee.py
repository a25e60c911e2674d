"""The quick part. `make referee` runs hundreds of scenarios on fresh seeds."""

import subprocess
import sys

import pytest

from mosaik_tcl import Population, Scenario, Simulation
from tests.referee import checks, draw, faults, replay
from tests.support import ROOT

TOO_WEAK = {
    "seed": 1,
    "time": {"start": "2017-01-12 00:00", "duration": 6 * 3600, "step": 300},
    "weather": {"constant_c": -8},
    "population": [{"preset": "home-heat-pump", "count": 30}],
    "grid": {"network": "case33bw", "limits": {"vm_min_pu": 0.93}},
    "controller": {"type": "permits", "safe": True},
    "channel": {"downlink": {}, "uplink": {}},
}
TRACKING = TOO_WEAK | {
    "population": [{"preset": "light-ac", "count": 200}],
    "weather": {"constant_c": 27},
    "time": TOO_WEAK["time"] | {"duration": 3600},
    "grid": {"network": "case33bw", "load_scaling": 0.5, "limits": {}},
    "controller": {"type": "permits"},
    "reference": {"kind": "steps", "basis": "baseline", "points": [[0, 0], [600, 0.3]]},
}
LONG_STEPS = TRACKING | {
    "time": TOO_WEAK["time"] | {"duration": 3600, "step": 600},
    "controller": {"type": "setback", "offset_k": -2, "start": 3000},
}
IN_HOMES = TOO_WEAK | {
    "population": [{"preset": "home-heat-pump", "uptake": 0.5}],
    "grid": {"network": "create_kerber_landnetz_kabel_1", "limits": {"vm_min_pu": 0.9}},
    "controller": {"type": "setback", "stop": 3600},
}
ONE_ZONE_HELD = TOO_WEAK | {
    "grid": {"network": "case33bw", "limits": {"vm_min_pu": 0.912}},
    "time": TOO_WEAK["time"] | {"duration": 3600},
    "controller": {"type": "observer", "safe": True},
}


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 1)) for seed in range(60)]
)
@pytest.mark.slow
def test_the_referee_finds_nothing(seed):
    assert not checks.judge(draw.scenario(seed))


@pytest.mark.parametrize(
    ("fault", "data", "found"),
    [
        ("tracking_by_instants", TRACKING, "rmse_mean_pct is"),
        ("grid_by_instants", LONG_STEPS, "on the mean, and pandapower"),
        ("limits_before_comfort", TOO_WEAK, "drove homes beyond"),
        ("mean_offset_as_largest", ONE_ZONE_HELD, "and one moved by"),
        ("meters_in_other_homes", IN_HOMES, "the meters of a bus are"),
        ("power_bias", TRACKING, "adds up to"),
        ("nothing_owed", IN_HOMES | {"price": {"points": [[0, 50]]}}, "and running on gives"),
    ],
)
@pytest.mark.slow
def test_it_finds_each_fault_that_is_put_back(fault, data, found):
    assert checks.judge(data) == []
    with faults.FAULTS[fault]():
        assert found in " ".join(checks.judge(data))


def test_a_draw_of_water_in_the_runs_last_second_is_seen():
    tanks = {"preset": "home-heat-pump-water-heater", "count": 50}
    data = {"seed": 1, "population": [tanks], "time": {"duration": 120, "step": 60}}
    plain = Simulation(Scenario.from_dict(data))._stepper._fleets[0].model.fleet
    plain._model.extras.draw_h[:] = plain._model.use_h + 59.5 / 3600 * _draw_factor(plain)
    watched = replay.Fleet(plain)
    watched.play(Population.advance, plain, 60.0, 20.0, 0.0, None, None)
    assert watched.furthest_k.max() == pytest.approx(plain.accounts()["unmet_k"].max(), abs=1e-3)
    assert watched.furthest_k.max() > 1


def _draw_factor(population):
    return population._around.steady(20.0, 0.0, 30.0).draw_factor


@pytest.mark.slow
def test_the_command_runs():
    command = [
        sys.executable,
        "-m",
        "tests.referee",
        "--count",
        "2",
        "--first",
        "0",
        "--workers",
        "1",
    ]
    assert "2 passed, 0 failed" in subprocess.check_output(command, cwd=ROOT, text=True)
