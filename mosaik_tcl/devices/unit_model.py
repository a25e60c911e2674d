"""The device model: every unit in arrays, stepped by the compiled kernels."""

from functools import cache
from typing import Any

import numpy as np

from mosaik_tcl.arrays import Array
from mosaik_tcl.devices import kernel, physics
from mosaik_tcl.devices.jit import require_jit
from mosaik_tcl.devices.kernel import columns
from mosaik_tcl.devices.kernel.threads import Team
from mosaik_tcl.devices.layout import Layout
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.devices.physics import Conditions, Values
from mosaik_tcl.errors import InputError

_MAX_STEP_H = 1 / 60  # noise, water draws and the comfort tally are resolved to a minute
_SAMPLE = 50_000
_FREE_IN_PLAIN = ("resistance_k_per_kw", "capacitance_kwh_per_k", "cop")
_ZERO_IN_PLAIN = (
    "internal_gain_kw",
    "solar_aperture_m2",
    "mass_conductance_kw_per_k",
    "draws_per_day",
)


@cache
def _normal_quantiles() -> Array:
    from scipy.special import ndtri

    z = ndtri((np.arange(1 << 16) + 0.5) / (1 << 16))
    return (z / z.std()).astype(np.float32)


def _kernel_values(values: Values) -> Values:
    return values | {
        "kvar_per_kw": np.tan(np.arccos(values["power_factor"])),
        "draw_kwh_per_k": values["draw_litres"] * physics.WATER_KWH_PER_LITRE_K,
    }


