import functools
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mosaik_tcl
from mosaik_tcl import InputError, Scenario
from mosaik_tcl.study.fit import faults, words
from tests.support import invoke, rms

WEATHER = "pvlib:723170TYA.CSV"
HIDDEN = {
    "home-heat-pump": (
        "2017-01-02",
        "2017-12-01",
        {
            "resistance_k_per_kw": 6.5,
            "internal_gain_kw": 0.6,
            "solar_aperture_m2": 4,
            "lag_share": 0.8,
            "lag": "12h",
        },
    ),
    "home-ac": (
        "2017-07-03",
        "2017-08-14",
        {
            "resistance_k_per_kw": 3.3,
            "internal_gain_kw": 1.2,
            "solar_aperture_m2": 1.5,
            "lag_share": 0.2,
        },
    ),
}


def metered_kw(population, start, seed=5):
    """Hourly means from a real run, so that the fit's own simulation is checked too."""
    data = {
        "seed": seed,
        "time": {"start": start, "duration": "21d", "step": "20min"},
        "weather": {"file": WEATHER},
        "population": population,
    }
    frame = mosaik_tcl.run(Scenario.from_dict(data)).timeseries.set_index("time")
    return (1e3 * frame["p_tcl_mw"].rolling(2).mean().shift(-1)).resample("h").mean().rename("p_kw")


@functools.cache
def hidden(preset, month):
    return metered_kw({"preset": preset, "count": 3000} | HIDDEN[preset][2], HIDDEN[preset][month])


@pytest.mark.parametrize("preset", HIDDEN)
@pytest.mark.slow
def test_a_fit_to_hidden_values_predicts_another_month(preset):
    hidden(preset, 0).to_csv("meter.csv")
    done = invoke(
        "fit",
        "meter.csv",
        "--weather",
        WEATHER,
        "--preset",
        preset,
        "--count",
        3000,
        "--out",
        "out",
    )
    assert done.exit_code == 0, done.output
    (population,) = tomllib.loads(Path("out/population.toml").read_text())["population"]
    truth, ours = hidden(preset, 1), metered_kw(population, HIDDEN[preset][1], seed=6)
    assert rms(ours - truth) <= 0.15 * truth.mean()
    assert ours.mean() == pytest.approx(truth.mean(), rel=0.05)
    assert "shed and rebound?" in (html := Path("out/report.html").read_text(encoding="utf-8"))
    assert "Not checked." in html


@pytest.mark.slow
def test_a_feeders_base_load_is_fitted_beside_the_units_and_written_as_a_profile():
    units = hidden("home-heat-pump", 0)
    base = (
        400 + 150 * np.sin(units.index.hour / 24 * 2 * np.pi) + 100 * (units.index.dayofweek >= 5)
    )
    (units + 5 * base.to_numpy()).rename("p_kw").to_csv("meter.csv")
    done = mosaik_tcl.fit(
        "meter.csv",
        WEATHER,
        "home-heat-pump",
        3000,
        "out",
        feeder=True,
        settings={"schedule_share": 0.4},
    )
    assert done.scores["held_out"]["simulated"]["cv_rmse_pct"] < 8
    assert done.values["resistance_k_per_kw"] == pytest.approx(6.5, rel=0.15)
    assert {"internal_gain_kw", "setpoint_c"} & set(done.not_fixed)
    text = Path("out/population.toml").read_text()
    profile = tomllib.loads("\n".join(line[2:] for line in text.splitlines()[-5:]))["grid"][
        "profile"
    ]
    data = tomllib.loads(text) | {
        "time": {"start": "2024-01-06", "duration": "2h", "step": "1h"},
        "weather": {"constant_c": 30},
    }
    data["grid"] = {"network": "case33bw", "replace_load": False, "profile": profile}
    saturday = mosaik_tcl.run(Scenario.from_dict(data, "out")).timeseries.iloc[0]
    assert saturday["p_feeder_mw"] - saturday["losses_mw"] == pytest.approx(
        done.base_load_kw[120] / 1e3, rel=1e-3
    )
    assert done.base_load_kw[120:].mean() - done.base_load_kw[:120].mean() == pytest.approx(
        500, abs=200
    )


