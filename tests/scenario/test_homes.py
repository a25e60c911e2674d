"""Homes: who they are, what is dealt to them, and what their meters read."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import mosaik_tcl
from mosaik_tcl import InputError, Population, Scenario, Simulation, run
from mosaik_tcl.devices.presets import PRESETS
from mosaik_tcl.report import verdict
from mosaik_tcl.scenario import plan as plans
from mosaik_tcl.scenario.plan import prepare
from mosaik_tcl.study.capacity import cases

VILLAGE = {
    "time": {"start": "2017-01-12 05:00", "duration": "3h", "step": "10min"},
    "weather": {"constant_c": -5},
    "population": [
        {"name": "heat-pumps", "preset": "home-hydronic-heat-pump", "uptake": 0.6},
        {"name": "tanks", "preset": "home-water-heater", "uptake": 0.4},
    ],
    "grid": {
        "network": "create_kerber_dorfnetz",
        "replace_load": False,
        "households": {"kwh_per_year": 2800},
    },
    "price": {"points": [["0h", 60], ["1h", 200]]},
    "controller": {"type": "setback", "start": "1h", "stop": "2h"},
}
RURAL = "simbench:1-LV-rural2--2-sw"


def village(**settings):
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return Scenario.load(Scenario.from_dict(VILLAGE), changes)


def street(*names, **keys):
    """A cable with a bus and a load of 2 kW for each name."""
    net = pp.create_empty_network()
    pp.create_buses(net, len(names) + 1, 0.4)
    pp.create_ext_grid(net, 0)
    for bus, name in enumerate(names, 1):
        pp.create_line(net, bus - 1, bus, 0.03, "NAYY 4x150 SE")
        pp.create_load(net, bus, 0.002, name=name, index=10 * bus, **keys)
    return net


def assert_the_meters_add_up(result, others_kwh=0.0):
    frame, homes, dt_h = result.timeseries, result.homes, result.scenario.time.step / 3600
    for s in ("", "_baseline"):
        losses_kwh = 1e3 * result.summary["grid"][f"losses_mean{s}_mwh"]
        import_kwh = 1e3 * frame[f"p_feeder_mean{s}_mw"].sum() * dt_h
        metered_kwh = homes[f"energy{s}_kwh"].sum()
        assert metered_kwh + losses_kwh + others_kwh == pytest.approx(import_kwh, rel=1e-5)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"grid__unbalanced": True},
        {"grid__households": None, "grid__replace_load": True, "grid__load_scaling": 0.5},
        {"population__tanks__shards": 3, "channel__downlink": {"opt_out": 0.3, "loss": 0.1}},
        {"population__1": {"name": "tanks", "preset": "heat-pump", "count": 23}},
        {"population__1": {"name": "tanks", "model": "fokker-planck", "uptake": 0.4, "classes": 2}},
        pytest.param({"mosaik__processes": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_populations_add_up_to_the_total_and_meters_and_losses_to_the_import(more):
    result = run(village(**more), "out")
    frame, summary, homes = result.timeseries, result.summary, pd.read_csv("out/homes.csv")
    assert len(homes) == summary["homes"]["count"] == 57 and not homes["limited_h"].any()
    own = summary["populations"]
    assert {name: each["count"] for name, each in own.items()} == {"heat-pumps": 34, "tanks": 23}
    for s in ("", "_baseline"):
        parts_mw = sum(frame[f"{name}.p_mean{s}_mw"] for name in own)
        assert np.allclose(parts_mw, frame[f"p_tcl_mean{s}_mw"], rtol=1e-12)
    assert sum(x["energy_mwh"] for x in own.values()) == pytest.approx(summary["energy"]["mwh"])
    for key in ("total", "baseline", "saving"):
        assert sum(x["cost"][key] for x in own.values()) == pytest.approx(summary["cost"][key])
    for name, each in own.items():
        assert homes[f"{name}.count"].sum() == each["count"]
        assert homes[f"{name}.energy_kwh"].sum() == pytest.approx(1e3 * each["energy_mwh"], 1e-5)
    assert_the_meters_add_up(result)


def test_each_homes_meter_is_its_bus_in_the_power_flow():
    """On this net a bus has one home, so the feeder's own books are a second way to its meter."""
    simulation, bus_kw = Simulation(village(controller={"type": "threshold"})), []
    while not simulation.done:
        simulation.step()
        bus_kw.append(1e3 * simulation._stepper._grids[0].model.feeder.mean_step[1].bus_mva.real)
    homes = simulation.result().homes
    own_kw = np.array(bus_kw)[:, homes["bus"]]
    assert homes["energy_kwh"].to_numpy() == pytest.approx(own_kw.sum(axis=0) / 6, abs=1e-4)
    assert homes["peak_kw"].to_numpy() == pytest.approx(own_kw.max(axis=0), abs=1e-4)
    pd.testing.assert_frame_equal(homes, run(village(controller={"type": "threshold"})).homes)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("dt_s", [7, 900])
