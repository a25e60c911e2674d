"""Run the searches for every law and seed."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError, RunError
from mosaik_tcl.cosimulation.runner import execute
from mosaik_tcl.grid.homes.loads import NO_HOMES
from mosaik_tcl.results.summary import GridMap
from mosaik_tcl.scenario.law import beside
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.signals.window import Span
from mosaik_tcl.study import batch, episodes
from mosaik_tcl.study.batch import Batch
from mosaik_tcl.study.capacity import cases, page, shares
from mosaik_tcl.study.capacity.cases import NONE
from mosaik_tcl.study.capacity.days import extreme_start
from mosaik_tcl.study.capacity.search import Seeds, judged
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.jobs import Job, Record, make_jobs

_MOST_SEEDS, _LEAST_SHARE = 2000, 0.01
_SEEDS_RUN_THROUGH = 3  # for the plots; the other seeds' trials end once they have failed


def _said(record: Record) -> list[str]:
    return list(record.get("summary", {}).get("notices", []))


def _check_they_run(record: Record, count: int, origin: str) -> None:
    """A unit that draws nothing asks nothing of the net."""
    summary = record.get("summary")
    if not summary or not (idle := summary["comfort"].get("never_ran", 0)):
        return
    if summary["grid"].get("dead_s"):
        raise InputError(
            f"{origin}: grid.event: cuts off buses, and {idle:,} units never ran, so they are not"
            " hosted; list the supplied ones in the population's `buses`"
        )
    if idle - (summary["count"] - count) > count / 2 >= 2:
        raise InputError(
            f"{origin}: {idle:,} of {summary['count']:,} units never ran in this weather and time,"
            " so the run does not test the net; use --days coldest or hottest, or a longer run"
        )


def _row(law: str, seeds: Seeds, share: float, span: Span) -> dict[str, Any]:
    deciding, fresh = seeds.deciding, list(seeds.fresh.values())
    trial = deciding.trials.get(deciding.too_many or 0)
    held = sum(not each.cause for each in fresh)
    low, high = shares.interval(held, len(fresh)) if fresh else (None, None)
    return {
        "controller": law,
        "count": deciding.holds,
        "count_min": min(each.holds for each in seeds.searches),
        "count_median": float(np.median(seeds.scouted)),
        "count_max": max(seeds.scouted),
        "share": share,
        "episodes": len(seeds.searches),
        "cause": trial.cause if trial else page.SEARCH_ENDED,
        "element": trial.element if trial else None,
        "time": span.moment(trial.first_s) if trial and trial.first_s is not None else None,
        "fresh_seeds": len(fresh),
        "fresh_held": held,
        "fresh_share_low": low,
        "fresh_share_high": high,
        "never_ran": float(
            np.mean([each.never_ran or 0 for each in fresh if not each.cause] or [0])
        ),
        "element_name": trial.element_name if trial else None,
    }


def _map(job: Job) -> GridMap | None:
    with tempfile.TemporaryDirectory(prefix="mosaik-tcl-") as folder:
        try:
            return execute(Scenario.load(job.bundle.write(Path(folder)))).grid
        except RunError:
            return None


def _trials(laws: dict[str, Seeds], first_seed: int) -> pd.DataFrame:
    rows = []
    for law, seeds in laws.items():
        tried = [(i, *t) for i, s in enumerate(seeds.searches) for t in sorted(s.trials.items())]
        tried += [(i, seeds.deciding.holds, each) for i, each in sorted(seeds.fresh.items())]
        rows += [
            {"controller": law, "seed": first_seed + i, "count": count, "holds": not each.cause}
            | each._asdict()
            | {"fresh": i in seeds.fresh}
            for i, count, each in tried
        ]
    return pd.DataFrame(rows)


def capacity(
    scenario: str | Path | Scenario,
    controllers: Sequence[str] | None = None,
    episodes_each: int = 40,
    *,
    share: float = 0.9,
    discomfort_kh_per_day: float = 2.0,
    max_count: int | None = None,
    days: str | None = None,
    population: int | str = 0,
    settings: Mapping[str, Any] | None = None,
    options: Options | None = None,
) -> Batch:
    """Find how many units a net takes, without control and under each law.

    The answer is the k-th lowest of the seeds' own counts, with the largest k for which it holds
    in `share` of all placements with 90 % confidence (Wilks's rule). It is then tried on as many
    fresh seeds. docs/studies/hosting.md gives the search.

    Args:
        scenario: A bundled name, a TOML file, a result folder or a `Scenario`.
        controllers: The laws to try beside none. By default, the scenario's own.
        episodes_each: The number of seeds.
        share: The share of all placements in which no limit may be broken.
        discomfort_kh_per_day: The degree-hours that a law may add in any home.
        max_count: Where the search ends.
        days: "coldest" or "hottest" moves the run to that stretch of the weather file.
        population: The name of the population whose count is sought, or its number from 0.
        settings: Keys to change, as in `{"time.step": "1min"}`.
        options: Where the episodes run and are kept.

    Returns:
        A batch whose `table` has a row for each law, and whose `episodes` has every trial.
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
    if share < _LEAST_SHARE:
        raise InputError(f"share: {share:g} is below {_LEAST_SHARE}; nine seeds in ten are 0.9")
    if episodes_each > _MOST_SEEDS:
        raise InputError(f"episodes: {episodes_each:,} is above the limit of {_MOST_SEEDS:,} seeds")
    if days not in (None, "coldest", "hottest"):
        raise InputError(f'days: {days!r} is unknown; use "coldest" or "hottest"')
    base, notices = Scenario.load(scenario, settings), list[str]()
    if days:
        base = Scenario.load(base, {"time.start": (start := extreme_start(base, days))})
        notices.append(f"the weather's {days} stretch begins at {start:%Y-%m-%d %H:%M}")
    if controllers is None:
        controllers = (
            [base.controller.type] if base.controlled and not base.controller.simulator else []
        )
    population = cases.numbered(base, population)
    base, key = cases.added_at_random(base, population, notices), f"population.{population}"
    laws = {
        law: beside(cases.under(base, law), [base.controller.type, *controllers], notices)
        for law in dict.fromkeys([NONE, *controllers])
    }
    guess = base.population[population].count or 1
    most, files = max_count or 16 * max(guess, 16), dict[Path, bytes]()
    known = make_jobs([({}, each) for each in laws.values()], 1, True, ("population.count",), files)

    def job(law: str, i: int, count: int, **own: float) -> Job:
        changes = {f"{key}.{name}": value for name, value in {"count": count, **own}.items()}
        trial = Scenario.load(laws[law], {"seed": base.seed + i} | changes)
        (made,) = make_jobs([({}, trial)], 1, check=False, files=files)
        return replace(made, until_broken=i >= _SEEDS_RUN_THROUGH)

    # A population cannot be empty, so one unit of a tenth of a watt stands for none.
    empty = job(NONE, 0, 1, p_electric_kw=1e-4, backup_kw=0)
    seeds = {law: Seeds(episodes_each, share, guess, most) for law in laws}

    def left() -> int:
        return sum(each.trials_left() for each in seeds.values())

    same_homes = not any(NO_HOMES in each for each in notices)  # once, every load was one
    with episodes.search(
        known, options or Options(), f"{base.name}-capacity", batch.OUTPUTS, same_homes
    ) as runner:
        notices += runner.notices
        (record,) = runner.run([empty], left())
        alone, limits = judged(record, math.inf), record.get("summary", {}).get("grid")
        if alone.cause:
            # What is said of the population is here said of its stand-in.
            notices += [n for n in _said(record) if not n.startswith(f"population[{population}]")]
            for search in (search for each in seeds.values() for search in each.searches):
                search.trials[1] = alone
        while due := [(law, *at) for law, each in seeds.items() for at in each.due().items()]:
            records = runner.run([job(*each) for each in due], max(left() - len(due), 0))
            for (law, i, count), record in zip(due, records, strict=True):
                if not (i or seeds[law].searches[0].trials):  # each law's first trial
                    notices += _said(record)
                    if law == NONE:
                        _check_they_run(record, count, base.origin)
                seeds[law].add(i, count, judged(record, discomfort_kh_per_day))
        runner.run([])
    free = seeds[NONE].deciding
    number = next(i for i, each in enumerate(seeds[NONE].searches) if each is free)
    grid = _map(empty if alone.cause else job(NONE, number, free.too_many or free.holds))
    table = pd.DataFrame([_row(law, seeds[law], share, base.time.span) for law in laws])
    done = Batch(runner.folder, _trials(seeds, base.seed), table, [], list(dict.fromkeys(notices)))
    found = page.Found(
        seeds, bool(alone.cause), discomfort_kh_per_day, grid, limits, known[-1].bundle.data
    )
    return page.write(done, base, population, found)
