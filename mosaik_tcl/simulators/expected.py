"""The baseline that a hand-wired population expects of itself, for its controller."""

from typing import Any

import numpy as np

from mosaik_tcl.devices.fleet import Fleet, Outlook
from mosaik_tcl.signals.forecast import Forecasts
from mosaik_tcl.signals.series import Series
from mosaik_tcl.simulators.base import Params, Sources

_KNOT_S, _LONGEST_S = 300.0, 366 * 86400.0


class ExpectedPower:
    """Simulated over the weather's forecast, as in a scenario.

    Where the weather has no forecast or no end, it is the power that the present weather needs.
    """

    def __init__(self, population: Fleet, params: Params) -> None:
        self._population, self._params = population, params
        self._weather = Forecasts()
        self._series: Series | None = None
        self._told = False

    def hear(self, messages: Sources) -> None:
        before, self._weather = self._weather, self._weather.updated(messages)
        known = self._weather.series("ambient_c")
        if self._weather is before or not known or not 0 < known[0].times_s[-1] <= _LONGEST_S:
            return
        end_s = known[0].times_s[-1]
        knots_s = np.linspace(0.0, end_s, int(np.ceil(end_s / _KNOT_S)) + 1)
        (sun,) = self._weather.series("irradiance_w_per_m2") or [Series.constant(0.0)]
        weather = (each.at(np.minimum(knots_s, each.times_s[-1])) for each in (known[0], sun))
        given = self._params | {"count": self._population.site.count}
        share = self._population.expected_share(given, Outlook(knots_s, *weather), False)
        self._series, self._told = Series(knots_s, share * self._population.p_rated_mw), False

    def now_mw(self, time_s: float, ambient_c: Any, irradiance_w_per_m2: float) -> float:
        if self._series is None:
            return float(self._population.expected_p_mw(ambient_c, irradiance_w_per_m2, time_s))
        return float(self._series.at(min(time_s, self._series.times_s[-1])))

    def news(self, *now: Any) -> dict[str, object]:
        """For the output `forecast`, which holds until the next."""
        if self._series is None:
            return {"p_expected_mw": self.now_mw(*now)}
        told, self._told = self._told, True
        return {} if told else {"p_expected_mw": self._series.plain()}