def test_a_units_meter_reads_what_it_draws_alone_on_a_bus(preset, dt_s):
    """The units on one bus have the values and the chance that they have on a bus each."""
    keys = {"identities": range(40), "zip_p": [0.4, 0.2, 0.4], "metered": True}
    ambient_c = -8 if PRESETS[preset].get("mode") == "heating" else 33
    together = Population(preset, 40, buses=[0], **keys)
    apart = Population(preset, 40, buses=range(40), **keys)
    for step in range(12):
        offset = {"setpoint_offset_k": 1.5 * np.sin(step)}
        together.step(dt_s, ambient_c, vm_pu=[0.95], **offset)
        alone_kw = 1e3 * apart.step(dt_s, ambient_c, vm_pu=[0.95] * 40, **offset).p_mean_bus_mw
        assert together.metered_kw() == pytest.approx(alone_kw, rel=1e-4, abs=1e-4)


def devices(uptake, **more):
    """By population and home, the device's phase and its house's R C."""
    plan = prepare(village(population__0__uptake=uptake, grid__unbalanced=True, **more), lean=True)
    found = {}
    for each, shard in zip(plan.populations, plan.shards, strict=True):
        phases = np.repeat(shard.params["phases"], shard.params["shares"])
        rates = Population(**shard.params)._model.units.rate
        homes = plan.homes.devices[each.name]
        assert (
            plan.homes.bus[homes] == np.repeat(*map(shard.params.get, ("buses", "shares")))
        ).all()
        found[each.name] = set(zip(homes.tolist(), phases, rates.tolist(), strict=True))
    return found


@pytest.mark.parametrize("seed", [1, 2])
def test_a_home_keeps_its_devices_as_an_uptake_grows(seed):
    few, more, full = (devices(uptake, seed=seed) for uptake in (0.1, 0.6, 1))
    assert few["heat-pumps"] < more["heat-pumps"] < full["heat-pumps"]
    assert few["tanks"] == full["tanks"] and len({x[0] for x in full["heat-pumps"]}) == 57
    assert few != devices(0.1, seed=seed + 1)


def test_a_single_phase_device_is_on_its_households_phase():
    plan = prepare(village(grid__unbalanced=True), lean=True)
    loads = plan.net.asymmetric_load.set_index("bus")
    assert all(loads.at[bus, f"p_{phase}_mw"] > 0 for bus, phase in plan.shards[1].shares)


def test_rooms_and_tanks_are_never_averaged():
    both, rooms = run(village()), run(village(population=VILLAGE["population"][:1]))
    for key in ("discomfort_kh", "discomfort_baseline_kh", "outside_band_kh"):
        assert both.summary["comfort"][key] == pytest.approx(rooms.summary["comfort"][key], 0.02)
    own, homes = both.summary["populations"], both.homes
    assert own["heat-pumps"]["discomfort_kh"] == pytest.approx(
        both.summary["comfort"]["discomfort_kh"]
    )
    for name, each in own.items():
        free_kh = homes[f"{name}.discomfort_baseline_kh"]
        assert free_kh.mean() == pytest.approx(each["discomfort_baseline_kh"], rel=1e-4)
        assert homes[f"{name}.discomfort_kh"].max() == pytest.approx(
            each["worst_discomfort_kh"], 1e-4
        )
    said = " ".join(each.text for each in verdict.answers(both.summary))
    assert "tanks: discomfort" in said and "The mean unit" not in said


