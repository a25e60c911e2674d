"""What the units' energy cost, or emitted, with control and without."""

from mosaik_tcl.results.summary import Bill


class Tally:
    """By each step's mean power and mean rate."""

    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._total = self._baseline = self._rate_h = self._less_mwh = self._hours = 0.0

    def add(self, per_mwh: float, p_mw: float, baseline_mw: float, dt_h: float) -> None:
        self._total += per_mwh * p_mw * dt_h
        self._baseline += per_mwh * baseline_mw * dt_h
        self._less_mwh += (baseline_mw - p_mw) * dt_h
        self._rate_h += per_mwh * dt_h
        self._hours += dt_h

    def bill(self, count: int, owed_mwh: float) -> Bill:
        """`owed_mwh` would bring the homes to where they end without control."""
        mean = self._rate_h / self._hours
        saving = self._baseline - self._total - mean * owed_mwh
        return {
            "unit": self._unit,
            "total": self._total,
            "baseline": self._baseline,
            "per_home": self._total / count,
            "per_home_baseline": self._baseline / count,
            "mean_per_mwh": mean,
            "owed": mean * owed_mwh,
            "saving": saving,
            "saving_pct": 100 * saving / abs(self._baseline) if self._baseline else None,
            "saving_by_less_energy": mean * (self._less_mwh - owed_mwh),
        }
