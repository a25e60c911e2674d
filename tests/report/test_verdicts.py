import pytest

from mosaik_tcl import InputError, run
from mosaik_tcl.report import verdict
from tests.support import small

CIGRE = {"network": "create_cigre_network_mv", "load_scaling": 0.8}
DOWN = {"kind": "schedule", "basis": "baseline", "points": [[0, 0], ["5min", -0.3]]}


def said(**settings):
    summary = run(small(**settings)).summary
    return " ".join(f"{a.question} {a.text}" for a in verdict.answers(summary)), summary


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channel__downlink": {"outages": [["4min", "20min"]]}}, "channel outage"),
        ({"channel__uplink": {"outages": [["4min", "20min"]]}}, "channel outage"),
        ({"channel__downlink": {"opt_out": 0.9}}, "opt-out"),
        ({"population__0__max_offset_k": 0.02}, "comfort limit"),
        (
            {
                "grid": CIGRE | {"event": {"at": "2min", "open": ["Transformer-0"]}},
                "population__0__buses": [5],
            },
            "grid outage",
        ),
    ],
)
def test_a_miss_gets_its_true_cause(settings, cause):
    text, summary = said(reference=DOWN, controller={"type": "observer"}, **settings)
    assert summary["shortfalls"][0]["cause"] == cause
    assert "track? Yes" not in text


def test_one_step_beyond_a_cap_is_no_yes():
    cap = {"kind": "cap", "points": [[0, 2.0], ["20min", 1.0], [1230, 2.0]]}
    text, summary = said(reference=cap, population__0__max_offset_k=0.01)
    assert summary["cap"]["passed_s"] == 30
    assert "hold? Yes" not in text
    assert "hold? Yes" in said(reference={"kind": "cap", "limit_mw": 2.0})[0]


@pytest.mark.parametrize(
    "reference", [{"kind": "cap", "limit_mw": 3.0}, {"kind": "schedule", "block": "10min"}]
)
@pytest.mark.parametrize("ambient_c", [10, 70])
def test_a_fleet_that_is_all_off_or_all_on_gets_no_yes(reference, ambient_c):
    text = said(
        reference=reference,
        weather={"constant_c": ambient_c},
        population__0__spread=0,
        population__0__forced_switches_per_h=0,
    )[0]
    assert "Yes" not in text and "nothing to offer" in text
    assert ("cannot hold its set-point" in text) == (ambient_c == 70)


def test_air_conditioners_in_winter_cause_no_discomfort_and_precooling_does():
    comfort = said(reference=None, weather={"constant_c": 5})[1]["comfort"]
    assert comfort["discomfort_kh"] == 0 < 5 < comfort["outside_band_kh"]
    comfort = said(
        reference=None,
        controller={"type": "setback", "offset_k": -2},
        population__0__preset="light-ac",
    )[1]["comfort"]
    assert comfort["discomfort_kh"] == pytest.approx(comfort["outside_band_kh"], abs=0.01)
    assert comfort["discomfort_kh"] > 0.1


def test_only_a_regulation_signal_is_scored():
    assert said()[1]["regulation"] is None
    assert said(reference={"kind": "regulation"})[1]["regulation"]["score"] > 0


def test_totals_cover_the_last_step_with_its_command():
    blocked = {"type": "cycling", "duty": 0, "start": "1h"}
    summary = said(reference=None, time={"duration": "2h", "step": "1h"}, controller=blocked)[1]
    assert summary["energy"]["baseline_mwh"] == pytest.approx(2 * 1.2, rel=0.05)
    assert summary["energy"]["mwh"] == pytest.approx(1.2, rel=0.05)


@pytest.mark.parametrize(
    ("settings", "notice"),
    [
        ({"controller": {"stop": "2h"}}, "controller.stop is not used"),
        ({"controller": {"stop": 1000}}, "takes effect at 0:17:00"),
        ({"channel__uplink": {"outages": [[31, 59]]}}, "between two steps"),
        ({"channel__downlink": {"outages": [["1h", "2h"]]}}, "after the run's last step"),
        ({"population__0__preset": "heat-pump", "population__0__setpoint_c": 68}, "or 68 °F?"),
        (
            {"reference": None, "controller": {"type": "setback", "offset_k": 3}},
            "holds the setback",
        ),
    ],
)
def test_notices(settings, notice):
    assert any(notice in each for each in said(**settings)[1]["notices"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"setpoint_c": 72}, "or 72 °F"),
        ({"model": "fokker-planck", "classes": 4096, "cells": 4000}, "GB"),
        (
            {"model": "fokker-planck", "cells": 2000, "noise_k_per_sqrt_h": 1},
            "min for each simulated hour",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run(small(population=[{"count": 10} | keys]))
