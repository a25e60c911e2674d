"""Names, blame and divergence."""

import pandapower as pp
import pandapower.networks as pn
import pytest

from mosaik_tcl import InputError, RunError
from mosaik_tcl.grid import Feeder
from mosaik_tcl.grid.solvers import reference


def street(load_mw=0.02):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, buses[0])
    pp.create_lines(net, buses[:2], buses[1:], 0.05, "NAYY 4x50 SE", name=["Line 1", "Line 0"])
    pp.create_load(net, buses[2], load_mw)
    return net


def judged(feeder, units_mw, others_mw=0.0):
    others = 1j * 0 + others_mw * (feeder.net.bus.index == 2)
    flow = feeder.solve(0.0, others + units_mw * (feeder.net.bus.index == 2), others)
    feeder.record(0.0, 60.0, flow)
    return feeder.report()


def test_a_violation_has_the_id_and_the_nets_own_name():
    report = judged(Feeder(street()), 0.1)
    assert {(x["element"], x["name"]) for x in report["violations"]} == {
        ("Line-0", "Line 1"),
        ("Line-1", "Line 0"),
    }


def test_an_event_takes_a_name_and_says_what_it_switches():
    feeder = Feeder(street(), events=[{"at": 0, "open": ["Line 0"]}])
    assert feeder.solve(0.0).vm_pu.astype(bool).tolist() == [True, True, False]
    assert any("Line 0 (Line-1)" in notice for notice in feeder.notices)
    (twins := street()).line["name"] = "Mill Lane"
    with pytest.raises(InputError, match="is the name of 'Line-0', 'Line-1'"):
        Feeder(twins, events=[{"at": 0, "open": ["Mill Lane"]}])


@pytest.mark.parametrize(
    ("load_mw", "units_mw", "others_mw", "blamed"),
    [(0.02, 0.1, 0.0, False), (0.11, 0.01, 0.0, True), (0.02, 0.01, 0.09, True)],
)
def test_the_other_load_is_blamed_only_if_it_breaks_the_limit_alone(
    load_mw, units_mw, others_mw, blamed
):
    feeder = Feeder(street(load_mw), zones=([2], [0], [0.1]))
    found = judged(feeder, units_mw, others_mw)["beyond_help"]
    assert ("overload of Line 1 (Line-0)" in found) == blamed == bool(found)


def test_three_phases_that_diverge_cost_few_slow_flows(monkeypatch):
    feeder = Feeder(pn.create_kerber_landnetz_kabel_1(), unbalanced=True)
    feeder.solve(0.0)
    calls, solve = [], reference.Pandapower3phSolver.solve
    monkeypatch.setattr(
        reference.Pandapower3phSolver, "solve", lambda *given: calls.append(1) or solve(*given)
    )
    with pytest.raises(RunError, match="use fewer units"):
        feeder.solve(60.0, 0.5 * (feeder.net.bus.index > 1))
    assert len(calls) <= 1


def test_a_shunts_power_is_no_loss_on_three_phases():
    net = street()
    pp.create_shunt(net, 2, q_mvar=0, p_mw=0.004)
    pp.create_ward(net, 1, 0.001, 0, 0.002, 0)
    ours, theirs = (
        Feeder(net, unbalanced=True, solver=x).solve(0.0).losses_mw for x in ("auto", "pandapower")
    )
    pp.runpp(net, numba=False)
    assert [ours, theirs] == pytest.approx([net.res_line.pl_mw.sum()] * 2, rel=0.01)