class UnitModel:
    """Holds 29 bytes a unit, and 4 more for each parameter besides R, C and COP that varies."""

    disturbance_kw_per_h = None

    def __init__(
        self, parameters: Parameters, layout: Layout, seed: list[int], own_offsets: bool
    ) -> None:
        require_jit()
        self.parameters, self.layout, self.seed = parameters, layout, seed
        self.count = n = int(layout.count.sum())
        self.own_offsets = own_offsets
        self.plain = (
            not own_offsets
            and all(map(parameters.is_zero, _ZERO_IN_PLAIN))
            and all(
                isinstance(value, float) or name in _FREE_IN_PLAIN
                for name, value in parameters.per_unit().items()
            )
        )
        self._key = int(np.random.default_rng([*seed, 1]).integers(1 << 62))
        self._rng = np.random.default_rng([*seed, 2])
        self._fill(self._allocate())
        self._sums = np.zeros((self.units.segment.size, columns.SUMS))
        self.team = Team(parameters.threads, n, self.units.segment.size)
        self._first_blocks = np.flatnonzero(np.diff(self.units.segment, prepend=-1))
        rating_kw = self.value("p_electric_kw")
        self.rated_kw: Array = (
            layout.per_segment(rating_kw) if np.ndim(rating_kw) else layout.count * rating_kw
        )
        width_k = parameters.bin_width_k
        outer_k = width_k / 2 if parameters.bins == "straddling" else 0.0
        self.bin_k = (outer_k - width_k, outer_k)

    def _allocate(self) -> list[str]:
        n, parameters = self.count, self.parameters
        values = _kernel_values(next(physics.draw_units(parameters, n, self.seed))[1])
        varied = [name for name in columns.NAMES if np.ndim(values[name]) and not self.plain]
        ends = np.cumsum(self.layout.count)
        starts = [
            np.arange(end - count, end, kernel.BLOCK)
            for end, count in zip(ends, self.layout.count, strict=True)
        ]
        segment = np.repeat(np.arange(len(starts)), [len(each) for each in starts])
        edges, runs = np.concatenate([*starts, [n]]), np.arange(0, kernel.BLOCK, kernel.RUN)
        quiet = parameters.is_zero("noise_k_per_sqrt_h")
        self.units = kernel.Units(
            x=np.zeros(n),
            on=np.zeros(n, np.uint8),
            rate=np.empty(n, np.float32),
            drop=np.empty(n, np.float32),
            unlock_h=np.zeros(n),
            forced_h=np.empty(n, np.float32),
            mass=np.zeros(0 if parameters.is_zero("mass_conductance_kw_per_k") else n),
            common=np.array([np.mean(values[name]) for name in columns.NAMES]),
            row=np.array([varied.index(name) if name in varied else -1 for name in columns.NAMES]),
            table=np.empty((len(varied), n), np.float32),
            edges=edges,
            segment=segment,
            due_h=np.where(runs < np.diff(edges)[:, None], 0, np.inf).astype(np.float32),
            quantiles=np.empty(0, np.float32) if quiet else _normal_quantiles(),
        )
        return varied

    def _fill(self, varied: list[str]) -> None:
        units, fastest_per_h = self.units, 0.0
        self._stride = stride = -(-self.count // _SAMPLE)
        samples = []
        limit_varies = not isinstance(self.parameters.max_offset_k, float)
        self.limit_k: Any = np.empty(self.count) if limit_varies else self.parameters.max_offset_k
        for part, values in physics.draw_units(self.parameters, self.count, self.seed):
            units.rate[part] = rate = physics.rate_per_h(values)
            units.drop[part] = physics.drop_k(values)
            derived = _kernel_values(values)
            for row, name in enumerate(varied):
                units.table[row, part] = derived[name]
            if limit_varies:
                self.limit_k[part] = values["max_offset_k"]
            per_kwh = 1 / values["capacitance_kwh_per_k"] + 1 / values["mass_capacitance_kwh_per_k"]
            mixing_per_h = values["mass_conductance_kw_per_k"] * per_kwh
            mixing_per_h *= kernel.MAX_DECAY / kernel.MAX_DECAY_WITH_MASS
            fastest_per_h = max(fastest_per_h, float(np.max(rate + mixing_per_h)))
            picked = slice(-part.start % stride, None, stride)
            samples.append({k: v[picked].copy() for k, v in values.items() if np.ndim(v)})
        if fastest_per_h > 3600:
            raise InputError(
                f"capacitance_kwh_per_k: a unit's time constant is {3600 / fastest_per_h:.2g} s;"
                " R is in K/kW and C in kWh/K, and their product is in hours"
            )
        self.max_step_h = min(_MAX_STEP_H, kernel.MAX_DECAY / fastest_per_h)
        self.sample: Values = values | {
            name: np.concatenate([each[name] for each in samples]) for name in samples[0]
        }

    def value(self, name: str, which: Any = slice(None)) -> Any:
        """A parameter of the chosen units: an array, or one number if all share it."""
        index = columns.NAMES.index(name)
        row = self.units.row[index]
        return self.units.common[index] if row < 0 else self.units.table[row, which]

    def start(self, weather: Conditions) -> None:
        """Put every unit at a random phase of its cycle, or at the paper's start."""
        units, parameters = self.units, self.parameters
        capacity = physics.performance(parameters, weather.ambient_c)[0]
        share = parameters.initial_on_share
        for part, values in physics.draw_units(parameters, self.count, self.seed):
            phase, chance, wait = self._rng.random((3, part.stop - part.start))
            half = values["deadband_k"] / 2
            if share is None:
                units.x[part], units.on[part], age_h = physics.steady_state(
                    physics.idle_k(parameters, values, weather),
                    units.drop[part] * capacity,
                    units.rate[part].astype(float),
                    half,
                    phase,
                )
                units.unlock_h[part] = np.maximum(values["lockout_s"] / 3600 - age_h, 0.0)
            else:
                units.x[part] = (2 * phase - 1) * half
                units.on[part] = chance.argsort() < round(share * chance.size)
            with np.errstate(divide="ignore"):
                units.forced_h[part] = -np.log1p(-wait) / values["forced_switches_per_h"]
            if units.mass.size:
                units.mass[part] = units.x[part]
        if share is None and (units.mass.size or not parameters.is_zero("draws_per_day")):
            self._warm_up(weather, capacity, hours=6.0)

    def _warm_up(self, weather: Conditions, capacity: float, hours: float) -> None:
        """Houses and tanks have no closed-form steady state, so run them into it."""
        steps = int(np.ceil(hours / self.max_step_h))
        still = np.zeros(self.count if self.own_offsets else self.layout.count.size)
        capacities = np.full(self.layout.count.size, capacity)
        self._key += 16  # so that the run itself does not repeat these draws
        for k in range(steps):
            self.advance(k * hours / steps, hours / steps, weather, still, still, capacities)
        self._key -= 16
        self.units.unlock_h[:] -= hours
        self.units.forced_h[:] -= hours

    def advance(
        self,
        now_h: float,
        dt_h: float,
        weather: Conditions,
        offset_k: Array,
        slope_k_per_h: Array,
        capacity: Array,
    ) -> Array:
        """Step all units, and return the kernel's sums for each segment."""
        step = kernel.Step(
            now_h,
            dt_h,
            self._key,
            self.parameters.sign,
            np.nan if self.parameters.indoors else weather.ambient_c,
            weather.irradiance_w_per_m2 / 1e3,
            weather.draw_factor,
            *self.bin_k,
        )
        shared = (self.units, step, offset_k, slope_k_per_h, capacity, self._sums)
        if self.plain:
            self.team.run(lambda *task: kernel.advance_plain(*shared, *task))
        else:
            self.team.run(
                lambda s, a, b: kernel.advance_general(*shared, s, a, b, self.own_offsets)
            )
        return np.add.reduceat(self._sums, self._first_blocks)

    def switch(
        self, now_h: float, offset_k: Array, hears: Array, probability: float, share: float
    ) -> int:
        """Obey a switching command (positive: on). Returns the number of switches.

        Only unlocked units inside their band obey, and not within the safe border.
        """
        units, amount = self.units, probability or share
        if not self.own_offsets:
            offset_k, hears = self.layout.per_unit(offset_k), self.layout.per_unit(hears)
        # 0 where the thermostat would make this switch anyway, 1 where it would undo it.
        place = 0.5 - np.sign(amount) * (units.x - offset_k) / self.value("deadband_k")
        able = (units.on == (amount < 0)) & hears & (units.unlock_h <= now_h)
        chosen = np.flatnonzero(able & (place < 1 - kernel.SAFE_BORDER))
        if probability:
            chosen = chosen[self._rng.random(chosen.size) < abs(probability)]
        else:
            chosen = chosen[np.argsort(place[chosen])]
            kw = np.broadcast_to(self.value("p_electric_kw", chosen), chosen.shape)
            chosen = chosen[np.cumsum(kw, dtype=float) - kw / 2 < abs(share) * self.rated_kw.sum()]
        units.on[chosen] = amount > 0
        units.unlock_h[chosen] = now_h + self.value("lockout_s", chosen) / 3600
        return chosen.size

    def temperatures_c(self, which: Any) -> Array:
        return self.value("setpoint_c", which) + self.parameters.sign * self.units.x[which]

    def histograms(self, edges_c: Array) -> tuple[Array, Array]:
        """The shares of units on and off in each temperature bin, from an even sample."""
        which = slice(None, None, self._stride)
        temperature_c, on = self.temperatures_c(which), self.units.on[which] != 0
        return (
            np.histogram(temperature_c[on], edges_c)[0] / on.size,
            np.histogram(temperature_c[~on], edges_c)[0] / on.size,
        )

    def slopes_k_per_h(self, which: Array, weather: Conditions, capacity: float) -> Array:
        """How fast the chosen units' x moves now, as each could measure for itself."""
        units, sign = self.units, self.parameters.sign

        def of(name: str) -> Any:
            return self.value(name, which)

        around_c = of("room_c") if self.parameters.indoors else weather.ambient_c
        settle_k = (
            sign * (around_c - of("setpoint_c")) - units.on[which] * units.drop[which] * capacity
        )
        heat_kw = (
            of("internal_gain_kw") + of("solar_aperture_m2") * weather.irradiance_w_per_m2 / 1e3
        )
        heat_kw = sign * heat_kw
        if units.mass.size:
            from_mass_kw = of("mass_conductance_kw_per_k") * (units.mass[which] - units.x[which])
            heat_kw = heat_kw * (1 - of("mass_gain_share")) + from_mass_kw
        return units.rate[which] * (settle_k - units.x[which]) + heat_kw / of(
            "capacitance_kwh_per_k"
        )
