"""A least-cost plan, made again as the run goes."""

import math
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.circumstances import Circumstances
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import NonNegative, Period, clock
from mosaik_tcl.control import storage_plan
from mosaik_tcl.control.filters import STRICT, clamp
from mosaik_tcl.control.laws.observer import Observer
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.readings import into_day_s, limit_k

_DAY_S, _SLOT_S, _FINE_S = 86400.0, 900.0, 4 * 3600.0
_MARGIN = 0.02  # of the units' room under a cap; small fleets need more
_TRACKS_UP_TO_S = 120.0  # at longer steps, offsets deliver a plan better than feedback does
_CATCH_UP_H = 0.5


@dataclass(config=STRICT, kw_only=True)
class Economic:
    """Plans the power and the offsets to the end of tomorrow.

    Under a cap, `observer` tracks the planned power. Without one, the planned offsets are sent as
    they are, which no error in the expected power can upset.
    """

    needs_reference: ClassVar[bool] = False
    needs_price: ClassVar[bool] = True
    needs_expected: ClassVar[bool] = True
    gives_plan: ClassVar[bool] = True

    carbon_per_t: NonNegative | None = None  # in the price's currency
    mean_offset_k: NonNegative = 0.0  # how much colder, or warmer if they cool, a day may be
    replan_every: Annotated[Period, Field(ge=60)] = 3600.0
    until: Period | None = None  # by default the run's end

    def __post_init__(self) -> None:
        self.planned_mw: float | None = None
        self._tracker = Observer()
        self._plan: tuple[Array, Array, Array] | None = None
        self._planned_s = self._seen_s = -math.inf
        self._sent_k = self._mass_k = self._day_kh = self._day_h = 0.0
        self._plans, self._failed_s = 0, list[float]()

    def check_scenario(self, run: Circumstances) -> None:
        if self.carbon_per_t and not run.carbon:
            raise InputError("weighs [carbon] by carbon_per_t, and that is missing; add it")
        if run.reference and not run.cap:
            raise InputError("makes its own reference; give a cap, or remove it")

    def _price(self, seen: Observation, slot_s: float, count: int) -> Array:
        priced, emitting = seen.price_per_mwh is not None, seen.carbon_kg_per_mwh is not None
        if not (priced or emitting) or (self.carbon_per_t and not emitting):
            raise InputError("has no price or carbon intensity to go by; connect one")
        price = seen.forecast("price_per_mwh", slot_s, count) if priced else np.zeros(count)
        if per_t := self.carbon_per_t or not priced:
            price = price + seen.forecast("carbon_kg_per_mwh", slot_s, count) * per_t / 1e3
        return price

    @staticmethod
    def _under(seen: Observation) -> float:
        """The share of the room to aim for: less by the scatter of the units that fit into it."""
        assert seen.fleet
        own_mw = max(seen.p_ref_mw - seen.p_tracked_mw + seen.p_mw, 1e-9)
        resting = max(1 - own_mw / seen.fleet.p_compressor_mw, 0.0)
        scatter = math.sqrt(resting * seen.fleet.p_compressor_mw / seen.fleet.count / own_mw)
        return 1 - min(max(_MARGIN, 0.6 * scatter) * math.sqrt(max(seen.dt_s / 60, 1)), 0.3)

    def _problem(self, seen: Observation) -> tuple[Array, storage_plan.Problem]:
        """Short slots for the next hours, and whole hours after them."""
        assert seen.fleet
        slot_s, past_s = seen.dt_s * math.ceil(_SLOT_S / seen.dt_s - 1e-9), into_day_s(seen)
        ahead_s = min(2 * _DAY_S - past_s, (self.until or seen.run_end_s or math.inf) - seen.time_s)
        count = max(math.ceil(ahead_s / slot_s - 1e-9), 1)
        starts_s = slot_s * np.arange(count)
        day = ((past_s + starts_s + slot_s / 2) // _DAY_S).astype(int)
        hour = (past_s + starts_s) // 3600
        first = np.flatnonzero((starts_s < _FINE_S) | (np.diff(hour, prepend=-1) > 0))
        slots = np.diff(first, append=count)
        target_mw = expected_mw = seen.forecast("p_expected_mw", slot_s, count)
        if seen.p_feeder_mw is not None:
            expected_mw = seen.forecast("p_units_expected_mw", slot_s, count)
        room_mw = np.full(count, np.inf)
        if seen.capped:
            own_mw = seen.forecast("p_ref_mw", slot_s, count) - target_mw + expected_mw
            room_mw = self._under(seen) * own_mw - expected_mw
        day = day[first] - day[0]
        lengths_h = slots * slot_s / 3600
        days_h = np.bincount(day, lengths_h)
        days_h[0] += self._day_h
        most_k, per_heat = limit_k(seen), np.ones(count)
        if seen.fleet.cop_mw_per_k and seen.ambient_c is not None:
            warmer_k = seen.forecast("ambient_c", slot_s, count) - seen.ambient_c
            per_heat = np.exp(-warmer_k * seen.fleet.cop_mw_per_k / seen.fleet.p_compressor_mw)
        # No faster than the compressors can follow, or the backup would make up for them.
        spare_k_per_h = 0.5 * seen.fleet.p_compressor_mw / seen.fleet.air_mwh_per_k
        return seen.time_s + np.append(starts_s[first], count * slot_s), storage_plan.Problem(
            lengths_h,
            np.add.reduceat(self._price(seen, slot_s, count), first) / slots,
            np.add.reduceat(per_heat, first) / slots,
            np.maximum(np.add.reduceat(expected_mw, first) / slots, 0),
            np.minimum.reduceat(room_mw, first),
            day,
            np.eye(1, days_h.size)[0] * self._day_kh,
            self.mean_offset_k * days_h,
            self._sent_k,
            self._mass_k,
            most_k,
            spare_k_per_h,
        )

    def _replan(self, seen: Observation) -> None:
        assert seen.fleet
        edges_s, problem = self._problem(seen)
        found = storage_plan.solve(seen.fleet, problem)
        if found is None and seen.capped:  # perhaps without the margin
            own_mw = (problem.room_mw + problem.expected_mw) / self._under(seen)
            found = storage_plan.solve(
                seen.fleet, problem._replace(room_mw=own_mw - problem.expected_mw)
            )
        self._plans, self._planned_s, self._plan = self._plans + 1, seen.time_s, None
        if found is None:
            self._failed_s.append(seen.time_s)
        else:
            offsets_k = np.append(self._sent_k, found.offsets_k)
            self._plan = (edges_s, offsets_k, problem.expected_mw + found.more_mw)

    def _keep_books(self, seen: Observation) -> None:
        """By the offsets that the units report, since `safe` and users may have changed ours."""
        assert seen.fleet
        fleet, gone_s = seen.fleet, seen.time_s - self._seen_s
        if gone_s > 1.5 * seen.dt_s + self.replan_every:  # it has not been asked for a while
            self._sent_k, gone_s = seen.setpoint_offset_k, 0.0
        self._day_kh += seen.setpoint_offset_k * gone_s / 3600
        self._day_h += gone_s / 3600
        if into_day_s(seen) < gone_s:
            self._day_kh = self._day_h = 0.0
            self._planned_s = -math.inf
        if fleet.mass_mwh_per_k:
            share = -math.expm1(-gone_s / 3600 * fleet.coupling_mw_per_k / fleet.mass_mwh_per_k)
            self._mass_k += share * (seen.setpoint_offset_k - self._mass_k)
        self._seen_s = seen.time_s

    def _along_offsets(self, seen: Observation) -> float:
        assert self._plan
        edges_s, offsets_k, _ = self._plan
        now_k, next_k = np.interp([seen.time_s, seen.time_s + seen.dt_s], edges_s, offsets_k)
        # What a cap has held back is made up within a slot.
        moved_k = next_k - now_k + (now_k - self._sent_k) * min(seen.dt_s / _SLOT_S, 1)
        return float(moved_k * 3600 / seen.dt_s)

    def _tracked(self, seen: Observation, wanted_mw: Array, capped: bool) -> float:
        """The rate that takes the units' power along these values for now and a step later."""
        other_mw = seen.p_tracked_mw - seen.p_mw
        now_mw, next_mw = np.clip(
            wanted_mw, 0, self._under(seen) * max(seen.p_ref_mw - other_mw, 0)
        )
        rate_mw_per_h = float(next_mw - now_mw) * 3600 / seen.dt_s
        given = replace(
            seen,
            p_ref_mw=other_mw + float(now_mw),
            p_ref_rate_mw_per_h=rate_mw_per_h,
            capped=capped,
        )
        return float(np.mean(self._tracker.step(given).setpoint_rate_k_per_h))

    def _along_power(self, seen: Observation) -> float:
        """Where the offset strays from the plan's, the model was off, and the power gives way."""
        assert self._plan and seen.fleet
        edges_s, offsets_k, planned_mw = self._plan
        astray_k = seen.setpoint_offset_k - np.interp(seen.time_s, edges_s, offsets_k)
        middles_s = (edges_s[1:] + edges_s[:-1]) / 2
        wanted_mw = np.interp([seen.time_s, seen.time_s + seen.dt_s], middles_s, planned_mw)
        return self._tracked(
            seen, wanted_mw + astray_k * seen.fleet.air_mwh_per_k / _CATCH_UP_H, False
        )

    def step(self, observation: Observation) -> Command:
        seen, most_k, dt_h = observation, limit_k(observation), observation.dt_s / 3600
        self._keep_books(seen)
        if tracks := seen.capped and seen.dt_s <= _TRACKS_UP_TO_S:
            self._sent_k = seen.setpoint_offset_k
        if not most_k:
            self._plan = None
        elif seen.time_s >= self._planned_s + self.replan_every - 1e-6:
            self._replan(seen)
        rate, self.planned_mw = clamp(-self._sent_k / max(dt_h, 0.1), 1.0), None
        if self._plan:
            edges_s, _, planned_mw = self._plan
            slot = min(int(edges_s.searchsorted(seen.time_s + 1e-6)), planned_mw.size) - 1
            self.planned_mw = float(planned_mw[slot])
            rate = self._along_power(seen) if tracks else self._along_offsets(seen)
        if tracks:
            return Command(setpoint_rate_k_per_h=rate)
        if self._plan and seen.capped:
            held = self._tracked(seen, np.full(2, np.inf), True)
            near = seen.p_mw > 0.6 * (seen.p_ref_mw - seen.p_tracked_mw + seen.p_mw)
            rate = max(rate, held) if near else rate
        start_k = self._sent_k
        self._sent_k = clamp(start_k + rate * dt_h, max(most_k, abs(start_k)))
        return Command(
            setpoint_offset_k=start_k, setpoint_rate_k_per_h=(self._sent_k - start_k) / dt_h
        )

    def notices(self) -> list[str]:
        if not self._failed_s:
            return []
        return [
            f"found no plan that holds the cap within the comfort limit in {len(self._failed_s)} of"
            f" {self._plans} tries, first at {clock(self._failed_s[0])} into the run, and left the"
            " thermostats alone then"
        ]