def test_an_uptake_of_nothing_leaves_the_others_as_they_are():
    none, some = run(village(population__0__uptake=0), "out"), run(village())
    assert none.summary["populations"]["heat-pumps"]["count"] == 0
    assert none.summary["comfort"]["means_of"] == "hot water"
    assert (none.homes["tanks.count"] == some.homes["tanks.count"]).all()
    assert "Temperatures of 10 units: tanks" in Path("out/report.html").read_text(encoding="utf-8")
    assert_the_meters_add_up(none)


def test_populations_without_names_go_by_their_presets():
    given = [{"count": 2}, {"count": 2}, {"count": 2, "name": "ac-2"}]
    result = run(village(population=given, grid=None))
    assert list(result.summary["populations"]) == ["ac", "ac-3", "ac-2"]
    assert result.homes is None and result.summary["homes"] is None


@pytest.mark.parametrize("unbalanced", [False, True])
@pytest.mark.slow
def test_simbenchs_shops_chargers_and_heat_pumps_stay_as_they_are(unbalanced):
    pytest.importorskip("simbench")
    scenario = village(grid__network=RURAL, grid__unbalanced=unbalanced, population__0__uptake=1)
    plan, own = prepare(scenario), prepare(Scenario.load(scenario, {"grid.households": None}))
    assert plan.homes.count == plan.populations[0].count == 92
    assert any("7 shops or other businesses, 11 chargers, 8 heat pumps" in x for x in plan.notices)
    others = ~own.net.load.profile.str.startswith("H0")
    pd.testing.assert_frame_equal(plan.net.load[others], own.net.load[others])
    drawn = [
        mosaik_tcl.grid.Feeder(each.net, profiles=each.feeder["profiles"]).demand.elements["load"]
        for each in (plan, own)
    ]
    assert (drawn[0] == drawn[1])[others].all() and not (drawn[0] == drawn[1])[~others].any()


def test_the_user_lists_the_homes_and_the_other_loads_keep_their_own_profile():
    net = street("House 1", "=Bakery", "House 2", "=cottage [old]")
    before = copy.deepcopy(net)
    profile = {"indices": [20], "points": [[0, 2], ["3h", 2]]}
    grid = {"network": net, "homes": ["house*", "=Cottage [old]"], "profile": profile}
    result = run(village(**{f"grid__{key}": value for key, value in grid.items()}), "out")
    assert list(pd.read_csv("out/homes.csv")["load"]) == ["House 1", "House 2", "'=cottage [old]"]
    assert result.homes["load"][2] == "=cottage [old]"
    assert any("1 of the net's loads are not in grid.homes" in x for x in result.summary["notices"])
    assert_the_meters_add_up(result, others_kwh=2 * 2 * 3)
    assert pp.toolbox.nets_equal(net, before)
    assert prepare(village(grid__network=net, grid__homes=[10, 40])).homes.bus.tolist() == [1, 4]


def test_a_home_that_is_cut_off_draws_nothing():
    event = {"at": "1h", "open": ["Line-1"]}
    net = street("a", "b")
    homes = run(village(grid__network=net, grid__households=None, grid__event=event)).homes
    assert list(homes["household_kwh"]) == pytest.approx([6, 2], abs=1e-4)


def test_a_net_whose_loads_give_more_than_they_take_has_its_homes():
    net = street("a", "b", "c")
    net.load["p_mw"] = [0.002, 0.03, -0.1]
    plan = prepare(village(grid__network=net, grid__households=None))
    assert plan.homes.count == 1 + 12 and "no homes, since they feed in" in " ".join(plan.notices)
    assert prepare(village(grid__network=net, grid__homes=[20])).homes.count == 12


def test_an_uptake_adds_its_load_and_on_request_replaces_only_the_homes():
    net = street("House", "Shop")
    net.load["bus"] = 1
    keys = {
        "population": {"preset": "home-fridge", "uptake": 1},
        "grid": {"network": net, "homes": ["House"]},
    }
    added, replacing = run(village(**keys)), run(village(**keys, grid__replace_load=True))
    assert added.homes["household_kwh"][0] == pytest.approx(6)
    assert replacing.homes["household_kwh"][0] == pytest.approx(
        6 - 3e3 * replacing.timeseries["p_expected_mw"].mean(), abs=1e-3
    )
    assert_the_meters_add_up(replacing, others_kwh=6)


