"""The compiled finite-volume scheme for the coupled Fokker-Planck equations.

Cells are fixed to the deadband. The off density is stored as it is and the on density mirrored,
so both obey one equation: mass drifts up, is absorbed at the last face and re-enters the other
density at face `entry`; face 0 reflects.

The flux is Scharfetter-Gummel's. Where drift outweighs noise that flux turns into upwinding and
smears fronts, so its excess diffusion is taken back through a slope limiter. The time step keeps
every cell's outflow below its content, which keeps the densities non-negative.
"""

import math

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.jit import compiled

# Columns of a class's terms, in K and hours, and of its results, in shares of the class.
RATE, IDLE, DROP, BAND, DIFFUSION, FORCED = range(6)
ON_H, SWITCHES, ON_PER_H, BEYOND_PER_H = range(4)


@compiled()
def _fitted(velocity: float, diffusion: float, length: float) -> tuple[float, float]:
    """Flux = up × left density − down × right density, exact for constant coefficients."""
    if abs(velocity) * length >= 36.0 * diffusion:
        return max(velocity, 0.0), max(-velocity, 0.0)
    peclet = velocity * length / diffusion
    down = diffusion / length * (peclet / math.expm1(peclet) if abs(peclet) > 1e-9 else 1.0)
    return max(down + velocity, 0.0), down


@compiled()
def _limited(near: float, far: float) -> float:
    """Koren's limiter: third order where the density is smooth, no new extremes elsewhere."""
    size = min(abs(2 * near + far) / 3, 2 * abs(near), 2 * abs(far))
    return math.copysign(size, near) if near * far > 0.0 else 0.0


@compiled()
def _fluxes(f: Array, up: Array, down: Array, sharpen: Array, flux: Array) -> None:
    cells = f.size
    for j in range(1, cells):
        flux[j] = up[j] * f[j - 1] - down[j] * f[j]
    for j in range(2, cells - 1):
        far = f[j - 1] - f[j - 2] if up[j] > down[j] else f[j + 1] - f[j]
        flux[j] += sharpen[j] * _limited(f[j] - f[j - 1], far)
    flux[cells] = up[cells] * f[cells - 1]


@compiled(entry=True, allocates=True)
def advance(
    mass: Array,
    faces: Array,
    entry: int,
    may_toggle: Array,
    terms: Array,
    offset_k: float,
    drift_k_per_h: float,
    dt_h: float,
    results: Array,
) -> None:
    """Advance mass[class, state, cell] by `dt_h`, with the band at `offset_k`.

    `faces` are in deadbands from the band's middle. `drift_k_per_h` is what the moving
    set-point subtracts from the drift. `may_toggle` is each cell's share open to forced switches.
    """
    cells = faces.size - 1
    up, down = np.zeros((2, cells + 1)), np.zeros((2, cells + 1))
    excess, sharpen = np.zeros((2, cells + 1)), np.zeros((2, cells + 1))
    flux, f = np.zeros((2, cells + 1)), np.zeros((2, cells))
    per_width, outer = np.zeros(cells), np.zeros(2)
    for c in range(mass.shape[0]):
        m, band, diffusion = mass[c], terms[c, BAND], terms[c, DIFFUSION]
        for j in range(cells):
            per_width[j] = 1 / ((faces[j + 1] - faces[j]) * band)
        fastest = 0.0
        for s in range(2):
            way = 1.0 - 2.0 * s
            settle = terms[c, IDLE] - s * terms[c, DROP] - offset_k
            for j in range(1, cells + 1):
                v = way * (terms[c, RATE] * (settle - way * faces[j] * band) - drift_k_per_h)
                length = (faces[min(j + 1, cells)] - faces[j - 1]) * band / 2
                up[s, j], down[s, j] = _fitted(v, diffusion, length)
                excess[s, j] = max((up[s, j] + down[s, j]) / 2 - diffusion / length, 0.0)
                if j == entry:  # mass that enters on this face lands downstream of it, mostly
                    peclet = v * length / max(diffusion, 1e-300)
                    outer[s] = 1 / (1 + math.exp(min(peclet / 2, 700.0)))
                    excess[s, j] = 0.0  # the density has a kink or a jump here
            for j in range(cells):
                leaving = up[s, j + 1] + down[s, j] + 2 * max(excess[s, j], excess[s, j + 1])
                fastest = max(fastest, leaving * per_width[j])
        steps = int(dt_h * (fastest + terms[c, FORCED]) / 0.95) + 1
        h = dt_h / steps
        for s in range(2):
            for j in range(1, cells):  # forward Euler already takes back part of the excess
                speed = up[s, j] - down[s, j]
                sharpen[s, j] = max(excess[s, j] - speed * speed * h * per_width[j] / 2, 0.0)
        on = m[1].sum()
        on_h = switches = on_per_h = 0.0
        for _ in range(steps):
            for s in range(2):
                for j in range(cells):
                    f[s, j] = m[s, j] * per_width[j]
                _fluxes(f[s], up[s], down[s], sharpen[s], flux[s])
            toggled_on = toggled_off = 0.0
            for j in range(entry, cells):
                twin = cells - 1 - (j - entry)
                going_on = terms[c, FORCED] * may_toggle[j] * m[0, j]
                going_off = terms[c, FORCED] * may_toggle[twin] * m[1, twin]
                m[0, j] += h * (going_off - going_on)
                m[1, twin] += h * (going_on - going_off)
                toggled_on += going_on
                toggled_off += going_off
            for s in range(2):
                for j in range(cells):
                    left = m[s, j] + h * (flux[s, j] - flux[s, j + 1])
                    m[s, j] = 0.0 if abs(left) < 1e-100 else left  # denormals are slow
                m[s, entry - 1] += h * flux[1 - s, cells] * outer[s]
                m[s, entry] += h * flux[1 - s, cells] * (1 - outer[s])
            on_per_h = flux[0, cells] + toggled_on - flux[1, cells] - toggled_off
            switches += h * (flux[0, cells] + toggled_on + flux[1, cells] + toggled_off)
            on_h += h * (on + h * on_per_h / 2)
            on += h * on_per_h
        results[c, ON_H], results[c, SWITCHES], results[c, ON_PER_H] = on_h, switches, on_per_h
        results[c, BEYOND_PER_H] = (flux[0, cells] * outer[1] - flux[1, entry]) - (
            flux[1, cells] * outer[0] - flux[0, entry]
        )
