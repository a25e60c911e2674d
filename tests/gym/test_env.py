import copy
import importlib.util
from pathlib import Path
from types import SimpleNamespace

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

import mosaik_tcl
from mosaik_tcl import InputError, Scenario
from mosaik_tcl.gym import FleetEnv, as_law
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.sweeps import compare

PRICE = {
    "points": [["0h", 60], ["7h", 200], ["10h", 90], ["17h", 240], ["20h", 80]],
    "repeat": True,
}
GRID = {"network": "create_cigre_network_mv"}


def study(**more):
    data = {
        "time": {"start": "2017-01-10", "duration": "1d", "step": "1h"},
        "weather": {"file": "pvlib:723170TYA.CSV"},
        "population": {"preset": "home-heat-pump", "count": 100, "max_offset_k": 1},
    }
    return Scenario.from_dict(data | more)


def episode(env, policy, seed=1):
    seen, infos, ended = env.reset(seed=seed)[0], [], False
    while not ended:
        seen, reward, _, ended, info = env.step(policy(seen))
        infos.append(info | {"reward": reward})
    return {name: sum(each[name] for each in infos) for name in infos[0]}


@pytest.mark.filterwarnings("ignore:.*render modes")
@pytest.mark.parametrize(
    ("more", "keys"),
    [
        ({}, {"action": "rate"}),
        ({"price": PRICE}, {}),
        ({"grid": GRID, "price": PRICE, "controller": {"safe": True}}, {"by_zone": True}),
    ],
)
@pytest.mark.slow
def test_the_checkers_pass(more, keys):
    check_env(env := FleetEnv(study(**more), **keys))
    assert len(env.names) == env.observation_space.shape[0]
    if importlib.util.find_spec("stable_baselines3"):
        from stable_baselines3.common.env_checker import check_env as check_theirs

        check_theirs(env)


def test_shifting_pays_and_colder_homes_do_not():
    env = FleetEnv(study(price=PRICE))
    price = env.names.index("price_in_1h")
    idle, cold, shifting = (
        episode(env, policy)
        for policy in (lambda _: [0], lambda _: [1], lambda x: [0.5 * x[price]])
    )
    assert cold["reward"] < idle["reward"] - 10 and shifting["cost"] > idle["cost"] + 0.3
    assert idle["reward"] == pytest.approx(idle["cost"])


def test_the_tracking_part_is_the_results_error():
    reference = {"kind": "steps", "basis": "baseline", "points": [[0, 0.2]]}
    env = FleetEnv(study(reference=reference))
    total = episode(env, lambda _: [0])
    frame = env.simulation.result().timeseries
    error = (frame["p_tcl_mean_mw"] - frame["p_ref_mean_mw"]).abs().sum()
    assert -total["tracking"] == pytest.approx(error / frame["p_expected_mw"].mean(), rel=0.02)


@pytest.mark.slow
def test_days_are_drawn_and_held_out_and_a_copy_goes_its_own_way():
    days = {"days": ("2017-01-01", "2017-01-06"), "hold_out": ("2017-01-03", "2017-01-04")}
    env = FleetEnv(study(), {"time.duration": "2d"}, **days)
    assert {env.reset(seed=n)[1]["day"] for n in range(8)} == {"2017-01-01", "2017-01-05"}
    twin, other = copy.deepcopy(env), copy.deepcopy(env)
    assert (other.step([1])[0] != (seen := twin.step([-1])[0])).any()
    assert (env.step([-1])[0] == seen).all()
    with pytest.raises(InputError, match="finite"):
        env.step([np.nan])
    many = gymnasium.vector.SyncVectorEnv([lambda: FleetEnv(study())] * 2)
    first = many.reset(seed=0)[0]
    assert (first[0] != first[1]).any() and many.step(np.zeros((2, 1)))[1].shape == (2,)


@pytest.mark.slow
def test_a_policy_runs_as_a_law_alone_and_in_a_comparison():
    result = mosaik_tcl.run(study(price=PRICE), controller=FleetEnv(study()).law(lambda _: [0.5]))
    assert result.summary["comfort"]["unit_offset_max_k"] == pytest.approx(0.5)
    code = "from mosaik_tcl.gym import as_law\nAgent = as_law(lambda seen: [0.5])\n"
    Path("agent.py").write_text(code, encoding="utf-8")
    done = compare(study(price=PRICE), ["agent:Agent", "threshold"], 1, options=Options("o", 1))
    assert done.table["saving_pct"][0] == pytest.approx(result.summary["cost"]["saving_pct"])


def test_firing_the_backup_costs_even_at_a_flat_price():
    env = FleetEnv(study(price={"constant": 100}), {"time.step": "15min"})
    swings = iter([[1], [1], [-1], [-1]] * 24)
    total = episode(env, lambda _: next(swings))
    frame = env.simulation.result().timeseries
    wasted_mwh = 0.6 * env.simulation.metered()["backup_mwh"]
    assert -total["cost"] == pytest.approx(wasted_mwh / frame["p_expected_mw"].mean(), rel=0.02)
    assert total["cost"] < episode(env, lambda _: [0])["cost"] - 0.5


