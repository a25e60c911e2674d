"""Run one scenario into a result folder."""

import contextlib
import copy
import functools
import platform
import tempfile
import time
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, cast

import numpy as np

from mosaik_tcl.base.errors import InputError, RunError
from mosaik_tcl.control import registry
from mosaik_tcl.control.detuning import BACKED_OFF
from mosaik_tcl.cosimulation.collector import Collector
from mosaik_tcl.cosimulation.session import Outcome, simulate
from mosaik_tcl.grid.nets import drawing
from mosaik_tcl.grid.outcome import Extremes
from mosaik_tcl.report import page, verdict
from mosaik_tcl.report.result import Result
from mosaik_tcl.results import comfort, folders, grid_figures, stored
from mosaik_tcl.results.bill import NOTHING_OWED
from mosaik_tcl.results.readings import Readings
from mosaik_tcl.results.summary import BEYOND_HELP, Summary, WorstHome
from mosaik_tcl.scenario import bundle
from mosaik_tcl.scenario.plan import Plan, prepare
from mosaik_tcl.scenario.schema import Scenario

Progress = Callable[[int, int], None]
Engine = Callable[..., Outcome]  # what takes a plan through its steps, as `simulate` does
_PACKAGES = (
    "mosaik-tcl",
    "mosaik",
    "numba",
    "numpy",
    "pandapower",
    "pandas",
    "power-grid-model",
    "pvlib",
    "scipy",
)


@functools.cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: metadata.version(name) for name in _PACKAGES
    }


