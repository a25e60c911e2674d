"""The feeder against pandapower.runpp, on nets as people have them."""

import copy
import functools
import pickle
from pathlib import Path
from unittest import mock

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.timeseries import OutputWriter, run_timeseries
from pandapower.toolbox import nets_equal, reindex_buses, reindex_elements

from mosaik_tcl import InputError, Population, RunError
from mosaik_tcl.grid import Feeder, load_shares, zones
from mosaik_tcl.grid.solvers.flow import Diverged
from mosaik_tcl.grid.timeseries import PopulationControl

FAST, SLOW = "linear-response", "pandapower"
_cigre = functools.cache(lambda: pn.create_cigre_network_mv(with_der="pv_wind"))


def cigre():
    return copy.deepcopy(_cigre())


def check_against_runpp(source, net, solver):
    feeder = Feeder(source)
    buses, shares = load_shares(feeder.net)
    rng = np.random.default_rng(1)
    feeder.solve(0)
    mva = (
        0.1
        * (net.load.p_mw * net.load.scaling).sum()
        * np.array(shares)
        * rng.random(len(buses))
        * (1 + 0.3j)
    )
    added = np.zeros(len(net.bus), complex)
    added[feeder.rows(buses)] = mva
    flow = feeder.solve(30, added)

    net = copy.deepcopy(net)
    pp.create_sgens(net, buses, p_mw=-mva.real, q_mvar=-mva.imag)
    pp.runpp(net, numba=False, run_control=len(net.controller) > 0)
    assert feeder.solver_name == solver, feeder.notices
    assert bool(feeder.notices) or solver == FAST
    assert flow.vm_pu == pytest.approx(net.res_bus.vm_pu.fillna(0).to_numpy(), abs=1e-5)
    assert flow.import_mva.real == pytest.approx(net.res_ext_grid.p_mw.sum(), rel=1e-4)
    assert flow.bus_mva.real == pytest.approx(
        net.res_bus.p_mw.fillna(0).to_numpy(), rel=1e-4, abs=1e-4
    )
    branches = (net.res_line, net.res_trafo, net.res_trafo3w)
    assert flow.loading_pct == pytest.approx(
        np.concatenate([t.loading_percent.fillna(0) for t in branches]), abs=0.02
    )
    assert flow.losses_mw == pytest.approx(
        sum(t.pl_mw.sum() for t in branches) + net.res_impedance.pl_mw.sum(), rel=1e-3
    )
    return feeder


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "name", ["case33bw", "create_cigre_network_mv", "create_cigre_network_lv", "mv_oberrhein"]
)
def test_standard_nets(name):
    net = getattr(pn, name)()
    check_against_runpp(net, net, FAST)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["pp_mv_oberrhein_v2.0.1.json", "pp_erigrid_lv.json"])
@pytest.mark.slow
def test_older_json(data, name):
    check_against_runpp(data / name, pp.from_json(str(data / name)), FAST)


def renumbered(net):
    reindex_buses(net, {bus: 1000 - 7 * bus for bus in net.bus.index})
    reindex_elements(net, "load", 100 + 3 * net.load.index[::-1])


def out_of_service(net):
    net.load.loc[2, "in_service"] = net.sgen.loc[8, "in_service"] = net.line.loc[
        4, "in_service"
    ] = False
    net.bus.loc[14, "in_service"] = False


def meshed_and_scaled(net):
    net.switch["closed"] = True
    net.load["scaling"], net.sgen["scaling"] = 0.6, 0.5
    net.line.loc[0, "parallel"], net.line.loc[1, "df"] = 2, 0.8


def three_winding(net):
    mv, lv = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 0, mv, lv, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [mv, lv], [8, 5], [2, 1])


def voltage_dependent(net):
    net.load["const_z_p_percent"], net.load["const_i_q_percent"], net.load["scaling"] = (
        40.0,
        30.0,
        0.8,
    )


def tap_controller(net):
    net.trafo[["tap_side", "tap_changer_type"]] = "hv", "Ratio"
    net.trafo[["tap_neutral", "tap_pos", "tap_min", "tap_max", "tap_step_percent"]] = (
        0.0,
        0.0,
        -9.0,
        9.0,
        1.5,
    )
    DiscreteTapControl(net, 0, 1.02, 1.04)


def shunt_and_storage(net):
    pp.create_shunt(net, 5, q_mvar=-0.5, p_mw=0.01)
    pp.create_storage(net, 6, p_mw=0.3, max_e_mwh=1, scaling=0.5)


@pytest.mark.parametrize(
    ("change", "solver"),
    [
        (renumbered, FAST),
        (out_of_service, FAST),
        (meshed_and_scaled, FAST),
        (shunt_and_storage, FAST),
        (lambda net: pp.create_ext_grid(net, 14, vm_pu=1.0, va_degree=-36), FAST),
        (three_winding, FAST),
        (lambda net: pp.create_gen(net, 9, p_mw=1, vm_pu=0.98), SLOW),
        (voltage_dependent, SLOW),
        (tap_controller, FAST),
    ],
)
def test_nets_as_people_have_them(change, solver):
    net = cigre()
    change(net)
    before = copy.deepcopy(net)
    check_against_runpp(net, net, solver)
    assert nets_equal(net, before, exclude_elms=["controller"])


