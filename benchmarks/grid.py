"""Three phases and tap changers, against pandapower's own solvers."""

import copy
import itertools
import warnings

import numpy as np
import pandapower as pp
from pandapower.control import DiscreteTapControl

from benchmarks.measure import Row, ms, side_by_side
from mosaik_tcl.grid import Feeder
from mosaik_tcl.grid.background import Profile
from mosaik_tcl.grid.nets import networks
from mosaik_tcl.signals.series import Series

DAY = Series(np.array([0, 4, 8, 13, 19, 24]) * 3600.0, np.array([0.4, 0.2, 0.9, 0.6, 1.3, 0.4]))


def _row(work, theirs, calls):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours_s, theirs_s = side_by_side(calls, 5, 4)
    return Row(
        f"{work}: {ms(ours_s)}",
        f"{theirs}: {ms(theirs_s)}",
        f"{theirs_s / ours_s:.0f}× faster",
        "30×",
    )


def three_phases():
    for label, name in (
        ("European LV", "ieee_european_lv_asymmetric"),
        ("CIGRE LV", "create_cigre_network_lv"),
    ):
        feeder, rng = Feeder(name, unbalanced=True), np.random.default_rng(1)
        net = copy.deepcopy(feeder.net)
        loaded = np.isin(net.bus.index, [*net.load.bus, *net.asymmetric_load.bus])[:, None]

        def step(feeder=feeder, loaded=loaded, rng=rng):
            feeder.record(0, 30, feeder.solve(0, 1e-3 * loaded * rng.random((len(loaded), 3))))

        yield _row(
            f"An unbalanced step, {label}", "`runpp_3ph`", [step, lambda net=net: pp.runpp_3ph(net)]
        )


def tap_changers():
    net = networks.load("mv_oberrhein")
    for index in net.trafo.index:
        DiscreteTapControl(net, index, 1.0, 1.02)
    feeder, scaling = (
        Feeder(net, profiles=[Profile("load", net.load.index, DAY)]),
        net.load.scaling.copy(),
    )

    def theirs(time_s):
        net.load["scaling"] = scaling * DAY.at(time_s)
        pp.runpp(net, run_control=True)

    times_s, same = np.arange(96) * 900.0, 0
    for time_s in times_s:
        feeder.solve(time_s)
        theirs(time_s)
        same += (feeder.net.trafo.tap_pos == net.trafo.tap_pos).all()
    operations = sum(feeder.report()["tap_operations"].values())
    ours_at, theirs_at = itertools.cycle(times_s), itertools.cycle(times_s)
    calls = [
        lambda: feeder.record(0, 900, feeder.solve(next(ours_at))),
        lambda: theirs(next(theirs_at)),
    ]
    yield _row("A step with tap changers, Oberrhein", "`runpp(run_control=True)`", calls)
    yield Row(
        f"Their positions over a day, with {operations} operations",
        "the same",
        f"equal in {same} of 96 steps",
        "all",
    )
