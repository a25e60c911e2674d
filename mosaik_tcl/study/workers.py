"""Run one episode, and many at once: in local processes or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from mosaik_tcl.base import garbage
from mosaik_tcl.base.errors import InputError, MosaikTclError
from mosaik_tcl.cosimulation.runner import execute
from mosaik_tcl.devices.kernel.threads import cores
from mosaik_tcl.report.figures import mean_of, tracked_column
from mosaik_tcl.scenario.bundle import Bundle
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.scenario.toml_file import Tables
from mosaik_tcl.study.jobs import CUT_SHORT, Job, Record

SERIES = ("time_s", "controlled", "p_mw", "p_ref_mw", "p_baseline_mw", "setpoint_offset_k")
_POINTS = 720
_MOST_WORKERS_ON_WINDOWS = 61  # as ProcessPoolExecutor allows there


def run_episode(data: Tables, files: dict[str, bytes], until_broken: bool = False) -> Record:
    """Needs nothing but its arguments, so a worker shares no disk with anyone."""
    with tempfile.TemporaryDirectory(prefix="mosaik-tcl-") as folder:
        try:
            scenario = Scenario.load(Bundle(data, files).write(Path(folder)))
            result = execute(scenario, episode=True, until_broken=until_broken)
        except MosaikTclError as error:
            return {"error": str(error).replace(f"{folder}{os.sep}", "")}
        except Exception as error:
            return {"error": f"{type(error).__name__}: {error}"}
    size = -(-result.summary["steps"] // _POINTS)
    series: dict[str, list[float]] = {}
    for chunk in result.rows(chunksize=size * (20_000 // size + 1)):
        means = mean_of(tracked_column(data))
        chunk = chunk.assign(
            p_mw=chunk[means],
            p_ref_mw=chunk["p_ref_mean_mw"],
            p_baseline_mw=chunk[means.replace("_mw", "_baseline_mw")],
        )
        kept = list(SERIES)
        if "violations" in chunk:
            chunk["violations_added"] = (chunk["violations"] > chunk["violations_baseline"]) | (
                chunk["violations_mean"] > chunk["violations_mean_baseline"]
            )
            kept.append("violations_added")
        for name, values in chunk[kept].groupby(np.arange(len(chunk)) // size).mean().items():
            series.setdefault(str(name), []).extend(values.tolist())
    return {"summary": result.summary, "series": series} | (
        {CUT_SHORT: True} if result.partial else {}
    )


def _arguments(job: Job) -> tuple[Any, ...]:
    return job.bundle.data, job.bundle.files, job.until_broken


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


def _start_worker() -> None:
    garbage.collect_rarely()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.environ["MOSAIK_TCL_THREADS"] = "1"  # the other cores have episodes of their own
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # mosaik's bars would leak a semaphore if we are terminated


def pool_size(wanted: int | None) -> int:
    workers = wanted or cores()
    return min(workers, _MOST_WORKERS_ON_WINDOWS) if sys.platform == "win32" else workers


def _next_job(waiting: dict[int, deque[Job]], own: int | None, others: set[int | None]) -> Job:
    """Of the worker's `own` seed, whose baseline it has kept; else of one that nobody is on."""
    seed = own if own in waiting else next((each for each in waiting if each not in others), None)
    seed = max(waiting, key=lambda each: len(waiting[each])) if seed is None else seed
    job = waiting[seed].popleft()
    if not waiting[seed]:
        del waiting[seed]
    return job


class Pool:
    """Local processes that last through the rounds of a search, and so start only once.

    Each has an executor of its own. So it can be given a seed's cases one after the other, and its
    death costs no other episode.
    """

    def __init__(self, workers: int | None) -> None:
        self._workers = workers
        self._executors: dict[int, ProcessPoolExecutor] = {}
        self._others = set(multiprocessing.active_children())

    def close(self, now: bool = False) -> None:
        if now and self._executors:
            for child in set(multiprocessing.active_children()) - self._others:
                child.terminate()
        while self._executors:
            self._executors.popitem()[1].shutdown(cancel_futures=True)

    def _submit(self, worker: int, job: Job) -> Future[Record]:
        if worker in self._executors:
            with contextlib.suppress(BrokenProcessPool):
                return self._executors[worker].submit(run_episode, *_arguments(job))
            self._executors[worker].shutdown()
        context = multiprocessing.get_context("spawn")
        self._executors[worker] = ProcessPoolExecutor(1, context, _start_worker)
        return self._executors[worker].submit(run_episode, *_arguments(job))

    def run(self, jobs: list[Job]) -> Iterator[tuple[Job, Record]]:
        if self._workers == 1:
            yield from ((job, run_episode(*_arguments(job))) for job in jobs)
            return
        waiting: dict[int, deque[Job]] = {}
        for job in jobs:
            waiting.setdefault(job.seed, deque()).append(job)
        seeds: dict[int, int | None] = dict.fromkeys(range(pool_size(self._workers)))
        running: dict[Future[Record], tuple[int, Job]] = {}
        died: set[str] = set()
        while waiting or running:
            for worker in sorted(seeds.keys() - {each for each, _ in running.values()}):
                if waiting:
                    job = _next_job(waiting, seeds[worker], set(seeds.values()))
                    seeds[worker], running[self._submit(worker, job)] = job.seed, (worker, job)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job = running.pop(future)[1]
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield job, future.result()
                elif job.key in died:
                    yield job, {"error": "its process died, perhaps for lack of memory"}
                else:  # the cause may have been another process's, so it gets a second try
                    died.add(job.key)
                    waiting.setdefault(job.seed, deque()).append(job)


def on_dask(jobs: list[Job], address: str) -> Iterator[tuple[Job, Record]]:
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
                _run_packed,
                _Opaque(job.bundle.data),
                shared[id(job.bundle.files)],
                job.until_broken,
                pure=False,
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


def _run_packed(data: _Opaque, files: dict[str, bytes], until_broken: bool) -> Record:
    return run_episode(data.value, files, until_broken)
