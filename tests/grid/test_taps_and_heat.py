import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from mosaik_tcl import run
from mosaik_tcl.grid import Feeder
from mosaik_tcl.grid.background import Profile
from mosaik_tcl.grid.judging.heat import Thermal, TransformerHeat
from mosaik_tcl.signals.series import Series
from tests.support import small

pytestmark = pytest.mark.filterwarnings("ignore")
DAY = Series(np.array([0, 4, 8, 13, 19, 24]) * 3600.0, np.array([0.4, 0.0, 1.1, 0.3, 1.5, 0.4]))
BEYOND = Series(np.array([0.0, 600, 9000]), np.array([0.1, 1.5, 1.5]), "hold")


def substation(band=(0.99, 1.01), side="hv", profile=DAY, **keys):
    net = pp.create_empty_network()
    high, low, far, spur = pp.create_bus(net, 110), *pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    net.trafo["tap_side"] = side
    pp.create_lines(net, [low, low], [far, spur], 0.5, "NA2XS2Y 1x240 RM/25 12/20 kV", parallel=3)
    pp.create_load(net, far, 18, 9)
    if band:
        DiscreteTapControl(net, 0, *band)
    return net, Feeder(net, profiles=[Profile("load", [0], profile)], **keys)


@pytest.mark.parametrize(
    ("side", "keys"), [("hv", {}), ("lv", {"solver": "pandapower"}), ("hv", {"unbalanced": True})]
)
@pytest.mark.slow
def test_taps_follow_pandapowers_controller_over_a_day(side, keys):
    net, feeder = substation(side=side, **keys)
    theirs = []
    for time_s in np.arange(24) * 3600.0:
        net.load["scaling"] = DAY.at(time_s)
        pp.runpp(net, run_control=True, numba=False)
        theirs.append(net.trafo.tap_pos[0])
        assert feeder.solve(time_s).vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-5)
    assert feeder.report()["tap_operations"] == {"Transformer-0": np.abs(np.diff(theirs)).sum()}
    assert np.ptp(theirs) >= 4
    assert feeder.solver_name == keys.get("solver", "linear-response")


def test_a_delay_waits():
    feeder = substation(profile=BEYOND, tap_delay="90s")[1]
    in_band = [feeder.solve(t).vm_pu[1] > 0.99 for t in np.arange(570, 750, 30.0)]
    assert in_band == [True, False, False, False, True, True]


@pytest.mark.parametrize("controller", [DiscreteTapControl, ContinuousTapControl])
def test_events_and_probes_leave_taps_where_they_are(controller):
    net = substation(band=None)[0]
    controller(net, 0, *((0.97, 1.03) if controller is DiscreteTapControl else (1.0, 0.02)))
    up_and_down = Series(np.array([0.0, 600, 9000]), np.array([1.5, 1.2, 1.2]), "hold")
    keys = {"profiles": [Profile("load", [0], up_and_down)]}
    calm = Feeder(net, **keys)
    busy = Feeder(net, events=[{"at": 900, "open": ["Line-1"]}], zones=[[2], [0], [900.0]], **keys)
    for time_s in (0, 600, 900, 1800):
        flow = busy.solve(time_s)
        busy.headroom(time_s, flow)
        assert flow.vm_pu[1] == pytest.approx(calm.solve(time_s).vm_pu[1], abs=1e-3)
    assert busy.solved_net().trafo.tap_pos[0] == pytest.approx(calm.solved_net().trafo.tap_pos[0])
    assert calm.solved_net().trafo.tap_pos[0] != 0


def test_a_hunting_changer_holds_its_position():
    feeder = substation(band=(0.999, 0.9991), profile=Series.constant(1.0))[1]
    voltages = {feeder.solve(t).vm_pu[1] for t in range(0, 300, 30)}
    assert len(voltages) == 1 and abs(voltages.pop() - 1) < 0.016
    assert feeder.report()["tap_operations"] == {"Transformer-0": 0}
    assert "would hunt" in feeder.notices[0]


def test_a_run_counts_tap_operations_with_and_without_control():
    net = substation(band=(0.992, 1.008))[0]
    points = [[0, 0.4], ["5min", 0.0], ["15min", 0.8]]
    reference = {"kind": "steps", "points": points, "ramp": "2min"}
    scenario = small(
        grid={"network": net, "replace_load": False},
        reference=reference,
        population__0__count=3000,
        population__0__power_factor=0.7,
        controller={"type": "observer"},
    )
    grid = run(scenario).summary["grid"]
    assert grid["tap_operations"] >= 4 > grid["tap_operations_baseline"]


