"""Run one scenario into a result folder."""

import platform
import tempfile
import time
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from mosaik_tcl.cosimulation.collector import Collector, moment
from mosaik_tcl.cosimulation.session import Outcome, simulate
from mosaik_tcl.errors import InputError, RunError
from mosaik_tcl.grid import drawing
from mosaik_tcl.grid.outcome import Extremes
from mosaik_tcl.report.result import Result
from mosaik_tcl.results import folders, stored
from mosaik_tcl.results.summary import Summary
from mosaik_tcl.scenario import bundle
from mosaik_tcl.scenario.plan import Plan, prepare
from mosaik_tcl.scenario.schema import Scenario

Progress = Callable[[int, int], None]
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


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: metadata.version(name) for name in _PACKAGES
    }


class _Run:
    def __init__(
        self, plan: Plan, packed: bundle.Bundle, folder: Path, progress: Progress | None
    ) -> None:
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
            "versions": versions(),
        }

    def _begin(self) -> None:
        """Only now, with all input checked and the World built, is the folder touched."""
        folders.make(self._folder, stored.OWN_FILES)
        folders.write_json(self._folder / stored.SUMMARY, self.summary)
        self._packed.write(self._folder)
        self._collector.open(self._folder / stored.TIMESERIES)
        self._began = time.perf_counter()

    def _step(self, time_s: float, inputs: Any) -> None:
        self._collector.add(time_s, inputs)
        self.summary["stepping_s"] = time.perf_counter() - self._began
        if self._progress:
            self._progress(self._collector.metrics.steps, self._plan.scenario.time.steps)

    def simulate(self) -> Outcome:
        try:
            outcome = simulate(self._plan, self._begin, self._step)
        finally:
            self._collector.close()
        if self._collector.metrics.steps == self._plan.scenario.time.steps:
            outcome.error, outcome.interrupted = None, False
        elif not outcome.interrupted and outcome.error is None:
            outcome.error = RunError("a simulator ended the run early")
        return outcome

    def finish(self, outcome: Outcome) -> None:
        plan, summary = self._plan, self.summary
        summary |= self._collector.metrics.summary()
        for stretch in summary["shortfalls"]:
            stretch |= {
                "start": moment(plan, stretch["start_s"]),
                "end": moment(plan, stretch["end_s"]),
            }
        summary["solver"] = None
        summary["notices"] = [*plan.notices, *outcome.notices]
        if outcome.grids:
            run, baseline = outcome.grids
            summary["solver"] = run["solver"]
            summary["notices"] = list(
                dict.fromkeys(summary["notices"] + run["notices"] + baseline["notices"])
            )
            if summary["grid"]:
                summary["grid"] |= {
                    "violations": run["violations"],
                    "violations_baseline": baseline["violations"],
                }
            worst = {key: value for key, value in run.items() if key in Extremes.__annotations__}
            folders.write_json(self._folder / stored.GRID, {**drawing.of(plan.net), **worst})
        np.savez_compressed(self._folder / stored.SNAPSHOTS, **self._collector.snapshots())
        summary["status"] = (
            "interrupted" if outcome.interrupted else "failed" if outcome.error else "complete"
        )
        summary["partial"] = summary["status"] != "complete"
        if summary["status"] == "failed":
            reached_s = summary["steps"] * plan.scenario.time.step
            summary["error"] = f"stopped at {moment(plan, reached_s)}: {outcome.error}"
        # The long parts go last, so that the figures head the file.
        summary["scenario"], summary["versions"] = summary.pop("scenario"), summary.pop("versions")
        folders.write_json(self._folder / stored.SUMMARY, self.summary)


def run(
    scenario: str | Path | Scenario,
    out: str | Path | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Run a bundled name, a scenario file, a result folder or a Scenario in a mosaik World.

    `settings` changes keys, as in {"controller.type": "observer"}. Without `out` the files are
    temporary; `Result.save` keeps them. `progress` is called with the steps done and the steps
    in all. Bad input raises InputError. A run that fails raises RunError, and one that is
    interrupted KeyboardInterrupt; both carry the partial result as `result`.
    """
    scenario = Scenario.load(scenario, settings)
    temporary = None if out else tempfile.TemporaryDirectory(prefix="mosaik-tcl-")
    folder = Path(temporary.name if temporary else str(out)).resolve()
    folders.check_free(Path(out or folder), overwrite, stored.SUMMARY)
    plan = prepare(scenario)
    packed = bundle.pack(scenario)
    while True:
        attempt = _Run(plan, packed, folder, progress)
        outcome = attempt.simulate()
        if not outcome.started:
            if isinstance(outcome.error, InputError):
                raise InputError(f"{scenario.origin}: {outcome.error}")
            raise outcome.error or KeyboardInterrupt()
        doubt = next((grid["doubt"] for grid in outcome.grids or () if grid["doubt"]), None)
        if not doubt or outcome.interrupted:
            break
        if plan.feeder["solver"] != "auto":
            outcome.error = outcome.error or RunError(
                f'power-grid-model is off {doubt}; use solver = "auto"'
            )
            break
        plan.feeder["solver"] = "pandapower"
        plan.notices.append(f"run again with pandapower, since power-grid-model was off {doubt}")
    attempt.finish(outcome)
    done = Result(folder, attempt.summary, temporary)
    if out and report:
        done.save(folder)
    if done.partial:
        stop: Any = (
            KeyboardInterrupt() if outcome.interrupted else RunError(attempt.summary["error"])
        )
        stop.result = done
        raise stop from (outcome.error.__cause__ if outcome.error else None)
    return done
