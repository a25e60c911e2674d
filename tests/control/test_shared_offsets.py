"""An offset for a share of the homes stays with that share, whatever stands around the law."""

import numpy as np
import pytest

from mosaik_tcl import Command, Population, Scenario, Simulation


def stepped(commands, vm_min_pu):
    data = {
        "time": {"start": "2017-07-15 12:00", "duration": "2h", "step": "2min"},
        "weather": {"constant_c": 32},
        "population": [{"preset": "ac", "count": 400}],
        "grid": {"network": "case33bw", "limits": {"vm_min_pu": vm_min_pu}},
        "controller": {"type": "setback", "safe": True},
    }
    simulation = Simulation(Scenario.from_dict(data))
    for command in commands:
        simulation.step(command)
    return simulation._stepper._fleets[0].model.fleet._model.extras.middle


def test_safe_near_a_limit_gives_a_quarter_of_the_homes_the_whole_offset():
    taken_k = stepped([Command(setpoint_offset_k=2, offset_share=0.25)] * 20, 0.905)
    assert np.mean(taken_k > 1.9) == pytest.approx(0.25, abs=0.02)
    assert np.mean(taken_k == 0) == pytest.approx(0.75, abs=0.02)


def test_a_limit_holds_that_share_back_and_moves_no_other_home():
    taken_k = stepped([Command(setpoint_offset_k=-2, offset_share=0.25)] * 3, 0.908)
    assert np.mean(taken_k == 0) == pytest.approx(0.75, abs=0.02)
    assert -0.45 < taken_k.mean() < -0.02


@pytest.mark.parametrize(
    ("rate", "mean_k", "moved"), [(-6, 0.4, 0.25), (0, 0.5, 0.25), (6, 0.6, 1)]
)
def test_a_rate_after_it_moves_the_mean_and_only_that_share_goes_home(rate, mean_k, moved):
    fleet = Population("ac", 400)
    fleet.step(60, 32, setpoint_offset_k=2, offset_share=0.25)
    assert fleet.step(60, 32, rate).setpoint_offset_k == pytest.approx(mean_k, abs=0.01)
    assert np.mean(fleet._model.extras.middle > 0) == pytest.approx(moved, abs=0.02)