def test_the_id_is_registered_and_an_episode_can_be_seen():
    env = gymnasium.make("mosaik_tcl/Fleet-v0", scenario=study(), render_mode="rgb_array")
    env.reset(seed=1)
    first = env.render()
    env.step(np.ones(1, np.float32))
    assert (
        first.shape == (400, 640, 3) and first.dtype == np.uint8 and (env.render() != first).any()
    )
    text = FleetEnv(study(), render_mode="ansi")
    text.reset(seed=1)
    text.step([0.5])
    assert "offset +0.50 K" in text.render()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"hold_out": ("2017-01-20", "2017-01-05")}, "hold_out: 2017-01-05 is before 2017-01-20"),
        ({"days": ("2017-01-20", "2017-01-05")}, "days: 2017-01-05 is before"),
        ({"days": ("2017-01-10", "2017-01-20")}, "the episode of 2017-01-12 cannot run: price"),
        ({"days": ("2017-01-13", "2017-01-20")}, "the episode of 2017-01-15 cannot run: price"),
        ({"render_mode": "human"}, "render_mode: 'human' is unknown"),
    ],
)
def test_bad_arguments_are_refused_at_once(keys, said):
    rows = [f"2017-01-{day} {hour:02}:00,{hour}" for day in (10, 11, 13, 14) for hour in range(24)]
    Path("p.csv").write_text("\n".join(["time,price [EUR/MWh]", *rows]), encoding="utf-8")
    with pytest.raises(InputError, match=said):
        FleetEnv(study(price={"file": "p.csv"}), **keys)


def test_bad_options_and_actions_are_refused_and_the_episode_goes_on():
    env = FleetEnv(study())
    with pytest.raises(InputError, match="'date' is unknown"):
        env.reset(options={"date": "2017-01-10"})
    env.reset(seed=1)
    for action in ("0.5", ["a"], None, {"a": 1}, [1, [2]], [1j], []):
        with pytest.raises(InputError, match="give 1 finite number"):
            env.step(action)
    assert env.step(0.5)[0][env.names.index("offset")] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("more", "keys"),
    [
        ({"price": PRICE}, {"days": ("2017-01-03", "2017-01-04")}),
        ({"population": {"preset": "home-heat-pump", "count": 20}}, {"action": "rate"}),
        pytest.param(
            {"grid": GRID, "controller": {"safe": True, "start": "2h"}},
            {"by_zone": True},
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.slow
def test_an_episodes_folder_gives_its_numbers_again(more, keys):
    env, rng = FleetEnv(study(**more), **keys), np.random.default_rng(0)
    episode(env, lambda _: rng.uniform(-1, 1, env.action_space.shape), seed=5)
    first, again = env.simulation.result("kept", report=False), mosaik_tcl.run("kept")
    pd.testing.assert_frame_equal(first.timeseries, again.timeseries)
    assert first.summary["cost"] == again.summary["cost"]


@pytest.mark.parametrize(("duration", "wanted"), [("1d", -10), ("6h", -10 / 16), ("2d", -20)])
@pytest.mark.slow
def test_the_comfort_reward_does_not_depend_on_the_start_hour(duration, wanted):
    for start in ("00:00", "11:00", "21:00"):
        time = {"start": f"2017-01-10 {start}", "duration": duration, "step": "1h"}
        env = FleetEnv(study(time=time, population={"preset": "heat-pump", "count": 20}))
        assert episode(env, lambda _: [0.5])["comfort"] == pytest.approx(wanted, rel=1e-3)


def test_forecasts_at_the_end_are_those_of_a_longer_episode():
    reference = {"kind": "steps", "basis": "baseline", "points": [[0, 0], ["14h", -0.3]]}
    found = []
    for duration in ("12h", "1d"):
        env = FleetEnv(study(price=PRICE, reference=reference), {"time.duration": duration})
        env.reset(seed=1)
        seen = [env.step([0]) for _ in range(12)][-1][0]
        found.append(seen[env.names.index("price_in_0h") :].reshape(4, 8))
    assert (np.ptp(found[0], axis=1) > 0.1).all()
    assert found[0][:2] == pytest.approx(found[1][:2], abs=1e-6)
    assert found[0][2:] == pytest.approx(found[1][2:], abs=0.15)


class Remembering:
    """As Stable-Baselines3's recurrent models are called."""

    def __init__(self):
        self.calls = []

    def get_vec_normalize_env(self):
        return SimpleNamespace(normalize_obs=lambda seen: seen + 100)

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        self.calls.append((observation.min() > 80, state, bool(episode_start[0])))
        return np.zeros(1), (state or 0) + 1


def test_a_law_normalises_what_its_model_sees_and_hands_its_state_back():
    law = as_law(model := Remembering())()
    for _ in range(2):
        mosaik_tcl.run(study(), settings={"time.duration": "3h"}, controller=law)
    assert model.calls == [(True, None, True), (True, 1, False), (True, 2, False)] * 2
