"""Home automation's price rule."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from mosaik_tcl.base.circumstances import Circumstances
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import Duration, Positive
from mosaik_tcl.control.filters import STRICT, clamp
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.control.readings import into_day_s, limit_k

_SLOT_S = 900.0


@dataclass(config=STRICT, kw_only=True)
class Threshold:
    """Stores heat in each day's cheapest hours, and spends it in as many of the dearest."""

    needs_reference: ClassVar[bool] = False
    needs_price: ClassVar[bool] = True

    offset_k: Positive | None = None  # by default the units' comfort limit
    share: Annotated[Positive, Field(le=0.5)] = 1 / 3  # of the day, at either end
    ramp: Duration = 3600.0  # from 0 to offset_k

    def __post_init__(self) -> None:
        self._sent_k, self._day_ends_s = 0.0, -math.inf

    def check_scenario(self, run: Circumstances) -> None:
        if not run.price:
            raise InputError("has no price to go by; add [price]")

    def step(self, observation: Observation) -> Command:
        seen = observation
        if seen.price_per_mwh is None:
            raise InputError("has no price to go by; connect one")
        if seen.time_s >= self._day_ends_s - 1e-6:
            left_s = 86400 - into_day_s(seen)
            count = math.ceil(left_s / _SLOT_S) if left_s > 43200 else 96
            prices = seen.forecast("price_per_mwh", _SLOT_S, count)
            self._cheap, self._dear = np.quantile(prices, [self.share, 1 - self.share])
            self._ends, self._day_ends_s = (prices.min(), prices.max()), seen.time_s + left_s
        price, most_k = seen.price_per_mwh, self.offset_k or limit_k(seen)
        tiny = 1e-6 * max(map(abs, self._ends))
        # A tariff of two levels has a threshold at each, and a flat one has neither.
        cheap = price <= self._cheap + tiny and price < self._ends[1] - tiny
        dear = price >= self._dear - tiny and price > self._ends[0] + tiny
        wanted_k, start_k = most_k * (float(dear) - float(cheap)), self._sent_k
        if not self.ramp:
            return Command(setpoint_offset_k=wanted_k)
        self._sent_k += clamp(wanted_k - start_k, most_k * seen.dt_s / self.ramp)
        rate = (self._sent_k - start_k) * 3600 / seen.dt_s
        return Command(setpoint_offset_k=start_k, setpoint_rate_k_per_h=rate)