def test_a_bill_is_shared_among_the_homes_and_the_report_names_those_that_stand_out():
    result = run(village(population__0__uptake=1), "out")
    assert result.summary["cost"]["per_home"] == pytest.approx(result.summary["cost"]["total"] / 57)
    highest = result.homes.loc[result.homes["peak_kw"].idxmax()]
    row = f"<td>{highest['peak_kw']:.2f}</td><td>{highest['home']}</td><td>{highest['load']}</td>"
    assert row in Path("out/report.html").read_text(encoding="utf-8")
    assert result.summary["comfort"]["worst_population"] == "tanks"
    assert list(
        prepare(village(grid__homes=[highest["load"]], population__0__uptake=1)).homes.bus
    ) == [highest["bus"]]


def test_units_at_a_bus_without_a_home_are_named():
    given = [{"preset": "heat-pump", "count": 4, "buses": [0, 1]}]
    result = run(village(grid__network=street("a"), population=given))
    assert list(result.homes["heat-pump.count"]) == [2]
    assert any(
        "2 of the units of 'heat-pump' stand at buses" in x for x in result.summary["notices"]
    )


def test_results_by_home_are_left_out_where_they_would_be_made_up_or_too_many(monkeypatch):
    medium = {"network": "case33bw"}
    assert not prepare(village(grid=medium, population=[{"count": 9}])).metered
    asked = prepare(village(grid=medium))
    assert asked.metered and any("peaks in homes.csv are too low" in x for x in asked.notices)
    monkeypatch.setattr(plans, "MAX_LOGGED_METERS", 1000)
    assert prepare(village()).metered and not prepare(village(), by_hand=True).metered
    monkeypatch.setattr(plans, "MAX_METERED", 56)
    result = run(village())
    assert result.homes is None and any(
        "no results by home" in x for x in result.summary["notices"]
    )


def test_a_run_that_stopped_has_its_meters_so_far_and_a_replaced_one_loses_them():
    simulation = Simulation(village())
    simulation.step()
    assert_the_meters_add_up(simulation.result("out"))
    run(village(grid=None, population=[{"count": 2}]), "out", overwrite=True)
    assert not Path("out/homes.csv").exists()


def test_a_capacity_search_begins_at_the_uptake_and_in_its_homes():
    searched = cases.added_at_random(village(), cases.numbered(village(), "heat-pumps"), [])
    assert (searched.population[0].count, searched.population[1].uptake) == (34, 0.4)
    dealt = [prepare(each, lean=True).homes.devices["heat-pumps"] for each in (searched, village())]
    assert (dealt[0] == dealt[1]).all()


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"population__0__uptake": 60}, r"population\[0\].uptake: .* write 0.6 for 60 %"),
        ({"population__0": {"uptake": 0.5, "count": 3}}, "uptake: .* remove it or `count`"),
        ({"population__0__placement": "random"}, "placement: `uptake` deals"),
        ({"population__0__name": "tanks"}, r"population\[1\].name: 'tanks' is taken"),
        ({"population__0__name": "=1+1"}, r"population\[0\].name: give up to 40 letters"),
        ({"population__0__name": "a.b"}, r"population\[0\].name: give up to 40 letters"),
        ({"population__boilers__uptake": 1}, "or use a name: 'heat-pumps', 'tanks'"),
        ({"population__0__uptake": 0, "population__1__uptake": 0.001}, "there is no fleet"),
        ({"population__0__buses": [0]}, "uptake: there is no home"),
        ({"grid": None}, r"population\[0\].uptake: .* add a \[grid\]"),
        ({"grid__homes": [999]}, "grid.homes: load 999 is not in the network"),
        ({"grid__homes": ["Haus*"]}, "grid.homes: no load is called 'Haus"),
        ({"grid__homes": "all"}, "grid.homes: give a list"),
        ({"grid__profile": {"indices": [0], "points": [[0, 1]]}}, "gives the homes their power"),
    ],
)
def test_bad_input_is_refused(more, said):
    with pytest.raises(InputError, match=said):
        prepare(village(**more))
