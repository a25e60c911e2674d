"""Take up the episodes that an earlier release stored, and say where today's would differ.

An episode is known by its whole scenario, defaults included, and by the package's version. So a
stored one is matched to a job by what the user asked for, and then stands as it is.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mosaik_tcl.cosimulation.runner import versions
from mosaik_tcl.scenario.bundle import Bundle, flat
from mosaik_tcl.study.jobs import Job, Record, keys_of

Version = tuple[int, ...]
# Each default that has changed: its key without list indices, the last release that had it, and
# its value there. tests/released fails if one is missing.
FORMER_DEFAULTS: tuple[tuple[str, Version, Any], ...] = (
    ("controller.tracks", (0, 1, 0), "output"),
    ("controller.gain_floor_per_k", (0, 1, 0), 1.0),
    ("population.backup_on_k", (0, 3, 0), 1.6),
    ("controller.lockout", (0, 3, 0), 360.0),
    *(("controller.max_rate_k_per_h", (0, 3, 0), rate) for rate in (6.0, 20.0, 40.0)),
    # Of the hydronic heat pump:
    *(
        (f"population.{key}", (0, 4, 0), value)
        for key, value in {
            "resistance_k_per_kw": 3.45,
            "internal_gain_kw": 0.6,
            "p_electric_kw": {"distribution": "lognormal", "mean": 3.0, "spread": 0.2},
            "backup_on_k": 1.3,
            "backup_band_k": 1.0,
            "backup_below_c": -5.0,
        }.items()
    ),
)
STORED = "stored"  # in each notice of this module
_ABSENT = object()


def version_of(text: str) -> Version:
    return tuple(int(part) for part in text.split(".")[:3] if part.isdigit())


def dotted(path: tuple[Any, ...]) -> str:
    return ".".join(part for part in path if isinstance(part, str))


def was_default(key: str, version: Version, value: Any) -> bool:
    return any(k == key and version <= last and value == old for k, last, old in FORMER_DEFAULTS)


def _with(data: Any, changes: Mapping[tuple[Any, ...], Any]) -> Any:
    def changed(node: Any, path: tuple[Any, ...], value: Any) -> Any:
        node = node.copy()
        node[path[0]] = changed(node[path[0]], path[1:], value) if path[1:] else value
        return node

    for path, value in changes.items():
        data = changed(data, path, value)
    return data


def _distance(old: Any, new: Any) -> float:
    """Between two values that a study worked out, as a share of their size."""
    a, b = np.asarray(old, float), np.asarray(new, float)
    if a.shape != b.shape:
        return np.inf
    return float(np.max(np.abs(a - b) / np.maximum(np.maximum(np.abs(a), np.abs(b)), 1e-12)))


@dataclass
class _Stored:
    key: str
    record: Record
    began_in: Version  # the batch, whose defaults its later episodes have kept

    def __post_init__(self) -> None:
        summary = self.record["summary"]
        self.scenario, self.release = summary["scenario"], summary["versions"]["mosaik-tcl"]
        self.values = dict(flat(self.scenario))
        if self.values.get(("controller", "type")) == "ftiss":  # before the key, it tracked y
            self.values.setdefault(("controller", "tracks"), "output")

    @property
    def other_heat_pumps(self) -> bool:
        """Whether it has hydronic units from before their COP and controls were corrected."""
        hydronic = any(dotted(path) == "population.emitters" for path in self.values)
        return hydronic and version_of(self.release) <= (0, 4, 0)

    def differences(self, job: Job) -> dict[tuple[Any, ...], tuple[Any, Any]]:
        """A key that is new, and that the user did not give, is no difference."""
        new = dict(flat(job.bundle.data))
        pairs = {
            path: (self.values.get(path, _ABSENT), new.get(path, _ABSENT))
            for path in (*self.values, *(path for path in new if path in job.given))
        }
        return {path: (old, now) for path, (old, now) in pairs.items() if old != now}

    def obstacle(self, job: Job, tolerance: float) -> str | None:
        """Why this is not the job's episode."""
        for path, (old, new) in self.differences(job).items():
            if _ABSENT not in (old, new) and dotted(path) in job.derived:
                if _distance(old, new) <= tolerance:
                    continue
            elif path not in job.given and was_default(dotted(path), self.began_in, old):
                continue
            then, now = ("not set" if each is _ABSENT else f"{each!r:.40}" for each in (old, new))
            return f"its {'.'.join(map(str, path))} is {then}, and here it is {now}"
        stored = Bundle(self.scenario, job.bundle.files)
        same = keys_of(stored, [self.scenario["seed"]], self.release) == [self.key]
        return None if same else "an input file has changed"

    def distance(self, job: Job) -> float:
        pairs = (
            pair for path, pair in self.differences(job).items() if dotted(path) in job.derived
        )
        return sum(_distance(*pair) for pair in pairs)


