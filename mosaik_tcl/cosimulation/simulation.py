"""A run in the caller's hands."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from mosaik_tcl.base.errors import InputError, MosaikTclError, RunError, located
from mosaik_tcl.control import registry
from mosaik_tcl.control.loop import ControlLoop
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.stages.checked import checked
from mosaik_tcl.cosimulation import recovery, runner
from mosaik_tcl.cosimulation.baseline import Baseline
from mosaik_tcl.cosimulation.session import Outcome, Sink
from mosaik_tcl.cosimulation.stepper import Stepper
from mosaik_tcl.link.command import Answer
from mosaik_tcl.report.result import Result
from mosaik_tcl.scenario.plan import Plan, prepare
from mosaik_tcl.scenario.schema import Scenario

_ASK_THE_LAW: Any = object()
BY_HAND = "the commands came from the caller of Simulation.step, and not from controller.type"
_RECORDED = "the commands came from the caller of Simulation.step; controller.commands has them"


class Caller:
    """Stands in the place of a law where the scenario has none that Python can ask."""

    needs_reference: ClassVar[bool] = False

    def step(self, observation: Observation) -> None:
        return None


class _Log(list[Any]):
    """Its entries never change, so copies share them."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Log":
        return _Log(self)


class Simulation:
    """A scenario that you step from your own loop, in the place of its law.

    The simulators and their order are those of `run`, and so are the numbers. Your commands pass
    the scenario's hours, cap, `safe` and channel. Steps at which a law would not be asked, such as
    those before `controller.start`, go by on their own. `copy.deepcopy` gives an independent copy,
    to try commands on.

    Args:
        scenario: A bundled name, a TOML file, a result folder or a `Scenario`.
        settings: Keys to change, as in `{"population.0.count": 500}`.
        controller: A law to use in the place of `controller.type`.
        needs_indoor: Poll the units for `observation.indoor_c`.
        needs_requests: Poll them for `observation.requests`, to grant permits.

    Attributes:
        observation: What a law would see now. Once `done`, the state at the end of the run.
        done (bool): Whether the run has reached its end.
    """

    observation: Observation

    def __init__(
        self,
        scenario: str | Path | Scenario,
        settings: Mapping[str, Any] | None = None,
        *,
        controller: Any = None,
        needs_indoor: bool = False,
        needs_requests: bool = False,
    ) -> None:
        loaded = Scenario.load(scenario, runner.with_law(settings, controller))
        plan = prepare(loaded, law=controller, by_hand=True)
        self._begin(plan, controller, needs_indoor, needs_requests)

    @classmethod
    def of(cls, plan: Plan, law: Any) -> "Simulation":
        """From input that has been read already, which is not public."""
        made = cls.__new__(cls)
        cls._begin(made, plan, law, False, False)
        return made

    def _begin(self, plan: Plan, law: Any, needs_indoor: bool, needs_requests: bool) -> None:
        arguments = plan.loop_arguments
        law = law if plan.controller else Caller()
        self._loop = ControlLoop(**arguments | ({} if law is None else {"type": law}))
        needs = self._loop.needs.of_a_user()
        self._loop.needs = needs._replace(
            indoor=needs.indoor or needs_indoor, requests=needs.requests or needs_requests
        )
        self._plan, self._stepper = plan, Stepper(plan, self._loop)
        self._rows, self._commands, self._answers = _Log(), _Log(), _Log()
        self._lawless = isinstance(law, Caller)
        self._by_hand = self.done = False
        self._error: MosaikTclError | None = None
        self._go_on()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Simulation":
        plan = self._plan
        for shared in (plan, plan.weather.ambient_c, *plan.feeder.get("profiles", ())):
            memo[id(shared)] = shared
        twin = memo[id(self)] = type(self).__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def _send(self, command: Answer) -> None:
        self._rows.append(self._stepper.act(command))
        self._commands.append((command, self._loop.rate_k_per_h))

    def _go_on(self) -> None:
        """To the next step at which the law is asked, or to the end."""
        while len(self._rows) < self._plan.scenario.time.steps:
            if seen := self._loop.begin(self._stepper.sense()):
                self.observation = seen
                return
            self._send(self._loop.finish())
        self.observation, self.done = self._stepper.sense(), True

    def step(
        self, command: Command | Sequence[Command] | float | None = _ASK_THE_LAW
    ) -> Observation:
        """Broadcast a command, and run on to the next observation.

        Args:
            command: What a law returns: a `Command`, a list of them, a set-point rate in K/h, or
                `None` for silence. Without an argument, the scenario's own law is asked.

        Raises:
            InputError: The command cannot be sent. Nothing has changed, so you can try another.
            RunError: The run is over, or has failed. `result()` has the steps that finished.
        """
        if self.done:
            raise RunError(f"the run has {f'failed: {self._error}' if self._error else 'ended'}")
        answer: tuple[Answer, ...] = ()
        if command is not _ASK_THE_LAW:
            with located("command"):
                answer = (checked(command, self.observation),)
            self._answers.append((self.observation.time_s, *answer))
            self._by_hand |= command is not None or self._plan.scenario.controlled
        elif self._plan.scenario.controller.simulator:
            raise InputError("command: is missing; controller.simulator runs only in `run`")
        try:
            self._send(self._loop.finish(*answer))
            self._go_on()
        except MosaikTclError as error:
            self._error, self.done = error, True
            raise
        return self.observation

    def metered(self) -> dict[str, float]:
        """True means over the step that has just ended, which no channel has touched.

        They are the units' power and its expected value, the target's power and its reference, the
        price if there is one, and the count of limits that the grid broke. `backup_mwh` is what the
        backup elements have drawn since the start.
        """
        plan, found = self._plan, self._stepper.readings()
        dt_s = plan.scenario.time.step
        time_s = max(len(self._rows) - 1, 0) * dt_s
        units_mw = sum(each["p_mean_mw"] for each in found.units)
        grid = found.grid or {}
        return {
            "p_units_mw": units_mw,
            "backup_mwh": sum(each["backup_mwh"] for each in found.units),
            "p_units_expected_mw": plan.units_expected.mean(time_s, dt_s),
            "p_target_mw": grid.get("past_p_mw", grid["p_mw"])
            if plan.target == "feeder"
            else units_mw,
            "p_ref_mw": plan.reference.mean(time_s, dt_s),
            "violations": max(grid.get("violations", 0), grid.get("past_violations", 0)),
        } | ({"price_per_mwh": plan.price.mean(time_s, dt_s)} if plan.price else {})

    def result(
        self, out: str | Path | None = None, *, overwrite: bool = False, report: bool = True
    ) -> Result:
        """The result that `run` would give, with its baseline. Before the end it is partial.

        Args:
            out: The folder to write to. Without it the files are temporary until `Result.save`.
            overwrite: Replace a result that is there.
            report: Write report.html too, if there is a folder.
        """
        plan = copy.copy(self._plan)
        plan.feeder, plan.notices = plan.feeder.copy(), list(plan.notices)
        if self._by_hand and not plan.scenario.controlled:
            law = Caller()
            plan = prepare(Scenario.load(plan.scenario, runner.with_law({}, law)), law=law)
        if self._by_hand:
            plan.notices.append(BY_HAND)
        if self._by_hand and self._lawless:  # so that the folder gives these numbers again
            keys = registry.playing_again(self._answers)
            controller = plan.scenario.controller.model_copy(update=keys)
            plan.scenario = plan.scenario.model_copy(update={"controller": controller})
            plan.notices[-1] = _RECORDED
        return runner.written(plan, self._played, out, overwrite, report)[0]

    def _played(
        self, plan: Plan, begin: Callable[[], None], sink: Sink, key: str | None
    ) -> Outcome:
        """Hands over the logged steps. The baseline runs only now, so copies do not pay for it."""
        rows, stepper = self._rows, copy.deepcopy(self._stepper, {id(self._plan): self._plan})
        if plan.feeder.get("solver") != self._plan.feeder.get("solver"):  # the first was off
            stepper, rows = Stepper(plan, loop := copy.copy(self._loop)), _Log()
            for command, loop.rate_k_per_h in self._commands:
                stepper.sense()
                rows.append(stepper.act(command))
            if not self._error:
                stepper.sense()
        baseline = Baseline(plan, key) if plan.scenario.controlled else None
        outcome = Outcome(started=True, error=self._error, notices=self._loop.notices())
        begin()
        closed = stepper.has_advanced and bool(rows)
        try:
            for row in rows:
                sink(row, baseline.step() if baseline else row, False)
            if closed:
                row = stepper.readings()
                sink(row, free := baseline.step() if baseline else row, True)
        except MosaikTclError as error:
            outcome.error, closed = error, False
        outcome.interrupted = not (self.done or outcome.error)
        outcome.run = stepper.end(closed)
        outcome.baseline = baseline.end(closed) if baseline else outcome.run
        if closed and baseline and baseline.run_on and not outcome.error:
            outcome.aftermath, notices = recovery.settled(
                plan,
                (outcome.run, outcome.baseline),
                (stepper.run_on, baseline.run_on),
                functools.partial(self._loop.last_commands, by_hand=self._by_hand),
                free,
                len(rows) * plan.scenario.time.step,
            )
            outcome.notices = [*outcome.notices, *notices]
        return outcome
