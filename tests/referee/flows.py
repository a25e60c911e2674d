"""pandapower's own flow for one step of a run, on a net that is built afresh."""

import copy
import functools
import random
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandapower.networks as pn

from mosaik_tcl.grid.nets.networks import quiet
from mosaik_tcl.grid.solvers import zero_sequence


class Flow(NamedTuple):
    p_mw: float
    vm_min_pu: float
    vm_max_pu: float
    loading_max_pct: float
    unbalance_pct: float


@functools.cache
def _built(name):
    if name.endswith(".json"):
        return pp.from_json(name)
    random.seed(0)  # Kerber's builders draw their house connections
    return getattr(pn, name)()


def solved(plan, step, at_s, places, mva, taps):
    """At the step's mean background, about `at_s`, with `mva` at each (bus, phase)."""
    grid, step_s = plan.scenario.grid, plan.scenario.time.step
    net, time_s = copy.deepcopy(_built(grid.network)), step * step_s
    net.load["scaling"] *= grid.load_scaling
    for profile in grid.profile:
        net.load["scaling"] *= np.interp(at_s, *np.transpose(profile.points))
    drawn = ["sgen"]  # the sun and the households are the run's, and the rest is pandapower's
    if grid.households:
        net, drawn = copy.deepcopy(plan.net), ["sgen", "load", "asymmetric_load"]
    fine_s = at_s + step_s * ((np.arange(60) + 0.5) / 60 - 0.5)
    for each in (each for each in plan.feeder["profiles"] if each.table in drawn):
        held_s = np.minimum(fine_s, each.series.end_s)
        net[each.table].loc[each.indices, "scaling"] = each.series.at(held_s).mean()
    for (table, index), position in taps.items():
        net[table].at[index, "tap_pos"] = position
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
            vm_pu, p_mw = net.res_bus.vm_pu, net.res_ext_grid.p_mw.sum()
            return Flow(p_mw, vm_pu.min(), vm_pu.max(), np.nanmax(loading, initial=0), 0.0)
        zero_sequence.complete(net, grid.zero_sequence)
        net.load["type"] = net.sgen["type"] = "wye"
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
    if not (vm_pu > 0).any():
        raise pp.LoadflowNotConverged
    vm_pu, unbalance_pct = vm_pu[vm_pu > 0], net.res_bus_3ph.unbalance_percent.max()
    return Flow(p_mw, vm_pu.min(), vm_pu.max(), np.nanmax(loading), unbalance_pct)
