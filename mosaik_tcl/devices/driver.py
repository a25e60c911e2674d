"""Take a thermal model through time, while broadcasts reach it. Each model has its own driver."""

import math
from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.jit import compiled_on_use
from mosaik_tcl.devices.density.fokker_planck import DensityModel
from mosaik_tcl.devices.inbox import TICK_S
from mosaik_tcl.devices.kernel import columns
from mosaik_tcl.devices.physics import Conditions
from mosaik_tcl.devices.remote.downlink import Downlink
from mosaik_tcl.devices.remote.telemetry import Aggregator
from mosaik_tcl.devices.site import Site
from mosaik_tcl.devices.surroundings import Supply
from mosaik_tcl.devices.unit_model import UnitModel
from mosaik_tcl.link.command import Broadcast

Model = TypeVar("Model", bound=UnitModel | DensityModel)
_COUNTED = (
    *(columns.ON_KWH, columns.BACKUP_KWH, columns.SWITCHES),
    *(columns.OUTSIDE_KH, columns.UNMET_KH, columns.DRAWN_KWH),
)


@compiled_on_use
def _totals(
    sums: Array, at: tuple[int, ...], p: Array, backup: Array, live: Array, step_kwh: Array
) -> tuple[float, ...]:
    """The columns `at` over all segments, as the supply lets them count. Adds to `step_kwh`."""
    on_kwh = backup_kwh = switches = outside_kh = unmet_kh = drawn_kwh = 0.0
    for i, own in enumerate(sums):
        step_kwh[0, i] += own[at[0]]
        step_kwh[1, i] += own[at[1]] * backup[i]
        on_kwh, backup_kwh = on_kwh + own[at[0]] * p[i], backup_kwh + own[at[1]] * backup[i]
        switches, outside_kh = switches + own[at[2]] * live[i], outside_kh + own[at[3]]
        unmet_kh, drawn_kwh = unmet_kh + own[at[4]], drawn_kwh + own[at[5]]
    return on_kwh, backup_kwh, switches, outside_kh, unmet_kh, drawn_kwh


class Span(NamedTuple):
    """The arguments of a model's `advance`: a time over which every offset moves in a line."""

    now_h: float
    dt_h: float
    weather: Conditions
    offset_k: Array
    slope_k_per_h: Array
    supply: Supply
    offset_share: float


class Driver(ABC, Generic[Model]):
    """Keeps the clock, and the totals since the start."""

    lockout_s: Any = 0.0  # of the model's sample, as far as it acts
    aggregator: Aggregator | None = None  # where the telemetry is not the truth

    def __init__(self, model: Model, site: Site, own_offsets: bool) -> None:
        self.model, self.site = model, site
        self.downlink = Downlink(site, model.parameters, model.limit_k, own_offsets)
        self.time_s = self.energy_kwh = self.backup_kwh = self.switches = 0.0
        self.outside_kh = self.unmet_kh = self.drawn_kwh = 0.0
        self._dt_s = self.offset_max_k = 0.0
        # Over the last step, for each segment: at rated power, and of the elements as drawn.
        self.step_kwh = np.zeros((2, model.layout.count.size))

    @abstractmethod
    def start(self, weather: Conditions, supply: Supply) -> Array:
        """Put the model in its first state, and return `_at_rest`."""

    @abstractmethod
    def _obey(self, broadcast: Broadcast, hears: Array) -> None:
        """All but the move of the set-points, which the downlink has made."""

    @abstractmethod
    def _run(self, span: Span, now_s: float, end_k: Array) -> Array: ...

    @abstractmethod
    def requests_mw(self) -> Array: ...

    @abstractmethod
    def step_kwh_each(self) -> Array:
        """`step_kwh` for each unit, but with the elements at rated power too."""

    def begin_step(self, week_h: float, supply: Supply) -> None:
        """`week_h` is the start of the run, on the clock as it stands now."""

    def accounts(self) -> dict[str, Array]:
        return {}

    def taken_offset_k(self, sums: Array, sent_k: Array) -> Array:
        """Each segment's mean offset, where `sent_k` is what it has heard."""
        share = self.downlink.offset_share
        return sent_k * share if share < 1 else sent_k

    def _at_rest(self, weather: Conditions, supply: Supply) -> Array:
        self._supply, still = supply, self.downlink.offset_k
        return self.model.advance(0.0, 0.0, weather, still, still, supply)

    def _longest_s(self, left_s: float) -> float:
        """How much of the time that is left the model can take in one call."""
        return left_s / max(1, math.ceil(left_s / 3600 / self.model.max_step_h - 1e-9))

    def advance(self, dt_s: float, weather: Conditions, supply: Supply) -> Array:
        """Run span by span, and return the last one's sums."""
        model, downlink, end_s = self.model, self.downlink, self.time_s + dt_s
        self._supply, self._dt_s = supply, dt_s
        self.step_kwh.fill(0.0)
        while True:
            now_s = self.time_s
            for broadcast, hears in downlink.deliver(now_s):
                self._obey(broadcast, hears)
            span_s, end_k = downlink.plan(now_s, self._longest_s(end_s - now_s))
            if model.by_the_minute and (whole_s := self._longest_s(span_s)) < span_s - TICK_S:
                span_s, end_k = downlink.plan(now_s, whole_s)
            offset_k, span_h = downlink.offset_k, span_s / 3600
            slope = (end_k - offset_k) / span_h
            span = Span(
                now_s / 3600, span_h, weather, offset_k, slope, supply, downlink.offset_share
            )
            sums = self._run(span, now_s, end_k)
            downlink.offset_k = end_k
            self._count(sums, supply)
            self.time_s += span_s
            if self.time_s >= end_s - TICK_S:
                self.time_s = end_s
                return sums

    def _count(self, sums: Array, supply: Supply) -> None:
        found = _totals(sums, _COUNTED, supply.p, supply.backup, supply.live, self.step_kwh)
        on_kwh, backup_kwh, switches, outside_kh, unmet_kh, drawn_kwh = found
        self.energy_kwh += on_kwh + backup_kwh
        self.backup_kwh += backup_kwh
        self.switches += switches
        self.outside_kh += outside_kh
        self.unmet_kh += unmet_kh
        self.drawn_kwh += drawn_kwh
