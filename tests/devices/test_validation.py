"""The home presets and the fit against OCHRE and measurements."""

import pytest

from benchmarks import validation


def beyond(rows):
    return [row for row in rows if row[3] and abs(row[2] / row[1] - 1) > row[3]]


def test_presets_use_the_energy_and_cycle_as_their_references(fleets):
    assert beyond(validation.presets(fleets)[0]) == []


@pytest.mark.parametrize("kind", validation.OCHRE)
@pytest.mark.slow
def test_a_fit_without_events_predicts_them(fleets, kind):
    assert beyond(validation.events(fleets, kind)[0]) == []


@pytest.mark.slow
def test_a_fit_follows_measured_heat_pumps_on_days_held_out(fleets):
    score = validation.wpuq(fleets, "home-heat-pump").scores["held_out"]["simulated"]
    assert score["cv_rmse_pct"] <= 22
    assert abs(score["bias_pct"]) <= 5
