"""What a fleet allows a set-point law: how much 1 K moves, and how boldly it may correct.

Powers are shares of rated power. The constants were chosen on the suite's tuning days and seed;
docs/controllers.md gives the reasoning.
"""

import math
from collections import deque

from mosaik_tcl.control.filters import Mean
from mosaik_tcl.control.protocol import Fleet, Observation

_PAPERS_K_PER_H = 0.7  # how fast the paper's unit crosses its band
_MEMORY_S = 3600.0  # of the estimates
_BIN_K = 0.004  # turns the boundary density into a number of units, to weigh it against the prior
_PRIOR_UNITS = 4.0
_STIFFEST = 4.0  # the most by which a mass node raises the gain above 1 ÷ deadband
_STEP_GAIN = 0.4  # the share of the error removed in a step that is as long as the fleet's memory
_EVEN_DUTY = 0.3  # nearer to all off or all on, a bound finds few units on one of its sides
_FEW = 40  # in a smaller fleet, a full correction sweeps the units into step with each other
# Between these shares of the fleet's memory, a command comes too late for its switching noise.
_LATE_FROM, _LATE_TO, _SIGMAS = 0.12, 0.3, 2.5


class _RingingGuard:
    """Falls when the error swings back as far as it came from, and recovers in half an hour."""

    def __init__(self) -> None:
        self.value = 1.0
        self._peak = self._last_peak = self._asked = 0.0
        self._counted = False

    def add(self, error: float, asked: float, noise: float, dt_s: float) -> None:
        """`asked` is how far the reference moved, which explains an error as large."""
        self.value += (1 - self.value) * -math.expm1(-dt_s / 1800)
        if error * self._peak < 0:
            self._last_peak, self._peak, self._asked, self._counted = (
                abs(self._peak),
                0.0,
                0.0,
                False,
            )
        self._peak, self._asked = max(self._peak, error, key=abs), self._asked + abs(asked)
        least = 4 * noise + self._asked
        swung = self._last_peak > least / 2 and abs(self._peak) > max(least, 0.9 * self._last_peak)
        if swung and not self._counted:
            self.value, self._counted = max(0.6 * self.value, 0.15), True


class _Switches:
    """From the count of switches and the change of power: who started, and who is still locked."""

    def __init__(self) -> None:
        self._last: tuple[float, float, float] | None = None
        self._locked: deque[tuple[float, float, float]] = deque()  # until when, started, stopped
        self._seen_s = self._switched = self.locked_on = self.locked_off = 0.0

    def add(
        self, measured_s: float, switched: float, power: float, lockout_s: float, until_s: float
    ) -> None:
        if self._last is not None and (span_s := measured_s - self._last[0]) > 0:
            kept, new = math.exp(-span_s / _MEMORY_S), switched - self._last[1]
            self._seen_s, self._switched = kept * self._seen_s + span_s, kept * self._switched + new
            started = min(max((new + power - self._last[2]) / 2, 0.0), new)
            self._locked.append((measured_s - span_s / 2 + lockout_s, started, new - started))
            self.locked_on, self.locked_off = (
                self.locked_on + started,
                self.locked_off + new - started,
            )
        self._last = (measured_s, switched, power)
        while self._locked and self._locked[0][0] <= until_s:
            _, started, stopped = self._locked.popleft()
            self.locked_on, self.locked_off = self.locked_on - started, self.locked_off - stopped

    def cycles_per_s(self, count: float) -> float:
        """The prior is one cycle of one unit, in 20 minutes."""
        prior = 2 / count
        return (self._switched + prior) / (2 * self._seen_s + prior * 1200)


