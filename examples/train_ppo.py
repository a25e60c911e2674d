"""Train PPO on a scenario with a price, and compare it with our laws on days that it never saw.

    pip install ".[gym]" stable-baselines3
    python examples/train_ppo.py study.toml 2025-01-01 2025-01-31

The scenario's own days are the test. Training takes the others between the two dates.
"""

import argparse
import datetime as dt
import time

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env

import mosaik_tcl
from mosaik_tcl.gym import FleetEnv


class Until(BaseCallback):
    def __init__(self, seconds):
        super().__init__()
        self.seconds, self.began = seconds, time.monotonic()

    def left(self, _=None):
        return max(1 - (time.monotonic() - self.began) / self.seconds, 0)

    def _on_step(self):
        return self.left() > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("days", nargs=2)
    parser.add_argument("--seconds", type=float, default=270)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()

    test = mosaik_tcl.Scenario.load(given.scenario, {"time.step": "30min"})
    last = test.time.start + dt.timedelta(seconds=test.time.duration - 1)
    keys = {"days": given.days, "hold_out": (test.time.start.date(), last.date())}
    settings = {"time.duration": "2d", "population.0.count": min(test.population[0].count, 100)}

    torch.set_num_threads(1)
    envs = make_vec_env(lambda: FleetEnv(test, settings, **keys), 8, given.seed)
    until = Until(given.seconds)
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=lambda _: 1e-3 * until.left(),
        n_steps=192,
        batch_size=256,
        gamma=0.96,  # half a day of half hours; a longer view only adds noise
        gae_lambda=0.85,
        policy_kwargs={"log_std_init": -1.0},
        seed=given.seed,
    )
    model.learn(10**9, until)

    agent = FleetEnv(test).law(model)
    runs = {"PPO": mosaik_tcl.run(test, controller=agent)}
    for name in ("threshold", "economic"):
        runs[name] = mosaik_tcl.run(test, settings={"controller.type": name})
    print(f"after {model.num_timesteps:,} steps")
    for name, result in runs.items():
        saving, offset = (
            result.summary["cost"]["saving_pct"],
            result.summary["comfort"]["offset_mean_k"],
        )
        print(f"{name:<10} saves {saving:5.2f} % at a mean offset of {offset:+.2f} K")


if __name__ == "__main__":
    main()
