import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mosaik_tcl
from mosaik_tcl import InputError, Scenario, Simulation
from mosaik_tcl.cosimulation.runner import execute
from mosaik_tcl.files import rates
from mosaik_tcl.report import verdict
from mosaik_tcl.scenario.plan import prepare
from mosaik_tcl.signals import tariffs
from mosaik_tcl.signals.window import Span

TOU = {"points": [["0h", 60], ["7h", 200], ["10h", 90], ["17h", 240], ["20h", 80]], "repeat": True}


def study(law="economic", **settings):
    data = {
        "time": {"start": "2017-01-10", "duration": "2d", "step": "15min"},
        "weather": {"constant_c": 3},
        "population": [{"preset": "home-heat-pump", "count": 200, "max_offset_k": 1}],
        "price": TOU,
        "controller": {"type": law},
    }
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return Scenario.load(Scenario.from_dict(data), changes)


def direct(scenario):
    return execute(scenario, episode=True)


@pytest.mark.parametrize(
    ("name", "what", "per_mwh"),
    [
        ("Preis [€/MWh]", "€", 1),
        ("Arbeitspreis (ct/kWh)", "€", 10),
        ("Unit rate p/kWh", "£", 10),
        ("LBMP ($/MWHr)", "$", 1),
        ("price_eur_kwh", "€", 1000),
        ("gCO₂eq/kWh", "kg", 1),
        ("t CO2/MWh", "kg", 1000),
        ("zorkmids/kWh", None, 1000),
    ],
)
def test_units_of_rates(name, what, per_mwh):
    found = rates.find(name)
    assert (found.what, found.per_mwh) == (what, pytest.approx(per_mwh))
    assert rates.find(found.text)[:2] == found[:2]


@pytest.mark.parametrize(
    ("file", "keys", "start", "first"),
    [
        ("entsoe_de_2025_jan_may_jul.csv", {}, "2025-01-01", 2.16),
        ("entsoe_fi_2025_sep-dec.csv", {}, "2025-09-01", 95.75),
        (
            "nyiso_20171105damlbmp_zone.csv",
            {"column": "LBMP", "where": {"Name": "CAPITL"}, "dayfirst": False},
            "2017-11-05",
            27.78,
        ),
        ("co2_de_2020.csv", {}, "2019-12-20", 218.29),
    ],
)
def test_real_files_give_their_values(data, file, keys, start, first):
    kind = tariffs.CarbonSettings if "co2" in file else tariffs.PriceSettings
    span = Span(dt.datetime.fromisoformat(start), 7200, 300)
    assert tariffs.load(kind(file=file, **keys), span, data, [])[0].at(600) == pytest.approx(
        first, abs=0.01
    )


def test_a_tariff_follows_the_homes_clock_through_its_change():
    time = {
        "start": "2023-03-25 12:00",
        "duration": "1d",
        "step": "1h",
        "timezone": "Europe/Berlin",
    }
    frame = direct(study("uncontrolled", time=time)).timeseries
    by_hour = dict(zip(frame["time"].astype(str).str[11:13], frame["price_per_mwh"], strict=True))
    assert [by_hour[h] for h in ("16", "17", "06", "07", "10")] == [90, 240, 60, 200, 90]


def test_a_setback_saves_only_by_colder_homes_and_owes_its_heat():
    result = direct(study("setback", controller__offset_k=1, price={"constant": 100}))
    cost, frame = result.summary["cost"], result.timeseries
    assert cost["total"] == pytest.approx(100 * frame["p_tcl_mean_mw"].sum() / 4)
    # A K of 1.35 + 5.3 kWh in 200 homes, at a COP of about 2.2.
    assert cost["owed"] == pytest.approx(100 * 200 * 6.65e-3 / 2.2, rel=0.25)
    assert cost["saving_by_less_energy"] == pytest.approx(cost["saving"])
    assert "colder homes" in verdict.answers(result.summary)[1].text


@pytest.mark.slow
def test_the_plan_beats_the_rule_keeps_each_days_mean_and_the_world_agrees():
    planned, rule = mosaik_tcl.run(study()), direct(study("threshold"))
    assert planned.summary["cost"]["saving_pct"] > rule.summary["cost"]["saving_pct"] > 2
    offset_k = planned.timeseries["setpoint_offset_k"].to_numpy()
    assert np.abs(offset_k.reshape(2, -1).mean(axis=1)).max() < 0.05
    pd.testing.assert_frame_equal(direct(study()).timeseries, planned.timeseries)


