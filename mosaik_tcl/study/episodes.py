"""Many episodes in one folder, each kept as it finishes, so that a batch can be taken up again."""

import contextlib
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.cosimulation.runner import Progress, versions
from mosaik_tcl.results import folders
from mosaik_tcl.results.stored import FORMAT_VERSION
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.study import older
from mosaik_tcl.study.jobs import CUT_SHORT, Case, Job, Record
from mosaik_tcl.study.workers import SERIES, Pool, on_dask

INDEX, EPISODES = "batch.json", "episodes"
_SEARCHES_SINCE = (0, 4, 0)  # the first release whose trials a search can build on
_FIGURES = {"count", "p_rated_mw", "rmse_pct", "notices", "comfort", "energy", "grid", "scenario"}


@dataclass(frozen=True)
class Options:
    """Where a batch runs and is kept.

    Attributes:
        out: Its folder. Without one, the same batch finds its folder in `results/` again.
        workers: The number of local processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        overwrite: Delete the episodes that are in the folder, and not take them up.
        progress: Called with the episodes done and the episodes in all.
    """

    out: str | Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
    progress: Progress | None = None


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
            summary["comfort"]["outside_band_kh"]
            if summary["comfort"]
            else summary["energy"]["mwh"],
            summary["rmse_pct"] or 0,
        ]
        return (
            summary["status"] == ("interrupted" if CUT_SHORT in record else "complete")
            and summary.keys() >= _FIGURES
            and series.keys() >= set(SERIES)
            and len({len(values) for values in series.values()} | {len(series["time_s"]) or -1})
            == 1
            and all(
                type(x) in (int, float) for values in (numbers, *series.values()) for x in values
            )
            and isinstance(summary["notices"], list)
            and isinstance(summary["versions"]["mosaik-tcl"], str)
            and isinstance(summary["scenario"]["name"], str)
            and isinstance(summary["scenario"]["seed"], int)
        )
    except (KeyError, TypeError, AttributeError):
        return False


def _stored(folder: Path) -> tuple[dict[str, Any], dict[str, Record]] | None:
    """A batch folder's index and its finished episodes. None for any other folder."""
    index = _read(folder / INDEX)
    if not (isinstance(index, dict) and isinstance(index.get("episodes"), list)):
        return None
    records = {str(key): _read(folder / EPISODES / f"{key}.json") for key in index["episodes"]}
    return index, {key: record for key, record in records.items() if _whole(record)}


class Runner:
    """Runs jobs in a folder that it holds. Failed episodes are tried again next time."""

    def __init__(self, folder: Path, options: Options, pool: Pool, index: dict[str, Any]) -> None:
        self.folder, self._options, self._pool, self._index = folder, options, pool, index
        self._records: dict[str, Record] = {}
        self.notices: list[str] = []
        self.builds_on = older.Trials({})  # an earlier release's, which count as today's

    def _as_stored(self, job: Job) -> Job:
        for key in self.builds_on.keys_of(job):
            earlier = replace(job, key=key)
            if self._suffices(_read(self._path(earlier)), job):
                return earlier
        return job

    @staticmethod
    def _suffices(stored: Any, job: Job) -> bool:
        enough = _whole(stored) and (job.until_broken or CUT_SHORT not in stored)
        return enough and stored["summary"]["scenario"]["seed"] == job.seed

    def run(self, jobs: Sequence[Job], later: int = 0) -> list[Record]:
        """`later` is about how many more will follow, for the progress bar."""
        options, records = self._options, self._records
        jobs = [self._as_stored(job) for job in jobs]
        self._index["episodes"] = list(
            dict.fromkeys([*self._index["episodes"], *(j.key for j in jobs)])
        )
        folders.write_json(self.folder / INDEX, self._index)
        folders.make(self.folder / EPISODES)  # only now: the index is what marks the folder as ours
        for job in jobs:
            stored: Any = None if job.key in records else _read(self._path(job))
            if self._suffices(stored, job):
                records[job.key] = stored
        # Cases of one seed follow each other, so that a worker can keep their baseline.
        waiting = sorted(
            {j.key: j for j in jobs if j.key not in records}.values(), key=lambda j: j.seed
        )
        total = len(records) + len(waiting) + later
        report = options.progress or (lambda done, total: None)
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