class Trials:
    """What earlier releases stored of a search. A job has one if only new keys set them apart."""

    def __init__(self, stored: Mapping[str, Record], since: Version = ()) -> None:
        every = (_Stored(key, record, ()) for key, record in stored.items())
        earlier = (x for x in every if x.release != versions()["mosaik-tcl"])
        self._all = [
            x for x in earlier if version_of(x.release) >= since and not x.other_heat_pumps
        ]
        self.releases = {each.release for each in self._all}

    def keys_of(self, job: Job) -> list[str]:
        near = (each for each in self._all if each.scenario["seed"] == job.seed)
        return [x.key for x in near if not x.differences(job) and not x.obstacle(job, 0.0)]


@dataclass
class TakenUp:
    """`jobs` as the stored batch meant them. With an `obstacle`, it is another batch."""

    jobs: list[Job]
    notices: list[str]
    obstacle: str | None = None


def _told(changes: Mapping[tuple[Any, ...], tuple[Any, Any]], job: Job) -> Iterator[str]:
    for path, (old, new) in changes.items():
        if dotted(path) in job.derived:
            yield f"{dotted(path)} stays as it was worked out then"
        else:
            today = "no longer set" if new is _ABSENT else f"now {new!r}"
            yield f"{dotted(path)} stays {old!r} (the default is {today})"


def take_up(jobs: Sequence[Job], stored: Mapping[str, Record], tolerance: float = 0.25) -> TakenUp:
    """The cases of stored episodes keep the values that they had, also for further seeds."""
    kin: dict[tuple[Any, ...], list[int]] = {}
    for i, job in enumerate(jobs):
        kin.setdefault((job.seed, job.bundle.data["name"]), []).append(i)
    found: dict[int, str] = {}
    kept: dict[int, dict[tuple[Any, ...], Any]] = {}  # for each case, by its identity
    releases, differences, own = set(), list[str](), {job.key for job in jobs}
    other_heat_pumps = False
    began_in = min(
        (version_of(r["summary"]["versions"]["mosaik-tcl"]) for r in stored.values()), default=()
    )
    for old in (_Stored(key, record, began_in) for key, record in stored.items() if key not in own):
        near = kin.get((old.scenario["seed"], old.scenario["name"]), [])
        fitting = [i for i in near if i not in found and not old.obstacle(jobs[i], tolerance)]
        if not fitting:
            nearest = min((jobs[i] for i in near or [0]), key=lambda j: len(old.differences(j)))
            return TakenUp(list(jobs), [], old.obstacle(nearest, tolerance) or "it has more cases")
        i = min(fitting, key=lambda i: old.distance(jobs[i]))
        found[i], changes = old.key, old.differences(jobs[i])
        kept[id(jobs[i].case)] = {path: pair[0] for path, pair in changes.items()}
        releases.add(old.release)
        differences += _told(changes, jobs[i])
        other_heat_pumps |= old.other_heat_pumps
    if other_heat_pumps and len(found) < len(jobs):
        why = (
            "its hydronic heat pumps have the former COP and controls, so no new episode is like it"
        )
        return TakenUp(list(jobs), [], why)
    meant = []
    for i, job in enumerate(jobs):
        if changes := kept.get(id(job.case), {}):
            packed = Bundle(_with(job.bundle.data, changes), job.bundle.files)
            job = replace(job, bundle=packed, key=keys_of(packed, [job.seed])[0])
        meant.append(replace(job, key=found.get(i, job.key)))
    return TakenUp(meant, notices(releases, differences))


def notices(releases: set[str], differences: list[str]) -> list[str]:
    older = sorted(releases - {versions()["mosaik-tcl"]})
    said = []
    if older:
        said.append(
            f"episodes that mosaik-tcl {' and '.join(older)} stored stand as they are. They lack"
            " newer figures and later corrections (docs/results.md); another --out runs all of"
            " them anew"
        )
    return said + [f"as in the stored episodes, {each}" for each in dict.fromkeys(differences)]
