"""Run many episodes: in local processes or on a Dask cluster, each kept as it finishes."""

import hashlib
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from mosaik_tcl.cosimulation.runner import Progress, run
from mosaik_tcl.devices.kernel.threads import cores
from mosaik_tcl.errors import InputError, MosaikTclError
from mosaik_tcl.report.figures import tracked_column
from mosaik_tcl.results import folders
from mosaik_tcl.results.stored import FORMAT_VERSION
from mosaik_tcl.scenario import bundle
from mosaik_tcl.scenario.bundle import Bundle
from mosaik_tcl.scenario.plan import prepare
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.sizes import MAX_EPISODES

INDEX, EPISODES = "batch.json", "episodes"
_POINTS = 720
_MOST_WORKERS_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more there
Record = dict[str, Any]  # summary and series, or error


@dataclass(frozen=True)
class Job:
    case: dict[str, Any]  # what tells this case from the others
    seed: int
    bundle: Bundle
    key: str


@dataclass(frozen=True)
class Options:
    """Where a batch runs and is kept. Without `out`, the same batch finds its folder again."""

    out: str | Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
    progress: Progress | None = None


def make_jobs(cases: Sequence[tuple[dict[str, Any], Scenario]], episodes: int) -> list[Job]:
    """Every case gets the same seeds, counting up from its own. Bad input is refused now."""
    if not 1 <= episodes * len(cases) <= MAX_EPISODES:
        raise InputError(
            f"episodes: {episodes * len(cases):,} in all is outside 1 to {MAX_EPISODES:,}"
        )
    jobs, cache, version = [], dict[Path, bytes](), metadata.version("mosaik-tcl")
    for case, scenario in cases:
        prepare(scenario)
        packed = bundle.pack(scenario, cache)
        fingerprint = Bundle(packed.data | {"seed": 0}, packed.files).fingerprint()
        for seed in range(scenario.seed, scenario.seed + episodes):
            key = hashlib.sha256(f"{version} {fingerprint} {seed}".encode()).hexdigest()[:20]
            jobs.append(Job(case, seed, Bundle(packed.data | {"seed": seed}, packed.files), key))
    return jobs


