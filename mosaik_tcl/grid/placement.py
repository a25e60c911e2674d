"""Where units go on a net."""

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid.background import Background
from mosaik_tcl.grid.nets.networks import Net


def supplied(net: Net) -> Array:
    from pandapower.topology import unsupplied_buses

    return np.asarray(
        net.bus.in_service.to_numpy(dtype=bool) & ~net.bus.index.isin(unsupplied_buses(net))
    )


def load_shares(net: Net) -> tuple[list[int], list[float]]:
    """The supplied buses that have load in service, and each one's share of that load.

    Args:
        net: A pandapower net.

    Returns:
        The `buses` and `shares` that a `Population` takes.
    """
    p_mw = pd.Series(Background(net, ()).load_mw(np.ones(1)) * supplied(net), net.bus.index)
    p_mw = p_mw[p_mw > 0].sort_index()
    if p_mw.empty:
        raise InputError("the net has no load to place units by; list `buses`")
    return [int(bus) for bus in p_mw.index], (p_mw / p_mw.sum()).tolist()
