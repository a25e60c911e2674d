"""Prepare a net's loads for households: each single home on one phase."""

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid import placement
from mosaik_tcl.grid.nets import earthing
from mosaik_tcl.grid.nets.networks import Net

_LEAST_MW = 1e-4  # what a load is written with, so that a factor can multiply it


def rewire(net: Net, power_factor: float, unbalanced: bool, seed: int) -> None:
    """The loads keep their written size, which tells how many homes each stands for."""
    from pandapower import create_asymmetric_load

    if not any(net[table].in_service.any() for table in ("load", "asymmetric_load")):
        raise InputError("the net has no loads, so it has no homes; add a load for each")
    kvar_per_kw = float(np.tan(np.arccos(power_factor)))
    loads, counts = net.load, placement.home_counts(net)
    loads["p_mw"] = np.maximum(loads.p_mw, _LEAST_MW)
    loads["q_mvar"], loads["scaling"] = loads.p_mw * kvar_per_kw, 1.0
    uneven = net.asymmetric_load
    p_mw = np.maximum(uneven[[f"p_{x}_mw" for x in "abc"]].to_numpy(float), 0)
    p_mw[p_mw.sum(axis=1) == 0] = _LEAST_MW / 3
    uneven[[f"p_{x}_mw" for x in "abc"]], uneven["scaling"] = p_mw, 1.0
    uneven[[f"q_{x}_mvar" for x in "abc"]] = p_mw * kvar_per_kw
    if not unbalanced:
        return
    single = (counts["load"] == 1) & loads.in_service.to_numpy(dtype=bool)
    single &= ~loads.bus.isin(earthing.without_neutral(net)).to_numpy()
    if not single.any():
        return
    phases = np.random.default_rng([seed, 30]).integers(3, size=len(loads))[single]
    first = create_asymmetric_load(net, int(loads.bus[single].iloc[0]))
    moved = net.asymmetric_load.loc[[first] * int(single.sum())].copy()
    moved.index = first + np.arange(len(moved))
    moved["bus"] = loads.bus[single].to_numpy()
    for i, x in enumerate("abc"):
        moved[f"p_{x}_mw"] = loads.p_mw[single].to_numpy() * (phases == i)
        moved[f"q_{x}_mvar"] = moved[f"p_{x}_mw"] * kvar_per_kw
    net.asymmetric_load = pd.concat([net.asymmetric_load.drop(first), moved])
    net.load = loads.assign(in_service=loads.in_service & ~single)