def run_episode(data: dict[str, Any], files: dict[str, bytes]) -> Record:
    """Needs nothing but its arguments, so a worker shares no disk with anyone."""
    with tempfile.TemporaryDirectory(prefix="mosaik-tcl-") as folder:
        try:
            result = run(Bundle(data, files).write(Path(folder)))
        except MosaikTclError as error:
            return {"error": str(error).replace(f"{folder}{os.sep}", "")}
        except Exception as error:
            return {"error": f"{type(error).__name__}: {error}"}
    size = -(-result.summary["steps"] // _POINTS)
    series: dict[str, list[float]] = {}
    for chunk in result.rows(chunksize=size * (20_000 // size + 1)):
        chunk = chunk.assign(p_mw=chunk[tracked_column(data)])
        kept = ["time_s", "controlled", "p_mw", "p_ref_mw", "p_baseline_mw", "setpoint_offset_k"]
        if "violations" in chunk:
            chunk["violations_added"] = chunk["violations"] > chunk["violations_baseline"]
            kept.append("violations_added")
        for name, means in chunk[kept].groupby(np.arange(len(chunk)) // size).mean().items():
            series.setdefault(str(name), []).extend(means.tolist())
    return {"summary": result.summary, "series": series}


def _start_worker() -> None:
    os.environ["MOSAIK_TCL_THREADS"] = "1"  # the other cores have episodes of their own
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # mosaik's bars would leak a semaphore if we are terminated


def _in_pool(jobs: list[Job], workers: int) -> Iterator[tuple[Job, Record | None]]:
    """Yields None for the jobs that were lost when a worker died."""
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    before = set(multiprocessing.active_children())
    try:
        futures = {pool.submit(run_episode, job.bundle.data, job.bundle.files): job for job in jobs}
        for future in as_completed(futures):
            lost = isinstance(future.exception(), BrokenProcessPool)
            yield futures[future], None if lost else future.result()
    except BaseException:
        for child in set(multiprocessing.active_children()) - before:
            child.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def pool_size(wanted: int | None) -> int:
    workers = wanted or cores()
    return min(workers, _MOST_WORKERS_ON_WINDOWS) if sys.platform == "win32" else workers


def _locally(jobs: list[Job], workers: int | None) -> Iterator[tuple[Job, Record]]:
    if workers == 1:
        for job in jobs:
            yield job, run_episode(job.bundle.data, job.bundle.files)
        return
    workers = pool_size(workers)
    while jobs:
        lost = set()
        for job, record in _in_pool(jobs, min(workers, len(jobs))):
            if record is None:
                lost.add(job.key)
            else:
                yield job, record
        # The culprit was among those running. Each of them gets a process to itself.
        jobs = [job for job in jobs if job.key in lost]
        suspects, jobs = jobs[:workers], jobs[workers:]
        for suspect in suspects:
            for job, record in _in_pool([suspect], 1):
                yield job, record or {"error": "its process died, perhaps for lack of memory"}


def _on_dask(jobs: list[Job], address: str) -> Iterator[tuple[Job, Record]]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs the extra: install mosaik-tcl[dask]") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address}; start one with `dask scheduler`"
        ) from None
    with client:
        # As a task and not scattered data, a case's files outlive any worker that holds them.
        files = {id(job.bundle.files): job.bundle.files for job in jobs}
        shared = {
            key: client.submit(_unpack, _Opaque(each), pure=False) for key, each in files.items()
        }
        futures = {
            client.submit(
                _run_packed, _Opaque(job.bundle.data), shared[id(job.bundle.files)], pure=False
            ): job
            for job in jobs
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                record = future.result()
            except Exception as error:
                record = {"error": f"{type(error).__name__}: {error}"}
            yield futures[future], record


@dataclass(frozen=True)
class _Opaque:
    """Keeps Dask from searching a scenario's lists and strings for tasks."""

    value: Any


def _unpack(packed: _Opaque) -> Any:
    return packed.value


def _run_packed(data: _Opaque, files: dict[str, bytes]) -> Record:
    return run_episode(data.value, files)


def _claim(jobs: Sequence[Job], options: Options, name: str) -> Path:
    """The batch's folder. One that holds a part of this very batch is taken up again."""
    keys = [job.key for job in jobs]
    digest = hashlib.sha256(" ".join(keys).encode()).hexdigest()[:8]
    folder = Path(options.out or Path("results", f"{folders.safe_name(name)}-{digest}"))
    try:
        ours = set(json.loads((folder / INDEX).read_text(encoding="utf-8"))["episodes"]) <= set(
            keys
        )
    except (OSError, ValueError, KeyError):
        ours = False
    folders.check_free(folder, options.overwrite or ours, INDEX)
    folders.make(folder, [EPISODES] if options.overwrite else [])
    folders.make(folder / EPISODES)
    folders.write_json(folder / INDEX, {"format_version": FORMAT_VERSION, "episodes": keys})
    return folder


def run_all(
    jobs: Sequence[Job], options: Options, name: str, outputs: Sequence[str]
) -> tuple[Path, list[Record]]:
    """The folder, and a record for each job. Failed episodes are tried again next time.

    `outputs` are the files that the caller will write; they go until the batch is whole again.
    """
    folder = _claim(jobs, options, name)
    folders.make(folder, outputs)
    paths = {job.key: folder / EPISODES / f"{job.key}.json" for job in jobs}
    records: dict[str, Record] = {}
    for key, path in paths.items():
        try:
            records[key] = json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError):
            continue
    waiting = list({job.key: job for job in jobs if job.key not in records}.values())
    report: Callable[[int, int], None] = options.progress or (lambda done, total: None)
    report(len(records), len(paths))
    if waiting:
        source = (
            _on_dask(waiting, options.scheduler)
            if options.scheduler
            else _locally(waiting, options.workers)
        )
        for job, record in source:
            records[job.key] = record
            if "error" not in record:
                folders.write_text(paths[job.key], json.dumps(record))
            report(len(records), len(paths))
    return folder, [records[job.key] for job in jobs]


def variant(scenario: Scenario, settings: Mapping[str, Any]) -> tuple[dict[str, Any], Scenario]:
    return dict(settings), Scenario.load(scenario, settings)
