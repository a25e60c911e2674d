"""Let one simulator of a World end before the others.

A World steps once more at the run's end, at which the fleets and the grid close their last step.
A controller has nothing left to decide then, and someone else's may have no data for that time.
"""

from typing import Any

from mosaik.starters import Starter


class Until(Starter):
    """Starts a simulator that is not stepped from `end_tick` on. Its last outputs stand."""

    def __init__(self, starter: Starter, end_tick: int) -> None:
        self._starter, self._end_tick, self.api_version = starter, end_tick, starter.api_version
        self._ended, self._outputs = False, dict[str, object]()

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        return None

    async def start(self, *arguments: Any, **options: Any) -> Any:
        proxy: Any = await self._starter.start(*arguments, **options)
        self._send, proxy.send = proxy.send, self._answer
        return proxy

    async def _answer(self, request: Any) -> Any:
        method, arguments, _ = request
        if method == "step" and arguments[0] >= self._end_tick:
            self._ended = True
            return arguments[0] + 1
        if method != "get_data":
            return await self._send(request)
        if not self._ended:
            self._outputs = await self._send(request)
            return self._outputs
        return {eid: values for eid, values in self._outputs.items() if eid != "time"}
