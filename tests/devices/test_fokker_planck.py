import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid

from benchmarks.tracking import open_loop_drive
from mosaik_tcl import Population
from mosaik_tcl.control import ControlLoop, settling_time_h, ultimate_bound
from tests.support import closed_loop, column, rms

ONE_CLASS = {"model": "fokker-planck", "spread": 0, "forced_switches_per_h": 0}
commands = st.one_of(
    st.fixed_dictionaries({"setpoint_rate_k_per_h": st.floats(-30, 30)}),
    st.fixed_dictionaries({"setpoint_offset_k": st.floats(-2, 2)}),
    st.fixed_dictionaries({"switch_probability": st.floats(-1, 1)}),
)


@given(
    st.lists(st.tuples(st.floats(1, 300), st.floats(10, 55), commands), min_size=5, max_size=20),
    st.sampled_from([0, 0.003, 0.05, 0.5]),
    st.sampled_from([0, 20]),
    st.booleans(),
)
def test_mass_is_kept_and_stays_non_negative(steps, noise, forced, printed):
    population = Population(
        model="fokker-planck",
        classes=4,
        cells=30,
        noise_k_per_sqrt_h=noise,
        forced_switches_per_h=forced,
        printed_form=printed,
    )
    for dt_s, ambient_c, command in steps:
        population.step(dt_s, ambient_c, **command)
        mass = population._model.mass
        assert mass.min() >= 0
        assert np.abs(mass.sum(axis=(2, 3)) - 1).max() < 1e-10


def stationary(ambient_c, sigma):
    """The cumulative on and off shares that solve α f − D f' = J, with f = 0 where absorbed."""
    x = np.linspace(-3, 3, 240_001)
    shares = []
    for way, settle in ((-1, ambient_c - 48), (1, ambient_c - 20)):
        z = x[x <= 0.25 + 1e-12]  # mirrored for the on units
        potential = (way * settle * z - z**2 / 2) / 20 / (sigma**2 / 2)
        inner = cumulative_trapezoid(np.exp(-potential), np.maximum(z, -0.25), initial=0)
        f = np.exp(potential) * (inner[-1] - inner)
        below = np.interp(x, z, cumulative_trapezoid(f, z, initial=0))
        shares.append(below if way == 1 else below[-1] - below[::-1])
    return x + 20, np.array(shares) / (shares[0][-1] + shares[1][-1])


def test_it_converges_to_the_stationary_solution_at_second_order():
    temperature_c, below = stationary(32, 0.3)
    errors = []
    for cells in (40, 80, 160):
        population = Population(**ONE_CLASS, noise_k_per_sqrt_h=0.3, cells=cells)
        population.step(5 * 3600, 32)
        edges_c = np.concatenate([[17], np.linspace(19.75, 20.25, 21), [23]])
        _, on, off = population.densities(edges_c)
        exact = np.diff([np.interp(edges_c, temperature_c, each) for each in below])
        errors.append(np.abs(np.array([on, off]) * np.diff(edges_c) - exact).sum())
    assert errors[-1] < 1.5e-4
    assert np.log2(np.array(errors[:-1]) / errors[1:]).min() > 1.8


def test_without_noise_a_front_stays_sharp():
    """Identical units that start together stay together; upwinding would be 10 % off."""
    options = {"spread": 0, "forced_switches_per_h": 0, "initial_on_share": 1.0, "lockout_s": 0}
    pair = Population(model="fokker-planck", **options), Population(count=20_000, **options)
    pde, units = ([each.step(60, 32).p_mw / each.p_rated_mw for _ in range(240)] for each in pair)
    assert rms(np.subtract(pde, units)) < 0.012


