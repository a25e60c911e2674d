"""Run the fleets on after the end, without control or a grid, until they have recovered.

Control leaves homes colder or warmer than they would be. What that costs depends on the weather and
the prices that follow, and on whether compressors or backup elements make it up.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import MosaikTclError, listed
from mosaik_tcl.link.command import Messages
from mosaik_tcl.results.bill import Aftermath, Recovery
from mosaik_tcl.results.readings import Ending, Readings
from mosaik_tcl.scenario.plan import AFTER_S, Plan
from mosaik_tcl.simulators.population import LaterStep, RanOn

# From a shard's number and the next steps. None if its simulator no longer answers.
RunOn = Callable[[int, list[LaterStep]], RanOn | None]
LastCommands = Callable[[list[float]], Sequence[Messages] | None]  # likewise
_STRETCH_S, _FIRST_STEP_S, _STEP_S = 3 * 3600.0, 300.0, 900.0
_COMMANDED_S = 86400.0  # the longest release
# A population has recovered once the heat that it lacks, and what it drew more in the last stretch,
# are both below a share of the run's energy, or of the most that they have been.
_OF_ENERGY, _OF_MOST = 0.001, 0.01
_UNSETTLED = "the saving was not settled"


class Remembered:
    """A baseline that runs on once, however many cases ask."""

    def __init__(self, run_on: RunOn) -> None:
        self._run_on, self._known = run_on, dict[tuple[int, float], RanOn | None]()

    def __call__(self, shard: int, steps: list[LaterStep]) -> RanOn | None:
        if (key := (shard, steps[0]["time_s"])) not in self._known:
            self._known[key] = self._run_on(shard, steps)
        return self._known[key]


def _stretches(end_s: float, step_s: float) -> list[Array]:
    """The edges of each one's steps, which are whole steps of the run."""
    found, start_s = list[Array](), end_s
    while start_s < end_s + AFTER_S - 1e-6:
        dt_s = step_s * math.ceil((_STEP_S if found else _FIRST_STEP_S) / step_s - 1e-9)
        found.append(start_s + dt_s * np.arange(math.ceil(_STRETCH_S / dt_s - 1e-9) + 1))
        start_s = found[-1][-1]
    return found


def _steps(plan: Plan, edges_s: Array) -> list[LaterStep]:
    """A run holds the weather of each step's start, so these have that of their middle step."""
    weather, lengths_s = plan.weather, np.diff(edges_s)
    at_s = edges_s[:-1] + (lengths_s - plan.scenario.time.step) / 2
    ambient_c = weather.ambient_c.continued(at_s)
    sun = weather.ghi_w_per_m2.continued(at_s) if weather.ghi_w_per_m2 else 0 * at_s
    rows = np.column_stack([edges_s[:-1], lengths_s, ambient_c, sun]).tolist()
    return [
        LaterStep(time_s=t, dt_s=dt, ambient_c=c, irradiance_w_per_m2=w, command={})
        for t, dt, c, w in rows
    ]


def _recovery(
    stretches: list[tuple[list[LaterStep], list[LaterStep]]],
    shards: range,
    both: tuple[RunOn, RunOn],
    energy_mwh: float,
    left_mwh: float,
) -> Recovery | None:
    more_mwh, most_mwh = list[Array](), abs(left_mwh)
    for steps in stretches:
        drawn_mwh, stored_mwh = np.zeros((2, len(steps[0]))), [0.0, 0.0]
        for side, (run_on, own) in enumerate(zip(both, steps, strict=True)):
            for shard in shards:
                if (found := run_on(shard, own)) is None:
                    return None
                drawn_mwh[side] += found["energy_mwh"]
                stored_mwh[side] += found["stored_mwh"]
        more_mwh.append(drawn_mwh[0] - drawn_mwh[1])
        left_mwh = stored_mwh[1] - stored_mwh[0]
        apart_mwh = max(abs(left_mwh), abs(more_mwh[-1].sum()))
        most_mwh = max(most_mwh, apart_mwh)
        released = not steps[0][-1]["command"]
        if released and apart_mwh <= max(_OF_ENERGY * energy_mwh, _OF_MOST * most_mwh):
            return Recovery(more_mwh, left_mwh, True)
    return Recovery(more_mwh, left_mwh, False)


def _aftermath(
    plan: Plan,
    endings: tuple[Ending, Ending],
    both: tuple[RunOn, RunOn],
    last_commands: LastCommands,
    last: Readings,
    end_s: float,
) -> Aftermath | None:
    run, free = (each.accounts for each in endings)
    if not (run and free):
        return None
    edges = _stretches(end_s, plan.scenario.time.step)
    early_s = np.unique(np.concatenate([each for each in edges if each[0] < end_s + _COMMANDED_S]))
    if (said := last_commands(early_s.tolist())) is None:
        return None
    commands, stretches = iter(said), []
    for steps in (_steps(plan, each) for each in edges):
        commanded = [LaterStep(**{**step, "command": next(commands, {})}) for step in steps]
        stretches.append((commanded, steps))
    found = {}
    for each in (each for each in plan.populations if each.count):
        shards = range(each.shards.start, each.shards.stop)
        left_mwh = math.fsum(free[i].stored_mwh - run[i].stored_mwh for i in shards)
        energy_mwh = abs(math.fsum(last.units[i]["energy_mwh"] for i in shards))
        own = _recovery(stretches, shards, both, energy_mwh, left_mwh)
        if own is None:
            return None
        found[each.name] = own
    return Aftermath(edges, found)


def settled(
    plan: Plan,
    endings: tuple[Ending, Ending],
    both: tuple[RunOn, RunOn],
    last_commands: LastCommands,
    last: Readings,
    end_s: float,
) -> tuple[Aftermath | None, list[str]]:
    """What followed the run, unless that failed; and notices.

    `endings` and `both` are the run's and the baseline's. `last` is the baseline at `end_s`.
    """
    try:
        found = _aftermath(plan, endings, both, last_commands, last, end_s)
    except MosaikTclError as error:
        return None, [f"{_UNSETTLED}: {error}"]
    if found is None:
        return None, [f"{_UNSETTLED}: the law failed after the end, or a simulator was stopped"]
    notices = [
        f"the saving is a guess in part, since [{key}] ends before the units have recovered;"
        " saving_low and saving_high give its range"
        for key, rate in (("price", plan.price), ("carbon", plan.carbon))
        if rate and rate.end_s < found.end_s - 1e-6
    ]
    if slow := [name for name, each in found.populations.items() if not each.recovered]:
        notices.append(
            f"{listed(slow)} had not recovered a week after the end, so the heat that was then"
            " left or owed counts at the last prices"
        )
    return found, notices