@pytest.mark.parametrize(
    ("change", "preset", "message"),
    [
        (lambda kw: kw[:100], "home-heat-pump", "too little data"),
        (lambda kw: kw.resample("D").mean(), "home-heat-pump", "less than a reading an hour"),
        (
            lambda kw: kw * 0 + np.random.default_rng(1).normal(90, 9, kw.size),
            "home-heat-pump",
            "no dependence",
        ),
        (lambda kw: kw * 0 + 5, "home-heat-pump", "no dependence"),
        (lambda kw: kw, "home-ac", "take one that heats"),
        (lambda kw: kw, "home-fridge", "stands indoors"),
        (lambda kw: kw.cumsum().rename("kW"), "home-heat-pump", "only rises"),
        (
            lambda kw: pd.Series(kw.to_numpy(), kw.index, name="power"),
            "home-heat-pump",
            "no unit of power",
        ),
    ],
)
@pytest.mark.slow
def test_data_that_allow_no_fit_get_a_message_and_no_files(change, preset, message):
    change(hidden("home-heat-pump", 0)).to_csv("meter.csv")
    with pytest.raises(InputError, match=message):
        mosaik_tcl.fit("meter.csv", WEATHER, preset, 3000, "out")
    assert not Path("out").exists()


HYDRONIC = "home-hydronic-heat-pump"


def _cold_spell(first_c, **keys):
    """A hidden fleet's meter: two weeks around `first_c`, and four days that are 12 K colder."""
    hours = np.arange(18 * 24)
    outdoor_c = first_c + 5 * np.sin(hours / 23) + 2 * np.sin(hours * np.pi / 12)
    outdoor_c -= np.interp(hours, [14 * 24, 15 * 24], [0, 12])
    fleet = mosaik_tcl.Population(HYDRONIC, 200, seed=7, resistance_k_per_kw=3.0, **keys)
    means_c = np.convolve(outdoor_c, [0.5, 0.5])[1:]
    kw = [1e3 * fleet.step(3600, each).p_mean_mw for each in means_c]
    time = pd.date_range("2018-01-01", periods=hours.size, freq="h", name="time")
    pd.DataFrame({"outdoor_c": outdoor_c, "p_kw": kw}, time)[:-1].to_csv("meter.csv")
    return functools.partial(
        mosaik_tcl.fit, "meter.csv", "meter.csv", HYDRONIC, 200, "out", hold_out_from="2018-01-15"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first_c", "bivalence_c", "sized_by", "said"),
    [(6, -7, "preset", "so it is the preset"), (-2, -1, "data", "The data fix the units")],
)
def test_the_size_is_the_datas_if_rods_ran_and_else_the_presets(
    first_c, bivalence_c, sized_by, said
):
    done = _cold_spell(first_c, bivalence_c=spread(bivalence_c), backup_kw=12.0)()
    assert done.sized_by == sized_by and said in Path("out/report.html").read_text("utf-8")
    assert done.values["bivalence_c"] == pytest.approx(bivalence_c, abs=1.5)
    assert abs(done.scores["held_out"]["simulated"]["bias_pct"]) < 10
    coldest_c = done.series.set_index("time")["ambient_c"].resample("D").mean()[:14].min()
    assert done.population["checked_down_to_c"] == pytest.approx(coldest_c, abs=0.1)


def spread(mean_c):
    return {"distribution": "normal", "mean": mean_c, "std": 2}


@pytest.mark.slow
def test_a_fleet_that_follows_the_meter_by_leaving_its_homes_cold_gets_a_no():
    small = {"p_electric_kw": 1.0, "backup_kw": 0.0}
    known = {"resistance_k_per_kw": 3.0, "internal_gain_kw": 0.4}
    done = _cold_spell(0, **small)(settings=small | known)
    answer = words.answers(done)[0]
    assert done.sized_by == "user"
    assert answer.text.startswith("No. The fitted fleet does not keep its set-points")


@pytest.mark.parametrize("noise_kw", [0.0, 0.05, 1.0])
def test_three_days_around_zero_are_a_fault_and_a_mild_rest_is_none(noise_kw):
    rng = np.random.default_rng(3)
    outdoor_c = 5 + 4 * np.sin(np.arange(960) / 30)
    outdoor_c[600:700] = 22
    p_kw = np.maximum(18 - outdoor_c, 0) * rng.normal(1.5, 0.2, 960)
    p_kw[200:272] = 0
    p_kw += rng.normal(0, noise_kw, 960)
    dead = faults.find(p_kw, outdoor_c, False)["zeros where such weather draws power"]
    assert np.flatnonzero(dead).tolist() == list(range(200, 272))
