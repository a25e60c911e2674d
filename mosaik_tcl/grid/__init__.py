"""A pandapower net, the placement of units and the power flow. pandapower loads on first use."""

from mosaik_tcl.grid.feeder import Feeder
from mosaik_tcl.grid.placement import load_shares

__all__ = ["Feeder", "load_shares"]
