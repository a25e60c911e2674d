"""The Fokker-Planck model: on and off densities for each class of parameters."""

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.devices import kernel, physics
from mosaik_tcl.devices.density import finite_volume as fv
from mosaik_tcl.devices.kernel import columns
from mosaik_tcl.devices.layout import Layout
from mosaik_tcl.devices.parameters import Distribution, Parameters
from mosaik_tcl.devices.physics import Conditions, Values
from mosaik_tcl.devices.surroundings import Supply

_REACH_BANDS = 40.0  # the reflecting walls, far enough for an outage of many hours
_GROWTH = 4.0  # outside the band a cell is 1 + _GROWTH / cells times its inner neighbour
_BYTES_A_CELL, _SECONDS_A_CELL = 80, 1.5e-8  # as measured, with both states and the temporaries


def parameter_classes(parameters: Parameters, count: int) -> Values:
    """Equally weighted quadrature points: Sobol's, with the normal's first two moments matched."""
    values = physics.check_lengths(parameters, count)
    drawn = [name for name, value in values.items() if isinstance(value, Distribution)]
    listed = [name for name, value in values.items() if isinstance(value, np.ndarray)]
    size = parameters.classes if drawn or listed else 1
    if drawn:
        from scipy.special import ndtri
        from scipy.stats import qmc

        points = qmc.Sobol(len(drawn), scramble=False).random_base2((size - 1).bit_length())[:size]
        z = ndtri((points.argsort(axis=0).argsort(axis=0) + 0.5) / size)
        if size > 4 * len(drawn):
            covariance = np.atleast_2d(np.cov(z.T, bias=True))
            z = z @ np.linalg.inv(np.linalg.cholesky(covariance)).T
        values |= {name: values[name].from_normal(z[:, i]) for i, name in enumerate(drawn)}
    rows = ((np.arange(size) + 0.5) * count / size).astype(int)
    values |= {name: values[name][rows] for name in listed}
    return {name: np.broadcast_to(value, size) for name, value in values.items()}


def _faces(cells: int) -> tuple[Array, int]:
    """Cell faces in deadbands from the band's middle, and the index of the band's first."""
    growth = 1 + _GROWTH / cells
    outside = int(np.log1p(_REACH_BANDS * cells * (growth - 1)) / np.log(growth)) + 1
    below = -0.5 - np.cumsum(growth ** np.arange(outside)) / cells
    return np.concatenate([below[::-1], np.linspace(-0.5, 0.5, cells + 1)]), outside


def check_cost(parameters: Parameters, count: int, hours: float = 1.0, cohorts: int = 1) -> None:
    """Refuse settings that would take gigabytes, or long for a short run."""
    size = _faces(parameters.cells)[0].size
    units = parameter_classes(parameters, count)
    classes = len(units["deadband_k"])
    if (gigabytes := cohorts * classes * size * _BYTES_A_CELL / 1e9) > 1:
        raise InputError(
            f"classes: {classes} with {parameters.cells} cells would take about {gigabytes:.1f} GB;"
            " lower `classes` or `cells`"
        )
    # The explicit scheme steps as often as mass can cross a cell, by drift or by noise.
    cell_k = units["deadband_k"] / parameters.cells
    drift = physics.rate_per_h(units) * np.maximum(physics.drop_k(units), 20.0)
    steps_per_h = 60 + 2 * drift / cell_k + units["noise_k_per_sqrt_h"] ** 2 / cell_k**2
    s_per_h = cohorts * float(steps_per_h.sum()) * size * _SECONDS_A_CELL
    if s_per_h > 10 and s_per_h * max(hours, 6) > 1800:
        raise InputError(
            f"model: these densities would take about {s_per_h / 60:.2g} min for each"
            " simulated hour."
            " Check capacitance_kwh_per_k, deadband_k and noise_k_per_sqrt_h, lower `cells` or"
            ' `classes`, or use model = "devices"'
        )


