from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pvlib.iotools import read_tmy3

import mosaik_tcl
from mosaik_tcl import InputError
from mosaik_tcl.files.formats import locate
from mosaik_tcl.scenario.plan import prepare
from mosaik_tcl.study import episodes, workers
from mosaik_tcl.study.capacity import capacity, cases, shares
from mosaik_tcl.study.capacity.days import extreme_start
from mosaik_tcl.study.capacity.search import Seeds, Trial, judged
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.jobs import make_jobs
from tests.support import invoke, small, small_file

STUDY = """
time = { duration = "1h", step = "5min" }
weather = { constant_c = 32 }
population = { preset = "light-ac", count = 16, power_factor = 1 }
grid = { network = "net.json" }
"""
ALWAYS_ON = {"population.0.setpoint_c": -40}


@pytest.fixture(autouse=True)
def cable():
    """A line of 100 kW with almost no impedance, and 10 kW of other load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.01, 0.1, 0.1, 0, 0.1 / 3**0.5 / 0.4)
    pp.create_load(net, 1, 0.01)
    pp.to_json(net, "net.json")
    small_file(STUDY)


def found(settings=None, laws=(), seeds=1, **keys):
    return capacity(
        "study.toml",
        laws,
        seeds,
        settings=settings,
        options=Options("out", 1, overwrite=True),
        **keys,
    )


def test_units_that_always_run_give_the_closed_form():
    done = found(ALWAYS_ON)
    (row,) = done.table.to_dict("records")
    assert (row["count"], row["cause"], row["element"]) == (int(90 / 5.6), "overload", "Line-0")
    assert row["time"] == "2017-07-15 00:00:00"
    assert done.shown[0].note.startswith("This is one seed. That is too few")
    assert "held in 1 of 1 (2 to 100 %)" in done.answers[0].text


def test_the_time_of_what_binds_follows_a_change_of_the_clock():
    changes = {
        "time": {"start": "2024-03-31 01:00", "duration": "3h", "step": "30min"},
        "time.timezone": "Europe/Berlin",
        "grid.profile": [{"points": [["0h", 1], ["2h", 15]], "interpolation": "hold"}],
    }
    # Two hours after 01:00, the clocks have skipped from 02:00 to 03:00.
    assert found(changes).table["time"][0] == "2024-03-31 04:00:00+02:00"


@pytest.mark.slow
def test_control_adds_units_plain_runs_confirm_it_and_it_resumes(monkeypatch):
    command = (
        "capacity",
        "study.toml",
        "--controllers",
        "permits",
        "--episodes",
        2,
        "--out",
        "out",
        "--workers",
        1,
        "--discomfort",
        6,
    )
    assert invoke(*command).exit_code == 0
    counts = pd.read_csv("out/table.csv").set_index("controller")["count"]
    assert 16 < counts["none"] < counts["permits"] < 60
    trials = pd.read_csv("out/episodes.csv").query("controller == 'permits' and holds")
    assert trials["discomfort_kh_per_day"].max() <= 6
    for factor, breaks in ((0.6, False), (1.8, True)):
        changes = {
            "seed": 99,
            "population.0.count": round(factor * counts["none"]),
            "grid.replace_load": False,
        }
        assert (
            bool(mosaik_tcl.run("study.toml", settings=changes).summary["grid"]["violation_s"])
            == breaks
        )
    monkeypatch.setattr(workers, "run_episode", None)
    assert invoke(*command).exit_code == 0
    assert "Simultaneity" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_net_that_is_beyond_its_limits_or_beyond_the_search_is_said_to_be():
    done = found({"grid.load_scaling": 11}, ["permits"])
    assert done.table["count"].tolist() == [0, 0]
    assert "without any of these units" in done.answers[0].text
    assert found(max_count=10).answers[0].text.startswith("At least 10")


@pytest.mark.slow
@pytest.mark.parametrize(("scaling", "max_count"), [(11, None), (1, 2)])
def test_notices_are_kept_where_the_scenarios_count_is_never_tried(scaling, max_count):
    done = found({"grid.load_scaling": scaling, "grid.unbalanced": True}, max_count=max_count)
    assert any("lacks zero-sequence data" in notice for notice in done.notices)
    assert not any("cannot hold its set-point" in notice for notice in done.notices)


def test_a_search_that_ends_at_0_is_refused():
    with pytest.raises(InputError, match="counts of 1 or more"):
        found(max_count=0)


@pytest.mark.slow
def test_a_diverged_trial_is_too_many():
    limits = {"vm_min_pu": 0.01, "loading_max_pct": 1e9}
    big = {
        "population.0.p_electric_kw": 5000,
        "population.0.resistance_k_per_kw": 0.002,
        "population.0.capacitance_kwh_per_k": 2000,
    }
    (row,) = found(ALWAYS_ON | big | {"grid.limits": limits}).table.to_dict("records")
    # The most that an impedance Z can deliver is V² ÷ 2(|Z| + R), here 33 MW.
    assert (row["count"], row["cause"]) == (6, "diverged")


@pytest.mark.parametrize("which", ["coldest", "hottest"])
def test_it_picks_the_extreme_day(which):
    name = "pvlib:723170TYA.CSV"
    days = (
        read_tmy3(locate(name), coerce_year=2017)[0]
        .temp_air["2017-01-02":"2017-12-30"]
        .resample("D")
        .mean()
    )
    scenario = small(weather={"file": name}, time={"start": "2017-06-01", "duration": "24h"})
    expected = days.idxmin() if which == "coldest" else days.idxmax()
    assert extreme_start(scenario, which) == expected.tz_localize(None)


def test_the_search_finds_the_rank_and_that_meets_the_share_nine_times_in_ten():
    rng, met = np.random.default_rng(0), []
    for _ in range(100):
        true, seeds = rng.integers(5, 25, 80), Seeds(40, 0.9, 16, 256)
        while due := seeds.due():
            for seed, count in due.items():
                seeds.add(seed, count, Trial("" if count <= true[seed] else "overload"))
        assert seeds.deciding.holds == np.sort(true[:40])[1] and len(seeds.fresh) == 40
        met.append((np.arange(5, 25) >= seeds.deciding.holds).mean() >= 0.9)
    assert np.mean(met) >= 0.9
    assert (shares.rank(21, 0.9), shares.rank(22, 0.9), shares.seeds_needed(0.9)) == (0, 1, 22)
    assert shares.interval(8, 10) == pytest.approx((0.4439, 0.9748), abs=1e-4)


@pytest.mark.slow
def test_a_cap_binds_the_row_without_control_too_and_input_is_read_once():
    def spoil(done, total):
        Path("net.json").write_text("{}", encoding="utf-8")

    cap = {"reference": {"kind": "cap", "limit_mw": 0.03}, "controller.type": "permits"}
    done = capacity(
        "study.toml", (), 1, settings=ALWAYS_ON | cap, options=Options("out", 1, progress=spoil)
    )
    assert done.table[["count", "cause"]].to_numpy().tolist() == [[int(30 / 5.6), "cap"]]
    assert "The cap of 30 kW" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"seeds": 10**9}, "above the limit"),
        ({"share": 1e-12}, "is below"),
        ({"settings": {"weather.constant_c": 10}}, "never ran"),
    ],
)
def test_what_can_give_no_answer_is_refused(keys, said):
    Path("out/episodes").mkdir(parents=True)  # as a full disk leaves it
    with pytest.raises(InputError, match=said):
        found(**keys)


def test_a_fleet_keeps_its_homes_as_it_grows():
    def temperatures(count):
        keys = {"preset": "home-ac", "count": count, "placement": "random"}
        scenario = small(
            population=[keys], grid={"network": "create_cigre_network_lv"}, reference=None
        )
        (shard,) = prepare(scenario, lean=True).shards
        fleet = mosaik_tcl.Population(**shard.params)
        fleet.step(3600, 32.0)
        return set(fleet.temperatures_c().round(4))

    assert temperatures(13) < temperatures(17)


@pytest.mark.parametrize("law", [{}, {"controller": {"type": "observer", "safe": True}}])
def test_a_trial_that_ends_at_a_broken_limit_names_the_same_cause(law):
    rise = [{"points": [["0h", 1], ["1h", 12]], "interpolation": "hold"}]
    changes = {"time.duration": "4h", "grid.profile": rise, "population.0.count": 4} | law
    (job,) = make_jobs([({}, mosaik_tcl.Scenario.load("study.toml", changes))], 1)
    whole, cut = (workers.run_episode(job.bundle.data, job.bundle.files, x) for x in (False, True))
    assert whole["summary"]["steps"] == 48
    assert 12 < cut["summary"]["steps"] < 18
    assert judged(whole, 2)[:3] == ("overload", "Line-0", 3600)
    assert judged(cut, 2) == Trial("overload", "Line-0", 3600)  # and no figure of a part of the day
    assert episodes._whole(cut)


def test_a_law_without_a_reference_keeps_safe_if_it_is_the_scenarios_or_a_policy():
    Path("own.py").write_text(
        "from mosaik_tcl.gym import as_law\n"
        "Agent = as_law(lambda seen: [0])\n"
        "class Rule:\n    needs_reference = False\n    def step(self, seen): return 0\n"
        "class Other(Rule): pass\n"
    )
    base = mosaik_tcl.Scenario.load(
        "study.toml", {"controller": {"type": "own:Rule", "safe": True}}
    )
    laws = ("own:Rule", "own:Agent", "own:Other", "cycling")
    assert [cases.under(base, law).controller.safe for law in laws] == [True, True, False, False]
