"""What `connect` does for a law beyond the plain loop."""

import pandapower.networks as pn
import pytest

from mosaik_tcl import InputError, connect
from mosaik_tcl.grid import load_shares
from tests.cosimulation.test_simulation import Spy
from tests.support import recorder, world

BUSES, SHARES = load_shares(pn.case33bw())


def wired(w, controller, grid=None, fleet=None, **more):
    names = ("Population", "Controller", "Feeder", "Signal")
    sims = {name: w.start(name, step_size=30) for name in names}
    net = pn.case33bw()
    net.load["scaling"] = 0.5
    grid = sims["Feeder"].Grid(net=net, children=False, **grid or {})
    fleet = sims["Population"].Population(count=800, buses=BUSES, shares=SHARES, **fleet or {})
    weather = sims["Signal"].Weather(points=[(0, 32), ("2h", 34)], start="2017-07-15 12:00")
    reference = sims["Signal"].Reference(points=[(0, 1.9), ("10min", 3.0), ("2h", 3.0)], **more)
    controller = sims["Controller"].Controller(**controller)
    connect(w, fleet, weather=weather, controller=controller, reference=reference, grid=grid)
    return grid


@pytest.mark.parametrize("fleet", [{}, {"zones": [bus // 11 for bus in BUSES]}])
@pytest.mark.slow
def test_safe_protects_a_grid_that_was_given_no_zones(fleet):
    lowest = []
    for safe in (False, True):
        with world(cache=False) as w:
            grid = wired(w, {"type": "observer", "safe": safe}, fleet=fleet)
            meter, rows = recorder(w, 30)
            w.connect(grid, meter, "Vm_min[pu]")
            w.run(2400, print_progress=False)
        lowest.append(min(row["Vm_min[pu]"] for row in rows))
    assert lowest[0] < 0.897 < 0.9 < lowest[1]


def test_zones_that_disagree_are_refused():
    grid = {"zones": [BUSES, [bus % 2 for bus in BUSES], [0.1] * 32]}
    with world() as w, pytest.raises(InputError, match="bus 1 is in zone 1, but a population"):
        wired(w, {"type": "observer", "safe": True}, grid, {"zones": [0] * 32})


def test_headroom_without_zones_is_refused():
    with world() as w, pytest.raises(InputError, match="has no zones"):
        w.connect(wired(w, {"type": "pi"}), recorder(w, 30)[0], "headroom")
        w.run(60, print_progress=False)


@pytest.mark.parametrize("foreseen", [True, False])
def test_all_that_an_aggregator_knows_reaches_a_hand_wired_law(foreseen):
    spy = Spy()
    with world(cache=False) as w:
        wired(w, {"type": spy}, foreseen=foreseen)
        w.run(90, print_progress=False)
    seen = spy.seen[-1]
    assert (str(seen.local_time), seen.irradiance_w_per_m2) == ("2017-07-15 12:01:00", None)
    assert (seen.ambient_c, seen.indoor_c) == pytest.approx((32 + 1 / 60, 20), abs=0.02)
    assert seen.zones.count == seen.headroom.room_mw.size == 4
    # Duty is (ambient − 20 K) ÷ 28 K, and 4 % more since R is log-normal.
    assert seen.p_expected_mw == pytest.approx(4.48 * 12 / 28 * 1.04, rel=0.02)
    assert seen.forecast("p_expected_mw", 3600, 2)[1] == pytest.approx(
        4.48 * 13.5 / 28 * 1.04, 0.02
    )
    assert seen.forecast("p_ref_mw", 600, 2)[1] == pytest.approx(3.0 if foreseen else seen.p_ref_mw)