@pytest.mark.parametrize("minutes", [1, 15])
def test_hot_spots_match_transformer_thermal_model(minutes):
    from transformer_thermal_model.aging import days_aged
    from transformer_thermal_model.model import Model
    from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
    from transformer_thermal_model.transformer import DistributionTransformer, PaperInsulationType

    rng, times = np.random.default_rng(2), pd.date_range("2024", periods=200, freq=f"{minutes}min")
    load, ambient_c = np.repeat(1.4 * rng.random(20), 10), 15 + 10 * np.sin(np.arange(200) / 20)
    specs = UserTransformerSpecifications(
        load_loss=5000,
        no_load_loss=1000,
        nom_load_sec_side=100,
        amb_temp_surcharge=0,
        top_oil_temp_rise=55,
        winding_oil_gradient=23,
        hot_spot_fac=1,
    )
    profile = InputProfile.create(times, 100 * load, ambient_c)
    theirs = Model(profile, DistributionTransformer(specs)).run().hot_spot_temp_profile
    heat = TransformerHeat(Thermal(start="cold"), 1)
    # Their first row is the cold start, and each later one ends a step.
    ours = [
        heat.step(100 * load[[k]], ambient_c[k], 60 * minutes * bool(k))[-1, 0] for k in range(200)
    ]
    assert ours == pytest.approx(theirs.to_numpy(), abs=0.1)
    # They let the hot spot at a step's end age the paper for the whole step.
    assert heat.life_h[0] == pytest.approx(
        24 * days_aged(theirs, PaperInsulationType.NORMAL), rel=0.02 if minutes == 1 else 0.06
    )


def test_a_hot_spot_limit_forgives_a_minute_and_not_an_evening():
    found = []
    for minutes in (1, 300):
        peak = Series(
            np.array([0.0, 600, 600 + 60 * minutes, 1e5]), np.array([0.8, 1.55, 0.8, 0.8]), "hold"
        )
        feeder = substation(
            band=None, profile=peak, limits={"hot_spot_max_c": 120, "vm_min_pu": 0.8}
        )[1]
        totals = [feeder.record(t, 60, feeder.solve(t), 25.0) for t in np.arange(320) * 60.0]
        assert max(each["trafo_loading_max_pct"] for each in totals) > 125
        found.append([each["kind"] for each in feeder.report()["violations"]])
    assert found == [[], ["hot spot"]]


def test_safe_holds_a_hot_spot_limit():
    net = copy.deepcopy(substation(band=None)[0])
    grid = {
        "network": net,
        "load_scaling": 0.7,
        "replace_load": False,
        "limits": {"hot_spot_max_c": 118, "vm_min_pu": 0.8},
    }
    grid["profile"] = {"points": [[0, 1], ["10min", 1.5]], "interpolation": "hold"}
    scenario = small(
        grid=grid,
        reference=None,
        time={"duration": "4h", "step": "2min"},
        population__0__count=3000,
        controller={"type": "permits", "safe": True},
    )
    found = run(scenario).summary["grid"]
    assert 112 < found["hot_spot_max_c"] <= 118 < found["hot_spot_max_baseline_c"]


@pytest.mark.parametrize("dt_s", [60, 420, 1800])
def test_ten_minute_means_go_by_the_clock(dt_s):
    dips = Series(
        np.arange(0.0, 30_000, dt_s),
        np.random.default_rng(4).random(-(-30_000 // dt_s)) * 1.5,
        "hold",
    )
    feeder = substation(
        band=None,
        profile=dips,
        clock_s=120,
        limits={"vm_min_pu": 0.95, "voltage": "10min", "loading_max_pct": 999},
    )[1]
    steps = 25_200 // dt_s
    vm_pu = [
        feeder.record(t, dt_s, feeder.solve(t))["vm_min_pu"] for t in np.arange(steps) * float(dt_s)
    ]
    minutes = pd.Series(np.repeat(vm_pu, dt_s // 60))
    windows = (minutes**2).groupby((minutes.index + 2) // 10)
    means, report = windows.mean()[windows.size() >= 5] ** 0.5, feeder.report()
    assert min(report["vm_min_10min_pu"]) == pytest.approx(means.min())
    assert report["violation_s"] == pytest.approx(
        60 * windows.size()[means.index][means < 0.95].sum()
    )
    assert min(report["vm_min_pu"]) == min(vm_pu)
