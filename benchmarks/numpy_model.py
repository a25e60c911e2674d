"""The yardstick for the kernel: the same step in vectorised NumPy, written to be fast.

It has the same features: exact integration, switching at true crossing, unlock and forced times,
the safe border, noise with the Brownian-bridge test, and all the telemetry. Decay factors are
kept between steps, forced switches are drawn ahead, and only units with an event are gathered.
"""

import numpy as np

HALF_K, LOCKOUT_H, FORCED_PER_H, BIN_K, KW = 0.25, 0.1, 0.03, 0.004, 5.6


class NumpyPopulation:
    def __init__(self, population, dt_s, noise=0.0):
        """Starts from the state of a started `population` of Table 1 units."""
        units = population._model.units
        self.x, self.on = units.x.copy(), units.on != 0
        self.rate, self.drop = units.rate.astype(float), units.drop.astype(float)
        self.unlock_h, self.forced_h = units.unlock_h.copy(), units.forced_h.astype(float)
        self.dt_h, self.noise, self.now_h, self.offset_k = dt_s / 3600, noise, 0.0, 0.0
        self.gain = -np.expm1(-self.rate * self.dt_h)
        self.bus_starts = np.cumsum(population.site.layout.count) - population.site.layout.count
        self.rng = np.random.default_rng(1)

    def step(self, ambient_c, u):
        dt, idle, start = self.dt_h, ambient_c - 20.0, self.offset_k
        x0, on, end = self.x, self.on, self.offset_k + u * self.dt_h
        x = x0 + (idle - on * self.drop - x0) * self.gain
        kicks = None
        if self.noise:
            kicks = self.rng.standard_normal(x.size) * (self.noise * np.sqrt(dt))
            x += kicks
            way = 1.0 - 2.0 * on
            gap0, gap1 = HALF_K - way * (x0 - start), HALF_K - way * (x - end)
            hit = (gap0 <= 0) | (gap0 * gap1 < 6 * self.noise**2 * dt)
        else:
            low = (x <= end - HALF_K) | (x0 <= start - HALF_K)
            high = (x >= end + HALF_K) | (x0 >= start + HALF_K)
            hit = (on & low) | (~on & high)
        i = np.flatnonzero(hit | (self.forced_h <= self.now_h + dt))
        on_h = (np.count_nonzero(on) - np.count_nonzero(on[i])) * dt
        x[i] = x0[i]
        self.x = x
        extra_h, switches = self._events(i, idle, u, kicks)
        self.now_h, self.offset_k = self.now_h + dt, end

        above, below = x - end, end - x
        beyond = np.count_nonzero(on & (above > HALF_K)) - np.count_nonzero(~on & (below > HALF_K))
        inner, outer = HALF_K - BIN_K / 2, HALF_K + BIN_K / 2
        reports = np.count_nonzero((on & (above > inner)) | (~on & (below > inner)))
        past = np.count_nonzero((on & (above > outer)) | (~on & (below > outer)))
        p_bus_mw = np.add.reduceat(on, self.bus_starts, dtype=np.int64) * (KW / 1e3)
        return {
            "p_mw": p_bus_mw.sum(),
            "p_mean_mw": (on_h + extra_h) / dt * KW / 1e3,
            "p_output_mw": p_bus_mw.sum() + beyond * KW / 1e3,
            "boundary_density_mw_per_k": (reports - past) * KW / 1e3 / BIN_K,
            "messages": reports + switches,
            "outside_band_kh": np.maximum(np.abs(x) - HALF_K, 0).sum() * dt,
        }

    def _events(self, i, idle, u, kicks):
        """Take the units `i` from event to event, all at once, until none has time left."""
        dt, now = self.dt_h, self.now_h
        t, on_h, switches = np.zeros(i.size), 0.0, 0
        while i.size:
            x, on, rate = self.x[i], self.on[i], self.rate[i]
            settle, way = idle - on * self.drop[i], 1.0 - 2.0 * on
            if kicks is not None:
                settle = settle + kicks[i] / (dt * rate)
            free, due = self.unlock_h[i] - now, self.forced_h[i] - now
            locked = free > t
            span = np.maximum(np.minimum(np.where(locked, np.minimum(free, dt), dt), due) - t, 0)

            def gap(s, x=x, settle=settle, rate=rate, way=way, t=t):
                there = settle + (x - settle) * np.exp(-rate * s)
                return HALF_K - way * (there - self.offset_k - u * (t + s)), there

            gap0, gap1 = HALF_K - way * (x - self.offset_k - u * t), gap(span)[0]
            switch = ~locked & ((gap0 <= 0) | (gap1 <= 0))
            with np.errstate(all="ignore"):
                s = span * np.clip(gap0 / (gap0 + np.abs(gap1)), 0, 1)
                if kicks is None:
                    left, there = gap(s)
                    s = np.clip(s + left / (way * (rate * (settle - there) - u)), 0, span)
                else:
                    odds = np.exp(-2 * gap0 * gap1 / (self.noise**2 * span))
                    switch |= ~locked & (self.rng.random(i.size) < odds)
            s = np.where(switch, np.where(gap0 <= 0, 0, s), span)
            self.x[i], t = gap(s)[1], t + s
            on_h += s @ on
            forced = ~switch & (due <= t + 1e-15)
            self.forced_h[i[forced]] += self.rng.exponential(1 / FORCED_PER_H, forced.sum())
            switch |= forced & ~locked & (gap1 < 2 * HALF_K * 0.95)
            self.on[i[switch]] = ~on[switch]
            self.unlock_h[i[switch]] = now + t[switch] + LOCKOUT_H
            switches += np.count_nonzero(switch)
            left = t < dt - 1e-15
            i, t = i[left], t[left]
        return on_h, switches
