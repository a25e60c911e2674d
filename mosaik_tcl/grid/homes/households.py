"""Prepare a net's homes for households: each single home on one phase."""

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid.homes.loads import HomeLoads, load_names
from mosaik_tcl.grid.nets import earthing
from mosaik_tcl.grid.nets.networks import Net

_LEAST_MW = 1e-4  # what a load is written with, so that a factor can multiply it
_P, _Q = [f"p_{x}_mw" for x in "abc"], [f"q_{x}_mvar" for x in "abc"]


def rewire(
    net: Net, homes: HomeLoads, power_factor: float, unbalanced: bool, seed: int
) -> HomeLoads:
    """Returns the homes' loads as they are then. Other loads stay as they are."""
    if not any(len(counts) for counts in homes.values()):
        raise InputError("the net has no homes; add a load for each, or list them in grid.homes")
    kvar_per_kw = float(np.tan(np.arccos(power_factor)))
    columns = ["p_mw", "q_mvar", "scaling"]
    net.load[columns], own = net.load[columns].astype(float), homes["load"].index
    p_mw = np.maximum(net.load.p_mw[own].to_numpy(), _LEAST_MW)
    net.load.loc[own, columns] = np.column_stack([p_mw, p_mw * kvar_per_kw, np.ones(own.size)])
    uneven, own, columns = (
        net.asymmetric_load,
        homes["asymmetric_load"].index,
        [*_P, *_Q, "scaling"],
    )
    uneven[columns] = uneven[columns].astype(float)
    p_mw = np.maximum(uneven.loc[own, _P].to_numpy(float), 0)
    p_mw[p_mw.sum(axis=1) == 0] = _LEAST_MW / 3
    uneven.loc[own, columns] = np.column_stack([p_mw, p_mw * kvar_per_kw, np.ones(own.size)])
    return _onto_phases(net, homes, kvar_per_kw, seed) if unbalanced else homes


def _onto_phases(net: Net, homes: HomeLoads, kvar_per_kw: float, seed: int) -> HomeLoads:
    """An asymmetric load takes the place of each load that is a single home."""
    from pandapower import create_asymmetric_load

    loads = net.load
    single = (homes["load"].reindex(loads.index) == 1).to_numpy()
    single = single & ~loads.bus.isin(earthing.without_neutral(net)).to_numpy()
    if not single.any():
        return homes
    phases = np.random.default_rng([seed, 30]).integers(3, size=len(loads))[single]
    first = create_asymmetric_load(net, int(loads.bus[single].iloc[0]))
    moved = net.asymmetric_load.loc[[first] * int(single.sum())].copy()
    moved.index = first + np.arange(len(moved))
    moved["bus"] = loads.bus[single].to_numpy()
    moved["name"] = load_names(net, "load")[single].to_numpy()
    moved[_P] = loads.p_mw[single].to_numpy()[:, None] * np.eye(3)[phases]
    moved[_Q] = moved[_P].to_numpy() * kvar_per_kw
    net.asymmetric_load = pd.concat([net.asymmetric_load.drop(first), moved])
    net.load = loads.assign(in_service=loads.in_service & ~single)
    uneven = homes["asymmetric_load"].reindex(
        [*homes["asymmetric_load"].index, *moved.index], fill_value=1
    )
    return {"load": homes["load"].drop(loads.index[single]), "asymmetric_load": uneven}
