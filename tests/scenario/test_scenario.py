import tomllib
from pathlib import Path

import numpy as np
import pytest

from mosaik_tcl import InputError, Scenario, run
from mosaik_tcl.scenario.plan import prepare
from mosaik_tcl.scenario.toml_file import bundled
from tests.support import SMALL, invoke, small, small_file


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["population.0.cuont=5"], "population[0].cuont: unknown key; did you mean 'count'?"),
        (["time.step=soon"], "time.step: 'soon' is not a duration"),
        (["time.step=7s"], "whole steps"),
        (["time.duration=99999d"], "above the limit of 50,000,000"),
        (["population.0.count=99999999999"], "above the limit"),
        (["population.0.count=true"], "population[0].count: true is not a number"),
        (["population.1.count=5"], "population is a list of 1"),
        (["controller.kk=3"], "controller.kk: unknown key for 'ftiss'; did you mean 'k'?"),
        (["controller.type=nowhere:Law"], "controller.type: cannot load 'nowhere:Law'"),
        (["controller.start=2h"], "controller.start"),
        (["reference.target=feeder"], "needs a [grid]"),
        (["reference.amplitude=0.1"], "reference: amplitude: kind = 'steps' does not use it"),
        (["reference.points=[[0, 40]]"], 'basis = "mw"'),
        (["weather.file=absent.epw"], "weather.file: absent.epw: no such file"),
        (["weather.points=[[0, 30], [60, 31]]"], "weather.points: end at 0:01:00"),
        (
            ["grid.network=case33bw", "population.0.buses=[41]"],
            "population[0].buses: bus 41 is not in the network (it has 0 to 32)",
        ),
        (
            ["grid.network=case33bw", "grid.event={at=1, open=['Line-99']}"],
            "grid.event[0]: line 99 is not in the network",
        ),
    ],
)
def test_bad_input_is_one_line_with_exit_2_and_writes_nothing(settings, message):
    result = invoke("run", small_file(), "--out", "out", *(f"--set={each}" for each in settings))
    assert (result.exit_code, len(result.stderr.splitlines())) == (2, 1)
    assert result.stderr.startswith("error: study.toml: ")
    assert message in result.stderr
    assert not Path("out").exists()


def test_a_syntax_error_names_its_line():
    with pytest.raises(InputError, match=r"study.toml: is not valid TOML.*line 4.*in quotes"):
        Scenario.load(small_file(SMALL.replace('"30min"', "30min")))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_byte_order_mark_crlf_and_native_dates(encoding):
    text = SMALL.replace('"2017-07-15 12:00"', "2017-07-15 12:00:00").replace('"30min"', "00:30:00")
    Path("small.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert Scenario.load("small.toml").resolved() == small().resolved()


def test_list_and_init():
    assert [line.split()[0] for line in invoke("list").stdout.splitlines()] == list(bundled())
    assert invoke("init", "mine.toml", "--from", "peak").exit_code == 0
    assert Scenario.load("mine.toml").reference.kind == "cap"
    assert invoke("init", "mine.toml").exit_code == 2
    assert (
        tomllib.loads(Path("mine.toml").read_text(encoding="utf-8"))["reference"]["kind"] == "cap"
    )


def test_changing_the_preset_of_a_loaded_scenario_brings_its_defaults():
    fridges = small(population__0__preset="refrigerator")
    assert Scenario.load(fridges, {"population.0.preset": "ac"}).population[0].deadband_k == 0.5


def test_a_per_unit_table_places_and_describes_each_unit():
    Path("units.csv").write_text(
        "name;Bus;Set-point (°F);Rating [W]\na;7;68;2000\nb;3;77;4000\nc;7;71,6;3000\n",
        encoding="utf-8",
    )
    columns = {"buses": "bus", "setpoint_c": "set-point", "p_electric_kw": "rating"}
    population = {"table": "units.csv"} | {key: {"column": name} for key, name in columns.items()}
    (shard,) = prepare(small(population=[population], grid={"network": "case33bw"})).shards
    assert (shard.params["buses"], shard.params["shares"]) == ([3, 7], [1, 2])
    assert shard.params["setpoint_c"] == pytest.approx([25, 20, 22])
    assert shard.ratings.p_rated_mw == pytest.approx(0.009)


def test_units_take_the_place_of_load_so_that_the_mean_import_stays():
    grid = {"network": "case33bw", "profile": {"points": [[0, 0.8], ["30min", 1.2]]}}
    reference = {"kind": "schedule", "target": "feeder", "block": "15min", "ramp": 0}
    plan = prepare(small(grid=grid, reference=reference))
    assert plan.expected.at(900) == pytest.approx(3.9177, rel=0.02)
    assert plan.reference.at(np.array([0, 899.0])) == pytest.approx(plan.expected.at(450), rel=1e-3)
    added = prepare(small(grid=grid | {"replace_load": False}, reference=reference))
    assert added.expected.at(900) > plan.expected.at(900) + plan.shards[0].expected_mw[0]


def test_references_from_files():
    Path("r.csv").write_text("time_min,P [kW]\n0,1000\n60,1600\n")
    profile = prepare(small(reference={"kind": "profile", "file": "r.csv", "skip": "10min"}))
    assert profile.reference.at(600) == pytest.approx(1.2)
    Path("s.csv").write_text("signal\n" + "1\n-1\n" * 40)
    regulation = prepare(
        small(
            reference={"kind": "regulation", "file": "s.csv", "sample_period": 30, "amplitude": 0.2}
        )
    )
    assert regulation.reference.at(np.array([0, 30.0])) == pytest.approx(
        regulation.expected.at(0) * np.array([1.2, 0.8])
    )


def test_a_law_in_the_working_folder_serves_a_bundled_scenario():
    Path("law.py").write_text("class Law:\n    def step(self, observation):\n        return 0.5\n")
    result = run("paper-1k", settings={"controller.type": "law:Law", "time.duration": "40min"})
    assert result.timeseries["setpoint_offset_k"].iloc[-1] == pytest.approx(0.5 * 19 / 120)
