"""Many episodes in one folder, each kept as it finishes, so that a batch can be taken up again."""

import contextlib
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mosaik_tcl.cosimulation.runner import Progress, versions
from mosaik_tcl.errors import InputError
from mosaik_tcl.results import folders
from mosaik_tcl.results.stored import FORMAT_VERSION
from mosaik_tcl.scenario import bundle
from mosaik_tcl.scenario.bundle import Bundle
from mosaik_tcl.scenario.plan import prepare
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.sizes import MAX_EPISODES
from mosaik_tcl.study.workers import SERIES, Job, Pool, Record, on_dask

INDEX, EPISODES = "batch.json", "episodes"
_FIGURES = {"count", "p_rated_mw", "rmse_pct", "notices", "comfort", "energy", "grid", "scenario"}


@dataclass(frozen=True)
class Options:
    """Where a batch runs and is kept. Without `out`, the same batch finds its folder again."""

    out: str | Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
    progress: Progress | None = None


def _keys(packed: Bundle, seeds: Sequence[int], version: str) -> list[str]:
    fingerprint = Bundle(packed.data | {"seed": 0}, packed.files).fingerprint()
    return [
        hashlib.sha256(f"{version} {fingerprint} {seed}".encode()).hexdigest()[:20]
        for seed in seeds
    ]


def make_jobs(
    cases: Sequence[tuple[dict[str, Any], Scenario]], episodes: int, check: bool = True
) -> list[Job]:
    """Every case gets the same seeds, counting up from its own. `check` refuses bad input now."""
    if not 1 <= episodes * len(cases) <= MAX_EPISODES:
        raise InputError(
            f"episodes: {episodes * len(cases):,} in all is outside 1 to {MAX_EPISODES:,}"
        )
    jobs, cache = [], dict[Path, bytes]()
    for case, scenario in cases:
        if check:
            prepare(scenario, lean=True)
        packed, seeds = bundle.pack(scenario, cache), range(scenario.seed, scenario.seed + episodes)
        said = "tracks" in (scenario.controller.model_extra or {})
        for seed, key in zip(seeds, _keys(packed, seeds, versions()["mosaik-tcl"]), strict=True):
            jobs.append(
                Job(case, seed, Bundle(packed.data | {"seed": seed}, packed.files), key, said)
            )
    return jobs


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None


def _whole(record: Any) -> bool:
    """Whether it has the shape of a finished episode."""
    try:
        summary, series = record["summary"], record["series"]
        numbers = [
            summary["p_rated_mw"],
            summary["comfort"]["outside_band_kh"],
            summary["rmse_pct"] or 0,
        ]
        return (
            summary["status"] == "complete"
            and summary.keys() >= _FIGURES
            and series.keys() >= set(SERIES)
            and len({len(values) for values in series.values()} | {len(series["time_s"]) or -1})
            == 1
            and all(
                type(x) in (int, float) for values in (numbers, *series.values()) for x in values
            )
            and isinstance(summary["notices"], list)
            and isinstance(summary["scenario"]["seed"], int)
        )
    except (KeyError, TypeError, AttributeError):
        return False