def test_asymmetric_loads_are_said_to_be_balanced():
    net = cigre()
    pp.create_asymmetric_load(net, 5, p_a_mw=0.3, p_b_mw=0.1)
    feeder = Feeder(net)
    pp.runpp(net, numba=False)
    assert feeder.solve(0).import_mva.real == pytest.approx(net.res_ext_grid.p_mw.sum(), rel=1e-4)
    assert "sum of its phases" in feeder.notices[0]


@pytest.mark.filterwarnings("ignore")
def test_excel_and_json_with_a_byte_order_mark():
    net = cigre()
    pp.to_excel(net, "net.xlsx")
    Path("net.json").write_text(pp.to_json(net), encoding="utf-16")
    for name in ("net.xlsx", "net.json"):
        check_against_runpp(name, net, FAST)


def test_events_cut_and_restore_supply():
    feeder = Feeder(
        cigre(), events=[{"at": 60, "open": ["Line-1"]}, {"at": 120, "close": ["Switch-4"]}]
    )
    whole, cut, fed_back = (feeder.record(t, 60, feeder.solve(t)) for t in (0, 60, 120))
    load = feeder.net.load
    assert cut["unserved_mw"] == pytest.approx(load.p_mw[load.bus.between(3, 11)].sum())
    assert whole["unserved_mw"] == fed_back["unserved_mw"] == 0
    assert feeder.solver_name == FAST
    assert feeder.report()["doubt"] is None


@pytest.mark.parametrize("solver", ["auto", SLOW])
def test_divergence_names_time_and_bus_and_is_survived(solver):
    feeder = Feeder(cigre(), solver=solver)
    before = feeder.solve(0).import_mva
    with pytest.raises(RunError, match=r"1:00:00.*bus 11"):
        feeder.solve(3600, 500.0 * np.eye(15)[11])
    assert feeder.solve(3630).import_mva == pytest.approx(before)


def test_zones_follow_the_topology():
    buses = [1, 3, 5, 11, 12, 13, 14]
    assert zones.zones_by_feeder(cigre(), buses) == [0, 1, 1, 1, 2, 3, 3]
    assert zones.zones_by_sensitivity(Feeder("case33bw"), [1, 16, 17, 20, 31, 32], 3) == [
        0,
        1,
        1,
        0,
        2,
        2,
    ]


def test_headroom_predicts_the_power_flow():
    feeder = Feeder("case33bw", zones=[[17, 21], [0, 1], [0.2, 0.2]], limits={"vm_min_pu": 0.905})
    flow = feeder.solve(0)
    reach_mw = min(room / use for room, use, _ in feeder.headroom(0, flow) if use > 0)
    assert feeder.solve(0, reach_mw * np.eye(33)[17]).vm_pu.min() == pytest.approx(0.907, abs=1e-4)


def test_a_probe_that_diverges_leaves_the_last_headroom_and_a_notice(monkeypatch):
    feeder = Feeder("case33bw", zones=[[17], [0], [0.2]])
    flow = feeder.solve(0)
    rows = feeder.headroom(0, flow)
    monkeypatch.setattr(feeder._choice, "solve", mock.Mock(side_effect=Diverged))
    assert feeder.headroom(7200, flow) == rows
    assert "voltage collapse" in feeder.notices[-1]


def test_headroom_takes_new_slopes_when_a_large_current_has_turned():
    feeder = Feeder("create_cigre_network_mv", zones=[[13], [0], [2.0]])
    slopes = []
    for time_s, p_mw in ((0, 6), (900, -11)):
        flow = feeder.solve(time_s, p_mw * np.eye(15)[13])
        slopes.append(min(feeder.headroom(time_s, flow))[1])
    assert slopes[0] > 0 > slopes[1]


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ("case33", "did you mean 'case33bw'"),
        ("from_json", "no builder"),
        ("runpp", "no builder"),
        ("net.p", "pickle"),
        ("text.json", "line 1: is not JSON"),
        ("other.json", "no pandapower net"),
    ],
)
def test_bad_networks(network, message):
    Path("net.p").write_bytes(pickle.dumps({"bus": 1}))
    Path("text.json").write_text("bus,load")
    Path("other.json").write_text("[1, 2]")
    with pytest.raises(InputError, match=message):
        Feeder(network)


def test_a_population_in_run_timeseries():
    net, ambient_c = cigre(), np.linspace(30, 34, 8)
    fleets = [Population(count=400, buses=[5, 9]) for _ in range(2)]
    control = PopulationControl(
        net, fleets[0], dt_s=120, ambient_c=ambient_c, command=lambda step, reading, net: 0.1 * step
    )
    writer = OutputWriter(net, range(8), output_path=None, log_variables=[("res_load", "p_mw")])
    run_timeseries(net, range(8), verbose=False, numba=False)
    direct = [fleets[1].read(30)] + [fleets[1].step(120, ambient_c[k], 0.1 * k) for k in range(7)]
    assert writer.output["res_load.p_mw"][control.loads].to_numpy() == pytest.approx(
        np.array([each.p_bus_mw for each in direct])
    )
