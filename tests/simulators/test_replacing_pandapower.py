"""One World on mosaik-pandapower-2 and on our feeder."""

import mosaik_api_v3
import pandapower.networks as pn
import pandas as pd
import pytest
from mosaik.starters import PythonStarter

from tests.support import recorder, world


class Events(mosaik_api_v3.Simulator):
    """Says a power now and then, and nothing in between."""

    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["mw"]}
        super().__init__({"type": "event-based", "models": {"Source": model}})

    def create(self, num, model):
        return [{"eid": "source", "type": model}]

    def step(self, time, inputs, max_advance):
        self.mw = 0.1 + time / 1000
        return time + 90

    def get_data(self, outputs):
        return {"source": {"mw": self.mw}}


def on(simulator, step_size):
    config = {"Theirs": {"python": "mosaik_components.pandapower:Simulator"}}
    with world(config) as w:
        grids = w.start(simulator, step_size=step_size)
        grid = grids.Grid(net=pn.case33bw())
        events = w.start(PythonStarter(Events), "Events")
        source, (sink, rows) = events.Source(), recorder(w, 30)
        w.set_initial_event("Events")
        w.connect(source, grid.children_dict["Bus-17"], ("mw", "P_load[MW]"))
        w.connect(source, grids.ControlledGen(bus=5), ("mw", "P[MW]"))
        w.connect(grid.children_dict["Bus-17"], sink, "Vm[pu]", "P[MW]")
        info = grids.get_extra_info()
        w.run(240, print_progress=False, shutdown=False)
        return pd.DataFrame(rows), info, grids.get_net()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("step_size", [30, None])
@pytest.mark.slow
def test_events_generators_and_extra_methods_work_alike(step_size, monkeypatch):
    from mosaik_components.pandapower import simulator

    monkeypatch.setitem(simulator.META, "type", "time-based")  # it changes its module's own
    monkeypatch.setattr(simulator.pp, "NUMBA_INSTALLED", False)
    ours, theirs = on("Feeder", step_size), on("Theirs", step_size)
    pd.testing.assert_frame_equal(ours[0], theirs[0], atol=1e-6, check_like=True)
    assert ours[0]["P[MW]"].count() == (8 if step_size else 3)
    assert all(info.items() <= ours[1][eid].items() for eid, info in theirs[1].items())
    for table in ("res_bus", "res_line", "res_gen"):
        pd.testing.assert_frame_equal(ours[2][table], theirs[2][table], atol=1e-5)
