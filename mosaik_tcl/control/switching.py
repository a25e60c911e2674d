"""What a fleet allows a law that switches units directly. Powers are shares of rated power."""

from mosaik_tcl.control.detuning import DetuningLog
from mosaik_tcl.control.plant import Plant
from mosaik_tcl.control.protocol import Observation

_IN_VAIN_S, _MODULATING_S = 300.0, 120.0


class Caution:
    """Call `error` and then `allowed`, once in each step."""

    def __init__(self) -> None:
        self.plant, self._detuning = Plant(), DetuningLog()
        self._above_s, self._futile, self._error = 0.0, False, 0.0
        self._gain, self._gave_up = 1.0, False

    def error(self, seen: Observation) -> float:
        """The part of it that switching can do something about."""
        self.plant.see(seen)
        self._detuning.add(self.plant, seen)
        error_mw, fleet = seen.error_mw, seen.fleet
        modulates = bool(fleet and fleet.modulating_mw)
        if modulates and seen.p_mean_mw is not None:
            # A variable-speed unit answers a stop with more output. Answering that would ring, so
            # only what the past step's mean shows too counts.
            of_mean_mw = error_mw + seen.p_mean_mw - seen.p_mw
            error_mw = sorted([error_mw, of_mean_mw, 0.0])[1]
        self._error = self.plant.beyond_noise(error_mw / seen.p_rated_mw)
        self._above_s = (self._above_s + seen.dt_s) * (self._error > 0)
        elements = bool(fleet and fleet.p_running_mw > fleet.p_compressor_mw > 0)
        self._futile = elements and (modulates or self._above_s > _IN_VAIN_S)
        self._gain = self.plant.step_gain * self.plant.ringing_gain
        if modulates:  # as it hardly switches, the plant knows nothing of how fast it answers
            self._gain = min(self._gain, _MODULATING_S / seen.dt_s)
        return self._error

    def allowed(self, wanted: float) -> float:
        """Once the bands are spent, a stopped compressor only calls its backup element.

        A variable-speed unit whose neighbours need their elements has no band left to spend.
        """
        in_vain = self._futile and wanted < 0
        self._gave_up |= in_vain
        return 0.0 if in_vain or self.plant.at_rest(self._error) else wanted * self._gain

    def notices(self) -> list[str]:
        gave_up = (
            "stopped no units at some steps, since backup elements ran and would have made up"
            " the heat"
        )
        return [*self._detuning.notices(), *([gave_up] if self._gave_up else [])]
