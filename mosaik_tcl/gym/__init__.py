"""Any scenario as a Gymnasium environment, and a trained policy as a law."""

from mosaik_tcl.gym.env import FleetEnv
from mosaik_tcl.gym.interface import as_law

__all__ = ["FleetEnv", "as_law"]
