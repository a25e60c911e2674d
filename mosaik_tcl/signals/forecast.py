"""What is expected of each signal over the coming steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.signals.series import Series


class Forecasts:
    """The latest forecast of each signal from each source. Sources of one signal add up."""

    def __init__(self, known: Mapping[tuple[str, str], Series] | None = None) -> None:
        self._known = dict(known or {})

    def updated(self, messages: Mapping[str, Any]) -> "Forecasts":
        """A message maps names to series or numbers, and holds until its source sends another."""
        try:
            news = {
                (name, source): Series.from_plain(series)
                for source, message in messages.items()
                for name, series in message.items()
            }
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(
                'input forecast takes {name: {"times_s": […], "values": […], "shape": "linear"}}'
            ) from None
        return Forecasts(self._known | news) if news else self

    def series(self, name: str) -> list[Series]:
        return [series for (key, _), series in sorted(self._known.items()) if key == name]

    def __call__(self, name: str, now_s: float, step_s: float, count: int) -> Array:
        if not (parts := self.series(name)):
            names = sorted({key for key, _ in self._known})
            mend = suggest(name, names) if names else "connect a `forecast` input"
            raise InputError(f"forecast: nothing is known of {name!r}; {mend}")
        edges_s = now_s + step_s * np.arange(count + 1)
        return np.asarray(sum(series.means(edges_s) for series in parts))
