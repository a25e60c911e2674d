"""Run the searches for every law and seed."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError, RunError, located
from mosaik_tcl.control import registry
from mosaik_tcl.cosimulation.runner import execute
from mosaik_tcl.devices.parameters import Column
from mosaik_tcl.grid import placement
from mosaik_tcl.scenario.network import load_net
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.signals.window import Span
from mosaik_tcl.study import batch, episodes
from mosaik_tcl.study.batch import Batch
from mosaik_tcl.study.capacity import page
from mosaik_tcl.study.capacity.days import extreme_start
from mosaik_tcl.study.capacity.search import Search, judged
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.jobs import Job, Record, make_jobs

NONE = "none"
_HOME_MW = 0.02  # a typical load above this stands for many homes
_NO_CONTROL = dict.fromkeys(("reference", "controller", "channel"))


def _added_at_random(base: Scenario, number: int, notices: list[str]) -> Scenario:
    if base.grid is None:
        raise InputError(f"{base.origin}: grid: is missing; add the net whose capacity is sought")
    if not 0 <= number < len(base.population):
        raise InputError(
            f"population: {number} is not among the {len(base.population)}; count from 0"
        )
    own, changes = base.population[number], dict[str, Any]({"grid.replace_load": False})
    if own.table or any(isinstance(value, np.ndarray | Column) for _, value in own):
        raise InputError(
            f"{base.origin}: population[{number}]: lists its units one by one,"
            " so their count cannot"
            " change; give distributions"
        )
    if base.grid.replace_load:
        notices.append("the units are added to the net's load, and replace none of it")
    if own.placement == "load":
        with located(base.origin), located("grid", "."):
            homes = placement.homes(load_net(base, base.grid, []))
        single = homes.p_mw.size and np.median(homes.p_mw) <= _HOME_MW and own.buses is None
        changes[f"population.{number}.placement"] = how = "homes" if single else "random"
        notices.append(
            f'who installs a unit is drawn anew for each seed, as with placement = "{how}"'
        )
    return Scenario.load(base, changes | {f"population.{number}.shards": 1})


def _under(base: Scenario, law: str) -> Scenario:
    """Without a reference, a law that would follow one holds the grid's limits instead."""
    if law == NONE:
        return Scenario.load(base, _NO_CONTROL)
    follows = getattr(registry.find(law, base.folder), "needs_reference", True)
    safe = (
        follows and law not in registry.SWITCHING and (base.controller.safe or not base.reference)
    )
    return Scenario.load(
        base, {"controller.type": law, "controller.simulator": None, "controller.safe": safe}
    )


def _said(record: Record) -> list[str]:
    return list(record.get("summary", {}).get("notices", []))


def _row(law: str, searches: list[Search], share: float, span: Span) -> dict[str, Any]:
    ranked = sorted(searches, key=lambda search: search.holds)
    deciding = ranked[len(ranked) - math.ceil(share * len(ranked) - 1e-9)]
    trial = deciding.trials.get(deciding.too_many or 0)
    return {
        "controller": law,
        "count": deciding.holds,
        "count_min": ranked[0].holds,
        "count_median": float(np.median([search.holds for search in ranked])),
        "count_max": ranked[-1].holds,
        "share": share,
        "episodes": len(ranked),
        "cause": trial.cause if trial else page.SEARCH_ENDED,
        "element": trial.element if trial else None,
        "time": span.moment(trial.first_s) if trial and trial.first_s is not None else None,
        "seed": next(i for i, search in enumerate(searches) if search is deciding),
        "too_many": deciding.too_many,
    }


def capacity(
    scenario: str | Path | Scenario,
    controllers: Sequence[str] | None = None,
    episodes_each: int = 10,
    *,
    share: float = 0.9,
    discomfort_kh_per_day: float = 2.0,
    max_count: int | None = None,
    days: str | None = None,
    population: int = 0,
    settings: Mapping[str, Any] | None = None,
    options: Options | None = None,
) -> Batch:
    """The largest count of one population that breaks no limit in `share` of the seeds.

    `controllers` default to the scenario's own. `days` is "coldest" or "hottest". A law may add at
    most `discomfort_kh_per_day` to a unit's discomfort without control.
    """
    if not (
        0 < share <= 1
        and discomfort_kh_per_day >= 0
        and (max_count is None or max_count >= 1)
        and episodes_each >= 1
    ):
        raise InputError(
            "give a share above 0 and up to 1, a discomfort of 0 or more, and counts of 1 or more"
        )
    if days not in (None, "coldest", "hottest"):
        raise InputError(f'days: {days!r} is unknown; use "coldest" or "hottest"')
    base, notices = Scenario.load(scenario, settings), list[str]()
    if days:
        base = Scenario.load(base, {"time.start": (start := extreme_start(base, days))})
        notices.append(f"the weather's {days} stretch begins at {start:%Y-%m-%d %H:%M}")
    base, key = _added_at_random(base, population, notices), f"population.{population}"
    if controllers is None:
        controllers = [base.controller.type] * (base.controlled and not base.controller.simulator)
    laws = {law: _under(base, law) for law in dict.fromkeys([NONE, *controllers])}
    guess = base.population[population].count or 1
    most = max_count or 16 * max(guess, 16)
    known = make_jobs([({}, each) for each in laws.values()], 1, derived=("population.count",))

    def trial(law: str, i: int, count: int) -> Scenario:
        return Scenario.load(laws[law], {"seed": base.seed + i, f"{key}.count": count})

    def jobs(scenarios: list[Scenario]) -> list[Job]:
        return make_jobs([({}, each) for each in scenarios], 1, check=False)

    # A population cannot be empty, so one unit of a tenth of a watt stands for none.
    nothing = {f"{key}.count": 1, f"{key}.p_electric_kw": 1e-4, f"{key}.backup_kw": 0}
    empty = Scenario.load(laws[NONE], nothing)
    searches = {(law, i): Search(guess, most) for law in laws for i in range(episodes_each)}
    with episodes.search(
        known, options or Options(), f"{base.name}-capacity", batch.OUTPUTS
    ) as runner:
        notices += runner.notices
        (record,) = runner.run(jobs([empty]))
        alone = judged(record, math.inf)
        if alone.cause:
            # What is said of the population is here said of its stand-in.
            notices += [n for n in _said(record) if not n.startswith(f"population[{population}]")]
            for search in searches.values():
                search.trials[1] = alone
        while due := {
            at: count for at, search in searches.items() if (count := search.next_count())
        }:
            records = runner.run(jobs([trial(*at, count) for at, count in due.items()]))
            for (at, count), record in zip(due.items(), records, strict=True):
                if not (at[1] or searches[at].trials):  # each law's first trial
                    notices += _said(record)
                searches[at].trials[count] = judged(record, discomfort_kh_per_day)
    rows = [
        _row(law, [searches[law, i] for i in range(episodes_each)], share, base.time.span)
        for law in laws
    ]
    try:
        first = rows[0]
        shown = (
            empty
            if alone.cause
            else trial(NONE, first["seed"], first["too_many"] or first["count"])
        )
        grid = execute(shown).grid
    except RunError:
        grid = None
    trials = [
        {
            "controller": law,
            "seed": base.seed + i,
            "count": count,
            "holds": not each.cause,
            **each._asdict(),
        }
        for (law, i), search in searches.items()
        for count, each in sorted(search.trials.items())
    ]
    table = pd.DataFrame(rows).drop(columns=["seed", "too_many"])
    done = Batch(runner.folder, pd.DataFrame(trials), table, [], list(dict.fromkeys(notices)))
    return page.write(done, base, population, bool(alone.cause), discomfort_kh_per_day, grid)
