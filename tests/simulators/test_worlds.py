"""The simulators in Worlds that users wire, with the real third-party simulators."""

import runpy
from pathlib import Path

import numpy as np
import pandapower.networks as pn
import pandas as pd
import pytest

import mosaik_tcl
from mosaik_tcl import InputError, Population, connect, run
from mosaik_tcl.control import ControlLoop
from mosaik_tcl.control.protocol import Fleet
from mosaik_tcl.grid import Feeder, load_shares
from mosaik_tcl.scenario.plan import prepare
from tests.support import (
    ROOT,
    closed_loop,
    code_blocks,
    column,
    observe,
    recorder,
    rms,
    small,
    small_file,
    world,
)

THIRD_PARTY = {
    "Pandapower": {"python": "mosaik_components.pandapower:Simulator"},
    "Csv": {"python": "mosaik_csv:CSV"},
    "Pv": {"python": "mosaik_components.pv.pvsimulator:PVSimulator"},
}
ON_A_FEEDER = {
    "weather": {"points": [[0, 30], ["1h", 36]]},
    "grid": {"network": "case33bw"},
    "reference": {"target": "feeder", "kind": "schedule", "points": [[0, 3.9], ["10min", 3.7]]},
    "population.0.zip_p": [1, 0, 0],
    "controller": {"type": "observer", "start": "2min"},
}


def test_the_mosaik_run_equals_a_direct_loop_exactly():
    scenario = small(**ON_A_FEEDER)
    plan = prepare(scenario)
    population, loop = Population(**plan.shards[0].params), ControlLoop(**plan.controller)
    feeder, rows = Feeder(plan.net, **plan.feeder), []
    at, reading = feeder.rows(population.buses), population.read(30)
    for time_s in np.arange(60) * 30.0:
        added = np.zeros(33, complex)
        added[at] = reading.p_bus_mw + 1j * reading.q_bus_mvar
        flow = feeder.solve(time_s, added)
        more = {
            "p_feeder_mw": flow.import_mva.real,
            "fleet": Fleet(**population.facts()),
            "p_ref_rate_mw_per_h": plan.reference.rate_per_h(time_s, 30),
        }
        command = loop.step(observe(reading, 30, plan.reference.at(time_s), **more))
        rate = command.setpoint_rate_k_per_h if command else None
        rows.append([reading.p_mw, flow.import_mva.real, flow.vm_pu.min(), rate or 0])
        reading = population.step(30, plan.weather.ambient_c.at(time_s), rate, vm_pu=flow.vm_pu[at])
    frame = mosaik_tcl.run(scenario).timeseries
    assert (
        frame[["p_tcl_mw", "p_feeder_mw", "vm_min_pu", "setpoint_rate_k_per_h"]].to_numpy().tolist()
        == rows
    )


@pytest.mark.slow
def test_processes_and_time_resolution_change_nothing():
    scenario = small(**ON_A_FEEDER, controller__safe=True)
    usual = mosaik_tcl.run(scenario)
    for settings in ({"processes": True}, {"time_resolution": 30}, {"time_resolution": 0.25}):
        other = mosaik_tcl.run(scenario, settings={"mosaik": settings})
        pd.testing.assert_frame_equal(other.timeseries, usual.timeseries, check_exact=True)
        assert other.summary["energy"] == usual.summary["energy"]


def on_grid(simulator):
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    buses, shares = load_shares(net)
    with world(THIRD_PARTY) as w:
        signals, (sink, rows) = w.start("Signal", step_size=30), recorder(w, 30)
        grid = w.start(simulator, step_size=30).Grid(net=net)
        mosaik_tcl.connect(
            w,
            w.start("Population", step_size=30).Population(count=2000, buses=buses, shares=shares),
            weather=signals.Weather(constant_c=32),
            controller=w.start("Controller", step_size=30).Controller(type="ftiss", k=8),
            reference=signals.Reference(constant=47.5),
            grid=grid,
            target="feeder",
        )
        outputs = {
            "Bus": ("Vm[pu]", "Va[deg]", "P[MW]"),
            "ExternalGrid": ("P[MW]", "Q[MVar]"),
            "Line": ("I[kA]", "loading[%]"),
            "Load": ("P[MW]",),
            "StaticGen": ("P[MW]",),
        }
        for child in grid.children:
            for name in outputs.get(child.type, ()):
                w.connect(child, sink, (name, f"{child.eid}.{name}"))
        w.run(600, print_progress=False)
    return pd.DataFrame(rows)


@pytest.mark.slow
def test_our_feeder_and_mosaik_pandapower_2_agree():
    ours, theirs = on_grid("Feeder"), on_grid("Pandapower")
    assert ours["ExternalGrid-0.P[MW]"].iloc[-5:].mean() == pytest.approx(47.5, abs=0.15)
    pd.testing.assert_frame_equal(
        ours.filter(like="Vm"), theirs.filter(like="Vm"), atol=1e-5, rtol=0, check_like=True
    )
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-4, atol=1e-5, check_like=True)


