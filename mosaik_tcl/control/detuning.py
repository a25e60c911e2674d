"""Tell the user when a law had to back off."""

from mosaik_tcl.control.plant import Plant
from mosaik_tcl.control.protocol import Observation


class DetuningLog:
    def __init__(self) -> None:
        self._steps = self._slowed = self._rung = self._few = 0
        self._memory_s = self._blind_s = 0.0

    def add(self, plant: Plant, seen: Observation, applied: bool = True) -> None:
        """`applied` says whether the law went by what the plant allows."""
        self._steps += 1
        if not applied:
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
            f"backed off in {100 * steps / self._steps:.0f} % of its steps: {why}"
            for steps, why in reasons
            if steps > 0.1 * self._steps
        ]