class _Run:
    def __init__(
        self,
        plan: Plan,
        packed: bundle.Bundle,
        folder: Path,
        progress: Progress | None,
        claim: Callable[[], None],
    ) -> None:
        self._claim = claim
        self._plan, self._packed, self._folder, self._progress = plan, packed, folder, progress
        self._collector = Collector(plan)
        self._began = 0.0
        self.summary: Summary = {
            "format_version": stored.FORMAT_VERSION,
            "status": "running",
            "partial": True,
            "error": None,
            "notices": plan.notices,
            "scenario": packed.data,
            "versions": dict(versions()),
        }

    def _begin(self) -> None:
        """Only now, with all input checked and the World built, is the folder touched."""
        self._claim()
        folders.make(self._folder, stored.OWN_FILES)
        folders.write_json(self._folder / stored.SUMMARY, self.summary)
        with folders.writing(self._folder / bundle.INPUTS):
            self._packed.write(self._folder)
        self._collector.open(self._folder / stored.TIMESERIES)
        self._began = time.perf_counter()

    def _step(self, run: Readings, baseline: Readings, closes: bool) -> None:
        self._collector.add(run, baseline, closes)
        self.summary["stepping_s"] = time.perf_counter() - self._began
        if self._progress and not closes:
            self._progress(self._collector.steps, self._plan.scenario.time.steps)

    def simulate(self, engine: Engine, shared: bool) -> Outcome:
        key = f"{self._packed.baseline_key()} {self._plan.feeder.get('solver')}" if shared else None
        outcome = Outcome()
        try:
            outcome = engine(self._plan, self._begin, self._step, key)
        finally:
            unwritten = self._collector.close()
        ended = self._collector.closed and outcome.run.accounts and outcome.baseline.accounts
        if ended and self._collector.steps == self._plan.scenario.time.steps:
            outcome.error, outcome.interrupted = None, False
        elif not (outcome.interrupted or outcome.cut_short or outcome.error):
            outcome.error = RunError("a simulator ended the run early, or failed in its last step")
        outcome.error = outcome.error or unwritten
        return outcome

    def _figures(self, outcome: Outcome) -> Summary:
        collector, run, baseline = self._collector, outcome.run.accounts, outcome.baseline.accounts
        after = outcome.aftermath if self._plan.scenario.controlled else NOTHING_OWED
        figures = collector.metrics.summary(after)
        last, meters = collector.populations.last, collector.meters
        if last and (means := comfort.means(self._plan, *last)):
            worst = comfort.worst(self._plan, run, baseline)
            offsets_k = [worst.pop("unit_offset_max_k", 0.0), *(x["offset_max_k"] for x in last[0])]
            figures["comfort"] = found = collector.metrics.comfort(means, max(offsets_k))
            cast(WorstHome, found).update(worst)
        figures["populations"] = collector.populations.summary(run, baseline, after)
        figures["homes"] = meters.summary() if meters and meters.steps else None
        return figures

    def finish(self, outcome: Outcome) -> None:
        plan, summary = self._plan, self.summary
        summary |= self._figures(outcome)
        notices = self._collector.populations.undersized(outcome.baseline.accounts)
        for stretch in summary["shortfalls"]:
            stretch |= {
                "start": plan.scenario.time.span.moment(stretch["start_s"]),
                "end": plan.scenario.time.span.moment(stretch["end_s"]),
            }
        run, baseline = outcome.run.grid, outcome.baseline.grid
        tracked = verdict.came_close(summary)  # so the law's caution needs no explaining
        of_law = [each for each in outcome.notices if not (tracked and BACKED_OFF in each)]
        notices = [*plan.notices, *of_law, *notices]
        # The baseline mostly says the same, or the same with other figures.
        said = [notice for grid in (baseline, run) if grid for notice in grid["notices"]]
        notices += {notice.partition(" by up to ")[0]: notice for notice in said}.values()
        if run and run["beyond_help"] and plan.scenario.controller.safe:
            notices.append(
                f"{', '.join(run['beyond_help'][:3])} {BEYOND_HELP}, so `safe` worked against it"
                " only within the homes' comfort limit"
            )
        summary["solver"], summary["notices"] = (
            run["solver"] if run else None,
            list(dict.fromkeys(notices)),
        )
        if run and baseline and summary["grid"]:
            summary["grid"] |= grid_figures.of_reports(run, baseline)
        # The long parts go last, so that the figures head the file.
        summary["scenario"], summary["versions"] = summary.pop("scenario"), summary.pop("versions")
        self._mark(outcome)

    def _mark(self, outcome: Outcome) -> None:
        summary, time = self.summary, self._plan.scenario.time
        stopped = outcome.interrupted or (outcome.cut_short and not outcome.error)
        summary["status"] = "interrupted" if stopped else "failed" if outcome.error else "complete"
        summary["partial"] = summary["status"] != "complete"
        if summary["status"] == "failed":
            summary["error"] = (
                f"stopped at {time.span.moment(summary['steps'] * time.step)}: {outcome.error}"
            )

    def store(self, outcome: Outcome, report: bool, drawn: bool) -> None:
        """The summary is written last, so that only a whole folder says that it is complete."""
        folder, grid = self._folder, outcome.run.grid
        try:
            if grid and drawn:
                worst = {k: value for k, value in grid.items() if k in Extremes.__annotations__}
                folders.write_json(folder / stored.GRID, {**drawing.of(self._plan.net), **worst})
            if self.summary["homes"] and self._collector.meters:
                table = self._collector.meters.table(
                    outcome.run.accounts, outcome.baseline.accounts
                )
                folders.write_csv(folder / stored.HOMES, table)
            if drawn:
                with folders.writing(folder / stored.SNAPSHOTS):
                    np.savez_compressed(folder / stored.SNAPSHOTS, **self._collector.snapshots())
            if report and not self._collector.failed:
                folders.write_text(folder / stored.REPORT, page.page(Result(folder, self.summary)))
        except RunError as error:
            outcome.error = outcome.error or error
            self._mark(outcome)
        try:
            folders.write_json(folder / stored.SUMMARY, self.summary)
        except RunError as error:
            raise outcome.error or error from None


def run(
    scenario: str | Path | Scenario,
    out: str | Path | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: Progress | None = None,
    controller: Any = None,
) -> Result:
    """Run a bundled name, a scenario file, a result folder or a Scenario in a mosaik World.

    Args:
        scenario: What to run.
        out: The result folder. Without it the files are temporary until `Result.save`.
        settings: Keys to change, as in `{"controller.type": "observer"}`.
        overwrite: Replace a result that is in `out`.
        report: Write report.html too, if there is a folder.
        progress: Called with the steps done and the steps in all.
        controller: A law to use in the place of `controller.type`: any object with a method
            `step(observation)`. It runs in this process, and keeps its state afterwards.

    Raises:
        InputError: The input is wrong. Nothing was written.
        RunError: The run failed. Like a KeyboardInterrupt, it has the partial result as `result`.
    """
    loaded = Scenario.load(scenario, with_law(settings, controller))
    return execute(loaded, out, overwrite, report, progress, law=controller)