class Plant:
    """Without `Observation.fleet` it knows only the gain, and holds a law back in nothing."""

    def __init__(self) -> None:
        self._density, self._duty, self._band = Mean(_MEMORY_S), Mean(_MEMORY_S / 4), Mean(300.0)
        self._switches, self._ringing, self._looks = _Switches(), _RingingGuard(), 0.0
        self.gain_per_k = 2.0
        self.memory_s = math.inf  # after this long, the fleet's own switching has reshuffled it
        self.step_gain = 1.0  # the most of an error that one step should remove
        self.size_gain = 1.0  # the factor on that for a fleet of few units
        self.integral_gain = 1.0  # the share of its usual pace that an integral or a drift may have
        self.duty_gain = 1.0  # a further such share, for a duty near 0 or 1
        self.unit_share = self.step_noise = 0.0  # one unit; the deviation of one step's switching
        self.noise = 0.0  # an error within this is switching that a command would be too late for
        # Down and up: how fast units follow a bound, and the power that a faster one can switch.
        self.speeds_k_per_h = self.free = (math.inf, math.inf)

    @property
    def ringing_gain(self) -> float:
        """Below 1 after the loop has rung."""
        return self._ringing.value

    def see(self, seen: Observation) -> None:
        # Straddling bins show about half the density.
        leaving_per_k = self._density.add(
            2 * seen.boundary_density_mw_per_k / seen.p_rated_mw, seen.dt_s
        )
        self._looks = min(self._looks + 1, _MEMORY_S / seen.dt_s)
        if seen.fleet is None:  # one look at Table 1's 2 /K keeps an empty first bin harmless
            self.gain_per_k = max((leaving_per_k * self._looks + 2) / (self._looks + 1), 1.0)
        elif seen.fleet.p_running_mw > 0:
            self._from_facts(seen, seen.fleet, leaving_per_k)

    def _from_facts(self, seen: Observation, fleet: Fleet, leaving_per_k: float) -> None:
        rated_mw, dt_s = seen.p_rated_mw, seen.dt_s
        power, running = seen.p_mw / rated_mw, fleet.p_running_mw / rated_mw
        band_per_k = fleet.band_mw_per_k / rated_mw
        band_per_k = max(band_per_k, self._band.add(band_per_k, dt_s))
        duty = min(max(self._duty.add(power / running, dt_s), 0.02), 0.98)
        # Units that rush away from the bound that they left creep up to the next one, and crowd
        # there. The density at the one is about the mirror of that at the other.
        counted = self._looks * fleet.count * band_per_k / running * _BIN_K / 2
        thinning = (counted * leaving_per_k / band_per_k + _PRIOR_UNITS / 2) / (
            counted + _PRIOR_UNITS
        )
        # A thermostat that jumps by a third of its band reaches far beyond that crowd.
        step_k = fleet.offset_step_mw_k / fleet.p_running_mw
        thinning += (1 - thinning) * min(3 * step_k * band_per_k / running, 1.0)
        thinning += (1 - thinning) * fleet.modulating_mw / fleet.p_running_mw  # these never crowd
        self.gain_per_k = band_per_k / min(max(thinning, 1 / _STIFFEST), 1.0)

        switches, lockout_s = self._switches, fleet.lockout_mw_s / fleet.p_running_mw
        switches.add(
            seen.time_s - seen.age_s,
            fleet.switched_mw / rated_mw,
            power,
            lockout_s,
            seen.time_s + dt_s,
        )
        self.free = (
            max(running - power - switches.locked_off, 0.0),
            max(power - switches.locked_on, 0.0),
        )
        cycles_per_s = switches.cycles_per_s(fleet.count)
        swept_k_per_h = 3600 * cycles_per_s * running / band_per_k
        # Units that never switch show no speed that way, but move as fast as if they did.
        swept_k_per_h = max(
            swept_k_per_h, duty * (1 - duty) * fleet.modulating_mw_k_per_h / fleet.p_running_mw
        )
        self.speeds_k_per_h = (swept_k_per_h / duty, swept_k_per_h / (1 - duty))
        # Where the lockout ends most runs, every start comes back as a stop, and any integral
        # action makes that echo grow.
        locked = lockout_s * cycles_per_s / min(duty, 1 - duty)
        self.integral_gain = min(max((1 - locked) / 0.4, 0.1), 1.0)
        self.duty_gain = min(min(duty, 1 - duty) / _EVEN_DUTY, 1.0)

        self.unit_share = running / fleet.count
        self.step_noise = self.unit_share * math.sqrt(2 * fleet.count * cycles_per_s * dt_s)
        if not seen.capped:
            asked = seen.p_ref_rate_mw_per_h / rated_mw * dt_s / 3600
            noise = max(self.step_noise, self.unit_share, seen.meter_noise_mw / rated_mw)
            self._ringing.add(seen.error_mw / rated_mw, asked, noise, dt_s)
        self.memory_s = max(duty * (1 - duty) / cycles_per_s, 260.0)
        self.step_gain = min(_STEP_GAIN * self.memory_s / (dt_s + seen.age_s + seen.delay_s), 1.0)
        self.size_gain = min(fleet.count / _FEW, 1.0)
        self.step_gain *= self.size_gain
        late = (dt_s / self.memory_s - _LATE_FROM) / (_LATE_TO - _LATE_FROM)
        sigma = running * math.sqrt(duty * (1 - duty) / fleet.count)
        self.noise = min(max(late, 0.0), 1.0) * _SIGMAS * sigma
        # Where all thermostats step at once, a smaller error than one step's jump only grows.
        jump = fleet.joint_step_mw_k / fleet.p_running_mw * self.gain_per_k
        self.noise = max(self.noise, min(jump, running))

    def most_k_per_h(self, given: float | None, for_the_papers: float) -> float:
        """A law's rate limit: as given, or else larger by as much as the units are faster."""
        speed = min(self.speeds_k_per_h)
        return given or for_the_papers * max(speed / _PAPERS_K_PER_H if speed < math.inf else 1, 1)

    def beyond_noise(self, error: float) -> float:
        """The part of an error that a command can still do something about."""
        return math.copysign(max(abs(error) - self.noise, 0.0), error)

    def at_rest(self, beyond_noise: float) -> bool:
        """Whether the whole error was noise that a command would be too late for."""
        return bool(self.noise) and not beyond_noise

    def sustainable(self, rate_k_per_h: float) -> float:
        """A lasting rate beyond the units' own speed only opens a gap to them."""
        down, up = self.speeds_k_per_h
        return min(max(rate_k_per_h, -down), up)

    def rate_limited(self, rate_k_per_h: float, dt_s: float) -> float:
        """No faster than stops the thermostats and sweeps up half the units that are not locked."""
        down, up = (
            speed + free / 2 / self.gain_per_k * 3600 / dt_s
            for speed, free in zip(self.speeds_k_per_h, self.free, strict=True)
        )
        return min(max(rate_k_per_h, -down), up)

    def delayed_gain(self, seen: Observation) -> float:
        """`step_gain` for a law that does not count the commands that are still on their way."""
        return self.ringing_gain * min(
            self.step_gain, seen.dt_s / (seen.dt_s + 2 * (seen.age_s + seen.delay_s))
        )
