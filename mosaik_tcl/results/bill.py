"""What the units' energy cost, or emitted, with control and without."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.results.summary import Bill, RanOnFigures
from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.signals.series import Series

_SAMPLES = 15  # of a rate that is not known, in each step


class Recovery(NamedTuple):
    """Of one population, after the run's end."""

    more_mwh: list[Array]  # what it drew beyond its baseline: by stretch, and then by step
    left_mwh: float  # the electricity that its state of charge still lacked after those
    recovered: bool


class Aftermath(NamedTuple):
    edges_s: list[Array]  # of the steps, by stretch
    populations: Mapping[str, Recovery]

    def of(self, name: str) -> "Aftermath":
        return self._replace(populations={k: v for k, v in self.populations.items() if k == name})

    @property
    def end_s(self) -> float:
        """When the last population had recovered."""
        stretches = max((len(each.more_mwh) for each in self.populations.values()), default=0)
        return float(self.edges_s[stretches - 1][-1]) if stretches else 0.0

    def figures(self, plan: Plan) -> RanOnFigures:
        start_s = float(self.edges_s[0][0])
        known_s = max(min(self.end_s, plan.weather.ambient_c.end_s) - start_s, 0.0)
        return {"hours": (self.end_s - start_s) / 3600, "weather_known_h": known_s / 3600}


NOTHING_OWED = Aftermath([], {})  # of a run without control


class Tally:
    """By each step's mean power and mean rate."""

    def __init__(self, unit: str, rate: Series | None) -> None:
        self._unit, self._rate = unit, rate
        self._total = self._baseline = self._rate_h = self._less_mwh = self._hours = 0.0
        self._lowest, self._highest = math.inf, -math.inf

    def add(self, per_mwh: float, p_mw: float, baseline_mw: float, dt_h: float) -> None:
        self._total += per_mwh * p_mw * dt_h
        self._baseline += per_mwh * baseline_mw * dt_h
        self._less_mwh += (baseline_mw - p_mw) * dt_h
        self._rate_h += per_mwh * dt_h
        self._hours += dt_h
        self._lowest, self._highest = min(self._lowest, per_mwh), max(self._highest, per_mwh)

    def _owed(self, rate: Series, after: Aftermath) -> tuple[float, float, list[float] | None]:
        """In MWh and at its rates; and the least and the most, if some rates are not known."""
        owed_mwh = owed = 0.0
        off, guessed = np.zeros(2), False
        last_day = rate.values[rate.times_s >= rate.end_s - 86400]
        seen = [np.min(last_day, initial=self._lowest), np.max(last_day, initial=self._highest)]
        for each in after.populations.values():
            for edges_s, more_mwh in zip(after.edges_s, each.more_mwh, strict=False):
                rates, unknown = rate.means(edges_s), edges_s[1:] > rate.end_s + 1e-6
                if unknown.any():
                    within = np.outer(np.diff(edges_s), (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
                    guess = rate.continued(edges_s[:-1, None] + within).mean(axis=1)
                    rates, guessed = np.where(unknown, guess, rates), True
                    ends = np.multiply(seen, more_mwh[unknown].sum())
                    apart = ends - rates[unknown] @ more_mwh[unknown]
                    off += min(apart.min(), 0.0), max(apart.max(), 0.0)
                owed_mwh, owed = owed_mwh + more_mwh.sum(), owed + rates @ more_mwh
            owed_mwh, owed = owed_mwh + each.left_mwh, owed + each.left_mwh * rates.mean()
        return float(owed_mwh), float(owed), (owed + off).tolist() if guessed else None

    def bill(self, count: int, after: Aftermath | None) -> Bill | None:
        """Without `after`, what the homes owe is not known, and so neither is the saving."""
        if self._rate is None:
            return None
        mean, less = self._rate_h / self._hours, self._baseline - self._total
        found: Bill = {
            "unit": self._unit,
            "total": self._total,
            "baseline": self._baseline,
            "per_home": self._total / count,
            "per_home_baseline": self._baseline / count,
            "mean_per_mwh": mean,
            "owed": None,
            "saving": None,
            "saving_pct": None,
            "saving_by_less_energy": None,
            "saving_low": None,
            "saving_high": None,
        }
        if after is None:
            return found
        owed_mwh, owed, ends = self._owed(self._rate, after)
        saving = less - owed
        found["owed"], found["saving"] = owed, saving
        found["saving_pct"] = 100 * saving / abs(self._baseline) if self._baseline else None
        found["saving_by_less_energy"] = mean * (self._less_mwh - owed_mwh)
        if ends:
            found["saving_low"], found["saving_high"] = less - ends[1], less - ends[0]
        return found


def tallies(plan: Plan) -> dict[str, Tally]:
    """By the column of the time series that has the rate: the cost's, and the carbon's."""
    return {
        "price_per_mwh": Tally(plan.currency, plan.price),
        "carbon_kg_per_mwh": Tally("kg", plan.carbon),
    }
