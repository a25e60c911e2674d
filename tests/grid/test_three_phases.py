import copy
import functools
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from mosaik_tcl import InputError, connect, run
from mosaik_tcl.grid import Feeder, load_shares
from mosaik_tcl.grid.homes.loads import home_loads
from mosaik_tcl.grid.homes.table import Homes
from mosaik_tcl.grid.nets import networks
from mosaik_tcl.scenario.plan import prepare
from tests.support import recorder, small, world

pytestmark = pytest.mark.filterwarnings("ignore")
CIGRE, EUROPEAN = "create_cigre_network_lv", "ieee_european_lv_asymmetric"
load = functools.cache(networks.load)


def with_zero_sequence(net, s_sc_mva=100.0, z0=1.0, mag0_percent=1e9):
    net = copy.deepcopy(net)
    line, trafo = net.line, net.trafo
    line["r0_ohm_per_km"], line["x0_ohm_per_km"] = 3 * line.r_ohm_per_km, 3.5 * line.x_ohm_per_km
    line["c0_nf_per_km"] = line.c_nf_per_km
    trafo["vk0_percent"], trafo["vkr0_percent"] = z0 * trafo.vk_percent, z0 * trafo.vkr_percent
    trafo[["vector_group", "mag0_percent", "mag0_rx", "si0_hv_partial"]] = (
        "Dyn",
        mag0_percent,
        0.1,
        0.9,
    )
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = s_sc_mva, 0.2, 1.0, 0.2
    net.load["type"] = net.sgen["type"] = "wye"
    return net


@pytest.mark.parametrize(
    ("name", "given", "within_pu"),
    [
        (CIGRE, {}, 1e-5),
        (CIGRE, {"s_sc_mva": 20.0, "z0": 0.85}, 1e-5),
        ("simbench:1-LV-rural1--0-sw", {}, 1e-5),
        (CIGRE, {"mag0_percent": 100.0}, 1e-5),
        (EUROPEAN, None, 1e-4),
    ],
)
@pytest.mark.slow
def test_phase_voltages_match_runpp_3ph(name, given, within_pu):
    if "simbench" in name:
        pytest.importorskip("simbench")
    net = copy.deepcopy(load(name)) if given is None else with_zero_sequence(load(name), **given)
    feeder, rng = Feeder(net, unbalanced=True), np.random.default_rng(3)
    feeder.solve(0)
    homes = Homes.of(net, home_loads(net, None, []))
    added, own = (
        np.zeros((len(net.bus), 3), complex),
        dict(zip(homes.bus, homes.phase, strict=True)),
    )
    for bus in load_shares(net)[0]:
        phase = own[bus] if own.get(bus, -1) >= 0 else rng.integers(3)
        added[feeder.rows([bus]), phase] = 0.003 + 0.001j
        pp.create_asymmetric_load(
            net, bus, **{f"p_{'abc'[phase]}_mw": 0.003, f"q_{'abc'[phase]}_mvar": 0.001}
        )
    flow = feeder.solve(30, added)
    pp.runpp_3ph(net, numba=False)
    assert feeder.solver_name in ("linear-response", "power-grid-model")
    assert flow.phases.vm_pu == pytest.approx(
        net.res_bus_3ph.filter(like="vm_").to_numpy(), abs=within_pu
    )
    assert abs(flow.phases.unbalance_pct) == pytest.approx(
        net.res_bus_3ph.unbalance_percent.to_numpy(), abs=0.01
    )
    assert flow.line_i_ka == pytest.approx(
        net.res_line_3ph.filter(regex="^i_[abc]_ka").max(axis=1).to_numpy(), abs=within_pu
    )
    assert not any("runpp_3ph's by" in notice for notice in feeder.notices)


@pytest.mark.parametrize("name", [CIGRE, "case33bw", "create_cigre_network_mv"])
@pytest.mark.parametrize("solver", ["auto", "pandapower"])
def test_a_balanced_load_gives_the_balanced_answer(name, solver):
    one, three = Feeder(name).solve(0), Feeder(name, unbalanced=True, solver=solver).solve(0)
    assert three.phases.vm_pu == pytest.approx(np.outer(one.vm_pu, np.ones(3)), abs=1e-5)
    assert three.loading_pct == pytest.approx(one.loading_pct, abs=0.01)
    assert (three.import_mva, three.losses_mw) == pytest.approx(
        (one.import_mva, one.losses_mw), rel=1e-3
    )


def test_assumptions_are_named_and_keys_change_them():
    added = np.zeros((44, 3))
    added[15, 0] = 0.01
    lowest = []
    for ratio in (1, 4):
        feeder = Feeder(CIGRE, unbalanced=True, zero_sequence={"line_r0_per_r1": ratio})
        lowest.append(feeder.solve(0, added).phases.vm_pu[15, 0])
        assert f"line_r0_per_r1 = {ratio}" in feeder.notices[0]
    assert lowest[0] > lowest[1] + 0.005


@pytest.mark.parametrize("group", ["Dyn5", "Yzn5", "Yyn0"])
def test_vector_groups_that_runpp_3ph_refuses_or_models_otherwise_still_run_fast(group):
    net = with_zero_sequence(load(CIGRE))
    net.trafo[["vector_group", "mag0_percent"]] = group, 500.0
    feeder, added = Feeder(net, unbalanced=True), np.zeros((44, 3))
    added[15, 1] = 0.01
    vm_pu = feeder.solve(0, added).phases.vm_pu[15]
    assert feeder.solver_name in ("linear-response", "power-grid-model")
    assert 0.8 < vm_pu[1] == vm_pu.min()


