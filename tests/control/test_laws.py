import numpy as np
import pytest

from mosaik_tcl import Observation, Population, Scenario
from mosaik_tcl.control import ControlLoop, Ftiss
from mosaik_tcl.scenario.plan import prepare
from tests.support import closed_loop, column, rms


def seen(**values):
    usual = {
        "time_s": 0,
        "dt_s": 30,
        "p_mw": 4.0,
        "p_rated_mw": 10.0,
        "p_ref_mw": 4.0,
        "p_output_mw": 4.0,
    }
    return Observation(**usual | {"boundary_density_mw_per_k": 10.0} | values)


@pytest.mark.parametrize(
    ("values", "rate"),
    [
        ({"p_output_mw": 4.4}, 8 * 0.2 / 2),
        ({"p_ref_mw": 4.1, "p_ref_rate_mw_per_h": 2.0}, (-8 * 0.1 - 0.2) / 2),
        ({"p_output_mw": 4.4, "boundary_density_mw_per_k": 0.0}, 8 * 0.2 / 1),
        ({"p_output_mw": 14.0, "boundary_density_mw_per_k": 0.0}, 6),
        ({"p_feeder_mw": 30.4, "p_ref_mw": 30.0}, 8 * 0.2 / 2),
    ],
)
def test_ftiss_is_the_papers_law(values, rate):
    assert Ftiss(tracks="output").step(seen(**values)).setpoint_rate_k_per_h == pytest.approx(rate)


@pytest.mark.parametrize("law", ["ftiss", "pi", "observer", "markov", "priority"])
@pytest.mark.parametrize(
    ("preset", "dt_s"),
    [
        ("ac", 2),
        ("ac", 60),
        ("heat-pump", 10),
        ("refrigerator", 30),
        ("water-heater", 60),
        ("house", 30),
    ],
)
def test_defaults_work_across_steps_and_presets(law, preset, dt_s):
    population, ambient_c = Population(preset, 5000), 0 if preset == "heat-pump" else 32
    baseline_mw = population.expected_p_mw(ambient_c)
    # These two do not know what happens when a set-point outruns slow units.
    slow = preset in ("refrigerator", "water-heater") and law in ("ftiss", "pi")
    period_s = 7200 if slow else 1200
    wave = np.sin(np.arange(0, 2 * period_s + 1, dt_s) * 2 * np.pi / period_s)
    wave_mw = 0.04 * population.p_rated_mw * wave
    readings = closed_loop(population, ControlLoop(law), dt_s, ambient_c, baseline_mw + wave_mw)
    assert rms(column(readings, "p_mw") - baseline_mw - wave_mw[:-1]) < 0.5 * rms(wave_mw)


def paper(name, seed, law, population=None, **settings):
    """Errors in % (drawn, y, settled) and the last reading, without mosaik's overhead."""
    scenario = Scenario.load(name)
    plan, times_s = prepare(scenario), np.arange(781) * 30.0
    fleet = Population(**plan.shards[0].params | {"seed": seed} | (population or {}))
    reference = plan.reference.at(times_s)
    loop = ControlLoop(**plan.controller | {"type": law} | settings)
    readings = closed_loop(fleet, loop, 30, plan.weather.ambient_c.at(times_s), reference)
    drawn, y = (
        100 * (column(readings, n) - reference[:-1]) / fleet.p_rated_mw
        for n in ("p_mw", "p_output_mw")
    )
    return np.array(
        [
            rms(drawn[60:]),
            rms(y[60:]),
            rms(drawn[70:]),
            readings[-1].switches,
            readings[-1].messages,
        ]
    )


@pytest.mark.parametrize(
    ("name", "printed", "goal"), [("paper-1k", 0.896, 0.40), ("paper-100k", 0.497, 0.06)]
)
@pytest.mark.slow
def test_ftiss_meets_the_paper_and_the_observer_beats_it(name, printed, goal):
    ftiss, observer = (
        np.mean([paper(name, seed, law) for seed in range(1, 11)], axis=0)
        for law in ("ftiss", "observer")
    )
    assert ftiss[1] == pytest.approx(printed, rel=0.2)
    assert observer[2] <= goal
    assert observer[3] <= 1.1 * ftiss[3]


def test_switch_events_are_enough_for_ftiss():
    bins, events = (
        paper("paper-100k", 1, "ftiss", {"telemetry": mode}) for mode in ("bins", "switch-events")
    )
    assert (events[:2] <= 1.25 * bins[:2]).all()
    assert events[4] * 50 <= 779 * 100_000


@pytest.mark.parametrize(("law", "most"), [("ftiss", 1.5), ("observer", 0.7)])
def test_stable_with_delay_and_loss(law, most):
    assert paper("paper-1k", 1, law, {"downlink": {"delay": 18, "loss": 0.1}})[0] < most


@pytest.mark.parametrize(
    ("population", "settings"),
    [
        ({}, {"plant_gain_per_k": 0.1}),
        ({}, {"plant_gain_per_k": 40}),
        ({"deadband_k": 2.0, "noise_k_per_sqrt_h": 0.2}, {}),
        ({"downlink": {"opt_out": 0.2}}, {}),
        ({"downlink": {"delay": 60, "jitter": 10}}, {}),
        ({}, {"uplink": {"delay": 30, "meter_noise": 0.002}}),
        ({}, {"uplink": {"meter_noise": 0.01}}),
    ],
)
def test_the_observer_holds_under_wrong_ideas_and_delay(population, settings):
    assert paper("paper-1k", 2, "observer", population, **settings)[2] < 1.0


@pytest.mark.parametrize("law", ["observer", "pi"])
def test_no_windup_after_an_impossible_request(law):
    population = Population(count=5000, max_offset_k=0.3)
    share = np.repeat([0.1, 0.5], [360, 121])
    readings = closed_loop(population, ControlLoop(law), 30, 32, share * population.p_rated_mw)
    drawn = column(readings, "p_mw") / population.p_rated_mw
    assert drawn[300:355].min() > 0.3
    assert rms(drawn[375:] - 0.5) < 0.01
