"""The presets, the households and `fit` against measurements."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from benchmarks import validation
from mosaik_tcl import Population
from mosaik_tcl.devices import hydronic
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.signals.households import Households, sizes
from mosaik_tcl.signals.window import Span
from mosaik_tcl.study.fit import fit

HYDRONIC = "home-hydronic-heat-pump"


def test_a_floor_is_slower_and_cooler_and_summer_leaves_the_hot_water():
    floor, radiators = (
        Parameters.parse({"preset": HYDRONIC, "emitters": e}) for e in ("floor", "radiators")
    )
    assert (hydronic.flow_c(floor, -12), hydronic.flow_c(radiators, -20)) == (35, 45)
    assert floor.capacitance_kwh_per_k > 2 * radiators.capacitance_kwh_per_k
    fleet = Population(HYDRONIC, 10)
    energy_mwh = [fleet.step(3600, 26.0).energy_mwh for _ in range(24)][-1]
    assert 100 * energy_mwh == pytest.approx(6.5 / 4.95, rel=0.01)


@pytest.mark.slow
def test_fitted_on_wpuq_it_follows_the_next_weeks_and_their_peak(fleets):
    file = fleets / "wpuq_22_heat_pumps_2020.csv"
    weeks = {"start": "2020-01-06", "hold_out_from": "2020-02-10", "end": "2020-03-16"}
    done = fit(file, file, HYDRONIC, 22, **weeks)
    score = done.scores["held_out"]["simulated"]
    assert score["cv_rmse_pct"] <= 18 and abs(score["peak_bias_pct"]) <= 15


@pytest.mark.slow
@pytest.mark.parametrize(("column", "count"), [("free_71_kw", 71), ("air_63_kw", 63)])
def test_fitted_on_two_mild_swiss_weeks_it_predicts_the_cold_spell(column, count, fleets):
    done = validation.swiss(fleets, column)
    score = done.scores["held_out"]["simulated"]
    assert abs(score["bias_pct"]) <= 20 and abs(score["peak_bias_pct"]) <= 25
    assert done.population["count"] == count and done.sized_by == "preset"


@pytest.mark.slow
def test_fitted_on_wpuqs_mild_winter_the_homes_stay_warm(fleets):
    file = fleets / "wpuq_22_heat_pumps_2020.csv"
    fleet = Population(**fit(file, file, HYDRONIC, 22, end="2020-03-15").population)
    fleet.step(4 * 86400, -1)
    assert fleet.temperatures_c().min() > 17.5 and fleet.indoor_c() > 19.5


def _mean_morning(frame, column):
    """By a regression that shares no code with the product's."""
    called = frame["challenge_flag"].groupby(frame.index.date).transform("max") > 0
    weather = frame[["average_outside_temperature", "average_solar_radiance"]].ffill()
    terms = [weather.rolling(n, min_periods=1).mean() for n in (1, 6, 24)]
    terms.append(
        pd.get_dummies(frame.index.hour + 24 * (frame.index.dayofweek > 4)).set_index(frame.index)
    )
    x, y = pd.concat(terms, axis=1).to_numpy(float), frame[column] / frame["connected_clients"]
    quiet = (~called & y.notna() & (frame.index < "2023-04-01")).to_numpy()
    more = y - x @ np.linalg.lstsq(x[quiet], y[quiet])[0]
    days = frame.index[(frame["challenge_flag"] > 0) & (frame.index.hour == 7)].normalize()
    mornings = [more[day:].iloc[4:11] for day in days[days >= "2023-02-01"]]
    mean = np.nanmean(mornings, axis=0)
    return mean[:2].sum(), -mean[2:6].sum(), mean[6]


@pytest.mark.slow
def test_fitted_on_earlier_events_it_predicts_the_later_ones(fleets):
    file = fleets / "lcpr_substation_c_2022-23.csv"
    done = fit(
        file,
        file,
        "home-baseboard",
        feeder=True,
        hold_out_from="2023-02-01",
        count_column="connected_clients",
        setpoint_column="average_temperature_setpoint",
        indoor_column="average_inside_temperature",
        settings={
            "meter.column": "total_energy_consumed",
            "meter.unit": "kWh",
            "weather.column": "average_outside_temperature",
        },
    )
    frame = pd.read_csv(file, index_col=0, parse_dates=True)
    series = done.series.set_index("time")
    frame = frame[frame.index < "2023-03-12"].join(series[["measured_kw", "simulated_kw"]])
    assert frame["measured_kw"].dropna().to_numpy() == pytest.approx(
        frame["total_energy_consumed"][frame["measured_kw"].notna()]
    )
    true, ours = (_mean_morning(frame, f"{name}_kw") for name in ("measured", "simulated"))
    assert (np.abs(np.divide(ours, true) - 1) < [0.3, 0.15, 0.3]).all()


def homes_kw(span, count, seed, kwh_per_year):
    source = Households(span)
    return np.array(
        [
            source.draw_kw(kwh_per_year * size, 1, [seed, 1, i]).values
            for i, size in enumerate(sizes(count, [seed]))
        ]
    )


def test_households_draw_as_wpuqs_do(fleets):
    true = pd.read_csv(fleets / "wpuq_22_households_2020.csv")["p_total_kw"]
    winter = pd.concat([true[: 60 * 24], true[-31 * 24 :]])
    span = Span(dt.datetime(2019, 12, 1), 91 * 86400, 3600)
    sums = [homes_kw(span, 22, seed, true.mean() * 8760 / 22).sum(axis=0) for seed in range(5)]
    assert np.mean(sums) == pytest.approx(winter.mean(), rel=0.15)
    assert np.max(sums, axis=1).mean() == pytest.approx(winter.max(), rel=0.25)


@pytest.mark.parametrize("count", [1, 5, 20, 100])
def test_the_peak_for_each_home_falls_with_the_count_as_the_ieee_homes_does(count, fleets):
    true = pd.read_csv(fleets / "ieee_lv_100_homes_1min.csv", index_col=0).to_numpy().T
    ours = homes_kw(Span(dt.datetime(2020, 1, 15), 86400, 60), 400, 1, 2800)
    peaks = [
        x.reshape(-1, count, x.shape[1]).mean(axis=1).max(axis=1).mean() / x.mean()
        for x in (ours, true)
    ]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.2)
