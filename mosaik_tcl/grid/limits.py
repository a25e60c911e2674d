"""The grid's limits: who broke them for how long, and how much room each zone has left."""

from collections.abc import Callable
from typing import Self

import numpy as np
from pydantic import model_validator

from mosaik_tcl.arrays import Array
from mosaik_tcl.errors import InputError
from mosaik_tcl.grid.networks import TABLES, Net
from mosaik_tcl.grid.outcome import LimitReport
from mosaik_tcl.grid.solvers import Flow
from mosaik_tcl.settings import Positive, Settings


class Limits(Settings):
    vm_min_pu: Positive = 0.9
    vm_max_pu: Positive = 1.1
    loading_max_pct: Positive = 100.0
    # What the network-safe wrapper keeps free, for the noise of random switching.
    vm_margin_pu: Positive = 0.002
    loading_margin_pct: Positive = 2.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.vm_min_pu >= self.vm_max_pu:
            raise InputError("vm_min_pu must be below vm_max_pu")
        return self


class Watch:
    """Keeps each element's worst value and its time beyond the limit."""

    def __init__(self, net: Net, limits: Limits) -> None:
        self._limits = limits
        self._buses = [f"Bus-{index}" for index in net.bus.index]
        kinds = ("Line", "Transformer", "Transformer3W")
        self._branches = [f"{kind}-{index}" for kind in kinds for index in net[TABLES[kind]].index]
        buses, branches = len(self._buses), len(self._branches)
        # One array of undervoltages (negated), overvoltages and loadings: more is always worse.
        sizes = [buses, buses, branches]
        self._bound = np.repeat(
            [-limits.vm_min_pu, limits.vm_max_pu, limits.loading_max_pct], sizes
        )
        self._margin = np.repeat([limits.vm_margin_pu] * 2 + [limits.loading_margin_pct], sizes)
        self._worst = np.full(self._bound.size, -np.inf)
        self._beyond_s = np.zeros(self._bound.size)

    @staticmethod
    def _stress(flow: Flow) -> Array:
        return np.concatenate(
            [np.where(flow.vm_pu > 0, -flow.vm_pu, -9.0), flow.vm_pu, flow.loading_pct]
        )

    def add(self, flow: Flow, dt_s: float) -> int:
        """Returns the number of limits that are broken now."""
        stress = self._stress(flow)
        np.maximum(self._worst, stress, out=self._worst)
        beyond = stress > self._bound
        count = int(np.count_nonzero(beyond))
        if count:
            self._beyond_s[beyond] += dt_s
        return count

    def room(self, flow: Flow) -> Array:
        """What is left before each limit's margin is reached, in margins."""
        return (self._bound - self._stress(flow)) / self._margin - 1

    def report(self) -> LimitReport:
        buses = len(self._buses)
        names = [*self._buses, *self._buses, *self._branches]
        kinds = (
            ["undervoltage"] * buses + ["overvoltage"] * buses + ["overload"] * len(self._branches)
        )
        broken = sorted(np.flatnonzero(self._beyond_s), key=lambda i: -self._beyond_s[i])
        worst = np.abs(np.nan_to_num(self._worst, neginf=0.0))
        return {
            "violations": [
                {
                    "element": names[i],
                    "kind": kinds[i],
                    "duration_s": float(self._beyond_s[i]),
                    "worst": float(worst[i]),
                }
                for i in broken
            ],
            "vm_min_pu": np.where(worst[:buses] < 9, worst[:buses], 0).tolist(),
            "vm_max_pu": worst[buses : 2 * buses].tolist(),
            "loading_max_pct": dict(zip(self._branches, worst[2 * buses :].tolist(), strict=True)),
        }


class Headroom:
    """For each zone the limits that it would reach first, up and down, linearised."""

    def __init__(self, watch: Watch, rated_mw: Array) -> None:
        """`rated_mw` has a row for each zone and a column for each bus."""
        self._watch, self._rated_mw = watch, rated_mw
        self._use = np.zeros((0, len(rated_mw)))

    def linearise(self, flow: Flow, with_more: Callable[[Array], Flow]) -> None:
        room, columns = self._watch.room(flow), []
        for rated_mw in self._rated_mw:
            used = (room - self._watch.room(with_more(rated_mw / 100))) * 100
            # A limit that a whole zone moves by under half a margin is not that zone's to hold.
            columns.append(np.where(np.abs(used) > 0.5, used, 0) / (rated_mw.sum() or 1))
        self._use = np.column_stack(columns)

    def rows(self, flow: Flow) -> list[list[float]]:
        room, use = self._watch.room(flow), self._use
        chosen: set[int] = set()
        for side in (use > 0, use < 0):
            reach_mw = np.divide(
                room[:, None], np.abs(use), out=np.full(use.shape, np.inf), where=side
            )
            chosen.update(reach_mw.argmin(axis=0)[side.any(axis=0)].tolist())
        return [[float(room[i]), *use[i].tolist()] for i in sorted(chosen)]