def test_mosaik_csv_and_mosaik_pv_feed_ours_at_their_own_steps():
    times = pd.date_range("2017-07-15 11:00", periods=9, freq="15min")
    ambient_c = 30.0 + np.arange(9)
    pd.DataFrame({"Date": times, "T": ambient_c, "DNI": 800.0}).to_csv("weather.csv", index=False)
    with world(THIRD_PARTY, cache=False) as w:
        source = w.start("Csv", sim_start="2017-07-15 11:00:00", datafile="weather.csv").Data()
        pv = w.start("Pv", start_date="2017-07-15 11:00:00", step_size=900).PV(
            latitude=50, area=2000, efficiency=0.2, el_tilt=30, az_tilt=0
        )
        fleet = w.start("Population", step_size=60).Population(count=200, buses=[5])
        grid = w.start("Feeder", step_size=300).Grid(network_function="case33bw")
        sink, rows = recorder(w, 300)
        mosaik_tcl.connect(w, fleet, weather=(source, "T"), grid=grid)
        w.connect(source, pv, ("DNI", "DNI[W/m2]"))
        w.connect(pv, grid.children_dict["Bus-17"], ("P[MW]", "P_gen[MW]"))
        for name, entity in (("pv", pv), ("units", fleet), ("import", grid)):
            w.connect(entity, sink, ("P[MW]", name))
        w.connect(grid, sink, "P_loss[MW]")
        w.run(3600, print_progress=False)
    frame, direct = pd.DataFrame(rows), Population(count=200)
    readings = [direct.read(30)] + [direct.step(60, ambient_c[k // 15]) for k in range(55)]
    assert frame["units"].tolist() == column(readings, "p_mw")[::5].tolist()
    assert frame["pv"].min() > 0.1
    assert (
        frame["import"] - frame["P_loss[MW]"] - frame["units"] + frame["pv"]
    ).to_numpy() == pytest.approx(3.715, abs=1e-5)


@pytest.mark.parametrize("law", ["ftiss", "priority"])
@pytest.mark.parametrize(("fleet_step", "cache"), [(30, True), (10, False)])
def test_the_loop_has_no_hidden_delay_even_with_a_faster_population(fleet_step, cache, law):
    with world(cache=cache) as w:
        signals, (sink, rows) = w.start("Signal", step_size=30), recorder(w, 30)
        fleet = w.start("Population", step_size=fleet_step).Population(count=2000, seed=4)
        controller = w.start("Controller", step_size=30).Controller(type=law)
        mosaik_tcl.connect(
            w,
            fleet,
            weather=signals.Weather(constant_c=32),
            controller=controller,
            reference=signals.Reference(constant=4.0),
        )
        w.connect(fleet, sink, "P[MW]")
        w.run(1200, print_progress=False)
    direct = closed_loop(Population(count=2000, seed=4), ControlLoop(law), 30, 32, np.full(41, 4.0))
    assert [row["P[MW]"] for row in rows] == pytest.approx(column(direct, "p_mw"))


def test_heating_and_cooling_add_up_under_one_controller():
    with world() as w:
        signals, (sink, rows) = w.start("Signal", step_size=30), recorder(w, 30)
        simulator = w.start("Population", step_size=30)
        fleets = [
            simulator.Population(preset="refrigerator", count=30_000),
            simulator.Population(preset="heat-pump", count=2000),
        ]
        controller = w.start("Controller", step_size=30).Controller(type="observer")
        mosaik_tcl.connect(
            w,
            fleets,
            weather=signals.Weather(constant_c=0),
            controller=controller,
            reference=signals.Reference(constant=7.5),
        )
        for name, fleet in zip("ab", fleets, strict=True):
            w.connect(fleet, sink, ("P[MW]", name))
        w.run(1800, print_progress=False)
    frame = pd.DataFrame(rows)
    assert rms((frame["a"] + frame["b"])[10:] - 7.5) < 0.15
    assert (frame[10:].mean() < 0.95 * frame.iloc[0])[["a", "b"]].all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], r"input T_ambient\[degC\] is not connected"),
        ([None], r"input T_ambient\[degC\] from Signal-0.Series-0 is None"),
        ([float("nan")], r"input T_ambient\[degC\] from Signal-0.Series-0: nan"),
        ([30.0, 31.0], r"input T_ambient\[degC\] takes one source"),
    ],
)
def test_wrong_wiring_names_the_entity_and_attribute(values, message):
    with (
        pytest.raises(InputError, match=rf"Population-0.Population-0 at 0:00:00: {message}"),
        world() as w,
    ):
        fleet, signals = (
            w.start("Population", step_size=30).Population(count=10),
            w.start("Signal", step_size=30),
        )
        for value in values:
            w.connect(
                signals.Series(constant=0),
                fleet,
                ("value", "T_ambient[degC]"),
                transform=lambda _, v=value: v,
            )
        w.run(60, print_progress=False)