def with_law(settings: Mapping[str, Any] | None, law: Any) -> dict[str, object]:
    """The settings, with those that put an object in the place of the scenario's law."""
    keys = {} if law is None else {"simulator": None} | registry.described(law)
    return dict(settings or {}) | {f"controller.{key}": value for key, value in keys.items()}


def _unused_copy(plan: Plan) -> Any:
    """Of a law in memory, for a second attempt. One that cannot be copied goes on as it is."""
    if plan.feeder.get("solver") == "auto":
        with contextlib.suppress(Exception):
            return copy.deepcopy(plan.law)
    return plan.law


def _attempts(
    plan: Plan, make: Callable[[], _Run], engine: Engine, shared: bool
) -> tuple[_Run, Outcome]:
    """Runs again on pandapower if the fast solver turns out to have been wrong."""
    law = _unused_copy(plan)
    while True:
        attempt = make()
        outcome = attempt.simulate(engine, shared)
        if not outcome.started:
            if isinstance(outcome.error, InputError):
                raise InputError(f"{plan.scenario.origin}: {outcome.error}")
            raise outcome.error or KeyboardInterrupt()
        mismatch = next(
            (
                g["mismatch"]
                for g in (outcome.run.grid, outcome.baseline.grid)
                if g and g["mismatch"]
            ),
            None,
        )
        if not mismatch or outcome.interrupted:
            return attempt, outcome
        if plan.feeder["solver"] != "auto":
            outcome.error = outcome.error or RunError(
                f'power-grid-model is off {mismatch}; use solver = "auto"'
            )
            return attempt, outcome
        plan.feeder["solver"], plan.law = "pandapower", law
        plan.notices.append(f"run again with pandapower, since power-grid-model was off {mismatch}")


def written(
    plan: Plan,
    engine: Engine,
    out: str | Path | None,
    overwrite: bool,
    report: bool,
    progress: Progress | None = None,
    episode: bool = False,
) -> tuple[Result, Outcome]:
    """The plan's result, whole or partial, in its folder."""
    temporary = None if out else tempfile.TemporaryDirectory(prefix="mosaik-tcl-")
    named = Path(temporary.name if temporary else str(out))
    folder, packed = named.resolve(), bundle.pack(plan.scenario)
    with contextlib.ExitStack() as stack:
        claim = functools.cache(
            lambda: stack.enter_context(folders.claimed(named, overwrite, stored.SUMMARY))
        )
        attempt, outcome = _attempts(
            plan, lambda: _Run(plan, packed, folder, progress, claim), engine, episode
        )
        attempt.finish(outcome)
        attempt.store(outcome, report and bool(out), not episode)
    return Result(folder, attempt.summary, temporary), outcome


def execute(
    scenario: Scenario,
    out: str | Path | None = None,
    overwrite: bool = False,
    report: bool = False,
    progress: Progress | None = None,
    episode: bool = False,
    law: Any = None,
    until_broken: bool = False,
) -> Result:
    """An `episode` of a batch shares its baseline with others, and keeps nothing for plots.

    With `until_broken` it may end soon after the first violation, and its result is then partial.
    """
    if out:
        folders.check_free(Path(out), overwrite, stored.SUMMARY)
    plan = prepare(scenario, lean=episode, law=law)
    plan.until_broken = until_broken
    done, outcome = written(plan, simulate, out, overwrite, report, progress, episode)
    if done.partial and (outcome.interrupted or outcome.error):
        stop: Any = KeyboardInterrupt() if outcome.interrupted else RunError(done.summary["error"])
        stop.result = done
        raise stop from (outcome.error.__cause__ if outcome.error else None)
    return done
