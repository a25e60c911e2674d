"""Small nets of all element kinds give pandapower's answer, or a refusal that names the element."""

import copy
import random
import re

import numpy as np
import pandapower as pp
import pytest

from mosaik_tcl import InputError
from mosaik_tcl.grid import Feeder
from mosaik_tcl.grid.solvers import coverage

LINE = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100}
ZERO = {
    "vk0_percent": 4,
    "vkr0_percent": 1,
    "mag0_percent": 1e5,
    "mag0_rx": 0,
    "si0_hv_partial": 0.9,
}
TAP = {"tap_neutral": 0, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
TRANSFORMERS = [
    {},
    {"parallel": 2},
    TAP | {"tap_side": "hv", "tap_pos": 2, "tap_min": -2, "tap_max": 2},
    TAP | {"tap_side": "lv", "tap_pos": -1.5},
    TAP | {"tap_side": "hv", "tap_pos": 1, "tap_step_degree": 30},
    {
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_pos": 2,
        "tap_step_degree": 2,
        "tap_changer_type": "Ideal",
    },
    {
        key.replace("tap_", "tap2_"): v
        for key, v in (TAP | {"tap_side": "lv", "tap_pos": 2}).items()
    },
    {"vector_group": "YNyn", "shift_degree": 0},
]


def _third_winding(net, bus):
    more = pp.create_buses(net, 2, 0.4)
    sizes = [20, 0.4, 0.4, 0.4, 0.2, 0.2, 4, 4, 4, 1, 1, 1, 0.3, 0.1]
    pp.create_transformer3w_from_parameters(net, 0, *more, *sizes)
    pp.create_load(net, more[1], 0.05)


def _behind(join):
    def add(net, bus):
        join(net, bus, new := pp.create_bus(net, 0.4))
        pp.create_load(net, new, 0.02, 0.005)

    return add


ELEMENTS = [
    lambda n, b: pp.create_load(n, b, 0.02, 0.01, scaling=0.7),
    lambda n, b: pp.create_load(n, b, 0.02, in_service=False),
    lambda n, b: pp.create_load(n, b, 0.02, type="delta"),
    lambda n, b: pp.create_sgen(n, b, 0.015, 0.002, type="wye"),
    lambda n, b: pp.create_asymmetric_load(n, b, p_a_mw=0.01, q_b_mvar=0.002),
    lambda n, b: pp.create_asymmetric_load(n, b, p_b_mw=0.01, type="delta"),
    lambda n, b: pp.create_asymmetric_sgen(n, b, p_c_mw=0.005),
    lambda n, b: pp.create_shunt(n, b, -0.01, 0.001),
    lambda n, b: pp.create_gen(n, b, 0.01, 1.0),
    _third_winding,
    _behind(lambda n, a, b: pp.create_switch(n, a, b, "b")),
    _behind(lambda n, a, b: pp.create_switch(n, a, b, "b", z_ohm=0.02)),
    _behind(
        lambda n, a, b: pp.create_line_from_parameters(
            n, a, b, 0.1, 0.2, 0.08, 200, 0.3, parallel=2, g_us_per_km=5, **LINE
        )
    ),
]
# runpp_3ph drops these in silence, so it is no judge of them.
BALANCED_ONLY = [
    lambda n, b: pp.create_storage(n, b, 0.01, 0.1),
    lambda n, b: pp.create_motor(n, b, 0.01, 0.85),
    lambda n, b: pp.create_ward(n, b, 0.01, 0.002, 0.004, 0.001),
    lambda n, b: pp.create_xward(n, b, 0.01, 0.002, 0.004, 0.001, 0.1, 0.5, 1.0),
    lambda n, b: pp.create_load(n, b, 0.02, const_z_p_percent=50),
    _behind(lambda n, a, b: pp.create_impedance(n, a, b, 0.01, 0.02, 0.1, rtf_pu=0.02)),
]


def drawn(seed, unbalanced):
    rng, net = random.Random(seed), pp.create_empty_network(sn_mva=1)
    pp.create_bus(net, 20)
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0, 1.02, s_sc_max_mva=500, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    keys = {"vector_group": "Dyn", "shift_degree": 150} | ZERO | rng.choice(TRANSFORMERS)
    pp.create_transformer_from_parameters(net, 0, 1, 0.4, 20, 0.4, 1, 4, 0.5, 0.2, **keys)
    for bus in (1, 2):
        pp.create_line_from_parameters(net, bus, bus + 1, 0.15, 0.2, 0.08, 200, 0.3, **LINE)
    pp.create_load(net, 3, 0.03, 0.01)
    for add in rng.sample(ELEMENTS + BALANCED_ONLY * (not unbalanced), 3):
        add(net, rng.choice([2, 3]))
    return net


@pytest.mark.parametrize("unbalanced", [False, True])
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 2)) for seed in range(30)]
)
def test_it_gives_pandapowers_answer_or_names_what_it_refuses(seed, unbalanced):
    net = drawn(seed, unbalanced)
    try:
        flow = Feeder(copy.deepcopy(net), unbalanced=unbalanced).solve(0.0)
    except InputError as error:
        assert unbalanced and re.search(r"(gen|trafo3w) \d", str(error))
        return
    if unbalanced:
        pp.runpp_3ph(net, numba=False)
        true_pu = net.res_bus_3ph.filter(like="vm_").to_numpy()
        assert np.abs(flow.phases.vm_pu - true_pu).max() < 2e-4
    else:
        pp.runpp(net, numba=False, calculate_voltage_angles=True)
        assert flow.vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-5)


@pytest.mark.slow
def test_every_column_of_pandapowers_tables_is_accounted_for():
    nets, unknown = [drawn(seed, False) for seed in range(25)], set()
    for table, modelled in coverage.MODELLED.items():
        lists = (
            modelled,
            coverage.ALWAYS_MODELLED,
            coverage.NO_EFFECT,
            coverage.FALLBACK.get(table, ""),
        )
        known = set(" ".join(lists).split())
        unknown |= {
            f"{table}.{column}" for net in nets for column in net[table] if column not in known
        }
    assert not unknown
