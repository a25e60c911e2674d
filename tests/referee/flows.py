"""pandapower's own flow for one step of a run, on a net that is built afresh."""

import copy
import functools
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandapower.networks as pn

from mosaik_tcl.grid.nets.networks import quiet
from mosaik_tcl.grid.solvers import zero_sequence


class Flow(NamedTuple):
    p_mw: float
    vm_min_pu: float
    loading_max_pct: float


@functools.cache
def _built(name):
    return getattr(pn, name)()


def solved(plan, time_s, places, mva):
    """At the mean background of the step from `time_s`, with `mva` at each (bus, phase)."""
    grid, middle_s = plan.scenario.grid, time_s + plan.scenario.time.step / 2
    net = copy.deepcopy(_built(grid.network))
    net.load["scaling"] *= grid.load_scaling
    for profile in grid.profile:
        net.load["scaling"] *= np.interp(middle_s, *np.transpose(profile.points))
    if grid.households:  # their draws are the run's, and all that follows is pandapower's
        net, step_s = copy.deepcopy(plan.net), plan.scenario.time.step
        fine_s = time_s + step_s * (np.arange(60) + 0.5) / 60
        for each in (each for each in plan.feeder["profiles"] if "load" in each.table):
            net[each.table].loc[each.indices, "scaling"] = each.series.at(fine_s).mean()
    for table in ("load", "asymmetric_load"):
        loads = net[table]
        gives = loads.index.isin(plan.homes.loads[table].index) | (not grid.homes)
        gone = dict(zip(*plan.feeder.get("replaced", ([], [])), strict=True))
        loads["scaling"] *= 1 - loads.bus.map(gone).fillna(0) * gives
    for event in (each for each in grid.event if each.at <= time_s):
        for name in (*event.open, *event.close):
            net.line.at[int(name.removeprefix("Line-")), "in_service"] = name in event.close
    with quiet():
        if not grid.unbalanced:
            for (bus, _), each in zip(places, mva, strict=True):
                pp.create_load(net, bus, each.real, each.imag)
            pp.runpp(net, numba=False)
            rated = net.res_line.loading_percent[net.line.max_i_ka < 100]
            loading = np.append(rated, net.res_trafo.loading_percent)
            return Flow(
                net.res_ext_grid.p_mw.sum(), net.res_bus.vm_pu.min(), np.nanmax(loading, initial=0)
            )
        zero_sequence.complete(net, grid.zero_sequence)
        net.load["type"] = "wye"
        net.trafo["vector_group"] = net.trafo.vector_group.str.rstrip("0123456789")
        for (bus, phase), each in zip(places, mva, strict=True):
            powers = {f"p_{x}_mw": each.real / len(phase) for x in phase}
            pp.create_asymmetric_load(
                net, bus, **powers, **{f"q_{x}_mvar": each.imag / len(phase) for x in phase}
            )
        pp.runpp_3ph(net, numba=False, max_iteration=100)
    loading = np.append(net.res_line_3ph.loading_percent, net.res_trafo_3ph.loading_percent)
    vm_pu = net.res_bus_3ph.filter(like="vm_").to_numpy()
    p_mw = net.res_ext_grid_3ph.filter(regex="^p_").to_numpy().sum()
    return Flow(p_mw, np.nanmin(np.where(vm_pu > 0, vm_pu, np.nan)), np.nanmax(loading))
