import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_tcl import InputError, Population
from mosaik_tcl.devices.presets import PRESETS
from tests.support import column


def test_importing_loads_neither_mosaik_nor_pandapower():
    code = (
        "import sys, mosaik_tcl, mosaik_tcl.cli; assert 'numpy' not in sys.modules;"
        "mosaik_tcl.Population;"
        " import mosaik_tcl.control, mosaik_tcl.grid, mosaik_tcl.signals.weather;"
        "print([m for m in ('mosaik', 'mosaik_api_v3', 'pandapower') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("preset", PRESETS)
def test_it_starts_in_steady_state_at_the_expected_power(preset):
    population, ambient_c = (
        Population(preset, 10_000, draw_profile=None, schedule_share=0),
        {"heat-pump": 0, "home-heat-pump": 8}.get(preset, 32),
    )
    shares = [population.step(300, ambient_c).p_mean_mw / population.p_rated_mw for _ in range(12)]
    assert shares == pytest.approx(
        [population.expected_p_mw(ambient_c) / population.p_rated_mw] * 12, abs=0.017
    )


def test_r_and_c_are_independent_log_normals_with_the_stated_means():
    units = Population(count=200_000)._model.units
    r = units.drop / 14
    c = 1 / (units.rate * r)
    assert (r.mean(), c.mean(), np.log(r).std(), np.log(c).std()) == pytest.approx(
        (2, 10, 0.2, 0.2), rel=0.006
    )
    assert abs(np.corrcoef(r, c)[0, 1]) < 0.01


def test_the_papers_start():
    population = Population(count=1000, initial_on_share=0.4)
    assert population.read(30).p_mw == pytest.approx(0.4 * 5.6)
    assert np.quantile(population.temperatures_c(), [0, 0.5, 1]) == pytest.approx(
        [19.75, 20, 20.25], abs=0.02
    )


def test_values_distributions_and_lists_per_unit():
    ratings = np.linspace(2, 8, 3000)
    population = Population(
        count=3000,
        p_electric_kw=ratings,
        setpoint_c={"distribution": "uniform", "low": 18, "high": 26},
        max_offset_k={"distribution": "uniform", "low": 0, "high": 1},
    )
    assert population.p_rated_mw == pytest.approx(15)
    population.read(30)
    assert population.temperatures_c().std() == pytest.approx(8 / 12**0.5, rel=0.08)
    assert population.step(3600, 30, 5).setpoint_offset_k == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("preset", ["ac", "heat-pump", "water-heater"])
def test_a_positive_rate_sheds_load_whether_heating_or_cooling(preset):
    ambient_c = 0 if preset == "heat-pump" else 32
    shed, free = (Population(preset, 3000).step(600, ambient_c, rate).p_mean_mw for rate in (3, 0))
    assert shed < 0.9 * free


commands = st.one_of(
    st.fixed_dictionaries({"setpoint_rate_k_per_h": st.floats(-60, 60)}),
    st.fixed_dictionaries({"setpoint_offset_k": st.floats(-9, 9)}),
    st.fixed_dictionaries({"switch_probability": st.floats(-1, 1)}),
    st.fixed_dictionaries({"switch_share": st.floats(-1, 1)}),
)


@given(st.lists(commands, min_size=12, max_size=30), st.sampled_from([0, 0.3]))
def test_lockout_and_comfort_always_win(sequence, loss):
    population = Population(count=300, max_offset_k=0.7, downlink={"loss": loss})
    population.read(32)
    units, last_switch_s = population._model.units, np.full(300, -np.inf)
    for command in sequence:
        was_on = units.on.copy()
        reading = population.step(30, 32, **command)
        switched = units.on != was_on
        assert (reading.time_s - last_switch_s[switched] >= 360 - 30).all()  # known to a step
        last_switch_s[switched] = reading.time_s
        assert np.abs(population._driver.downlink.offset_k).max() <= 0.7
        assert np.abs(population.temperatures_c() - 20).max() < 0.7 + 0.25 + 0.3


def test_switching_by_probability_and_by_priority():
    random, ranked = (Population(count=20_000, lockout_s=0) for _ in range(2))
    start_mw = random.read(32).p_mw
    assert random.step(0.01, 32, switch_probability=-0.5).p_mw == pytest.approx(
        start_mw * (1 - 0.5 * 0.95), rel=0.02
    )
    ranked.read(32)
    before_c, was_on = ranked.temperatures_c(), ranked._model.units.on == 1
    assert ranked.step(0.01, 32, switch_share=0.1).p_mw == pytest.approx(start_mw + 11.2, abs=0.02)
    on = ranked._model.units.on == 1
    assert before_c[on & ~was_on].min() >= before_c[~on & ~was_on].max()


def offsets(population, rates, dt_s=30):
    return [population.step(dt_s, 32, rate).setpoint_offset_k for rate in rates]


def test_a_delay_acts_inside_the_step():
    assert offsets(Population(downlink={"delay": 18}), [3.6, 0, 0]) == pytest.approx(
        [0.012, 0.03, 0.03]
    )


def test_when_commands_stop_units_hold_and_then_go_home():
    population = Population(hold=60, release_rate_k_per_h=1.2)
    assert offsets(population, [3.6] + [None] * 12) == pytest.approx(
        [0.03, 0.06, 0.09, *np.arange(8, -1, -1) / 100, 0]
    )


def test_outages_loss_and_opting_out():
    assert offsets(
        Population(hold=0, release_rate_k_per_h=0, downlink={"outages": [[30, 90]]}), [3.6] * 4
    ) == pytest.approx([0.03, 0.03, 0.03, 0.06])
    assert offsets(Population(count=20_000, downlink={"loss": 0.25}), [3.6]) == pytest.approx(
        [0.0225], rel=0.02
    )
    half = Population(count=20_000, downlink={"opt_out": 0.5})
    reading = half.step(600, 32, setpoint_offset_k=2)
    assert reading.p_mw == pytest.approx(half.expected_p_mw(32) / 2, rel=0.04)


def test_voltage_scales_power_and_a_dead_bus_drifts():
    shares = {"zip_p": (1.6, -2.69, 2.09), "zip_q": (12.53, -21.11, 9.58)}
    plain, sagging = (Population(count=3000, buses=[1, 2, 3], spread=0, **shares) for _ in range(2))
    plain.read(32)
    start_c = plain.temperatures_c()[2000:]
    a, b = plain.step(3600, 32), sagging.step(3600, 32, vm_pu=[1, 0.9, 0])
    assert b.p_bus_mw == pytest.approx(a.p_bus_mw * [1, 1.6 * 0.81 - 2.69 * 0.9 + 2.09, 0])
    assert b.q_bus_mvar == pytest.approx(a.q_bus_mvar * [1, 12.53 * 0.81 - 21.11 * 0.9 + 9.58, 0])
    assert sagging.temperatures_c()[2000:] == pytest.approx(
        32 + (start_c - 32) * np.exp(-1 / 20), abs=1e-5
    )


def test_a_heat_pump_needs_more_power_in_the_cold_than_its_rated_cop_says():
    flat, curved = (
        Population("heat-pump", 100, resistance_k_per_kw=6, temperature_curves=on)
        for on in (False, True)
    )
    assert curved.expected_p_mw(8.33) == pytest.approx(flat.expected_p_mw(8.33), rel=0.002)
    assert curved.expected_p_mw(-8.33) == pytest.approx(
        flat.expected_p_mw(-8.33) * 1.497, rel=0.002
    )


def test_switch_events_rebuild_the_telemetry():
    polled, told = (
        Population(count=100_000, telemetry=mode) for mode in ("polling", "switch-events")
    )
    # A unit is placed by its first message, so give each the time to send one.
    rates = np.append(np.zeros(180), 1.2 * np.sin(np.arange(70) / 8))
    true, rebuilt = ([each.step(30, 31, rate) for rate in rates][180:] for each in (polled, told))
    assert column(rebuilt, "p_reported_mw") == pytest.approx(column(true, "p_mw"))
    assert column(rebuilt, "p_output_reported_mw") == pytest.approx(
        column(true, "p_output_mw"), abs=0.003 * 560
    )
    assert column(rebuilt, "boundary_density_mw_per_k").mean() == pytest.approx(
        column(true, "boundary_density_mw_per_k").mean(), rel=0.05
    )
    assert (rebuilt[-1].messages, true[-1].messages) == (true[-1].switches, 250 * 100_000)


def test_a_lossy_uplink_gives_a_fair_estimate():
    population = Population(count=50_000, uplink={"loss": 0.3, "opt_out": 0.5})
    readings = [population.step(30, 32) for _ in range(40)]
    assert 0 < np.abs(column(readings, "p_reported_mw") / column(readings, "p_mw") - 1).max() < 0.02
    assert column(readings, "boundary_density_mw_per_k").mean() == pytest.approx(280, rel=0.08)


def test_a_unit_takes_under_32_bytes_so_that_a_run_with_its_baseline_takes_under_64():
    Population(count=10).step(30, 32)
    peaks = []
    for count in (200_000, 1_200_000):
        tracemalloc.start()
        Population(count=count).step(30, 32)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[1] - peaks[0]) / 1e6 < 32


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"preset": "heatpump"}, "did you mean 'heat-pump'"),
        ({"sprad": 0.1}, "sprad: unknown key; did you mean 'spread'"),
        ({"count": 0}, "count"),
        ({"count": 10**12}, "above the limit"),
        ({"deadband_k": -1}, "deadband_k"),
        ({"cop": float("nan")}, "cop"),
        ({"count": 3, "setpoint_c": [20, 21]}, "2 values for 3 units"),
        ({"p_electric_kw": {"distribution": "normal", "mean": 2, "std": 1}}, "reaches -2"),
        ({"downlink": {"los": 0.1}}, "downlink.los: unknown key"),
        ({"preset": "house", "model": "fokker-planck"}, 'model = "devices"'),
    ],
)
def test_bad_parameters_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Population(**arguments)


@pytest.mark.parametrize("arguments", [(0, 30), (30, None), (30, 305.0), (30, 30, float("nan"))])
def test_bad_steps_are_refused(arguments):
    with pytest.raises(InputError):
        Population().step(*arguments)
