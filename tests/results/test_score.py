import numpy as np
import pytest

from mosaik_tcl.results.score import Scorer, score_hour


def wave(t):
    return np.sin(t / 41) + 0.7 * np.sin(t / 23.3 + 1) + 0.5 * np.sin(t / 97 + t**2 / 2e5)


T = np.arange(420) * 10.0
SIGNAL = wave(T)


def parts(response, signal=SIGNAL):
    found = score_hour(signal, response)
    return found["accuracy"], found["delay"], found["precision"], found["score"]


def test_perfect():
    assert parts(SIGNAL) == pytest.approx((1, 1, 1, 1))


def test_delayed():
    assert parts(wave(T - 10)) == pytest.approx((1, 1, 1, 1))
    assert parts(wave(T - 20))[2] < 0.9
    assert parts(wave(T - 40))[:2] == pytest.approx((1, 0.9), abs=0.005)


@pytest.mark.parametrize("factor", [0.5, 1.5])
def test_scaled(factor):
    assert parts(factor * SIGNAL) == pytest.approx((1, 1, 0.5, 2.5 / 3))


def test_inverted():
    ramp = T / 4200 + 0.1  # no shift can turn an inverted ramp into a match
    assert parts(-ramp, ramp) == pytest.approx((0, 1, 0, 1 / 3))
    assert parts(-SIGNAL)[2] == 0
    assert parts(-SIGNAL)[3] < 0.6


def test_flat():
    assert parts(0 * SIGNAL) == pytest.approx((0, 1, 0, 1 / 3))
    assert parts(np.full(420, 0.8), np.ones(420)) == (
        None,
        None,
        pytest.approx(0.8),
        pytest.approx(0.8),
    )
    assert score_hour(0 * SIGNAL, SIGNAL) is None


def test_hours_are_scored_apart_from_any_step():
    scorer = Scorer()
    for t in np.arange(0, 7200, 4.0):
        scorer.add(t, wave(t), wave(t) * (1 if t < 3598 else 0.5))
    summary = scorer.summary()
    assert [hour["precision"] for hour in summary["hours"]] == pytest.approx([1, 0.5])
    assert summary["mileage_mw"] == pytest.approx(
        np.abs(np.diff(wave(np.arange(0, 7200, 4.0)))).sum()
    )
