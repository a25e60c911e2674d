"""What a net's branches are rated for, and which ratings are only placeholders."""

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.nets.networks import TABLES, Net

# No line carries this. Converters write 99,999 kA or 9,900 MVA where a case has no rating.
_PLACEHOLDER_KA, _PLACEHOLDER_MVA = 20.0, 9000.0


def rated_switches(net: Net) -> pd.DataFrame:
    ka = net.switch.reindex(columns=["in_ka"]).in_ka.astype(float)
    return net.switch[(ka > 0) & (ka < 5 * _PLACEHOLDER_KA - 1)]


def branches(net: Net) -> dict[str, pd.DataFrame]:
    """The tables of a flow's loadings, in its order."""
    kinds = ("Line", "Transformer", "Transformer3W")
    return {kind: net[TABLES[kind]] for kind in kinds} | {"Switch": rated_switches(net)}


def full_a(net: Net, table: str, bus: str) -> Array:
    """The current at one end of each branch that pandapower counts as 100 %; NaN if none."""
    frame, side = net[table], bus.removesuffix("_bus")
    if table == "line":
        ka = frame.max_i_ka * frame.df * frame.parallel
    else:
        mva = (
            frame.sn_mva * frame.df * frame.parallel
            if table == "trafo"
            else frame[f"sn_{side}_mva"]
        )
        ka = mva / (3**0.5 * frame[f"vn_{side}_kv"])
    return 1e3 * np.asarray(ka.where(ka > 0), dtype=float)


def unrated(net: Net) -> Array:
    """For each of a flow's loadings, whether it means nothing."""
    ka = net.line.max_i_ka.to_numpy(dtype=float)
    mva = 3**0.5 * ka * net.bus.vn_kv[net.line.from_bus].to_numpy()
    rated = [
        (ka > 0) & (ka < _PLACEHOLDER_KA) & (mva < _PLACEHOLDER_MVA),
        net.trafo.sn_mva < _PLACEHOLDER_MVA,
        net.trafo3w.sn_hv_mva < _PLACEHOLDER_MVA,
        np.ones(len(rated_switches(net)), bool),
    ]
    return ~np.concatenate(rated).astype(bool)
