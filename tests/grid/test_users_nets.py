"""What users' nets have that textbook nets lack."""

import datetime as dt
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from mosaik_tcl import InputError, Scenario, run
from mosaik_tcl.grid import Feeder, load_shares
from mosaik_tcl.grid.nets import simbench
from mosaik_tcl.report import verdict
from mosaik_tcl.scenario import profiles
from tests.support import ROOT, small

pytestmark = pytest.mark.filterwarnings("ignore")
TINY = [{"preset": "refrigerator", "count": 1, "p_electric_kw": 1e-4}]


def chain():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1, 2], [1, 2, 3], 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
    return net


def brief(net, **grid):
    return small(population=TINY, reference=None, time__duration=120, grid={"network": net} | grid)


@pytest.mark.parametrize("solver", ["auto", "pandapower"])
def test_motors_wards_and_asymmetric_loads_are_load(solver):
    net = chain()
    pp.create_motor(net, 1, 0.09, 0.9, efficiency_percent=90)
    pp.create_ward(net, 2, 0.15, 0.02, 0.05, 0.0)
    pp.create_asymmetric_load(net, 3, p_a_mw=0.2, p_c_mw=0.1)
    assert load_shares(net) == ([1, 2, 3], pytest.approx([1 / 6, 2 / 6, 3 / 6]))
    feeder = Feeder(net, solver=solver)
    pp.runpp(net, numba=False)
    assert feeder.solve(0).import_mva == pytest.approx(complex(*net.res_ext_grid.iloc[0]), rel=1e-5)
    assert feeder.solver_name == ("linear-response" if solver == "auto" else solver)
    given_way = Feeder(net, solver=solver, replaced=[[1, 2, 3], [0.5] * 3])
    assert given_way.solve(0).import_mva.real == pytest.approx(0.3, rel=0.01)
    cut = run(brief(net, solver=solver, load_scaling=0.5, event={"at": 60, "open": ["Line-0"]}))
    assert cut.timeseries["p_feeder_mw"][0] == pytest.approx(0.3, rel=0.01)
    assert cut.summary["grid"]["unserved_mwh"] == pytest.approx(0.3 / 60, rel=0.01)
    halved = run(brief(net, solver=solver, profile={"points": [[0, 0.5]]})).timeseries
    assert halved["p_feeder_mw"][0] == pytest.approx(0.55 / 2 + 0.05, rel=0.01)


def test_losses_include_dc_lines_and_switches():
    net = chain()
    pp.create_switch(net, 3, pp.create_bus(net, 20), "b", z_ohm=2.0)
    pp.create_load(net, 4, 2.0)
    pp.create_dcline(net, 1, 3, 0.5, 2.0, 0.01, 0.999, 0.998)
    flow = Feeder(net).solve(0)
    assert flow.losses_mw == pytest.approx(flow.import_mva.real - 2.0, rel=1e-5)


@pytest.mark.parametrize("keys", [{}, {"solver": "pandapower"}, {"unbalanced": True}])
def test_rated_switches_count(keys):
    net = chain()
    pp.create_switch(net, 1, 1, "l", in_ka=0.04)
    pp.create_switch(net, 3, pp.create_bus(net, 20), "b", in_ka=0.05)
    pp.create_switch(net, 2, 2, "l")
    pp.create_load(net, 4, 2.0)
    feeder = Feeder(net, **keys)
    feeder.record(0, 60, feeder.solve(0))
    worst = {each["element"]: each["worst"] for each in feeder.report()["violations"]}
    ka = 2.0 / 3**0.5 / 20
    assert worst == pytest.approx(
        {"Switch-0": 100 * ka / 0.04, "Switch-1": 100 * ka / 0.05}, rel=0.01
    )
    assert feeder.solver_name == keys.get("solver", "power-grid-model")


