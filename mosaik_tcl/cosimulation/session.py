"""Run a plan's World to its end, or to a clean stop.

The World lives in a thread of its own. So it works inside a running event loop, as in Jupyter,
and Ctrl-C reaches the waiting thread and never the middle of a step.
"""

import asyncio
import contextlib
import math
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import mosaik
from mosaik.exceptions import ScenarioError
from mosaik_api_v3.connection import RemoteException

from mosaik_tcl.base.errors import InputError, MosaikTclError, RunError
from mosaik_tcl.control.loop import ControlLoop
from mosaik_tcl.cosimulation import recovery
from mosaik_tcl.cosimulation.baseline import Baseline
from mosaik_tcl.cosimulation.recovery import LastCommands, RunOn
from mosaik_tcl.cosimulation.stepper import Stepper
from mosaik_tcl.cosimulation.tasks import Tasks
from mosaik_tcl.cosimulation.world import Builder
from mosaik_tcl.grid.judging.windows import WINDOW_S
from mosaik_tcl.results.bill import Aftermath
from mosaik_tcl.results.readings import Ending, Readings
from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.simulators.population import LaterStep, RanOn

_WATCH_S = 0.05
_LAST_WORDS_S, _RUN_ON_S = 60.0, 1800.0
_SHUTDOWN_S, _INTERRUPT_S = 5.0, 8.0
_START_TIMEOUT_S = 60


# Gets the readings of a run and of its baseline, and whether they only close the last step.
Sink = Callable[[Readings, Readings, bool], None]


class _Stop(Exception):
    pass


@dataclass
class Outcome:
    started: bool = False
    interrupted: bool = False
    cut_short: bool = False  # by `Plan.until_broken`
    error: BaseException | None = None
    notices: Sequence[str] = ()  # the controller's
    run: Ending = field(default_factory=Ending)
    baseline: Ending = field(default_factory=Ending)
    aftermath: Aftermath | None = None  # if there was a saving to settle, and it could be


def _worded(error: BaseException, simulator: str | None) -> BaseException:
    if isinstance(error, MosaikTclError):
        return error
    who = f"simulator {simulator}" if simulator else "a simulator"
    if isinstance(error, RemoteException):
        if error.remote_type in ("InputError", "RunError"):
            return (InputError if error.remote_type == "InputError" else RunError)(error.remote_msg)
        worded = RunError(
            f"simulator {error.source} raised {error.remote_type}: {error.remote_msg}"
        )
    elif isinstance(error, MemoryError):
        worded = RunError("out of memory; use fewer units, or shards on more machines")
    elif (
        isinstance(error, ConnectionError | EOFError)
        or "connection" in f"{type(error).__name__} {error}".lower()
    ):
        worded = RunError(f"{who} closed its connection; see whether its process died")
    elif isinstance(error, ScenarioError):
        return InputError(str(error).replace("\n", " "))
    else:
        worded = RunError(f"{who} raised {type(error).__name__}: {error}")
    worded.__cause__ = error
    return worded


def _broken(readings: Readings) -> bool:
    grid = readings.grid
    return bool(grid and (grid["violations"] or grid.get("past_violations")))