class DensityModel:
    """Segments share one set of densities, a cohort, until they are driven differently."""

    max_step_h = 1 / 60
    by_the_minute = False

    def __init__(self, parameters: Parameters, layout: Layout) -> None:
        self.parameters, self.layout = parameters, layout
        check_cost(parameters, int(layout.count.sum()))
        self.sample = units = parameter_classes(parameters, int(layout.count.sum()))
        self.limit_k = parameters.max_offset_k
        self.rated_kw = layout.count * units["p_electric_kw"].mean()
        self.backup_kw = np.zeros(layout.count.size)
        self._weight = units["p_electric_kw"] / units["p_electric_kw"].sum()
        self._kvar_weight = self._weight * np.tan(np.arccos(units["power_factor"]))
        self.rated_kvar = self.rated_kw * self._kvar_weight.sum()
        self.faces, self._entry = _faces(parameters.cells)
        self._middles = (self.faces[1:] + self.faces[:-1]) / 2
        self._may_toggle = self._overlap(-0.5 + kernel.SAFE_BORDER, 0.5)
        width = parameters.bin_width_k / units["deadband_k"][:, None]
        inner = width / 2 if parameters.bins == "straddling" else width
        self._in_bin = self._overlap(-0.5 + inner - width, -0.5 + inner)
        self._reports = self._overlap(-np.inf, -0.5 + inner)
        self.mass = np.zeros((1, self._weight.size, 2, self._middles.size))
        self._cohort = np.zeros(layout.count.size, np.int64)
        self._offset_k = np.zeros(layout.count.size)
        self.disturbance_kw_per_h = np.zeros(layout.count.size)

    def _overlap(self, low: float | Array, high: float | Array) -> Array:
        """Each cell's share that lies between `low` and `high`."""
        inside = np.minimum(self.faces[1:], high) - np.maximum(self.faces[:-1], low)
        return np.maximum(inside, 0) / np.diff(self.faces)

    def start(self, weather: Conditions) -> None:
        """The noiseless steady state, or the paper's start."""
        parameters, units, mass = self.parameters, self.sample, self.mass[0]
        share = parameters.initial_on_share
        if share is not None:
            mass[:, :, self._entry :] = np.array([[1 - share], [share]]) / parameters.cells
            return
        band = units["deadband_k"][:, None]
        idle = physics.idle_k(parameters, units, weather)[:, None] / band
        capacity = physics.performance(parameters, weather.outdoor_c)[0]
        running = idle - capacity * physics.drop_k(units)[:, None] / band
        for c in range(len(mass)):
            settle = (float(idle[c, 0]), -float(running[c, 0]))
            if min(settle) > 0.5:  # time spent in each cell
                for state in range(2):
                    mass[c, state, self._entry :] = -np.diff(
                        np.log(settle[state] - self.faces[self._entry :])
                    )
            else:
                state = int(settle[0] > 0.5)
                mass[c, state, np.abs(self._middles - settle[state]).argmin()] = 1.0
        mass /= mass.sum(axis=(1, 2), keepdims=True)

    def _split(self, *drives: Array) -> Array:
        """Part the cohorts whose segments are driven differently; returns a segment of each."""
        keys = np.column_stack([self._cohort, *drives])
        if (keys == keys[0]).all():
            return np.zeros(1, np.int64)
        _, first, cohort = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.mass, self._cohort = self.mass[self._cohort[first]], cohort.ravel()
        return first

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
        """Step the densities, and return the same sums as the device model."""
        offset_k, slope_k_per_h = offset_k * offset_share, slope_k_per_h * offset_share
        units, jump_k, capacity = self.sample, offset_k - self._offset_k, supply.heat
        first = self._split(offset_k, slope_k_per_h, capacity)
        sums = np.zeros((first.size, columns.SUMS + 1))
        results = np.zeros((self._weight.size, 4))
        idle = physics.idle_k(self.parameters, units, weather)
        for cohort, segment in enumerate(first):
            mass, u = self.mass[cohort], slope_k_per_h[segment]
            jumped = self._shift(mass, jump_k[segment]) if abs(jump_k[segment]) > 1e-12 else 0.0
            terms = np.column_stack(
                [
                    physics.rate_per_h(units),
                    idle,
                    physics.drop_k(units) * capacity[segment],
                    units["deadband_k"],
                    units["noise_k_per_sqrt_h"] ** 2 / 2,
                    units["forced_switches_per_h"],
                ]
            )
            drift = 2 * u if self.parameters.printed_form else u
            middle_k = offset_k[segment] + u * dt_h / 2
            fv.advance(
                mass,
                self.faces,
                self._entry,
                self._may_toggle,
                terms,
                middle_k,
                drift,
                dt_h,
                results,
            )
            sums[cohort] = self._sums(mass, results, offset_k[segment] + u * dt_h, u)
            sums[cohort, columns.SWITCHES] += jumped
        self._offset_k = offset_k + slope_k_per_h * dt_h
        sums[:, [columns.OUTSIDE_KH, columns.UNMET_KH]] *= dt_h
        sums = sums[self._cohort]
        self.disturbance_kw_per_h = sums[:, -1] * self.rated_kw
        sums[:, : columns.REPORTS] *= self.rated_kw[:, None]
        sums[:, columns.REPORTS :] *= self.layout.count[:, None]
        return sums[:, :-1]

    def _sums(self, mass: Array, results: Array, offset_k: float, u: float) -> Array:
        """The kernel's sums as shares, and then Γ."""
        weight, band = self._weight, self.sample["deadband_k"][:, None]
        sums, both = np.zeros(columns.SUMS + 1), mass.sum(axis=1)
        on, beyond = mass[:, 1].sum(axis=1), mass[:, :, : self._entry].sum(axis=2)
        sums[columns.ON_KW], sums[columns.ON_KVAR] = weight @ on, self._kvar_weight @ on
        sums[columns.ON_KWH] = weight @ results[:, fv.ON_H]
        sums[columns.BEYOND_KW] = weight @ (beyond[:, 1] - beyond[:, 0])
        sums[columns.BIN_KW] = weight @ (both * self._in_bin).sum(axis=1)
        sums[columns.REPORTS] = (both * self._reports).sum(axis=1).mean()
        sums[columns.SWITCHES] = results[:, fv.SWITCHES].mean()
        for state, way in enumerate((1, -1)):
            x = offset_k + way * self._middles * band
            outside_k = mass[:, state] * np.maximum(np.abs(x) - band / 2, 0) / len(mass)
            sums[columns.OUTSIDE_KH] += outside_k.sum()
            sums[columns.UNMET_KH] += outside_k.sum(where=x > 0)
        # Γ is the flow through the bounds less the part that the law assigns to the set-point.
        flow_per_h = weight @ (results[:, fv.ON_PER_H] + results[:, fv.BEYOND_PER_H])
        sums[-1] = flow_per_h + 2 * u * sums[columns.BIN_KW] / self.parameters.bin_width_k
        return sums

    def _shift(self, mass: Array, jump_k: float) -> float:
        """Move the band at once. Mass left beyond a bound switches; returns its share."""
        faces, switched = self.faces, 0.0
        for c, band_k in enumerate(self.sample["deadband_k"]):
            below = np.concatenate([np.zeros((2, 1)), mass[c].cumsum(axis=1)], axis=1)
            new = np.zeros_like(below)
            for state, shift in enumerate((jump_k / band_k, -jump_k / band_k)):
                kept = np.interp(faces + shift, faces, below[state])
                new[state] += kept
                past = np.interp(np.maximum(-faces, 0.5) + shift, faces, below[state])
                new[1 - state] += below[state, -1] - past
                switched += below[state, -1] - kept[-1]
            new[:, 0] = 0.0  # what passed the wall stays at the wall
            mass[c] = np.maximum(np.diff(new), 0.0)
        return switched / len(mass)

    def switch(self, hears: Array, probability: float, share: float) -> float:
        if share:
            raise InputError('switching by priority needs single units; use model = "devices"')
        first, state, entry = self._split(hears), int(probability < 0), self._entry
        moved = self.mass[:, :, state, entry:] * (abs(probability) * self._may_toggle[entry:])
        moved *= hears[first, None, None]
        self.mass[:, :, state, entry:] -= moved
        self.mass[:, :, 1 - state, entry:] += moved[:, :, ::-1]
        return float(moved.sum(axis=2).mean(axis=1)[self._cohort] @ self.layout.count)

    def sampled_c(self, count: int | None) -> Array:
        return np.empty(0)

    def lacking_kwh(self) -> float:
        above_k = self.mean_c() - np.mean(self.sample["setpoint_c"])
        air = np.mean(self.sample["capacitance_kwh_per_k"]) * self.layout.count.sum()
        return float(self.parameters.sign * above_k * air)

    def mean_c(self) -> float:
        units, counts = self.sample, self.layout.count
        bands = (self.mass[:, :, 0] - self.mass[:, :, 1]) @ self._middles
        x = (bands * units["deadband_k"]).mean(axis=1)[self._cohort] + self._offset_k
        return float(
            units["setpoint_c"].mean() + self.parameters.sign * (x @ counts) / counts.sum()
        )

    def histograms(self, edges_c: Array) -> tuple[Array, Array]:
        """The shares of units on and off in each temperature bin."""
        units, sign, counts = self.sample, self.parameters.sign, self.layout.count
        below = np.zeros((2, edges_c.size))
        for cohort, mass in enumerate(self.mass):
            members = self._cohort == cohort
            share = counts[members].sum() / counts.sum() / len(mass)
            for c in range(len(mass)):
                x = sign * (edges_c - units["setpoint_c"][c]) - self._offset_k[members][0]
                for state, way in enumerate((1, -1)):
                    total = np.concatenate([[0.0], mass[c, state].cumsum()])
                    at = way * x / units["deadband_k"][c]
                    below[state] += share * way * sign * np.interp(at, self.faces, total)
        return np.diff(below[1]), np.diff(below[0])
