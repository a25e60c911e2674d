"""Run a plan's World to its end, or to a clean stop.

The World lives in a thread of its own. So it works inside a running event loop, as in Jupyter,
and Ctrl-C reaches the waiting thread and never the middle of a step.
"""

import asyncio
import contextlib
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import mosaik
from mosaik.exceptions import ScenarioError
from mosaik_api_v3.connection import RemoteException

from mosaik_tcl.cosimulation.tasks import Tasks
from mosaik_tcl.cosimulation.world import Builder
from mosaik_tcl.errors import InputError, MosaikTclError, RunError
from mosaik_tcl.grid.outcome import FeederReport
from mosaik_tcl.scenario.plan import Plan

_WATCH_S = 0.05
_LAST_WORDS_S = 60.0
_SHUTDOWN_S = 5.0
_START_TIMEOUT_S = 60


class _Stop(Exception):
    pass


@dataclass
class Outcome:
    started: bool = False
    interrupted: bool = False
    error: BaseException | None = None
    notices: Sequence[str] = ()  # the controller's
    grids: list[FeederReport] | None = None  # the feeder's reports: controlled, then baseline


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


class _Session:
    def __init__(
        self, plan: Plan, begin: Callable[[], None], sink: Callable[[float, Any], None]
    ) -> None:
        self._plan, self._begin, self._sink = plan, begin, sink
        self.outcome, self.done = Outcome(), threading.Event()
        self._failed: str | None = None

    def _record(self, time_s: float, attributes: Any) -> None:
        if self.outcome.interrupted:
            raise _Stop
        self._sink(time_s, attributes)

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
        builder = Builder(world, self._plan, self._record)
        try:
            builder.build()
            if not self.outcome.interrupted:
                self._begin()
                self.outcome.started = True
                self._watch(loop)
                world.run(
                    scenario.time.steps * builder.step_size, print_progress=False, shutdown=False
                )
        except BaseException as error:
            self._note(error)
        try:
            self._tasks.cancel_runners()
            alive = not (
                scenario.mosaik.processes and (self._failed == "Feeder" or self.outcome.interrupted)
            )
            if self.outcome.started and builder.feeder and alive:
                self.outcome.grids = self._within(loop, _LAST_WORDS_S, builder.feeder.report)
            if (
                self.outcome.started
                and builder.controller
                and not (self._failed or self.outcome.interrupted)
            ):
                self.outcome.notices = (
                    self._within(loop, _LAST_WORDS_S, builder.controller.report) or ()
                )
            self._tasks.stop_watching()
            self._within(loop, _SHUTDOWN_S, world.shutdown)
            if not loop.is_closed():  # a dead simulator kept the World from ending
                warnings.filterwarnings("ignore", "AsyncWorld was never shut down")
                for task in asyncio.all_tasks(loop):
                    task.cancel()
                with contextlib.suppress(RuntimeError):
                    loop.run_until_complete(asyncio.sleep(0.01))
                loop.close()
        finally:
            self.done.set()


def simulate(plan: Plan, begin: Callable[[], None], sink: Callable[[float, Any], None]) -> Outcome:
    """`begin` is called once the World stands, and `sink` with each step's readings."""
    session = _Session(plan, begin, sink)
    threading.Thread(target=session.run, name="mosaik-tcl world", daemon=True).start()
    while True:
        try:
            if session.done.wait(0.2):
                return session.outcome
        except KeyboardInterrupt:
            if session.outcome.interrupted:  # asked twice: leave at once
                raise
            session.outcome.interrupted = True