@pytest.mark.parametrize(("group", "kind"), [("Yzn", "wye"), ("YNyn", "wye"), ("Dyn", "delta")])
def test_other_windings_and_delta_loads_give_runpp_3phs_voltages(group, kind):
    net = with_zero_sequence(load(CIGRE), mag0_percent=100.0)
    net.trafo["vector_group"], net.load["scaling"] = group, 0.2
    pp.create_asymmetric_load(net, 15, p_a_mw=0.01, type=kind)
    ours = Feeder(net, unbalanced=True).solve(0).phases.vm_pu
    pp.runpp_3ph(net, numba=False)
    near_pu = 5e-4 if group == "Yzn" else 1e-4  # runpp_3ph scales a zigzag's admittance by 1.15
    assert ours == pytest.approx(net.res_bus_3ph.filter(like="vm_").to_numpy(), abs=near_pu)


def test_what_three_phases_cannot_solve_is_refused():
    with pytest.raises(InputError, match=r"unbalanced: cannot be used.*generators"):
        run(small(grid={"network": "case9", "unbalanced": True}))


def placed(network, **keys):
    scenario = small(
        grid={"network": network, "unbalanced": True}, population=[keys], reference=None
    )
    return prepare(scenario, lean=True).shards[0]


def test_a_unit_takes_its_houses_phase():
    loads = load(EUROPEAN).asymmetric_load
    own = set(
        zip(
            loads.bus, loads.filter(like="p_").filter(like="_mw").idxmax(axis=1).str[2], strict=True
        )
    )
    assert set(placed(EUROPEAN, count=55, placement="homes", preset="refrigerator").shares) == own
    assert set(placed(EUROPEAN, count=200, preset="refrigerator").shares) <= own


def test_phases_are_random_or_shared_or_listed():
    def by_phase(shard):
        return pd.Series(shard.shares).groupby(level=1).sum().to_dict()

    assert by_phase(placed(CIGRE, count=3000, preset="refrigerator")) == pytest.approx(
        dict.fromkeys("abc", 1 / 3), abs=0.03
    )
    assert by_phase(placed(CIGRE, count=8, phase={"a": 3, "abc": 1})) == pytest.approx(
        {"a": 0.75, "abc": 0.25}
    )
    Path("units.csv").write_text("bus,Phase,kW\n16,L2,1\n12,L3,2\n12,L1,3\n")
    columns = {
        key: {"column": name}
        for key, name in (("buses", "bus"), ("phase", "Phase"), ("p_electric_kw", "kW"))
    }
    params = placed(CIGRE, table="units.csv", **columns).params
    assert [params[key] for key in ("buses", "phases", "p_electric_kw")] == [
        [12, 12, 16],
        ["a", "c", "b"],
        [3, 2, 1],
    ]


def test_a_unit_sees_its_own_phase_and_mosaik_gives_the_phases():
    heater = {
        "preset": "water-heater",
        "zip_p": [1, 0, 0],
        "initial_on_share": 1.0,
        "deadband_k": 30,
        "draws_per_day": 0,
    }
    with world() as w:
        grid, (sink, rows) = (
            w.start("Feeder", step_size=1).Grid(net=load(CIGRE), unbalanced=True),
            recorder(w, 1),
        )
        fleet = w.start("Population", step_size=1).Population(
            count=4, buses=[16], phases=["b"], **heater
        )
        connect(w, fleet, grid=grid)
        w.connect(fleet, sink, "P[MW]")
        w.connect(grid.children_dict["Bus-16"], sink, "Vm_a[pu]", "Vm_b[pu]", "unbalance[%]")
        w.connect(grid, sink, "Vm_min[pu]", "Vm_min_b[pu]", "unbalance_max[%]", "hot_spot[degC]")
        w.run(2, print_progress=False)
    first, second = rows
    assert (
        first["Vm_min[pu]"] == first["Vm_min_b[pu]"] == first["Vm_b[pu]"] < first["Vm_a[pu]"] - 0.05
    )
    assert first["unbalance[%]"] == pytest.approx(first["unbalance_max[%]"])
    assert first["unbalance[%]"] > 1
    assert second["P[MW]"] == pytest.approx(0.018 * first["Vm_b[pu]"] ** 2)


def test_safe_relieves_the_worst_phase_while_it_tracks():
    grid = {
        "network": CIGRE,
        "unbalanced": True,
        "load_scaling": 0.3,
        "replace_load": False,
        "zone_count": 1,
    }
    scenario = small(
        population=[
            {
                "count": 600,
                "p_electric_kw": 0.28,
                "resistance_k_per_kw": 40,
                "capacitance_kwh_per_k": 0.5,
                "buses": [16],
                "phase": {"a": 4, "b": 3, "c": 3},
            }
        ],
        grid=grid | {"limits": {"unbalance_max_pct": 0.5, "vm_min_pu": 0.8}},
        reference={"kind": "schedule", "basis": "baseline", "points": [[0, 0]]},
        controller={"type": "observer", "safe": True},
    )
    result = run(scenario)
    late = result.timeseries[20:]
    assert (
        late["unbalance_max_pct"].quantile(0.95) < 0.5 < late["unbalance_max_baseline_pct"].mean()
    )
    assert result.summary["rmse_pct"] < 1
    assert result.summary["grid"]["violations_baseline"][0]["kind"] == "unbalance"