def _within(old: Any, new: Any) -> bool:
    """Whether `new` has all of `old`, and perhaps more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and _within(value, new[key]) for key, value in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_within, old, new))
    return bool(old == new)


def _as_in_format_1(jobs: Sequence[Job], folder: Path, keys: Sequence[str]) -> list[Job] | None:
    """The jobs as that format meant them, with the keys of its episodes. None for another batch."""
    jobs = list(jobs)
    for i, job in enumerate(jobs):
        controller = job.bundle.data.get("controller", {})
        if "tracks" in controller and not job.says_tracks:
            data = job.bundle.data | {"controller": controller | {"tracks": "output"}}
            packed = Bundle(data, job.bundle.files)
            jobs[i] = replace(
                job, bundle=packed, key=_keys(packed, [job.seed], versions()["mosaik-tcl"])[0]
            )
    for key in keys:
        record = _read(folder / EPISODES / f"{key}.json")
        if not _whole(record) or any(job.key == key for job in jobs):
            continue
        old, version = record["summary"]["scenario"], record["summary"]["versions"]["mosaik-tcl"]
        same = (
            i
            for i, job in enumerate(jobs)
            if _within(old, job.bundle.data)
            and job.bundle.data.get("controller", {}).get("tracks") != "power"
            and _keys(Bundle(old, job.bundle.files), [job.seed], version) == [key]
        )
        if (found := next(same, None)) is None:
            return None
        jobs[found] = replace(jobs[found], key=key)
    return jobs


class Runner:
    """Runs jobs in a folder that it holds. Failed episodes are tried again next time."""

    def __init__(self, folder: Path, options: Options, pool: Pool, index: dict[str, Any]) -> None:
        self.folder, self._options, self._pool, self._index = folder, options, pool, index
        self._records: dict[str, Record] = {}

    def run(self, jobs: Sequence[Job]) -> list[Record]:
        options, records = self._options, self._records
        self._index["episodes"] = list(
            dict.fromkeys([*self._index["episodes"], *(j.key for j in jobs)])
        )
        folders.write_json(self.folder / INDEX, self._index)
        for job in jobs:
            stored: Any = None if job.key in records else _read(self._path(job))
            if _whole(stored) and stored["summary"]["scenario"]["seed"] == job.seed:
                records[job.key] = stored
        # Cases of one seed follow each other, so that a worker can keep their baseline.
        waiting = sorted(
            {j.key: j for j in jobs if j.key not in records}.values(), key=lambda j: j.seed
        )
        total, report = len(records) + len(waiting), options.progress or (lambda done, total: None)
        report(len(records), total)
        remote = options.scheduler and waiting
        for job, record in (
            on_dask(waiting, str(options.scheduler)) if remote else self._pool.run(waiting)
        ):
            records[job.key] = record
            if "error" not in record:
                folders.write_text(self._path(job), json.dumps(record))
            report(len(records), total)
        return [records[job.key] for job in jobs]

    def _path(self, job: Job) -> Path:
        return self.folder / EPISODES / f"{job.key}.json"


def _folder(jobs: Sequence[Job], options: Options, name: str) -> Path:
    digest = hashlib.sha256(" ".join(job.key for job in jobs).encode()).hexdigest()[:8]
    return Path(options.out or Path("results", f"{folders.safe_name(name)}-{digest}"))


@contextlib.contextmanager
def opened(
    folder: Path, ours: bool, options: Options, outputs: Sequence[str], **index: Any
) -> Iterator[Runner]:
    """`outputs` are the files that the caller will write. They go until the batch is whole."""
    with folders.claimed(folder, options.overwrite or ours, INDEX):
        folders.make(folder, [*outputs, *[rf"{EPISODES}/[0-9a-f]{{20}}\.json"] * options.overwrite])
        folders.make(folder / EPISODES)
        pool = Pool(options.workers)
        try:
            yield Runner(
                folder, options, pool, {"format_version": FORMAT_VERSION, "episodes": [], **index}
            )
        except BaseException:
            pool.close(now=True)
            raise
        pool.close()


def search(
    first: Sequence[Job], options: Options, name: str, outputs: Sequence[str]
) -> contextlib.AbstractContextManager[Runner]:
    """For a batch whose later jobs depend on its results. It is known by its first job."""
    folder = _folder(first, options, name)
    index = _read(folder / INDEX)
    ours = isinstance(index, dict) and index.get("search") == first[0].key
    return opened(folder, ours, options, outputs, search=first[0].key)


def run_all(
    jobs: Sequence[Job], options: Options, name: str, outputs: Sequence[str]
) -> tuple[Path, list[Record]]:
    """The folder, and a record for each job. One that holds a part of this batch is taken up."""
    folder = _folder(jobs, options, name)
    index = _read(folder / INDEX)
    keys = index.get("episodes") if isinstance(index, dict) else None
    ours, marks = False, {}
    if isinstance(keys, list) and not options.overwrite:
        old = index.get("format_version") == 1 or index.get("began_in_format") == 1
        if old and (meant := _as_in_format_1(jobs, folder, keys)):
            jobs, ours, marks = meant, True, {"began_in_format": 1}
        ours = ours or set(map(str, keys)) <= {job.key for job in jobs}
    with opened(folder, ours, options, outputs, **marks) as runner:
        records = runner.run(jobs)
    for record in (record for record in records if marks and "summary" in record):
        record["summary"]["notices"].append(
            "this batch began in format 1, so its finished episodes stand and ftiss tracks y;"
            " --force runs all of it anew"
        )
    return folder, records


def variant(scenario: Scenario, settings: Mapping[str, Any]) -> tuple[dict[str, Any], Scenario]:
    return dict(settings), Scenario.load(scenario, settings)
