import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from mosaik_tcl import InputError
from mosaik_tcl.control import (
    chatter_amplitude,
    gain_for_error,
    max_gain,
    settling_time_h,
    ultimate_bound,
)


@given(st.floats(4, 30), st.floats(0.3, 0.8), st.floats(0, 0.4))
def test_the_settling_time_is_that_of_the_worst_disturbance(k, gamma, most):
    error = 2 * ultimate_bound(k=k, gamma=gamma, disturbance_per_h=most) + 1e-3
    time_h = settling_time_h(
        k=k, gamma=gamma, initial_error=-0.3, disturbance_per_h=most, error=error
    )
    solved = solve_ivp(
        lambda _, e: most - k * abs(e) ** gamma, (0, time_h), [0.3], rtol=1e-10, atol=1e-12
    )
    assert solved.y[0, -1] == pytest.approx(error, rel=1e-3)


def test_known_values():
    assert settling_time_h(k=8, gamma=0.5, initial_error=0.04) == pytest.approx(0.05)
    assert ultimate_bound(k=8, gamma=0.5, disturbance_per_h=0.8) == pytest.approx(0.01)
    assert gain_for_error(error=0.01, gamma=0.5, disturbance_per_h=0.8) == pytest.approx(8)
    assert (
        settling_time_h(k=8, gamma=0.5, initial_error=0.04, disturbance_per_h=0.8, error=0.005)
        == np.inf
    )


@given(st.floats(2, 30), st.floats(0.3, 0.7), st.floats(2, 60))
def test_chatter_is_what_sampling_gives(k, gamma, dt_s):
    amplitude = chatter_amplitude(k=k, gamma=gamma, dt_s=dt_s)
    e = 7.3 * amplitude
    for _ in range(300):
        e -= k * abs(e) ** gamma * np.sign(e) * dt_s / 3600
    assert abs(e) == pytest.approx(amplitude, rel=1e-6)
    assert max_gain(error=amplitude, gamma=gamma, dt_s=dt_s) == pytest.approx(k)


def test_a_gain_that_the_sampling_cannot_carry_is_refused():
    with pytest.raises(InputError, match="sample every 9 s or faster"):
        gain_for_error(error=0.001, gamma=0.5, disturbance_per_h=0.8, dt_s=30)
