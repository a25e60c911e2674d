"""What a run says that it saved, against the plain bills of a run that goes on."""

from pathlib import Path

import pytest

import mosaik_tcl
from mosaik_tcl import Scenario, Simulation
from mosaik_tcl.cosimulation.runner import execute
from mosaik_tcl.report import verdict

TOU = {"points": [["0h", 60], ["7h", 200], ["10h", 90], ["17h", 240], ["20h", 80]], "repeat": True}
FLEETS = {
    "home-heat-pump": "2017-01-10",
    "home-hydronic-heat-pump": "2017-02-03",
    "home-ac": "2017-07-09",
}
ACTIONS = {
    "setback": {"type": "setback", "start": "17h"},
    "pre-heating": {"type": "setback", "offset_k": -2, "start": "18h"},
    "threshold": {"type": "threshold"},
    "economic": {"type": "economic", "until": "1d"},
}


def study(preset="home-heat-pump", action="setback", **settings):
    data = {
        "time": {"start": FLEETS[preset], "duration": "1d", "step": "15min"},
        "weather": {"file": "pvlib:723170TYA.CSV"},
        "population": [{"preset": preset, "count": 300}],
        "price": TOU,
        "controller": ACTIONS[action] | {"stop": "1d"},
    }
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return Scenario.load(Scenario.from_dict(data), changes)


def cost(scenario):
    return execute(scenario, episode=True).summary["cost"]


@pytest.mark.parametrize(
    ("preset", "action"),
    [
        pytest.param(preset, action, marks=[pytest.mark.slow] * (action != "setback"))
        for preset in FLEETS
        for action in ACTIONS
    ],
)
def test_the_saving_is_that_of_the_same_action_run_on_for_a_week(preset, action):
    day, week = cost(study(preset, action)), cost(study(preset, action, time__duration="8d"))
    true_pct = 100 * (week["baseline"] - week["total"]) / day["baseline"]
    assert day["saving_pct"] == pytest.approx(true_pct, abs=1)
    assert day["saving_low"] is None


def prices(hours):
    rows = [f"2017-01-{10 + h // 24} {h % 24:02}:00,{50 + 10 * (h % 24)}" for h in range(hours)]
    Path(name := f"{hours}.csv").write_text("\n".join(["time,EUR/MWh", *rows]), encoding="utf-8")
    return {"file": name}


def test_prices_that_end_with_the_run_give_a_range_and_the_reason():
    result, known = execute(study(price=prices(24)), episode=True), cost(study(price=prices(240)))
    guessed = result.summary["cost"]
    assert guessed["saving_low"] < known["saving"] < guessed["saving_high"]
    assert guessed["saving"] == pytest.approx(known["saving"]) and known["saving_low"] is None
    assert "The prices given end before" in verdict.answers(result.summary)[1].text


def test_the_populations_savings_add_up_and_every_engine_settles_alike():
    tanks = {"preset": "home-water-heater", "count": 50, "shards": 2}
    scenario = study(population=[{"preset": "home-heat-pump", "count": 50}, tanks])
    summary, simulation = mosaik_tcl.run(scenario).summary, Simulation(scenario)
    parts = [each["cost"]["saving"] for each in summary["populations"].values()]
    assert sum(parts) == pytest.approx(summary["cost"]["saving"])
    while not simulation.done:
        simulation.step()
    assert simulation.result().summary["cost"] == summary["cost"] == cost(scenario)
    assert simulation.result().summary["cost"] == summary["cost"]  # settling moved only copies


def test_a_short_runs_range_takes_in_the_last_days_prices():
    short = {"time__start": "2017-01-10 22:00", "time__duration": "2h", "controller__start": 0}
    result = execute(study(price=prices(24), **short), episode=True)
    known, guessed = cost(study(price=prices(240), **short)), result.summary["cost"]
    assert guessed["saving_low"] + 1 < known["saving"] < guessed["saving_high"] - 1
    assert any("the saving is a guess in part" in each for each in result.summary["notices"])


def test_the_last_price_before_a_gap_lasts_its_hour():
    file = Path(prices(24)["file"])
    file.write_text(
        file.read_text(encoding="utf-8") + "\n2017-05-01 00:00,9\n2017-05-01 01:00,9", "utf-8"
    )
    assert cost(study(price={"file": file.name})) == cost(study(price=prices(24)))


class FailsAfterwards:
    needs_reference = False

    def step(self, seen):
        return 0.5

    def outside(self, seen, since_s, until_s):
        raise ValueError("no")


def test_a_law_that_fails_after_the_end_leaves_the_run_whole_and_the_saving_open():
    scenario = study(time__duration="2h", controller={"type": "setback"})
    simulation = Simulation(scenario, controller=FailsAfterwards())
    while not simulation.done:
        simulation.step()
    for result in (simulation.result(), mosaik_tcl.run(scenario, controller=FailsAfterwards())):
        assert not result.partial and result.summary["cost"]["saving"] is None
        assert any("the saving was not settled" in each for each in result.summary["notices"])
