"""The Gymnasium environment."""

import datetime as dt
import weakref
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, RunError, located, suggest
from mosaik_tcl.control.protocol import Observation
from mosaik_tcl.cosimulation import runner
from mosaik_tcl.cosimulation.simulation import Caller, Simulation
from mosaik_tcl.grid.feeder import ZonePlaces
from mosaik_tcl.grid.outcome import DIVERGENCE
from mosaik_tcl.gym import pictures
from mosaik_tcl.gym.days import Days, check_files, date, first_days, start_on
from mosaik_tcl.gym.interface import LARGEST, Interface, as_law
from mosaik_tcl.scenario import bundle, fleet
from mosaik_tcl.scenario.plan import Plan, prepare
from mosaik_tcl.scenario.schema import Scenario

try:
    import gymnasium
except ImportError:
    raise ImportError("FleetEnv needs the extra: install mosaik-tcl[gym]") from None

ID = "mosaik_tcl/Fleet-v0"
_DAY_WEIGHT = 40.0  # a day's mean offset of a tenth of the limit costs what 1.7 % of its bill does
_LIMIT_WEIGHT, _CAP_WEIGHT = 2.0, 10.0
# Of an element's energy, what a compressor with a COP of 2.5 would not have needed. Were it free,
# firing the elements in cheap hours would pay.
_BACKUP_WASTE = 0.6
_ALIKE_FROM, _KEPT_PLANS = 100, 400  # fleets of so many units share their expected power


class _Agent(Caller):
    needs_later: ClassVar[bool] = True  # learners judge an episode's last state by its forecasts


