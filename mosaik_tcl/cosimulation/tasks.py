"""Watch and cancel the asyncio tasks in which mosaik runs its simulators.

mosaik only logs a remote simulator's failure, and waits for ever on a reset connection. It has no
interface for either, so this module knows its tasks by name, and no other module does.
"""

import asyncio
from collections.abc import Callable
from typing import Any

RUNNER, READER = "sim_process", "_receive_forever"  # coroutines: a simulator's steps, its replies
_OWNER = " for "  # a task is called "Runner for SIMULATOR"


class Tasks:
    """Calls `failed(error, simulator)` when a task of a World on `loop` raises."""

    def __init__(
        self, loop: asyncio.AbstractEventLoop, failed: Callable[[BaseException, str], None]
    ) -> None:
        self._failed = failed
        self._watched: dict[asyncio.Task[Any], str] = {}
        loop.set_task_factory(self._make)

    def _make(self, loop: Any, coroutine: Any, **options: Any) -> asyncio.Task[Any]:
        task = asyncio.Task(coroutine, loop=loop, **options)
        if (kind := getattr(coroutine, "__name__", "")) in (RUNNER, READER):
            self._watched[task] = kind
            task.add_done_callback(self._ended)
        return task

    @staticmethod
    def _simulator(task: asyncio.Task[Any]) -> str:
        return task.get_name().rpartition(_OWNER)[2]

    def _ended(self, task: asyncio.Task[Any]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self._failed(error, self._simulator(task))
            self.cancel_runners()

    def seen(self) -> set[tuple[str, str]]:
        """The kind and the simulator of each task that was recognised."""
        return {(kind, self._simulator(task)) for task, kind in self._watched.items()}

    def cancel_runners(self) -> None:
        for task, kind in self._watched.items():
            if kind == RUNNER:
                task.cancel()

    def stop_watching(self) -> None:
        for task in self._watched:
            task.remove_done_callback(self._ended)
