"""Tell the user when a law had to back off."""

from mosaik_tcl.control.plant import Plant
from mosaik_tcl.control.protocol import Observation

BACKED_OFF = "backed off in"  # in a notice
_OFF = 0.01  # of rated power; with a smaller error, caution has cost nothing to speak of


class DetuningLog:
    """Counts the steps in which the law was cautious while the power was off its reference."""

    def __init__(self) -> None:
        self._steps = self._slowed = self._rung = self._few = 0
        self._memory_s = self._blind_s = 0.0

    def add(self, plant: Plant, seen: Observation, applied: bool = True) -> None:
        """`applied` says whether the law went by what the plant allows."""
        self._steps += 1
        error_mw = seen.error_mw if seen.capped else abs(seen.error_mw)
        if not applied or error_mw <= _OFF * seen.p_rated_mw:
            return
        self._rung += plant.ringing_gain < 0.5
        self._few += plant.size_gain < 1
        late_s = seen.age_s + seen.delay_s
        if (
            plant.step_gain < plant.size_gain
            or plant.noise > plant.step_noise
            or late_s >= seen.dt_s
        ):
            self._slowed += 1
            self._memory_s += min(plant.memory_s, 36_000)
            self._blind_s += seen.dt_s + late_s

    def notices(self) -> list[str]:
        slowed = self._slowed or 1
        reasons = (
            (
                self._slowed,
                f"step and delay take {self._blind_s / slowed:.0f} s, and this fleet reshuffles"
                f" itself in {self._memory_s / slowed / 60:.0f} min, so it corrected gently and"
                " left switching noise alone; a shorter step or delay tracks better",
            ),
            (
                self._rung,
                "the power had begun to swing; the fleet is small, coarse or locked out for this"
                " request",
            ),
            (self._few, "full corrections would sweep so few units into step with each other"),
        )
        return [
            f"{BACKED_OFF} {100 * steps / self._steps:.0f} % of its steps, while more than"
            f" {100 * _OFF:g} % of rated power off: {why}"
            for steps, why in reasons
            if steps > 0.1 * self._steps
        ]