class _Session:
    def __init__(
        self,
        plan: Plan,
        begin: Callable[[], None],
        sink: Sink,
        key: str | None,
    ) -> None:
        self._plan, self._begin, self._sink, self._key = plan, begin, sink, key
        self._here = not plan.scenario.mosaik.processes and all(
            s.place == "local" for s in plan.shards
        )
        self._baseline: Baseline | None = None
        self._steps, self._closed = 0, False
        self.outcome, self.done = Outcome(), threading.Event()
        self._failed: str | None = None

    def _record(self, run: Readings, twin: Readings | None = None) -> None:
        if self.outcome.interrupted:
            raise _Stop
        closes = self.outcome.cut_short or self._steps == self._plan.scenario.time.steps
        self._free = self._baseline.step() if self._baseline else twin or run
        self._sink(run, self._free, closes)
        self._steps, self._closed = self._steps + 1, closes

    def _note(self, error: BaseException, simulator: str | None = None) -> None:
        if self.outcome.error is None and not isinstance(error, _Stop | asyncio.CancelledError):
            self.outcome.error, self._failed = _worded(error, simulator), simulator

    def _within(
        self, loop: asyncio.AbstractEventLoop, seconds: float, call: Callable[[], Any]
    ) -> Any:
        """What a call to the World gives, or None if a broken simulator fails or stalls it."""
        timer = loop.call_later(seconds, loop.stop)
        try:
            return call()
        except Exception:
            return None
        finally:
            timer.cancel()

    def _watch(self, loop: asyncio.AbstractEventLoop) -> None:
        if self.outcome.interrupted:  # also when a remote simulator has stopped answering
            self._tasks.cancel_runners()
        loop.call_later(_WATCH_S, self._watch, loop)

    def run(self) -> None:
        try:
            scenario = self._plan.scenario
            in_world = scenario.controlled and (self._key is None or scenario.controller.simulator)
            (self._run_world if in_world or not self._here else self._run_directly)()
        except BaseException as error:
            self._note(error)
        finally:
            self.done.set()

    def _run_directly(self) -> None:
        """What has no controller, and a batch's episodes, whose simulators are all ours."""
        plan, outcome, time = self._plan, self.outcome, self._plan.scenario.time
        loop = ControlLoop(**plan.loop_arguments) if plan.controller else None
        stepper = Stepper(plan, loop)
        self._baseline = Baseline(plan, self._key) if loop else None
        self._begin()
        outcome.started = True
        end_s = math.inf
        try:
            for step in range(time.steps):
                if step * time.step > end_s:
                    outcome.cut_short = True
                    break
                self._record(readings := stepper.step())
                if plan.until_broken and _broken(readings):
                    # A ten-minute mean that began earlier may turn out to be the first.
                    end_s = min(end_s, (step + 1) * time.step + WINDOW_S)
            self._record(stepper.close())
        finally:
            outcome.run = stepper.end(self._closed)
            outcome.notices = loop.notices() if loop else ()
            twin = self._baseline
            outcome.baseline = twin.end(self._closed) if twin else outcome.run
        if loop:
            self._settle(stepper.run_on, None, loop.last_commands)

    def _settle(self, run_on: RunOn, twin: RunOn | None, last_commands: LastCommands) -> None:
        """Ctrl-C leaves the run whole, and its saving unknown."""
        plan, outcome = self._plan, self.outcome
        twin = self._baseline.run_on if self._baseline else twin

        def until_asked(shard: int, steps: list[LaterStep]) -> RanOn | None:
            return None if outcome.interrupted else run_on(shard, steps)

        if plan.scenario.settles and twin and self._closed and not outcome.cut_short:
            endings, end_s = (outcome.run, outcome.baseline), plan.scenario.time.duration
            outcome.aftermath, notices = recovery.settled(
                plan, endings, (until_asked, twin), last_commands, self._free, end_s
            )
            outcome.notices = [*outcome.notices, *notices]

    def _last_words(self, loop: asyncio.AbstractEventLoop, builder: Builder) -> None:
        outcome, scenario = self.outcome, self._plan.scenario

        def asked(call: Callable[[], Any]) -> Any:
            return self._within(loop, _LAST_WORDS_S, call)

        accounts = asked(builder.accounts) if self._closed else None
        gone = scenario.mosaik.processes and (self._failed == "Feeder" or outcome.interrupted)
        grids = asked(builder.feeder.report) if builder.feeder and not gone else None
        outcome.run, twin = (Ending(accounts and accounts[i], grids and grids[i]) for i in (0, -1))
        outcome.baseline = self._baseline.end(self._closed) if self._baseline else twin
        if builder.controller and not (self._failed or outcome.interrupted):
            outcome.notices = asked(builder.controller.report) or ()

        def run_on(number: int) -> RunOn:
            return lambda shard, steps: self._within(
                loop, _RUN_ON_S, lambda: builder.fleets[shard].run_on(number, steps)
            )

        def last_commands(edges_s: list[float]) -> Any:
            ours = builder.controller
            return asked(lambda: ours.last_commands(edges_s)) if ours else []

        self._settle(run_on(0), run_on(1), last_commands)

    def _run_world(self) -> None:
        scenario, loop = self._plan.scenario, asyncio.new_event_loop()
        asyncio.set_event_loop(loop)
        self._tasks = Tasks(loop, self._note)
        loop.set_exception_handler(lambda *_: None)  # what matters is in the outcome
        world = mosaik.World(
            {},
            {"start_timeout": _START_TIMEOUT_S},
            time_resolution=scenario.tick_s,
            cache=False,
            skip_greetings=True,
            configure_logging=False,
            asyncio_loop=loop,
        )
        builder = Builder(
            world, self._plan, self._record, twin=scenario.controlled and not self._here
        )
        try:
            builder.build()
            self._baseline = Baseline(self._plan, self._key) if self._here else None
            if not self.outcome.interrupted:
                self._begin()
                self.outcome.started = True
                self._watch(loop)
                until = builder.end_tick + 1
                world.run(until, print_progress=False, lazy_stepping=False, shutdown=False)
        except BaseException as error:
            self._note(error)
        try:
            self._tasks.cancel_runners()
            if self.outcome.started:
                self._last_words(loop, builder)
        finally:
            self._tasks.stop_watching()
            self._within(loop, _SHUTDOWN_S, world.shutdown)
            if not loop.is_closed():  # a dead simulator kept the World from ending
                warnings.filterwarnings("ignore", "AsyncWorld was never shut down")
                for task in asyncio.all_tasks(loop):
                    task.cancel()
                with contextlib.suppress(RuntimeError):
                    loop.run_until_complete(asyncio.sleep(0.01))
                loop.close()


def simulate(
    plan: Plan,
    begin: Callable[[], None],
    sink: Sink,
    baseline_key: str | None = None,
) -> Outcome:
    """`begin` is called once all is built, and `sink` at each step and at the end.

    Runs with the same `baseline_key` share one baseline.
    """
    session, deadline_s = _Session(plan, begin, sink, baseline_key), float("inf")
    threading.Thread(target=session.run, name="mosaik-tcl world", daemon=True).start()
    while time.monotonic() < deadline_s:  # a step that does not end is left behind
        try:
            if session.done.wait(0.2):
                break
        except KeyboardInterrupt:
            if session.outcome.interrupted:  # asked twice: leave at once
                raise
            session.outcome.interrupted, deadline_s = True, time.monotonic() + _INTERRUPT_S
    return session.outcome