def test_own_limits_hold_for_each_element_unless_the_scenario_gives_others():
    net = chain()
    pp.create_load(net, 3, 5.0)
    net.bus["min_vm_pu"], net.line["max_loading_percent"] = [0, 0.999, 0, 0.9], [np.nan, 20, 100]

    def broken(scenario, **settings):
        return {
            each["element"]
            for each in run(scenario, settings=settings).summary["grid"]["violations"]
        }

    stored = run(brief(net), "out").folder
    assert broken(stored) == {"Bus-1", "Line-1"}
    assert broken(brief(net, limits={"vm_min_pu": 0.9})) == {"Line-1"}
    assert broken(stored, **{"grid.limits.loading_max_pct": 100}) == {"Bus-1"}
    feeder = Feeder(net, zones=[[3], [0], [5.0]])
    assert min(row[0] for row in feeder.headroom(0, feeder.solve(0))) < 0


def test_placeholder_ratings_are_unrated():
    summary = run(brief("case33bw")).summary
    assert (summary["grid"]["rated"], summary["grid"]["unrated"]) == (0, 37)
    assert "unrated" in verdict.answers(summary)[-1].text


def test_pv_is_known_by_its_usual_names_or_listed():
    net = chain()
    names = [
        "Roof_PV_3",
        "RoofPV",
        "PV3",
        "Solaranlage",
        "fotovoltaico",
        "x",
        "PVC plant",
        "CHP",
        "WKA 1",
    ]
    pp.create_sgens(net, [1] * 9, 0.1, name=names, type=["wye"] * 5 + ["lv_RES"] + ["wye"] * 3)
    pp.create_load(net, 3, 1.0)
    assert profiles.generators(net, "pv", True) == {"sgen": [0, 1, 2, 3, 4, 5]}
    assert profiles.generators(net, "wind", True) == {"sgen": [8]}
    night = {"weather": {"file": "pvlib:723170TYA.CSV"}, "time.start": "2017-07-15 00:00"}
    result = run(brief(net, pv=[2, "roof*"]), settings=night)
    assert result.timeseries["p_feeder_mw"][0] == pytest.approx(0.4, abs=0.01)
    assert "PV follows the weather: sgen 0, 1, 2 (0.3 MW)" in result.summary["notices"]
    assert any("stay constant: sgen 3, 4" in notice for notice in result.summary["notices"])
    assert any("day and night" in notice for notice in run(brief(net)).summary["notices"])
    with pytest.raises(InputError, match="pv: no generator is called 'barn'"):
        run(brief(net, pv=["barn"]))


@pytest.mark.parametrize(
    ("start", "label"),
    [
        ("2016-07-15 06:00", "2016-07-15 06:00"),
        ("2017-07-17 06:00", "2016-07-18 06:00"),
        ("2017-01-01 12:00", "2016-01-03 12:00"),
        ("2023-12-31 12:00", "2016-12-25 12:00"),
    ],
)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "America/Chicago"])
def test_simbenchs_rows_go_by_the_clock_and_the_weekday(start, label, zone):
    labels = pd.date_range(
        "2016-01-01", periods=35136, freq="15min", tz="Europe/Berlin"
    ).tz_localize(None)
    when = dt.datetime.fromisoformat(start).replace(tzinfo=zone and ZoneInfo(zone))
    assert labels[simbench.rows(when, 3600)[1][0]] == pd.Timestamp(label)


def test_matpower_cases_load_and_those_with_code_are_refused():
    text = (ROOT / "tests/cases/inputs/two_bus.m").read_text()
    Path("case.txt").write_text(text)
    assert Feeder("case.txt").solve(0).import_mva.real == pytest.approx(1.001, abs=1e-3)
    Path("case.txt").write_text(f"{text}\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n")
    with pytest.raises(InputError, match=r"line \d+: changes the case's tables"):
        Feeder("case.txt")


def test_opendss_is_named_and_refused():
    Path("Master.dss").write_text("Clear\n! a feeder\nNew Circuit.IEEE13 basekv=115\n")
    with pytest.raises(InputError, match="OpenDSS"):
        run(Scenario.load(brief("Master.dss")))


