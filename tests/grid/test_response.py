"""A net's flows come from its linear response. pandapower and the plain path must agree."""

import copy

import numpy as np
import pandapower
import pytest

from mosaik_tcl.grid import Feeder
from mosaik_tcl.grid.nets import networks


def crowded():
    """CIGRE MV with a shunt, a ward, a second source, a dead spur and a three-winding unit."""
    net = networks.load("create_cigre_network_mv", {"with_der": "pv_wind"})
    pandapower.create_shunt(net, 5, q_mvar=-0.8, p_mw=0.01)
    pandapower.create_ward(net, 9, 0.1, 0.05, 0.2, 0.1)
    pandapower.create_ext_grid(net, 14, vm_pu=1.0, va_degree=-36)
    dead = pandapower.create_bus(net, 20)
    pandapower.create_line(net, 4, dead, 1, "NA2XS2Y 1x95 RM/25 12/20 kV", in_service=False)
    pandapower.create_load(net, dead, 0.3)
    return net


def with_three_windings():
    net = crowded()
    middle, low = pandapower.create_bus(net, 20), pandapower.create_bus(net, 10)
    pandapower.create_transformer3w(net, 0, middle, low, "63/25/38 MVA 110/20/10 kV")
    pandapower.create_loads(net, [middle, low], [4, 7], [1, 2])
    return net


def test_it_gives_runpps_answer_on_a_net_with_every_linear_element():
    net = with_three_windings()
    feeder, added_mw = Feeder(net), np.random.default_rng(1).uniform(-0.2, 0.3, len(net.bus))
    flow = feeder.solve(0, added_mw)
    assert feeder.solver_name == "linear-response"
    pandapower.create_sgens(net, net.bus.index, -added_mw)
    pandapower.runpp(net, numba=False)
    assert flow.vm_pu == pytest.approx(net.res_bus.vm_pu.fillna(0), abs=1e-5)
    assert flow.line_i_ka == pytest.approx(net.res_line.i_ka.fillna(0), abs=1e-5)
    assert flow.ext_grid_mva.real == pytest.approx(net.res_ext_grid.p_mw, abs=2e-3)
    assert flow.bus_mva.real == pytest.approx(net.res_bus.p_mw.fillna(0), abs=2e-3)
    assert flow.loading_pct[-1] == pytest.approx(net.res_trafo3w.loading_percent[0], abs=0.05)


@pytest.mark.parametrize(
    ("make", "unbalanced", "size_mw"),
    [(with_three_windings, False, 0.3), (lambda: "create_cigre_network_lv", True, 0.003)],
)
def test_every_figure_is_that_of_the_plain_path_whichever_buses_draw(make, unbalanced, size_mw):
    quick, plain = (
        Feeder(make(), unbalanced=unbalanced, solver=solver, lean=True)
        for solver in ("auto", "power-grid-model")
    )
    rng, shape = np.random.default_rng(2), (len(quick.net.bus), 3)
    for _ in range(10):
        added = size_mw * (rng.normal(size=shape) + 0.3j) * (rng.random(shape) < 0.2)
        ours, theirs = quick.solve(0, added), plain.solve(0, added)
        pairs = [(getattr(ours, name), value) for name, value in vars(theirs).items()][:-1]
        for found, wanted in pairs + list(zip(ours.phases or (), theirs.phases or (), strict=True)):
            assert found == pytest.approx(wanted, rel=1e-5, abs=1e-4)
    assert (quick.solver_name, plain.solver_name) == ("linear-response", "power-grid-model")


def test_an_answer_does_not_depend_on_the_flows_before_it():
    feeder = Feeder("create_kerber_dorfnetz", lean=True)
    first, twin = feeder.solve(0), copy.deepcopy(feeder)
    feeder.solve(0, np.full(len(feeder.net.bus), 1e-3))
    for each in (feeder, twin):
        assert (each.solve(0).vm_pu == first.vm_pu).all()


def test_near_collapse_the_plain_path_takes_over():
    net = networks.load("case33bw")
    feeder = Feeder(net)
    added_mva = np.zeros(33, complex)
    added_mva[feeder.rows(net.load.bus)] = 2.6 * (net.load.p_mw + 1j * net.load.q_mvar)
    flow = feeder.solve(0, added_mva)
    feeder.solve(0)
    assert feeder.solver_name == "power-grid-model and linear-response"
    net.load["scaling"] = 3.6
    pandapower.runpp(net, numba=False, max_iteration=50)
    assert flow.vm_pu == pytest.approx(net.res_bus.vm_pu, abs=1e-5)


def test_the_check_from_our_own_voltages_still_finds_a_fault_at_the_tolerance():
    feeder = Feeder("create_cigre_network_lv", unbalanced=True, lean=True)
    added_mw = 2e-3 * np.random.default_rng(0).random((len(feeder.net.bus), 3))
    flow = feeder.solve(0, added_mw)
    assert feeder._choice.mismatch(feeder.demand, flow, {}) is None
    feeder.net.line["r0_ohm_per_km"] *= 1.013  # moves runpp_3ph's voltages by 1.1e-4 pu
    assert "phase voltages differ" in feeder._choice.mismatch(feeder.demand, flow, {})


@pytest.mark.parametrize("unbalanced", [False, True])
@pytest.mark.slow
def test_a_large_net_with_very_short_lines_has_a_response_too(unbalanced):
    quick, plain = (
        Feeder("ieee_european_lv_asymmetric", unbalanced=unbalanced, solver=solver, lean=True)
        for solver in ("auto", "power-grid-model")
    )
    added_mw = np.zeros((len(quick.net.bus), 3))
    for buses in ([], [100, 500], range(300)):
        added_mw[buses, 1] = 0.01 / (len(buses) or 1)
        ours, theirs = quick.solve(0, added_mw), plain.solve(0, added_mw)
        assert (ours.phases or ours).vm_pu == pytest.approx(
            (theirs.phases or theirs).vm_pu, abs=2e-6
        )
        assert ours.loading_pct == pytest.approx(theirs.loading_pct, abs=1e-3)
    assert quick.solver_name == "linear-response"


def test_two_sources_on_one_bus_are_left_to_power_grid_model():
    net = networks.load("case33bw")
    pandapower.create_ext_grid(net, 0)
    feeder = Feeder(net)
    flow = feeder.solve(0)
    pandapower.runpp(net, numba=False)
    assert feeder.solver_name == "power-grid-model"
    assert flow.import_mva.real == pytest.approx(net.res_ext_grid.p_mw.sum(), rel=1e-5)