class _Plans(dict[dt.date, Plan]):
    """They never change, so copies share them."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Plans":
        return self


# Reading a day and its expected power costs ten episodes, so environments of one scenario share it.
_PLANS: weakref.WeakValueDictionary[str, _Plans] = weakref.WeakValueDictionary()


class FleetEnv(gymnasium.Env[Array, Array]):
    """A scenario in which an agent takes the law's place. Its hours, channel and `safe` stay.

    Args:
        scenario: A bundled name, a TOML file, a result folder or a `Scenario`.
        settings: Keys to change, as in `{"time.step": "15min"}`.
        action: "offset" or "rate". ±1 is the units' comfort limit, or that limit in an hour.
        by_zone: An action has an entry for each of the grid's zones.
        days: The first and the last day that episodes may cover. By default, the scenario's own.
        hold_out: The first and the last of the days that no episode may touch.
        reward: A function of the reward's parts and the `Observation`. By default, their sum.
        render_mode: What `render` gives: "ansi", a line of text, or "rgb_array", a plot.

    Attributes:
        names (list[str]): What each entry of an observation is.
        simulation: The episode's `Simulation`, whose `result()` gives the usual report.
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}  # noqa: RUF012
    simulation: Simulation

    def __init__(
        self,
        scenario: str | Path | Scenario,
        settings: Mapping[str, Any] | None = None,
        *,
        action: str = "offset",
        by_zone: bool = False,
        days: Days | None = None,
        hold_out: Days | None = None,
        reward: Callable[[dict[str, float], Observation], float] | None = None,
        render_mode: str | None = None,
    ) -> None:
        if render_mode not in (None, *(modes := self.metadata["render_modes"])):
            raise InputError(
                f"render_mode: {render_mode!r} is unknown; {suggest(str(render_mode), modes)}"
            )
        if not (reward is None or callable(reward)):
            raise InputError("reward: give a function of the reward's parts and the observation")
        self.render_mode, self._moments = render_mode, list[pictures.Moment]()
        given = Scenario.load(scenario, settings)
        # The scenario's law goes, with its own keys.
        changes = {
            f"controller.{key}": None for key in [*(given.controller.model_extra or ()), "setpoint"]
        } | {"units_seed": None}
        self._scenario = Scenario.load(given, runner.with_law(changes, _Agent()))
        self._days = first_days(self._scenario.time, days, hold_out)
        self._action, self._reward = action, reward
        key = f"{self._scenario.folder} {bundle.pack(self._scenario).fingerprint()}"
        self._plans = _PLANS.setdefault(key, _Plans())
        self._zones = 0
        if days:
            check_files(self._scenario, self._days)
        plan = self._plan(self._days[0], given.seed)
        if len(self._days) > 1:  # for the ends of the other files
            with located(f"days: the episode of {self._days[-1]} cannot run"):
                self._plan(self._days[-1], given.seed)
        if by_zone:
            if not given.grid or not self._alike():
                raise InputError(
                    f'by_zone: needs a [grid], and {_ALIKE_FROM} units or more placed by "load"'
                    " and no households, so that the zones stay from one episode to the next"
                )
            self._zones = max(cast(ZonePlaces, plan.feeder["zones"]).zones) + 1
        self.names = Interface(action, self._zones).names
        box = gymnasium.spaces.Box
        self.action_space = box(-1.0, 1.0, (self._zones or 1,), np.float32)
        self.observation_space = box(-LARGEST, LARGEST, (len(self.names),), np.float32)

    def _alike(self) -> bool:
        """Whether another seed draws only other units, and not another grid or baseline."""
        scenario = self._scenario
        placed = all(each.placement == "load" for each in scenario.population)
        many = all((each.count or 0) >= _ALIKE_FROM for each in scenario.population)
        noisy = scenario.forecast.ambient_error_k or scenario.forecast.irradiance_error
        drawn = scenario.reference and scenario.reference.kind == "regulation"
        return (
            placed and many and not (noisy or drawn or (scenario.grid and scenario.grid.households))
        )

    def _plan(self, day: dt.date, seed: int) -> Plan:
        start = start_on(self._scenario.time, day)

        def made(seed: int) -> Plan:
            own = Scenario.load(self._scenario, {"time.start": start, "seed": seed})
            return prepare(own, lean=True, law=_Agent(), by_hand=True)

        if not self._alike():
            return made(seed)
        plan = self._plans.get(day) or made(self._scenario.seed)
        if len(self._plans) < _KEPT_PLANS:
            self._plans[day] = plan
        scenario = plan.scenario.model_copy(update={"units_seed": seed})
        return replace(plan, scenario=scenario, shards=fleet.redrawn(plan.shards, scenario))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Draw a fleet and a day. `options={"day": "2025-01-13"}` sets the day."""
        for key in (options or {}).keys() - {"day"}:
            raise InputError(f'options: {key!r} is unknown; there is only "day"')
        super().reset(seed=seed)
        day = self._days[self.np_random.integers(len(self._days))]
        if options and "day" in options:
            day = date("options: day", options["day"])
        self.simulation = Simulation.of(
            self._plan(day, int(self.np_random.integers(2**31))), _Agent()
        )
        self._interface, self._debt = Interface(self._action, self._zones), 0.0
        self._backup_mwh = self.simulation.metered()["backup_mwh"]
        self._moments = []
        self._observe(self.simulation.observation)
        return self._last.copy(), {"day": str(day)}

    def _observe(self, seen: Observation) -> None:
        self._last = self._interface.observe(seen)
        if self.render_mode:
            self._moments.append(pictures.Moment.of(seen))

    def _parts(self, before: Observation, scales: tuple[float, float, float]) -> dict[str, float]:
        """For an hour at the day's mean power and price, cost would be −1."""
        (scale_mw, mean_price, price_scale), dt_h = scales, before.dt_s / 3600
        step = self.simulation.metered()
        offset, share = self._interface.closing
        share = 1.0 if self.simulation.done else share  # a day that the end cuts short counts too
        debt, before_debt = _DAY_WEIGHT * (offset * share) ** 2, self._debt
        self._debt = debt * (share < 1)
        parts = dict.fromkeys(("tracking", "cap", "cost", "limits"), 0.0)
        if before.has_reference:
            error = (step["p_target_mw"] - step["p_ref_mw"]) / scale_mw * dt_h
            parts |= (
                {"cap": -_CAP_WEIGHT * max(error, 0)}
                if before.capped
                else {"tracking": -abs(error)}
            )
        if "price_per_mwh" in step:  # less the day's mean, or being colder would pay
            more_mw = step["p_units_mw"] - step["p_units_expected_mw"]
            wasted_mwh = _BACKUP_WASTE * (step["backup_mwh"] - self._backup_mwh)
            self._backup_mwh = step["backup_mwh"]
            saved = (mean_price - step["price_per_mwh"]) * more_mw * dt_h - mean_price * wasted_mwh
            parts["cost"] = saved / price_scale / scale_mw
        parts["limits"] = -_LIMIT_WEIGHT * dt_h if step["violations"] else 0.0
        return parts | {"comfort": before_debt - debt}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """The end of time truncates. Only a power flow that diverges terminates."""
        if not hasattr(self, "simulation"):
            raise InputError("call reset() before the first step")
        own, before = self._interface, self.simulation.observation
        scales = (own.scale_mw, own.mean_price, own.price_scale)
        try:
            seen = self.simulation.step(own.command(action, before))
        except RunError as error:
            if DIVERGENCE not in str(error) or "the run has" in str(error):
                raise
            left_h = (self._scenario.time.duration - before.time_s) / 3600
            return self._last.copy(), -_LIMIT_WEIGHT * left_h, True, False, {"error": str(error)}
        self._observe(seen)
        parts = self._parts(before, scales)
        reward = self._reward(parts, seen) if self._reward else sum(parts.values())
        return self._last.copy(), float(reward), False, self.simulation.done, dict(parts)

    def render(self) -> Any:
        """The last step as text, or the episode so far as an image, by `render_mode`."""
        if not self._moments:
            return None
        if self.render_mode == "ansi":
            return pictures.as_text(self._moments[-1])
        return pictures.as_pixels(self._moments, self._scenario.time.duration)

    def law(self, policy: Any, *, normalizer: Any = None) -> Any:
        """A trained policy as a law, for `mosaik_tcl.run(scenario, controller=env.law(policy))`."""
        return as_law(policy, self._action, self._zones, normalizer=normalizer)()


if ID not in gymnasium.registry:
    gymnasium.register(ID, "mosaik_tcl.gym:FleetEnv", kwargs={"scenario": "tariff"})
