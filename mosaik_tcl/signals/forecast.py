"""What is expected of each signal over the coming steps."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.signals.series import PlainSeries, Series

_DAY_S = 86400.0


@dataclass(frozen=True, eq=False)
class Foreseen:
    """A series as it is known beforehand."""

    series: Series
    error: Series | None = None  # a day ahead
    grows: bool = True  # with the root of the lead time, for up to four days
    known_until: Series | None = None  # at each time, how far it has been published
    guess: Series | None = None  # beyond that; without one, the last known day comes again

    @classmethod
    def from_plain(cls, data: Any) -> "Foreseen":
        if isinstance(data, Foreseen):
            return data
        if not (isinstance(data, dict) and "series" in data):
            return cls(Series.from_plain(data))
        parts = {key: Series.from_plain(value) for key, value in data.items() if key != "grows"}
        return cls(**parts, grows=data.get("grows", True))

    def plain(self) -> dict[str, PlainSeries | bool]:
        own = {key: value for key, value in vars(self).items() if value is not None}
        return {key: value if key == "grows" else value.plain() for key, value in own.items()}

    def _published(self, edges_s: Array, until_s: float) -> Array:
        def area(series: Series, times_s: Array) -> Array:
            """From now to each time, either way."""
            marks_s, where = np.unique(np.append(edges_s[0], times_s), return_inverse=True)
            sums = np.append(0, (series.means(marks_s) * np.diff(marks_s)).cumsum())
            return np.asarray(sums[where[1:]] - sums[where[0]])

        known, beyond_s = np.minimum(edges_s, until_s), np.maximum(edges_s - until_s, 0)
        if self.guess:
            more = area(self.guess, until_s + beyond_s)
        else:
            (days, rest_s), first_s = np.divmod(beyond_s, _DAY_S), until_s - _DAY_S
            day = np.diff(area(self.series, np.array([first_s, until_s])))
            more = days * day + area(self.series, first_s + rest_s)
        return np.asarray(np.diff(area(self.series, known) + more) / np.diff(edges_s))

    def means(self, edges_s: Array) -> Array:
        """As seen at the first edge."""
        until = self.known_until
        if until and edges_s[-1] > (until_s := until.at(min(edges_s[0], until.times_s[-1]))):
            return self._published(edges_s, until_s)
        values = self.series.means(edges_s)
        if self.error:
            lead_d = ((edges_s[1:] + edges_s[:-1]) / 2 - edges_s[0]) / _DAY_S
            size = np.sqrt(np.minimum(lead_d, 4)) if self.grows else 1.0
            values = values + size * self.error.means(edges_s)
        return values


class Forecasts:
    """The latest forecast of each signal from each source. Sources of one signal add up."""

    def __init__(self, known: Mapping[tuple[str, str], Foreseen] | None = None) -> None:
        self._known = dict(known or {})
        self._by_name: dict[str, list[Foreseen]] = {}
        for (name, _), series in sorted(self._known.items()):
            self._by_name.setdefault(name, []).append(series)

    def updated(self, messages: Mapping[str, Any]) -> "Forecasts":
        """A message maps names to series or numbers, and holds until its source sends another."""
        try:
            news = {
                (name, source): Foreseen.from_plain(series)
                for source, message in messages.items()
                for name, series in message.items()
            }
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(
                'input forecast takes {name: {"times_s": […], "values": […], "shape": "linear"}}'
            ) from None
        return Forecasts(self._known | news) if news else self

    def series(self, name: str) -> list[Series]:
        """Without their errors."""
        return [each.series for each in self._parts(name)]

    def _parts(self, name: str) -> list[Foreseen]:
        return self._by_name.get(name, [])

    def __call__(self, name: str, now_s: float, step_s: float, count: int) -> Array:
        if not (parts := self._parts(name)):
            names = sorted({key for key, _ in self._known})
            mend = suggest(name, names) if names else "connect a `forecast` input"
            raise InputError(f"forecast: nothing is known of {name!r}; {mend}")
        edges_s = now_s + step_s * np.arange(count + 1)
        values = functools.reduce(np.add, [series.means(edges_s) for series in parts])
        return np.maximum(values, 0) if name == "irradiance_w_per_m2" else values
