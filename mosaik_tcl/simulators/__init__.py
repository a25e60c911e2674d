"""Thin mosaik adapters. Start one with {"python": "mosaik_tcl.simulators:NAME"}."""

from mosaik_tcl.simulators.controller import ControllerSimulator
from mosaik_tcl.simulators.feeder import FeederSimulator
from mosaik_tcl.simulators.population import PopulationSimulator
from mosaik_tcl.simulators.recorder import RecorderSimulator
from mosaik_tcl.simulators.signal import SignalSimulator

__all__ = [
    "ControllerSimulator",
    "FeederSimulator",
    "PopulationSimulator",
    "RecorderSimulator",
    "SignalSimulator",
]