@pytest.mark.parametrize(
    "options",
    [{"spread": 0, "noise_k_per_sqrt_h": 0.1}, {}],
    ids=["homogeneous with noise", "heterogeneous"],
)
@pytest.mark.slow
def test_it_matches_a_million_devices(options):
    drive = open_loop_drive()
    # The densities' shape needs more classes than their sum, the power, does.
    models = [{"model": "fokker-planck"}, {"model": "fokker-planck", "classes": 1024}, {}]
    populations = [
        Population(count=1_000_000, lockout_s=0, initial_on_share=0.4, **model, **options)
        for model in models
    ]
    pde, _, units = ([each.step(60, *inputs) for inputs in drive] for each in populations)
    assert np.ptp(column(units, "p_mw")) > 0.4 * 5600
    for name, share in (("p_mw", 0.01), ("p_output_mw", 0.02)):
        assert rms(column(pde, name) - column(units, name)) < share * 5600
    for name in ("switches", "outside_band_kh", "energy_mwh"):
        assert getattr(pde[-1], name) == pytest.approx(getattr(units[-1], name), rel=0.02)
    edges_c = np.linspace(19, 21.5, 26)
    default, fine, true = (np.array(each.densities(edges_c)[1:]) for each in populations)
    assert np.abs(fine - true).sum() * 0.1 < 0.03
    assert np.abs(default - true).sum() * 0.1 < 0.06  # the limit that docs/paper.md states


def test_zones_and_dead_buses_get_densities_of_their_own():
    options = {
        "count": 300_000,
        "buses": [1, 2, 3],
        "zones": [0, 1, 1],
        "lockout_s": 0,
        "preset": "heat-pump",
    }
    results = []
    for population in (Population(model="fokker-planck", **options), Population(**options)):
        population.step(600, 0, [1.5, -1.5], vm_pu=[1, 1, 0])
        results.append(
            population.step(300, 0, setpoint_offset_k=[0.1, 0.1], vm_pu=[1, 1, 1]).p_bus_mw
        )
    assert results[0] == pytest.approx(results[1], abs=0.01 * 560)


def test_the_printed_form_obeys_the_papers_error_dynamics():
    k, gamma, dt_s, sigma = 8, 0.5, 1, 0.3
    population = Population(
        **ONE_CLASS, printed_form=True, noise_k_per_sqrt_h=sigma, cells=200, bin_width_k=0.005
    )
    population.step(3600, 32)
    rated = population.p_rated_mw
    reference = rated * (0.35 + 0.02 * np.sin(np.arange(1201) / 300))
    readings = closed_loop(
        population, ControlLoop(k=k, gamma=gamma, tracks="output"), dt_s, 32, reference
    )
    e = (column(readings, "p_output_mw") - reference[:-1]) / rated
    disturbance = column(readings, "disturbance_mw_per_h") / rated

    predicted = -k * np.abs(e[:-1]) ** gamma * np.sign(e[:-1]) + disturbance[1:]
    assert rms(np.diff(e) * 3600 / dt_s - predicted) < 0.03 * rms(predicted)
    most = np.abs(disturbance).max()
    wanted = 1.1 * ultimate_bound(k=k, gamma=gamma, disturbance_per_h=most)
    settled = int(
        3600
        * settling_time_h(
            k=k, gamma=gamma, initial_error=e[0], disturbance_per_h=most, error=wanted
        )
    )
    assert 0 < settled < 1000
    assert np.abs(e[settled + 1 :]).max() <= wanted < abs(e[0]) / 2

    # Γ as the paper prints it, from the densities' values and slopes at the bounds.
    middle_c, h = 20 + readings[-1].setpoint_offset_k, 0.0025

    def at(state, bound_c, side):
        f = population.densities(bound_c + h * np.sort(side * np.arange(3)))[1 + state][::side]
        return 1.5 * f[0] - 0.5 * f[1], side * (f[1] - f[0]) / h

    (f1, f1_slope), (f0, f0_slope) = at(0, middle_c + 0.25, 1), at(1, middle_c - 0.25, -1)
    slopes = at(0, middle_c - 0.25, 1)[1] + f1_slope + f0_slope + at(1, middle_c + 0.25, -1)[1]
    printed = (
        (4 - middle_c - 0.25) / 20 * f1 + (32 - middle_c + 0.25) / 20 * f0 - sigma**2 / 2 * slopes
    )
    assert disturbance[-1] == pytest.approx(printed, abs=0.02)
