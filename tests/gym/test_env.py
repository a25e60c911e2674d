import copy
import importlib.util
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import mosaik_tcl
from mosaik_tcl import InputError, Scenario
from mosaik_tcl.gym import FleetEnv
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