def test_a_flat_price_costs_nothing_and_carbon_can_lead():
    assert abs(direct(study(price={"constant": 90})).summary["cost"]["saving_pct"]) < 0.5
    assert direct(study(price=None, carbon=TOU)).summary["carbon"]["saving_pct"] > 3


def test_without_a_feasible_plan_it_says_so_and_leaves_the_thermostats_alone():
    summary = direct(
        study(reference={"kind": "cap", "limit_mw": 0.01}, time__duration="6h")
    ).summary
    assert any("found no plan" in notice for notice in summary["notices"])
    assert summary["comfort"]["unit_offset_max_k"] == 0


@pytest.mark.slow
def test_tomorrows_prices_are_known_from_13_and_errors_grow_with_the_lead():
    times = pd.date_range("2017-01-10", periods=72, freq="h", name="time")
    pd.DataFrame({"€/MWh": times.day * 100 + times.hour}, times).to_csv("p.csv", encoding="utf-8")
    simulation = Simulation(
        study(price={"file": "p.csv"}, forecast__ambient_error_k=2, time__step="1h")
    )
    seen = [simulation.step(0.0) for _ in range(13)]
    assert seen[-2].forecast("price_per_mwh", 3600, 14)[-3:] == pytest.approx([1023, 1000, 1001])
    assert seen[-1].forecast("price_per_mwh", 3600, 13)[-3:] == pytest.approx([1023, 1100, 1101])
    errors = [
        Simulation(
            study(seed=n, forecast__ambient_error_k=2, population__0__count=1, time__step="12h")
        ).observation.forecast("ambient_c", 3600, 25)
        - 3
        for n in range(12)
    ]
    near_k, far_k = np.sqrt(np.mean(np.square(errors), axis=0))[[0, 24]]
    assert near_k < 0.5 and 1.2 < far_k < 2.8


def test_what_is_no_price_is_refused():
    Path("p.csv").write_text("time_h,Load (MW)\n0,5\n48,7\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"price.file: p.csv: is in 'MW'.*€/MWh"):
        prepare(study(price={"file": "p.csv"}))
    with pytest.raises(InputError, match=r"add \[price\]"):
        prepare(study(price=None))


def test_dated_events_and_a_replayed_setpoint():
    Path("e.csv").write_text(
        "date,from,to\n2017-01-10,06:00,08:00\n2017-01-11,17:00,21:00\n2017-03-01,06:00,07:00\n",
        encoding="utf-8",
    )
    listed = [{"start": "2017-01-10 06:00", "duration": "2h"}, ["41h", "2017-01-11 21:00"]]
    for events in ("e.csv", listed):
        frame = direct(study("cycling", controller__events=events, controller__duty=0)).timeseries
        hours = (frame["time_s"][frame["controlled"] == 1] // 3600).unique()
        assert hours.tolist() == [6, 7, 41, 42, 43, 44]
        assert frame["p_tcl_mean_mw"][[30, 170]].max() == 0
    Path("s.csv").write_text(
        "time_h,set-point °C\n0,20.3\n12,19.5\n24,21\n36,21\n", encoding="utf-8"
    )
    scenario = study(
        "replay", controller__setpoint={"file": "s.csv"}, population__0__overrides_per_kh=0
    )
    stored = mosaik_tcl.run(scenario, out="o")
    assert stored.timeseries["setpoint_offset_k"][[40, 60, 120]].tolist() == pytest.approx(
        [0, 0.8, -0.7], abs=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "limit_k", "start", "least_pct"),
    [("home-heat-pump", 1, "2025-01-13", 6.0), ("home-ac", 1, "2025-07-07", 14.9)],
)
def test_it_saves_on_real_prices_under_a_cap(data, preset, limit_k, start, least_pct):
    weather = str(data / "dwd_try2010_mannheim.dat") if "heat" in preset else "pvlib:723170TYA.CSV"
    scenario = study(
        time={"start": start, "duration": "7d", "step": 60},
        weather={"file": weather},
        population=[{"preset": preset, "count": 1000, "max_offset_k": limit_k}],
        price={"file": str(data / "entsoe_de_2025_jan_may_jul.csv")},
    )
    cap_mw = float(prepare(scenario).expected.means(np.arange(673) * 900.0).max())
    result = direct(Scenario.load(scenario, {"reference": {"kind": "cap", "limit_mw": cap_mw}}))
    assert result.summary["cost"]["saving_pct"] > least_pct
    assert (
        result.timeseries["p_tcl_mean_mw"].to_numpy().reshape(-1, 15).mean(1).max() < 1.02 * cap_mw
    )
