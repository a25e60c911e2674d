"""The compiled kernels against closed forms, a naive model and scipy's integrator."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from mosaik_tcl import Population
from tests.support import column, rms

QUIET = {"spread": 0, "forced_switches_per_h": 0}


def run(population, steps, dt_s, ambient_c, rate=0.0, **more):
    return [population.read(ambient_c, more.get("irradiance_w_per_m2", 0))] + [
        population.step(dt_s, ambient_c, rate, **more) for _ in range(steps)
    ]


def on_and_off_minutes(readings, dt_s):
    """Each switch's time follows from the step's mean power, as long as a step has one at most."""
    on = column(readings, "p_mw") > 0
    duty = column(readings, "p_mean_mw") / readings[0].p_rated_mw
    steps = np.flatnonzero(on[1:] != on[:-1]) + 1
    times = (steps - np.where(on[steps], duty[steps], 1 - duty[steps])) * dt_s / 60
    return np.diff(times)[on[steps][:-1]], np.diff(times)[~on[steps][:-1]]


@pytest.mark.parametrize("dt_s", [2, 30, 900])
@pytest.mark.parametrize(
    ("ambient_c", "on_min", "off_min"), [(30, 33.335, 60.013), (32, 37.503, 50.007)]
)
def test_one_unit_matches_the_closed_form(dt_s, ambient_c, on_min, off_min):
    readings = run(Population(count=1, **QUIET), int(3.5 * 3600 / dt_s), dt_s, ambient_c)
    on, off = on_and_off_minutes(readings, dt_s)
    assert on.size and off.size
    assert on == pytest.approx(on_min, rel=3e-5)
    assert off == pytest.approx(off_min, rel=3e-5)


@pytest.mark.parametrize(
    ("preset", "ambient_c", "around_c"),
    [("heat-pump", 0, 0), ("refrigerator", 35, 20), ("light-ac", 33, 33)],
)
def test_presets_match_the_closed_form(preset, ambient_c, around_c):
    r, c, kw, setpoint, band = {
        "heat-pump": (2, 2, -5.6 * 3.5, 19.5, 0.625),
        "refrigerator": (90, 0.6, 0.3 * 2, 2.5, 1.5),
        "light-ac": (2, 2, 5.6 * 2.5, 22.5, 0.625),
    }[preset]
    idle, running = abs(around_c - setpoint), abs(around_c - r * kw - setpoint)
    minutes = [60 * r * c * np.log((far + band / 2) / (far - band / 2)) for far in (running, idle)]
    population = Population(preset, 1, lockout_s=0, **QUIET)
    on, off = on_and_off_minutes(run(population, int(3 * sum(minutes)), 60, ambient_c), 60)
    assert (on[0], off[0]) == pytest.approx(minutes, rel=1e-5)


def naive(population, ambient_c, rates, dt_s, fine_s, noise):
    """Euler steps of `fine_s`, with switches at their ends. Returns the share on at each step."""
    units, rng = population._model.units, np.random.default_rng(5)
    temperature, on = 20 + units.x, units.on == 1
    rc_h, drop, unlock_h = (
        1 / units.rate.astype(float),
        units.drop.astype(float),
        units.unlock_h.copy(),
    )
    forced = population.settings.forced_switches_per_h
    setpoint, now_h, h, shares = 20.0, 0.0, fine_s / 3600, []
    for ambient, rate in zip(ambient_c, rates, strict=True):
        for _ in range(round(dt_s / fine_s)):
            temperature += h * (ambient - temperature - on * drop) / rc_h
            if noise:
                temperature += noise * np.sqrt(h) * rng.standard_normal(on.size)
            setpoint, now_h = setpoint + rate * h, now_h + h
            ahead = np.where(on, temperature - (setpoint - 0.25), setpoint + 0.25 - temperature)
            toggle = (rng.random(on.size) < forced * h) & (ahead < 0.475) if forced else False
            switch = ((ahead <= 0) | toggle) & (now_h >= unlock_h)
            on ^= switch
            unlock_h[switch] = now_h + 0.1
        shares.append(on.mean())
    return np.array(shares)


@pytest.mark.parametrize(
    ("count", "forced", "noise", "fine_s", "tolerance"),
    [(1000, 0, 0, 0.25, 0.001), (20_000, 2.0, 0, 2, 0.008), (20_000, 0, 0.3, 1, 0.008)],
    ids=["deterministic", "forced switches", "noise"],
)
def test_a_population_matches_a_naive_model(count, forced, noise, fine_s, tolerance):
    t_h = np.arange(90) / 60
    ambient_c, rates = 30 + 3 * t_h, 3.0 * np.cos(t_h * 22)  # fast enough for lockout to bind
    population = Population(count=count, forced_switches_per_h=forced, noise_k_per_sqrt_h=noise)
    population.read(30)
    expected = naive(population, ambient_c, rates, 60, fine_s, noise)
    ours = [population.step(60, *each).p_mw for each in zip(ambient_c, rates, strict=True)]
    assert np.ptp(expected) > 0.2
    assert rms(np.array(ours) / population.p_rated_mw - expected) < tolerance


@given(
    st.integers(0, 1000),
    st.floats(-8, 8),
    st.sampled_from([0, 30, 360]),
    st.sampled_from([0.02, 0.5]),
)
def test_the_step_size_does_not_matter(seed, rate, lockout_s, band_k):
    ends = []
    for dt_s in (5, 900):
        population = Population(
            count=60,
            seed=seed,
            lockout_s=lockout_s,
            deadband_k=band_k,
            forced_switches_per_h=2,
            max_offset_k=1,
        )
        ends.append((run(population, 900 // dt_s, dt_s, 31, rate)[-1], population.temperatures_c()))
    (fine, fine_c), (coarse, coarse_c) = ends
    assert coarse_c == pytest.approx(fine_c, abs=1e-5)
    assert coarse.energy_mwh == pytest.approx(fine.energy_mwh, rel=1e-4, abs=1e-9)
    assert coarse.switches == fine.switches


@pytest.mark.parametrize("options", [{}, {"noise_k_per_sqrt_h": 0.2}, {"preset": "water-heater"}])
def test_threads_do_not_change_the_result(options):
    results = []
    for threads in (1, 2, 5):
        population = Population(count=11_000, seed=3, threads=threads, buses=[1, 2, 3], **options)
        last = run(population, 10, 30, 32, 0.4)[-1]
        results.append((population.temperatures_c().tolist(), last.p_mean_mw, last.outside_band_kh))
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("noise", [0, 0.2])
def test_the_fast_and_the_general_kernel_agree(noise):
    options = {"count": 5000, "forced_switches_per_h": 1, "noise_k_per_sqrt_h": noise}
    fast, general = Population(**options), Population(**options, setpoint_c=np.full(5000, 20.0))
    assert fast._model.plain and not general._model.plain
    a, b = (run(each, 40, 30, 32, 1.5) for each in (fast, general))
    for name in (
        "p_mw",
        "p_mean_mw",
        "p_output_mw",
        "q_mvar",
        "boundary_density_mw_per_k",
        "messages",
        "outside_band_kh",
    ):
        assert column(a, name) == pytest.approx(column(b, name), rel=1e-4), name


def test_telemetry_is_what_the_temperatures_say():
    population = Population(count=7000, buses=[4, 9], shares=[3, 4], bin_width_k=0.02)
    for rate in [2.0] * 8 + [-3.0] * 8:
        reading = population.step(30, 32, rate)
        x, on = (
            population.temperatures_c() - 20 - reading.setpoint_offset_k,
            population._model.units.on == 1,
        )
        outside = np.where(on, x, -x) - 0.25
        assert reading.p_bus_mw == pytest.approx(
            np.array([on[:3000].sum(), on[3000:].sum()]) * 5.6e-3
        )
        y = on.sum() + (on & (outside > 0)).sum() - (~on & (outside > 0)).sum()
        assert reading.p_output_mw == pytest.approx(y * 5.6e-3)
        assert reading.boundary_density_mw_per_k == pytest.approx(
            (abs(outside) < 0.01).sum() * 5.6e-3 / 0.02
        )
        assert reading.q_mvar == pytest.approx(reading.p_mw * np.tan(np.arccos(0.97)))


def test_the_house_matches_scipy():
    ua, hm, ca, cm, outdoor_f = 0.275, 4.92, 0.57, 2.26, 91.4
    cooling_kw, gain_kw = 12 * (1.48924533 - 0.00514995 * outdoor_f), 0.8 + 2 * 0.6
    house = Population("house", 1, initial_on_share=0, **QUIET)
    house.read(33, 600)
    state, on, t_h, switches = np.repeat(house.temperatures_c(), 2), False, 0.0, 0

    def slopes(_, y):
        air = ua * (33 - y[0]) + hm * (y[1] - y[0]) + gain_kw / 2 - on * cooling_kw
        return [air / ca, (hm * (y[0] - y[1]) + gain_kw / 2) / cm]

    def bound(_, y):
        return y[0] - (21.75 if on else 23.25)

    bound.terminal = True
    while t_h < 4:
        solved = solve_ivp(slopes, (t_h, 4), state, events=bound, rtol=1e-10, atol=1e-10)
        state, t_h, on, switches = (
            solved.y[:, -1],
            solved.t[-1],
            on ^ (solved.status == 1),
            switches + solved.status,
        )
    last = run(house, 16, 900, 33, irradiance_w_per_m2=600)[-1]
    assert last.switches == switches > 10
    assert house.temperatures_c()[0] == pytest.approx(state[0], abs=1e-4)


def test_hot_water_draws_match_their_closed_form_mean():
    """With the heater idle, the mean tank cools as dT/dt = −(T − 20)/RC − λ m (T − 10)."""
    tanks = Population("water-heater", 40_000, p_electric_kw=1e-4, initial_on_share=0, **QUIET)
    run(tanks, 4, 3600, None)
    draw_kwh_per_k = 10 * 4.186 / 3600
    a, b = 1 / (120 * 0.4), 20 / 24 * draw_kwh_per_k / (draw_kwh_per_k + 0.4)
    settle = (20 * a + 10 * b) / (a + b)
    assert tanks.temperatures_c().mean() == pytest.approx(
        settle + (48.5 - settle) * np.exp(-4 * (a + b)), abs=0.04
    )


@pytest.mark.parametrize(
    ("preset", "ambient_c", "ua", "c", "heat_per_kw", "gain_kw"),
    [
        ("ac", 32, 0.5, 10, -2.5, 0),
        ("heat-pump", 0, 0.5, 2, 3.5, 0),
        ("refrigerator", 20, 1 / 90, 0.6, -2, 0),
        ("water-heater", 20, 1 / 120, 0.4, 1, 0),
        ("house", 35, 0.275, 0.57, -3 / (-0.01363961 + 0.01066989 * 95), 0.8),
    ],
)
def test_the_energy_balance_closes(preset, ambient_c, ua, c, heat_per_kw, gain_kw):
    population = Population(preset, 200, spread=0)

    def stored_kwh():
        return c * population.temperatures_c().sum() + 2.26 * population._model.units.mass.sum()

    population.read(ambient_c)
    before, leaks_kw = stored_kwh(), []
    for _ in range(721):
        leaks_kw.append(ua * (ambient_c - population.temperatures_c()).sum())
        reading, after = population.read(), stored_kwh()
        population.step(10, ambient_c, 0.2)
    moved_kwh = heat_per_kw * reading.energy_mwh * 1e3
    flows_kwh = np.trapezoid(leaks_kw, dx=10 / 3600) + 200 * gain_kw * 2 - reading.drawn_heat_kwh
    assert abs(after - before - moved_kwh - flows_kwh) < 1e-3 * abs(moved_kwh)


def test_the_numpy_yardstick_does_the_same_work():
    from benchmarks.numpy_model import NumpyPopulation

    population = Population(count=20_000, forced_switches_per_h=0)
    before = population.read(32)
    yardstick = NumpyPopulation(population, 30)
    for k in range(30):
        theirs, ours = (
            yardstick.step(32, 3 * np.cos(k / 3)),
            population.step(30, 32, 3 * np.cos(k / 3)),
        )
        for name, value in theirs.items():
            since = getattr(before, name) if name in ("messages", "outside_band_kh") else 0
            assert value == pytest.approx(getattr(ours, name) - since, rel=1e-3), name
        before = ours


@given(
    st.integers(1, 300),
    st.sampled_from([0.5, 2, 30, 60]),
    st.floats(-6, 6),
    st.sampled_from([0, 20, 360]),
    st.sampled_from([0, 0.3]),
)
def test_the_kernels_agree_unit_by_unit_at_any_count(count, dt_s, rate, lockout_s, noise):
    """Counts that fill no whole vector or word of flags are the ones that could go wrong."""
    options = {"forced_switches_per_h": 5, "lockout_s": lockout_s, "noise_k_per_sqrt_h": noise}
    fast = Population(count=count, **options)
    general = Population(count=count, setpoint_c=np.full(count, 20.0), **options)
    a, b = (run(each, 12, dt_s, 32, rate)[-1] for each in (fast, general))
    assert fast.temperatures_c() == pytest.approx(general.temperatures_c(), abs=1e-5)
    assert (a.switches, a.messages) == (b.switches, b.messages)
    assert a.energy_mwh == pytest.approx(b.energy_mwh, rel=1e-4, abs=1e-8)
