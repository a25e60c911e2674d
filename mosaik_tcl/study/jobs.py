"""An episode to run: its case, its seed, all its input, and the key by which it is stored."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.sizes import MAX_EPISODES
from mosaik_tcl.cosimulation.runner import versions
from mosaik_tcl.scenario import bundle
from mosaik_tcl.scenario.bundle import Bundle
from mosaik_tcl.scenario.plan import prepare
from mosaik_tcl.scenario.schema import Scenario

Case = dict[str, Any]  # the values that tell one case from the others
Record = dict[str, Any]  # the JSON of an episode: its summary and series, or its error
CUT_SHORT = "cut_short"  # a record has this key if its run ended at a broken limit


@dataclass(frozen=True)
class Job:
    case: Case
    seed: int
    bundle: Bundle
    key: str
    given: frozenset[tuple[Any, ...]] = frozenset()  # the keys that the user set
    derived: tuple[str, ...] = ()  # those whose values the study worked out
    until_broken: bool = False  # it may end once the grid has broken a limit


def keys_of(packed: Bundle, seeds: Sequence[int], version: str | None = None) -> list[str]:
    version = version or versions()["mosaik-tcl"]
    fingerprint = Bundle(packed.data | {"seed": 0}, packed.files).fingerprint()
    return [
        hashlib.sha256(f"{version} {fingerprint} {seed}".encode()).hexdigest()[:20]
        for seed in seeds
    ]


def make_jobs(
    cases: Sequence[tuple[Case, Scenario]],
    episodes: int,
    check: bool = True,
    derived: tuple[str, ...] = (),
    files: dict[Path, bytes] | None = None,
) -> list[Job]:
    """Every case gets the same seeds, counting up from its own. `check` refuses bad input now.

    Calls that share `files` read each file once.
    """
    if not 1 <= episodes * len(cases) <= MAX_EPISODES:
        raise InputError(
            f"episodes: {episodes * len(cases):,} in all is outside 1 to {MAX_EPISODES:,}"
        )
    jobs, cache = [], {} if files is None else files
    for case, scenario in cases:
        if check:
            prepare(scenario, lean=True)
        packed, seeds = bundle.pack(scenario, cache), range(scenario.seed, scenario.seed + episodes)
        given = frozenset(path for path, _ in bundle.flat(scenario.as_given()))
        for seed, key in zip(seeds, keys_of(packed, seeds), strict=True):
            own = Bundle(packed.data | {"seed": seed}, packed.files)
            if scenario.units_seed is not None:  # or all episodes would have the same units
                own.data["units_seed"] = scenario.units_seed + seed - scenario.seed
            jobs.append(Job(case, seed, own, key, given, derived))
    return jobs