def _folders(jobs: Sequence[Job], options: Options, name: str) -> list[Path]:
    """The batch's own folder, and then those where an earlier release may have kept it."""
    if options.out:
        return [Path(options.out)]
    digest = hashlib.sha256(" ".join(job.key for job in jobs).encode()).hexdigest()[:8]
    own = Path("results", f"{folders.safe_name(name)}-{digest}")
    if own.exists() or options.overwrite:
        return [own]
    return [own, *sorted(own.parent.glob(f"{folders.safe_name(name)}-{'[0-9a-f]' * 8}"))]


def _earlier_releases(records: Mapping[str, Record]) -> set[str]:
    found = {record["summary"]["versions"]["mosaik-tcl"] for record in records.values()}
    return found - {versions()["mosaik-tcl"]}


def _refusal(folder: Path, obstacle: str) -> InputError:
    return InputError(
        f"{folder}: holds the episodes of another batch: {obstacle}. Repeat that batch's settings"
        " to take it up, or name another folder; --force (overwrite=True) would delete them"
    )


@contextlib.contextmanager
def opened(
    folder: Path, ours: bool, options: Options, outputs: Sequence[str], **index: Any
) -> Iterator[Runner]:
    """`outputs` are the files that the caller will write. They go until the batch is whole."""
    with folders.claimed(folder, options.overwrite or ours, INDEX):
        stored = [rf"{EPISODES}/[0-9a-f]{{20}}\.json"] if options.overwrite else []
        folders.make(folder, [*outputs, *stored])
        pool = Pool(options.workers)
        try:
            yield Runner(
                folder, options, pool, {"format_version": FORMAT_VERSION, "episodes": [], **index}
            )
        except BaseException:
            pool.close(now=True)
            raise
        pool.close()


@contextlib.contextmanager
def search(
    first: Sequence[Job], options: Options, name: str, outputs: Sequence[str], same_homes: bool
) -> Iterator[Runner]:
    """For a batch whose later jobs depend on its results. It is known by its first job.

    An earlier release's trials stay in the folder. The search builds on them if they have its
    fleets and all the figures that it judges by. Without `same_homes` they had other fleets.
    """
    own, *others = _folders(first, options, name)
    folder, ours, kept = own, False, list[str]()
    for each in (own, *others):
        if options.overwrite or not (found := _stored(each)) or "search" not in found[0]:
            continue
        index, records = found
        ours = index["search"] == first[0].key or (each == own and not records)
        if not ours and _earlier_releases(records):
            trials = ({key: record} for key, record in records.items())
            ours = any(not older.take_up(first[:1], one, 1.0).obstacle for one in trials)
        if ours:
            folder, kept = each, list(records)
            break
    with opened(folder, ours, options, outputs, search=first[0].key, episodes=kept) as runner:
        releases = _earlier_releases(records) if kept else set()
        if releases and same_homes:
            runner.builds_on = older.Trials(records, _SEARCHES_SINCE)
        runner.notices += older.notices(runner.builds_on.releases, [])
        if releases - runner.builds_on.releases:
            runner.notices.append(
                "the trials that an earlier release stored stay in this folder, but today's search"
                " has other fleets and checks more, so it runs its own"
            )
        yield runner


def run_all(
    jobs: Sequence[Job], options: Options, name: str, outputs: Sequence[str]
) -> tuple[Path, list[Job], list[Record]]:
    """The folder, the jobs as they ran, and a record for each.

    A folder that holds a part of this batch is taken up, whichever release wrote it.
    """
    own, *others = _folders(jobs, options, name)
    folder, ours, taken = own, False, older.TakenUp(list(jobs), [])
    for each in (own, *others):
        if options.overwrite or not (found := _stored(each)) or "search" in found[0]:
            continue
        index, records = found
        if each != own and not (len(index["episodes"]) == len(jobs) and _earlier_releases(records)):
            continue
        meant = older.take_up(jobs, records)
        if not meant.obstacle:
            folder, ours, taken = each, True, meant
            break
        if each == own:
            raise _refusal(own, meant.obstacle)
    with opened(folder, ours, options, outputs) as runner:
        done = runner.run(taken.jobs)
    for record in (record for record in done if "summary" in record):
        record["summary"]["notices"] += taken.notices
    return folder, taken.jobs, done


def variant(scenario: Scenario, settings: Mapping[str, Any]) -> tuple[Case, Scenario]:
    return dict(settings), Scenario.load(scenario, settings)