def cim_file(profile, *things):
    body = "".join(
        f"<cim:{kind}"
        f" rdf:{'ID' if profile == 'EquipmentCore/3/1' or kind == 'TopologicalNode' else 'about'}="
        f'"{"" if profile == "EquipmentCore/3/1" or kind == "TopologicalNode" else "#"}{name}">'
        + "".join(
            f'<cim:{key} rdf:resource="{value}"/>'
            if str(value).startswith("#")
            else f"<cim:{key}>{value}</cim:{key}>"
            for key, value in values.items()
        )
        + f"</cim:{kind}>"
        for kind, name, values in things
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?><rdf:RDF xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#"'
        ' xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"'
        ' xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><md:FullModel'
        ' rdf:about="urn:uuid:1">'
        f"<md:Model.profile>http://entsoe.eu/CIM/{profile}</md:Model.profile></md:FullModel>{body}</rdf:RDF>"
    )


def test_a_cim_model_loads_from_its_zip():
    import zipfile

    ends = {
        "t1": ("grid", "n1", 1),
        "t2": ("line", "n1", 1),
        "t3": ("line", "n2", 2),
        "t4": ("load", "n2", 1),
    }
    volts = {"ConductingEquipment.BaseVoltage": "#kv"}
    equipment = [
        ("BaseVoltage", "kv", {"BaseVoltage.nominalVoltage": 20}),
        ("Substation", "site", {"IdentifiedObject.name": "site"}),
        (
            "VoltageLevel",
            "level",
            {"VoltageLevel.BaseVoltage": "#kv", "VoltageLevel.Substation": "#site"},
        ),
        (
            "RegulatingControl",
            "hold",
            {"RegulatingControl.Terminal": "#t1", "RegulatingControl.mode": "voltage"},
        ),
        ("ExternalNetworkInjection", "grid", {"RegulatingCondEq.RegulatingControl": "#hold"}),
        (
            "ACLineSegment",
            "line",
            {
                "ACLineSegment.r": 4,
                "ACLineSegment.x": 0.1,
                "ACLineSegment.bch": 0,
                "ACLineSegment.gch": 0,
                "Conductor.length": 1,
            }
            | volts,
        ),
        ("EnergyConsumer", "load", {"IdentifiedObject.name": "load"}),
        *(
            (
                "Terminal",
                t,
                {"Terminal.ConductingEquipment": f"#{of}", "ACDCTerminal.sequenceNumber": n},
            )
            for t, (of, _, n) in ends.items()
        ),
    ]
    state = [
        (
            "RegulatingControl",
            "hold",
            {"RegulatingControl.targetValue": 20, "RegulatingControl.enabled": "true"},
        ),
        (
            "ExternalNetworkInjection",
            "grid",
            {
                "ExternalNetworkInjection.referencePriority": 1,
                "RegulatingCondEq.controlEnabled": "true",
                "ExternalNetworkInjection.p": 0,
                "ExternalNetworkInjection.q": 0,
            },
        ),
        ("EnergyConsumer", "load", {"EnergyConsumer.p": 1, "EnergyConsumer.q": 0}),
        *(("Terminal", t, {"ACDCTerminal.connected": "true"}) for t in ends),
    ]
    node = {
        "TopologicalNode.BaseVoltage": "#kv",
        "TopologicalNode.ConnectivityNodeContainer": "#level",
    }
    topology = [
        *(("TopologicalNode", name, node) for name in ("n1", "n2")),
        *(
            ("Terminal", t, {"Terminal.TopologicalNode": f"#{at}"})
            for t, (_, at, _) in ends.items()
        ),
    ]
    with zipfile.ZipFile("model.dat", "w") as archive:
        archive.writestr("a_EQ.xml", cim_file("EquipmentCore/3/1", *equipment))
        archive.writestr("a_SSH.xml", cim_file("SteadyStateHypothesis/1/1", *state))
        archive.writestr("a_TP.xml", cim_file("Topology/4/1", *topology))
    assert run(brief("model.dat")).timeseries["p_feeder_mw"][0] == pytest.approx(1.0102, abs=2e-4)
