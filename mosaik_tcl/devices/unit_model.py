"""The device model: every unit in arrays, stepped by the compiled kernels."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.devices import kernel, physics
from mosaik_tcl.devices.jit import require_jit
from mosaik_tcl.devices.kernel import columns, padded
from mosaik_tcl.devices.kernel.lanes import WIDTH
from mosaik_tcl.devices.kernel.state import padded_again
from mosaik_tcl.devices.kernel.threads import Team
from mosaik_tcl.devices.layout import Layout
from mosaik_tcl.devices.parameters import Parameters
from mosaik_tcl.devices.physics import Conditions, Values
from mosaik_tcl.devices.surroundings import Supply

_MAX_STEP_H = 1 / 60  # noise, water draws and the comfort tally are resolved to a minute
_SAMPLE = 50_000
_FREE_IN_PLAIN = ("resistance_k_per_kw", "capacitance_kwh_per_k", "cop")
_ZERO_IN_PLAIN = (
    "internal_gain_kw",
    "solar_aperture_m2",
    "mass_conductance_kw_per_k",
    "draws_per_day",
    "backup_kw",
)
_TIMES = ("sleep_h", "wake_h", "leave_h", "return_h")
_NEVER_K = 1e9
_GOLDEN = (5**0.5 - 1) / 2


@cache
def _normal_quantiles() -> Array:
    from scipy.special import ndtri

    z = ndtri((np.arange(1 << 16) + 0.5) / (1 << 16))
    return (z / z.std()).astype(np.float32)


def _kernel_values(values: Values) -> Values:
    return (
        values
        | {name: np.round(values[name] * 60) / 60 for name in _TIMES}
        | {
            "kvar_per_kw": np.tan(np.arccos(values["power_factor"])),
            "draw_kwh_per_k": values["draw_litres"] * physics.WATER_KWH_PER_LITRE_K,
        }
    )


class UnitModel:
    """Holds 29 bytes a unit, and 4 more for each parameter besides R, C and COP that varies."""

    disturbance_kw_per_h = None
    units: kernel.Units
    extras: kernel.Extras

    def __init__(
        self,
        parameters: Parameters,
        layout: Layout,
        seed: list[int],
        own_offsets: bool,
        week_h: float,
        identities: Array,
    ) -> None:
        require_jit()
        self.identities = identities  # empty where each unit goes by its place
        self.parameters, self.layout, self.seed = parameters, layout, seed
        self.count = n = int(layout.count.sum())
        self.own_offsets, self.week_h, self.use_h = own_offsets, week_h, 0.0
        self.recovery_k_per_h = parameters.release_rate_k_per_h
        self.modulates = not parameters.is_default("min_output")
        self.by_the_minute = self.modulates or parameters.scheduled or parameters.backup_waits
        personal = bool(
            parameters.scheduled or parameters.offset_step_k or parameters.overrides_per_kh
        )
        self.plain = (
            not (own_offsets or personal or self.modulates or parameters.sized)
            and all(map(parameters.is_zero, _ZERO_IN_PLAIN))
            and all(
                isinstance(value, float) or name in _FREE_IN_PLAIN
                for name, value in parameters.per_unit().items()
            )
        )
        self.key = int(np.random.default_rng([*seed, 1]).integers(1 << 62))
        self.rng = np.random.default_rng([*seed, 2])
        self._fill(self._allocate())
        self.extras = self._extras()
        if personal:
            self.personalise()
        self._sums = np.zeros((self.units.segment.size, columns.SUMS))
        self.team = Team(parameters.threads, n, self.units.segment.size)
        self._first_blocks = np.flatnonzero(np.diff(self.units.segment, prepend=-1))
        self.rated_kw = self.per_segment(self.value("p_electric_kw"))
        self.rated_kvar = self.per_segment(self.value("p_electric_kw") * self.value("kvar_per_kw"))
        self.backup_kw = self.per_segment(self.value("backup_kw"))
        width_k = parameters.bin_width_k
        outer_k = width_k / 2 if parameters.bins == "straddling" else 0.0
        self.bin_k = (outer_k - width_k, outer_k)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.units, self.extras = padded_again(self.units), padded_again(self.extras)

    def drawn(self) -> Iterator[tuple[slice, Values]]:
        if self.identities.size:
            return physics.draw_identified(self.parameters, self.identities, self.seed)
        return physics.draw_units(self.parameters, self.count, self.seed)

    def _allocate(self) -> list[str]:
        n, parameters = self.count, self.parameters
        values = _kernel_values(next(self.drawn())[1])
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
            x=padded(n, float),
            on=padded(n, np.uint8),
            rate=padded(n),
            drop=padded(n),
            unlock_h=padded(n, float),
            forced_h=padded(n),
            mass=padded(0 if parameters.is_zero("mass_conductance_kw_per_k") else n, float),
            common=np.array([np.mean(values[name]) for name in columns.NAMES]),
            row=np.array([varied.index(name) if name in varied else -1 for name in columns.NAMES]),
            table=padded(len(varied) * n).reshape(len(varied), n),
            edges=edges,
            segment=segment,
            due_h=np.where(runs < np.diff(edges)[:, None], 0, np.inf).astype(np.float32),
            quantiles=np.empty(0, np.float32) if quiet else _normal_quantiles(),
            identities=self.identities,
            homes=padded(0).reshape(columns.HOME_ROWS, 0),
        )
        return varied

    def _extras(self) -> kernel.Extras:
        parameters, n = self.parameters, self.count
        elements = 0 if parameters.is_zero("backup_kw") else n
        drives, users = n if self.modulates else 0, n if parameters.overrides_per_kh else 0
        return kernel.Extras(
            backup=padded(elements, np.uint8),
            barred=padded(elements, np.uint8),
            waited_kh=padded(n if parameters.backup_waits else 0),
            sensed=padded(drives),
            output=padded(drives),
            ceiling=padded(drives, value=1.0),
            draw_h=padded(0 if parameters.is_zero("draws_per_day") else n, float),
            tolerance_kh=padded(users),
            override_h=padded(users),
            dither=padded(0),
            middle=padded(0),
            recovery=padded(0),
        )

    def personalise(self) -> None:
        """From now on, each thermostat may hold an offset of its own."""
        if not self.extras.dither.size:
            dither = padded(self.count)
            # Steps of the golden ratio spread any run of neighbours evenly.
            first = np.random.default_rng([*self.seed, 8]).random()
            dither[:] = np.minimum((first + _GOLDEN * np.arange(self.count)) % 1, 1 - 1e-5)
            self.extras = self.extras._replace(dither=dither, middle=padded(self.count))
            self.plain = False

    def ease(self, which: Array, by_k: Array) -> None:
        """Move these units' bands, from where they walk back at `recovery_k_per_h`."""
        if not self.extras.recovery.size:
            self.personalise()
            self.extras = self.extras._replace(recovery=padded(self.count))
        self.extras.middle[which] += by_k - self.extras.recovery[which]
        self.extras.recovery[which] = by_k

    def keep_accounts(self, metered: bool) -> None:
        """From now on each unit tallies its own comfort, in 24 bytes, and perhaps its energy."""
        rows = columns.METERED_ROWS if metered else columns.HOME_ROWS
        homes = padded(rows * self.count).reshape(rows, -1)
        self.units, self._first = self.units._replace(homes=homes), self.units.unlock_h.copy()

    def accounts(self) -> dict[str, Array]:
        """Each unit's account, and the values that it is judged by."""
        homes, units = self.units.homes, self.units
        found = {
            "unmet_kh": homes[columns.HOME_UNMET_KH],
            "rested_kh": homes[columns.HOME_RESTED_KH],
            "unmet_k": homes[columns.HOME_UNMET_K],
            "rested_k": homes[columns.HOME_RESTED_K],
            "unmet_c": self.value("setpoint_c")
            + self.parameters.sign * homes[columns.HOME_UNMET_X],
            "offset_k": homes[columns.HOME_OFFSET_K],
            "ran": (units.unlock_h != self._first) | (units.on != 0),  # each switch locks anew
            "max_offset_k": self.value("max_offset_k"),
            "deadband_k": self.value("deadband_k"),
        }
        return {name: np.broadcast_to(each, self.count) for name, each in found.items()}

    def per_segment(self, value: Any) -> Array:
        """Sums of a value that each unit has, or all share."""
        return self.layout.per_segment(value) if np.ndim(value) else self.layout.count * value

    def middles_k(self, offset_k: Array) -> Array:
        """The middle of each unit's band, given the listeners' offsets."""
        if self.extras.middle.size:
            return self.extras.middle
        return offset_k if self.own_offsets else self.layout.per_unit(offset_k)

    def _fill(self, varied: list[str]) -> None:
        units, fastest_per_h = self.units, 0.0
        self._stride = stride = -(-self.count // _SAMPLE)
        samples = []
        limit_varies = not isinstance(self.parameters.max_offset_k, float)
        self.limit_k: Any = np.empty(self.count) if limit_varies else self.parameters.max_offset_k
        for part, values in self.drawn():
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

    def advance(
        self,
        now_h: float,
        dt_h: float,
        weather: Conditions,
        offset_k: Array,
        slope_k_per_h: Array,
        supply: Supply,
        offset_share: float = 1.0,
    ) -> Array:
        """Step all units, and return the kernel's sums for each segment."""
        parameters, pieces = self.parameters, math.ceil(dt_h / self.max_step_h - 1e-9) or 1
        if self.by_the_minute and dt_h > 1.5 / 60:  # whole minutes, which pieces must not straddle
            pieces = round(dt_h * 60) * math.ceil(1 / 60 / self.max_step_h - 1e-9)
        step = kernel.Step(
            now_h,
            dt_h / pieces,
            pieces,
            self.key,
            parameters.sign,
            np.nan if parameters.indoors else weather.ambient_c,
            weather.irradiance_w_per_m2 / 1e3,
            *self.bin_k,
        )
        if offset_share < 1:
            self.personalise()
        units, sums = self.units, self._sums
        if self.plain:
            shared = (units, step, offset_k, slope_k_per_h, supply.heat, sums)
            self.team.run(lambda *task: kernel.advance_plain(*shared, *task))
            return np.add.reduceat(sums, self._first_blocks)
        on_k = parameters.backup_on_k if self.extras.backup.size else 0.0
        levels_k = (on_k, on_k - parameters.backup_band_k)
        habits = kernel.Habits(
            self.own_offsets,
            parameters.scheduled,
            parameters.stagger,
            self.week_h + now_h,
            round(parameters.weekend_later / 60) / 60,
            self.use_h,
            weather.draw_factor,
            parameters.offset_step_k,
            float(offset_share),
            # An element that waits is switched on the minute, and by no thermostat of its own.
            *((_NEVER_K, -_NEVER_K) if parameters.backup_waits else levels_k),
            float(np.float32(parameters.backup_wait_kh)),
            *levels_k,
            parameters.output_by == "curve",
            parameters.room_influence,
            parameters.overrides_per_kh,
            parameters.override_duration / 3600,
            self.recovery_k_per_h,
        )
        if self.own_offsets:  # the last vector reads beyond the last unit
            offset_k, slope_k_per_h = (
                np.append(each, np.zeros(WIDTH)) for each in (offset_k, slope_k_per_h)
            )
        given = (
            units,
            self.extras,
            step,
            habits,
            offset_k,
            slope_k_per_h,
            supply.heat,
            supply.backup,
            sums,
        )
        self.team.run(lambda *task: kernel.advance_general(*given, *task))
        self.use_h += dt_h * weather.draw_factor
        return np.add.reduceat(sums, self._first_blocks)

    def set_running(self, which: Array, on: bool, now_h: float) -> int:
        """Switch the units at these indices, which locks them. Returns how many they are."""
        self.units.on[which] = on
        self.units.unlock_h[which] = now_h + self.value("lockout_s", which) / 3600
        return which.size

    def switch(
        self, now_h: float, offset_k: Array, hears: Array, probability: float, share: float
    ) -> int:
        """Obey a switching command (positive: on). Returns the number of switches.

        `hears` has an entry for each unit. Only unlocked units inside their band obey, and not
        within the safe border.
        """
        units, amount = self.units, probability or share
        offset_k = self.middles_k(offset_k)
        # 0 where the thermostat would make this switch anyway, 1 where it would undo it.
        place = 0.5 - np.sign(amount) * (units.x - offset_k) / self.value("deadband_k")
        able = (units.on == (amount < 0)) & hears & (units.unlock_h <= now_h)
        chosen = np.flatnonzero(able & (place < 1 - kernel.SAFE_BORDER))
        if probability:
            chosen = chosen[self.rng.random(chosen.size) < abs(probability)]
        else:
            chosen = chosen[np.argsort(place[chosen])]
            kw = np.broadcast_to(self.running_kw(chosen), chosen.shape)
            wanted_kw = abs(share) * (self.rated_kw.sum() + self.backup_kw.sum())
            chosen = chosen[np.cumsum(kw, dtype=float) - kw / 2 < wanted_kw]
        return self.set_running(chosen, amount > 0, now_h)

    def calling(self) -> Array:
        """The elements that want to go on running. One that waits does so while it is held off."""
        if self.parameters.backup_waits:
            return self.extras.waited_kh >= np.float32(self.parameters.backup_wait_kh)
        return np.asarray(self.extras.backup != 0)

    def running_kw(self, which: Any = slice(None)) -> Any:
        """What each unit would draw now if it ran, at rated conditions."""
        kw = self.value("p_electric_kw", which)
        return kw * self.extras.output[which] if self.modulates else kw

    def temperatures_c(self, which: Any) -> Array:
        return self.value("setpoint_c", which) + self.parameters.sign * self.units.x[which]

    def sampled_c(self, count: int | None) -> Array:
        """Of all units, or of `count` evenly picked."""
        if count is None or count >= self.count:
            return self.temperatures_c(slice(None))
        return self.temperatures_c(np.arange(count) * self.count // count)

    def lacking_kwh(self) -> float:
        """The heat, or cold, that would bring all units to their set-points."""
        lacking_kwh = self.units.x * self.value("capacitance_kwh_per_k")
        if self.units.mass.size:
            lacking_kwh += self.units.mass * self.value("mass_capacitance_kwh_per_k")
        return float(lacking_kwh.sum())

    def mean_c(self) -> float:
        setpoint_c = np.mean(self.value("setpoint_c"), dtype=float)
        return float(setpoint_c + self.parameters.sign * self.units.x.mean())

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
