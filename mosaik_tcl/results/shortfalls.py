"""When the reference was beyond the population, and by how much."""

from mosaik_tcl.results.summary import Shortfall

_BRIEF_S = 300.0  # shorter misses with no physical cause are noise; closer ones are one
_MOST = 200
NOT_FAST_ENOUGH = "response"


class Shortfalls:
    """Stretches in which the error stays beyond `tolerance_mw` on one side."""

    def __init__(self, tolerance_mw: float, dt_s: float) -> None:
        self._tolerance_mw, self._dt_s = tolerance_mw, dt_s
        self._kept: list[Shortfall] = []
        self._open: Shortfall | None = None

    def add(self, time_s: float, error_mw: float, cause: str) -> None:
        direction = "too high" if error_mw > 0 else "too low"
        missed = abs(error_mw) > self._tolerance_mw
        if self._open and not (missed and direction == self._open["direction"]):
            self._close()
        if not missed:
            return
        if self._open is None:
            self._open = {
                "start_s": time_s,
                "direction": direction,
                "cause": cause,
                "peak_mw": 0.0,
                "energy_mwh": 0.0,
            }
        stretch = self._open
        stretch["end_s"] = time_s + self._dt_s
        stretch["peak_mw"] = max(stretch["peak_mw"], abs(error_mw))
        stretch["energy_mwh"] += abs(error_mw) * self._dt_s / 3600
        if stretch["cause"] == NOT_FAST_ENOUGH:
            stretch["cause"] = cause

    def _close(self) -> None:
        stretch, self._open = self._open, None
        if not stretch or (
            stretch["cause"] == NOT_FAST_ENOUGH and stretch["end_s"] - stretch["start_s"] < _BRIEF_S
        ):
            return
        last = self._kept[-1] if self._kept else None
        if (
            last
            and last["direction"] == stretch["direction"]
            and stretch["start_s"] - last["end_s"] < _BRIEF_S
        ):
            last["end_s"], last["peak_mw"] = (
                stretch["end_s"],
                max(last["peak_mw"], stretch["peak_mw"]),
            )
            last["energy_mwh"] += stretch["energy_mwh"]
            last["cause"] = stretch["cause"] if last["cause"] == NOT_FAST_ENOUGH else last["cause"]
        else:
            self._kept.append(stretch)
            if len(self._kept) > _MOST:
                self._kept.remove(min(self._kept[:-1], key=lambda each: each["energy_mwh"]))

    def stretches(self) -> list[Shortfall]:
        """In order of time; the 200 largest if there are more."""
        self._close()
        return self._kept