def test_a_command_that_has_no_connection_is_not_lost_in_silence():
    with pytest.raises(InputError, match="switch_share, which is not connected"), world() as w:
        signals, fleet = (
            w.start("Signal", step_size=30),
            w.start("Population", step_size=30).Population(),
        )
        controller = w.start("Controller", step_size=30).Controller(type="priority")
        w.connect(signals.Weather(constant_c=32), fleet, "T_ambient[degC]")
        w.connect(signals.Reference(constant=1), controller, "P_ref[MW]")
        w.connect(fleet, controller, "P[MW]", "P_rated[MW]")
        w.connect(
            controller,
            fleet,
            "setpoint_rate[K/h]",
            time_shifted=True,
            initial_data={"setpoint_rate[K/h]": 0},
        )
        w.run(90, print_progress=False)


def test_the_recorder_keeps_text_as_text():
    with world() as w:
        source = w.start("Signal", step_size=30).Series(points=[(0, -1), (30, 2)], shape="hold")
        sink = w.start("Recorder", step_size=30).Recorder(file="out.csv")
        w.connect(source, sink, ("value", "=name"))
        w.connect(source, sink, ("value", "text"), transform=lambda value: f"={value}")
        w.run(60, print_progress=False)
    assert Path("out.csv").read_text().split() == [
        "time_s,'=name,text",
        "0.0,-1.0,'=-1.0",
        "30.0,2.0,'=2.0",
    ]


def test_the_hand_wired_script_tracks():
    runpy.run_path(str(ROOT / "scenarios" / "hand_wired.py"))
    frame = pd.read_csv("hand_wired.csv")
    assert rms((frame["P_feeder[MW]"] - frame["P_ref[MW]"])[20:]) < 0.06


@pytest.mark.slow
def test_the_example_of_the_docs_tracks():
    exec(code_blocks("docs/mosaik.md", "python")[0], {})
    assert pd.read_csv("world.csv")["P[MW]"][20:].mean() == pytest.approx(47.5, abs=0.1)


@pytest.mark.slow
def test_simbench_profiles_run_as_in_mosaik_pandapower_2():
    pytest.importorskip("simbench")
    imports = []
    for simulator in ("Feeder", "Pandapower"):
        with world(THIRD_PARTY) as w:
            grid = w.start(simulator, step_size=900).Grid(simbench="1-LV-rural1--0-sw")
            sink, rows = recorder(w, 900)
            w.connect(grid.children_dict["ExternalGrid-0"], sink, "P[MW]")
            w.run(3600, print_progress=False)
        imports.append([row["P[MW]"] for row in rows])
    assert imports[0] == pytest.approx(imports[1], rel=1e-4)


def test_a_last_step_is_judged_alike_by_end_s_and_by_finish():
    def ended(by_hand):
        with world(cache=False) as own:
            fleets, feeder = (own.start(name, step_size=600) for name in ("Population", "Feeder"))
            grid = feeder.Grid(network_function="case33bw", **({} if by_hand else {"end_s": 1800}))
            fleet = fleets.Population(count=50, buses=[17])
            weather = own.start("Signal", step_size=600).Weather(constant_c=32)
            connect(own, fleet, grid=grid, weather=weather)
            meter, rows = recorder(own, 600)
            own.connect(grid, meter, "P_mean[MW]")
            own.run(1800 if by_hand else 1801, print_progress=False, shutdown=False)
            if by_hand:
                (last,) = fleets.finish([{"bus_voltages": {"": feeder.bus_voltages()[0]}}])
                assert last["time_s"] == 1800 and "stored_mwh" in last
                rows.append(
                    {"P_mean[MW]": feeder.finish([{fleet.full_id: last["loads"]}])[0]["past_p_mw"]}
                )
            return rows[-1]["P_mean[MW]"], feeder.report()[0]["violation_s"]

    assert ended(by_hand=True) == ended(by_hand=False)


def test_a_controller_that_cannot_see_the_feeder_is_refused_if_that_is_the_target():
    small_file(code_blocks("docs/own-law.md", "python")[-1], "external.py")
    simulator = {"python": "external:Proportional", "params": {"gain": 1}}
    keys = {"grid__network": "case33bw", "reference__target": "feeder"}
    with pytest.raises(InputError, match=r"has no input P_feeder\[MW\]"):
        run(small(controller__simulator=simulator, **keys))
